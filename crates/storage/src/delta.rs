//! Property values written since the last checkpoint.

use std::sync::Arc;

use arrow::array::ArrayRef;
use imbl::OrdMap;
use pergola_catalog::Column;
use pergola_types::{ColumnId, Error, Result, Value};
use serde::{Deserialize, Serialize};

/// The values of one write, by column. The operation and the deltas share them.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Values(pub Vec<(ColumnId, Vec<Value>)>);

impl Values {
    pub fn from_arrays(columns: &[Column], arrays: &[ArrayRef]) -> Arc<Self> {
        let read = |(column, array): (&Column, &ArrayRef)| {
            let value = |row| Value::from_array(array, row, &column.ty);
            (column.id, (0..array.len()).map(value).collect())
        };
        Arc::new(Self(columns.iter().zip(arrays).map(read).collect()))
    }

    pub fn bytes(&self) -> usize {
        (self
            .0
            .iter()
            .flat_map(|(_, values)| values)
            .map(value_bytes))
        .sum()
    }

    fn row_bytes(&self, index: usize) -> usize {
        let row = self.0.iter().filter_map(|(_, values)| values.get(index));
        row.map(value_bytes).sum()
    }

    /// Empty if the write did not have the column.
    pub fn column(&self, column: ColumnId) -> &[Value] {
        let found = self.0.iter().find(|(id, _)| *id == column);
        found.map_or(&[], |(_, values)| values)
    }
}

/// About how much memory a value takes.
fn value_bytes(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::Blob(bytes) => bytes.len(),
            Value::List(items) | Value::Struct(items) => items.iter().map(value_bytes).sum(),
            Value::Union(_, member) => value_bytes(member),
            _ => 0,
        }
}

/// Checks that a caller gave one array of `rows` values, of the right type, for each column.
pub(crate) fn check_shape(columns: &[Column], arrays: &[ArrayRef], rows: usize) -> Result<()> {
    if columns.len() != arrays.len() {
        let (wanted, given) = (columns.len(), arrays.len());
        return Err(Error::internal(format!("{given} of {wanted} columns")));
    }
    for (column, array) in columns.iter().zip(arrays) {
        let (name, found, length) = (&column.name, array.data_type(), array.len());
        if length != rows || *found != column.ty.to_arrow() {
            let wanted = format!("{rows} values of {}", column.ty);
            let message = format!("{name} was given {length} values of {found} for {wanted}");
            return Err(Error::internal(message));
        }
    }
    Ok(())
}

#[derive(Clone)]
pub(crate) struct Cell {
    values: Arc<Values>,
    index: usize,
}

impl Cell {
    fn new(values: &Arc<Values>, index: usize) -> Self {
        Self {
            values: values.clone(),
            index,
        }
    }

    pub fn value<'a>(&'a self, column: &'a Column) -> &'a Value {
        let values = self.values.column(column.id);
        values.get(self.index).unwrap_or(&column.fill)
    }
}

/// One segment's new values, by row number or by rel id. Deleting leaves them, so that a statement
/// can return what it deleted.
#[derive(Clone, Default)]
pub(crate) struct PropertyDelta<K: Ord + Clone> {
    pub inserted: OrdMap<K, Cell>,
    /// These hide both inserted and stored values.
    pub updated: OrdMap<ColumnId, OrdMap<K, Cell>>,
    /// The size of all that was written, overwritten values included.
    pub bytes: usize,
}

impl<K: Ord + Clone> PropertyDelta<K> {
    pub fn insert(&mut self, key: K, values: &Arc<Values>, index: usize) {
        self.bytes += values.row_bytes(index);
        self.inserted.insert(key, Cell::new(values, index));
    }

    pub fn update(&mut self, key: K, values: &Arc<Values>, index: usize) {
        self.bytes += values.row_bytes(index);
        for (column, _) in &values.0 {
            let cells = self.updated.entry(*column).or_default();
            cells.insert(key.clone(), Cell::new(values, index));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.inserted.is_empty() && self.updated.is_empty()
    }
}
