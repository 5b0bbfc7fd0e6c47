//! PostgreSQL's functions and operators, as tables of signatures and kernels.
//!
//! A signature reads `"name alias(text, int4?, ...any) text"`: `?` marks an argument that may be
//! left out and `...` one that may repeat. A capital letter stands for each type of a family in
//! turn: see [`signature::FAMILIES`].

mod array;
pub mod calendar;
mod datetime;
mod json;
mod logarithm;
mod math;
mod number_format;
mod number_parse;
mod number_template;
mod pattern;
mod privileges;
mod regex;
mod signature;
mod summary;
mod system;
mod template;
mod text;
mod time_format;
mod time_parse;

use std::sync::Arc;

use arrow::array::{ArrayRef, Scalar};
use arrow::error::ArrowError;
use parking_lot::Mutex;
use pergola_pgcodec::TimeZone;
use pergola_types::{Interval, Result};

pub use signature::{Overload, Resolved, overloads, resolve};

use self::regex::Pattern;
use crate::Options;
use crate::context::Context;
use crate::run::Operands;
use crate::types::{Datum, Numeric, Type};

const FUNCTIONS: &[&[Function]] = &[
    array::FUNCTIONS,
    datetime::FUNCTIONS,
    json::FUNCTIONS,
    math::FUNCTIONS,
    logarithm::FUNCTIONS,
    number_format::FUNCTIONS,
    number_parse::FUNCTIONS,
    pattern::FUNCTIONS,
    privileges::FUNCTIONS,
    summary::FUNCTIONS,
    system::FUNCTIONS,
    text::FUNCTIONS,
    time_format::FUNCTIONS,
    time_parse::FUNCTIONS,
];

/// The longest text or array that a function builds.
const MAX_RESULT_SIZE: usize = 1 << 26;

pub type Rows = Box<dyn Iterator<Item = Datum> + Send>;
type RowKernel = fn(&Arguments) -> Result<Datum>;
type BatchKernel =
    fn(&dyn arrow::array::Datum, &dyn arrow::array::Datum) -> Result<ArrayRef, ArrowError>;

#[derive(Clone, Copy)]
enum Body {
    Row(RowKernel),
    Set(fn(&Arguments) -> Result<Rows>),
}

/// What a call needs of the statement that makes it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    Nothing,
    Details,
    Transaction,
    /// It changes a setting, so the statement must run to its end before the connection goes on.
    Completion,
}

#[derive(Clone, Copy)]
pub struct Function {
    signature: &'static str,
    body: Body,
    /// Tried first. Where it fails, the row kernel words the error.
    batch: Option<BatchKernel>,
    /// A null argument gives null without a call.
    pub is_strict: bool,
    pub is_volatile: bool,
    pub needs: Needs,
}

const fn strict(signature: &'static str, kernel: RowKernel) -> Function {
    Function {
        signature,
        body: Body::Row(kernel),
        batch: None,
        is_strict: true,
        is_volatile: false,
        needs: Needs::Nothing,
    }
}

const fn nullable(signature: &'static str, kernel: RowKernel) -> Function {
    strict(signature, kernel).taking_nulls()
}

const fn set(signature: &'static str, kernel: fn(&Arguments) -> Result<Rows>) -> Function {
    Function {
        body: Body::Set(kernel),
        ..strict(signature, |_| Ok(Datum::Null))
    }
}

impl Function {
    const fn taking_nulls(self) -> Self {
        Self {
            is_strict: false,
            ..self
        }
    }

    const fn volatile(self) -> Self {
        Self {
            is_volatile: true,
            ..self
        }
    }

    const fn needing(self, needs: Needs) -> Self {
        Self { needs, ..self }
    }

    const fn batched(self, kernel: BatchKernel) -> Self {
        Self {
            batch: Some(kernel),
            ..self
        }
    }

    pub fn returns_set(&self) -> bool {
        matches!(self.body, Body::Set(_))
    }
}

/// One place in a statement where a function is called.
pub struct CallSite {
    function: &'static Function,
    types: Vec<Type>,
    returns: Type,
    /// With its text and flags.
    last_pattern: Mutex<Option<(String, String, Arc<Pattern>)>>,
}

impl CallSite {
    pub fn new(resolved: Resolved) -> Self {
        let Resolved {
            function,
            parameters: types,
            returns,
        } = resolved;
        Self {
            function,
            types,
            returns,
            last_pattern: Mutex::default(),
        }
    }

    /// The rows of a set-returning function.
    pub fn rows(&self, values: &[Datum], context: &Context) -> Result<Rows> {
        match self.function.body {
            Body::Set(kernel) if !self.function.is_strict || !values.iter().any(Datum::is_null) => {
                kernel(&Arguments {
                    values,
                    site: self,
                    context,
                })
            }
            _ => Ok(Box::new(std::iter::empty())),
        }
    }

    /// A set comes back as an array.
    pub fn evaluate(&self, operands: &Operands) -> Result<ArrayRef> {
        let Body::Row(kernel) = self.function.body else {
            const MAX_ROWS: usize = 10_000_000;
            let mut room = MAX_ROWS;
            return operands.map_rows(&self.returns.clone().array(), &mut |_, values| {
                let rows: Datum = self
                    .rows(values, &operands.context)?
                    .take(room + 1)
                    .collect();
                room = room.checked_sub(rows.list().len()).ok_or_else(|| {
                    pergola_types::error!(
                        ProgramLimitExceeded,
                        "a function returned more than {MAX_ROWS} rows at once"
                    )
                    .with_hint("Call it in FROM, with constant arguments.")
                })?;
                Ok(rows)
            });
        };
        if let Some(batch) = self.function.batch {
            let operand = |i: usize| -> Box<dyn arrow::array::Datum> {
                let array = operands.arrays[i].clone();
                if operands.is_constant(i) {
                    Box::new(Scalar::new(array))
                } else {
                    Box::new(array)
                }
            };
            if let Ok(result) = batch(&*operand(0), &*operand(1)) {
                return Ok(result);
            }
        }
        let mut room = i32::MAX as usize;
        operands.map_rows(&self.returns, &mut |_, values| {
            if self.function.is_strict && values.iter().any(Datum::is_null) {
                return Ok(Datum::Null);
            }
            let result = kernel(&Arguments {
                values,
                site: self,
                context: &operands.context,
            })?;
            let size = result.bytes().len() + size_of_val(result.list());
            room = room.checked_sub(size).ok_or_else(too_large)?;
            Ok(result)
        })
    }
}

/// The arguments of one call. One that was left out reads as null.
struct Arguments<'a> {
    values: &'a [Datum],
    site: &'a CallSite,
    context: &'a Context,
}

impl Arguments<'_> {
    fn get(&self, i: usize) -> &Datum {
        static NULL: Datum = Datum::Null;
        self.values.get(i).unwrap_or(&NULL)
    }

    fn given(&self, i: usize) -> Option<&Datum> {
        self.get(i).non_null()
    }

    fn bool(&self, i: usize) -> bool {
        self.get(i).bool()
    }

    fn int(&self, i: usize) -> i64 {
        self.get(i).int()
    }

    fn float(&self, i: usize) -> f64 {
        self.get(i).float()
    }

    fn numeric(&self, i: usize) -> Numeric {
        self.get(i).numeric()
    }

    fn interval(&self, i: usize) -> Interval {
        self.get(i).interval()
    }

    fn text(&self, i: usize) -> &str {
        self.get(i).text()
    }

    fn list(&self, i: usize) -> &[Datum] {
        self.get(i).list()
    }

    fn ty(&self, i: usize) -> &Type {
        self.site.types.get(i).unwrap_or(&Type::Text)
    }

    fn context(&self) -> &Context {
        self.context
    }

    fn options(&self) -> &Options {
        &self.context().session.options
    }

    fn zone(&self) -> &TimeZone {
        &self.context().session.style.time_zone
    }

    /// An argument of any type as its text.
    fn shown(&self, i: usize) -> Result<Option<String>> {
        self.given(i)
            .map(|value| crate::types::text::format(value, self.ty(i), self.context()))
            .transpose()
    }
}

fn ok(value: impl Into<Datum>) -> Result<Datum> {
    Ok(value.into())
}

fn rows_of(values: impl IntoIterator<Item = impl Into<Datum>>) -> Result<Rows> {
    let values: Vec<Datum> = values.into_iter().map(Into::into).collect();
    Ok(Box::new(values.into_iter()))
}

fn too_large() -> pergola_types::Error {
    pergola_types::error!(ProgramLimitExceeded, "requested length too large")
}

fn check_size(size: usize) -> Result<()> {
    if size > MAX_RESULT_SIZE {
        Err(too_large())
    } else {
        Ok(())
    }
}
