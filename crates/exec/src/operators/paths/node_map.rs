//! A map from nodes to small numbers that is cheap for a few nodes and fast for millions.

use hashbrown::HashMap;
use pergola_types::{InternalId, TableId};

/// Past this many entries, an array for each table is worth allocating.
const LARGEST_SPARSE: usize = 4096;
const ABSENT: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct NodeMap {
    sparse: HashMap<u64, u32>,
    /// Once in use, it stays so.
    dense: Vec<(TableId, Vec<u32>)>,
    dense_nodes: Vec<u64>,
}

impl NodeMap {
    #[inline]
    pub fn get(&self, node: u64) -> Option<u32> {
        if self.dense.is_empty() {
            return self.sparse.get(&node).copied();
        }
        let id = InternalId(node);
        let (_, values) = self.dense.iter().find(|(table, _)| *table == id.table())?;
        values
            .get(id.row().0 as usize)
            .copied()
            .filter(|&value| value != ABSENT)
    }

    /// `node` is not in the map yet.
    #[inline]
    pub fn insert(&mut self, node: u64, value: u32) {
        if !self.dense.is_empty() {
            return self.insert_dense(node, value);
        }
        self.sparse.insert(node, value);
        if self.sparse.len() > LARGEST_SPARSE {
            for (node, value) in std::mem::take(&mut self.sparse) {
                self.insert_dense(node, value);
            }
        }
    }

    fn insert_dense(&mut self, node: u64, value: u32) {
        *self.dense_slot(node) = value;
        self.dense_nodes.push(node);
    }

    #[inline]
    fn dense_slot(&mut self, node: u64) -> &mut u32 {
        let id = InternalId(node);
        let known = self
            .dense
            .iter()
            .position(|(table, _)| *table == id.table());
        let index = known.unwrap_or_else(|| {
            self.dense.push((id.table(), Vec::new()));
            self.dense.len() - 1
        });
        let (values, row) = (&mut self.dense[index].1, id.row().0 as usize);
        if values.len() <= row {
            values.resize(row + 1, ABSENT);
        }
        &mut values[row]
    }

    /// Takes time for the entries, not for the size of the tables.
    pub fn clear(&mut self) {
        self.sparse.clear();
        while let Some(node) = self.dense_nodes.pop() {
            *self.dense_slot(node) = ABSENT;
        }
    }
}
