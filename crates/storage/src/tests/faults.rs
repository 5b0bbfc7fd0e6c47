//! A fault at each call of one short history, which finds windows too narrow for random schedules.

use std::io::ErrorKind;

use pergola_types::{Interrupt, Result, SqlState, error};

use super::{ROOT, define, integers, options, table};
use crate::simulated_fs::{Fault, SimulatedFs};
use crate::{Store, verify};

const ROWS: i64 = 3;
/// More than the history makes.
const CALLS: u32 = 36;

fn open(fs: &SimulatedFs) -> Store {
    Store::open(ROOT, options(fs, 8)).unwrap()
}

fn count(store: &Store) -> i64 {
    store.verify().unwrap().nodes as i64
}

fn load(store: &Store) -> Result<()> {
    let (mut transaction, first) = (store.begin(), count(store));
    let mut loader = transaction.load_nodes(table(&store.snapshot(), "N"))?;
    loader.append(&[integers(first..first + ROWS)])?;
    loader.finish(&mut transaction, &Interrupt::default())?;
    transaction.commit()
}

fn survive(calls: u32, fault: Fault, seed: u64) {
    let fs = SimulatedFs::new(seed);
    let store = open(&fs);
    define(&store, "CREATE NODE TABLE N(k INT64 PRIMARY KEY)");
    fs.fail_after(calls, fault);
    let outcome = (load(&store).and_then(|()| load(&store))).and_then(|()| store.checkpoint());
    let acknowledged = store
        .snapshot()
        .nodes(table(&store.snapshot(), "N"))
        .unwrap()
        .count() as i64;

    // First only the process ends, so that recovery reads what may never reach the disk.
    drop(store);
    fs.restart(false);
    let store = open(&fs);
    let recovered = count(&store);
    let is_doubtful = outcome.as_ref().is_err_and(|error| error.hint().is_some());
    assert!(recovered == acknowledged || (is_doubtful && recovered == acknowledged + ROWS));
    load(&store).unwrap();
    fs.kill();
    drop(store);
    fs.restart(true);
    assert_eq!(
        count(&open(&fs)),
        recovered + ROWS,
        "{fault:?} after {calls}"
    );
    assert!(outcome.is_ok() || calls < CALLS, "the history has grown");
}

#[test]
fn a_fault_at_any_call_of_loads_and_a_checkpoint_loses_nothing() {
    let full = |calls| Fault::Errors(ErrorKind::StorageFull, calls);
    for fault in [Fault::Crash, full(1), full(2)] {
        for seed in 0..3 {
            (0..=CALLS).for_each(|calls| survive(calls, fault, seed * 100 + u64::from(calls)));
        }
    }
}

#[test]
fn a_backup_that_a_crash_cuts_short_is_whole_or_does_not_open() {
    for calls in 0.. {
        let fs = SimulatedFs::new(calls.into());
        let store = open(&fs);
        define(&store, "CREATE NODE TABLE N(k INT64 PRIMARY KEY)");
        // Two files to join and one to copy.
        (0..3).for_each(|_| load(&store).unwrap());
        fs.fail_after(calls, Fault::Crash);
        let outcome = store.snapshot().back_up("/backup", &Interrupt::default());
        drop(store);
        fs.restart(true);
        assert_eq!(count(&open(&fs)), 3 * ROWS);
        match Store::open_existing("/backup", options(&fs, 8)) {
            Ok(copy) => assert_eq!(count(&copy), 3 * ROWS),
            Err(error) => assert!(outcome.is_err(), "{error}"),
        }
        if outcome.is_ok() {
            assert!(calls > 0 && verify("/backup", &options(&fs, 8)).damage.is_empty());
            break;
        }
    }
}

#[test]
fn a_cancelled_checkpoint_loses_nothing() {
    let fs = SimulatedFs::new(0);
    let (store, statement) = (open(&fs), Interrupt::default());
    define(&store, "CREATE NODE TABLE N(k INT64 PRIMARY KEY)");
    load(&store).unwrap();
    let entered = statement.enter();
    let cancelled = store.checkpoint_while(|| statement.raise(error!(QueryCanceled, "stop")));
    drop(entered);
    assert_eq!(cancelled.unwrap_err().state(), SqlState::QueryCanceled);
    load(&store).unwrap();
    drop(store);
    fs.restart(true);
    assert_eq!(count(&open(&fs)), 2 * ROWS);
}
