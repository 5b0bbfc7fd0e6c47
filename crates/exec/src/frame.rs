//! A batch of rows whose columns are found by variable.

use arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array, UInt64Array};
use arrow::compute::{interleave, take};
use pergola_types::{Result, size_of_rows};

use crate::variable::{Layout, Variable, missing};

/// Rows are copied in pieces of about this size, so that a long list is not held thousands of times.
pub(crate) const COPY_BYTES: usize = 16 << 20;

#[derive(Debug, Clone)]
pub struct Frame {
    columns: Vec<(Variable, ArrayRef)>,
    rows: usize,
}

impl Frame {
    /// Rows without columns. A query starts from one such row.
    pub fn blank(rows: usize) -> Self {
        Self {
            columns: Vec::new(),
            rows,
        }
    }

    pub(crate) fn from_batch(layout: &Layout, batch: &RecordBatch) -> Self {
        let columns = layout
            .variables
            .iter()
            .cloned()
            .zip(batch.columns().iter().cloned());
        Self {
            columns: columns.collect(),
            rows: batch.num_rows(),
        }
    }

    pub(crate) fn to_batch(&self, layout: &Layout) -> Result<RecordBatch> {
        let columns = layout.variables.iter().map(|v| self.column(v).cloned());
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        let (schema, columns) = (layout.schema.clone(), columns.collect::<Result<_>>()?);
        Ok(RecordBatch::try_new_with_options(
            schema, columns, &options,
        )?)
    }

    /// Drops the columns that `layout` lacks.
    pub(crate) fn narrowed(mut self, layout: &Layout) -> Self {
        self.columns
            .retain(|(variable, _)| layout.variables.contains(variable));
        self
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn bytes(&self) -> usize {
        let sizes = self
            .columns
            .iter()
            .map(|(_, column)| size_of_rows(column, 0..self.rows));
        sizes.sum()
    }

    pub fn column(&self, variable: &Variable) -> Result<&ArrayRef> {
        let found = self.columns.iter().find(|(known, _)| known == variable);
        found
            .map(|(_, column)| column)
            .ok_or_else(|| missing(variable))
    }

    pub(crate) fn node_ids(&self, variable: &Variable) -> Result<UInt64Array> {
        Ok(self.column(variable)?.as_primitive().clone())
    }

    pub fn set(&mut self, variable: &Variable, values: ArrayRef) {
        match self.columns.iter_mut().find(|(known, _)| known == variable) {
            Some((_, column)) => *column = values,
            None => self.add(variable, values),
        }
    }

    /// Like `set`, without the search, for a variable that the frame cannot have yet.
    pub(crate) fn add(&mut self, variable: &Variable, values: ArrayRef) {
        self.columns.push((variable.clone(), values));
    }

    /// The given rows of the columns that are `wanted`.
    pub(crate) fn take(
        &self,
        rows: &UInt32Array,
        wanted: impl Fn(&Variable) -> bool,
    ) -> Result<Self> {
        let columns = self.columns.iter().filter(|(variable, _)| wanted(variable));
        let columns = columns.map(|(v, column)| Ok((v.clone(), take(column, rows, None)?)));
        Ok(Self {
            columns: columns.collect::<Result<_>>()?,
            rows: rows.len(),
        })
    }

    /// The given rows, which are ascending and distinct.
    pub(crate) fn subset(&self, rows: &[u32]) -> Result<Self> {
        match rows.len() == self.rows {
            true => Ok(self.clone()),
            false => self.take(&rows.to_vec().into(), |_| true),
        }
    }

    /// Adds the columns of `other`, which has as many rows.
    pub fn widen(&mut self, other: Self) {
        self.columns.extend(other.columns);
    }

    /// About how many bytes copying one row takes, in the `wanted` columns that vary in size.
    pub(crate) fn variable_row_bytes(&self, wanted: impl Fn(&Variable) -> bool) -> usize {
        let varies = |(variable, column): &&(Variable, ArrayRef)| {
            wanted(variable) && !column.data_type().is_primitive()
        };
        let sizes = self
            .columns
            .iter()
            .filter(varies)
            .map(|(_, column)| size_of_rows(column, 0..self.rows));
        sizes.sum::<usize>() / self.rows.max(1)
    }

    pub(crate) fn slice(&self, offset: usize, rows: usize) -> Self {
        let slice = |(v, column): &(Variable, ArrayRef)| (v.clone(), column.slice(offset, rows));
        Self {
            columns: self.columns.iter().map(slice).collect(),
            rows,
        }
    }

    /// The rows of several frames that have the first one's columns.
    pub(crate) fn concatenated(frames: &[Self]) -> Result<Self> {
        let rows_of = |(at, frame): (usize, &Self)| (0..frame.rows).map(move |row| (at, row));
        let picks = Vec::from_iter(frames.iter().enumerate().flat_map(rows_of));
        let mut merged = Self::blank(picks.len());
        for (variable, _) in frames.first().into_iter().flat_map(|first| &first.columns) {
            let parts = frames
                .iter()
                .map(|frame| Ok(frame.column(variable)?.as_ref()));
            merged.set(
                variable,
                interleave(&parts.collect::<Result<Vec<_>>>()?, &picks)?,
            );
        }
        Ok(merged)
    }
}
