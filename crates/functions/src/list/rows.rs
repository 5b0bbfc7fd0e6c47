//! Reads a column of lists as ranges of one array of items, and builds one by picking items.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use pergola_types::{Result, list_array};

use crate::kernel::{all_null, nulls_of, offset, stretches};
use crate::limit::{Budget, take_within_limit};
use crate::{Call, Operand};

/// An operand that is a LIST, an ARRAY or a MAP.
pub(crate) struct Lists<'a> {
    operand: &'a Operand,
    offsets: &'a [i32],
    /// The items of this batch only, although the operand may be a slice of a whole segment.
    pub(crate) items: ArrayRef,
}

impl<'a> Lists<'a> {
    pub(crate) fn new(operand: &'a Operand) -> Self {
        let lists = operand.array().as_list::<i32>();
        let offsets = lists.value_offsets();
        let (first, last) = (offsets[0] as usize, offsets[lists.len()] as usize);
        Self {
            operand,
            offsets,
            items: lists.values().slice(first, last - first),
        }
    }

    /// Where in `items` the list of `row` is.
    #[inline]
    pub(crate) fn range(&self, row: usize) -> Range<usize> {
        let (index, first) = (self.operand.index(row), self.offsets[0]);
        (self.offsets[index] - first) as usize..(self.offsets[index + 1] - first) as usize
    }

    /// The same lists, with each item replaced by its counterpart in `items`.
    pub(crate) fn with_items(&self, items: ArrayRef) -> Result<ArrayRef> {
        let offsets = self.offsets.iter().map(|offset| offset - self.offsets[0]);
        let nulls = self.operand.array().nulls().cloned();
        list_array(OffsetBuffer::new(offsets.collect()), items, nulls)
    }

    /// Tells whether the item at a place in `items` is not null.
    pub(crate) fn validity(&self) -> impl Fn(&usize) -> bool + use<> {
        let nulls = self.items.logical_nulls();
        move |&index| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(index))
    }
}

/// The places of the items that a list in the making will hold.
#[derive(Default)]
pub(crate) struct Picks {
    indices: Vec<u32>,
    budget: Budget,
}

impl Picks {
    pub(crate) fn extend(&mut self, indices: impl IntoIterator<Item = usize>) -> Result<()> {
        let before = self.indices.len();
        self.indices
            .extend(indices.into_iter().map(|index| index as u32));
        self.budget
            .spend(self.indices.len() - before, size_of::<u32>())
    }
}

/// Builds a list for each row from the `items` that `pick` names, or null if an operand is null.
pub(crate) fn select(
    call: &Call,
    items: &dyn Array,
    mut pick: impl FnMut(usize, &mut Picks) -> Result<()>,
) -> Result<ArrayRef> {
    let nulls = nulls_of(call.operands, call.rows);
    let mut picks = Picks::default();
    let mut offsets = Vec::with_capacity(call.rows + 1);
    offsets.push(0);
    for rows in stretches(call) {
        for row in rows? {
            if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                pick(row, &mut picks)?;
            }
            offsets.push(offset(picks.indices.len())?);
        }
    }
    let items = take_within_limit(items, &picks.indices.into())?;
    list_array(OffsetBuffer::new(offsets.into()), items, nulls)
}

/// Gives each row the one of `items` that `pick` names, or null if an operand is null.
pub(super) fn select_one(
    call: &Call,
    items: &dyn Array,
    mut pick: impl FnMut(usize) -> Result<Option<usize>>,
) -> Result<ArrayRef> {
    let nulls = nulls_of(call.operands, call.rows);
    let indices = (0..call.rows).map(|row| match &nulls {
        Some(nulls) if nulls.is_null(row) => Ok(None),
        _ => Ok(pick(row)?.map(|index| index as u32)),
    });
    let indices = indices.collect::<Result<UInt32Array>>()?;
    if indices.null_count() == call.rows {
        return all_null(call);
    }
    take_within_limit(items, &indices)
}
