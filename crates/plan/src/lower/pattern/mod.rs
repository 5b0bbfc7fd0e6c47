//! The operators that match a pattern, in the order that the search found.

mod rels;

use pergola_exec::{Expr, Hop, NodeFilter, NodeScan, Tally, Target, Variable, Variables};
use pergola_types::{Error, LogicalType, Result, TableId};

use super::Lowering;
use super::conditions::{binary, column_bounds, key_lookup, selectivity};
use super::demand::{Demand, Duplicates};
use super::flow::Flow;
use super::order::{Graph, Move, Order, Way};
use crate::build;
use crate::logical::{Pattern, PatternRel};

/// A scan is split over the cores once its plan handles this many batches' worth of rows. Below
/// that, handing work to other threads costs more than it saves.
const BATCHES_WORTH_SPLITTING: usize = 12;
/// So that small tables keep their order of insertion, however small the batches are.
const ROWS_WORTH_SPLITTING: usize = 10_000;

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
}

impl Matcher<'_, '_> {
    fn all(&mut self, flow: Flow) -> Result<Flow> {
        let mut flow = self.catch_up(flow)?;
        loop {
            let is_found = self.is_found();
            let reachable = self.graph.within_reach(&is_found, true);
            flow = if !reachable.is_empty() {
                let order = self.graph.order(&reachable, &is_found, flow.rows, false);
                self.make(flow, &order)?
            } else if let Some(part) = self.graph.part_to_scan(&is_found) {
                // Planned as if nothing else were found, since it cannot read the other rows.
                let order = self
                    .graph
                    .order(&part, &vec![false; is_found.len()], 1.0, true);
                let scanned = self.make(Flow::unit(&self.lowering.site), &order)?;
                let joined = self.join(flow, scanned)?;
                self.catch_up(joined)?
            } else {
                return Ok(flow);
            };
        }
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
        }
        needed
    }

    fn make(&mut self, mut flow: Flow, order: &Order) -> Result<Flow> {
        let pattern = self.graph.pattern;
        for &Move { node, way, rows } in &order.moves {
            flow = match way {
                Way::Scan => self.scan(node, order.cost)?,
                Way::Lookup(condition) => {
                    let catalog = self.lowering.statistics.catalog();
                    let lookup = key_lookup(
                        &pattern.nodes[node],
                        &pattern.conditions[condition],
                        catalog,
                    );
                    self.is_tested[condition] = true;
                    flow.extend(
                        lookup.ok_or_else(|| Error::internal("a lookup without a key"))?,
                        &self.needed(),
                    )?
                }
                Way::Follow => self.follow(flow, node)?,
            };
            self.found.push(node);
            flow = self.condense(Flow { rows, ..flow }, node)?;
            flow = self.catch_up(flow)?;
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
        let is_large = cost
            >= (BATCHES_WORTH_SPLITTING * lowering.batch_rows).max(ROWS_WORTH_SPLITTING) as f64;
        let partitions = if is_large && !lowering.is_correlated {
            lowering.partitions
        } else {
            1
        };
        let flow = Flow::new(
            lowering.site.scan(scan, partitions)?,
            lowering.statistics.nodes(&node.tables),
        );
        Ok(Flow {
            unique: Some(node.variable.clone()),
            ..flow
        })
    }

    /// Where there are more rows than there are of the node just found, does the work that depends
    /// on that node alone once for each node, and not once for each row.
    fn condense(&mut self, mut flow: Flow, node: usize) -> Result<Flow> {
        let pattern = self.graph.pattern;
        let (tables, node) = (pattern.nodes[node].tables.clone(), self.node(node));
        let size = self.lowering.statistics.nodes(&tables);
        let repeats = flow.rows > size && flow.unique.as_ref() != Some(&node);
        if !repeats || !flow.has(&node) || self.lowering.is_correlated {
            return Ok(flow);
        }
        let only_node = Variables::from([node.clone()]);
        if self.demand.duplicates != Duplicates::Each
            && &flow.variables() & &self.needed() == only_node
        {
            let count = (self.demand.duplicates == Duplicates::Counted).then(|| self.counter());
            let weights = std::mem::replace(&mut flow.weights, count.iter().cloned().collect());
            let tally = Tally {
                node: node.clone(),
                tables,
                weights,
                count,
            };
            return Ok(Flow {
                rows: size,
                unique: Some(node),
                ..flow.map(|pipeline| pipeline.tally(tally))?
            });
        }
        let Some(condition) = self.take_conditions(|read| *read == only_node) else {
            return Ok(flow);
        };
        let (keep, share) = (flow.keeping(&self.needed()), selectivity(&condition));
        flow.scaled(share).map(|pipeline| {
            pipeline.filter_nodes(
                NodeFilter {
                    node,
                    tables,
                    condition,
                },
                &keep,
            )
        })
    }

    /// The AND of the untested conditions whose variables are `wanted`. They count as tested.
    fn take_conditions(&mut self, wanted: impl Fn(&Variables) -> bool) -> Option<Expr> {
        let conditions = self
            .graph
            .pattern
            .conditions
            .iter()
            .zip(&mut self.is_tested);
        let taken = conditions
            .filter(|(condition, is_tested)| !**is_tested && wanted(&condition.variables()));
        let taken = taken.map(|(condition, is_tested)| {
            *is_tested = true;
            condition.clone()
        });
        build::all_of(taken.collect())
    }

    /// Tests the conditions and matches the rels that have all they need in `flow`.
    fn catch_up(&mut self, mut flow: Flow) -> Result<Flow> {
        let pattern = self.graph.pattern;
        loop {
            if let Some(condition) =
                self.take_conditions(|read| read.iter().all(|variable| flow.has(variable)))
            {
                let share = selectivity(&condition);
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

    /// Hashes on the equalities between the two sides. They are tested again afterwards, since
    /// hashing finds NaN equal to itself.
    fn join(&mut self, own: Flow, other: Flow) -> Result<Flow> {
        let (mut keys, mut own_keys, mut other_keys) = (Vec::new(), Vec::new(), Vec::new());
        let untested = self
            .graph
            .pattern
            .conditions
            .iter()
            .zip(&self.is_tested)
            .filter(|(_, is_tested)| !**is_tested);
        for (name, left, right) in untested.filter_map(|(condition, _)| binary(condition)) {
            let is_from = |expr: &Expr, flow: &Flow| {
                expr.variables().iter().all(|variable| flow.has(variable))
            };
            let sides = [(left, right), (right, left)]
                .into_iter()
                .find(|(a, b)| is_from(a, &own) && is_from(b, &other));
            let is_hashable = name == "="
                && left.ty == right.ty
                && !left.ty.is_nested()
                && left.ty != LogicalType::Any;
            if let Some((a, b)) = sides.filter(|_| is_hashable && !own.is_unit) {
                keys.push((
                    self.lowering.comparable(a.clone(), &mut own_keys),
                    self.lowering.comparable(b.clone(), &mut other_keys),
                ));
            }
        }
        let needed = self.needed();
        let own = self.lowering.compute(own, own_keys, &needed)?;
        own.join(self.lowering.compute(other, other_keys, &needed)?, &keys)
    }
}
