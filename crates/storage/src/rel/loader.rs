//! Loading many rels straight into new runs, beside whatever the table already holds.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::compute::{interleave, take_arrays};
use arrow::datatypes::UInt32Type;
use parking_lot::Mutex;
use pergola_types::{Direction, Interrupt, LogicalType, Result};

use super::sort::{self, Reversed};
use super::{Detail, RelReader, RelRef, Run};
use crate::cache::{Cacheable, Keep, Reservation};
use crate::check::{Endpoints, Rejected, Verdicts};
use crate::counters::Counted;
use crate::delta::{Values, check_shape};
use crate::file::{DataFile, Label, Part, Piece};
use crate::gather::concatenate;
use crate::op::{Change, Op};
use crate::rows::Bits;
use crate::{Snapshot, Transaction};

/// Made by [`Transaction::load_rels`]. Dropping it discards what it was given.
pub struct RelLoader {
    snapshot: Snapshot,
    existing: RelReader,
    endpoints: Endpoints,
    /// For each direction that allows one rel, the rows that this load has given theirs.
    occupied: Vec<(Direction, Mutex<Bits>)>,
    buffer: Mutex<Buffer>,
    memory: Mutex<Reservation>,
}

/// The FROM rows, the TO rows, and then the properties.
type Batch = Vec<ArrayRef>;

#[derive(Default)]
struct Buffer {
    count: u64,
    /// The batches as they came, for as long as the load is small.
    small: Vec<Batch>,
    /// By forward segment.
    groups: BTreeMap<u32, Group>,
    unspilled_bytes: usize,
    /// How many rels reach each backward segment.
    arrivals: Vec<u64>,
}

#[derive(Default)]
struct Group {
    count: u64,
    spilled: Vec<DataFile>,
    pieces: Vec<(Arc<Batch>, Range<usize>)>,
}

fn rows(array: &ArrayRef) -> &[u32] {
    array.as_primitive::<UInt32Type>().values()
}

fn cut((batch, range): (Arc<Batch>, Range<usize>)) -> Batch {
    let slice = |array: &ArrayRef| array.slice(range.start, range.len());
    batch.iter().map(slice).collect()
}

impl RelLoader {
    pub(crate) fn new(snapshot: Snapshot, existing: RelReader) -> Result<Self> {
        let multiplicity = existing.definition()?.multiplicity;
        let single = Direction::BOTH.into_iter();
        let single = single.filter(|direction| multiplicity.is_single(*direction));
        Ok(Self {
            endpoints: Endpoints::new(&snapshot, existing.child.id)?,
            memory: Mutex::new(Reservation::new(&existing.files.cache)),
            snapshot,
            existing,
            occupied: single.map(|way| (way, Mutex::default())).collect(),
            buffer: Mutex::default(),
        })
    }

    /// Takes the rows of the two nodes, and every property in the table's order. Rels that break a
    /// constraint are left out and returned, in order.
    pub fn append(&self, from: &[u32], to: &[u32], columns: &[ArrayRef]) -> Result<Vec<Rejected>> {
        let table = self.existing.definition()?;
        Endpoints::check_lengths(from, to)?;
        check_shape(&table.columns, columns, from.len())?;
        let mut verdicts = Verdicts::new(from.len());
        verdicts.reject_nulls(&table.name, &table.columns, None, columns);
        self.endpoints.reject_missing(from, to, &mut verdicts);
        self.reject_second_rels(from, to, &mut verdicts)?;

        let ends = [from, to].map(|rows| Arc::new(UInt32Array::from(rows.to_vec())) as ArrayRef);
        let batch = verdicts.accepted(&[&ends, columns].concat())?;
        let mut buffer = self.buffer.lock();
        buffer.count += batch[0].len() as u64;
        buffer.small.push(batch);
        if buffer.count >= self.existing.files.layout.small_load() as u64 {
            let batches = std::mem::take(&mut buffer.small);
            drop(buffer);
            batches.iter().try_for_each(|batch| self.group(batch))?;
            self.spill_if_full()?;
        }
        Ok(verdicts.into_rejected())
    }

    fn reject_second_rels(&self, from: &[u32], to: &[u32], verdicts: &mut Verdicts) -> Result<()> {
        let sides = self.occupied.iter().map(|(direction, occupied)| {
            let rows = match direction {
                Direction::Forward => from,
                Direction::Backward => to,
            };
            let stored = self.existing.adjacency(*direction, false);
            (*direction, rows, stored, occupied.lock())
        });
        let mut sides: Vec<_> = sides.collect();
        if sides.is_empty() {
            return Ok(());
        }
        for index in 0..from.len() {
            for (direction, rows, stored, occupied) in &mut sides {
                let row = rows[index];
                if !verdicts.is_rejected(index)
                    && (occupied.contains(row) || stored.degree(row)? > 0)
                {
                    verdicts.reject(index, self.endpoints.second_rel(*direction, row));
                }
            }
            if !verdicts.is_rejected(index) {
                for (_, rows, _, occupied) in &mut sides {
                    occupied.insert(rows[index]);
                }
            }
        }
        Ok(())
    }

    /// Orders a batch by forward segment, and hands each segment its piece.
    fn group(&self, batch: &Batch) -> Result<()> {
        let layout = self.existing.files.layout;
        let segments = |direction| {
            let limit = self.endpoints.source(direction).row_limit();
            0..limit.div_ceil(layout.segment_rows())
        };
        let from = rows(&batch[0]);
        let mut buckets = layout.buckets(from, segments(Direction::Forward));
        let mut order = vec![0; buckets.total];
        for (origin, &row) in (0..).zip(from) {
            if let Some(slot) = buckets.next_slot(row) {
                order[slot] = origin;
            }
        }
        let arrivals = layout.buckets(rows(&batch[1]), segments(Direction::Backward));
        let batch = Arc::new(take_arrays(batch, &UInt32Array::from(order), None)?);

        let mut buffer = self.buffer.lock();
        buffer.unspilled_bytes += batch.iter().map(Cacheable::bytes).sum::<usize>();
        self.memory.lock().resize(buffer.unspilled_bytes);
        for (segment, range) in buckets.groups {
            let group = buffer.groups.entry(segment).or_default();
            group.count += range.len() as u64;
            group.pieces.push((batch.clone(), range));
        }
        (buffer.arrivals).resize(segments(Direction::Backward).len(), 0);
        for (segment, range) in arrivals.groups {
            buffer.arrivals[segment as usize] += range.len() as u64;
        }
        Ok(())
    }

    /// How much of the cache's capacity the load may take for its buffers. Sorting and encoding them,
    /// and what the allocator keeps, raise the peak to several times that.
    fn budget(&self) -> usize {
        self.existing.files.cache.capacity_bytes() / 4
    }

    /// The columns of a spill file.
    fn spilled_parts(&self) -> Result<Vec<(Part, &LogicalType)>> {
        let ends = [Part::Row, Part::Neighbour].map(|part| (part, &LogicalType::UInt32));
        let columns = self.existing.definition()?.columns.iter();
        let properties = columns.map(|column| (Part::Property(column.id), &column.ty));
        Ok(ends.into_iter().chain(properties).collect())
    }

    fn spill_if_full(&self) -> Result<()> {
        let mut buffer = self.buffer.lock();
        if buffer.unspilled_bytes <= self.budget() {
            return Ok(());
        }
        buffer.unspilled_bytes = 0;
        let groups = buffer.groups.iter_mut();
        let filled = groups.filter(|(_, group)| !group.pieces.is_empty());
        let jobs = filled.map(|(segment, group)| (*segment, std::mem::take(&mut group.pieces)));
        let jobs: Vec<_> = jobs.collect();
        drop(buffer);

        let (files, parts) = (&self.existing.files, self.spilled_parts()?);
        let spilled = files.map(jobs, |(segment, pieces)| {
            let batch = concatenate(&pieces.into_iter().map(cut).collect::<Vec<_>>())?;
            let columns: Vec<_> = parts.iter().map(|(part, _)| *part).zip(batch).collect();
            let label = Label(self.existing.child.id, "spill", segment);
            Ok((segment, files.spill(label, &columns)?))
        })?;
        let mut buffer = self.buffer.lock();
        for (segment, file) in spilled {
            buffer.groups.entry(segment).or_default().spilled.push(file);
        }
        Ok(())
    }

    /// Adds the rels to the transaction that made this loader, and says how many they are.
    pub fn finish(self, transaction: &mut Transaction, interrupt: &Interrupt) -> Result<u64> {
        let buffer = std::mem::take(&mut *self.buffer.lock());
        if buffer.count == 0 {
            return Ok(0);
        }
        let child = self.existing.child.id;
        let ids = self.snapshot.draw(Counted::Rels(child), buffer.count)?;
        let op = if buffer.groups.is_empty() {
            let batch = concatenate(&buffer.small)?;
            let ends = rows(&batch[0]).iter().zip(rows(&batch[1]));
            let rels = ends
                .zip(ids)
                .map(|((&from, &to), id)| RelRef { from, to, id });
            Op::Change(Change::InsertRels {
                child,
                rels: rels.collect(),
                values: Values::from_arrays(&self.existing.definition()?.columns, &batch[2..]),
            })
        } else {
            let forward = self.write_forward(buffer.groups, ids.start, interrupt)?;
            let backward = self.write_backward(&forward, &buffer.arrivals, interrupt)?;
            self.existing.files.directory.sync()?;
            Op::LoadRels {
                child,
                forward,
                backward,
                id_limit: ids.end,
            }
        };
        transaction.add_loaded(&self.snapshot, op)?;
        Ok(buffer.count)
    }

    fn write_forward(
        &self,
        groups: BTreeMap<u32, Group>,
        mut next_id: u64,
        interrupt: &Interrupt,
    ) -> Result<Vec<Arc<Run>>> {
        let (files, parts) = (&self.existing.files, self.spilled_parts()?);
        let columns = &self.existing.definition()?.columns;
        // The properties of a load that spilled would push most else out of the cache. The lists
        // stay, since they are about to be reversed.
        let has_spilled = groups.values().any(|group| !group.spilled.is_empty());
        let is_hot = |part| match part {
            Part::Property(_) => !has_spilled,
            part => part != Part::Id,
        };
        let jobs = groups.into_iter().map(|(segment, group)| {
            next_id += group.count;
            (segment, next_id - group.count, group)
        });
        let runs = files.map(jobs.collect(), |(segment, first_id, group)| {
            interrupt.check()?;
            let read = |file: DataFile| -> Result<Batch> {
                (parts.iter().map(|(part, ty)| file.decode(*part, ty))).collect()
            };
            let spilled = group.spilled.into_iter().map(read);
            let batches = spilled.chain(group.pieces.into_iter().map(cut).map(Ok));
            let batches = batches.collect::<Result<Vec<_>>>()?;
            let ends = Vec::from_iter(batches.iter().map(|all| (rows(&all[0]), rows(&all[1]))));
            let (csr, origins) = sort::forward(files.layout, &ends, first_id)?;
            let origins = match columns.is_empty() {
                true => Vec::new(),
                false => origins.in_batches(&ends),
            };
            let read = |column: usize, range| {
                let arrays = Vec::from_iter(batches.iter().map(|batch| &*batch[2 + column]));
                Ok(interleave(&arrays, &origins[range])?)
            };
            files.in_pieces((columns, csr.neighbours.len()), read, |piece| {
                let place = (self.existing.child.id, Direction::Forward, segment);
                Run::write(files, place, &csr, piece, is_hot)
            })
        })?;
        Ok(runs.concat())
    }

    /// Reverses the forward runs, in as many passes over them as keep it within the budget.
    fn write_backward(
        &self,
        forward: &[Arc<Run>],
        arrivals: &[u64],
        interrupt: &Interrupt,
    ) -> Result<Vec<Arc<Run>>> {
        const MOST_USEFUL_BYTES: usize = 128 << 20;
        const MOST_PASSES: u64 = 4;
        let files = &self.existing.files;
        // A pass only reads neighbours, which costs little beside the memory that it saves.
        let all: u64 = arrivals.iter().sum();
        let per_pass = ((MOST_USEFUL_BYTES / size_of::<Reversed>()) as u64)
            .max(all / MOST_PASSES)
            .min((self.budget() / size_of::<Reversed>()) as u64);
        (self.memory.lock()).resize(per_pass.min(all) as usize * size_of::<Reversed>());
        let (mut runs, mut start) = (Vec::new(), 0);
        while start < arrivals.len() {
            let mut total = 0;
            let fitting = arrivals[start..].iter().take_while(|count| {
                total += **count;
                total <= per_pass
            });
            let end = start + fitting.count().max(1);
            let regrouped = files.map(forward.iter().collect(), |run| {
                interrupt.check()?;
                let csr = run.csr(Detail::Neighbours, Keep::No)?;
                let wanted = start as u32..end as u32;
                Ok(sort::regroup(
                    files.layout,
                    run.summary.segment,
                    &csr,
                    wanted,
                ))
            })?;
            let mut by_segment: BTreeMap<u32, Vec<_>> = BTreeMap::new();
            for (run, regrouped) in forward.iter().zip(&regrouped) {
                let first_id = run.summary.first_id.unwrap_or_default();
                for (segment, range) in &regrouped.groups {
                    let piece = (&regrouped.rels[range.clone()], first_id);
                    by_segment.entry(*segment).or_default().push(piece);
                }
            }
            runs.extend(files.map(Vec::from_iter(by_segment), |(segment, pieces)| {
                interrupt.check()?;
                let csr = sort::backward(files.layout, &pieces)?;
                let place = (self.existing.child.id, Direction::Backward, segment);
                let piece = Piece::bare(csr.neighbours.len());
                Run::write(files, place, &csr, piece, |part| part != Part::Id)
            })?);
            start = end;
        }
        Ok(runs)
    }
}
