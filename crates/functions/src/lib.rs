//! Cypher's functions, operators and aggregates, vectorised over Arrow arrays.
//!
//! A family of functions is a module with one `functions()` list, named in [`FAMILIES`]. The crate
//! uses `pergola-types`, and DataFusion for aggregates; it knows nothing of graphs or plans.

mod aggregate;
mod arithmetic;
mod array;
mod bytes;
mod call;
mod comparison;
mod conversion;
mod function;
mod graph;
mod hash;
pub mod kernel;
mod limit;
mod list;
mod manual;
mod map;
mod numeric;
mod order;
mod regexp;
mod registry;
mod sequence;
mod structure;
mod temporal;
mod text;
mod utility;

pub use aggregate::{BoundAggregate, bind_aggregate, is_aggregate};
pub use call::{Argument, BoundFunction, Call, CallContext, Operand};
pub use function::Function;
pub use manual::manual;
pub use order::comparison_key;
pub use registry::{FunctionKind, Signature, bind, is_function, is_undecided, signatures};

/// A heading of the manual, and the functions under it.
type Family = (&'static str, fn() -> Vec<Function>);

const FAMILIES: &[Family] = &[
    ("Arithmetic", arithmetic::functions),
    ("Comparison and logic", comparison::functions),
    ("Conversions", conversion::functions),
    ("Numbers", numeric::functions),
    ("Dates and times", temporal::functions),
    ("Strings", text::functions),
    ("Regular expressions", regexp::functions),
    ("Lists", list::functions),
    ("Vectors", array::functions),
    ("Structs and unions", structure::functions),
    ("Maps", map::functions),
    ("Blobs and UUIDs", bytes::functions),
    ("Hashes", hash::functions),
    ("Nodes, rels and paths", graph::functions),
    ("Sequences", sequence::functions),
    ("Nulls, types and errors", utility::functions),
];
