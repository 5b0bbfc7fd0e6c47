//! A function with its types settled, and what it is given when it runs.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Datum};
use pergola_types::{Error, Interrupt, LogicalType, Result, Value, cast, size_of_rows};

use crate::kernel;

/// Work on one value, or on one batch, of this size may take too long to wait for after a cancel.
const LONG_ROW_BYTES: usize = 4 << 20;
const LONG_BATCH_BYTES: usize = 16 << 20;

/// An argument's values for one batch.
#[derive(Debug, Clone)]
pub enum Operand {
    Array(ArrayRef),
    /// One row that stands for every row.
    Scalar(ArrayRef),
}

impl Operand {
    /// The values as they are held: one row for a scalar.
    pub fn array(&self) -> &ArrayRef {
        match self {
            Self::Array(array) | Self::Scalar(array) => array,
        }
    }

    pub fn is_scalar(&self) -> bool {
        matches!(self, Self::Scalar(_))
    }

    /// Where in [`array`](Self::array) the value of `row` is.
    #[inline]
    pub fn index(&self, row: usize) -> usize {
        if self.is_scalar() { 0 } else { row }
    }

    /// The average size of a value, or 0 for a type whose values are all small.
    pub(crate) fn row_bytes(&self) -> usize {
        let array = self.array();
        match array.data_type().is_primitive() {
            true => 0,
            false => size_of_rows(array, 0..array.len()) / array.len().max(1),
        }
    }

    /// Whether work on it should go through [`Interrupt::run_apart`].
    pub fn is_long(&self) -> bool {
        self.is_longer_than(LONG_ROW_BYTES)
    }

    fn is_longer_than(&self, row_bytes: usize) -> bool {
        let own = self.row_bytes();
        own > row_bytes || own * self.array().len() > LONG_BATCH_BYTES
    }

    /// An array of `rows` rows, for which a scalar is repeated.
    pub fn expand(&self, rows: usize) -> Result<ArrayRef> {
        match self {
            Self::Array(array) => Ok(array.clone()),
            Self::Scalar(array) => kernel::repeat(array, rows),
        }
    }

    /// Replaces the values, and stays a scalar or an array.
    pub fn map(&self, change: impl FnOnce(&ArrayRef) -> Result<ArrayRef>) -> Result<Self> {
        Ok(match self {
            Self::Array(array) => Self::Array(change(array)?),
            Self::Scalar(array) => Self::Scalar(change(array)?),
        })
    }
}

impl Datum for Operand {
    fn get(&self) -> (&dyn Array, bool) {
        (self.array().as_ref(), self.is_scalar())
    }
}

/// What is known of an argument when a call is bound.
#[derive(Debug, Clone, PartialEq)]
pub struct Argument {
    /// `Any` for NULL and for a parameter whose type is not known yet.
    pub ty: LogicalType,
    /// `None` also for a nested constant, which may be huge and decides no overload.
    pub constant: Option<Value>,
    /// The `a` of `a := 1`.
    pub name: Option<String>,
}

impl Argument {
    pub fn of_type(ty: LogicalType) -> Self {
        Self {
            ty,
            constant: None,
            name: None,
        }
    }

    /// Whether it is a constant integer that a `ty` holds exactly.
    pub(crate) fn is_integer_within(&self, ty: &LogicalType) -> bool {
        let holds = |constant| cast::holds_exactly(constant, &self.ty, ty);
        self.ty.is_integer() && self.constant.as_ref().is_some_and(holds)
    }

    /// The text of a constant STRING.
    pub fn constant_text(&self) -> Option<&str> {
        self.constant.as_ref()?.as_str()
    }
}

/// The state of the statement, for the few functions that depend on more than their arguments.
pub trait CallContext: Sync {
    /// When the transaction began, in microseconds since 1970.
    fn now_micros(&self) -> i64;
    fn next_values(&self, sequence: &str, count: usize) -> Result<Vec<i64>>;
    fn current_value(&self, sequence: &str) -> Result<i64>;
}

/// For a call that may outlive its statement. Only volatile functions ask, and they never do.
struct NoContext;

impl CallContext for NoContext {
    fn now_micros(&self) -> i64 {
        0
    }

    fn next_values(&self, sequence: &str, _: usize) -> Result<Vec<i64>> {
        self.current_value(sequence).map(|value| vec![value])
    }

    fn current_value(&self, _: &str) -> Result<i64> {
        Err(Error::internal("a sequence is read outside its statement"))
    }
}

/// One run of a kernel over one batch. Each operand has its parameter's type.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub operands: &'a [Operand],
    pub rows: usize,
    pub parameter_types: &'a [LogicalType],
    pub return_type: &'a LogicalType,
    pub context: &'a dyn CallContext,
}

/// Returns `rows` rows of the return type.
type Kernel = Arc<dyn Fn(&Call) -> Result<ArrayRef> + Send + Sync>;

/// A function, ready to run on arguments of known types.
#[derive(Clone)]
pub struct BoundFunction {
    pub name: &'static str,
    /// One for each argument. The caller casts each argument to its own.
    pub parameter_types: Vec<LogicalType>,
    pub return_type: LogicalType,
    /// The result may differ between rows or runs, so the call is never folded to a constant.
    pub is_volatile: bool,
    /// A call on longer values than this runs apart.
    pub(crate) long_row_bytes: usize,
    pub(crate) kernel: Kernel,
}

impl BoundFunction {
    /// The registry fills in the name and the volatility.
    pub fn new(
        parameter_types: impl Into<Vec<LogicalType>>,
        return_type: LogicalType,
        kernel: impl Fn(&Call) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: "",
            parameter_types: parameter_types.into(),
            return_type,
            is_volatile: false,
            long_row_bytes: LONG_ROW_BYTES,
            kernel: Arc::new(kernel),
        }
    }

    /// Computes `rows` rows. Every `Operand::Array` must be that long.
    pub fn invoke(
        &self,
        operands: &[Operand],
        rows: usize,
        context: &dyn CallContext,
    ) -> Result<ArrayRef> {
        let is_long = |operand: &Operand| operand.is_longer_than(self.long_row_bytes);
        if self.is_volatile || !operands.iter().any(is_long) {
            return self.run(operands, rows, context);
        }
        let (function, operands) = (self.clone(), operands.to_vec());
        Interrupt::run_apart(move || function.run(&operands, rows, &NoContext))
    }

    fn run(
        &self,
        operands: &[Operand],
        rows: usize,
        context: &dyn CallContext,
    ) -> Result<ArrayRef> {
        let result = (self.kernel)(&Call {
            operands,
            rows,
            parameter_types: &self.parameter_types,
            return_type: &self.return_type,
            context,
        })?;
        // A kernel that saw only scalars may answer with one row.
        if result.len() == 1 && rows != 1 {
            return kernel::repeat(&result, rows);
        }
        debug_assert_eq!(result.len(), rows, "rows from {}", self.name);
        debug_assert_eq!(
            result.data_type(),
            &self.return_type.to_arrow(),
            "type from {}",
            self.name
        );
        Ok(result)
    }
}

impl fmt::Debug for BoundFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let types = crate::function::type_list(&self.parameter_types);
        write!(f, "{}{types} -> {}", self.name, self.return_type)
    }
}
