//! `Paths`: variable-length and shortest paths.
//!
//! A search from one node builds a [`Tree`] of where it has been, level by level. The tree knows
//! how many paths reach each of its places, so paths are only listed when they are used, or when
//! TRAIL or ACYCLIC has to look at each.

mod corridor;
mod levels;
mod node_map;
mod stepper;
mod sweep;
mod tree;
mod weighted;

use std::sync::Arc;

use arrow::array::{Array, AsArray, Float64Array, Int64Array, UInt64Array};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Int64Type;
use datafusion::execution::memory_pool::MemoryReservation;
use pergola_types::{InternalId, Result, TableId, list_array};

use self::corridor::Corridor;
use self::levels::Levels;
use self::stepper::Stepper;
use self::tree::{End, Repeats, Tree, Walker};
use super::extend::{Extend, Extension, Extensions, count_array, extensions};
use super::hop::{Hop, Target};
use crate::entity::{RelIds, rel_array};
use crate::{Expr, Frame, Run, Variable, Variables, from_datafusion};

pub struct Paths {
    pub from: Variable,
    pub hop: Hop,
    pub to: Target,
    /// The tables that a path may end in.
    pub end_tables: Vec<TableId>,
    pub min: u32,
    pub max: u32,
    /// An INT64 with the length of each row's paths, in place of `min` and `max`. Needs a bound `to`.
    pub given_length: Option<Variable>,
    pub search: PathSearch,
    pub filter: StepFilter,
    /// Whether `from` is the pattern's right end, so that paths are found back to front.
    pub is_reversed: bool,
    pub outputs: PathOutputs,
}

#[derive(Debug, Clone, PartialEq)]
pub enum PathSearch {
    Walks,
    /// Walks that use no rel twice.
    Trails,
    /// Walks that have no node twice between their ends.
    Acyclic,
    /// Each node that some walk ends at, once, with no length and no path.
    Reachable,
    /// `weight` is a DOUBLE over the filter's `rel`. No path leads from a node to itself.
    Shortest {
        all: bool,
        weight: Option<Expr>,
    },
}

/// Conditions on each rel of a path, and on each node between its ends.
#[derive(Debug, Clone)]
pub struct StepFilter {
    pub rel: Variable,
    pub rel_condition: Option<Expr>,
    pub node: Variable,
    pub node_condition: Option<Expr>,
    /// The variables of the input row that the conditions read, as captured values.
    pub given: Variables,
}

#[derive(Debug, Clone, Default)]
pub struct PathOutputs {
    pub length: Option<Variable>,
    pub cost: Option<Variable>,
    /// The nodes between the ends, from the pattern's left to its right.
    pub nodes: Option<Variable>,
    pub rels: Option<Variable>,
    /// How many paths the row stands for.
    pub count: Option<Variable>,
}

impl Paths {
    fn wants_paths(&self) -> bool {
        self.outputs.nodes.is_some() || self.outputs.rels.is_some()
    }

    /// What a path may not repeat, if the paths have to be listed.
    fn listing(&self) -> Option<Repeats> {
        match self.search {
            PathSearch::Trails => Some(Repeats::NoRel),
            // Where rels weigh nothing, a cycle costs no more than leaving it out.
            PathSearch::Acyclic
            | PathSearch::Shortest {
                weight: Some(_), ..
            } => Some(Repeats::NoInnerNode),
            _ => self.wants_paths().then_some(Repeats::Anything),
        }
    }
}

impl Extend for Paths {
    fn label(&self) -> String {
        let search = match &self.search {
            PathSearch::Walks => "walks",
            PathSearch::Trails => "trails",
            PathSearch::Acyclic => "acyclic",
            PathSearch::Reachable => "reachable",
            PathSearch::Shortest {
                all: false,
                weight: None,
            } => "shortest",
            PathSearch::Shortest {
                all: true,
                weight: None,
            } => "all shortest",
            PathSearch::Shortest { all: false, .. } => "weighted shortest",
            PathSearch::Shortest { all: true, .. } => "all weighted shortest",
        };
        let bounds = match &self.given_length {
            Some(length) => format!(" *{length}"),
            None => format!(" *{}..{}", self.min, self.max),
        };
        let listed = if self.wants_paths() { " listed" } else { "" };
        format!(
            "Paths {search}{listed} {}",
            self.hop.pattern(&self.from, None, &bounds, &self.to)
        )
    }

    fn adds(&self) -> Vec<Variable> {
        let PathOutputs {
            length,
            cost,
            nodes,
            rels,
            count,
        } = &self.outputs;
        let outputs = [length, cost, nodes, rels, count].into_iter().flatten();
        outputs.chain(self.to.new_variable()).cloned().collect()
    }

    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions> {
        let mut searches = Searches {
            input: input.clone(),
            from: input.node_ids(&self.from)?,
            to: self
                .to
                .bound_variable()
                .map(|to| input.node_ids(to))
                .transpose()?,
            stepper: Stepper::new(&self, &self.hop, run)?,
            levels: Levels::new(&self, run)?,
            backward: matches!(
                (&self.search, &self.to),
                (
                    PathSearch::Shortest {
                        weight: Some(_),
                        ..
                    },
                    Target::Bound(_)
                )
            )
            .then(|| Stepper::new(&self, &self.hop.reversed(), run))
            .transpose()?,
            tree: Tree::new(self.listing().is_some()),
            walker: self.listing().map(Walker::new),
            ends: Vec::new(),
            started: 0,
            memory: run.executor.reservation("Paths"),
            run: run.clone(),
            paths: self,
        };
        Ok(extensions(move || searches.next_batch()))
    }
}

/// The searches for one batch of input rows, one after the other.
struct Searches {
    paths: Arc<Paths>,
    run: Arc<Run>,
    input: Frame,
    from: UInt64Array,
    to: Option<UInt64Array>,
    /// How many rows have had their search started.
    started: usize,
    stepper: Stepper,
    /// For a weighted search with a goal.
    backward: Option<Stepper>,
    levels: Levels,
    tree: Tree,
    /// The places in the tree whose paths have yet to be given, last first.
    ends: Vec<End>,
    walker: Option<Walker>,
    memory: MemoryReservation,
}

impl Searches {
    fn next_batch(&mut self) -> Result<Option<Extension>> {
        let mut found = Found::default();
        while found.parents.len() < self.run.batch_rows() {
            let Some(&end) = self.ends.last() else {
                match self.find_ends()? {
                    true => continue,
                    false => break,
                }
            };
            let parent = self.started as u32 - 1;
            let place = self.tree.place(end.place);
            let Some(walker) = &mut self.walker else {
                found.push(parent, place.node, end, place.paths);
                self.ends.pop();
                continue;
            };
            if walker.next_path(&self.tree, end.place, &self.run)? {
                found.push(parent, place.node, end, 1);
                if self.paths.wants_paths() {
                    walker.write(
                        &self.tree,
                        self.paths.is_reversed,
                        &mut found.nodes,
                        &mut found.rels,
                    );
                }
            } else {
                self.ends.pop();
            }
        }
        (!found.parents.is_empty())
            .then(|| found.into_extension(&self.paths))
            .transpose()
    }

    /// Takes the current search one level on, or starts the next. False when there is none left.
    fn find_ends(&mut self) -> Result<bool> {
        self.run.interrupt.check()?;
        if !self
            .levels
            .advance(&mut self.tree, &mut self.stepper, &mut self.ends)?
        {
            if self.started == self.from.len() {
                return Ok(false);
            }
            self.started += 1;
            self.start(self.started - 1)?;
        }
        self.memory
            .try_resize(self.tree.bytes())
            .map_err(from_datafusion)?;
        let goal = self.goal(self.started - 1);
        self.ends.retain(|end| {
            let node = self.tree.place(end.place).node;
            goal.is_none_or(|goal| goal == node)
                && self.paths.end_tables.contains(&InternalId(node).table())
        });
        self.ends.reverse();
        Ok(true)
    }

    fn goal(&self, row: usize) -> Option<u64> {
        self.to.as_ref().map(|to| to.value(row))
    }

    fn start_weighted(&mut self, all: bool, start: u64, goal: Option<u64>) -> Result<()> {
        let mut search = weighted::Search {
            all,
            goal,
            max_length: self.paths.max,
            corridor: None,
        };
        if let (Some(goal), Some(backward)) = (goal, &mut self.backward) {
            search.corridor = Corridor::between(start, goal, &mut self.stepper, backward)?;
            if search.corridor.is_none() || start == goal {
                return Ok(());
            }
            search.run(&mut self.tree, &mut self.stepper, &mut self.ends)?;
            if self
                .ends
                .iter()
                .any(|end| self.tree.place(end.place).node == goal)
            {
                return Ok(());
            }
            // The cheapest paths are all too long, or fail the node filter.
            search.corridor = None;
            self.ends.clear();
            self.tree.restart(start);
        }
        search.run(&mut self.tree, &mut self.stepper, &mut self.ends)
    }

    /// Lets the filter read the row's values.
    fn capture_given(&mut self, row: usize) -> Result<()> {
        let given = &self.paths.filter.given;
        if !given.is_empty() {
            let values = (self.input).take(&vec![row as u32].into(), |v| given.contains(v))?;
            let mut run = Run::clone(&self.run);
            run.environment.captured.widen(values);
            self.stepper.run = Arc::new(run);
        }
        Ok(())
    }

    fn start(&mut self, row: usize) -> Result<()> {
        if self.from.is_null(row) || self.to.as_ref().is_some_and(|to| to.is_null(row)) {
            return Ok(());
        }
        let goal = self.goal(row);
        self.tree.restart(self.from.value(row));
        self.capture_given(row)?;
        if let Some(lengths) = &self.paths.given_length {
            let lengths = self.input.column(lengths)?.as_primitive::<Int64Type>();
            self.levels.want_length(lengths.value(row) as u32);
        }
        match self.paths.search {
            PathSearch::Shortest {
                all,
                weight: Some(_),
            } => self.start_weighted(all, self.from.value(row), goal),
            _ => self
                .levels
                .start(goal, &mut self.tree, &mut self.stepper, &mut self.ends),
        }
    }
}

#[derive(Default)]
struct Found {
    parents: Vec<u32>,
    targets: Vec<u64>,
    lengths: Vec<i64>,
    costs: Vec<f64>,
    counts: Vec<i64>,
    nodes: Vec<u64>,
    rels: Vec<RelIds>,
}

impl Found {
    fn push(&mut self, parent: u32, target: u64, end: End, count: i64) {
        self.parents.push(parent);
        self.targets.push(target);
        self.lengths.push(end.length.into());
        self.costs.push(end.cost);
        self.counts.push(count);
    }

    fn into_extension(self, paths: &Paths) -> Result<Extension> {
        let outputs = &paths.outputs;
        let offsets = |fewer: usize| {
            OffsetBuffer::from_lengths(
                self.lengths
                    .iter()
                    .map(|&n| (n as usize).saturating_sub(fewer)),
            )
        };
        Extension::of(self.parents)
            .with(outputs.nodes.as_ref(), || {
                list_array(offsets(1), Arc::new(UInt64Array::from(self.nodes)), None)
            })?
            .with(outputs.rels.as_ref(), || {
                list_array(offsets(0), rel_array(&self.rels, None)?, None)
            })?
            .with(paths.to.new_variable(), || {
                Ok(Arc::new(UInt64Array::from(self.targets)))
            })?
            .with(outputs.length.as_ref(), || {
                Ok(Arc::new(Int64Array::from(self.lengths)))
            })?
            .with(outputs.cost.as_ref(), || {
                Ok(Arc::new(Float64Array::from(self.costs)))
            })?
            .with(outputs.count.as_ref(), || count_array(self.counts))
    }
}
