//! The one DataFusion execution plan behind all of Pergola's operators.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::task::Poll;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};

use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    SendableRecordBatchStream,
};
use futures::{StreamExt, TryStreamExt, stream};
use pergola_types::Result;

use super::paced::Paced;
use super::partition::{Partition, SharedState};
use crate::explain::Measurement;
use crate::run::RunSlot;
use crate::variable::Layout;
use crate::{Frame, Frames, Pipeline, from_datafusion, to_datafusion};

pub(crate) trait Operator: Any + Send + Sync {
    /// The rows of one partition. They have at least the variables of the operator's layout. An
    /// operator that works for long without finding a row gives an empty frame now and then, which
    /// is when the statement can be stopped.
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames>;
}

/// The leaf that gives the rows that the pipeline was started with.
pub(crate) struct Input;

impl Operator for Input {
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames> {
        Ok(partition.input)
    }
}

/// Passes rows on unchanged: a place to stop at, and to measure at.
pub(crate) struct Watch(pub Option<Arc<Measurement>>);

impl Operator for Watch {
    fn start(self: Arc<Self>, Partition { mut input, .. }: Partition) -> Result<Frames> {
        let Some(measurement) = self.0.clone() else {
            return Ok(input);
        };
        let frames = stream::poll_fn(move |context| {
            let polled = measurement.time(|| input.poll_next_unpin(context));
            if let Poll::Ready(Some(Ok(frame))) = &polled {
                measurement.add_rows(frame.rows());
            }
            polled
        });
        Ok(frames.boxed())
    }
}

#[derive(Clone)]
struct Step {
    operator: Arc<dyn Operator>,
    reads: Layout,
    gives: Layout,
}

#[derive(Clone)]
enum Role {
    Operator(Step),
    /// Adds its input's time to an operator whose rows are counted further up.
    Timer(Arc<Measurement>),
}

#[derive(Clone)]
pub(crate) struct OperatorExec {
    role: Role,
    input: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
    slot: RunSlot,
    started_with: Arc<[Frame]>,
    next_morsel: Arc<AtomicUsize>,
    shared: SharedState,
}

impl OperatorExec {
    fn build(
        role: Role,
        input: Option<Arc<dyn ExecutionPlan>>,
        properties: Arc<PlanProperties>,
        slot: RunSlot,
    ) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self {
            role,
            input,
            properties,
            slot,
            started_with: Arc::new([]),
            next_morsel: Arc::default(),
            shared: Arc::default(),
        })
    }

    pub fn leaf(
        operator: impl Operator,
        gives: Layout,
        partitions: usize,
        slot: RunSlot,
    ) -> Arc<dyn ExecutionPlan> {
        let properties = properties(&gives, partitions);
        let role = Role::Operator(Step {
            operator: Arc::new(operator),
            reads: gives.clone(),
            gives,
        });
        Self::build(role, None, properties, slot)
    }

    /// The partitions beyond the input's are given no rows.
    pub fn above(
        input: &Pipeline,
        operator: impl Operator,
        gives: Layout,
        partitions: usize,
    ) -> Arc<dyn ExecutionPlan> {
        let properties = properties(&gives, partitions);
        let role = Role::Operator(Step {
            operator: Arc::new(operator),
            reads: input.layout.clone(),
            gives,
        });
        Self::build(
            role,
            Some(input.exec.clone()),
            properties,
            input.site.slot.clone(),
        )
    }

    pub fn timed(
        input: Arc<dyn ExecutionPlan>,
        measurement: Option<Arc<Measurement>>,
        slot: RunSlot,
    ) -> Arc<dyn ExecutionPlan> {
        let Some(measurement) = measurement else {
            return input;
        };
        let properties = input.properties().clone();
        Self::build(Role::Timer(measurement), Some(input), properties, slot)
    }

    pub fn is_input(&self) -> bool {
        let Role::Operator(Step { operator, .. }) = &self.role else {
            return false;
        };
        (operator.as_ref() as &dyn Any).is::<Input>()
    }

    pub fn restarted(&self, started_with: &Arc<[Frame]>) -> Arc<dyn ExecutionPlan> {
        let (started_with, next_morsel) = (started_with.clone(), Arc::default());
        Arc::new(Self {
            started_with,
            next_morsel,
            shared: Arc::default(),
            ..self.clone()
        })
    }

    /// One partition of `exec`. Between two of Pergola's operators, rows never become a batch.
    pub fn frames_of(
        exec: &dyn ExecutionPlan,
        layout: &Layout,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Frames> {
        if let Some(
            ours @ Self {
                role: Role::Operator(step),
                ..
            },
        ) = exec.downcast_ref::<Self>()
        {
            return ours.frames(step, partition, context);
        }
        let (batches, layout) = (
            exec.execute(partition, context).map_err(from_datafusion)?,
            layout.clone(),
        );
        Ok(batches
            .map(move |batch| Ok(Frame::from_batch(&layout, &batch.map_err(from_datafusion)?)))
            .boxed())
    }

    fn frames(&self, step: &Step, partition: usize, context: Arc<TaskContext>) -> Result<Frames> {
        let input = match &self.input {
            Some(input) if partition < input.output_partitioning().partition_count() => {
                Self::frames_of(&**input, &step.reads, partition, context)?
            }
            Some(_) => stream::empty().boxed(),
            None => {
                let given = self.started_with.clone();
                stream::iter((0..given.len()).map(move |index| Ok(given[index].clone()))).boxed()
            }
        };
        let (run, partitions) = (
            self.slot.get()?,
            self.properties.partitioning.partition_count(),
        );
        let interrupt = run.interrupt.clone();
        let frames = step.operator.clone().start(Partition {
            run,
            input,
            next_morsel: self.next_morsel.clone(),
            shared: self.shared.clone(),
            partitions,
        })?;
        Ok(Paced::new(frames, step.gives.clone(), interrupt, partitions).boxed())
    }
}

fn properties(layout: &Layout, partitions: usize) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(layout.schema.clone()),
        Partitioning::UnknownPartitioning(partitions),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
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
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DataFusionResult<TreeNodeRecursion>,
    ) -> DataFusionResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            input: children.pop(),
            ..Arc::unwrap_or_clone(self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> DataFusionResult<SendableRecordBatchStream> {
        let batches = match (&self.role, &self.input) {
            (Role::Operator(step), _) => {
                let (frames, gives) = (
                    self.frames(step, partition, context)
                        .map_err(to_datafusion)?,
                    step.gives.clone(),
                );
                frames
                    .map(move |frame| frame?.to_batch(&gives))
                    .map_err(to_datafusion)
                    .boxed()
            }
            (Role::Timer(measurement), input) => {
                let input = input
                    .as_ref()
                    .map(|input| input.execute(partition, context));
                let (measurement, mut input) = (
                    measurement.clone(),
                    stream::iter(input.transpose()?).flatten(),
                );
                stream::poll_fn(move |cx| measurement.time(|| input.poll_next_unpin(cx))).boxed()
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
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
