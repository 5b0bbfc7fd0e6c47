//! Casting one value. This file defines what each cast does; arrays only have faster ways.

use std::collections::HashSet;

use super::rules::{is_flattened_union, member_for, shown};
use super::{impossible, number};
use crate::calendar::{self, MICROS_PER_DAY, convert_timestamp, ticks_per_second};
use crate::{LogicalType, Result, Value, bail, error, text};

/// Casts a value of type `from`. A null stays null.
///
/// Besides what [`is_explicit`](super::is_explicit) allows, a STRUCT casts to one with more
/// fields, as [`covering_type`](super::covering_type) needs.
pub fn value(input: &Value, from: &LogicalType, to: &LogicalType) -> Result<Value> {
    use LogicalType as T;
    Ok(match (input, to) {
        (Value::Null, _) => Value::Null,
        _ if from == to => input.clone(),
        (Value::String(text), _) => text::parse(text, to)?,
        (_, T::String) => Value::String(text::format(input, from)),
        (_, T::Union(_)) => to_union(input, from, to)?,
        _ if from.is_numeric() && to.is_numeric() => {
            number::convert(input, from, to).ok_or_else(|| {
                let shown = text::exact(input, from);
                error!(
                    NumericValueOutOfRange,
                    "value {shown} is not within {to} range"
                )
            })?
        }
        (Value::Date(days), _) if to.is_timestamp() => {
            let micros = i64::from(*days).checked_mul(MICROS_PER_DAY);
            let micros = micros.ok_or_else(|| calendar::out_of_range(to))?;
            Value::Timestamp(convert_timestamp(micros, &T::Timestamp, to)?)
        }
        (Value::Timestamp(ticks), T::Date) => {
            let days = ticks.div_euclid(ticks_per_second(from) * 24 * 60 * 60);
            Value::Date(days.try_into().map_err(|_| calendar::out_of_range(to))?)
        }
        (Value::Timestamp(ticks), _) if to.is_timestamp() => {
            Value::Timestamp(convert_timestamp(*ticks, from, to)?)
        }
        (Value::List(items), _) => {
            let (from_item, to_item) = item_types(from, to)?;
            check_length(items.len(), to)?;
            let items = items.iter().map(|item| value(item, &from_item, &to_item));
            Value::List(items.collect::<Result<_>>()?)
        }
        (Value::Struct(members), _) => {
            let members = member_sources(from, to)?.map(|(source, ty)| match source {
                Some((position, from)) => {
                    value(members.get(position).unwrap_or(&Value::Null), from, ty)
                }
                None => Ok(Value::Null),
            });
            Value::Struct(members.collect::<Result<_>>()?)
        }
        _ => return Err(impossible(from, to)),
    })
}

fn to_union(input: &Value, from: &LogicalType, to: &LogicalType) -> Result<Value> {
    let member = |ty: &'_ LogicalType, tag: usize| ty.fields()?.get(tag).cloned();
    let choose = || match input {
        Value::Union(tag, active) => {
            let source = member(from, usize::from(*tag))?;
            Some((to.field(&source.name)?.0, active.as_ref(), source.ty))
        }
        Value::Struct(parts) if is_flattened_union(from, to) => {
            let tag = usize::from(u16::try_from(parts.first()?.as_int()?).ok()?);
            Some((tag, parts.get(tag + 1)?, member(from, tag + 1)?.ty))
        }
        _ => Some((member_for(from, to.fields()?)?.into(), input, from.clone())),
    };
    let (tag, active, active_type) = choose().ok_or_else(|| impossible(from, to))?;
    let target = member(to, tag).ok_or_else(|| impossible(from, to))?;
    Ok(Value::Union(
        tag as u16,
        Box::new(value(active, &active_type, &target.ty)?),
    ))
}

/// The item types of two lists or arrays, or the pair types of two maps.
pub(super) fn item_types(
    from: &LogicalType,
    to: &LogicalType,
) -> Result<(LogicalType, LogicalType)> {
    let are_alike = from.item().is_some() == to.item().is_some();
    let items = from.stored_item().zip(to.stored_item());
    items
        .filter(|_| are_alike)
        .ok_or_else(|| impossible(from, to))
}

/// The position and type of the field that fills a member, and the member's type.
type MemberSource<'a> = (Option<(usize, &'a LogicalType)>, &'a LogicalType);

/// For each field of `to`, the field of `from` with its name. Only graph types may lose fields.
pub(super) fn member_sources<'a>(
    from: &'a LogicalType,
    to: &'a LogicalType,
) -> Result<impl Iterator<Item = MemberSource<'a>>> {
    let loses_fields = matches!(from, LogicalType::Struct(fields) if shown(fields).any(|field| to.field(&field.name).is_none()));
    let fields = to
        .fields()
        .filter(|_| from.kind() == to.kind() && !loses_fields);
    let fields = fields.ok_or_else(|| impossible(from, to))?;
    Ok(fields
        .iter()
        .map(|field| (from.field(&field.name), &field.ty)))
}

/// Refuses a list of the wrong length for an ARRAY type.
pub(crate) fn check_length(length: usize, ty: &LogicalType) -> Result<()> {
    match ty {
        LogicalType::Array(_, wanted) if *wanted as usize != length => {
            bail!(
                ArraySubscriptError,
                "{ty} needs {wanted} items, but the list has {length}"
            )
        }
        _ => Ok(()),
    }
}

/// Refuses the `[key, value]` pairs of a map if a key is null or repeated.
pub fn check_map_keys(pairs: &[Value], key_type: &LogicalType) -> Result<()> {
    let mut seen = HashSet::new();
    for key in pairs.iter().filter_map(|pair| pair.as_slice()?.first()) {
        if key.is_null() {
            bail!(NullValueNotAllowed, "a map does not allow null as a key");
        }
        // Floats keep `Value` from being hashed, and the debug form tells all values apart.
        if !seen.insert(format!("{key:?}")) {
            bail!(
                DataException,
                "a map does not allow duplicate keys: {}",
                text::format(key, key_type)
            );
        }
    }
    Ok(())
}
