//! Arithmetic and mathematical functions.

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::kernels::numeric as batch;
use arrow::datatypes::{Float32Type, Float64Type};
use arrow::error::ArrowError;
use bigdecimal::RoundingMode;
use pergola_types::{Error, Result, bail, error};

use super::{Arguments, Function, Rows, ok, set, strict};
use crate::types::{Datum, Numeric, Type};

pub const FUNCTIONS: &[Function] = &[
    strict("+(I, I) I", |a| integer(a, a.int(0).checked_add(a.int(1)))).batched(batch::add),
    strict("-(I, I) I", |a| integer(a, a.int(0).checked_sub(a.int(1)))).batched(batch::sub),
    strict("*(I, I) I", |a| integer(a, a.int(0).checked_mul(a.int(1)))).batched(batch::mul),
    strict("/(I, I) I", |a| {
        integer(a, a.int(0).checked_div(divisor(a.int(1))?))
    })
    .batched(batch::div),
    strict("% mod(I, I) I", |a| {
        ok(a.int(0).wrapping_rem(divisor(a.int(1))?))
    })
    .batched(batch::rem),
    strict("+(F, F) F", |a| float(a, a.float(0) + a.float(1)))
        .batched(|a, b| all_finite(batch::add(a, b)?)),
    strict("-(F, F) F", |a| float(a, a.float(0) - a.float(1)))
        .batched(|a, b| all_finite(batch::sub(a, b)?)),
    strict("*(F, F) F", |a| float(a, a.float(0) * a.float(1)))
        .batched(|a, b| all_finite(batch::mul(a, b)?)),
    strict("/(F, F) F", |a| float(a, a.float(0) / divisor(a.float(1))?))
        .batched(|a, b| all_finite(batch::div(a, b)?)),
    strict("+(numeric, numeric) numeric", |a| {
        ok(a.numeric(0).plus(a.numeric(1))?)
    }),
    strict("-(numeric, numeric) numeric", |a| {
        ok(a.numeric(0).plus(a.numeric(1).negated())?)
    }),
    strict("*(numeric, numeric) numeric", |a| {
        ok(a.numeric(0).times(a.numeric(1))?)
    }),
    strict("/(numeric, numeric) numeric", |a| {
        ok(a.numeric(0).divided_by(a.numeric(1))?)
    }),
    strict("% mod(numeric, numeric) numeric", |a| {
        ok(a.numeric(0).remainder(a.numeric(1))?)
    }),
    strict("div(numeric, numeric) numeric", |a| {
        let multiple = a
            .numeric(0)
            .plus(a.numeric(0).remainder(a.numeric(1))?.negated())?;
        ok(multiple
            .divided_by(a.numeric(1))?
            .round(0, RoundingMode::HalfUp)?)
    }),
    strict("+(N) N", |a| ok(a.get(0).clone())),
    strict("-(I) I", |a| integer(a, a.int(0).checked_neg())),
    strict("-(F) F", |a| ok(-a.float(0))),
    strict("-(numeric) numeric", |a| ok(a.numeric(0).negated())),
    strict("abs @(I) I", |a| integer(a, a.int(0).checked_abs())),
    strict("abs @(F) F", |a| ok(a.float(0).abs())),
    strict("abs @(numeric) numeric", |a| {
        ok(if a.numeric(0).sign() < 0 {
            a.numeric(0).negated()
        } else {
            a.numeric(0)
        })
    }),
    strict("&(I, I) I", |a| ok(a.int(0) & a.int(1))),
    strict("|(I, I) I", |a| ok(a.int(0) | a.int(1))),
    strict("#(I, I) I", |a| ok(a.int(0) ^ a.int(1))),
    strict("~(I) I", |a| ok(!a.int(0))),
    strict("<<(int4, int4) int4", |a| {
        ok((a.int(0) as i32).wrapping_shl(a.int(1) as u32))
    }),
    strict("<<(int2, int4) int2", |a| {
        ok(i32::from(
            (a.int(0) as i32).wrapping_shl(a.int(1) as u32) as i16
        ))
    }),
    strict("<<(int8, int4) int8", |a| {
        ok(a.int(0).wrapping_shl(a.int(1) as u32))
    }),
    strict(">>(I, int4) I", |a| {
        let places = a.int(1) & if *a.ty(0) == Type::Int8 { 63 } else { 31 };
        ok(a.int(0) >> places)
    }),
    strict("round(float8) float8", |a| ok(a.float(0).round_ties_even())),
    strict("trunc(float8) float8", |a| ok(a.float(0).trunc())),
    strict("ceil ceiling(float8) float8", |a| ok(a.float(0).ceil())),
    strict("floor(float8) float8", |a| ok(a.float(0).floor())),
    strict("sign(float8) float8", |a| {
        ok(f64::from(
            i8::from(a.float(0) > 0.0) - i8::from(a.float(0) < 0.0),
        ))
    }),
    strict("round(numeric, int4?) numeric", |a| {
        ok(a.numeric(0).round(a.int(1), RoundingMode::HalfUp)?)
    }),
    strict("trunc(numeric, int4?) numeric", |a| {
        ok(a.numeric(0).round(a.int(1), RoundingMode::Down)?)
    }),
    strict("ceil ceiling(numeric) numeric", |a| {
        ok(a.numeric(0).round(0, RoundingMode::Ceiling)?)
    }),
    strict("floor(numeric) numeric", |a| {
        ok(a.numeric(0).round(0, RoundingMode::Floor)?)
    }),
    strict("sign(numeric) numeric", |a| {
        ok(Numeric::from(a.numeric(0).sign()))
    }),
    strict("scale(numeric) int4", |a| ok(a.numeric(0).scale())),
    strict("trim_scale(numeric) numeric", |a| {
        ok(a.numeric(0).trimmed()?)
    }),
    strict("sqrt |/(float8) float8", |a| {
        ok(within(
            a.float(0),
            0.0..,
            "cannot take square root of a negative number",
        )?
        .sqrt())
    }),
    strict("sqrt(numeric) numeric", |a| ok(a.numeric(0).sqrt(None)?)),
    strict("cbrt ||/(float8) float8", |a| ok(a.float(0).cbrt())),
    strict("power pow ^(float8, float8) float8", |a| {
        float(a, power(a.float(0), a.float(1))?)
    }),
    strict("exp(float8) float8", |a| float(a, a.float(0).exp())),
    strict("ln(float8) float8", |a| ok(positive(a.float(0))?.ln())),
    strict("log log10(float8) float8", |a| {
        ok(positive(a.float(0))?.log10())
    }),
    strict("pi() float8", |_| ok(std::f64::consts::PI)),
    strict("degrees(float8) float8", |a| {
        ok(a.float(0) / (std::f64::consts::PI / 180.0))
    }),
    strict("radians(float8) float8", |a| ok(a.float(0).to_radians())),
    strict("sin(float8) float8", |a| ok(finite(a.float(0))?.sin())),
    strict("cos(float8) float8", |a| ok(finite(a.float(0))?.cos())),
    strict("tan(float8) float8", |a| ok(finite(a.float(0))?.tan())),
    strict("cot(float8) float8", |a| {
        ok(finite(a.float(0))?.tan().recip())
    }),
    strict("asin(float8) float8", |a| {
        ok(within(a.float(0), -1.0..=1.0, "input is out of range")?.asin())
    }),
    strict("acos(float8) float8", |a| {
        ok(within(a.float(0), -1.0..=1.0, "input is out of range")?.acos())
    }),
    strict("atan(float8) float8", |a| ok(a.float(0).atan())),
    strict("atan2(float8, float8) float8", |a| {
        ok(a.float(0).atan2(a.float(1)))
    }),
    strict("sinh(float8) float8", |a| ok(a.float(0).sinh())),
    strict("cosh(float8) float8", |a| ok(a.float(0).cosh())),
    strict("tanh(float8) float8", |a| ok(a.float(0).tanh())),
    strict("gcd(I, I) I", |a| integer(a, gcd(a.int(0), a.int(1)))),
    strict("lcm(I, I) I", |a| {
        let multiple =
            gcd(a.int(0), a.int(1)).and_then(|gcd| (a.int(0) / gcd.max(1)).checked_mul(a.int(1)));
        integer(a, multiple.and_then(i64::checked_abs))
    }),
    strict("factorial(int8) numeric", |a| {
        within(
            a.int(0) as f64,
            0.0..,
            "factorial of a negative number is undefined",
        )?;
        ok((1..=a.int(0)).try_fold(Numeric::from(1), |product, n| product.times(n.into()))?)
    }),
    strict("width_bucket(float8, float8, float8, int4) int4", |a| {
        bucket(a.float(0), a.float(1), a.float(2), a.int(3))
    }),
    strict(
        "width_bucket(numeric, numeric, numeric, int4) int4",
        exact_bucket,
    ),
    strict("random() float8", |_| ok(rand::random::<f64>())).volatile(),
    set("generate_series(int4, int4, int4?) int4", integer_series),
    set("generate_series(int8, int8, int8?) int8", integer_series),
    set("generate_series(numeric, numeric, numeric?) numeric", |a| {
        let (end, step) = (a.numeric(1), a.given(2).map_or(1.into(), Datum::numeric));
        let sign = series_step(step.sign())?;
        let values = std::iter::successors(Some(a.numeric(0)), move |value| value.plus(step).ok());
        Ok(Box::new(
            values
                .take_while(move |value| value.key().cmp(&end.key()) as i64 != sign)
                .map(Datum::from),
        ))
    }),
];

fn out_of_range(a: &Arguments) -> Error {
    error!(NumericValueOutOfRange, "{} out of range", a.site.returns)
}

fn integer(a: &Arguments, result: Option<i64>) -> Result<Datum> {
    result.map(Datum::Int).ok_or_else(|| out_of_range(a))
}

fn float(a: &Arguments, result: f64) -> Result<Datum> {
    let stored = if a.site.returns == Type::Float4 {
        f64::from(result as f32)
    } else {
        result
    };
    if stored.is_infinite() && a.values.iter().all(|value| value.float().is_finite()) {
        bail!(NumericValueOutOfRange, "value out of range: overflow");
    }
    ok(result)
}

/// Arrow's kernels give an infinity or a NaN where PostgreSQL may raise an error.
fn all_finite(floats: ArrayRef) -> Result<ArrayRef, ArrowError> {
    let are_finite = match floats.as_primitive_opt::<Float64Type>() {
        Some(doubles) => doubles.values().iter().all(|value| value.is_finite()),
        None => {
            (floats.as_primitive::<Float32Type>().values().iter()).all(|value| value.is_finite())
        }
    };
    (are_finite.then_some(floats)).ok_or_else(|| ArrowError::ComputeError("not finite".to_owned()))
}

pub fn divisor<T: Default + PartialEq>(value: T) -> Result<T> {
    if value == T::default() {
        bail!(DivisionByZero, "division by zero");
    }
    Ok(value)
}

fn within(value: f64, range: impl std::ops::RangeBounds<f64>, complaint: &str) -> Result<f64> {
    if !range.contains(&value) && !value.is_nan() {
        bail!(InvalidParameterValue, "{complaint}");
    }
    Ok(value)
}

fn finite(value: f64) -> Result<f64> {
    within(value, f64::MIN..=f64::MAX, "input is out of range")
}

pub fn positive(value: f64) -> Result<f64> {
    within(
        value,
        f64::from_bits(1)..,
        "cannot take logarithm of zero or of a negative number",
    )
}

pub fn power(base: f64, exponent: f64) -> Result<f64> {
    if base == 0.0 && exponent < 0.0 {
        bail!(
            InvalidParameterValue,
            "zero raised to a negative power is undefined"
        );
    }
    if base < 0.0 && exponent.fract().abs() > 0.0 {
        bail!(
            InvalidParameterValue,
            "a negative number raised to a non-integer power yields a complex result"
        );
    }
    Ok(base.powf(exponent))
}

fn gcd(a: i64, b: i64) -> Option<i64> {
    if b == 0 {
        a.checked_abs()
    } else {
        gcd(b, a.wrapping_rem(b))
    }
}

fn bad_buckets() -> Error {
    error!(
        InvalidParameterValue,
        "width_bucket needs a positive count and two different, finite bounds"
    )
}

fn bucket(value: f64, low: f64, high: f64, count: i64) -> Result<Datum> {
    if count <= 0 || low == high || value.is_nan() || !low.is_finite() || !high.is_finite() {
        return Err(bad_buckets());
    }
    let position = (count as f64 * (value - low) / (high - low)).floor();
    ok((position as i64).saturating_add(1).clamp(0, count + 1))
}

fn exact_bucket(a: &Arguments) -> Result<Datum> {
    let (from_low, count) = (|i| a.numeric(i).plus(a.numeric(1).negated()), a.int(3));
    let (distance, width) = (from_low(0)?, from_low(2)?);
    if count <= 0 || width.sign() == 0 {
        return Err(bad_buckets());
    }
    if distance.sign() == -width.sign() {
        return ok(0);
    }
    let position = distance
        .times(count.into())?
        .key()
        .wrapping_div(width.key());
    ok(position
        .to_i128()
        .map_or(count, |position| position.min(count.into()) as i64)
        + 1)
}

/// The sign of a step.
pub fn series_step(step: i64) -> Result<i64> {
    if step == 0 {
        bail!(InvalidParameterValue, "step size cannot equal zero");
    }
    Ok(step.signum())
}

fn integer_series(a: &Arguments) -> Result<Rows> {
    let (end, step) = (a.int(1), a.given(2).map_or(1, Datum::int));
    let sign = series_step(step)?;
    let values = std::iter::successors(Some(a.int(0)), move |value| value.checked_add(step));
    Ok(Box::new(
        values
            .take_while(move |value| value.cmp(&end) as i64 != sign)
            .map(Datum::Int),
    ))
}
