//! A bound query with its pool of physical plans, and running it.

use std::mem::discriminant;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Schema, SchemaRef};
use futures::StreamExt;
use parking_lot::Mutex;
use pergola_catalog::{Catalog, Need};
use pergola_cypher::ast;
use pergola_exec::{Environment, Executor, Frame, Frames, Site, Writer};
use pergola_storage::{Snapshot, Transaction};
use pergola_types::{Error, Field, Interrupt, LogicalType, Result, Value, bail, error};

use crate::binder::{bind_query, constant_environment};
use crate::logical::BoundQuery;
use crate::lower::{Lowering, PhysicalPlan, Stage};
use crate::{Command, PlanContext};

/// About the number of connections that run one statement at the same instant.
const POOL_SIZE: usize = 32;

pub fn plan_query(query: &ast::Query, context: &PlanContext) -> Result<QueryPlan> {
    let bound = bind_query(query, context)?;
    let schema = Schema::new(
        bound
            .columns
            .iter()
            .map(Field::to_arrow)
            .collect::<Vec<_>>(),
    );
    Ok(QueryPlan(Arc::new(Shared {
        bound,
        schema: Arc::new(schema),
        catalog: context.snapshot.catalog().clone(),
        executor: context.executor.clone(),
        threads: context
            .settings
            .threads
            .clamp(1, context.executor.threads()),
        idle: Mutex::default(),
    })))
}

/// Cheap to clone, and safe to run from many threads at once.
#[derive(Clone)]
pub struct QueryPlan(Arc<Shared>);

struct Shared {
    bound: BoundQuery,
    schema: SchemaRef,
    catalog: Arc<Catalog>,
    executor: Executor,
    threads: usize,
    /// A physical plan serves one run at a time, and is checked out for it.
    idle: Mutex<Vec<PhysicalPlan>>,
}

pub struct Run<'a> {
    /// Of the plan's [`parameter_types`](QueryPlan::parameter_types).
    pub parameters: Vec<Value>,
    pub access: Access<'a>,
    pub interrupt: Interrupt,
    pub now_micros: i64,
}

pub enum Access<'a> {
    Read(Snapshot),
    Write(&'a mut Transaction),
}

impl QueryPlan {
    /// Empty without RETURN.
    pub fn columns(&self) -> &[Field] {
        &self.0.bound.columns
    }

    pub fn parameter_types(&self) -> &[LogicalType] {
        &self.0.bound.parameter_types
    }

    /// Why it cannot run until it is planned again with the types of its JSON parameters' values.
    pub fn refusal(&self) -> Option<&Error> {
        self.0.bound.refusal.as_ref()
    }

    /// Whether it needs [`Access::Write`].
    pub fn writes(&self) -> bool {
        self.command() != Command::Select || self.0.bound.advances_sequences
    }

    pub fn command(&self) -> Command {
        self.0.bound.command
    }

    /// All roles share a plan, so each run is authorized by the snapshot that it is given.
    pub fn needs(&self) -> &Arc<[Need]> {
        &self.0.bound.needs
    }

    /// False if the plan holds what a file or a table function had to say when it was made.
    pub fn is_cacheable(&self) -> bool {
        !self.0.bound.reads_sources
    }

    /// Whether the plan may be run on `snapshot`.
    pub fn fits(&self, snapshot: &Snapshot) -> bool {
        Arc::ptr_eq(&self.0.catalog, snapshot.catalog())
    }

    /// All writes are done when this returns. A query that only reads runs as its rows are taken.
    pub fn run(&self, run: Run) -> Result<Output> {
        let environment = self.environment(&run)?;
        let row_counts = self.row_counts(&environment)?;
        let idle = self.0.idle.lock().pop();
        let plan = match idle.filter(|plan| plan.suits(&row_counts, &environment.snapshot)) {
            Some(plan) => plan,
            None => self.lower(Site::default(), row_counts, &environment)?,
        };
        self.start(
            Lease {
                owner: self.0.clone(),
                plan: Some(plan),
                is_reusable: true,
            },
            environment,
            run.access,
        )
    }

    /// The operator tree. A SKIP or LIMIT that is a parameter shows as 1.
    pub fn explain(&self, snapshot: &Snapshot) -> Result<Vec<String>> {
        snapshot.authorize(self.needs())?;
        self.refusal().cloned().map_or(Ok(()), Err)?;
        let stand_in = |ty: &LogicalType| {
            if ty.is_integer() {
                Value::Int(1)
            } else {
                Value::Null
            }
            .to_array(ty)
        };
        let parameters = self
            .parameter_types()
            .iter()
            .map(|ty| stand_in(ty).or_else(|_| Value::Null.to_array(ty)));
        let environment = Environment {
            parameters: parameters.collect::<Result<_>>()?,
            ..constant_environment(snapshot)
        };
        let row_counts = self.row_counts(&environment)?;
        Ok(self
            .lower(Site::default(), row_counts, &constant_environment(snapshot))?
            .explained
            .lines())
    }

    /// Runs the query, and gives the operator tree with each operator's rows and time.
    pub fn explain_analyze(&self, run: Run) -> Result<Vec<String>> {
        let environment = self.environment(&run)?;
        let plan = self.lower(
            Site::measured(),
            self.row_counts(&environment)?,
            &environment,
        )?;
        let explained = plan.explained.clone();
        let lease = Lease {
            owner: self.0.clone(),
            plan: Some(plan),
            is_reusable: false,
        };
        self.start(lease, environment, run.access)?
            .try_for_each(|batch| batch.map(drop))?;
        Ok(explained.lines())
    }

    fn environment(&self, run: &Run) -> Result<Environment> {
        self.refusal().cloned().map_or(Ok(()), Err)?;
        let (given, types) = (&run.parameters, self.parameter_types());
        if given.len() < types.len() {
            bail!(
                UndefinedParameter,
                "there is no value for parameter ${}",
                given.len() + 1
            );
        }
        let snapshot = match &run.access {
            Access::Read(snapshot) => snapshot.clone(),
            Access::Write(transaction) => transaction.snapshot(),
        };
        snapshot.authorize(self.needs())?;
        Ok(Environment {
            snapshot,
            parameters: given
                .iter()
                .zip(types)
                .map(|(value, ty)| value.to_array(ty))
                .collect::<Result<_>>()?,
            captured: Frame::blank(1),
            interrupt: run.interrupt.clone(),
            now_micros: run.now_micros,
        })
    }

    fn row_counts(&self, environment: &Environment) -> Result<Vec<usize>> {
        let counts = self.0.bound.row_counts.iter().map(|count| {
            let value = Value::from_array(
                &count.evaluate(&Frame::blank(1), environment)?,
                0,
                &count.ty,
            );
            value
                .as_int()
                .and_then(|count| usize::try_from(count).ok())
                .ok_or_else(|| {
                    error!(
                        InvalidParameterValue,
                        "The number of rows to skip/limit must be a non-negative integer."
                    )
                })
        });
        counts.collect()
    }

    fn lower(
        &self,
        site: Site,
        row_counts: Vec<usize>,
        environment: &Environment,
    ) -> Result<PhysicalPlan> {
        let Shared {
            bound,
            executor,
            threads,
            ..
        } = &*self.0;
        Lowering::new(bound, site, row_counts, environment, *threads, executor).query(bound)
    }

    fn start(&self, lease: Lease, environment: Environment, mut access: Access) -> Result<Output> {
        let plan = lease
            .plan
            .as_ref()
            .ok_or_else(|| Error::internal("an empty lease"))?;
        let executor = &self.0.executor;
        if self.writes() && matches!(access, Access::Read(_)) {
            bail!(
                ReadOnlyTransaction,
                "cannot write in a read-only transaction"
            );
        }
        let mut run = Arc::new(pergola_exec::Run {
            executor: executor.clone(),
            environment,
        });
        plan.site.begin(run.clone());
        let (mut frames, mut affected) = (vec![Frame::blank(1)], 0);
        let last_kind = plan
            .stages
            .iter()
            .rev()
            .find_map(|stage| stage.write.as_ref())
            .map(discriminant);
        for Stage { pipeline, write } in &plan.stages {
            let rows = pipeline.collect(frames, &run)?;
            if let (Some(write), Access::Write(transaction)) = (write, &mut access) {
                let mut writer = Writer::new(transaction, &plan.site, run);
                let count;
                (frames, count) = writer.write(write, rows)?;
                affected += if Some(discriminant(write)) == last_kind {
                    count
                } else {
                    0
                };
                run = writer.into_run();
            } else {
                rows.into_iter()
                    .for_each(|row| Arc::make_mut(&mut run).environment.captured.widen(row));
                plan.site.begin(run.clone());
                frames = vec![Frame::blank(1)];
            }
        }
        let rows = match &plan.result {
            None => Rows::Ready(Vec::new().into_iter()),
            Some(result) if self.writes() => Rows::Ready(result.collect(frames, &run)?.into_iter()),
            Some(result) => Rows::Running(executor.block_on(async { result.start(frames, &run) })?),
        };
        Ok(Output {
            rows,
            affected,
            lease,
        })
    }
}

/// A checked-out physical plan, which goes back to the pool when it is dropped.
struct Lease {
    owner: Arc<Shared>,
    plan: Option<PhysicalPlan>,
    is_reusable: bool,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(plan) = self.plan.take() else { return };
        plan.site.end();
        let mut idle = self.owner.idle.lock();
        if self.is_reusable && idle.len() < POOL_SIZE {
            idle.push(plan);
        }
    }
}

enum Rows {
    Ready(std::vec::IntoIter<Frame>),
    Running(Frames),
}

/// A run's rows. Dropping it stops the run.
pub struct Output {
    rows: Rows,
    affected: u64,
    lease: Lease,
}

impl Output {
    /// How many nodes and rels were affected by the clauses of the kind that writes last.
    pub fn affected(&self) -> u64 {
        self.affected
    }

    fn batch(&self, frame: &Frame) -> Result<RecordBatch> {
        let Shared { bound, schema, .. } = &*self.lease.owner;
        let columns = bound
            .outputs
            .iter()
            .map(|output| frame.column(output).cloned());
        let options = RecordBatchOptions::new().with_row_count(Some(frame.rows()));
        Ok(RecordBatch::try_new_with_options(
            schema.clone(),
            columns.collect::<Result<_>>()?,
            &options,
        )?)
    }
}

impl Iterator for Output {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let frame = match &mut self.rows {
            Rows::Ready(frames) => frames.next().map(Ok),
            Rows::Running(frames) => self.lease.owner.executor.block_on(frames.next()),
        };
        if !matches!(frame, Some(Ok(_))) {
            // A stream must not be polled after its end.
            self.rows = Rows::Ready(Vec::new().into_iter());
        }
        Some(frame?.and_then(|frame| self.batch(&frame)))
    }
}
