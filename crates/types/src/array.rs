//! Between [`Value`]s and Arrow arrays.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BinaryArray, BooleanArray, FixedSizeBinaryArray,
    ListArray, NullArray, PrimitiveArray, StringArray, StructArray, make_array,
};
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::datatypes::*;

use crate::calendar::MICROS_PER_DAY;
use crate::logical_type::item_field;
use crate::{Error, InternalId, Interrupt, Interval, LogicalType, Result, Value, error};

/// An array of any type of fixed width from its values, which must have the type's layout.
pub fn primitive_array<T: ArrowNativeType>(
    values: Vec<T>,
    nulls: Option<NullBuffer>,
    ty: &LogicalType,
) -> Result<ArrayRef> {
    debug_assert_eq!(
        ty.to_arrow().primitive_width(),
        Some(size_of::<T>()),
        "{ty}"
    );
    from_buffer(values.len(), Buffer::from_vec(values), nulls, ty)
}

fn from_buffer(
    rows: usize,
    values: Buffer,
    nulls: Option<NullBuffer>,
    ty: &LogicalType,
) -> Result<ArrayRef> {
    let data = ArrayData::builder(ty.to_arrow())
        .len(rows)
        .add_buffer(values);
    Ok(make_array(data.nulls(nulls).build()?))
}

/// The values of any array whose rows are laid out as `T`, without a copy.
pub fn primitive_values<T: ArrowNativeType>(array: &dyn Array) -> ScalarBuffer<T> {
    debug_assert_eq!(array.data_type().primitive_width(), Some(size_of::<T>()));
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// A LIST, ARRAY or MAP array from its parts.
pub fn list_array(
    offsets: OffsetBuffer<i32>,
    items: ArrayRef,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let field = item_field(items.data_type().clone());
    Ok(Arc::new(ListArray::try_new(field, offsets, items, nulls)?))
}

/// The lists with other items. A slice of lists has its neighbours' items too, which are left out.
pub fn with_items(
    lists: &ArrayRef,
    change: impl FnOnce(&ArrayRef) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let lists = lists.as_list::<i32>();
    let offsets = lists.offsets();
    let (start, end) = (offsets[0] as usize, offsets[lists.len()] as usize);
    let items = change(&lists.values().slice(start, end - start))?;
    let offsets = OffsetBuffer::from_lengths(offsets.lengths());
    list_array(offsets, items, lists.nulls().cloned())
}

/// A STRUCT, UNION, node, rel or path array from its members. A union's tag comes first.
pub fn struct_array(
    ty: &LogicalType,
    members: Vec<ArrayRef>,
    nulls: Option<NullBuffer>,
    rows: usize,
) -> Result<ArrayRef> {
    let array = StructArray::try_new_with_length(ty.arrow_fields(), members, nulls, rows)?;
    Ok(Arc::new(array))
}

/// In bytes. Arrow's own measures count the whole of the items that a slice of a list shares.
pub fn size_of_rows(array: &dyn Array, rows: Range<usize>) -> usize {
    let span = |offsets: &[i32]| offsets[rows.start] as usize..offsets[rows.end] as usize;
    let offsets_size = size_of::<i32>() * rows.len();
    match array.data_type() {
        DataType::Utf8 => offsets_size + span(array.as_string::<i32>().value_offsets()).len(),
        DataType::Binary => offsets_size + span(array.as_binary::<i32>().value_offsets()).len(),
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            offsets_size + size_of_rows(lists.values(), span(lists.value_offsets()))
        }
        DataType::Struct(_) => {
            let members = array.as_struct().columns().iter();
            members
                .map(|member| size_of_rows(member, rows.clone()))
                .sum()
        }
        DataType::FixedSizeBinary(width) => rows.len() * *width as usize,
        other => rows.len() * other.primitive_width().unwrap_or(1),
    }
}

impl Value {
    /// Reads one row. `array` must have the Arrow type of `ty`.
    pub fn from_array(array: &dyn Array, row: usize, ty: &LogicalType) -> Self {
        use LogicalType as T;
        macro_rules! at {
            ($arrow:ty) => {
                array.as_primitive::<$arrow>().value(row)
            };
        }
        if array.is_null(row) {
            return Self::Null;
        }
        match ty {
            T::Any => Self::Null,
            T::Bool => Self::Bool(array.as_boolean().value(row)),
            T::Int8 => Self::Int(at!(Int8Type).into()),
            T::Int16 => Self::Int(at!(Int16Type).into()),
            T::Int32 => Self::Int(at!(Int32Type).into()),
            T::Int64 | T::Serial => Self::Int(at!(Int64Type).into()),
            T::Int128 => Self::Int(at!(Decimal256Type).as_i128()),
            T::UInt8 => Self::Int(at!(UInt8Type).into()),
            T::UInt16 => Self::Int(at!(UInt16Type).into()),
            T::UInt32 => Self::Int(at!(UInt32Type).into()),
            T::UInt64 => Self::Int(at!(UInt64Type).into()),
            T::UInt128 => Self::UInt128(at!(Decimal256Type).to_parts().0),
            T::Float => Self::Float(at!(Float32Type)),
            T::Double => Self::Double(at!(Float64Type)),
            T::Decimal { .. } => Self::Decimal(at!(Decimal128Type)),
            T::String => array.as_string::<i32>().value(row).into(),
            T::Blob => Self::Blob(array.as_binary::<i32>().value(row).to_vec()),
            T::Uuid => {
                let mut bytes = [0; 16];
                bytes.copy_from_slice(array.as_fixed_size_binary().value(row));
                Self::Uuid(u128::from_be_bytes(bytes))
            }
            T::Date => Self::Date(at!(Date32Type)),
            T::Timestamp | T::TimestampTz => Self::Timestamp(at!(TimestampMicrosecondType)),
            T::TimestampNs => Self::Timestamp(at!(TimestampNanosecondType)),
            T::TimestampMs => Self::Timestamp(at!(TimestampMillisecondType)),
            T::TimestampSec => Self::Timestamp(at!(TimestampSecondType)),
            T::Interval => Self::Interval(at!(IntervalMonthDayNanoType).into()),
            T::InternalId => Self::InternalId(InternalId(at!(UInt64Type))),
            T::List(_) | T::Array(..) | T::Map(..) => {
                let (list, item) = (array.as_list::<i32>(), ty.stored_item().unwrap_or(T::Any));
                let items = list.value_offsets()[row]..list.value_offsets()[row + 1];
                let read = |index| Self::from_array(list.values(), index as usize, &item);
                Self::List(items.map(read).collect())
            }
            T::Struct(fields) | T::Node(fields) | T::Rel(fields) | T::Path(fields) => {
                let members = array.as_struct().columns().iter().zip(fields.iter());
                Self::Struct(
                    members
                        .map(|(member, field)| Self::from_array(member, row, &field.ty))
                        .collect(),
                )
            }
            T::Union(fields) => {
                let columns = array.as_struct().columns();
                let tag = columns[0].as_primitive::<UInt16Type>().value(row);
                let active = usize::from(tag);
                let value = Self::from_array(&columns[active + 1], row, &fields[active].ty);
                Self::Union(tag, Box::new(value))
            }
        }
    }

    /// Comes before reading the rows of `array`, whose items may take many times the room as values.
    pub fn make_room_for(array: &dyn Array) -> Result<()> {
        const EXPANSION: usize = 8;
        match array.data_type().is_nested() {
            true => Interrupt::make_room(size_of_rows(array, 0..array.len()) * EXPANSION),
            false => Ok(()),
        }
    }

    /// An array that holds this value once.
    pub fn to_array(&self, ty: &LogicalType) -> Result<ArrayRef> {
        build(&[self], ty)
    }

    /// An array of `ty` that holds `values`, each of which is null or of that type.
    pub fn collect_array<'a>(
        values: impl IntoIterator<Item = &'a Self>,
        ty: &LogicalType,
    ) -> Result<ArrayRef> {
        build(&values.into_iter().collect::<Vec<_>>(), ty)
    }
}

impl From<IntervalMonthDayNano> for Interval {
    fn from(interval: IntervalMonthDayNano) -> Self {
        Self {
            months: interval.months,
            days: interval.days,
            micros: interval.nanoseconds / 1000,
        }
    }
}

impl Interval {
    pub fn out_of_range() -> Error {
        error!(DatetimeFieldOverflow, "interval is out of range")
    }

    /// Arrow's nanoseconds reach 292 years, so the whole days of a longer time part become days.
    /// `None` if those overflow.
    pub fn to_arrow(self) -> Option<IntervalMonthDayNano> {
        let (days, nanoseconds) = match self.micros.checked_mul(1000) {
            Some(nanoseconds) => (self.days, nanoseconds),
            None => (
                self.days
                    .checked_add((self.micros / MICROS_PER_DAY) as i32)?,
                self.micros % MICROS_PER_DAY * 1000,
            ),
        };
        Some(IntervalMonthDayNano::new(self.months, days, nanoseconds))
    }
}

fn build(values: &[&Value], ty: &LogicalType) -> Result<ArrayRef> {
    use {LogicalType as T, Value as V};
    // An iterator of `Result<Option<_>>`: the payload is `None` when it does not fit the type.
    macro_rules! payloads {
        ($pattern:pat => $payload:expr) => {
            values.iter().map(|value| match value {
                V::Null => Ok(None),
                $pattern => $payload.map(Some).ok_or_else(|| out_of_range(ty)),
                other => Err(Error::internal(format!("{other:?} is not a {ty}"))),
            })
        };
    }
    macro_rules! primitive {
        ($arrow:ty, $pattern:pat => $payload:expr) => {{
            let array: Result<PrimitiveArray<$arrow>> = payloads!($pattern => $payload).collect();
            Arc::new(array?.with_data_type(ty.to_arrow()))
        }};
    }
    macro_rules! integer {
        ($arrow:ty) => {
            primitive!($arrow, V::Int(number) => (*number).try_into().ok())
        };
    }
    macro_rules! timestamp {
        ($arrow:ty) => {
            primitive!($arrow, V::Timestamp(time) => Some(*time))
        };
    }
    let nulls = || {
        let any_null = values.iter().any(|value| value.is_null());
        any_null.then(|| values.iter().map(|value| !value.is_null()).collect())
    };
    Ok(match ty {
        T::Any => Arc::new(NullArray::new(values.len())),
        T::Bool => Arc::new(payloads!(V::Bool(b) => Some(*b)).collect::<Result<BooleanArray>>()?),
        T::Int8 => integer!(Int8Type),
        T::Int16 => integer!(Int16Type),
        T::Int32 => integer!(Int32Type),
        T::Int64 | T::Serial => integer!(Int64Type),
        T::UInt8 => integer!(UInt8Type),
        T::UInt16 => integer!(UInt16Type),
        T::UInt32 => integer!(UInt32Type),
        T::UInt64 => integer!(UInt64Type),
        T::Int128 => primitive!(Decimal256Type, V::Int(n) => Some(i256::from_i128(*n))),
        T::UInt128 => primitive!(Decimal256Type, V::UInt128(n) => Some(i256::from_parts(*n, 0))),
        T::Float => primitive!(Float32Type, V::Float(n) => Some(*n)),
        T::Double => primitive!(Float64Type, V::Double(n) => Some(*n)),
        T::Decimal { .. } => primitive!(Decimal128Type, V::Decimal(n) => Some(*n)),
        T::String => {
            check_size(
                values
                    .iter()
                    .filter_map(|value| value.as_str())
                    .map(str::len),
            )?;
            Arc::new(payloads!(V::String(s) => Some(s)).collect::<Result<StringArray>>()?)
        }
        T::Blob => {
            let blobs = payloads!(V::Blob(b) => Some(b)).collect::<Result<Vec<_>>>()?;
            check_size(blobs.iter().flatten().map(|blob| blob.len()))?;
            Arc::new(BinaryArray::from_iter(blobs))
        }
        T::Uuid => {
            let ids =
                payloads!(V::Uuid(id) => Some(id.to_be_bytes())).collect::<Result<Vec<_>>>()?;
            Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(
                ids.into_iter(),
                16,
            )?)
        }
        T::Date => primitive!(Date32Type, V::Date(days) => Some(*days)),
        T::Timestamp | T::TimestampTz => timestamp!(TimestampMicrosecondType),
        T::TimestampNs => timestamp!(TimestampNanosecondType),
        T::TimestampMs => timestamp!(TimestampMillisecondType),
        T::TimestampSec => timestamp!(TimestampSecondType),
        T::Interval => primitive!(IntervalMonthDayNanoType, V::Interval(span) => span.to_arrow()),
        T::InternalId => primitive!(UInt64Type, V::InternalId(id) => Some(id.0)),
        T::List(_) | T::Array(..) | T::Map(..) => {
            let lists = payloads!(V::List(items) => Some(items)).collect::<Result<Vec<_>>>()?;
            let lengths = || lists.iter().map(|list| list.map_or(0, Vec::len));
            check_size(lengths())?;
            let items: Vec<_> = lists.iter().flatten().copied().flatten().collect();
            let items = build(&items, &ty.stored_item().unwrap_or(T::Any))?;
            list_array(OffsetBuffer::from_lengths(lengths()), items, nulls())?
        }
        T::Struct(fields) | T::Node(fields) | T::Rel(fields) | T::Path(fields) => {
            let rows = payloads!(V::Struct(row) => Some(row)).collect::<Result<Vec<_>>>()?;
            let members = fields.iter().enumerate().map(|(index, field)| {
                let member = rows.iter().map(|row| row.and_then(|row| row.get(index)));
                Value::collect_array(member.map(|value| value.unwrap_or(&V::Null)), &field.ty)
            });
            struct_array(ty, members.collect::<Result<_>>()?, nulls(), values.len())?
        }
        T::Union(fields) => {
            let mut members: Vec<ArrayRef> = vec![Arc::new(
                payloads!(V::Union(tag, _) => Some(*tag))
                    .collect::<Result<PrimitiveArray<UInt16Type>>>()?,
            )];
            for (index, field) in fields.iter().enumerate() {
                let member = values.iter().map(|value| match value {
                    V::Union(tag, active) if usize::from(*tag) == index => active.as_ref(),
                    _ => &V::Null,
                });
                members.push(Value::collect_array(member, &field.ty)?);
            }
            struct_array(ty, members, nulls(), values.len())?
        }
    })
}

fn out_of_range(ty: &LogicalType) -> Error {
    error!(NumericValueOutOfRange, "value is not within {ty} range")
}

/// Arrow's builders panic when 32-bit offsets overflow.
fn check_size(lengths: impl Iterator<Item = usize>) -> Result<()> {
    match i32::try_from(lengths.sum::<usize>()) {
        Ok(_) => Ok(()),
        Err(_) => Err(error!(
            ProgramLimitExceeded,
            "the values of one column in one batch exceed 2 GB"
        )),
    }
}
