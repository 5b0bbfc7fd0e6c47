//! One client's session: the calls that the protocol makes, and the state that they act on.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pergola_catalog::{GraphId, Role};
use pergola_cypher::ParseOptions;
use pergola_pgcodec::{ClientEncoding, Format, PgType, Style};
use pergola_storage::Snapshot;
use pergola_types::{Error, Interrupt, LogicalType, Notice, Result, SqlState, Value};

use crate::access::{Authority, Clearance};
use crate::activity::{Activity, Watch, now_micros};
use crate::cursor::Cursors;
use crate::database::Shared;
use crate::graphs::{Graph, Registry};
use crate::prepared::{Arguments, Declared};
use crate::settings::Settings;
use crate::transaction::Block;
use crate::{CancelHandle, Client, Commit, Outcome, Prepared, Statement, TransactionStatus};

/// Dropping it rolls back its transaction.
pub struct Connection {
    pub(crate) database: Arc<Shared>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) session: Session,
    /// What `RESET` and `DISCARD ALL` go back to.
    pub(crate) initial_settings: Arc<Settings>,
    pub(crate) initial_graph: String,
    /// The settings that the client has been told of.
    reported: Option<Arc<Settings>>,
    pub(crate) block: Option<Block>,
    pub(crate) cursors: Cursors,
    /// What the running portal reads, in place of the transaction's snapshot.
    pub(crate) bound_view: Option<(GraphId, Snapshot)>,
    /// Made by `PREPARE`, unless the client keeps them.
    pub(crate) prepared: HashMap<String, Prepared>,
    /// Held until the statement ends, because an attempt that is run again must say nothing.
    pub(crate) notices: Vec<Notice>,
    pub(crate) reports: crate::copy::Reports,
    pub(crate) interrupt: Interrupt,
    pub(crate) statement_micros: i64,
    /// Spent on parsing and planning since the last run or sync. It counts against the next run's
    /// timeout, as in PostgreSQL.
    preparing_time: Duration,
    /// As last worked out.
    pub(crate) authority: Option<Arc<Authority>>,
    /// What the running statement has been authorized for, if its role has limits.
    pub(crate) clearance: Option<Clearance>,
}

/// The part of a connection that a rollback restores. Clones are cheap.
#[derive(Clone)]
pub(crate) struct Session {
    pub graph: Arc<Graph>,
    /// In force now.
    pub settings: Arc<Settings>,
    /// In force after a commit: without what `SET LOCAL` did.
    pub lasting_settings: Arc<Settings>,
    /// The graphs, graph types and roles, if this transaction has changed them.
    pub registry: Option<Arc<Registry>>,
    /// The graph that this transaction has written to, among those that existed before it.
    pub written: Option<Arc<Graph>>,
    pub temp_tables: pergola_sql::TempTables,
}

/// A bug fails one statement, and the server lives on.
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let message = payload.downcast_ref::<String>().map(String::as_str);
        let message = message.or_else(|| payload.downcast_ref::<&str>().copied());
        Err(Error::internal(message.unwrap_or("a panic")))
    })
}

impl Connection {
    pub(crate) fn open(
        database: Arc<Shared>,
        user: &Role,
        graph: Arc<Graph>,
        startup: &[(String, String)],
    ) -> Result<Self> {
        let settings = Arc::new(Settings::initial(&database, user, startup)?);
        let mut connection = Self {
            activity: database.activities.register(user),
            database,
            initial_graph: graph.name.clone(),
            session: Session {
                graph,
                settings: settings.clone(),
                lasting_settings: settings.clone(),
                registry: None,
                written: None,
                temp_tables: Default::default(),
            },
            initial_settings: settings,
            reported: None,
            block: None,
            cursors: Cursors::default(),
            bound_view: None,
            prepared: HashMap::new(),
            notices: Vec::new(),
            reports: Default::default(),
            interrupt: Interrupt::default(),
            statement_micros: 0,
            preparing_time: Duration::ZERO,
            authority: None,
            clearance: None,
        };
        connection.limits()?;
        connection.become_idle();
        Ok(connection)
    }

    /// Splits `text` into statements, and refuses them all if one has a syntax error. A text that
    /// was seen lately is not parsed again.
    pub fn parse(&mut self, text: &str, client: &mut dyn Client) -> Result<Vec<Statement>> {
        let options = ParseOptions {
            standard_conforming_strings: self.session.settings.standard_conforming_strings,
        };
        let script = self.stoppable(|this| this.database.scripts.parse(text, options))?;
        self.notices.extend(script.notices.iter().cloned());
        self.send_notices(client);
        Ok(script.statements.clone())
    }

    /// Runs a statement that has no parameters.
    pub fn run(
        &mut self,
        statement: &Statement,
        commit: Commit,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        self.perform(statement, Arguments::NONE, commit, client)
    }

    /// Finds a statement's columns, and the types of the parameters that `declared` leaves open,
    /// without running it.
    pub fn prepare(
        &mut self,
        statement: &Statement,
        declared: &[Option<PgType>],
        client: &dyn Client,
    ) -> Result<Prepared> {
        let declared = Declared::of_pg_types(declared);
        self.stoppable(|this| this.describe(statement, declared, client))
    }

    /// As [`prepare`](Self::prepare), for Cypher's own types.
    pub fn prepare_typed(
        &mut self,
        statement: &Statement,
        types: &[Option<LogicalType>],
        client: &dyn Client,
    ) -> Result<Prepared> {
        let declared = Declared::of_types(types);
        self.stoppable(|this| this.describe(statement, declared, client))
    }

    /// Prepares again, for a client that is about to be told the columns as they are now.
    pub fn refresh(&mut self, prepared: &Prepared, client: &dyn Client) -> Result<Prepared> {
        self.stoppable(|this| this.describe_again(prepared, client))
    }

    /// Gives a statement the columns that depend on its values, as those of `cypher($1)` do.
    pub fn bind(&mut self, prepared: Prepared, values: &[Value]) -> Result<Prepared> {
        if !prepared.needs_values() {
            return Ok(prepared);
        }
        self.stoppable(|this| this.describe_with(prepared, values))
    }

    /// As [`bind`](Self::bind), for one value or null for each parameter as a PostgreSQL client
    /// sends it. JSON and a `numeric` bring their own types, so the statement that is returned may
    /// have other parameters and columns.
    pub fn bind_sent(
        &mut self,
        prepared: &Prepared,
        sent: &[Option<(&[u8], Format)>],
        client: &dyn Client,
    ) -> Result<(Prepared, Vec<Value>)> {
        if sent.is_empty() {
            return Ok((prepared.clone(), Vec::new()));
        }
        self.stoppable(|this| this.bind_bytes(prepared, sent, client))
    }

    /// Runs a prepared statement, with one value for each of its parameters and of that type. It
    /// is planned again after DDL, and fails with 0A000 if that changed its columns.
    pub fn execute(
        &mut self,
        prepared: &Prepared,
        values: Vec<Value>,
        commit: Commit,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let arguments = Arguments::of(prepared, &values);
        self.perform(prepared.statement(), arguments, commit, client)
    }

    /// Ends a round of statements: commits the implicit transaction, if one is open.
    pub fn sync(&mut self) -> Result<()> {
        let result = self.guarded(Self::commit_implicit);
        self.become_idle();
        result
    }

    /// Reports an error that arose outside the connection's own calls, so that it ends an implicit
    /// transaction and fails an explicit one.
    pub fn fail(&mut self) {
        self.activity.state.lock().end_script();
        match &mut self.block {
            Some(block) if block.is_explicit => block.has_failed = true,
            _ => self.roll_back(),
        }
    }

    pub fn transaction_status(&self) -> TransactionStatus {
        match &self.block {
            Some(block) if block.has_failed => TransactionStatus::Failed,
            Some(block) if block.is_explicit => TransactionStatus::InTransaction,
            _ => TransactionStatus::Idle,
        }
    }

    /// The settings that PostgreSQL reports to clients and that changed since the last call. The
    /// first call gives them all.
    pub fn take_changed_settings(&mut self) -> Vec<(&'static str, String)> {
        let now = &self.session.settings;
        if self
            .reported
            .as_ref()
            .is_some_and(|old| Arc::ptr_eq(old, now))
        {
            return Vec::new();
        }
        now.reported_since(self.reported.replace(now.clone()).as_deref())
    }

    pub fn style(&self) -> &Style {
        &self.session.settings.style
    }

    pub fn client_encoding(&self) -> ClientEncoding {
        self.session.settings.client_encoding
    }

    /// How long the client may be silent within a transaction. Enforcing it is the caller's part.
    pub fn idle_in_transaction_timeout(&self) -> Option<Duration> {
        self.session.settings.idle_in_transaction_timeout
    }

    /// Unique among the live connections.
    pub fn process_id(&self) -> i32 {
        self.activity.process_id
    }

    pub fn cancel_handle(&self) -> CancelHandle {
        CancelHandle(self.activity.clone())
    }

    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let result = catch_panic(|| work(self));
        if result.is_err() {
            self.fail();
        }
        result
    }

    /// For parsing and planning apart from a run, which a cancel or a timeout stops as well.
    fn stoppable<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let start = (self.session.settings.statement_timeout).map(|_| Instant::now());
        let result = self.guarded(|this| {
            this.start_watch()?;
            let _entered = this.interrupt.enter();
            work(this)
        });
        self.activity.state.lock().running = None;
        self.preparing_time += start.map_or(Duration::ZERO, |start| start.elapsed());
        result
    }

    fn perform(
        &mut self,
        statement: &Statement,
        arguments: Arguments<'_>,
        commit: Commit,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let result = self.guarded(|this| {
            let watch = this.start_statement(statement, commit)?;
            let _entered = this.interrupt.enter();
            let mut outcome = this.transact(statement, arguments, commit, client)?;
            match &mut outcome {
                Outcome::Rows(rows) if !rows.is_buffered => {
                    (rows.watch, rows.clearance) = (Some(watch), this.clearance.take());
                }
                _ => this.activity.state.lock().running = None,
            }
            Ok(outcome)
        });
        if result.is_err() {
            self.notices.clear();
        }
        self.send_notices(client);
        result
    }

    fn start_statement(&mut self, statement: &Statement, commit: Commit) -> Result<Watch> {
        self.statement_micros = now_micros();
        self.clearance = None;
        let mut state = self.activity.state.lock();
        state.statement = Some(statement.clone());
        state.statement_micros = self.statement_micros;
        state.transaction_micros = Some(self.transaction_micros());
        state.is_in_script = commit != Commit::Now;
        drop(state);
        let watch = self.start_watch();
        self.preparing_time = Duration::ZERO;
        watch
    }

    /// Takes a new stop signal, so that an earlier statement's cancel or timeout does not count.
    pub(crate) fn start_watch(&mut self) -> Result<Watch> {
        self.interrupt = Interrupt::default();
        let mut state = self.activity.state.lock();
        (state.running, state.deadline) = (None, None);
        drop(state);
        let watch = self.watch();
        watch.resume_after(self.preparing_time)?;
        Ok(watch)
    }

    pub(crate) fn watch(&self) -> Watch {
        Watch {
            activities: self.database.activities.clone(),
            activity: self.activity.clone(),
            interrupt: self.interrupt.clone(),
            timeout: self.session.settings.statement_timeout,
        }
    }

    fn become_idle(&mut self) {
        self.preparing_time = Duration::ZERO;
        let mut state = self.activity.state.lock();
        (state.running, state.deadline) = (None, None);
        state.end_script();
        state.status = self.transaction_status();
        state.transaction_micros = self.block.as_ref().map(|block| block.started_micros);
        state.graph.clone_from(&self.session.graph.name);
        let application_name = &self.session.settings.application_name;
        state.application_name.clone_from(application_name);
    }

    pub(crate) fn warn(&mut self, state: SqlState, message: &str) {
        let message = message.to_owned();
        self.notices.push(Notice { state, message });
    }

    /// Sends the notices that wait. `LOAD FROM` raises some while its rows are read, after the
    /// statement has returned.
    pub fn send_notices(&mut self, client: &mut dyn Client) {
        for notice in self
            .reports
            .take_notices()
            .into_iter()
            .chain(self.notices.drain(..))
        {
            if self.session.settings.wants(&notice) {
                client.notice(notice);
            }
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.database.activities.unregister(&self.activity);
    }
}
