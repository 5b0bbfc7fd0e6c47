//! An execution plan under construction, and running it.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use pergola_types::{Interrupt, Result, bail};

use crate::explain::Measurement;
use crate::operators::{Input, Operator, OperatorExec, Watch};
use crate::run::RunSlot;
use crate::variable::Layout;
use crate::{Explained, Frame, Run, Variable, from_datafusion};

/// Each operator polls its input, so a plan's depth is stack.
const MAX_DEPTH: usize = 2000;

pub type Frames = BoxStream<'static, Result<Frame>>;

/// What all pipelines of one physical plan share.
#[derive(Debug, Clone, Default)]
pub struct Site {
    pub(crate) slot: RunSlot,
    is_measured: bool,
}

impl Site {
    /// Its pipelines count rows and time, for EXPLAIN ANALYZE.
    pub fn measured() -> Self {
        Self {
            is_measured: true,
            ..Self::default()
        }
    }

    /// Must come before any of the site's pipelines starts.
    pub fn begin(&self, run: Arc<Run>) {
        self.slot.set(Some(run));
    }

    /// Lets go of the run's snapshot, which would otherwise keep old files alive.
    pub fn end(&self) {
        self.slot.set(None);
    }

    /// A pipeline that gives the rows that it is started with.
    pub fn input(&self, variables: impl IntoIterator<Item = Variable>) -> Pipeline {
        self.leaf(Input, Layout::new(variables), 1)
    }

    pub(crate) fn measurement(&self) -> Option<Arc<Measurement>> {
        self.is_measured.then(Arc::default)
    }

    pub(crate) fn leaf(
        &self,
        operator: impl Operator,
        layout: Layout,
        partitions: usize,
    ) -> Pipeline {
        Pipeline {
            exec: OperatorExec::leaf(operator, layout.clone(), partitions, self.slot.clone()),
            layout,
            site: self.clone(),
            explained: Vec::new(),
            depth: 0,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Pipeline {
    pub(crate) exec: Arc<dyn ExecutionPlan>,
    pub(crate) layout: Layout,
    pub(crate) site: Site,
    /// The nearest operators that EXPLAIN shows.
    pub(crate) explained: Vec<Arc<Explained>>,
    depth: usize,
}

impl Pipeline {
    pub fn variables(&self) -> &[Variable] {
        &self.layout.variables
    }

    pub fn partitions(&self) -> usize {
        self.exec.output_partitioning().partition_count()
    }

    pub fn explained(&self) -> &[Arc<Explained>] {
        &self.explained
    }

    /// Shows in EXPLAIN what comes before this pipeline.
    pub fn fed_by(mut self, earlier: Arc<Explained>) -> Self {
        self.explained.push(earlier);
        self
    }

    /// Puts `exec`, which reads this pipeline, on top.
    pub(crate) fn then(self, exec: Arc<dyn ExecutionPlan>, layout: Layout) -> Result<Self> {
        Interrupt::check_current()?;
        if self.depth >= MAX_DEPTH {
            bail!(
                StatementTooComplex,
                "the query needs more than {MAX_DEPTH} operators in a row"
            );
        }
        Ok(Self {
            exec,
            layout,
            depth: self.depth + 1,
            ..self
        })
    }

    pub(crate) fn then_operator(self, operator: impl Operator, layout: Layout) -> Result<Self> {
        let exec = OperatorExec::above(&self, operator, layout.clone(), self.partitions());
        self.then(exec, layout)
    }

    /// Notes that the operator about to be put on top also reads `other`.
    pub(crate) fn beside(mut self, other: &Self) -> Self {
        self.explained.extend_from_slice(&other.explained);
        self.depth = self.depth.max(other.depth);
        self
    }

    /// Makes the operators added since the last label one line of EXPLAIN.
    pub(crate) fn labelled(self, label: String) -> Result<Self> {
        let measurement = self.site.measurement();
        self.labelled_with(label, measurement)
    }

    pub(crate) fn labelled_with(
        mut self,
        label: String,
        measurement: Option<Arc<Measurement>>,
    ) -> Result<Self> {
        let line = Explained::new(label, std::mem::take(&mut self.explained));
        self.explained
            .push(Arc::new(line.measured_by(measurement.clone())));
        match measurement {
            Some(_) => self.watched(measurement),
            None => Ok(self),
        }
    }

    pub(crate) fn watched(self, measurement: Option<Arc<Measurement>>) -> Result<Self> {
        let layout = self.layout.clone();
        self.then_operator(Watch(measurement), layout)
    }

    /// Merges the partitions into one, in no particular order.
    pub fn gathered(self) -> Result<Self> {
        if self.partitions() == 1 {
            return Ok(self);
        }
        let (exec, layout) = (
            CoalescePartitionsExec::new(self.exec.clone()),
            self.layout.clone(),
        );
        self.then(Arc::new(exec), layout)
    }

    /// Starts a fresh copy of a pipeline of one partition. It has to be started and polled within
    /// [`Executor::block_on`](crate::Executor::block_on).
    pub fn start(&self, input: Vec<Frame>, run: &Run) -> Result<Frames> {
        let input: Arc<[Frame]> = input.into();
        let fresh = self.exec.clone().transform_up(|exec| {
            Ok(Transformed::yes(
                match exec.downcast_ref::<OperatorExec>() {
                    Some(ours) => ours.restarted(&input),
                    None => exec.reset_state()?,
                },
            ))
        });
        let fresh = fresh.data().map_err(from_datafusion)?;
        let mut frames =
            OperatorExec::frames_of(&*fresh, &self.layout, 0, run.executor.task_context())?;
        let interrupt = run.interrupt.clone();
        // Checked while it waits too, so a stopped statement does not wait for its busiest task.
        let checked = stream::poll_fn(move |context| {
            interrupt.check()?;
            frames.poll_next_unpin(context)
        });
        Ok(checked.boxed())
    }

    /// Runs a pipeline of one partition to its end.
    pub fn collect(&self, input: Vec<Frame>, run: &Run) -> Result<Vec<Frame>> {
        if self
            .exec
            .downcast_ref::<OperatorExec>()
            .is_some_and(OperatorExec::is_input)
        {
            return Ok(input);
        }
        run.executor.block_on(async {
            let memory = run.executor.reservation("Collect");
            let mut frames = self.start(input, run)?;
            let mut collected = Vec::new();
            while let Some(frame) = frames.try_next().await? {
                memory.try_grow(frame.bytes()).map_err(from_datafusion)?;
                collected.push(frame);
            }
            Ok(collected)
        })
    }
}
