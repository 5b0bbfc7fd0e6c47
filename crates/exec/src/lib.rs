//! Runs queries: expressions over Arrow arrays, the graph operators, and the writing clauses.
//!
//! A [`Pipeline`] is a DataFusion execution plan in which Pergola's operators and DataFusion's
//! alternate. It holds no snapshot and no parameter value, so it can be run again and again. The
//! crate knows nothing of syntax, and decides nothing: `pergola-plan` does.

mod entity;
mod executor;
mod explain;
mod expr;
mod frame;
#[cfg(target_os = "linux")]
mod home_cores;
mod operators;
mod pipeline;
mod pool;
mod relational;
mod run;
mod tasks;
mod variable;
mod write;

pub use entity::{REL_FROM, REL_ID, REL_TO, rel_reference_type};
pub use executor::{Executor, ExecutorOptions, from_datafusion, to_datafusion};
pub use explain::Explained;
pub use expr::{Callee, Expr, Lambda, LambdaKind, Op, PerTable, Property, StoredColumn};
pub use frame::Frame;
pub use operators::{
    Apply, ApplyKind, Arrangement, ByLength, ColumnBounds, Expand, ExpandMode, Extend, Fetch, Hop,
    Intersect, IntersectSide, KeyLookup, Leg, NodeFilter, NodeScan, PathOutputs, PathSearch, Paths,
    Repeat, RowSource, StepFilter, Tally, Target, Unwind,
};
pub use pipeline::{Frames, Pipeline, Site};
pub use relational::{Aggregate, SortKey};
pub use run::{Environment, Run};
pub use variable::{Variable, Variables};
pub use write::{
    Assignment, Create, Delete, Merge, MergePart, NodeInsert, RelEnds, RelInsert, TableUpdate,
    Write, Writer,
};
