//! Following rels: the cursor that every hop goes through.

use std::ops::Range;
use std::sync::Arc;

use pergola_types::{Direction, Result};

use super::merge::Lists;
use super::{Csr, Detail, RelData, RelRef, RelSegment};
use crate::cache::{Keep, Pins};
use crate::file::Files;
use crate::rows::Bits;
use crate::segments::Layout;

/// What it costs to put one list together, beyond copying it, in neighbours copied.
const CHANGED_LIST_WORK: usize = 32;
const SEVERAL_RUNS_WORK: usize = 1024;

/// One node's rels, sorted by the row at their other end and then by id.
#[derive(Debug, Clone, Copy, Default)]
pub struct Neighbours<'a> {
    pub rows: &'a [u32],
    /// Empty unless the cursor was made with ids.
    pub ids: &'a [u64],
}

impl Neighbours<'_> {
    /// The rels, if this is the list with ids that leaves `row` in `direction`.
    pub(crate) fn rels(self, row: u32, direction: Direction) -> impl Iterator<Item = RelRef> {
        let rel = move |(&other, &id)| match direction {
            Direction::Forward => RelRef::new(row, other, id),
            Direction::Backward => RelRef::new(other, row, id),
        };
        self.rows.iter().zip(self.ids).map(rel)
    }
}

/// The lists of one child table in one direction. It holds on to the segments that it has read, so
/// keep one for as long as there are rows to expand.
pub struct Adjacency {
    files: Arc<Files>,
    layout: Layout,
    data: Arc<RelData>,
    direction: Direction,
    detail: Detail,
    lists: Pins<Pin>,
    /// Apart from `lists`, so that counting decodes no neighbours.
    degrees: Pins<Pin>,
    scratch: Lists,
}

struct Pin {
    csr: Csr,
    exact: Exact,
}

/// The places for which a pinned CSR is the whole truth.
enum Exact {
    Everywhere,
    Except(Arc<Bits>),
    Nowhere,
}

impl Pin {
    #[inline(always)]
    fn range(&self, place: u32) -> Option<Range<usize>> {
        match &self.exact {
            Exact::Everywhere => Some(self.csr.range(place)),
            Exact::Except(changed) if !changed.contains(place) => Some(self.csr.range(place)),
            _ => None,
        }
    }

    fn new(segment: &RelSegment, detail: Detail) -> Result<Self> {
        let merged = segment.merged.slots.get(detail);
        let (csr, exact) = match (merged, &*segment.runs) {
            (Some(merged), _) => (merged, Exact::Everywhere),
            (None, [run]) if segment.has_same_lists() => {
                (run.csr(detail, Keep::Yes)?, Exact::Everywhere)
            }
            (None, [run]) => {
                let changed = Exact::Except(segment.changed.clone());
                (run.csr(detail, Keep::Yes)?, changed)
            }
            (None, []) => (Csr::default(), Exact::Except(segment.changed.clone())),
            (None, _) => (Csr::default(), Exact::Nowhere),
        };
        Ok(Self { csr, exact })
    }

    /// Calls `read` with the segment's runs, for a place that is not exact.
    fn with_runs<T>(
        &self,
        segment: &RelSegment,
        detail: Detail,
        read: impl FnOnce(&[Csr]) -> T,
    ) -> Result<T> {
        Ok(match self.exact {
            Exact::Nowhere => read(&segment.decode_runs(detail, Keep::Yes)?),
            _ => read(std::slice::from_ref(&self.csr)),
        })
    }
}

impl Adjacency {
    pub(super) fn new(
        files: Arc<Files>,
        data: Arc<RelData>,
        direction: Direction,
        with_ids: bool,
    ) -> Self {
        Self {
            layout: files.layout,
            files,
            data,
            direction,
            detail: match with_ids {
                true => Detail::Ids,
                false => Detail::Neighbours,
            },
            lists: Pins::default(),
            degrees: Pins::default(),
            scratch: Lists::default(),
        }
    }

    #[inline(always)]
    pub fn list(&mut self, row: u32) -> Result<Neighbours<'_>> {
        let (segment, place) = self.layout.split(row);
        let range = match self.lists.get(segment).and_then(|pin| pin.range(place)) {
            Some(range) => Some(range),
            None => self.prepare_list(segment, place)?,
        };
        Ok(match range.zip(self.lists.get(segment)) {
            Some((range, pin)) => Neighbours {
                rows: &pin.csr.neighbours[range.clone()],
                ids: pin.csr.ids.get(range).unwrap_or_default(),
            },
            None => Neighbours {
                rows: &self.scratch.neighbours,
                ids: &self.scratch.ids,
            },
        })
    }

    #[inline(always)]
    pub fn degree(&mut self, row: u32) -> Result<u32> {
        let (segment, place) = self.layout.split(row);
        match self.degrees.get(segment).and_then(|pin| pin.range(place)) {
            Some(range) => Ok(range.len() as u32),
            None => self.degree_slowly(segment, place),
        }
    }

    /// The list's range in the pinned CSR, or `None` once the list is in the scratch buffer.
    #[inline(never)]
    fn prepare_list(&mut self, number: u32, place: u32) -> Result<Option<Range<usize>>> {
        self.scratch.neighbours.clear();
        self.scratch.ids.clear();
        let Some(segment) = self.data.segments(self.direction).get(number) else {
            return Ok(None);
        };
        let detail = self.detail;
        let pin = pin(
            &mut self.lists,
            &self.files,
            (number, segment),
            place,
            detail,
        )?;
        if let Some(range) = pin.range(place) {
            return Ok(Some(range));
        }
        pin.with_runs(segment, detail, |runs| {
            segment.append_list(runs, place, detail == Detail::Ids, &mut self.scratch);
            None
        })
    }

    #[inline(never)]
    fn degree_slowly(&mut self, number: u32, place: u32) -> Result<u32> {
        let Some(segment) = self.data.segments(self.direction).get(number) else {
            return Ok(0);
        };
        let (pins, detail) = (&mut self.degrees, Detail::Degrees);
        let pin = pin(pins, &self.files, (number, segment), place, detail)?;
        Csr::offset(match pin.range(place) {
            Some(range) => range.len(),
            None => pin.with_runs(segment, detail, |runs| segment.degree(runs, place))?,
        })
    }
}

/// Pins a segment, and merges it whole once reading its changed lists one by one has cost as much.
fn pin<'p>(
    pins: &'p mut Pins<Pin>,
    files: &Files,
    (number, segment): (u32, &RelSegment),
    place: u32,
    detail: Detail,
) -> Result<&'p Pin> {
    let pin = pins.get_or_pin(number, &files.cache, || Pin::new(segment, detail))?;
    if pin.range(place).is_none() {
        let copied = match detail {
            Detail::Degrees => 0,
            _ => segment.count() as usize,
        };
        let places = files.layout.segment_rows() as usize;
        let changes = segment.added.len() + segment.removed.len();
        let work = match (&pin.exact, detail) {
            (Exact::Nowhere, _) => SEVERAL_RUNS_WORK,
            (_, Detail::Degrees) => CHANGED_LIST_WORK,
            _ => CHANGED_LIST_WORK + pin.csr.range(place).len(),
        };
        // A merged copy is written to fresh memory, which costs more than the scratch buffer.
        if segment.merged.is_due(
            work,
            2 * copied + places / 2 + CHANGED_LIST_WORK / 2 * changes,
        ) {
            let merge = || segment.merge(detail, Keep::Yes);
            pin.csr = (segment.merged.slots).get_or_load(detail, &files.cache, Keep::Yes, merge)?;
            pin.exact = Exact::Everywhere;
        }
    }
    Ok(pin)
}
