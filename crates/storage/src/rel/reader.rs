//! Reading a child table.

use std::sync::Arc;

use arrow::array::ArrayRef;
use pergola_catalog::{Catalog, Column, RelChild, RelTable};
use pergola_types::{ColumnId, Direction, Error, Result, TableId};

use super::table::Edge;
use super::{Adjacency, DegreeStatistics, Detail, RelData, RelRef, fetch_from_segments};
use crate::cache::Keep;
use crate::file::Files;

/// One child table as a snapshot sees it.
#[derive(Clone)]
pub struct RelReader {
    pub(crate) files: Arc<Files>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) table: TableId,
    pub(crate) child: RelChild,
    pub(crate) data: Arc<RelData>,
}

impl RelReader {
    pub fn count(&self) -> u64 {
        self.data.count
    }

    /// Exact after a checkpoint and an estimate otherwise. Reads no file.
    pub fn degree_statistics(&self, direction: Direction) -> DegreeStatistics {
        let mut total = DegreeStatistics::default();
        for (_, segment) in self.data.segments(direction).iter() {
            let mut parts: Vec<_> = (segment.runs.iter().map(|run| run.summary.degrees)).collect();
            if !segment.added.is_empty() {
                let (nodes, added) = (u64::from(segment.changed.count()), segment.added.len());
                parts.push(DegreeStatistics {
                    nodes_with_rels: nodes,
                    max: (added as u64).div_ceil(nodes),
                    sum_of_squares: (added as f64).powi(2) / nodes as f64,
                });
            }
            // The parts of one segment mostly describe the same nodes.
            let nodes = parts.iter().map(|part| part.nodes_with_rels).max();
            total.nodes_with_rels += nodes.unwrap_or(0);
            total.max = total.max.max(parts.iter().map(|part| part.max).sum());
            let norm: f64 = parts.iter().map(|part| part.sum_of_squares.sqrt()).sum();
            total.sum_of_squares += (norm * norm).round();
        }
        total
    }

    pub fn adjacency(&self, direction: Direction, with_ids: bool) -> Adjacency {
        Adjacency::new(self.files.clone(), self.data.clone(), direction, with_ids)
    }

    /// Appends the rels from one node to another, without putting a changed list together.
    pub(crate) fn add_between(&self, from: u32, to: u32, out: &mut Vec<RelRef>) -> Result<()> {
        let (segment, place) = self.files.layout.split(from);
        let Some(segment) = self.data.segments(Direction::Forward).get(segment) else {
            return Ok(());
        };
        let edge = |id| Edge {
            place,
            neighbour: to,
            id,
        };
        for run in &segment.runs {
            let csr = run.csr(Detail::Ids, Keep::Yes)?;
            let ids = csr.ids[csr.between(place, to)].iter();
            let live = ids.filter(|id| !segment.removed.contains(&edge(**id)));
            out.extend(live.map(|&id| RelRef { from, to, id }));
        }
        let added = segment.added.range(edge(0)..=edge(u64::MAX));
        out.extend(added.map(|edge| RelRef::new(from, to, edge.id)));
        Ok(())
    }

    /// One property of each of `rels`, which may repeat and come in any order.
    pub fn fetch(&self, column: ColumnId, rels: &[RelRef]) -> Result<ArrayRef> {
        let forward = self.data.segments(Direction::Forward);
        fetch_from_segments(&self.files, forward, self.column(column)?, rels, Keep::Yes)
    }

    pub(crate) fn definition(&self) -> Result<&RelTable> {
        let table = self.catalog.rel_table(self.table);
        table.ok_or_else(|| Error::internal(format!("no rel table {}", self.table)))
    }

    pub(crate) fn column(&self, id: ColumnId) -> Result<&Column> {
        let column = self.definition()?.column(id);
        column.ok_or_else(|| Error::internal(format!("no column {id} in table {}", self.table)))
    }
}
