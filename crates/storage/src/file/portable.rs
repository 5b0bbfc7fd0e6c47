//! Stand-ins for the Arrow types that Parquet cannot hold exactly.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int32Array, Int64Array, IntervalMonthDayNanoArray,
    ListArray, StructArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, Field, Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, TimeUnit,
};
use arrow::error::ArrowError;

type Converted = Result<ArrayRef, ArrowError>;

pub(super) fn to_parquet(array: &ArrayRef) -> Converted {
    let nulls = array.nulls().cloned();
    match array.data_type() {
        DataType::Timestamp(TimeUnit::Second, _) => cast(array, &DataType::Int64),
        DataType::Interval(_) => {
            let spans = array.as_primitive::<IntervalMonthDayNanoType>().values();
            let months = Int32Array::from_iter_values(spans.iter().map(|span| span.months));
            let days = Int32Array::from_iter_values(spans.iter().map(|span| span.days));
            let nanos = Int64Array::from_iter_values(spans.iter().map(|span| span.nanoseconds));
            let members: Vec<(&str, ArrayRef)> = vec![
                ("months", Arc::new(months)),
                ("days", Arc::new(days)),
                ("nanoseconds", Arc::new(nanos)),
            ];
            struct_of(members, nulls)
        }
        DataType::Struct(fields) if fields.is_empty() => Ok(Arc::new(BooleanArray::new(
            BooleanBuffer::new_set(array.len()),
            nulls,
        ))),
        DataType::Struct(fields) => {
            let members = fields.iter().zip(array.as_struct().columns());
            let members = members.map(|(field, member)| Ok((&**field.name(), to_parquet(member)?)));
            struct_of(members.collect::<Result<_, ArrowError>>()?, nulls)
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            list_of(list, to_parquet(list.values())?)
        }
        _ => Ok(array.clone()),
    }
}

pub(super) fn from_parquet(array: &ArrayRef, wanted: &DataType) -> Converted {
    let unexpected = || {
        let found = array.data_type();
        ArrowError::SchemaError(format!("a column of {wanted} is stored as {found}"))
    };
    let nulls = array.nulls().cloned();
    match wanted {
        _ if array.data_type() == wanted => Ok(array.clone()),
        DataType::Interval(_) => {
            let Some([months, days, nanos]) = array.as_struct_opt().map(StructArray::columns)
            else {
                return Err(unexpected());
            };
            let months = months.as_primitive_opt::<Int32Type>();
            let days = days.as_primitive_opt::<Int32Type>();
            let nanos = nanos.as_primitive_opt::<Int64Type>();
            let ((months, days), nanos) = months.zip(days).zip(nanos).ok_or_else(unexpected)?;
            let spans = (0..array.len()).map(|row| {
                IntervalMonthDayNano::new(months.value(row), days.value(row), nanos.value(row))
            });
            let spans = IntervalMonthDayNanoArray::new(spans.collect(), nulls);
            Ok(Arc::new(spans))
        }
        DataType::Struct(fields) if fields.is_empty() => {
            Ok(Arc::new(StructArray::new_empty_fields(array.len(), nulls)))
        }
        DataType::Struct(fields) => {
            let stored = array.as_struct_opt().ok_or_else(unexpected)?.columns();
            let members = fields.iter().zip(stored);
            let members = members.map(|(field, member)| from_parquet(member, field.data_type()));
            let members = members.collect::<Result<_, _>>()?;
            let restored = StructArray::try_new(fields.clone(), members, nulls)?;
            Ok(Arc::new(restored))
        }
        DataType::List(item) => {
            let list = array.as_list_opt::<i32>().ok_or_else(unexpected)?;
            list_of(list, from_parquet(list.values(), item.data_type())?)
        }
        DataType::Timestamp(..) | DataType::Decimal128(..) | DataType::Decimal256(..) => {
            cast(array, wanted)
        }
        _ => Err(unexpected()),
    }
}

fn struct_of(members: Vec<(&str, ArrayRef)>, nulls: Option<NullBuffer>) -> Converted {
    let field = |name, member: &ArrayRef| Field::new(name, member.data_type().clone(), true);
    let members = members.into_iter();
    let (fields, members): (Vec<_>, _) = members
        .map(|(name, member)| (field(name, &member), member))
        .unzip();
    let array = StructArray::try_new(fields.into(), members, nulls)?;
    Ok(Arc::new(array))
}

fn list_of(shape: &ListArray, items: ArrayRef) -> Converted {
    let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    let list = ListArray::try_new(item, shape.offsets().clone(), items, shape.nulls().cloned())?;
    Ok(Arc::new(list))
}
