//! The parameters of a Bind message.

use std::borrow::Cow;

use pergola_types::{LogicalType as T, ParameterType, Result, Value};

use super::array::{self, Nested};
use super::json_type::numeric_type;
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

    /// What declaring this type tells a Cypher statement.
    pub fn declaration(self) -> ParameterType {
        match (self.scalar, self.parameter_type()) {
            (Scalar::Json | Scalar::Jsonb | Scalar::Numeric, _) => ParameterType::Awaited,
            (_, known) => known.map_or(ParameterType::Open, ParameterType::Declared),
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

    /// The JSON that a parameter of type `json` holds.
    pub fn json(&self) -> Result<Json<'a>> {
        match self.texts()? {
            Nested::Item(Cow::Borrowed(text)) => Json::parse(text),
            texts => to_json(&texts, &Json::parse).map(Json::into_owned),
        }
    }

    /// The JSON list or object that a client without types has sent for the nested type `used_as`.
    /// Such a client may also write a list as an array literal, whose items are JSON only if they
    /// are objects: `007` is no number. `{}` is then the empty list.
    pub fn untyped_json(&self, used_as: &T) -> Result<Option<Json<'a>>> {
        if self.format == Format::Binary && self.pg_type.is_array {
            return Ok(None);
        }
        let as_one_text = Self {
            pg_type: Scalar::Json.into(),
            ..*self
        };
        let Nested::Item(text) = as_one_text.texts()? else {
            return Ok(None);
        };
        let trimmed = text.trim_ascii();
        if used_as.item().is_none() || !array::is_literal(trimmed) {
            let is_nested = trimmed.starts_with(['[', '{']);
            return is_nested.then(|| as_one_text.json()).transpose();
        }
        let items = array::parse_literal(trimmed)?;
        let objects = to_json(&items, &|item| {
            Json::parse(if item.starts_with('{') { item } else { "" })
        });
        let json = match objects {
            Ok(objects) if objects.own_type().innermost_item().is_nested() => objects,
            _ => return Ok(None),
        };
        Ok(Some(json.into_owned()))
    }

    /// The strings of an array literal, as a JSON list.
    pub(super) fn strings(&self) -> Result<Json<'static>> {
        let as_array = Self {
            pg_type: PgType::array_of(Scalar::Text),
            ..*self
        };
        to_json(&as_array.texts()?, &|text| Ok(Json::String(text.into()))).map(Json::into_owned)
    }

    /// The type that keeps every digit of a `numeric`, or of an array of them.
    pub fn numeric_type(&self) -> Result<T> {
        let texts = self.texts()?;
        let json = to_json(&texts, &|text| Ok(Json::Number(text.into())))?;
        let mut numbers = Vec::new();
        let depth = collect_numbers(&json, &mut numbers);
        let item = numeric_type(numbers.into_iter());
        Ok((0..depth).fold(item, |ty, _| T::list(ty)))
    }

    /// The [`numeric_type`](Self::numeric_type), if the numbers are written with more places than
    /// `used_as` has: `age > $1` with 30.5.
    pub(super) fn finer_type(&self, used_as: &T) -> Option<T> {
        let (_, places) = used_as.innermost_item().digits()?;
        let may_have_places = match self.format {
            Format::Text => self.bytes.iter().any(|byte| b".eE".contains(byte)),
            Format::Binary => self.pg_type.scalar == Scalar::Numeric,
        };
        let pg_type = match used_as.is_nested() {
            true => PgType::array_of(Scalar::Numeric),
            false => Scalar::Numeric.into(),
        };
        let own = may_have_places.then(|| Self { pg_type, ..*self }.numeric_type().ok())??;
        (own.innermost_item().digits()?.1 > places).then_some(own)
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
