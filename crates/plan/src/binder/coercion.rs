//! Casts that the query does not spell out, and folding constants.

use std::sync::Arc;

use pergola_cypher::ast;
use pergola_exec::{Expr, Frame, Op};
use pergola_functions::BoundFunction;
use pergola_types::cast::{self, Exact};
use pergola_types::{Field, LogicalType, Result, error};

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

    /// A parameter takes any cast but that of a nested value to its text, since drivers send dates
    /// and much else as text.
    pub(super) fn coerce(&mut self, expr: Expr, ty: &LogicalType) -> Result<Expr> {
        self.parameters.learn(&expr, ty, false);
        if let Some(by_parts) = self.coerce_parts(&expr, ty)? {
            return Ok(by_parts);
        }
        let is_parameter = self.parameters.place_of(&expr).is_some();
        let is_allowed = cast::is_implicit(&expr.ty, ty)
            || self.is_read_through_json(&expr, ty)
            || is_parameter && cast::is_explicit(&expr.ty, ty) && !is_flattened(&expr.ty, ty);
        if !is_allowed {
            let error = error!(
                DatatypeMismatch,
                "Expression {} has data type {} but expected {ty}. Implicit cast is not supported.",
                build::short_text(&expr),
                expr.ty
            );
            return Err(match is_flattened(&expr.ty, ty) {
                true => error.with_hint(format!("For its text, write CAST(… AS {ty}).")),
                false => error,
            });
        }
        self.convert(expr, ty)
    }

    pub(super) fn explicit_cast(&mut self, operand: Expr, ty: &LogicalType) -> Result<Expr> {
        self.parameters.learn(&operand, ty, true);
        if !cast::is_explicit(&operand.ty, ty) && !self.is_read_through_json(&operand, ty) {
            return Err(cast::impossible(&operand.ty, ty));
        }
        self.cast(operand, ty)
    }

    /// A cast that the query does not spell out, without asking whether it is allowed. It never
    /// drops a fraction.
    pub(super) fn convert(&mut self, expr: Expr, ty: &LogicalType) -> Result<Expr> {
        self.parameters.learn(&expr, ty, false);
        match Exact::Integers.is_at_risk(&expr.ty, ty) {
            true => self.cast_exactly(expr, ty, Exact::Integers),
            false => self.cast(expr, ty),
        }
    }

    pub(super) fn cast_exactly(
        &mut self,
        expr: Expr,
        ty: &LogicalType,
        exact: Exact,
    ) -> Result<Expr> {
        let function = BoundFunction::new([expr.ty.clone()], ty.clone(), move |call| {
            let (values, own) = (call.operands[0].array(), &call.parameter_types[0]);
            exact.array(values, own, call.return_type)
        });
        self.fold(build::invoke("cast", function, [expr]))
    }

    pub(super) fn cast(&mut self, expr: Expr, ty: &LogicalType) -> Result<Expr> {
        if expr.ty == *ty {
            return Ok(expr);
        }
        if let Some(read) = self.cast_of_json(&expr, ty) {
            return Ok(read);
        }
        let expr = match holds_entity(ty) {
            true => expr,
            false => self.current(expr)?,
        };
        self.fold(build::cast(expr, ty))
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

/// Whether the cast would take a nested value for its text.
fn is_flattened(from: &LogicalType, to: &LogicalType) -> bool {
    match (from.item(), to.item()) {
        (Some(from), Some(to)) => is_flattened(from, to),
        _ => from.is_nested() && *to == LogicalType::String,
    }
}

/// Whether ANY stands anywhere in the type.
pub(super) fn has_holes(ty: &LogicalType) -> bool {
    without_holes(ty) != *ty
}

/// The type with STRING for every ANY and no hidden member, which is what a client is shown.
pub(super) fn without_holes(ty: &LogicalType) -> LogicalType {
    let filled = |fields: &[Field]| {
        fields
            .iter()
            .filter(|field| !field.is_presence())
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
