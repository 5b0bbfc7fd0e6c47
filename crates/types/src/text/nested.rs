//! Reading lists, maps, structs and unions. The type, not the text, bounds the recursion.

use super::{excerpt, invalid, parse_field, parse_present};
use crate::{Field, LogicalType, Result, Value, bail, cast};

pub(super) fn parse(text: &str, ty: &LogicalType, nulls: &[String]) -> Result<Value> {
    let malformed = || invalid(text, ty);
    match ty {
        LogicalType::List(item) | LogicalType::Array(item, _) => {
            let items = split_list(text).ok_or_else(malformed)?;
            cast::check_length(items.len(), ty)?;
            let items = items.into_iter().map(|text| parse_field(text, item, nulls));
            items.collect::<Result<_>>().map(Value::List)
        }
        LogicalType::Map(key_type, value_type) => {
            let pairs = split_map(text)
                .ok_or_else(malformed)?
                .into_iter()
                .map(|(key, value)| {
                    let key = parse_field(key, key_type, nulls)?;
                    Ok(Value::Struct(vec![
                        key,
                        parse_field(value, value_type, nulls)?,
                    ]))
                });
            let pairs = pairs.collect::<Result<Vec<_>>>()?;
            cast::check_map_keys(&pairs, key_type)?;
            Ok(Value::List(pairs))
        }
        LogicalType::Struct(fields) => {
            let mut members = vec![Value::Null; fields.len()];
            for (name, value) in split_struct(text).ok_or_else(malformed)? {
                let Some((position, member)) = ty.field(name) else {
                    bail!(
                        InvalidTextRepresentation,
                        "{ty} has no field \"{}\"",
                        excerpt(name)
                    );
                };
                members[position] = parse_field(value, member, nulls)?;
            }
            Ok(Value::Struct(members))
        }
        _ => parse_union(text, ty.fields().unwrap_or_default(), nulls).ok_or_else(malformed),
    }
}

/// The first member that takes the text. As in Kùzu, numbers, dates and strings have their turn
/// before the other types.
fn parse_union(text: &str, members: &[Field], nulls: &[String]) -> Option<Value> {
    use LogicalType as T;
    let goes_last = |ty: &T| {
        ty.is_nested() || matches!(ty, T::Decimal { .. } | T::Blob | T::Uuid | T::Interval)
    };
    [false, true].into_iter().find_map(|last| {
        let mut turn = (0..=u16::MAX)
            .zip(members)
            .filter(|(_, member)| goes_last(&member.ty) == last);
        turn.find_map(|(tag, member)| {
            let value = parse_present(text, &member.ty, nulls).ok()?;
            Some(Value::Union(tag, Box::new(value)))
        })
    })
}

/// The items of `[a, b]`.
pub fn split_list(text: &str) -> Option<Vec<&str>> {
    entries(text, b'[', b']')
}

/// The keys and values of `{a=1, b=2}`.
pub fn split_map(text: &str) -> Option<Vec<(&str, &str)>> {
    entries(text, b'{', b'}')?
        .into_iter()
        .map(|entry| split(entry, b"="))
        .collect()
}

/// The names and values of `{a: 1, 'b': 'x'}`, without their quotes.
pub fn split_struct(text: &str) -> Option<Vec<(&str, &str)>> {
    let member = |entry| split(entry, b":").map(|(name, value)| (unquoted(name), unquoted(value)));
    entries(text, b'{', b'}')?.into_iter().map(member).collect()
}

/// The comma-separated parts between two brackets, without blanks around them.
fn entries(text: &str, open: u8, close: u8) -> Option<Vec<&str>> {
    let mut rest = text
        .trim_ascii()
        .strip_prefix(char::from(open))?
        .trim_ascii_start();
    let mut entries = Vec::new();
    if rest.as_bytes() == [close] {
        return Some(entries);
    }
    loop {
        let end = find_outside_brackets(rest, &[b',', close])?;
        entries.push(rest[..end].trim_ascii());
        if rest.as_bytes()[end] == close {
            return (end + 1 == rest.len()).then_some(entries);
        }
        rest = rest[end + 1..].trim_ascii_start();
    }
}

fn split<'a>(entry: &'a str, separator: &[u8; 1]) -> Option<(&'a str, &'a str)> {
    let position = find_outside_brackets(entry, separator)?;
    Some((
        entry[..position].trim_ascii(),
        entry[position + 1..].trim_ascii(),
    ))
}

/// The first of `wanted` that is in no brackets and no quotes.
///
/// An apostrophe in a word opens no quote, and nor does any quote within an item of a list.
fn find_outside_brackets(text: &str, wanted: &[u8]) -> Option<usize> {
    let bytes = text.as_bytes();
    let is_list = wanted.contains(&b']');
    let mut closers = Vec::new();
    let mut position = 0;
    loop {
        let byte = *bytes.get(position)?;
        let may_open_quote = || match is_list && closers.is_empty() {
            true => position == 0,
            false => !text[..position].ends_with(char::is_alphanumeric),
        };
        match byte {
            _ if closers.is_empty() && wanted.contains(&byte) => return Some(position),
            _ if closers.last() == Some(&byte) => closers.truncate(closers.len() - 1),
            b'[' => closers.push(b']'),
            b'{' => closers.push(b'}'),
            b'\'' | b'"' if may_open_quote() => {
                match bytes[position + 1..].iter().position(|next| *next == byte) {
                    Some(length) => position += length + 1,
                    None if !is_list && closers.is_empty() => return None,
                    None => {}
                }
            }
            _ => {}
        }
        position += 1;
    }
}

fn unquoted(text: &str) -> &str {
    let within = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    within('\'').or_else(|| within('"')).unwrap_or(text)
}
