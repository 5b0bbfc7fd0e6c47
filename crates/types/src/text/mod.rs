//! Kùzu's text forms of values: what CSV fields hold, and what casts to and from STRING use.
//!
//! The `parse_*` functions of single types allocate nothing, and answer `None` for bad text;
//! [`invalid`] then makes the error.

mod binary;
mod interval;
mod nested;
mod number;
mod temporal;
mod write;

pub use binary::{parse_blob, parse_uuid};
pub use interval::parse_interval;
pub use nested::{split_list, split_map, split_struct};
pub use number::{parse_bool, parse_decimal, parse_float, parse_integer};
pub use temporal::{parse_date, parse_timestamp, past_microseconds};
pub use write::{Floats, exact, format, write};

use crate::{Error, LogicalType, Result, SqlState, Value, cast};

/// Reads `text` as a value of `ty`, as `CAST` does. The value itself is never null.
pub fn parse(text: &str, ty: &LogicalType) -> Result<Value> {
    parse_present(text, ty, &[String::new()])
}

/// Reads a field of a file, in which a value may be null at any depth: a STRING if it is one of
/// `null_strings`, and any other type if it is blank or the word `null`.
pub fn parse_field(text: &str, ty: &LogicalType, null_strings: &[String]) -> Result<Value> {
    let is_null = match ty {
        LogicalType::String => null_strings.iter().any(|null| null == text),
        _ => spells_null(text),
    };
    match is_null {
        true => Ok(Value::Null),
        false => parse_present(text, ty, null_strings),
    }
}

/// Whether a field of any type but STRING is null.
#[inline]
pub fn spells_null(text: &str) -> bool {
    let text = text.trim_ascii();
    text.is_empty() || text.eq_ignore_ascii_case("null")
}

fn parse_present(text: &str, ty: &LogicalType, null_strings: &[String]) -> Result<Value> {
    use LogicalType as T;
    let value = match ty {
        T::Bool => parse_bool(text).map(Value::Bool),
        T::UInt128 => parse_integer(text).map(Value::UInt128),
        _ if ty.is_integer() => {
            let number =
                parse_integer(text).filter(|number| cast::integer_range(ty).contains(number));
            number.map(Value::Int)
        }
        T::Float => parse_float(text).map(Value::Float),
        T::Double => parse_float(text).map(Value::Double),
        T::Decimal { precision, scale } => {
            parse_decimal(text, *precision, *scale).map(Value::Decimal)
        }
        T::String => Some(text.into()),
        T::Blob => {
            let mut bytes = Vec::with_capacity(text.len());
            parse_blob(text, &mut bytes).map(|()| Value::Blob(bytes))
        }
        T::Uuid => parse_uuid(text).map(Value::Uuid),
        T::Date => parse_date(text).map(Value::Date),
        _ if ty.is_timestamp() => parse_timestamp(text, ty).map(Value::Timestamp),
        T::Interval => parse_interval(text).map(Value::Interval),
        T::List(_) | T::Array(..) | T::Map(..) | T::Struct(_) | T::Union(_) => {
            return nested::parse(text, ty, null_strings);
        }
        _ => return Err(cast::impossible(&T::String, ty)),
    };
    value.ok_or_else(|| invalid(text, ty))
}

/// The error for text that is not a value of `ty`.
#[cold]
pub fn invalid(text: &str, ty: &LogicalType) -> Error {
    use LogicalType as T;
    let shown = excerpt(text);
    if ty.is_numeric() && number::is_well_formed(text, ty) {
        return crate::error!(
            NumericValueOutOfRange,
            "value {shown} is not within {ty} range"
        );
    }
    let state = match ty.is_timestamp() || matches!(ty, T::Date | T::Interval) {
        true => SqlState::InvalidDatetimeFormat,
        false => SqlState::InvalidTextRepresentation,
    };
    let error = Error::new(state, format!("cannot convert \"{shown}\" to {ty}"));
    error.with_hint(match ty {
        T::Bool => "Write true, false, t, f, 1 or 0.",
        _ if ty.is_integer() => "Write digits, with no plus sign and no leading zero.",
        _ if ty.is_numeric() => "Write a number such as -12.5.",
        T::Blob => "Write a backslash, and each byte outside ASCII, as \\xAA.",
        T::Uuid => "Write 32 hexadecimal digits.",
        T::Date => "Write a date that exists, as YYYY-MM-DD.",
        _ if ty.is_timestamp() => {
            "Write YYYY-MM-DD hh:mm:ss[.ffffff][+hh[:mm]], within the type's range."
        }
        T::Interval => {
            "Write numbers with units, such as 1 year 2 days 03:04:05, within the type's range."
        }
        T::List(_) | T::Array(..) => "Write [item, item].",
        T::Map(..) => "Write {key=value, key=value}.",
        T::Struct(_) => "Write {name: value, name: value}.",
        _ => "The text must be a value of one of the members.",
    })
}

/// The start of a text that may be too long for a message.
fn excerpt(text: &str) -> String {
    const LONGEST_SHOWN: usize = 200;
    match text.char_indices().nth(LONGEST_SHOWN) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}
