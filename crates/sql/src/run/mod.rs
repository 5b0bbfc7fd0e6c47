//! Runs bound plans on DataFusion.

mod call;
mod decorrelate;
mod dependent_join;
mod guard;
mod source;
mod subquery;

use std::future::Future;
use std::pin::{Pin, pin};
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{BinaryExpr, Case, Expr, LogicalPlan, Operator, lit};
use datafusion::optimizer::{self as rules, Optimizer};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use futures::StreamExt;
use pergola_types::{Error, Result, error};

pub use call::{Call, Operands, constant, literal};
pub use source::{Chunk, Chunks, Constraint, Memory, Request, Source, Test, chunks_of_rows, scan};
pub use subquery::{
    OuterReference, Subquery, SubqueryKind, check_row_count, outer_reference, outer_references,
};

use crate::host::{Batches, Context};
use crate::types::Datum;

/// Polls a future to its end, on a runtime that it can spawn tasks on. It must allow calls from
/// within such a task, which is how a subquery runs.
type BlockOn = dyn Fn(Pin<&mut dyn Future<Output = ()>>) + Send + Sync;

/// What all the SQL statements of a server share. It costs nothing until one of them runs.
pub struct Runner {
    block_on: Box<BlockOn>,
    resources: Arc<RuntimeEnv>,
    threads: usize,
    batch_rows: usize,
    optimizer: Optimizer,
    serial: OnceLock<SessionState>,
    parallel: OnceLock<SessionState>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parallelism {
    Serial,
    AllCores,
}

impl Runner {
    pub fn new(
        block_on: Box<BlockOn>,
        resources: Arc<RuntimeEnv>,
        threads: usize,
        batch_rows: usize,
    ) -> Self {
        // Only rules that move operators. Those that rewrite expressions follow DataFusion's
        // types, which are not PostgreSQL's.
        let optimizer = Optimizer::with_rules(vec![
            Arc::new(rules::extract_equijoin_predicate::ExtractEquijoinPredicate::new()),
            Arc::new(rules::eliminate_cross_join::EliminateCrossJoin::new()),
            Arc::new(rules::eliminate_outer_join::EliminateOuterJoin::new()),
            Arc::new(rules::push_down_limit::PushDownLimit::new()),
            Arc::new(rules::push_down_filter::PushDownFilter::new()),
            Arc::new(rules::optimize_projections::OptimizeProjections::new()),
        ]);
        Self {
            block_on,
            resources,
            threads,
            batch_rows,
            optimizer,
            serial: OnceLock::new(),
            parallel: OnceLock::new(),
        }
    }

    pub(crate) fn batch_rows(&self) -> usize {
        self.batch_rows.max(1)
    }

    fn state(&self, parallelism: Parallelism) -> &SessionState {
        let (state, partitions) = match parallelism {
            Parallelism::Serial => (&self.serial, 1),
            Parallelism::AllCores => (&self.parallel, self.threads),
        };
        state.get_or_init(|| {
            let mut config = SessionConfig::new()
                .with_target_partitions(partitions)
                .with_batch_size(self.batch_rows());
            let options = config.options_mut();
            // An outer value put into a subquery changes what may be null.
            options.execution.skip_physical_aggregate_schema_check = true;
            options.optimizer.enable_dynamic_filter_pushdown = false;
            options.optimizer.enable_join_dynamic_filter_pushdown = false;
            options.optimizer.enable_topk_dynamic_filter_pushdown = false;
            options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
            options.optimizer.enable_topk_aggregation = false;
            SessionStateBuilder::new()
                .with_config(config)
                .with_runtime_env(self.resources.clone())
                .build()
        })
    }

    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        let mut output = None;
        (self.block_on)(pin!(async { output = Some(future.await) }));
        output.expect("the future was polled to its end")
    }
}

pub fn physical_plan(
    plan: LogicalPlan,
    parallelism: Parallelism,
    context: &Arc<Context>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let runner = &context.session.runner;
    let state = runner.state(parallelism);
    let plan = runner.optimizer.optimize(plan, state, |_, _| {}).ours()?;
    let plan = plan.transform_up(short_circuit_filter).ours()?.data;
    let planner = DefaultPhysicalPlanner::default();
    let plan = runner
        .block_on(planner.create_physical_plan(&plan, state))
        .ours()?;
    guard::interruptible(plan, context)
}

pub fn stream(
    plan: LogicalPlan,
    parallelism: Parallelism,
    context: &Arc<Context>,
) -> Result<Batches> {
    execute(
        physical_plan(plan, parallelism, context)?,
        parallelism,
        context,
    )
}

pub fn execute(
    plan: Arc<dyn ExecutionPlan>,
    parallelism: Parallelism,
    context: &Context,
) -> Result<Batches> {
    let runner = context.session.runner.clone();
    let task = runner.state(parallelism).task_ctx();
    let mut batches = runner
        .block_on(async { execute_stream(plan, task) })
        .ours()?;
    Ok(Box::new(std::iter::from_fn(move || {
        runner.block_on(batches.next()).map(Ours::ours)
    })))
}

pub fn rows_of(batch: &RecordBatch) -> Result<Vec<Vec<Datum>>> {
    let columns: &[ArrayRef] = batch.columns();
    (0..batch.num_rows())
        .map(|row| Datum::read_row(columns, row))
        .collect()
}

/// Makes `d <> 0 AND n / d > 1` evaluate its right side only where the left has not decided, as
/// PostgreSQL does. DataFusion evaluates both sides for whole batches.
fn short_circuit_filter(plan: LogicalPlan) -> datafusion::error::Result<Transformed<LogicalPlan>> {
    fn lazy(predicate: Expr) -> Expr {
        let Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::And | Operator::Or),
            right,
        }) = predicate
        else {
            return predicate;
        };
        let may_fail = right
            .exists(|e| Ok(matches!(e, Expr::ScalarFunction(_))))
            .unwrap_or(true);
        let (left, right) = (Box::new(lazy(*left)), Box::new(lazy(*right)));
        // A filter treats null as false, so these are the same condition.
        match op {
            _ if !may_fail => Expr::BinaryExpr(BinaryExpr { left, op, right }),
            Operator::And => Expr::Case(Case::new(
                None,
                vec![(left, right)],
                Some(Box::new(lit(false))),
            )),
            _ => Expr::Case(Case::new(
                None,
                vec![(left, Box::new(lit(true)))],
                Some(right),
            )),
        }
    }
    match plan {
        LogicalPlan::Filter(_) => {
            plan.map_expressions(|predicate| Ok(Transformed::yes(lazy(predicate))))
        }
        other => Ok(Transformed::no(other)),
    }
}

/// Turns DataFusion's error into ours.
pub trait Ours<T> {
    fn ours(self) -> Result<T>;
}

impl<T> Ours<T> for datafusion::error::Result<T> {
    fn ours(self) -> Result<T> {
        self.map_err(|error| from_datafusion(&error))
    }
}

fn from_datafusion(error: &DataFusionError) -> Error {
    let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| {
        cause.source()
    });
    if let Some(ours) = causes.find_map(|cause| cause.downcast_ref::<Error>()) {
        return ours.clone();
    }
    match error.find_root() {
        DataFusionError::ResourcesExhausted(message) => error!(OutOfMemory, "{message}"),
        DataFusionError::NotImplemented(message) | DataFusionError::Plan(message) => {
            error!(
                FeatureNotSupported,
                "this query is not supported: {message}"
            )
        }
        DataFusionError::Execution(message) => error!(DataException, "{message}"),
        other => Error::internal(other),
    }
}

fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}
