//! Checkpoints: rewriting the segments that changed, so that the log before them can go.
//!
//! Writers carry on meanwhile. What they commit is applied again to the rewritten state, which then
//! takes the place of the old one.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use foldhash::HashSet;
use pergola_catalog::{Column, NodeTable};
use pergola_types::{Direction, Interrupt, Result, TableId};

use crate::cache::Keep;
use crate::commit::{Committer, Cut};
use crate::directory::Directory;
use crate::file::{Files, Part};
use crate::log::{self, LogFile};
use crate::manifest::Manifest;
use crate::node::{KeyLayer, NodeData, NodeFile, NodeSegment};
use crate::op::Op;
use crate::rel::{Detail, RelData, RelSegment, Run, fetch_from_segments};
use crate::state::State;

/// Whether `op`, which led from one state to the other, calls for a checkpoint however short the log
/// is: it freed files, or piled up more than reads should merge.
pub(crate) fn is_worthwhile(op: &Op, before: &State, after: &State) -> bool {
    const MOST_LOADS: usize = 4;
    match op {
        Op::Change(_) => false,
        Op::Schema(schema) if !Arc::ptr_eq(schema, &after.schema) => false,
        Op::Schema(schema) => schema
            .catalog
            .tables_changed_since(&before.schema.catalog)
            .any(|table| {
                let is_kept = after.nodes.contains_key(&table) || after.rels.contains_key(&table);
                !is_kept && before.files_of(table).next().is_some()
            }),
        Op::LoadNodes { table, .. } => {
            (after.nodes.get(table)).is_some_and(|data| data.keys.layers.len() > MOST_LOADS)
        }
        Op::LoadRels { child, .. } => after.rels.get(child).is_some_and(|data| {
            let segments = Direction::BOTH.map(|direction| data.segments(direction).iter());
            (segments.into_iter().flatten()).any(|(_, segment)| segment.runs.len() > MOST_LOADS)
        }),
    }
}

/// What the next checkpoint needs to know of the last.
pub(crate) struct Checkpoints {
    pub root: Directory,
    /// The log files from the one that the manifest names to the one being written.
    pub logs: RangeInclusive<u64>,
    /// The version that the manifest has all of, if there is one.
    pub saved_version: Option<u64>,
}

impl Checkpoints {
    /// Moves every commit made before the call into the manifest.
    ///
    /// `meanwhile` runs after the cut, where other threads' commits would.
    pub fn run(
        &mut self,
        committer: &Committer,
        compactor: Compactor,
        meanwhile: impl FnOnce(),
    ) -> Result<()> {
        if self.saved_version == Some(committer.published.load().version) {
            return Ok(());
        }
        let next = LogFile::create(&self.root, self.logs.end() + 1)?;
        let cut = committer.begin_checkpoint(next)?;
        self.logs = *self.logs.start()..=cut.position.file;
        let mut running = Running {
            committer,
            cut,
            compacted: None,
        };
        meanwhile();

        let (cut, files) = (&mut running.cut, compactor.files);
        let state = compactor.compact(&cut.state)?;
        carry_over_key_indexes(files, &cut.state, &state)?;
        files.directory.sync()?;
        // If writing the manifest fails, a restart may find either one, so the files of both stay.
        let old = cut.named.len();
        cut.named.extend(state.files().cloned());
        cut.named.iter().for_each(|file| file.set_named(true));
        Manifest::describe(&state, files, cut.position).write(&self.root)?;

        let kept: HashSet<_> = state.files().map(|file| &file.info.name).collect();
        for file in cut.named.drain(..old) {
            file.set_named(kept.contains(&file.info.name));
        }
        for number in *self.logs.start()..cut.position.file {
            self.root.discard(&log::file_name(number));
        }
        self.logs = cut.position.file..=cut.position.file;
        self.saved_version = Some(state.version);
        running.compacted = Some(state);
        Ok(())
    }
}

fn carry_over_key_indexes(files: &Files, old: &State, compacted: &State) -> Result<()> {
    for table in compacted.schema.catalog.node_tables() {
        if let Some((old, new)) = old.nodes.get(&table.id).zip(compacted.nodes.get(&table.id))
            && let [layer] = &*new.keys.layers
        {
            layer.succeed(&old.keys, files, table.key_column())?;
        }
    }
    Ok(())
}

/// Ends a checkpoint however it goes, since writers may be waiting for that.
struct Running<'a> {
    committer: &'a Committer,
    cut: Cut,
    compacted: Option<State>,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let named = std::mem::take(&mut self.cut.named);
        self.committer.end_checkpoint(self.compacted.take(), named);
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Compactor<'a> {
    /// Where the segments that changed are written.
    pub files: &'a Arc<Files>,
    /// False in the background, where the other cores are for queries.
    pub parallel: bool,
    pub interrupt: &'a Interrupt,
}

impl Compactor<'_> {
    fn map<T: Send, R: Send>(
        self,
        items: impl Iterator<Item = T>,
        work: impl Fn(T) -> Result<Vec<R>> + Send + Sync,
    ) -> Result<Vec<R>> {
        let work = |item| self.interrupt.check().and_then(|()| work(item));
        let results = match self.parallel {
            true => self.files.map(items.collect(), work)?,
            false => items.map(work).collect::<Result<_>>()?,
        };
        Ok(results.into_iter().flatten().collect())
    }

    /// The same contents, with no deltas and as few files as the segments allow.
    pub fn compact(self, state: &State) -> Result<State> {
        let (catalog, mut compacted) = (&state.schema.catalog, state.clone());
        for table in catalog.node_tables() {
            if let Some(data) = state.nodes.get(&table.id) {
                (compacted.nodes).insert(table.id, Arc::new(self.nodes(table, data)?));
            }
        }
        for (table, child) in catalog.children() {
            if let Some(data) = state.rels.get(&child.id) {
                let data = self.rels(child.id, &table.columns, data)?;
                compacted.rels.insert(child.id, Arc::new(data));
            }
        }
        Ok(compacted)
    }

    fn nodes(self, table: &NodeTable, data: &NodeData) -> Result<NodeData> {
        let written = self.map(data.segments.iter(), |(number, segment)| {
            self.node_segment(table, number, segment)
        })?;
        let mut compacted = NodeData {
            row_limit: data.row_limit,
            ..NodeData::default()
        };
        compacted.add_files(self.files.layout, &KeyLayer::new(written));
        Ok(compacted)
    }

    fn node_segment(
        self,
        table: &NodeTable,
        number: u32,
        segment: &NodeSegment,
    ) -> Result<Vec<Arc<NodeFile>>> {
        if segment.is_compact(|column| table.column(column).is_some()) {
            return Ok(segment.files.clone());
        }
        let rows = segment.live.to_rows(self.files.layout.first_row(number));
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let read = |column: usize, range: Range<usize>| {
            segment.read(
                &table.columns[column],
                rows[range].iter().copied(),
                Keep::No,
            )
        };
        let was_hot = |part| segment.files.iter().all(|file| file.data.is_cached(part));
        (self.files).in_pieces((&table.columns, rows.len()), read, |piece| {
            NodeFile::write(self.files, table.id, &rows, piece, was_hot)
        })
    }

    fn rels(self, child: TableId, columns: &[Column], data: &RelData) -> Result<RelData> {
        let mut compacted = RelData::default();
        for (direction, columns) in Direction::BOTH.into_iter().zip([columns, &[]]) {
            let runs = self.map(data.segments(direction).iter(), |(number, segment)| {
                self.rel_segment((child, direction, number), columns, data, segment)
            })?;
            compacted.add_runs(direction, &runs, data.id_limit);
        }
        Ok(compacted)
    }

    fn rel_segment(
        self,
        place @ (_, direction, number): (TableId, Direction, u32),
        columns: &[Column],
        data: &RelData,
        segment: &RelSegment,
    ) -> Result<Vec<Arc<Run>>> {
        if segment.is_compact(|id| columns.iter().any(|column| column.id == id)) {
            return Ok(segment.runs.clone());
        }
        if segment.count() == 0 {
            return Ok(Vec::new());
        }
        let csr = segment.merge(Detail::Ids, Keep::No)?;
        let rels: Vec<_> = match columns {
            [] => Vec::new(),
            _ => csr.rels(self.files.layout.first_row(number)).collect(),
        };
        let read = |column: usize, range| {
            let segments = data.segments(direction);
            fetch_from_segments(
                self.files,
                segments,
                &columns[column],
                &rels[range],
                Keep::No,
            )
        };
        let was_hot = |part: Part| segment.runs.iter().all(|run| run.is_cached(part));
        (self.files).in_pieces((columns, csr.neighbours.len()), read, |piece| {
            Run::write(self.files, place, &csr, piece, was_hot)
        })
    }
}
