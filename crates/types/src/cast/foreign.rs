//! From the many types of Arrow to the logical type that holds each.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};

use crate::{Error, Field, LogicalType, Result};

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
