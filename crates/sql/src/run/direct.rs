//! Runs a simple physical plan as nested iterators on the calling thread.
//!
//! Resetting DataFusion's operators, and registering their metrics and their memory, takes longer
//! than all the work of a short query. The plans here need none of it: each operator holds one
//! batch at most.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::{
    SortColumn, concat_batches, filter_record_batch, lexsort_to_indices, take_record_batch,
};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{FutureExt, StreamExt, stream};
use pergola_types::{Error, Result};

use super::{Operator, OperatorExec, Ours, Partition};
use crate::context::Context;
use crate::host::Batches;

/// For more rows than this, DataFusion's heap is faster than sorting them again for each batch.
const LARGEST_TOP: usize = 1000;

/// The first gives the rows.
pub struct Direct(Vec<Link>);

enum Link {
    OneRow,
    Ours(Arc<dyn Operator>),
    Project(Arc<ProjectionExec>),
    Limit {
        skip: usize,
        fetch: Option<usize>,
    },
    Top(Arc<SortExec>),
    /// Without GROUP BY.
    Total(Arc<AggregateExec>),
}

impl Direct {
    /// `None` unless the plan is one row of operators that are known here, on one partition.
    pub fn of(mut plan: &Arc<dyn ExecutionPlan>, is_short: bool) -> Option<Self> {
        let mut links = Vec::new();
        loop {
            let is_serial = plan.output_partitioning().partition_count() == 1;
            links.push(Link::of(plan, is_short).filter(|_| is_serial)?);
            match plan.children()[..] {
                [input] => plan = input,
                _ => break,
            }
        }
        links.reverse();
        Some(Self(links))
    }

    pub fn start(&self, context: &Arc<Context>) -> Result<Batches> {
        let mut batches = None;
        for link in &self.0 {
            batches = Some(link.start(batches, context)?);
        }
        batches.ok_or_else(|| Error::internal("a plan without operators"))
    }
}

impl Link {
    fn of(plan: &Arc<dyn ExecutionPlan>, is_short: bool) -> Option<Self> {
        if let Some(ours) = plan.downcast_ref::<OperatorExec>() {
            return Some(Self::Ours(ours.operator.clone()));
        }
        if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            return Some(Self::Project(Arc::new(projection.clone())));
        }
        if let Some(limit) = plan.downcast_ref::<GlobalLimitExec>() {
            return Some(Self::Limit {
                skip: limit.skip(),
                fetch: limit.fetch(),
            });
        }
        if let Some(sort) = plan.downcast_ref::<SortExec>() {
            let is_flat = |key: &Arc<dyn PhysicalExpr>| {
                key.data_type(&sort.schema())
                    .is_ok_and(|ty| !ty.is_nested())
            };
            let is_simple = is_short
                && sort
                    .fetch()
                    .is_some_and(|rows| (1..=LARGEST_TOP).contains(&rows))
                && sort.expr().iter().all(|key| is_flat(&key.expr));
            return is_simple.then(|| Self::Top(Arc::new(sort.clone())));
        }
        if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
            let is_simple = is_short
                && *aggregate.mode() == AggregateMode::Single
                && aggregate.group_expr().is_true_no_grouping()
                && aggregate
                    .aggr_expr()
                    .iter()
                    .all(|call| call.order_bys().is_empty());
            return is_simple.then(|| Self::Total(Arc::new(aggregate.clone())));
        }
        (plan.is::<PlaceholderRowExec>() && plan.schema().fields().is_empty())
            .then_some(Self::OneRow)
    }

    fn start(&self, input: Option<Batches>, context: &Arc<Context>) -> Result<Batches> {
        Ok(match (self, input) {
            (Self::Ours(operator), input) => ours(operator.clone(), input, context.clone())?,
            (Self::OneRow, _) => {
                once(|| batch_of(Arc::new(Schema::empty()), Vec::new(), 1).map(Some))
            }
            (_, None) => return Err(Error::internal("an operator without its input")),
            (Self::Project(projection), Some(input)) => {
                let projection = projection.clone();
                Box::new(input.map(move |batch| {
                    let (batch, exprs) = (batch?, projection.expr().iter());
                    let columns = evaluate(exprs.map(|column| &column.expr), &batch)?;
                    batch_of(projection.schema(), columns, batch.num_rows())
                }))
            }
            (&Self::Limit { skip, fetch }, Some(input)) => limited(input, skip, fetch),
            (Self::Top(sort), Some(input)) => {
                let sort = sort.clone();
                once(move || top(&sort, input))
            }
            (Self::Total(aggregate), Some(input)) => {
                let aggregate = aggregate.clone();
                once(move || total(&aggregate, input).map(Some))
            }
        })
    }
}

fn once(batch: impl FnOnce() -> Result<Option<RecordBatch>> + Send + 'static) -> Batches {
    Box::new(std::iter::once_with(batch).filter_map(Result::transpose))
}

fn batch_of(schema: SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        schema, columns, &options,
    )?)
}

fn evaluate<'e>(
    exprs: impl IntoIterator<Item = &'e Arc<dyn PhysicalExpr>>,
    batch: &RecordBatch,
) -> Result<Vec<ArrayRef>> {
    let array = |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(batch)?.into_array(batch.num_rows());
    exprs.into_iter().map(|expr| array(expr).ours()).collect()
}

fn ours(
    operator: Arc<dyn Operator>,
    input: Option<Batches>,
    context: Arc<Context>,
) -> Result<Batches> {
    let mut batches = operator.start(Partition {
        context: context.clone(),
        input: input.map(|batches| stream::iter(batches).boxed()),
        partitions: 1,
        next_morsel: Arc::default(),
    })?;
    let mut next = move || loop {
        context.check_interrupt()?;
        // An operator waits only for its input, which here is always ready.
        let ready = batches.next().now_or_never();
        match ready
            .ok_or_else(|| Error::internal("an operator waits"))?
            .transpose()?
        {
            Some(batch) if batch.num_rows() == 0 => {}
            other => return Ok(other),
        }
    };
    Ok(Box::new(
        std::iter::from_fn(move || next().transpose()).fuse(),
    ))
}

fn limited(mut input: Batches, mut skip: usize, fetch: Option<usize>) -> Batches {
    let mut left = fetch.unwrap_or(usize::MAX);
    let mut next = move || {
        while left > 0
            && let Some(batch) = input.next().transpose()?
        {
            let skipped = skip.min(batch.num_rows());
            let rows = left.min(batch.num_rows() - skipped);
            (skip, left) = (skip - skipped, left - rows);
            if rows > 0 {
                return Ok(Some(batch.slice(skipped, rows)));
            }
        }
        Ok(None)
    };
    Box::new(std::iter::from_fn(move || next().transpose()))
}

fn top(sort: &SortExec, input: Batches) -> Result<Option<RecordBatch>> {
    let mut best: Option<RecordBatch> = None;
    for batch in input {
        let rows = match best {
            Some(best) => concat_batches(&best.schema(), [&best, &batch?])?,
            None => batch?,
        };
        let keys = sort
            .expr()
            .iter()
            .map(|key| key.evaluate_to_sort_column(&rows).ours());
        let mut keys = keys.collect::<Result<Vec<_>>>()?;
        // Ties go to the earlier row, so that pages of one order do not overlap.
        keys.push(SortColumn {
            values: Arc::new(UInt32Array::from_iter_values(0..rows.num_rows() as u32)),
            options: None,
        });
        best = Some(take_record_batch(
            &rows,
            &lexsort_to_indices(&keys, sort.fetch())?,
        )?);
    }
    Ok(best)
}

fn total(aggregate: &AggregateExec, input: Batches) -> Result<RecordBatch> {
    let calls = aggregate.aggr_expr();
    let accumulators = calls.iter().map(|call| call.create_accumulator().ours());
    let mut accumulators = accumulators.collect::<Result<Vec<_>>>()?;
    for batch in input {
        let batch = batch?;
        let each = calls.iter().zip(aggregate.filter_expr());
        for ((call, filter), accumulator) in each.zip(&mut accumulators) {
            let passes = evaluate(filter, &batch)?.pop();
            let rows = passes.map(|passes| filter_record_batch(&batch, passes.as_boolean()));
            let arguments = evaluate(
                &call.expressions(),
                rows.transpose()?.as_ref().unwrap_or(&batch),
            )?;
            accumulator.update_batch(&arguments).ours()?;
        }
    }
    let values = accumulators
        .iter_mut()
        .map(|one| one.evaluate().ours()?.to_array().ours());
    batch_of(aggregate.schema(), values.collect::<Result<_>>()?, 1)
}
