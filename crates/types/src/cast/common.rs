//! One type for the values of two.

use std::sync::Arc;

use super::rules::{cost, integer_shape};
use crate::{Field, LogicalType};

/// The type in which two values are compared, or put in one list.
///
/// A STRING gives way to any other type, so that `born = '2020-01-01'` compares dates. That cast
/// is not implicit: callers other than comparisons check [`is_implicit`](super::is_implicit) too.
pub fn common_type(left: &LogicalType, right: &LogicalType) -> Option<LogicalType> {
    use LogicalType as T;
    Some(match (left, right) {
        _ if left == right => left.clone(),
        (T::Any, other) | (other, T::Any) => other.clone(),
        (T::String, other) | (other, T::String) => other.clone(),
        (T::Array(left, length), T::Array(right, other)) if length == other => {
            T::Array(Arc::new(common_type(left, right)?), *length)
        }
        (T::List(left) | T::Array(left, _), T::List(right) | T::Array(right, _)) => {
            T::list(common_type(left, right)?)
        }
        (T::Map(left_key, left), T::Map(right_key, right)) => {
            T::map(common_type(left_key, right_key)?, common_type(left, right)?)
        }
        (T::Struct(left), T::Struct(right)) if left.len() == right.len() => {
            T::Struct(merge(left, right, common_type).filter(|fields| fields.len() == left.len())?)
        }
        (T::Union(left), T::Union(right)) => T::Union(merge(left, right, common_type)?),
        (T::Node(left), T::Node(right)) => T::Node(cover(left, right)),
        (T::Rel(left), T::Rel(right)) => T::Rel(cover(left, right)),
        (T::Path(left), T::Path(right)) => T::Path(cover(left, right)),
        _ if left.is_numeric() && right.is_numeric() => common_number(left, right),
        _ if fineness(left)? > fineness(right)? => left.clone(),
        _ => right.clone(),
    })
}

/// A type that holds every value of both, STRING if no other does: that of a property which two
/// tables declare differently, or of a file's column.
pub fn covering_type(left: &LogicalType, right: &LogicalType) -> LogicalType {
    use LogicalType as T;
    match (left, right) {
        _ if left == right => left.clone(),
        (T::String, _) | (_, T::String) => T::String,
        (T::Struct(left), T::Struct(right)) => T::Struct(cover(left, right)),
        (T::List(left) | T::Array(left, _), T::List(right) | T::Array(right, _)) => {
            T::list(covering_type(left, right))
        }
        (T::Map(left_key, left), T::Map(right_key, right)) => T::map(
            covering_type(left_key, right_key),
            covering_type(left, right),
        ),
        _ => common_type(left, right).unwrap_or(T::String),
    }
}

fn cover(left: &[Field], right: &[Field]) -> Arc<[Field]> {
    merge(left, right, |left, right| Some(covering_type(left, right))).unwrap_or_default()
}

/// The fields of either, by name.
fn merge(
    left: &[Field],
    right: &[Field],
    combine: fn(&LogicalType, &LogicalType) -> Option<LogicalType>,
) -> Option<Arc<[Field]>> {
    let mut fields = left.to_vec();
    for field in right {
        match fields
            .iter_mut()
            .find(|known| known.name.eq_ignore_ascii_case(&field.name))
        {
            Some(known) => known.ty = combine(&known.ty, &field.ty)?,
            None => fields.push(field.clone()),
        }
    }
    Some(fields.into())
}

fn common_number(left: &LogicalType, right: &LogicalType) -> LogicalType {
    use LogicalType as T;
    if matches!(left, T::Decimal { .. }) || matches!(right, T::Decimal { .. }) {
        return common_decimal(left, right).unwrap_or(T::Double);
    }
    // SERIAL is left out: it is a way to fill a column, not a type to compute in.
    let narrowest_first = [
        T::UInt8,
        T::Int8,
        T::UInt16,
        T::Int16,
        T::UInt32,
        T::Int32,
        T::UInt64,
        T::Int64,
        T::UInt128,
        T::Int128,
    ];
    let holds_both = |ty: &T| {
        [left, right]
            .iter()
            .all(|side| cost(side.kind(), ty.kind()).is_some())
    };
    let float = [left, right].contains(&&T::Float).then_some(T::Float);
    let holding = narrowest_first.into_iter().chain(float).find(holds_both);
    // No type holds a UINT128 and a signed integer. A negative one then fails, where a DOUBLE
    // would drop digits.
    holding.unwrap_or(match left.is_integer() && right.is_integer() {
        true => T::UInt128,
        false => T::Double,
    })
}

/// If no DECIMAL has room for both, a value that is too large fails and none is rounded.
fn common_decimal(left: &LogicalType, right: &LogicalType) -> Option<LogicalType> {
    let ((left_whole, left_scale), (right_whole, right_scale)) = (left.digits()?, right.digits()?);
    let scale = left_scale.max(right_scale);
    let precision = (left_whole.max(right_whole) + scale).min(LogicalType::MAX_DECIMAL_PRECISION);
    Some(LogicalType::Decimal { precision, scale })
}

impl LogicalType {
    /// The most digits that an integer or a DECIMAL has before its point, and after it.
    pub fn digits(&self) -> Option<(u8, u8)> {
        if let Self::Decimal { precision, scale } = self {
            return Some((precision.saturating_sub(*scale), *scale));
        }
        let shape = integer_shape(self.kind())?;
        let largest = u128::MAX >> (128 - shape.bits + u32::from(shape.is_signed));
        Some((largest.ilog10() as u8 + 1, 0))
    }
}

/// Of two types of time, the one that is later here wins.
fn fineness(ty: &LogicalType) -> Option<usize> {
    use LogicalType::*;
    [
        Date,
        TimestampSec,
        TimestampMs,
        TimestampTz,
        Timestamp,
        TimestampNs,
    ]
    .iter()
    .position(|known| known == ty)
}
