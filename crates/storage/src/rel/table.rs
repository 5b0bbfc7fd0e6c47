//! The rels of one child table at one moment.

use std::sync::Arc;

use imbl::OrdSet;
use pergola_types::{ColumnId, Direction, Result};

use super::{Csr, Detail, RelRef, Run};
use crate::cache::{Keep, Merged};
use crate::delta::{PropertyDelta, Values};
use crate::file::is_joined;
use crate::rows::Bits;
use crate::segments::{Layout, SegmentMap};

#[derive(Clone, Default)]
pub(crate) struct RelData {
    forward: SegmentMap<RelSegment>,
    backward: SegmentMap<RelSegment>,
    pub count: u64,
    /// One more than the highest id that a rel ever had.
    pub id_limit: u64,
}

/// A rel as one direction sees it, in the order of a CSR.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Edge {
    pub place: u32,
    pub neighbour: u32,
    pub id: u64,
}

impl Edge {
    fn of(rel: RelRef, direction: Direction, layout: Layout) -> (u32, Self) {
        let (segment, place) = layout.split(rel.source(direction));
        let edge = Self {
            place,
            neighbour: rel.source(direction.reversed()),
            id: rel.id,
        };
        (segment, edge)
    }
}

/// The lists of one segment of nodes, in one direction: its runs, plus `added`, less `removed`.
#[derive(Clone, Default)]
pub(crate) struct RelSegment {
    /// No rel is in two. A checkpoint leaves one, unless the rels are very wide; a bulk load adds another.
    pub runs: Vec<Arc<Run>>,
    pub added: OrdSet<Edge>,
    /// Each is in a run.
    pub removed: OrdSet<Edge>,
    /// The places that `added` or `removed` may mention.
    pub changed: Arc<Bits>,
    /// Forward only, by rel id.
    pub properties: PropertyDelta<u64>,
    pub merged: Merged<Detail, Csr>,
}

impl RelSegment {
    pub fn has_same_lists(&self) -> bool {
        self.added.is_empty() && self.removed.is_empty()
    }

    /// Whether a checkpoint would write the same files again.
    pub fn is_compact(&self, has_column: impl Fn(ColumnId) -> bool) -> bool {
        let runs = || self.runs.iter().map(|run| &run.summary);
        is_joined(runs().map(|run| run.split))
            && self.has_same_lists()
            && self.properties.updated.is_empty()
            && (runs().flat_map(|run| &run.columns).copied()).all(has_column)
    }

    pub fn count(&self) -> u64 {
        let stored: u64 = self.runs.iter().map(|run| run.summary.count).sum();
        (stored + self.added.len() as u64).saturating_sub(self.removed.len() as u64)
    }

    fn changing(&mut self, place: u32) -> &mut Self {
        self.merged = Merged::default();
        if !self.changed.contains(place) {
            Arc::make_mut(&mut self.changed).insert(place);
        }
        self
    }
}

impl RelData {
    #[inline]
    pub fn segments(&self, direction: Direction) -> &SegmentMap<RelSegment> {
        match direction {
            Direction::Forward => &self.forward,
            Direction::Backward => &self.backward,
        }
    }

    fn segment_mut(&mut self, direction: Direction, segment: u32) -> &mut RelSegment {
        match direction {
            Direction::Forward => self.forward.entry(segment),
            Direction::Backward => self.backward.entry(segment),
        }
    }

    pub fn runs(&self, direction: Direction) -> impl Iterator<Item = &Arc<Run>> {
        let segments = self.segments(direction).iter();
        segments.flat_map(|(_, segment)| &segment.runs)
    }

    pub fn contains(&self, layout: Layout, rel: RelRef) -> Result<bool> {
        let (segment, edge) = Edge::of(rel, Direction::Forward, layout);
        let segment = self.forward.get(segment);
        let Some(segment) = segment.filter(|segment| !segment.removed.contains(&edge)) else {
            return Ok(false);
        };
        if segment.added.contains(&edge) {
            return Ok(true);
        }
        for run in &segment.runs {
            let csr = run.csr(Detail::Ids, Keep::Yes)?;
            if csr.position(edge.place, edge.neighbour, edge.id).is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn insert(&mut self, layout: Layout, rels: &[RelRef], values: &Arc<Values>) {
        for direction in Direction::BOTH {
            for (index, &rel) in rels.iter().enumerate() {
                let (segment, edge) = Edge::of(rel, direction, layout);
                let segment = self.segment_mut(direction, segment).changing(edge.place);
                segment.added.insert(edge);
                if direction == Direction::Forward && !values.0.is_empty() {
                    segment.properties.insert(rel.id, values, index);
                }
                self.id_limit = self.id_limit.max(rel.id.saturating_add(1));
            }
        }
        self.count += rels.len() as u64;
    }

    pub fn update(&mut self, layout: Layout, rels: &[RelRef], values: &Arc<Values>) {
        for (index, rel) in rels.iter().enumerate() {
            let segment = self.forward.entry(layout.segment(rel.from));
            segment.properties.update(rel.id, values, index);
        }
    }

    pub fn delete(&mut self, layout: Layout, rels: &[RelRef]) {
        for direction in Direction::BOTH {
            for &rel in rels {
                let (segment, edge) = Edge::of(rel, direction, layout);
                let segment = self.segment_mut(direction, segment).changing(edge.place);
                if segment.added.remove(&edge).is_none() {
                    segment.removed.insert(edge);
                }
            }
        }
        self.count = self.count.saturating_sub(rels.len() as u64);
    }

    pub fn add_runs(&mut self, direction: Direction, runs: &[Arc<Run>], id_limit: u64) {
        for run in runs {
            let segment = self.segment_mut(direction, run.summary.segment);
            segment.merged = Merged::default();
            segment.runs.push(run.clone());
            if direction == Direction::Forward {
                self.count += run.summary.count;
            }
        }
        self.id_limit = self.id_limit.max(id_limit);
    }
}
