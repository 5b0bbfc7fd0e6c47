//! Cuts strings into lists of strings.

use std::sync::Arc;

use arrow::array::{ArrayBuilder, ArrayRef, StringBuilder};
use arrow::buffer::OffsetBuffer;
use pergola_types::{LogicalType as T, Result, list_array};

use crate::kernel::{Reader, nulls_of, offset, stretches, ternary};
use crate::limit::Budget;
use crate::{Call, Function};

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new(
            "string_split",
            "The parts between separators. An empty part is left out, unless it is the last.",
        )
        .aliases(&["str_split", "string_to_array"])
        .overload([T::String, T::String], T::list(T::String), |call| {
            let (texts, separators) = (
                Reader::new(&call.operands[0]),
                Reader::new(&call.operands[1]),
            );
            string_lists(call, |row, list| {
                parts(texts.get(row), separators.get(row)).try_for_each(|part| list.push(part))
            })
        }),
        Function::new(
            "split_part",
            "The part at a position in `string_split`'s list, or `''`.",
        )
        .overload([T::String, T::String, T::Int64], T::String, |call| {
            ternary(call, |text, separator, position: i64| {
                let index = usize::try_from(position)
                    .ok()
                    .and_then(|position| position.checked_sub(1));
                Ok(index
                    .and_then(|index| parts(text, separator).nth(index))
                    .unwrap_or(""))
            })
        }),
    ]
}

/// An empty separator cuts between all code points.
fn parts<'a>(text: &'a str, separator: &'a str) -> impl Iterator<Item = &'a str> {
    let mut parts = text.split(separator).peekable();
    std::iter::from_fn(move || {
        loop {
            let part = parts.next()?;
            if !part.is_empty() || (parts.peek().is_none() && !separator.is_empty()) {
                return Some(part);
            }
        }
    })
}

/// The items of a column of `STRING[]` in the making.
pub(crate) struct Strings {
    builder: StringBuilder,
    budget: Budget,
}

impl Strings {
    pub(crate) fn push(&mut self, text: &str) -> Result<()> {
        self.budget.spend(1, text.len() + size_of::<i32>())?;
        self.builder.append_value(text);
        Ok(())
    }
}

/// Builds a list for each row from the strings that `fill` pushes, or null if an operand is null.
pub(crate) fn string_lists(
    call: &Call,
    mut fill: impl FnMut(usize, &mut Strings) -> Result<()>,
) -> Result<ArrayRef> {
    let nulls = nulls_of(call.operands, call.rows);
    let mut strings = Strings {
        builder: StringBuilder::new(),
        budget: Budget::default(),
    };
    let mut offsets = vec![0];
    for rows in stretches(call) {
        for row in rows? {
            if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                fill(row, &mut strings)?;
            }
            offsets.push(offset(strings.builder.len())?);
        }
    }
    list_array(
        OffsetBuffer::new(offsets.into()),
        Arc::new(strings.builder.finish()),
        nulls,
    )
}
