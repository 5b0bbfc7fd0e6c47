//! The text forms of values. Those that the protocol has too come from its codec.

use pergola_pgcodec::{Encoder, Format, Style, parse_text, parse_time};
use pergola_types::{Error, LogicalType, Result, bail};

use super::{Datum, Numeric, Type, cast, graph, json};
use crate::context::Context;
use crate::system::names;

pub fn format(value: &Datum, ty: &Type, context: &Context) -> Result<String> {
    format_in(value, ty, &context.session.style, context)
}

pub fn format_in(value: &Datum, ty: &Type, style: &Style, context: &Context) -> Result<String> {
    Ok(match (value, ty) {
        (Datum::Text(text), _) => text.clone(),
        (Datum::Numeric(number), _) => number.to_string(),
        (Datum::Int(oid), _) if ty.is_object_name() => names::of_object(*oid, ty, context)?,
        (Datum::Int(number), _) if ty.is_integer() || ty.is_oid() => number.to_string(),
        (Datum::List(values), Type::Record(fields)) => {
            let members = values
                .iter()
                .zip(fields.iter())
                .map(|(value, (_, ty))| match value {
                    Datum::Null => Ok(String::new()),
                    _ => Ok(quoted(format_in(value, ty, style, context)?, "(),", "\"\"")),
                });
            format!("({})", members.collect::<Result<Vec<_>>>()?.join(","))
        }
        (Datum::List(values), Type::Array(item)) => {
            let items = values.iter().map(|value| match value {
                Datum::Null => Ok("NULL".to_owned()),
                _ => Ok(match format_in(value, item, style, context)? {
                    text if text.eq_ignore_ascii_case("null") => format!("\"{text}\""),
                    text => quoted(text, "{},", "\\\""),
                }),
            });
            format!("{{{}}}", items.collect::<Result<Vec<_>>>()?.join(","))
        }
        _ => {
            let (array, logical) = (value.to_array(ty)?, graph::logical_type(ty));
            let mut text = Vec::new();
            Encoder::new(&array, &logical, ty.pg(), Format::Text, style)?.write(0, &mut text)?;
            String::from_utf8(text).map_err(Error::internal)?
        }
    })
}

fn quoted(text: String, special: &str, escaped_quote: &str) -> String {
    let is_special =
        |c: char| c.is_ascii_whitespace() || c == '"' || c == '\\' || special.contains(c);
    if !text.is_empty() && !text.contains(is_special) {
        return text;
    }
    format!(
        "\"{}\"",
        text.replace('\\', "\\\\").replace('"', escaped_quote)
    )
}

/// Puts a date in the place of `today`, `tomorrow` or `yesterday`, or reads `now`.
fn relative(text: &str, ty: &Type, style: &Style, context: &Context) -> Result<Option<Datum>> {
    let (text, now) = (
        text.trim().to_lowercase(),
        Datum::Int(context.this_run().transaction_start_micros),
    );
    if text == "now" {
        return cast::cast(&now, &Type::TimestampTz, ty, context).map(Some);
    }
    let mut words = [("yesterday", -1), ("today", 0), ("tomorrow", 1)].into_iter();
    let Some((word, days)) = words.find(|word| text.contains(word.0)) else {
        return Ok(None);
    };
    let today = cast::cast(&now, &Type::TimestampTz, &Type::Date, context)?.int();
    let date = format_in(
        &Datum::Int(today + days),
        &Type::Date,
        &style.exact(),
        context,
    )?;
    let logical = graph::logical_type(ty);
    let value = parse_text(
        &format!("{date} {}", text.replacen(word, "", 1)),
        &logical,
        style,
    )
    .ok();
    value
        .map(|value| graph::datum(&value, &logical, context))
        .transpose()
}

/// Whether an array's text gives bounds, and they do not start at 1.
fn has_other_bounds(text: &str) -> bool {
    let bounds = text
        .trim_start()
        .strip_prefix('[')
        .and_then(|rest| rest.split_once("]="));
    let lower = bounds.and_then(|bounds| bounds.0.split_once(':')?.0.parse::<i64>().ok());
    lower.is_some_and(|lower| lower != 1)
}

pub fn parse(text: &str, ty: &Type, context: &Context) -> Result<Datum> {
    parse_in(text, ty, &context.session.style, context)
}

pub fn parse_in(text: &str, ty: &Type, style: &Style, context: &Context) -> Result<Datum> {
    let through_codec = |logical: &LogicalType| {
        let value = parse_text(text, logical, style)?;
        graph::datum(&value, logical, context)
    };
    Ok(match ty {
        Type::Numeric => Numeric::parse_significant(text)?.into(),
        Type::Date | Type::Timestamp | Type::TimestampTz => through_codec(&graph::logical_type(ty))
            .or_else(|error| relative(text, ty, style, context)?.ok_or(error))?,
        Type::Time => parse_time(text)?.into(),
        Type::Array(_) if has_other_bounds(text) => {
            return Err(Error::unsupported(
                "an array whose subscripts do not start at 1",
            ));
        }
        Type::Char => text.chars().take(1).collect::<String>().into(),
        Type::Json => json::validated(text)?.into(),
        Type::Jsonb => json::normalized(json::validated(text)?)?.into(),
        Type::Record(_) => bail!(
            FeatureNotSupported,
            "input of anonymous composite types is not supported"
        ),
        Type::Array(item) => {
            let texts = through_codec(&LogicalType::list(LogicalType::String))?;
            let items = texts.list().iter().map(|text| match text {
                Datum::Text(text) if !item.is_string() => parse_in(text, item, style, context),
                other => Ok(other.clone()),
            });
            items.collect::<Result<_>>()?
        }
        Type::Int2Vector | Type::OidVector => {
            let item = ty.item().unwrap_or(&Type::Oid);
            text.split_whitespace()
                .map(|text| parse(text, item, context))
                .collect::<Result<_>>()?
        }
        _ if ty.is_object_name() => names::to_object(text, ty, context)?.into(),
        _ if ty.is_oid() => cast::cast(
            &through_codec(&LogicalType::Int64)?,
            &Type::Int8,
            ty,
            context,
        )?,
        _ => through_codec(&graph::logical_type(ty))?,
    })
}
