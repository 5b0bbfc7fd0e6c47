//! The parameters of a Bind message.

use std::borrow::Cow;

use pergola_types::{LogicalType as T, Result, Value};

use super::array::{self, Nested};
use super::json::numeric_type;
use super::{Json, Reader, binary, from_json};
use crate::{ClientEncoding, Format, PgType, Scalar, Style};

/// One parameter that is not null, as the client sent it.
#[derive(Debug, Clone, Copy)]
pub struct Parameter<'a> {
    pub bytes: &'a [u8],
    pub format: Format,
    /// What the client declared, or was told. `Unknown` if neither.
    pub pg_type: PgType,
    pub encoding: ClientEncoding,
}

impl PgType {
    /// The type of a parameter that the client declares with this type. `None` if that takes the
    /// value to tell: a `numeric`'s digits, the shape of JSON.
    pub fn parameter_type(self) -> Option<T> {
        use Scalar::*;
        match self.scalar {
            Numeric | Json | Jsonb | Unknown => None,
            // Kùzu has no time of day, so it keeps its text.
            Time if !self.is_array => Some(T::String),
            _ => Some(self.logical()),
        }
    }
}

impl<'a> Parameter<'a> {
    pub fn read_as(&self, ty: &T, style: &Style) -> Result<Value> {
        let reader = Reader {
            encoding: self.encoding,
            skips_unknown_keys: true,
            ..Reader::new(style)
        };
        match self.format {
            // A time is held as an INT64, whose own text is another.
            Format::Text
                if self.pg_type.scalar == Scalar::Time && *ty == self.pg_type.logical() =>
            {
                let micros =
                    |text: &str| Ok(Json::Number(super::parse_time(text)?.to_string().into()));
                let texts = self.texts()?;
                from_json(&to_json(&texts, &micros)?, ty, style)
            }
            Format::Text => reader.text(&self.encoding.decode(self.bytes)?, ty),
            Format::Binary => reader.binary(self.bytes, self.pg_type, ty),
        }
    }

    /// Reads a parameter whose type only its value tells.
    pub fn infer(&self, style: &Style) -> Result<(Value, T)> {
        let texts = self.texts()?;
        let (json, ty) = match self.pg_type.scalar {
            Scalar::Numeric => {
                let json = to_json(&texts, &|text| Ok(Json::Number(text.into())))?;
                let mut numbers = Vec::new();
                let depth = collect_numbers(&json, &mut numbers);
                let item = numeric_type(numbers.into_iter());
                (json, (0..depth).fold(item, |ty, _| T::list(ty)))
            }
            scalar => {
                let json = match scalar {
                    Scalar::Json | Scalar::Jsonb => to_json(&texts, &Json::parse)?,
                    _ => to_json(&texts, &|text| Ok(untyped(text)))?,
                };
                let ty = json.infer_type()?;
                (json, ty)
            }
        };
        Ok((from_json(&json, &ty, style)?, ty))
    }

    fn texts(&self) -> Result<Nested<Cow<'a, str>>> {
        let binary_text = |bytes, scalar| {
            Ok(match binary::as_text(bytes, scalar, self.encoding)? {
                Some(text) => text,
                None => self.encoding.decode(bytes)?,
            })
        };
        match (self.format, self.pg_type.is_array) {
            (Format::Text, false) => self.encoding.decode(self.bytes).map(Nested::Item),
            (Format::Binary, false) => {
                binary_text(self.bytes, self.pg_type.scalar).map(Nested::Item)
            }
            (Format::Text, true) => array::parse_literal(&self.encoding.decode(self.bytes)?)?
                .try_map(&mut |item| Ok(Cow::Owned(item.into_owned()))),
            (Format::Binary, true) => {
                let (item_type, items) = array::parse_binary(self.bytes)?;
                items.try_map(&mut |item| binary_text(item, item_type.scalar))
            }
        }
    }
}

fn to_json<'a>(
    texts: &'a Nested<Cow<str>>,
    read: &impl Fn(&'a str) -> Result<Json<'a>>,
) -> Result<Json<'a>> {
    match texts {
        Nested::Null => Ok(Json::Null),
        Nested::Item(text) => read(text),
        Nested::List(items) => {
            let items = items.iter().map(|item| to_json(item, read));
            items.collect::<Result<_>>().map(Json::Array)
        }
    }
}

/// Returns how deep the lists around the numbers are.
fn collect_numbers<'a>(json: &'a Json, numbers: &mut Vec<&'a str>) -> usize {
    match json {
        Json::Array(items) => {
            let depths = items.iter().map(|item| collect_numbers(item, numbers));
            1 + depths.max().unwrap_or(0)
        }
        Json::Number(text) => {
            numbers.push(text);
            0
        }
        _ => 0,
    }
}

/// Drivers that declare no types write a map as JSON and a list as an array literal. The items of
/// a literal stay strings, since `007` is no number, unless all are maps. `{}` is the empty list.
fn untyped(text: &str) -> Json<'_> {
    let trimmed = text.trim_ascii();
    if let Ok(json @ (Json::Array(_) | Json::Object(_))) = Json::parse(trimmed)
        && trimmed != "{}"
    {
        return json;
    }
    let literal = array::is_literal(trimmed).then(|| array::parse_literal(trimmed));
    let Some(Ok(items)) = literal else {
        return Json::String(text.into());
    };
    let is_object = |item: &str| item.starts_with('{');
    let maps = to_json(&items, &|item| {
        Json::parse(if is_object(item) { item } else { "" })
    });
    let strings = || to_json(&items, &|item| Ok(Json::String(item.into())));
    maps.or_else(|_| strings())
        .map_or(Json::Null, Json::into_owned)
}
