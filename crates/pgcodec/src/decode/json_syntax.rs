//! A JSON tree that keeps each number as it was written. serde_json's rounds a number to a
//! DOUBLE, which would change an INT128 or a DECIMAL.

use std::borrow::Cow;
use std::fmt;

use pergola_types::{Result, error};

use super::take;
use crate::numeric::Digits;

const DEEPEST: usize = 64;

#[derive(Debug, Clone, PartialEq)]
pub enum Json<'a> {
    Null,
    Bool(bool),
    Number(Cow<'a, str>),
    String(Cow<'a, str>),
    Array(Vec<Json<'a>>),
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let mut parser = Parser {
            rest: text,
            depth: 0,
        };
        match parser.value() {
            Some(json) if parser.rest.trim_ascii().is_empty() => Ok(json),
            None if parser.depth > DEEPEST => Err(error!(
                ProgramLimitExceeded,
                "JSON is nested more than {DEEPEST} levels deep"
            )),
            _ => Err(error!(
                InvalidTextRepresentation,
                "invalid input syntax for type json at character {}",
                text.chars().count() - parser.rest.chars().count() + 1
            )),
        }
    }

    /// A copy that does not borrow from the text.
    pub fn into_owned(self) -> Json<'static> {
        let owned = |text: Cow<str>| Cow::Owned(text.into_owned());
        match self {
            Self::Null => Json::Null,
            Self::Bool(value) => Json::Bool(value),
            Self::Number(text) => Json::Number(owned(text)),
            Self::String(text) => Json::String(owned(text)),
            Self::Array(items) => Json::Array(items.into_iter().map(Self::into_owned).collect()),
            Self::Object(members) => {
                let members = members.into_iter();
                Json::Object(
                    members
                        .map(|(key, value)| (owned(key), value.into_owned()))
                        .collect(),
                )
            }
        }
    }
}

impl fmt::Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |text: &str| serde_json::Value::from(text);
        let separator = |position| if position > 0 { ", " } else { "" };
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Number(text) => f.write_str(text),
            Self::String(text) => write!(f, "{}", quoted(text)),
            Self::Array(items) => {
                f.write_str("[")?;
                for (position, item) in items.iter().enumerate() {
                    write!(f, "{}{item}", separator(position))?;
                }
                f.write_str("]")
            }
            Self::Object(members) => {
                f.write_str("{")?;
                for (position, (key, value)) in members.iter().enumerate() {
                    write!(f, "{}{}: {value}", separator(position), quoted(key))?;
                }
                f.write_str("}")
            }
        }
    }
}

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_ascii_start();
        self.rest
            .strip_prefix(token)
            .map(|after| self.rest = after)
            .is_some()
    }

    fn value(&mut self) -> Option<Json<'a>> {
        if self.eat("[") {
            return self.sequence("]", Self::value).map(Json::Array);
        }
        if self.eat("{") {
            let member = |parser: &mut Self| {
                let key = parser.string().filter(|_| parser.eat(":"))?;
                Some((key, parser.value()?))
            };
            return self.sequence("}", member).map(Json::Object);
        }
        match self.rest.bytes().next()? {
            b'"' => self.string().map(Json::String),
            b'n' => self.eat("null").then_some(Json::Null),
            b't' => self.eat("true").then_some(Json::Bool(true)),
            b'f' => self.eat("false").then_some(Json::Bool(false)),
            b'-' | b'0'..=b'9' => {
                let number = take(&mut self.rest, |c| {
                    c.is_ascii_digit() || b"+-.eE".contains(&c)
                });
                Digits::parse(number).map(|_| Json::Number(number.into()))
            }
            _ => None,
        }
    }

    fn sequence<T>(&mut self, end: &str, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return None;
        }
        let mut items = Vec::new();
        while !self.eat(end) {
            if !items.is_empty() && !self.eat(",") {
                return None;
            }
            items.push(item(self)?);
        }
        self.depth -= 1;
        Some(items)
    }

    fn string(&mut self) -> Option<Cow<'a, str>> {
        self.rest = self.rest.trim_ascii_start();
        let mut is_escaped = false;
        let length = self.rest.strip_prefix('"')?.bytes().position(|c| {
            let ends = c == b'"' && !is_escaped;
            is_escaped = c == b'\\' && !is_escaped;
            ends
        })?;
        let (quoted, after) = self.rest.split_at(length + 2);
        let text = match quoted.contains('\\') {
            true => Cow::Owned(serde_json::from_str(quoted).ok()?),
            false => Cow::Borrowed(&quoted[1..=length]),
        };
        self.rest = after;
        Some(text)
    }
}
