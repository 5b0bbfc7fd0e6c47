//! What loading has to tell a session: NOTICEs, and the rows that `IGNORE_ERRORS` skipped.

use std::sync::Arc;

use parking_lot::Mutex;
use pergola_load::{BadRow, Batch};
use pergola_plan::RowSource;
use pergola_types::{Field, LogicalType, Notice, Result, SqlState, Value};

use crate::outcome::{Batches, batch_of};
use crate::table_functions::{SessionSources, listing};

const MOST_NOTICES: usize = 50;

/// Shared, because `LOAD FROM` reads on the executor's threads.
#[derive(Clone, Default)]
pub(crate) struct Reports(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    notices: Vec<Notice>,
    warnings: Vec<(u64, BadRow)>,
    last_load: u64,
}

/// What one load does with its bad rows.
#[derive(Clone)]
pub(super) struct BadRowPolicy {
    reports: Reports,
    load: u64,
    /// How many warnings the session keeps. `None` if a bad row is an error.
    limit: Option<usize>,
}

impl Reports {
    /// A statement that is planned twice, or reads a thousand files, does not flood the client.
    pub fn notify(&self, notice: Notice) {
        let notices = &mut self.0.lock().notices;
        if notices.len() < MOST_NOTICES && !notices.contains(&notice) {
            notices.push(notice);
        }
    }

    pub fn take_notices(&self) -> Vec<Notice> {
        std::mem::take(&mut self.0.lock().notices)
    }

    /// Says how many there were.
    pub fn clear_warnings(&self) -> usize {
        std::mem::take(&mut self.0.lock().warnings).len()
    }

    pub(super) fn policy(&self, ignores_errors: bool, limit: u64) -> BadRowPolicy {
        let mut state = self.0.lock();
        state.last_load += 1;
        let limit = ignores_errors.then(|| limit.try_into().unwrap_or(usize::MAX));
        BadRowPolicy {
            reports: self.clone(),
            load: state.last_load,
            limit,
        }
    }
}

impl BadRowPolicy {
    /// For a query, which may stop reading before it has seen all the bad rows.
    pub fn warn(&self) {
        self.reports.notify(Notice {
            state: SqlState::Warning,
            message: "Rows were skipped. CALL show_warnings() says why.".to_owned(),
        });
    }

    pub fn apply(&self, batch: &Batch) -> Result<()> {
        let Some(limit) = self.limit else {
            return batch.check();
        };
        let warnings = &mut self.reports.0.lock().warnings;
        let room = limit.saturating_sub(warnings.len());
        warnings.extend(batch.bad_rows().take(room).map(|row| (self.load, row)));
        Ok(())
    }
}

pub(crate) fn show_warnings(
    sources: &SessionSources<'_>,
    _: &[&str],
) -> Result<Arc<dyn RowSource>> {
    let columns = [
        ("query_id", LogicalType::UInt64),
        ("message", LogicalType::String),
        ("file_path", LogicalType::String),
        ("line_number", LogicalType::UInt64),
        ("skipped_line_or_record", LogicalType::String),
    ];
    let row = |(load, row): &(u64, BadRow)| {
        let number = |number: u64| Value::Int(number.into());
        [
            number(*load),
            row.error.message().into(),
            (*row.file).into(),
            number(row.line),
            row.text.as_str().into(),
        ]
    };
    listing(
        columns,
        sources.connection.reports.0.lock().warnings.iter().map(row),
    )
}

pub(crate) fn clear_warnings(
    sources: &SessionSources<'_>,
    _: &[&str],
) -> Result<Arc<dyn RowSource>> {
    Ok(Arc::new(Clearing {
        reports: sources.connection.reports.clone(),
        columns: [Field::new("cleared", LogicalType::Int64)],
    }))
}

/// Clears when it is run, so that describing or explaining the call does not.
struct Clearing {
    reports: Reports,
    columns: [Field; 1],
}

impl RowSource for Clearing {
    fn columns(&self) -> &[Field] {
        &self.columns
    }

    fn open(&self) -> Result<Batches> {
        let cleared = Value::Int(self.reports.clear_warnings() as i128);
        Ok(Box::new(std::iter::once(batch_of(
            &self.columns,
            &[vec![cleared]],
        ))))
    }
}
