//! Which kind of statement a tree is.

use pergola_types::Result;
use sqlparser::ast::{self, SetExpr};

use super::{Binder, Bound, unsupported_syntax};
use crate::write::{Write, create_temporary_table, select_into};

pub enum Action {
    Query(Bound),
    /// With its tag, and whether the number of rows is added to that.
    Write(Box<Write>, &'static str, bool),
    Nothing(&'static str),
}

impl Action {
    /// The query whose rows the client gets.
    pub fn result(&self) -> Option<&Bound> {
        match self {
            Self::Query(query) => Some(query),
            Self::Write(write, ..) => write.returning.as_ref().map(|returning| &returning.bound),
            Self::Nothing(_) => None,
        }
    }
}

/// The INSERT, UPDATE or DELETE after a WITH.
pub fn changing_body(query: &ast::Query) -> Option<&ast::Statement> {
    match &*query.body {
        SetExpr::Insert(inner) | SetExpr::Update(inner) | SetExpr::Delete(inner) => Some(inner),
        _ => None,
    }
}

impl Binder<'_> {
    pub fn statement(&mut self, statement: &ast::Statement) -> Result<Action> {
        let counted = |write, tag| Action::Write(Box::new(write), tag, true);
        match statement {
            ast::Statement::Query(query) => match (changing_body(query), select_into(query)) {
                (Some(inner), _) => {
                    self.with(query.with.as_ref(), |binder| binder.statement(inner))
                }
                (_, Some(table)) => self.create_table(&table),
                _ => (self.query(query).and_then(|query| self.settled(query))).map(Action::Query),
            },
            ast::Statement::Insert(insert) => Ok(counted(self.insert(insert)?, "INSERT 0")),
            ast::Statement::Update(update) => Ok(counted(self.update(update)?, "UPDATE")),
            ast::Statement::Delete(delete) => Ok(counted(self.delete(delete)?, "DELETE")),
            ast::Statement::Truncate(truncate) => Ok(Action::Write(
                Box::new(self.truncate(truncate)?),
                "TRUNCATE TABLE",
                false,
            )),
            ast::Statement::CreateTable(table) => self.create_table(table),
            // Statistics are always current, and without LISTEN there is nothing to stop hearing.
            ast::Statement::Analyze(_) => Ok(Action::Nothing("ANALYZE")),
            ast::Statement::UNLISTEN { .. } => Ok(Action::Nothing("UNLISTEN")),
            other => Err(unsupported_syntax(other)),
        }
    }

    fn create_table(&mut self, create: &ast::CreateTable) -> Result<Action> {
        Ok(
            match (create_temporary_table(self, create)?, &create.query) {
                (Some(write), Some(_)) => Action::Write(Box::new(write), "SELECT", true),
                (Some(write), None) => Action::Write(Box::new(write), "CREATE TABLE", false),
                (None, _) => Action::Nothing("CREATE TABLE"),
            },
        )
    }
}
