//! Statements in SQL.

mod details;
mod host;
mod loan;

use std::sync::Arc;

use pergola_cypher::ast::Span;
use pergola_pgcodec::PgType;
use pergola_sql::{Argument, Description, ResultColumn};
use pergola_types::{Result, Value};

use self::host::SqlHost;
use crate::outcome::Tag;
use crate::prepared::{Arguments, Declared, Shape};
use crate::{Column, Connection, Outcome, Parameter, Rows, Statement};

pub(crate) fn parsed(statement: &Statement, span: Span) -> Result<&pergola_sql::Statement> {
    let (text, conforming) = (
        span.of(statement.script()),
        statement.options().standard_conforming_strings,
    );
    if let Some(parsed) = statement.sql().get() {
        return Ok(parsed);
    }
    // An error is not kept, since it may be this run's cancel.
    let parsed = pergola_sql::Statement::parse(text, span.start, conforming)?;
    Ok(statement.sql().get_or_init(|| parsed))
}

fn columns(columns: Arc<[ResultColumn]>) -> Arc<[Column]> {
    let column = |column: &ResultColumn| Column {
        name: column.field.name.clone(),
        ty: column.field.ty.clone(),
        pg_type: column.pg_type,
        modifier: column.modifier,
    };
    columns.iter().map(column).collect()
}

fn shape(description: Description) -> Shape {
    let parameter = |described: ResultColumn| Parameter {
        ty: described.field.ty,
        pg_type: described.pg_type,
    };
    Shape {
        parameters: description.parameters.into_iter().map(parameter).collect(),
        columns: description.columns.map(columns),
        needs_values: description.needs_values,
        ..Shape::default()
    }
}

fn typed<'a>(parameters: &'a [Parameter], values: &'a [Value]) -> Vec<Argument<'a>> {
    values
        .iter()
        .zip(parameters)
        .map(|(value, parameter)| (value, &parameter.ty, parameter.pg_type))
        .collect()
}

impl<'a> Arguments<'a> {
    fn for_sql(self) -> Vec<Argument<'a>> {
        typed(
            self.prepared.map_or(&[], |prepared| prepared.parameters()),
            self.values,
        )
    }
}

impl Connection {
    fn sql_description(
        &mut self,
        statement: &Statement,
        span: Span,
        declared: &[Option<PgType>],
    ) -> Result<Description> {
        parsed(statement, span)?.describe(&mut SqlHost::new(self)?, declared)
    }

    pub(crate) fn describe_sql(
        &mut self,
        statement: &Statement,
        span: Span,
        declared: &Declared,
    ) -> Result<Shape> {
        self.sql_description(statement, span, &declared.pg_types)
            .map(shape)
    }

    pub(crate) fn describe_sql_with(
        &mut self,
        statement: &Statement,
        span: Span,
        arguments: Arguments<'_>,
    ) -> Result<Shape> {
        parsed(statement, span)?
            .describe_with(&mut SqlHost::new(self)?, &arguments.for_sql())
            .map(shape)
    }

    pub(crate) fn sql_writes(&mut self, statement: &Statement, span: Span) -> Result<bool> {
        Ok(self.sql_description(statement, span, &[])?.writes)
    }

    /// A statement that writes must read the snapshot of the transaction that it writes in.
    fn host_to_run(
        &mut self,
        sql: &pergola_sql::Statement,
        arguments: &[Argument],
    ) -> Result<SqlHost<'_>> {
        if sql.may_write()
            && let Some(command) = sql.writing_command(&mut SqlHost::new(self)?, arguments)?
        {
            self.writer(command)?;
        }
        SqlHost::new(self)
    }

    /// If the statement writes, its rows are all computed before this returns.
    pub(crate) fn run_sql(
        &mut self,
        statement: &Statement,
        span: Span,
        arguments: Arguments<'_>,
    ) -> Result<Outcome> {
        let (sql, arguments) = (parsed(statement, span)?, arguments.for_sql());
        let outcome = sql.execute(&mut self.host_to_run(sql, &arguments)?, &arguments)?;
        for change in outcome.setting_changes {
            self.set_setting(&change.name, Some(&change.value), change.is_local)?;
        }
        let Some((described, batches)) = outcome.rows else {
            return Ok(Outcome::Done(outcome.tag.unwrap_or_default()));
        };
        let mut rows = Rows::new(
            columns(described),
            batches,
            outcome.tag.map_or(Tag::Counted("SELECT"), Tag::Whole),
        );
        rows.is_buffered = outcome.is_computed;
        Ok(Outcome::Rows(rows))
    }

    pub(crate) fn explain_sql(
        &mut self,
        statement: &Statement,
        span: Span,
        analyze: bool,
        arguments: Arguments<'_>,
    ) -> Result<Vec<String>> {
        let (sql, arguments) = (parsed(statement, span)?, arguments.for_sql());
        let mut host = if analyze {
            self.host_to_run(sql, &arguments)?
        } else {
            SqlHost::new(self)?
        };
        sql.explain(&mut host, &arguments, analyze)
    }

    pub(crate) fn drop_temporary_tables(&mut self) {
        self.open_block();
        self.session.temp_tables = Default::default();
    }
}
