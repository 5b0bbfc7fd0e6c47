//! A bound statement, and running it.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Schema, SchemaRef};
use pergola_catalog::Need;
use pergola_pgcodec::PgType;
use pergola_types::{Error, Result};

use crate::bind::{Action, Binder, Bound};
use crate::cache::{Assumptions, Cache};
use crate::context::{Context, Slot};
use crate::host::{Batches, Host};
use crate::run::Query;
use crate::statement::{Outcome, ResultColumn};
use crate::types::{Type, graph};
use crate::write::Write;

pub struct Plan {
    /// `None` if it serves only one run.
    pub assumptions: Option<Assumptions>,
    pub writes: bool,
    changes_settings: bool,
    needs: Vec<Need>,
    slot: Slot,
    work: Work,
    output: Option<Output>,
}

enum Work {
    Query(Box<Query>),
    /// With its tag, and whether the number of rows is added to that.
    Write(Box<Write>, &'static str, bool),
    Nothing(&'static str),
}

struct Output {
    columns: Arc<[ResultColumn]>,
    types: Vec<Type>,
    schema: SchemaRef,
}

impl Plan {
    pub fn new(binder: Binder, action: Action, parameters: Vec<Option<PgType>>) -> Self {
        let output = action.result().map(Output::new);
        let work = match action {
            Action::Query(query) => Work::Query(Box::new(Query::new(
                query.plan,
                binder.parallelism(),
                &binder.slot,
            ))),
            Action::Write(write, tag, is_counted) => Work::Write(write, tag, is_counted),
            Action::Nothing(tag) => Work::Nothing(tag),
        };
        let Binder {
            context,
            slot,
            findings,
            ..
        } = binder;
        Self {
            assumptions: Assumptions::new(&context, parameters, findings.reliance),
            writes: findings.writes,
            changes_settings: findings.changes_settings,
            needs: findings.needs,
            slot,
            work,
            output,
        }
    }

    /// The operators, one to a line. With `analyze` they are run, and show their rows and times.
    pub fn explain(&self, host: &mut dyn Host, analyze: bool) -> Result<Vec<String>> {
        let context = self.slot.get()?;
        context.authorize(&self.needs, host)?;
        match &self.work {
            Work::Query(query) => query.explain(&context, analyze),
            Work::Write(..) if analyze => {
                Err(Error::unsupported("EXPLAIN ANALYZE of SQL that writes"))
            }
            Work::Write(write, ..) => write.rows.explain(&context, false),
            Work::Nothing(tag) => Err(Error::unsupported(format!("EXPLAIN of {tag}"))),
        }
    }
}

/// A statement's plans that no run has checked out. It is a trait object because proving that a
/// plan is `Send` takes more recursion than rustc allows the crates that hold a statement.
pub type IdlePlans = Arc<dyn AsRef<Cache<Box<Plan>>> + Send + Sync>;

/// A plan that is checked out for one run, and goes back to its cache when that is over.
pub struct Lease {
    /// `None` only while it is dropped.
    plan: Option<Box<Plan>>,
    context: Arc<Context>,
    home: IdlePlans,
}

impl Lease {
    pub fn new(plan: Box<Plan>, context: Arc<Context>, home: IdlePlans) -> Self {
        plan.slot.set(Some(context.clone()));
        Self {
            plan: Some(plan),
            context,
            home,
        }
    }

    fn plan(&self) -> &Plan {
        self.plan
            .as_ref()
            .expect("a lease has its plan until it is dropped")
    }

    /// If the statement writes or changes a setting, its rows are computed before this returns.
    pub fn run(self, host: &mut dyn Host) -> Result<Outcome> {
        let (plan, context) = (self.plan(), self.context.clone());
        context.authorize(&plan.needs, host)?;
        let (batches, tag): (Batches, _) = match &plan.work {
            Work::Query(query) => (query.start(&context)?, None),
            Work::Write(write, tag, is_counted) => {
                let (count, batches) = write.run(host, &context)?;
                let tag = if *is_counted {
                    format!("{tag} {count}")
                } else {
                    (*tag).to_owned()
                };
                (Box::new(batches.into_iter().map(Ok)), Some(tag))
            }
            Work::Nothing(tag) => (Box::new(std::iter::empty()), Some((*tag).to_owned())),
        };
        let is_computed = tag.is_some() || plan.writes || plan.changes_settings;
        let columns = plan.output.as_ref().map(|output| output.columns.clone());
        let mut batches: Batches = Box::new(Running {
            batches,
            lease: self,
        });
        if is_computed {
            batches = Box::new(batches.collect::<Result<Vec<_>>>()?.into_iter().map(Ok));
        }
        let setting_changes = std::mem::take(&mut *context.setting_changes.lock());
        Ok(Outcome {
            rows: columns.map(|columns| (columns, batches)),
            tag,
            is_computed,
            setting_changes,
        })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(plan) = self.plan.take() else { return };
        // The run's snapshot would otherwise keep old files alive.
        plan.slot.set(None);
        // A task that outlives its run must not be able to change the next one's settings.
        if plan.assumptions.is_some() && !plan.changes_settings && !std::thread::panicking() {
            (*self.home).as_ref().put(plan);
        }
    }
}

/// The operators come first, so that they are stopped before the plan is given back.
struct Running {
    batches: Batches,
    lease: Lease,
}

impl Iterator for Running {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let output = self.lease.plan().output.as_ref()?;
        let batch = self.batches.next()?;
        Some(batch.and_then(|batch| output.exported(&batch, &self.lease.context)))
    }
}

impl Output {
    fn new(query: &Bound) -> Self {
        let columns = ResultColumn::all_of(query);
        let fields: Vec<_> = columns
            .iter()
            .map(|column| column.field.to_arrow())
            .collect();
        Self {
            types: query
                .columns
                .iter()
                .map(|column| column.value.ty.clone())
                .collect(),
            schema: Arc::new(Schema::new(fields)),
            columns,
        }
    }

    fn exported(&self, batch: &RecordBatch, context: &Context) -> Result<RecordBatch> {
        let columns = batch.columns().iter().zip(&self.types);
        let columns = columns.map(|(array, ty)| graph::export(array, ty, context));
        Ok(RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns.collect::<Result<_>>()?,
            &RecordBatchOptions::new().with_row_count(Some(batch.num_rows())),
        )?)
    }
}
