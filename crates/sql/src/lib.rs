//! PostgreSQL's SQL over a snapshot of a graph, with `pg_catalog` and `information_schema`.
//!
//! sqlparser reads the text. `bind` resolves names and types by PostgreSQL's rules and builds a
//! DataFusion plan in which every column has a name of its own and every operand its final type,
//! so DataFusion joins, groups and sorts but never decides what a query means. `join` makes walks
//! through the key index and the adjacency lists of the parts that read the graph. A `plan` finds
//! its snapshot and parameters in a `context`, so `cache` can keep it for the next run. Cypher and
//! the connection's state are reached through [`Host`].

mod bind;
mod cache;
mod context;
mod functions;
mod host;
mod join;
mod options;
mod parse;
mod plan;
mod run;
mod statement;
mod system;
mod tables;
mod types;
mod write;

pub use host::{
    Activity, Batches, CopyProgress, CypherQuery, DefaultValues, Details, Graph, Host, Session,
    Setting, SettingChange, Signal,
};
pub use options::{Locales, Options, SearchPath};
pub use run::Runner;
pub use statement::{Argument, Description, Outcome, ResultColumn, Statement, parameter_type};
pub use tables::TempTables;
