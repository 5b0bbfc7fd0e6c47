//! The graph of the format-1 fixture, with some of its files replaced.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use pergola_storage::{RelRef, Snapshot, Store, StoreOptions, verify};
use pergola_types::{Direction, Value};

use crate::accepted;
use crate::memory_fs::MemoryFs;

const FIXTURE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../proto-tests/fixtures/format-1/data/graphs/0"
);
const ROOT: &str = "/graph";

/// By their paths within the graph's directory.
static FILES: LazyLock<Vec<(PathBuf, Vec<u8>)>> = LazyLock::new(|| {
    let entries = |folder| fs::read_dir(Path::new(FIXTURE).join(folder)).unwrap();
    let paths = entries("").chain(entries("data"));
    let files = paths.map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        Some((
            path.strip_prefix(FIXTURE).ok()?.into(),
            fs::read(path).ok()?,
        ))
    };
    files.filter_map(read).collect()
});

pub struct Graph(Arc<MemoryFs>);

impl Graph {
    pub fn of_fixture() -> Self {
        let graph = Self(Arc::default());
        for (name, contents) in &*FILES {
            graph.replace(name, contents.clone());
        }
        graph
    }

    pub fn replace(&self, name: impl AsRef<Path>, contents: Vec<u8>) {
        self.0.put(Path::new(ROOT).join(name), contents);
    }

    /// Whatever the files hold, checking and opening them ends without a panic. If the check finds
    /// no damage, the graph opens and reads whole, and is the same after a checkpoint.
    pub fn exercise(&self) {
        let options = StoreOptions {
            parallel: false,
            file_system: self.0.clone(),
            ..StoreOptions::default()
        };
        let open = || Store::open_existing(ROOT, options.clone());
        let damage = verify(ROOT, &options).damage;
        if !damage.is_empty() {
            for error in damage {
                accepted::<()>(Err(error));
            }
            accepted(open());
            return;
        }
        let store = open().unwrap();
        let before = contents(&store.snapshot());
        store.close().unwrap();
        assert_eq!(contents(&open().unwrap().snapshot()), before);
    }
}

/// Every value and list, as text, in which NaN equals itself.
fn contents(graph: &Snapshot) -> Vec<String> {
    let (catalog, mut contents) = (graph.catalog(), Vec::new());
    let live_rows = |table| {
        let mut rows = Vec::new();
        graph
            .nodes(table)
            .unwrap()
            .live_rows(0..u32::MAX, &mut rows);
        rows
    };
    for table in catalog.node_tables() {
        let (nodes, rows) = (graph.nodes(table.id).unwrap(), live_rows(table.id));
        for column in &table.columns {
            let array = nodes.fetch(column.id, &rows).unwrap();
            let values = (0..rows.len()).map(|row| Value::from_array(&array, row, &column.ty));
            contents.push(format!("{:?}", Vec::from_iter(values)));
        }
    }
    for (table, child) in catalog.children() {
        let (reader, mut rels) = (graph.rels(child.id).unwrap(), Vec::new());
        for direction in Direction::BOTH {
            reader.degree_statistics(direction);
            let mut adjacency = reader.adjacency(direction, true);
            for row in live_rows(child.source(direction)) {
                let degree = adjacency.degree(row).unwrap();
                let list = adjacency.list(row).unwrap();
                assert_eq!(list.rows.len(), degree as usize);
                contents.push(format!("{row} {list:?}"));
                if direction == Direction::Forward {
                    let ends = list.rows.iter().zip(list.ids);
                    rels.extend(ends.map(|(to, id)| RelRef::new(row, *to, *id)));
                }
            }
        }
        for column in &table.columns {
            let array = reader.fetch(column.id, &rels).unwrap();
            let values = (0..rels.len()).map(|rel| Value::from_array(&array, rel, &column.ty));
            contents.push(format!("{:?}", Vec::from_iter(values)));
        }
    }
    contents
}
