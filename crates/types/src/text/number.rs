//! Reading numbers and booleans. Blanks around them are ignored.

use std::str::FromStr;

use crate::LogicalType;

#[inline]
pub fn parse_bool(text: &str) -> Option<bool> {
    let text = text.trim_ascii();
    let is_one_of = |words: [&str; 3]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    match is_one_of(["true", "t", "1"]) {
        true => Some(true),
        false => is_one_of(["false", "f", "0"]).then_some(false),
    }
}

/// Reads any of Rust's integer types.
#[inline]
pub fn parse_integer<T: FromStr>(text: &str) -> Option<T> {
    match unpadded(text)? {
        "-0" => "0".parse().ok(),
        text => text.parse().ok(),
    }
}

/// Reads an `f32` or an `f64`, `inf` and `nan` included. Digits that overflow are no infinity.
#[inline]
pub fn parse_float<T: FromStr + Into<f64> + Copy>(text: &str) -> Option<T> {
    let text = unpadded(text)?;
    let is_word = || text.ends_with(char::is_alphabetic);
    (text.parse().ok()).filter(|number: &T| (*number).into().is_finite() || is_word())
}

/// Kùzu takes neither a plus sign nor a leading zero, so that a telephone number or a postcode is
/// not mistaken for a number.
#[inline]
fn unpadded(text: &str) -> Option<&str> {
    let text = text.trim_ascii();
    match text.as_bytes() {
        [b'+', ..] | [b'0', b'0'..=b'9', ..] => None,
        _ => Some(text),
    }
}

/// The digits of a `DECIMAL(precision, scale)`. Further places are rounded, halves away from zero.
pub fn parse_decimal(text: &str, precision: u8, scale: u8) -> Option<i128> {
    let (is_negative, whole, fraction) = decimal_parts(text)?;
    let places = fraction
        .bytes()
        .chain(std::iter::repeat(b'0'))
        .take(scale.into());
    let digits = whole
        .bytes()
        .chain(places)
        .try_fold(0_i128, |number, digit| {
            number.checked_mul(10)?.checked_add((digit - b'0').into())
        })?;
    let rounds_up = fraction
        .as_bytes()
        .get(usize::from(scale))
        .is_some_and(|digit| *digit >= b'5');
    let digits = digits.checked_add(rounds_up.into())?;
    (digits < 10_i128.checked_pow(precision.into())?).then_some(if is_negative {
        -digits
    } else {
        digits
    })
}

fn decimal_parts(text: &str) -> Option<(bool, &str, &str)> {
    let text = text.trim_ascii();
    let unsigned = text.strip_prefix('-');
    let digits = unsigned.unwrap_or(text);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mut digits = whole.bytes().chain(fraction.bytes()).peekable();
    let is_number = digits.peek().is_some() && digits.all(|digit| digit.is_ascii_digit());
    is_number.then_some((unsigned.is_some(), whole, fraction))
}

/// Whether text that a numeric type refused is only too large for it.
pub(super) fn is_well_formed(text: &str, ty: &LogicalType) -> bool {
    match ty {
        LogicalType::Float | LogicalType::Double => {
            unpadded(text).is_some_and(|text| text.parse::<f64>().is_ok())
        }
        LogicalType::Decimal { .. } => decimal_parts(text).is_some(),
        _ => decimal_parts(text).is_some() && unpadded(text).is_some() && !text.contains('.'),
    }
}
