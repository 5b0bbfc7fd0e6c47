//! Which casts exist, where each may be applied, and what it does to a value.

use bigdecimal::RoundingMode;
use pergola_types::{Interval, Result, bail, error};

use super::{Datum, MICROS_PER_DAY, Numeric, Type, json, text};
use crate::context::Context;
use crate::functions::calendar;

/// From the narrowest permission to the widest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coercion {
    Implicit,
    Assignment,
    Explicit,
}

fn number_rank(ty: &Type) -> Option<usize> {
    use Type::*;
    [Int2, Int4, Int8, Numeric, Float4, Float8]
        .iter()
        .position(|number| number == ty)
}

/// The least that it takes to make one type from another.
pub fn coercion(from: &Type, to: &Type) -> Option<Coercion> {
    use {Coercion::*, Type::*};
    if let (Some(from), Some(to)) = (number_rank(from), number_rank(to)) {
        return Some(if from <= to { Implicit } else { Assignment });
    }
    if let (Some(from), Array(to)) = (from.item(), to) {
        return coercion(from, to);
    }
    if let (Record(from), Record(to)) = (from, to) {
        let mut fields = from.iter().zip(to.iter());
        let widest = fields.try_fold(Implicit, |widest, (a, b)| {
            Some(widest.max(coercion(&a.1, &b.1)?))
        });
        return widest.filter(|_| from.len() == to.len());
    }
    Some(match (from, to) {
        _ if from == to => Implicit,
        (Unknown, _) | (Char | PgNodeTree, Text) => Implicit,
        _ if from.is_string() && to.is_string() => Implicit,
        _ if (from.is_integer() || from.is_oid()) && to.is_oid() => Implicit,
        (Date, Timestamp | TimestampTz) | (Timestamp, TimestampTz) | (Time, Interval) => Implicit,
        (Text | Varchar | Name, RegClass) => Implicit,
        (_, Int4 | Int8) if from.is_oid() => Assignment,
        (Timestamp | TimestampTz, Date | Time | Timestamp) | (Interval, Time) => Assignment,
        (Json, Jsonb) | (Jsonb, Json) | (Text | Varchar | Bpchar, Char) => Assignment,
        _ if to.is_string() => Assignment,
        (Bool, Int4) | (Int4 | Int8, Bool) | (Jsonb, Bool) | (Char, Int4) => Explicit,
        (Jsonb, _) if to.is_number() => Explicit,
        _ if from.is_string() => Explicit,
        _ => return None,
    })
}

pub fn is_implicit(from: &Type, to: &Type) -> bool {
    coercion(from, to) == Some(Coercion::Implicit)
}

/// The type that two branches of a CASE or UNION, or two sides of a comparison, are brought to.
pub fn common_type(a: &Type, b: &Type) -> Option<Type> {
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Type::Unknown, known) | (known, Type::Unknown) => known.clone(),
        (Type::Record(a), Type::Record(b)) if a.len() == b.len() => {
            let field = |(a, b): (&(String, Type), &(String, Type))| {
                Some((a.0.clone(), common_type(&a.1, &b.1)?))
            };
            Type::Record(a.iter().zip(b.iter()).map(field).collect::<Option<_>>()?)
        }
        _ if a.item().is_some() => common_type(a.item()?, b.item()?)?.array(),
        _ if is_implicit(b, a) => a.clone(),
        _ if is_implicit(a, b) => b.clone(),
        _ if is_implicit(a, &Type::Text) && is_implicit(b, &Type::Text) => Type::Text,
        _ => return None,
    })
}

/// Whether the cast leaves the Arrow array as it is.
pub fn is_relabelling(from: &Type, to: &Type) -> bool {
    use Type::*;
    match (from, to) {
        _ if from == to => true,
        (_, Array(to)) => from.item().is_some_and(|from| is_relabelling(from, to)),
        (Unknown | Text | Varchar | Name | Char | Json | Jsonb | PgNodeTree, _)
            if to.is_string() =>
        {
            true
        }
        (_, Int8) => from.is_oid(),
        _ => from.is_oid() && to.is_oid(),
    }
}

pub fn cast(value: &Datum, from: &Type, to: &Type, context: &Context) -> Result<Datum> {
    use Type::*;
    let out_of_range = || error!(NumericValueOutOfRange, "{to} out of range");
    let zone = &context.session.style.time_zone;
    if value.is_null() || is_relabelling(from, to) {
        return Ok(value.clone());
    }
    Ok(match (from, to) {
        (Bpchar, _) if to.is_string() => value.text().trim_end_matches(' ').into(),
        (Bool, _) if to.is_string() => value.bool().to_string().into(),
        _ if to.is_string() => text::format(value, from, context)?.into(),
        _ if from.is_string() || *from == Unknown => text::parse(value.text(), to, context)?,
        (Jsonb, Json) => value.clone(),
        (Json, Jsonb) => json::normalized(value.text())?.into(),
        (Jsonb, _) => match (json::kind(value.text()), to) {
            ("boolean", Bool) => (value.text() == "true").into(),
            ("number", Float4 | Float8) => text::parse(value.text(), to, context)?,
            ("number", _) if *to != Bool => cast(
                &super::Numeric::parse(value.text())?.into(),
                &Numeric,
                to,
                context,
            )?,
            (kind, _) => bail!(
                InvalidParameterValue,
                "cannot cast jsonb {kind} to type {to}"
            ),
        },
        (Record(from), Record(to)) => {
            let fields = value.list().iter().zip(from.iter().zip(to.iter()));
            fields
                .map(|(value, (from, to))| cast(value, &from.1, &to.1, context))
                .collect::<Result<_>>()?
        }
        (_, Array(to)) => {
            let from = from.item().unwrap_or(from);
            value
                .list()
                .iter()
                .map(|item| cast(item, from, to, context))
                .collect::<Result<_>>()?
        }
        (_, Bool) => (value.int() != 0).into(),
        (Bool, _) => i64::from(value.bool()).into(),
        (Char, _) => i64::from(value.bytes().first().copied().unwrap_or(0) as i8).into(),
        (Time, _) => self::Interval {
            micros: value.int(),
            ..Default::default()
        }
        .into(),
        (Interval, _) => value.interval().micros.rem_euclid(MICROS_PER_DAY).into(),
        (Date | Timestamp | TimestampTz, _) => {
            let local = calendar::local_micros(value.int(), from, zone)?;
            match to {
                Date => local.div_euclid(MICROS_PER_DAY),
                Time => local.rem_euclid(MICROS_PER_DAY),
                _ => calendar::from_local(local, to, zone)?,
            }
            .into()
        }
        _ if to.is_oid() => match value.int() {
            oid @ -0x8000_0000..=0xffff_ffff => i64::from(oid as u32).into(),
            _ => return Err(out_of_range()),
        },
        _ => cast_number(value, from, to)?.ok_or_else(out_of_range)?,
    })
}

fn cast_number(value: &Datum, from: &Type, to: &Type) -> Result<Option<Datum>> {
    if to.is_float() {
        let float = match value {
            Datum::Int(value) => *value as f64,
            Datum::Numeric(value) => value.to_float(),
            other => other.float(),
        };
        let rounded = if *to == Type::Float4 {
            f64::from(float as f32)
        } else {
            float
        };
        return Ok((rounded.is_finite() == float.is_finite()
            && (rounded == 0.0) == (float == 0.0))
            .then_some(rounded.into()));
    }
    if *to == Type::Numeric {
        let digits = if *from == Type::Float4 {
            f32::DIGITS
        } else {
            f64::DIGITS
        };
        return Ok(Some(match value {
            Datum::Float(value) => Numeric::from_float(*value, digits as usize)?.into(),
            other => Numeric::from(other.int()).into(),
        }));
    }
    let integer = match value {
        Datum::Float(value) => value.is_finite().then(|| value.round_ties_even() as i128),
        Datum::Numeric(value) => value.to_integer(),
        other => Some(other.int().into()),
    };
    let bits = match to {
        Type::Int2 => 15,
        Type::Int4 => 31,
        _ => 63,
    };
    Ok(integer
        .filter(|n| (-1 << bits..1 << bits).contains(n))
        .map(|n| Datum::Int(n as i64)))
}

/// Fits a value to `numeric(p, s)`, `varchar(n)`, `char(n)` or `timestamp(p)`.
pub fn fit(value: &Datum, ty: &Type, modifier: i32, coercion: Coercion) -> Result<Datum> {
    let length = modifier - 4;
    Ok(match ty {
        _ if value.is_null() => Datum::Null,
        Type::Array(item) => value
            .list()
            .iter()
            .map(|value| fit(value, item, modifier, coercion))
            .collect::<Result<_>>()?,
        Type::Numeric => {
            let (precision, scale) = (i64::from(length >> 16), i64::from(length & 0xffff));
            let rounded = value.numeric().round(scale, RoundingMode::HalfUp)?;
            if rounded.sign() != 0 && rounded.integer_digits() > precision - scale {
                bail!(
                    NumericValueOutOfRange,
                    "numeric field overflow: {rounded} does not fit numeric({precision},{scale})"
                );
            }
            rounded.into()
        }
        Type::Varchar | Type::Bpchar => {
            let (text, length) = (value.text(), length as usize);
            let (kept, cut) =
                text.split_at(text.char_indices().nth(length).map_or(text.len(), |c| c.0));
            if coercion != Coercion::Explicit && cut.contains(|c| c != ' ') {
                bail!(
                    StringDataRightTruncation,
                    "value too long for type {}",
                    ty.with_modifier(modifier)
                );
            }
            let padding = if *ty == Type::Bpchar {
                length - kept.chars().count()
            } else {
                0
            };
            (kept.to_owned() + &" ".repeat(padding)).into()
        }
        _ => {
            let unit = 10i64.pow(6 - modifier.clamp(0, 6) as u32);
            // PostgreSQL rounds a half away from the start of 2000.
            const MICROS_TO_2000: i64 = 10_957 * MICROS_PER_DAY;
            let is_rounded_down = unit > 1 && *ty != Type::Time && value.int() < MICROS_TO_2000;
            let nudged = value
                .int()
                .saturating_add(unit / 2 - i64::from(is_rounded_down));
            nudged.div_euclid(unit).saturating_mul(unit).into()
        }
    })
}
