//! The hot gather: fixed-width values from whole segments, in one pass.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, downcast_primitive};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{ArrowPrimitiveType, DataType};

use crate::segments::Layout;

/// `segments` has an array, indexed by place, for the segment of each of `rows`. `None` if the type
/// is not of fixed width or an array is too short.
pub(super) fn gather(
    layout: Layout,
    segments: &[Option<ArrayRef>],
    rows: &[u32],
    ty: &DataType,
) -> Option<ArrayRef> {
    macro_rules! typed {
        ($native:ty) => {
            gather_as::<$native>(layout, segments, rows, ty)
        };
    }
    downcast_primitive! {
        ty => (typed),
        _ => None,
    }
}

fn gather_as<T: ArrowPrimitiveType>(
    layout: Layout,
    segments: &[Option<ArrayRef>],
    rows: &[u32],
    ty: &DataType,
) -> Option<ArrayRef> {
    let slices = segments.iter().map(|array| match array {
        Some(array) => &array.as_primitive::<T>().values()[..],
        None => &[],
    });
    let (slices, mut is_short) = (Vec::from_iter(slices), false);
    let values = rows.iter().map(|row| {
        let (segment, place) = layout.split(*row);
        let value = slices[segment as usize].get(place as usize);
        is_short |= value.is_none();
        value.copied().unwrap_or_default()
    });
    let values = Vec::from_iter(values);
    if is_short {
        return None;
    }
    let nulls = segments.iter().map(|array| array.as_ref()?.nulls());
    let nulls = Vec::from_iter(nulls.map(|nulls| nulls.filter(|nulls| nulls.null_count() > 0)));
    let nulls = nulls.iter().any(Option::is_some).then(|| {
        NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), |index| {
            let (segment, place) = layout.split(rows[index]);
            nulls[segment as usize].is_none_or(|nulls| nulls.is_valid(place as usize))
        }))
    });
    let array = PrimitiveArray::<T>::new(values.into(), nulls);
    Some(Arc::new(array.with_data_type(ty.clone())))
}
