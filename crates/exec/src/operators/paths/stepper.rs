//! One step of a search: the rels that lead on from some nodes and pass the filter.

use std::sync::Arc;

use arrow::array::{Array, AsArray, UInt64Array};
use arrow::datatypes::Float64Type;
use pergola_storage::Adjacency;
use pergola_types::{InternalId, Result, bail};

use super::{PathSearch, Paths, StepFilter};
use crate::entity::{RelIds, rel_array};
use crate::operators::hop::{WARMED_LISTS, warm};
use crate::operators::{Hop, Leg};
use crate::{Expr, Frame, Run};

#[derive(Clone, Copy)]
pub(super) struct Edge {
    /// The position of the node that it leaves, among those that were given.
    pub source: usize,
    pub target: u64,
    /// Only if paths are listed, filtered by rel or weighted.
    pub rel: RelIds,
    pub weight: f64,
}

pub(super) struct Stepper {
    legs: Vec<(Leg, Adjacency)>,
    with_ids: bool,
    filter: StepFilter,
    weight: Option<Expr>,
    pub run: Arc<Run>,
}

impl Stepper {
    pub fn new(paths: &Paths, hop: &Hop, run: &Arc<Run>) -> Result<Self> {
        let weight = match &paths.search {
            PathSearch::Shortest { weight, .. } => weight.clone(),
            _ => None,
        };
        let with_ids = paths.listing().is_some() || paths.filter.rel_condition.is_some();
        let (legs, filter) = (hop.open(with_ids, run)?, paths.filter.clone());
        Ok(Self {
            legs,
            with_ids,
            filter,
            weight,
            run: run.clone(),
        })
    }

    /// Visits the edges that leave `nodes`. Nodes that `are_inner` have to pass the node filter.
    pub fn step(
        &mut self,
        nodes: &[u64],
        are_inner: bool,
        mut visit: impl FnMut(Edge),
    ) -> Result<()> {
        let passing = match self.filter.node_condition.as_ref().filter(|_| are_inner) {
            Some(condition) => {
                let mut frame = Frame::blank(nodes.len());
                frame.set(
                    &self.filter.node,
                    Arc::new(UInt64Array::from(nodes.to_vec())),
                );
                Some(condition.holds(&frame, &self.run)?)
            }
            None => None,
        };
        let reads_rels = self.filter.rel_condition.is_some() || self.weight.is_some();
        let mut unread = Vec::new();
        for (source, &node) in nodes.iter().enumerate() {
            if passing
                .as_ref()
                .is_some_and(|passing| !passing.value(source))
            {
                continue;
            }
            self.run.interrupt.check()?;
            if source.is_multiple_of(WARMED_LISTS) {
                warm(&mut self.legs, &nodes[source..])?;
            }
            let id = InternalId(node);
            for (leg, adjacency) in self
                .legs
                .iter_mut()
                .filter(|(leg, _)| leg.source == id.table())
            {
                let list = adjacency.list(id.row().0)?;
                let edges = list.rows.iter().enumerate().map(|(index, &row)| {
                    let target = leg.node(row);
                    let rel = if self.with_ids {
                        leg.rel(node, target, list.ids[index])
                    } else {
                        RelIds::default()
                    };
                    Edge {
                        source,
                        target,
                        rel,
                        weight: 1.0,
                    }
                });
                match reads_rels {
                    true => unread.extend(edges),
                    false => edges.for_each(&mut visit),
                }
            }
            if unread.len() >= self.run.batch_rows() {
                self.read_rels(&mut unread, &mut visit)?;
            }
        }
        self.read_rels(&mut unread, &mut visit)
    }

    fn rel_frame(&self, edges: &[Edge]) -> Result<Frame> {
        let rels: Vec<RelIds> = edges.iter().map(|edge| edge.rel).collect();
        let mut frame = Frame::blank(rels.len());
        frame.set(&self.filter.rel, rel_array(&rels, None)?);
        Ok(frame)
    }

    /// Filters and weighs `edges`, visits them and leaves none.
    fn read_rels(&self, edges: &mut Vec<Edge>, visit: &mut impl FnMut(Edge)) -> Result<()> {
        if edges.is_empty() {
            return Ok(());
        }
        if let Some(condition) = &self.filter.rel_condition {
            let passing = condition.holds(&self.rel_frame(edges)?, &self.run)?;
            let mut passing = passing.values().iter();
            edges.retain(|_| passing.next() == Some(true));
        }
        if let Some(weight) = &self.weight {
            let weights = weight.evaluate(&self.rel_frame(edges)?, &self.run)?;
            if weights.null_count() > 0 {
                bail!(
                    NullValueNotAllowed,
                    "a weighted shortest path met a rel whose weight is null"
                );
            }
            for (edge, &weight) in edges
                .iter_mut()
                .zip(weights.as_primitive::<Float64Type>().values())
            {
                if weight < 0.0 || weight.is_nan() {
                    bail!(
                        DataException,
                        "a weighted shortest path met the weight {weight}: weights must not be negative"
                    );
                }
                edge.weight = weight.abs();
            }
        }
        edges.drain(..).for_each(visit);
        Ok(())
    }
}
