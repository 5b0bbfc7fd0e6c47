//! Types that Parquet has no exact form for, as they are written.
//!
//! An INTERVAL goes as a struct of `months`, `days` and `micros`, because Parquet's own is unsigned
//! and stops at milliseconds. A UNION goes as a struct whose first member is the tag.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, StringArray, StructArray, new_null_array,
};
use arrow::datatypes::{self, DataType, Fields};
use pergola_types::{Field, Interval, LogicalType as T, Result, Value, cast};

pub(super) fn interval_parts() -> T {
    let parts = [
        ("months", T::Int32),
        ("days", T::Int32),
        ("micros", T::Int64),
    ];
    T::Struct(parts.map(|(name, ty)| Field::new(name, ty)).into())
}

pub(super) fn map_values(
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
