//! Rewrites a subquery to answer for a set of outer values at once, by joining it with them.
//!
//! Unlike [`super::decorrelate`] this takes any use of the values, but the subquery's tables are
//! read again for each batch of outer rows.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    Aggregate, Expr, Filter, Join, LogicalPlan, LogicalPlanBuilder, Projection, Sort, ident,
};

use super::decorrelate::{Decorrelated, literal_limits, without_rows};
use super::outer::outer_references;

pub fn key_name(position: usize) -> String {
    format!("key{position}")
}

/// `values` has a column for each of the `references`, named by [`key_name`].
pub fn join_with_values(
    plan: &LogicalPlan,
    references: &[Expr],
    values: LogicalPlan,
) -> Option<Decorrelated> {
    let mut rewriter = Rewriter {
        references,
        values,
        limits: (0, None),
        has_total: false,
    };
    let rewritten = rewriter.rewrite(plan, true)?;
    let without_rows = if rewriter.has_total {
        Some(without_rows(plan)?)
    } else {
        None
    };
    if without_rows.as_ref().is_some_and(is_correlated) {
        return None;
    }
    let (skip, fetch) = rewriter.limits;
    Some(Decorrelated {
        plan: rewritten,
        outer_keys: references.to_vec(),
        skip,
        fetch,
        without_rows,
    })
}

fn is_correlated(plan: &LogicalPlan) -> bool {
    !outer_references(plan).is_ok_and(|references| references.is_empty())
}

struct Rewriter<'a> {
    references: &'a [Expr],
    values: LogicalPlan,
    limits: (usize, Option<usize>),
    /// Below is an aggregate without GROUP BY, whose row for a key must reach the result.
    has_total: bool,
}

impl Rewriter<'_> {
    fn with_columns(&self, expr: &Expr) -> Option<Expr> {
        let replace = |part: Expr| match self
            .references
            .iter()
            .position(|reference| *reference == part)
        {
            Some(position) => Ok(Transformed::yes(ident(key_name(position)))),
            None => Ok(Transformed::no(part)),
        };
        Some(expr.clone().transform_up(replace).ok()?.data)
    }

    fn with_keys(&self, exprs: &[Expr]) -> Option<Vec<Expr>> {
        let keys = (0..self.references.len()).map(|position| Some(ident(key_name(position))));
        exprs
            .iter()
            .map(|expr| self.with_columns(expr))
            .chain(keys)
            .collect()
    }

    /// `is_top`: only projections are above.
    fn rewrite(&mut self, plan: &LogicalPlan, is_top: bool) -> Option<LogicalPlan> {
        if !is_correlated(plan) {
            return LogicalPlanBuilder::new(plan.clone())
                .cross_join(self.values.clone())
                .ok()?
                .build()
                .ok();
        }
        let rewritten = match plan {
            LogicalPlan::Projection(projection) => {
                let input = Arc::new(self.rewrite(&projection.input, is_top)?);
                return Projection::try_new(self.with_keys(&projection.expr)?, input)
                    .ok()
                    .map(LogicalPlan::Projection);
            }
            LogicalPlan::Limit(limit) if is_top => {
                self.limits = literal_limits(limit)?;
                return self.rewrite(&limit.input, false);
            }
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => {
                let input = Arc::new(self.rewrite(&sort.input, false)?);
                return Some(LogicalPlan::Sort(Sort {
                    expr: sort.expr.clone(),
                    input,
                    fetch: None,
                }));
            }
            LogicalPlan::Aggregate(aggregate) => {
                let input = Arc::new(self.rewrite(&aggregate.input, false)?);
                let calls = aggregate
                    .aggr_expr
                    .iter()
                    .map(|call| self.with_columns(call))
                    .collect::<Option<_>>()?;
                self.has_total |= aggregate.group_expr.is_empty();
                return Aggregate::try_new(input, self.with_keys(&aggregate.group_expr)?, calls)
                    .ok()
                    .map(LogicalPlan::Aggregate);
            }
            LogicalPlan::Filter(filter) => {
                let input = Arc::new(self.rewrite(&filter.input, false)?);
                LogicalPlan::Filter(
                    Filter::try_new(self.with_columns(&filter.predicate)?, input).ok()?,
                )
            }
            LogicalPlan::Join(join)
                if matches!(join.join_type, JoinType::Inner | JoinType::Left)
                    && !is_correlated(&join.right) =>
            {
                let left = Arc::new(self.rewrite(&join.left, false)?);
                let condition = match &join.filter {
                    Some(condition) => Some(self.with_columns(condition)?),
                    None => None,
                };
                let Join {
                    right,
                    on,
                    join_type,
                    join_constraint,
                    null_equality,
                    ..
                } = join.clone();
                LogicalPlan::Join(
                    Join::try_new(
                        left,
                        right,
                        on,
                        condition,
                        join_type,
                        join_constraint,
                        null_equality,
                        false,
                    )
                    .ok()?,
                )
            }
            _ => return None,
        };
        (!self.has_total).then_some(rewritten)
    }
}
