//! `COPY … FROM` files, the client's stream or a query.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};

use pergola_catalog::{Need, Privileges};
use pergola_cypher::ast::{CopyFrom, Name, Source};
use pergola_load::{Batch, Options, Reader, Role, SourceFile};
use pergola_sql::CopyProgress;
use pergola_types::{Error, Field, Notice, Result, SqlState, Value, bail, cast};

use super::destination::{Destination, resolve_ends};
use super::progress::Tracker;
use super::{option_list, unreadable};
use crate::outcome::Batches;
use crate::prepared::Arguments;
use crate::{Client, Column, Connection, Outcome, Statement};

/// Storing fewer rows than this is too quick to need a report.
const ROWS_WORTH_WATCHING: u64 = 100_000;

/// One COPY under way. Nothing of it is in the transaction until [`Connection::finish_load`].
struct Load {
    destination: Destination,
    options: Options,
    tracker: Tracker,
}

impl Connection {
    pub(crate) fn copy_from(
        &mut self,
        statement: &Statement,
        copy: &CopyFrom,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let count = match statement.inner() {
            _ if self.is_temporary(&copy.table)? => {
                self.copy_into_temporary(statement, copy, client)?
            }
            None => self.copy_from_input(copy, client)?,
            Some(query) => {
                self.writer("COPY FROM")?;
                let Outcome::Rows(rows) = self.dispatch(query, arguments, client)? else {
                    bail!(
                        SemanticError,
                        "The query that fills {} has to return rows.",
                        copy.table
                    );
                };
                let load = self.start_load(
                    &copy.table,
                    copy.columns.as_deref(),
                    option_list(&copy.options),
                )?;
                let columns = rows.columns().iter().map(Column::field).collect();
                self.load_batches(load, columns, Box::new(rows), client)?
            }
        };
        self.notices.push(Notice::new(format!(
            "{count} tuples have been copied to the {} table.",
            copy.table
        )));
        Ok(Outcome::Done(format!("COPY {count}")))
    }

    /// Loads rows as `COPY table FROM (query)` would, and returns their number.
    pub(crate) fn load_rows(
        &mut self,
        table: &Name,
        columns: Vec<Field>,
        batches: Batches,
        client: &mut dyn Client,
    ) -> Result<u64> {
        let load = self.start_load(table, None, Vec::new())?;
        self.load_batches(load, columns, batches, client)
    }

    pub(super) fn copy_from_input(
        &mut self,
        copy: &CopyFrom,
        client: &mut dyn Client,
    ) -> Result<u64> {
        if copy.by_column {
            return Err(Error::unsupported("COPY … BY COLUMN"));
        }
        let mut load = self.start_load(
            &copy.table,
            copy.columns.as_deref(),
            option_list(&copy.options),
        )?;
        let catalog = self.snapshot()?.catalog().clone();
        let mut context = self.reader_context(&catalog);
        context.bytes_read = load.tracker.bytes.clone();
        if let [from, to] = &load.destination.ends[..] {
            let (from, to) = (from.clone(), to.clone());
            context.has_node = Some(Arc::new(move |end: Role, key: &Value| match end {
                Role::From => from.has_node(key),
                _ => to.has_node(key),
            }));
        }
        let (target, options, ends) = (
            load.destination.target.clone(),
            load.options.clone(),
            load.destination.ends.clone(),
        );
        let (is_binary, width) = (options.stream_format().is_binary(), target.columns.len());
        let read = move |source| {
            let reader = Reader::open(source, Some(target), options, context)?;
            Ok::<_, Error>(reader.batches(move |batch| resolve_ends(&ends, batch)))
        };
        match &copy.source.node {
            Source::Files(patterns) => {
                let files = self
                    .file_roots()?
                    .find(patterns)
                    .map_err(|error| error.at(copy.source.span.start))?;
                load.tracker.progress.is_file = true;
                load.tracker.progress.bytes_total = files.iter().map(SourceFile::size).sum();
                let batches = read(pergola_load::Source::Files(files))?;
                self.append_all(&mut load, batches, client)?;
            }
            Source::Stdin => {
                let stream = client.copy_in(is_binary, width)?;
                // The stream has the client until it ends, so progress shows only in the activity.
                let batches = read(pergola_load::Source::Stream(Box::new(stream)))?;
                self.append_all(&mut load, batches, &mut ())?;
            }
            other => return Err(unreadable(other).at(copy.source.span.start)),
        }
        self.finish_load(load, client)
    }

    fn start_load(
        &mut self,
        table: &Name,
        listed: Option<&[Name]>,
        mut options: super::OptionList,
    ) -> Result<Load> {
        let destination = Destination::new(self.writer("COPY FROM")?, table, listed, &mut options)?;
        self.snapshot()?
            .authorize(&[Need::new(destination.table, Privileges::INSERT)])?;
        let progress = CopyProgress {
            table: Some(destination.table),
            is_from: true,
            ..CopyProgress::default()
        };
        Ok(Load {
            destination,
            options: Options::for_reading(&options)?,
            tracker: Tracker::new(&self.activity, progress),
        })
    }

    fn load_batches(
        &mut self,
        mut load: Load,
        columns: Vec<Field>,
        batches: Batches,
        client: &mut dyn Client,
    ) -> Result<u64> {
        load.options.check_against(None)?;
        let (target, ends) = (
            load.destination.target.clone(),
            load.destination.ends.clone(),
        );
        let Some(places) = target.by_position(columns.len()) else {
            let (name, wanted, found) = (&load.destination.name, target.required(), columns.len());
            bail!(
                DatatypeMismatch,
                "COPY into {name} needs {wanted} columns, but the query returns {found}."
            );
        };
        for (wanted, place) in target.columns.iter().zip(&places) {
            if let Some(found) = place
                .map(|place| &columns[place])
                .filter(|found| !cast::is_explicit(&found.ty, &wanted.ty))
            {
                bail!(
                    DatatypeMismatch,
                    "{} is {}, which does not convert to the {} of {}.",
                    found.name,
                    found.ty,
                    wanted.ty,
                    wanted.name
                );
            }
        }
        let mut next_row = 1;
        let batches = batches.map(move |batch| {
            let batch = batch?;
            let arrays = batch
                .columns()
                .iter()
                .cloned()
                .zip(columns.iter().map(|column| column.ty.clone()));
            let first_row = next_row;
            next_row += batch.num_rows() as u64;
            let batch = Batch::cast_from(
                Arc::default(),
                first_row,
                batch.num_rows(),
                arrays.collect(),
                &target.columns,
                &places,
            )?;
            resolve_ends(&ends, batch)
        });
        self.append_all(&mut load, batches, client)?;
        self.finish_load(load, client)
    }

    fn append_all(
        &self,
        load: &mut Load,
        batches: impl Iterator<Item = Result<Batch>>,
        client: &mut dyn Client,
    ) -> Result<()> {
        let bad_rows = self.reports.policy(
            load.options.ignore_errors,
            self.session.settings.warning_limit,
        );
        for batch in batches {
            self.interrupt.check()?;
            let mut batch = batch?;
            load.destination.append(&mut batch)?;
            bad_rows.apply(&batch)?;
            self.report_progress(
                load.tracker.advance(batch.rows(), batch.bad_row_count()),
                client,
            );
        }
        Ok(())
    }

    fn finish_load(&mut self, load: Load, client: &mut dyn Client) -> Result<u64> {
        let Load {
            destination,
            mut tracker,
            ..
        } = load;
        let (interrupt, settings) = (self.interrupt.clone(), self.session.settings.clone());
        let transaction = self.writer("COPY FROM")?;
        let finish = move || {
            let _entered = interrupt.enter();
            destination.finish(transaction, &interrupt)
        };
        let count = if tracker.progress.rows < ROWS_WORTH_WATCHING {
            finish()?
        } else {
            std::thread::scope(|scope| {
                let (sender, outcome) = channel();
                scope.spawn(move || sender.send(finish()));
                loop {
                    match outcome.recv_timeout(tracker.until_report()) {
                        Ok(outcome) => return outcome,
                        Err(RecvTimeoutError::Disconnected) => {
                            return Err(Error::internal("storing the rows failed"));
                        }
                        Err(RecvTimeoutError::Timeout) => {}
                    }
                    if let Some(mut notice) = tracker
                        .advance(0, 0)
                        .filter(|notice| settings.wants(notice))
                    {
                        notice.message += "; storing them";
                        client.notice(notice);
                    }
                }
            })?
        };
        self.warn_of_skipped(tracker.progress.rows_skipped);
        Ok(count)
    }

    pub(super) fn warn_of_skipped(&mut self, rows: u64) {
        match rows {
            0 => {}
            1 => self.warn(
                SqlState::Warning,
                "1 row was skipped. CALL show_warnings() says why.",
            ),
            rows => self.warn(
                SqlState::Warning,
                &format!("{rows} rows were skipped. CALL show_warnings() says why."),
            ),
        }
    }

    /// Progress is of no use once the statement has ended, so it does not wait with other notices.
    pub(super) fn report_progress(&self, notice: Option<Notice>, client: &mut dyn Client) {
        if let Some(notice) = notice.filter(|notice| self.session.settings.wants(notice)) {
            client.notice(notice);
        }
    }
}
