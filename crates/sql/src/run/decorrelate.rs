//! Rewrites a subquery that uses outer values only as `inner = outer` in WHERE into one that
//! answers for every key at once, by making `inner` a column of the result.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, EmptyRelation, Expr, FetchType, Filter, Limit, LogicalPlan, Operator,
    Projection, SkipType, Sort, ident,
};

use super::dependent_join::key_name;
use super::outer::{OuterReference, outer_references};

pub struct Decorrelated {
    /// Gives the subquery's column, then the keys.
    pub plan: LogicalPlan,
    /// What each key must equal, in terms of outer references.
    pub outer_keys: Vec<Expr>,
    /// The subquery's OFFSET and LIMIT, to be applied to the rows of each key.
    pub skip: usize,
    pub fetch: Option<usize>,
    /// Gives the answer for a key that no row has, if there is one: `count(*)` has a row even then.
    pub without_rows: Option<LogicalPlan>,
}

pub fn decorrelate(plan: &LogicalPlan) -> Option<Decorrelated> {
    let mut rewriter = Rewriter::default();
    let rewritten = rewriter.pull_up(plan, true)?;
    Some(Decorrelated {
        plan: rewritten,
        outer_keys: rewriter.outer_keys,
        skip: rewriter.skip,
        fetch: rewriter.fetch,
        without_rows: if rewriter.has_total {
            Some(without_rows(plan)?)
        } else {
            None
        },
    })
}

/// The plan as it is when no row meets the conditions on outer values.
pub fn without_rows(plan: &LogicalPlan) -> Option<LogicalPlan> {
    let emptied = plan.clone().transform_down(|node| match &node {
        LogicalPlan::Filter(filter) if is_outer(&filter.predicate) => {
            let empty = EmptyRelation {
                produce_one_row: false,
                schema: node.schema().clone(),
            };
            Ok(Transformed::yes(LogicalPlan::EmptyRelation(empty)))
        }
        _ => Ok(Transformed::no(node)),
    });
    Some(emptied.ok()?.data)
}

/// OFFSET and LIMIT.
pub fn literal_limits(limit: &Limit) -> Option<(usize, Option<usize>)> {
    match (limit.get_skip_type().ok()?, limit.get_fetch_type().ok()?) {
        (SkipType::Literal(skip), FetchType::Literal(fetch)) => Some((skip, fetch)),
        _ => None,
    }
}

fn is_outer(expr: &Expr) -> bool {
    expr.exists(|e| Ok(OuterReference::of(e).is_some()))
        .unwrap_or(true)
}

#[derive(Default)]
struct Rewriter {
    outer_keys: Vec<Expr>,
    skip: usize,
    fetch: Option<usize>,
    /// Below is an aggregate without GROUP BY, whose row for a key must reach the result.
    has_total: bool,
}

impl Rewriter {
    fn key_columns(&self) -> impl Iterator<Item = Expr> + use<> {
        (0..self.outer_keys.len()).map(|i| ident(key_name(i)))
    }

    /// `is_top`: only projections are above.
    fn pull_up(&mut self, plan: &LogicalPlan, is_top: bool) -> Option<LogicalPlan> {
        if outer_references(plan).ok()?.is_empty() {
            return Some(plan.clone());
        }
        if let LogicalPlan::Filter(filter) = plan {
            let input = self.pull_up(&filter.input, false)?;
            return self
                .pull_up_filter(&filter.predicate, input)
                .filter(|_| !self.has_total);
        }
        if plan.expressions().iter().any(is_outer) {
            return None;
        }
        match plan {
            LogicalPlan::Projection(projection) => {
                let input = self.pull_up(&projection.input, is_top)?;
                let columns = projection.expr.iter().cloned().chain(self.key_columns());
                Projection::try_new(columns.collect(), Arc::new(input))
                    .ok()
                    .map(LogicalPlan::Projection)
            }
            LogicalPlan::Limit(limit) if is_top => {
                (self.skip, self.fetch) = literal_limits(limit)?;
                self.pull_up(&limit.input, false)
            }
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => {
                let input = Arc::new(self.pull_up(&sort.input, false)?);
                Some(LogicalPlan::Sort(Sort {
                    expr: sort.expr.clone(),
                    input,
                    fetch: None,
                }))
            }
            LogicalPlan::Aggregate(aggregate) => {
                let input = Arc::new(self.pull_up(&aggregate.input, false)?);
                self.has_total |= aggregate.group_expr.is_empty();
                let groups = aggregate
                    .group_expr
                    .iter()
                    .cloned()
                    .chain(self.key_columns())
                    .collect();
                Aggregate::try_new(input, groups, aggregate.aggr_expr.clone())
                    .ok()
                    .map(LogicalPlan::Aggregate)
            }
            _ => None,
        }
    }

    fn pull_up_filter(&mut self, predicate: &Expr, mut input: LogicalPlan) -> Option<LogicalPlan> {
        let (correlated, plain): (Vec<_>, Vec<_>) = split_conjunction(predicate)
            .into_iter()
            .partition(|e| is_outer(e));
        if let Some(predicate) = conjunction(plain.into_iter().cloned()) {
            input = LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(input)).ok()?);
        }
        let mut columns: Vec<_> = input
            .schema()
            .columns()
            .into_iter()
            .map(Expr::Column)
            .collect();
        for condition in correlated {
            let Expr::BinaryExpr(BinaryExpr {
                left,
                op: Operator::Eq,
                right,
            }) = condition
            else {
                return None;
            };
            let (inner, outer) = if is_outer(left) {
                (right, left)
            } else {
                (left, right)
            };
            if is_outer(inner) || outer.any_column_refs() {
                return None;
            }
            columns.push((**inner).clone().alias(key_name(self.outer_keys.len())));
            self.outer_keys.push((**outer).clone());
        }
        Projection::try_new(columns, Arc::new(input))
            .ok()
            .map(LogicalPlan::Projection)
    }
}
