//! Casts written as functions: Kùzu's `to_int64(x)` and `date(x)`, and Neo4j's `toInteger(x)`.

use pergola_types::{Kind, LogicalType as T, Result, Value, cast, text};

use crate::function::wrong_arguments;
use crate::kernel::by_value;
use crate::{Argument, BoundFunction, Function};

pub(crate) fn functions() -> Vec<Function> {
    vec![
        casting("to_bool", "Casts to BOOL.", T::Bool),
        casting("to_int8", "Casts to INT8.", T::Int8),
        casting("to_int16", "Casts to INT16.", T::Int16),
        casting("to_int32", "Casts to INT32.", T::Int32),
        casting("to_int64", "Casts to INT64.", T::Int64),
        casting("to_int128", "Casts to INT128.", T::Int128),
        casting("to_uint8", "Casts to UINT8.", T::UInt8),
        casting("to_uint16", "Casts to UINT16.", T::UInt16),
        casting("to_uint32", "Casts to UINT32.", T::UInt32),
        casting("to_uint64", "Casts to UINT64.", T::UInt64),
        casting("to_uint128", "Casts to UINT128.", T::UInt128),
        casting("to_serial", "Casts to SERIAL.", T::Serial),
        casting("to_float", "Casts to FLOAT.", T::Float),
        casting("to_double", "Casts to DOUBLE.", T::Double),
        casting("string", "Casts to STRING.", T::String).aliases(&["to_string"]),
        casting("blob", "Casts to BLOB.", T::Blob).aliases(&["to_blob"]),
        casting("uuid", "Casts to UUID.", T::Uuid).aliases(&["to_uuid"]),
        casting("date", "Casts to DATE.", T::Date).aliases(&["to_date"]),
        casting("timestamp", "Casts to TIMESTAMP.", T::Timestamp),
        casting("interval", "Casts to INTERVAL.", T::Interval)
            .aliases(&["to_interval", "duration"]),
        lenient(
            "tointeger",
            "A number cut towards zero, as in Neo4j. Text that is no number gives null.",
            T::Int64,
            to_integer,
        ),
        lenient(
            "tofloat",
            "A DOUBLE, as in Neo4j. Text that is no number gives null.",
            T::Double,
            to_float,
        ),
        lenient(
            "tostring",
            "Text as in Neo4j: `1.5` and `true`, where `string` gives `1.500000` and `True`.",
            T::String,
            to_text,
        ),
    ]
}

/// A value with no cast to `target` goes by way of its text, so `to_bool(1)` is true.
fn casting(name: &'static str, summary: &'static str, target: T) -> Function {
    Function::new(name, summary).generic([Kind::Any], target.kind(), move |arguments| {
        let source = match &arguments[0].ty {
            ty if *ty != T::Any && cast::is_explicit(ty, &target) => ty.clone(),
            ty if cast::is_implicit(ty, &T::String) => T::String,
            _ => return Err(wrong_arguments(name, arguments)),
        };
        Ok(BoundFunction::new([source], target.clone(), |call| {
            cast::array(
                call.operands[0].array(),
                &call.parameter_types[0],
                call.return_type,
            )
        }))
    })
}

fn lenient(
    name: &'static str,
    summary: &'static str,
    target: T,
    convert: fn(&Value, &T) -> Result<Value>,
) -> Function {
    Function::new(name, summary).generic(
        [Kind::Any],
        target.kind(),
        move |arguments: &[Argument]| {
            let source = match (&arguments[0].ty, &target) {
                (T::Any, _) => T::String,
                (ty @ T::String, _) | (ty @ T::Bool, T::Int64) | (ty, T::String) => ty.clone(),
                (ty, _) if ty.is_numeric() => ty.clone(),
                _ => return Err(wrong_arguments(name, arguments)),
            };
            Ok(BoundFunction::new([source], target.clone(), move |call| {
                by_value(call, |values| convert(&values[0], &call.parameter_types[0]))
            }))
        },
    )
}

fn to_integer(value: &Value, ty: &T) -> Result<Value> {
    match value {
        Value::Bool(truth) => Ok(i64::from(*truth).into()),
        Value::String(text) => match text.trim().parse::<i64>() {
            Ok(number) => Ok(number.into()),
            Err(_) => match text.trim().parse::<f64>() {
                Ok(number) if number.is_finite() => to_integer(&Value::Double(number), &T::Double),
                _ => Ok(Value::Null),
            },
        },
        Value::Float(number) => to_integer(&Value::Double((*number).into()), &T::Double),
        Value::Double(number) => cast::value(&Value::Double(number.trunc()), ty, &T::Int64),
        Value::Decimal(digits) => {
            let scale = ty.digits().map_or(0, |(_, scale)| scale);
            cast::value(
                &Value::Int(digits / 10_i128.pow(scale.into())),
                &T::Int128,
                &T::Int64,
            )
        }
        _ => cast::value(value, ty, &T::Int64),
    }
}

fn to_float(value: &Value, ty: &T) -> Result<Value> {
    match value {
        Value::String(text) => Ok(text.trim().parse().map_or(Value::Null, Value::Double)),
        _ => cast::value(value, ty, &T::Double),
    }
}

fn to_text(value: &Value, ty: &T) -> Result<Value> {
    Ok(Value::String(match value {
        Value::Bool(truth) => truth.to_string(),
        _ => text::exact(value, ty),
    }))
}
