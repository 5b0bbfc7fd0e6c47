//! `collect`, and every aggregate with `DISTINCT`: both hold each group's values until the end.

use std::hash::BuildHasher;
use std::ops::Range;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, ListArray, UInt32Array, new_empty_array,
};
use arrow::buffer::{BooleanBuffer, OffsetBuffer};
use arrow::compute::{concat, filter, take};
use arrow::row::{RowConverter, SortField};
use datafusion::logical_expr::EmitTo;
use hashbrown::hash_table::{Entry, HashTable};
use pergola_types::{
    Interrupt, LogicalType as T, Result, list_array, primitive_array, size_of_rows,
};

use super::fold::Fold;
use crate::kernel;
use crate::order::key_array;

/// What becomes of a group's values.
pub(super) enum Outcome {
    List,
    Count,
    Folded(Box<dyn Fold>),
}

pub(super) struct Collected {
    ty: T,
    outcome: Outcome,
    /// The values kept, in the order in which they came.
    chunks: Vec<ArrayRef>,
    chunk_bytes: usize,
    /// The group of each value kept.
    groups: Vec<usize>,
    group_count: usize,
    /// Present under `DISTINCT`.
    seen: Option<Seen>,
    /// The lists of all groups, between emitting the first few and the next update. Emitting many
    /// groups a batch at a time then sorts them once.
    waiting: Option<ArrayRef>,
}

impl Collected {
    pub fn new(ty: &T, distinct: bool, outcome: Outcome) -> Self {
        Self {
            ty: ty.clone(),
            outcome,
            chunks: Vec::new(),
            chunk_bytes: 0,
            groups: Vec::new(),
            group_count: 0,
            seen: distinct.then(Seen::default),
            waiting: None,
        }
    }

    /// Removes the groups asked for, and returns a list of each one's values: null if it has none.
    fn take_lists(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let lists = match self.waiting.take() {
            Some(lists) => lists,
            None => self.drain()?,
        };
        let EmitTo::First(count) = emit else {
            return Ok(lists);
        };
        self.waiting = Some(lists.slice(count, lists.len() - count));
        Ok(lists.slice(0, count))
    }

    fn drain(&mut self) -> Result<ArrayRef> {
        let groups = std::mem::take(&mut self.groups);
        kernel::offset(groups.len())?;
        Interrupt::make_room(std::mem::take(&mut self.chunk_bytes))?;
        self.seen = self.seen.take().map(|_| Seen::default());
        let values = match std::mem::take(&mut self.chunks).as_slice() {
            [] => new_empty_array(&self.ty.to_arrow()),
            chunks => concat(&chunks.iter().map(AsRef::as_ref).collect::<Vec<_>>())?,
        };
        let (offsets, order) = sort_by_group(&groups, std::mem::take(&mut self.group_count));
        let values = if groups.is_sorted() {
            values
        } else {
            take(&values, &order, None)?
        };
        let nulls = offsets.lengths().map(|length| length > 0).collect();
        list_array(offsets, values, Some(nulls))
    }
}

/// Where each group starts, and the positions of the values group by group. It is stable.
fn sort_by_group(groups: &[usize], group_count: usize) -> (OffsetBuffer<i32>, UInt32Array) {
    let mut lengths = vec![0; group_count];
    groups.iter().for_each(|group| lengths[*group] += 1);
    let offsets = OffsetBuffer::from_lengths(lengths);
    let mut next: Vec<i32> = offsets.to_vec();
    let mut order = vec![0; groups.len()];
    for (position, group) in groups.iter().enumerate() {
        order[next[*group] as usize] = position as u32;
        next[*group] += 1;
    }
    (offsets, order.into())
}

/// The items of `lists`, and for each the group of its list.
fn flatten(lists: &ListArray, groups: impl Iterator<Item = usize>) -> (ArrayRef, Vec<usize>) {
    let lengths = lists.offsets().lengths();
    let groups: Vec<_> = groups
        .zip(lengths)
        .flat_map(|(group, length)| std::iter::repeat_n(group, length))
        .collect();
    (
        lists
            .values()
            .slice(lists.offsets()[0] as usize, groups.len()),
        groups,
    )
}

impl Fold for Collected {
    fn update(&mut self, values: &ArrayRef, groups: &[usize], group_count: usize) -> Result<()> {
        if let Some(lists) = self.waiting.take() {
            let (values, groups) = flatten(lists.as_list(), 0..);
            self.update(&values, &groups, lists.len())?;
        }
        self.group_count = group_count;
        let mut kept = match values.logical_nulls() {
            Some(nulls) => nulls.into_inner(),
            None => BooleanBuffer::new_set(values.len()),
        };
        if kept.count_set_bits() == 0 {
            return Ok(());
        }
        if let Some(seen) = &mut self.seen {
            kept = seen.first_sightings(&key_array(values, &self.ty)?, groups, &kept)?;
        }
        self.groups
            .extend(kept.set_indices().map(|row| groups[row]));
        let chunk = filter(values, &BooleanArray::new(kept, None))?;
        if !chunk.is_empty() {
            self.chunk_bytes += size_of_rows(&chunk, 0..chunk.len());
            self.chunks.push(chunk);
        }
        Ok(())
    }

    fn merge(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        let (values, groups) = flatten(states[0].as_list(), groups.iter().copied());
        self.update(&values, &groups, group_count)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.take_lists(emit)?])
    }

    fn finish(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let lists = self.take_lists(emit)?;
        match &mut self.outcome {
            Outcome::List => Ok(lists),
            Outcome::Count => {
                let lengths = lists.as_list::<i32>().offsets().lengths();
                primitive_array(
                    lengths.map(|length| length as i64).collect(),
                    None,
                    &T::Int64,
                )
            }
            Outcome::Folded(fold) => {
                let (values, groups) = flatten(lists.as_list(), 0..);
                fold.update(&values, &groups, lists.len())?;
                fold.finish(EmitTo::All)
            }
        }
    }

    fn size(&self) -> usize {
        self.waiting
            .as_ref()
            .map_or(0, |lists| lists.get_array_memory_size())
            + self.chunk_bytes
            + self.groups.capacity() * size_of::<usize>()
            + self.seen.as_ref().map_or(0, Seen::size)
    }
}

/// A set of pairs of a group and a value's key, in Arrow's row format.
#[derive(Default)]
struct Seen {
    /// Each pair's hash, and where in `bytes` it is.
    pairs: HashTable<(u64, Range<usize>)>,
    bytes: Vec<u8>,
    hasher: foldhash::fast::RandomState,
}

impl Seen {
    /// Adds the rows among `candidates`, and tells which were new.
    fn first_sightings(
        &mut self,
        keys: &ArrayRef,
        groups: &[usize],
        candidates: &BooleanBuffer,
    ) -> Result<BooleanBuffer> {
        let converter = RowConverter::new(vec![SortField::new(keys.data_type().clone())])?;
        let keys = converter.convert_columns(std::slice::from_ref(keys))?;
        let is_new = |row| candidates.value(row) && self.insert(groups[row], keys.row(row).data());
        Ok(BooleanBuffer::collect_bool(groups.len(), is_new))
    }

    fn insert(&mut self, group: usize, key: &[u8]) -> bool {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&group.to_ne_bytes());
        self.bytes.extend_from_slice(key);
        let pair = &self.bytes[start..];
        let hash = self.hasher.hash_one(pair);
        let is_same = |(other, place): &(u64, Range<usize>)| {
            *other == hash && self.bytes[place.clone()] == *pair
        };
        match self.pairs.entry(hash, is_same, |(hash, _)| *hash) {
            Entry::Occupied(_) => {
                self.bytes.truncate(start);
                false
            }
            Entry::Vacant(entry) => {
                entry.insert((hash, start..self.bytes.len()));
                true
            }
        }
    }

    fn size(&self) -> usize {
        self.pairs.allocation_size() + self.bytes.capacity()
    }
}
