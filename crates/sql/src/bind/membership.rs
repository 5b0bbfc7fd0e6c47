//! IN, ANY and ALL over lists and arrays.

use datafusion::logical_expr::{Expr, Operator};
use pergola_types::{Error, Result, bail};
use sqlparser::ast;

use super::compare::{comparison, comparison_type, holds};
use super::expr::{boolean, combined, negated_if, without_parentheses};
use super::{Binder, Typed};
use crate::run::constant;
use crate::types::cast::common_type;
use crate::types::{Datum, Type};

impl Binder<'_> {
    pub(super) fn in_list(&mut self, needle: &ast::Expr, list: &[ast::Expr]) -> Result<Typed> {
        if matches!(needle, ast::Expr::Tuple(_)) {
            let tests = list
                .iter()
                .map(|item| Ok(self.binary(needle, "=", item)?.expr));
            return Ok(boolean(combined(
                tests.collect::<Result<_>>()?,
                Operator::Or,
            )));
        }
        let (needle, list) = (self.expr(needle)?, self.exprs(list)?);
        self.is_one_of(needle, list)
    }

    fn is_one_of(&mut self, needle: Typed, list: Vec<Typed>) -> Result<Typed> {
        let mut ty = needle.ty.clone();
        for item in list.iter().filter(|item| item.ty != Type::Unknown) {
            // As in PostgreSQL, a real is not widened for a list of several values.
            let common = common_type(&ty, &item.ty)
                .filter(|common| *common == Type::Float4 && list.len() > 1);
            ty = common.map_or_else(|| comparison_type(&ty, Operator::Eq, &item.ty), Ok)?;
        }
        let mut key = |value| {
            self.implicitly(value, &ty)
                .and_then(|value| self.key(value))
        };
        let (needle, list) = (
            key(needle)?,
            list.into_iter().map(key).collect::<Result<Vec<_>>>()?,
        );
        let is_plain = ty.item().is_none() && ty.fields().is_none() && !list.is_empty();
        if is_plain && list.iter().all(|item| item.expr.as_literal().is_some()) {
            return Ok(boolean(
                needle
                    .expr
                    .in_list(list.into_iter().map(|item| item.expr).collect(), false),
            ));
        }
        let tests = list.into_iter().map(|item| {
            self.reused(&needle)
                .and_then(|needle| self.compare(needle, Operator::Eq, item))
        });
        Ok(boolean(combined(
            tests.collect::<Result<_>>()?,
            Operator::Or,
        )))
    }

    /// `left op ANY (right)`, or ALL.
    pub(super) fn quantified(
        &mut self,
        left: &ast::Expr,
        name: &str,
        right: &ast::Expr,
        is_any: bool,
    ) -> Result<Typed> {
        let is_membership = name == if is_any { "=" } else { "<>" };
        let mut array = match without_parentheses(right) {
            ast::Expr::Subquery(query) if is_membership => {
                return Ok(negated_if(!is_any, self.in_subquery(left, query)?));
            }
            ast::Expr::Subquery(query) => self.sublink(query, crate::run::SubqueryKind::Array)?,
            _ => self.expr(right)?,
        };
        let mut left = self.expr(left)?;
        if array.ty == Type::Unknown {
            left = self.known(left)?;
            array = self.implicitly(array, &super::coerce::array_of(&left.ty)?)?;
        }
        let Some(item) = array.ty.item().cloned() else {
            bail!(
                WrongObjectType,
                "op ANY/ALL (array) requires array on right side"
            );
        };
        if array.expr.as_literal().is_some()
            && let Some(Datum::List(items)) = constant(&array.expr)?
        {
            let items = items
                .iter()
                .map(|value| Typed::literal(value.clone(), item.clone()))
                .collect::<Result<_>>()?;
            if is_membership {
                return Ok(negated_if(!is_any, self.is_one_of(left, items)?));
            }
            let test = |item| {
                Ok(self
                    .reused(&left)
                    .and_then(|left| self.operator(left, name, item))?
                    .expr)
            };
            let tests = Vec::into_iter(items).map(test).collect::<Result<_>>()?;
            return Ok(boolean(combined(
                tests,
                if is_any { Operator::Or } else { Operator::And },
            )));
        }
        let operator = match comparison(name) {
            Some(operator) => operator,
            // The array is a parameter, and will be a constant when the statement runs.
            None if matches!(&array.expr, Expr::Placeholder(_)) && !self.will_run => Operator::Eq,
            None => {
                return Err(Error::unsupported(format!(
                    "{name} with ANY or ALL of an array that is not constant"
                )));
            }
        };
        let ty = comparison_type(&left.ty, operator, &item)?;
        let arguments = vec![
            self.implicitly(left, &ty)?.expr,
            self.implicitly(array, &ty.array())?.expr,
        ];
        Ok(self.kernel(
            format!("{name} any={is_any}"),
            arguments,
            Type::Bool,
            move |values, _| {
                let outcomes = || {
                    values[1]
                        .list()
                        .iter()
                        .map(|item| holds(operator, &values[0], item))
                };
                let is_open = || values[1].is_null() || outcomes().any(|outcome| outcome.is_none());
                Ok(if outcomes().any(|outcome| outcome == Some(is_any)) {
                    Some(is_any)
                } else {
                    (!is_open()).then_some(!is_any)
                }
                .into())
            },
        ))
    }
}
