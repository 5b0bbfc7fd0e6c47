//! Functions of real numbers. Outside its domain each gives NaN or an infinity, as C's do.

use std::f64::consts::PI;

use pergola_types::{Error, Kind, LogicalType as T, Result, Value, cast};

use crate::arithmetic::overflow;
use crate::kernel::{binary, unary};
use crate::{BoundFunction, Function};

pub(crate) fn functions() -> Vec<Function> {
    let real = |name, summary, f: fn(f64) -> f64| {
        Function::new(name, summary).overload([T::Double], T::Double, move |call| {
            unary(call, |x| Ok(f(x)))
        })
    };
    vec![
        real("sqrt", "The square root.", f64::sqrt),
        real("cbrt", "The cube root.", f64::cbrt),
        real("ln", "The natural logarithm.", f64::ln),
        real("log", "The logarithm to base 10.", f64::log10).aliases(&["log10"]),
        real("log2", "The logarithm to base 2.", f64::log2),
        real("sin", "The sine of an angle in radians.", f64::sin),
        real("cos", "The cosine of an angle in radians.", f64::cos),
        real("tan", "The tangent of an angle in radians.", f64::tan),
        real("cot", "The cotangent of an angle in radians.", |x| {
            1.0 / x.tan()
        }),
        real("asin", "The angle in radians with this sine.", f64::asin),
        real("acos", "The angle in radians with this cosine.", f64::acos),
        real("atan", "The angle in radians with this tangent.", f64::atan),
        real("degrees", "Radians as degrees.", |x| x * 180.0 / PI),
        real("radians", "Degrees as radians.", |x| x * PI / 180.0),
        real("gamma", "The gamma function.", libm::tgamma),
        real(
            "lgamma",
            "The natural logarithm of the gamma function's magnitude.",
            libm::lgamma,
        ),
        real("even", "The next even number away from zero.", |x| {
            ((x.abs() / 2.0).ceil() * 2.0).copysign(x)
        }),
        Function::new(
            "atan2",
            "The angle in radians of the point (x, y), given y and then x.",
        )
        .overload([T::Double, T::Double], T::Double, |call| {
            binary(call, |y: f64, x: f64| Ok(y.atan2(x)))
        }),
        Function::new(
            "round",
            "The number rounded to so many decimal places, halves away from zero.",
        )
        .generic([Kind::Double, Kind::Int64], Kind::Double, |_| {
            Ok(round_double())
        })
        .generic([Kind::Decimal, Kind::Int64], Kind::Double, |arguments| {
            Ok(match arguments[0].ty {
                T::Decimal { scale, .. } => round_decimal(&arguments[0].ty, scale),
                _ => round_double(),
            })
        }),
        Function::new("sign", "-1, 0 or 1.")
            .overload([T::Int64], T::Int64, |call| {
                unary(call, |x: i64| Ok(x.signum()))
            })
            .overload([T::Double], T::Int64, |call| {
                unary(call, |x: f64| Ok(i64::from(x > 0.0) - i64::from(x < 0.0)))
            }),
        Function::new(
            "factorial",
            "The product of the integers from 1 to this one.",
        )
        .overload([T::Int64], T::Int64, |call| unary(call, factorial)),
        Function::new(
            "pi",
            "The ratio of a circle's circumference to its diameter.",
        )
        .overload([], T::Double, |_| Value::Double(PI).to_array(&T::Double)),
    ]
}

fn round_double() -> BoundFunction {
    BoundFunction::new([T::Double, T::Int64], T::Double, |call| {
        binary(call, |x, places| Ok(round(x, places)))
    })
}

/// Rounds the digits themselves: as a DOUBLE, 1.005 is a little less, and would round down.
fn round_decimal(ty: &T, scale: u8) -> BoundFunction {
    BoundFunction::new([ty.clone(), T::Int64], T::Double, move |call| {
        binary(call, |digits: i128, places: i64| {
            let dropped = i64::from(scale)
                .saturating_sub(places)
                .clamp(0, u8::MAX.into());
            let kept = cast::rescale(digits, dropped as u8, 0).unwrap_or(0);
            let text = format!("{kept}e{}", dropped - i64::from(scale));
            text.parse::<f64>().map_err(Error::internal)
        })
    })
}

fn round(x: f64, places: i64) -> f64 {
    let factor = 10_f64.powf(places as f64);
    match x * factor {
        scaled if !scaled.is_finite() => x,
        _ if factor == 0.0 => 0.0,
        scaled => scaled.round() / factor,
    }
}

fn factorial(n: i64) -> Result<i64> {
    let product = (2..=n).try_fold(1_i64, i64::checked_mul);
    product.ok_or_else(|| overflow(format_args!("{n}!"), &T::Int64))
}
