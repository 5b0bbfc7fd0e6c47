//! Files whose checksums match but whose contents cannot be true: opening refuses what is out of
//! range, and verifying names the rest.

use std::path::Path;
use std::sync::Arc;

use pergola_types::{ColumnId, SqlState, TableId, Value};
use serde_json::{Value as Json, json};

use super::{ROOT, define, define_with, integers, options};
use crate::delta::Values;
use crate::op::{Change, Op};
use crate::simulated_fs::SimulatedFs;
use crate::{RelRef, Store, verify};

const NODES: TableId = TableId(0);
const RELS: TableId = TableId(1);
const KEY: ColumnId = ColumnId(0);
const AGE: ColumnId = ColumnId(1);

/// A chain of six nodes, in two segments, checkpointed.
fn chain() -> (SimulatedFs, Store) {
    let fs = SimulatedFs::new(0);
    let store = Store::open(ROOT, options(&fs, 4)).unwrap();
    define(
        &store,
        "CREATE NODE TABLE N(k INT64 PRIMARY KEY, age INT64); CREATE REL TABLE R(FROM N TO N)",
    );
    let mut transaction = store.begin();
    (transaction.insert_nodes(NODES, &[integers(0..6), integers([7, 7, 8, 8, 9, 9])])).unwrap();
    (transaction.insert_rels(RELS, &[0, 1, 2, 3, 4], &[1, 2, 3, 4, 5], &[])).unwrap();
    transaction.commit().unwrap();
    store.checkpoint().unwrap();
    (fs, store)
}

fn assert_damage(fs: &SimulatedFs, expected: &str) {
    let damage = verify(ROOT, &options(fs, 4)).damage;
    let is_named = damage.iter().any(|e| e.message().contains(expected));
    assert!(is_named, "{expected}: {damage:?}");
    assert!(damage.iter().all(|e| e.state() == SqlState::DataCorrupted));
    if let Err(error) = Store::open(ROOT, options(fs, 4)) {
        assert_eq!([error], *damage);
    }
}

fn with_manifest(pointer: &str, value: Json) -> SimulatedFs {
    let ((fs, _), path) = (chain(), Path::new(ROOT).join("manifest.json"));
    let mut manifest: Json = serde_json::from_slice(&fs.contents(&path)).unwrap();
    *manifest.pointer_mut(pointer).expect(pointer) = value;
    manifest["crc32c"] = json!("");
    let text = format!("{manifest:#}");
    let covered = text.strip_suffix("\"\n}").unwrap();
    let checksum = crc32c::crc32c(covered.as_bytes());
    fs.overwrite(&path, format!("{covered}{checksum:08x}\"\n}}\n").as_bytes());
    fs
}

#[test]
fn a_manifest_that_cannot_be_true_is_damage() {
    let decimal = json!({"Decimal": {"precision": 0, "scale": 200}});
    #[rustfmt::skip]
    let cases = [
        ("/segment_rows", json!(5), "out of range"),
        ("/log/frame", json!(u64::MAX), "out of range"),
        ("/next_file", json!(i64::MAX), "about to run out"),
        ("/nodes/0/files/0/file/name", json!("../t0-1.parquet"), "not the name of a data file"),
        ("/nodes/0/files/0/file/bytes", json!(u64::MAX), "do not cover it"),
        ("/nodes/0/files/1/rows/first", json!(1 << 30), "rows are out of range"),
        ("/nodes/0/files/1/rows/first", json!(6), "other rows than it should"),
        ("/nodes/0/files/0/columns", json!([1]), "lacks the primary key"),
        ("/nodes/0/files/0/bounds/1", json!([7, 7]), "beyond the bounds"),
        ("/nodes/0/table", json!(9), "lacks table 9"),
        ("/rels/0/id_limit", json!(u64::MAX), "out of range"),
        ("/rels/0/id_limit", json!(2), "id has not been given out"),
        ("/rels/0/forward/0/segment", json!(u32::MAX), "out of range"),
        ("/rels/0/forward/0/count", json!(u64::MAX), "out of range"),
        ("/rels/0/forward/0/count", json!(3), "should have 3 rows"),
        ("/rels/0/forward/0/first_id", json!(1), "other ids"),
        ("/rels/0/forward/0/degrees/max", json!(u64::MAX), "other degrees"),
        ("/rels/0/forward/1/segment", json!(2), "a node that does not exist"),
        ("/rels/0/backward", json!([]), "forward and backward lists disagree"),
        ("/catalog/node_tables/0/key", json!(1), "a key does not lead to its node"),
        ("/catalog/node_tables/0/key", json!(5), "table N has no primary key"),
        ("/catalog/node_tables/0/columns/1/id", json!(0), "ids are out of order"),
        ("/catalog/node_tables/0/columns/1/ty", json!("String"), "is stored as Int64"),
        ("/catalog/node_tables/0/columns/1/ty", decimal, "cannot be stored"),
        ("/catalog/node_tables/0/columns/1/fill", json!({"Float": "1"}), "another type"),
        ("/catalog/rel_tables/0/children/0/to", json!(7), "does not exist"),
        ("/catalog/next_table", json!(0), "out of order"),
    ];
    for (pointer, value, expected) in cases {
        assert_damage(&with_manifest(pointer, value), expected);
    }
    let same = with_manifest("/segment_rows", json!(4));
    assert_eq!(verify(ROOT, &options(&same, 4)).damage, []);
}

fn insert(row: u32, key: i64) -> Change {
    Change::InsertNodes {
        table: NODES,
        rows: vec![row],
        key: KEY,
        values: Arc::new(Values(vec![(KEY, vec![key.into()])])),
    }
}

fn update(row: u32, ages: Vec<Value>) -> Change {
    Change::UpdateNodes {
        table: NODES,
        rows: vec![row],
        values: Arc::new(Values(vec![(AGE, ages)])),
    }
}

fn delete(row: u32) -> Change {
    Change::DeleteNodes {
        table: NODES,
        rows: vec![row],
    }
}

#[test]
fn a_log_that_cannot_be_true_is_damage() {
    let deep = (0..200).fold(Value::Null, |value, _| Value::List(vec![value]));
    let link = |id| Change::InsertRels {
        child: RELS,
        rels: vec![RelRef::new(0, 1, id)],
        values: Arc::default(),
    };
    let unlink = Change::DeleteRels {
        child: RELS,
        rels: vec![RelRef::new(5, 0, 0)],
    };
    #[rustfmt::skip]
    let cases = [
        (vec![insert(1 << 30, 6)], "a change is out of range"),
        (vec![link(u64::MAX)], "a change is out of range"),
        (vec![update(0, Vec::new())], "a change is out of range"),
        (vec![update(0, vec![deep])], ".log\" is damaged"),
        (vec![update(0, vec!["old".into()])], "a value that does not suit it"),
        (vec![update(6, vec![Value::Null])], "a value that does not suit it"),
        (vec![insert(0, 6)], "a node is stored twice"),
        (vec![insert(6, 0)], "a key does not lead to its node"),
        (vec![insert(6, 6), delete(6), insert(6, 7)], "a node has two keys"),
        (vec![delete(9)], "its count of nodes is wrong"),
        (vec![delete(0)], "a rel has a node that does not exist"),
        (vec![link(0)], "a rel is stored twice"),
        (vec![unlink], "deletes a rel that does not exist"),
    ];
    for (changes, expected) in cases {
        let (fs, store) = chain();
        let mut transaction = store.begin();
        for change in changes {
            let unchecked = transaction.add_loaded(&transaction.snapshot(), Op::Change(change));
            unchecked.unwrap();
        }
        transaction.commit().unwrap();
        drop(store);
        assert_damage(&fs, expected);
    }
}

#[test]
fn a_logged_catalog_that_no_manifest_could_hold_is_damage() {
    let (fs, store) = chain();
    let (mut transaction, before) = (store.begin(), store.snapshot());
    define_with(
        &mut transaction,
        "CREATE NODE TABLE M(k INT64 PRIMARY KEY)",
        Value::Null,
    )
    .unwrap();
    let change = transaction.catalog().change_since(before.catalog());
    let twin = json!(change).to_string().replace("\"M\"", "\"n\"");
    let changed = transaction.change_catalog(|catalog| {
        *catalog = before
            .catalog()
            .with_change(serde_json::from_str(&twin).unwrap());
        Ok(())
    });
    changed.and_then(|()| transaction.commit()).unwrap();
    drop(store);
    assert_damage(&fs, "two objects are named n");
}

#[test]
fn a_graph_that_lost_all_its_files_does_not_start_afresh() {
    let fs = SimulatedFs::new(0);
    drop(Store::open(ROOT, options(&fs, 4)).unwrap());
    for path in fs.paths() {
        crate::FileSystem::remove(&fs, &path).unwrap();
    }
    let error = Store::open_existing(ROOT, options(&fs, 4)).err().unwrap();
    assert!(error.message().contains("manifest.json\" is damaged"));
}
