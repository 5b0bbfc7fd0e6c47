//! Reading a node table.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use imbl::OrdMap;
use pergola_catalog::{Catalog, Column, NodeTable};
use pergola_types::{ColumnId, Error, LogicalType, Result, TableId, Value};

use super::{NO_ROW, NodeData, NodeFile, NodeSegment};
use crate::cache::Keep;
use crate::delta::Cell;
use crate::file::{Files, Part};
use crate::gather::{Gather, Source};
use crate::numbers::{self, Numbers};
use crate::rows::FileRows;

/// Finding a segment's array costs about as much as decoding this many of its values.
const ROWS_PER_VISIT: usize = 256;

/// One node table as a snapshot sees it.
#[derive(Clone)]
pub struct NodeReader {
    pub(crate) files: Arc<Files>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) table: TableId,
    pub(crate) data: Arc<NodeData>,
}

impl NodeReader {
    pub fn count(&self) -> u64 {
        self.data.count
    }

    /// Every live row is below this.
    pub fn row_limit(&self) -> u32 {
        self.data.row_limit
    }

    #[inline]
    pub fn is_live(&self, row: u32) -> bool {
        self.data.is_live(self.files.layout, row)
    }

    /// Appends the live rows within `rows`, in order.
    pub fn live_rows(&self, rows: Range<u32>, out: &mut Vec<u32>) {
        let (layout, end) = (self.files.layout, rows.end.min(self.row_limit()));
        if rows.start >= end {
            return;
        }
        for number in layout.segment(rows.start)..=layout.segment(end - 1) {
            if let Some(segment) = self.data.segments.get(number) {
                let first = layout.first_row(number);
                let places = rows.start.saturating_sub(first)..end - first;
                segment.live.append_to(places, first, out);
            }
        }
    }

    /// The row of each key, or null if no node has it. `keys` are of the key's type.
    pub fn lookup(&self, keys: &dyn Array) -> Result<UInt32Array> {
        let mut rows = self.find_all(keys)?;
        let ty = &self.definition()?.key_column().ty;
        if matches!(ty, LogicalType::Float | LogicalType::Double) {
            // One node may have NaN as its key, but nothing equals NaN.
            for (index, row) in rows.iter_mut().enumerate() {
                let key = Value::from_array(keys, index, ty);
                if key != key.clone() {
                    *row = NO_ROW;
                }
            }
        }
        let is_found = |index: usize| rows[index] != NO_ROW;
        let nulls = (rows.contains(&NO_ROW))
            .then(|| NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), is_found)));
        Ok(UInt32Array::new(rows.into(), nulls))
    }

    /// Whether a node has each key.
    pub(crate) fn taken(&self, keys: &dyn Array) -> Result<Vec<bool>> {
        let rows = self.find_all(keys)?;
        Ok(rows.into_iter().map(|row| row != NO_ROW).collect())
    }

    pub(crate) fn find_all(&self, keys: &dyn Array) -> Result<Vec<u32>> {
        let key = self.definition()?.key_column();
        if *keys.data_type() != key.ty.to_arrow() {
            let (wanted, given) = (&key.ty, keys.data_type());
            return Err(Error::internal(format!("{given} for a key of {wanted}")));
        }
        self.data.find_all(&self.files, key, keys)
    }

    /// One property of each of `rows`, which may repeat and come in any order.
    pub fn fetch(&self, column: ColumnId, rows: &[u32]) -> Result<ArrayRef> {
        let column = self.column(column)?;
        if let Some(slice) = self.slice(column, rows)? {
            return Ok(slice);
        }
        if let Some(numbers) = self.numbers(column, rows)? {
            return Ok(numbers);
        }
        let layout = self.files.layout;
        let mut gather = Gather::new(column, Keep::Yes, rows.len());
        let mut direct: Vec<Option<Direct>> = vec![None; self.data.segments.limit()];
        let mut indirect: foldhash::HashMap<u32, SegmentPicker> = Default::default();
        for &row in rows {
            let number = layout.segment(row);
            if let Some(Some(direct)) = direct.get(number as usize)
                && direct.pick(row, &mut gather)
            {
                continue;
            }
            let Some(segment) = self.data.segments.get(number) else {
                gather.push(&Value::Null);
                continue;
            };
            if direct[number as usize].is_none()
                && let Some(found) = self.direct(number, segment, column, &mut gather)?
                && direct[number as usize].insert(found).pick(row, &mut gather)
            {
                continue;
            }
            let picker = indirect.entry(number);
            let picker = picker.or_insert_with(|| SegmentPicker::new(segment, column, &mut gather));
            picker.pick(row, &mut gather);
        }
        gather.finish()
    }

    /// The answer without copying, if `rows` are consecutive in an array that is already there.
    fn slice(&self, column: &Column, rows: &[u32]) -> Result<Option<ArrayRef>> {
        let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else {
            return Ok(None);
        };
        let (number, place) = self.files.layout.split(first);
        let is_run = last.wrapping_sub(first) as usize == rows.len() - 1
            && (rows.iter().zip(first..=last)).fold(true, |same, (a, b)| same & (*a == b));
        let Some(segment) = self.data.segments.get(number).filter(|_| is_run) else {
            return Ok(None);
        };
        if let Some(file) = only_file(segment, column)
            && let Some((start, end)) = file.rows.position(first).zip(file.rows.position(last))
            && end + 1 - start == rows.len()
        {
            let array = (file.data).column(Part::Property(column.id), &column.ty, Keep::Yes)?;
            return Ok(Some(array.slice(start, rows.len())));
        }
        let merged = segment.merged.slots.get(column.id);
        let merged = merged.filter(|merged| place as usize + rows.len() <= merged.len());
        Ok(merged.map(|merged| merged.slice(place as usize, rows.len())))
    }

    /// The answer in one pass, if the column is of fixed width, small beside the cache, and whole in
    /// each segment that `rows` touch.
    fn numbers(&self, column: &Column, rows: &[u32]) -> Result<Option<ArrayRef>> {
        let (layout, ty) = (self.files.layout, column.ty.to_arrow());
        let bytes = ty
            .primitive_width()
            .map(|width| width * self.row_limit() as usize);
        let cache = &self.files.cache;
        let Some(bytes) = bytes.filter(|bytes| *bytes <= cache.capacity_bytes() / 4) else {
            return Ok(None);
        };
        let picks = rows.iter().map(|&row| layout.split(row));
        let picks = picks.map(|(segment, place)| (segment, place as usize));
        let whole = &self.data.whole_columns;
        if let Some(all) = whole.slots.get(column.id).filter(|all| !all.is_empty()) {
            return Ok(all.gather(picks, &ty));
        }
        let of_rows = rows.iter().map(|&row| layout.segment(row));
        let Some(touched) = numbers::touched(of_rows, self.data.segments.limit()) else {
            return Ok(None);
        };

        let is_small = bytes <= cache.capacity_bytes() / 16;
        if is_small
            && touched.len() > 1
            && whole.is_due(touched.len(), self.row_limit() as usize / ROWS_PER_VISIT)
        {
            let all = self.data.segments.iter().map(|(number, _)| number);
            let load = || Ok(Arc::new(self.segments_of(column, all)?));
            whole.slots.get_or_load(column.id, cache, Keep::Yes, load)?;
        }
        Ok(self
            .segments_of(column, touched.into_iter())?
            .gather(picks, &ty))
    }

    /// Empty unless each of the segments has all its values in one array.
    fn segments_of(&self, column: &Column, numbers: impl Iterator<Item = u32>) -> Result<Numbers> {
        let mut found = Numbers::default();
        for number in numbers {
            let Some(segment) = self.data.segments.get(number) else {
                return Ok(Numbers::default());
            };
            let first_row = self.files.layout.first_row(number);
            let is_whole =
                |file: &&NodeFile| file.rows.is_consecutive() && file.rows.first == first_row;
            let array = match only_file(segment, column).filter(is_whole) {
                Some(file) => {
                    (file.data).column(Part::Property(column.id), &column.ty, Keep::Yes)?
                }
                None => match segment.merged.slots.get(column.id) {
                    Some(merged) => merged,
                    None => return Ok(Numbers::default()),
                },
            };
            found.add(number, &array);
        }
        Ok(found)
    }

    /// An array that has the segment's values in row order, if there is one or it is time to make it.
    fn direct<'a>(
        &self,
        number: u32,
        segment: &'a NodeSegment,
        column: &Column,
        gather: &mut Gather<'a>,
    ) -> Result<Option<Direct<'a>>> {
        if let Some(file) = only_file(segment, column) {
            return Ok(Some(Direct {
                source: gather.add_file(&file.data),
                rows: file.rows.first..file.rows.first + file.rows.count,
                sparse: Some(&file.rows).filter(|rows| !rows.is_consecutive()),
            }));
        }
        let layout = self.files.layout;
        let is_wide = segment.files.iter().any(|file| file.is_split)
            || segment.delta.bytes > self.files.column_bytes;
        if is_wide || !segment.merged.is_due(1, layout.segment_rows() as usize / 8) {
            return Ok(None);
        }
        let first = layout.first_row(number);
        let rows = first..first + segment.live.limit();
        let merge = || segment.read(column, rows.clone(), Keep::Yes);
        let cache = &self.files.cache;
        let merged = (segment.merged.slots).get_or_load(column.id, cache, Keep::Yes, merge)?;
        Ok(Some(Direct {
            source: gather.add_array(merged),
            rows,
            sparse: None,
        }))
    }

    /// Ascending ranges of rows outside which no value is from `min` to `max`, inclusive.
    pub fn ranges_that_may_hold(
        &self,
        column: ColumnId,
        min: Option<&Value>,
        max: Option<&Value>,
    ) -> Vec<Range<u32>> {
        let mut ranges: Vec<Range<u32>> = Vec::new();
        for (number, segment) in self.data.segments.iter() {
            let may_hold = !segment.delta.inserted.is_empty()
                || segment.delta.updated.contains_key(&column)
                || (segment.files.iter()).any(|file| file.may_hold(column, min, max));
            let first = self.files.layout.first_row(number);
            let end = first + segment.live.limit();
            match ranges.last_mut() {
                _ if !may_hold || end == first => {}
                Some(last) if last.end == first => last.end = end,
                _ => ranges.push(first..end),
            }
        }
        ranges
    }

    pub(crate) fn definition(&self) -> Result<&NodeTable> {
        let table = self.catalog.node_table(self.table);
        table.ok_or_else(|| Error::internal(format!("no node table {}", self.table)))
    }

    pub(crate) fn column(&self, id: ColumnId) -> Result<&Column> {
        let column = self.definition()?.column(id);
        column.ok_or_else(|| Error::internal(format!("no column {id} in table {}", self.table)))
    }
}

#[derive(Clone)]
struct Direct<'a> {
    source: Source,
    rows: Range<u32>,
    /// Takes the place of `rows` for a file with gaps.
    sparse: Option<&'a FileRows>,
}

impl Direct<'_> {
    /// False if the source lacks the row.
    #[inline]
    fn pick(&self, row: u32, gather: &mut Gather) -> bool {
        let position = match self.sparse {
            None => (self.rows.contains(&row)).then(|| (row - self.rows.start) as usize),
            Some(rows) => rows.position(row),
        };
        position
            .inspect(|at| gather.pick(self.source, *at))
            .is_some()
    }
}

/// The file that has every value of the column in the segment, if one does.
fn only_file<'a>(segment: &'a NodeSegment, column: &Column) -> Option<&'a NodeFile> {
    let delta = &segment.delta;
    let is_unchanged = delta.inserted.is_empty() && !delta.updated.contains_key(&column.id);
    match &*segment.files {
        [file] if is_unchanged && file.has(column) => Some(file),
        _ => None,
    }
}

/// Finds where each row's value is, in a segment of any shape.
struct SegmentPicker<'a> {
    segment: &'a NodeSegment,
    column: &'a Column,
    updated: Option<&'a OrdMap<u32, Cell>>,
    sources: Vec<Option<Source>>,
}

impl<'a> SegmentPicker<'a> {
    fn new(segment: &'a NodeSegment, column: &'a Column, gather: &mut Gather<'a>) -> Self {
        let source =
            |file: &'a Arc<NodeFile>| file.has(column).then(|| gather.add_file(&file.data));
        Self {
            segment,
            column,
            updated: segment.delta.updated.get(&column.id),
            sources: segment.files.iter().map(source).collect(),
        }
    }

    fn pick(&self, row: u32, gather: &mut Gather<'a>) {
        if let Some(cell) = self.updated.and_then(|updated| updated.get(&row)) {
            return gather.push(cell.value(self.column));
        }
        for (file, source) in self.segment.files.iter().zip(&self.sources) {
            if let Some(position) = file.rows.position(row) {
                return gather.pick_or_fill(*source, position);
            }
        }
        let inserted = self.segment.delta.inserted.get(&row);
        gather.push(inserted.map_or(&Value::Null, |cell| cell.value(self.column)));
    }
}

impl NodeSegment {
    pub fn read(
        &self,
        column: &Column,
        rows: impl ExactSizeIterator<Item = u32>,
        keep: Keep,
    ) -> Result<ArrayRef> {
        let mut gather = Gather::new(column, keep, rows.len());
        let picker = SegmentPicker::new(self, column, &mut gather);
        rows.for_each(|row| picker.pick(row, &mut gather));
        gather.finish()
    }
}
