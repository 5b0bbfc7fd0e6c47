//! A logical plan that is made physical once, and then run any number of times.

use std::sync::{Arc, OnceLock};

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::StreamExt;
use pergola_types::{Interrupt, Result};

use super::direct::Direct;
use super::fence::Fence;
use super::operator::{OperatorExec, interruptible};
use super::optimizer::Planning;
use super::{COST_WORTH_ALL_CORES, Ours, Parallelism, short_circuited, to_datafusion};
use crate::context::{Context, Slot};
use crate::host::Batches;
use crate::join::{self, Estimate, WalkPlanner};

pub struct Query {
    logical: LogicalPlan,
    /// The most that it may have.
    parallelism: Parallelism,
    slot: Slot,
    physical: OnceLock<Physical>,
}

struct Physical {
    plan: Arc<dyn ExecutionPlan>,
    parallelism: Parallelism,
    estimate: Estimate,
    direct: Option<Direct>,
}

impl Query {
    pub fn new(logical: LogicalPlan, parallelism: Parallelism, slot: &Slot) -> Self {
        Self {
            logical,
            parallelism,
            slot: slot.clone(),
            physical: OnceLock::new(),
        }
    }

    pub fn serial(logical: LogicalPlan, slot: &Slot) -> Self {
        Self::new(logical, Parallelism::Serial, slot)
    }

    fn physical(&self) -> Result<&Physical> {
        if let Some(physical) = self.physical.get() {
            return Ok(physical);
        }
        let physical = if is_large(&self.logical) {
            let copy = Self::new(self.logical.clone(), self.parallelism, &self.slot);
            Interrupt::run_apart(move || copy.plan())?
        } else {
            self.plan()?
        };
        Ok(self.physical.get_or_init(|| physical))
    }

    fn plan(&self) -> Result<Physical> {
        let (context, _planning) = (self.slot.get()?, Planning::begin());
        let runner = &context.session.runner;
        let (plan, estimate) = join::rewrite(runner.optimized(self.logical.clone())?, &context)?;
        let plan = plan.transform_up(|node| match node {
            LogicalPlan::Filter(_) => {
                node.map_expressions(|predicate| Ok(Transformed::yes(short_circuited(predicate))))
            }
            other => Ok(Transformed::no(other)),
        });
        let is_short = estimate.cost < COST_WORTH_ALL_CORES;
        let parallelism = if is_short {
            Parallelism::Serial
        } else {
            self.parallelism
        };
        let walks = Arc::new(WalkPlanner(self.slot.clone()));
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![walks]);
        let (plan, state) = (plan.ours()?.data, &runner.engine(parallelism).state);
        let planned =
            |state: &SessionState| runner.block_on(planner.create_physical_plan(&plan, state));
        let plan = match planned(state) {
            Err(error) if error.to_string().contains("SanityCheckPlan") => {
                planned(&without_projection_pushdown(state))
            }
            other => other,
        }
        .ours()?;
        let direct = Direct::of(&plan, is_short);
        let plan = interruptible(spillable(plan)?, &self.slot)?;
        Ok(Physical {
            plan,
            parallelism,
            estimate,
            direct,
        })
    }

    pub fn estimate(&self) -> Result<Estimate> {
        Ok(self.physical()?.estimate)
    }

    /// `context` is the one in the plan's slot.
    pub fn start(&self, context: &Arc<Context>) -> Result<Batches> {
        let physical = self.physical()?;
        match &physical.direct {
            Some(direct) => direct.start(context),
            None => {
                let plan = reset_plan_states(physical.plan.clone()).ours()?;
                execute(plan, physical.parallelism, context)
            }
        }
    }

    /// The operators, one to a line. With `analyze` they are run, and show their rows and times.
    pub fn explain(&self, context: &Context, analyze: bool) -> Result<Vec<String>> {
        let Physical {
            plan, parallelism, ..
        } = self.physical()?;
        if analyze {
            execute(plan.clone(), *parallelism, context)?.try_for_each(|batch| batch.map(drop))?;
        }
        let mut lines = Vec::new();
        explain(&**plan, analyze, 0, &mut lines);
        Ok(lines)
    }
}

/// That rule can make a sort and the merge above it name different copies of one column. Above a
/// union these are not known to be equal, and DataFusion then rejects its own plan.
fn without_projection_pushdown(state: &SessionState) -> SessionState {
    let mut rules = state.physical_optimizers().to_vec();
    rules.retain(|rule| rule.name() != "ProjectionPushdown");
    SessionStateBuilder::new_from_existing(state.clone())
        .with_physical_optimizer_rules(rules)
        .build()
}

/// Whether one of DataFusion's passes over it may take too long to wait for after a cancel.
fn is_large(plan: &LogicalPlan) -> bool {
    const MOST_OPERATORS: usize = 40;
    let mut operators = 0;
    let too_many = plan.exists(|_| {
        operators += 1;
        Ok(operators > MOST_OPERATORS)
    });
    too_many.unwrap_or(true)
}

/// A sort that keeps only its first rows holds them in a heap, which cannot spill.
fn spillable(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    const LARGEST_HEAP: usize = 100_000;
    let rewritten = plan.transform_up(|node| {
        let Some((sort, rows)) = node.downcast_ref::<SortExec>().zip(node.fetch()) else {
            return Ok(Transformed::no(node));
        };
        if rows <= LARGEST_HEAP {
            return Ok(Transformed::no(node));
        }
        let whole = Arc::new(sort.with_fetch(None));
        Ok(Transformed::yes(
            Arc::new(LocalLimitExec::new(whole, rows)) as _
        ))
    });
    Ok(rewritten.ours()?.data)
}

fn execute(
    plan: Arc<dyn ExecutionPlan>,
    parallelism: Parallelism,
    context: &Context,
) -> Result<Batches> {
    let runner = context.session.runner.clone();
    let task = runner.engine(parallelism).task.clone();
    let mut batches = runner
        .block_on(async { execute_stream(plan, task) })
        .ours()?;
    Ok(Box::new(std::iter::from_fn(move || {
        // Checked at every poll, so that a cancel does not wait for the busiest task.
        let next = std::future::poll_fn(|waker| {
            Interrupt::check_current().map_err(to_datafusion)?;
            batches.poll_next_unpin(waker)
        });
        runner.block_on(next).map(Ours::ours)
    })))
}

fn explain(plan: &dyn ExecutionPlan, is_measured: bool, depth: usize, lines: &mut Vec<String>) {
    let own = match plan.downcast_ref::<OperatorExec>() {
        Some(ours) => ours.operator.explain(is_measured),
        None if plan.downcast_ref::<Fence>().is_some() => Vec::new(),
        None if is_measured => vec![
            DisplayableExecutionPlan::with_metrics(plan)
                .one_line()
                .to_string(),
        ],
        None => vec![DisplayableExecutionPlan::new(plan).one_line().to_string()],
    };
    let indent = "  ".repeat(depth);
    lines.extend(
        own.iter()
            .map(|line| format!("{indent}{}", line.trim_end())),
    );
    for input in plan.children() {
        explain(
            &**input,
            is_measured,
            depth + usize::from(!own.is_empty()),
            lines,
        );
    }
}
