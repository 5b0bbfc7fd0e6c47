//! The rows of one node table at one moment.

use std::sync::Arc;

use arrow::array::ArrayRef;
use pergola_types::ColumnId;

use super::key_index::KeyIndex;
use super::{Key, KeyLayer, NodeFile};
use crate::cache::Merged;
use crate::delta::{PropertyDelta, Values};
use crate::file::is_joined;
use crate::numbers::Numbers;
use crate::rows::Bits;
use crate::segments::{Layout, SegmentMap};

#[derive(Clone, Default)]
pub(crate) struct NodeData {
    pub segments: SegmentMap<NodeSegment>,
    pub keys: KeyIndex,
    pub count: u64,
    /// One more than the highest row that was ever live.
    pub row_limit: u32,
    /// The arrays of all segments side by side, for columns that are read at random. Without them, a
    /// read of scattered rows would cost more the more segments there are.
    pub whole_columns: Merged<ColumnId, Arc<Numbers>>,
}

#[derive(Clone, Default)]
pub(crate) struct NodeSegment {
    /// No row is in two. A checkpoint leaves one, unless the rows are very wide; a bulk load adds another.
    pub files: Vec<Arc<NodeFile>>,
    pub live: Arc<Bits>,
    pub delta: PropertyDelta<u32>,
    /// Whole columns, indexed by the place in the segment.
    pub merged: Merged<ColumnId, ArrayRef>,
}

impl NodeSegment {
    /// Whether a checkpoint would write the same files again.
    pub fn is_compact(&self, has_column: impl Fn(ColumnId) -> bool) -> bool {
        let files = || self.files.iter();
        is_joined(files().map(|file| file.is_split))
            && self.delta.is_empty()
            && self.live.count() == files().map(|file| file.rows.count).sum::<u32>()
            && (files().flat_map(|file| &file.columns).copied()).all(has_column)
    }
}

impl NodeData {
    #[inline]
    pub fn is_live(&self, layout: Layout, row: u32) -> bool {
        let (segment, place) = layout.split(row);
        let segment = self.segments.get(segment);
        segment.is_some_and(|segment| segment.live.contains(place))
    }

    /// The rows that are live here and were not in `earlier`.
    pub fn rows_since(&self, layout: Layout, earlier: &Self) -> Vec<u32> {
        let mut rows = Vec::new();
        for (number, segment) in self.segments.iter() {
            let first = layout.first_row(number);
            match earlier.segments.get(number) {
                Some(old) if Arc::ptr_eq(&old.live, &segment.live) => {}
                Some(old) => rows.extend(segment.live.without(&old.live).to_rows(first)),
                None => rows.extend(segment.live.to_rows(first)),
            }
        }
        rows
    }

    pub fn files(&self) -> impl Iterator<Item = &Arc<NodeFile>> {
        self.segments.iter().flat_map(|(_, segment)| &segment.files)
    }

    fn changing(&mut self, segment: u32) -> &mut NodeSegment {
        self.whole_columns = Merged::default();
        let segment = self.segments.entry(segment);
        segment.merged = Merged::default();
        segment
    }

    /// For when a column is added. Until that commits, other transactions may give the same id to
    /// a column with another type or default, so what is cached under it must not be shared.
    pub fn forget_merged_columns(&mut self) {
        let numbers: Vec<u32> = self.segments.iter().map(|(number, _)| number).collect();
        for number in numbers {
            self.changing(number);
        }
    }

    pub fn insert(&mut self, layout: Layout, rows: &[u32], key: ColumnId, values: &Arc<Values>) {
        for (index, (&row, key)) in rows.iter().zip(values.column(key)).enumerate() {
            let (segment, place) = layout.split(row);
            let segment = self.changing(segment);
            Arc::make_mut(&mut segment.live).insert(place);
            segment.delta.insert(row, values, index);
            if let Some(key) = Key::of(key) {
                self.keys.recent.insert(key.into_owned(), row);
            }
            self.row_limit = self.row_limit.max(row.saturating_add(1));
            self.count += 1;
        }
    }

    pub fn update(&mut self, layout: Layout, rows: &[u32], values: &Arc<Values>) {
        for (index, &row) in rows.iter().enumerate() {
            let segment = self.changing(layout.segment(row));
            segment.delta.update(row, values, index);
        }
    }

    pub fn delete(&mut self, layout: Layout, rows: &[u32]) {
        for &row in rows {
            let (segment, place) = layout.split(row);
            Arc::make_mut(&mut self.changing(segment).live).remove(place);
            self.count = self.count.saturating_sub(1);
        }
    }

    pub fn add_files(&mut self, layout: Layout, layer: &Arc<KeyLayer>) {
        for file in &layer.files {
            let number = layout.segment(file.rows.first);
            let segment = self.changing(number);
            let live = Arc::make_mut(&mut segment.live);
            file.rows.add_to(live, layout.first_row(number));
            segment.files.push(file.clone());
            self.row_limit = self.row_limit.max(file.rows.last() + 1);
            self.count += u64::from(file.rows.count);
        }
        if !layer.files.is_empty() {
            self.keys.layers.push(layer.clone());
        }
    }
}
