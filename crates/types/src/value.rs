//! Single values, for literals, parameters, small writes and row-at-a-time work.

use serde::{Deserialize, Serialize};

use crate::InternalId;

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
    List(Vec<Value>),
    /// A STRUCT, node, rel or path, in the order of the type's fields.
    Struct(Vec<Value>),
    /// The position of the active member, and its value.
    Union(u16, Box<Value>),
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
