//! From the many layouts of Arrow to the one that each logical type has.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, TimeUnit};

use crate::calendar::MICROS_PER_DAY;
use crate::logical_type::item_field;
use crate::{
    Error, Field, Interval, LogicalType, Result, Value, list_array, primitive_array,
    primitive_values, struct_array,
};

impl LogicalType {
    /// The type that holds the values of an Arrow type, such as a Parquet file or SQL gives.
    pub fn from_arrow(arrow: &DataType) -> Result<Self> {
        use DataType as A;
        let unsupported = || Error::unsupported(format!("the Arrow type {arrow}"));
        Ok(match arrow {
            A::Null => Self::Any,
            A::Boolean => Self::Bool,
            A::Int8 => Self::Int8,
            A::Int16 => Self::Int16,
            A::Int32 => Self::Int32,
            A::Int64 => Self::Int64,
            A::UInt8 => Self::UInt8,
            A::UInt16 => Self::UInt16,
            A::UInt32 => Self::UInt32,
            A::UInt64 => Self::UInt64,
            A::Float16 | A::Float32 => Self::Float,
            A::Float64 => Self::Double,
            A::Decimal256(40, 0) => Self::UInt128,
            A::Decimal256(39.., 0) => Self::Int128,
            A::Decimal32(precision, scale)
            | A::Decimal64(precision, scale)
            | A::Decimal128(precision, scale)
            | A::Decimal256(precision, scale) => {
                // A negative scale stands for zeros before the point.
                let precision = precision.saturating_add(scale.min(&0).unsigned_abs());
                match precision <= Self::MAX_DECIMAL_PRECISION {
                    true => Self::Decimal {
                        precision,
                        scale: scale.max(&0).unsigned_abs(),
                    },
                    false => Self::Double,
                }
            }
            A::Utf8 | A::LargeUtf8 | A::Utf8View | A::Time32(_) | A::Time64(_) => Self::String,
            A::FixedSizeBinary(16) => Self::Uuid,
            A::Binary | A::LargeBinary | A::BinaryView | A::FixedSizeBinary(_) => Self::Blob,
            A::Date32 | A::Date64 => Self::Date,
            A::Timestamp(_, Some(_)) => Self::TimestampTz,
            A::Timestamp(TimeUnit::Second, None) => Self::TimestampSec,
            A::Timestamp(TimeUnit::Millisecond, None) => Self::TimestampMs,
            A::Timestamp(TimeUnit::Microsecond, None) => Self::Timestamp,
            A::Timestamp(TimeUnit::Nanosecond, None) => Self::TimestampNs,
            A::Interval(_) | A::Duration(_) => Self::Interval,
            A::List(item) | A::LargeList(item) | A::ListView(item) | A::LargeListView(item) => {
                Self::list(Self::from_arrow(item.data_type())?)
            }
            A::FixedSizeList(item, length) => Self::Array(
                Arc::new(Self::from_arrow(item.data_type())?),
                length.unsigned_abs(),
            ),
            A::Map(pair, _) => match Self::from_arrow(pair.data_type())?.fields() {
                Some([key, value]) => Self::map(key.ty.clone(), value.ty.clone()),
                _ => return Err(unsupported()),
            },
            A::Struct(fields) => {
                let fields = fields.iter().map(|field| {
                    Ok(Field::new(
                        field.name(),
                        Self::from_arrow(field.data_type())?,
                    ))
                });
                Self::Struct(fields.collect::<Result<_>>()?)
            }
            A::Dictionary(_, values) => Self::from_arrow(values)?,
            A::RunEndEncoded(_, values) => Self::from_arrow(values.data_type())?,
            A::Union(..) => return Err(unsupported()),
        })
    }
}

/// Any Arrow array as an array of [`LogicalType::from_arrow`], without a copy where it can be.
pub fn from_foreign(array: &ArrayRef) -> Result<(ArrayRef, LogicalType)> {
    let ty = LogicalType::from_arrow(array.data_type())?;
    Ok((conform(array, &ty)?, ty))
}

fn conform(array: &ArrayRef, ty: &LogicalType) -> Result<ArrayRef> {
    use DataType as A;
    let wanted = ty.to_arrow();
    let nulls = || array.nulls().cloned();
    let items = |items| conform(items, &ty.stored_item().unwrap_or(LogicalType::Any));
    match array.data_type() {
        found if *found == wanted => Ok(array.clone()),
        A::Dictionary(_, values) => conform(&arrow_cast(array, values)?, ty),
        A::RunEndEncoded(_, values) => conform(&arrow_cast(array, values.data_type())?, ty),
        A::List(_) => {
            let lists = array.as_list::<i32>();
            list_array(lists.offsets().clone(), items(lists.values())?, nulls())
        }
        A::LargeList(item)
        | A::ListView(item)
        | A::LargeListView(item)
        | A::FixedSizeList(item, _) => conform(
            &arrow_cast(array, &A::List(item_field(item.data_type().clone())))?,
            ty,
        ),
        A::Map(..) => {
            let pairs: ArrayRef = Arc::new(array.as_map().entries().clone());
            let pair_type = ty.stored_item().unwrap_or(LogicalType::Any);
            list_array(
                array.as_map().offsets().clone(),
                conform(&pairs, &pair_type)?,
                nulls(),
            )
        }
        A::Struct(_) => {
            let members = array
                .as_struct()
                .columns()
                .iter()
                .zip(ty.fields().unwrap_or_default());
            let members = members.map(|(member, field)| conform(member, &field.ty));
            struct_array(ty, members.collect::<Result<_>>()?, nulls(), array.len())
        }
        // The values are already in UTC, so only the name of the zone changes.
        A::Timestamp(_, zone) => {
            let micros = arrow_cast(array, &A::Timestamp(TimeUnit::Microsecond, zone.clone()))?;
            primitive_array(primitive_values::<i64>(&micros).to_vec(), nulls(), ty)
        }
        A::Duration(_) => durations(array),
        A::Decimal256(..) if *ty == LogicalType::Int128 => {
            let narrow = arrow_cast(array, &A::Decimal128(LogicalType::MAX_DECIMAL_PRECISION, 0))?;
            arrow_cast(&narrow, &wanted)
        }
        _ => arrow_cast(array, &wanted),
    }
}

/// Whole days go into the days of the interval, whose time part reaches only 292 years.
fn durations(array: &ArrayRef) -> Result<ArrayRef> {
    let micros = arrow_cast(array, &DataType::Duration(TimeUnit::Microsecond))?;
    let interval = |(row, micros): (usize, &i64)| match array.is_null(row) {
        true => Value::Null,
        false => Value::Interval(Interval {
            months: 0,
            days: (micros / MICROS_PER_DAY) as i32,
            micros: micros % MICROS_PER_DAY,
        }),
    };
    let intervals: Vec<_> = primitive_values(&micros)
        .iter()
        .enumerate()
        .map(interval)
        .collect();
    Value::collect_array(&intervals, &LogicalType::Interval)
}

fn arrow_cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    Ok(cast_with_options(array, to, &strict)?)
}
