//! The order in which a pattern's nodes are found.
//!
//! A plan adds one node at a time, and matches each rel as soon as both its ends are there. The
//! search keeps the cheapest plan for each set of nodes, so it is exhaustive for small patterns; for
//! large ones it keeps only the most promising sets.

mod cost;

use std::collections::BTreeMap;

use pergola_exec::{KeyLookup, Variables};

use super::conditions::key_lookup;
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
    /// What later steps or the conditions read.
    used: Variables,
    needed: &'a Variables,
    duplicates: Duplicates,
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
        let (rels_at, awaits, keys) = (
            nodes.clone().map(at).collect(),
            awaits.collect(),
            keys.collect(),
        );
        Self {
            pattern,
            statistics,
            rels_at,
            awaits,
            keys,
            used,
            needed: &demand.needed,
            duplicates: demand.duplicates,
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
        self.duplicates != Duplicates::Each
            && !self.used.contains(&self.pattern.nodes[node].variable)
            && self.rels_at[node].len() == rels.len()
            && rels.iter().all(|&rel| !self.is_used(rel))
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
    pub fn within_reach(&self, is_found: &[bool], by_key: bool) -> Vec<usize> {
        let (mut is_reached, mut reached) = (is_found.to_vec(), Vec::new());
        while let Some(node) = (0..is_found.len()).find(|&node| {
            !is_reached[node]
                && (self.rels_at[node]
                    .iter()
                    .any(|&rel| is_reached[self.other_end(rel, node)])
                    || by_key && self.usable_key(node, &is_reached).is_some())
        }) {
            is_reached[node] = true;
            reached.push(node);
        }
        reached
    }

    /// A connected part of the pattern to scan for. One that a key may lead to later comes last.
    pub fn part_to_scan(&self, is_found: &[bool]) -> Option<Vec<usize>> {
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

    /// The cheapest way to add `nodes` to `rows` rows. If it `scans`, it starts with a scan.
    pub fn order(&self, nodes: &[usize], is_found: &[bool], rows: f64, scans: bool) -> Order {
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
                    let ways = match scans && order.moves.is_empty() {
                        true => [Some(Way::Scan), None],
                        false => [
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
