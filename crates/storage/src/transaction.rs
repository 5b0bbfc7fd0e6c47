//! Writing: a private fork of the graph, and the operations that made it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use foldhash::HashSet;
use imbl::Vector;
use parking_lot::Mutex;
use pergola_catalog::{Catalog, Column, Rights};
use pergola_types::{ColumnId, Error, Result, TableId, Value, bail};

use crate::cache::Reservation;
use crate::check::{Endpoints, check, check_not_null, rels_leaving};
use crate::commit::{Committer, Ticket};
use crate::counters::{Counted, Draws};
use crate::delta::{Values, check_shape};
use crate::op::{Change, Op};
use crate::pattern::Unmatched;
use crate::state::State;
use crate::store::Shared;
use crate::{NodeLoader, Pattern, RelLoader, RelRef, Snapshot, Wanted};

/// Dropping it rolls it back. A call that fails changes nothing.
pub struct Transaction {
    shared: Arc<Shared>,
    ticket: Ticket,
    view: Snapshot,
    draws: Arc<Mutex<Draws>>,
    ops: Vector<Arc<Op>>,
    unmatched: Vector<Arc<Unmatched>>,
    memory: Reservation,
}

/// A moment within a transaction.
#[derive(Clone)]
pub struct Savepoint {
    state: Arc<State>,
    ops: Vector<Arc<Op>>,
    unmatched: Vector<Arc<Unmatched>>,
    bytes: usize,
}

impl Transaction {
    pub(crate) fn new(shared: &Arc<Shared>, ticket: Ticket) -> Self {
        let draws = Arc::new(Mutex::new(Draws::default()));
        Self {
            view: Snapshot {
                draws: Some(draws.clone()),
                ..Snapshot::new(&shared.files, ticket.base.clone())
            },
            shared: shared.clone(),
            ticket,
            draws,
            ops: Vector::new(),
            unmatched: Vector::new(),
            memory: Reservation::new(&shared.files.cache),
        }
    }

    /// The graph with this transaction's writes so far, and none of its later ones.
    pub fn snapshot(&self) -> Snapshot {
        self.view.clone()
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        self.view.catalog()
    }

    /// From now on it refuses each write that these rights do not allow, and so do its snapshots.
    pub fn limit_to(&mut self, rights: Option<Arc<Rights>>) {
        self.view.rights = rights;
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint {
            state: self.view.state.clone(),
            ops: self.ops.clone(),
            unmatched: self.unmatched.clone(),
            bytes: self.memory.bytes(),
        }
    }

    /// Sequences stay advanced, since the transaction may yet use the values that it drew.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) {
        self.view.state = savepoint.state.clone();
        self.ops = savepoint.ops.clone();
        self.unmatched = savepoint.unmatched.clone();
        self.memory.resize(savepoint.bytes);
    }

    /// Returns once the writes are durable and visible. A transaction that conflicts with one that
    /// committed first gets 40001.
    pub fn commit(mut self) -> Result<()> {
        let advances = {
            let mut draws = self.draws.lock();
            draws.is_closed = true;
            draws.advances(&self.view.state.schema)
        };
        for (sequence, drawn) in advances {
            self.apply(Op::Change(Change::AdvanceSequence { sequence, drawn }))?;
        }
        let ops: Vec<_> = std::mem::take(&mut self.ops).into_iter().collect();
        let result = self.view.state.clone();
        let queued = self
            .committer()
            .submit(&self.ticket, ops, &self.unmatched, result)?;
        // From here a failed commit may still be on disk, with the numbers that it drew.
        self.draws.lock().keep_all();
        self.committer().await_durable(&queued)?;
        if queued.wants_checkpoint {
            self.shared.checkpoint_in_background();
        }
        Ok(())
    }

    fn committer(&self) -> &Committer {
        &self.shared.committer
    }

    pub(crate) fn ops(&self) -> &Vector<Arc<Op>> {
        &self.ops
    }

    /// Notes that what is created next is created because these `rows` of `wanted` have no match.
    /// The commit then conflicts with any that has given them one.
    pub fn rely_on_no_match(
        &mut self,
        pattern: &Arc<Pattern>,
        wanted: &Wanted,
        rows: &[u32],
    ) -> Result<()> {
        // A match would have the new node's key, and that is a conflict already.
        if pattern.has_key(self.catalog()) {
            return Ok(());
        }
        let unmatched = Unmatched {
            pattern: pattern.clone(),
            wanted: wanted.take(rows)?,
            after_ops: self.ops.len(),
        };
        self.memory.grow(unmatched.bytes())?;
        self.unmatched.push_back(Arc::new(unmatched));
        Ok(())
    }

    /// Every write of every language ends here.
    fn apply(&mut self, op: Op) -> Result<()> {
        self.view.authorize(op.need().as_slice())?;
        self.memory.grow(op.bytes())?;
        Arc::make_mut(&mut self.view.state).apply(self.view.files.layout, &op);
        self.ops.push_back(Arc::new(op));
        Ok(())
    }

    fn check_and_apply(&mut self, change: Change) -> Result<()> {
        let op = Op::Change(change);
        check(&self.view, &op)?;
        self.apply(op)
    }

    /// The rows of dropped tables go with them. If `change` fails, nothing changes.
    pub fn change_catalog<T>(
        &mut self,
        change: impl FnOnce(&mut Catalog) -> Result<T>,
    ) -> Result<T> {
        let mut catalog = Catalog::clone(self.catalog());
        let outcome = change(&mut catalog)?;
        if catalog.change_since(self.catalog()).is_some() {
            let schema = self.view.state.schema.changed(Arc::new(catalog));
            self.apply(Op::Schema(schema))?;
        }
        Ok(outcome)
    }

    /// Takes every column, in the table's order, and returns the new rows.
    pub fn insert_nodes(&mut self, table: TableId, columns: &[ArrayRef]) -> Result<Vec<u32>> {
        let count = columns.first().map_or(0, |column| column.len());
        let (key, values) = {
            let nodes = self.view.nodes(table)?;
            let table = nodes.definition()?;
            check_shape(&table.columns, columns, count)?;
            check_not_null(&table.name, &table.columns, Some(table.key), columns)?;
            (table.key, Values::from_arrays(&table.columns, columns))
        };
        let drawn = self.view.draw(Counted::Rows(table), count as u64)?;
        let rows: Vec<u32> = (drawn.start as u32..drawn.end as u32).collect();
        if count > 0 {
            let change = Change::InsertNodes {
                table,
                rows: rows.clone(),
                key,
                values,
            };
            let inserted = self.check_and_apply(change);
            inserted.inspect_err(|_| self.view.give_back(Counted::Rows(table), drawn))?;
        }
        Ok(rows)
    }

    /// The last value of a repeated row wins. Deleted rows are skipped.
    pub fn update_nodes(
        &mut self,
        table: TableId,
        column: ColumnId,
        rows: &[u32],
        values: &ArrayRef,
    ) -> Result<()> {
        let (rows, values) = {
            let nodes = self.view.nodes(table)?;
            let (table, column) = (nodes.definition()?, nodes.column(column)?);
            if column.id == table.key {
                bail!(
                    InvalidColumnReference,
                    "Cannot set property {} in table {} because it is the primary key.",
                    column.name,
                    table.name
                );
            }
            new_values(&table.name, column, rows, values, |row| {
                Ok(nodes.is_live(row))
            })?
        };
        if !rows.is_empty() {
            self.apply(Op::Change(Change::UpdateNodes {
                table,
                rows,
                values,
            }))?;
        }
        Ok(())
    }

    /// Returns how many nodes it deleted. Without `detach`, a node that has rels is an error.
    pub fn delete_nodes(&mut self, table: TableId, rows: &[u32], detach: bool) -> Result<u64> {
        let mut rows = rows.to_vec();
        rows.sort_unstable();
        rows.dedup();
        let nodes = self.view.nodes(table)?;
        rows.retain(|row| nodes.is_live(*row));
        drop(nodes);
        let count = rows.len() as u64;
        if count == 0 {
            return Ok(0);
        }
        let before = self.savepoint();
        let detached = if detach {
            self.detach(table, &rows)
        } else {
            Ok(())
        };
        detached
            .and_then(|()| self.check_and_apply(Change::DeleteNodes { table, rows }))
            .inspect_err(|_| self.rollback_to(&before))?;
        Ok(count)
    }

    fn detach(&mut self, table: TableId, rows: &[u32]) -> Result<()> {
        for (earlier, direction) in rels_leaving(&self.view, table)? {
            // Read afresh: the other direction may have deleted some of these rels.
            let child = earlier.child.id;
            let mut adjacency = self.view.rels(child)?.adjacency(direction, true);
            let mut rels = Vec::new();
            for &row in rows {
                rels.extend(adjacency.list(row)?.rels(row, direction));
            }
            if !rels.is_empty() {
                self.apply(Op::Change(Change::DeleteRels { child, rels }))?;
            }
        }
        Ok(())
    }

    /// Takes the rows of the two nodes and every property in the table's order. Returns the new ids.
    pub fn insert_rels(
        &mut self,
        child: TableId,
        from: &[u32],
        to: &[u32],
        columns: &[ArrayRef],
    ) -> Result<Vec<u64>> {
        Endpoints::check_lengths(from, to)?;
        let values = {
            let rels = self.view.rels(child)?;
            let table = rels.definition()?;
            check_shape(&table.columns, columns, from.len())?;
            check_not_null(&table.name, &table.columns, None, columns)?;
            Values::from_arrays(&table.columns, columns)
        };
        let ids = self.view.draw(Counted::Rels(child), from.len() as u64)?;
        if !ids.is_empty() {
            let rels = from.iter().zip(to).zip(ids.clone());
            let change = Change::InsertRels {
                child,
                rels: (rels.map(|((&from, &to), id)| RelRef { from, to, id })).collect(),
                values,
            };
            let inserted = self.check_and_apply(change);
            inserted.inspect_err(|_| self.view.give_back(Counted::Rels(child), ids.clone()))?;
        }
        Ok(ids.collect())
    }

    /// The last value of a repeated rel wins. Deleted rels are skipped.
    pub fn update_rels(
        &mut self,
        child: TableId,
        column: ColumnId,
        rels: &[RelRef],
        values: &ArrayRef,
    ) -> Result<()> {
        let (rels, values) = {
            let reader = self.view.rels(child)?;
            let (table, column) = (reader.definition()?, reader.column(column)?);
            let is_live = |rel| reader.data.contains(reader.files.layout, rel);
            new_values(&table.name, column, rels, values, is_live)?
        };
        if !rels.is_empty() {
            self.apply(Op::Change(Change::UpdateRels {
                child,
                rels,
                values,
            }))?;
        }
        Ok(())
    }

    /// Returns how many rels it deleted.
    pub fn delete_rels(&mut self, child: TableId, rels: &[RelRef]) -> Result<u64> {
        let (data, mut seen) = (self.view.rels(child)?.data, HashSet::default());
        let mut live = Vec::new();
        for &rel in rels {
            if seen.insert(rel.id) && data.contains(self.view.files.layout, rel)? {
                live.push(rel);
            }
        }
        drop(data);
        let count = live.len() as u64;
        if count > 0 {
            self.apply(Op::Change(Change::DeleteRels { child, rels: live }))?;
        }
        Ok(count)
    }

    /// Starts a bulk load. The catalog must not change until it is finished.
    pub fn load_nodes(&self, table: TableId) -> Result<NodeLoader> {
        Ok(NodeLoader::new(self.snapshot(), self.view.nodes(table)?))
    }

    /// Starts a bulk load. The catalog must not change until it is finished.
    pub fn load_rels(&self, child: TableId) -> Result<RelLoader> {
        RelLoader::new(self.snapshot(), self.view.rels(child)?)
    }

    /// Applies what a loader has checked against `checked`.
    pub(crate) fn add_loaded(&mut self, checked: &Snapshot, op: Op) -> Result<()> {
        let is_own = (checked.draws.as_ref()).is_some_and(|draws| Arc::ptr_eq(draws, &self.draws));
        let (then, now) = (&checked.state, &self.view.state);
        if !is_own || !Arc::ptr_eq(&then.schema, &now.schema) {
            return Err(Error::internal("a load outlived its transaction's catalog"));
        }
        if !Arc::ptr_eq(then, now) {
            check(&self.view, &op)?;
        }
        self.apply(op)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let mut draws = self.draws.lock();
        draws.is_closed = true;
        draws.give_back_all();
        drop(draws);
        self.committer().end(&self.ticket);
    }
}

/// Those of `targets` that are live, with their values.
fn new_values<T: Copy>(
    table: &str,
    column: &Column,
    targets: &[T],
    array: &ArrayRef,
    is_live: impl Fn(T) -> Result<bool>,
) -> Result<(Vec<T>, Arc<Values>)> {
    let (columns, arrays) = (std::slice::from_ref(column), std::slice::from_ref(array));
    check_shape(columns, arrays, targets.len())?;
    check_not_null(table, columns, None, arrays)?;
    let (mut live, mut values) = (Vec::new(), Vec::new());
    for (index, &target) in targets.iter().enumerate() {
        if is_live(target)? {
            live.push(target);
            values.push(Value::from_array(array, index, &column.ty));
        }
    }
    Ok((live, Arc::new(Values(vec![(column.id, values)]))))
}
