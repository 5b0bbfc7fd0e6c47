//! Functions that make a list from values or from other lists.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, UInt32Array, new_empty_array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{concat, take};
use arrow::datatypes::{ArrowNativeTypeOp, i256};
use pergola_types::{
    Kind, LogicalType, Pace, Result, bail, cast, list_array, primitive_array, size_of_rows,
};

use super::{Lists, item_type, select, shared_type, shared_type_of};
use crate::kernel::{Input, Reader, nulls_of, offset};
use crate::limit::Budget;
use crate::{Argument, BoundFunction, Call, Function};

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new(
            "list_creation",
            "A list of the arguments, also written `[a, b]`.",
        )
        .variadic([Kind::Any], Kind::List, |arguments| {
            let item = shared_type_of("a list", arguments)?;
            Ok(BoundFunction::new(
                vec![item.clone(); arguments.len()],
                LogicalType::list(item),
                pack,
            ))
        }),
        range_function(),
        Function::new(
            "list_concat",
            "The items of both lists, also written `a + b`.",
        )
        .aliases(&["list_cat", "array_concat", "array_cat"])
        .generic([Kind::List, Kind::List], Kind::List, |arguments| {
            let items = [item_type(&arguments[0]), item_type(&arguments[1])];
            let list = LogicalType::list(shared_type("list_concat", &items)?);
            Ok(BoundFunction::new(
                [list.clone(), list.clone()],
                list,
                concatenate,
            ))
        }),
        Function::new("list_append", "The list with the value added at its end.")
            .aliases(&["array_append", "array_push_back"])
            .generic([Kind::List, Kind::Any], Kind::List, |arguments| {
                bind_insert("list_append", arguments, |list, value| [list, value])
            }),
        Function::new(
            "list_prepend",
            "The list with the value added at its start.",
        )
        .aliases(&["array_prepend", "array_push_front"])
        .generic([Kind::List, Kind::Any], Kind::List, |arguments| {
            bind_insert("list_prepend", arguments, |list, value| [value, list])
        }),
    ]
}

/// Makes one list of the operands of each row.
pub(crate) fn pack(call: &Call) -> Result<ArrayRef> {
    let (width, rows) = (call.operands.len(), call.rows);
    let columns: Vec<&dyn Array> = call
        .operands
        .iter()
        .map(|operand| operand.array().as_ref())
        .collect();
    let mut budget = Budget::default();
    budget.spend(width * rows, size_of::<u32>())?;
    for (operand, column) in call.operands.iter().zip(&columns) {
        let copies = if operand.is_scalar() { rows } else { 1 };
        budget.spend(copies, size_of_rows(*column, 0..column.len()))?;
    }
    let items = match columns.as_slice() {
        [] => new_empty_array(
            &call
                .return_type
                .item()
                .unwrap_or(&LogicalType::Any)
                .to_arrow(),
        ),
        _ if rows == 1 => concat(&columns)?,
        _ => {
            let mut indices = vec![0; width * rows];
            let mut start = 0;
            for (position, operand) in call.operands.iter().enumerate() {
                for row in 0..rows {
                    indices[row * width + position] = (start + operand.index(row)) as u32;
                }
                start += operand.array().len();
            }
            take(&concat(&columns)?, &UInt32Array::from(indices), None)?
        }
    };
    list_array(OffsetBuffer::from_repeated_length(width, rows), items, None)
}

fn concatenate(call: &Call) -> Result<ArrayRef> {
    let (first, second) = (Lists::new(&call.operands[0]), Lists::new(&call.operands[1]));
    let items = concat(&[&first.items, &second.items])?;
    select(call, &items, |row, picks| {
        picks.extend(first.range(row))?;
        picks.extend(second.range(row).map(|index| first.items.len() + index))
    })
}

/// `arrange` puts the places of a row's list and of its value in the order of the result.
fn bind_insert(
    name: &str,
    arguments: &[Argument],
    arrange: fn(Range<usize>, Range<usize>) -> [Range<usize>; 2],
) -> Result<BoundFunction> {
    let item = shared_type(name, [&item_type(&arguments[0]), &arguments[1].ty])?;
    let list = LogicalType::list(item.clone());
    Ok(BoundFunction::new(
        [list.clone(), item],
        list,
        move |call| {
            let (lists, values) = (Lists::new(&call.operands[0]), &call.operands[1]);
            let items = concat(&[&lists.items, values.array()])?;
            select(call, &items, |row, picks| {
                let value = lists.items.len() + values.index(row);
                picks.extend(
                    arrange(lists.range(row), value..value + 1)
                        .into_iter()
                        .flatten(),
                )
            })
        },
    ))
}

fn range_function() -> Function {
    use LogicalType::*;
    let mut function = Function::new(
        "range",
        "The integers from the first to the second, both included, in steps of the third or of 1.",
    );
    for ty in [
        Int64, Int128, Int32, Int16, Int8, UInt64, UInt32, UInt16, UInt8,
    ] {
        let kernel = match ty {
            Int64 => range::<i64>,
            Int128 => range::<i256>,
            _ => narrow_range,
        };
        for count in [2, 3] {
            function = function.overload(
                vec![ty.clone(); count],
                LogicalType::list(ty.clone()),
                kernel,
            );
        }
    }
    function
}

/// The rarer integer types go through INT128, which holds them all.
fn narrow_range(call: &Call) -> Result<ArrayRef> {
    let (ty, wide) = (&call.parameter_types[0], LogicalType::Int128);
    let operands = call
        .operands
        .iter()
        .map(|operand| operand.map(|array| cast::array(array, ty, &wide)));
    let operands = operands.collect::<Result<Vec<_>>>()?;
    let wide_list = LogicalType::list(wide.clone());
    let parameter_types = vec![wide.clone(); operands.len()];
    let lists = range::<i256>(&Call {
        operands: &operands,
        parameter_types: &parameter_types,
        return_type: &wide_list,
        ..*call
    })?;
    cast::array(&lists, &wide_list, call.return_type)
}

fn range<T>(call: &Call) -> Result<ArrayRef>
where
    T: for<'a> Input<'a> + ArrowNativeTypeOp + Into<i256>,
{
    const ITEMS_AT_ONCE: usize = 1 << 16;
    let bounds: Vec<Reader<T>> = call.operands.iter().map(Reader::new).collect();
    let nulls = nulls_of(call.operands, call.rows);
    let step = |row| bounds.get(2).map_or(T::ONE, |step| step.get(row));
    let mut budget = Budget::default();
    let (mut offsets, mut total) = (vec![0], 0);
    for row in 0..call.rows {
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            let length = range_length(
                bounds[0].get(row).into(),
                bounds[1].get(row).into(),
                step(row).into(),
            )?;
            budget.spend(length, size_of::<T>())?;
            total += length;
        }
        offsets.push(offset(total)?);
    }
    let offsets = OffsetBuffer::new(offsets.into());
    let (mut items, mut pace) = (Vec::with_capacity(total), Pace::default());
    for (row, length) in offsets.lengths().enumerate() {
        let (mut next, step) = (bounds[0].get(row), step(row));
        for start in (0..length).step_by(ITEMS_AT_ONCE) {
            let count = ITEMS_AT_ONCE.min(length - start);
            pace.step(count)?;
            // Only the value after the last can wrap, and it is not used.
            items.extend((0..count).map(|_| {
                let item = next;
                next = next.add_wrapping(step);
                item
            }));
        }
    }
    list_array(
        offsets,
        primitive_array(items, None, &call.parameter_types[0])?,
        nulls,
    )
}

fn range_length(start: i256, end: i256, step: i256) -> Result<usize> {
    if step == i256::ZERO {
        bail!(InvalidParameterValue, "the step of range cannot be 0");
    }
    let distance = end - start;
    if distance != i256::ZERO && distance.is_negative() != step.is_negative() {
        return Ok(0);
    }
    let length = (distance / step + i256::ONE).to_i128();
    Ok(length
        .and_then(|length| usize::try_from(length).ok())
        .unwrap_or(usize::MAX))
}
