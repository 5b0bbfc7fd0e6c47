//! Statements in SQL.

use std::borrow::Cow;

use pergola_cypher::ast::{Ddl, Span};
use pergola_types::{Error, Result};

use crate::prepared::{Arguments, Declared, Shape};
use crate::{Connection, Outcome, Statement};

impl Connection {
    pub(crate) fn describe_sql(
        &mut self,
        _statement: &Statement,
        _span: Span,
        _declared: &Declared,
    ) -> Result<Shape> {
        Err(Error::unsupported("SQL"))
    }

    /// If the statement writes, its rows must all be computed before this returns.
    pub(crate) fn run_sql(
        &mut self,
        _statement: &Statement,
        _span: Span,
        _arguments: Arguments<'_>,
    ) -> Result<Outcome> {
        Err(Error::unsupported("SQL"))
    }

    pub(crate) fn explain_sql(
        &mut self,
        _statement: &Statement,
        _span: Span,
        _analyze: bool,
        _arguments: Arguments<'_>,
    ) -> Result<Vec<String>> {
        Err(Error::unsupported("SQL"))
    }

    pub(crate) fn sql_writes(&mut self, _statement: &Statement, _span: Span) -> Result<bool> {
        Err(Error::unsupported("SQL"))
    }

    /// Drops the temporary tables that a `DROP TABLE` names, and returns what is left of it to run.
    pub(crate) fn without_temporary_tables<'a>(&mut self, ddl: &'a Ddl) -> Option<Cow<'a, Ddl>> {
        Some(Cow::Borrowed(ddl))
    }

    pub(crate) fn drop_temporary_tables(&mut self) {}
}
