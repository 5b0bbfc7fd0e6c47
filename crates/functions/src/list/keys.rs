//! Hashes values of any type, so that searching a list does not take quadratic time.

use std::hash::Hash;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Int64Type;
use arrow::row::{RowConverter, Rows, SortField};
use foldhash::HashMap;
use pergola_types::{Interrupt, LogicalType, Result, size_of_rows};

use crate::order::key_array;

/// For each value, bytes that are equal exactly when the values are.
pub(super) fn keys(values: &ArrayRef, ty: &LogicalType) -> Result<Rows> {
    let offsets_size = values.len() * size_of::<usize>();
    Interrupt::make_room(2 * size_of_rows(values, 0..values.len()) + offsets_size)?;
    let canonical = key_array(values, ty)?;
    let converter = RowConverter::new(vec![SortField::new(canonical.data_type().clone())])?;
    Ok(converter.convert_columns(&[canonical])?)
}

/// Comes before putting `count` keys in a hash table, which cannot stop to ask as it grows.
pub(super) fn make_room_to_hash(count: usize) -> Result<()> {
    const BYTES_PER_ENTRY: usize = 40;
    Interrupt::make_room(count * BYTES_PER_ENTRY)
}

/// Where each value of an array first occurs. The usual types of keys need no conversion.
pub(super) enum ValueIndex {
    Integers(HashMap<i64, u32>),
    Strings(HashMap<Box<str>, u32>),
    Keys(HashMap<Box<[u8]>, u32>),
}

impl ValueIndex {
    pub(super) fn new(values: &ArrayRef, ty: &LogicalType) -> Result<Self> {
        make_room_to_hash(values.len())?;
        Ok(match ty {
            LogicalType::Int64 | LogicalType::Serial => {
                Self::Integers(first_positions(values.as_primitive::<Int64Type>().iter()))
            }
            LogicalType::String => Self::Strings(first_positions(
                values
                    .as_string::<i32>()
                    .iter()
                    .map(|text| text.map(Box::from)),
            )),
            _ => Self::Keys(first_positions(
                keys(values, ty)?.iter().map(|key| Some(key.data().into())),
            )),
        })
    }

    /// The position, from 1, of each of `values`, or 0. The answer for a null means nothing.
    pub(super) fn positions(&self, values: &ArrayRef, ty: &LogicalType) -> Result<Vec<i64>> {
        let position = |found: Option<&u32>| found.copied().map_or(0, i64::from);
        Ok(match self {
            Self::Integers(index) => {
                let numbers = values.as_primitive::<Int64Type>().values();
                numbers
                    .iter()
                    .map(|number| position(index.get(number)))
                    .collect()
            }
            Self::Strings(index) => {
                let strings = values.as_string::<i32>();
                (0..strings.len())
                    .map(|row| position(index.get(strings.value(row))))
                    .collect()
            }
            Self::Keys(index) => keys(values, ty)?
                .iter()
                .map(|key| position(index.get(key.data())))
                .collect(),
        })
    }
}

fn first_positions<K: Hash + Eq>(values: impl Iterator<Item = Option<K>>) -> HashMap<K, u32> {
    let mut positions = HashMap::default();
    for (value, position) in values.zip(1..) {
        if let Some(value) = value {
            positions.entry(value).or_insert(position);
        }
    }
    positions
}
