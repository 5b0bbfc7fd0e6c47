//! `Intersect`: the nodes that are neighbours of several nodes at once, so that a cycle is closed
//! without listing the open paths that lead up to it.

use std::sync::Arc;

use arrow::array::{Array, UInt64Array};
use pergola_storage::Adjacency;
use pergola_types::{InternalId, Result, RowId, TableId};

use super::extend::{Extend, Extension, Extensions, count_array, extensions};
use super::hop::{Hop, Leg, Target, WARMED_LISTS, occurrences, warm};
use crate::explain::listed;
use crate::{Frame, Run, Variable};

/// A binary search costs about as much as reading this many neighbours in order.
const SEARCH_COST: usize = 16;

/// How many neighbours are read between two chances to stop the statement.
const WORK_PER_BATCH: usize = 1 << 22;

pub struct Intersect {
    /// Two or more. The first should be the one whose node changes least often from row to row.
    pub sides: Vec<IntersectSide>,
    pub tables: Vec<TableId>,
    /// Without it, an input row gives at most one row for all its common neighbours together.
    pub to: Option<Variable>,
    /// How many matches a row stands for: the product of the counted sides' parallel rels.
    pub count: Variable,
}

pub struct IntersectSide {
    pub from: Variable,
    pub hop: Hop,
    /// False if a later operator lists this side's rels.
    pub is_counted: bool,
}

impl Extend for Intersect {
    fn label(&self) -> String {
        let to = self.to.clone().map_or(Target::Unused, Target::New);
        let sides = self
            .sides
            .iter()
            .map(|side| side.hop.pattern(&side.from, None, "", &to));
        format!("Intersect {}", listed(sides))
    }

    fn adds(&self) -> Vec<Variable> {
        self.to.iter().chain([&self.count]).cloned().collect()
    }

    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions> {
        let finders = self
            .tables
            .iter()
            .map(|&table| Finder::new(&self, table, input, run));
        let mut finders = finders.collect::<Result<Vec<_>>>()?;
        let (mut rows, batch_rows) = (0..input.rows(), run.batch_rows());
        let mut common = Vec::new();
        Ok(extensions(move || {
            if rows.is_empty() {
                return Ok(None);
            }
            let (mut parents, mut nodes, mut counts) = (Vec::new(), Vec::new(), Vec::new());
            let mut work = 0;
            while let Some(row) = (parents.len() < batch_rows && work < WORK_PER_BATCH)
                .then(|| rows.next())
                .flatten()
            {
                for finder in &mut finders {
                    work += finder.find(row, &mut common)?;
                    if self.to.is_some() {
                        parents.extend(std::iter::repeat_n(row as u32, common.len()));
                        nodes.extend(
                            common
                                .iter()
                                .map(|&(node, _)| InternalId::node(finder.table, RowId(node)).0),
                        );
                        counts.extend(common.iter().map(|&(_, count)| count));
                    } else if !common.is_empty() {
                        parents.push(row as u32);
                        counts.push(
                            common
                                .iter()
                                .fold(0, |sum: i64, &(_, count)| sum.saturating_add(count)),
                        );
                    }
                }
            }
            Extension::of(parents)
                .with(self.to.as_ref(), || Ok(Arc::new(UInt64Array::from(nodes))))?
                .with(Some(&self.count), || count_array(counts))
                .map(Some)
        }))
    }
}

/// One side's neighbours in one table.
struct Side {
    from: UInt64Array,
    legs: Vec<(Leg, Adjacency)>,
    is_counted: bool,
    /// With several legs: the node whose lists `merged` holds.
    merged_for: Option<u64>,
    merged: Vec<u32>,
}

impl Side {
    #[inline]
    fn list(&mut self, row: usize) -> Result<&[u32]> {
        if self.from.is_null(row) {
            return Ok(&[]);
        }
        let node = InternalId(self.from.value(row));
        if self.legs.len() == 1 {
            let (leg, adjacency) = &mut self.legs[0];
            return Ok(if leg.source == node.table() {
                adjacency.list(node.row().0)?.rows
            } else {
                &[]
            });
        }
        if self.merged_for.replace(node.0) != Some(node.0) {
            self.merged.clear();
            for (_, adjacency) in self
                .legs
                .iter_mut()
                .filter(|(leg, _)| leg.source == node.table())
            {
                self.merged
                    .extend_from_slice(adjacency.list(node.row().0)?.rows);
            }
            // The stable sort merges runs that are already in order.
            self.merged.sort();
        }
        Ok(&self.merged)
    }
}

/// The first side's neighbours as a bitmap, kept while its node stays the same. Testing bits has
/// none of the unpredictable branches of a merge.
#[derive(Default)]
struct Marks {
    node: Option<u64>,
    words: Vec<u64>,
    marked: Vec<u32>,
    /// Whether parallel rels put a neighbour in the list twice.
    has_repeats: bool,
}

impl Marks {
    fn mark(&mut self, node: u64, list: &[u32]) {
        self.node = Some(node);
        self.marked
            .drain(..)
            .for_each(|row| self.words[row as usize / 64] = 0);
        let needed = list.last().map_or(0, |&last| last as usize / 64 + 1);
        self.words.resize(needed.max(self.words.len()), 0);
        list.iter()
            .for_each(|&row| self.words[row as usize / 64] |= 1 << (row % 64));
        self.marked.extend_from_slice(list);
        self.has_repeats = list.windows(2).any(|pair| pair[0] == pair[1]);
    }

    /// Sets `hits` to those of `list` that are marked.
    #[inline]
    fn filter(&self, list: &[u32], hits: &mut Vec<u32>) {
        hits.resize(list.len(), 0);
        let mut kept = 0;
        for &row in list {
            let word = self.words.get(row as usize / 64).unwrap_or(&0);
            hits[kept] = row;
            kept += (word >> (row % 64) & 1) as usize;
        }
        hits.truncate(kept);
    }
}

/// Sets `hits` to those of `short` that are in `long`. Each search starts where the last one ended.
fn search(short: &[u32], mut long: &[u32], hits: &mut Vec<u32>) {
    hits.clear();
    for &row in short {
        long = &long[long.partition_point(|&other| other < row)..];
        hits.extend(long.first().filter(|&&other| other == row));
    }
}

struct Finder {
    table: TableId,
    sides: Vec<Side>,
    marks: Marks,
    hits: Vec<u32>,
}

impl Finder {
    fn new(intersect: &Intersect, table: TableId, input: &Frame, run: &Run) -> Result<Self> {
        let sides = intersect.sides.iter().map(|side| {
            let mut legs = side.hop.open(false, run)?;
            legs.retain(|(leg, _)| leg.target == table);
            let from = input.node_ids(&side.from)?;
            Ok(Side {
                from,
                legs,
                is_counted: side.is_counted,
                merged_for: None,
                merged: Vec::new(),
            })
        });
        Ok(Self {
            table,
            sides: sides.collect::<Result<_>>()?,
            marks: Marks::default(),
            hits: Vec::new(),
        })
    }

    /// Fills `common` with each common neighbour and its count, and returns the work done.
    fn find(&mut self, row: usize, common: &mut Vec<(u32, i64)>) -> Result<usize> {
        common.clear();
        let [first, second, others @ ..] = &mut self.sides[..] else {
            return Ok(0);
        };
        if row.is_multiple_of(WARMED_LISTS) {
            warm(&mut second.legs, &second.from.values()[row..])?;
        }
        let node = first.from.value(row);
        let repeats = first.from.values().get(row + 1) == Some(&node);
        let counted = [first.is_counted, second.is_counted];
        let lists = [first.list(row)?, second.list(row)?];
        if lists[0].is_empty() || lists[1].is_empty() {
            return Ok(1);
        }
        if repeats && self.marks.node != Some(node) {
            self.marks.mark(node, lists[0]);
        }
        let (mut work, mut unnarrowed) = (0, [true; 2]);
        let read = if self.marks.node == Some(node) && lists[1].len() < lists[0].len() * SEARCH_COST
        {
            self.marks.filter(lists[1], &mut self.hits);
            unnarrowed[0] = self.marks.has_repeats;
            1
        } else {
            let shorter = usize::from(lists[1].len() < lists[0].len());
            search(lists[shorter], lists[1 - shorter], &mut self.hits);
            work += lists[shorter].len() * SEARCH_COST;
            shorter
        };
        work += lists[read].len();
        unnarrowed[read] = false;
        common.extend(self.hits.chunk_by(u32::eq).map(|parallel| {
            (
                parallel[0],
                if counted[read] {
                    parallel.len() as i64
                } else {
                    1
                },
            )
        }));
        for side in (0..2).filter(|&side| unnarrowed[side] && counted[side]) {
            narrow(common, lists[side], true);
        }
        for side in others {
            let is_counted = side.is_counted;
            narrow(common, side.list(row)?, is_counted);
        }
        Ok(work + 1)
    }
}

/// Keeps the neighbours that are in `list` too.
fn narrow(common: &mut Vec<(u32, i64)>, list: &[u32], is_counted: bool) {
    common.retain_mut(|(neighbour, count)| {
        let parallel = occurrences(list, *neighbour).len() as i64;
        *count = count.saturating_mul(if is_counted { parallel } else { 1 });
        parallel > 0
    });
}
