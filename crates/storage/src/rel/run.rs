//! A CSR over one segment of nodes, and the two Parquet files that hold it.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt32Array, UInt64Array};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{UInt32Type, UInt64Type};
use pergola_types::{ColumnId, Direction, InternalId, LogicalType, Result, TableId, error};
use serde::{Deserialize, Serialize};

use super::{DegreeStatistics, RelRef};
use crate::cache::{Cacheable, Keep};
use crate::directory::damaged;
use crate::file::{DataFile, FileInfo, Files, Label, Part, Piece};

/// How much of a CSR a reader needs. Each includes the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Detail {
    Degrees,
    Neighbours,
    Ids,
}

/// Each list is sorted by neighbour and then id. What is beyond the detail asked for is empty.
#[derive(Clone, Default)]
pub(crate) struct Csr {
    /// By place in the segment. The nodes beyond its end have no rels.
    pub offsets: ScalarBuffer<u32>,
    pub neighbours: ScalarBuffer<u32>,
    pub ids: ScalarBuffer<u64>,
}

impl Csr {
    #[inline]
    pub fn range(&self, place: u32) -> Range<usize> {
        match self.offsets.get(place as usize..place as usize + 2) {
            Some(&[start, end]) => start as usize..end as usize,
            _ => 0..0,
        }
    }

    /// How many nodes the offsets cover.
    pub fn places(&self) -> u32 {
        self.offsets.len().saturating_sub(1) as u32
    }

    /// The positions of the rels that lead from `place` to `neighbour`.
    #[inline]
    pub fn between(&self, place: u32, neighbour: u32) -> Range<usize> {
        let range = self.range(place);
        let neighbours = &self.neighbours[range.clone()];
        let start = range.start + neighbours.partition_point(|other| *other < neighbour);
        let end = range.start + neighbours.partition_point(|other| *other <= neighbour);
        start..end
    }

    pub fn position(&self, place: u32, neighbour: u32, id: u64) -> Option<usize> {
        let Range { start, end } = self.between(place, neighbour);
        Some(start + self.ids[start..end].binary_search(&id).ok()?)
    }

    /// Every rel, in order. `from` is the node that the CSR leaves, whichever way it runs.
    pub fn rels(&self, first_row: u32) -> impl Iterator<Item = RelRef> {
        (0..self.places()).flat_map(move |place| {
            self.range(place).map(move |position| RelRef {
                from: first_row + place,
                to: self.neighbours[position],
                id: self.ids[position],
            })
        })
    }

    pub fn degrees(&self) -> DegreeStatistics {
        let mut degrees = DegreeStatistics::default();
        for degree in (0..self.places()).map(|place| self.range(place).len() as u64) {
            degrees.nodes_with_rels += u64::from(degree > 0);
            degrees.max = degrees.max.max(degree);
            degrees.sum_of_squares += (degree * degree) as f64;
        }
        degrees
    }

    /// The first id, if the others count up from it.
    pub fn first_id(&self) -> Option<u64> {
        let counts_up = |pair: &[u64]| pair[0].checked_add(1) == Some(pair[1]);
        (self.ids.first().copied()).filter(|_| self.ids.windows(2).all(counts_up))
    }

    /// The CSR of only the rels at `positions`.
    fn part(&self, positions: Range<usize>) -> Self {
        let (start, end) = (positions.start as u32, positions.end as u32);
        let offsets = self.offsets.iter().map(|at| at.clamp(&start, &end) - start);
        Self {
            offsets: offsets.collect(),
            neighbours: self.neighbours.slice(positions.start, positions.len()),
            ids: self.ids.slice(positions.start, positions.len()),
        }
    }

    /// Refuses more rels than 32-bit offsets reach.
    pub fn offset(rels: usize) -> Result<u32> {
        u32::try_from(rels).map_err(|_| {
            error!(
                ProgramLimitExceeded,
                "one segment of nodes cannot have more than {} rels of one table",
                u32::MAX
            )
        })
    }
}

impl Cacheable for Csr {
    fn bytes(&self) -> usize {
        size_of_val(&*self.offsets) + size_of_val(&*self.neighbours) + size_of_val(&*self.ids)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RunInfo {
    offsets: FileInfo,
    rels: FileInfo,
    #[serde(flatten)]
    summary: Summary,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub segment: u32,
    pub count: u64,
    pub columns: Vec<ColumnId>,
    /// Set if the ids count up from it, as after a bulk load: an id then gives its rel's position.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_id: Option<u64>,
    pub degrees: DegreeStatistics,
    /// It is one [`Piece`] of several.
    #[serde(default)]
    pub split: bool,
}

pub(crate) struct Run {
    pub offsets: Arc<DataFile>,
    /// Neighbours and ids, and in a forward run the properties.
    pub rels: Arc<DataFile>,
    pub summary: Summary,
}

impl Run {
    /// The arrays that are `hot` stay cached.
    pub fn write(
        files: &Arc<Files>,
        (child, direction, segment): (TableId, Direction, u32),
        whole: &Csr,
        piece: Piece,
        hot: impl Fn(Part) -> bool,
    ) -> Result<Arc<Self>> {
        let (csr, properties) = (whole.part(piece.range), piece.properties);
        let summary = Summary {
            segment,
            count: csr.neighbours.len() as u64,
            columns: properties.iter().map(|(column, _)| *column).collect(),
            first_id: csr.first_id(),
            degrees: csr.degrees(),
            split: piece.is_split,
        };
        let write = |kind, parts: Vec<(Part, ArrayRef)>| -> Result<_> {
            let file = files.write(Label(child, kind, segment), &parts)?;
            file.remember(parts, &hot);
            Ok(Arc::new(file))
        };
        let (offsets_kind, rels_kind) = match direction {
            Direction::Forward => ("forward-offsets", "forward-rels"),
            Direction::Backward => ("backward-offsets", "backward-rels"),
        };
        let rows = |numbers| Arc::new(UInt32Array::new(numbers, None)) as ArrayRef;
        let mut parts = vec![
            (Part::Neighbour, rows(csr.neighbours)),
            (Part::Id, Arc::new(UInt64Array::new(csr.ids, None))),
        ];
        let properties = properties.into_iter();
        parts.extend(properties.map(|(column, array)| (Part::Property(column), array)));
        Ok(Arc::new(Self {
            offsets: write(offsets_kind, vec![(Part::Offset, rows(csr.offsets))])?,
            rels: write(rels_kind, parts)?,
            summary,
        }))
    }

    /// A run that the manifest or log at `named_in` describes.
    pub fn existing(files: &Arc<Files>, info: RunInfo, named_in: &Path) -> Result<Arc<Self>> {
        let (layout, summary) = (files.layout, info.summary);
        let is_in_range = summary.segment <= layout.segment(layout.row_limit() - 1)
            && summary.count <= u32::MAX.into()
            && summary.first_id <= Some(InternalId::MAX_OFFSET);
        if !is_in_range {
            return Err(damaged(named_in, "a run of rels is out of range"));
        }
        Ok(Arc::new(Self {
            offsets: files.existing(info.offsets, named_in)?,
            rels: files.existing(info.rels, named_in)?,
            summary,
        }))
    }

    pub fn info(&self) -> RunInfo {
        RunInfo {
            offsets: self.offsets.info.clone(),
            rels: self.rels.info.clone(),
            summary: self.summary.clone(),
        }
    }

    pub fn is_cached(&self, part: Part) -> bool {
        self.offsets.is_cached(part) || self.rels.is_cached(part)
    }

    pub fn csr(&self, detail: Detail, keep: Keep) -> Result<Csr> {
        let rows = |file: &DataFile, part| -> Result<_> {
            let array = file.column(part, &LogicalType::UInt32, keep)?;
            Ok(array.as_primitive::<UInt32Type>().values().clone())
        };
        let mut csr = Csr {
            offsets: rows(&self.offsets, Part::Offset)?,
            ..Csr::default()
        };
        if detail >= Detail::Neighbours {
            csr.neighbours = rows(&self.rels, Part::Neighbour)?;
        }
        if detail >= Detail::Ids {
            let ids = match self.summary.first_id {
                Some(first) => self.rels.computed(Part::Id, keep, || {
                    let ids = first..first + self.summary.count;
                    Ok(Arc::new(UInt64Array::from(ids.collect::<Vec<_>>())))
                })?,
                None => self.rels.column(Part::Id, &LogicalType::UInt64, keep)?,
            };
            csr.ids = ids.as_primitive::<UInt64Type>().values().clone();
        }
        Ok(csr)
    }

    /// The rows that have rels in this run.
    pub fn sources(&self) -> Result<Vec<u32>> {
        let csr = self.csr(Detail::Degrees, Keep::Yes)?;
        let first = self.offsets.files.layout.first_row(self.summary.segment);
        let places = (0..csr.places()).filter(|place| !csr.range(*place).is_empty());
        Ok(places.map(|place| first + place).collect())
    }
}
