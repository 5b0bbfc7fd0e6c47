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
pub use order::comparison_key;
pub use registry::{FunctionKind, Signature, bind, is_function, signatures};

const FAMILIES: &[fn() -> Vec<Function>] = &[
    arithmetic::functions,
    comparison::functions,
    conversion::functions,
    numeric::functions,
    temporal::functions,
    text::functions,
    regexp::functions,
    list::functions,
    array::functions,
    structure::functions,
    map::functions,
    bytes::functions,
    hash::functions,
    graph::functions,
    sequence::functions,
    utility::functions,
];
