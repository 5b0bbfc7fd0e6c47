//! The one DataFusion table behind everything that SQL reads.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ColumnStatistics, Statistics};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result as DfResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Operator, TableProviderFilterPushDown, TableType,
};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use parking_lot::Mutex;
use pergola_types::Result;

use super::{Ours, constant, to_datafusion};
use crate::host::Context;
use crate::types::{Datum, Type, positional_fields};

/// The requested columns of some rows.
pub struct Chunk {
    pub columns: Vec<ArrayRef>,
    pub rows: usize,
}

pub type Chunks = Box<dyn Iterator<Item = Result<Chunk>> + Send>;

#[derive(Clone)]
pub struct Request {
    pub columns: Vec<usize>,
    /// Hints: rows that break one may be left out, and are filtered later if they are not.
    pub constraints: Vec<Constraint>,
    pub types: Arc<[Type]>,
    pub context: Arc<Context>,
}

#[derive(Clone)]
pub struct Constraint {
    pub column: usize,
    pub test: Test,
}

#[derive(Clone)]
pub enum Test {
    OneOf(Vec<Datum>),
    AtLeast(Datum),
    AtMost(Datum),
}

pub trait Source: Send + Sync {
    fn estimated_rows(&self) -> usize;

    fn takes_constraints(&self) -> bool {
        false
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

    pub fn fill(&self, rows: Vec<Datum>) {
        *self.0.lock() = rows.into();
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
    context: &Arc<Context>,
) -> Result<LogicalPlan> {
    let schema = Arc::new(Schema::new(positional_fields(types.iter())));
    let table = Table {
        name: name.to_owned(),
        source,
        schema,
        types,
        context: context.clone(),
    };
    let source = provider_as_source(Arc::new(table));
    LogicalPlanBuilder::scan("source", source, None)
        .and_then(LogicalPlanBuilder::build)
        .ours()
}

struct Table {
    name: String,
    source: Arc<dyn Source>,
    schema: SchemaRef,
    types: Arc<[Type]>,
    context: Arc<Context>,
}

impl Table {
    fn column(&self, expr: &Expr) -> Option<usize> {
        match expr {
            Expr::Column(column) => self.schema.index_of(&column.name).ok(),
            // The binder casts this way only to widen.
            Expr::Cast(cast) if cast.field.data_type().is_integer() => self.column(&cast.expr),
            _ => None,
        }
    }

    fn constraint(&self, filter: &Expr) -> Option<Constraint> {
        let value = |expr: &Expr| expr.as_literal().and_then(|_| constant(expr).ok()?);
        let (column, test) = match filter {
            Expr::InList(list) if !list.negated => (
                self.column(&list.expr)?,
                Test::OneOf(list.list.iter().map(value).collect::<Option<_>>()?),
            ),
            Expr::BinaryExpr(binary) => {
                let (column, operator, value) = match value(&binary.right) {
                    Some(value) => (&binary.left, binary.op, value),
                    None => (&binary.right, binary.op.swap()?, value(&binary.left)?),
                };
                let test = match operator {
                    Operator::Eq => Test::OneOf(vec![value]),
                    Operator::Gt | Operator::GtEq => Test::AtLeast(value),
                    Operator::Lt | Operator::LtEq => Test::AtMost(value),
                    _ => return None,
                };
                (self.column(column)?, test)
            }
            _ => return None,
        };
        self.source
            .takes_constraints()
            .then_some(Constraint { column, test })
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
        let support = |filter: &&Expr| match self.constraint(filter) {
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
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(self.schema.project(&columns)?)),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        let request = Request {
            columns,
            constraints: filters
                .iter()
                .filter_map(|filter| self.constraint(filter))
                .collect(),
            types: self.types.clone(),
            context: self.context.clone(),
        };
        let (name, source) = (self.name.clone(), self.source.clone());
        Ok(Arc::new(Scan {
            name,
            source,
            request,
            properties: Arc::new(properties),
        }))
    }
}

struct Scan {
    name: String,
    source: Arc<dyn Source>,
    request: Request,
    properties: Arc<PlanProperties>,
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (columns, constraints) = (self.request.columns.len(), self.request.constraints.len());
        write!(
            f,
            "Scan: {}, columns={columns}, pushed_filters={constraints}",
            self.name
        )
    }
}

impl DisplayAs for Scan {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

impl ExecutionPlan for Scan {
    fn name(&self) -> &str {
        "Scan"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DfResult<TreeNodeRecursion>,
    ) -> DfResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> DfResult<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> DfResult<Arc<Statistics>> {
        Ok(Arc::new(Statistics {
            num_rows: Precision::Inexact(self.source.estimated_rows()),
            total_byte_size: Precision::Absent,
            column_statistics: vec![ColumnStatistics::new_unknown(); self.request.columns.len()],
        }))
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> DfResult<SendableRecordBatchStream> {
        let (schema, context) = (self.schema(), self.request.context.clone());
        let batch = move |chunk: Result<Chunk>| -> Result<RecordBatch> {
            context.check_interrupt()?;
            let Chunk { columns, rows } = chunk?;
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(
                schema.clone(),
                columns,
                &options,
            )?)
        };
        let chunks = self
            .source
            .open(self.request.clone())
            .map_err(to_datafusion)?;
        let batches =
            futures::stream::iter(chunks.map(move |chunk| batch(chunk).map_err(to_datafusion)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}
