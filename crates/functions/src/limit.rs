//! The bound on what a function may build, so that a few bytes of query cannot exhaust memory.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use pergola_types::{Result, bail};

/// The most that one call may produce for one batch of rows.
const MAX_RESULT_BYTES: usize = 512 << 20;

/// Counts the bytes of a result before they are allocated.
#[derive(Default)]
pub(crate) struct Budget {
    spent: usize,
}

impl Budget {
    /// Makes room for `count` things of `size` bytes each.
    pub(crate) fn spend(&mut self, count: usize, size: usize) -> Result<()> {
        self.spent = self.spent.saturating_add(count.saturating_mul(size));
        if self.spent > MAX_RESULT_BYTES {
            bail!(
                ProgramLimitExceeded,
                "the result of a function exceeds the limit of {} MB for one batch of rows",
                MAX_RESULT_BYTES >> 20
            );
        }
        Ok(())
    }
}

/// Arrow's `take`, refused if the rows taken are too large together.
pub(crate) fn take_within_limit(array: &dyn Array, indices: &UInt32Array) -> Result<ArrayRef> {
    let mut budget = Budget::default();
    if let Some(width) = array.data_type().primitive_width() {
        budget.spend(indices.len(), width)?;
    } else if indices
        .len()
        .saturating_mul(size_of_rows(array, 0..array.len()))
        > MAX_RESULT_BYTES
    {
        // One large row may be taken many times, so no average will do.
        for index in indices.iter().flatten().map(|index| index as usize) {
            budget.spend(1, size_of_rows(array, index..index + 1))?;
        }
    }
    Ok(take(array, indices, None)?)
}

/// In bytes. Arrow's own measures count the whole of the items that a slice of a list shares.
pub(crate) fn size_of_rows(array: &dyn Array, rows: Range<usize>) -> usize {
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
