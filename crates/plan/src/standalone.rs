//! Expressions outside a query: defaults, and the values of options.

use arrow::array::ArrayRef;
use pergola_catalog::Column;
use pergola_cypher::ast;
use pergola_exec::{Expr, Frame};
use pergola_storage::Snapshot;
use pergola_types::{LogicalType, Result};

use crate::binder::{Binder, constant_environment};

#[derive(Debug, Clone)]
pub struct Standalone {
    expr: Expr,
    advances_sequences: bool,
}

impl Standalone {
    /// With `ty`, the expression has to fit a property of that type.
    pub fn of_expression(
        expr: &ast::Expr,
        ty: Option<&LogicalType>,
        snapshot: &Snapshot,
    ) -> Result<Self> {
        let mut binder = Binder::standalone(snapshot);
        let expr = match ty {
            Some(ty) => binder.expression_as(expr, ty)?,
            None => binder.expression(expr)?,
        };
        Ok(Self::new(expr, &binder))
    }

    pub fn default_of(column: &Column, snapshot: &Snapshot) -> Result<Self> {
        let mut binder = Binder::standalone(snapshot);
        Ok(Self::new(binder.default_of(column)?, &binder))
    }

    fn new(expr: Expr, binder: &Binder) -> Self {
        Self {
            expr,
            advances_sequences: binder.advances_sequences(),
        }
    }

    /// Whether evaluating it is a write, and takes the snapshot of a transaction.
    pub fn advances_sequences(&self) -> bool {
        self.advances_sequences
    }

    pub fn ty(&self) -> &LogicalType {
        &self.expr.ty
    }

    /// Whether two rows may get different values.
    pub fn is_volatile(&self) -> bool {
        self.expr.is_volatile()
    }

    pub fn evaluate(&self, rows: usize, snapshot: &Snapshot) -> Result<ArrayRef> {
        self.expr
            .evaluate(&Frame::blank(rows), &constant_environment(snapshot))
    }
}
