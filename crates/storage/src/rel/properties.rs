//! Finding rels' properties, which are stored in forward order.

use arrow::array::ArrayRef;
use imbl::OrdMap;
use pergola_catalog::Column;
use pergola_types::{Result, Value};

use super::{Csr, Detail, RelRef, RelSegment, Run};
use crate::cache::{Keep, Pins};
use crate::delta::Cell;
use crate::file::Files;
use crate::gather::{Gather, Source};
use crate::segments::SegmentMap;

pub(crate) fn fetch_from_segments(
    files: &Files,
    forward: &SegmentMap<RelSegment>,
    column: &Column,
    rels: &[RelRef],
    keep: Keep,
) -> Result<ArrayRef> {
    let layout = files.layout;
    let mut gather = Gather::new(column, keep, rels.len());
    let mut pickers: Vec<Option<Box<SegmentPicker>>> = Vec::new();
    pickers.resize_with(forward.limit(), || None);
    let mut pins = Pins::default();
    for rels in rels.chunk_by(|a, b| layout.segment(a.from) == layout.segment(b.from)) {
        let number = layout.segment(rels[0].from);
        let Some(segment) = forward.get(number) else {
            rels.iter().for_each(|_| gather.push(&Value::Null));
            continue;
        };
        let picker = pickers[number as usize]
            .get_or_insert_with(|| Box::new(SegmentPicker::new(segment, column, &mut gather)));
        let lists = pins.get_or_pin(number, &files.cache, || {
            let searched = |run: &Run| match run.summary.first_id {
                Some(_) => Ok(Csr::default()),
                None => run.csr(Detail::Ids, keep),
            };
            (segment.runs.iter().map(|run| searched(run))).collect::<Result<Vec<_>>>()
        })?;
        for &rel in rels {
            picker.pick(rel, layout.split(rel.from).1, lists, &mut gather);
        }
    }
    gather.finish()
}

struct SegmentPicker<'a> {
    column: &'a Column,
    inserted: &'a OrdMap<u64, Cell>,
    updated: Option<&'a OrdMap<u64, Cell>>,
    runs: Vec<RunPicker<'a>>,
}

struct RunPicker<'a> {
    run: &'a Run,
    source: Option<Source>,
    /// The position after the last one found. Rels mostly come in the order of their lists.
    next: usize,
}

impl<'a> SegmentPicker<'a> {
    fn new(segment: &'a RelSegment, column: &'a Column, gather: &mut Gather<'a>) -> Self {
        let runs = segment.runs.iter().map(|run| RunPicker {
            run,
            source: (run.summary.columns.contains(&column.id)).then(|| gather.add_file(&run.rels)),
            next: 0,
        });
        Self {
            column,
            inserted: &segment.properties.inserted,
            updated: segment.properties.updated.get(&column.id),
            runs: runs.collect(),
        }
    }

    #[inline]
    fn pick(&mut self, rel: RelRef, place: u32, lists: &[Csr], gather: &mut Gather<'a>) {
        if let Some(cell) = self.updated.and_then(|updated| updated.get(&rel.id)) {
            return gather.push(cell.value(self.column));
        }
        for (picker, csr) in self.runs.iter_mut().zip(lists) {
            let summary = &picker.run.summary;
            let position = match summary.first_id {
                Some(first) => Some(rel.id.wrapping_sub(first))
                    .filter(|position| *position < summary.count)
                    .map(|position| position as usize),
                None if csr.ids.get(picker.next) == Some(&rel.id) => Some(picker.next),
                None => csr.position(place, rel.to, rel.id),
            };
            if let Some(position) = position {
                picker.next = position + 1;
                return gather.pick_or_fill(picker.source, position);
            }
        }
        let inserted = self.inserted.get(&rel.id);
        gather.push(inserted.map_or(&self.column.fill, |cell| cell.value(self.column)));
    }
}
