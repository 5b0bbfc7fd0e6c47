//! The rels of one child table, as a forward and a backward CSR cut along the node segments.

mod adjacency;
mod loader;
mod merge;
mod properties;
mod reader;
mod run;
mod sort;
mod table;

use pergola_types::Direction;
use serde::{Deserialize, Serialize};

pub use adjacency::{Adjacency, Neighbours};
pub use loader::RelLoader;
pub(crate) use properties::fetch_from_segments;
pub use reader::RelReader;
pub(crate) use run::{Csr, Detail, Run, RunInfo};
pub(crate) use table::{RelData, RelSegment};

/// A rel of a known child table: the rows of its two nodes, and its id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RelRef {
    pub from: u32,
    pub to: u32,
    pub id: u64,
}

impl RelRef {
    pub fn new(from: u32, to: u32, id: u64) -> Self {
        Self { from, to, id }
    }

    /// The row that a walk in `direction` leaves.
    pub(crate) fn source(self, direction: Direction) -> u32 {
        match direction {
            Direction::Forward => self.from,
            Direction::Backward => self.to,
        }
    }
}

/// How the rels are spread over the nodes that they leave.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct DegreeStatistics {
    pub nodes_with_rels: u64,
    pub max: u64,
    pub sum_of_squares: f64,
}
