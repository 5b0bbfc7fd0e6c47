//! Finding a node by its key.
//!
//! A row's key never changes and a committed row's number is never used again, so an entry is never
//! removed: it counts in the snapshots where its row is live.

use std::sync::Arc;

use arrow::array::Array;
use pergola_catalog::Column;
use pergola_types::Result;

use super::key::for_each_key;
use super::key_table::KeyTable;
use super::{Key, NO_ROW, NodeData, NodeFile};
use crate::cache::{Keep, Slots};
use crate::file::{Files, Part};

#[derive(Clone, Default)]
pub(crate) struct KeyIndex {
    /// One for the last checkpoint, and one for each bulk load since.
    pub layers: Vec<Arc<KeyLayer>>,
    /// The keys of the rows that are in no file.
    pub recent: imbl::HashMap<Key<'static>, u32>,
}

/// Files in which no key repeats, and the table of their keys, which is built on first use.
pub(crate) struct KeyLayer {
    pub files: Vec<Arc<NodeFile>>,
    table: Slots<(), Arc<KeyTable>>,
}

impl KeyLayer {
    pub fn new(files: Vec<Arc<NodeFile>>) -> Arc<Self> {
        Arc::new(Self {
            files,
            table: Slots::default(),
        })
    }

    pub(super) fn remember(&self, files: &Files, table: Arc<KeyTable>) {
        self.table.put((), &files.cache, table);
    }

    fn table(&self, files: &Files, key: &Column) -> Result<Arc<KeyTable>> {
        self.table.get_or_load((), &files.cache, Keep::Yes, || {
            let mut table = KeyTable::default();
            let mut left: usize = self.files.iter().map(|file| file.rows.count as usize).sum();
            for file in &self.files {
                let keys = (file.data).column(Part::Property(key.id), &key.ty, Keep::No)?;
                let rows = file.rows.to_vec();
                table.reserve(left);
                for_each_key(&keys, &key.ty, |index, key| {
                    table.insert(&key, rows[index]);
                });
                left -= rows.len();
            }
            Ok(table.finish())
        })
    }

    /// Spares the first lookup after a checkpoint a wait, if the index that this replaces was in use.
    pub fn succeed(&self, old: &KeyIndex, files: &Files, key: &Column) -> Result<()> {
        let built: Vec<_> = old.layers.iter().map(|layer| layer.table.get(())).collect();
        match &*built {
            [Some(table)] if old.recent.is_empty() => self.remember(files, table.clone()),
            _ if built.iter().all(Option::is_none) && old.recent.is_empty() => {}
            _ => drop(self.table(files, key)?),
        }
        Ok(())
    }
}

impl NodeData {
    /// The live row of each key, or `NO_ROW`.
    pub(super) fn find_all(
        &self,
        files: &Files,
        key: &Column,
        keys: &dyn Array,
    ) -> Result<Vec<u32>> {
        let mut rows = vec![NO_ROW; keys.len()];
        let all_live = self.count == u64::from(self.row_limit);
        let is_live = |row: &u32| all_live || self.is_live(files.layout, *row);
        if !self.keys.recent.is_empty() {
            for_each_key(keys, &key.ty, |index, key| {
                let found = self.keys.recent.get(&key.into_owned()).copied();
                rows[index] = found.filter(is_live).unwrap_or(NO_ROW);
            });
        }
        for layer in &self.keys.layers {
            if !rows.contains(&NO_ROW) {
                break;
            }
            let table = layer.table(files, key)?;
            table.get_all(keys, &key.ty, |index, row| {
                if is_live(&row) {
                    rows[index] = row;
                }
            });
        }
        Ok(rows)
    }
}
