//! First committer wins: finding out whether a transaction collides with one that committed since
//! it began, and replaying it on the newest state if not.

use std::sync::Arc;

use foldhash::HashMap;
use imbl::Vector;
use pergola_catalog::{Catalog, ColumnDefault, Entry};
use pergola_types::{ColumnId, Error, Result, SqlState, TableId, error};

use crate::check::check;
use crate::file::Files;
use crate::op::{Change, Op};
use crate::pattern::Unmatched;
use crate::state::State;
use crate::{Matcher, Pattern, Snapshot};

/// The version at which things were last written, as far back as an open transaction may need.
#[derive(Default)]
pub(crate) struct Writes {
    /// By row number or rel id. Inserts are not here: nobody else can have seen what they made.
    rows: HashMap<(TableId, u64), u64>,
    /// When rows were last inserted or deleted, which is all that can break a constraint.
    tables: HashMap<TableId, u64>,
    /// When each column was last updated, which can make a row match a MERGE.
    columns: HashMap<(TableId, ColumnId), u64>,
    prune_at: usize,
}

impl Writes {
    pub fn record(&mut self, ops: &[Arc<Op>], version: u64, oldest_open: impl FnOnce() -> u64) {
        if self.rows.len() + self.tables.len() >= self.prune_at {
            let oldest = oldest_open();
            self.rows.retain(|_, written| *written > oldest);
            self.tables.retain(|_, written| *written > oldest);
            self.columns.retain(|_, written| *written > oldest);
            self.prune_at = 2 * (self.rows.len() + self.tables.len()) + 1024;
            self.rows.shrink_to(self.prune_at);
        }
        for op in ops {
            let Some(table) = op.table() else {
                continue;
            };
            (self.rows).extend(op.overwritten().map(|row| ((table, row), version)));
            match &**op {
                Op::Change(
                    Change::UpdateNodes { values, .. } | Change::UpdateRels { values, .. },
                ) => {
                    let columns = values.0.iter().map(|(column, _)| (table, *column));
                    self.columns.extend(columns.map(|column| (column, version)));
                }
                _ => _ = self.tables.insert(table, version),
            }
        }
    }

    /// Makes the next commit prune, so that one huge transaction does not set the size for good.
    pub fn prune_soon(&mut self) {
        self.prune_at = 0;
    }

    /// `head` with `ops` applied, which were made on `base`.
    pub fn replay(
        &self,
        files: &Arc<Files>,
        (base, head): (&State, &Arc<State>),
        ops: &[Arc<Op>],
        unmatched: &Vector<Arc<Unmatched>>,
    ) -> Result<Arc<State>> {
        let is_newer = |written: Option<&u64>| written.is_some_and(|at| *at > base.version);
        let catalog_changed = !Arc::ptr_eq(&base.schema, &head.schema);
        let mut view = Snapshot::new(files, head.clone());
        let mut unmatched = unmatched.iter().peekable();
        let mut matchers: HashMap<&Pattern, Option<Matcher>> = HashMap::default();
        for (position, op) in ops.iter().enumerate() {
            if catalog_changed && matches!(**op, Op::Schema(_)) {
                return Err(conflict("another transaction changed the schema"));
            }
            while let Some(merge) = unmatched.next_if(|merge| merge.after_ops == position) {
                if !matchers.contains_key(&*merge.pattern) {
                    let matcher = self.matcher(&merge.pattern, files, (base, head))?;
                    matchers.insert(&merge.pattern, matcher);
                }
                if let Some(Some(matcher)) = matchers.get_mut(&*merge.pattern) {
                    check_unmatched(matcher, &view, merge)?;
                }
            }
            if let Some(table) = op.table() {
                check_same_table(table, base, head)?;
                if (op.overwritten()).any(|row| is_newer(self.rows.get(&(table, row)))) {
                    let name = table_name(view.catalog(), table);
                    let how = format!("another transaction wrote the same row of table {name}");
                    return Err(conflict(&how));
                }
                let is_written = |table| is_newer(self.tables.get(&table));
                let may_be_broken = match (&**op, view.catalog().entry(table)) {
                    (Op::Change(Change::DeleteNodes { .. }), _) => true,
                    (_, Some(Entry::Child(_, child))) => {
                        [table, child.from, child.to].into_iter().any(is_written)
                    }
                    _ => is_written(table),
                };
                if may_be_broken {
                    check(&view, op)
                        .map_err(|error| as_conflict(error, op, view.catalog(), table))?;
                }
            }
            if let Op::Schema(schema) = &**op {
                check_new_columns(&view, &schema.catalog, |table| {
                    is_newer(self.tables.get(&table))
                })?;
            }
            Arc::make_mut(&mut view.state).apply(files.layout, op);
            (matchers.values_mut().flatten()).for_each(|matcher| matcher.note(op));
        }
        Ok(view.state)
    }

    /// `None` if no commit since `base` can have made a match.
    fn matcher(
        &self,
        pattern: &Arc<Pattern>,
        files: &Files,
        (base, head): (&State, &State),
    ) -> Result<Option<Matcher>> {
        let is_newer = |written: Option<&u64>| written.is_some_and(|at| *at > base.version);
        let (mut has_other_rows, mut has_other_values) = (false, false);
        for (tables, columns) in pattern.parts() {
            for &table in tables {
                check_same_table(table, base, head)?;
                has_other_rows |= is_newer(self.tables.get(&table));
                has_other_values |=
                    (columns.iter()).any(|&column| is_newer(self.columns.get(&(table, column))));
            }
        }
        has_other_values |=
            (pattern.tested.iter()).any(|column| is_newer(self.columns.get(column)));
        if !has_other_rows && !has_other_values {
            return Ok(None);
        }
        let mut matcher = Matcher::new(pattern);
        // Other commits wait for this one, so a lone node is sought only among the rows that changed.
        if let ([node], []) = (&pattern.nodes[..], &pattern.rels[..])
            && let Some(table) = node.table
        {
            let data = |state: &State| state.nodes.get(&table).cloned().unwrap_or_default();
            let mut rows = data(head).rows_since(files.layout, &data(base));
            if has_other_values {
                let is_updated =
                    |((of, _), at): &(&(TableId, u64), &u64)| *of == table && **at > base.version;
                let updated = self.rows.iter().filter(is_updated);
                rows.extend(updated.map(|((_, row), _)| *row as u32));
                rows.sort_unstable();
                rows.dedup();
            }
            matcher.look_only_at(rows);
        }
        Ok(Some(matcher))
    }
}

/// `view` is what the MERGE would have seen, had its transaction begun after all the others.
fn check_unmatched(matcher: &mut Matcher, view: &Snapshot, merge: &Unmatched) -> Result<()> {
    let matches = matcher.find_in(view, &merge.wanted)?;
    let Some(made) = matches.parts.last().and_then(|ids| ids.first()) else {
        return Ok(());
    };
    let name = table_name(view.catalog(), made.table());
    Err(conflict(&format!(
        "another transaction wrote what a MERGE in table {name} would have matched"
    )))
}

/// A child goes by the name of its rel table.
fn table_name(catalog: &Catalog, table: TableId) -> String {
    match catalog.entry(table) {
        Some(Entry::Child(rels, _)) => rels.name.clone(),
        Some(entry) => catalog.name_of(entry),
        None => String::new(),
    }
}

fn check_same_table(table: TableId, base: &State, head: &State) -> Result<()> {
    let (then, now) = (&base.schema.catalog, &head.schema.catalog);
    if Arc::ptr_eq(&base.schema, &head.schema) || is_same_table(then.entry(table), now.entry(table))
    {
        return Ok(());
    }
    let name = table_name(then, table);
    Err(conflict(&format!(
        "another transaction changed table {name}"
    )))
}

/// Rows that others inserted meanwhile would read null in a new column that has no fill, though it
/// is NOT NULL or was given its default row by row.
fn check_new_columns(
    before: &Snapshot,
    catalog: &Catalog,
    is_written: impl Fn(TableId) -> bool,
) -> Result<()> {
    for table in catalog
        .tables_changed_since(before.catalog())
        .filter(|table| is_written(*table))
    {
        let Some((old, new)) = before.catalog().entry(table).zip(catalog.entry(table)) else {
            continue;
        };
        let mut added = new.columns().iter();
        if added.any(|column| {
            let is_new = old.columns().iter().all(|known| known.id != column.id);
            let wants_value = column.not_null || column.default != ColumnDefault::None;
            is_new && wants_value && column.fill.is_null()
        }) {
            let name = table_name(catalog, table);
            return Err(conflict(&format!(
                "another transaction wrote to table {name}"
            )));
        }
    }
    Ok(())
}

/// Whether rows written for the one definition suit the other. Names and comments do not matter.
fn is_same_table(then: Option<Entry>, now: Option<Entry>) -> bool {
    let Some((then, now)) = then.zip(now) else {
        return false;
    };
    let (then, now) = (then.columns(), now.columns());
    then.len() == now.len() && then.iter().zip(now).all(|(a, b)| a.id == b.id)
}

pub(crate) fn conflict(how: &str) -> Error {
    error!(
        SerializationFailure,
        "could not serialize access due to concurrent update: {how}"
    )
    .with_hint("The transaction might succeed if retried.")
}

/// A constraint that held in the transaction's own view was broken by someone else. The message
/// leaves out the key, which the role may not be allowed to read.
fn as_conflict(error: Error, op: &Op, catalog: &Catalog, table: TableId) -> Error {
    let of_rels = matches!(
        op,
        Op::Change(Change::InsertRels { .. }) | Op::LoadRels { .. }
    );
    let what = match (error.state(), of_rels) {
        (SqlState::UniqueViolation, false) => "created the same key in",
        (SqlState::UniqueViolation, true) => "added a rel to the same node on a ONE side of",
        (SqlState::ForeignKeyViolation, false) => "added a rel to a node that is deleted from",
        (SqlState::ForeignKeyViolation, true) => "deleted a node at an end of a new rel in",
        _ => return error,
    };
    let name = table_name(catalog, table);
    conflict(&format!("another transaction {what} table {name}"))
}
