//! From a Cypher syntax tree to something that runs.
//!
//! `binder` resolves names and types, and turns the clauses into a list of `logical` steps. `lower`
//! works out what each step has to produce, orders patterns by cost, and builds `pergola-exec`
//! pipelines. A [`QueryPlan`] keeps those for the next run.

mod binder;
mod build;
mod context;
mod logical;
mod lower;
mod query_plan;
mod reads;
mod rewrite;
mod standalone;

pub use binder::is_built_in;
pub use context::{PlanContext, PlanSettings, Sources};
pub use logical::Command;
pub use pergola_exec::RowSource;
pub use query_plan::{Access, Output, QueryPlan, Run, plan_query};
pub use standalone::Standalone;
