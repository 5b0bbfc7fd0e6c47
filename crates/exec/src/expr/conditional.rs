//! AND, OR and CASE, in which an operand's error counts only for the rows that need the operand.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{and_kleene, interleave, or_kleene};
use pergola_types::Result;

use super::Expr;
use super::evaluate::true_rows;
use crate::{Environment, Frame};

/// AND if `decisive` is false, OR if it is true: the value that one operand settles the result with.
pub(super) fn junction(
    operands: &[Expr],
    decisive: bool,
    frame: &Frame,
    env: &Environment,
) -> Result<ArrayRef> {
    let mut result = operands[0].evaluate(frame, env)?.as_boolean().clone();
    for operand in &operands[1..] {
        let open = open_rows(&result, decisive);
        let open_count = open.count_set_bits();
        if open_count == 0 {
            break;
        }
        env.interrupt.check()?;
        // Picking rows out costs more than evaluating a few too many, so try all of them first.
        let try_all = open_count > frame.rows() / 4 && !operand.is_volatile();
        let next = match try_all.then(|| operand.evaluate(frame, env)) {
            Some(Ok(all)) => all.as_boolean().clone(),
            _ => {
                let rows: Vec<u32> = open.set_indices_u32().collect();
                spread(
                    operand.evaluate_at(&rows, frame, env)?.as_boolean(),
                    &rows,
                    frame.rows(),
                )
            }
        };
        result = match decisive {
            true => or_kleene(&result, &next)?,
            false => and_kleene(&result, &next)?,
        };
    }
    Ok(Arc::new(result))
}

fn open_rows(result: &BooleanArray, decisive: bool) -> BooleanBuffer {
    let other_value = if decisive {
        !result.values()
    } else {
        result.values().clone()
    };
    match result.nulls() {
        Some(valid) => &other_value | &!valid.inner(),
        None => other_value,
    }
}

/// Puts `values` at `rows` of an array that is null elsewhere.
fn spread(values: &BooleanArray, rows: &[u32], length: usize) -> BooleanArray {
    let [mut bits, mut valid] = [(); 2].map(|()| {
        let mut unset = BooleanBufferBuilder::new(length);
        unset.append_n(length, false);
        unset
    });
    for (value, &row) in values.iter().zip(rows) {
        bits.set_bit(row as usize, value == Some(true));
        valid.set_bit(row as usize, value.is_some());
    }
    BooleanArray::new(bits.finish(), Some(NullBuffer::new(valid.finish())))
}

pub(super) fn case(arguments: &[Expr], frame: &Frame, env: &Environment) -> Result<ArrayRef> {
    let mut open: Vec<u32> = (0..frame.rows() as u32).collect();
    let mut results: Vec<ArrayRef> = Vec::new();
    let mut picks = vec![(0, 0); frame.rows()];
    for branch in arguments.chunks(2) {
        let taken = match branch {
            [condition, _] => {
                let holds = true_rows(&condition.evaluate_at(&open, frame, env)?);
                let mut holds = holds.values().iter();
                open.extract_if(.., |_| holds.next() == Some(true))
                    .collect()
            }
            _ => std::mem::take(&mut open),
        };
        if !taken.is_empty() {
            for (index, &row) in taken.iter().enumerate() {
                picks[row as usize] = (results.len(), index);
            }
            results.push(branch[branch.len() - 1].evaluate_at(&taken, frame, env)?);
        }
        if open.is_empty() {
            break;
        }
    }
    if let [only] = &results[..] {
        return Ok(only.clone());
    }
    let results: Vec<&dyn Array> = results.iter().map(AsRef::as_ref).collect();
    Ok(interleave(&results, &picks)?)
}
