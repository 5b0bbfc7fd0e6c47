//! What planning needs from the connection.

use std::sync::Arc;

use pergola_cypher::ast::{LoadFrom, PathMode};
use pergola_exec::{Executor, RowSource};
use pergola_pgcodec::Style;
use pergola_storage::Snapshot;
use pergola_types::{LogicalType, ParameterType, Result, Value};

pub struct PlanContext<'a> {
    /// The text that the query's spans point into.
    pub text: &'a str,
    pub snapshot: &'a Snapshot,
    /// What the client declared. The types of other parameters are inferred from their use.
    pub parameter_types: &'a [ParameterType],
    /// How the strings in a JSON parameter are read as dates and the like.
    pub style: &'a Style,
    pub executor: &'a Executor,
    pub sources: &'a dyn Sources,
    pub settings: &'a PlanSettings,
}

#[derive(Debug, Clone, PartialEq)]
pub struct PlanSettings {
    /// The upper bound of `*` when none is written, and the largest that may be.
    pub max_path_length: u32,
    /// WALK, TRAIL or ACYCLIC, for a variable-length rel that names none.
    pub path_semantic: PathMode,
    pub threads: usize,
}

impl Default for PlanSettings {
    fn default() -> Self {
        Self {
            max_path_length: 30,
            path_semantic: PathMode::Walk,
            threads: usize::MAX,
        }
    }
}

/// The rows that a query can read besides the graph.
pub trait Sources {
    /// A table function, as in `CALL show_tables()`.
    fn call(&self, name: &str, arguments: &[(Value, LogicalType)]) -> Result<Arc<dyn RowSource>>;

    fn load(&self, load: &LoadFrom) -> Result<Arc<dyn RowSource>>;
}
