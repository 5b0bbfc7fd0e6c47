//! Hashes values of any type, so that searching a list does not take quadratic time.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::Int64Type;
use arrow::row::{RowConverter, Rows, SortField};
use foldhash::HashSet;
use pergola_types::{LogicalType, Result};

use crate::order::key_array;

/// For each value, bytes that are equal exactly when the values are.
pub(super) fn keys(values: &ArrayRef, ty: &LogicalType) -> Result<Rows> {
    let canonical = key_array(values, ty)?;
    let converter = RowConverter::new(vec![SortField::new(canonical.data_type().clone())])?;
    Ok(converter.convert_columns(&[canonical])?)
}

/// The values of an array that are not null. The usual types of keys need no conversion.
pub(super) enum ValueSet {
    Integers(HashSet<i64>),
    Strings(HashSet<Box<str>>),
    Keys(HashSet<Box<[u8]>>),
}

impl ValueSet {
    pub(super) fn new(values: &ArrayRef, ty: &LogicalType) -> Result<Self> {
        Ok(match ty {
            LogicalType::Int64 | LogicalType::Serial => Self::Integers(
                values
                    .as_primitive::<Int64Type>()
                    .iter()
                    .flatten()
                    .collect(),
            ),
            LogicalType::String => Self::Strings(
                values
                    .as_string::<i32>()
                    .iter()
                    .flatten()
                    .map(Box::from)
                    .collect(),
            ),
            _ => Self::Keys(
                keys(values, ty)?
                    .iter()
                    .map(|key| key.data().into())
                    .collect(),
            ),
        })
    }

    /// Which of `values` are in the set. The answer for a null means nothing.
    pub(super) fn holds(&self, values: &ArrayRef, ty: &LogicalType) -> Result<BooleanBuffer> {
        let rows = values.len();
        Ok(match self {
            Self::Integers(set) => {
                let numbers = values.as_primitive::<Int64Type>().values();
                BooleanBuffer::collect_bool(rows, |row| set.contains(&numbers[row]))
            }
            Self::Strings(set) => {
                let strings = values.as_string::<i32>();
                BooleanBuffer::collect_bool(rows, |row| set.contains(strings.value(row)))
            }
            Self::Keys(set) => {
                let keys = keys(values, ty)?;
                BooleanBuffer::collect_bool(rows, |row| set.contains(keys.row(row).data()))
            }
        })
    }
}
