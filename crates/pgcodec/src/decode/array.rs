//! PostgreSQL arrays of up to six dimensions, in both formats, taken apart into their items.

use std::borrow::Cow;

use pergola_types::{Error, LogicalType, Result, Value, bail, error};

use crate::PgType;

const MOST_DIMENSIONS: usize = 6;

/// An array whose items are not read yet.
pub enum Nested<Item> {
    Null,
    Item(Item),
    List(Vec<Nested<Item>>),
}

impl<Item> Nested<Item> {
    pub fn into_value(
        self,
        ty: &LogicalType,
        read: &impl Fn(Item, &LogicalType) -> Result<Value>,
    ) -> Result<Value> {
        match (self, ty.item()) {
            (Self::Null, _) => Ok(Value::Null),
            (Self::Item(item), _) => read(item, ty),
            (Self::List(items), Some(item_type)) => {
                let items = items
                    .into_iter()
                    .map(|item| item.into_value(item_type, read));
                super::list(items.collect::<Result<_>>()?, ty)
            }
            (Self::List(_), None) => bail!(DatatypeMismatch, "an array is not a {ty}"),
        }
    }

    pub fn try_map<To>(self, read: &mut impl FnMut(Item) -> Result<To>) -> Result<Nested<To>> {
        Ok(match self {
            Self::Null => Nested::Null,
            Self::Item(item) => Nested::Item(read(item)?),
            Self::List(items) => {
                let items = items.into_iter().map(|item| item.try_map(read));
                Nested::List(items.collect::<Result<_>>()?)
            }
        })
    }
}

/// Whether the text starts like `{1,2}` or `[0:1]={1,2}`.
pub fn is_literal(text: &str) -> bool {
    without_bounds(text).starts_with('{')
}

fn without_bounds(text: &str) -> &str {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || "[]:-".contains(c));
    rest.strip_prefix('=').unwrap_or(text)
}

pub fn parse_literal(text: &str) -> Result<Nested<Cow<'_, str>>> {
    parse_literal_with(text, true)
}

/// Without `has_nulls`, an unquoted `NULL` is a word like any other.
pub fn parse_literal_with(text: &str, has_nulls: bool) -> Result<Nested<Cow<'_, str>>> {
    let mut rest = without_bounds(text);
    let array = literal_item(&mut rest, 0, has_nulls).filter(|_| rest.trim_ascii().is_empty());
    array.ok_or_else(|| {
        let shown = &text[..text.floor_char_boundary(200)];
        error!(
            InvalidTextRepresentation,
            "malformed array literal: \"{shown}\""
        )
    })
}

fn literal_item<'a>(
    rest: &mut &'a str,
    depth: usize,
    has_nulls: bool,
) -> Option<Nested<Cow<'a, str>>> {
    let eat = |rest: &mut &'a str, token: char| {
        *rest = rest.trim_ascii_start();
        rest.strip_prefix(token)
            .map(|after| *rest = after)
            .is_some()
    };
    if eat(rest, '{') {
        let mut items = Vec::new();
        while !eat(rest, '}') {
            if depth == MOST_DIMENSIONS || !(items.is_empty() || eat(rest, ',')) {
                return None;
            }
            items.push(literal_item(rest, depth + 1, has_nulls)?);
        }
        return Some(Nested::List(items));
    }
    if eat(rest, '"') {
        let item = unescaped_until(rest, |c| c == b'"')?;
        return eat(rest, '"').then_some(Nested::Item(item));
    }
    let start = *rest;
    match unescaped_until(rest, |c| matches!(c, b',' | b'{' | b'}' | b'"'))? {
        Cow::Borrowed(item) => match item.trim_ascii_end() {
            "" => None,
            null if has_nulls && null.eq_ignore_ascii_case("NULL") => Some(Nested::Null),
            item => Some(Nested::Item(item.into())),
        },
        Cow::Owned(mut item) => {
            // Spaces at the end are dropped, but for one that is escaped.
            let written = &start[..start.len() - rest.len()];
            let kept = written.trim_ascii_end();
            let escapes = kept.len() - kept.trim_end_matches('\\').len();
            item.truncate(item.len() + escapes % 2 - (written.len() - kept.len()));
            Some(Nested::Item(item.into()))
        }
    }
}

fn unescaped_until<'a>(rest: &mut &'a str, ends: impl Fn(u8) -> bool) -> Option<Cow<'a, str>> {
    let mut item = Cow::Borrowed("");
    loop {
        let (plain, after) = rest.split_at(rest.bytes().position(|c| c == b'\\' || ends(c))?);
        item += plain;
        let Some(escaped) = after.strip_prefix('\\') else {
            *rest = after;
            return Some(item);
        };
        let mut characters = escaped.chars();
        item.to_mut().push(characters.next()?);
        *rest = characters.as_str();
    }
}

/// The type of the items, and their bytes.
pub fn parse_binary(mut bytes: &[u8]) -> Result<(PgType, Nested<&[u8]>)> {
    let rest = &mut bytes;
    let (dimensions, _has_nulls, oid) = (word(rest)? as usize, word(rest)?, word(rest)?);
    let item_type = PgType::from_oid(oid).filter(|ty| !ty.is_array);
    let item_type = item_type
        .ok_or_else(|| Error::unsupported(format!("an array of the type with OID {oid}")))?;
    if dimensions > MOST_DIMENSIONS {
        return Err(malformed());
    }
    let mut lengths = Vec::new();
    for _ in 0..dimensions {
        lengths.push(word(rest)?);
        let _lower_bound = word(rest)?;
    }
    // Every item takes some input, so only an empty dimension could ask for unbounded work.
    let array = match lengths.is_empty() || lengths.contains(&0) {
        true => Nested::List(Vec::new()),
        false => binary_item(rest, &lengths)?,
    };
    rest.is_empty()
        .then_some((item_type, array))
        .ok_or_else(malformed)
}

fn binary_item<'a>(rest: &mut &'a [u8], lengths: &[u32]) -> Result<Nested<&'a [u8]>> {
    if let Some((length, inner)) = lengths.split_first() {
        let items = (0..*length).map(|_| binary_item(rest, inner));
        return items.collect::<Result<_>>().map(Nested::List);
    }
    match word(rest)? {
        u32::MAX => Ok(Nested::Null),
        length => rest
            .split_off(..length as usize)
            .map(Nested::Item)
            .ok_or_else(malformed),
    }
}

fn word(rest: &mut &[u8]) -> Result<u32> {
    let (word, after) = rest.split_first_chunk().ok_or_else(malformed)?;
    *rest = after;
    Ok(u32::from_be_bytes(*word))
}

fn malformed() -> Error {
    error!(InvalidBinaryRepresentation, "invalid binary array")
}
