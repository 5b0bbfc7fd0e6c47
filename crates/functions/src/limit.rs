//! The bound on what a function may build, so that a few bytes of query cannot exhaust memory.

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::compute::take;
use pergola_types::{Interrupt, Result, bail, size_of_rows};

/// The most that one call may produce for one batch of rows.
const MAX_RESULT_BYTES: usize = 512 << 20;

const BYTES_BETWEEN_CHECKS: usize = 64 << 10;

/// Counts the bytes of a result before they are allocated.
#[derive(Default)]
pub(crate) struct Budget {
    spent: usize,
    checked: usize,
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
        if self.spent - self.checked >= BYTES_BETWEEN_CHECKS {
            self.checked = self.spent;
            Interrupt::make_room(self.spent)?;
        }
        Ok(())
    }
}

/// Arrow's `take`, refused if the rows taken are too large together.
pub(crate) fn take_within_limit(array: &dyn Array, indices: &UInt32Array) -> Result<ArrayRef> {
    const SURELY_SMALL_BYTES: usize = 16 << 20;
    let mut budget = Budget::default();
    if let Some(width) = array.data_type().primitive_width() {
        budget.spend(indices.len(), width)?;
    } else if indices
        .len()
        .saturating_mul(size_of_rows(array, 0..array.len()))
        > SURELY_SMALL_BYTES
    {
        // One large row may be taken many times, so no average will do.
        for index in indices.iter().flatten().map(|index| index as usize) {
            budget.spend(1, size_of_rows(array, index..index + 1))?;
        }
    }
    Ok(take(array, indices, None)?)
}
