//! The hot gather: fixed-width values from whole arrays, in one pass.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, downcast_primitive};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::datatypes::{ArrowPrimitiveType, DataType};

use crate::cache::Cacheable;

/// Those of the first `limit` segments that `numbers` name, in order. `None` if they name another.
pub(crate) fn touched(numbers: impl Iterator<Item = u32>, limit: usize) -> Option<Vec<u32>> {
    let mut is_touched = vec![false; limit + 1];
    numbers.for_each(|number| is_touched[limit.min(number as usize)] = true);
    let touched = (0..limit as u32).filter(|&number| is_touched[number as usize]);
    (!is_touched[limit]).then(|| touched.collect())
}

/// Some segments of a column of fixed width.
#[derive(Default)]
pub(crate) struct Numbers {
    /// By segment.
    parts: Vec<Option<Part>>,
    has_nulls: bool,
}

struct Part {
    values: Buffer,
    nulls: Option<NullBuffer>,
}

impl Numbers {
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Segments are added in ascending order. An array that is not of fixed width is left out.
    pub fn add(&mut self, segment: u32, array: &ArrayRef) {
        macro_rules! values {
            ($native:ty) => {
                array.as_primitive::<$native>().values().inner().clone()
            };
        }
        let values = downcast_primitive! {
            array.data_type() => (values),
            _ => return,
        };
        let nulls = array
            .nulls()
            .filter(|nulls| nulls.null_count() > 0)
            .cloned();
        self.has_nulls |= nulls.is_some();
        self.parts.resize_with(segment as usize, || None);
        self.parts.push(Some(Part { values, nulls }));
    }

    /// Each pick is a segment and a position there. `None` if one of them is not here.
    pub fn gather(
        &self,
        picks: impl Iterator<Item = (u32, usize)> + Clone,
        ty: &DataType,
    ) -> Option<ArrayRef> {
        macro_rules! typed {
            ($native:ty) => {
                self.gather_as::<$native>(picks, ty)
            };
        }
        downcast_primitive! {
            ty => (typed),
            _ => None,
        }
    }

    fn gather_as<T: ArrowPrimitiveType>(
        &self,
        picks: impl Iterator<Item = (u32, usize)> + Clone,
        ty: &DataType,
    ) -> Option<ArrayRef> {
        let slices = self.parts.iter().map(|part| match part {
            Some(part) => part.values.typed_data::<T::Native>(),
            None => &[],
        });
        let (slices, mut is_short) = (Vec::from_iter(slices), false);
        let values = picks.clone().map(|(segment, position)| {
            match (slices.get(segment as usize)).and_then(|slice| slice.get(position)) {
                Some(value) => *value,
                None => {
                    is_short = true;
                    T::Native::default()
                }
            }
        });
        let values = Vec::from_iter(values);
        if is_short {
            return None;
        }
        let nulls = self.has_nulls.then(|| {
            let mut valid = picks.map(|(segment, position)| {
                let part = self.parts[segment as usize].as_ref();
                (part.and_then(|part| part.nulls.as_ref())).is_none_or(|n| n.is_valid(position))
            });
            let next = |_| valid.next().unwrap_or_default();
            NullBuffer::new(BooleanBuffer::collect_bool(values.len(), next))
        });
        let array = PrimitiveArray::<T>::new(values.into(), nulls);
        Some(Arc::new(array.with_data_type(ty.clone())))
    }
}

/// It keeps the buffers alive after their own files have been evicted, so it counts them again.
impl Cacheable for Arc<Numbers> {
    fn bytes(&self) -> usize {
        self.parts
            .iter()
            .flatten()
            .map(|part| part.values.len())
            .sum()
    }
}
