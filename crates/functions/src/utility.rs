//! Nulls, types and errors.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{is_null, nullif};
use pergola_types::{Error, Field, Kind, LogicalType as T, Result, SqlState, Value, cast};

use crate::kernel::unary;
use crate::list::shared_type_of;
use crate::{Argument, BoundFunction, Call, Function};

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new("coalesce", "The first argument that is not null.").variadic(
            [Kind::Any, Kind::Any],
            Kind::Any,
            |arguments| bind_coalesce("coalesce", arguments),
        ),
        Function::new(
            "ifnull",
            "The first argument, or the second if the first is null.",
        )
        .generic([Kind::Any, Kind::Any], Kind::Any, |arguments| {
            bind_coalesce("ifnull", arguments)
        }),
        Function::new(
            "nullif",
            "The first argument, or null if it equals the second.",
        )
        .generic([Kind::Any, Kind::Any], Kind::Any, bind_nullif),
        Function::new(
            "constant_or_null",
            "The first argument, or null if the second is null.",
        )
        .generic([Kind::Any, Kind::Any], Kind::Any, |arguments| {
            let types = [arguments[0].ty.clone(), arguments[1].ty.clone()];
            Ok(BoundFunction::new(types, arguments[0].ty.clone(), |call| {
                first_unless(call, &is_null(&call.operands[1].expand(call.rows)?)?)
            }))
        }),
        Function::new(
            "count_if",
            "1 for true or a number other than zero, otherwise 0.",
        )
        .overload([T::Bool], T::UInt8, |call| {
            unary(call, |truth: bool| Ok(u8::from(truth)))
        })
        .overload([T::Double], T::UInt8, |call| {
            unary(call, |number: f64| Ok(u8::from(number != 0.0)))
        }),
        Function::new(
            "typeof",
            "The name of the argument's type, even for a null.",
        )
        .generic([Kind::Any], Kind::String, |arguments| {
            let name = match &arguments[0].ty {
                T::Any => "NULL".to_owned(),
                ty => settled(ty, &T::String).to_string(),
            };
            let name = Value::String(name).to_array(&T::String)?;
            Ok(BoundFunction::new(
                [arguments[0].ty.clone()],
                T::String,
                move |_| Ok(name.clone()),
            ))
        }),
        // Volatile, so that a branch that is never taken does not fail when constants are folded.
        Function::new("error", "Fails the statement with this message.")
            .volatile()
            .overload([T::String], T::Int32, |call| {
                unary(call, |message: &str| {
                    Err::<i32, _>(Error::new(SqlState::DataException, message))
                })
            }),
    ]
}

fn bind_coalesce(name: &str, arguments: &[Argument]) -> Result<BoundFunction> {
    let ty = shared_type_of(name, arguments)?;
    Ok(BoundFunction::new(
        vec![ty.clone(); arguments.len()],
        ty,
        |call| {
            let mut result = call.operands[0].expand(call.rows)?;
            for fallback in &call.operands[1..] {
                result = match result.logical_null_count() {
                    0 => break,
                    nulls if nulls == call.rows => fallback.expand(call.rows)?,
                    _ if fallback.array().data_type().is_primitive() => {
                        zip(&is_null(&result)?, fallback, &result)?
                    }
                    // Repeating a scalar first refuses a result that would be too large.
                    _ => zip(&is_null(&result)?, &fallback.expand(call.rows)?, &result)?,
                };
            }
            Ok(result)
        },
    ))
}

/// The values are compared as `=` would, but the result keeps the type of the first.
fn bind_nullif(arguments: &[Argument]) -> Result<BoundFunction> {
    let equals = crate::bind("=", arguments)?;
    let compared = equals.parameter_types.clone();
    let ty = match &arguments[0].ty {
        T::Any => compared[0].clone(),
        ty => ty.clone(),
    };
    Ok(BoundFunction::new(
        [ty.clone(), compared[1].clone()],
        ty,
        move |call| {
            let first = call.operands[0]
                .map(|values| cast::array(values, call.return_type, &compared[0]))?;
            let are_equal =
                equals.invoke(&[first, call.operands[1].clone()], call.rows, call.context)?;
            first_unless(call, are_equal.as_boolean())
        },
    ))
}

/// The first operand, with null where `is_hidden` is true.
fn first_unless(call: &Call, is_hidden: &BooleanArray) -> Result<ArrayRef> {
    let values = call.operands[0].expand(call.rows)?;
    match call.return_type {
        T::Any => Ok(values),
        _ => Ok(nullif(&values, is_hidden)?),
    }
}

/// `ty` with the types that Kùzu gives to what nothing else has typed: INT64 in a list, and STRING
/// in a struct.
fn settled(ty: &T, default: &T) -> T {
    let item = |item: &T| Arc::new(settled(item, &T::Int64));
    let members = |fields: &[Field]| {
        fields
            .iter()
            .map(|field| Field::new(&field.name, settled(&field.ty, &T::String)))
            .collect()
    };
    match ty {
        T::Any => default.clone(),
        T::List(inner) => T::List(item(inner)),
        T::Array(inner, length) => T::Array(item(inner), *length),
        T::Map(key, value) => T::Map(item(key), item(value)),
        T::Struct(fields) => T::Struct(members(fields)),
        T::Union(fields) => T::Union(members(fields)),
        other => other.clone(),
    }
}
