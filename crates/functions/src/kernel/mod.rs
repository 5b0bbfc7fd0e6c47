//! The loops that functions share. Each takes a closure over plain Rust values, and gives null,
//! without calling it, for a row in which an operand is null.
//!
//! The closure's types say how operands are read and results are stored:
//!
//! | Rust | logical types |
//! |---|---|
//! | `bool`, `f32`, `f64`, `i8` to `i64`, `u8` to `u64` | their own; `i32` is also DATE, `i64` any TIMESTAMP, `u64` an internal id |
//! | `i128`, `i256` | DECIMAL; INT128 and UINT128 |
//! | `&str`, `&[u8]`; as results also `String`, `Cow<str>`, `Vec<u8>` | STRING; BLOB |
//! | `Interval` | INTERVAL |
//! | `Option<_>`, as a result | null for `None` |

mod columns;

use std::ops::Range;

use arrow::array::{Array, ArrayRef, UInt32Array, new_null_array};
use arrow::buffer::NullBuffer;
use pergola_types::{Interrupt, LogicalType, Result, Value, error, size_of_rows};

use crate::{Call, Operand};
pub use columns::{BytesBuilder, Input, Output};

/// Applies `f` to the only operand.
pub fn unary<'a, A: Input<'a>, R: Output>(
    call: &Call<'a>,
    mut f: impl FnMut(A) -> Result<R>,
) -> Result<ArrayRef> {
    let a = Reader::new(&call.operands[0]);
    generate(call, |row| f(a.get(row)))
}

pub fn binary<'a, A: Input<'a>, B: Input<'a>, R: Output>(
    call: &Call<'a>,
    mut f: impl FnMut(A, B) -> Result<R>,
) -> Result<ArrayRef> {
    let (a, b) = (
        Reader::new(&call.operands[0]),
        Reader::new(&call.operands[1]),
    );
    generate(call, |row| f(a.get(row), b.get(row)))
}

pub fn ternary<'a, A: Input<'a>, B: Input<'a>, C: Input<'a>, R: Output>(
    call: &Call<'a>,
    mut f: impl FnMut(A, B, C) -> Result<R>,
) -> Result<ArrayRef> {
    let (a, b) = (
        Reader::new(&call.operands[0]),
        Reader::new(&call.operands[1]),
    );
    let c = Reader::new(&call.operands[2]);
    generate(call, |row| f(a.get(row), b.get(row), c.get(row)))
}

/// Calls `f` with the number of each row in which no operand is null.
pub fn generate<R: Output>(call: &Call, mut f: impl FnMut(usize) -> Result<R>) -> Result<ArrayRef> {
    let nulls = nulls_of(call.operands, call.rows);
    let mut results = R::builder(call.rows);
    for rows in stretches(call) {
        for row in rows? {
            match nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                true => R::skip(&mut results),
                false => f(row)?.append_to(&mut results)?,
            }
        }
    }
    R::finish(results, nulls, call.return_type)
}

/// The call's rows in stretches, with a check of the statement between them. The longer the
/// operands' strings and lists are, the shorter the stretches.
pub(crate) fn stretches(call: &Call) -> impl Iterator<Item = Result<Range<usize>>> + use<> {
    const BYTES_IN_STRETCH: usize = 8 << 10;
    let row_bytes: usize = call.operands.iter().map(Operand::row_bytes).sum();
    let (rows, length) = (call.rows, (BYTES_IN_STRETCH / row_bytes.max(1)).max(1));
    (0..rows).step_by(length).map(move |start| {
        Interrupt::check_current()?;
        Ok(start..rows.min(start + length))
    })
}

/// The slow way, for rare functions and any types: `f` gets each row as [`Value`]s.
pub fn by_value(call: &Call, mut f: impl FnMut(Vec<Value>) -> Result<Value>) -> Result<ArrayRef> {
    by_nullable_value(call, |values| match values.iter().any(Value::is_null) {
        true => Ok(Value::Null),
        false => f(values),
    })
}

/// Like [`by_value`], but `f` sees the nulls too.
pub fn by_nullable_value(
    call: &Call,
    mut f: impl FnMut(Vec<Value>) -> Result<Value>,
) -> Result<ArrayRef> {
    let mut results = Vec::with_capacity(call.rows);
    for rows in stretches(call) {
        for row in rows? {
            results.push(f(row_values(call, row)?)?);
        }
    }
    Value::collect_array(&results, call.return_type)
}

fn row_values(call: &Call, row: usize) -> Result<Vec<Value>> {
    let read = |(operand, ty): (&Operand, &LogicalType)| {
        let (array, index) = (operand.array(), operand.index(row));
        if ty.is_nested() {
            Value::make_room_for(&array.slice(index, 1))?;
        }
        Ok(Value::from_array(array, index, ty))
    };
    let operands = call.operands.iter().zip(call.parameter_types);
    operands.map(read).collect()
}

/// The rows in which some operand is null.
pub fn nulls_of(operands: &[Operand], rows: usize) -> Option<NullBuffer> {
    operands.iter().fold(None, |so_far, operand| {
        let own = operand
            .array()
            .logical_nulls()
            .filter(|nulls| nulls.null_count() > 0);
        match own {
            Some(_) if operand.is_scalar() => Some(NullBuffer::new_null(rows)),
            own => NullBuffer::union(so_far.as_ref(), own.as_ref()),
        }
    })
}

/// A result that is null in every row.
pub fn all_null(call: &Call) -> Result<ArrayRef> {
    Ok(new_null_array(&call.return_type.to_arrow(), call.rows))
}

/// `rows` copies of the first row of `array`.
pub fn repeat(array: &ArrayRef, rows: usize) -> Result<ArrayRef> {
    if rows <= 1 {
        return Ok(array.slice(0, rows));
    }
    if !array.data_type().is_primitive() {
        let bytes = size_of_rows(array, 0..1).saturating_mul(rows);
        offset(bytes)?;
        Interrupt::make_room(bytes)?;
    }
    Ok(arrow::compute::take(
        array,
        &UInt32Array::from_value(0, rows),
        None,
    )?)
}

/// `length` as an offset into the bytes or items of an array, which hold at most 2 GB.
pub fn offset(length: usize) -> Result<i32> {
    i32::try_from(length).map_err(|_| {
        error!(
            ProgramLimitExceeded,
            "the values of one column in one batch exceed 2 GB"
        )
    })
}

/// Typed access to the rows of an operand. It does not look at nulls.
pub struct Reader<'a, T: Input<'a>> {
    column: T::Column,
    /// Zero for a scalar, so that every row reads the first without a branch.
    row_mask: usize,
}

impl<'a, T: Input<'a>> Reader<'a, T> {
    pub fn new(operand: &'a Operand) -> Self {
        let row_mask = if operand.is_scalar() { 0 } else { usize::MAX };
        Self {
            column: T::column(operand.array()),
            row_mask,
        }
    }

    #[inline]
    pub fn get(&self, row: usize) -> T {
        T::read(&self.column, row & self.row_mask)
    }
}
