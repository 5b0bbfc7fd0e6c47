//! Narrowing a weighted search between two known nodes.
//!
//! Dijkstra's search from both ends finds the least cost after seeing a small part of the graph. It
//! ignores the bound on the rels and the node filter, so it only says where a cheapest path *can*
//! run; the real search then stays in there.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use pergola_types::Result;

use super::node_map::NodeMap;
use super::stepper::Stepper;

/// The two halves add the same weights in different orders.
const ROUNDING: f64 = 1e-9;

/// The nodes nearest to one end.
#[derive(Default)]
struct Ball {
    index: NodeMap,
    costs: Vec<f64>,
    /// Costs as bits: those of numbers that are not negative sort as the numbers do.
    queue: BinaryHeap<Reverse<(u64, u64)>>,
}

impl Ball {
    fn around(node: u64) -> Self {
        let mut ball = Self::default();
        ball.reach(node, 0.0);
        ball
    }

    fn cost(&self, node: u64) -> f64 {
        self.index
            .get(node)
            .map_or(f64::INFINITY, |index| self.costs[index as usize])
    }

    /// Every node that costs less than this has its final cost.
    fn radius(&self) -> f64 {
        self.queue
            .peek()
            .map_or(f64::INFINITY, |Reverse((cost, _))| f64::from_bits(*cost))
    }

    fn reach(&mut self, node: u64, cost: f64) {
        match self.index.get(node) {
            Some(index) if self.costs[index as usize] <= cost => return,
            Some(index) => self.costs[index as usize] = cost,
            None => {
                self.index.insert(node, self.costs.len() as u32);
                self.costs.push(cost);
            }
        }
        self.queue.push(Reverse((cost.to_bits(), node)));
    }

    /// Goes on from the nearest open node, and lowers `least` where that meets `other`.
    fn grow(&mut self, stepper: &mut Stepper, other: &Self, least: &mut f64) -> Result<()> {
        let Some(Reverse((bits, node))) = self.queue.pop() else {
            return Ok(());
        };
        if f64::from_bits(bits) > self.cost(node) {
            return Ok(());
        }
        stepper.step(&[node], false, |edge| {
            let cost = f64::from_bits(bits) + edge.weight;
            *least = least.min(cost + other.cost(edge.target));
            self.reach(edge.target, cost);
        })
    }
}

pub(super) struct Corridor {
    to_goal: Ball,
    least_cost: f64,
}

impl Corridor {
    /// `None` if no path leads from `start` to `goal`.
    pub fn between(
        start: u64,
        goal: u64,
        forward: &mut Stepper,
        backward: &mut Stepper,
    ) -> Result<Option<Self>> {
        let (mut from_start, mut to_goal) = (Ball::around(start), Ball::around(goal));
        let mut least_cost = f64::INFINITY;
        while from_start.radius() + to_goal.radius() < least_cost {
            match from_start.queue.len() <= to_goal.queue.len() {
                true => from_start.grow(forward, &to_goal, &mut least_cost)?,
                false => to_goal.grow(backward, &from_start, &mut least_cost)?,
            }
        }
        let is_cut_off = from_start.queue.is_empty() || to_goal.queue.is_empty();
        Ok((least_cost.is_finite() || !is_cut_off).then_some(Self {
            to_goal,
            least_cost,
        }))
    }

    /// Whether a path that reaches `node` at `cost` may go on to be one of the cheapest.
    pub fn admits(&self, node: u64, cost: f64) -> bool {
        let rest = self.to_goal.cost(node).min(self.to_goal.radius());
        cost + rest <= self.least_cost * (1.0 + ROUNDING)
    }
}
