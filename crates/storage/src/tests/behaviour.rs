//! Promises that the model leaves open: which numbers are used, which files, and how much memory.

use std::collections::BTreeSet;
use std::ops::Range;

use arrow::array::Int64Array;
use pergola_types::{Direction, Interrupt, SqlState, Value};

use super::model::Model;
use super::{ROOT, define, define_with, integers, options, table};
use crate::simulated_fs::SimulatedFs;
use crate::{Cache, Store, StoreOptions};

const NODES: u32 = 2000;

/// Each node has rels to the next ten, whose property is the distance.
fn ring(options: StoreOptions) -> Store {
    let store = Store::open(ROOT, options).unwrap();
    define(
        &store,
        "CREATE NODE TABLE N(k INT64 PRIMARY KEY); CREATE REL TABLE R(FROM N TO N, d INT64)",
    );
    let (mut transaction, interrupt) = (store.begin(), Interrupt::default());
    let mut nodes = transaction
        .load_nodes(table(&store.snapshot(), "N"))
        .unwrap();
    nodes.append(&[integers((0..NODES.into()).rev())]).unwrap();
    nodes.finish(&mut transaction, &interrupt).unwrap();
    let rels = transaction
        .load_rels(table(&store.snapshot(), "R_N_N"))
        .unwrap();
    for distance in 1..=10 {
        let from = Vec::from_iter(0..NODES);
        let to = Vec::from_iter(from.iter().map(|row| (row + distance) % NODES));
        rels.append(&from, &to, &[integers(vec![distance.into(); from.len()])])
            .unwrap();
    }
    rels.finish(&mut transaction, &interrupt).unwrap();
    transaction.commit().unwrap();
    store
}

#[test]
fn a_graph_larger_than_the_cache_loads_by_spilling_and_reads_within_the_bound() {
    let (fs, cache) = (SimulatedFs::new(0), Cache::new(64 << 10));
    let store = ring(StoreOptions {
        cache: cache.clone(),
        parallel: true,
        ..options(&fs, 128)
    });
    let model = Model::read(&store.snapshot());
    assert_eq!(model.rels.len() as u32, NODES * 10);
    for ((_, rel), properties) in model.rels {
        let distance = Value::from(i64::from((rel.to + NODES - rel.from) % NODES));
        assert_eq!(Vec::from_iter(properties.into_values()), [distance]);
    }
    assert!(cache.evictions() > 0 && cache.used_bytes() <= cache.capacity_bytes());
    let rels = store
        .snapshot()
        .rels(table(&store.snapshot(), "R_N_N"))
        .unwrap();
    let degrees = rels.degree_statistics(Direction::Backward);
    assert_eq!(
        (degrees.nodes_with_rels, degrees.max, degrees.sum_of_squares),
        (2000, 10, 2e5)
    );
}

#[test]
fn opening_decodes_nothing_and_a_checkpoint_rewrites_only_what_changed() {
    let fs = SimulatedFs::new(0);
    ring(options(&fs, 128)).close().unwrap();
    let options = options(&fs, 128);
    let store = Store::open(ROOT, options.clone()).unwrap();
    assert_eq!(options.cache.used_bytes(), 0);

    let (before, old) = (BTreeSet::from_iter(fs.paths()), store.snapshot());
    let mut transaction = store.begin();
    (transaction.insert_rels(table(&old, "R_N_N"), &[5], &[1500], &[integers([0])])).unwrap();
    transaction.commit().unwrap();
    store.checkpoint().unwrap();
    let is_data = |path: &std::path::PathBuf| path.extension().unwrap() == "parquet";
    let data = || BTreeSet::from_iter(fs.paths().into_iter().filter(is_data));
    let (while_read, offsets_and_rels_both_ways) = (data(), 4);
    assert_eq!(
        while_read.difference(&before).count(),
        offsets_and_rels_both_ways
    );
    drop(old);
    assert_eq!(
        while_read.difference(&data()).count(),
        offsets_and_rels_both_ways
    );

    define(&store, "DROP TABLE R; DROP TABLE N");
    store.checkpoint().unwrap();
    assert_eq!(data(), BTreeSet::new());
}

#[test]
fn a_small_commit_and_a_small_load_each_cost_one_sync() {
    let fs = SimulatedFs::new(0);
    let store = ring(options(&fs, 128));
    let (nodes, before) = (table(&store.snapshot(), "N"), fs.syncs());
    let mut transaction = store.begin();
    transaction.insert_nodes(nodes, &[integers([-1])]).unwrap();
    let mut loader = transaction.load_nodes(nodes).unwrap();
    loader.append(&[integers(-20..-10)]).unwrap();
    loader
        .finish(&mut transaction, &Interrupt::default())
        .unwrap();
    transaction.commit().unwrap();
    store.begin().commit().unwrap();
    assert_eq!(fs.syncs(), before + 1);
}

#[test]
fn open_transactions_share_the_memory_limit() {
    let store = ring(StoreOptions {
        cache: Cache::new(2 << 20),
        ..options(&SimulatedFs::new(0), 1024)
    });
    let nodes = table(&store.snapshot(), "N");
    let insert = |keys: Range<i64>| {
        let mut transaction = store.begin();
        (transaction.insert_nodes(nodes, &[integers(keys)])).map(|_| transaction)
    };
    let large = insert(10_000..23_000).unwrap();
    let refused = insert(30_000..43_000).err().unwrap();
    assert_eq!(refused.state(), SqlState::OutOfMemory);
    insert(5000..5500).unwrap().commit().unwrap();
    drop(large);
    insert(30_000..43_000).unwrap().commit().unwrap();
}

#[test]
fn wide_segments_are_cut_into_files_that_later_checkpoints_leave_alone() {
    let fs = SimulatedFs::new(0);
    let whole = ring(options(&SimulatedFs::new(0), 2048));
    let cut = ring(StoreOptions {
        column_bytes: 10_000,
        ..options(&fs, 2048)
    });
    let before = cut.verify().unwrap();
    assert_eq!(
        (whole.verify().unwrap().files, before.files),
        (1 + 2 + 2, 2 + 32 + 2)
    );
    assert!(Model::read(&cut.snapshot()) == Model::read(&whole.snapshot()));
    let data = || {
        Vec::from_iter(
            fs.paths()
                .into_iter()
                .filter(|path| path.starts_with("/graph/data")),
        )
    };
    let written = data();
    cut.checkpoint().unwrap();
    assert_eq!(data(), written);
}

#[test]
fn scattered_keys_are_found_in_batches_before_and_after_a_restart() {
    let fs = SimulatedFs::new(0);
    let mut store = ring(options(&fs, 512));
    let (id, mut transaction) = (table(&store.snapshot(), "N"), store.begin());
    let key = |n: i64| n.wrapping_mul(0x1234_5678_9ABC_DEF1);
    let mut loader = transaction.load_nodes(id).unwrap();
    let rejected = loader
        .append(&[integers((1..3000).chain([7]).map(key))])
        .unwrap();
    assert_eq!(Vec::from_iter(rejected.iter().map(|row| row.index)), [2999]);
    loader
        .finish(&mut transaction, &Interrupt::default())
        .unwrap();
    transaction.commit().unwrap();
    for _ in 0..2 {
        let keys = Int64Array::from_iter((1..4000).map(|n| (n != 5).then(|| key(n))));
        let found = store.snapshot().nodes(id).unwrap().lookup(&keys).unwrap();
        let expected = (1..4000).map(|n| (n != 5 && n < 3000).then_some(NODES + n - 1));
        assert!(found.iter().eq(expected));
        store.close().unwrap();
        store = Store::open(ROOT, options(&fs, 512)).unwrap();
    }
}

#[test]
fn bounds_rule_out_segments() {
    let store = ring(options(&SimulatedFs::new(0), 128));
    let nodes = store
        .snapshot()
        .nodes(table(&store.snapshot(), "N"))
        .unwrap();
    let key = nodes.definition().unwrap().key;
    let ranges = nodes.ranges_that_may_hold(key, Some(&1800.into()), None);
    assert_eq!(ranges, Vec::from_iter(std::iter::once(0..256)));
    assert!(
        nodes
            .ranges_that_may_hold(key, None, Some(&(-1).into()))
            .is_empty()
    );
}

#[test]
fn a_rollback_gives_numbers_back_unless_later_ones_are_out() {
    let store = Store::open(ROOT, options(&SimulatedFs::new(0), 4)).unwrap();
    define(&store, "CREATE SEQUENCE s");
    let id = store.snapshot().catalog().sequence("s").unwrap().id;
    let draw = || {
        let transaction = store.begin();
        (
            transaction.snapshot().next_values(id, 1).unwrap()[0],
            transaction,
        )
    };
    assert_eq!(draw().0, 1);
    assert!(store.snapshot().current_value(id).is_err());
    let (first, second) = (draw(), draw());
    assert_eq!(first.1.snapshot().current_value(id), Ok(1));
    second.1.commit().unwrap();
    drop(first);
    let (third, transaction) = draw();
    assert_eq!(third, 3);
    for taken in [10, 5, -1] {
        transaction.snapshot().advance_past(id, taken).unwrap();
    }
    transaction.commit().unwrap();
    assert_eq!(draw().0, 11);
    let error = store.snapshot().next_values(id, 1).unwrap_err();
    assert_eq!(error.state(), SqlState::ReadOnlyTransaction);
}

#[test]
fn sequences_cycle_or_stop_at_their_ends() {
    let store = Store::open(ROOT, options(&SimulatedFs::new(0), 4)).unwrap();
    let values = |definition: &str, count| {
        let mut transaction = store.begin();
        define_with(
            &mut transaction,
            &format!("CREATE SEQUENCE s {definition}"),
            Value::Null,
        )?;
        let id = transaction.catalog().sequence("s").unwrap().id;
        transaction.snapshot().next_values(id, count)
    };
    assert_eq!(
        values("START 4 INCREMENT 3 MAXVALUE 8 CYCLE", 6),
        Ok(vec![4, 7, 1, 4, 7, 1])
    );
    assert_eq!(
        values("INCREMENT -2 MINVALUE -4 CYCLE", 3),
        Ok(vec![-1, -3, -1])
    );
    assert_eq!(values("START 9223372036854775807", 1), Ok(vec![i64::MAX]));
    let error = values("START 9223372036854775807", 2).unwrap_err();
    assert_eq!(error.state(), SqlState::SequenceLimitExceeded);
}

#[test]
fn a_backup_opens_with_the_same_graph() {
    let fs = SimulatedFs::new(0);
    let store = ring(options(&fs, 1024));
    let delete = |row| {
        let mut transaction = store.begin();
        (transaction.delete_nodes(table(&store.snapshot(), "N"), &[row], true)).unwrap();
        transaction.commit().unwrap();
    };
    delete(100);
    let (snapshot, interrupt) = (store.snapshot(), Interrupt::default());
    delete(1500);
    store.checkpoint().unwrap();
    snapshot.back_up("/backup", &interrupt).unwrap();
    let again = snapshot.back_up("/backup", &interrupt);
    assert_eq!(again.unwrap_err().state(), SqlState::DuplicateFile);
    let expected = Model::read(&snapshot);
    fs.restart(true);
    let copy = Store::open_existing("/backup", options(&fs, 4)).unwrap();
    assert_eq!(copy.verify().unwrap().nodes, u64::from(NODES) - 1);
    assert!(Model::read(&copy.snapshot()) == expected);
}

#[test]
fn a_real_directory_admits_one_store_at_a_time() {
    let scratch = tempfile::tempdir().unwrap();
    let open = || Store::open(scratch.path().join("a/b"), StoreOptions::default());
    let store = open().unwrap();
    define(&store, "CREATE NODE TABLE N(k INT64 PRIMARY KEY)");
    assert_eq!(open().err().unwrap().state(), SqlState::ObjectInUse);
    let mut late = store.begin();
    define_with(&mut late, "DROP TABLE N", Value::Null).unwrap();
    store.close().unwrap();
    assert_eq!(late.commit().unwrap_err().state(), SqlState::AdminShutdown);
    assert!(open().unwrap().snapshot().catalog().find("N").is_some());
}
