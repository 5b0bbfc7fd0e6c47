//! Cutting a segment of very wide rows into several files.
//!
//! A column of a file is decoded whole, so it must stay small beside the cache, and within the 2 GB
//! that one Arrow array can hold.

use std::ops::Range;

use arrow::array::ArrayRef;
use pergola_catalog::Column;
use pergola_types::{ColumnId, Result, SqlState};

use super::Files;
use crate::cache::Cacheable;

/// The properties of the rows that go into one file.
pub(crate) struct Piece {
    /// Among the rows of the segment.
    pub range: Range<usize>,
    pub properties: Vec<(ColumnId, ArrayRef)>,
    pub is_split: bool,
}

impl Piece {
    /// All of `rows` rows that have no properties.
    pub fn bare(rows: usize) -> Self {
        Self {
            range: 0..rows,
            properties: Vec::new(),
            is_split: false,
        }
    }
}

impl Files {
    /// Calls `write` with `rows` rows of `columns`, in order, in one piece if they fit. `read` gives
    /// a range of the column at a position.
    pub fn in_pieces<T>(
        &self,
        (columns, rows): (&[Column], usize),
        read: impl Fn(usize, Range<usize>) -> Result<ArrayRef>,
        write: impl Fn(Piece) -> Result<T>,
    ) -> Result<Vec<T>> {
        let (mut written, mut left) = (Vec::new(), Vec::from_iter(Some(0..rows)));
        'pieces: while let Some(range) = left.pop() {
            let mut properties = Vec::new();
            for (position, column) in columns.iter().enumerate() {
                let array = read(position, range.clone());
                let is_too_large = match &array {
                    Ok(array) => array.bytes() > self.column_bytes,
                    Err(error) => error.state() == SqlState::ProgramLimitExceeded,
                };
                if is_too_large && range.len() > 1 {
                    let middle = range.start + range.len() / 2;
                    left.extend([middle..range.end, range.start..middle]);
                    continue 'pieces;
                }
                properties.push((column.id, array?));
            }
            written.push(write(Piece {
                is_split: range.len() < rows,
                range,
                properties,
            })?);
        }
        Ok(written)
    }
}

/// Whether a checkpoint would gain nothing by joining files, given which of them are split.
pub(crate) fn is_joined(are_split: impl ExactSizeIterator<Item = bool>) -> bool {
    are_split.len() > 0 && are_split.filter(|is_split| !is_split).count() <= 1
}
