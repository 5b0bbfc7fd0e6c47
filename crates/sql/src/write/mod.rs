//! INSERT, UPDATE and DELETE. Each is a query that gives rows of its table, and what to do with
//! them. The query reads the snapshot from before the statement, so it never sees its own writes.

mod change;
mod conflict;
mod create;
mod insert;
mod store;
mod target;

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use pergola_types::Result;

pub use create::{create_temporary_table, select_into};

use self::conflict::OnConflict;
use self::store::Store;
use crate::bind::Bound;
use crate::context::Context;
use crate::host::Host;
use crate::run::{self, Memory, Query};
use crate::tables::Table;
use crate::types::Datum;

type Row = Vec<Datum>;

pub struct Write {
    pub table: Table,
    /// Gives the table's attributes as they are to be; then, for rows that exist, their identity
    /// and any other columns that RETURNING may read.
    pub rows: Query,
    action: Action,
    pub returning: Option<Returning>,
}

enum Action {
    Insert(Option<Box<OnConflict>>),
    /// With the positions of the attributes that change.
    Update(Vec<usize>),
    Delete,
}

pub struct Returning {
    written: Arc<Memory>,
    /// Reads the rows that were written.
    pub bound: Bound,
    query: Query,
}

impl Write {
    /// Returns the number of rows written, and the result of RETURNING.
    pub fn run(
        &self,
        host: &mut dyn Host,
        context: &Arc<Context>,
    ) -> Result<(u64, Vec<RecordBatch>)> {
        let batches = self.rows.start(context)?;
        let (width, identity_width) = (self.table.attributes().len(), self.table.identity_width());
        let mut store = Store {
            table: self.table.clone(),
            host,
            context,
        };
        let (mut count, mut written, mut touched) = (0, Vec::new(), HashSet::new());
        for batch in batches {
            context.check_interrupt()?;
            let mut rows = run::rows_of(&batch?)?;
            if !matches!(self.action, Action::Insert(_)) {
                // A join may find a row several times.
                rows.retain(|row| touched.insert(row[width..width + identity_width].to_vec()));
            }
            match &self.action {
                Action::Insert(None) => store.insert(&rows)?,
                Action::Insert(Some(on_conflict)) => {
                    rows = on_conflict.apply(rows, &mut store, &mut touched)?
                }
                Action::Update(changed) => store.update(&rows, changed)?,
                Action::Delete => store.delete(&rows)?,
            }
            count += rows.len() as u64;
            if self.returning.is_some() {
                written.extend(rows.into_iter().map(Datum::from));
                run::check_row_count(written.len())?;
            }
        }
        let mut result = Vec::new();
        if let Some(returning) = &self.returning {
            result = returning
                .written
                .lend(written, || returning.query.start(context)?.collect())?;
        }
        store.finish();
        Ok((count, result))
    }
}
