//! Random writes, made on a transaction and on the model side by side.

use std::collections::BTreeSet;

use arrow::array::ArrayRef;
use pergola_catalog::Column;
use pergola_types::{Interrupt, LogicalType, Result, SequenceId, SqlState, TableId, Value};
use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::define_with;
use super::model::{Edit, Model, Properties};
use crate::{Rejected, RelRef, Savepoint, Transaction};

pub struct Writer {
    pub transaction: Transaction,
    /// What the transaction should see.
    pub model: Model,
    pub edits: Vec<Edit>,
    pub drawn: Vec<(SequenceId, i64)>,
    savepoint: Option<(Savepoint, Model, usize)>,
}

pub const SCHEMA: [&str; 6] = [
    "CREATE NODE TABLE A(id INT64 PRIMARY KEY, x INT64, s STRING)",
    "CREATE NODE TABLE B(name STRING PRIMARY KEY, l INT64[])",
    "CREATE REL TABLE R(FROM A TO A, FROM A TO B, w INT64)",
    "CREATE REL TABLE M(FROM A TO B, s STRING, MANY_ONE)",
    "CREATE REL TABLE O(FROM B TO A, ONE_ONE)",
    "CREATE SEQUENCE numbers",
];

const CHANGES: [&str; 11] = [
    "ALTER TABLE A ADD y INT64",
    "ALTER TABLE A DROP x",
    "ALTER TABLE A ADD x INT64",
    "ALTER TABLE R DROP w",
    "ALTER TABLE R ADD w INT64",
    "ALTER TABLE O ADD y INT64",
    "ALTER TABLE B RENAME l TO m",
    "DROP TABLE M",
    "DROP TABLE O",
    "DROP TABLE R; DROP TABLE IF EXISTS M; DROP TABLE IF EXISTS O; DROP TABLE B",
    "DROP SEQUENCE numbers",
];

fn value(random: &mut SmallRng, ty: &LogicalType) -> Value {
    match ty {
        _ if random.random_ratio(1, 25) => Value::Null,
        LogicalType::String => Value::String(format!("k{}", random.random_range(0..60))),
        LogicalType::List(item) => Value::List(Vec::from_iter(
            (0..random.random_range(0..3)).map(|_| value(random, item)),
        )),
        _ if random.random_ratio(1, 30) => Value::from(random.random::<i64>()),
        _ => Value::from(random.random_range(-5..60)),
    }
}

fn batch(
    random: &mut SmallRng,
    columns: &[Column],
    rows: usize,
) -> (Vec<Properties>, Vec<ArrayRef>) {
    let mut row = |_| Properties::from_iter(columns.iter().map(|c| (c.id, value(random, &c.ty))));
    let rows: Vec<_> = (0..rows).map(&mut row).collect();
    let array =
        |c: &Column| Value::collect_array(rows.iter().map(|row| &row[&c.id]), &c.ty).unwrap();
    let arrays = columns.iter().map(array).collect();
    (rows, arrays)
}

/// `count` of `known`, with repeats.
fn some<T: Copy>(random: &mut SmallRng, known: &[T], count: usize) -> Vec<T> {
    (0..count)
        .filter_map(|_| known.choose(random).copied())
        .collect()
}

fn states(rejected: Vec<Rejected>) -> Vec<(usize, SqlState)> {
    Vec::from_iter(rejected.iter().map(|row| (row.index, row.error.state())))
}

impl Writer {
    pub fn new(transaction: Transaction, model: Model) -> Self {
        Self {
            transaction,
            model,
            edits: Vec::new(),
            drawn: Vec::new(),
            savepoint: None,
        }
    }

    /// Fails only if the disk does, and has then changed nothing.
    pub fn write(&mut self, random: &mut SmallRng) -> Result<()> {
        let catalog = self.model.catalog.clone();
        let nodes: Vec<_> = catalog.node_tables().map(|table| table.id).collect();
        let children: Vec<_> = catalog.children().map(|(_, child)| child.id).collect();
        let (table, child) = (
            nodes.choose(random).copied(),
            children.choose(random).copied(),
        );
        let count = random.random_range(1..4);
        match (random.random_range(0..100), table, child) {
            (0..14, Some(table), _) => self.insert_nodes(random, table, count),
            (14..24, Some(table), _) => self.load_nodes(random, table)?,
            (24..34, Some(table), _) => self.update_nodes(random, table, count),
            (34..42, Some(table), _) => self.delete_nodes(random, table, count),
            (42..58, _, Some(child)) => self.insert_rels(random, child, count),
            (58..70, _, Some(child)) => self.load_rels(random, child)?,
            (70..78, _, Some(child)) => self.update_rels(random, child, count),
            (78..85, _, Some(child)) => self.delete_rels(random, child, count),
            (85..88, ..) => {
                for sequence in catalog.sequences() {
                    let values = self
                        .transaction
                        .snapshot()
                        .next_values(sequence.id, count)?;
                    (self.drawn).extend(values.into_iter().map(|value| (sequence.id, value)));
                }
            }
            (88..93, ..) => match self.savepoint.take() {
                Some((savepoint, model, edits)) => {
                    self.transaction.rollback_to(&savepoint);
                    // An id may go to another sequence now.
                    (self.drawn).retain(|(id, _)| model.catalog.sequence_by_id(*id).is_some());
                    self.model = model;
                    self.edits.truncate(edits);
                }
                None => {
                    let savepoint = self.transaction.savepoint();
                    self.savepoint = Some((savepoint, self.model.clone(), self.edits.len()));
                }
            },
            _ => {
                let scripts = if random.random() {
                    &SCHEMA[..]
                } else {
                    &CHANGES
                };
                self.define(
                    scripts.choose(random).unwrap(),
                    value(random, &LogicalType::Int64),
                );
            }
        }
        Ok(())
    }

    /// The catalog's own rules are not under test, so a refusal is taken as right.
    pub fn define(&mut self, script: &str, fill: Value) {
        let _ = define_with(&mut self.transaction, script, fill);
        if *self.transaction.catalog() != self.model.catalog {
            self.record([Edit::Catalog(self.transaction.catalog().clone())]);
        }
    }

    fn record(&mut self, edits: impl IntoIterator<Item = Edit>) {
        for edit in edits {
            self.model
                .apply(&edit)
                .unwrap_or_else(|state| panic!("{edit:?} is {state:?}"));
            self.edits.push(edit);
        }
    }

    /// Why the model refuses each edit, when it takes those before that it can.
    fn refusals(&self, edits: impl Iterator<Item = Edit>) -> Vec<(usize, SqlState)> {
        let mut model = self.model.clone();
        let refusal = |(index, edit)| Some((index, model.apply(&edit).err()?));
        edits.enumerate().filter_map(refusal).collect()
    }

    fn columns(&self, table: TableId) -> Vec<Column> {
        self.model.catalog.entry(table).unwrap().columns().to_vec()
    }

    /// Mostly live rows, and some that are deleted, uncommitted or never were.
    fn rows(&self, random: &mut SmallRng, table: TableId, count: usize) -> Vec<u32> {
        let live = self.model.rows(table);
        let row = |_| match live.choose(random) {
            Some(row) if random.random_ratio(19, 20) => *row,
            _ => random.random_range(0..40),
        };
        (0..count).map(row).collect()
    }

    fn insert_nodes(&mut self, random: &mut SmallRng, table: TableId, count: usize) {
        let (rows, arrays) = batch(random, &self.columns(table), count);
        let edit = |(row, values): (u32, &Properties)| Edit::InsertNode(table, row, values.clone());
        match self.transaction.insert_nodes(table, &arrays) {
            Ok(numbers) => self.record(numbers.into_iter().zip(&rows).map(edit)),
            Err(error) => {
                let refusals = self.refusals((1 << 30..).zip(&rows).map(edit));
                assert!(
                    refusals.iter().any(|(_, state)| *state == error.state()),
                    "{error}"
                );
            }
        }
    }

    fn load_nodes(&mut self, random: &mut SmallRng, table: TableId) -> Result<()> {
        let (count, columns) = (random.random_range(0..14), self.columns(table));
        let (rows, arrays) = batch(random, &columns, count);
        let edit = |(row, values): (u32, &Properties)| Edit::InsertNode(table, row, values.clone());
        let refusals = self.refusals((1 << 30..).zip(&rows).map(edit));
        let mut loader = self.transaction.load_nodes(table)?;
        let mut rejected = Vec::new();
        for part in [0..count / 2, count / 2..count] {
            let slice = |array: &ArrayRef| array.slice(part.start, part.len());
            let found = states(loader.append(&Vec::from_iter(arrays.iter().map(slice)))?);
            rejected.extend(
                found
                    .into_iter()
                    .map(|(index, state)| (part.start + index, state)),
            );
        }
        assert_eq!(rejected, refusals);
        let loaded = loader.finish(&mut self.transaction, &Interrupt::default())?;
        assert_eq!(loaded as usize, count - rejected.len());
        let numbers = self
            .transaction
            .snapshot()
            .nodes(table)?
            .lookup(&arrays[0])?;
        let accepted = (0..count).filter(|index| rejected.iter().all(|(bad, _)| bad != index));
        self.record(accepted.map(|index| edit((numbers.value(index), &rows[index]))));
        Ok(())
    }

    fn update_nodes(&mut self, random: &mut SmallRng, table: TableId, count: usize) {
        let (columns, rows) = (self.columns(table), self.rows(random, table, count));
        let column = columns[1..].choose(random).unwrap();
        let (values, arrays) = batch(random, std::slice::from_ref(column), count);
        (self
            .transaction
            .update_nodes(table, column.id, &rows, &arrays[0]))
        .unwrap();
        for (row, values) in rows.into_iter().zip(values) {
            if self.model.nodes.contains_key(&(table, row)) {
                self.record([Edit::SetNode(
                    table,
                    row,
                    column.id,
                    values[&column.id].clone(),
                )]);
            }
        }
    }

    fn delete_nodes(&mut self, random: &mut SmallRng, table: TableId, count: usize) {
        let (rows, detach) = (self.rows(random, table, count), random.random());
        let before = self.model.nodes.clone();
        let live = BTreeSet::from_iter(
            rows.iter()
                .filter(|row| before.contains_key(&(table, **row))),
        );
        let rels =
            BTreeSet::from_iter(live.iter().flat_map(|row| self.model.rels_at(table, **row)));
        let outcome = self.transaction.delete_nodes(table, &rows, detach);
        if !detach && !rels.is_empty() {
            return assert_eq!(outcome.unwrap_err().state(), SqlState::ForeignKeyViolation);
        }
        assert_eq!(outcome, Ok(live.len() as u64));
        self.record(
            rels.into_iter()
                .map(|(child, rel)| Edit::DeleteRel(child, rel)),
        );
        let nodes = self.transaction.snapshot().nodes(table).unwrap();
        for &row in live {
            self.record([Edit::DeleteNode(table, row)]);
            for column in self.columns(table) {
                let last =
                    Value::from_array(&nodes.fetch(column.id, &[row]).unwrap(), 0, &column.ty);
                assert_eq!(last, before[&(table, row)][&column.id]);
            }
        }
    }

    fn ends(&self, random: &mut SmallRng, child: TableId, count: usize) -> [Vec<u32>; 2] {
        let (_, ends) = self.model.catalog.child(child).unwrap();
        [ends.from, ends.to].map(|table| self.rows(random, table, count))
    }

    fn insert_rels(&mut self, random: &mut SmallRng, child: TableId, count: usize) {
        let [from, to] = self.ends(random, child, count);
        let (rows, arrays) = batch(random, &self.columns(child), count);
        let edit = |(at, id): (usize, u64)| {
            Edit::InsertRel(child, RelRef::new(from[at], to[at], id), rows[at].clone())
        };
        match self.transaction.insert_rels(child, &from, &to, &arrays) {
            Ok(ids) => self.record(ids.into_iter().enumerate().map(edit)),
            Err(error) => {
                let refusals = self.refusals((0..count).zip(1 << 30..).map(edit));
                assert!(!refusals.is_empty(), "{error}");
            }
        }
    }

    fn load_rels(&mut self, random: &mut SmallRng, child: TableId) -> Result<()> {
        let count = random.random_range(0..16);
        let [from, to] = self.ends(random, child, count);
        let (rows, arrays) = batch(random, &self.columns(child), count);
        let edit = |(at, id): (usize, u64)| {
            Edit::InsertRel(child, RelRef::new(from[at], to[at], id), rows[at].clone())
        };
        let refusals = self.refusals((0..count).zip(1 << 30..).map(edit));
        let loader = self.transaction.load_rels(child)?;
        let mut rejected = Vec::new();
        for part in [0..count / 2, count / 2..count] {
            let slice = |array: &ArrayRef| array.slice(part.start, part.len());
            let arrays = Vec::from_iter(arrays.iter().map(slice));
            let found = states(loader.append(&from[part.clone()], &to[part.clone()], &arrays)?);
            rejected.extend(
                found
                    .into_iter()
                    .map(|(index, state)| (part.start + index, state)),
            );
        }
        assert_eq!(rejected, refusals);
        let loaded = loader.finish(&mut self.transaction, &Interrupt::default())?;
        assert_eq!(loaded as usize, count - rejected.len());

        // The ids are the store's to choose: find each rel among those that are new.
        let mut new = Model::read(&self.transaction.snapshot()).rels;
        new.retain(|rel, _| !self.model.rels.contains_key(rel));
        for at in (0..count).filter(|index| rejected.iter().all(|(bad, _)| bad != index)) {
            let found = new.iter().find(|((_, rel), properties)| {
                (rel.from, rel.to, *properties) == (from[at], to[at], &rows[at])
            });
            let key = *found.expect("a loaded rel is missing").0;
            new.remove(&key);
            self.record([edit((at, key.1.id))]);
        }
        assert!(new.is_empty(), "{new:?} were not loaded");
        Ok(())
    }

    fn update_rels(&mut self, random: &mut SmallRng, child: TableId, count: usize) {
        let rels = some(random, &self.model.rels_of(child), count);
        let Some(column) = self.columns(child).choose(random).cloned() else {
            return;
        };
        let (values, arrays) = batch(random, std::slice::from_ref(&column), rels.len());
        (self
            .transaction
            .update_rels(child, column.id, &rels, &arrays[0]))
        .unwrap();
        let edit = |(rel, values): (RelRef, Properties)| {
            Edit::SetRel(child, rel, column.id, values[&column.id].clone())
        };
        self.record(rels.into_iter().zip(values).map(edit));
    }

    fn delete_rels(&mut self, random: &mut SmallRng, child: TableId, count: usize) {
        let rels = some(random, &self.model.rels_of(child), count);
        let distinct = BTreeSet::from_iter(rels.iter().copied());
        assert_eq!(
            self.transaction.delete_rels(child, &rels),
            Ok(distinct.len() as u64)
        );
        assert_eq!(self.transaction.delete_rels(child, &rels), Ok(0));
        let reader = self.transaction.snapshot().rels(child).unwrap();
        for rel in distinct {
            for column in self.columns(child) {
                let last =
                    Value::from_array(&reader.fetch(column.id, &[rel]).unwrap(), 0, &column.ty);
                assert_eq!(last, self.model.rels[&(child, rel)][&column.id]);
            }
            self.record([Edit::DeleteRel(child, rel)]);
        }
    }
}
