//! What an aggregate implements.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::ArrowNativeType;
use datafusion::logical_expr::EmitTo;
use pergola_types::{Result, primitive_values};

/// The running state of one aggregate, for many groups at once.
///
/// Groups are numbered from zero. `groups` gives each row's group, and `group_count` never falls,
/// except that emitting the first `n` groups renumbers the rest from zero.
pub(super) trait Fold: Send + Sync {
    /// Takes in values, and skips the nulls.
    fn update(&mut self, values: &ArrayRef, groups: &[usize], group_count: usize) -> Result<()>;

    /// [`update`](Self::update) where the query has no grouping keys.
    fn update_only_group(&mut self, values: &ArrayRef) -> Result<()> {
        self.update(values, &vec![0; values.len()], 1)
    }

    /// Takes in what [`state`](Self::state) gave on another thread, or before a spill.
    fn merge(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()>;

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>>;

    fn finish(&mut self, emit: EmitTo) -> Result<ArrayRef>;

    /// The bytes held, for the memory pool.
    fn size(&self) -> usize;
}

/// Calls `visit` with the group and the value of each row that is not null.
#[inline]
pub(super) fn for_each_value<N: ArrowNativeType>(
    array: &ArrayRef,
    groups: &[usize],
    mut visit: impl FnMut(usize, N),
) {
    let values = primitive_values::<N>(array);
    match array.nulls().filter(|nulls| nulls.null_count() > 0) {
        None => groups
            .iter()
            .zip(&values)
            .for_each(|(group, value)| visit(*group, *value)),
        Some(nulls) => nulls
            .valid_indices()
            .for_each(|row| visit(groups[row], values[row])),
    }
}
