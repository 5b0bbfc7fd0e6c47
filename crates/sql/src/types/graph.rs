//! Between the types of the graph, which storage, Cypher and the protocol use, and SQL's.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Decimal256Type};
use pergola_pgcodec::{Encoder, PgType, parse_text};
use pergola_types::{Error, LogicalType, Result, Value};

use super::{Datum, Numeric, Type, item_field, key, text};
use crate::context::Context;

pub fn sql_type(logical: &LogicalType) -> Type {
    Type::from_pg(PgType::of(logical))
}

/// The type in which values of a SQL type leave this crate. A numeric leaves as its text, which
/// keeps its scale.
pub fn logical_type(ty: &Type) -> LogicalType {
    if let Some(item) = ty.item() {
        return LogicalType::list(logical_type(item));
    }
    match ty {
        Type::Bool => LogicalType::Bool,
        Type::Int2 => LogicalType::Int16,
        Type::Int4 => LogicalType::Int32,
        Type::Int8 | Type::Time | Type::Oid | Type::Xid => LogicalType::Int64,
        Type::Float4 => LogicalType::Float,
        Type::Float8 => LogicalType::Double,
        Type::Bytea => LogicalType::Blob,
        Type::Uuid => LogicalType::Uuid,
        Type::Date => LogicalType::Date,
        Type::Timestamp => LogicalType::Timestamp,
        Type::TimestampTz => LogicalType::TimestampTz,
        Type::Interval => LogicalType::Interval,
        _ => LogicalType::String,
    }
}

/// An array of the graph's, as the [`sql_type`] of its type.
pub fn import(array: &ArrayRef, logical: &LogicalType, context: &Context) -> Result<ArrayRef> {
    let ty = sql_type(logical);
    if ty == Type::Json {
        let encoder = Encoder::json(array, logical, &context.session.style)?;
        let mut texts = Vec::with_capacity(array.len());
        for row in 0..array.len() {
            let mut text = Vec::new();
            texts.push(match encoder.is_null(row) {
                true => Datum::Null,
                false => {
                    encoder.write(row, &mut text)?;
                    String::from_utf8(text).map_err(Error::internal)?.into()
                }
            });
        }
        return Datum::collect(&texts, &ty);
    }
    if let Some(item) = logical.item() {
        return map_items(array, &|items| import(items, item, context));
    }
    let exact = CastOptions {
        safe: false,
        ..Default::default()
    };
    match array.data_type() {
        DataType::Decimal256(..) => {
            let integers = array.as_primitive::<Decimal256Type>();
            let numbers = integers
                .try_unary::<_, Decimal256Type, Error>(|digits| Ok(Numeric::new(digits, 0)?.0))?;
            Ok(Arc::new(numbers.with_data_type(ty.arrow())))
        }
        DataType::Decimal128(..) => Datum::collect(&Datum::read_all(array)?, &ty),
        DataType::UInt64 => {
            let decimals = cast_with_options(array, &DataType::Decimal128(20, 0), &exact)?;
            Datum::collect(&Datum::read_all(&decimals)?, &ty)
        }
        _ if key::has_nan(array) => Ok(key::map_floats(array, key::with_positive_nan)),
        held if *held == ty.arrow() => Ok(array.clone()),
        _ => Ok(cast_with_options(array, &ty.arrow(), &exact)?),
    }
}

/// An array of SQL's, as the [`logical_type`] of its type.
pub fn export(array: &ArrayRef, ty: &Type, context: &Context) -> Result<ArrayRef> {
    if let Some(item) = ty.item() {
        return map_items(array, &|items| export(items, item, context));
    }
    if *array.data_type() == logical_type(ty).to_arrow() {
        return Ok(array.clone());
    }
    let values = Datum::read_all(array)?;
    let texts = values.iter().map(|value| {
        value
            .non_null()
            .map(|value| text::format(value, ty, context))
            .transpose()
    });
    Ok(Arc::new(texts.collect::<Result<StringArray>>()?))
}

fn map_items(array: &ArrayRef, map: &dyn Fn(&ArrayRef) -> Result<ArrayRef>) -> Result<ArrayRef> {
    let lists = array.as_list::<i32>();
    // A slice of a large array still holds all of its items.
    let offsets = lists.offsets();
    let (first, last) = (offsets[0], offsets[lists.len()]);
    let items = map(&lists
        .values()
        .slice(first as usize, (last - first) as usize))?;
    let offsets = arrow::buffer::OffsetBuffer::from_lengths(offsets.lengths());
    let field = item_field(items.data_type().clone());
    Ok(Arc::new(ListArray::try_new(
        field,
        offsets,
        items,
        lists.nulls().cloned(),
    )?))
}

/// A value of the graph's, as the [`sql_type`] of its type.
pub fn datum(value: &Value, logical: &LogicalType, context: &Context) -> Result<Datum> {
    match value {
        Value::Null => Ok(Datum::Null),
        Value::String(text) => Ok(text.into()),
        &Value::Int(value) if sql_type(logical).is_integer() => Ok(Datum::Int(value as i64)),
        _ => Datum::read(&import(&value.to_array(logical)?, logical, context)?, 0),
    }
}

/// The inverse of [`datum`]. It fails if the value is beyond the graph's type.
pub fn value(datum: &Datum, logical: &LogicalType, context: &Context) -> Result<Value> {
    use LogicalType as L;
    Ok(match (datum, logical) {
        (Datum::Null, _) => Value::Null,
        (Datum::Bool(value), L::Bool) => Value::Bool(*value),
        (Datum::Int(value), L::Int16 | L::Int32 | L::Int64 | L::Serial) => {
            Value::Int((*value).into())
        }
        (Datum::Int(days), L::Date) => Value::Date(*days as i32),
        (Datum::Int(micros), L::Timestamp | L::TimestampTz) => Value::Timestamp(*micros),
        (Datum::Float(value), L::Double) => Value::Double(*value),
        (Datum::Text(text), L::String) => Value::String(text.clone()),
        (Datum::Numeric(number), _) if logical.is_integer() => {
            let whole = number.round(0, bigdecimal::RoundingMode::HalfUp)?;
            parse_text(&whole.to_string(), logical, &context.session.style)?
        }
        _ => {
            // The session's styles may round, or leave a zone open.
            let (style, ty) = (&context.session.style, sql_type(logical));
            let text = text::format_in(datum, &ty, &style.exact(), context)?;
            parse_text(
                &text,
                logical,
                &style.exact().with_date_order(style.date_order),
            )?
        }
    })
}

pub fn value_array(
    datums: &[&Datum],
    logical: &LogicalType,
    context: &Context,
) -> Result<ArrayRef> {
    let values = datums.iter().map(|datum| value(datum, logical, context));
    Value::collect_array(&values.collect::<Result<Vec<_>>>()?, logical)
}
