//! Casting arrays.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray, new_null_array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{CastOptions, cast_with_options, nullif};
use arrow::datatypes::{Decimal256Type, Int64Type, i256};

use super::values::{check_length, item_types, member_sources};
use crate::{Interrupt, LogicalType, Pace, Result, Value, list_array, struct_array, text};

/// Casts each row of an array of type `from`, as [`value`](super::value) does.
pub fn array(input: &ArrayRef, from: &LogicalType, to: &LogicalType) -> Result<ArrayRef> {
    use LogicalType as T;
    if from == to {
        return Ok(input.clone());
    }
    if input.logical_null_count() == input.len() {
        return Ok(new_null_array(&to.to_arrow(), input.len()));
    }
    match (from, to) {
        (T::String, _) => {
            let parse = |text: Option<&str>| {
                let Some(text) = text else {
                    return Ok(Value::Null);
                };
                if to.is_nested() {
                    // An item takes at least two characters.
                    Interrupt::make_room(text.len() / 2 * size_of::<Value>())?;
                }
                text::parse(text, to)
            };
            let values = input.as_string::<i32>().iter().map(parse);
            Value::collect_array(&values.collect::<Result<Vec<_>>>()?, to)
        }
        (_, T::String | T::Union(_)) => row_by_row(input, from, to),
        (T::List(_) | T::Array(..) | T::Map(..), _) if !hides_items(input.as_list()) => {
            lists(input.as_list(), from, to)
        }
        (T::Struct(_) | T::Node(_) | T::Rel(_) | T::Path(_), _) => records(input, from, to),
        (T::Int128, T::Int64 | T::Double) => match small_sums(input) {
            Some(small) => array(&small, &T::Int64, to),
            None => row_by_row(input, from, to),
        },
        _ if arrow_agrees(from, to) => {
            let strict = CastOptions {
                safe: false,
                ..CastOptions::default()
            };
            // The slow way finds the value that did not fit, and words the error.
            cast_with_options(input, &to.to_arrow(), &strict)
                .or_else(|_| row_by_row(input, from, to))
        }
        _ => row_by_row(input, from, to),
    }
}

/// Whether Arrow's own cast gives the same values. It rounds differently from Kùzu.
fn arrow_agrees(from: &LogicalType, to: &LogicalType) -> bool {
    use LogicalType as T;
    let is_machine_integer = |ty: &T| ty.is_integer() && !matches!(ty, T::Int128 | T::UInt128);
    match to {
        T::Double => is_machine_integer(from) || *from == T::Float,
        T::Float | T::Int128 => is_machine_integer(from),
        _ => is_machine_integer(from) && is_machine_integer(to),
    }
}

/// INT128s as INT64s, if all fit. Every sum of integers is an INT128, and nearly all do.
fn small_sums(input: &ArrayRef) -> Option<ArrayRef> {
    let narrow = |wide: i256| i64::try_from(wide.to_i128().ok_or(())?).map_err(drop);
    let small = input
        .as_primitive::<Decimal256Type>()
        .try_unary::<_, Int64Type, _>(narrow);
    Some(Arc::new(small.ok()?))
}

fn row_by_row(input: &ArrayRef, from: &LogicalType, to: &LogicalType) -> Result<ArrayRef> {
    let mut pace = Pace::default();
    let values = (0..input.len()).map(|row| {
        match from.is_nested() {
            true => Value::make_room_for(&input.slice(row, 1))?,
            false => pace.step(1)?,
        }
        super::value(&Value::from_array(input, row, from), from, to)
    });
    Value::collect_array(&values.collect::<Result<Vec<_>>>()?, to)
}

/// Whether a null list has items, which must not make the cast fail.
fn hides_items(lists: &ListArray) -> bool {
    lists.null_count() > 0
        && (0..lists.len()).any(|row| lists.is_null(row) && lists.value_length(row) > 0)
}

fn lists(input: &ListArray, from: &LogicalType, to: &LogicalType) -> Result<ArrayRef> {
    let (from_item, to_item) = item_types(from, to)?;
    for (row, length) in input.offsets().lengths().enumerate() {
        if input.is_valid(row) {
            check_length(length, to)?;
        }
    }
    // A slice of a list array keeps the items of the rows that it cut off.
    let offsets = OffsetBuffer::<i32>::from_lengths(input.offsets().lengths());
    let items = input
        .values()
        .slice(input.offsets()[0] as usize, offsets[input.len()] as usize);
    list_array(
        offsets,
        array(&items, &from_item, &to_item)?,
        input.nulls().cloned(),
    )
}

fn records(input: &ArrayRef, from: &LogicalType, to: &LogicalType) -> Result<ArrayRef> {
    let (input, rows) = (input.as_struct(), input.len());
    let absent = input
        .nulls()
        .map(|nulls| BooleanArray::new(!nulls.inner(), None));
    let members = member_sources(from, to)?.map(|(source, ty)| match (source, &absent) {
        (None, _) => Ok(new_null_array(&ty.to_arrow(), rows)),
        (Some((position, from)), Some(absent)) if from != ty => {
            array(&nullif(input.column(position), absent)?, from, ty)
        }
        (Some((position, from)), _) => array(input.column(position), from, ty),
    });
    struct_array(
        to,
        members.collect::<Result<_>>()?,
        input.nulls().cloned(),
        rows,
    )
}
