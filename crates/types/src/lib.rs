//! The vocabulary that every other crate shares: logical types and their Arrow layout, single
//! values, their text forms and casts, identifiers, and errors with SQLSTATEs. It uses no other Pergola crate.

mod array;
pub mod calendar;
pub mod cast;
mod error;
pub mod heap;
mod ids;
mod interrupt;
mod kind;
mod logical_type;
mod parameter_type;
pub mod text;
mod value;

pub use array::{
    list_array, primitive_array, primitive_values, size_of_rows, struct_array, with_items,
};
pub use error::{Error, Notice, Result, SqlState};
pub use ids::{ColumnId, Direction, InternalId, RelId, RowId, SequenceId, TableId};
pub use interrupt::{Entered, Interrupt, Pace};
pub use kind::Kind;
pub use logical_type::{Field, LogicalType, graph_field};
pub use parameter_type::ParameterType;
pub use value::{Interval, Value};
