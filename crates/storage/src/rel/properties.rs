//! Finding rels' properties, which are stored in forward order.

use arrow::array::ArrayRef;
use imbl::OrdMap;
use pergola_catalog::Column;
use pergola_types::{Result, Value};

use super::{Csr, Detail, RelRef, RelSegment, Run};
use crate::cache::{Keep, Pins};
use crate::delta::Cell;
use crate::file::{Files, Part};
use crate::gather::{Gather, Source};
use crate::numbers::{self, Numbers};
use crate::segments::SegmentMap;

pub(crate) fn fetch_from_segments(
    files: &Files,
    forward: &SegmentMap<RelSegment>,
    column: &Column,
    rels: &[RelRef],
    keep: Keep,
) -> Result<ArrayRef> {
    if let Some(slice) = slice(files, forward, column, rels, keep)? {
        return Ok(slice);
    }
    if let Some(numbers) = numbers(files, forward, column, rels, keep)? {
        return Ok(numbers);
    }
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

/// The segment's run, if it has one only, and none of the column's values there has changed.
fn only_run<'a>(segment: Option<&'a RelSegment>, column: &Column) -> Option<&'a Run> {
    let segment = segment.filter(|segment| !segment.properties.updated.contains_key(&column.id))?;
    match &*segment.runs {
        [run] if run.summary.columns.contains(&column.id) => Some(run),
        _ => None,
    }
}

/// The answer without copying, if `rels` stand one after the other in a run, as in a forward scan.
fn slice(
    files: &Files,
    forward: &SegmentMap<RelSegment>,
    column: &Column,
    rels: &[RelRef],
    keep: Keep,
) -> Result<Option<ArrayRef>> {
    let Some(first) = rels.first() else {
        return Ok(None);
    };
    let (number, place) = files.layout.split(first.from);
    let Some(run) = only_run(forward.get(number), column) else {
        return Ok(None);
    };
    let ids = rels.iter().map(|rel| rel.id);
    let start = match run.summary.first_id {
        Some(first_id) => (first.id.checked_sub(first_id))
            .filter(|start| start + rels.len() as u64 <= run.summary.count)
            .filter(|_| ids.eq(first.id..first.id + rels.len() as u64))
            .map(|start| start as usize),
        None => {
            let csr = run.csr(Detail::Ids, keep)?;
            let start = csr.position(place, first.to, first.id);
            start.filter(|&start| ids.eq(csr.ids[start..].iter().copied().take(rels.len())))
        }
    };
    let values = || run.rels.column(Part::Property(column.id), &column.ty, keep);
    (start.map(|start| Ok(values()?.slice(start, rels.len())))).transpose()
}

/// The answer in one pass, if the column is of fixed width and small beside the cache, and each id
/// gives its rel's position.
fn numbers(
    files: &Files,
    forward: &SegmentMap<RelSegment>,
    column: &Column,
    rels: &[RelRef],
    keep: Keep,
) -> Result<Option<ArrayRef>> {
    let (layout, ty) = (files.layout, column.ty.to_arrow());
    let of_rels = rels.iter().map(|rel| layout.segment(rel.from));
    let Some((width, touched)) = (ty.primitive_width())
        .and_then(|width| Some((width, numbers::touched(of_rels, forward.limit())?)))
    else {
        return Ok(None);
    };
    let (mut runs, mut first_ids) = (Vec::new(), vec![0; forward.limit()]);
    for number in touched {
        let run = only_run(forward.get(number), column);
        let Some((run, first_id)) = run.and_then(|run| Some((run, run.summary.first_id?))) else {
            return Ok(None);
        };
        first_ids[number as usize] = first_id;
        runs.push((number, run));
    }
    let count: u64 = runs.iter().map(|(_, run)| run.summary.count).sum();
    if count as usize * width > files.cache.capacity_bytes() / 4 {
        return Ok(None);
    }
    let mut segments = Numbers::default();
    for (number, run) in runs {
        segments.add(
            number,
            &run.rels
                .column(Part::Property(column.id), &column.ty, keep)?,
        );
    }
    let picks = rels.iter().map(|rel| {
        let number = layout.segment(rel.from);
        (
            number,
            rel.id.wrapping_sub(first_ids[number as usize]) as usize,
        )
    });
    Ok(segments.gather(picks, &ty))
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
