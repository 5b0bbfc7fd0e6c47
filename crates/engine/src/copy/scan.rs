//! A whole node table or child, straight from storage.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::Schema;
use pergola_catalog::{Column, Need, NodeTable, Privileges, RelChild, RelTable};
use pergola_storage::{RelRef, Snapshot};
use pergola_types::{Direction, Error, Field, Result};

use super::destination::END_NAMES;
use crate::outcome::Batches;

const BATCH_ROWS: usize = 8192;

pub(super) struct Scan {
    pub columns: Vec<Field>,
    pub batches: Batches,
}

impl Scan {
    fn new(
        columns: Vec<Field>,
        mut next: impl FnMut() -> Result<Option<Vec<ArrayRef>>> + Send + 'static,
    ) -> Self {
        let schema = Arc::new(Schema::new(
            columns.iter().map(Field::to_arrow).collect::<Vec<_>>(),
        ));
        let batches = std::iter::from_fn(move || next().transpose());
        let batches = batches.map(move |arrays| Ok(RecordBatch::try_new(schema.clone(), arrays?)?));
        Self {
            columns,
            batches: Box::new(batches),
        }
    }

    pub fn nodes(snapshot: &Snapshot, table: &NodeTable) -> Result<Self> {
        snapshot.authorize(&[Need::new(table.id, Privileges::SELECT)])?;
        let nodes = snapshot.nodes(table.id)?;
        let ids: Vec<_> = table.columns.iter().map(|column| column.id).collect();
        let mut starts = (0..nodes.row_limit()).step_by(BATCH_ROWS);
        Ok(Self::new(
            table.columns.iter().map(Column::field).collect(),
            move || {
                let Some(start) = starts.next() else {
                    return Ok(None);
                };
                let mut rows = Vec::new();
                nodes.live_rows(
                    start
                        ..start
                            .saturating_add(BATCH_ROWS as u32)
                            .min(nodes.row_limit()),
                    &mut rows,
                );
                ids.iter()
                    .map(|id| nodes.fetch(*id, &rows))
                    .collect::<Result<_>>()
                    .map(Some)
            },
        ))
    }

    /// The keys of the two nodes, then the properties.
    pub fn rels(snapshot: &Snapshot, table: &RelTable, child: &RelChild) -> Result<Self> {
        snapshot.authorize(&[Need::new(child.id, Privileges::SELECT)])?;
        let key_of = |id| {
            let nodes = snapshot.catalog().node_table(id);
            nodes
                .map(NodeTable::key_column)
                .ok_or_else(|| Error::internal("a rel's node table is missing"))
        };
        let keys = [key_of(child.from)?, key_of(child.to)?];
        let ends = END_NAMES
            .into_iter()
            .zip(keys)
            .map(|(name, key)| Field::new(name, key.ty.clone()));
        let columns = ends
            .chain(table.columns.iter().map(Column::field))
            .collect();
        let [from_key, to_key] = keys.map(|key| key.id);
        let ids: Vec<_> = table.columns.iter().map(|column| column.id).collect();
        let (sources, targets, rels) = (
            snapshot.nodes(child.from)?,
            snapshot.nodes(child.to)?,
            snapshot.rels(child.id)?,
        );
        let mut lists = rels.adjacency(Direction::Forward, true);
        // The next node, and how much of its list has been read.
        let (mut from, mut taken) = (0, 0);
        Ok(Self::new(columns, move || {
            let mut batch = Vec::new();
            while batch.len() < BATCH_ROWS && from < sources.row_limit() {
                if sources.is_live(from) {
                    let list = lists.list(from)?;
                    let end = list.rows.len().min(taken + BATCH_ROWS);
                    batch.extend((taken..end).map(|at| RelRef {
                        from,
                        to: list.rows[at],
                        id: list.ids[at],
                    }));
                    taken = if end < list.rows.len() { end } else { 0 };
                }
                from += u32::from(taken == 0);
            }
            if batch.is_empty() {
                return Ok(None);
            }
            let (from_rows, to_rows): (Vec<_>, Vec<_>) =
                batch.iter().map(|rel| (rel.from, rel.to)).unzip();
            let keys = [
                sources.fetch(from_key, &from_rows),
                targets.fetch(to_key, &to_rows),
            ];
            let properties = ids.iter().map(|id| rels.fetch(*id, &batch));
            keys.into_iter()
                .chain(properties)
                .collect::<Result<_>>()
                .map(Some)
        }))
    }
}
