//! What SQL needs from the connection that runs it.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use pergola_catalog::{Column, GraphId, Need, RoleId, Roles};
use pergola_pgcodec::Style;
use pergola_storage::{Snapshot, Transaction};
use pergola_types::{Field, Interrupt, LogicalType, ParameterType, Result, TableId, Value};

use crate::{Options, Runner, TempTables};

pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// Gives a property's default for a number of new rows.
pub type DefaultValues = Arc<dyn Fn(usize) -> Result<ArrayRef> + Send + Sync>;

pub trait Host {
    fn session(&self) -> Session;

    /// Asked for only by statements that read the system catalogs or settings.
    fn details(&self) -> Result<Details>;

    /// Asked before each run of a statement, whether or not its plan was kept.
    fn authorize(&mut self, needs: &[Need]) -> Result<()>;

    /// Plans a Cypher query without running it.
    fn plan_cypher(
        &self,
        text: &str,
        standard_conforming_strings: bool,
        parameter_types: &[ParameterType],
    ) -> Result<CypherQuery>;

    fn default_values(&self, column: &Column) -> Result<DefaultValues>;

    /// Asked for only by statements whose description says that they write.
    fn transaction(&mut self) -> Result<&mut Transaction>;

    fn set_temp_tables(&mut self, tables: TempTables);
}

/// The state of a connection at the start of a statement.
pub struct Session {
    pub runner: Arc<Runner>,
    pub snapshot: Snapshot,
    pub temp_tables: TempTables,
    pub user: String,
    pub graph: String,
    pub process_id: i32,
    pub style: Style,
    pub options: Arc<Options>,
    pub standard_conforming_strings: bool,
    pub transaction_start_micros: i64,
    pub interrupt: Interrupt,
}

/// The state of the server around a connection.
pub struct Details {
    /// The result of `version()`.
    pub version: String,
    pub start_micros: i64,
    pub graphs: Vec<Graph>,
    /// The current one.
    pub graph: Graph,
    pub roles: Arc<Roles>,
    pub login: RoleId,
    /// The role whose privileges apply, if it still exists.
    pub role: Option<RoleId>,
    pub settings: Vec<Setting>,
    /// The values of the names with a dot, which applications make up.
    pub custom_settings: Vec<(String, String)>,
    /// Takes a setting and a value, or `None` for its default, and spells that as `SHOW` would.
    pub spell_setting: Box<SpellSetting>,
    pub activity: Vec<Activity>,
    /// Takes a process id, and returns whether there is such a connection.
    pub signal: Box<dyn Fn(i32, Signal) -> Result<bool> + Send + Sync>,
}

#[derive(Clone, Copy)]
pub enum Signal {
    Cancel,
    Terminate,
}

pub struct Graph {
    pub id: GraphId,
    pub name: String,
    /// `None` if an admin created it.
    pub creator: Option<RoleId>,
    pub stored_bytes: Box<dyn Fn() -> u64 + Send + Sync>,
}

pub struct Setting {
    pub name: &'static str,
    pub value: String,
    pub default: &'static str,
    pub description: &'static str,
    /// As in `pg_settings.vartype`.
    pub value_type: &'static str,
    pub choices: &'static [&'static str],
    pub is_read_only: bool,
}

/// A live connection.
pub struct Activity {
    pub process_id: i32,
    pub user: String,
    pub graph: String,
    pub application_name: String,
    pub state: &'static str,
    pub query: String,
    pub start_micros: i64,
    pub transaction_start_micros: Option<i64>,
    pub query_start_micros: Option<i64>,
    pub copy: Option<CopyProgress>,
}

#[derive(Debug, Clone, Default)]
pub struct CopyProgress {
    /// `None` for a query.
    pub table: Option<TableId>,
    pub is_from: bool,
    pub is_file: bool,
    pub bytes_processed: u64,
    /// Zero if unknown.
    pub bytes_total: u64,
    pub rows: u64,
    pub rows_skipped: u64,
}

/// A call of `set_config`, for the connection to carry out.
pub struct SettingChange {
    pub name: String,
    pub value: String,
    pub is_local: bool,
}

type SpellSetting = dyn Fn(&str, Option<&str>) -> Result<String> + Send + Sync;

type PlanCypher = dyn Fn(&[ParameterType]) -> Result<CypherQuery> + Send + Sync;
type RunCypher = dyn Fn(Vec<Value>, Option<&mut Transaction>) -> Result<Batches> + Send + Sync;

#[derive(Clone)]
pub struct CypherQuery {
    pub columns: Vec<Field>,
    /// What it was planned with.
    pub declared: Vec<ParameterType>,
    pub parameter_types: Vec<LogicalType>,
    /// It cannot run until it is planned again with the types of its JSON parameters' values.
    pub needs_values: bool,
    pub plan_again: Arc<PlanCypher>,
    pub writes: bool,
    pub needs: Arc<[Need]>,
    /// Is given a transaction if the query writes.
    pub run: Arc<RunCypher>,
}
