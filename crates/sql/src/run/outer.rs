//! The columns of enclosing queries that a subquery reads.

use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan};
use pergola_types::Result;

use super::Ours;
use crate::types::Type;

/// A column of an enclosing query, as seen from a subquery. `level` counts from the outermost.
pub fn outer_reference(level: usize, column: &str, ty: &Type) -> Expr {
    let field = Arc::new(Field::new(column, ty.arrow(), true));
    Expr::Placeholder(Placeholder {
        id: format!("{level}:{column}"),
        field: Some(field),
    })
}

pub struct OuterReference {
    pub level: usize,
    pub column: String,
    pub expr: Expr,
}

impl OuterReference {
    pub fn of(expr: &Expr) -> Option<Self> {
        let Expr::Placeholder(placeholder) = expr else {
            return None;
        };
        let (level, column) = placeholder.id.split_once(':')?;
        Some(Self {
            level: level.parse().ok()?,
            column: column.to_owned(),
            expr: expr.clone(),
        })
    }
}

pub fn outer_references(plan: &LogicalPlan) -> Result<Vec<OuterReference>> {
    let mut found: Vec<OuterReference> = Vec::new();
    let mut visit = |expr: &Expr| {
        if let Some(reference) = OuterReference::of(expr)
            && !found.iter().any(|known| known.expr == *expr)
        {
            found.push(reference);
        }
        Ok(TreeNodeRecursion::Continue)
    };
    plan.apply(|node| node.apply_expressions(|expr| expr.apply(&mut visit)))
        .ours()?;
    Ok(found)
}
