//! Loading many nodes straight into new files.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use pergola_types::{Interrupt, Result, Value};

use super::key::for_each_key;
use super::key_table::KeyTable;
use super::{KeyLayer, NodeFile, NodeReader};
use crate::cache::{Cacheable, Reservation};
use crate::check::{Rejected, Verdicts, duplicate_key};
use crate::counters::Counted;
use crate::delta::{Values, check_shape};
use crate::gather::{concatenate, concatenate_range};
use crate::op::{Change, Op};
use crate::{Snapshot, Transaction};

/// Made by [`Transaction::load_nodes`]. Dropping it discards what it was given.
pub struct NodeLoader {
    snapshot: Snapshot,
    existing: NodeReader,
    keys: KeyTable,
    /// The ascending row numbers of the nodes in `batches`, which are in no file yet.
    rows: Vec<u32>,
    batches: Vec<Vec<ArrayRef>>,
    buffered_bytes: usize,
    written: Vec<Arc<NodeFile>>,
    count: u64,
    /// For the keys and the batches, so that the cache makes room for them.
    memory: Reservation,
}

impl NodeLoader {
    pub(crate) fn new(snapshot: Snapshot, existing: NodeReader) -> Self {
        Self {
            memory: Reservation::new(&existing.files.cache),
            snapshot,
            existing,
            keys: KeyTable::default(),
            rows: Vec::new(),
            batches: Vec::new(),
            buffered_bytes: 0,
            written: Vec::new(),
            count: 0,
        }
    }

    /// Takes every column, in the table's order. Rows that break a constraint are left out and
    /// returned, in order.
    pub fn append(&mut self, columns: &[ArrayRef]) -> Result<Vec<Rejected>> {
        let table = self.existing.definition()?;
        let length = columns.first().map_or(0, |column| column.len());
        check_shape(&table.columns, columns, length)?;
        let mut verdicts = Verdicts::new(length);
        verdicts.reject_nulls(&table.name, &table.columns, Some(table.key), columns);

        let (keys, ty) = (&columns[table.key_position()], &table.key_column().ty);
        let taken = self.existing.taken(keys)?;
        let counted = Counted::Rows(table.id);
        let drawn = self.snapshot.draw(counted, length as u64)?;
        let mut next = drawn.start as u32;
        for_each_key(keys, ty, |index, key| {
            if verdicts.is_rejected(index) {
            } else if !taken[index] && self.keys.insert(&key, next) {
                next += 1;
            } else {
                let key = Value::from_array(keys, index, ty);
                verdicts.reject(index, duplicate_key(table, &key));
            }
        });
        self.snapshot.give_back(counted, next.into()..drawn.end);
        self.rows.extend(drawn.start as u32..next);
        self.count += u64::from(next) - drawn.start;
        let batch = verdicts.accepted(columns)?;
        self.buffered_bytes += batch.iter().map(Cacheable::bytes).sum::<usize>();
        self.batches.push(batch);
        self.memory.resize(self.buffered_bytes + self.keys.bytes());

        let files = &self.existing.files;
        let enough_for_all_cores = files.layout.segment_rows() as usize * 16;
        if (self.rows.len() >= enough_for_all_cores
            || self.buffered_bytes > files.cache.capacity_bytes() / 8)
            && let Some(&last) = self.rows.last()
        {
            let unfinished = files.layout.first_row(files.layout.segment(last));
            let finished = self.rows.partition_point(|row| *row < unfinished);
            self.write(finished, &Interrupt::current())?;
        }
        Ok(verdicts.into_rejected())
    }

    /// Adds the nodes to the transaction that made this loader, and says how many they are.
    pub fn finish(mut self, transaction: &mut Transaction, interrupt: &Interrupt) -> Result<u64> {
        let (table, files) = (self.existing.table, self.existing.files.clone());
        if self.count == 0 {
            return Ok(0);
        }
        let op = if self.count < files.layout.small_load() as u64 && self.written.is_empty() {
            let definition = self.existing.definition()?;
            let arrays = concatenate(&self.batches)?;
            Op::Change(Change::InsertNodes {
                table,
                rows: self.rows,
                key: definition.key,
                values: Values::from_arrays(&definition.columns, &arrays),
            })
        } else {
            self.write(self.rows.len(), interrupt)?;
            files.directory.sync()?;
            let layer = KeyLayer::new(self.written);
            self.memory.resize(0);
            layer.remember(&files, self.keys.finish());
            Op::LoadNodes { table, layer }
        };
        transaction.add_loaded(&self.snapshot, op)?;
        Ok(self.count)
    }

    /// Writes the first `count` of the buffered rows, a file for each segment.
    fn write(&mut self, count: usize, interrupt: &Interrupt) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        let (table, files) = (self.existing.definition()?, &self.existing.files);
        let segment = |row: &u32| files.layout.segment(*row);
        let mut batches = std::mem::take(&mut self.batches);
        batches.reverse();
        let groups = self.rows[..count].chunk_by(|a, b| segment(a) == segment(b));
        let jobs = groups.map(|rows| (rows, take_rows(&mut batches, rows.len())));
        let written = files.map(jobs.collect(), |(rows, pieces)| {
            interrupt.check()?;
            let read = |column, range| concatenate_range(&pieces, column, range);
            files.in_pieces((&table.columns, rows.len()), read, |piece| {
                NodeFile::write(files, table.id, rows, piece, |_| true)
            })
        })?;
        self.written.extend(written.into_iter().flatten());
        self.rows.drain(..count);
        batches.reverse();
        self.buffered_bytes = batches.iter().flatten().map(Cacheable::bytes).sum();
        self.batches = batches;
        Ok(())
    }
}

/// Takes `count` rows from `stack`, whose earliest batch is its last.
fn take_rows(stack: &mut Vec<Vec<ArrayRef>>, mut count: usize) -> Vec<Vec<ArrayRef>> {
    let mut taken = Vec::new();
    while count > 0
        && let Some(batch) = stack.pop()
    {
        let length = batch.first().map_or(0, |column| column.len());
        let part = |start, rows| batch.iter().map(|all| all.slice(start, rows)).collect();
        if length > count {
            stack.push(part(count, length - count));
        }
        taken.push(part(0, length.min(count)));
        count -= length.min(count);
    }
    taken
}
