//! Reads node and rel tables: only the columns asked for, and by key where a filter gives one.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use pergola_catalog::{Column, NodeTable};
use pergola_storage::{Adjacency, NodeReader, RelReader, RelRef, Snapshot};
use pergola_types::{Direction, LogicalType, Result, Value};

use super::{Nodes, Rels};
use crate::run::{Chunk, Chunks, Request, Source, Test};
use crate::types::{Datum, graph};

/// Batches of the rows that may meet the constraints on `columns`, each given with its position.
fn candidate_rows(
    reader: NodeReader,
    table: &NodeTable,
    columns: &[(usize, &Column)],
    request: &Request,
) -> Result<Box<dyn Iterator<Item = Vec<u32>> + Send>> {
    let batch_rows = request.context.session.runner.batch_rows();
    let mut ranges = std::iter::once(0..reader.row_limit()).collect::<Vec<_>>();
    let size =
        |ranges: &[std::ops::Range<u32>]| ranges.iter().map(ExactSizeIterator::len).sum::<usize>();
    for &(position, column) in columns {
        let exact = |datum: &Datum| exact_value(datum, &column.ty, request);
        let (mut low, mut high) = (None, None);
        for constraint in request
            .constraints
            .iter()
            .filter(|constraint| constraint.column == position)
        {
            match &constraint.test {
                Test::OneOf(keys) if column.id == table.key => {
                    if let Some(keys) = keys
                        .iter()
                        .filter_map(Datum::non_null)
                        .map(exact)
                        .collect::<Option<Vec<_>>>()
                    {
                        let mut rows: Vec<_> = reader
                            .lookup(&Value::collect_array(&keys, &column.ty)?)?
                            .iter()
                            .flatten()
                            .collect();
                        rows.sort_unstable();
                        rows.dedup();
                        let batches: Vec<_> =
                            rows.chunks(batch_rows).map(<[u32]>::to_vec).collect();
                        return Ok(Box::new(batches.into_iter()));
                    }
                }
                Test::OneOf(values) => {
                    (low, high) = (
                        values.iter().min().and_then(exact),
                        values.iter().max().and_then(exact),
                    )
                }
                Test::AtLeast(value) => low = exact(value),
                Test::AtMost(value) => high = exact(value),
            }
        }
        if low.is_some() || high.is_some() {
            let narrowed = reader.ranges_that_may_hold(column.id, low.as_ref(), high.as_ref());
            ranges = std::cmp::min_by_key(ranges, narrowed, |ranges| size(ranges));
        }
    }
    let step = batch_rows.min(u32::MAX as usize) as u32;
    let pieces = ranges.into_iter().flat_map(move |range| {
        range
            .clone()
            .step_by(batch_rows)
            .map(move |start| start..range.end.min(start.saturating_add(step)))
    });
    Ok(Box::new(pieces.filter_map(move |piece| {
        let mut rows = Vec::new();
        reader.live_rows(piece, &mut rows);
        (!rows.is_empty()).then_some(rows)
    })))
}

/// `None` unless the graph's type holds the value exactly and orders it as SQL does.
fn exact_value(datum: &Datum, ty: &LogicalType, request: &Request) -> Option<Value> {
    use LogicalType as L;
    let is_exact = match datum {
        Datum::Int(_) => ty.is_integer() || matches!(ty, L::Date | L::Timestamp | L::TimestampTz),
        Datum::Text(_) => *ty == L::String,
        Datum::Bytes(_) => matches!(ty, L::Blob | L::Uuid),
        _ => false,
    };
    is_exact.then(|| {
        graph::value(datum, ty, &request.context)
            .ok()
            .filter(|value| value.to_array(ty).is_ok())
    })?
}

fn numbers(values: impl Iterator<Item = i64>) -> Result<ArrayRef> {
    Ok(Arc::new(Int64Array::from_iter_values(values)))
}

pub struct NodeSource {
    nodes: Arc<Nodes>,
    snapshot: Snapshot,
    count: u64,
}

impl NodeSource {
    pub fn new(nodes: &Arc<Nodes>, snapshot: &Snapshot) -> Result<Self> {
        Ok(Self {
            nodes: nodes.clone(),
            snapshot: snapshot.clone(),
            count: snapshot.nodes(nodes.table.id)?.count(),
        })
    }
}

impl Source for NodeSource {
    fn estimated_rows(&self) -> usize {
        self.count as usize
    }

    fn takes_constraints(&self) -> bool {
        true
    }

    fn open(&self, request: Request) -> Result<Chunks> {
        let (nodes, table) = (self.nodes.clone(), &self.nodes.table);
        let columns: Vec<_> = table.columns.iter().enumerate().collect();
        let batches = candidate_rows(self.snapshot.nodes(table.id)?, table, &columns, &request)?;
        let reader = self.snapshot.nodes(table.id)?;
        Ok(Box::new(batches.map(move |rows| {
            let column = |&position: &usize| match nodes.table.columns.get(position) {
                Some(column) => graph::import(
                    &reader.fetch(column.id, &rows)?,
                    &column.ty,
                    &request.context,
                ),
                None => numbers(rows.iter().map(|&row| row.into())),
            };
            Ok(Chunk {
                columns: request.columns.iter().map(column).collect::<Result<_>>()?,
                rows: rows.len(),
            })
        })))
    }
}

pub struct RelSource {
    rels: Arc<Rels>,
    snapshot: Snapshot,
    count: u64,
}

impl RelSource {
    pub fn new(rels: &Arc<Rels>, snapshot: &Snapshot) -> Result<Self> {
        Ok(Self {
            rels: rels.clone(),
            snapshot: snapshot.clone(),
            count: snapshot.rels(rels.child.id)?.count(),
        })
    }
}

impl Source for RelSource {
    fn estimated_rows(&self) -> usize {
        self.count as usize
    }

    fn takes_constraints(&self) -> bool {
        true
    }

    fn open(&self, request: Request) -> Result<Chunks> {
        let has_keys = |end| {
            request
                .constraints
                .iter()
                .any(|c| c.column == end && matches!(c.test, Test::OneOf(_)))
        };
        let is_backward = has_keys(1) && !has_keys(0);
        let (end, direction) = if is_backward {
            (1, Direction::Backward)
        } else {
            (0, Direction::Forward)
        };
        let (start, reader) = (
            &self.rels.ends[end],
            self.snapshot.rels(self.rels.child.id)?,
        );
        let starts = candidate_rows(
            self.snapshot.nodes(start.id)?,
            start,
            &[(end, start.key_column())],
            &request,
        )?;
        let mut scan = RelScan {
            adjacency: reader
                .adjacency(direction, request.columns.iter().any(|&column| column > 1)),
            ends: [
                self.snapshot.nodes(self.rels.child.from)?,
                self.snapshot.nodes(self.rels.child.to)?,
            ],
            starts: Box::new(starts.flatten()),
            rels: self.rels.clone(),
            found: Vec::new(),
            reader,
            is_backward,
            request,
        };
        Ok(Box::new(std::iter::from_fn(move || {
            scan.next_chunk().transpose()
        })))
    }
}

struct RelScan {
    rels: Arc<Rels>,
    reader: RelReader,
    ends: [NodeReader; 2],
    adjacency: Adjacency,
    starts: Box<dyn Iterator<Item = u32> + Send>,
    is_backward: bool,
    /// A node with many rels can fill several chunks.
    found: Vec<RelRef>,
    request: Request,
}

impl RelScan {
    fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        let batch_rows = self.request.context.session.runner.batch_rows();
        while self.found.len() < batch_rows
            && let Some(start) = self.starts.next()
        {
            let (neighbours, is_backward) = (self.adjacency.list(start)?, self.is_backward);
            self.found
                .extend(neighbours.rows.iter().enumerate().map(|(i, &other)| {
                    let (from, to) = if is_backward {
                        (other, start)
                    } else {
                        (start, other)
                    };
                    RelRef {
                        from,
                        to,
                        id: neighbours.ids.get(i).copied().unwrap_or(0),
                    }
                }));
        }
        let found: Vec<_> = self
            .found
            .drain(..batch_rows.min(self.found.len()))
            .collect();
        if found.is_empty() {
            return Ok(None);
        }
        let columns = self
            .request
            .columns
            .iter()
            .map(|&position| self.column(position, &found));
        Ok(Some(Chunk {
            columns: columns.collect::<Result<_>>()?,
            rows: found.len(),
        }))
    }

    fn column(&self, position: usize, found: &[RelRef]) -> Result<ArrayRef> {
        let (properties, context) = (&self.rels.table.columns, &self.request.context);
        let end_rows = |end: usize| found.iter().map(move |rel| [rel.from, rel.to][end]);
        if let Some(end) = self.rels.ends.get(position) {
            let (key, rows) = (end.key_column(), end_rows(position).collect::<Vec<_>>());
            return graph::import(&self.ends[position].fetch(key.id, &rows)?, &key.ty, context);
        }
        match (
            properties.get(position - 2),
            position.saturating_sub(2 + properties.len()),
        ) {
            (Some(column), _) => {
                graph::import(&self.reader.fetch(column.id, found)?, &column.ty, context)
            }
            (None, end @ (0 | 1)) => numbers(end_rows(end).map(i64::from)),
            (None, _) => numbers(found.iter().map(|rel| rel.id as i64)),
        }
    }
}
