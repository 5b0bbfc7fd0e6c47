//! Cypher's functions, operators and aggregates, vectorised over Arrow arrays.
//!
//! A family of functions is a module with one `functions()` list, named in [`FAMILIES`]. The crate
//! uses `pergola-types`, and DataFusion for aggregates; it knows nothing of graphs or plans.

mod call;
mod function;
pub mod kernel;
mod registry;

pub use call::{Argument, BoundFunction, Call, CallContext, Operand};
pub use function::Function;
pub use registry::{FunctionKind, Signature, bind, is_function, signatures};

const FAMILIES: &[fn() -> Vec<Function>] = &[];
