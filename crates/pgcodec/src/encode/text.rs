//! The text of single values, as PostgreSQL prints them with `DateStyle = ISO`,
//! `IntervalStyle = postgres` and `bytea_output = hex`.

use std::io::Write;

use pergola_types::Interval;

use crate::TimeZone;
use pergola_types::calendar::{
    CivilDate, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};

pub fn integer(number: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

fn padded(number: u64, width: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number);
    out.resize(out.len() + width.saturating_sub(digits.len()), b'0');
    out.extend_from_slice(digits.as_bytes());
}

fn two_digits(separator: u8, number: u64, out: &mut Vec<u8>) {
    let digit = |number: u64| b'0' + (number % 10) as u8;
    out.extend_from_slice(&[separator, digit(number / 10), digit(number)]);
}

pub trait Float: ryu::Float + Into<f64> + std::fmt::LowerExp + Send + Sync {
    /// The magnitudes that are printed without an exponent.
    const PLAIN: std::ops::Range<f64>;
}

impl Float for f32 {
    const PLAIN: std::ops::Range<f64> = 1e-4_f32 as f64..1e6;
}

impl Float for f64 {
    const PLAIN: std::ops::Range<f64> = 1e-4..1e15;
}

/// The shortest text that reads back as the same number.
pub fn float<F: Float>(number: F, out: &mut Vec<u8>) {
    let wide: f64 = number.into();
    if let Some(name) = non_finite(wide) {
        out.extend_from_slice(name.as_bytes());
    } else if wide == 0. || F::PLAIN.contains(&wide.abs()) {
        let mut buffer = ryu::Buffer::new();
        let text = buffer.format_finite(number);
        out.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
    } else {
        // Writing to a Vec cannot fail.
        let _ = write!(out, "{number:e}");
        let mut digits = out.len() - out.iter().rev().take_while(|c| c.is_ascii_digit()).count();
        if out[digits - 1] == b'e' {
            out.insert(digits, b'+');
            digits += 1;
        }
        if out.len() - digits == 1 {
            out.insert(digits, b'0');
        }
    }
}

pub fn non_finite(number: f64) -> Option<&'static str> {
    match number {
        f64::INFINITY => Some("Infinity"),
        f64::NEG_INFINITY => Some("-Infinity"),
        _ => number.is_nan().then_some("NaN"),
    }
}

pub fn hex(bytes: &[u8], out: &mut Vec<u8>) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let pair = |byte: &u8| [byte >> 4, byte & 15].map(|half| DIGITS[usize::from(half)]);
    out.extend(bytes.iter().flat_map(pair));
}

pub fn bytea(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(b"\\x");
    hex(bytes, out);
}

pub fn uuid(bytes: &[u8], out: &mut Vec<u8>) {
    let uuid = uuid::Uuid::from_slice(bytes).unwrap_or_default();
    out.extend_from_slice(uuid.hyphenated().encode_lower(&mut [0; 36]).as_bytes());
}

pub fn date(days: i32, out: &mut Vec<u8>) {
    dated(days.into(), out, |_| ());
}

/// Writes a date, then whatever `middle` writes, then the era if it is BC.
fn dated(days: i64, out: &mut Vec<u8>, middle: impl FnOnce(&mut Vec<u8>)) {
    let CivilDate { year, month, day } = CivilDate::from_days(days);
    padded(if year > 0 { year } else { 1 - year } as u64, 4, out);
    two_digits(b'-', month as u64, out);
    two_digits(b'-', day as u64, out);
    middle(out);
    if year <= 0 {
        out.extend_from_slice(b" BC");
    }
}

pub fn clock(micros: u64, out: &mut Vec<u8>) {
    padded(micros / MICROS_PER_HOUR as u64, 2, out);
    two_digits(b':', micros / MICROS_PER_MINUTE as u64 % 60, out);
    two_digits(b':', micros / MICROS_PER_SECOND as u64 % 60, out);
    let fraction = micros % MICROS_PER_SECOND as u64;
    if fraction > 0 {
        out.push(b'.');
        padded(fraction, 6, out);
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

/// With a zone, the time on its clocks and its offset.
pub fn timestamp(micros: i64, zone: Option<&TimeZone>, out: &mut Vec<u8>) {
    let offset = zone.map(|zone| zone.offset_at(micros));
    // The day is split off first, so that adding the offset cannot overflow.
    let time =
        micros.rem_euclid(MICROS_PER_DAY) + i64::from(offset.unwrap_or(0)) * MICROS_PER_SECOND;
    let days = micros.div_euclid(MICROS_PER_DAY) + time.div_euclid(MICROS_PER_DAY);
    dated(days, out, |out| {
        out.push(b' ');
        clock(time.rem_euclid(MICROS_PER_DAY) as u64, out);
        if let Some(offset) = offset {
            let seconds = u64::from(offset.unsigned_abs());
            two_digits(if offset < 0 { b'-' } else { b'+' }, seconds / 3600, out);
            if seconds % 3600 != 0 {
                two_digits(b':', seconds / 60 % 60, out);
            }
            if seconds % 60 != 0 {
                two_digits(b':', seconds % 60, out);
            }
        }
    });
}

pub fn interval(span: Interval, out: &mut Vec<u8>) {
    let start = out.len();
    // A positive part shows its sign when it follows a negative one.
    let mut follows_negative = false;
    let mut begin_part = |negative: bool, out: &mut Vec<u8>| {
        if out.len() > start {
            out.push(b' ');
        }
        if negative || follows_negative {
            out.push(if negative { b'-' } else { b'+' });
        }
        follows_negative = negative;
    };
    let parts = [
        (span.months / 12, " year"),
        (span.months % 12, " mon"),
        (span.days, " day"),
    ];
    for (count, unit) in parts.into_iter().filter(|(count, _)| *count != 0) {
        begin_part(count < 0, out);
        integer(count.unsigned_abs(), out);
        out.extend_from_slice(unit.as_bytes());
        if count != 1 {
            out.push(b's');
        }
    }
    if span.micros != 0 || out.len() == start {
        begin_part(span.micros < 0, out);
        clock(span.micros.unsigned_abs(), out);
    }
}
