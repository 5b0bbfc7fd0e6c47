//! Single values, for literals, parameters, small writes and row-at-a-time work.

use std::cell::Cell;

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{InternalId, LogicalType, cast};

/// A value without its type: what it means, such as a decimal's scale or a timestamp's unit, comes
/// from the [`LogicalType`](crate::LogicalType) beside it.
///
/// Stored data names these variants: add new ones at the end and rename none.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    /// Every integer type but UINT128.
    Int(i128),
    UInt128(u128),
    Float(f32),
    Double(f64),
    /// The digits, without the decimal point.
    Decimal(i128),
    String(String),
    Blob(Vec<u8>),
    Uuid(u128),
    /// Days since 1970.
    Date(i32),
    /// Time since 1970, in the unit of the type.
    Timestamp(i64),
    Interval(Interval),
    InternalId(InternalId),
    /// A LIST, an ARRAY, or a MAP as its `[key, value]` structs.
    List(#[serde(deserialize_with = "nested")] Vec<Value>),
    /// A STRUCT, node, rel or path, in the order of the type's fields.
    Struct(#[serde(deserialize_with = "nested")] Vec<Value>),
    /// The position of the active member, and its value.
    Union(u16, #[serde(deserialize_with = "nested")] Box<Value>),
}

/// Bounds the recursion, which the log's encoding does not. No stored type is nearly as deep.
fn nested<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    const DEEPEST: usize = 128;
    thread_local!(static DEPTH: Cell<usize> = const { Cell::new(0) });
    let depth = DEPTH.get();
    if depth == DEEPEST {
        return Err(de::Error::custom("a value is nested too deeply"));
    }
    DEPTH.set(depth + 1);
    let value = T::deserialize(input);
    DEPTH.set(depth);
    value
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn as_bool(&self) -> Option<bool> {
        match self {
            Self::Bool(value) => Some(*value),
            _ => None,
        }
    }

    pub fn as_int(&self) -> Option<i128> {
        match self {
            Self::Int(value) => Some(*value),
            _ => None,
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(value) => Some(value),
            _ => None,
        }
    }

    /// Whether an array of `ty` can hold this value exactly.
    pub fn fits(&self, ty: &LogicalType) -> bool {
        use LogicalType as T;
        match (self, ty) {
            (Self::Null, _)
            | (Self::Bool(_), T::Bool)
            | (Self::UInt128(_), T::UInt128)
            | (Self::Float(_), T::Float)
            | (Self::Double(_), T::Double)
            | (Self::String(_), T::String)
            | (Self::Blob(_), T::Blob)
            | (Self::Uuid(_), T::Uuid)
            | (Self::Date(_), T::Date)
            | (Self::InternalId(_), T::InternalId) => true,
            (Self::Int(number), _) => {
                ty.is_integer() && *ty != T::UInt128 && cast::integer_range(ty).contains(number)
            }
            (Self::Decimal(digits), T::Decimal { precision, .. }) => {
                digits.unsigned_abs() < 10_u128.saturating_pow((*precision).into())
            }
            (Self::Timestamp(_), _) => ty.is_timestamp(),
            (Self::Interval(span), T::Interval) => span.to_arrow().is_some(),
            (Self::List(items), _) => {
                (ty.stored_item()).is_some_and(|ty| items.iter().all(|item| item.fits(&ty)))
            }
            (
                Self::Struct(members),
                T::Struct(fields) | T::Node(fields) | T::Rel(fields) | T::Path(fields),
            ) => {
                members.len() == fields.len()
                    && (members.iter().zip(&**fields)).all(|(value, field)| value.fits(&field.ty))
            }
            (Self::Union(tag, active), T::Union(fields)) => {
                (fields.get(usize::from(*tag))).is_some_and(|field| active.fits(&field.ty))
            }
            _ => false,
        }
    }

    /// The items of a list or the members of a struct.
    pub fn as_slice(&self) -> Option<&[Self]> {
        match self {
            Self::List(values) | Self::Struct(values) => Some(values),
            _ => None,
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Int(number.into())
    }
}
