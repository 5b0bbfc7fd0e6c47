//! PostgreSQL's text input forms.

use pergola_types::{InternalId, LogicalType as T, Result, TableId, Value, cast};

use super::{Fault, Json, Reader, array, datetime, interval};
use crate::numeric::Digits;

impl Reader<'_> {
    pub(super) fn text(&self, text: &str, ty: &T) -> Result<Value> {
        let trimmed = text.trim_ascii();
        let value = match ty {
            T::String => return Ok(text.into()),
            T::List(_) | T::Array(..) if array::is_literal(trimmed) => {
                return array::parse_literal_with(trimmed, !self.style.is_null_a_word)?
                    .into_value(ty, &|item, ty| self.text(&item, ty));
            }
            _ if ty.is_nested() => return self.json(&Json::parse(text)?, ty),
            T::Bool => boolean(trimmed),
            T::Float => float(trimmed).map(Value::Float),
            T::Double => float(trimmed).map(Value::Double),
            T::Decimal { precision, scale } => decimal(trimmed, *precision, *scale),
            T::Blob => bytea(text.as_bytes()).map(Value::Blob).ok_or(Fault::Syntax),
            T::Uuid => uuid::Uuid::try_parse(trimmed)
                .map(|uuid| Value::Uuid(uuid.as_u128()))
                .map_err(|_| Fault::Syntax),
            T::Date => datetime::date(trimmed, self.style),
            T::Interval => {
                interval::parse(trimmed, self.style.interval_format).map(Value::Interval)
            }
            T::InternalId => internal_id(trimmed).ok_or(Fault::Syntax),
            _ if ty.is_timestamp() => datetime::timestamp(trimmed, ty, self.style),
            _ if ty.is_integer() => integer_text(trimmed, ty),
            _ => Err(Fault::Syntax),
        };
        value.map_err(|fault| fault.report(text, ty))
    }
}

fn boolean(text: &str) -> Result<Value, Fault> {
    let abbreviates = |word: &str| {
        let start = word.get(..text.len().max(1));
        start.is_some_and(|start| start.eq_ignore_ascii_case(text))
    };
    let is_true = ["true", "yes", "on", "1"].into_iter().any(abbreviates);
    let is_false = ["false", "no", "off", "0"].into_iter().any(abbreviates);
    (is_true != is_false)
        .then_some(Value::Bool(is_true))
        .ok_or(Fault::Syntax)
}

fn integer_text(text: &str, ty: &T) -> Result<Value, Fault> {
    if let Ok(number) = text.parse::<i64>() {
        return integer(number.into(), ty);
    }
    // JSON and `numeric` may write a whole number as `1.0` or `1e3`.
    let digits = Digits::parse(text)
        .filter(Digits::is_whole)
        .ok_or(Fault::Syntax)?;
    let magnitude = digits.scaled(0).ok_or(Fault::Range)?;
    if *ty == T::UInt128 && !digits.negative {
        return Ok(Value::UInt128(magnitude));
    }
    integer(signed(digits.negative, magnitude)?, ty)
}

fn signed(negative: bool, magnitude: u128) -> Result<i128, Fault> {
    let number = match negative {
        true => 0i128.checked_sub_unsigned(magnitude),
        false => i128::try_from(magnitude).ok(),
    };
    number.ok_or(Fault::Range)
}

pub(super) fn integer(number: i128, ty: &T) -> Result<Value, Fault> {
    if *ty == T::UInt128 {
        return number
            .try_into()
            .map(Value::UInt128)
            .map_err(|_| Fault::Range);
    }
    let fits = cast::integer_range(ty).contains(&number);
    fits.then_some(Value::Int(number)).ok_or(Fault::Range)
}

fn float<F: std::str::FromStr + Into<f64> + Copy>(text: &str) -> Result<F, Fault> {
    let number: F = text.parse().map_err(|_| Fault::Syntax)?;
    let overflowed = number.into().is_infinite() && text.ends_with(|c: char| !c.is_alphabetic());
    let is_significant = |c: u8| matches!(c, b'1'..=b'9');
    let underflowed = number.into() == 0.
        && text
            .bytes()
            .take_while(|c| !c.is_ascii_alphabetic())
            .any(is_significant);
    if overflowed || underflowed {
        Err(Fault::Range)
    } else {
        Ok(number)
    }
}

fn decimal(text: &str, precision: u8, scale: u8) -> Result<Value, Fault> {
    let digits = Digits::parse(text).ok_or(Fault::Syntax)?;
    let limit = 10u128.saturating_pow(precision.into());
    let magnitude = digits.scaled(scale).filter(|magnitude| *magnitude < limit);
    signed(digits.negative, magnitude.ok_or(Fault::Range)?).map(Value::Decimal)
}

/// The hex format, or the older one with octal escapes.
fn bytea(mut text: &[u8]) -> Option<Vec<u8>> {
    let digit = |c: u8, radix| char::from(c).to_digit(radix);
    let mut bytes = Vec::with_capacity(text.len() / 2);
    if let Some(hex) = text.strip_prefix(b"\\x") {
        let mut digits = hex.iter().filter(|c| !c.is_ascii_whitespace());
        while let Some(high) = digits.next() {
            bytes.push((digit(*high, 16)? << 4 | digit(*digits.next()?, 16)?) as u8);
        }
        return Some(bytes);
    }
    loop {
        let (byte, rest) = match text {
            [] => return Some(bytes),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', a @ b'0'..=b'3', b, c, rest @ ..] => {
                let byte = digit(*a, 8)? << 6 | digit(*b, 8)? << 3 | digit(*c, 8)?;
                (byte as u8, rest)
            }
            [b'\\', ..] => return None,
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}

fn internal_id(text: &str) -> Option<Value> {
    let (table, offset) = text.trim_matches('"').split_once(':')?;
    let (table, offset) = (TableId(table.parse().ok()?), offset.parse().ok()?);
    (table <= InternalId::MAX_TABLE && offset <= InternalId::MAX_OFFSET)
        .then(|| Value::InternalId(InternalId::new(table, offset)))
}
