//! Rows of values as bytes that are equal where the values are, and finding rows by them.

use std::hash::Hash;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StructArray};
use arrow::datatypes::{DataType, Float32Type, Float64Type};
use arrow::row::{RowConverter, Rows, SortField};
use foldhash::{HashMap, HashMapExt};
use pergola_types::{ColumnId, Result, with_items};

/// `None` without columns, where all rows are alike.
pub(super) struct Keys(Option<Rows>);

impl Keys {
    pub fn new(columns: &[ArrayRef]) -> Result<Self> {
        if columns.is_empty() {
            return Ok(Self(None));
        }
        let columns = columns.iter().map(canonical).collect::<Result<Vec<_>>>()?;
        let field = |column: &ArrayRef| SortField::new(column.data_type().clone());
        let converter = RowConverter::new(columns.iter().map(field).collect())?;
        Ok(Self(Some(converter.convert_columns(&columns)?)))
    }

    pub fn fetched(
        columns: &[ColumnId],
        fetch: impl FnMut(ColumnId) -> Result<ArrayRef>,
    ) -> Result<Self> {
        let arrays = columns.iter().copied().map(fetch);
        Self::new(&arrays.collect::<Result<Vec<_>>>()?)
    }

    pub fn get(&self, row: usize) -> &[u8] {
        self.0.as_ref().map_or(&[], |rows| rows.row(row).data())
    }
}

/// With one zero and one NaN, at any depth. Arrow tells the others apart by their bits.
pub(super) fn canonical(array: &ArrayRef) -> Result<ArrayRef> {
    Ok(match array.data_type() {
        DataType::Float32 => Arc::new(
            (array.as_primitive::<Float32Type>())
                .unary::<_, Float32Type>(|x| if x.is_nan() { f32::NAN } else { x + 0.0 }),
        ),
        DataType::Float64 => Arc::new(
            (array.as_primitive::<Float64Type>())
                .unary::<_, Float64Type>(|x| if x.is_nan() { f64::NAN } else { x + 0.0 }),
        ),
        DataType::List(_) => with_items(array, canonical)?,
        DataType::Struct(fields) => {
            let members = array.as_struct().columns().iter().map(canonical);
            Arc::new(StructArray::try_new_with_length(
                fields.clone(),
                members.collect::<Result<_>>()?,
                array.nulls().cloned(),
                array.len(),
            )?)
        }
        _ => array.clone(),
    })
}

/// The positions that have each key.
pub(super) struct Positions<K> {
    last: HashMap<K, u32>,
    before: Vec<Option<u32>>,
}

impl<K: Hash + Eq> Positions<K> {
    pub fn new(count: usize, key_at: impl Fn(usize) -> K) -> Self {
        let mut last = HashMap::with_capacity(count);
        let before = (0..count).map(|at| last.insert(key_at(at), at as u32));
        Self {
            before: before.collect(),
            last,
        }
    }

    pub fn last_of(&self, key: &K) -> Option<u32> {
        self.last.get(key).copied()
    }

    /// `last` and the positions before it that have its key.
    pub fn back_from(&self, last: Option<u32>) -> impl Iterator<Item = u32> {
        std::iter::successors(last, |at| self.before[*at as usize])
    }
}
