//! The order in which a pattern's nodes are found.
//!
//! A plan adds one node at a time, and matches each rel as soon as both its ends are there. The
//! search keeps the cheapest plan for each set of nodes, so it is exhaustive for small patterns; for
//! large ones it keeps only the most promising sets.

mod cost;

use std::collections::BTreeMap;

use pergola_exec::{Expr, KeyLookup, Variables};

pub(super) use self::cost::SCATTERED_COST;
use super::conditions::{key_lookup, selectivity};
use super::demand::{Demand, Duplicates};
use super::statistics::Statistics;
use crate::logical::{Pattern, PatternRel};

/// The number of plans kept, times the square of the number of nodes to order.
const SEARCH_BUDGET: usize = 20_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Scan,
    /// By the key in this condition.
    Lookup(usize),
    /// Along the rels from nodes that are already there.
    Follow,
}

#[derive(Clone, Copy)]
pub(super) struct Move {
    pub node: usize,
    pub way: Way,
    /// The estimate once the node is found, before any condition on it.
    pub rows: f64,
    /// That of the moves before this one.
    pub cost_before: f64,
}

/// What matching a whole pattern comes to.
#[derive(Default)]
pub(super) struct Estimate {
    pub rows: f64,
    pub cost: f64,
    /// The node that is scanned for, if all others are found from it.
    pub scanned: Option<usize>,
}

/// Which nodes an order may begin with.
#[derive(Clone, Copy)]
enum Start {
    FromRows,
    AnyScan,
    Scan(usize),
}

#[derive(Clone)]
pub(super) struct Order {
    pub moves: Vec<Move>,
    pub rows: f64,
    pub cost: f64,
    is_found: Vec<bool>,
    /// The rel that each node was reached along.
    reached_by: Vec<Option<usize>>,
}

impl Order {
    /// The node that it begins by scanning for.
    pub fn scanned(&self) -> Option<usize> {
        (self.moves.first())
            .filter(|first| first.way == Way::Scan)
            .map(|first| first.node)
    }
}

/// A pattern with what the search needs to know about its parts.
pub(super) struct Graph<'a> {
    pub pattern: &'a Pattern,
    statistics: &'a Statistics<'a>,
    /// For each node, the rels at it.
    rels_at: Vec<Vec<usize>>,
    /// For each condition, the nodes that it has to wait for.
    awaits: Vec<Vec<usize>>,
    /// For each node, the conditions that give its key.
    keys: Vec<Vec<(usize, KeyLookup)>>,
    /// For each condition, the share of rows that pass it.
    pub shares: Vec<f64>,
    /// What later steps or the conditions read.
    used: Variables,
    demand: &'a Demand,
    /// Whether the rows bring along values that are read later, so that they cannot be tallied.
    pub carries_values: bool,
}

impl<'a> Graph<'a> {
    pub fn new(pattern: &'a Pattern, demand: &'a Demand, statistics: &'a Statistics) -> Self {
        let nodes = 0..pattern.nodes.len();
        let at = |node| {
            (0..pattern.rels.len())
                .filter(|&rel| pattern.rels[rel].ends.contains(&node))
                .collect()
        };
        let awaits = pattern.conditions.iter().map(|condition| {
            let read = condition.variables();
            let rels = pattern
                .rels
                .iter()
                .filter(|rel| rel.variables().iter().any(|v| read.contains(v)));
            nodes
                .clone()
                .filter(|&node| read.contains(&pattern.nodes[node].variable))
                .chain(rels.flat_map(|rel| rel.ends))
                .collect()
        });
        let keys = pattern.nodes.iter().map(|node| {
            let conditions = pattern.conditions.iter().enumerate();
            let lookups = conditions
                .filter_map(|(index, c)| Some((index, key_lookup(node, c, statistics.catalog())?)));
            // A key read from one of the node's own rels is not there before the node is.
            let own_rels = pattern.rels.iter().filter(|rel| {
                rel.ends
                    .iter()
                    .any(|&end| pattern.nodes[end].variable == node.variable)
            });
            let own: Variables = own_rels.flat_map(PatternRel::variables).cloned().collect();
            lookups
                .filter(|(_, lookup)| lookup.key.variables().is_disjoint(&own))
                .collect()
        });
        let mut used = demand.needed.clone();
        pattern
            .conditions
            .iter()
            .for_each(|condition| condition.add_variables(&mut used));
        let (rels_at, awaits, keys): (_, _, Vec<Vec<_>>) = (
            nodes.clone().map(at).collect(),
            awaits.collect(),
            keys.collect(),
        );
        // With a key or a bound node, there is no doubt where to start.
        let has_start = keys.iter().any(|keys| !keys.is_empty())
            || pattern.nodes.iter().any(|node| node.is_bound);
        let rels: f64 = pattern
            .rels
            .iter()
            .map(|rel| statistics.rels(&rel.legs))
            .sum();
        let share = |condition: &Expr| {
            let read = Vec::from_iter(condition.variables());
            let node = read
                .first()
                .filter(|_| read.len() == 1)
                .and_then(|only| pattern.position(only));
            match node.filter(|_| !has_start && statistics.are_many(rels)) {
                Some(node) => statistics.sampled_share(&pattern.nodes[node], condition),
                None => {
                    (statistics.known_share(condition)).unwrap_or_else(|| selectivity(condition))
                }
            }
        };
        Self {
            carries_values: false,
            shares: pattern.conditions.iter().map(share).collect(),
            pattern,
            statistics,
            rels_at,
            awaits,
            keys,
            used,
            demand,
        }
    }

    pub fn is_used(&self, rel: usize) -> bool {
        self.pattern.rels[rel]
            .variables()
            .iter()
            .any(|variable| self.used.contains(variable))
    }

    /// The end of `rel` that is not `node`, or `node` for a loop.
    pub fn other_end(&self, rel: usize, node: usize) -> usize {
        let [left, right] = self.pattern.rels[rel].ends;
        if left == node { right } else { left }
    }

    /// The rels that lead to `node` from the other nodes that are found: plain ones first.
    pub fn rels_to(&self, node: usize, is_found: &[bool]) -> Vec<usize> {
        let leads_here =
            |&rel: &usize| self.other_end(rel, node) != node && is_found[self.other_end(rel, node)];
        let mut rels: Vec<_> = self.rels_at[node]
            .iter()
            .copied()
            .filter(leads_here)
            .collect();
        // A rel that is only tested can narrow what another one finds, but cannot find a node itself.
        let finds = |rel: &PatternRel| !rel.is_only_tested && rel.recursion.is_none();
        if !rels.iter().any(|&rel| finds(&self.pattern.rels[rel])) {
            rels.retain(|&rel| !self.pattern.rels[rel].is_only_tested);
        }
        rels.sort_by_key(|&rel| self.pattern.rels[rel].recursion.is_some());
        rels
    }

    /// Of `rels_to`, those that are followed to find the node: all plain ones, or else one path.
    pub fn followed<'r>(&self, rels: &'r [usize]) -> &'r [usize] {
        let plain = rels
            .iter()
            .filter(|&&rel| self.pattern.rels[rel].recursion.is_none())
            .count();
        &rels[..plain.max(1).min(rels.len())]
    }

    /// Whether it is enough to know how many such nodes there are, when it is found along `rels`.
    pub fn is_only_counted(&self, node: usize, rels: &[usize]) -> bool {
        self.demand.duplicates != Duplicates::Each
            && !self.used.contains(&self.pattern.nodes[node].variable)
            && self.rels_at[node].len() == rels.len()
            && rels.iter().all(|&rel| !self.is_used(rel))
    }

    pub fn lookup(&self, node: usize, condition: usize) -> Option<&KeyLookup> {
        let found = self.keys[node]
            .iter()
            .find(|(known, _)| *known == condition);
        found.map(|(_, lookup)| lookup)
    }

    /// The condition to look `node` up by, of those whose key can be computed.
    fn usable_key(&self, node: usize, is_found: &[bool]) -> Option<&(usize, KeyLookup)> {
        let is_ready = |(condition, _): &&(usize, KeyLookup)| {
            self.awaits[*condition]
                .iter()
                .all(|&n| n == node || is_found[n])
        };
        self.keys[node]
            .iter()
            .filter(is_ready)
            .min_by_key(|(_, lookup)| lookup.key.ty.item().is_some())
    }

    /// The nodes that can be found without a scan, given those that are.
    fn within_reach(&self, is_found: &[bool], by_key: bool) -> Vec<usize> {
        let (mut is_reached, mut reached) = (is_found.to_vec(), Vec::new());
        while let Some(node) = (0..is_found.len()).find(|&node| {
            !is_reached[node]
                && (self.rels_at[node].iter().any(|&rel| {
                    !self.pattern.rels[rel].is_only_tested && is_reached[self.other_end(rel, node)]
                }) || by_key && self.usable_key(node, &is_reached).is_some())
        }) {
            is_reached[node] = true;
            reached.push(node);
        }
        reached
    }

    /// A connected part of the pattern to scan for. One that a key may lead to later comes last.
    fn part_to_scan(&self, is_found: &[bool]) -> Option<Vec<usize>> {
        let part_of = |seed: usize| {
            let mut is_reached = vec![false; is_found.len()];
            is_reached[seed] = true;
            [vec![seed], self.within_reach(&is_reached, false)].concat()
        };
        let mut parts = (0..is_found.len())
            .filter(|&node| !is_found[node])
            .map(part_of)
            .peekable();
        let first = parts.peek()?.clone();
        Some(
            parts
                .find(|part| part.iter().all(|&node| self.keys[node].is_empty()))
                .unwrap_or(first),
        )
    }

    /// How to find the next of the nodes that are not found, if there are any. An order that begins
    /// with a scan is planned as if nothing else were found, since it cannot read the other rows.
    pub fn next_order(&self, is_found: &[bool], rows: f64) -> Option<Order> {
        let reachable = self.within_reach(is_found, true);
        if !reachable.is_empty() {
            return Some(self.order(&reachable, is_found, rows, Start::FromRows));
        }
        let (part, none) = (self.part_to_scan(is_found)?, vec![false; is_found.len()]);
        let cheapest = self.order(&part, &none, 1.0, Start::AnyScan);
        let Some((node, extra)) = self.cost_of_scattering(&cheapest) else {
            return Some(cheapest);
        };
        let clustered = self.order(&part, &none, 1.0, Start::Scan(node));
        Some(if clustered.cost < cheapest.cost + extra {
            clustered
        } else {
            cheapest
        })
    }

    pub fn estimate(&self, rows: f64) -> Estimate {
        let mut is_found: Vec<_> = self
            .pattern
            .nodes
            .iter()
            .map(|node| node.is_bound)
            .collect();
        let mut estimate = Estimate {
            rows,
            ..Estimate::default()
        };
        while let Some(order) = self.next_order(&is_found, estimate.rows) {
            order
                .moves
                .iter()
                .for_each(|step| is_found[step.node] = true);
            estimate.scanned = order
                .scanned()
                .filter(|_| order.moves.len() == is_found.len());
            estimate.rows = order.rows * order.scanned().map_or(1.0, |_| estimate.rows);
            estimate.cost += order.cost;
        }
        estimate
    }

    /// The cheapest way to add `nodes` to `rows` rows.
    fn order(&self, nodes: &[usize], is_found: &[bool], rows: f64, start: Start) -> Order {
        let reached_by = vec![None; is_found.len()];
        let mut orders = vec![Order {
            moves: Vec::new(),
            rows,
            cost: 0.0,
            is_found: is_found.to_vec(),
            reached_by,
        }];
        for _ in nodes {
            let mut best: BTreeMap<Vec<bool>, Order> = BTreeMap::new();
            for order in &orders {
                for &node in nodes.iter().filter(|&&node| !order.is_found[node]) {
                    let ways = match (start, order.moves.is_empty()) {
                        (Start::AnyScan, true) => [Some(Way::Scan), None],
                        (Start::Scan(first), true) => [(node == first).then_some(Way::Scan), None],
                        _ => [
                            self.usable_key(node, &order.is_found)
                                .map(|(condition, _)| Way::Lookup(*condition)),
                            (!self.rels_to(node, &order.is_found).is_empty())
                                .then_some(Way::Follow),
                        ],
                    };
                    for next in ways
                        .into_iter()
                        .flatten()
                        .map(|way| self.moved(order, node, way))
                    {
                        if best
                            .get(&next.is_found)
                            .is_none_or(|known| next.cost < known.cost)
                        {
                            best.insert(next.is_found.clone(), next);
                        }
                    }
                }
            }
            // Reversed, so that of equal plans the one that follows the text wins.
            orders = best.into_values().rev().collect();
            orders.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            orders.truncate((SEARCH_BUDGET / nodes.len().pow(2)).max(1));
        }
        orders.swap_remove(0)
    }
}
