//! From JSON to values, and to a type when none is given.

use std::sync::Arc;

use foldhash::HashMap;
use pergola_types::{Field, LogicalType as T, Result, Value, bail, error};

use super::{Json, Reader};
use crate::numeric::Digits;

impl Reader<'_> {
    fn count_absent(&self, members: usize) -> Result<()> {
        const MOST: usize = 1 << 23;
        self.absent_members.update(|count| count + members);
        if self.absent_members.get() > MOST {
            bail!(
                ProgramLimitExceeded,
                "the objects in one JSON value lack over {MOST} members"
            );
        }
        Ok(())
    }

    pub(super) fn json(&self, json: &Json, ty: &T) -> Result<Value> {
        match (json, ty) {
            (Json::Null, _) => Ok(Value::Null),
            (_, T::Union(members)) => union(json, members, self)
                .ok_or_else(|| error!(InvalidTextRepresentation, "{json} is no member of {ty}")),
            (Json::Array(items), T::List(item) | T::Array(item, _)) => {
                let items = items.iter().map(|json| self.json(json, item));
                super::list(items.collect::<Result<_>>()?, ty)
            }
            (Json::Object(members), T::Map(key_type, value_type)) => {
                let entries = members.iter().map(|(key, value)| {
                    let key = match key_type.is_nested() {
                        true => pergola_types::text::parse(key, key_type)?,
                        false => self.text(key, key_type)?,
                    };
                    Ok(Value::Struct(vec![key, self.json(value, value_type)?]))
                });
                entries.collect::<Result<_>>().map(Value::List)
            }
            (
                Json::Object(members),
                T::Struct(fields) | T::Node(fields) | T::Rel(fields) | T::Path(fields),
            ) => {
                self.count_absent(fields.len().saturating_sub(members.len()))?;
                let mut values = vec![Value::Null; fields.len()];
                for (position, (key, json)) in members.iter().enumerate() {
                    // Members mostly come in the order of the fields.
                    let mut places = (position..fields.len()).chain(0..fields.len());
                    let Some(place) = places.find(|&at| fields[at].name.eq_ignore_ascii_case(key))
                    else {
                        if self.skips_unknown_keys {
                            continue;
                        }
                        let names = fields.iter().map(|field| &field.name);
                        let error =
                            error!(InvalidTextRepresentation, "{ty} has no field \"{key}\"");
                        return Err(error.suggesting(key, names));
                    };
                    values[place] = self.json(json, &fields[place].ty)?;
                }
                Ok(Value::Struct(values))
            }
            _ if ty.is_nested() => bail!(
                InvalidTextRepresentation,
                "JSON {} is not a {ty}",
                kind(json)
            ),
            (Json::String(text) | Json::Number(text), _) => self.text(text, ty),
            (_, _) => self.text(&json.to_string(), ty),
        }
    }
}

fn kind(json: &Json) -> &'static str {
    match json {
        Json::Null => "null",
        Json::Bool(_) => "boolean",
        Json::Number(_) => "number",
        Json::String(_) => "string",
        Json::Array(_) => "array",
        Json::Object(_) => "object",
    }
}

/// The first member that is written as this kind of JSON and reads it, or else any that reads it.
fn union(json: &Json, members: &[Field], reader: &Reader) -> Option<Value> {
    let is_alike = |ty: &T| match json {
        Json::Bool(_) => *ty == T::Bool,
        Json::Number(_) => ty.is_numeric(),
        Json::String(_) => *ty != T::Bool && !ty.is_numeric(),
        _ => ty.is_nested(),
    };
    let tagged = || members.iter().zip(0..=u16::MAX);
    let alike = tagged().filter(|(member, _)| is_alike(&member.ty));
    let others = tagged().filter(|(member, _)| !is_alike(&member.ty));
    alike.chain(others).find_map(|(member, tag)| {
        let value = reader.json(json, &member.ty).ok()?;
        Some(Value::Union(tag, Box::new(value)))
    })
}

impl Json<'_> {
    /// The narrowest type that holds this document: the objects of one array share a STRUCT that
    /// has all their members.
    pub fn infer_type(&self) -> Result<T> {
        let mut shape = Shape::Unknown;
        shape.widen(self)?;
        Ok(shape.into_type())
    }
}

const MOST_MEMBERS: usize = 1600;

enum Shape {
    Unknown,
    Scalar(T),
    List(Box<Shape>),
    /// The members in order of appearance, and their places by name in lower case.
    Object(Vec<(String, Shape)>, HashMap<String, usize>),
}

impl Shape {
    fn widen(&mut self, json: &Json) -> Result<()> {
        if let Self::Unknown = self {
            *self = match json {
                Json::Null => Self::Unknown,
                Json::Bool(_) => Self::Scalar(T::Bool),
                Json::Number(_) => Self::Scalar(T::Int64),
                Json::String(_) => Self::Scalar(T::String),
                Json::Array(_) => Self::List(Box::new(Self::Unknown)),
                Json::Object(_) => Self::Object(Vec::new(), HashMap::default()),
            };
        }
        match (self, json) {
            (_, Json::Null)
            | (Self::Scalar(T::Bool), Json::Bool(_))
            | (Self::Scalar(T::String), Json::String(_))
            | (Self::Scalar(T::Double), Json::Number(_)) => {}
            (Self::Scalar(ty @ (T::Int64 | T::Int128)), Json::Number(text)) => {
                if text.parse::<i64>().is_err() {
                    let is_whole = text.parse::<i128>().is_ok();
                    *ty = if is_whole { T::Int128 } else { T::Double };
                }
            }
            (Self::List(shape), Json::Array(items)) => {
                items.iter().try_for_each(|item| shape.widen(item))?;
            }
            (Self::Object(shapes, places), Json::Object(members)) => {
                for (position, (key, member)) in members.iter().enumerate() {
                    let place = match shapes.get(position) {
                        Some((name, _)) if name == key => position,
                        _ => *places
                            .entry(key.to_ascii_lowercase())
                            .or_insert(shapes.len()),
                    };
                    if place == MOST_MEMBERS {
                        bail!(
                            ProgramLimitExceeded,
                            "a JSON object has over {MOST_MEMBERS} keys"
                        );
                    } else if place == shapes.len() {
                        shapes.push((key.to_string(), Self::Unknown));
                    }
                    let widened = shapes[place].1.widen(member);
                    widened.map_err(|error| error.within(format_args!("key \"{key}\"")))?;
                }
            }
            _ => bail!(
                DatatypeMismatch,
                "a JSON {} is in a list with values of another type",
                kind(json)
            ),
        }
        Ok(())
    }

    fn into_type(self) -> T {
        match self {
            Self::Unknown => T::Any,
            Self::Scalar(ty) => ty,
            Self::List(item) => T::List(Arc::new(item.into_type())),
            Self::Object(members, _) => {
                let field = |(name, shape): (String, Self)| Field::new(name, shape.into_type());
                T::Struct(members.into_iter().map(field).collect())
            }
        }
    }
}

/// The exact type of some `numeric`s: a DECIMAL if one holds them all, or else the nearest there is.
pub(super) fn numeric_type<'a>(numbers: impl Iterator<Item = &'a str>) -> T {
    const MOST_DIGITS: i64 = 38;
    let (mut whole, mut scale, mut exceeds_signed) = (1, 0, false);
    for text in numbers {
        let Some(digits) = Digits::parse(text.trim_ascii()) else {
            return T::Double;
        };
        whole = whole.max(digits.whole_digits());
        scale = scale.max(digits.scale());
        exceeds_signed |= !digits.negative && digits.scaled(0) > Some(i128::MAX as u128);
    }
    match scale {
        0 if whole <= 18 => T::Int64,
        0 if whole <= MOST_DIGITS + 1 && exceeds_signed => T::UInt128,
        0 if whole <= MOST_DIGITS + 1 => T::Int128,
        // The precision is one of two, so that a statement is not planned anew for each value.
        _ if whole + scale <= MOST_DIGITS || (whole, scale) == (1, MOST_DIGITS) => T::Decimal {
            precision: if whole + scale <= 18 {
                18
            } else {
                MOST_DIGITS as u8
            },
            scale: scale as u8,
        },
        _ => T::Double,
    }
}
