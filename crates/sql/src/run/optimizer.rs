//! The rules of DataFusion's optimizer that SQL uses.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{self as rules, ApplyOrder, Optimizer, OptimizerConfig, OptimizerRule};

thread_local! {
    static IS_PLANNING: Cell<bool> = const { Cell::new(false) };
}

/// While it lives, calls on this thread fail. DataFusion evaluates conditions as it plans, to learn
/// what they make of a null, and takes a failure as "unknown". A call's value in this run must not
/// shape a plan that serves the next.
pub struct Planning {
    was_planning: bool,
}

impl Planning {
    pub fn begin() -> Self {
        Self {
            was_planning: IS_PLANNING.replace(true),
        }
    }

    pub fn check_over() -> Result<()> {
        match IS_PLANNING.get() {
            true => Err(DataFusionError::Plan("a call has no value yet".to_owned())),
            false => Ok(()),
        }
    }
}

impl Drop for Planning {
    fn drop(&mut self) {
        IS_PLANNING.set(self.was_planning);
    }
}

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
