//! Puts strings together.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringBuilder};
use pergola_types::{Kind, LogicalType as T, Result, bail};

use crate::function::wrong_arguments;
use crate::kernel::{binary, ternary};
use crate::limit::Budget;
use crate::{Argument, BoundFunction, Call, Function, Operand};

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new("concat", "The text of the arguments that are not null, joined.").variadic([Kind::Any], Kind::String, |arguments| {
            if arguments.iter().any(|argument| matches!(argument.ty, T::Blob | T::InternalId | T::Node(_) | T::Rel(_) | T::Path(_))) {
                return Err(wrong_arguments("concat", arguments));
            }
            Ok(BoundFunction::new(vec![T::String; arguments.len()], T::String, |call| join(call.operands, call.rows, |_| Some(""))))
        }),
        Function::new("concat_ws", "The other arguments that are not null, with the first between them.")
            // Declared as ANY because Kùzu, here alone, turns nothing into a string.
            .variadic([Kind::Any, Kind::Any, Kind::Any], Kind::String, bind_with_separator),
        Function::new("repeat", "The string, so many times over.").overload([T::String, T::Int64], T::String, |call| {
            let mut budget = Budget::default();
            binary(call, |text: &str, times: i64| {
                let Ok(times) = usize::try_from(times) else {
                    bail!(InvalidParameterValue, "a string cannot be repeated {times} times");
                };
                budget.spend(times, text.len())?;
                Ok(text.repeat(times))
            })
        }),
        Function::new("lpad", "The string cut, or filled on the left with the third argument, to a number of code points.")
            .overload([T::String, T::Int64, T::String], T::String, |call| pad(call, |text, padding| padding + text)),
        Function::new("rpad", "The string cut, or filled on the right with the third argument, to a number of code points.")
            .overload([T::String, T::Int64, T::String], T::String, |call| pad(call, |text, padding| [text, &padding].concat())),
    ]
}

fn bind_with_separator(arguments: &[Argument]) -> Result<BoundFunction> {
    if let Some(other) = arguments
        .iter()
        .find(|argument| !matches!(argument.ty, T::String | T::Any))
    {
        bail!(
            DatatypeMismatch,
            "function concat_ws takes only strings, not {}",
            other.ty
        );
    }
    Ok(BoundFunction::new(
        vec![T::String; arguments.len()],
        T::String,
        |call| join(&call.operands[1..], call.rows, strings(&call.operands[0])),
    ))
}

fn strings<'a>(operand: &'a Operand) -> impl Fn(usize) -> Option<&'a str> {
    let array = operand.array().as_string::<i32>();
    move |row| {
        let index = operand.index(row);
        array.is_valid(index).then(|| array.value(index))
    }
}

fn join<'a>(
    operands: &'a [Operand],
    rows: usize,
    separator_of: impl Fn(usize) -> Option<&'a str>,
) -> Result<ArrayRef> {
    let columns: Vec<_> = operands.iter().map(strings).collect();
    let mut results = StringBuilder::with_capacity(rows, 0);
    let (mut joined, mut budget) = (String::new(), Budget::default());
    for row in 0..rows {
        let Some(separator) = separator_of(row) else {
            results.append_null();
            continue;
        };
        joined.clear();
        for (position, part) in columns.iter().filter_map(|column| column(row)).enumerate() {
            budget.spend(1, separator.len() + part.len())?;
            if position > 0 {
                joined.push_str(separator);
            }
            joined.push_str(part);
        }
        results.append_value(&joined);
    }
    Ok(Arc::new(results.finish()))
}

fn pad(call: &Call, attach: fn(&str, String) -> String) -> Result<ArrayRef> {
    let mut budget = Budget::default();
    ternary(call, |text: &str, length: i64, filler: &str| {
        let length = usize::try_from(length).unwrap_or(0);
        if let Some((end, _)) = text.char_indices().nth(length) {
            return Ok(text[..end].to_owned());
        }
        let missing = length - text.chars().count();
        budget.spend(
            missing.div_ceil(filler.chars().count().max(1)),
            filler.len(),
        )?;
        Ok(attach(text, filler.chars().cycle().take(missing).collect()))
    })
}
