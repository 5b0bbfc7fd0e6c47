//! The vocabulary that every other crate shares: logical types and their Arrow layout, single
//! values, identifiers, and errors with SQLSTATEs. It uses no other Pergola crate.

mod array;
mod error;
mod ids;
mod interrupt;
mod logical_type;
mod value;

pub use array::{list_array, struct_array};
pub use error::{Error, Notice, Result, SqlState};
pub use ids::{ColumnId, Direction, InternalId, RelId, RowId, SequenceId, TableId};
pub use interrupt::Interrupt;
pub use logical_type::{Field, LogicalType, graph_field};
pub use value::{Interval, Value};
