//! Everything in a graph at one moment. A copy is cheap, and shares all that it does not change.

use std::sync::Arc;

use imbl::OrdMap;
use pergola_catalog::{Catalog, Column};
use pergola_types::{Direction, SequenceId, TableId};

use crate::counters::{Counted, Schema};
use crate::file::DataFile;
use crate::node::NodeData;
use crate::op::{Change, Op};
use crate::rel::RelData;
use crate::segments::Layout;

#[derive(Clone)]
pub(crate) struct State {
    /// Rises with each commit. It starts again when the store is opened.
    pub version: u64,
    pub schema: Arc<Schema>,
    /// A table that was never written to has no entry.
    pub nodes: OrdMap<TableId, Arc<NodeData>>,
    pub rels: OrdMap<TableId, Arc<RelData>>,
    /// How many values each sequence has given.
    pub sequences: OrdMap<SequenceId, u64>,
}

impl State {
    pub fn new(catalog: Arc<Catalog>) -> Self {
        Self {
            version: 0,
            schema: Schema::new(catalog, |_| Arc::default()),
            nodes: OrdMap::new(),
            rels: OrdMap::new(),
            sequences: OrdMap::new(),
        }
    }

    /// Checks nothing and reads no file.
    pub fn apply(&mut self, layout: Layout, op: &Op) {
        match op {
            Op::Change(change) => self.change(layout, change),
            Op::Schema(schema) => self.change_schema(schema),
            Op::LoadNodes { table, layer } => self.nodes_mut(*table).add_files(layout, layer),
            Op::LoadRels {
                child,
                forward,
                backward,
                id_limit,
            } => {
                let data = self.rels_mut(*child);
                data.add_runs(Direction::Forward, forward, *id_limit);
                data.add_runs(Direction::Backward, backward, *id_limit);
            }
        }
    }

    fn change_schema(&mut self, schema: &Arc<Schema>) {
        let old = std::mem::replace(&mut self.schema, schema.clone());
        let lacks = |counted| schema.counter(counted).is_none();
        for id in schema.catalog.tables_changed_since(&old.catalog) {
            if lacks(Counted::Rels(id)) {
                self.rels.remove(&id);
            }
            let Some(table) = schema.catalog.node_table(id) else {
                self.nodes.remove(&id);
                continue;
            };
            let before = old.catalog.node_table(id);
            let is_new =
                |column: &Column| before.is_none_or(|before| before.column(column.id).is_none());
            if self.nodes.contains_key(&id) && table.columns.iter().any(is_new) {
                self.nodes_mut(id).forget_merged_columns();
            }
        }
        for id in schema.catalog.sequences_changed_since(&old.catalog) {
            if lacks(Counted::Values(id)) {
                self.sequences.remove(&id);
            }
        }
    }

    /// Applies the commits of one frame of the log. That holds the rows of a table which one
    /// transaction created and dropped, but no catalog that has the table.
    pub fn replay(&mut self, layout: Layout, ops: &[Op]) {
        ops.iter().for_each(|op| self.apply(layout, op));
        if ops.iter().any(|op| matches!(op, Op::Schema(_))) {
            for table in ops.iter().filter_map(Op::table) {
                if self.schema.catalog.entry(table).is_none() {
                    self.nodes.remove(&table);
                    self.rels.remove(&table);
                }
            }
        }
    }

    fn change(&mut self, layout: Layout, change: &Change) {
        match change {
            Change::InsertNodes {
                table,
                rows,
                key,
                values,
            } => self.nodes_mut(*table).insert(layout, rows, *key, values),
            Change::UpdateNodes {
                table,
                rows,
                values,
            } => self.nodes_mut(*table).update(layout, rows, values),
            Change::DeleteNodes { table, rows } => self.nodes_mut(*table).delete(layout, rows),
            Change::InsertRels {
                child,
                rels,
                values,
            } => self.rels_mut(*child).insert(layout, rels, values),
            Change::UpdateRels {
                child,
                rels,
                values,
            } => self.rels_mut(*child).update(layout, rels, values),
            Change::DeleteRels { child, rels } => self.rels_mut(*child).delete(layout, rels),
            Change::AdvanceSequence { sequence, drawn } => {
                // A sequence that another transaction has dropped needs no position.
                if self.schema.counter(Counted::Values(*sequence)).is_some() {
                    let position = self.sequences.entry(*sequence).or_default();
                    *position = (*position).max(*drawn);
                }
            }
        }
    }

    pub fn nodes_mut(&mut self, table: TableId) -> &mut NodeData {
        Arc::make_mut(self.nodes.entry(table).or_default())
    }

    pub fn rels_mut(&mut self, child: TableId) -> &mut RelData {
        Arc::make_mut(self.rels.entry(child).or_default())
    }

    /// Starts every counter after the last number that was committed.
    pub fn reset_counters(&mut self) {
        self.schema = Schema::new(self.schema.catalog.clone(), |counted| {
            let next = match counted {
                Counted::Rows(table) => self.nodes.get(&table).map(|data| data.row_limit.into()),
                Counted::Rels(child) => self.rels.get(&child).map(|data| data.id_limit),
                Counted::Values(sequence) => self.sequences.get(&sequence).copied(),
            };
            Arc::new(next.unwrap_or(0).into())
        });
    }

    pub fn tables(&self) -> impl Iterator<Item = TableId> {
        self.nodes.keys().chain(self.rels.keys()).copied()
    }

    /// The files of one node table or child table.
    pub fn files_of(&self, table: TableId) -> impl Iterator<Item = &Arc<DataFile>> {
        let nodes = self.nodes.get(&table).into_iter();
        let nodes = nodes.flat_map(|data| data.files().map(|file| &file.data));
        let runs = self.rels.get(&table).into_iter();
        let runs = runs.flat_map(|data| Direction::BOTH.into_iter().flat_map(|way| data.runs(way)));
        nodes.chain(runs.flat_map(|run| [&run.offsets, &run.rels]))
    }

    pub fn files(&self) -> impl Iterator<Item = &Arc<DataFile>> {
        self.tables().flat_map(|table| self.files_of(table))
    }
}
