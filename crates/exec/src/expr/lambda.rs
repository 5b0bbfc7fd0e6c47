//! Functions that apply an expression to the items of a list: the items of many rows at once.

use std::mem;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{concat, filter, interleave, take};
use pergola_types::{Interrupt, Result, bail, list_array, size_of_rows};

use super::Expr;
use crate::frame::COPY_BYTES;
use crate::{Environment, Frame, Variable};

/// For an item and what the body makes of it.
const ASSUMED_ITEM_BYTES: usize = 64;

#[derive(Debug, PartialEq)]
pub struct Lambda {
    pub kind: LambdaKind,
    /// The item; for `Reduce`, the result so far and then the item.
    pub parameters: Vec<Variable>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LambdaKind {
    Transform,
    Filter,
    Reduce,
    All,
    Any,
    None,
    Single,
}

/// The positions of a list's items among the array's values. A null list has none.
fn items_of(lists: &ListArray, row: usize) -> std::ops::Range<u32> {
    let offsets = lists.value_offsets();
    match lists.is_valid(row) {
        true => offsets[row] as u32..offsets[row + 1] as u32,
        false => 0..0,
    }
}

fn joined(pieces: &[ArrayRef]) -> Result<ArrayRef> {
    if let [only] = pieces {
        return Ok(only.clone());
    }
    let sizes = pieces.iter().map(|all| size_of_rows(all, 0..all.len()));
    Interrupt::make_room(sizes.sum())?;
    Ok(concat(&Vec::from_iter(pieces.iter().map(AsRef::as_ref)))?)
}

impl Lambda {
    pub(super) fn apply(
        &self,
        lists: &ArrayRef,
        body: &Expr,
        frame: &Frame,
        env: &Environment,
    ) -> Result<ArrayRef> {
        let lists = lists.as_list::<i32>();
        if self.kind == LambdaKind::Reduce {
            return self.reduce(lists, body, frame, env);
        }
        let lengths = (0..lists.len()).map(|row| items_of(lists, row).len());
        let (offsets, nulls) = (
            OffsetBuffer::<i32>::from_lengths(lengths),
            lists.nulls().cloned(),
        );
        let (mut results, mut kept_items) = (Vec::new(), Vec::new());
        self.for_each_piece(lists, body, frame, |items, inner| {
            env.interrupt.check()?;
            if self.kind == LambdaKind::Transform {
                results.push(body.evaluate(inner, env)?);
                return Ok(());
            }
            let holds = body.holds(inner, env)?;
            if self.kind == LambdaKind::Filter {
                kept_items.push(filter(items, &holds)?);
            }
            results.push(Arc::new(holds));
            Ok(())
        })?;
        let results = joined(&results)?;
        if self.kind == LambdaKind::Transform {
            return list_array(offsets, results, nulls);
        }
        let holds = results.as_boolean();
        let tallies = offsets.windows(2).map(|ends| {
            let length = (ends[1] - ends[0]) as usize;
            (
                holds
                    .values()
                    .slice(ends[0] as usize, length)
                    .count_set_bits(),
                length,
            )
        });
        let verdict: fn((usize, usize)) -> bool = match self.kind {
            LambdaKind::All => |(holding, length)| holding == length,
            LambdaKind::Any => |(holding, _)| holding > 0,
            LambdaKind::None => |(holding, _)| holding == 0,
            LambdaKind::Single => |(holding, _)| holding == 1,
            _ => {
                let kept = OffsetBuffer::from_lengths(tallies.map(|(holding, _)| holding));
                return list_array(kept, joined(&kept_items)?, nulls);
            }
        };
        Ok(Arc::new(BooleanArray::new(
            tallies.map(verdict).collect(),
            nulls,
        )))
    }

    /// Calls `visit`, at least once, with some of the items and the frame for the body on them.
    fn for_each_piece(
        &self,
        lists: &ListArray,
        body: &Expr,
        frame: &Frame,
        mut visit: impl FnMut(&ArrayRef, &Frame) -> Result<()>,
    ) -> Result<()> {
        let used = body.variables();
        let is_used = |variable: &Variable| used.contains(variable);
        let item_bytes = frame.variable_row_bytes(is_used) + ASSUMED_ITEM_BYTES;
        let most_items = (COPY_BYTES / item_bytes).max(1);
        let mut visit_piece = |parents: Vec<u32>, positions: Vec<u32>| {
            let mut inner = frame.take(&parents.into(), is_used)?;
            let items = take(lists.values(), &UInt32Array::from(positions), None)?;
            inner.set(&self.parameters[0], items.clone());
            visit(&items, &inner)
        };
        let (mut parents, mut positions) = (Vec::new(), Vec::new());
        for row in 0..lists.len() {
            let mut items = items_of(lists, row);
            while !items.is_empty() {
                if positions.len() == most_items {
                    visit_piece(mem::take(&mut parents), mem::take(&mut positions))?;
                }
                let end = items.start + items.len().min(most_items - positions.len()) as u32;
                positions.extend(mem::replace(&mut items.start, end)..end);
                parents.resize(positions.len(), row as u32);
            }
        }
        visit_piece(parents, positions)
    }

    /// Folds all lists in step: the second item of each, then the third of those that have one.
    fn reduce(
        &self,
        lists: &ListArray,
        body: &Expr,
        frame: &Frame,
        env: &Environment,
    ) -> Result<ArrayRef> {
        let items = |row: u32| items_of(lists, row as usize);
        let mut open: Vec<u32> = (0..lists.len() as u32).collect();
        if open
            .iter()
            .any(|&row| lists.is_valid(row as usize) && items(row).is_empty())
        {
            bail!(
                DataException,
                "Cannot execute list_reduce on an empty list."
            );
        }
        let nth_items = |rows: &[u32], nth: usize| {
            let positions: UInt32Array = rows.iter().map(|&row| items(row).nth(nth)).collect();
            take(lists.values(), &positions, None)
        };
        let used = body.variables();
        let mut so_far = nth_items(&open, 0)?;
        let mut finished: Vec<ArrayRef> = Vec::new();
        let mut picks = vec![(0, 0); lists.len()];
        for nth in 1.. {
            env.interrupt.check()?;
            let goes_on: BooleanArray = open.iter().map(|&row| items(row).len() > nth).collect();
            if goes_on.false_count() > 0 {
                for (index, &row) in open.iter().enumerate() {
                    picks[row as usize] = (finished.len(), index);
                }
                finished.push(so_far.clone());
                open.retain(|&row| items(row).len() > nth);
            }
            if open.is_empty() {
                break;
            }
            let mut inner = frame.take(&open.clone().into(), |v| used.contains(v))?;
            inner.set(&self.parameters[0], filter(&so_far, &goes_on)?);
            inner.set(&self.parameters[1], nth_items(&open, nth)?);
            so_far = body.evaluate(&inner, env)?;
        }
        let finished: Vec<&dyn Array> = finished.iter().map(AsRef::as_ref).collect();
        Ok(interleave(&finished, &picks)?)
    }
}
