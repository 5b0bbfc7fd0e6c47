//! The one DataFusion function behind every SQL function, operator, cast and subquery.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature,
    Volatility,
};
use datafusion::physical_expr::create_physical_expr;
use pergola_types::Result;

use super::{Ours, to_datafusion};
use crate::host::Context;
use crate::types::{Datum, Type};

/// The arguments for a batch. One that is the same in every row is an array of one.
pub struct Operands {
    pub arrays: Vec<ArrayRef>,
    pub rows: usize,
}

impl Operands {
    pub fn is_constant(&self, operand: usize) -> bool {
        self.arrays[operand].len() != self.rows
    }

    /// Where a row's value is in an operand's array.
    pub fn index(&self, operand: usize, row: usize) -> usize {
        if self.is_constant(operand) { 0 } else { row }
    }

    pub fn map_rows(
        &self,
        returns: &Type,
        kernel: &mut dyn FnMut(usize, &[Datum]) -> Result<Datum>,
    ) -> Result<ArrayRef> {
        let mut values = vec![Datum::Null; self.arrays.len()];
        let mut results = Vec::with_capacity(self.rows);
        for row in 0..self.rows {
            for (value, array) in values.iter_mut().zip(&self.arrays) {
                if row < array.len() {
                    *value = Datum::read(array, row)?;
                }
            }
            results.push(kernel(row, &values)?);
        }
        Datum::collect(&results, returns)
    }
}

type Kernel = Box<dyn Fn(&Operands) -> Result<ArrayRef> + Send + Sync>;

pub struct Call {
    /// Two calls of the same name and arguments are the same expression to GROUP BY.
    name: String,
    returns: DataType,
    signature: Signature,
    kernel: Kernel,
    context: Arc<Context>,
}

impl Call {
    pub fn new(name: String, returns: &Type, context: &Arc<Context>, kernel: Kernel) -> Self {
        Self {
            name,
            returns: returns.arrow(),
            signature: Signature::one_of(
                vec![TypeSignature::Nullary, TypeSignature::VariadicAny],
                Volatility::Stable,
            ),
            kernel,
            context: context.clone(),
        }
    }

    /// Gives a new value each time.
    pub fn volatile(mut self) -> Self {
        self.signature.volatility = Volatility::Volatile;
        self
    }

    /// The call, to be made only for rows that need it.
    pub fn deferred(self, arguments: Vec<Expr>) -> Expr {
        ScalarUDF::new_from_impl(self).call(arguments)
    }

    /// The call, or its result if that is known now. A failure is left to the rows that reach it.
    pub fn folded(self, arguments: Vec<Expr>) -> Expr {
        let arrays = arguments
            .iter()
            .map(|argument| argument.as_literal()?.to_array().ok())
            .collect();
        if let (Some(arrays), Volatility::Stable) = (arrays, self.signature.volatility)
            && let Ok(result) = (self.kernel)(&Operands { arrays, rows: 1 })
            && let Ok(result) = ScalarValue::try_from_array(&result, 0)
        {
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
        self.context.check_interrupt().map_err(to_datafusion)?;
        if call.number_rows == 0 {
            return Ok(ColumnarValue::Array(arrow::array::new_empty_array(
                &self.returns,
            )));
        }
        let is_constant = self.signature.volatility != Volatility::Volatile
            && call
                .args
                .iter()
                .all(|argument| matches!(argument, ColumnarValue::Scalar(_)));
        let arrays = call.args.into_iter().map(|argument| argument.into_array(1));
        let operands = Operands {
            arrays: arrays.collect::<datafusion::error::Result<_>>()?,
            rows: if is_constant { 1 } else { call.number_rows },
        };
        let result = (self.kernel)(&operands).map_err(to_datafusion)?;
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

/// The value of an expression that reads no column and no parameter.
pub fn constant(expr: &Expr) -> Result<Option<Datum>> {
    use datafusion::common::tree_node::TreeNode;
    if let Some(value) = expr.as_literal() {
        return Datum::read(&value.to_array().ours()?, 0).map(Some);
    }
    if expr
        .exists(|e| Ok(matches!(e, Expr::Column(_) | Expr::Placeholder(_))))
        .ours()?
    {
        return Ok(None);
    }
    let planning = PhysicalPlanningContext::default();
    let physical =
        create_physical_expr(expr, &DFSchema::empty(), &ExecutionProps::new(), &planning).ours()?;
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let batch = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    Datum::read(
        &physical
            .evaluate(&batch)
            .and_then(|value| value.into_array(1))
            .ours()?,
        0,
    )
    .map(Some)
}
