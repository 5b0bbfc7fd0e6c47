//! Regular expressions, SIMILAR TO, and the escapes of LIKE.

use std::ops::Range;
use std::sync::Arc;

use pergola_types::{Result, bail};

use super::regex::Pattern;
use super::{Arguments, Function, check_size, ok, rows_of, set, strict};
use crate::types::Datum;

pub const FUNCTIONS: &[Function] = &[
    strict("~(T, text) bool", |a| ok(matches(a, "")?)),
    strict("!~(T, text) bool", |a| ok(!matches(a, "")?)),
    strict("~*(T, text) bool", |a| ok(matches(a, "i")?)),
    strict("!~*(T, text) bool", |a| ok(!matches(a, "i")?)),
    // The names of a graph match whatever their case, so `\d user` has to find `User`.
    strict("~(name, text) bool", |a| ok(matches(a, "i")?)),
    strict("!~(name, text) bool", |a| ok(!matches(a, "i")?)),
    strict("regexp_like(text, text, text?) bool", |a| {
        ok(matches(a, single_flags(a)?)?)
    }),
    strict("regexp_count(text, text) int4", |a| {
        ok(regex(a, "")?
            .matches(a.text(0))
            .try_fold(0, |count, found| found.map(|_| count + 1))?)
    }),
    strict("regexp_substr(text, text) text", |a| {
        let found = regex(a, "")?.matches(a.text(0)).next().transpose()?;
        ok(found.map(|found| &a.text(0)[found]))
    }),
    strict("substring(text, text) text", |a| {
        let found = found_groups(a, "")?.pop();
        ok(found.map(|groups| groups.list()[0].clone()))
    }),
    strict("regexp_match(text, text, text?) text[]", |a| {
        ok(found_groups(a, single_flags(a)?)?.pop())
    }),
    set("regexp_matches(text, text, text?) text[]", |a| {
        rows_of(found_groups(a, a.text(2))?)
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

/// The flags of a function that has no use for `g`.
fn single_flags<'a>(a: &'a Arguments) -> Result<&'a str> {
    if a.text(2).contains('g') {
        bail!(
            InvalidParameterValue,
            "the function does not support the \"global\" option"
        );
    }
    Ok(a.text(2))
}

/// The second argument, compiled.
fn regex(a: &Arguments, flags: &str) -> Result<Arc<Pattern>> {
    let mut last = a.site.last_pattern.lock();
    if let Some(known) = last
        .as_ref()
        .filter(|known| known.0 == a.text(1) && known.1 == flags)
    {
        return Ok(known.2.clone());
    }
    let pattern = Arc::new(Pattern::new(a.text(1), flags)?);
    *last = Some((a.text(1).to_owned(), flags.to_owned(), pattern.clone()));
    Ok(pattern)
}

/// The first match, or with `g` all of them.
fn chosen<'a>(
    pattern: &'a Pattern,
    text: &'a str,
    flags: &str,
) -> impl Iterator<Item = Result<Range<usize>>> + use<'a> {
    pattern
        .matches(text)
        .take(if flags.contains('g') { usize::MAX } else { 1 })
}

/// For each match its groups, or all of it if the pattern has none.
fn found_groups(a: &Arguments, flags: &str) -> Result<Vec<Datum>> {
    let (pattern, text) = (regex(a, flags)?, a.text(0));
    let groups = |found: Result<Range<usize>>| -> Result<Datum> {
        Ok(match pattern.groups {
            0 => [&text[found?]].into_iter().collect(),
            _ => pattern.captures(text, found?)?.into_iter().collect(),
        })
    };
    chosen(&pattern, text, flags).map(groups).collect()
}

fn replace(a: &Arguments) -> Result<Datum> {
    let (pattern, text) = (regex(a, a.text(3))?, a.text(0));
    let (mut result, mut done) = (String::new(), 0);
    for found in chosen(&pattern, text, a.text(3)) {
        let found = found?;
        result.push_str(&text[done..found.start]);
        done = found.end;
        let captures = match a.text(2).contains('\\') {
            true => pattern.captures(text, found.clone())?,
            false => Vec::new(),
        };
        let mut chars = a.text(2).chars().peekable();
        while let Some(c) = chars.next() {
            match chars.next_if(|next| c == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
                Some('\\') | None => result.push(c),
                Some('&') => result.push_str(&text[found.clone()]),
                Some(digit) => result.extend(
                    captures
                        .get(digit as usize - '1' as usize)
                        .copied()
                        .flatten(),
                ),
            }
            check_size(result.len())?;
        }
    }
    ok(result + &text[done..])
}

fn split(a: &Arguments) -> Result<Vec<Datum>> {
    let (text, mut parts, mut done) = (a.text(0), Vec::new(), 0);
    let pattern = regex(a, single_flags(a)?)?;
    for found in pattern.matches(text) {
        let found = found?;
        if found.start < text.len() && found.end > done {
            parts.push(text[done..found.start].into());
            done = found.end;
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

/// Escaped double quotes mark the part that `substring` gives.
fn similar_to_regex(a: &Arguments) -> Result<Datum> {
    let escape = escape_character(a.given(1).map_or("\\", Datum::text))?;
    let (mut chars, mut pattern) = (a.text(0).chars(), String::new());
    let mut quotes = ["){1,1}?(", "){1,1}(?:"].into_iter();
    // How deep the brackets are, and where the members of the outermost start.
    let (mut depth, mut members) = (0, 0);
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => match chars.next() {
                Some('"') if depth == 0 => match quotes.next() {
                    Some(mark) => pattern.push_str(mark),
                    None => bail!(
                        InvalidRegularExpression,
                        "a SIMILAR TO pattern has at most two escaped double quotes"
                    ),
                },
                next => pattern.extend(next.into_iter().flat_map(|next| ['\\', next])),
            },
            '\\' => pattern.push_str(r"\\"),
            '%' if depth == 0 => pattern.push_str(".*"),
            '_' if depth == 0 => pattern.push('.'),
            '(' if depth == 0 => pattern.push_str("(?:"),
            '.' | '^' | '$' if depth == 0 => pattern.extend(['\\', c]),
            _ => {
                match c {
                    '[' if depth == 0 => (depth, members) = (1, pattern.len() + 1),
                    '[' if chars.as_str().starts_with([':', '.', '=']) => depth += 1,
                    ']' if depth > 0 && !matches!(&pattern[members..], "" | "^") => depth -= 1,
                    _ => {}
                }
                pattern.push(c);
            }
        }
    }
    ok(format!("^(?:{pattern})$"))
}
