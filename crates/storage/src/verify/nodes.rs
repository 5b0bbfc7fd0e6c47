//! Checking a node table: its files against what is said of them, and its key index.

use pergola_catalog::NodeTable;
use pergola_types::{LogicalType, Result, TableId, primitive_values};

use super::decode;
use crate::Snapshot;
use crate::cache::Keep;
use crate::directory::damaged;
use crate::file::Part;
use crate::node::{NodeFile, NodeSegment};
use crate::rows::Bits;

/// Returns the number of nodes.
pub(super) fn verify(graph: &Snapshot, table: TableId) -> Result<u64> {
    let nodes = graph.nodes(table)?;
    let (definition, data) = (nodes.definition()?, &nodes.data);
    (data.files()).try_for_each(|file| verify_file(file, definition))?;
    let (mut count, mut logged) = (0, 0);
    for (number, segment) in data.segments.iter() {
        let first = graph.files.layout.first_row(number);
        let is_sound = has_each_row_once(segment, first);
        graph.ensure(table, is_sound, "a node is stored twice")?;
        graph.verify_delta(table, &definition.columns, &segment.delta, data.row_limit)?;
        let rows = segment.live.to_rows(first);
        let keys = segment.read(definition.key_column(), rows.iter().copied(), Keep::No)?;
        let is_sound = nodes.find_all(&keys)? == rows;
        graph.ensure(table, is_sound, "a key does not lead to its node")?;
        count += rows.len() as u64;
        let inserted = segment.delta.inserted.keys();
        logged += inserted.filter(|row| nodes.is_live(**row)).count();
    }
    let indexed = data.keys.recent.values().filter(|row| nodes.is_live(**row));
    let is_sound = indexed.count() == logged;
    graph.ensure(table, is_sound, "a node has two keys")?;
    graph.ensure(table, count == nodes.count(), "its count of nodes is wrong")?;
    Ok(count)
}

fn verify_file(file: &NodeFile, table: &NodeTable) -> Result<()> {
    let (count, fail) = (file.rows.count.into(), |how| {
        Err(damaged(&file.data.path(), how))
    });
    let rows = decode(&file.data, Part::Row, &LogicalType::UInt32, count)?;
    if *primitive_values::<u32>(&rows) != file.rows.to_vec() {
        return fail("it has other rows than it should");
    }
    if !file.has(table.key_column()) {
        return fail("it lacks the primary key");
    }
    for column in table.columns.iter().filter(|column| file.has(column)) {
        let values = decode(&file.data, Part::Property(column.id), &column.ty, count)?;
        if !file.has_bounds_of(column.id, &values) {
            return fail("it has values beyond the bounds by which scans skip it");
        }
    }
    Ok(())
}

fn has_each_row_once(segment: &NodeSegment, first_row: u32) -> bool {
    let stored = segment.files.iter().flat_map(|file| file.rows.to_vec());
    let mut rows = stored.chain(segment.delta.inserted.keys().copied());
    let mut seen = Bits::default();
    rows.all(|row| {
        let is_new = !seen.contains(row - first_row);
        seen.insert(row - first_row);
        is_new
    })
}
