//! The one DataFusion execution plan behind all of this crate's operators.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result as DfResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use pergola_types::{Error, Result};

use super::{Ours, to_datafusion};
use crate::context::{Context, Slot};

pub type BatchStream = BoxStream<'static, Result<RecordBatch>>;

pub trait Operator: Send + Sync {
    /// Its lines of EXPLAIN.
    fn explain(&self, is_measured: bool) -> Vec<String>;

    fn estimated_rows(&self) -> usize;

    /// The rows of one partition. The statement can be stopped after each batch, so an operator
    /// that works for long without finding a row gives an empty one now and then.
    fn start(self: Arc<Self>, partition: Partition) -> Result<BatchStream>;
}

pub struct Partition {
    pub context: Arc<Context>,
    /// The same partition of the operator below.
    pub input: Option<BatchStream>,
    pub partitions: usize,
    /// Shared by the partitions, so that each takes the next piece of work when it is free.
    pub next_morsel: Arc<AtomicUsize>,
}

#[derive(Clone)]
pub struct OperatorExec {
    pub(super) operator: Arc<dyn Operator>,
    input: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
    slot: Slot,
    next_morsel: Arc<AtomicUsize>,
}

fn properties(schema: SchemaRef, partitions: usize) -> Arc<PlanProperties> {
    let properties = PlanProperties::new(
        EquivalenceProperties::new(schema),
        Partitioning::UnknownPartitioning(partitions),
        EmissionType::Incremental,
        Boundedness::Bounded,
    );
    Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative))
}

impl OperatorExec {
    fn build(
        operator: Arc<dyn Operator>,
        input: Option<Arc<dyn ExecutionPlan>>,
        properties: Arc<PlanProperties>,
        slot: Slot,
    ) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self {
            operator,
            input,
            properties,
            slot,
            next_morsel: Arc::default(),
        })
    }

    pub fn leaf(
        operator: Arc<dyn Operator>,
        schema: SchemaRef,
        partitions: usize,
        slot: Slot,
    ) -> Arc<dyn ExecutionPlan> {
        Self::build(operator, None, properties(schema, partitions), slot)
    }

    pub fn above(
        input: Arc<dyn ExecutionPlan>,
        operator: Arc<dyn Operator>,
        schema: SchemaRef,
        slot: Slot,
    ) -> Arc<dyn ExecutionPlan> {
        let properties = properties(schema, partitions(&input));
        Self::build(operator, Some(input), properties, slot)
    }
}

fn partitions(plan: &Arc<dyn ExecutionPlan>) -> usize {
    plan.output_partitioning().partition_count()
}

/// Passes rows on unchanged: a place to stop at.
struct Watch;

impl Operator for Watch {
    fn explain(&self, _: bool) -> Vec<String> {
        Vec::new()
    }

    fn estimated_rows(&self) -> usize {
        0
    }

    fn start(self: Arc<Self>, partition: Partition) -> Result<BatchStream> {
        partition
            .input
            .ok_or_else(|| Error::internal("nothing to watch"))
    }
}

/// Lets a cancel request stop the operators that can run for long without reading a table. The
/// plan is not to be optimized afterwards.
pub fn interruptible(plan: Arc<dyn ExecutionPlan>, slot: &Slot) -> Result<Arc<dyn ExecutionPlan>> {
    let watched = plan.transform_up(|input| {
        let name = input.name();
        let multiplies_rows = ["JoinExec", "RecursiveQueryExec", "UnnestExec", "SortExec"];
        if !multiplies_rows.iter().any(|kind| name.ends_with(kind)) {
            return Ok(Transformed::no(input));
        }
        let properties = input.properties().clone();
        let watch = OperatorExec::build(Arc::new(Watch), Some(input), properties, slot.clone());
        Ok(Transformed::yes(watch))
    });
    Ok(watched.ours()?.data)
}

impl ExecutionPlan for OperatorExec {
    fn name(&self) -> &str {
        "OperatorExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.input.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DfResult<TreeNodeRecursion>,
    ) -> DfResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// This is also how the plan is reset for another run.
    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> DfResult<Arc<dyn ExecutionPlan>> {
        let input = children.pop();
        let properties = match input.as_ref().map(partitions) {
            Some(count) if count != self.properties.partitioning.partition_count() => {
                properties(self.schema(), count)
            }
            _ => self.properties.clone(),
        };
        Ok(Self::build(
            self.operator.clone(),
            input,
            properties,
            self.slot.clone(),
        ))
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> DfResult<Arc<Statistics>> {
        let rows = Precision::Inexact(self.operator.estimated_rows());
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(rows),
        ))
    }

    fn execute(
        &self,
        partition: usize,
        task: Arc<TaskContext>,
    ) -> DfResult<SendableRecordBatchStream> {
        let input = self
            .input
            .as_ref()
            .map(|input| input.execute(partition, task));
        let context = self.slot.get().map_err(to_datafusion)?;
        let batches = self.operator.clone().start(Partition {
            context: context.clone(),
            input: input
                .transpose()?
                .map(|batches| batches.map(Ours::ours).boxed()),
            partitions: self.properties.partitioning.partition_count(),
            next_morsel: self.next_morsel.clone(),
        });
        let checked = (batches.map_err(to_datafusion)?)
            .map(move |batch| context.check_interrupt().and(batch).map_err(to_datafusion));
        // Cooperative, so that one query's partitions do not keep the shared threads to themselves.
        let adapted = RecordBatchStreamAdapter::new(self.schema(), checked);
        let with_rows = make_cooperative(Box::pin(adapted))
            .try_filter(|batch| std::future::ready(batch.num_rows() > 0));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            with_rows,
        )))
    }
}

impl fmt::Debug for OperatorExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for OperatorExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
