//! Numbering the nodes of some tables from 0, so that an array can stand in for a hash table.

use pergola_types::{InternalId, Result, TableId};

use crate::Run;

pub(super) struct DenseNodes {
    /// Each table with the place of its row 0, in ascending order of place.
    starts: Vec<(TableId, usize)>,
    len: usize,
}

impl DenseNodes {
    pub fn new(tables: &[TableId], run: &Run) -> Result<Self> {
        let (mut starts, mut len) = (Vec::new(), 0);
        for &table in tables {
            starts.push((table, len));
            len += run.snapshot.nodes(table)?.row_limit() as usize;
        }
        Ok(Self { starts, len })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// `id` is that of a node in one of the tables.
    #[inline]
    pub fn place(&self, id: u64) -> usize {
        let id = InternalId(id);
        let start = match self.starts[..] {
            [_] => 0,
            _ => self
                .starts
                .iter()
                .find(|(table, _)| *table == id.table())
                .map_or(0, |(_, start)| *start),
        };
        start + id.row().0 as usize
    }

    /// Apart from the loop that uses them, so that it is short enough for many cache misses to overlap.
    pub fn places(&self, ids: &[u64]) -> Vec<usize> {
        match self.starts[..] {
            [_] => ids
                .iter()
                .map(|&id| InternalId(id).row().0 as usize)
                .collect(),
            _ => ids.iter().map(|&id| self.place(id)).collect(),
        }
    }

    #[inline]
    pub fn id(&self, place: usize) -> u64 {
        let (table, start) =
            self.starts[self.starts.partition_point(|(_, start)| *start <= place) - 1];
        InternalId::new(table, (place - start) as u64).0
    }
}
