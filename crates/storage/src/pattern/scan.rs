//! Finding nodes by properties that are not their key.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use arrow::array::{Array, ArrayRef, Scalar};
use arrow::compute::kernels::cmp::not_distinct;
use foldhash::fast::RandomState;
use pergola_types::{ColumnId, Interrupt, Pace, Result, Value};

use super::CHUNK_ROWS;
use super::keys::{Keys, Positions, canonical};
use crate::NodeReader;

/// An index costs about as much to build as this many searches without one.
const SEARCHES_BEFORE_INDEX: usize = 16;
const INDEX_BYTES_PER_ROW: usize = 24;

/// The searches for one node of a pattern.
#[derive(Default)]
pub(super) struct Scan {
    /// The only rows that can match, if that is known.
    pub among: Option<Vec<u32>>,
    searches: usize,
    pub index: Option<Index>,
}

impl Scan {
    /// Each of the `count` rows of `values` with each node that has those in `columns`.
    pub fn find(
        &mut self,
        nodes: &NodeReader,
        columns: &[ColumnId],
        values: &[ArrayRef],
        count: usize,
    ) -> Result<Vec<(u32, u32)>> {
        let wanted = Keys::new(values)?;
        let positions = Positions::new(count, |at| wanted.get(at));
        let (mut found, mut pace) = (Vec::new(), Pace::default());
        let mut compare = |rows: &[u32]| {
            let stored = Keys::fetched(columns, |column| nodes.fetch(column, rows))?;
            for (index, &row) in rows.iter().enumerate() {
                for at in positions.back_from(positions.last_of(&stored.get(index))) {
                    pace.step(1)?;
                    found.push((at, row));
                }
            }
            Ok(())
        };
        self.build_index_if_due(nodes, columns)?;
        let mut pairs = columns.iter().zip(values);
        let lone_value = pairs.find(|(_, value)| count == 1 && !value.data_type().is_nested());
        if let Some(index) = &mut self.index {
            let rows = index.rows_like(nodes, columns, (0..count).map(|at| wanted.get(at)))?;
            rows.chunks(CHUNK_ROWS).try_for_each(compare)?;
        } else if let Some((&column, value)) = lone_value {
            let bound = Value::from_array(value, 0, &nodes.column(column)?.ty);
            let value = Scalar::new(canonical(value)?);
            self.for_each_chunk(nodes, Some((column, &bound)), |rows| {
                let is_same = not_distinct(&canonical(&nodes.fetch(column, rows)?)?, &value)?;
                let same = Vec::from_iter(is_same.values().set_indices().map(|at| rows[at]));
                if same.is_empty() {
                    Ok(())
                } else {
                    compare(&same)
                }
            })?;
        } else {
            self.for_each_chunk(nodes, None, compare)?;
        }
        Ok(found)
    }

    fn rows(&self, nodes: &NodeReader) -> usize {
        self.among.as_ref().map_or(nodes.count() as usize, Vec::len)
    }

    fn fits(&self, nodes: &NodeReader) -> bool {
        self.rows(nodes) * INDEX_BYTES_PER_ROW <= nodes.files.cache.capacity_bytes() / 2
    }

    /// Has the next search use an index. False if there is no room for one.
    pub fn ask_for_index(&mut self, nodes: &NodeReader) -> bool {
        self.searches += SEARCHES_BEFORE_INDEX;
        self.index.is_some() || self.fits(nodes)
    }

    fn build_index_if_due(&mut self, nodes: &NodeReader, columns: &[ColumnId]) -> Result<()> {
        self.searches += 1;
        if self.index.is_some() || self.searches <= SEARCHES_BEFORE_INDEX || !self.fits(nodes) {
            return Ok(());
        }
        let (mut index, mut entries) = (Index::default(), Vec::with_capacity(self.rows(nodes)));
        self.for_each_chunk(nodes, None, |rows| {
            entries.extend(index.entries_of(nodes, columns, rows)?);
            Ok(())
        })?;
        index.entries = entries.into_iter().collect();
        self.index = Some(index);
        Ok(())
    }

    /// Visits the live rows. It may leave out those that lack the `wanted` value.
    fn for_each_chunk(
        &self,
        nodes: &NodeReader,
        wanted: Option<(ColumnId, &Value)>,
        mut visit: impl FnMut(&[u32]) -> Result<()>,
    ) -> Result<()> {
        let mut rows = Vec::new();
        let mut drain = |rows: &mut Vec<u32>| {
            Interrupt::check_current()?;
            let visited = if rows.is_empty() { Ok(()) } else { visit(rows) };
            rows.clear();
            visited
        };
        if let Some(among) = &self.among {
            return among.chunks(CHUNK_ROWS).try_for_each(|chunk| {
                rows.extend(chunk.iter().filter(|row| nodes.is_live(**row)));
                drain(&mut rows)
            });
        }
        let ranges = match wanted {
            Some((column, value)) => nodes.ranges_that_may_hold(column, Some(value), Some(value)),
            None => std::iter::once(0..nodes.row_limit()).collect(),
        };
        for range in ranges {
            for start in range.clone().step_by(CHUNK_ROWS) {
                let end = range.end.min(start.saturating_add(CHUNK_ROWS as u32));
                nodes.live_rows(start..end, &mut rows);
                drain(&mut rows)?;
            }
        }
        Ok(())
    }
}

/// Rows by the hash of their values. An entry that a write has outdated goes when it is next met.
#[derive(Default)]
pub(super) struct Index {
    hasher: RandomState,
    entries: BTreeSet<(u32, u32)>,
    /// Inserted or updated since the last search.
    pub written: Vec<u32>,
}

impl Index {
    fn hash(&self, key: &[u8]) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    fn entries_of(
        &self,
        nodes: &NodeReader,
        columns: &[ColumnId],
        rows: &[u32],
    ) -> Result<Vec<(u32, u32)>> {
        let mut entries = Vec::with_capacity(rows.len());
        for rows in rows.chunks(CHUNK_ROWS) {
            let keys = Keys::fetched(columns, |column| nodes.fetch(column, rows))?;
            let entry = |(at, &row)| (self.hash(keys.get(at)), row);
            entries.extend(rows.iter().enumerate().map(entry));
        }
        Ok(entries)
    }

    /// The live rows whose values have the hash of one of `keys`.
    fn rows_like<'k>(
        &mut self,
        nodes: &NodeReader,
        columns: &[ColumnId],
        keys: impl Iterator<Item = &'k [u8]>,
    ) -> Result<Vec<u32>> {
        let mut written = std::mem::take(&mut self.written);
        written.dedup();
        let added = self.entries_of(nodes, columns, &written)?;
        self.entries.extend(added);
        let hashes: BTreeSet<u32> = keys.map(|key| self.hash(key)).collect();
        let with_hash = |hash| self.entries.range((hash, 0)..=(hash, u32::MAX));
        let listed: Vec<_> = hashes.into_iter().flat_map(with_hash).copied().collect();
        let rows = Vec::from_iter(listed.iter().map(|(_, row)| *row));
        let mut alike = Vec::new();
        for (then, now) in listed.iter().zip(self.entries_of(nodes, columns, &rows)?) {
            match *then == now && nodes.is_live(now.1) {
                true => alike.push(now.1),
                false => _ = self.entries.remove(then),
            }
        }
        Ok(alike)
    }
}
