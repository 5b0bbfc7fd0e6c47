//! Dijkstra's search, with a bound on the number of rels.
//!
//! Because of the bound, a dearer way to a node is still worth following if it is shorter than all
//! cheaper ones: it may reach nodes that they run out of rels for.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use pergola_types::Result;

use super::corridor::Corridor;
use super::node_map::NodeMap;
use super::stepper::Stepper;
use super::tree::{End, ROOT, Tree};
use crate::entity::RelIds;

pub(super) struct Search {
    pub all: bool,
    pub goal: Option<u64>,
    pub max_length: u32,
    pub corridor: Option<Corridor>,
}

struct Candidate {
    cost: f64,
    length: u32,
    node: u64,
    from: u32,
    rel: RelIds,
}

impl Ord for Candidate {
    fn cmp(&self, other: &Self) -> Ordering {
        self.cost
            .total_cmp(&other.cost)
            .then(self.length.cmp(&other.length))
    }
}

impl PartialOrd for Candidate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Candidate {}

/// What is known of a node that has been reached.
struct Reached {
    least_cost: f64,
    least_length: u32,
    latest: End,
}

#[derive(Default)]
struct Visits {
    index: NodeMap,
    reached: Vec<Reached>,
}

impl Visits {
    fn of(&mut self, node: u64) -> Option<&mut Reached> {
        self.index
            .get(node)
            .map(|index| &mut self.reached[index as usize])
    }

    /// Returns whether the place is among the cheapest for its node.
    fn record(&mut self, node: u64, end: End) -> bool {
        if let Some(known) = self.of(node) {
            known.least_length = known.least_length.min(end.length);
            known.latest = end;
            return end.cost == known.least_cost;
        }
        self.index.insert(node, self.reached.len() as u32);
        self.reached.push(Reached {
            least_cost: end.cost,
            least_length: end.length,
            latest: end,
        });
        true
    }
}

impl Search {
    fn is_worthwhile(&self, known: Option<&mut Reached>, cost: f64, length: u32) -> bool {
        known.is_none_or(|known| {
            let ties = cost == known.least_cost
                || (cost, length) == (known.latest.cost, known.latest.length);
            length < known.least_length || (self.all && ties && known.latest.place != ROOT)
        })
    }

    pub fn run(&self, tree: &mut Tree, stepper: &mut Stepper, ends: &mut Vec<End>) -> Result<()> {
        let mut visits = Visits::default();
        let mut queue = BinaryHeap::new();
        let mut current = End {
            place: ROOT,
            length: 0,
            cost: 0.0,
        };
        let mut cost_of_goal = f64::INFINITY;
        let memory = stepper.run.executor.reservation("Paths");
        visits.record(tree.place(ROOT).node, current);
        loop {
            if current.length < self.max_length {
                stepper.step(
                    &[tree.place(current.place).node],
                    current.place != ROOT,
                    |edge| {
                        let (cost, length) = (current.cost + edge.weight, current.length + 1);
                        let is_admitted = self
                            .corridor
                            .as_ref()
                            .is_none_or(|corridor| corridor.admits(edge.target, cost));
                        if is_admitted && self.is_worthwhile(visits.of(edge.target), cost, length) {
                            let (node, from, rel) = (edge.target, current.place, edge.rel);
                            queue.push(Reverse(Candidate {
                                cost,
                                length,
                                node,
                                from,
                                rel,
                            }));
                        }
                    },
                )?;
                memory
                    .try_resize(queue.capacity() * size_of::<Candidate>())
                    .map_err(crate::from_datafusion)?;
            }
            current = loop {
                let Some(Reverse(next)) = queue.pop().filter(|next| next.0.cost <= cost_of_goal)
                else {
                    return Ok(());
                };
                let Candidate {
                    cost,
                    length,
                    node,
                    from,
                    rel,
                } = next;
                if !self.is_worthwhile(visits.of(node), cost, length) {
                    continue;
                }
                let same = visits
                    .of(node)
                    .map(|known| known.latest)
                    .filter(|e| (e.cost, e.length) == (cost, length));
                let place = same.map_or_else(|| tree.add_place(node), |same| same.place);
                tree.link(from, rel, place);
                if same.is_none() {
                    break End {
                        place,
                        length,
                        cost,
                    };
                }
            };
            let node = tree.place(current.place).node;
            if visits.record(node, current) {
                ends.push(current);
                if self.goal == Some(node) {
                    cost_of_goal = current.cost;
                }
            }
        }
    }
}
