//! Estimates of the rows that a move gives and of what it costs, in rows handled.

use pergola_exec::{Leg, PathSearch};
use pergola_types::Direction;

use super::{Graph, Move, Order, Way};

use crate::lower::demand::Duplicates;

/// Finding a node's list, or a key, is a cache miss; reading on from there is not.
const SEEK_COST: f64 = 4.0;
const INTERSECT_COST_PER_NEIGHBOUR: f64 = 0.3;
const GUESSED_KEYS_IN_LIST: f64 = 10.0;
/// What grouping by a node costs more for each row, if the node's rows do not come together.
pub(in crate::lower) const SCATTERED_COST: f64 = 3.0;
const SCATTERED_VALUE_COST: f64 = 30.0;
const MOST_ROWS: f64 = 1e30;

impl Graph<'_> {
    /// `before`, with `node` found as well.
    pub(super) fn moved(&self, before: &Order, node: usize, way: Way) -> Order {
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
            cost_before: before.cost,
        });
        let due = self
            .awaits
            .iter()
            .enumerate()
            .filter(|&(condition, awaits)| {
                way != Way::Lookup(condition)
                    && awaits.contains(&node)
                    && awaits.iter().all(|&n| order.is_found[n])
            });
        let (own, joint): (Vec<_>, Vec<_>) =
            due.partition(|(_, awaits)| awaits.iter().all(|&n| n == node));
        let test = |order: &mut Order, (condition, _): (usize, _)| {
            order.cost += order.rows;
            order.rows *= match self.keys_in(node, condition) {
                Some(keys) => (keys / size).min(1.0),
                None => self.shares[condition],
            };
        };
        joint
            .into_iter()
            .for_each(|condition| test(&mut order, condition));
        if order.rows > size && self.is_all_that_is_left(node, &order.is_found) {
            (order.rows, order.cost) = (size, order.cost + size);
        }
        own.into_iter()
            .for_each(|condition| test(&mut order, condition));
        order.rows = order.rows.clamp(1.0, MOST_ROWS);
        order
    }

    /// The node that the rows of `order` are then grouped by, if they are scattered, and what that adds.
    pub(super) fn cost_of_scattering(&self, order: &Order) -> Option<(usize, f64)> {
        let grouping = self.demand.grouping.as_ref()?;
        let node = self.pattern.position(&grouping.key)?;
        let repeats = order.rows > self.statistics.nodes(&self.pattern.nodes[node].tables);
        let row_cost = if grouping.keeps_values {
            SCATTERED_VALUE_COST
        } else {
            SCATTERED_COST
        };
        (order.is_found[node] && order.scanned() != Some(node) && repeats)
            .then_some((node, order.rows * row_cost))
    }

    /// Whether the rows can be tallied by `node`, because nothing else that is found is read again.
    fn is_all_that_is_left(&self, node: usize, is_found: &[bool]) -> bool {
        let needed = &self.demand.needed;
        let is_read_again = |other: usize| {
            let is_open = |rel: &usize| {
                !is_found[self.other_end(*rel, other)]
                    || self.pattern.rels[*rel]
                        .variables()
                        .iter()
                        .any(|v| needed.contains(v))
            };
            let is_awaited = |awaits: &Vec<usize>| {
                awaits.contains(&other) && awaits.iter().any(|&n| !is_found[n])
            };
            needed.contains(&self.pattern.nodes[other].variable)
                || self.rels_at[other].iter().any(is_open)
                || self.awaits.iter().any(is_awaited)
        };
        self.demand.duplicates != Duplicates::Each
            && !self.carries_values
            && !(0..is_found.len())
                .any(|other| other != node && is_found[other] && is_read_again(other))
    }

    /// How many keys of `node` a condition names, if it is about its key.
    fn keys_in(&self, node: usize, condition: usize) -> Option<f64> {
        let lookup = self.lookup(node, condition)?;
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
        let is_only_reached = self.demand.duplicates == Duplicates::Ignored && !self.is_used(rel);
        match path.search {
            PathSearch::Shortest { .. } => paths.min(self.statistics.rels(&legs)),
            PathSearch::Walks if is_only_reached => paths.min(self.statistics.rels(&legs)),
            _ => paths,
        }
        .max(1.0)
    }
}
