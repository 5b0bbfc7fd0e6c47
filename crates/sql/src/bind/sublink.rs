//! Subqueries within expressions.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, ident};
use pergola_types::{Result, bail};
use sqlparser::ast;

use super::coerce::array_of;
use super::compare::comparison_type;

use super::{Binder, Bound, Keep, Typed};
use crate::run::{
    Call, Meaning, Operands, Ours, OuterReference, Subquery, SubqueryKind, literal_limits,
};
use crate::types::Type;

impl Binder<'_> {
    pub(super) fn sublink(&mut self, query: &ast::Query, kind: SubqueryKind) -> Result<Typed> {
        let Bound {
            mut plan,
            mut columns,
        } = self.query(query)?;
        // ORMs write `EXISTS (… LIMIT 1)`, which would keep it from becoming a join.
        if let (SubqueryKind::Exists, LogicalPlan::Limit(limit)) = (kind, &plan)
            && let Some((0, Some(1..))) = literal_limits(limit)
        {
            plan = (*limit.input).clone();
        }
        let value = match (kind, columns.pop()) {
            (SubqueryKind::Exists, _) => Typed::literal(true, Type::Bool)?,
            (_, Some(column)) if columns.is_empty() => self.known(column.value)?,
            _ => bail!(SyntaxError, "subquery must return only one column"),
        };
        if kind == SubqueryKind::Array {
            array_of(&value.ty)?;
        }
        let name = self.subquery_name(query, kind);
        self.subquery(name, kind, plan, value, None)
    }

    pub(super) fn in_subquery(&mut self, needle: &ast::Expr, query: &ast::Query) -> Result<Typed> {
        let needles = self.members(needle)?;
        let Bound { plan, columns } = self.query(query)?;

        if columns.len() != needles.len() {
            bail!(
                SyntaxError,
                "subquery has too {} columns",
                if columns.len() > needles.len() {
                    "many"
                } else {
                    "few"
                }
            );
        }
        let (mut left, mut right) = (Vec::new(), Vec::new());
        // In a record that is not written out as a row, a null equals a null.
        let key = |binder: &mut Self, value: Typed| match value.ty {
            Type::Record(_) => binder.order_key(value),
            _ => binder.key(value),
        };
        for (needle, column) in needles.into_iter().zip(columns) {
            let ty = comparison_type(&needle.ty, Operator::Eq, &column.value.ty)?;
            left.push(
                self.implicitly(needle, &ty)
                    .and_then(|value| key(self, value))?,
            );
            right.push(
                self.implicitly(column.value, &ty)
                    .and_then(|value| key(self, value))?,
            );
        }
        let mut single = |mut values: Vec<Typed>| {
            if values.len() == 1 {
                Ok(values.remove(0))
            } else {
                self.row(values)
            }
        };
        let (needle, value) = (single(left)?, single(right)?);
        let name = self.fresh_name();
        self.subquery(name, SubqueryKind::In, plan, value, Some(needle.expr))
    }

    /// The same name for the same text in one SELECT, so that GROUP BY can repeat a subquery.
    fn subquery_name(&mut self, query: &ast::Query, kind: SubqueryKind) -> String {
        let (text, fresh) = (format!("{} {query}", kind as u8), self.fresh_name());
        self.level().subqueries.entry(text).or_insert(fresh).clone()
    }

    /// `value` is computed for each row of the plan, which was bound one level further in.
    pub(super) fn subquery(
        &mut self,
        name: String,
        kind: SubqueryKind,
        plan: LogicalPlan,
        mut value: Typed,
        needle: Option<Expr>,
    ) -> Result<Typed> {
        let plan = self.compute(plan, Keep::Nothing, [&mut value.expr])?;
        let subquery = Arc::new(Subquery::new(kind, plan, &value.ty, &self.slot)?);
        let here = self.levels.len() - 1;
        let from_here = |expr: Expr| {
            let reference = OuterReference::of(&expr).filter(|reference| reference.level == here);
            Ok(reference.map_or(Transformed::no(expr), |reference| {
                Transformed::yes(ident(reference.column))
            }))
        };
        let arguments = subquery
            .arguments()
            .into_iter()
            .map(|argument| Ok(argument.transform_up(from_here).ours()?.data));
        let arguments = arguments.chain(needle.map(Ok)).collect::<Result<_>>()?;
        let result = match kind {
            SubqueryKind::Scalar => value,
            SubqueryKind::Array => Typed::new(value.expr, value.ty.array()),
            SubqueryKind::Exists | SubqueryKind::In => Typed::new(value.expr, Type::Bool),
        };
        let (returns, name) = (result.ty.clone(), format!("subquery {name}"));
        let (meaning, is_volatile) = (Meaning::Subquery(subquery.clone()), subquery.is_volatile());
        let kernel = Box::new(move |operands: &Operands| subquery.evaluate(operands, &returns));
        let call = Call::new(name, &result.ty, &self.slot, kernel).meaning(meaning);
        let call = if is_volatile { call.volatile() } else { call };
        Ok(result.with_expr(call.deferred(arguments)))
    }
}
