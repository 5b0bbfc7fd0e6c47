//! The order in which a pattern's nodes are found.
//!
//! A plan adds one node at a time, and matches each rel as soon as both its ends are there. The
//! search keeps the cheapest plan for each set of nodes, so it is exhaustive for small patterns; for
//! large ones it keeps only the most promising sets. Costs are in rows handled.

use std::collections::BTreeMap;

use pergola_exec::{KeyLookup, Leg, PathSearch, Variables};
use pergola_types::Direction;

use super::conditions::{key_lookup, selectivity};
use super::demand::{Demand, Duplicates};
use super::statistics::Statistics;
use crate::logical::{Pattern, PatternRel};

/// The number of plans kept, times the square of the number of nodes to order.
const SEARCH_BUDGET: usize = 20_000;
/// Finding a node's list, or a key, is a cache miss; reading on from there is not.
const SEEK_COST: f64 = 4.0;
const INTERSECT_COST_PER_NEIGHBOUR: f64 = 0.3;
const GUESSED_KEYS_IN_LIST: f64 = 10.0;
const MOST_ROWS: f64 = 1e30;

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

    fn moved(&self, before: &Order, node: usize, way: Way) -> Order {
        let mut order = before.clone();
        let size = self.statistics.nodes(&self.pattern.nodes[node].tables);
        let rels = self.rels_to(node, &before.is_found);
        let mut followed: &[usize] = &[];
        match way {
            Way::Scan => (order.rows, order.cost) = (order.rows * size, order.cost + size),
            Way::Lookup(condition) => {
                order.rows *= self.keys_in(node, condition).unwrap_or(1.0);
                order.cost += order.rows * SEEK_COST;
            }
            Way::Follow => {
                followed = self.followed(&rels);
                self.follow(&mut order, node, followed, size);
            }
        }
        for &rel in &rels[followed.len()..] {
            let fan_out = self.fan_out(before, rel, self.other_end(rel, node));
            let search = match self.pattern.rels[rel]
                .recursion
                .as_ref()
                .map(|path| &path.search)
            {
                None => 2.0 * SEEK_COST,
                Some(PathSearch::Shortest { .. }) => fan_out.sqrt(),
                Some(_) => fan_out * 0.9,
            };
            order.cost += order.rows * search;
            order.rows *= fan_out / size;
        }
        order.is_found[node] = true;
        order.moves.push(Move {
            node,
            way,
            rows: order.rows,
        });
        if order.rows > size && self.is_all_that_is_left(node, &order.is_found) {
            (order.rows, order.cost) = (size, order.cost + size);
        }
        for (condition, awaits) in self.awaits.iter().enumerate() {
            if way != Way::Lookup(condition)
                && awaits.contains(&node)
                && awaits.iter().all(|&n| order.is_found[n])
            {
                order.cost += order.rows;
                order.rows *= match self.keys_in(node, condition) {
                    Some(keys) => (keys / size).min(1.0),
                    None => selectivity(&self.pattern.conditions[condition]),
                };
            }
        }
        order.rows = order.rows.clamp(1.0, MOST_ROWS);

        order
    }

    /// Whether the rows can be tallied by `node`, because nothing else that is found is read again.
    fn is_all_that_is_left(&self, node: usize, is_found: &[bool]) -> bool {
        let is_read_again = |other: usize| {
            let is_open =
                |rel: &usize| !is_found[self.other_end(*rel, other)] || self.is_used(*rel);
            let is_awaited = |awaits: &Vec<usize>| {
                awaits.contains(&other) && awaits.iter().any(|&n| !is_found[n])
            };
            self.needed.contains(&self.pattern.nodes[other].variable)
                || self.rels_at[other].iter().any(is_open)
                || self.awaits.iter().any(is_awaited)
        };
        self.duplicates != Duplicates::Each
            && !(0..is_found.len())
                .any(|other| other != node && is_found[other] && is_read_again(other))
    }

    /// How many keys of `node` a condition names, if it is about its key.
    fn keys_in(&self, node: usize, condition: usize) -> Option<f64> {
        let (_, lookup) = self.keys[node]
            .iter()
            .find(|(known, _)| *known == condition)?;
        Some(if lookup.key.ty.item().is_some() {
            GUESSED_KEYS_IN_LIST
        } else {
            1.0
        })
    }

    fn follow(&self, order: &mut Order, node: usize, rels: &[usize], size: f64) {
        let fan_outs: Vec<_> = rels
            .iter()
            .map(|&rel| self.fan_out(order, rel, self.other_end(rel, node)))
            .collect();
        let mut matches = fan_outs
            .iter()
            .map(|fan_out| fan_out / size)
            .product::<f64>()
            * size;
        let mut per_row = SEEK_COST * rels.len() as f64;
        if rels.len() > 1 {
            per_row += INTERSECT_COST_PER_NEIGHBOUR * fan_outs.iter().sum::<f64>();
        }
        if self.is_only_counted(node, rels) && self.pattern.rels[rels[0]].recursion.is_none() {
            matches = matches.min(1.0);
        }
        // A rel's properties are stored in forward order, and have to be searched for otherwise.
        let is_backward = |&rel: &usize| {
            self.legs(rel, self.other_end(rel, node))
                .iter()
                .any(|leg| leg.direction == Direction::Backward)
        };
        let searches = rels
            .iter()
            .filter(|rel| self.is_used(**rel) && is_backward(rel))
            .count();
        order.cost += order.rows * (per_row + matches * (1.0 + SEEK_COST * searches as f64));
        order.rows *= matches;
        order.reached_by[node] = rels.first().copied();
    }

    fn legs(&self, rel: usize, from: usize) -> Vec<Leg> {
        let rel = &self.pattern.rels[rel];
        rel.legs
            .iter()
            .map(|&leg| {
                if rel.ends[0] == from {
                    leg
                } else {
                    leg.reversed()
                }
            })
            .collect()
    }

    /// How many rels, or paths, lead on from one row's `from`.
    fn fan_out(&self, order: &Order, rel: usize, from: usize) -> f64 {
        let legs = self.legs(rel, from);
        let nodes = self.statistics.nodes(&self.pattern.nodes[from].tables);
        let way_back = order.reached_by[from]
            .map(|earlier| self.legs(earlier, from))
            .unwrap_or_default();
        let degree = |leg: &Leg| match way_back.contains(leg) {
            true => self.statistics.degree_by_rel(*leg),
            false => self.statistics.rels(&[*leg]) / nodes,
        };
        let degree: f64 = legs.iter().map(degree).sum();
        let Some(path) = &self.pattern.rels[rel].recursion else {
            return degree;
        };
        let paths: f64 = (1..=path.max.min(10))
            .map(|length| degree.powi(length as i32))
            .sum();
        match path.search {
            PathSearch::Shortest { .. } => paths.min(self.statistics.rels(&legs)),
            _ => paths,
        }
        .max(1.0)
    }
}
