//! Damage is reported with the file's name, and never shows as other rows or as fewer commits.

use std::path::{Path, PathBuf};

use pergola_types::{Error, Interrupt, Result, SqlState};

use super::model::Model;
use super::{ROOT, define, integers, options, table};
use crate::simulated_fs::{Fault, SimulatedFs};
use crate::{FileSystem, Store};

/// A checkpoint, and after it a load and two small commits in the log.
fn killed_store() -> (SimulatedFs, Model) {
    let fs = SimulatedFs::new(0);
    let store = Store::open(ROOT, options(&fs, 16)).unwrap();
    define(
        &store,
        "CREATE NODE TABLE N(k INT64 PRIMARY KEY); CREATE REL TABLE R(FROM N TO N)",
    );
    let [nodes, rels] = ["N", "R_N_N"].map(|name| table(&store.snapshot(), name));
    insert(&store, 0);
    store.checkpoint().unwrap();
    let mut transaction = store.begin();
    let loader = transaction.load_rels(rels).unwrap();
    loader.append(&[0; 5], &[0; 5], &[]).unwrap();
    loader
        .finish(&mut transaction, &Interrupt::default())
        .unwrap();
    transaction.commit().unwrap();
    insert(&store, 1);
    insert(&store, 2);
    assert_eq!(store.snapshot().nodes(nodes).unwrap().count(), 3);
    (fs, Model::read(&store.snapshot()))
}

fn insert(store: &Store, key: i64) {
    let mut transaction = store.begin();
    (transaction.insert_nodes(table(&store.snapshot(), "N"), &[integers([key])])).unwrap();
    transaction.commit().unwrap();
}

fn reopen(fs: &SimulatedFs) -> Result<Model> {
    let store = Store::open(ROOT, options(fs, 16))?;
    store.verify()?;
    Ok(Model::read(&store.snapshot()))
}

fn assert_names(error: &Error, path: &Path) {
    assert_eq!(error.state(), SqlState::DataCorrupted, "{error}");
    assert!(error.message().contains(path.to_str().unwrap()), "{error}");
}

fn log_path(fs: &SimulatedFs) -> PathBuf {
    let mut logs = fs.paths().into_iter();
    logs.rfind(|path| path.ends_with("wal-00000002.log"))
        .unwrap()
}

#[test]
fn a_changed_byte_in_any_file_is_reported_or_harmless() {
    let (fs, expected) = killed_store();
    let originals = Vec::from_iter(
        fs.paths()
            .into_iter()
            .map(|path| (fs.contents(&path), path)),
    );
    for (original, path) in &originals {
        let is_log = *path == log_path(&fs);
        let used = original.iter().rposition(|byte| *byte != 0).unwrap() + 1;
        for at in (0..used).step_by(if is_log { 3 } else { 13 }) {
            let mut changed = original.clone();
            changed[at] ^= 0x10;
            fs.overwrite(path, &changed);
            match reopen(&fs) {
                Err(error) => assert_names(&error, path),
                Ok(found) => {
                    assert!(
                        is_log && at + 28 >= used,
                        "only the log's end mark may change"
                    );
                    assert_eq!(found, expected);
                }
            }
        }
        fs.overwrite(path, original);
    }
}

#[test]
fn a_missing_or_empty_file_is_reported() {
    for path in killed_store().0.paths() {
        let (fs, _) = killed_store();
        fs.overwrite(&path, b"");
        assert_names(&reopen(&fs).unwrap_err(), &path);
        fs.remove(&path).unwrap();
        assert_names(&reopen(&fs).unwrap_err(), &path);
    }
}

#[test]
fn a_torn_last_frame_is_cut_and_the_log_goes_on() {
    let (fs, expected) = killed_store();
    let (path, log) = (log_path(&fs), fs.contents(&log_path(&fs)));
    let end_mark = memchr::memmem::rfind(&log, b"FRME").unwrap();
    fs.overwrite(&path, &log[..end_mark - 1]);
    let store = Store::open(ROOT, options(&fs, 16)).unwrap();
    assert_eq!(Model::read(&store.snapshot()).nodes.len(), 2);
    insert(&store, 2);
    drop(store);
    assert_eq!(reopen(&fs), Ok(expected));
}

#[test]
fn a_gap_between_two_log_files_is_reported() {
    let interrupted = || {
        let (fs, _) = killed_store();
        let store = Store::open(ROOT, options(&fs, 16)).unwrap();
        let outcome = store.checkpoint_while(|| {
            insert(&store, 3);
            fs.fail_after(0, Fault::Crash);
        });
        drop((outcome.unwrap_err(), store));
        fs.restart(false);
        fs
    };
    assert_eq!(reopen(&interrupted()).unwrap().nodes.len(), 4);

    let fs = interrupted();
    let (path, log) = (log_path(&fs), fs.contents(&log_path(&fs)));
    fs.overwrite(&path, &log[..memchr::memmem::rfind(&log, b"FRMC").unwrap()]);
    assert_names(&reopen(&fs).unwrap_err(), &path);

    let (fs, last) = (interrupted(), Path::new(ROOT).join("wal-00000003.log"));
    fs.remove(&last).unwrap();
    assert_names(&reopen(&fs).unwrap_err(), &last);
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let ((fs, _), path) = (killed_store(), Path::new(ROOT).join("manifest.json"));
    fs.overwrite(&path, br#"{"format_version": 27, "something": "else"}"#);
    let error = reopen(&fs).unwrap_err();
    assert_eq!(error.state(), SqlState::FeatureNotSupported);
    assert!(error.message().contains("format version 27"), "{error}");
}
