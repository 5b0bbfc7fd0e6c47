//! The text of numbers, bytes and UUIDs, as PostgreSQL prints them.

use std::io::Write;

pub fn integer(number: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

pub trait Float: ryu::Float + Into<f64> + std::fmt::LowerExp + Send + Sync {
    /// The magnitudes that are printed without an exponent.
    const PLAIN: std::ops::Range<f64>;
    /// The decimal digits that it is sure to have.
    const SURE_DIGITS: u32;
}

impl Float for f32 {
    const PLAIN: std::ops::Range<f64> = 1e-4_f32 as f64..1e6;
    const SURE_DIGITS: u32 = f32::DIGITS;
}

impl Float for f64 {
    const PLAIN: std::ops::Range<f64> = 1e-4..1e15;
    const SURE_DIGITS: u32 = f64::DIGITS;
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

/// As C's `%g` writes it, with `dropped` digits fewer than it is sure to have.
pub fn rounded_float<F: Float>(number: F, dropped: u8, out: &mut Vec<u8>) {
    let wide: f64 = number.into();
    if let Some(name) = non_finite(wide) {
        return out.extend_from_slice(name.as_bytes());
    }
    let digits = (F::SURE_DIGITS as i32 - i32::from(dropped)).max(1);
    let scientific = format!("{wide:.*e}", digits as usize - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let text = match (-4..digits).contains(&exponent) {
        true => trimmed(&format!("{wide:.*}", (digits - 1 - exponent) as usize)),
        false => format!("{}e{exponent:+03}", trimmed(mantissa)),
    };
    out.extend_from_slice(text.as_bytes());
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

pub fn escaped_bytea(bytes: &[u8], out: &mut Vec<u8>) {
    for &byte in bytes {
        match byte {
            b'\\' => out.extend_from_slice(br"\\"),
            b' '..=b'~' => out.push(byte),
            _ => out.extend_from_slice(&[
                b'\\',
                b'0' + (byte >> 6),
                b'0' + (byte >> 3 & 7),
                b'0' + (byte & 7),
            ]),
        }
    }
}

pub fn uuid(bytes: &[u8], out: &mut Vec<u8>) {
    let uuid = uuid::Uuid::from_slice(bytes).unwrap_or_default();
    out.extend_from_slice(uuid.hyphenated().encode_lower(&mut [0; 36]).as_bytes());
}
