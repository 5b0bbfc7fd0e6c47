//! Types that Parquet has no exact form for, out and back.
//!
//! An INTERVAL goes as a struct of `months`, `days` and `micros`, because Parquet's own is unsigned
//! and stops at milliseconds. A UNION goes as a struct whose first member is the tag.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, StringArray, StructArray, new_null_array,
};
use arrow::datatypes::{self, DataType, Fields, UInt16Type};
use pergola_types::{
    Field, Interval, LogicalType as T, Result, Value, bail, cast, list_array, struct_array,
};

fn interval_parts() -> T {
    let parts = [
        ("months", T::Int32),
        ("days", T::Int32),
        ("micros", T::Int64),
    ];
    T::Struct(parts.map(|(name, ty)| Field::new(name, ty)).into())
}

fn map_values(
    array: &ArrayRef,
    from: &T,
    to: &T,
    change: impl Fn(Value) -> Option<Value>,
) -> Result<ArrayRef> {
    let values =
        (0..array.len()).map(|row| change(Value::from_array(array, row, from)).unwrap_or_default());
    Value::collect_array(&values.collect::<Vec<_>>(), to)
}

/// The array as other readers of Parquet and Arrow know it, with a field to describe it.
pub(crate) fn to_portable(
    name: &str,
    array: &ArrayRef,
    ty: &T,
) -> Result<(datatypes::Field, ArrayRef)> {
    let nulls = array.nulls().cloned();
    let portable: ArrayRef = match ty {
        T::Any => new_null_array(&DataType::Utf8, array.len()),
        // Parquet has no unit of seconds, and other readers would see bare integers.
        T::TimestampSec => cast::array(array, ty, &T::TimestampMs)?,
        T::InternalId => map_values(array, ty, &T::String, |id| match id {
            Value::InternalId(id) => Some(Value::String(id.to_string())),
            _ => None,
        })?,
        T::Interval => map_values(array, ty, &interval_parts(), |interval| match interval {
            Value::Interval(Interval {
                months,
                days,
                micros,
            }) => Some(Value::Struct(
                [months.into(), days.into(), micros].map(Value::from).into(),
            )),
            _ => None,
        })?,
        T::List(item) | T::Array(item, _) => {
            let lists = array.as_list::<i32>();
            let (field, items) = to_portable("element", lists.values(), item)?;
            Arc::new(ListArray::try_new(
                Arc::new(field),
                lists.offsets().clone(),
                items,
                nulls,
            )?)
        }
        T::Map(key, value) => {
            // Only what the offsets reach is sure to have no null key.
            let maps = arrow::compute::concat(&[array, &array.slice(0, 0)])?;
            let (maps, entries) = (
                maps.as_list::<i32>(),
                maps.as_list::<i32>().values().as_struct(),
            );
            let (key, keys) = to_portable("key", entries.column(0), key)?;
            let (value, values) = to_portable("value", entries.column(1), value)?;
            let entries = StructArray::try_new(
                vec![key.with_nullable(false), value].into(),
                vec![keys, values],
                None,
            )?;
            let field = datatypes::Field::new("key_value", entries.data_type().clone(), false);
            Arc::new(MapArray::try_new(
                Arc::new(field),
                maps.offsets().clone(),
                entries,
                nulls,
                false,
            )?)
        }
        // Parquet has no group without members.
        _ if ty.fields().is_some_and(<[_]>::is_empty) => Arc::new(
            (0..array.len())
                .map(|row| array.is_valid(row).then_some("{}"))
                .collect::<StringArray>(),
        ),
        _ if ty.is_nested() => {
            let tag = matches!(ty, T::Union(_)).then(|| Field::new(T::UNION_TAG, T::UInt16));
            let members = tag
                .iter()
                .chain(ty.fields().unwrap_or_default())
                .zip(array.as_struct().columns());
            let members =
                members.map(|(field, member)| to_portable(&field.name, member, &field.ty));
            let (fields, members): (Vec<_>, Vec<_>) = members.collect::<Result<_>>()?;
            Arc::new(StructArray::try_new(Fields::from(fields), members, nulls)?)
        }
        _ => array.clone(),
    };
    let extension =
        (*ty == T::Uuid).then(|| ("ARROW:extension:name".to_owned(), "arrow.uuid".to_owned()));
    let field = datatypes::Field::new(name, portable.data_type().clone(), true);
    Ok((field.with_metadata(HashMap::from_iter(extension)), portable))
}

/// What an array's own type does not say.
#[derive(Clone, Copy)]
pub(super) struct Hints {
    /// Twelve bytes are one of Parquet's intervals.
    pub has_intervals: bool,
    /// A struct that starts with `tag` is a UNION, as Kùzu writes them.
    pub has_unions: bool,
}

pub(super) fn holds_union(ty: &T) -> bool {
    matches!(ty, T::Union(_))
        || ty.stored_item().is_some_and(|item| holds_union(&item))
        || ty
            .fields()
            .unwrap_or_default()
            .iter()
            .any(|field| holds_union(&field.ty))
}

/// A file's array in our layout.
pub(super) fn adopt(array: &ArrayRef, hints: Hints) -> Result<(ArrayRef, T)> {
    let nulls = array.nulls().cloned();
    match array.data_type() {
        DataType::FixedSizeBinary(12) if hints.has_intervals => {
            let interval = |bytes: &[u8]| {
                let part = |at: usize| {
                    i32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
                };
                Value::Interval(Interval {
                    months: part(0),
                    days: part(4),
                    micros: i64::from(part(8) as u32) * 1000,
                })
            };
            let values = array
                .as_fixed_size_binary()
                .iter()
                .map(|bytes| bytes.map_or(Value::Null, interval));
            Ok((
                Value::collect_array(&values.collect::<Vec<_>>(), &T::Interval)?,
                T::Interval,
            ))
        }
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            let (items, item) = adopt(lists.values(), hints)?;
            Ok((
                list_array(lists.offsets().clone(), items, nulls)?,
                T::list(item),
            ))
        }
        DataType::Map(..) => {
            let maps = array.as_map();
            let ((keys, key), (values, value)) =
                (adopt(maps.keys(), hints)?, adopt(maps.values(), hints)?);
            let (ty, pairs) = (T::map(key, value), keys.len());
            let entries = struct_array(
                &ty.stored_item().unwrap_or(T::Any),
                vec![keys, values],
                None,
                pairs,
            )?;
            Ok((list_array(maps.offsets().clone(), entries, nulls)?, ty))
        }
        DataType::Struct(names) => {
            let (mut fields, mut members) = (Vec::new(), Vec::new());
            for (name, member) in names.iter().zip(array.as_struct().columns()) {
                let (member, ty) = adopt(member, hints)?;
                fields.push(Field::new(name.name(), ty));
                members.push(member);
            }
            if let [tag, alternatives @ ..] = &fields[..]
                && (tag.name == T::UNION_TAG || hints.has_unions && tag.name == "tag")
                && tag.ty == T::UInt16
            {
                let mut tags = members[0].as_primitive::<UInt16Type>().iter().enumerate();
                let is_known =
                    |tag: Option<u16>| tag.is_some_and(|tag| usize::from(tag) < alternatives.len());
                if !tags.all(|(row, tag)| array.is_null(row) || is_known(tag)) {
                    bail!(
                        BadCopyFileFormat,
                        "the tag of a UNION names none of its members"
                    );
                }
                let ty = T::Union(alternatives.into());
                return Ok((struct_array(&ty, members, nulls, array.len())?, ty));
            }
            let ty = T::Struct(fields.into());
            let structs = struct_array(&ty, members, nulls, array.len())?;
            if ty != interval_parts() {
                return Ok((structs, ty));
            }
            let intervals = map_values(&structs, &ty, &T::Interval, |parts| {
                let part = |at: usize| parts.as_slice()?.get(at)?.as_int();
                Some(Value::Interval(Interval {
                    months: part(0)? as i32,
                    days: part(1)? as i32,
                    micros: part(2)? as i64,
                }))
            });
            Ok((intervals?, T::Interval))
        }
        _ => cast::from_foreign(array),
    }
}
