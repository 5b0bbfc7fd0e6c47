//! One rel of a pattern, as the adjacency lists that it reads.

use std::fmt;
use std::ops::Range;

use pergola_storage::Adjacency;
use pergola_types::{Direction, InternalId, Result, TableId};

use crate::entity::RelIds;
use crate::{Run, Variable};

/// One child of a rel table, followed one way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Leg {
    pub child: TableId,
    pub direction: Direction,
    pub source: TableId,
    pub target: TableId,
}

impl Leg {
    pub fn reversed(self) -> Self {
        Self {
            direction: self.direction.reversed(),
            source: self.target,
            target: self.source,
            ..self
        }
    }

    #[inline]
    pub(super) fn node(self, row: u32) -> u64 {
        InternalId::new(self.target, row.into()).0
    }

    /// The rel numbered `id` that leads from `source` to `target` along this leg.
    #[inline]
    pub(super) fn rel(self, source: u64, target: u64, id: u64) -> RelIds {
        let id = InternalId::new(self.child, id).0;
        match self.direction {
            Direction::Forward => RelIds {
                id,
                from: source,
                to: target,
            },
            Direction::Backward => RelIds {
                id,
                from: target,
                to: source,
            },
        }
    }
}

#[derive(Debug, Clone)]
pub struct Hop {
    pub legs: Vec<Leg>,
    /// The names of the children that the legs read.
    pub children: Vec<String>,
    /// Whether the pattern names several children, however many are left to read.
    pub is_multi: bool,
}

impl Hop {
    pub fn reversed(&self) -> Self {
        Self {
            legs: self.legs.iter().map(|leg| leg.reversed()).collect(),
            ..self.clone()
        }
    }

    pub(super) fn open(&self, with_ids: bool, run: &Run) -> Result<Vec<(Leg, Adjacency)>> {
        let open = |leg: &Leg| {
            Ok((
                *leg,
                run.snapshot
                    .rels(leg.child)?
                    .adjacency(leg.direction, with_ids),
            ))
        };
        self.legs.iter().map(open).collect()
    }

    /// `(a)-[r: Knows]->(b)`, with `detail` after the names of the children.
    pub(super) fn pattern(
        &self,
        from: &Variable,
        rel: Option<&Variable>,
        detail: &str,
        to: &Target,
    ) -> String {
        let all = |direction| self.legs.iter().all(|leg| leg.direction == direction);
        let (left, right) = match (all(Direction::Forward), all(Direction::Backward)) {
            (true, false) => ("-", "->"),
            (false, true) => ("<-", "-"),
            _ => ("-", "-"),
        };
        let rel = rel.map(Variable::to_string).unwrap_or_default();
        format!(
            "({from}){left}[{rel}: {}{detail}]{right}({to})",
            self.children.join(" | ")
        )
    }
}

/// The node at the far end of a hop.
#[derive(Debug, Clone)]
pub enum Target {
    New(Variable),
    /// The rows already have it: only rels that lead to it match.
    Bound(Variable),
    Unused,
}

impl Target {
    pub(super) fn new_variable(&self) -> Option<&Variable> {
        match self {
            Self::New(variable) => Some(variable),
            _ => None,
        }
    }

    pub(super) fn bound_variable(&self) -> Option<&Variable> {
        match self {
            Self::Bound(variable) => Some(variable),
            _ => None,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::New(variable) => variable.fmt(f),
            Self::Bound(variable) => write!(f, "bound {variable}"),
            Self::Unused => Ok(()),
        }
    }
}

/// How many lists [`warm`] is given at a time: few enough to still be in the cache when they are read.
pub(super) const WARMED_LISTS: usize = 64;

/// Touches the lists of `nodes`, which are about to be read. Each is a cache miss or two, and in a
/// loop that does nothing else the processor waits for many of them at once.
#[inline]
pub(super) fn warm(legs: &mut [(Leg, Adjacency)], nodes: &[u64]) -> Result<()> {
    let nodes = &nodes[..nodes.len().min(WARMED_LISTS)];
    if nodes.is_sorted() {
        return Ok(());
    }
    let mut touched = 0;
    for (leg, adjacency) in legs {
        let rows = || {
            nodes
                .iter()
                .map(|&node| InternalId(node))
                .filter(|node| node.table() == leg.source)
                .map(|node| node.row().0)
        };
        for row in rows() {
            touched ^= adjacency.degree(row)?;
        }
        for row in rows() {
            let list = adjacency.list(row)?.rows;
            touched ^= list.first().unwrap_or(&0) ^ list.last().unwrap_or(&0);
        }
    }
    std::hint::black_box(touched);
    Ok(())
}

/// Where `row` stands in a sorted list: once for each parallel rel.
#[inline]
pub(super) fn occurrences(list: &[u32], row: u32) -> Range<usize> {
    let start = list.partition_point(|&neighbour| neighbour < row);
    start
        ..start
            + list[start..]
                .iter()
                .take_while(|&&neighbour| neighbour == row)
                .count()
}
