//! A [`Value`] in JSON, which has no NaN or infinity, and whose readers round wide numbers.

use std::str::FromStr;

use pergola_types::Value;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

#[derive(Serialize, Deserialize)]
enum Stored {
    Int(String),
    UInt128(String),
    Decimal(String),
    Uuid(String),
    Float(String),
    Double(String),
    List(Vec<Stored>),
    Struct(Vec<Stored>),
    Union(u16, Box<Stored>),
    Plain(Value),
}

impl From<&Value> for Stored {
    fn from(value: &Value) -> Self {
        match value {
            Value::Int(number) => Self::Int(number.to_string()),
            Value::UInt128(number) => Self::UInt128(number.to_string()),
            Value::Decimal(digits) => Self::Decimal(digits.to_string()),
            Value::Uuid(bits) => Self::Uuid(bits.to_string()),
            Value::Float(number) => Self::Float(format!("{number:e}")),
            Value::Double(number) => Self::Double(format!("{number:e}")),
            Value::List(items) => Self::List(items.iter().map(Self::from).collect()),
            Value::Struct(members) => Self::Struct(members.iter().map(Self::from).collect()),
            Value::Union(tag, member) => Self::Union(*tag, Box::new(Self::from(&**member))),
            plain => Self::Plain(plain.clone()),
        }
    }
}

impl Stored {
    fn into_value<E: de::Error>(self) -> Result<Value, E> {
        fn number<T: FromStr, E: de::Error>(text: &str) -> Result<T, E> {
            text.parse()
                .map_err(|_| E::invalid_value(de::Unexpected::Str(text), &"a number"))
        }
        let all = |items: Vec<Self>| -> Result<Vec<Value>, E> {
            items.into_iter().map(Self::into_value).collect()
        };
        Ok(match self {
            Self::Int(text) => Value::Int(number(&text)?),
            Self::UInt128(text) => Value::UInt128(number(&text)?),
            Self::Decimal(text) => Value::Decimal(number(&text)?),
            Self::Uuid(text) => Value::Uuid(number(&text)?),
            Self::Float(text) => Value::Float(number(&text)?),
            Self::Double(text) => Value::Double(number(&text)?),
            Self::List(items) => Value::List(all(items)?),
            Self::Struct(members) => Value::Struct(all(members)?),
            Self::Union(tag, member) => Value::Union(tag, Box::new(member.into_value()?)),
            Self::Plain(value) => value,
        })
    }
}

pub fn serialize<S: Serializer>(value: &Value, serializer: S) -> Result<S::Ok, S::Error> {
    Stored::from(value).serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
    Stored::deserialize(deserializer)?.into_value()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_that_json_lacks_come_back() {
        let value = Value::List(vec![
            Value::Double(f64::NAN),
            Value::Double(-0.0),
            Value::Double(0.1 + 0.2),
            Value::Struct(vec![Value::Float(f32::NEG_INFINITY), Value::Null]),
            Value::Union(1, Box::new(Value::Int(i128::MIN))),
            Value::Uuid(u128::MAX),
        ]);
        let json = serialize(&value, serde_json::value::Serializer).unwrap();
        let back = deserialize(json).unwrap();
        assert_eq!(format!("{back:?}"), format!("{value:?}"));
    }
}
