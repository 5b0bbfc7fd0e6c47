//! From the bytes that a client sends to values.

mod arguments;
mod array;
mod binary;
mod datetime;
mod interval;
mod json;
mod json_syntax;
mod json_type;
mod parameter;
mod text;

pub use arguments::{Argument, Arguments};
pub use datetime::parse_time;
pub use json_syntax::Json;
pub use parameter::Parameter;

use std::cell::Cell;

use pergola_types::{Error, LogicalType, Result, SqlState, Value, bail};

use crate::{ClientEncoding, PgType, Style};

/// Reads `text` as a value of `ty`. A list is an array literal or JSON; other nested types are JSON.
pub fn parse_text(text: &str, ty: &LogicalType, style: &Style) -> Result<Value> {
    Reader::new(style).text(text, ty)
}

/// Reads `bytes`, which are a `pg_type` with its text in `encoding`, as a value of `ty`.
pub fn parse_binary(
    bytes: &[u8],
    pg_type: PgType,
    ty: &LogicalType,
    style: &Style,
    encoding: ClientEncoding,
) -> Result<Value> {
    let mut reader = Reader::new(style);
    reader.encoding = encoding;
    reader.binary(bytes, pg_type, ty)
}

/// The reverse of [`Encoder::json`](crate::Encoder::json). A missing member is null, and one that
/// the type lacks is an error.
pub fn from_json(json: &Json, ty: &LogicalType, style: &Style) -> Result<Value> {
    Reader::new(style).json(json, ty)
}

struct Reader<'a> {
    style: &'a Style,
    /// Of the text inside binary values.
    encoding: ClientEncoding,
    /// A parameter may be cast to a STRUCT of some of its members.
    skips_unknown_keys: bool,
    /// The nulls made so far for members that JSON left out. They take memory but no input.
    absent_members: Cell<usize>,
}

impl<'a> Reader<'a> {
    fn new(style: &'a Style) -> Self {
        Self {
            style,
            encoding: ClientEncoding::UTF8,
            skips_unknown_keys: false,
            absent_members: Cell::new(0),
        }
    }
}

/// Why some text is not a value.
#[derive(Debug, Clone, Copy)]
enum Fault {
    Syntax,
    Range,
    /// A date needs `DateStyle`, where that does not apply.
    Ambiguous,
}

impl Fault {
    fn report(self, text: &str, ty: &LogicalType) -> Error {
        const LONGEST_SHOWN: usize = 200;
        let shown = &text[..text.floor_char_boundary(LONGEST_SHOWN)];
        let more = if shown.len() < text.len() { "…" } else { "" };
        let is_time = ty.is_timestamp() || matches!(ty, LogicalType::Date | LogicalType::Interval);
        let state = match (self, is_time) {
            (Self::Syntax, false) => SqlState::InvalidTextRepresentation,
            (Self::Syntax, true) | (Self::Ambiguous, _) => SqlState::InvalidDatetimeFormat,
            (Self::Range, false) => SqlState::NumericValueOutOfRange,
            (Self::Range, true) => SqlState::DatetimeFieldOverflow,
        };
        let message = match self {
            Self::Syntax => format!("invalid input syntax for type {ty}: \"{shown}{more}\""),
            Self::Ambiguous => {
                format!("\"{shown}{more}\" is ambiguous: write its year first, with four digits")
            }
            Self::Range => format!("value \"{shown}{more}\" is out of range for type {ty}"),
        };
        Error::new(state, message)
    }
}

/// A LIST or ARRAY value. An ARRAY must have its declared length.
fn list(items: Vec<Value>, ty: &LogicalType) -> Result<Value> {
    if matches!(ty, LogicalType::Array(_, length) if *length as usize != items.len()) {
        bail!(
            DataException,
            "a list of {} items is not a {ty}",
            items.len()
        );
    }
    Ok(Value::List(items))
}

/// Takes the ASCII characters at the start that `wanted` accepts.
pub(crate) fn take<'a>(rest: &mut &'a str, wanted: impl Fn(u8) -> bool) -> &'a str {
    let length = rest
        .bytes()
        .take_while(|c| c.is_ascii() && wanted(*c))
        .count();
    let (taken, after) = rest.split_at(length);
    *rest = after;
    taken
}
