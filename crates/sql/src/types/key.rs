//! What stands in for a value where Arrow's order or equality is not PostgreSQL's.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float32Type, Float64Type, i256};

use super::{Datum, Type, interval_span, json};

/// One NaN, above every number, and one zero.
pub fn canonical(value: f64) -> f64 {
    if value.is_nan() {
        f64::NAN
    } else {
        value + 0.0
    }
}

/// Applies a change to floats of either width, and leaves any other array as it is.
pub fn map_floats(array: &ArrayRef, change: impl Fn(f64) -> f64) -> ArrayRef {
    match array.data_type() {
        DataType::Float64 => Arc::new(
            array
                .as_primitive::<Float64Type>()
                .unary::<_, Float64Type>(change),
        ),
        DataType::Float32 => {
            let floats = array.as_primitive::<Float32Type>();
            Arc::new(floats.unary::<_, Float32Type>(|value| change(value.into()) as f32))
        }
        _ => array.clone(),
    }
}

/// Arrow puts a NaN with its sign bit set, as `0.0 / 0.0` gives, below every number.
pub fn with_positive_nan(value: f64) -> f64 {
    if value.is_nan() { f64::NAN } else { value }
}

pub fn has_nan(array: &ArrayRef) -> bool {
    // A fold without an early exit is vectorized.
    match array.data_type() {
        DataType::Float64 => (array.as_primitive::<Float64Type>().values().iter())
            .fold(false, |found, value| found | value.is_nan()),
        DataType::Float32 => (array.as_primitive::<Float32Type>().values().iter())
            .fold(false, |found, value| found | value.is_nan()),
        _ => false,
    }
}

/// Turns a float's bits into an integer of the same order, and back.
pub fn ordered_bits(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// The order of two values of one type.
pub fn compare(a: &Datum, b: &Datum, ty: &Type) -> Ordering {
    if !matches!(
        ty,
        Type::Jsonb | Type::Bpchar | Type::Array(_) | Type::Record(_)
    ) {
        return a.cmp(b);
    }
    bytes(a, ty).cmp(&bytes(b, ty))
}

/// Bytes in the order of the values. Within an array or a record, null comes last.
pub fn bytes(value: &Datum, ty: &Type) -> Vec<u8> {
    let mut key = Vec::new();
    write(value, ty, &mut key);
    key
}

fn write(value: &Datum, ty: &Type, key: &mut Vec<u8>) {
    const END: u8 = 0;
    key.push(1 + u8::from(value.is_null()));
    let mut write_bytes = |bytes: &[u8]| {
        for &byte in bytes {
            key.push(byte);
            key.extend((byte == END).then_some(u8::MAX));
        }
        key.extend([END, END]);
    };
    match value {
        Datum::Null => {}
        Datum::Text(text) if *ty == Type::Jsonb => json::write_key(text, key),
        Datum::Text(text) if *ty == Type::Bpchar => {
            write_bytes(text.trim_end_matches(' ').as_bytes())
        }
        Datum::Text(_) | Datum::Bytes(_) => write_bytes(value.bytes()),
        Datum::Bool(value) => key.push((*value).into()),
        Datum::Int(value) => key.extend((value ^ i64::MIN).to_be_bytes()),
        Datum::Float(value) => {
            key.extend((ordered_bits(canonical(*value).to_bits() as i64) ^ i64::MIN).to_be_bytes())
        }
        Datum::Numeric(value) => key.extend((value.key() ^ i256::MIN).to_be_bytes()),
        Datum::Interval(value) => key.extend((interval_span(*value) ^ i128::MIN).to_be_bytes()),
        Datum::List(items) => {
            for (position, item) in items.iter().enumerate() {
                let field = ty.fields().and_then(|fields| fields.get(position));
                write(
                    item,
                    field.map(|field| &field.1).or(ty.item()).unwrap_or(ty),
                    key,
                );
            }
            key.push(END);
        }
    }
}
