//! `Expand`: from nodes to their neighbours through the CSR. Over several children of a group, or
//! several tables, the same operator is a `MultiScan`.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, Int64Array, UInt64Array};
use arrow::buffer::NullBuffer;
use pergola_storage::{Adjacency, Neighbours};
use pergola_types::{Direction, InternalId, Result};

use super::extend::{Extend, Extension, Extensions, extensions};
use super::hop::{Hop, Leg, Target, WARMED_LISTS, occurrences, warm};
use super::window::Window;
use crate::entity::{RelColumns, RelIds};
use crate::{Frame, Run, Variable};

const TYPICAL_DEGREE: usize = 32;

pub struct Expand {
    pub from: Variable,
    pub hop: Hop,
    pub to: Target,
    pub rel: Option<Variable>,
    pub mode: ExpandMode,
    /// Tells `Each` which part of each list to give. See [`Apply::window`](crate::Apply::window).
    pub window: Option<Variable>,
}

/// Only `Each` and `Optional` list the rels; the others need no more than their number.
#[derive(Debug, Clone, PartialEq)]
pub enum ExpandMode {
    Each,
    /// As `Each`, with one row of nulls for a row without rels.
    Optional,
    /// The rows that have a rel.
    Semi,
    /// The rows that have none.
    Anti,
    /// The rows that have a rel, with how many.
    Count(Variable),
    /// All rows, with how many rels each has.
    Degree(Variable),
}

impl Extend for Expand {
    fn label(&self) -> String {
        let name = if self.hop.is_multi {
            "MultiScan"
        } else {
            "Expand"
        };
        let mode = match &self.mode {
            ExpandMode::Each => "",
            ExpandMode::Optional => " optional",
            ExpandMode::Semi => " semi",
            ExpandMode::Anti => " anti",
            ExpandMode::Count(_) | ExpandMode::Degree(_) => " count",
        };
        format!(
            "{name}{mode} {}",
            self.hop
                .pattern(&self.from, self.rel.as_ref(), "", &self.to)
        )
    }

    fn adds(&self) -> Vec<Variable> {
        let added = [self.to.new_variable(), self.rel.as_ref(), self.counter()];
        added.into_iter().flatten().cloned().collect()
    }

    fn multiplies_rows(&self) -> bool {
        matches!(self.mode, ExpandMode::Each | ExpandMode::Optional)
    }

    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions> {
        let mut cursor = Cursor {
            legs: self.hop.open(self.rel.is_some(), run)?,
            from: input.node_ids(&self.from)?,
            to: self
                .to
                .bound_variable()
                .map(|to| input.node_ids(to))
                .transpose()?,
            window: Window::of(input, self.window.as_ref())?,
            position: Position::default(),
        };
        if !self.multiplies_rows() {
            return Ok(self.counted(cursor.degrees()?)?.alone());
        }
        let batch_rows = run.batch_rows();
        Ok(extensions(move || self.next_batch(&mut cursor, batch_rows)))
    }
}

impl Expand {
    fn counter(&self) -> Option<&Variable> {
        match &self.mode {
            ExpandMode::Count(counter) | ExpandMode::Degree(counter) => Some(counter),
            _ => None,
        }
    }

    fn counted(&self, mut degrees: Vec<i64>) -> Result<Extension> {
        let keeps = |degree: &i64| match self.mode {
            ExpandMode::Degree(_) => true,
            ExpandMode::Anti => *degree == 0,
            _ => *degree > 0,
        };
        let extension = if degrees.iter().all(keeps) {
            Extension::one_for_one()
        } else {
            let kept = (0..).zip(&degrees).filter(|(_, degree)| keeps(degree));
            let extension = Extension::of(kept.map(|(row, _)| row).collect());
            degrees.retain(keeps);
            extension
        };
        extension.with(self.counter(), || Ok(Arc::new(Int64Array::from(degrees))))
    }

    fn next_batch(&self, cursor: &mut Cursor, batch_rows: usize) -> Result<Option<Extension>> {
        // A few input rows seldom fill a batch.
        let expected = batch_rows.min(cursor.from.len() * TYPICAL_DEGREE);
        let (wants_nodes, wants_rels) = (self.to.new_variable().is_some(), self.rel.is_some());
        let mut found = Found {
            wants_nodes,
            wants_rels,
            parents: Vec::with_capacity(expected),
            nodes: Vec::with_capacity(if wants_nodes { expected } else { 0 }),
            rels: RelColumns::with_capacity(if wants_rels { expected } else { 0 }),
            unmatched: Vec::new(),
        };
        cursor.list(&mut found, self.mode == ExpandMode::Optional, batch_rows)?;
        let Found {
            parents,
            nodes,
            rels,
            unmatched,
            ..
        } = found;
        if parents.is_empty() {
            return Ok(None);
        }
        let nulls = (!unmatched.is_empty()).then(|| {
            let mut valid = vec![true; parents.len()];
            unmatched
                .into_iter()
                .for_each(|position| valid[position] = false);
            NullBuffer::from(valid)
        });
        Extension::of(parents)
            .with(self.to.new_variable(), || {
                Ok(Arc::new(UInt64Array::new(nodes.into(), nulls.clone())))
            })?
            .with(self.rel.as_ref(), || rels.into_array(nulls))
            .map(Some)
    }
}

struct Found {
    wants_nodes: bool,
    wants_rels: bool,
    parents: Vec<u32>,
    nodes: Vec<u64>,
    rels: RelColumns,
    /// The positions of the rows of nulls.
    unmatched: Vec<usize>,
}

impl Found {
    /// Adds a part of the list that leads from `source` along `leg`.
    #[inline]
    fn push_list(
        &mut self,
        parent: usize,
        leg: Leg,
        source: InternalId,
        list: Neighbours,
        part: Range<usize>,
    ) {
        let targets = list.rows[part.clone()].iter().map(|&row| leg.node(row));
        self.parents
            .extend(std::iter::repeat_n(parent as u32, part.len()));
        if self.wants_nodes {
            self.nodes.extend(targets.clone());
        }
        if self.wants_rels {
            let RelColumns { ids, from, to } = &mut self.rels;
            let (near, far) = match leg.direction {
                Direction::Forward => (from, to),
                Direction::Backward => (to, from),
            };
            near.extend(std::iter::repeat_n(source.0, part.len()));
            far.extend(targets);
            ids.extend(
                list.ids[part]
                    .iter()
                    .map(|&id| InternalId::new(leg.child, id).0),
            );
        }
    }

    fn push_unmatched(&mut self, parent: usize) {
        self.unmatched.push(self.parents.len());
        self.parents.push(parent as u32);
        self.nodes.extend(self.wants_nodes.then_some(0));
        if self.wants_rels {
            self.rels.push(RelIds::default());
        }
    }
}

/// How far the listing has come. A batch can end in the middle of a hub's list.
#[derive(Default)]
struct Position {
    row: usize,
    leg: usize,
    listed: usize,
    has_matched: bool,
}

struct Cursor {
    legs: Vec<(Leg, Adjacency)>,
    from: UInt64Array,
    to: Option<UInt64Array>,
    window: Window,
    position: Position,
}

#[inline]
fn node_at(ids: &UInt64Array, row: usize) -> Option<InternalId> {
    ids.is_valid(row).then(|| InternalId(ids.value(row)))
}

/// The part of a leg's list that matches: all of it, or where the bound target stands.
#[inline]
fn matching(list: &[u32], leg: Leg, to: Option<&UInt64Array>, row: usize) -> Range<usize> {
    match to.map(|to| node_at(to, row)) {
        None => 0..list.len(),
        Some(Some(target)) if target.table() == leg.target => occurrences(list, target.row().0),
        Some(_) => 0..0,
    }
}

impl Cursor {
    fn degrees(&mut self) -> Result<Vec<i64>> {
        let mut degrees = vec![0; self.from.len()];
        for (leg, adjacency) in &mut self.legs {
            for (row, degree) in degrees.iter_mut().enumerate() {
                let Some(node) = node_at(&self.from, row).filter(|node| node.table() == leg.source)
                else {
                    continue;
                };
                *degree +=
                    match &self.to {
                        None => i64::from(adjacency.degree(node.row().0)?),
                        to => matching(adjacency.list(node.row().0)?.rows, *leg, to.as_ref(), row)
                            .len() as i64,
                    };
            }
        }
        Ok(degrees)
    }

    fn list(&mut self, found: &mut Found, is_optional: bool, batch_rows: usize) -> Result<()> {
        let at = &mut self.position;
        while at.row < self.from.len() && found.parents.len() < batch_rows {
            if at.row.is_multiple_of(WARMED_LISTS) {
                warm(&mut self.legs, &self.from.values()[at.row..])?;
            }
            let node = node_at(&self.from, at.row);
            while let (Some(node), Some((leg, adjacency))) = (node, self.legs.get_mut(at.leg)) {
                if node.table() == leg.source {
                    let (leg, list) = (*leg, adjacency.list(node.row().0)?);
                    let all = matching(list.rows, leg, self.to.as_ref(), at.row);
                    let all = self.window.within(all);
                    let start = all.start + at.listed;
                    let part = start..all.end.min(start + batch_rows - found.parents.len());
                    found.push_list(at.row, leg, node, list, part.clone());
                    at.has_matched |= !all.is_empty();
                    if part.end < all.end {
                        at.listed += part.len();
                        return Ok(());
                    }
                }
                (at.leg, at.listed) = (at.leg + 1, 0);
            }
            if is_optional && !at.has_matched {
                found.push_unmatched(at.row);
            }
            *at = Position {
                row: at.row + 1,
                ..Position::default()
            };
        }
        Ok(())
    }
}
