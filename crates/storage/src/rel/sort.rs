//! Counting sorts that turn loose rels into the CSR of one segment.

use std::ops::Range;

use pergola_types::Result;

use super::Csr;
use crate::segments::Layout;

/// Offsets for rels that leave `rows`, which are all in one segment.
fn offsets(layout: Layout, rows: impl Iterator<Item = u32>) -> Result<Vec<u32>> {
    let mut degrees = vec![0_usize; layout.segment_rows() as usize];
    rows.for_each(|row| degrees[layout.split(row).1 as usize] += 1);
    let last = degrees.iter().rposition(|degree| *degree > 0);
    let (mut offsets, mut total) = (vec![0], 0);
    for degree in &degrees[..last.map_or(0, |last| last + 1)] {
        total += degree;
        offsets.push(Csr::offset(total)?);
    }
    Ok(offsets)
}

/// The FROM rows and the TO rows of a batch of rels.
type Ends<'a> = (&'a [u32], &'a [u32]);

/// Each rel of a CSR as its neighbour, above its number in the input.
pub(super) struct Origins(Vec<u64>);

impl Origins {
    /// The batch that each rel came in, and its place there.
    pub fn in_batches(self, batches: &[Ends]) -> Vec<(usize, usize)> {
        // One entry for every 64 rels stays in the processor's cache, as one for each would not.
        let (mut starts, mut guesses) = (vec![0], Vec::new());
        for (batch, (from, _)) in batches.iter().enumerate() {
            starts.push(starts[batch] + from.len());
            guesses.resize(starts[batch + 1].div_ceil(64), batch);
        }
        let locate = |rel: u64| {
            let origin = rel as u32 as usize;
            let mut batch = guesses[origin / 64];
            while starts[batch + 1] <= origin {
                batch += 1;
            }
            (batch, origin - starts[batch])
        };
        self.0.into_iter().map(locate).collect()
    }
}

/// The forward CSR, with ids from `first_id` in its order.
pub(super) fn forward(layout: Layout, batches: &[Ends], first_id: u64) -> Result<(Csr, Origins)> {
    let offsets = offsets(layout, batches.iter().flat_map(|ends| ends.0).copied())?;
    let mut next = offsets.clone();
    let mut sorted = vec![0_u64; offsets.last().map_or(0, |last| *last as usize)];
    let rels = batches.iter().flat_map(|(from, to)| from.iter().zip(*to));
    rels.enumerate().for_each(|(origin, (&from, &to))| {
        let next = &mut next[layout.split(from).1 as usize];
        sorted[*next as usize] = u64::from(to) << 32 | origin as u64;
        *next += 1;
    });
    for list in offsets.windows(2) {
        sorted[list[0] as usize..list[1] as usize].sort_unstable();
    }
    let csr = Csr {
        offsets: offsets.into(),
        neighbours: sorted.iter().map(|rel| (rel >> 32) as u32).collect(),
        ids: (first_id..first_id + sorted.len() as u64).collect(),
    };
    Ok((csr, Origins(sorted)))
}

#[derive(Clone, Copy, Default)]
pub(super) struct Reversed {
    to: u32,
    from: u32,
    /// In the forward run.
    position: u32,
}

/// Those rels of a forward run that reach `segments`, grouped by the segment that they reach.
pub(super) struct Regrouped {
    pub rels: Vec<Reversed>,
    pub groups: Vec<(u32, Range<usize>)>,
}

pub(super) fn regroup(layout: Layout, segment: u32, csr: &Csr, segments: Range<u32>) -> Regrouped {
    let mut buckets = layout.buckets(&csr.neighbours, segments);
    let mut rels = vec![Reversed::default(); buckets.total];
    for place in 0..csr.places() {
        let (from, range) = (layout.first_row(segment) + place, csr.range(place));
        for (&to, position) in csr.neighbours[range.clone()].iter().zip(range) {
            if let Some(slot) = buckets.next_slot(to) {
                let position = position as u32;
                rels[slot] = Reversed { to, from, position };
            }
        }
    }
    Regrouped {
        rels,
        groups: buckets.groups,
    }
}

/// `pieces` are in forward order, each with its run's first id, so the lists come out sorted.
pub(super) fn backward(layout: Layout, pieces: &[(&[Reversed], u64)]) -> Result<Csr> {
    let all = pieces.iter().flat_map(|(rels, _)| *rels);
    let offsets = offsets(layout, all.map(|rel| rel.to))?;
    let count = offsets.last().map_or(0, |last| *last as usize);
    let (mut next, mut neighbours, mut ids) = (offsets.clone(), vec![0; count], vec![0; count]);
    for (rels, first_id) in pieces {
        for rel in *rels {
            let next = &mut next[layout.split(rel.to).1 as usize];
            neighbours[*next as usize] = rel.from;
            ids[*next as usize] = first_id + u64::from(rel.position);
            *next += 1;
        }
    }
    Ok(Csr {
        offsets: offsets.into(),
        neighbours: neighbours.into(),
        ids: ids.into(),
    })
}
