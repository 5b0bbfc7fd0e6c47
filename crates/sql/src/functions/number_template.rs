//! `to_char` and `to_number` for numbers.

use bigdecimal::RoundingMode;
use pergola_types::{Error, Result};

use super::{Function, ok, strict};
use crate::types::{Datum, Numeric};

pub const FUNCTIONS: &[Function] = &[
    strict("to_char(numeric, text) text", |a| {
        format_number(a.numeric(0), a.text(1))
    }),
    strict("to_char(I, text) text", |a| {
        format_number(a.int(0).into(), a.text(1))
    }),
    strict("to_char(float8, text) text", |a| {
        format_number(Numeric::from_float(a.float(0), 15)?, a.text(1))
    }),
    strict("to_number(text, text) numeric", |a| {
        read_number(a.text(0), a.text(1))
    }),
];

/// Formats of digits (`9`, `0`), groups (`,`, `G`), a point (`.`, `D`), a leading `S`, `FM`, and
/// plain text around them.
fn format_number(number: Numeric, format: &str) -> Result<Datum> {
    let is_trimmed = format.to_uppercase().contains("FM");
    let format = format.replace("FM", "").replace("fm", "");
    let is_digit = |c: char| c == '9' || c == '0';
    let start = format
        .find(|c: char| is_digit(c) || ".DSs".contains(c))
        .unwrap_or(format.len());
    let end = format
        .rfind(|c: char| is_digit(c) || c == '.')
        .map_or(start, |at| at + 1)
        .max(start);
    let (before, after) = (&format[..start], &format[end..]);
    let body = format[start..end]
        .to_uppercase()
        .replace('G', ",")
        .replace('D', ".");
    let (is_signed, body) = body
        .strip_prefix('S')
        .map_or((false, &*body), |body| (true, body));
    if body.contains(|c: char| !is_digit(c) && c != ',' && c != '.')
        || [before, after]
            .concat()
            .contains(|c: char| c.is_alphabetic() || c == '"')
    {
        return Err(Error::unsupported(format!(
            "the number format \"{format}\""
        )));
    }
    let (whole_places, fraction_places) = body.split_once('.').unwrap_or((body, ""));
    let rounded = number.round(fraction_places.len() as i64, RoundingMode::HalfUp)?;
    let text = rounded.to_string();
    let (whole, fraction) = text
        .trim_start_matches('-')
        .split_once('.')
        .unwrap_or((text.trim_start_matches('-'), ""));
    let whole = if whole == "0" && body.contains('.') {
        ""
    } else {
        whole
    };
    let sign = match (rounded.sign() < 0, is_signed, is_trimmed) {
        (true, ..) => "-",
        (_, true, _) => "+",
        (.., true) => "",
        _ => " ",
    };
    if whole.len() > whole_places.matches(is_digit).count() {
        return ok(format!(
            "{before}{sign}{}{after}",
            body.replace(is_digit, "#")
        ));
    }
    let (mut digits, mut shown) = (whole.chars().rev().peekable(), Vec::new());
    let first_zero = whole_places.find('0').unwrap_or(usize::MAX);
    for (at, place) in whole_places.char_indices().rev() {
        if digits.peek().is_none() && at < first_zero {
            break;
        }
        shown.push(if place == ',' {
            ','
        } else {
            digits.next().unwrap_or('0')
        });
    }
    let padding = " ".repeat(if is_trimmed {
        0
    } else {
        whole_places.len() - shown.len()
    });
    let needed = fraction_places
        .rfind('0')
        .map_or(0, |at| at + 1)
        .max(fraction.trim_end_matches('0').len());
    let fraction = if is_trimmed {
        fraction.get(..needed).unwrap_or(fraction)
    } else {
        fraction
    };
    if is_trimmed && shown.is_empty() && fraction.is_empty() {
        shown.push('0');
    }
    let (whole, point): (String, _) = (
        shown.iter().rev().collect(),
        if body.contains('.') { "." } else { "" },
    );
    ok(format!(
        "{before}{padding}{sign}{whole}{point}{fraction}{after}"
    ))
}

/// Takes only text that the format has room for, since PostgreSQL would drop the other digits.
fn read_number(text: &str, format: &str) -> Result<Datum> {
    let digits: String = text
        .chars()
        .filter(|c| c.is_ascii_digit() || *c == '.')
        .collect();
    let number = Numeric::parse(&digits)?;
    let (whole, fraction) = format.split_once(['.', 'D', 'd']).unwrap_or((format, ""));
    let places = |part: &str| part.matches(['9', '0']).count() as i64;
    if number.integer_digits() > places(whole) || number.scale() > places(fraction) {
        return Err(Error::unsupported(
            "to_number of text with more digits than its format",
        ));
    }
    ok(if text.contains(['-', '<']) {
        number.negated()
    } else {
        number
    })
}
