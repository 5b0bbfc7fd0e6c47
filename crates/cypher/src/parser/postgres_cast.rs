//! `value::type`, which drivers write around the values that they put into a statement. The type's
//! name and the literal's text are PostgreSQL's, so `::int8` has 64 bits and `'\x0aff'` two bytes.

use pergola_types::{Result, error};

use super::Parser;
use super::expression::literal;
use super::types::Aliases;
use crate::ast::{Expr, ExprKind, Literal, Span, TypeName};

const POSTGRES_NAMES: Aliases = &[
    ("int2", "INT16"),
    ("smallint", "INT16"),
    ("int4", "INT32"),
    ("integer", "INT32"),
    ("int8", "INT64"),
    ("bigint", "INT64"),
    ("float4", "FLOAT"),
    ("real", "FLOAT"),
    ("float8", "DOUBLE"),
    ("float", "DOUBLE"),
    ("double precision", "DOUBLE"),
    ("text", "STRING"),
    ("varchar", "STRING"),
    ("character varying", "STRING"),
    ("bpchar", "STRING"),
    ("name", "STRING"),
    ("json", "STRING"),
    ("jsonb", "STRING"),
    ("bytea", "BYTEA"),
    ("time without time zone", "TIME"),
    ("timestamptz", "TIMESTAMP_TZ"),
    ("timestamp with time zone", "TIMESTAMP_TZ"),
    ("timestamp without time zone", "TIMESTAMP"),
];

/// Each item of an array literal gets a copy of its type's name.
const LONGEST_ITEM_TYPE: usize = 64;

impl Parser<'_> {
    pub(super) fn postgres_type(&mut self) -> Result<TypeName> {
        self.eat("pg_catalog .");
        self.type_among(POSTGRES_NAMES)
    }

    pub(super) fn postgres_cast(&mut self, operand: Expr, _colons: Span) -> Result<ExprKind> {
        let ty = self.postgres_type()?;
        cast(operand, ty, self.text)
    }
}

fn cast(mut operand: Expr, mut ty: TypeName, source: &str) -> Result<ExprKind> {
    let span = operand.span;
    match (&mut operand.kind, &ty) {
        (ExprKind::Literal(Literal::String(text)), TypeName::Named(name)) if name.is("bytea") => {
            if let Some(escaped) = text.strip_prefix("\\x").and_then(escape_each_byte) {
                *text = escaped;
            }
        }
        (ExprKind::Literal(value), TypeName::Named(name)) if name.is("numeric") => {
            let digits = match value {
                Literal::String(text) => text.clone(),
                _ => span.of(source).to_owned(),
            };
            if let Some(exact) = decimal_that_holds(&digits, name.span) {
                (*value, ty) = (Literal::String(digits), exact);
            }
        }
        (ExprKind::Literal(Literal::String(text)), TypeName::List(item))
            if text.starts_with('{')
                && matches!(&**item, TypeName::Named(name) if name.text.len() <= LONGEST_ITEM_TYPE) =>
        {
            let items = array_items(text).ok_or_else(|| {
                error!(InvalidTextRepresentation, "malformed array literal").at(span.start)
            })?;
            let items = items.into_iter().map(|value| {
                let kind = cast(literal(value, span), (**item).clone(), "")?;
                Ok(Expr { kind, span })
            });
            operand.kind = ExprKind::List(items.collect::<Result<_>>()?);
        }
        _ => {}
    }
    Ok(ExprKind::Cast(Box::new(operand), ty))
}

/// From `0aff` to a BLOB's own text, `\x0a\xff`.
fn escape_each_byte(hex: &str) -> Option<String> {
    let is_hex = hex.len().is_multiple_of(2) && hex.bytes().all(|b| b.is_ascii_hexdigit());
    let pairs = (0..hex.len()).step_by(2);
    is_hex.then(|| pairs.flat_map(|at| ["\\x", &hex[at..at + 2]]).collect())
}

/// PostgreSQL's `numeric` keeps every digit, where Cypher's rounds to three places.
fn decimal_that_holds(number: &str, span: Span) -> Option<TypeName> {
    let unsigned = number.strip_prefix(['-', '+']).unwrap_or(number);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let is_plain = whole
        .bytes()
        .chain(fraction.bytes())
        .all(|b| b.is_ascii_digit());
    let scale = fraction.len() as u64;
    (is_plain && !unsigned.is_empty()).then(|| TypeName::Decimal {
        precision: (whole.trim_start_matches('0').len() as u64 + scale).max(1),
        scale,
        span,
    })
}

/// The items of a one-dimensional array in PostgreSQL's text form: `{1,NULL,"a \"b\""}`.
fn array_items(text: &str) -> Option<Vec<Literal>> {
    let mut rest = text.strip_prefix('{')?.strip_suffix('}')?.trim();
    let mut items = Vec::new();
    while !rest.is_empty() {
        if !items.is_empty() {
            rest = rest.strip_prefix(',')?.trim_start();
        }
        let (item, after) = match rest.strip_prefix('"') {
            Some(quoted) => quoted_item(quoted)?,
            None => bare_item(rest)?,
        };
        items.push(item);
        rest = after.trim_start();
    }
    Some(items)
}

fn quoted_item(text: &str) -> Option<(Literal, &str)> {
    let mut item = String::new();
    let mut characters = text.chars();
    loop {
        match characters.next()? {
            '"' => return Some((Literal::String(item), characters.as_str())),
            '\\' => item.push(characters.next()?),
            other => item.push(other),
        }
    }
}

fn bare_item(text: &str) -> Option<(Literal, &str)> {
    let (item, rest) = text.split_at(text.find([',', '{', '}', '"', '\\']).unwrap_or(text.len()));
    match item.trim_end() {
        "" => None,
        null if null.eq_ignore_ascii_case("null") => Some((Literal::Null, rest)),
        item => Some((Literal::String(item.to_owned()), rest)),
    }
}
