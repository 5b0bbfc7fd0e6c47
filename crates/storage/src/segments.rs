//! How row numbers are cut into segments, and a cheaply copied map over them.

use std::ops::Range;
use std::sync::Arc;

/// Segment `s` covers the rows from `s << shift`, in a node table and in the CSRs that leave it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Layout {
    shift: u32,
}

impl Layout {
    const MAX_ROWS: u32 = 1 << 24;
    /// Maps by segment are arrays, so this bounds their size.
    const MAX_SEGMENTS: u32 = 1 << 22;

    /// Rounds up to a power of two.
    pub fn new(segment_rows: u32) -> Self {
        let rows = segment_rows.clamp(1, Self::MAX_ROWS).next_power_of_two();
        Self {
            shift: rows.ilog2(),
        }
    }

    #[inline]
    pub fn segment_rows(self) -> u32 {
        1 << self.shift
    }

    /// Every row number is below this.
    pub fn row_limit(self) -> u32 {
        self.segment_rows().saturating_mul(Self::MAX_SEGMENTS)
    }

    #[inline]
    pub fn segment(self, row: u32) -> u32 {
        row >> self.shift
    }

    /// A row's segment, and its place there.
    #[inline]
    pub fn split(self, row: u32) -> (u32, u32) {
        (row >> self.shift, row & (self.segment_rows() - 1))
    }

    #[inline]
    pub fn first_row(self, segment: u32) -> u32 {
        segment << self.shift
    }

    /// Below this many rows, a load is cheaper through the log than as files of its own.
    pub fn small_load(self) -> usize {
        self.segment_rows() as usize / 4
    }

    /// Prepares a stable counting sort, by segment, of those `rows` that are in `segments`.
    pub fn buckets(self, rows: &[u32], segments: Range<u32>) -> Buckets {
        let mut buckets = Buckets {
            layout: self,
            first: segments.start,
            next: vec![0; segments.len()],
            groups: Vec::new(),
            total: 0,
        };
        for &row in rows {
            buckets.next_slot(row);
        }
        for (segment, next) in segments.zip(&mut buckets.next) {
            let (start, count) = (buckets.total, std::mem::replace(next, buckets.total));
            buckets.total += count;
            if count > 0 {
                buckets.groups.push((segment, start..buckets.total));
            }
        }
        buckets
    }
}

pub(crate) struct Buckets {
    layout: Layout,
    first: u32,
    next: Vec<usize>,
    /// Each segment that has rows, with its part of the sorted order.
    pub groups: Vec<(u32, Range<usize>)>,
    pub total: usize,
}

impl Buckets {
    /// Where this row goes in the sorted order, if its segment is wanted.
    #[inline]
    pub fn next_slot(&mut self, row: u32) -> Option<usize> {
        let bucket = self.layout.segment(row).wrapping_sub(self.first);
        let next = self.next.get_mut(bucket as usize)?;
        *next += 1;
        Some(*next - 1)
    }
}

const FAN_OUT: usize = 32;

/// Two levels, so that changing one segment in a copy touches few reference counts.
pub(crate) struct SegmentMap<T>(Vec<Option<Arc<Block<T>>>>);

type Block<T> = [Option<Arc<T>>; FAN_OUT];

impl<T> Default for SegmentMap<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Clone for SegmentMap<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> SegmentMap<T> {
    #[inline]
    pub fn get(&self, segment: u32) -> Option<&T> {
        let index = segment as usize;
        self.0.get(index / FAN_OUT)?.as_ref()?[index % FAN_OUT].as_deref()
    }

    /// No segment has this number or a higher one.
    pub fn limit(&self) -> usize {
        self.0.len() * FAN_OUT
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        let blocks = (0..).step_by(FAN_OUT).zip(&self.0);
        let blocks = blocks.filter_map(|(first, block)| Some((first, block.as_deref()?)));
        let slots = blocks.flat_map(|(first, block)| (first..).zip(block));
        slots.filter_map(|(segment, slot)| Some((segment, slot.as_deref()?)))
    }

    pub fn entry(&mut self, segment: u32) -> &mut T
    where
        T: Clone + Default,
    {
        let index = segment as usize;
        if self.0.len() <= index / FAN_OUT {
            self.0.resize(index / FAN_OUT + 1, None);
        }
        let block = Arc::make_mut(self.0[index / FAN_OUT].get_or_insert_default());
        Arc::make_mut(block[index % FAN_OUT].get_or_insert_default())
    }
}
