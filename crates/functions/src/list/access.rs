//! Length, single items and slices, of lists and of strings alike.

use std::ops::Range;

use arrow::array::ArrayRef;
use pergola_types::{Kind, LogicalType as T, Result, bail, error};

use super::rows::select_one;
use super::{Lists, item_type, select};
use crate::kernel::{Reader, binary, generate, ternary, unary};
use crate::text::characters;
use crate::{Argument, BoundFunction, Call, Function};

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new("size", "The number of items of a list, entries of a map, or characters of a string.")
            .aliases(&["cardinality"])
            .generic([Kind::List], Kind::Int64, bind_size)
            .generic([Kind::Array], Kind::Int64, bind_size)
            .generic([Kind::Map], Kind::Int64, bind_size)
            .overload([T::String], T::Int64, |call| unary(call, |text: &str| Ok(characters::count(text) as i64)))
            .strings_only(),
        Function::new(
            "list_extract",
            "The item or character at a position, also written `x[i]`. A position outside a list is an error; past the end of a string it gives `''`.",
        )
        .aliases(&["list_element"])
        .generic([Kind::List, Kind::Int64], Kind::Any, bind_extract).generic([Kind::Array, Kind::Int64], Kind::Any, bind_extract)
        .overload([T::String, T::Int64], T::String, |call| binary(call, |text, position| Ok(character_at(text, position))))
        .strings_only(),
        Function::new("array_extract", "Like `list_extract`, but a position past the end of a string gives its last character.")
            .generic([Kind::List, Kind::Int64], Kind::Any, bind_extract).generic([Kind::Array, Kind::Int64], Kind::Any, bind_extract)
            .overload([T::String, T::Int64], T::String, |call| {
                binary(call, |text, position: i64| Ok(character_at(text, position.min(characters::count(text) as i64))))
            })
            .strings_only(),
        Function::new("list_slice", "The items or characters from one position to another, both included, also written `x[a:b]`.")
            .aliases(&["array_slice"])
            .generic([Kind::List, Kind::Int64, Kind::Int64], Kind::List, bind_slice).generic([Kind::Array, Kind::Int64, Kind::Int64], Kind::List, bind_slice).overload([T::String, T::Int64, T::Int64], T::String, |call| {
                ternary(call, |text, from, to| Ok(characters::slice(text, between(from, to, characters::count(text)))))
            })
            .strings_only(),
        Function::new("list_any_value", "The first item that is not null.")
            .generic([Kind::List], Kind::Any, |arguments| {
                Ok(BoundFunction::new([arguments[0].ty.clone()], item_type(&arguments[0]), |call| {
                    let lists = Lists::new(&call.operands[0]);
                    let is_valid = lists.validity();
                    select_one(call, &lists.items, |row| Ok(lists.range(row).find(&is_valid)))
                }))
            }),
    ]
}

fn bind_size(arguments: &[Argument]) -> Result<BoundFunction> {
    Ok(BoundFunction::new(
        [arguments[0].ty.clone()],
        T::Int64,
        |call| {
            let lists = Lists::new(&call.operands[0]);
            generate(call, |row| Ok(lists.range(row).len() as i64))
        },
    ))
}

fn bind_extract(arguments: &[Argument]) -> Result<BoundFunction> {
    Ok(BoundFunction::new(
        [arguments[0].ty.clone(), T::Int64],
        item_type(&arguments[0]),
        extract,
    ))
}

fn extract(call: &Call) -> Result<ArrayRef> {
    let (lists, positions) = (
        Lists::new(&call.operands[0]),
        Reader::<i64>::new(&call.operands[1]),
    );
    select_one(call, &lists.items, |row| {
        let (mut items, position) = (lists.range(row), positions.get(row));
        let length = items.len();
        let item = match position {
            0 => bail!(ArraySubscriptError, "list positions start at 1, not at 0"),
            1.. => items.nth(position as usize - 1),
            _ => items.nth_back(position.unsigned_abs() as usize - 1),
        };
        let outside = || {
            error!(
                ArraySubscriptError,
                "position {position} is out of range for a list of size {length}"
            )
        };
        item.ok_or_else(outside).map(Some)
    })
}

fn character_at(text: &str, position: i64) -> &str {
    let index = match position {
        0 => return "",
        1.. => position as usize - 1,
        _ => characters::count(text).saturating_sub(position.unsigned_abs() as usize),
    };
    characters::slice(text, index..index + 1)
}

fn bind_slice(arguments: &[Argument]) -> Result<BoundFunction> {
    let list = T::list(item_type(&arguments[0]));
    Ok(BoundFunction::new(
        [list.clone(), T::Int64, T::Int64],
        list,
        slice,
    ))
}

fn slice(call: &Call) -> Result<ArrayRef> {
    let lists = Lists::new(&call.operands[0]);
    let (from, to) = (
        Reader::new(&call.operands[1]),
        Reader::new(&call.operands[2]),
    );
    select(call, &lists.items, |row, picks| {
        let items = lists.range(row);
        picks.extend(
            between(from.get(row), to.get(row), items.len()).map(|index| items.start + index),
        )
    })
}

/// The indexes, from 0, of the positions `from` to `to` that exist among `length`.
fn between(from: i64, to: i64, length: usize) -> Range<usize> {
    let length = length as i64;
    let from_start = |position: i64| {
        if position < 0 {
            position + length + 1
        } else {
            position
        }
    };
    let end = from_start(to).clamp(0, length);
    let start = (from_start(from).max(1) - 1).min(end);
    start as usize..end as usize
}
