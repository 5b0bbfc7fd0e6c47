//! Pergola's own operators, one a file.
//!
//! Most take rows one batch at a time and extend each with new columns: they implement [`Extend`].
//! The others implement [`Operator`]. `adapter` makes DataFusion execution plans of both.

mod adapter;
mod apply;
mod by_length;
mod dense;
mod expand;
mod extend;
mod fetch;
mod hop;
mod intersect;
mod key_lookup;
mod node_filter;
mod node_groups;
mod node_scan;
mod number;
mod paced;
mod partition;
mod paths;
mod repeat;
mod share;
mod source;
mod tally;
mod unwind;
mod window;

pub(crate) use adapter::{Input, Operator, OperatorExec, Watch};
pub use apply::{Apply, ApplyKind};
pub use by_length::ByLength;
pub use expand::{Expand, ExpandMode};
pub use extend::Extend;
pub use fetch::Fetch;
pub use hop::{Hop, Leg, Target};
pub use intersect::{Intersect, IntersectSide};
pub use key_lookup::KeyLookup;
pub use node_filter::NodeFilter;
pub use node_groups::Arrangement;
pub use node_scan::{ColumnBounds, NodeScan};
pub use paths::{PathOutputs, PathSearch, Paths, StepFilter};
pub use repeat::Repeat;
pub use source::RowSource;
pub use tally::Tally;
pub use unwind::Unwind;
