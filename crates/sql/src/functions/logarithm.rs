//! `exp`, `ln`, `log` and `power` of a `numeric`, right to the last digit that PostgreSQL shows.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, FromPrimitive, RoundingMode, ToPrimitive, Zero};
use pergola_types::{Result, bail};

use super::math::{divisor, positive, power};
use super::{Arguments, Function, ok, strict};
use crate::types::{Datum, Numeric};

pub const FUNCTIONS: &[Function] = &[
    strict("exp(numeric) numeric", |a| {
        let weight = a.numeric(0).to_float() * std::f64::consts::LOG10_E;
        rounded(
            exp(&fixed(a.numeric(0)))?,
            a.numeric(0).scale_for_weight(weight.max(-100.) as i64),
        )
    }),
    strict("ln(numeric) numeric", |a| {
        rounded(
            ln(a.numeric(0))?,
            a.numeric(0).scale_for_weight(ln_weight(a.numeric(0))?),
        )
    }),
    strict("log log10(numeric) numeric", |a| {
        log(10.into(), a.numeric(0))
    }),
    strict("log(numeric, numeric) numeric", |a| {
        log(a.numeric(0), a.numeric(1))
    }),
    strict("power pow ^(numeric, numeric) numeric", numeric_power),
];

/// Numbers here are in binary fixed point, with far more places than a `numeric` has digits.
const PLACES: usize = 384;

fn one() -> BigInt {
    BigInt::from(1) << PLACES
}

fn fixed(number: Numeric) -> BigInt {
    let (digits, scale) = number.to_big().into_bigint_and_exponent();
    (digits << PLACES) / BigInt::from(10).pow(scale as u32)
}

fn rounded(number: BigInt, scale: i64) -> Result<Datum> {
    // An exact result such as 0.25 may be a hair below itself, so it is first rounded further out.
    const DIGITS: u32 = 50;
    let digits = (number * BigInt::from(10).pow(DIGITS) + one() / 2) >> PLACES;
    let number = BigDecimal::new(digits, DIGITS.into());
    ok(Numeric::from_big(
        number.with_scale_round(scale, RoundingMode::HalfUp),
    )?)
}

/// By the series of a small part of the exponent, squared back up.
fn exp(exponent: &BigInt) -> Result<BigInt> {
    const HALVINGS: usize = 16;
    match (exponent >> PLACES).to_f64().unwrap_or(0.) {
        100.0.. => bail!(NumericValueOutOfRange, "value overflows numeric format"),
        ..-100.0 => return Ok(BigInt::zero()),
        _ => {}
    }
    let (small, mut sum, mut term) = (exponent >> HALVINGS, one(), one());
    for n in 1u32.. {
        term = ((term * &small) >> PLACES) / n;
        if term.bits() <= 1 {
            break;
        }
        sum += &term;
    }
    Ok((0..HALVINGS).fold(sum, |sum, _| (&sum * &sum) >> PLACES))
}

/// Each round of Halley's method triples the right digits of the float's estimate.
fn ln(number: Numeric) -> Result<BigInt> {
    let estimate = positive(number.to_float())?.ln() * 2f64.powi(64);
    let (target, mut result) = (
        fixed(number),
        BigInt::from_f64(estimate).unwrap_or_default() << (PLACES - 64),
    );
    for _ in 0..2 {
        let reached = exp(&result)?;
        result += ((&target - &reached) << (PLACES + 1)) / (&target + &reached);
    }
    Ok(result)
}

/// PostgreSQL's estimate of the position of a logarithm's first digit.
fn ln_weight(number: Numeric) -> Result<i64> {
    let (float, excess) = (number.to_float(), number.plus((-1).into())?);
    Ok(match excess.sign() {
        0 => 0,
        _ if (0.9..=1.1).contains(&float) => excess.integer_digits() - 1,
        _ => positive(float)?.ln().abs().log10() as i64,
    })
}

fn log(base: Numeric, number: Numeric) -> Result<Datum> {
    let scale = number.scale_for_weight(ln_weight(number)? - ln_weight(base)?);
    rounded(
        (ln(number)? << PLACES) / divisor(ln(base)?)?,
        scale.max(base.scale()),
    )
}

fn numeric_power(a: &Arguments) -> Result<Datum> {
    let (base, exponent) = (a.numeric(0), a.numeric(1));
    let weight = power(base.to_float(), exponent.to_float())?
        .abs()
        .log10()
        .clamp(-100., 100.) as i64;
    let is_whole = exponent.remainder(1.into())?.sign() == 0;
    let scale = match is_whole && exponent.to_float().abs() <= i32::MAX.into() {
        // PostgreSQL 15 shows sixteen places, even if they are all zeros.
        true if weight > -16 || base.sign() == 0 => base.scale_for_weight(0),
        _ if base.sign() == 0 => 16,
        _ => base.scale_for_weight(weight).max(exponent.scale()),
    };
    let magnitude = match (base.sign(), exponent.sign()) {
        (_, 0) => one(),
        (0, _) => BigInt::zero(),
        (sign, _) => {
            exp(&((ln(if sign < 0 { base.negated() } else { base })? * fixed(exponent)) >> PLACES))?
        }
    };
    let is_negative = base.sign() < 0 && exponent.remainder(2.into())?.sign() != 0;
    rounded(if is_negative { -magnitude } else { magnitude }, scale)
}
