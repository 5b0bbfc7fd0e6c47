//! The hot gather: fixed-width values from whole arrays, in one pass.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, downcast_primitive};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{ArrowPrimitiveType, DataType};

/// Which of the first `limit` segments `numbers` name. `None` if they name another.
pub(crate) fn touched(numbers: impl Iterator<Item = u32>, limit: usize) -> Option<Vec<bool>> {
    let mut is_touched = vec![false; limit + 1];
    numbers.for_each(|number| is_touched[limit.min(number as usize)] = true);
    (is_touched.pop() == Some(false)).then_some(is_touched)
}

/// Each pick is a segment, for which `segments` has an array, and a position in that. `None` if the
/// type is not of fixed width or an array is too short.
pub(crate) fn gather(
    segments: &[Option<ArrayRef>],
    picks: impl Iterator<Item = (u32, usize)> + Clone,
    ty: &DataType,
) -> Option<ArrayRef> {
    macro_rules! typed {
        ($native:ty) => {
            gather_as::<$native>(segments, picks, ty)
        };
    }
    downcast_primitive! {
        ty => (typed),
        _ => None,
    }
}

fn gather_as<T: ArrowPrimitiveType>(
    segments: &[Option<ArrayRef>],
    picks: impl Iterator<Item = (u32, usize)> + Clone,
    ty: &DataType,
) -> Option<ArrayRef> {
    let slices = segments.iter().map(|array| match array {
        Some(array) => &array.as_primitive::<T>().values()[..],
        None => &[],
    });
    let (slices, mut is_short) = (Vec::from_iter(slices), false);
    let values =
        picks.clone().map(
            |(segment, position)| match slices[segment as usize].get(position) {
                Some(value) => *value,
                None => {
                    is_short = true;
                    T::Native::default()
                }
            },
        );
    let values = Vec::from_iter(values);
    if is_short {
        return None;
    }
    let has_nulls = |array: &Option<ArrayRef>| array.as_ref().is_some_and(|a| a.null_count() > 0);
    let nulls = segments.iter().any(has_nulls).then(|| {
        let nulls = Vec::from_iter(segments.iter().map(|array| array.as_ref()?.nulls()));
        let mut valid = picks.map(|(segment, position)| {
            nulls[segment as usize].is_none_or(|nulls| nulls.is_valid(position))
        });
        let next = |_| valid.next().unwrap_or_default();
        NullBuffer::new(BooleanBuffer::collect_bool(values.len(), next))
    });
    let array = PrimitiveArray::<T>::new(values.into(), nulls);
    Some(Arc::new(array.with_data_type(ty.clone())))
}
