//! The one DataFusion table behind everything that SQL reads besides the graph's tables.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result as DfResult;
use datafusion::logical_expr::{
    self as df, Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableScan,
    TableType,
};
use datafusion::physical_plan::ExecutionPlan;
use futures::StreamExt;
use parking_lot::Mutex;
use pergola_types::Result;

use super::{BatchStream, Operator, OperatorExec, Ours, Partition, constant};
use crate::context::{Context, Slot};
use crate::types::{Datum, Type, positional_fields};

/// For the rows of a recursive query's last round, and a subquery's outer values.
const UNKNOWN_ROWS: f64 = 100.0;

/// The requested columns of some rows.
pub struct Chunk {
    pub columns: Vec<ArrayRef>,
    pub rows: usize,
}

pub type Chunks = Box<dyn Iterator<Item = Result<Chunk>> + Send>;

#[derive(Clone)]
pub struct Request {
    pub columns: Vec<usize>,
    /// A hint: rows with other keys may be left out, and are filtered later if they are not.
    pub keys: Option<Vec<Datum>>,
    pub types: Arc<[Type]>,
    pub context: Arc<Context>,
}

pub trait Source: Send + Sync {
    fn estimated_rows(&self) -> usize;

    /// The column by which it can find rows.
    fn key_column(&self) -> Option<usize> {
        None
    }

    /// May be called any number of times.
    fn open(&self, request: Request) -> Result<Chunks>;
}

/// Rows that are at hand, or will be by the time that the plan runs.
#[derive(Default)]
pub struct Memory(Mutex<Arc<[Datum]>>);

impl Memory {
    /// Each row is a list.
    pub fn new(rows: Vec<Datum>) -> Arc<Self> {
        Arc::new(Self(Mutex::new(rows.into())))
    }

    /// Holds the rows while `read` runs, and no longer: its plan may be kept.
    pub fn lend<T>(&self, rows: Vec<Datum>, read: impl FnOnce() -> Result<T>) -> Result<T> {
        *self.0.lock() = rows.into();
        let result = read();
        *self.0.lock() = Arc::default();
        result
    }
}

impl Source for Memory {
    fn estimated_rows(&self) -> usize {
        self.0.lock().len()
    }

    fn open(&self, request: Request) -> Result<Chunks> {
        let rows = self.0.lock().clone();
        Ok(chunks_of_rows(
            Box::new((0..rows.len()).map(move |row| rows[row].clone())),
            request,
        ))
    }
}

pub fn chunks_of_rows(
    mut rows: Box<dyn Iterator<Item = Datum> + Send>,
    request: Request,
) -> Chunks {
    Box::new(std::iter::from_fn(move || {
        let batch: Vec<_> = rows
            .by_ref()
            .take(request.context.session.runner.batch_rows())
            .collect();
        let batch: Vec<_> = batch.iter().map(Datum::list).collect();
        let columns = request
            .columns
            .iter()
            .map(|&i| Datum::column(&batch, i, &request.types[i]));
        let rows = batch.len();
        (rows > 0).then(|| {
            Ok(Chunk {
                columns: columns.collect::<Result<_>>()?,
                rows,
            })
        })
    }))
}

/// A scan whose columns are named by position.
pub fn scan(
    name: &str,
    source: Arc<dyn Source>,
    types: Arc<[Type]>,
    slot: &Slot,
) -> Result<LogicalPlan> {
    let schema = Arc::new(Schema::new(positional_fields(types.iter())));
    let table = Table {
        name: name.to_owned(),
        source,
        schema,
        types,
        slot: slot.clone(),
    };
    let source = provider_as_source(Arc::new(table));
    LogicalPlanBuilder::scan("source", source, None)
        .and_then(LogicalPlanBuilder::build)
        .ours()
}

pub fn estimated_rows(scan: &TableScan) -> f64 {
    let provider = source_as_provider(&scan.source).ok();
    match provider
        .as_ref()
        .and_then(|any| any.downcast_ref::<Table>())
    {
        Some(table) => match scan.filters.iter().find_map(|filter| table.keys(filter)) {
            Some(keys) => keys.len() as f64,
            None => table.source.estimated_rows().max(1) as f64,
        },
        None => UNKNOWN_ROWS,
    }
}

#[derive(Clone)]
struct Table {
    name: String,
    source: Arc<dyn Source>,
    schema: SchemaRef,
    types: Arc<[Type]>,
    slot: Slot,
}

impl Table {
    fn is_key(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Column(column) => (self.source.key_column())
                .is_some_and(|key| *self.schema.field(key).name() == column.name),
            // The binder casts this way only to widen.
            Expr::Cast(cast) if cast.field.data_type().is_integer() => self.is_key(&cast.expr),
            _ => false,
        }
    }

    /// The only keys that pass `filter`.
    fn keys(&self, filter: &Expr) -> Option<Vec<Datum>> {
        let value = |expr: &Expr| expr.as_literal().and_then(|_| constant(expr).ok()?);
        match filter {
            Expr::InList(list) if !list.negated && self.is_key(&list.expr) => {
                list.list.iter().map(value).collect()
            }
            Expr::BinaryExpr(df::BinaryExpr {
                left,
                op: df::Operator::Eq,
                right,
            }) => {
                let mut sides = [(left, right), (right, left)].into_iter();
                let (_, other) = sides.find(|(side, _)| self.is_key(side))?;
                Some(vec![value(other)?])
            }
            _ => None,
        }
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[async_trait]
impl TableProvider for Table {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> DfResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.keys(filter) {
            Some(_) => TableProviderFilterPushDown::Inexact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> DfResult<Arc<dyn ExecutionPlan>> {
        let columns = projection
            .cloned()
            .unwrap_or_else(|| (0..self.types.len()).collect());
        let schema = Arc::new(self.schema.project(&columns)?);
        let scan = Scan {
            table: self.clone(),
            keys: filters.iter().find_map(|filter| self.keys(filter)),
            schema: schema.clone(),
            columns,
        };
        Ok(OperatorExec::leaf(
            Arc::new(scan),
            schema,
            1,
            self.slot.clone(),
        ))
    }
}

struct Scan {
    table: Table,
    columns: Vec<usize>,
    keys: Option<Vec<Datum>>,
    schema: SchemaRef,
}

impl Operator for Scan {
    fn explain(&self, _: bool) -> Vec<String> {
        let verb = if self.keys.is_some() {
            "KeyLookup"
        } else {
            "Scan"
        };
        vec![format!("{verb} {}", self.table.name)]
    }

    fn estimated_rows(&self) -> usize {
        (self.keys.as_ref()).map_or_else(|| self.table.source.estimated_rows(), Vec::len)
    }

    fn start(self: Arc<Self>, partition: Partition) -> Result<BatchStream> {
        let chunks = self.table.source.open(Request {
            columns: self.columns.clone(),
            keys: self.keys.clone(),
            types: self.table.types.clone(),
            context: partition.context,
        })?;
        let batch = move |chunk: Result<Chunk>| {
            let Chunk { columns, rows } = chunk?;
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(
                self.schema.clone(),
                columns,
                &options,
            )?)
        };
        Ok(futures::stream::iter(chunks.map(batch)).boxed())
    }
}
