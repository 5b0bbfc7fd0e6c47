//! Chooses a route through a block: from each possible start, always the move that costs least,
//! counting the rows that it leaves for the later ones.

use std::sync::Arc;

use pergola_types::{Direction, TableId};

use super::block::{Block, Node, Origin, Probe, ProbeKind, Rel, Term};
use super::condition::{Condition, Keys, Lookup};
use super::estimate::{CALL_COST, Estimate};
use super::frame::Register;
use super::route::{Homes, Move, Route};

const SCAN_COST: f64 = 0.2;
/// A table that is tiny now may not stay so while its plan is kept.
const SCAN_START_COST: f64 = 100.0;
const LOOKUP_COST: f64 = 4.0;
const LIST_COST: f64 = 2.0;
const NEIGHBOUR_COST: f64 = 0.5;
/// Rels' properties are stored in forward order.
const BACKWARD_NEIGHBOUR_COST: f64 = 0.8;
const SEARCH_COST: f64 = 3.0;
const COMPARISON_COST: f64 = 1.0;
/// For each row that goes into the table of a subquery's answers, or is looked up in it.
const ANSWER_COST: f64 = 30.0;
/// Of running a subquery for one row.
const SUBQUERY_COST: f64 = 3000.0;

/// What the rest of a route is guessed to spend on each row that a move leaves.
const LATER_COST: f64 = 20.0;

/// Real graphs close far more cycles than their density suggests.
const LEAST_CONNECTED_SHARE: f64 = 0.01;
const MATCHED_SHARE: f64 = 0.5;

/// More keys than this for each row could make a batch too large.
const MAX_KEYS_PER_ROW: usize = 16;

/// `None` if no key and no rel leads to some of the block's tables.
pub fn best_route(block: &Block) -> Option<Route> {
    let mut start = Partial::new(block, Homes::default(), 1.0);
    start.is_single_row = block.input.is_none();
    if let Some(input) = &block.input {
        (input.registers.iter()).for_each(|&register| start.homes.fill(register));
        start.estimate = input.estimate;
    }
    start.settle();
    let mut best: Option<Partial> = None;
    let mut starts = start.successors();
    if start.is_single_row {
        starts.extend(block.nodes.iter().map(|node| start.scanning(node)));
    } else if start.is_complete() {
        starts.push(start);
    }
    for first in starts {
        let budget = best
            .as_ref()
            .map_or(f64::INFINITY, |best| best.estimate.cost);
        best = first.completed(budget).or(best);
    }
    best.map(|best| Route {
        moves: best.moves,
        homes: best.homes,
        estimate: best.estimate,
    })
}

/// The start of a route.
#[derive(Clone)]
struct Partial<'b> {
    block: &'b Block,
    /// Those that are still to be applied.
    conditions: Vec<&'b Condition>,
    moves: Vec<Move>,
    homes: Homes,
    /// How each node that came through a rel was reached.
    arrivals: Vec<(Register, TableId, Direction)>,
    estimate: Estimate,
    /// Nothing has been read yet.
    is_single_row: bool,
}

impl<'b> Partial<'b> {
    fn new(block: &'b Block, homes: Homes, rows: f64) -> Self {
        Self {
            block,
            conditions: block.conditions.iter().map(|one| &**one).collect(),
            moves: Vec::new(),
            homes,
            arrivals: Vec::new(),
            estimate: Estimate { rows, cost: 0.0 },
            is_single_row: false,
        }
    }

    fn has(&self, node: &Node) -> bool {
        self.homes.has(node.register)
    }

    fn is_complete(&self) -> bool {
        let Block {
            nodes,
            rels,
            optionals,
            ..
        } = self.block;
        self.conditions.is_empty()
            && nodes.iter().all(|node| self.has(node))
            && rels.iter().all(|rel| self.homes.has(rel.register))
            && optionals.iter().all(|probe| self.homes.has(probe.register))
    }

    fn can_evaluate(&self, term: &Term) -> bool {
        (term.reads.iter()).all(|(.., origin)| self.can_read(origin, term.may_fail))
    }

    fn can_read(&self, origin: &Origin, may_fail: bool) -> bool {
        match origin {
            Origin::Value(register) | Origin::Identity(register) => self.homes.has(*register),
            Origin::NodeProperty(node, _) => self.has(node),
            // A node without rels is in no row of the table, so its key must not cause an error.
            Origin::Endpoint(node, _) if !may_fail => self.has(node),
            Origin::Endpoint(_, rel) | Origin::RelProperty(rel, _) => self.homes.has(rel.register),
        }
    }

    /// Makes a move that costs `cost` for each row, and multiplies the rows by `growth`.
    fn push(&mut self, step: Move, cost: f64, growth: f64) {
        self.moves.push(step);
        self.estimate.cost += self.estimate.rows * cost;
        self.estimate.rows = (self.estimate.rows * growth).clamp(1.0, 1e100);
    }

    fn reach(&mut self, node: &Node) {
        self.homes.fill(node.register);
        self.is_single_row = false;
    }

    /// Finds the nodes that are the same as ones it has, and tests what it can.
    fn settle(&mut self) {
        loop {
            let (before, homes) = (self.conditions.len(), &mut self.homes);
            self.conditions.retain(|condition| {
                let Some([a, b]) = condition.same.as_ref().map(registers) else {
                    return true;
                };
                match (homes.has(a), homes.has(b)) {
                    (true, false) => homes.share(b, a),
                    (false, true) => homes.share(a, b),
                    _ => return true,
                }
                false
            });
            if self.conditions.len() == before {
                break;
            }
        }
        let conditions = std::mem::take(&mut self.conditions).into_iter();
        let (ready, later): (Vec<_>, _) = conditions.partition(|one| self.can_evaluate(&one.test));
        self.conditions = later;
        ready.into_iter().for_each(|condition| self.test(condition));
    }

    fn test(&mut self, condition: &'b Condition) {
        let (test, rows) = (&condition.test, self.estimate.rows);
        if let Some(nodes) = &condition.same {
            let [a, b] = registers(nodes);
            if self.homes.of(a) != self.homes.of(b) {
                self.push(Move::Same(nodes.clone()), COMPARISON_COST, condition.share);
            }
            return;
        }
        if self.has_looked_up(condition) {
            return;
        }
        let mut cost = if test.may_fail {
            CALL_COST
        } else {
            COMPARISON_COST
        };
        if let Some(subquery) = &condition.subquery {
            cost = subquery.whole.map_or(SUBQUERY_COST, |whole| {
                ANSWER_COST + (whole.cost + whole.rows * ANSWER_COST) / rows
            });
            let probed = subquery
                .probe
                .as_ref()
                .and_then(|probe| self.probing(probe));
            if let Some(probed) = probed
                && probed.estimate.cost <= self.estimate.cost + rows * cost
            {
                *self = probed;
                return;
            }
        }
        match self.only_node(test).filter(|node| rows > 2.0 * node.count) {
            Some(node) => {
                let cost = NEIGHBOUR_COST + cost * node.count / rows;
                self.push(Move::NodeFilter(test.clone(), node), cost, condition.share);
            }
            None => self.push(Move::Filter(test.clone()), cost, condition.share),
        }
    }

    /// The optimizer copies `key = value` to every column that is joined to the key.
    fn has_looked_up(&self, condition: &Condition) -> bool {
        let is_done = |lookup: &Lookup, step: &Move| match (&lookup.keys, step) {
            (
                Keys::Values(keys),
                Move::Lookup(node, done) | Move::Seed(node, Keys::Values(done)),
            ) => {
                self.homes.of(lookup.node.register) == node.register
                    && keys
                        .iter()
                        .map(|key| &key.expr)
                        .eq(done.iter().map(|key| &key.expr))
            }
            (Keys::Array(keys), Move::Seed(node, Keys::Array(done))) => {
                self.homes.of(lookup.node.register) == node.register && keys.expr == done.expr
            }
            _ => false,
        };
        (condition.lookups.iter()).any(|lookup| self.moves.iter().any(|step| is_done(lookup, step)))
    }

    /// The node whose properties are all that `term` reads.
    fn only_node(&self, term: &Term) -> Option<Arc<Node>> {
        let mut nodes = (term.reads.iter()).map(|(.., origin)| Some(origin.node_property()?.0));
        let first = nodes.next()??;
        let home = |node: &Arc<Node>| self.homes.of(node.register);
        (nodes.all(|node| node.map(home) == Some(home(first)))).then(|| first.clone())
    }

    fn scanning(&self, node: &Arc<Node>) -> Self {
        let mut next = self.clone();
        next.reach(node);
        let position = next.moves.len();
        next.push(
            Move::Scan(node.clone(), Vec::new()),
            SCAN_START_COST + node.count * SCAN_COST,
            node.count,
        );
        next.settle();
        let bounds = self
            .conditions
            .iter()
            .flat_map(|condition| &condition.bounds);
        let bounds = bounds.filter(|bound| next.has(&bound.node)).cloned();
        next.moves[position] = Move::Scan(node.clone(), bounds.collect());
        next
    }

    fn looking_up(&self, condition: usize, lookup: &Lookup) -> Option<Self> {
        let Lookup {
            node, keys, count, ..
        } = lookup;
        let (step, cost) = match keys {
            _ if self.has(node) => return None,
            Keys::Values(terms) if !terms.iter().all(|term| self.can_evaluate(term)) => {
                return None;
            }
            Keys::Column(.., subquery) if self.is_single_row => {
                (Move::Seed(node.clone(), keys.clone()), subquery.cost)
            }
            Keys::Values(terms) if terms.len() <= MAX_KEYS_PER_ROW => {
                (Move::Lookup(node.clone(), terms.clone()), 0.0)
            }
            _ if self.is_single_row => (Move::Seed(node.clone(), keys.clone()), 0.0),
            _ => return None,
        };
        let mut next = self.clone();
        next.reach(node);
        next.push(step, cost + count * LOOKUP_COST, count.min(node.count));
        if lookup.is_exact {
            next.conditions.remove(condition);
        }
        next.settle();
        Some(next)
    }

    fn following(&self, rel: &Arc<Rel>, direction: Direction) -> Option<Self> {
        let [source, target] = rel.ends_along(direction);
        if self.homes.has(rel.register) || !self.has(source) {
            return None;
        }
        let mut next = self.clone();
        next.homes.fill(rel.register);
        let (degrees, neighbour_cost) = match direction {
            Direction::Forward => (&rel.degrees[0], NEIGHBOUR_COST),
            Direction::Backward => (&rel.degrees[1], BACKWARD_NEIGHBOUR_COST),
        };
        // Going back along the rels that led here meets each hub as often as it has rels.
        let way_back = (
            self.homes.of(source.register),
            rel.child,
            direction.reversed(),
        );
        let mut degree = rel.count / source.count;
        if self.arrivals.contains(&way_back) {
            degree = degree.max(degrees.sum_of_squares / rel.count);
        }
        if self.has(target) {
            // The lists of the earlier node repeat from row to row, and so are in the cache.
            let age = |node: &Node| {
                let home = self.homes.of(node.register);
                self.arrivals.iter().position(|arrival| arrival.0 == home)
            };
            let cost = SEARCH_COST
                + if age(source) > age(target) {
                    LIST_COST
                } else {
                    0.0
                };
            let share = (degree / target.count).clamp(LEAST_CONNECTED_SHARE, 1.0);
            next.push(Move::Connect(rel.clone(), direction), cost, share);
        } else {
            next.reach(target);
            next.arrivals.push((target.register, rel.child, direction));
            let cost = LIST_COST + degree * neighbour_cost;
            next.push(Move::Expand(rel.clone(), direction), cost, degree);
        }
        next.settle();
        Some(next)
    }

    /// Leaves the conditions to the caller.
    fn probing(&self, probe: &Arc<Probe>) -> Option<Self> {
        let mut inner = Partial::new(&probe.block, self.homes.clone(), self.estimate.rows);
        inner.arrivals.clone_from(&self.arrivals);
        inner.settle();
        let inner = inner.completed(f64::INFINITY)?;
        let (mut next, rows) = (self.clone(), self.estimate.rows);
        let growth = match probe.kind {
            ProbeKind::Optional => (inner.estimate.rows / rows).max(1.0),
            ProbeKind::Semi | ProbeKind::Anti => MATCHED_SHARE,
        };
        next.homes = inner.homes;
        next.homes.fill(probe.register);
        (probe.outputs.iter()).for_each(|output| next.homes.fill(output.register));
        next.is_single_row &= probe.kind != ProbeKind::Optional;
        let cost = COMPARISON_COST + inner.estimate.cost / rows;
        next.push(Move::Probe(probe.clone(), inner.moves), cost, growth);
        Some(next)
    }

    /// Whether the rows have everything from outside that the probe reads.
    fn can_probe(&self, probe: &Probe) -> bool {
        !self.homes.has(probe.register)
            && probe.outer.iter().all(|origin| self.can_read(origin, true))
    }

    fn successors(&self) -> Vec<Self> {
        let mut successors = Vec::new();
        for (position, condition) in self.conditions.iter().enumerate() {
            let lookups = condition.lookups.iter();
            successors.extend(lookups.filter_map(|lookup| self.looking_up(position, lookup)));
        }
        for rel in &self.block.rels {
            successors.extend(
                Direction::BOTH
                    .iter()
                    .filter_map(|&way| self.following(rel, way)),
            );
        }
        for probe in self
            .block
            .optionals
            .iter()
            .filter(|probe| self.can_probe(probe))
        {
            successors.extend(self.probing(probe).map(|mut next| {
                next.settle();
                next
            }));
        }
        successors
    }

    /// `None` at a dead end, or unless the route costs less than `budget`.
    fn completed(mut self, budget: f64) -> Option<Self> {
        while self.estimate.cost < budget {
            if self.is_complete() {
                return Some(self);
            }
            let outlook = |next: &Self| next.estimate.cost + next.estimate.rows * LATER_COST;
            let order = |a: &Self, b: &Self| outlook(a).total_cmp(&outlook(b));
            self = self.successors().into_iter().min_by(order)?;
        }
        None
    }
}

fn registers(nodes: &[Arc<Node>; 2]) -> [Register; 2] {
    nodes.each_ref().map(|node| node.register)
}
