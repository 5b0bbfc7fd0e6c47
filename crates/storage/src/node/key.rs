//! Primary keys of every type, reduced to two forms.

use std::borrow::Cow;

use arrow::array::{Array, AsArray};
use arrow::datatypes::{Int32Type, Int64Type};
use pergola_types::{LogicalType, Value};

/// Two keys of one type are equal exactly if their values are.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Key<'a> {
    Word(i64),
    Bytes(Cow<'a, [u8]>),
}

impl<'a> Key<'a> {
    /// `None` for null.
    pub fn of(value: &'a Value) -> Option<Self> {
        let bytes = |bytes: &[u8]| Self::Bytes(bytes.to_vec().into());
        // Adding zero turns -0.0 into 0.0, which it equals.
        let float = |number: f64| match number.is_nan() {
            true => Self::Word(-1),
            false => Self::Word((number + 0.0).to_bits() as i64),
        };
        Some(match value {
            Value::Null => return None,
            Value::Bool(flag) => Self::Word((*flag).into()),
            Value::Int(number) | Value::Decimal(number) => {
                i64::try_from(*number).map_or_else(|_| bytes(&number.to_le_bytes()), Self::Word)
            }
            Value::UInt128(number) | Value::Uuid(number) => bytes(&number.to_be_bytes()),
            Value::Float(number) => float((*number).into()),
            Value::Double(number) => float(*number),
            Value::Date(days) => Self::Word((*days).into()),
            Value::Timestamp(time) => Self::Word(*time),
            Value::String(text) => Self::Bytes(text.as_bytes().into()),
            Value::Blob(blob) => Self::Bytes(blob.into()),
            other => Self::Bytes(postcard::to_stdvec(other).ok()?.into()),
        })
    }

    pub fn into_owned(self) -> Key<'static> {
        match self {
            Self::Word(word) => Key::Word(word),
            Self::Bytes(bytes) => Key::Bytes(bytes.into_owned().into()),
        }
    }
}

/// Calls `visit` with the position and key of each value that is not null, in order.
#[inline]
pub(crate) fn for_each_key(array: &dyn Array, ty: &LogicalType, mut visit: impl FnMut(usize, Key)) {
    macro_rules! each {
        ($array:expr, $key:expr) => {
            for (index, value) in $array.iter().enumerate() {
                if let Some(value) = value {
                    visit(index, $key(value));
                }
            }
        };
    }
    fn borrowed<T: AsRef<[u8]> + ?Sized>(bytes: &T) -> Key<'_> {
        Key::Bytes(bytes.as_ref().into())
    }
    match ty {
        LogicalType::Int64 | LogicalType::Serial => {
            each!(array.as_primitive::<Int64Type>(), Key::Word);
        }
        LogicalType::Int32 => {
            each!(array.as_primitive::<Int32Type>(), |n| Key::Word(i64::from(
                n
            )));
        }
        LogicalType::String => each!(array.as_string::<i32>(), borrowed),
        LogicalType::Blob => each!(array.as_binary::<i32>(), borrowed),
        LogicalType::Uuid => each!(array.as_fixed_size_binary(), borrowed),
        _ => {
            for index in 0..array.len() {
                if let Some(key) = Key::of(&Value::from_array(array, index, ty)) {
                    visit(index, key);
                }
            }
        }
    }
}
