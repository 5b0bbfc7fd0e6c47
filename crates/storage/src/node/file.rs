//! A Parquet file with some of the rows of one node segment.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::compute::{max, min};
use arrow::datatypes::*;
use pergola_catalog::Column;
use pergola_types::{ColumnId, Result, TableId, Value};
use serde::{Deserialize, Serialize};

use crate::directory::damaged;
use crate::file::{DataFile, FileInfo, Files, Label, Part, Piece};
use crate::rows::FileRows;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct NodeFileInfo {
    file: FileInfo,
    rows: FileRows,
    columns: Vec<ColumnId>,
    #[serde(default)]
    bounds: BTreeMap<ColumnId, (i64, i64)>,
    #[serde(default)]
    split: bool,
}

pub(crate) struct NodeFile {
    pub data: Arc<DataFile>,
    pub rows: FileRows,
    pub columns: Vec<ColumnId>,
    /// It is one [`Piece`] of several.
    pub is_split: bool,
    /// The least and greatest value of each integer, date and timestamp column that has any.
    bounds: BTreeMap<ColumnId, (i64, i64)>,
}

impl NodeFile {
    /// `rows` ascend within one segment. The arrays of the columns that are `hot` stay cached.
    pub fn write(
        files: &Arc<Files>,
        table: TableId,
        rows: &[u32],
        piece: Piece,
        hot: impl Fn(Part) -> bool,
    ) -> Result<Arc<Self>> {
        let (rows, arrays) = (rows[piece.range].to_vec(), piece.properties);
        let held = FileRows::new(&rows);
        let columns = arrays.iter().map(|(column, _)| *column).collect();
        let bounded = |(column, array): &(ColumnId, ArrayRef)| Some((*column, bounds(array)?));
        let bounds = arrays.iter().filter_map(bounded).collect();
        let mut parts = vec![(Part::Row, Arc::new(UInt32Array::from(rows)) as ArrayRef)];
        let properties = arrays.into_iter();
        parts.extend(properties.map(|(column, array)| (Part::Property(column), array)));
        let label = Label(table, "nodes", files.layout.segment(held.first));
        let data = files.write(label, &parts)?;
        data.remember(parts, |part| part != Part::Row && hot(part));
        Ok(Arc::new(Self {
            data: Arc::new(data),
            rows: held,
            columns,
            is_split: piece.is_split,
            bounds,
        }))
    }

    /// A file that the manifest or log at `named_in` describes.
    pub fn existing(files: &Arc<Files>, info: NodeFileInfo, named_in: &Path) -> Result<Arc<Self>> {
        if files.layout.segment(info.rows.first) != files.layout.segment(info.rows.last()) {
            return Err(damaged(named_in, "a node file's rows span two segments"));
        }
        if info.rows.last() >= files.layout.row_limit() {
            return Err(damaged(named_in, "a node file's rows are out of range"));
        }
        Ok(Arc::new(Self {
            data: files.existing(info.file, named_in)?,
            rows: info.rows,
            columns: info.columns,
            is_split: info.split,
            bounds: info.bounds,
        }))
    }

    pub fn info(&self) -> NodeFileInfo {
        NodeFileInfo {
            file: self.data.info.clone(),
            rows: self.rows.clone(),
            columns: self.columns.clone(),
            bounds: self.bounds.clone(),
            split: self.is_split,
        }
    }

    pub fn has(&self, column: &Column) -> bool {
        self.columns.contains(&column.id)
    }

    /// Whether the bounds of `column`, if it has any, are those of `values`.
    pub fn has_bounds_of(&self, column: ColumnId, values: &ArrayRef) -> bool {
        (self.bounds.get(&column)).is_none_or(|own| bounds(values) == Some(*own))
    }

    /// False only if no row has a value from `low` to `high`.
    pub fn may_hold(&self, column: ColumnId, low: Option<&Value>, high: Option<&Value>) -> bool {
        let Some(&(least, greatest)) = self.bounds.get(&column) else {
            return true;
        };
        let number = |bound: Option<&Value>| match bound? {
            Value::Int(number) => Some(*number),
            Value::Date(days) => Some(i128::from(*days)),
            Value::Timestamp(time) => Some(i128::from(*time)),
            _ => None,
        };
        number(low).is_none_or(|low| low <= greatest.into())
            && number(high).is_none_or(|high| high >= least.into())
    }
}

fn bounds(array: &ArrayRef) -> Option<(i64, i64)> {
    fn of<T: ArrowNumericType<Native: TryInto<i64>>>(array: &ArrayRef) -> Option<(i64, i64)> {
        let array = array.as_primitive::<T>();
        Some((min(array)?.try_into().ok()?, max(array)?.try_into().ok()?))
    }
    match array.data_type() {
        DataType::Int8 => of::<Int8Type>(array),
        DataType::Int16 => of::<Int16Type>(array),
        DataType::Int32 => of::<Int32Type>(array),
        DataType::Int64 => of::<Int64Type>(array),
        DataType::UInt8 => of::<UInt8Type>(array),
        DataType::UInt16 => of::<UInt16Type>(array),
        DataType::UInt32 => of::<UInt32Type>(array),
        DataType::UInt64 => of::<UInt64Type>(array),
        DataType::Date32 => of::<Date32Type>(array),
        DataType::Timestamp(TimeUnit::Second, _) => of::<TimestampSecondType>(array),
        DataType::Timestamp(TimeUnit::Millisecond, _) => of::<TimestampMillisecondType>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => of::<TimestampMicrosecondType>(array),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => of::<TimestampNanosecondType>(array),
        _ => None,
    }
}
