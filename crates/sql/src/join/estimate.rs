//! How many rows a plan gives, and what it costs.

use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::run::{literal_limits, may_fail};

pub const CALL_COST: f64 = 10.0;
const BUILD_COST: f64 = 6.0;
const PROBE_COST: f64 = 3.0;
/// Of starting one of DataFusion's operators.
const OPERATOR_COST: f64 = 1000.0;
const GROUPS_SHARE: f64 = 0.3;
const FILTER_SHARE: f64 = 0.4;

#[derive(Debug, Clone, Copy, Default)]
pub struct Estimate {
    pub rows: f64,
    /// In units of about five nanoseconds.
    pub cost: f64,
}

impl Estimate {
    /// For a hash join, once a walk has told how many rows it gives.
    pub fn of_join_that_gives(self, rows: f64) -> Self {
        Self {
            rows,
            cost: self.cost + (rows - self.rows).max(0.0) * PROBE_COST,
        }
    }
}

pub fn calls_cost<'e>(exprs: impl IntoIterator<Item = &'e Expr>) -> f64 {
    exprs.into_iter().filter(|expr| may_fail(expr)).count() as f64 * CALL_COST
}

/// For one of DataFusion's operators.
pub fn estimate(plan: &LogicalPlan, inputs: &[Estimate]) -> Estimate {
    let each = || inputs.iter();
    let read: f64 = each().map(|input| input.rows).sum();
    let most = each().map(|input| input.rows).fold(1.0, f64::max);
    let (rows, work) = match plan {
        LogicalPlan::Join(join) if join.on.is_empty() => {
            let pairs = each().map(|input| input.rows).product::<f64>().min(1e100);
            (pairs, pairs)
        }
        LogicalPlan::Join(_) => (most, (read - most) * BUILD_COST + most * PROBE_COST),
        LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => (1.0, read),
        LogicalPlan::Aggregate(_) => (read * GROUPS_SHARE, read * PROBE_COST),
        LogicalPlan::Filter(filter) => {
            (read * FILTER_SHARE, read * calls_cost([&filter.predicate]))
        }
        LogicalPlan::Projection(projection) => (read, read * calls_cost(&projection.expr)),
        LogicalPlan::Limit(limit) => {
            let fetch = literal_limits(limit).and_then(|(_, fetch)| fetch);
            (fetch.map_or(read, |fetch| read.min(fetch as f64)), 0.0)
        }
        _ => (read, read),
    };
    Estimate {
        rows: rows.max(1.0),
        cost: each().map(|input| input.cost).sum::<f64>() + work + OPERATOR_COST,
    }
}
