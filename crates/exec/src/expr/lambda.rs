//! Functions that apply an expression to the items of a list: all items of all rows at once.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{concat, filter, interleave, take};
use pergola_types::{Result, bail, list_array};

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

impl Lambda {
    pub(super) fn apply(
        &self,
        lists: &ArrayRef,
        body: &Expr,
        frame: &Frame,
        env: &Environment,
    ) -> Result<ArrayRef> {
        env.interrupt.check()?;
        let lists = lists.as_list::<i32>();
        let used = body.variables();
        if self.kind == LambdaKind::Reduce {
            return self.reduce(lists, body, frame, env);
        }
        let items = (0..lists.len())
            .map(|row| items_of(lists, row).len())
            .sum::<usize>();
        let item_bytes =
            frame.variable_row_bytes(|variable| used.contains(variable)) + ASSUMED_ITEM_BYTES;
        if lists.len() > 1 && items.saturating_mul(item_bytes) > COPY_BYTES {
            let middle = lists.len() / 2;
            let [first, second] =
                [(0, middle), (middle, lists.len() - middle)].map(|(start, rows)| {
                    self.apply(
                        &Array::slice(lists, start, rows),
                        body,
                        &frame.slice(start, rows),
                        env,
                    )
                });
            return Ok(concat(&[&first?, &second?])?);
        }
        let ranges = || (0..lists.len()).map(|row| items_of(lists, row));
        let parents = ranges()
            .zip(0..)
            .flat_map(|(items, row)| items.map(move |_| row));
        let mut inner = frame.take(&UInt32Array::from_iter_values(parents), |v| {
            used.contains(v)
        })?;
        let items = take(
            lists.values(),
            &UInt32Array::from_iter_values(ranges().flatten()),
            None,
        )?;
        inner.set(&self.parameters[0], items.clone());

        let offsets = OffsetBuffer::<i32>::from_lengths(ranges().map(|items| items.len()));
        let nulls = lists.nulls().cloned();
        if self.kind == LambdaKind::Transform {
            return list_array(offsets, body.evaluate(&inner, env)?, nulls);
        }
        let holds = body.holds(&inner, env)?;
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
                return list_array(kept, filter(&items, &holds)?, nulls);
            }
        };
        Ok(Arc::new(BooleanArray::new(
            tallies.map(verdict).collect(),
            nulls,
        )))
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
