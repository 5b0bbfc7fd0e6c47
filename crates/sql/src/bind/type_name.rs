//! The types that casts and column definitions name.

use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, TimezoneInfo};

use super::{folded, unqualified};
use crate::types::{NO_MODIFIER, Numeric, Type, numeric_modifier};

/// PostgreSQL's other types.
const MISSING: &str = "bit varbit box cidr circle daterange inet int4range int8range jsonpath \
    line lseg macaddr money numrange path pg_lsn point polygon serial bigserial smallserial tid \
    timetz tsquery tsrange tstzrange tsvector xml";

/// The type and its modifier.
pub fn type_of(name: &DataType) -> Result<(Type, i32)> {
    use DataType as D;
    let has_zone =
        |zone: &TimezoneInfo| matches!(zone, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
    let precision =
        |digits: &Option<u64>| digits.map_or(NO_MODIFIER, |digits| digits.min(6) as i32);
    let ty = match name {
        D::Array(ArrayElemTypeDef::SquareBracket(item, _)) => {
            let (item, modifier) = type_of(item)?;
            return Ok((
                if matches!(item, Type::Array(_)) {
                    item
                } else {
                    item.array()
                },
                modifier,
            ));
        }
        D::Numeric(digits) | D::Decimal(digits) | D::Dec(digits) => {
            return Ok((Type::Numeric, digits_modifier(digits)?));
        }
        D::Varchar(length) | D::CharacterVarying(length) | D::CharVarying(length) => {
            return Ok((
                Type::Varchar,
                length.as_ref().map_or(Ok(NO_MODIFIER), length_modifier)?,
            ));
        }
        D::Char(length) | D::Character(length) => {
            return Ok((
                Type::Bpchar,
                length.as_ref().map_or(Ok(1 + 4), length_modifier)?,
            ));
        }
        D::Timestamp(digits, zone) if has_zone(zone) => {
            return Ok((Type::TimestampTz, precision(digits)));
        }
        D::Timestamp(digits, _) => return Ok((Type::Timestamp, precision(digits))),
        D::Time(digits, zone) if !has_zone(zone) => return Ok((Type::Time, precision(digits))),
        D::Interval {
            fields: None,
            precision: None,
        } => Type::Interval,
        D::Float(ExactNumberInfo::Precision(..=24)) => Type::Float4,
        D::Float(_) => Type::Float8,
        D::Custom(name, modifiers) if modifiers.is_empty() => named(&folded(unqualified(name)?.1))?,
        D::Custom(name, modifiers) if name.0.len() > 1 => {
            let bare = crate::parse::parse_type(&format!(
                "{}({})",
                unqualified(name)?.1.value,
                modifiers.join(",")
            ));
            let bare = bare.filter(|bare| !matches!(bare, D::Custom(..)));
            return type_of(
                &bare
                    .ok_or_else(|| Error::unsupported(format!("the type {name} with modifiers")))?,
            );
        }
        D::Time(..) | D::Interval { .. } | D::Custom(..) => {
            return Err(Error::unsupported(format!("the type {name}")));
        }
        other => named(&other.to_string().to_lowercase())?,
    };
    Ok((ty, NO_MODIFIER))
}

fn named(name: &str) -> Result<Type> {
    Type::named(name).ok_or_else(|| {
        match MISSING.split_whitespace().any(|missing| missing == name) {
            true => Error::unsupported(format!("the type {name}")),
            false => error!(UndefinedObject, "type \"{name}\" does not exist"),
        }
    })
}

fn digits_modifier(digits: &ExactNumberInfo) -> Result<i32> {
    let (precision, scale) = match *digits {
        ExactNumberInfo::None => return Ok(NO_MODIFIER),
        ExactNumberInfo::Precision(precision) => (precision, 0),
        ExactNumberInfo::PrecisionAndScale(precision, scale) => (precision, scale),
    };
    if !(1..=1000).contains(&precision) {
        bail!(
            InvalidParameterValue,
            "NUMERIC precision {precision} must be between 1 and 1000"
        );
    }
    if !(0..=Numeric::MAX_SCALE).contains(&scale) {
        return Err(Error::unsupported(format!(
            "a NUMERIC scale that is not from 0 to {}",
            Numeric::MAX_SCALE
        )));
    }
    Ok(numeric_modifier(precision as i32, scale as i32))
}

fn length_modifier(length: &CharacterLength) -> Result<i32> {
    match length {
        CharacterLength::IntegerLength {
            length: length @ 1..=10_485_760,
            ..
        } => Ok(*length as i32 + 4),
        _ => bail!(
            InvalidParameterValue,
            "the length of a character type must be from 1 to 10485760"
        ),
    }
}
