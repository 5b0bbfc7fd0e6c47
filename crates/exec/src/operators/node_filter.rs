//! `NodeFilter`: a condition on one node, for rows that come back to the same nodes again and again.
//!
//! The condition is evaluated for a node when the node is first seen. After that, testing it is
//! reading a byte.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use arrow::array::{BooleanArray, UInt64Array};
use arrow::buffer::BooleanBuffer;
use futures::StreamExt;
use pergola_types::{Result, TableId};

use super::adapter::Operator;
use super::dense::DenseNodes;
use super::partition::Partition;
use crate::variable::Layout;
use crate::{Expr, Frame, Frames, Pipeline, Run, Variable, Variables, from_datafusion};

const UNKNOWN: u8 = 0;
const FAILS: u8 = 1;
const PASSES: u8 = 2;

pub struct NodeFilter {
    /// Never null.
    pub node: Variable,
    pub tables: Vec<TableId>,
    /// Reads no other variable, and is not volatile.
    pub condition: Expr,
}

struct Filtering {
    filter: NodeFilter,
    gives: Layout,
}

impl Filtering {
    fn filter(
        &self,
        frame: &Frame,
        nodes: &DenseNodes,
        verdicts: &[AtomicU8],
        run: &Run,
    ) -> Result<Frame> {
        let NodeFilter {
            node, condition, ..
        } = &self.filter;
        let ids = frame.node_ids(node)?;
        let ids: &[u64] = ids.values();
        let mut known: Vec<u8> = ids
            .iter()
            .map(|&id| verdicts[nodes.place(id)].load(Relaxed))
            .collect();
        if known.contains(&UNKNOWN) {
            let rows: Vec<usize> = (0..ids.len())
                .filter(|&row| known[row] == UNKNOWN)
                .collect();
            let mut unknown = Frame::blank(rows.len());
            unknown.set(
                node,
                Arc::new(UInt64Array::from_iter_values(
                    rows.iter().map(|&row| ids[row]),
                )),
            );
            for (row, holds) in rows
                .into_iter()
                .zip(condition.holds(&unknown, run)?.values())
            {
                known[row] = if holds { PASSES } else { FAILS };
                verdicts[nodes.place(ids[row])].store(known[row], Relaxed);
            }
        }
        let passing = BooleanArray::new(
            BooleanBuffer::collect_bool(known.len(), |row| known[row] == PASSES),
            None,
        );
        let rows: Vec<u32> = passing.values().set_indices_u32().collect();
        frame.take(&rows.into(), |variable| {
            self.gives.variables.contains(variable)
        })
    }
}

impl Operator for Filtering {
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames> {
        let nodes = DenseNodes::new(&self.filter.tables, &partition.run)?;
        let memory = partition.run.executor.reservation("NodeFilter");
        memory
            .try_grow(nodes.len() / partition.partitions)
            .map_err(from_datafusion)?;
        let verdicts = partition.shared(|| {
            (0..nodes.len())
                .map(|_| AtomicU8::new(UNKNOWN))
                .collect::<Vec<_>>()
        })?;
        let Partition { run, input, .. } = partition;
        let frames = input.map(move |frame| {
            let _held = &memory;
            self.filter(&frame?, &nodes, &verdicts, &run)
        });
        Ok(frames.boxed())
    }
}

impl Pipeline {
    pub fn filter_nodes(self, filter: NodeFilter, keep: &Variables) -> Result<Self> {
        let (gives, label) = (
            Layout::new(self.kept(keep)),
            format!("NodeFilter {}", filter.condition),
        );
        self.then_operator(
            Filtering {
                filter,
                gives: gives.clone(),
            },
            gives,
        )?
        .labelled(label)
    }
}
