//! JSON as text. `json` keeps what was written, and `jsonb` is text in a normal form, so both are
//! taken apart by slicing, and numbers keep their digits.

use bigdecimal::BigDecimal;
use pergola_types::{Result, bail, error};

use super::{Datum, Numeric, Type, text};
use crate::context::Context;

/// Also bounds the nesting, so that the functions here may recurse.
pub fn validated(text: &str) -> Result<&str> {
    match serde_json::from_str::<serde_json::Value>(text) {
        Ok(_) => Ok(text),
        Err(cause) => Err(error!(
            InvalidTextRepresentation,
            "invalid input syntax for type json: {cause}"
        )),
    }
}

/// The name that `json_typeof` gives.
pub fn kind(json: &str) -> &'static str {
    match json.trim_start().bytes().next() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

/// The texts between the commas and colons of an array or object.
fn parts(json: &str) -> Vec<&str> {
    let (mut parts, mut start, mut depth) = (Vec::new(), 0, 0usize);
    let (mut in_string, mut escaped) = (false, false);
    for (at, byte) in json.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'{' | b'[' => {
                depth += 1;
                if depth == 1 {
                    start = at + 1;
                }
            }
            b',' | b':' | b'}' | b']' if depth == 1 => {
                parts.extend(Some(json[start..at].trim()).filter(|part| !part.is_empty()));
                start = at + 1;
            }
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    parts
}

pub fn items(json: &str) -> Option<Vec<&str>> {
    (kind(json) == "array").then(|| parts(json))
}

pub fn members(json: &str) -> Option<Vec<(String, &str)>> {
    let parts = (kind(json) == "object").then(|| parts(json))?;
    Some(
        parts
            .chunks_exact(2)
            .map(|pair| (unquoted(pair[0]).unwrap_or_default(), pair[1]))
            .collect(),
    )
}

/// The value as SQL text: a string without its quotes, and nothing for null.
pub fn unquoted(json: &str) -> Option<String> {
    match kind(json) {
        "null" => None,
        "string" => serde_json::from_str(json).ok(),
        _ => Some(json.trim().to_owned()),
    }
}

pub fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Writes members as `jsonb` does: the last of each name, shorter names first.
pub fn sorted_object(mut members: Vec<(String, String)>) -> String {
    members.reverse();
    members.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
    members.dedup_by(|a, b| a.0 == b.0);
    object(&members, ": ", ", ")
}

pub fn object(members: &[(String, String)], colon: &str, comma: &str) -> String {
    let members: Vec<_> = members
        .iter()
        .map(|(name, value)| format!("{}{colon}{value}", quoted(name)))
        .collect();
    format!("{{{}}}", members.join(comma))
}

/// The `jsonb` form of valid JSON.
pub fn normalized(json: &str) -> Result<String> {
    if let Some(members) = members(json) {
        let members = members
            .into_iter()
            .map(|(name, value)| Ok((name, normalized(value)?)));
        return Ok(sorted_object(members.collect::<Result<_>>()?));
    }
    if let Some(items) = items(json) {
        let items = items
            .into_iter()
            .map(normalized)
            .collect::<Result<Vec<_>>>()?;
        return Ok(format!("[{}]", items.join(", ")));
    }
    Ok(match kind(json) {
        "string" => quoted(&unquoted(json).unwrap_or_default()),
        "number" if json.contains(['e', 'E']) || json.trim_start().starts_with("-0") => {
            plain_number(json.trim())?
        }
        _ => json.trim().to_owned(),
    })
}

/// Without an exponent, and with every digit.
fn plain_number(json: &str) -> Result<String> {
    const MOST_PLACES: i64 = 1000;
    match json.parse::<BigDecimal>() {
        Ok(number) if number.fractional_digit_count().abs() <= MOST_PLACES => Ok(number
            .with_scale(number.fractional_digit_count().max(0))
            .to_plain_string()),
        _ => bail!(NumericValueOutOfRange, "value overflows numeric format"),
    }
}

/// Bytes whose order and equality are those of the `jsonb` values.
pub fn write_key(json: &str, key: &mut Vec<u8>) {
    let ranks = ["null", "string", "number", "boolean", "array", "object"];
    key.extend(
        ranks
            .iter()
            .position(|rank| *rank == kind(json))
            .map(|rank| rank as u8),
    );
    match (
        kind(json),
        (kind(json) == "number")
            .then(|| Numeric::parse_significant(json).ok())
            .flatten(),
    ) {
        ("array" | "object", _) => {
            let parts = parts(json);
            key.extend(parts.len().to_be_bytes());
            parts.iter().for_each(|part| write_key(part, key));
        }
        (_, Some(number)) => key.extend((number.key() ^ arrow::datatypes::i256::MIN).to_be_bytes()),
        _ => key.extend(unquoted(json).unwrap_or_default().bytes().chain([0])),
    }
}

/// What `to_json` makes of a value.
pub fn of(value: &Datum, ty: &Type, context: &Context) -> Result<String> {
    Ok(match (value, ty) {
        (Datum::Null, _) => "null".to_owned(),
        (Datum::Bool(value), _) => value.to_string(),
        (Datum::List(values), Type::Record(fields)) => {
            let member = |(value, (name, ty)): (&Datum, &(String, Type))| {
                Ok((name.clone(), of(value, ty, context)?))
            };
            object(
                &values
                    .iter()
                    .zip(fields.iter())
                    .map(member)
                    .collect::<Result<Vec<_>>>()?,
                ":",
                ",",
            )
        }
        (Datum::List(values), _) => {
            let items = values
                .iter()
                .map(|value| of(value, ty.item().unwrap_or(ty), context));
            format!("[{}]", items.collect::<Result<Vec<_>>>()?.join(","))
        }
        (_, Type::Date | Type::Timestamp | Type::TimestampTz) => {
            let text = text::format_in(value, ty, &context.session.style.exact(), context)?;
            let (text, era) = text
                .strip_suffix(" BC")
                .map_or((&*text, ""), |text| (text, " BC"));
            let has_bare_hours = *ty == Type::TimestampTz
                && text
                    .rfind(['+', '-'])
                    .is_some_and(|sign| sign + 3 == text.len());
            let minutes = if has_bare_hours { ":00" } else { "" };
            quoted(&format!("{}{minutes}{era}", text.replace(' ', "T")))
        }
        _ => {
            let text = text::format(value, ty, context)?;
            match ty {
                _ if ty.is_json() || ty.is_number() && value.float().is_finite() => text,
                _ => quoted(&text),
            }
        }
    })
}
