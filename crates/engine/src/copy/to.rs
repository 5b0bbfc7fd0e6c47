//! `COPY … TO` a file or the client.

use std::sync::atomic::Ordering;

use pergola_catalog::Entry;
use pergola_cypher::ast::{CopyRows, CopyTo, Name, Schema};
use pergola_load::{Options, Output};
use pergola_sql::CopyProgress;
use pergola_types::{Error, Result, TableId, bail, error};

use super::option_list;
use super::progress::Tracker;
use super::scan::Scan;
use crate::outcome::Tag;
use crate::prepared::Arguments;
use crate::{Client, Column, Connection, Outcome, Rows, Statement};

impl Connection {
    pub(crate) fn copy_to(
        &mut self,
        statement: &Statement,
        copy: &CopyTo,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let options = Options::for_writing(&option_list(&copy.options))?;
        let file = copy
            .path
            .as_ref()
            .map(|path| self.file_roots()?.create(path))
            .transpose()?;
        let (rows, table) = match &copy.rows {
            CopyRows::Query(_) => (
                self.rows_to_copy(statement.require_inner()?, arguments, client)?,
                None,
            ),
            CopyRows::Table { name, columns } => {
                self.table_rows(statement, name, columns.as_deref(), client)?
            }
        };
        let (is_binary, width) = (options.stream_format().is_binary(), rows.columns().len());
        let output = Output {
            columns: rows.columns().iter().map(Column::field).collect(),
            pg_types: rows.columns().iter().map(|column| column.pg_type).collect(),
            options,
            style: self.style().clone(),
            client_encoding: self.client_encoding(),
        };
        let progress = CopyProgress {
            table,
            is_file: file.is_some(),
            ..CopyProgress::default()
        };
        let mut tracker = Tracker::new(&self.activity, progress);
        let batches = rows.map(|batch| self.interrupt.check().and(batch));
        match file {
            Some(file) => {
                let batches = batches.inspect(|batch| {
                    let rows = batch.as_ref().map_or(0, |batch| batch.num_rows());
                    self.report_progress(tracker.advance(rows, 0), client);
                });
                output.to_file(file, batches)?;
            }
            None => {
                client.copy_out(is_binary, width)?;
                let bytes = tracker.bytes.clone();
                // Some drivers take a NOTICE amid the rows badly, so progress shows only in the activity.
                let batches = batches.inspect(|batch| {
                    _ = tracker.advance(batch.as_ref().map_or(0, |batch| batch.num_rows()), 0)
                });
                output.to_stream(batches, &mut |message| {
                    bytes.fetch_add(message.len() as u64, Ordering::Relaxed);
                    client.copy_data(message)
                })?;
            }
        }
        Ok(Outcome::Done(format!("COPY {}", tracker.progress.rows)))
    }

    fn rows_to_copy(
        &mut self,
        query: &Statement,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Rows> {
        match self.dispatch(query, arguments, client)? {
            Outcome::Rows(rows) => Ok(rows),
            Outcome::Done(_) => bail!(SemanticError, "The query in COPY … TO has to return rows."),
        }
    }

    /// The columns that SQL shows for the table.
    pub(super) fn table_rows(
        &mut self,
        statement: &Statement,
        name: &Name,
        listed: Option<&[Name]>,
        client: &mut dyn Client,
    ) -> Result<(Rows, Option<TableId>)> {
        let snapshot = self.snapshot()?;
        let catalog = snapshot.catalog();
        let is_temporary = self.is_temporary(name)?;
        let entry = catalog.find(&name.text).filter(|_| !is_temporary);
        let scan = match entry {
            Some(Entry::Node(nodes)) => Some(Scan::nodes(&snapshot, nodes)?),
            Some(Entry::Child(rels, child)) => Some(Scan::rels(&snapshot, rels, child)?),
            Some(Entry::Rel(rels)) if rels.children.len() == 1 && !rels.is_group => {
                Some(Scan::rels(&snapshot, rels, &rels.children[0])?)
            }
            _ => None,
        };
        let rows = match scan {
            Some(scan) => Rows::new(
                Column::of_fields(&scan.columns),
                scan.batches,
                Tag::Counted("COPY"),
            ),
            None => {
                let spelt = entry
                    .map(|entry| catalog.name_of(entry))
                    .or_else(|| Some(catalog.view(&name.text)?.name.clone()));
                let is_public = name.schema == Some(Schema::Public);
                let schema = if is_public || spelt.is_some() && !is_temporary {
                    "public."
                } else {
                    ""
                };
                let text = format!(
                    "SELECT * FROM {schema}{}",
                    quote_in_sql(spelt.as_ref().unwrap_or(&name.text))
                );
                let select = Statement::parse_uncached(&text, statement.options())?.pop();
                let select = select.ok_or_else(|| Error::internal("a SELECT did not parse"))?;
                self.rows_to_copy(&select, Arguments::NONE, client)
                    .map_err(|error| error.without_position().at(name.span.start))?
            }
        };
        let rows = match listed {
            Some(listed) => project(rows, name, listed)?,
            None => rows,
        };
        Ok((rows, entry.map(Entry::id)))
    }
}

pub(super) fn quote_in_sql(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn project(rows: Rows, table: &Name, listed: &[Name]) -> Result<Rows> {
    let all = rows.columns().clone();
    let position = |name: &Name| {
        all.iter()
            .position(|column| name.is(&column.name))
            .ok_or_else(|| {
                let error = error!(UndefinedColumn, "Table {table} has no property {name}.")
                    .at(name.span.start);
                error.suggesting(&name.text, all.iter().map(|column| &column.name))
            })
    };
    let positions = listed.iter().map(position).collect::<Result<Vec<_>>>()?;
    let columns = positions
        .iter()
        .map(|position| all[*position].clone())
        .collect();
    let batches = rows.map(move |batch| Ok(batch?.project(&positions)?));
    Ok(Rows::new(columns, Box::new(batches), Tag::Counted("COPY")))
}
