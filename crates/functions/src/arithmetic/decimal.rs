//! Exact arithmetic on DECIMALs, with the scales that Kùzu gives its results.

use arrow::datatypes::i256;
use pergola_types::{LogicalType as T, Result, Value, bail, text};

use super::{Operator, Unary, division_by_zero, overflow};
use crate::BoundFunction;
use crate::kernel::{binary, unary};

const MOST_DIGITS: u8 = T::MAX_DECIMAL_PRECISION;

/// How many digits a DECIMAL has before its point and after it.
#[derive(Clone, Copy)]
struct Shape {
    whole: u8,
    scale: u8,
}

impl Shape {
    /// That of a DECIMAL or an integer.
    fn of(ty: &T) -> Option<Self> {
        ty.digits().map(|(whole, scale)| Self { whole, scale })
    }

    fn precision(self) -> u8 {
        (self.whole + self.scale).clamp(1, MOST_DIGITS)
    }

    fn ty(self) -> T {
        T::Decimal {
            precision: self.precision(),
            scale: self.scale,
        }
    }
}

const UNTYPED: Shape = Shape {
    whole: 15,
    scale: 3,
};

pub(super) fn bind(operator: Operator, left: &T, right: &T) -> Result<BoundFunction> {
    let a = Shape::of(left).or(Shape::of(right)).unwrap_or(UNTYPED);
    let b = Shape::of(right).unwrap_or(a);
    let has_integer = left.is_integer() || right.is_integer();
    let has_untyped = *left == T::Any || *right == T::Any;
    let (whole, scale) = (a.whole.max(b.whole), a.scale.max(b.scale));
    let result = match operator {
        // Kùzu gives an integer the scale of the other factor.
        Operator::Multiply if has_integer => {
            let has_room = 2 * scale <= MOST_DIGITS / 2;
            Shape {
                whole: a.whole + b.whole + 1,
                scale: if has_room { 2 * scale } else { scale },
            }
        }
        Operator::Multiply
            if a.scale + b.scale > MOST_DIGITS
                || !has_untyped && a.precision() + b.precision() >= MOST_DIGITS =>
        {
            bail!(
                NumericValueOutOfRange,
                "the product of {left} and {right} would have more than {MOST_DIGITS} digits"
            )
        }
        Operator::Multiply => Shape {
            whole: a.whole + b.whole + 1,
            scale: a.scale + b.scale,
        },
        Operator::Remainder => Shape {
            whole: a.whole.min(b.whole),
            scale,
        },
        // Kùzu's spare digit goes after the point, so a carry overflows.
        _ => Shape {
            whole,
            scale: scale + u8::from(whole + scale < MOST_DIGITS),
        },
    };
    let (a_factor, b_factor) = match operator {
        Operator::Multiply => (power_of_ten(result.scale - a.scale - b.scale), i256::ONE),
        _ => (
            power_of_ten(result.scale - a.scale),
            power_of_ten(result.scale - b.scale),
        ),
    };
    let limit = power_of_ten(result.precision());
    Ok(BoundFunction::new(
        [a.ty(), b.ty()],
        result.ty(),
        move |call| {
            binary(call, |x: i128, y: i128| {
                // Two numbers of 38 digits have a product that 256 bits hold.
                let (wide_x, wide_y) = (
                    i256::from_i128(x).wrapping_mul(a_factor),
                    i256::from_i128(y).wrapping_mul(b_factor),
                );
                let digits = match operator {
                    Operator::Add => wide_x.checked_add(wide_y),
                    Operator::Subtract => wide_x.checked_sub(wide_y),
                    Operator::Multiply => wide_x.checked_mul(wide_y),
                    _ => Some(wide_x.checked_rem(wide_y).ok_or_else(division_by_zero)?),
                };
                digits
                    .filter(|digits| digits.wrapping_abs() < limit)
                    .map(i256::as_i128)
                    .ok_or_else(|| {
                        let shown = |digits, shape: Shape| {
                            text::format(&Value::Decimal(digits), &shape.ty())
                        };
                        overflow(
                            format_args!("{} {} {}", shown(x, a), operator.symbol(), shown(y, b)),
                            call.return_type,
                        )
                    })
            })
        },
    ))
}

pub(super) fn bind_unary(operation: Unary, ty: &T) -> BoundFunction {
    let shape = Shape::of(ty).unwrap_or(UNTYPED);
    let one = power_of_ten(shape.scale).as_i128();
    let result = match operation {
        Unary::Negate | Unary::Absolute => shape,
        Unary::Floor | Unary::Ceiling => Shape {
            whole: shape.precision(),
            scale: 0,
        },
    };
    BoundFunction::new([shape.ty()], result.ty(), move |call| {
        unary(call, |digits: i128| {
            Ok(match operation {
                Unary::Negate => -digits,
                Unary::Absolute => digits.abs(),
                Unary::Floor => digits.div_euclid(one),
                Unary::Ceiling => -(-digits).div_euclid(one),
            })
        })
    })
}

fn power_of_ten(exponent: u8) -> i256 {
    i256::from_i128(10).wrapping_pow(exponent.into())
}
