//! Functions of text and bytes.

use md5::Md5;
use pergola_types::{Error, Result, bail, error};
use sha2::{Digest, Sha256, Sha512};

use super::{Arguments, Function, check_size, nullable, ok, rows_of, set, strict};
use crate::system::names::{quote_identifier, quote_literal};
use crate::types::{Datum, Type, cast};

pub const FUNCTIONS: &[Function] = &[
    strict("||(text, text) text", concatenated),
    strict("||(text, anynonarray) text", concatenated),
    strict("||(anynonarray, text) text", concatenated),
    strict("||(bytea, bytea) bytea", |a| {
        Ok(Datum::Bytes([a.get(0).bytes(), a.get(1).bytes()].concat()))
    }),
    nullable("concat(any, ...any) text", |a| joined(a, 0, "")),
    nullable("concat_ws(text, any, ...any) text", |a| {
        a.given(0)
            .map_or(Ok(Datum::Null), |s| joined(a, 1, s.text()))
    }),
    nullable("format(text, ...any) text", |a| {
        a.given(0).map_or(Ok(Datum::Null), |_| format(a))
    }),
    strict("lower(text) text", |a| {
        ok(a.text(0).chars().map(lower).collect::<String>())
    }),
    strict("upper(text) text", |a| {
        ok(a.text(0).chars().map(upper).collect::<String>())
    }),
    strict("initcap(text) text", |a| {
        let words = a.text(0).split_inclusive(|c: char| !c.is_alphanumeric());
        ok(words.map(capitalized).collect::<String>())
    }),
    strict("length char_length character_length(text) int4", |a| {
        ok(a.text(0).chars().count())
    }),
    strict("octet_length(T) int4", |a| ok(a.text(0).len())),
    strict("length octet_length(bytea) int4", |a| {
        ok(a.get(0).bytes().len())
    }),
    strict("bit_length(text) int4", |a| ok(a.text(0).len() * 8)),
    strict("btrim(text, text?) text", |a| {
        ok(a.text(0).trim_matches(trimmed(a)))
    }),
    strict("ltrim(text, text?) text", |a| {
        ok(a.text(0).trim_start_matches(trimmed(a)))
    }),
    strict("rtrim(text, text?) text", |a| {
        ok(a.text(0).trim_end_matches(trimmed(a)))
    }),
    strict("lpad(text, int4, text?) text", |a| {
        padding(a).and_then(|(text, pad)| ok(pad + text))
    }),
    strict("rpad(text, int4, text?) text", |a| {
        padding(a).and_then(|(text, pad)| ok(text.to_owned() + &pad))
    }),
    strict("substr substring(text, int4, int4?) text", substring),
    strict("overlay(text, text, int4, int4?) text", |a| {
        if a.int(2) < 1 {
            bail!(SubstringError, "negative substring length not allowed");
        }
        let length = a
            .given(3)
            .map_or(a.text(1).chars().count() as i64, Datum::int);
        let (before, after) = (
            split(a.text(0), a.int(2) - 1).0,
            split(a.text(0), a.int(2) - 1 + length).1,
        );
        ok([before, a.text(1), after].concat())
    }),
    strict("left(text, int4) text", |a| {
        ok(split(a.text(0), from_either_end(a.text(0), a.int(1))).0)
    }),
    strict("right(text, int4) text", |a| match a.int(1) {
        0 => ok(""),
        count => ok(split(a.text(0), from_either_end(a.text(0), -count)).1),
    }),
    strict("strpos(text, text) int4", |a| {
        ok(a.text(0)
            .find(a.text(1))
            .map_or(0, |at| a.text(0)[..at].chars().count() + 1))
    }),
    strict("starts_with ^@(text, text) bool", |a| {
        ok(a.text(0).starts_with(a.text(1)))
    }),
    strict("replace(text, text, text) text", |a| {
        if a.text(1).is_empty() {
            return ok(a.text(0));
        }
        check_size(
            a.text(0)
                .matches(a.text(1))
                .count()
                .saturating_mul(a.text(2).len()),
        )?;
        ok(a.text(0).replace(a.text(1), a.text(2)))
    }),
    strict("translate(text, text, text) text", |a| {
        let mapped = |c| {
            a.text(1)
                .chars()
                .position(|from| from == c)
                .map_or(Some(c), |i| a.text(2).chars().nth(i))
        };
        ok(a.text(0).chars().filter_map(mapped).collect::<String>())
    }),
    strict("repeat(text, int4) text", |a| {
        let count = a.int(1).max(0) as usize;
        check_size(a.text(0).len().saturating_mul(count))?;
        ok(a.text(0).repeat(count))
    }),
    strict("reverse(text) text", |a| {
        ok(a.text(0).chars().rev().collect::<String>())
    }),
    strict("split_part(text, text, int4) text", |a| {
        let parts = parts(a.text(0), Some(a.text(1)));
        let part = match a.int(2) {
            0 => bail!(InvalidParameterValue, "field position must not be zero"),
            n @ 1.. => parts.get(n as usize - 1),
            n => parts.iter().nth_back((-n - 1) as usize),
        };
        ok(part.copied().unwrap_or_default())
    }),
    nullable("string_to_array(text, text, text?) text[]", |a| {
        ok(a.given(0).map(|_| split_with_nulls(a)))
    }),
    set("string_to_table(text, text, text?) text", |a| {
        rows_of(split_with_nulls(a))
    })
    .taking_nulls(),
    strict("ascii(text) int4", |a| {
        ok(a.text(0).chars().next().map_or(0, |c| c as i64))
    }),
    strict("chr(int4) text", |a| {
        match u32::try_from(a.int(0)).ok().and_then(char::from_u32) {
            Some(c) if c != '\0' => ok(c.to_string()),
            _ => bail!(
                ProgramLimitExceeded,
                "{} is not the number of a character",
                a.int(0)
            ),
        }
    }),
    strict("to_hex(int4) text", |a| {
        ok(format!("{:x}", a.int(0) as i32))
    }),
    strict("to_hex(int8) text", |a| ok(format!("{:x}", a.int(0)))),
    strict("quote_ident(text) text", |a| {
        ok(quote_identifier(a.text(0)))
    }),
    strict("quote_literal(any) text", quoted),
    nullable("quote_nullable(any) text", |a| {
        a.given(0).map_or_else(|| ok("NULL"), |_| quoted(a))
    }),
    strict("md5(text) text", |a| {
        ok(hex(&Md5::digest(a.get(0).bytes())))
    }),
    strict("md5(bytea) text", |a| {
        ok(hex(&Md5::digest(a.get(0).bytes())))
    }),
    strict("sha256(bytea) bytea", |a| {
        Ok(Datum::Bytes(Sha256::digest(a.get(0).bytes()).to_vec()))
    }),
    strict("sha512(bytea) bytea", |a| {
        Ok(Datum::Bytes(Sha512::digest(a.get(0).bytes()).to_vec()))
    }),
    strict("encode(bytea, text) text", |a| match a.text(1) {
        "hex" => ok(hex(a.get(0).bytes())),
        other => Err(Error::unsupported(format!("the encoding \"{other}\""))),
    }),
    strict("decode(text, text) bytea", |a| match a.text(1) {
        "hex" => crate::types::text::parse(&format!("\\x{}", a.text(0)), &Type::Bytea, a.context()),
        other => Err(Error::unsupported(format!("the encoding \"{other}\""))),
    }),
    strict("get_byte(bytea, int4) int4", |a| {
        match a.get(0).bytes().get(a.int(1) as usize) {
            Some(byte) => ok(i64::from(*byte)),
            None => bail!(ArraySubscriptError, "index {} out of valid range", a.int(1)),
        }
    }),
    strict("gen_random_uuid() uuid", |_| {
        Ok(Datum::Bytes(uuid::Uuid::new_v4().as_bytes().to_vec()))
    })
    .volatile(),
];

fn concatenated(a: &Arguments) -> Result<Datum> {
    let side = |i| cast::cast(a.get(i), a.ty(i), &Type::Text, a.context());
    let (left, right) = (side(0)?, side(1)?);
    check_size(left.text().len() + right.text().len())?;
    ok([left.text(), right.text()].concat())
}

fn quoted(a: &Arguments) -> Result<Datum> {
    ok(quote_literal(
        cast::cast(a.get(0), a.ty(0), &Type::Text, a.context())?.text(),
    ))
}

fn joined(a: &Arguments, first: usize, separator: &str) -> Result<Datum> {
    let texts = (first..a.values.len()).filter_map(|i| a.shown(i).transpose());
    ok(texts.collect::<Result<Vec<_>>>()?.join(separator))
}

/// PostgreSQL maps one character to one, so `ß` stays.
fn upper(c: char) -> char {
    let mut mapped = c.to_uppercase();
    if mapped.len() == 1 {
        mapped.next().unwrap_or(c)
    } else {
        c
    }
}

/// One character to one, whatever its place in a word.
fn lower(c: char) -> char {
    c.to_lowercase().next().unwrap_or(c)
}

fn capitalized(word: &str) -> String {
    let (first, rest) = split(word, 1);
    first
        .chars()
        .map(upper)
        .chain(rest.chars().map(lower))
        .collect()
}

fn trimmed<'a>(a: &'a Arguments) -> impl Fn(char) -> bool + 'a {
    |c| a.given(1).map_or(" ", Datum::text).contains(c)
}

/// Splits after a number of characters.
fn split(text: &str, count: i64) -> (&str, &str) {
    text.split_at(
        text.char_indices()
            .nth(count.max(0) as usize)
            .map_or(text.len(), |(at, _)| at),
    )
}

fn from_either_end(text: &str, count: i64) -> i64 {
    if count < 0 {
        text.chars().count() as i64 + count
    } else {
        count
    }
}

fn padding<'a>(a: &'a Arguments) -> Result<(&'a str, String)> {
    let (text, width) = (split(a.text(0), a.int(1)).0, a.int(1).max(0) as usize);
    check_size(width)?;
    let fill = a.given(2).map_or(" ", Datum::text).chars().cycle();
    Ok((text, fill.take(width - text.chars().count()).collect()))
}

fn substring(a: &Arguments) -> Result<Datum> {
    let start = a.int(1) - 1;
    let head = match a.given(2).map(Datum::int) {
        Some(..0) => bail!(SubstringError, "negative substring length not allowed"),
        Some(length) => split(a.text(0), start + length).0,
        None => a.text(0),
    };
    ok(split(head, start).1)
}

fn parts<'a>(text: &'a str, separator: Option<&str>) -> Vec<&'a str> {
    match separator {
        _ if text.is_empty() => Vec::new(),
        None => text.split_inclusive(|_| true).collect(),
        Some("") => vec![text],
        Some(separator) => text.split(separator).collect(),
    }
}

fn split_with_nulls(a: &Arguments) -> Vec<Datum> {
    let null = a.given(2).map(Datum::text);
    let parts = parts(a.text(0), a.given(1).map(Datum::text));
    parts
        .into_iter()
        .map(|part| (Some(part) != null).then_some(part).into())
        .collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn format(a: &Arguments) -> Result<Datum> {
    let invalid = |what: &str| error!(InvalidParameterValue, "{what} in format()");
    let (mut result, mut rest, mut next) = (String::new(), a.text(0), 1);
    while let Some((plain, specifier)) = rest.split_once('%') {
        result.push_str(plain);
        let end = specifier
            .find(['s', 'I', 'L', '%'])
            .ok_or_else(|| invalid("unterminated type specifier"))?;
        let (mut width, kind) = (&specifier[..end], &specifier[end..=end]);
        rest = &specifier[end + 1..];
        if kind == "%" {
            result.push('%');
            continue;
        }
        if let Some((position, after)) = width.split_once('$') {
            (next, width) = (
                position
                    .parse()
                    .map_err(|_| invalid("bad argument position"))?,
                after,
            );
        }
        if !(1..a.values.len()).contains(&next) {
            return Err(invalid("too few arguments"));
        }
        let text = match (kind, a.shown(next)?) {
            ("I", None) => bail!(
                NullValueNotAllowed,
                "null values cannot be formatted as an SQL identifier"
            ),
            ("I", Some(text)) => quote_identifier(&text),
            ("L", text) => text.map_or("NULL".to_owned(), |text| quote_literal(&text)),
            (_, text) => text.unwrap_or_default(),
        };
        let width: i16 = if width.is_empty() {
            0
        } else {
            width.parse().map_err(|_| invalid("bad width"))?
        };
        let pad =
            " ".repeat(usize::from(width.unsigned_abs()).saturating_sub(text.chars().count()));
        result.push_str(&if width < 0 { text + &pad } else { pad + &text });
        check_size(result.len())?;
        next += 1;
    }
    ok(result + rest)
}
