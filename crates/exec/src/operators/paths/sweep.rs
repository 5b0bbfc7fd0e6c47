//! Finding a level of a breadth-first search from the other side.
//!
//! A wide frontier's rels mostly lead to nodes that have been reached. It is then cheaper to ask each
//! of the other nodes for one rel from a reached node, and to stop at the first.

use std::sync::Arc;

use pergola_storage::Adjacency;
use pergola_types::{InternalId, Result};

use super::node_map::NodeMap;
use crate::Run;
use crate::operators::{Hop, Leg};

/// A sweep pays once the frontier has this share of all rels.
const SHARE_OF_RELS: u64 = 8;
const ROWS_BETWEEN_CHECKS: u32 = 4096;

pub(super) struct Sweep {
    forward: Vec<(Leg, Adjacency)>,
    backward: Vec<(Leg, Adjacency)>,
    /// The number of the frontier's rels from which it pays.
    threshold: u64,
    run: Arc<Run>,
}

impl Sweep {
    pub fn new(hop: &Hop, run: &Arc<Run>) -> Result<Self> {
        let mut work = 0;
        for leg in &hop.legs {
            work += run.snapshot.rels(leg.child)?.count() / SHARE_OF_RELS;
            work += u64::from(run.snapshot.nodes(leg.target)?.row_limit());
        }
        Ok(Self {
            forward: hop.open(false, run)?,
            backward: hop.reversed().open(false, run)?,
            threshold: work,
            run: run.clone(),
        })
    }

    pub fn pays_for(&mut self, frontier: impl Iterator<Item = u64>) -> Result<bool> {
        let mut rels = 0;
        for node in frontier.map(InternalId) {
            for (leg, adjacency) in &mut self.forward {
                if leg.source == node.table() {
                    rels += u64::from(adjacency.degree(node.row().0)?);
                }
            }
            if rels > self.threshold {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The nodes that are not `reached` and have a rel from one that is, each with such a node. With
    /// several legs, a node may come more than once.
    pub fn next_level(&mut self, reached: &NodeMap) -> Result<Vec<(u64, u64)>> {
        let mut level = Vec::new();
        for (leg, adjacency) in &mut self.backward {
            for row in 0..self.run.snapshot.nodes(leg.source)?.row_limit() {
                if row.is_multiple_of(ROWS_BETWEEN_CHECKS) {
                    self.run.interrupt.check()?;
                }
                let node = leg.reversed().node(row);
                if !reached.contains(node) {
                    let mut sources = adjacency.list(row)?.rows.iter().map(|&row| leg.node(row));
                    level.extend(
                        sources
                            .find(|&source| reached.contains(source))
                            .map(|source| (node, source)),
                    );
                }
            }
        }
        Ok(level)
    }
}
