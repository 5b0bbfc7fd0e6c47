//! CASE, and the type of its results.

use pergola_cypher::ast::{self, ExprKind, Literal};
use pergola_exec::{Expr, Op};
use pergola_types::{LogicalType, Result, cast};

use super::Binder;
use super::coercion::has_holes;
use super::json::is_pliant;
use super::term::Term;
use crate::build;

impl Binder<'_> {
    pub(super) fn case(&mut self, case: &ast::Case) -> Result<Expr> {
        let mut operand = case
            .operand
            .as_ref()
            .map(|operand| self.term(operand))
            .transpose()?;
        let drawn = self.draw_once(operand.as_mut());
        let case = self.conditionally(|binder| {
            let mut conditions = Vec::new();
            let mut results = Vec::new();
            for (when, then) in &case.branches {
                conditions.push(binder.case_condition(operand.as_ref(), when)?);
                results.push((binder.expression(then)?, then.span));
            }
            results.push(match &case.otherwise {
                Some(otherwise) => (binder.expression(otherwise)?, otherwise.span),
                None => (build::null(LogicalType::Any)?, ast::Span::default()),
            });
            let ty = binder.case_type(results.iter().map(|(result, _)| result));
            let mut conditions = conditions.into_iter();
            let mut arguments = Vec::new();
            for (result, span) in results {
                arguments.extend(conditions.next());
                arguments.push(
                    binder
                        .coerce(result, &ty)
                        .map_err(|error| error.at(span.start))?,
                );
            }
            Ok(Expr::new(Op::Case, arguments, ty))
        })?;
        self.fold(drawn.around(case)?)
    }

    fn case_condition(&mut self, operand: Option<&Term>, when: &ast::Expr) -> Result<Expr> {
        let Some(operand) = operand else {
            return self.condition(when);
        };
        let operand = self.copy(operand.clone())?;
        if when.kind == ExprKind::Literal(Literal::Null) {
            return Ok(build::is_null(self.value(operand)?));
        }
        let when = self.term(when)?;
        self.comparison("=", operand, when)
    }

    /// JSON gives way to the other results, as it does to a function's other arguments.
    fn case_type<'e>(&self, results: impl Iterator<Item = &'e Expr> + Clone) -> LogicalType {
        let others = results.clone().filter(|result| !self.is_json(result));
        let others = others.fold(LogicalType::Any, widened);
        let gives_way = |result: &Expr| {
            let can = is_pliant(&result.ty) || others == LogicalType::String;
            can && !has_holes(&others) && self.is_json(result)
        };
        (results.filter(|result| !gives_way(result))).fold(LogicalType::Any, widened)
    }
}

/// A type that holds `next` too. As in Kùzu, a STRING stays one, and so does the type of a property
/// that holds a constant as it is.
fn widened(ty: LogicalType, next: &Expr) -> LogicalType {
    let is_held = next.ty.is_numeric()
        && (next.ty.is_integer() || !ty.is_integer())
        && (next.as_literal()).is_some_and(|number| cast::holds_exactly(&number, &next.ty, &ty));
    cast::common_type(&ty, &next.ty)
        .filter(|common| !is_held && cast::is_implicit(&ty, common))
        .unwrap_or(ty)
}
