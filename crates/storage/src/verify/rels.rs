//! Checking a child table: each run against what is said of it, and one direction against the other.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use pergola_catalog::Column;
use pergola_types::{Direction, LogicalType, Result, TableId, primitive_values};

use super::decode;
use crate::cache::Keep;
use crate::directory::damaged;
use crate::file::Part;
use crate::rel::{Csr, Detail, Run};
use crate::{RelReader, RelRef, Snapshot};

/// Returns the number of rels.
pub(super) fn verify(graph: &Snapshot, child: TableId) -> Result<u64> {
    let (rels, hasher) = (graph.rels(child)?, RandomState::default());
    let [forward, backward] =
        Direction::BOTH.map(|direction| verify_direction(graph, &rels, direction, &hasher));
    let ((count, forward), (_, backward)) = (forward?, backward?);
    let how = "its forward and backward lists disagree";
    graph.ensure(child, forward == backward, how)?;
    graph.ensure(child, count == rels.count(), "its count of rels is wrong")?;
    Ok(count)
}

/// Returns the number of rels and the sum of their hashes, which compares the two directions as
/// sets in constant memory.
fn verify_direction(
    graph: &Snapshot,
    rels: &RelReader,
    direction: Direction,
    hasher: &RandomState,
) -> Result<(u64, u64)> {
    let (table, data, child) = (rels.definition()?, &rels.data, rels.child.id);
    (data.runs(direction)).try_for_each(|run| verify_run(run, &table.columns))?;
    let sources = graph.nodes(rels.child.source(direction))?;
    let is_single = table.multiplicity.is_single(direction);
    let ensure = |is_sound, how| graph.ensure(child, is_sound, how);
    let (mut count, mut sum) = (0, 0_u64);
    for (number, segment) in data.segments(direction).iter() {
        graph.verify_delta(child, &table.columns, &segment.properties, data.id_limit)?;
        let csr = segment.merge(Detail::Ids, Keep::No)?;
        let is_sound = csr.ids.len() as u64 == segment.count();
        ensure(is_sound, "the log deletes a rel that does not exist")?;
        count += segment.count();
        let mut previous: Option<RelRef> = None;
        for rel in csr.rels(graph.files.layout.first_row(number)) {
            let is_second = previous.is_some_and(|last| last.from == rel.from);
            let is_live = sources.is_live(rel.from);
            ensure(is_live, "a rel has a node that does not exist")?;
            ensure(previous < Some(rel), "a rel is stored twice")?;
            ensure(rel.id < data.id_limit, "a rel's id has not been given out")?;
            let how = "a node has more rels than the multiplicity allows";
            ensure(!(is_single && is_second), how)?;
            previous = Some(rel);
            let ends = (rel.source(direction), rel.source(direction.reversed()));
            sum = sum.wrapping_add(hasher.hash_one((ends, rel.id)));
        }
    }
    Ok((count, sum))
}

fn verify_run(run: &Run, columns: &[Column]) -> Result<()> {
    let (summary, count) = (&run.summary, run.summary.count);
    let rels = |part, ty| decode(&run.rels, part, ty, count);
    let csr = Csr {
        offsets: primitive_values(&run.offsets.decode(Part::Offset, &LogicalType::UInt32)?),
        neighbours: primitive_values(&rels(Part::Neighbour, &LogicalType::UInt32)?),
        ids: primitive_values(&rels(Part::Id, &LogicalType::UInt64)?),
    };
    let adds_up = csr.offsets.first() == Some(&0)
        && csr.offsets.is_sorted()
        && csr.offsets.last().map(|last| u64::from(*last)) == Some(count)
        && csr.places() <= run.offsets.files.layout.segment_rows();
    if !adds_up {
        return Err(damaged(&run.offsets.path(), "its offsets do not add up"));
    }
    let (found, said) = (csr.degrees(), summary.degrees);
    if (found.nodes_with_rels, found.max) != (said.nodes_with_rels, said.max) {
        let how = "it has other degrees than it should";
        return Err(damaged(&run.offsets.path(), how));
    }
    let fail = |how| Err(damaged(&run.rels.path(), how));
    if !csr.rels(0).is_sorted() {
        return fail("a list of neighbours is out of order");
    }
    if summary.first_id.is_some() && summary.first_id != csr.first_id() {
        return fail("it has other ids than it should");
    }
    let mut stored = (columns.iter()).filter(|column| summary.columns.contains(&column.id));
    stored.try_for_each(|column| rels(Part::Property(column.id), &column.ty).map(drop))
}
