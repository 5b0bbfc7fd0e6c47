//! Node tables: segments of rows, and the index from key to row.

mod ascending_keys;
mod file;
mod key;
mod key_index;
mod key_table;
mod loader;

mod reader;
mod table;
mod word_table;

pub(crate) use file::{NodeFile, NodeFileInfo};
pub(crate) use key::Key;
pub(crate) use key_index::KeyLayer;
pub use loader::NodeLoader;
pub use reader::NodeReader;
pub(crate) use table::{NodeData, NodeSegment};

/// No node has this row number.
const NO_ROW: u32 = u32::MAX;
