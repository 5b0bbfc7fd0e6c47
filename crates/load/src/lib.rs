//! Files and COPY streams to record batches and back: CSV, JSON, Parquet, Arrow IPC and
//! PostgreSQL's text and binary formats.
//!
//! One [`Reader`] is behind `COPY … FROM`, `LOAD FROM` and `COPY … FROM STDIN`. It cuts its input
//! into whole records on the caller's thread, parses them on all cores, and hands back [`Batch`]es
//! in the order of the input. The crate knows nothing of tables, storage or DataFusion.

mod batch;
mod binary;
mod columnar;
mod csv;
mod files;
mod input;
mod json;
mod names;
mod options;
mod parallel;
mod partitions;
mod reader;
mod signatures;
#[cfg(test)]
mod tests;
mod text_values;
mod write;

pub use batch::{BadRow, Batch};
pub use files::{FileRoots, NewFile, SourceFile, file_error};
pub use names::{Purpose, Role, Target};
pub use options::{Format, Options};
pub use reader::{Context, Reader, Source};
pub use write::Output;
