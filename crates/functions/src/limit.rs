//! The bound on what a function may build, so that a few bytes of query cannot exhaust memory.

use arrow::array::{Array, AsArray};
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

/// The mean size of a row of `array`, in bytes.
pub(crate) fn mean_row_size(array: &dyn Array) -> usize {
    size_of_rows(array).div_ceil(array.len().max(1))
}

/// Arrow's own measures count the whole of the buffers that a slice of a list shares.
fn size_of_rows(array: &dyn Array) -> usize {
    let span = |offsets: &[i32]| {
        (
            offsets[0] as usize,
            (offsets[offsets.len() - 1] - offsets[0]) as usize,
        )
    };
    let offsets_size = size_of::<i32>() * array.len();
    match array.data_type() {
        DataType::Utf8 => offsets_size + span(array.as_string::<i32>().value_offsets()).1,
        DataType::Binary => offsets_size + span(array.as_binary::<i32>().value_offsets()).1,
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            let (start, length) = span(lists.value_offsets());
            offsets_size + size_of_rows(&lists.values().slice(start, length))
        }
        DataType::Struct(_) => array
            .as_struct()
            .columns()
            .iter()
            .map(|member| size_of_rows(member))
            .sum(),
        DataType::FixedSizeBinary(width) => array.len() * *width as usize,
        other => array.len() * other.primitive_width().unwrap_or(1),
    }
}
