//! Expressions outside a query: defaults, and the values of options.

use arrow::array::ArrayRef;
use pergola_catalog::Column;
use pergola_cypher::ast;
use pergola_exec::{Expr, Frame};
use pergola_storage::Snapshot;
use pergola_types::{LogicalType, Result};

use crate::binder::{Binder, constant_environment};

#[derive(Debug, Clone)]
pub struct Standalone(Expr);

impl Standalone {
    /// With `ty`, the expression has to fit a property of that type.
    pub fn of_expression(
        expr: &ast::Expr,
        ty: Option<&LogicalType>,
        snapshot: &Snapshot,
    ) -> Result<Self> {
        let mut binder = Binder::standalone(snapshot);
        Ok(Self(match ty {
            Some(ty) => binder.expression_as(expr, ty)?,
            None => binder.expression(expr)?,
        }))
    }

    pub fn default_of(column: &Column, snapshot: &Snapshot) -> Result<Self> {
        Binder::standalone(snapshot).default_of(column).map(Self)
    }

    pub fn ty(&self) -> &LogicalType {
        &self.0.ty
    }

    /// Whether two rows may get different values.
    pub fn is_volatile(&self) -> bool {
        self.0.is_volatile()
    }

    pub fn evaluate(&self, rows: usize, snapshot: &Snapshot) -> Result<ArrayRef> {
        self.0
            .evaluate(&Frame::blank(rows), &constant_environment(snapshot))
    }
}
