//! Runs bound plans on DataFusion.

mod answer;
mod call;
mod decorrelate;
mod dependent_join;
mod direct;
mod fence;
mod moments;
mod operator;
mod optimizer;
mod outer;
mod query;
mod source;
mod subquery;

use std::future::Future;
use std::pin::{Pin, pin};
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::{BinaryExpr, Case, Expr, LogicalPlan, lit};
use datafusion::optimizer::Optimizer;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::SessionConfig;
use pergola_types::{Error, Result, error};

pub use answer::check_row_count;
pub use call::{
    Call, Meaning, Operands, constant, fixed_array, has_volatile_calls, is_fixed,
    is_too_large_to_keep, literal, may_fail, meaning, physical_expr,
};
pub use decorrelate::literal_limits;
pub use moments::{Moments, Statistic, moments_udaf};
pub use operator::{BatchStream, Operator, OperatorExec, Partition};
pub use outer::{OuterReference, outer_reference, outer_references};
pub use query::Query;
pub use source::{Chunk, Chunks, Memory, Request, Source, chunks_of_rows, estimated_rows, scan};
pub use subquery::{Subquery, SubqueryKind};

use crate::types::Datum;

/// In the units of [`crate::join::Estimate`].
pub const COST_WORTH_ALL_CORES: f64 = 200_000.0;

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
    serial: OnceLock<Engine>,
    parallel: OnceLock<Engine>,
}

/// DataFusion, set up for a number of partitions.
struct Engine {
    state: SessionState,
    task: Arc<TaskContext>,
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
        Self {
            block_on,
            resources,
            threads,
            batch_rows,
            optimizer: optimizer::optimizer(),
            serial: OnceLock::new(),
            parallel: OnceLock::new(),
        }
    }

    pub(crate) fn batch_rows(&self) -> usize {
        self.batch_rows.max(1)
    }

    pub(crate) fn optimized(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let state = &self.engine(Parallelism::Serial).state;
        self.optimizer.optimize(plan, state, |_, _| {}).ours()
    }

    fn engine(&self, parallelism: Parallelism) -> &Engine {
        let (engine, partitions) = match parallelism {
            Parallelism::Serial => (&self.serial, 1),
            Parallelism::AllCores => (&self.parallel, self.threads),
        };
        engine.get_or_init(|| {
            let mut config = SessionConfig::new()
                .with_target_partitions(partitions)
                .with_batch_size(self.batch_rows());
            let options = config.options_mut();
            // Memory that a sort sets aside is memory that no other statement can use.
            options.execution.sort_spill_reservation_bytes = 0;
            // An outer value put into a subquery changes what may be null.
            options.execution.skip_physical_aggregate_schema_check = true;
            options.optimizer.enable_dynamic_filter_pushdown = false;
            options.optimizer.enable_join_dynamic_filter_pushdown = false;
            options.optimizer.enable_topk_dynamic_filter_pushdown = false;
            options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
            options.optimizer.enable_topk_aggregation = false;
            let mut rules = PhysicalOptimizer::new().rules;
            rules.insert(0, Arc::new(fence::FenceConstants));
            let state = SessionStateBuilder::new()
                .with_physical_optimizer_rules(rules)
                .with_config(config)
                .with_runtime_env(self.resources.clone())
                .build();
            Engine {
                task: state.task_ctx(),
                state,
            }
        })
    }

    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        let mut output = None;
        (self.block_on)(pin!(async { output = Some(future.await) }));
        output.expect("the future was polled to its end")
    }
}

pub fn rows_of(batch: &RecordBatch) -> Result<Vec<Vec<Datum>>> {
    let columns: &[ArrayRef] = batch.columns();
    (0..batch.num_rows())
        .map(|row| Datum::read_row(columns, row))
        .collect()
}

/// Makes `d <> 0 AND n / d > 1` evaluate its right side only where the left has not decided, as
/// PostgreSQL does. DataFusion evaluates both sides for whole batches.
pub fn short_circuited(predicate: Expr) -> Expr {
    use datafusion::logical_expr::Operator::{And, Or};
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: op @ (And | Or),
        right,
    }) = predicate
    else {
        return predicate;
    };
    let may_fail = may_fail(&right);
    let (left, right) = (
        Box::new(short_circuited(*left)),
        Box::new(short_circuited(*right)),
    );
    // A filter treats null as false, so these are the same condition.
    match op {
        _ if !may_fail => Expr::BinaryExpr(BinaryExpr { left, op, right }),
        And => Expr::Case(Case::new(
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
        // Arrow makes a regular expression of the pattern, and has no kind of error for that.
        DataFusionError::ArrowError(cause, _) if cause.to_string().contains("LIKE pattern") => {
            error!(ProgramLimitExceeded, "the LIKE pattern is too large")
        }
        other => Error::internal(other),
    }
}

pub fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}
