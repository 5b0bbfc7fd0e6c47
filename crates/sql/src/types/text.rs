//! The text forms of values. Those that the protocol has too come from its codec.

use pergola_pgcodec::{Encoder, Format, parse_text, parse_time};
use pergola_types::{Error, LogicalType, Result, bail};

use super::{Datum, Numeric, Type, cast, graph, json};
use crate::context::Context;
use crate::system::names;

pub fn format(value: &Datum, ty: &Type, context: &Context) -> Result<String> {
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
                    _ => Ok(quoted(format(value, ty, context)?, "(),", "\"\"")),
                });
            format!("({})", members.collect::<Result<Vec<_>>>()?.join(","))
        }
        (Datum::List(values), Type::Array(item)) => {
            let items = values.iter().map(|value| match value {
                Datum::Null => Ok("NULL".to_owned()),
                _ => Ok(match format(value, item, context)? {
                    text if text.eq_ignore_ascii_case("null") => format!("\"{text}\""),
                    text => quoted(text, "{},", "\\\""),
                }),
            });
            format!("{{{}}}", items.collect::<Result<Vec<_>>>()?.join(","))
        }
        _ => {
            let (array, logical) = (value.to_array(ty)?, graph::logical_type(ty));
            let mut text = Vec::new();
            Encoder::new(
                &array,
                &logical,
                ty.pg(),
                Format::Text,
                &context.session.style,
            )?
            .write(0, &mut text)?;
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

/// The dates that only SQL takes: words such as `today`, and orders other than ISO's.
fn spelt_out(text: &str, ty: &Type, context: &Context) -> Result<Option<Datum>> {
    const FORMATS: [&str; 6] = [
        "%B %d %Y",
        "%B %d, %Y",
        "%d %B %Y",
        "%d-%B-%Y",
        "%m/%d/%Y",
        "%m-%d-%Y",
    ];
    let (text, now) = (
        text.trim().to_lowercase(),
        Datum::Int(context.this_run().transaction_start_micros),
    );
    let today = cast::cast(&now, &Type::TimestampTz, &Type::Date, context)?.int();
    let (value, from) = match &*text {
        "now" => (now, Type::TimestampTz),
        "epoch" => (
            Datum::Int(0),
            if *ty == Type::TimestampTz {
                Type::TimestampTz
            } else {
                Type::Date
            },
        ),
        "today" => (today.into(), Type::Date),
        "tomorrow" => ((today + 1).into(), Type::Date),
        "yesterday" => ((today - 1).into(), Type::Date),
        _ => {
            let dates = FORMATS
                .iter()
                .filter_map(|format| chrono::NaiveDate::parse_and_remainder(&text, format).ok());
            // A year of two digits is not guessed at.
            let Some((date, time)) = dates
                .into_iter()
                .find(|(date, _)| chrono::Datelike::year(date) >= 100)
            else {
                return Ok(None);
            };
            let logical = graph::logical_type(ty);
            let value = parse_text(&format!("{date}{time}"), &logical, &context.session.style).ok();
            return value
                .map(|value| graph::datum(&value, &logical, context))
                .transpose();
        }
    };
    cast::cast(&value, &from, ty, context).map(Some)
}

pub fn parse(text: &str, ty: &Type, context: &Context) -> Result<Datum> {
    let through_codec = |logical: &LogicalType| {
        let value = parse_text(text, logical, &context.session.style)?;
        graph::datum(&value, logical, context)
    };
    Ok(match ty {
        Type::Numeric => Numeric::parse(text)?.into(),
        Type::Date | Type::Timestamp | Type::TimestampTz => through_codec(&graph::logical_type(ty))
            .or_else(|error| spelt_out(text, ty, context)?.ok_or(error))?,
        Type::Time => parse_time(text)?.into(),
        Type::Char => text.chars().take(1).collect::<String>().into(),
        Type::Json => json::validated(text)?.into(),
        Type::Jsonb => json::normalized(json::validated(text)?)?.into(),
        Type::Record(_) => bail!(
            FeatureNotSupported,
            "input of anonymous composite types is not supported"
        ),
        Type::Array(item) => {
            let texts = through_codec(&LogicalType::list(LogicalType::String))?;
            let items = texts
                .list()
                .iter()
                .map(|text| cast::cast(text, &Type::Text, item, context));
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
