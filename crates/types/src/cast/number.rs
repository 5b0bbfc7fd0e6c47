//! Casts between numbers.

use std::ops::RangeInclusive;

use super::rules::integer_shape;
use crate::{LogicalType, Value, text};

/// The values of an integer type. For UINT128, those that an `i128` holds.
pub fn integer_range(ty: &LogicalType) -> RangeInclusive<i128> {
    match integer_shape(ty.kind()) {
        Some(shape) if shape.is_signed => {
            i128::MIN >> (128 - shape.bits)..=i128::MAX >> (128 - shape.bits)
        }
        Some(shape) if shape.bits < 128 => 0..=(1 << shape.bits) - 1,
        _ => 0..=i128::MAX,
    }
}

/// A decimal's digits with another number of places, halves rounded away from zero.
pub fn rescale(digits: i128, from_scale: u8, to_scale: u8) -> Option<i128> {
    let factor = 10_i128.checked_pow(from_scale.abs_diff(to_scale).into())?;
    if to_scale >= from_scale {
        return digits.checked_mul(factor);
    }
    let rounds_away = (digits % factor).abs() >= factor / 2;
    Some(digits / factor + if rounds_away { digits.signum() } else { 0 })
}

/// `None` if the number does not fit `to`.
pub(super) fn convert(number: &Value, from: &LogicalType, to: &LogicalType) -> Option<Value> {
    match *number {
        Value::Int(number) => from_exact(number, 0, to),
        Value::Decimal(digits) => from_exact(digits, from.digits()?.1, to),
        Value::UInt128(number) => match to {
            LogicalType::Float | LogicalType::Double => from_float(number as f64, to),
            _ => from_exact(number.try_into().ok()?, 0, to),
        },
        Value::Float(number) => as_written(number, to).or_else(|| from_float(number.into(), to)),
        Value::Double(number) => as_written(number, to).or_else(|| from_float(number, to)),
        _ => None,
    }
}

/// A float becomes a DECIMAL by its shortest text, which is what was written: 0.1, and not the
/// 0.1000000000000000055 that the float holds.
fn as_written(number: impl ToString, to: &LogicalType) -> Option<Value> {
    let LogicalType::Decimal { precision, scale } = *to else {
        return None;
    };
    text::parse_decimal(&number.to_string(), precision, scale).map(Value::Decimal)
}

fn nearest_double(digits: i128, places: u8) -> Option<f64> {
    /// A DOUBLE holds ten to this power exactly.
    const MOST_PLACES: u8 = 22;
    let is_exact = digits.unsigned_abs() >> f64::MANTISSA_DIGITS == 0 && places <= MOST_PLACES;
    match is_exact || places == 0 {
        true => Some(digits as f64 / 10_u128.pow(places.into()) as f64),
        // Dividing would round twice.
        false => format!("{digits}e-{places}").parse().ok(),
    }
}

fn from_exact(digits: i128, places: u8, to: &LogicalType) -> Option<Value> {
    match *to {
        LogicalType::Float | LogicalType::Double => from_float(nearest_double(digits, places)?, to),
        LogicalType::Decimal { precision, scale } => {
            let digits = rescale(digits, places, scale)?;
            (digits.unsigned_abs() < 10_u128.checked_pow(precision.into())?)
                .then_some(Value::Decimal(digits))
        }
        LogicalType::UInt128 => rescale(digits, places, 0)?
            .try_into()
            .ok()
            .map(Value::UInt128),
        _ => rescale(digits, places, 0)
            .filter(|whole| integer_range(to).contains(whole))
            .map(Value::Int),
    }
}

/// Halves go to the even integer.
fn from_float(number: f64, to: &LogicalType) -> Option<Value> {
    let exact = |whole: f64| {
        (i128::MIN as f64..-(i128::MIN as f64))
            .contains(&whole)
            .then_some(whole as i128)
    };
    match *to {
        LogicalType::Float => {
            let narrow = number as f32;
            (narrow.is_finite() == number.is_finite()).then_some(Value::Float(narrow))
        }
        LogicalType::Double => Some(Value::Double(number)),
        LogicalType::Decimal { .. } => None,
        LogicalType::UInt128 => (0.0..u128::MAX as f64)
            .contains(&number)
            .then(|| Value::UInt128(number.round_ties_even() as u128)),
        _ if number < *integer_range(to).start() as f64 => None,
        _ => from_exact(exact(number.round_ties_even())?, 0, to),
    }
}
