//! A bound query: a list of steps, each of which takes the rows of the one before.
//!
//! A variable stays available until a step groups the rows. Which columns are really carried, and
//! in what order a pattern is matched, is decided when the steps are lowered.

use std::sync::Arc;

use pergola_catalog::Need;
use pergola_exec::{
    Assignment, ByLength, Create, Delete, Expr, Leg, Merge, PathSearch, RowSource, SortKey,
    StepFilter, Variable,
};
use pergola_types::{Field, LogicalType, TableId};

use crate::build::Namer;

/// What a statement does, for its command tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Command {
    Select,
    Insert,
    Update,
    Delete,
    Merge,
}

pub(crate) struct BoundQuery {
    pub steps: Vec<Step>,
    pub columns: Vec<Field>,
    /// One for each of `columns`.
    pub outputs: Vec<Variable>,
    pub parameter_types: Vec<LogicalType>,
    /// Why it cannot run, if it was bound only to be described before its JSON arrives.
    pub refusal: Option<pergola_types::Error>,
    /// The INT64 expressions of every SKIP and LIMIT.
    pub row_counts: Vec<Expr>,
    /// That of the last writing clause.
    pub command: Command,
    pub advances_sequences: bool,
    pub reads_sources: bool,
    pub needs: Arc<[Need]>,
    pub namer: Namer,
}

pub(crate) enum Step {
    Match(Pattern),
    Filter(Expr),
    Compute(Vec<(Variable, Expr)>),
    Unwind {
        list: Expr,
        item: Variable,
    },
    Source {
        name: String,
        rows: Arc<dyn RowSource>,
        columns: Vec<Variable>,
    },
    Subquery(Subquery),
    /// Without aggregates, DISTINCT.
    Group {
        keys: Vec<Variable>,
        aggregates: Vec<Aggregation>,
    },
    Sort(Vec<SortKey>),
    /// Positions in [`BoundQuery::row_counts`].
    Limit {
        skip: Option<usize>,
        limit: Option<usize>,
    },
    /// Only ever the first step. Each branch computes the same `columns`.
    Union {
        branches: Vec<Vec<Step>>,
        columns: Vec<Variable>,
    },
    /// Takes these out of the one row that there is, for later expressions to read as they read
    /// parameters. Never within a subquery or a union.
    Capture(Vec<Variable>),
    Create(Create),
    Set(Vec<Assignment>),
    Delete(Delete),
    Merge(Box<Merge>),
}

/// Steps that start from the rows so far, and what becomes of their results.
pub(crate) struct Subquery {
    pub kind: SubqueryKind,
    pub steps: Vec<Step>,
}

pub(crate) enum SubqueryKind {
    Inner,
    Optional,
    Semi,
    Anti,
    Count(Variable),
    /// As `Count`, but all that matters is whether the count is zero.
    Any(Variable),
    Collect {
        item: Variable,
        list: Variable,
    },
    /// The steps match the paths of one length, and test them.
    Shortest(ByLength),
}

pub(crate) struct Aggregation {
    pub name: String,
    pub distinct: bool,
    /// `None` in `count(*)`.
    pub argument: Option<Variable>,
    /// How many times each row counts, if not once.
    pub times: Option<Variable>,
    pub output: Variable,
}

impl Aggregation {
    pub fn ignores_duplicates(&self) -> bool {
        self.distinct || matches!(self.name.as_str(), "min" | "max")
    }

    /// Whether it holds on to each value that it is given.
    pub fn keeps_values(&self) -> bool {
        self.distinct || self.name == "collect"
    }

    pub fn reads(&self) -> impl Iterator<Item = &Variable> {
        self.argument.iter().chain(&self.times)
    }

    /// Whether it can be computed from rows that each stand for several.
    pub fn takes_weights(&self) -> bool {
        let can_be_multiplied =
            |value: &Variable| matches!(value.ty(), LogicalType::Int64 | LogicalType::Double);
        match self.name.as_str() {
            _ if self.ignores_duplicates() => true,
            "sum" | "avg" => self.argument.as_ref().is_some_and(can_be_multiplied),
            name => name == "count",
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Pattern {
    pub nodes: Vec<PatternNode>,
    pub rels: Vec<PatternRel>,
    /// None is volatile, so each may be tested as soon as its variables are there.
    pub conditions: Vec<Expr>,
}

#[derive(Clone)]
pub(crate) struct PatternNode {
    pub variable: Variable,
    pub tables: Vec<TableId>,
    /// Whether the rows have it before the pattern.
    pub is_bound: bool,
}

#[derive(Clone)]
pub(crate) struct PatternRel {
    pub variable: Variable,
    /// Positions in [`Pattern::nodes`], as written from left to right.
    pub ends: [usize; 2],
    /// From left to right.
    pub legs: Vec<Leg>,
    /// Whether it names a group or several tables.
    pub is_multi: bool,
    /// Whether there only has to be such a rel, as in EXISTS, however many there are.
    pub is_only_tested: bool,
    pub recursion: Option<Box<Recursion>>,
}

#[derive(Clone)]
pub(crate) struct Recursion {
    pub min: u32,
    pub max: u32,
    pub search: PathSearch,
    pub filter: StepFilter,
    pub nodes: Variable,
    pub rels: Variable,
    pub length: Variable,
    /// Whether the rows have `length` already, so that only paths of that length match.
    pub is_length_given: bool,
    pub cost: Variable,
}

impl PatternRel {
    /// The variables that matching it can give a value.
    pub fn variables(&self) -> Vec<&Variable> {
        match &self.recursion {
            Some(path) => vec![&path.nodes, &path.rels, &path.length, &path.cost],
            None => vec![&self.variable],
        }
    }

    /// What matching it reads of the rows, besides its ends.
    pub fn reads(&self) -> impl Iterator<Item = &Variable> {
        self.recursion.iter().flat_map(|path| {
            let length = path.is_length_given.then_some(&path.length);
            path.filter.given.iter().chain(length)
        })
    }
}

impl Pattern {
    pub fn position(&self, variable: &Variable) -> Option<usize> {
        self.nodes
            .iter()
            .position(|node| node.variable == *variable)
    }

    /// Drops the legs whose ends the labels rule out, and the tables that no leg is left for.
    pub fn prune(&mut self) {
        let size = |pattern: &Self| {
            let tables = pattern.nodes.iter().map(|node| node.tables.len());
            tables
                .chain(pattern.rels.iter().map(|rel| rel.legs.len()))
                .sum::<usize>()
        };
        loop {
            let before = size(self);
            for rel in &mut self.rels {
                let [left, right] = rel.ends;
                match &rel.recursion {
                    // As in Kùzu, a path of no rels stands only where one of its tables has an end.
                    Some(path) if path.min == 0 => {
                        let has_an_end = |table: &TableId| {
                            rel.legs
                                .iter()
                                .any(|leg| [leg.source, leg.target].contains(table))
                        };
                        rel.ends
                            .iter()
                            .for_each(|&end| self.nodes[end].tables.retain(has_an_end));
                        continue;
                    }
                    Some(_) => {}
                    None => rel.legs.retain(|leg| {
                        self.nodes[left].tables.contains(&leg.source)
                            && self.nodes[right].tables.contains(&leg.target)
                    }),
                }
                self.nodes[left]
                    .tables
                    .retain(|&table| rel.legs.iter().any(|leg| leg.source == table));
                self.nodes[right]
                    .tables
                    .retain(|&table| rel.legs.iter().any(|leg| leg.target == table));
            }
            if size(self) == before {
                return;
            }
        }
    }

    /// The pattern of only some nodes, rels and conditions. A rel needs both its ends kept.
    pub fn part(
        &self,
        keeps_node: impl Fn(usize) -> bool,
        keeps_rel: impl Fn(&PatternRel) -> bool,
        keeps_condition: impl Fn(&Expr) -> bool,
    ) -> Self {
        let nodes: Vec<usize> = (0..self.nodes.len())
            .filter(|&node| keeps_node(node))
            .collect();
        let moved = |rel: &PatternRel| PatternRel {
            ends: rel
                .ends
                .map(|end| nodes.partition_point(|&node| node < end)),
            ..rel.clone()
        };
        Self {
            nodes: nodes.iter().map(|&node| self.nodes[node].clone()).collect(),
            rels: self
                .rels
                .iter()
                .filter(|rel| keeps_rel(rel))
                .map(moved)
                .collect(),
            conditions: self
                .conditions
                .iter()
                .filter(|c| keeps_condition(c))
                .cloned()
                .collect(),
        }
    }

    /// Makes one pattern of this and the one that directly follows it, to be ordered as a whole.
    pub fn absorb(&mut self, next: Self) {
        let mut positions = Vec::new();
        for node in next.nodes {
            let known = self.position(&node.variable);
            positions.push(known.unwrap_or(self.nodes.len()));
            match known {
                Some(known) => self.nodes[known]
                    .tables
                    .retain(|table| node.tables.contains(table)),
                None => self.nodes.push(node),
            }
        }
        let moved = |rel: PatternRel| PatternRel {
            ends: rel.ends.map(|end| positions[end]),
            ..rel
        };
        self.rels.extend(next.rels.into_iter().map(moved));
        self.conditions.extend(next.conditions);
        self.prune();
    }
}
