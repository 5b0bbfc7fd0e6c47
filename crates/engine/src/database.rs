//! What all connections share.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pergola_exec::{Executor, ExecutorOptions};
use pergola_storage::{Cache, StoreOptions};
use pergola_types::{Result, bail};

use crate::Connection;
use crate::activity::Activities;
use crate::graphs::Graphs;
use crate::memory::{self, Shares};
use crate::statement::ScriptCache;

/// The name of the first graph, and of the admin role.
pub(crate) const DEFAULT_NAME: &str = "pergola";

pub(crate) const DEFAULT_BATCH_ROWS: usize = 8192;

/// How to open a database. A `None` takes the default.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// An empty or missing directory becomes a new database, which only this user can read.
    pub data: PathBuf,
    /// Where statements may read and write files. Relative paths start at the first.
    pub file_roots: Vec<PathBuf>,
    /// The rows in one file of a node table.
    pub segment_rows: Option<u32>,
    /// The rows that operators pass on at a time.
    pub batch_rows: Option<usize>,
    /// The most threads that one statement uses.
    pub threads: Option<usize>,
    /// In bytes: half for decoded segments, half for running queries. The default is 60% of the
    /// machine's memory.
    pub memory_limit: Option<usize>,
    /// Refuses every statement that writes.
    pub read_only: bool,
    /// The default of `statement_timeout`, which only an admin may then exceed.
    pub statement_timeout: Option<Duration>,
    /// Likewise, of `idle_in_transaction_session_timeout`.
    pub idle_in_transaction_timeout: Option<Duration>,
}

impl Config {
    pub fn new(data: impl Into<PathBuf>) -> Self {
        Self {
            data: data.into(),
            file_roots: Vec::new(),
            segment_rows: None,
            batch_rows: None,
            threads: None,
            memory_limit: None,
            read_only: false,
            statement_timeout: None,
            idle_in_transaction_timeout: None,
        }
    }
}

/// An open data directory. Clones share it.
#[derive(Clone)]
pub struct Database(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub config: Config,
    pub threads: usize,
    pub executor: Executor,
    pub graphs: Graphs,
    pub scripts: ScriptCache,
    pub activities: Arc<Activities>,
    pub started_micros: i64,
    pub sql_runner: std::sync::OnceLock<Arc<pergola_sql::Runner>>,
}

impl Database {
    /// Locks the directory, and recovers what was committed since the last checkpoint.
    pub fn open(config: Config) -> Result<Self> {
        Self::open_with(config, StoreOptions::default())
    }

    pub(crate) fn open_with(config: Config, defaults: StoreOptions) -> Result<Self> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let threads = config.threads.unwrap_or_else(cores);
        let batch_size = config.batch_rows.unwrap_or(DEFAULT_BATCH_ROWS);
        if threads == 0 || batch_size == 0 || config.segment_rows == Some(0) {
            bail!(
                InvalidParameterValue,
                "threads, batch rows and segment rows must each be at least 1"
            );
        }
        let shares = Shares::of(config.memory_limit);
        pergola_types::heap::set_limit(shares.limit);
        let store_options = StoreOptions {
            cache: Cache::new(shares.cache),
            segment_rows: config.segment_rows.unwrap_or(defaults.segment_rows),
            ..defaults
        };
        let graphs = Graphs::open(&config.data, store_options)?;
        warn_unless_private(&config.data);
        let executor = Executor::new(ExecutorOptions {
            threads,
            batch_size,
            memory_limit: shares.queries,
            spill_directory: memory::empty_spill_directory(&config.data)?,
        })?;
        Ok(Self(Arc::new(Shared {
            config,
            threads,
            executor,
            graphs,
            scripts: ScriptCache::default(),
            activities: Arc::default(),
            started_micros: crate::activity::now_micros(),
            sql_runner: Default::default(),
        })))
    }

    /// Takes the caller's word for who `user` is. `settings` become the session's defaults, as
    /// those in a start-up packet do.
    pub fn connect(
        &self,
        user: &str,
        graph: &str,
        settings: &[(String, String)],
    ) -> Result<Connection> {
        let registry = self.0.graphs.published();
        let Some(user) = registry.roles.find(user) else {
            let error =
                pergola_types::error!(InvalidAuthorization, "role \"{user}\" does not exist");
            return Err(match registry.roles.administrators().next() {
                Some(admin) => error.with_hint(format!("The admin role is \"{}\".", admin.name)),
                None => error,
            });
        };
        if !user.can_login {
            bail!(
                InvalidAuthorization,
                "role \"{}\" is not permitted to log in",
                user.name
            );
        }
        let graph = registry.require(graph)?.clone();
        Connection::open(self.0.clone(), user, graph, settings)
    }

    /// Stops running statements and closes every graph. What was committed is safe without it.
    pub fn close(&self) -> Result<()> {
        self.0.activities.cancel_all(&pergola_types::error!(
            AdminShutdown,
            "the database is shutting down"
        ));
        self.0.graphs.close()
    }
}

/// The permissions of a directory that was there already are its owner's choice.
fn warn_unless_private(data: &Path) {
    let mode = data.metadata().map_or(0, |data| data.mode() & 0o777);
    if mode & 0o077 != 0 {
        tracing::warn!(
            data = %data.display(),
            mode = format!("{mode:o}"),
            "the permissions of the data directory let other users read it; chmod 700 makes it private"
        );
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.activities.stop_watchdog();
    }
}
