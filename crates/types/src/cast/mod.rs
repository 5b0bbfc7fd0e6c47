//! Conversions between types: which exist, which happen unasked, and what they do.

mod arrays;
mod common;
mod exact;
mod foreign;
mod number;
mod rules;
mod values;

pub use arrays::array;
pub use common::{common_type, covering_type};
pub use exact::{Exact, holds_exactly};
pub use number::{integer_range, rescale};
pub use rules::{cost, is_explicit, is_implicit};
pub(crate) use values::check_length;
pub use values::{check_map_keys, value};

use crate::{Error, LogicalType, error};

/// The error for two types with no cast between them.
pub fn impossible(from: &LogicalType, to: &LogicalType) -> Error {
    error!(CannotCoerce, "cannot cast {from} to {to}")
}
