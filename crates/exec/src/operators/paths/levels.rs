//! Breadth-first search, a level at a time, for every kind of path but the weighted.

use std::ops::Range;
use std::sync::Arc;

use pergola_types::Result;

use super::node_map::NodeMap;
use super::stepper::Stepper;
use super::sweep::Sweep;
use super::tree::{End, ROOT, Tree};
use super::{PathSearch, Paths};
use crate::Run;
use crate::entity::RelIds;
use crate::operators::Hop;

/// Narrower frontiers are not worth adding up the degrees of.
const WIDE_FRONTIER: usize = 256;

pub(super) struct Levels {
    min: u32,
    max: u32,
    /// From this level on, a node that has been reached is not reached again.
    visits_once_from: u32,
    /// Whether one way into a place is enough.
    wants_one_path: bool,
    /// The latest place of each node.
    places: NodeMap,
    frontier: Range<u32>,
    level: u32,
    goal: Option<u64>,
    from_goal: Option<FromGoal>,
    /// The hop, if a level may be found by a [`Sweep`]: no path is listed, counted or filtered.
    sweepable: Option<Hop>,
    /// Made for the first wide frontier.
    sweep: Option<Sweep>,
}

/// The half of a search that starts at the goal. It only finds distances.
struct FromGoal {
    stepper: Stepper,
    distances: NodeMap,
    frontier: Vec<u64>,
    level: u32,
}

impl FromGoal {
    fn restart(&mut self, goal: u64) {
        self.distances.clear();
        self.distances.insert(goal, 0);
        (self.frontier, self.level) = (vec![goal], 0);
    }

    fn advance(&mut self) -> Result<()> {
        self.level += 1;
        let nodes = std::mem::take(&mut self.frontier);
        self.stepper.step(&nodes, false, |edge| {
            if !self.distances.contains(edge.target) {
                self.distances.insert(edge.target, self.level);
                self.frontier.push(edge.target);
            }
        })
    }
}

impl Levels {
    pub fn new(paths: &Paths, run: &Arc<Run>) -> Result<Self> {
        let (visits_once_from, wants_one_path) = match paths.search {
            PathSearch::Shortest { all, .. } => (0, !all),
            PathSearch::Reachable => (paths.min, true),
            _ => (u32::MAX, false),
        };
        // The node where the two halves meet is inner to neither, so it would escape a node filter.
        let is_two_sided = matches!(paths.search, PathSearch::Shortest { weight: None, .. })
            && paths.to.bound_variable().is_some()
            && paths.filter.node_condition.is_none();
        let from_goal = (is_two_sided || paths.given_length.is_some())
            .then(|| Stepper::new(paths, &paths.hop.reversed(), run));
        let is_filtered =
            paths.filter.node_condition.is_some() || paths.filter.rel_condition.is_some();
        let may_sweep = wants_one_path && paths.listing().is_none() && !is_filtered;
        Ok(Self {
            sweepable: may_sweep.then(|| paths.hop.clone()),
            sweep: None,
            min: paths.min,
            max: paths.max,
            visits_once_from,
            wants_one_path,
            places: NodeMap::default(),
            frontier: 0..0,
            level: 0,
            goal: None,
            from_goal: from_goal.transpose()?.map(|stepper| FromGoal {
                stepper,
                distances: NodeMap::default(),
                frontier: Vec::new(),
                level: 0,
            }),
        })
    }

    /// Has the next search find the walks of this length alone.
    pub fn want_length(&mut self, length: u32) {
        (self.min, self.max) = (length, length);
    }

    /// Starts from the root of `tree`.
    pub fn start(
        &mut self,
        goal: Option<u64>,
        tree: &mut Tree,
        stepper: &mut Stepper,
        ends: &mut Vec<End>,
    ) -> Result<()> {
        self.places.clear();
        self.places.insert(tree.place(ROOT).node, ROOT);
        (self.frontier, self.level, self.goal) = (ROOT..ROOT + 1, 0, goal);
        if let Some(goal) = goal
            && let Some(mut from_goal) = self.from_goal.take()
        {
            from_goal.restart(goal);
            from_goal.stepper.run = stepper.run.clone();
            let met = match self.visits_once_from {
                0 => self.meet(&mut from_goal, tree, stepper),
                _ => self.grow_to_goal(&mut from_goal, tree, stepper),
            };
            self.from_goal = Some(from_goal);
            met?;
        }
        self.report(ends);
        Ok(())
    }

    /// Adds the next level and its ends. False if the search is over.
    pub fn advance(
        &mut self,
        tree: &mut Tree,
        stepper: &mut Stepper,
        ends: &mut Vec<End>,
    ) -> Result<bool> {
        let has_arrived = self.level >= self.visits_once_from
            && self.goal.is_some_and(|goal| self.places.contains(goal));
        if self.frontier.is_empty() || self.level >= self.max || has_arrived {
            self.frontier = 0..0;
            return Ok(false);
        }
        if !self.swept(tree, &stepper.run)? {
            self.grow(self.frontier.clone().collect(), tree, stepper, |_| true)?;
        }
        self.report(ends);
        Ok(true)
    }

    /// Makes the next level by a sweep, if that is the cheaper way. Every node before the frontier has
    /// been followed, so a reached node with a rel to a new one is on the frontier.
    fn swept(&mut self, tree: &mut Tree, run: &Arc<Run>) -> Result<bool> {
        let is_wide = self.frontier.len() >= WIDE_FRONTIER.min(run.batch_rows());
        let visits_once = self.level >= self.visits_once_from;
        let Some(hop) = self.sweepable.as_ref().filter(|_| is_wide && visits_once) else {
            return Ok(false);
        };
        let sweep = match &mut self.sweep {
            Some(sweep) => sweep,
            none => none.insert(Sweep::new(hop, run)?),
        };
        if !sweep.pays_for(self.frontier.clone().map(|place| tree.place(place).node))? {
            return Ok(false);
        }
        let first_new = tree.len();
        for (node, source) in sweep.next_level(&self.places)? {
            if let (false, Some(from)) = (self.places.contains(node), self.places.get(source)) {
                let place = tree.add_place(node);
                self.places.insert(node, place);
                tree.link(from, RelIds::default(), place);
            }
        }
        (self.frontier, self.level) = (first_new..tree.len(), self.level + 1);
        Ok(true)
    }

    fn report(&self, ends: &mut Vec<End>) {
        if self.level >= self.min {
            let (length, cost) = (self.level, self.level.into());
            ends.extend(self.frontier.clone().map(|place| End {
                place,
                length,
                cost,
            }));
        }
    }

    /// Makes the next level from the places `from`, of the nodes that are `admitted`.
    fn grow(
        &mut self,
        from: Vec<u32>,
        tree: &mut Tree,
        stepper: &mut Stepper,
        admitted: impl Fn(u64) -> bool,
    ) -> Result<()> {
        if self.level < self.visits_once_from {
            self.places.clear();
        }
        let nodes: Vec<u64> = from.iter().map(|&place| tree.place(place).node).collect();
        let first_new = tree.len();
        stepper.step(&nodes, self.level > 0, |edge| {
            if self.wants_one_path && self.places.contains(edge.target) {
                return;
            }
            let place = match self.places.get(edge.target) {
                Some(known) if known < first_new => return,
                Some(known) => known,
                None if !admitted(edge.target) => return,
                None => {
                    let place = tree.add_place(edge.target);
                    self.places.insert(edge.target, place);
                    place
                }
            };
            tree.link(from[edge.source], edge.rel, place);
        })?;
        (self.frontier, self.level) = (first_new..tree.len(), self.level + 1);
        Ok(())
    }

    /// Makes all `max` levels, without the nodes that are known to be too far from the goal. The
    /// distances from there are found as far as that is the smaller job.
    fn grow_to_goal(
        &mut self,
        from_goal: &mut FromGoal,
        tree: &mut Tree,
        stepper: &mut Stepper,
    ) -> Result<()> {
        while self.level < self.max && !self.frontier.is_empty() {
            let remaining = self.max - self.level - 1;
            let is_known = from_goal.level >= remaining || from_goal.frontier.is_empty();
            if !is_known && from_goal.frontier.len() <= self.frontier.len() {
                from_goal.advance()?;
                continue;
            }
            let is_near =
                |node| (from_goal.distances.get(node)).is_some_and(|far| far <= remaining);
            let from = self.frontier.clone().collect();
            self.grow(from, tree, stepper, |node| !is_known || is_near(node))?;
        }
        Ok(())
    }

    /// Grows whichever half is smaller until they meet, then takes the tree on to the goal through
    /// the nodes that are a step nearer to it each time. Leaves no frontier if they do not meet.
    fn meet(
        &mut self,
        from_goal: &mut FromGoal,
        tree: &mut Tree,
        stepper: &mut Stepper,
    ) -> Result<()> {
        let distance = |from_goal: &FromGoal, tree: &Tree, place| {
            from_goal.distances.get(tree.place(place).node)
        };
        while !self
            .frontier
            .clone()
            .any(|place| distance(from_goal, tree, place).is_some())
        {
            if self.frontier.is_empty()
                || from_goal.frontier.is_empty()
                || self.level + from_goal.level >= self.max
            {
                self.frontier = 0..0;
                return Ok(());
            }
            match self.frontier.len() <= from_goal.frontier.len() {
                true => self.grow(self.frontier.clone().collect(), tree, stepper, |_| true)?,
                false => from_goal.advance()?,
            }
        }
        for remaining in (0..from_goal.level).rev() {
            let is_on_the_way =
                |place: &u32| distance(from_goal, tree, *place) == Some(remaining + 1);
            let wanted = if self.wants_one_path { 1 } else { usize::MAX };
            let from = self
                .frontier
                .clone()
                .filter(is_on_the_way)
                .take(wanted)
                .collect();
            self.grow(from, tree, stepper, |node| {
                from_goal.distances.get(node) == Some(remaining)
            })?;
        }
        Ok(())
    }
}
