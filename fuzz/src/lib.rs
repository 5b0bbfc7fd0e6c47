//! What the fuzz targets share. `README.md` says what each looks for.

mod graph;
mod memory_fs;
mod samples;

use pergola_types::{Result, SqlState};

pub use graph::Graph;
pub use samples::sample_types;

/// Bad input may get any error but the one that stands for a bug.
pub fn accepted<T>(result: Result<T>) -> Option<T> {
    let refused = result.inspect_err(|error| {
        assert_ne!(error.state(), SqlState::InternalError, "{error}");
    });
    refused.ok()
}

/// The one of `choices` that a byte of the input stands for.
pub fn pick<T>(choices: &[T], byte: u8) -> &T {
    &choices[usize::from(byte) % choices.len()]
}
