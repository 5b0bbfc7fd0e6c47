//! Casts that the query does not spell out, and folding constants.

use std::sync::Arc;

use pergola_cypher::ast;
use pergola_exec::{Expr, Frame, Op};
use pergola_types::{Field, LogicalType, Result, bail, cast};

use super::Binder;
use super::needs::holds_entity;
use crate::build;

impl Binder<'_> {
    /// Binds an expression that has to be a `ty`, or become one without CAST.
    pub fn expression_as(&mut self, expr: &ast::Expr, ty: &LogicalType) -> Result<Expr> {
        let bound = self.cast_operand(expr)?;
        self.coerce(bound, ty)
            .map_err(|error| error.at(expr.span.start))
    }

    /// A parameter takes any cast, since drivers send dates and much else as text.
    pub(super) fn coerce(&mut self, expr: Expr, ty: &LogicalType) -> Result<Expr> {
        let is_parameter = self.parameters.place_of(&expr).is_some();
        if !(cast::is_implicit(&expr.ty, ty) || is_parameter && cast::is_explicit(&expr.ty, ty)) {
            bail!(
                DatatypeMismatch,
                "Expression {} has data type {} but expected {ty}. Implicit cast is not supported.",
                build::short_text(&expr),
                expr.ty
            );
        }
        self.convert(expr, ty)
    }

    /// Casts without asking whether that is allowed.
    pub(super) fn convert(&mut self, expr: Expr, ty: &LogicalType) -> Result<Expr> {
        self.parameters.learn(&expr, ty);
        match expr.ty == *ty {
            true => Ok(expr),
            false if holds_entity(ty) => self.fold(build::cast(expr, ty)),
            false => {
                let expr = self.current(expr)?;
                self.fold(build::cast(expr, ty))
            }
        }
    }

    pub(super) fn fold(&self, expr: Expr) -> Result<Expr> {
        let is_literal = |argument: &Expr| matches!(argument.op, Op::Literal(_));
        let is_foldable = !matches!(
            expr.op,
            Op::Literal(_) | Op::Parameter(_) | Op::Variable(_) | Op::Captured(_)
        );
        if !is_foldable || !expr.arguments.iter().all(is_literal) || expr.is_volatile() {
            return Ok(expr);
        }
        match expr.evaluate(&Frame::blank(1), &self.environment) {
            Ok(value) => Ok(Expr::new(Op::Literal(value), [], expr.ty)),
            Err(_) if self.is_conditional => Ok(expr),
            Err(error) => Err(error),
        }
    }
}

/// Whether ANY stands anywhere in the type.
pub(super) fn has_holes(ty: &LogicalType) -> bool {
    without_holes(ty) != *ty
}

/// The type with STRING for every ANY, which is what a client is shown.
pub(super) fn without_holes(ty: &LogicalType) -> LogicalType {
    let filled = |fields: &[Field]| {
        fields
            .iter()
            .map(|f| Field::new(&f.name, without_holes(&f.ty)))
            .collect()
    };
    match ty {
        LogicalType::Any => LogicalType::String,
        LogicalType::List(item) => LogicalType::list(without_holes(item)),
        LogicalType::Array(item, length) => {
            LogicalType::Array(Arc::new(without_holes(item)), *length)
        }
        LogicalType::Map(key, value) => LogicalType::map(without_holes(key), without_holes(value)),
        LogicalType::Struct(fields) => LogicalType::Struct(filled(fields)),
        LogicalType::Union(fields) => LogicalType::Union(filled(fields)),
        other => other.clone(),
    }
}
