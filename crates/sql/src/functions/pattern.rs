//! Regular expressions, SIMILAR TO, and the escapes of LIKE.

use std::sync::Arc;

use pergola_types::{Error, Result, bail, error};
use regex::{Captures, Regex};

use super::{Arguments, Function, check_size, ok, rows_of, set, strict};
use crate::types::Datum;

pub const FUNCTIONS: &[Function] = &[
    strict("~(text, text) bool", |a| ok(matches(a, "")?)),
    strict("!~(text, text) bool", |a| ok(!matches(a, "")?)),
    strict("~*(text, text) bool", |a| ok(matches(a, "i")?)),
    strict("!~*(text, text) bool", |a| ok(!matches(a, "i")?)),
    // The names of a graph match whatever their case, so `\d user` has to find `User`.
    strict("~(name, text) bool", |a| ok(matches(a, "i")?)),
    strict("!~(name, text) bool", |a| ok(!matches(a, "i")?)),
    strict("regexp_like(text, text, text?) bool", |a| {
        ok(matches(a, a.text(2))?)
    }),
    strict("regexp_count(text, text) int4", |a| {
        ok(regex(a, "")?.find_iter(a.text(0)).count())
    }),
    strict("regexp_substr(text, text) text", |a| {
        ok(regex(a, "")?.find(a.text(0)).map(|found| found.as_str()))
    }),
    strict("substring(text, text) text", |a| {
        Ok(regex(a, "")?
            .captures(a.text(0))
            .map_or(Datum::Null, |found| groups(&found).list()[0].clone()))
    }),
    strict("regexp_match(text, text, text?) text[]", |a| {
        ok(regex(a, a.text(2))?
            .captures(a.text(0))
            .map(|found| groups(&found)))
    }),
    set("regexp_matches(text, text, text?) text[]", |a| {
        let count = if a.text(2).contains('g') {
            usize::MAX
        } else {
            1
        };
        rows_of(
            regex(a, a.text(2))?
                .captures_iter(a.text(0))
                .take(count)
                .map(|found| groups(&found)),
        )
    }),
    strict("regexp_replace(text, text, text, text?) text", replace),
    strict("regexp_split_to_array(text, text, text?) text[]", |a| {
        ok(split(a)?)
    }),
    set("regexp_split_to_table(text, text, text?) text", |a| {
        rows_of(split(a)?)
    }),
    strict("like_escape(text, text) text", like_escape),
    strict("similar_to_escape(text, text?) text", similar_to_regex),
];

fn matches(a: &Arguments, flags: &str) -> Result<bool> {
    Ok(regex(a, flags)?.is_match(a.text(0)))
}

/// The second argument, compiled.
fn regex(a: &Arguments, flags: &str) -> Result<Arc<Regex>> {
    let source = translated(a.text(1), flags)?;
    let mut last = a.site.last_regex.lock();
    if let Some((_, regex)) = last.as_ref().filter(|(known, _)| *known == source) {
        return Ok(regex.clone());
    }
    let regex = Arc::new(Regex::new(&source).map_err(|cause| {
        let cause = cause.to_string();
        let cause = cause
            .lines()
            .last()
            .unwrap_or_default()
            .trim_start_matches("error: ");
        match cause.contains("not supported") {
            true => error!(FeatureNotSupported, "in a regular expression, {cause}"),
            false => error!(
                InvalidRegularExpression,
                "invalid regular expression: {cause}"
            ),
        }
    })?);
    *last = Some((source, regex.clone()));
    Ok(regex)
}

/// PostgreSQL's syntax and flags as the regex crate's.
fn translated(pattern: &str, flags: &str) -> Result<String> {
    let mut source = "(?s)".to_owned();
    for flag in flags.chars() {
        source.push_str(match flag {
            'g' | 's' | 't' | 'q' => "",
            'i' => "(?i)",
            'c' => "(?-i)",
            'n' | 'm' => "(?m-s)",
            'x' => "(?x)",
            'b' | 'e' | 'p' | 'w' => {
                return Err(Error::unsupported(format!(
                    "the regular expression option \"{flag}\""
                )));
            }
            _ => bail!(
                InvalidParameterValue,
                "invalid regular expression option: \"{flag}\""
            ),
        });
    }
    if flags.contains('q') {
        return Ok(source + &regex::escape(pattern));
    }
    let (mut chars, mut in_brackets) = (pattern.chars().peekable(), false);
    while let Some(c) = chars.next() {
        match c {
            '\\' => match chars.next() {
                Some('m') => source.push_str(r"\b{start}"),
                Some('M') => source.push_str(r"\b{end}"),
                Some('y') => source.push_str(r"\b"),
                Some('Y') => source.push_str(r"\B"),
                Some('Z') => source.push_str(r"\z"),
                Some('b') => source.push_str(r"\x08"),
                Some(plain @ ('<' | '>')) => source.push(plain),
                other => source.extend(std::iter::once('\\').chain(other)),
            },
            '[' if in_brackets && chars.peek() == Some(&':') => {
                source.push('[');
                source.extend(chars.by_ref().take_while(|c| *c != ']'));
                source.push(']');
            }
            '[' | '&' | '~' if in_brackets => source.extend(['\\', c]),
            '{' if !in_brackets && !chars.peek().is_some_and(char::is_ascii_digit) => {
                source.push_str(r"\{")
            }
            _ => {
                in_brackets = c == '[' || in_brackets && c != ']';
                source.push(c);
            }
        }
    }
    Ok(source)
}

/// The groups of a match, or all of it if the pattern has none.
fn groups(found: &Captures) -> Datum {
    found
        .iter()
        .skip(usize::from(found.len() > 1))
        .map(|group| group.map(|group| group.as_str()))
        .collect()
}

fn replace(a: &Arguments) -> Result<Datum> {
    let count = if a.text(3).contains('g') {
        usize::MAX
    } else {
        1
    };
    let (text, mut result, mut done) = (a.text(0), String::new(), 0);
    for found in regex(a, a.text(3))?.captures_iter(text).take(count) {
        let group = |n: u32| found.get(n as usize).map_or("", |group| group.as_str());
        let whole = found.get_match();
        result.push_str(&text[done..whole.start()]);
        done = whole.end();
        let mut chars = a.text(2).chars().peekable();
        while let Some(c) = chars.next() {
            match chars.next_if(|next| c == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
                Some('\\') | None => result.push(c),
                Some(reference) => result.push_str(group(reference.to_digit(10).unwrap_or(0))),
            }
            check_size(result.len())?;
        }
    }
    ok(result + &text[done..])
}

fn split(a: &Arguments) -> Result<Vec<Datum>> {
    let (text, mut parts, mut done) = (a.text(0), Vec::new(), 0);
    for found in regex(a, a.text(2))?.find_iter(text) {
        if !found.is_empty() || found.start() > done && found.start() < text.len() {
            parts.push(text[done..found.start()].into());
            done = found.end();
        }
    }
    parts.push(text[done..].into());
    Ok(parts)
}

fn escape_character(text: &str) -> Result<Option<char>> {
    if text.chars().count() > 1 {
        bail!(
            InvalidParameterValue,
            "the escape string must be empty or one character"
        );
    }
    Ok(text.chars().next())
}

/// A LIKE pattern with a backslash for its escape character.
fn like_escape(a: &Arguments) -> Result<Datum> {
    let (escape, mut chars, mut pattern) = (
        escape_character(a.text(1))?,
        a.text(0).chars(),
        String::new(),
    );
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => pattern.extend(std::iter::once('\\').chain(chars.next())),
            '\\' => pattern.push_str(r"\\"),
            _ => pattern.push(c),
        }
    }
    ok(pattern)
}

fn similar_to_regex(a: &Arguments) -> Result<Datum> {
    let escape = escape_character(a.given(1).map_or("\\", Datum::text))?;
    let (mut chars, mut pattern, mut in_brackets) = (a.text(0).chars(), String::new(), false);
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => pattern.extend(std::iter::once('\\').chain(chars.next())),
            '%' if !in_brackets => pattern.push_str(".*"),
            '_' if !in_brackets => pattern.push('.'),
            '.' | '^' | '$' | '\\' if !in_brackets => pattern.extend(['\\', c]),
            _ => {
                in_brackets = c == '[' || in_brackets && c != ']';
                pattern.push(c);
            }
        }
    }
    ok(format!("^(?:{pattern})$"))
}
