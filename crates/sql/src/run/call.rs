//! The one DataFusion function behind every SQL function, operator, cast and subquery.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    TypeSignature, Volatility,
};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use pergola_types::{Interrupt, Pace, Result, size_of_rows};

use super::{Ours, Subquery, to_datafusion};
use crate::context::{Context, Slot};
use crate::types::{Datum, Type};

/// The arguments for a batch. One that is the same in every row is an array of one.
pub struct Operands {
    pub arrays: Vec<ArrayRef>,
    pub rows: usize,
    pub context: Arc<Context>,
}

impl Operands {
    pub fn is_constant(&self, operand: usize) -> bool {
        self.arrays[operand].len() != self.rows
    }

    /// Where a row's value is in an operand's array.
    pub fn index(&self, operand: usize, row: usize) -> usize {
        if self.is_constant(operand) { 0 } else { row }
    }

    /// The average size of a row's strings and arrays.
    fn row_bytes(&self) -> usize {
        let arrays = self.arrays.iter();
        let varying = arrays.filter(|array| !array.data_type().is_primitive());
        let average = |array: &ArrayRef| size_of_rows(array, 0..array.len()) / array.len().max(1);
        varying.map(average).sum()
    }

    pub fn map_rows(
        &self,
        returns: &Type,
        kernel: &mut dyn FnMut(usize, &[Datum]) -> Result<Datum>,
    ) -> Result<ArrayRef> {
        let mut values = vec![Datum::Null; self.arrays.len()];
        let mut results = Vec::with_capacity(self.rows);
        let (mut pace, row_bytes) = (Pace::default(), self.row_bytes());
        for row in 0..self.rows {
            for (value, array) in values.iter_mut().zip(&self.arrays) {
                if row < array.len() {
                    *value = Datum::read(array, row)?;
                }
            }
            let result = kernel(row, &values)?;
            pace.step(row_bytes + result.bytes().len() + size_of_val(result.list()))?;
            results.push(result);
        }
        Datum::collect(&results, returns)
    }
}

type Compute = dyn Fn(&Operands) -> Result<ArrayRef> + Send + Sync;
type Kernel = Box<Compute>;

/// One search of a longer text may take too long to wait for after a cancel.
const LONG_ROW_BYTES: usize = 64 << 10;
const LONG_BATCH_BYTES: usize = 16 << 20;

pub struct Call {
    /// Two calls of the same name and arguments are the same expression to GROUP BY.
    name: String,
    returns: DataType,
    signature: Signature,
    kernel: Arc<Compute>,
    meaning: Option<Meaning>,
    slot: Slot,
}

/// What a call computes, where that matters to planning.
pub enum Meaning {
    /// With its position.
    Parameter(usize),
    /// A value of the row that a subquery is being run for.
    OuterValue,
    /// Whether the argument is in this array, which is the same for all rows.
    OneOf(Expr),
    Subquery(Arc<Subquery>),
}

/// The meaning of a call, and its arguments.
pub fn meaning(expr: &Expr) -> Option<(&Meaning, &[Expr])> {
    let Expr::ScalarFunction(function) = expr else {
        return None;
    };
    let call = function.func.inner().downcast_ref::<Call>()?;
    Some((call.meaning.as_ref()?, &function.args))
}

/// Whether evaluating it can raise an error.
pub fn may_fail(expr: &Expr) -> bool {
    let fails = |part: &Expr| match meaning(part) {
        Some((Meaning::Parameter(_) | Meaning::OuterValue, _)) => false,
        Some((Meaning::OneOf(array), _)) => may_fail(array),
        _ => matches!(part, Expr::ScalarFunction(_)),
    };
    expr.exists(|part| Ok(fails(part))).unwrap_or(true)
}

pub fn has_volatile_calls(plan: &LogicalPlan) -> Result<bool> {
    plan.exists(|node| Ok(node.expressions().iter().any(Expr::is_volatile)))
        .ours()
}

/// Whether it has one value for a whole run, which can be found without reading a table.
pub fn is_fixed(expr: &Expr) -> bool {
    let varies = |part: &Expr| {
        matches!(part, Expr::Column(_) | Expr::Placeholder(_))
            || matches!(meaning(part), Some((Meaning::Subquery(_), _)))
            || part.is_volatile_node()
    };
    !expr.exists(|part| Ok(varies(part))).unwrap_or(true)
}

/// The memory of a kept plan is accounted by the length of its text.
pub fn is_too_large_to_keep(value: &ArrayRef) -> bool {
    value.get_buffer_memory_size() > 16 << 10
}

impl Call {
    pub fn new(name: String, returns: &Type, slot: &Slot, kernel: Kernel) -> Self {
        Self::laid_out(name, returns.arrow(), slot, kernel)
    }

    pub fn laid_out(name: String, returns: DataType, slot: &Slot, kernel: Kernel) -> Self {
        Self {
            name,
            returns,
            signature: Signature::one_of(
                vec![TypeSignature::Nullary, TypeSignature::VariadicAny],
                Volatility::Stable,
            ),
            kernel: kernel.into(),
            meaning: None,
            slot: slot.clone(),
        }
    }

    pub fn meaning(mut self, meaning: Meaning) -> Self {
        self.meaning = Some(meaning);
        self
    }

    /// Gives a new value each time.
    pub fn volatile(mut self) -> Self {
        self.signature.volatility = Volatility::Volatile;
        self
    }

    fn compute(&self, operands: Operands) -> Result<ArrayRef> {
        let is_pure = self.meaning.is_none() && self.signature.volatility != Volatility::Volatile;
        let is_long = |bytes| bytes > LONG_ROW_BYTES || bytes * operands.rows > LONG_BATCH_BYTES;
        if !is_pure || !is_long(operands.row_bytes()) {
            return (self.kernel)(&operands);
        }
        let kernel = self.kernel.clone();
        Interrupt::run_apart(move || kernel(&operands))
    }

    /// The call, to be made only for rows that need it.
    pub fn deferred(self, arguments: Vec<Expr>) -> Expr {
        ScalarUDF::new_from_impl(self).call(arguments)
    }

    /// The call, or its result if that is the same in every run. A failure is left to the rows that reach it.
    pub fn folded(self, arguments: Vec<Expr>) -> Expr {
        let arrays = arguments
            .iter()
            .map(|argument| argument.as_literal()?.to_array().ok())
            .collect();
        if let (Some(arrays), Volatility::Stable) = (arrays, self.signature.volatility)
            && let Ok(context) = self.slot.get()
            && let operands = (Operands {
                arrays,
                rows: 1,
                context: context.clone(),
            })
            && let Some(Ok(array)) = context.unless_observed(|| self.compute(operands))
            && let Ok(result) = ScalarValue::try_from_array(&array, 0)
        {
            if is_too_large_to_keep(&array) {
                context.observe();
            }
            return Expr::Literal(result, None);
        }
        self.deferred(arguments)
    }
}

impl ScalarUDFImpl for Call {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> datafusion::error::Result<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(
        &self,
        call: ScalarFunctionArgs,
    ) -> datafusion::error::Result<ColumnarValue> {
        super::optimizer::Planning::check_over()?;
        let context = self.slot.get().map_err(to_datafusion)?;
        context.check_interrupt().map_err(to_datafusion)?;
        let is_volatile = self.signature.volatility == Volatility::Volatile;
        if is_volatile {
            context.observe();
        }
        if call.number_rows == 0 {
            return Ok(ColumnarValue::Array(arrow::array::new_empty_array(
                &self.returns,
            )));
        }
        let is_constant = !is_volatile
            && call
                .args
                .iter()
                .all(|argument| matches!(argument, ColumnarValue::Scalar(_)));
        let arrays = call.args.into_iter().map(|argument| argument.into_array(1));
        let operands = Operands {
            arrays: arrays.collect::<datafusion::error::Result<_>>()?,
            rows: if is_constant { 1 } else { call.number_rows },
            context,
        };
        let result = self.compute(operands).map_err(to_datafusion)?;
        Ok(match is_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?),
            false => ColumnarValue::Array(result),
        })
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Call {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.returns == other.returns
    }
}

impl Eq for Call {}

impl Hash for Call {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

pub fn literal(value: &Datum, ty: &Type) -> Result<Expr> {
    Ok(Expr::Literal(
        ScalarValue::try_from_array(&value.to_array(ty)?, 0).ours()?,
        None,
    ))
}

pub fn physical_expr(expr: &Expr, columns: &DFSchema) -> Result<Arc<dyn PhysicalExpr>> {
    let planning = PhysicalPlanningContext::default();
    create_physical_expr(expr, columns, &ExecutionProps::new(), &planning).ours()
}

/// The value of an expression that reads no column, as an array of one.
pub fn fixed_array(expr: &Expr) -> Result<ArrayRef> {
    if let Some(value) = expr.as_literal() {
        return value.to_array().ours();
    }
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let batch = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    let value = physical_expr(expr, &DFSchema::empty())?.evaluate(&batch);
    value.and_then(|value| value.into_array(1)).ours()
}

/// The value of an expression in the current run. `None` if it reads a column, or a parameter that
/// has no value yet.
pub fn constant(expr: &Expr) -> Result<Option<Datum>> {
    let is_open = |part: &Expr| Ok(matches!(part, Expr::Column(_) | Expr::Placeholder(_)));
    if expr.exists(is_open).ours()? {
        return Ok(None);
    }
    Datum::read(&fixed_array(expr)?, 0).map(Some)
}
