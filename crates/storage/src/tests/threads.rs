//! Many writers on real threads, with checkpoints in the background.

use std::io::ErrorKind;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use pergola_types::{Result, SqlState};

use super::{ROOT, define, integers, options, table};
use crate::simulated_fs::{Fault, SimulatedFs};
use crate::{Snapshot, Store, StoreOptions, Transaction};

const WRITERS: i64 = 16;
const ROUNDS: i64 = 40;

fn open(fs: &SimulatedFs) -> Store {
    let options = StoreOptions {
        parallel: true,
        checkpoint_bytes: 4000,
        ..options(fs, 256)
    };
    Store::open(ROOT, options).unwrap()
}

/// A store whose row 0 counts the other nodes, each of which has a rel to it.
fn counting_store(fs: &SimulatedFs) -> Store {
    let store = open(fs);
    define(
        &store,
        "CREATE NODE TABLE N(k INT64 PRIMARY KEY, n INT64); CREATE REL TABLE R(FROM N TO N)",
    );
    let mut transaction = store.begin();
    let nodes = table(&store.snapshot(), "N");
    transaction
        .insert_nodes(nodes, &[integers([-1]), integers([0])])
        .unwrap();
    transaction.commit().unwrap();
    store
}

fn counter(graph: &Snapshot) -> i64 {
    let nodes = graph.nodes(table(graph, "N")).unwrap();
    let column = nodes.definition().unwrap().columns[1].id;
    let count = nodes
        .fetch(column, &[0])
        .unwrap()
        .as_primitive::<Int64Type>()
        .value(0);
    assert_eq!(nodes.count(), count as u64 + 1);
    assert_eq!(
        graph.rels(table(graph, "R_N_N")).unwrap().count(),
        count as u64
    );
    count
}

fn count_one(mut transaction: Transaction, key: i64) -> Result<()> {
    let graph = transaction.snapshot();
    let (nodes, count) = (table(&graph, "N"), counter(&graph));
    let column = graph.catalog().node_table(nodes).unwrap().columns[1].id;
    transaction.update_nodes(nodes, column, &[0], &integers([count + 1]))?;
    let rows = transaction.insert_nodes(nodes, &[integers([key]), integers([0])])?;
    transaction.insert_rels(table(&graph, "R_N_N"), &rows, &[0], &[])?;
    transaction.commit()
}

fn count_with_one_retry(store: &Store, key: i64) -> Result<()> {
    match count_one(store.begin(), key) {
        Err(error) if error.state() == SqlState::SerializationFailure => {
            count_one(store.begin_retry(Duration::from_secs(600)), key)
        }
        outcome => outcome,
    }
}

fn on_each_writer(work: impl Fn(i64) + Sync) {
    std::thread::scope(|scope| {
        for writer in 0..WRITERS {
            let work = &work;
            scope.spawn(move || (0..ROUNDS).for_each(|round| work(writer * ROUNDS + round)));
        }
    });
}

#[test]
fn a_retry_always_wins_the_hot_row_and_the_log_stays_short() {
    let fs = SimulatedFs::new(0);
    let store = counting_store(&fs);
    on_each_writer(|key| count_with_one_retry(&store, key).unwrap());
    assert_eq!(counter(&store.snapshot()), WRITERS * ROUNDS);
    drop(store);
    assert!(
        !fs.paths()
            .iter()
            .any(|path| path.ends_with("wal-00000001.log"))
    );
    fs.restart(true);
    let store = open(&fs);
    assert_eq!(counter(&store.snapshot()), WRITERS * ROUNDS);
    store.verify().unwrap();
}

#[test]
fn a_failing_disk_fails_whole_groups_and_keeps_what_was_acknowledged() {
    let fs = SimulatedFs::new(0);
    let (store, acknowledged) = (counting_store(&fs), AtomicI64::new(0));
    on_each_writer(|key| {
        if key % 17 == 3 {
            fs.fail_after(key as u32 % 4, Fault::Errors(ErrorKind::StorageFull, 2));
        }
        match count_with_one_retry(&store, key).map_err(|error| error.state()) {
            Ok(()) => drop(acknowledged.fetch_add(1, SeqCst)),
            Err(state) => assert!(matches!(
                state,
                SqlState::DiskFull | SqlState::SerializationFailure
            )),
        }
    });
    let acknowledged = acknowledged.into_inner();
    assert!((1..WRITERS * ROUNDS).contains(&acknowledged));
    fs.heal();
    count_with_one_retry(&store, -2).unwrap();
    assert_eq!(counter(&store.snapshot()), acknowledged + 1);
    drop(store);
    fs.restart(true);
    assert_eq!(counter(&open(&fs).snapshot()), acknowledged + 1);
}

#[test]
fn an_idle_retry_holds_others_back_only_for_its_patience() {
    let store = counting_store(&SimulatedFs::new(0));
    let idle = store.begin_retry(Duration::from_millis(5));
    count_one(store.begin(), 1).unwrap();
    let error = count_one(idle, 2).unwrap_err();
    assert_eq!(error.state(), SqlState::SerializationFailure);
}
