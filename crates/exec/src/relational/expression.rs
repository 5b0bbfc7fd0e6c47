//! An [`Expr`] as DataFusion's filters and projections take it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;

use crate::run::RunSlot;
use crate::variable::Layout;
use crate::{Expr, Frame, to_datafusion};

#[derive(Debug)]
pub(super) struct SlotExpr {
    expr: Expr,
    field: FieldRef,
    input: Layout,
    slot: RunSlot,
}

impl SlotExpr {
    pub fn new(expr: Expr, input: Layout, slot: RunSlot) -> Self {
        let field = Arc::new(Field::new("", expr.ty.to_arrow(), true));
        Self {
            expr,
            field,
            input,
            slot,
        }
    }
}

impl PhysicalExpr for SlotExpr {
    fn data_type(&self, _: &Schema) -> Result<DataType> {
        Ok(self.field.data_type().clone())
    }

    fn return_field(&self, _: &Schema) -> Result<FieldRef> {
        Ok(self.field.clone())
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let frame = Frame::from_batch(&self.input, batch);
        let values = self
            .slot
            .get()
            .and_then(|run| self.expr.evaluate(&frame, &run));
        values.map(ColumnarValue::Array).map_err(to_datafusion)
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn PhysicalExpr>>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        Ok(self)
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }

    /// DataFusion cannot see the columns that this reads, and must not take it for a constant.
    fn is_volatile_node(&self) -> bool {
        true
    }
}

impl fmt::Display for SlotExpr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.expr.fmt(f)
    }
}

impl PartialEq for SlotExpr {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for SlotExpr {}

impl Hash for SlotExpr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}
