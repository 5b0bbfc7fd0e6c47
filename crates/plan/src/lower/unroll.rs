//! A short walk as one chain of rels for each of its lengths.
//!
//! `Paths` searches from one node at a time. From many nodes, a chain is far cheaper, since the rows
//! that meet at a node can be added up there.

use pergola_exec::{Expr, PathSearch, Variable};
use pergola_types::{LogicalType, Result};

use super::Lowering;
use super::demand::{Demand, Duplicates};
use super::flow::Flow;
use super::order::Graph;
use crate::build;
use crate::logical::{Pattern, PatternNode, PatternRel, Recursion};

const LONGEST: u32 = 6;
/// With the longest chain in it, ordering a larger pattern would take longer than is worth trying.
const MOST_NODES: usize = 5;
/// A search looks each rel's end up among the nodes that it has met, which a chain does not.
const COUNTING_COST: f64 = 3.0;
/// A search that only has to reach each node skips most of the rels that its estimate counts.
const REACHING_COST: f64 = 0.25;

impl Lowering<'_> {
    /// Matches `pattern` with a walk in it unrolled, if there is one and that is cheaper.
    pub(super) fn unrolled(
        &mut self,
        flow: &Flow,
        pattern: &Pattern,
        demand: &Demand,
    ) -> Result<Option<Flow>> {
        let walks = pattern.rels.iter().enumerate();
        let mut walks = walks.filter_map(|(index, rel)| Some((index, rel.recursion.as_deref()?)));
        // Each chain reads the rows before it again, so with several there must be none.
        let may_unroll = |walk: &Recursion| {
            is_plain(walk, pattern, demand) && (flow.is_unit || walk.min == walk.max)
        };
        let found = walks.find(|(_, walk)| may_unroll(walk));
        let Some((index, walk)) = found.filter(|_| pattern.nodes.len() <= MOST_NODES) else {
            return Ok(None);
        };
        let statistics = self.statistics.clone();
        let cost = |pattern: &Pattern| {
            Graph::new(pattern, demand, &statistics)
                .estimate(flow.rows)
                .cost
        };
        let searched = cost(pattern);
        let weighed = searched
            * match demand.duplicates {
                Duplicates::Ignored => REACHING_COST,
                _ => COUNTING_COST,
            };
        if !self.statistics.are_many(searched) {
            return Ok(None);
        }
        let chains: Vec<_> = (walk.min..=walk.max)
            .map(|length| self.chain(pattern, index, length))
            .collect();
        if chains.iter().map(cost).sum::<f64>() > weighed {
            return Ok(None);
        }
        let weight = (demand.duplicates == Duplicates::Counted).then(|| self.counter());
        let mut branches = Vec::new();
        for (chain, length) in chains.iter().zip(walk.min..) {
            let branch = self.pattern(flow.clone(), chain, demand)?;
            let kept = &branch.variables() & &demand.needed;
            let mut columns: Vec<(Variable, Expr)> = kept
                .into_iter()
                .map(|v| (v.clone(), Expr::from(&v)))
                .collect();
            if demand.needed.contains(&walk.length) {
                columns.push((walk.length.clone(), build::integer(length.into())?));
            }
            if let Some(weight) = &weight {
                let product = build::product(&branch.weights)?;
                columns.push((
                    weight.clone(),
                    product.map_or_else(|| build::integer(1), Ok)?,
                ));
            }
            branches.push(branch.map(|pipeline| pipeline.project(columns))?);
        }
        Ok(Some(Flow {
            weights: weight.into_iter().collect(),
            ..Flow::union(branches)?
        }))
    }

    /// `pattern`, with `length` rels in place of the walk at `index`.
    fn chain(&mut self, pattern: &Pattern, index: usize, length: u32) -> Pattern {
        let mut chain = pattern.clone();
        let walk = chain.rels.remove(index);
        let mut tables: Vec<_> = walk.legs.iter().map(|leg| leg.target).collect();
        tables.sort();
        tables.dedup();
        let mut stops = vec![walk.ends[0]];
        for _ in 1..length {
            stops.push(chain.nodes.len());
            chain.nodes.push(PatternNode {
                variable: self.namer.variable("", LogicalType::InternalId),
                tables: tables.clone(),
                is_bound: false,
            });
        }
        stops.push(walk.ends[1]);
        for ends in stops.windows(2) {
            chain.rels.push(PatternRel {
                variable: self.namer.variable("", pergola_exec::rel_reference_type()),
                ends: [ends[0], ends[1]],
                recursion: None,
                ..walk.clone()
            });
        }
        chain.prune();
        chain
    }
}

/// Whether nothing is asked of the walk but its ends and its length.
fn is_plain(walk: &Recursion, pattern: &Pattern, demand: &Demand) -> bool {
    let is_tested =
        |variable| (pattern.conditions.iter()).any(|c| c.variables().contains(variable));
    let is_read = |variable| demand.needed.contains(variable) || is_tested(variable);
    walk.search == PathSearch::Walks
        && (1..=walk.max).contains(&walk.min)
        && walk.max <= LONGEST
        && walk.filter.rel_condition.is_none()
        && walk.filter.node_condition.is_none()
        && ![&walk.nodes, &walk.rels, &walk.cost]
            .into_iter()
            .any(is_read)
        && !is_tested(&walk.length)
}
