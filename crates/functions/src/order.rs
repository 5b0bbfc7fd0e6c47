//! The order and equality of values, where Arrow's own differ from Cypher's.
//!
//! Each value has a key that Arrow compares rightly. Both zeros have one key, as do all NaNs,
//! which come after every number. Intervals go by their length, and nodes and rels by their id.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, make_comparator};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::SortOptions;
use arrow::datatypes::{Float32Type, Float64Type, IntervalMonthDayNano};
use pergola_types::calendar::{DAYS_PER_MONTH, MICROS_PER_DAY};
use pergola_types::{
    Error, Field, LogicalType, Result, graph_field, list_array, primitive_array, primitive_values,
    struct_array,
};

use crate::{BoundFunction, kernel};

/// The function whose results to sort, group and join on, if values of `ty` will not do.
pub fn comparison_key(ty: &LogicalType) -> Option<BoundFunction> {
    let mut function = BoundFunction::new([ty.clone()], key_type(ty)?, |call| {
        key_array(call.operands[0].array(), &call.parameter_types[0])
    });
    function.name = "comparison_key";
    Some(function)
}

/// Compares a row of `left` with a row of `right`. At any depth, nulls are equal and come last.
pub(crate) fn comparator(
    left: &dyn Array,
    right: &dyn Array,
    ty: &LogicalType,
) -> Result<Box<dyn Fn(usize, usize) -> Ordering>> {
    let keys = |array: &dyn Array| key_array(&array.slice(0, array.len()), ty);
    let nulls_last = SortOptions {
        descending: false,
        nulls_first: false,
    };
    Ok(make_comparator(&keys(left)?, &keys(right)?, nulls_last)?)
}

/// `None` if values are their own keys.
fn key_type(ty: &LogicalType) -> Option<LogicalType> {
    use LogicalType as T;
    let member_keys = |fields: &[Field]| {
        let keys: Vec<_> = fields.iter().map(|field| key_type(&field.ty)).collect();
        let key_field = |(field, key): (&Field, &Option<T>)| {
            Field::new(&field.name, key.as_ref().unwrap_or(&field.ty).clone())
        };
        keys.iter()
            .any(Option::is_some)
            .then(|| fields.iter().zip(&keys).map(key_field).collect())
    };
    match ty {
        T::Float | T::Double => Some(ty.clone()),
        T::Interval => Some(T::Blob),
        T::Node(_) | T::Rel(_) => Some(T::InternalId),
        T::Struct(fields) | T::Path(fields) => member_keys(fields).map(T::Struct),
        T::Union(fields) => member_keys(fields).map(T::Union),
        _ => key_type(&ty.stored_item()?).map(T::list),
    }
}

/// The key of each row.
pub(crate) fn key_array(array: &ArrayRef, ty: &LogicalType) -> Result<ArrayRef> {
    use LogicalType as T;
    let Some(key) = key_type(ty) else {
        return Ok(array.clone());
    };
    let nulls = array.nulls().cloned();
    match ty {
        T::Float => {
            let canonical = |x: f32| if x.is_nan() { f32::NAN } else { x + 0.0 };
            Ok(Arc::new(
                array
                    .as_primitive::<Float32Type>()
                    .unary::<_, Float32Type>(canonical),
            ))
        }
        T::Double => {
            let canonical = |x: f64| if x.is_nan() { f64::NAN } else { x + 0.0 };
            Ok(Arc::new(
                array
                    .as_primitive::<Float64Type>()
                    .unary::<_, Float64Type>(canonical),
            ))
        }
        T::Interval => {
            kernel::offset(array.len() * INTERVAL_KEY_BYTES)?;
            let offsets = OffsetBuffer::from_repeated_length(INTERVAL_KEY_BYTES, array.len());
            let bytes: Vec<_> = primitive_values(array)
                .iter()
                .copied()
                .flat_map(interval_key)
                .collect();
            Ok(Arc::new(BinaryArray::try_new(
                offsets,
                bytes.into(),
                nulls,
            )?))
        }
        T::Node(_) | T::Rel(_) => {
            let (position, _) = ty
                .field(graph_field::ID)
                .ok_or_else(|| Error::internal("a node or rel has no id"))?;
            let ids = array.as_struct().column(position);
            primitive_array(
                primitive_values::<u64>(ids).to_vec(),
                NullBuffer::union(nulls.as_ref(), ids.nulls()),
                &key,
            )
        }
        T::Struct(fields) | T::Path(fields) | T::Union(fields) => {
            let columns = array.as_struct().columns();
            let (tag, members) = columns.split_at(columns.len() - fields.len());
            let members = members
                .iter()
                .zip(fields.iter())
                .map(|(member, field)| key_array(member, &field.ty));
            let columns = tag.iter().cloned().map(Ok).chain(members);
            struct_array(&key, columns.collect::<Result<_>>()?, nulls, array.len())
        }
        _ => {
            let lists = array.as_list::<i32>();
            let items = key_array(lists.values(), &ty.stored_item().unwrap_or(T::Any))?;
            list_array(lists.offsets().clone(), items, nulls)
        }
    }
}

const INTERVAL_KEY_BYTES: usize = 24;

/// Bytes that sort by length, with 30 days to a month. As in Kùzu, `1 day` is not equal to
/// `24 hours`, so the months and days settle a tie.
pub(crate) fn interval_key(interval: IntervalMonthDayNano) -> [u8; INTERVAL_KEY_BYTES] {
    let days = i64::from(interval.months) * DAYS_PER_MONTH + i64::from(interval.days);
    let micros =
        i128::from(days) * i128::from(MICROS_PER_DAY) + i128::from(interval.nanoseconds / 1000);
    let mut key = [0; INTERVAL_KEY_BYTES];
    // With its sign bit flipped, a big-endian integer sorts as its bytes do.
    key[..16].copy_from_slice(&(micros ^ i128::MIN).to_be_bytes());
    key[16..20].copy_from_slice(&(interval.months ^ i32::MIN).to_be_bytes());
    key[20..].copy_from_slice(&(interval.days ^ i32::MIN).to_be_bytes());
    key
}
