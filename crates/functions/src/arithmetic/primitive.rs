//! Arithmetic on integers and floats, where the operands and the result have one type.

use arrow::array::{ArrayRef, ArrowNativeTypeOp};
use arrow::compute::kernels::numeric;
use arrow::datatypes::i256;
use arrow::error::ArrowError;
use pergola_types::{Error, LogicalType as T, Result};

use super::{Operator, Unary, division_by_zero, overflow};
use crate::Call;
use crate::kernel::{Input, Output, binary, unary};

pub(super) fn apply(operator: Operator, call: &Call) -> Result<ArrayRef> {
    let kernel = match (operator, call.return_type) {
        (_, T::Int128 | T::UInt128) => {
            return binary(call, |a, b| wide(operator, a, b, call.return_type));
        }
        (Operator::Remainder, T::Int64) => return signed_remainder::<i64>(call),
        (Operator::Remainder, T::Int32) => return signed_remainder::<i32>(call),
        (Operator::Remainder, T::Int16) => return signed_remainder::<i16>(call),
        (Operator::Remainder, T::Int8) => return signed_remainder::<i8>(call),
        (Operator::Remainder, _) => numeric::rem,
        (Operator::Add, _) => numeric::add,
        (Operator::Subtract, _) => numeric::sub,
        (Operator::Multiply, _) => numeric::mul,
        (Operator::Divide, _) => numeric::div,
    };
    kernel(&call.operands[0], &call.operands[1])
        .map_err(|error| reworded(error, operator, call.return_type))
}

/// Kùzu reports the least integer `% -1` as an overflow, where Arrow's kernel answers zero.
fn signed_remainder<'a, N: ArrowNativeTypeOp + Input<'a> + Output>(
    call: &Call<'a>,
) -> Result<ArrayRef> {
    binary(call, |a: N, b: N| {
        a.mod_checked(b)
            .map_err(|error| reworded(error, Operator::Remainder, call.return_type))
    })
}

#[cold]
fn reworded(error: ArrowError, operator: Operator, ty: &T) -> Error {
    match error {
        ArrowError::DivideByZero => division_by_zero(),
        // Arrow's message ends with the operands: "Overflow happened on: 127 + 1".
        ArrowError::ArithmeticOverflow(message) => overflow(
            message
                .rsplit_once(": ")
                .map_or(operator.symbol(), |(_, operation)| operation),
            ty,
        ),
        other => other.into(),
    }
}

fn wide(operator: Operator, a: i256, b: i256, ty: &T) -> Result<i256> {
    let result = match operator {
        Operator::Divide | Operator::Remainder if b == i256::ZERO => return Err(division_by_zero()),
        Operator::Add => a.checked_add(b),
        Operator::Subtract => a.checked_sub(b),
        Operator::Multiply => a.checked_mul(b),
        Operator::Divide => a.checked_div(b),
        Operator::Remainder => a
            .checked_div(b)
            .filter(|quotient| fits(*quotient, ty))
            .and(a.checked_rem(b)),
    };
    let result = result.filter(|result| fits(*result, ty));
    result.ok_or_else(|| overflow(format_args!("{a} {} {b}", operator.symbol()), ty))
}

fn fits(number: i256, ty: &T) -> bool {
    match ty {
        T::UInt128 => number.to_parts().1 == 0,
        _ => number.to_i128().is_some(),
    }
}

pub(super) fn apply_unary(operation: Unary, call: &Call) -> Result<ArrayRef> {
    let input = call.operands[0].array();
    match (operation, call.return_type) {
        (_, T::Double) => unary(call, |x: f64| Ok(on_float(operation, x))),
        (_, T::Float) => unary(call, |x: f32| Ok(on_float(operation, x.into()) as f32)),
        (Unary::Floor | Unary::Ceiling, _) => Ok(input.clone()),
        (Unary::Absolute, ty) if ty.is_unsigned() => Ok(input.clone()),
        (_, T::Int128) => unary(call, |x: i256| {
            change_sign(operation, x.as_i128(), call).map(i256::from_i128)
        }),
        (_, T::Int32) => unary(call, |x: i32| change_sign(operation, x, call)),
        (_, T::Int16) => unary(call, |x: i16| change_sign(operation, x, call)),
        (_, T::Int8) => unary(call, |x: i8| change_sign(operation, x, call)),
        _ => unary(call, |x: i64| change_sign(operation, x, call)),
    }
}

fn on_float(operation: Unary, x: f64) -> f64 {
    match operation {
        Unary::Negate => -x,
        Unary::Absolute => x.abs(),
        Unary::Floor => x.floor(),
        Unary::Ceiling => x.ceil(),
    }
}

fn change_sign<N: ArrowNativeTypeOp>(operation: Unary, x: N, call: &Call) -> Result<N> {
    match operation == Unary::Negate || x < N::ZERO {
        true => x
            .neg_checked()
            .map_err(|_| overflow(format_args!("negating {x:?}"), call.return_type)),
        false => Ok(x),
    }
}
