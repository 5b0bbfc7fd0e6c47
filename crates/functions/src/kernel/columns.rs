//! Reading arrays as Rust values, and building arrays from them.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, BooleanBufferBuilder, NullBufferBuilder,
    StringArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::datatypes::{IntervalMonthDayNano, i256};
use pergola_types::{Interval, LogicalType, Result, primitive_array, primitive_values};

use super::offset;

/// A Rust type that the rows of an array can be read as.
pub trait Input<'a>: Sized {
    type Column;
    fn column(array: &'a dyn Array) -> Self::Column;
    fn read(column: &Self::Column, row: usize) -> Self;
}

/// A Rust type that an array can be built from.
pub trait Output {
    type Builder;
    fn builder(rows: usize) -> Self::Builder;
    fn append_to(self, builder: &mut Self::Builder) -> Result<()>;
    /// Fills the place of a null.
    fn skip(builder: &mut Self::Builder);
    fn finish(
        builder: Self::Builder,
        nulls: Option<NullBuffer>,
        ty: &LogicalType,
    ) -> Result<ArrayRef>;
}

macro_rules! primitives {
    ($($native:ty),*) => {$(
        impl Input<'_> for $native {
            type Column = ScalarBuffer<$native>;
            fn column(array: &dyn Array) -> Self::Column {
                primitive_values(array)
            }
            #[inline]
            fn read(column: &Self::Column, row: usize) -> Self {
                column[row]
            }
        }

        impl Output for $native {
            type Builder = Vec<$native>;
            fn builder(rows: usize) -> Self::Builder {
                Vec::with_capacity(rows)
            }
            #[inline]
            fn append_to(self, builder: &mut Self::Builder) -> Result<()> {
                builder.push(self);
                Ok(())
            }
            #[inline]
            fn skip(builder: &mut Self::Builder) {
                builder.push(Self::default());
            }
            fn finish(builder: Self::Builder, nulls: Option<NullBuffer>, ty: &LogicalType) -> Result<ArrayRef> {
                primitive_array(builder, nulls, ty)
            }
        }
    )*};
}

primitives!(i8, i16, i32, i64, i128, i256, u8, u16, u32, u64, f32, f64);

impl Input<'_> for Interval {
    type Column = ScalarBuffer<IntervalMonthDayNano>;
    fn column(array: &dyn Array) -> Self::Column {
        primitive_values(array)
    }
    #[inline]
    fn read(column: &Self::Column, row: usize) -> Self {
        column[row].into()
    }
}

impl Output for Interval {
    type Builder = Vec<IntervalMonthDayNano>;
    fn builder(rows: usize) -> Self::Builder {
        Vec::with_capacity(rows)
    }
    fn append_to(self, builder: &mut Self::Builder) -> Result<()> {
        builder.push(self.to_arrow().ok_or_else(Interval::out_of_range)?);
        Ok(())
    }
    fn skip(builder: &mut Self::Builder) {
        builder.push(IntervalMonthDayNano::ZERO);
    }
    fn finish(
        builder: Self::Builder,
        nulls: Option<NullBuffer>,
        ty: &LogicalType,
    ) -> Result<ArrayRef> {
        primitive_array(builder, nulls, ty)
    }
}

impl<'a> Input<'a> for bool {
    type Column = &'a BooleanBuffer;
    fn column(array: &'a dyn Array) -> Self::Column {
        array.as_boolean().values()
    }
    #[inline]
    fn read(column: &Self::Column, row: usize) -> Self {
        column.value(row)
    }
}

impl Output for bool {
    type Builder = BooleanBufferBuilder;
    fn builder(rows: usize) -> Self::Builder {
        BooleanBufferBuilder::new(rows)
    }
    #[inline]
    fn append_to(self, builder: &mut Self::Builder) -> Result<()> {
        builder.append(self);
        Ok(())
    }
    fn skip(builder: &mut Self::Builder) {
        builder.append(false);
    }
    fn finish(
        mut builder: Self::Builder,
        nulls: Option<NullBuffer>,
        _: &LogicalType,
    ) -> Result<ArrayRef> {
        Ok(Arc::new(BooleanArray::new(builder.finish(), nulls)))
    }
}

impl<'a> Input<'a> for &'a str {
    type Column = &'a StringArray;
    fn column(array: &'a dyn Array) -> Self::Column {
        array.as_string()
    }
    #[inline]
    fn read(column: &Self::Column, row: usize) -> Self {
        column.value(row)
    }
}

impl<'a> Input<'a> for &'a [u8] {
    type Column = &'a BinaryArray;
    fn column(array: &'a dyn Array) -> Self::Column {
        array.as_binary()
    }
    #[inline]
    fn read(column: &Self::Column, row: usize) -> Self {
        column.value(row)
    }
}

/// A STRING or BLOB array in the making.
pub struct BytesBuilder {
    offsets: Vec<i32>,
    bytes: Vec<u8>,
}

impl BytesBuilder {
    fn new(rows: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Self {
            offsets,
            bytes: Vec::new(),
        }
    }

    #[inline]
    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.offsets.push(offset(self.bytes.len() + bytes.len())?);
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    fn finish(self, nulls: Option<NullBuffer>, ty: &LogicalType) -> Result<ArrayRef> {
        let (offsets, bytes) = (OffsetBuffer::new(self.offsets.into()), self.bytes.into());
        Ok(match ty {
            LogicalType::Blob => Arc::new(BinaryArray::try_new(offsets, bytes, nulls)?),
            _ => Arc::new(StringArray::try_new(offsets, bytes, nulls)?),
        })
    }
}

macro_rules! byte_strings {
    ($($text:ty: $bytes:ident),*) => {$(
        impl Output for $text {
            type Builder = BytesBuilder;
            fn builder(rows: usize) -> Self::Builder {
                BytesBuilder::new(rows)
            }
            #[inline]
            fn append_to(self, builder: &mut Self::Builder) -> Result<()> {
                builder.push(self.$bytes())
            }
            fn skip(builder: &mut Self::Builder) {
                builder.offsets.push(builder.bytes.len() as i32);
            }
            fn finish(builder: Self::Builder, nulls: Option<NullBuffer>, ty: &LogicalType) -> Result<ArrayRef> {
                builder.finish(nulls, ty)
            }
        }
    )*};
}

byte_strings!(&str: as_bytes, String: as_bytes, Cow<'_, str>: as_bytes, &[u8]: as_ref, Vec<u8>: as_slice);

impl<T: Output> Output for Option<T> {
    type Builder = (T::Builder, NullBufferBuilder);
    fn builder(rows: usize) -> Self::Builder {
        (T::builder(rows), NullBufferBuilder::new(rows))
    }
    #[inline]
    fn append_to(self, builder: &mut Self::Builder) -> Result<()> {
        let Some(value) = self else {
            Self::skip(builder);
            return Ok(());
        };
        builder.1.append_non_null();
        value.append_to(&mut builder.0)
    }
    fn skip((values, nulls): &mut Self::Builder) {
        nulls.append_null();
        T::skip(values);
    }
    fn finish(
        (values, mut nulls): Self::Builder,
        _: Option<NullBuffer>,
        ty: &LogicalType,
    ) -> Result<ArrayRef> {
        T::finish(values, nulls.finish(), ty)
    }
}
