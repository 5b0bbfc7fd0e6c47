//! One graph on disk: immutable Parquet segments and CSR runs, in-memory deltas over them, snapshot
//! isolation, a write-ahead log and checkpoints. `docs/storage-format.md` describes the files.
//!
//! A [`Snapshot`] is an immutable value. A [`Transaction`] is a private fork of one and the list of
//! operations that made it. No operation depends on how rows are laid out in files, so the same
//! code applies it in its transaction, at commit, in recovery, and on top of a checkpoint that ran
//! meanwhile.

mod backup;
mod cache;
mod check;
mod checkpoint;
mod commit;
mod conflict;
mod counters;
mod delta;
mod directory;
mod file;
mod fs;
mod gather;
mod log;
mod manifest;
mod node;
mod numbers;
mod op;
mod pattern;
mod recovery;
mod rel;
mod rows;
mod segments;
pub mod simulated_fs;
mod snapshot;
mod state;
mod store;
#[cfg(test)]
mod tests;
mod transaction;
mod verify;

pub use cache::Cache;
pub use check::Rejected;
pub use directory::{Directory, IN_DOUBT, failed};
pub use fs::{File, FileSystem, LocalFileSystem};
pub use manifest::FORMAT_VERSION;
pub use node::{NodeLoader, NodeReader};
pub use pattern::{Matcher, Matches, Pattern, PatternNode, PatternRel, Wanted};
pub use rel::{Adjacency, DegreeStatistics, Neighbours, RelLoader, RelReader, RelRef};
pub use snapshot::Snapshot;
pub use store::{Store, StoreOptions};
pub use transaction::{Savepoint, Transaction};
pub use verify::{Verified, verify};
