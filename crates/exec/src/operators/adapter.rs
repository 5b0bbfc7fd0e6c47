//! The one DataFusion execution plan behind all of Pergola's operators.

use std::any::Any;
use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};
use std::task::Poll;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, SendableRecordBatchStream,
};
use futures::{StreamExt, TryStreamExt, stream};
use pergola_types::{Error, Result};

use crate::explain::Measurement;
use crate::run::RunSlot;
use crate::variable::Layout;
use crate::{Frame, Frames, Pipeline, Run, from_datafusion, to_datafusion};

pub(crate) trait Operator: Any + Send + Sync {
    /// The rows of one partition. They have at least the variables of the operator's layout. An
    /// operator that works for long without finding a row gives an empty frame now and then, which
    /// is when the statement can be stopped.
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames>;
}

pub(crate) struct Partition {
    pub run: Arc<Run>,
    /// The same partition of the operator below; for a leaf, what the pipeline was started with.
    pub input: Frames,
    /// Shared by the partitions, so that each takes the next piece of work when it is free.
    pub next_morsel: Arc<AtomicUsize>,
    pub partitions: usize,
    shared: SharedState,
}

type SharedState = Arc<OnceLock<Arc<dyn Any + Send + Sync>>>;

/// Enough pieces that a partition which meets a hub does not finish long after the others.
const MORSELS_PER_PARTITION: usize = 64;

impl Partition {
    /// State that the operator's partitions have in common. The first to ask makes it.
    pub fn shared<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> Result<Arc<T>> {
        let state = self.shared.get_or_init(|| Arc::new(make())).clone();
        state
            .downcast()
            .map_err(|_| Error::internal("an operator with two kinds of state"))
    }

    /// The size of the pieces that the partitions take of `rows` rows.
    pub fn morsel_rows(&self, rows: usize) -> usize {
        let pieces = if self.partitions == 1 {
            1
        } else {
            self.partitions * MORSELS_PER_PARTITION
        };
        (rows / pieces).clamp(1, self.run.batch_rows())
    }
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
enum Role {
    Operator {
        operator: Arc<dyn Operator>,
        reads: Layout,
        gives: Layout,
    },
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
        let role = Role::Operator {
            operator: Arc::new(operator),
            reads: gives.clone(),
            gives,
        };
        Self::build(role, None, properties, slot)
    }

    pub fn above(
        input: &Pipeline,
        operator: impl Operator,
        gives: Layout,
    ) -> Arc<dyn ExecutionPlan> {
        let properties = properties(&gives, input.partitions());
        let role = Role::Operator {
            operator: Arc::new(operator),
            reads: input.layout.clone(),
            gives,
        };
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
        let Role::Operator { operator, .. } = &self.role else {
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

    fn frames(&self, input: Option<SendableRecordBatchStream>, reads: &Layout) -> Frames {
        let (reads, given) = (reads.clone(), self.started_with.clone());
        match input {
            Some(batches) => batches
                .map(move |batch| Ok(Frame::from_batch(&reads, &batch.map_err(from_datafusion)?)))
                .boxed(),
            None => {
                stream::iter((0..given.len()).map(move |index| Ok(given[index].clone()))).boxed()
            }
        }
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
        let input = self
            .input
            .as_ref()
            .map(|input| input.execute(partition, context))
            .transpose()?;
        let (operator, reads, gives) = match &self.role {
            Role::Operator {
                operator,
                reads,
                gives,
            } => (operator.clone(), reads, gives.clone()),
            Role::Timer(measurement) => {
                let (measurement, mut input) = (measurement.clone(), stream::iter(input).flatten());
                let timed =
                    stream::poll_fn(move |cx| measurement.time(|| input.poll_next_unpin(cx)));
                return Ok(Box::pin(RecordBatchStreamAdapter::new(
                    self.schema(),
                    timed,
                )));
            }
        };
        let run = self.slot.get().map_err(to_datafusion)?;
        let interrupt = run.interrupt.clone();
        let frames = operator.start(Partition {
            run,
            input: self.frames(input, reads),
            next_morsel: self.next_morsel.clone(),
            shared: self.shared.clone(),
            partitions: self.properties.partitioning.partition_count(),
        });
        let batches = frames.map_err(to_datafusion)?.map(move |frame| {
            interrupt.check()?;
            match frame? {
                empty if empty.rows() == 0 => {
                    Ok(arrow::array::RecordBatch::new_empty(gives.schema.clone()))
                }
                frame => frame.to_batch(&gives),
            }
        });
        // Cooperative, so that one query's partitions do not keep the shared threads to themselves.
        let adapted = RecordBatchStreamAdapter::new(self.schema(), batches.map_err(to_datafusion));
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
