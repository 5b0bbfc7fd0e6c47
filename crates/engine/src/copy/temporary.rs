//! `COPY … FROM` into a temporary table. SQL keeps those, so the rows go in by `INSERT`.

use pergola_cypher::ast::{CopyFrom, Source};
use pergola_load::{Batch, Format, Options, Purpose, Reader, Target};
use pergola_pgcodec::PgType;
use pergola_types::{Error, Field, LogicalType, Result, Value, cast};

use super::option_list;
use super::to::quote_in_sql;
use crate::prepared::{Arguments, Declared};
use crate::{Client, Column, Connection, Prepared, Statement};

const VALUES_PER_INSERT: usize = 2000;

/// A type such as `time` or `json` has no logical type of its own, and is read as text.
fn is_read_as_text(column: &Column) -> bool {
    column.pg_type != PgType::of(&column.ty)
}

impl Connection {
    pub(super) fn copy_into_temporary(
        &mut self,
        statement: &Statement,
        copy: &CopyFrom,
        client: &mut dyn Client,
    ) -> Result<u64> {
        if copy.by_column {
            return Err(Error::unsupported("COPY … BY COLUMN"));
        }
        let (table, _) =
            self.table_rows(statement, &copy.table, copy.columns.as_deref(), client)?;
        let columns = table.columns().clone();
        let options = Options::for_reading(&option_list(&copy.options))?;
        if let Some(column) = columns
            .iter()
            .find(|column| is_read_as_text(column) && options.format == Some(Format::Binary))
        {
            let what = format!(
                "binary COPY into a temporary table's column of type {}",
                column.pg_type.sql_name()
            );
            return Err(Error::unsupported(what));
        }
        let field = |column: &Column| match is_read_as_text(column) {
            true => Field::new(&column.name, LogicalType::String),
            false => column.field(),
        };
        let target = Target {
            purpose: Purpose::Table,
            ..Target::of(columns.iter().map(field).collect(), copy.columns.is_some())
        };
        let source = match &copy.source.node {
            Source::Files(patterns) => {
                pergola_load::Source::Files(self.file_roots()?.find(patterns)?)
            }
            Source::Stdin => {
                let stream = client.copy_in(options.stream_format().is_binary(), columns.len())?;
                pergola_load::Source::Stream(Box::new(stream))
            }
            _ => {
                return Err(Error::unsupported("COPY of a query into a temporary table")
                    .with_hint("Use INSERT … SELECT."));
            }
        };
        let bad_rows = self
            .reports
            .policy(options.ignore_errors, self.session.settings.warning_limit);
        let catalog = self.snapshot()?.catalog().clone();
        let reader = Reader::open(
            source,
            Some(target.clone()),
            options,
            self.reader_context(&catalog),
        )?;
        let (mut count, mut skipped) = (0, 0);
        for batch in reader.batches(Ok) {
            let batch = batch?;
            bad_rows.apply(&batch)?;
            self.insert_batch(statement, copy, &columns, &target, &batch)
                .map_err(Error::without_position)?;
            count += batch.rows() as u64;
            skipped += batch.bad_row_count() as u64;
        }
        self.warn_of_skipped(skipped);
        Ok(count)
    }

    fn insert_batch(
        &mut self,
        statement: &Statement,
        copy: &CopyFrom,
        columns: &[Column],
        target: &Target,
        batch: &Batch,
    ) -> Result<()> {
        let step = VALUES_PER_INSERT.div_ceil(columns.len().max(1));
        let mut insert: Option<Prepared> = None;
        for start in (0..batch.rows()).step_by(step) {
            self.interrupt.check()?;
            let rows = start..batch.rows().min(start + step);
            let prepared = match insert.take().filter(|_| rows.len() == step) {
                Some(prepared) => prepared,
                None => self.prepare_insert(statement, copy, columns, target, rows.len())?,
            };
            let row =
                |row| {
                    batch.columns.iter().flatten().zip(&target.columns).map(
                        move |(array, field)| (Value::from_array(array, row, &field.ty), &field.ty),
                    )
                };
            let values = rows.flat_map(row).zip(prepared.parameters());
            let values =
                values.map(|((value, ty), parameter)| cast::value(&value, ty, &parameter.ty));
            let values = values.collect::<Result<Vec<_>>>()?;
            self.dispatch(
                prepared.statement(),
                Arguments::of(&prepared, &values),
                &mut (),
            )?;
            insert = Some(prepared);
        }
        Ok(())
    }

    fn prepare_insert(
        &mut self,
        statement: &Statement,
        copy: &CopyFrom,
        columns: &[Column],
        target: &Target,
        rows: usize,
    ) -> Result<Prepared> {
        let mut numbers = 1..;
        let mut row = |_| {
            let value = |(column, number): (&Column, usize)| match is_read_as_text(column) {
                true => format!("${number}::{}", column.pg_type.sql_name()),
                false => format!("${number}"),
            };
            format!(
                "({})",
                columns
                    .iter()
                    .zip(&mut numbers)
                    .map(value)
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        };
        let names: Vec<_> = columns
            .iter()
            .map(|column| quote_in_sql(&column.name))
            .collect();
        let values: Vec<_> = (0..rows).map(&mut row).collect();
        let text = format!(
            "INSERT INTO {} ({}) VALUES {}",
            quote_in_sql(&copy.table.text),
            names.join(", "),
            values.join(", ")
        );
        let insert = Statement::parse_uncached(&text, statement.options())?.pop();
        let insert = insert.ok_or_else(|| Error::internal("an INSERT did not parse"))?;
        let types: Vec<_> = target
            .columns
            .iter()
            .map(|field| Some(PgType::of(&field.ty)))
            .collect();
        self.describe(&insert, Declared::of_pg_types(&types.repeat(rows)), &())
    }
}
