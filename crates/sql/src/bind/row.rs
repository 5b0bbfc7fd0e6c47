//! Row constructors: `(a, b)` and `ROW(a, b)`.

use pergola_types::Result;
use sqlparser::ast::{self, AccessExpr, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::expr::without_parentheses;
use super::{Binder, Column, Typed, unqualified, unsupported_syntax};
use crate::parse::ALL_FIELDS;

fn row_arguments(expr: &ast::Expr) -> Option<&[FunctionArg]> {
    match expr {
        ast::Expr::Function(ast::Function {
            name,
            args: FunctionArguments::List(list),
            ..
        }) if name.to_string().eq_ignore_ascii_case("row") => Some(&list.args),
        _ => None,
    }
}

/// Two of these are compared field by field, so that a null leaves the answer open. In any other
/// record, a null equals a null.
pub fn is_row_constructor(expr: &ast::Expr) -> bool {
    let expr = without_parentheses(expr);
    matches!(expr, ast::Expr::Tuple(_)) || row_arguments(expr).is_some()
}

impl Binder<'_> {
    /// The values of a row constructor. Any other expression is its own one value.
    pub(super) fn members(&mut self, expr: &ast::Expr) -> Result<Vec<Typed>> {
        let expr = without_parentheses(expr);
        match (expr, row_arguments(expr)) {
            (ast::Expr::Tuple(items), _) => {
                let members = items.iter().map(|item| self.spread(item));
                Ok(members.collect::<Result<Vec<_>>>()?.concat())
            }
            (_, Some(arguments)) => self.row_arguments(arguments),
            _ => Ok(vec![self.expr(expr)?]),
        }
    }

    pub(super) fn row_arguments(&mut self, arguments: &[FunctionArg]) -> Result<Vec<Typed>> {
        let members = arguments.iter().map(|argument| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => self.spread(expr),
            FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) => {
                self.columns_of(unqualified(table)?.1).map(values)
            }
            other => Err(unsupported_syntax(other)),
        });
        Ok(members.collect::<Result<Vec<_>>>()?.concat())
    }

    /// An item of a list, in which `t.*` and `(record).*` stand for several values.
    pub(super) fn spread(&mut self, expr: &ast::Expr) -> Result<Vec<Typed>> {
        match self.starred(expr)? {
            Some(columns) => self.add_weight(columns.len()).map(|()| values(columns)),
            None => Ok(vec![self.expr(expr)?]),
        }
    }

    /// The columns of `t.*` or of `(record).*`.
    pub(super) fn starred(&mut self, expr: &ast::Expr) -> Result<Option<Vec<Column>>> {
        match expr {
            ast::Expr::QualifiedWildcard(table, _) => {
                self.columns_of(unqualified(table)?.1).map(Some)
            }
            ast::Expr::CompoundFieldAccess { root, access_chain } => match &access_chain[..] {
                [chain @ .., AccessExpr::Dot(ast::Expr::Identifier(name))]
                    if name.value == ALL_FIELDS =>
                {
                    let record = self.access(root, chain)?;
                    self.fields(&record).map(Some)
                }
                _ => Ok(None),
            },
            _ => Ok(None),
        }
    }
}

fn values(columns: Vec<Column>) -> Vec<Typed> {
    columns.into_iter().map(|column| column.value).collect()
}
