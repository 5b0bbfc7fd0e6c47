//! Single values, for functions that work a row at a time.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, Date32Array, Decimal256Array,
    FixedSizeBinaryArray, Float32Array, Float64Array, Int16Array, Int32Array, Int64Array,
    IntervalMonthDayNanoArray, ListArray, StringArray, StructArray, TimestampMicrosecondArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::*;
use pergola_types::{Error, Interval, Result, bail, error};

use super::key::{canonical, with_positive_nan};
use super::{MICROS_PER_DAY, Numeric, Type, item_field};

/// A value without its type. Order and equality are those of ORDER BY and GROUP BY: null is equal
/// to itself and comes last.
#[derive(Debug, Clone, Default)]
pub enum Datum {
    #[default]
    Null,
    Bool(bool),
    /// Integers and oids, dates as days since 1970, times and timestamps as microseconds.
    Int(i64),
    Float(f64),
    Numeric(Numeric),
    Text(String),
    Bytes(Vec<u8>),
    Interval(Interval),
    /// An array or a record.
    List(Arc<[Datum]>),
}

macro_rules! payloads {
    ($($method:ident: $variant:ident($ty:ty),)*) => {$(
        impl Datum {
            /// The payload. The binder has checked the type, so only a null gives the default.
            pub fn $method(&self) -> $ty {
                match self {
                    Self::$variant(value) => *value,
                    _ => Default::default(),
                }
            }
        }

        impl From<$ty> for Datum {
            fn from(value: $ty) -> Self {
                Self::$variant(value)
            }
        }
    )*};
}

payloads! {
    bool: Bool(bool),
    int: Int(i64),
    float: Float(f64),
    numeric: Numeric(Numeric),
    interval: Interval(Interval),
}

impl Datum {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn non_null(&self) -> Option<&Self> {
        (!self.is_null()).then_some(self)
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) => text,
            _ => "",
        }
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            other => other.text().as_bytes(),
        }
    }

    pub fn list(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            _ => &[],
        }
    }

    pub fn read(array: &dyn Array, row: usize) -> Result<Self> {
        fn at<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
            array.as_primitive::<T>().value(row)
        }
        if array.is_null(row) {
            return Ok(Self::Null);
        }
        Ok(match array.data_type() {
            DataType::Null => Self::Null,
            DataType::Boolean => Self::Bool(array.as_boolean().value(row)),
            DataType::Int16 => Self::Int(at::<Int16Type>(array, row).into()),
            DataType::Int32 => Self::Int(at::<Int32Type>(array, row).into()),
            DataType::Int64 => Self::Int(at::<Int64Type>(array, row)),
            DataType::Date32 => Self::Int(at::<Date32Type>(array, row).into()),
            DataType::Timestamp(TimeUnit::Microsecond, _) => {
                Self::Int(at::<TimestampMicrosecondType>(array, row))
            }
            DataType::Float32 => Self::Float(at::<Float32Type>(array, row).into()),
            DataType::Float64 => Self::Float(at::<Float64Type>(array, row)),
            DataType::Decimal128(_, scale) => {
                let digits = i256::from_i128(at::<Decimal128Type>(array, row));
                Self::Numeric(Numeric::new(digits, (*scale).into())?)
            }
            DataType::Decimal256(..) => Self::Numeric(Numeric(at::<Decimal256Type>(array, row))),
            DataType::Utf8 => array.as_string::<i32>().value(row).into(),
            DataType::Binary => Self::Bytes(array.as_binary::<i32>().value(row).to_vec()),
            DataType::FixedSizeBinary(_) => {
                Self::Bytes(array.as_fixed_size_binary().value(row).to_vec())
            }
            DataType::Interval(IntervalUnit::MonthDayNano) => {
                Self::Interval(at::<IntervalMonthDayNanoType>(array, row).into())
            }
            DataType::List(_) => Self::read_all(&array.as_list::<i32>().value(row))?.into(),
            DataType::Struct(_) => Self::read_row(array.as_struct().columns(), row)?.into(),
            other => {
                return Err(Error::internal(format!(
                    "no SQL value is laid out as {other}"
                )));
            }
        })
    }

    pub fn read_all(array: &dyn Array) -> Result<Vec<Self>> {
        (0..array.len()).map(|row| Self::read(array, row)).collect()
    }

    pub fn read_row(columns: &[ArrayRef], row: usize) -> Result<Vec<Self>> {
        columns
            .iter()
            .map(|column| Self::read(column, row))
            .collect()
    }

    pub fn to_array(&self, ty: &Type) -> Result<ArrayRef> {
        Self::array(&[self], ty)
    }

    pub fn collect(values: &[Self], ty: &Type) -> Result<ArrayRef> {
        Self::array(&values.iter().collect::<Vec<_>>(), ty)
    }

    /// Fails if an integer is beyond the type, so functions can compute in 64 bits.
    pub fn array(values: &[&Self], ty: &Type) -> Result<ArrayRef> {
        let present = || values.iter().map(|value| value.non_null());
        let nulls = || {
            Some(
                present()
                    .map(|value| value.is_some())
                    .collect::<NullBuffer>(),
            )
        };
        let out_of_range = || error!(NumericValueOutOfRange, "{ty} out of range");
        let layout = ty.arrow();
        macro_rules! primitive {
            ($array:ty, |$value:ident| $native:expr) => {{
                let mut natives = Vec::with_capacity(values.len());
                for $value in values {
                    natives.push($native);
                }
                Arc::new(<$array>::new(natives.into(), nulls()).with_data_type(layout))
            }};
        }
        Ok(match &layout {
            DataType::Boolean => Arc::new(
                present()
                    .map(|v| v.map(Self::bool))
                    .collect::<BooleanArray>(),
            ),
            DataType::Int16 => primitive!(Int16Array, |v| i16::try_from(v.int())
                .map_err(|_| out_of_range())?),
            DataType::Int32 => primitive!(Int32Array, |v| i32::try_from(v.int())
                .map_err(|_| out_of_range())?),
            DataType::Date32 => primitive!(Date32Array, |v| i32::try_from(v.int())
                .map_err(|_| out_of_range())?),
            DataType::Int64 => primitive!(Int64Array, |v| v.int()),
            DataType::Timestamp(..) => primitive!(TimestampMicrosecondArray, |v| v.int()),
            DataType::Float32 => primitive!(Float32Array, |v| with_positive_nan(v.float()) as f32),
            DataType::Float64 => primitive!(Float64Array, |v| with_positive_nan(v.float())),
            DataType::Decimal256(..) => primitive!(Decimal256Array, |v| v.numeric().0),
            DataType::Interval(_) => {
                primitive!(IntervalMonthDayNanoArray, |v| v
                    .interval()
                    .to_arrow()
                    .ok_or_else(out_of_range)?)
            }
            DataType::FixedSizeBinary(size) => {
                let bytes = present().map(|value| value.map(Self::bytes));
                Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(
                    bytes, *size,
                )?)
            }
            DataType::Binary => {
                check_offsets(values.iter().map(|value| value.bytes().len()).sum())?;
                Arc::new(
                    present()
                        .map(|v| v.map(Self::bytes))
                        .collect::<BinaryArray>(),
                )
            }
            DataType::List(_) => {
                let lengths = || values.iter().map(|value| value.list().len());
                check_offsets(lengths().sum())?;
                let items: Vec<_> = values.iter().flat_map(|value| value.list()).collect();
                let items = Self::array(&items, ty.item().unwrap_or(&Type::Text))?;
                let field = item_field(items.data_type().clone());
                Arc::new(ListArray::try_new(
                    field,
                    OffsetBuffer::from_lengths(lengths()),
                    items,
                    nulls(),
                )?)
            }
            DataType::Struct(fields) => {
                let types = ty.fields().unwrap_or_default().iter().map(|field| &field.1);
                let rows: Vec<_> = values.iter().map(|value| value.list()).collect();
                let columns = types.enumerate().map(|(i, ty)| Self::column(&rows, i, ty));
                let columns = columns.collect::<Result<_>>()?;
                Arc::new(StructArray::try_new_with_length(
                    fields.clone(),
                    columns,
                    nulls(),
                    rows.len(),
                )?)
            }
            _ => {
                check_offsets(values.iter().map(|value| value.text().len()).sum())?;
                Arc::new(
                    present()
                        .map(|v| v.map(Self::text))
                        .collect::<StringArray>(),
                )
            }
        })
    }

    /// One column of some rows.
    pub fn column(rows: &[&[Self]], position: usize, ty: &Type) -> Result<ArrayRef> {
        static NULL: Datum = Datum::Null;
        let values: Vec<_> = rows
            .iter()
            .map(|row| row.get(position).unwrap_or(&NULL))
            .collect();
        Self::array(&values, ty)
    }
}

fn check_offsets(total: usize) -> Result<()> {
    if i32::try_from(total).is_err() {
        bail!(
            ProgramLimitExceeded,
            "the values of one batch of rows take more than 2 GB"
        );
    }
    Ok(())
}

/// The length by which intervals compare: a month counts as thirty days.
pub fn interval_span(interval: Interval) -> i128 {
    let days = i128::from(interval.months) * 30 + i128::from(interval.days);
    days * i128::from(MICROS_PER_DAY) + i128::from(interval.micros)
}

impl Ord for Datum {
    fn cmp(&self, other: &Self) -> Ordering {
        use self::Datum::*;
        match (self, other) {
            (Bool(a), Bool(b)) => a.cmp(b),
            (Int(a), Int(b)) => a.cmp(b),
            (Float(a), Float(b)) => canonical(*a).total_cmp(&canonical(*b)),
            (Numeric(a), Numeric(b)) => a.key().cmp(&b.key()),
            (Text(a), Text(b)) => a.cmp(b),
            (Bytes(a), Bytes(b)) => a.cmp(b),
            (Interval(a), Interval(b)) => interval_span(*a).cmp(&interval_span(*b)),
            (List(a), List(b)) => a.cmp(b),
            _ => self.is_null().cmp(&other.is_null()),
        }
    }
}

impl PartialOrd for Datum {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Datum {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Datum {}

impl Hash for Datum {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => {}
            Self::Bool(value) => value.hash(state),
            Self::Int(value) => value.hash(state),
            Self::Float(value) => canonical(*value).to_bits().hash(state),
            Self::Numeric(value) => value.key().hash(state),
            Self::Text(value) => value.hash(state),
            Self::Bytes(value) => value.hash(state),
            Self::Interval(value) => interval_span(*value).hash(state),
            Self::List(items) => items.hash(state),
        }
    }
}

macro_rules! conversions {
    ($($ty:ty => |$value:ident| $datum:expr,)*) => {$(
        impl From<$ty> for Datum {
            fn from($value: $ty) -> Self {
                $datum
            }
        }
    )*};
}

conversions! {
    i32 => |value| Self::Int(value.into()),
    usize => |value| Self::Int(value as i64),
    &str => |value| Self::Text(value.to_owned()),
    &String => |value| Self::Text(value.clone()),
    String => |value| Self::Text(value),
    Vec<Datum> => |value| Self::List(value.into()),
}

impl<T: Into<Datum>> From<Option<T>> for Datum {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: Into<Datum>> FromIterator<T> for Datum {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
