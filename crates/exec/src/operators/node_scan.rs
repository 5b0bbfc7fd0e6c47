//! `NodeScan`: the ids of all nodes of some tables.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::UInt64Array;
use futures::{StreamExt, stream};
use pergola_storage::NodeReader;
use pergola_types::{ColumnId, InternalId, Result, RowId, TableId, Value};

use super::adapter::Operator;
use super::partition::Partition;
use crate::explain::listed;
use crate::variable::Layout;
use crate::{Expr, Frame, Frames, Pipeline, Run, Site, Variable};

pub struct NodeScan {
    pub node: Variable,
    pub tables: Vec<(TableId, String)>,
    /// Lets the scan skip segments. It may still give nodes outside the bounds.
    pub bounds: Vec<ColumnBounds>,
}

/// Inclusive bounds that read no variable and have the column's type.
pub struct ColumnBounds {
    pub table: TableId,
    pub column: ColumnId,
    pub min: Option<Expr>,
    pub max: Option<Expr>,
}

impl NodeScan {
    fn ranges(&self, table: TableId, nodes: &NodeReader, run: &Run) -> Vec<Range<u32>> {
        // A bound that fails is no bound: the filter reports the error, if a row gets that far.
        let value = |bound: &Option<Expr>| {
            let bound = bound.as_ref()?;
            let array = bound.evaluate(&Frame::blank(1), run).ok()?;
            Some(Value::from_array(&array, 0, &bound.ty)).filter(|value| !value.is_null())
        };
        let candidates = self
            .bounds
            .iter()
            .filter(|bounds| bounds.table == table)
            .map(|bounds| {
                nodes.ranges_that_may_hold(
                    bounds.column,
                    value(&bounds.min).as_ref(),
                    value(&bounds.max).as_ref(),
                )
            });
        candidates
            .min_by_key(|ranges| ranges.iter().map(Range::len).sum::<usize>())
            .unwrap_or_else(|| std::iter::once(0..nodes.row_limit()).collect())
    }
}

impl Operator for NodeScan {
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames> {
        let (run, next_morsel) = (&partition.run, partition.next_morsel.clone());
        let mut tables = Vec::new();
        let mut morsels: Vec<(usize, Range<u32>)> = Vec::new();
        for (index, &(table, _)) in self.tables.iter().enumerate() {
            let nodes = run.snapshot.nodes(table)?;
            let size = partition.morsel_rows(nodes.row_limit() as usize);
            for range in self.ranges(table, &nodes, run) {
                let morsel = |start: u32| {
                    (
                        index,
                        start..range.end.min(start.saturating_add(size as u32)),
                    )
                };
                morsels.extend(range.clone().step_by(size).map(morsel));
            }
            tables.push((table, nodes));
        }
        let mut rows = Vec::new();
        let frames = std::iter::from_fn(move || {
            let (index, range) = morsels.get(next_morsel.fetch_add(1, Relaxed))?;
            let (table, nodes) = &tables[*index];
            rows.clear();
            nodes.live_rows(range.clone(), &mut rows);
            let ids: Vec<u64> = rows
                .iter()
                .map(|&row| InternalId::node(*table, RowId(row)).0)
                .collect();
            let mut frame = Frame::blank(ids.len());
            frame.set(&self.node, Arc::new(UInt64Array::from(ids)));
            Some(Ok(frame))
        });
        Ok(stream::iter(frames).boxed())
    }
}

impl Site {
    pub fn scan(&self, scan: NodeScan, partitions: usize) -> Result<Pipeline> {
        let tables = listed(scan.tables.iter().map(|(_, name)| name));
        let label = format!("NodeScan ({}: {tables}) partitions={partitions}", scan.node);
        let layout = Layout::new([scan.node.clone()]);
        self.leaf(scan, layout, partitions).labelled(label)
    }
}
