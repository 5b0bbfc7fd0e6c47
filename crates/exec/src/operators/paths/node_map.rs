//! A map from nodes to small numbers that is cheap for a few nodes and fast for millions.

use hashbrown::HashMap;
use pergola_types::{InternalId, TableId};

/// Past this many entries, an array for each table is worth allocating.
const LARGEST_SPARSE: usize = 4096;

#[derive(Default)]
pub(super) struct NodeMap {
    sparse: HashMap<u64, u32>,
    /// Once in use, it stays so.
    dense: Vec<Rows>,
    dense_nodes: Vec<u64>,
}

/// The entries for one table.
struct Rows {
    table: TableId,
    /// A bit for each row. Most questions end here, and it fits a cache that `values` does not.
    present: Vec<u64>,
    values: Vec<u32>,
}

impl NodeMap {
    #[inline]
    pub fn contains(&self, node: u64) -> bool {
        match self.dense.is_empty() {
            true => self.sparse.contains_key(&node),
            false => self.rows_with(node).is_some(),
        }
    }

    #[inline]
    pub fn get(&self, node: u64) -> Option<u32> {
        match self.dense.is_empty() {
            true => self.sparse.get(&node).copied(),
            false => Some(self.rows_with(node)?.values[InternalId(node).row().0 as usize]),
        }
    }

    #[inline]
    fn rows_with(&self, node: u64) -> Option<&Rows> {
        let (table, row) = (InternalId(node).table(), InternalId(node).row().0 as usize);
        let rows = self.dense.iter().find(|rows| rows.table == table)?;
        (rows.present.get(row / 64)? >> (row % 64) & 1 == 1).then_some(rows)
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
        let (rows, row) = self.room_for(node);
        rows.present[row / 64] |= 1 << (row % 64);
        rows.values[row] = value;
        self.dense_nodes.push(node);
    }

    #[inline]
    fn room_for(&mut self, node: u64) -> (&mut Rows, usize) {
        let (table, row) = (InternalId(node).table(), InternalId(node).row().0 as usize);
        let known = self.dense.iter().position(|rows| rows.table == table);
        let index = known.unwrap_or_else(|| {
            self.dense.push(Rows {
                table,
                present: Vec::new(),
                values: Vec::new(),
            });
            self.dense.len() - 1
        });
        let rows = &mut self.dense[index];
        if rows.values.len() <= row {
            rows.values.resize(row + 1, 0);
            rows.present.resize(row / 64 + 1, 0);
        }
        (rows, row)
    }

    /// Takes time for the entries, not for the size of the tables.
    pub fn clear(&mut self) {
        self.sparse.clear();
        while let Some(node) = self.dense_nodes.pop() {
            let (rows, row) = self.room_for(node);
            rows.present[row / 64] = 0;
        }
    }
}
