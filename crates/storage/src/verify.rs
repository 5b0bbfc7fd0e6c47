//! Checking a whole graph against itself.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use pergola_types::{Direction, Error, LogicalType, Result, TableId, error};

use crate::cache::Keep;
use crate::directory::damaged;
use crate::file::{DataFile, Part};
use crate::rel::{Detail, Run};
use crate::{RelRef, Snapshot};

/// How much a successful [`Store::verify`](crate::Store::verify) read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Verified {
    pub files: u64,
    pub bytes: u64,
    pub nodes: u64,
    pub rels: u64,
}

pub(crate) fn verify(graph: &Snapshot) -> Result<Verified> {
    let mut verified = Verified::default();
    for file in graph.state.files() {
        verified.files += 1;
        verified.bytes += file.read_all()?.len() as u64;
    }
    for table in graph.catalog().node_tables() {
        verified.nodes += verify_nodes(graph, table.id)?;
    }
    for (_, child) in graph.catalog().children() {
        verified.rels += verify_rels(graph, child.id)?;
    }
    Ok(verified)
}

fn inconsistent(graph: &Snapshot, table: TableId, how: &str) -> Error {
    let catalog = graph.catalog();
    let name = catalog.entry(table).map(|entry| catalog.name_of(entry));
    let (name, directory) = (name.unwrap_or_default(), &graph.files.directory.path);
    let directory = directory.display();
    error!(
        DataCorrupted,
        "table {name} in \"{directory}\" is damaged: {how}"
    )
}

fn verify_length(file: &DataFile, part: Part, ty: &LogicalType, rows: u64) -> Result<()> {
    match file.decode(part, ty)?.len() as u64 == rows {
        true => Ok(()),
        false => Err(damaged(&file.path(), format!("it should have {rows} rows"))),
    }
}

fn verify_nodes(graph: &Snapshot, table: TableId) -> Result<u64> {
    let nodes = graph.nodes(table)?;
    let definition = nodes.definition()?;
    for file in nodes.data.files() {
        for column in definition.columns.iter().filter(|column| file.has(column)) {
            let part = Part::Property(column.id);
            verify_length(&file.data, part, &column.ty, file.rows.count.into())?;
        }
    }
    let mut count = 0;
    for (number, segment) in nodes.data.segments.iter() {
        let rows = segment.live.to_rows(graph.files.layout.first_row(number));
        let keys = segment.read(definition.key_column(), rows.iter().copied(), Keep::No)?;
        if nodes.find_all(&keys)? != rows {
            return Err(inconsistent(
                graph,
                table,
                "a key does not lead to its node",
            ));
        }
        count += rows.len() as u64;
    }
    match count == nodes.count() {
        true => Ok(count),
        false => Err(inconsistent(graph, table, "its count of nodes is wrong")),
    }
}

fn verify_run(run: &Run, columns: &[pergola_catalog::Column]) -> Result<()> {
    let count = run.summary.count;
    let offsets = run.csr(Detail::Degrees, Keep::No)?.offsets;
    if !offsets.is_sorted() || offsets.last().map(|last| u64::from(*last)) != Some(count) {
        return Err(damaged(&run.offsets.path(), "its offsets do not add up"));
    }
    verify_length(&run.rels, Part::Neighbour, &LogicalType::UInt32, count)?;
    verify_length(&run.rels, Part::Id, &LogicalType::UInt64, count)?;
    let mut stored = (columns.iter()).filter(|column| run.summary.columns.contains(&column.id));
    stored.try_for_each(|c| verify_length(&run.rels, Part::Property(c.id), &c.ty, count))
}

fn verify_rels(graph: &Snapshot, child: TableId) -> Result<u64> {
    let rels = graph.rels(child)?;
    let table = rels.definition()?;
    let fail = |how| Err(inconsistent(graph, child, how));
    // Sums of hashes compare the two directions as sets, in constant memory.
    let (hasher, mut sums) = (RandomState::default(), Vec::new());
    for direction in Direction::BOTH {
        (rels.data.runs(direction)).try_for_each(|run| verify_run(run, &table.columns))?;
        let sources = graph.nodes(rels.child.source(direction))?;
        let is_single = table.multiplicity.is_single(direction);
        let (mut count, mut sum) = (0, 0_u64);
        for (number, segment) in rels.data.segments(direction).iter() {
            let csr = segment.merge(Detail::Ids, Keep::No)?;
            let mut previous: Option<RelRef> = None;
            for rel in csr.rels(graph.files.layout.first_row(number)) {
                if !sources.is_live(rel.from) {
                    return fail("a rel has a node that does not exist");
                } else if previous >= Some(rel) || rel.id >= rels.data.id_limit {
                    return fail("a list of neighbours is out of order");
                } else if is_single && previous.is_some_and(|last| last.from == rel.from) {
                    return fail("a node has more rels than the multiplicity allows");
                }
                previous = Some(rel);
                let ends = (rel.source(direction), rel.source(direction.reversed()));
                sum = sum.wrapping_add(hasher.hash_one((ends, rel.id)));
                count += 1;
            }
        }
        if count != rels.count() {
            return fail("its count of rels is wrong");
        }
        sums.push(sum);
    }
    match sums[0] == sums[1] {
        true => Ok(rels.count()),
        false => fail("its forward and backward lists disagree"),
    }
}
