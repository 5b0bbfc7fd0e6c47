//! Merging a segment's runs with its added and removed rels: one list, or all of them.

use imbl::OrdSet;
use pergola_types::Result;

use super::table::Edge;
use super::{Csr, Detail, RelSegment};
use crate::cache::Keep;

/// Lists in the making.
#[derive(Default)]
pub(super) struct Lists {
    pub neighbours: Vec<u32>,
    pub ids: Vec<u64>,
    pairs: Vec<(u32, u64)>,
}

fn edges_at(edges: &OrdSet<Edge>, place: u32) -> impl Iterator<Item = &Edge> {
    let edge = |neighbour, id| Edge {
        place,
        neighbour,
        id,
    };
    edges.range(edge(0, 0)..=edge(u32::MAX, u64::MAX))
}

impl RelSegment {
    pub(super) fn decode_runs(&self, detail: Detail, keep: Keep) -> Result<Vec<Csr>> {
        self.runs.iter().map(|run| run.csr(detail, keep)).collect()
    }

    /// `runs` are this segment's, decoded.
    pub(super) fn degree(&self, runs: &[Csr], place: u32) -> usize {
        let stored: usize = runs.iter().map(|run| run.range(place).len()).sum();
        if !self.changed.contains(place) {
            return stored;
        }
        let added = edges_at(&self.added, place).count();
        (stored + added).saturating_sub(edges_at(&self.removed, place).count())
    }

    pub(super) fn append_list(&self, runs: &[Csr], place: u32, with_ids: bool, out: &mut Lists) {
        let is_changed = self.changed.contains(place);
        if let ([run], false) = (runs, is_changed) {
            let range = run.range(place);
            (out.neighbours).extend_from_slice(&run.neighbours[range.clone()]);
            if with_ids {
                out.ids.extend_from_slice(&run.ids[range]);
            }
            return;
        }
        // Without ids all rels to one neighbour are alike, so removing any one of them is right.
        let pair = |edge: &Edge| (edge.neighbour, if with_ids { edge.id } else { 0 });
        out.pairs.clear();
        for run in runs {
            let id = |position: usize| if with_ids { run.ids[position] } else { 0 };
            let stored = run.range(place).map(|at| (run.neighbours[at], id(at)));
            out.pairs.extend(stored);
        }
        if is_changed {
            out.pairs.extend(edges_at(&self.added, place).map(pair));
        }
        // The stable sort finds the sorted stretches and only merges them.
        out.pairs.sort();
        if is_changed && !self.removed.is_empty() {
            let mut removed = edges_at(&self.removed, place).map(pair).peekable();
            out.pairs.retain(|kept| removed.next_if_eq(kept).is_none());
        }
        out.neighbours.extend(out.pairs.iter().map(|pair| pair.0));
        if with_ids {
            out.ids.extend(out.pairs.iter().map(|pair| pair.1));
        }
    }

    /// The whole segment as one CSR.
    pub fn merge(&self, detail: Detail, keep: Keep) -> Result<Csr> {
        let runs = self.decode_runs(detail, keep)?;
        if let ([run], true) = (&*runs, self.has_same_lists()) {
            return Ok(run.clone());
        }
        let places = (runs.iter().map(Csr::places)).fold(self.changed.limit(), u32::max);
        let mut offsets = Vec::with_capacity(places as usize + 1);
        offsets.push(0);
        let room = |wanted| if detail >= wanted { self.count() } else { 0 } as usize;
        let mut lists = Lists {
            neighbours: Vec::with_capacity(room(Detail::Neighbours)),
            ids: Vec::with_capacity(room(Detail::Ids)),
            pairs: Vec::new(),
        };
        let mut total = 0;
        for place in 0..places {
            if detail == Detail::Degrees {
                total += self.degree(&runs, place);
            } else {
                self.append_list(&runs, place, detail == Detail::Ids, &mut lists);
                total = lists.neighbours.len();
            }
            offsets.push(Csr::offset(total)?);
        }
        Ok(Csr {
            offsets: offsets.into(),
            neighbours: lists.neighbours.into(),
            ids: lists.ids.into(),
        })
    }
}
