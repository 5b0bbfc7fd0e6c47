//! The operators that match a pattern, in the order that the search found.

mod condense;
mod join;
mod rels;
mod spread;

use pergola_exec::{Expr, Hop, NodeScan, Target, Variable, Variables};
use pergola_types::{Error, Result, TableId};

use super::Lowering;
use super::conditions::column_bounds;
use super::demand::Demand;
use super::flow::Flow;
use super::order::{Graph, Move, Order, Way};
use crate::build;
use crate::logical::{Pattern, PatternRel};

impl Lowering<'_> {
    pub(super) fn pattern(
        &mut self,
        flow: Flow,
        pattern: &Pattern,
        demand: &Demand,
    ) -> Result<Flow> {
        let statistics = self.statistics.clone();
        let mut matcher = Matcher {
            graph: Graph::new(pattern, demand, &statistics),
            lowering: self,
            demand,
            found: (0..pattern.nodes.len())
                .filter(|&node| pattern.nodes[node].is_bound)
                .collect(),
            is_matched: vec![false; pattern.rels.len()],
            is_tested: vec![false; pattern.conditions.len()],
            units_of_work: flow.rows,
        };
        matcher.all(flow)
    }

    /// `rel` as it is followed from `rel.ends[start]`.
    pub(super) fn hop(&self, rel: &PatternRel, start: usize) -> Hop {
        let catalog = self.statistics.catalog();
        let mut children = Vec::new();
        for (table, child) in rel.legs.iter().filter_map(|leg| catalog.child(leg.child)) {
            let has_siblings = table.is_group || table.children.len() > 1;
            let name = if has_siblings {
                catalog.child_name(table, child)
            } else {
                table.name.clone()
            };
            children.extend(Some(name).filter(|name| !children.contains(name)));
        }
        let hop = Hop {
            legs: rel.legs.clone(),
            children,
            is_multi: rel.is_multi,
        };
        if start == 0 { hop } else { hop.reversed() }
    }
}

struct Matcher<'m, 'a> {
    lowering: &'m mut Lowering<'a>,
    graph: Graph<'m>,
    demand: &'m Demand,
    /// In the order that they were found.
    found: Vec<usize>,
    is_matched: Vec<bool>,
    is_tested: Vec<bool>,
    /// How many pieces the work on the rows can be dealt out in, at most.
    units_of_work: f64,
}

impl Matcher<'_, '_> {
    fn all(&mut self, flow: Flow) -> Result<Flow> {
        let mut flow = self.catch_up(flow)?;
        while let Some(order) = self.graph.next_order(&self.is_found(), flow.rows) {
            flow = if order.scanned().is_some() {
                let scanned = self.make(Flow::unit(&self.lowering.site), &order)?;
                let joined = self.join(flow, scanned)?;
                self.catch_up(joined)?
            } else {
                self.make(flow, &order)?
            };
        }
        Ok(flow)
    }

    fn is_found(&self) -> Vec<bool> {
        let mut is_found = vec![false; self.graph.pattern.nodes.len()];
        self.found.iter().for_each(|&node| is_found[node] = true);
        is_found
    }

    fn node(&self, node: usize) -> Variable {
        self.graph.pattern.nodes[node].variable.clone()
    }

    /// What later steps and the rest of the pattern read.
    fn needed(&self) -> Variables {
        let pattern = self.graph.pattern;
        let mut needed = self.demand.needed.clone();
        for (condition, _) in pattern
            .conditions
            .iter()
            .zip(&self.is_tested)
            .filter(|(_, is_tested)| !**is_tested)
        {
            condition.add_variables(&mut needed);
        }
        for (rel, _) in pattern
            .rels
            .iter()
            .zip(&self.is_matched)
            .filter(|(_, is_matched)| !**is_matched)
        {
            needed.extend(rel.ends.map(|end| self.node(end)));
            needed.extend(rel.reads().cloned());
        }
        needed
    }

    fn make(&mut self, mut flow: Flow, order: &Order) -> Result<Flow> {
        for &Move {
            node,
            way,
            rows,
            cost_before,
        } in &order.moves
        {
            flow = match way {
                Way::Scan => {
                    self.units_of_work = rows;
                    self.scan(node, order.cost)?
                }
                Way::Lookup(condition) => {
                    let lookup = self.graph.lookup(node, condition).cloned();
                    let lookup = lookup.ok_or_else(|| Error::internal("a lookup without a key"))?;
                    self.is_tested[condition] = true;
                    flow.extend(lookup, &self.needed())?
                }
                Way::Follow => {
                    let flow = self.spread(flow, order.cost - cost_before)?;
                    self.follow(flow, node)?
                }
            };
            self.found.push(node);
            flow = self.condense(Flow { rows, ..flow }, node)?;
            flow = self.catch_up(flow)?;
            // The conditions just tested may have been the last to read the other variables.
            flow = self.condense(flow, node)?;
        }
        Ok(Flow {
            rows: order.rows,
            ..flow
        })
    }

    fn scan(&self, node: usize, cost: f64) -> Result<Flow> {
        let (pattern, lowering) = (self.graph.pattern, &*self.lowering);
        let node = &pattern.nodes[node];
        let named = |&table: &TableId| {
            Some((
                table,
                lowering
                    .statistics
                    .catalog()
                    .node_table(table)?
                    .name
                    .clone(),
            ))
        };
        let scan = NodeScan {
            node: node.variable.clone(),
            tables: node.tables.iter().filter_map(named).collect(),
            bounds: pattern
                .conditions
                .iter()
                .flat_map(|condition| column_bounds(node, condition))
                .collect(),
        };
        let flow = Flow::new(
            lowering.site.scan(scan, self.partitions_for(cost))?,
            lowering.statistics.nodes(&node.tables),
        );
        Ok(Flow {
            unique: Some(node.variable.clone()),
            ..flow
        })
    }

    /// The AND of the untested conditions whose variables are `wanted`, and the share of rows that
    /// pass it. They count as tested.
    fn take_conditions(&mut self, wanted: impl Fn(&Variables) -> bool) -> Option<(Expr, f64)> {
        let (mut taken, mut share) = (Vec::new(), 1.0);
        for (index, condition) in self.graph.pattern.conditions.iter().enumerate() {
            if !self.is_tested[index] && wanted(&condition.variables()) {
                self.is_tested[index] = true;
                taken.push(condition.clone());
                share *= self.graph.shares[index];
            }
        }
        Some((build::all_of(taken)?, share))
    }

    /// Tests the conditions and matches the rels that have all they need in `flow`.
    fn catch_up(&mut self, mut flow: Flow) -> Result<Flow> {
        let pattern = self.graph.pattern;
        loop {
            if let Some((condition, share)) =
                self.take_conditions(|read| read.iter().all(|variable| flow.has(variable)))
            {
                flow = self
                    .lowering
                    .filter(flow, condition, &self.needed())?
                    .scaled(share);
            }
            let is_ready = |&rel: &usize| {
                !self.is_matched[rel]
                    && pattern.rels[rel]
                        .ends
                        .iter()
                        .all(|&end| flow.has(&self.node(end)))
            };
            let Some(rel) = (0..pattern.rels.len())
                .filter(is_ready)
                .min_by_key(|&rel| pattern.rels[rel].recursion.is_some())
            else {
                return Ok(flow);
            };
            // The list of the node that was found first is the one most likely to be in the cache.
            let ends = pattern.rels[rel].ends;
            let rank = |end: usize| self.found.iter().position(|&node| node == ends[end]);
            let start = usize::from(rank(1) < rank(0));
            flow = self.traverse(flow, rel, start, Target::Bound(self.node(ends[1 - start])))?;
        }
    }
}
