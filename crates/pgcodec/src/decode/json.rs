//! From JSON to values.

use pergola_types::{Field, LogicalType as T, Result, Value, bail, error};

use super::{Json, Reader};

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
                let presence = fields.iter().rposition(Field::is_presence);
                let mut present = vec![0; presence.map_or(0, |_| fields.len())];
                for (position, (key, json)) in members.iter().enumerate() {
                    // Members mostly come in the order of the fields.
                    let places = (position..fields.len()).chain(0..fields.len());
                    let mut places = places.filter(|&at| Some(at) != presence);
                    let exact = places.clone().find(|&at| fields[at].name == *key);
                    let Some(place) = exact
                        .or_else(|| places.find(|&at| fields[at].name.eq_ignore_ascii_case(key)))
                    else {
                        if self.skips_unknown_keys {
                            continue;
                        }
                        let names = fields.iter().map(|field| &field.name);
                        let error =
                            error!(InvalidTextRepresentation, "{ty} has no field \"{key}\"");
                        return Err(error.suggesting(key, names));
                    };
                    let value = self.json(json, &fields[place].ty);
                    values[place] =
                        value.map_err(|error| error.within(format_args!("key \"{key}\"")))?;
                    if let Some(flag) = present.get_mut(place) {
                        *flag = 1;
                    }
                }
                if let Some(place) = presence {
                    values[place] = Value::Blob(present);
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
