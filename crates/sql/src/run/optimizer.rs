//! The rules of DataFusion's optimizer that SQL uses.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{self as rules, ApplyOrder, Optimizer, OptimizerConfig, OptimizerRule};

/// Only rules that move operators. Those that rewrite expressions follow DataFusion's types, which
/// are not PostgreSQL's.
pub fn optimizer() -> Optimizer {
    Optimizer::with_rules(vec![
        Arc::new(rules::extract_equijoin_predicate::ExtractEquijoinPredicate::new()),
        Arc::new(rules::eliminate_cross_join::EliminateCrossJoin::new()),
        Arc::new(rules::eliminate_outer_join::EliminateOuterJoin::new()),
        Arc::new(rules::push_down_limit::PushDownLimit::new()),
        Arc::new(PushDownToTotals(PushDownFilter::new())),
        Arc::new(rules::optimize_projections::OptimizeProjections::new()),
    ])
}

/// Pushes filters down, but not below an aggregate without GROUP BY. DataFusion does that with a
/// condition that reads no column, and the aggregate then gives its one row all the same.
#[derive(Debug)]
struct PushDownToTotals(PushDownFilter);

impl OptimizerRule for PushDownToTotals {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        pergola_types::Interrupt::check_current().map_err(super::to_datafusion)?;
        let mut below = &plan;
        while let LogicalPlan::Filter(filter) = below {
            below = &filter.input;
        }
        match below {
            LogicalPlan::Aggregate(total) if total.group_expr.is_empty() => {
                Ok(Transformed::no(plan))
            }
            _ => self.0.rewrite(plan, config),
        }
    }
}
