//! PostgreSQL's `numeric`, in which every value has a scale of its own.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use arrow::datatypes::{DataType, i256};
use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Signed, Zero};
use pergola_types::{Error, Result, bail, error};

pub const LAYOUT: DataType = DataType::Decimal256(76, 0);
const MAX_SCALE: i64 = 32;
const MAX_INTEGER_DIGITS: i64 = 40;
const SCALE_BITS: u8 = 6;

/// The value in fixed point, above a few bits that hold its scale. With those bits cleared, the
/// order, equality and sum of the integers are those of the values, so Arrow's kernels apply.
#[derive(Debug, Clone, Copy, Default)]
pub struct Numeric(pub i256);

/// What the last digit is worth at each scale.
static UNITS: LazyLock<Vec<i256>> = LazyLock::new(|| {
    let unit = |scale| i256::from_i128(10i128.pow((MAX_SCALE - scale) as u32) << SCALE_BITS);
    (0..=MAX_SCALE).map(unit).collect()
});
static LIMIT: LazyLock<i256> = LazyLock::new(|| {
    UNITS[0].wrapping_mul(i256::from_i128(10).wrapping_pow(MAX_INTEGER_DIGITS as u32))
});

fn overflow() -> Error {
    error!(NumericValueOutOfRange, "value overflows numeric format").with_hint(format!(
        "A numeric has at most {MAX_INTEGER_DIGITS} digits before the point."
    ))
}

impl Numeric {
    pub const MAX_SCALE: i64 = MAX_SCALE;

    /// `digits` times ten to the power of minus `scale`.
    pub fn new(digits: i256, scale: i64) -> Result<Self> {
        match usize::try_from(scale)
            .ok()
            .and_then(|scale| UNITS.get(scale))
        {
            Some(unit) => Self::from_key(digits.checked_mul(*unit).ok_or_else(overflow)?, scale),
            None => Self::from_big(BigDecimal::new(big(digits), scale)),
        }
    }

    pub fn from_key(key: i256, scale: i64) -> Result<Self> {
        if key.checked_abs().is_none_or(|size| size >= *LIMIT) {
            return Err(overflow());
        }
        Ok(Self(
            key | i256::from_i128(scale.clamp(0, MAX_SCALE).into()),
        ))
    }

    /// The value without its scale.
    pub fn key(self) -> i256 {
        self.0 & i256::from_i128(-1 << SCALE_BITS)
    }

    pub fn scale(self) -> i64 {
        ((self.0.as_i128() & ((1 << SCALE_BITS) - 1)) as i64).min(MAX_SCALE)
    }

    fn digits(self) -> i256 {
        self.key().wrapping_div(UNITS[self.scale() as usize])
    }

    pub fn to_big(self) -> BigDecimal {
        BigDecimal::new(big(self.digits()), self.scale())
    }

    pub fn from_big(value: BigDecimal) -> Result<Self> {
        let scale = value.fractional_digit_count().clamp(0, MAX_SCALE);
        let integer_digits = (value.digits() as i64).saturating_sub(value.fractional_digit_count());
        if value.is_zero() || integer_digits < -MAX_SCALE {
            return Self::from_key(i256::ZERO, scale);
        }
        if integer_digits > MAX_INTEGER_DIGITS {
            return Err(overflow());
        }
        let (digits, _) = value
            .with_scale_round(scale, RoundingMode::HalfUp)
            .into_bigint_and_exponent();
        let mut bytes = digits.to_signed_bytes_le();
        bytes.resize(32, if digits.is_negative() { 0xff } else { 0 });
        Self::new(
            i256::from_le_bytes(bytes.try_into().map_err(|_| overflow())?),
            scale,
        )
    }

    pub fn parse(text: &str) -> Result<Self> {
        const LONGEST: usize = 10_000;
        let number = text.trim();
        let special = ["nan", "inf", "infinity"];
        if special.contains(
            &number
                .trim_start_matches(['+', '-'])
                .to_lowercase()
                .as_str(),
        ) {
            return Err(Error::unsupported(format!("the numeric value {number}")));
        }
        if number.len() > LONGEST {
            return Err(overflow());
        }
        match BigDecimal::from_str(number) {
            // That parser takes a sign after the point.
            Ok(value) if !number.contains(".-") && !number.contains(".+") => Self::from_big(value),
            _ => bail!(
                InvalidTextRepresentation,
                "invalid input syntax for type numeric: \"{text}\""
            ),
        }
    }

    /// Refuses a number so small that nothing of it would be kept.
    pub fn parse_significant(text: &str) -> Result<Self> {
        let (number, mantissa) = (
            Self::parse(text)?,
            text.split(['e', 'E']).next().unwrap_or_default(),
        );
        if number.sign() == 0 && mantissa.contains(|c| matches!(c, '1'..='9')) {
            return Err(
                error!(NumericValueOutOfRange, "value underflows numeric format").with_hint(
                    format!("A numeric has at most {MAX_SCALE} digits after the point."),
                ),
            );
        }
        Ok(number)
    }

    /// Keeps as many significant digits as the float is sure to have.
    pub fn from_float(value: f64, significant_digits: usize) -> Result<Self> {
        Self::parse(&format!("{value:.*e}", significant_digits - 1))?.trimmed()
    }

    pub fn to_float(self) -> f64 {
        self.to_string().parse().unwrap_or(f64::NAN)
    }

    pub fn to_integer(self) -> Option<i128> {
        self.round(0, RoundingMode::HalfUp).ok()?.digits().to_i128()
    }

    pub fn trimmed(self) -> Result<Self> {
        Self::from_big(self.to_big().normalized())
    }

    pub fn round(self, scale: i64, mode: RoundingMode) -> Result<Self> {
        let scale = scale.clamp(-MAX_INTEGER_DIGITS - 1, MAX_SCALE);
        if scale >= self.scale() {
            return Self::from_key(self.key(), scale);
        }
        Self::from_big(self.to_big().with_scale_round(scale, mode))
    }

    pub fn integer_digits(self) -> i64 {
        self.to_big().digits() as i64 - self.scale()
    }

    pub fn sign(self) -> i64 {
        self.key().signum().as_i128() as i64
    }

    pub fn negated(self) -> Self {
        Self(self.key().wrapping_neg() | i256::from_i128(self.scale().into()))
    }

    pub fn plus(self, other: Self) -> Result<Self> {
        Self::from_key(
            self.key().wrapping_add(other.key()),
            self.scale().max(other.scale()),
        )
    }

    pub fn times(self, other: Self) -> Result<Self> {
        let scale = self.scale() + other.scale();
        match self.digits().checked_mul(other.digits()) {
            Some(digits) => Self::new(digits, scale),
            None => Self::from_big(BigDecimal::new(
                big(self.digits()) * big(other.digits()),
                scale,
            )),
        }
    }

    pub fn remainder(self, other: Self) -> Result<Self> {
        let key = self
            .key()
            .checked_rem(other.key())
            .ok_or_else(division_by_zero)?;
        Self::from_key(key, self.scale().max(other.scale()))
    }

    pub fn divided_by(self, other: Self) -> Result<Self> {
        if other.sign() == 0 {
            return Err(division_by_zero());
        }
        let ((weight, first), (other_weight, other_first)) = (self.leading(), other.leading());
        let weight = weight - other_weight - i64::from(first <= other_first);
        let scale = self.scale_for_weight(weight * 4).max(other.scale());
        // One more digit than is kept decides the rounding.
        let shifted = big(self.key()) * BigInt::from(10).pow(scale as u32 + 1);
        let quotient = BigDecimal::new(shifted / big(other.key()), scale + 1);
        Self::from_big(quotient.with_scale_round(scale, RoundingMode::HalfUp))
    }

    pub fn sqrt(self, scale: Option<i64>) -> Result<Self> {
        let Some(root) = self.to_big().sqrt() else {
            bail!(
                InvalidParameterValue,
                "cannot take square root of a negative number"
            );
        };
        let scale = scale.unwrap_or_else(|| self.scale_for_weight(self.leading().0 * 2 + 1));
        Self::from_big(root.with_scale_round(scale, RoundingMode::HalfUp))
    }

    /// PostgreSQL gives an inexact result at least sixteen significant digits.
    pub fn scale_for_weight(self, decimal_weight: i64) -> i64 {
        (16 - decimal_weight).max(self.scale()).clamp(0, MAX_SCALE)
    }

    /// The position and value of the first digit in base 10,000, by which PostgreSQL estimates
    /// the size of a result.
    fn leading(self) -> (i64, u32) {
        if self.sign() == 0 {
            return (0, 0);
        }
        let digits = self.digits().wrapping_abs().to_string();
        let exponent = digits.len() as i64 - self.scale() - 1;
        let padded = digits.bytes().chain(std::iter::repeat(b'0'));
        let first = padded.take(exponent.rem_euclid(4) as usize + 1);
        (
            exponent.div_euclid(4),
            first.fold(0, |n, digit| n * 10 + u32::from(digit - b'0')),
        )
    }
}

fn division_by_zero() -> Error {
    error!(DivisionByZero, "division by zero")
}

fn big(value: i256) -> BigInt {
    BigInt::from_signed_bytes_le(&value.to_le_bytes())
}

impl From<i64> for Numeric {
    fn from(value: i64) -> Self {
        Self(i256::from_i128(value.into()).wrapping_mul(UNITS[0]))
    }
}

impl fmt::Display for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scale = self.scale() as usize;
        let digits = format!(
            "{:0>1$}",
            self.digits().wrapping_abs().to_string(),
            scale + 1
        );
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        let sign = if self.sign() < 0 { "-" } else { "" };
        let point = if scale > 0 { "." } else { "" };
        write!(f, "{sign}{whole}{point}{fraction}")
    }
}
