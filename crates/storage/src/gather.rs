//! Building one array from values that are scattered over files and deltas.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, UInt64Array};
use arrow::compute::{concat, interleave, take};
use pergola_catalog::Column;
use pergola_types::{Result, Value};

use crate::cache::Keep;
use crate::file::{DataFile, Part};

/// An array that values are picked from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Source(usize);

impl Source {
    const LOOSE_VALUES: Self = Self(0);
}

enum Origin<'a> {
    /// Read only once all picks are known.
    File(&'a DataFile),
    Array(ArrayRef),
}

pub(crate) struct Gather<'a> {
    column: &'a Column,
    keep: Keep,
    /// The origins of the sources from 1 up.
    origins: Vec<Origin<'a>>,
    loose: Vec<&'a Value>,
    picks: Vec<(usize, usize)>,
}

impl<'a> Gather<'a> {
    pub fn new(column: &'a Column, keep: Keep, rows: usize) -> Self {
        Self {
            column,
            keep,
            origins: Vec::new(),
            loose: Vec::new(),
            picks: Vec::with_capacity(rows),
        }
    }

    pub fn add_file(&mut self, file: &'a DataFile) -> Source {
        self.origins.push(Origin::File(file));
        Source(self.origins.len())
    }

    pub fn add_array(&mut self, array: ArrayRef) -> Source {
        self.origins.push(Origin::Array(array));
        Source(self.origins.len())
    }

    #[inline]
    pub fn pick(&mut self, source: Source, position: usize) {
        self.picks.push((source.0, position));
    }

    #[inline]
    pub fn push(&mut self, value: &'a Value) {
        self.pick(Source::LOOSE_VALUES, self.loose.len());
        self.loose.push(value);
    }

    /// `source` is `None` for a file that is older than the column.
    #[inline]
    pub fn pick_or_fill(&mut self, source: Option<Source>, position: usize) {
        match source {
            Some(source) => self.pick(source, position),
            None => self.push(&self.column.fill),
        }
    }

    pub fn finish(mut self) -> Result<ArrayRef> {
        let (ty, origins) = (&self.column.ty, std::mem::take(&mut self.origins));
        if self.loose.len() == self.picks.len() {
            return Value::collect_array(self.loose, ty);
        }
        let (source, first) = self.picks[0];
        let mut numbered = self.picks.iter().zip(first..);
        if numbered.all(|(pick, position)| *pick == (source, position)) {
            let array = self.read(&origins[source - 1])?;
            return Ok(array.slice(first, self.picks.len()));
        }

        let mut is_picked = vec![false; origins.len() + 1];
        self.picks.iter().for_each(|pick| is_picked[pick.0] = true);
        let mut arrays = vec![Value::collect_array(self.loose.iter().copied(), ty)?];
        let mut evictions = None;
        for origin in &origins {
            if !is_picked[arrays.len()] {
                arrays.push(arrays[0].clone());
                continue;
            }
            let cache = match origin {
                Origin::File(file) => Some(&file.files.cache),
                Origin::Array(_) => None,
            };
            evictions = evictions.or(cache.map(|cache| cache.evictions()));
            let mut array = self.read(origin)?;
            // Holding every source of a column that does not fit the cache would defeat its bound.
            if cache.is_some_and(|cache| Some(cache.evictions()) != evictions) {
                array = self.only_picked(arrays.len(), &array)?;
            }
            arrays.push(array);
        }
        let arrays: Vec<&dyn Array> = arrays.iter().map(AsRef::as_ref).collect();
        Ok(interleave(&arrays, &self.picks)?)
    }

    fn read(&self, origin: &Origin) -> Result<ArrayRef> {
        let Column { id, ty, .. } = self.column;
        match origin {
            Origin::File(file) => file.column(Part::Property(*id), ty, self.keep),
            Origin::Array(array) => Ok(array.clone()),
        }
    }

    fn only_picked(&mut self, source: usize, array: &ArrayRef) -> Result<ArrayRef> {
        let own = self.picks.iter_mut().filter(|pick| pick.0 == source);
        let renumbered = own.enumerate();
        let positions = renumbered.map(|(new, pick)| std::mem::replace(&mut pick.1, new) as u64);
        let positions = UInt64Array::from(positions.collect::<Vec<_>>());
        Ok(take(array, &positions, None)?)
    }
}

/// Joins batches of the same columns into one.
pub(crate) fn concatenate(batches: &[Vec<ArrayRef>]) -> Result<Vec<ArrayRef>> {
    let columns = 0..batches.first().map_or(0, Vec::len);
    let join = |column| concatenate_range(batches, column, 0..usize::MAX);
    columns.map(join).collect()
}

/// A range of one column of `batches`, which are numbered through.
pub(crate) fn concatenate_range(
    batches: &[Vec<ArrayRef>],
    column: usize,
    range: Range<usize>,
) -> Result<ArrayRef> {
    let (mut pieces, mut first) = (Vec::new(), 0);
    for array in batches.iter().map(|batch| &batch[column]) {
        let within = |row: usize| row.saturating_sub(first).min(array.len());
        let (start, end) = (within(range.start), within(range.end));
        pieces.push(array.slice(start, end - start));
        first += array.len();
    }
    Ok(concat(&Vec::from_iter(pieces.iter().map(AsRef::as_ref)))?)
}
