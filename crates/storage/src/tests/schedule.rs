//! Seeded schedules of interleaved transactions, checkpoints, disk faults, crashes and restarts.
//!
//! `PERGOLA_SCHEDULES` sets how many run, and `PERGOLA_SEED` the first, which a failure prints.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use pergola_types::{Error, SequenceId, SqlState, Value};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use super::model::{Edit, Model};
use super::writer::{SCHEMA, Writer};
use super::{ROOT, options};
use crate::simulated_fs::{Fault, SimulatedFs};
use crate::{Cache, Snapshot, Store, StoreOptions};

const STEPS: usize = 120;

#[test]
fn random_schedules_agree_with_the_model() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first: u64 = setting("PERGOLA_SEED", 0);
    let seeds = first..first + setting("PERGOLA_SCHEDULES", 60);
    let tally = seeds.into_par_iter().map(|seed| {
        let outcome = catch_unwind(AssertUnwindSafe(|| World::new(seed).run()));
        outcome.unwrap_or_else(|_| panic!("repeat with PERGOLA_SEED={seed} PERGOLA_SCHEDULES=1"))
    });
    let tally = tally.reduce(Tally::default, |a, b| Tally {
        commits: a.commits + b.commits,
        conflicts: a.conflicts + b.conflicts,
        failed_commits: a.failed_commits + b.failed_commits,
        checkpoints: a.checkpoints + b.checkpoints,
        crashes: a.crashes + b.crashes,
    });
    println!("{tally:?}");
}

#[derive(Debug, Default)]
struct Tally {
    commits: u64,
    conflicts: u64,
    failed_commits: u64,
    checkpoints: u64,
    crashes: u64,
}

struct World {
    random: SmallRng,
    fs: SimulatedFs,
    options: StoreOptions,
    committed: Model,
    /// The graph with a commit whose error said that it might be on disk.
    doubtful: Option<Model>,
    /// The edits of every commit.
    history: Vec<Edit>,
    /// The edits of commits that the disk failed since the store was opened.
    failed: Vec<Edit>,
    /// Each with the graph that it began on, and the length of `history` then.
    writers: Vec<(Writer, Model, usize)>,
    readers: Vec<(Snapshot, Model)>,
    sequence_values: BTreeSet<(SequenceId, i64)>,
    tally: Tally,
}

fn assert_is_disk_fault(error: &Error) {
    let is_fault = matches!(error.state(), SqlState::IoError | SqlState::DiskFull);
    assert!(is_fault, "{error}");
}

impl World {
    fn new(seed: u64) -> Self {
        let (mut random, fs) = (SmallRng::seed_from_u64(seed), SimulatedFs::new(seed));
        let options = StoreOptions {
            // The small one evicts at once and makes loads spill.
            cache: Cache::new(if random.random_ratio(1, 8) {
                200
            } else {
                1 << 20
            }),
            column_bytes: if random.random_ratio(1, 5) {
                40
            } else {
                1 << 20
            },
            ..options(&fs, [4, 16, 16, 32, 128][random.random_range(0..5)])
        };
        Self {
            random,
            fs,
            options,
            committed: Model::default(),
            doubtful: None,
            history: Vec::new(),
            failed: Vec::new(),
            writers: Vec::new(),
            readers: Vec::new(),
            sequence_values: BTreeSet::new(),
            tally: Tally::default(),
        }
    }

    fn run(mut self) -> Tally {
        let mut store = self.open();
        self.begin(&store);
        SCHEMA
            .iter()
            .for_each(|script| self.writers[0].0.define(script, Value::Null));
        self.commit(0);
        for _ in 0..STEPS {
            match self.random.random_range(0..100) {
                0..4 => self.checkpoint(&store),
                4..7 => self.plan_fault(),
                7 => self.fs.kill(),
                8 if self.random.random() => {
                    store
                        .close()
                        .unwrap_or_else(|error| assert_is_disk_fault(&error));
                    self.fs.kill();
                }
                _ => self.step(&store),
            }
            if self.fs.is_dead() {
                store = self.restart(store);
            }
        }
        self.finish(store)
    }

    fn plan_fault(&mut self) {
        let fault = match self.random.random_range(0..4) {
            0 => Fault::Errors(ErrorKind::StorageFull, self.random.random_range(1..8)),
            1 => Fault::Errors(ErrorKind::Other, self.random.random_range(1..4)),
            _ => Fault::Crash,
        };
        let soon = [4, 20, 100][self.random.random_range(0..3)];
        self.fs.fail_after(self.random.random_range(0..soon), fault);
    }

    /// Opens the store, maybe after crashing in the attempt, and checks what it holds.
    fn open(&mut self) -> Store {
        let store = loop {
            if self.random.random_ratio(1, 4) {
                self.fs
                    .fail_after(self.random.random_range(0..12), Fault::Crash);
            }
            match Store::open(ROOT, self.options.clone()) {
                Ok(store) if !self.fs.is_dead() => break store,
                Ok(store) => drop(store),
                Err(error) => assert!(self.fs.is_dead(), "{error}"),
            }
            self.fs.restart(self.random.random());
        };
        self.fs.heal();
        let found = Model::read(&store.snapshot());
        if self.doubtful.take().as_ref() != Some(&found) {
            assert_eq!(found, self.committed);
        }
        self.committed = found;
        store
    }

    fn restart(&mut self, store: Store) -> Store {
        self.fs.kill();
        self.writers.clear();
        self.readers.clear();
        self.failed.clear();
        drop(store);
        assert_eq!(self.options.cache.used_bytes(), 0);
        self.fs.restart(self.random.random_ratio(2, 3));
        self.tally.crashes += 1;
        self.open()
    }

    fn checkpoint(&mut self, store: &Store) {
        let steps = self.random.random_range(0..8);
        match store.checkpoint_while(|| (0..steps).for_each(|_| self.step(store))) {
            Ok(()) => self.tally.checkpoints += 1,
            Err(error) => assert_is_disk_fault(&error),
        }
        assert_eq!(Model::read(&store.snapshot()), self.committed);
    }

    fn begin(&mut self, store: &Store) {
        let writer = Writer::new(store.begin(), self.committed.clone());
        (self.writers).push((writer, self.committed.clone(), self.history.len()));
    }

    fn step(&mut self, store: &Store) {
        if self.writers.is_empty() || (self.writers.len() < 3 && self.random.random_ratio(1, 5)) {
            self.begin(store);
        }
        let chosen = self.random.random_range(0..self.writers.len());
        let writer = &mut self.writers[chosen].0;
        match self.random.random_range(0..100) {
            0..25 => self.commit(chosen),
            25..27 => drop(self.writers.remove(chosen)),
            27..29 => self
                .readers
                .push((store.snapshot(), self.committed.clone())),
            29..31 => self
                .readers
                .push((writer.transaction.snapshot(), writer.model.clone())),
            31..34 => {
                if let Some((snapshot, model)) = self.readers.pop() {
                    assert_eq!(Model::read(&snapshot), model);
                }
            }
            _ => (writer.write(&mut self.random)).unwrap_or_else(|e| assert_is_disk_fault(&e)),
        }
    }

    /// The graph after a commit, or `None` if it must lose to one of the `concurrent` edits.
    fn predict(&self, edits: &[Edit], base: &Model, concurrent: &[Edit]) -> Option<Model> {
        let is_ddl = |edit: &Edit| matches!(edit, Edit::Catalog(_));
        let columns = |model: &Model, table| {
            let columns = model.catalog.entry(table)?.columns().iter();
            Some(Vec::from_iter(columns.map(|column| column.id)))
        };
        let mut model = self.committed.clone();
        for edit in edits {
            let collides = match edit.target() {
                None => concurrent.iter().any(is_ddl),
                Some((table, row)) => {
                    columns(base, table) != columns(&self.committed, table)
                        || (row.is_some() && concurrent.iter().any(|e| e.target() == edit.target()))
                }
            };
            if collides || model.apply(edit).is_err() {
                return None;
            }
        }
        Some(model)
    }

    fn commit(&mut self, chosen: usize) {
        let (writer, base, since) = self.writers.remove(chosen);
        let expected = self.predict(&writer.edits, &base, &self.history[since..]);
        match (writer.transaction.commit(), expected) {
            (Ok(()), Some(model)) => {
                if !writer.edits.is_empty() {
                    self.doubtful = None;
                }
                for drawn in writer.drawn {
                    assert!(self.sequence_values.insert(drawn), "{drawn:?} came twice");
                }
                self.committed = model;
                self.history.extend(writer.edits);
                self.tally.commits += 1;
            }
            (Ok(()), None) => panic!("{:?} should have lost", writer.edits),
            (Err(error), None) => {
                assert_eq!(error.state(), SqlState::SerializationFailure, "{error}");
                self.tally.conflicts += 1;
            }
            // Losing to a commit that then failed is needless, but safe.
            (Err(error), Some(_)) if error.state() == SqlState::SerializationFailure => {
                let unharmed = self.predict(&writer.edits, &base, &self.failed);
                assert!(unharmed.is_none(), "{error}");
            }
            (Err(error), Some(model)) => {
                assert_is_disk_fault(&error);
                self.failed.extend(writer.edits);
                if error.hint().is_some() {
                    self.doubtful = Some(model);
                }
                self.tally.failed_commits += 1;
            }
        }
    }

    /// Checks that all is intact, and that a checkpoint leaves no file that is not needed.
    fn finish(mut self, store: Store) -> Tally {
        for (writer, ..) in &self.writers {
            assert_eq!(Model::read(&writer.transaction.snapshot()), writer.model);
        }
        assert_eq!(Model::read(&store.snapshot()), self.committed);
        let store = self.restart(store);
        store.checkpoint().unwrap();
        let verified = store.verify().unwrap();
        assert_eq!(verified.nodes as usize, self.committed.nodes.len());
        assert_eq!(verified.rels as usize, self.committed.rels.len());
        let (manifest_and_log, paths) = (2, self.fs.paths());
        assert_eq!(
            paths.len() as u64,
            verified.files + manifest_and_log,
            "{paths:?}"
        );
        assert!(Arc::ptr_eq(
            store.snapshot().catalog(),
            &self.committed.catalog
        ));
        self.tally
    }
}
