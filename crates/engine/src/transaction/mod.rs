//! Transactions as a session sees them: when one starts and ends, and what a statement reads and
//! writes through. Isolation and conflicts are storage's.

mod control;
mod retry;

use std::sync::Arc;
use std::time::Duration;

use pergola_cypher::ast::Isolation;
use pergola_storage::{Snapshot, Transaction};
use pergola_types::{Error, Result, bail, error};

use self::control::Savepoint;
pub(crate) use self::control::check_isolation;
use self::retry::Replay;
use crate::Connection;
use crate::connection::Session;
use crate::graphs::Graph;

/// When a statement that runs outside `BEGIN` is committed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Commit {
    /// Before the call returns, running it again for as long as it loses to other writers. If a
    /// transaction is already open, the statement joins that instead.
    Now,
    /// By [`Connection::sync`], together with the other statements since the last one.
    AtSync,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum TransactionStatus {
    #[default]
    Idle,
    InTransaction,
    /// Only a rollback is accepted.
    Failed,
}

/// An open transaction, explicit or implicit.
pub(crate) struct Block {
    pub is_explicit: bool,
    pub has_failed: bool,
    pub read_only: bool,
    pub isolation: Isolation,
    pub started_micros: i64,
    /// After the first query, the modes are settled.
    has_read: bool,
    /// One for each graph that has been used, in order of first use.
    parts: Vec<Part>,
    pub before: Session,
    cursors_before: u64,
    savepoints: Vec<Savepoint>,
    /// On a repeated attempt, how long other writers hold back for it.
    patience: Option<Duration>,
    replay: Replay,
}

struct Part {
    graph: Arc<Graph>,
    transaction: Transaction,
    /// For rolling back to a savepoint from before the graph was used, keeping its snapshot.
    start: pergola_storage::Savepoint,
}

impl Block {
    fn part(&mut self, graph: &Arc<Graph>) -> &mut Transaction {
        let known = self.parts.iter().position(|part| part.graph.id == graph.id);
        let position = known.unwrap_or_else(|| {
            let transaction = match self.patience.take() {
                Some(patience) => graph.store().begin_retry(patience),
                None => graph.store().begin(),
            };
            self.parts.push(Part {
                graph: graph.clone(),
                start: transaction.savepoint(),
                transaction,
            });
            self.parts.len() - 1
        });
        &mut self.parts[position].transaction
    }
}

pub(crate) fn in_failed_transaction() -> Error {
    error!(
        InFailedTransaction,
        "current transaction is aborted, commands ignored until end of transaction block"
    )
}

fn too_many_written(what: &str) -> Error {
    Error::unsupported(format!("changing {what} in one transaction"))
        .with_hint("Commit between the two changes.")
}

impl Connection {
    /// The open transaction. If there is none, an implicit one starts.
    pub(crate) fn open_block(&mut self) -> &mut Block {
        self.block.get_or_insert_with(|| Block {
            is_explicit: false,
            has_failed: false,
            read_only: self.session.settings.default_read_only,
            isolation: self.session.settings.default_isolation,
            started_micros: self.statement_micros,
            has_read: false,
            parts: Vec::new(),
            before: self.session.clone(),
            cursors_before: self.cursors.declared_so_far(),
            savepoints: Vec::new(),
            patience: None,
            replay: Replay::default(),
        })
    }

    /// What `current_timestamp()` gives.
    pub(crate) fn transaction_micros(&self) -> i64 {
        let block = self.block.as_ref();
        block.map_or(self.statement_micros, |block| block.started_micros)
    }

    pub(crate) fn is_in_explicit_block(&self) -> bool {
        self.block.as_ref().is_some_and(|block| block.is_explicit)
    }

    /// The current graph as this transaction sees it. A lone reading statement needs no more.
    pub(crate) fn snapshot(&mut self) -> Result<Snapshot> {
        self.session.graph.check_not_dropped()?;
        let (rights, graph) = (self.limits()?, &self.session.graph);
        let bound = self.bound_view.as_ref().filter(|(id, _)| *id == graph.id);
        let snapshot = match (bound, &mut self.block) {
            (Some((_, snapshot)), _) => snapshot.clone(),
            (None, None) => graph.store().snapshot(),
            (None, Some(block)) => {
                block.has_read = true;
                block.part(graph).snapshot()
            }
        };
        Ok(snapshot.limited_to(rights))
    }

    /// The current graph, for `command` to write to. It may be newer than a snapshot taken outside
    /// a transaction, so what was planned on that has to be checked again.
    pub(crate) fn writer(&mut self, command: &str) -> Result<&mut Transaction> {
        self.check_writable(command)?;
        self.bound_view = None;
        let graph = self.session.graph.clone();
        graph.check_not_dropped()?;
        let rights = self.limits()?;
        // A commit is atomic within one store. A graph that this transaction made does not count,
        // because nobody sees it until the registry is replaced, which comes last.
        if graph.is_published() {
            if let Some(other) = self.session.written.as_ref().filter(|w| w.id != graph.id) {
                let both = format!("both graph {} and graph {}", other.name, graph.name);
                return Err(too_many_written(&both));
            }
            if self
                .session
                .registry
                .as_ref()
                .is_some_and(|own| own.changes_graphs)
            {
                let both = format!("both graph {} and the list of graphs and types", graph.name);
                return Err(too_many_written(&both));
            }
            self.session.written = Some(graph.clone());
        }
        let block = self.open_block();
        block.has_read = true;
        let transaction = block.part(&graph);
        transaction.limit_to(rights);
        Ok(transaction)
    }

    /// Opens a transaction, and refuses `command` if that may not write.
    pub(crate) fn check_writable(&mut self, command: &str) -> Result<()> {
        if self.database.config.read_only {
            bail!(
                ReadOnlyTransaction,
                "cannot execute {command}: the server is read-only"
            );
        }
        if self.open_block().read_only {
            bail!(
                ReadOnlyTransaction,
                "cannot execute {command} in a read-only transaction"
            );
        }
        Ok(())
    }

    pub(crate) fn check_registry_writable(&mut self, command: &str) -> Result<()> {
        self.check_writable(command)?;
        match &self.session.written {
            None => Ok(()),
            Some(graph) => Err(too_many_written(&format!(
                "both graph {} and the list of graphs and types",
                graph.name
            ))),
        }
    }

    /// Ends the open transaction. If that fails, it has been rolled back.
    fn commit(&mut self) -> Result<()> {
        let Some(block) = &mut self.block else {
            return Ok(());
        };
        let parts = std::mem::take(&mut block.parts);
        let result = self.commit_parts(parts);
        if result.is_err() {
            self.roll_back();
            return result;
        }
        self.block = None;
        self.session.settings = self.session.lasting_settings.clone();
        (self.session.registry, self.session.written) = (None, None);
        self.cursors.close_unless_held();
        self.cursors.end_portals_after(0);
        Ok(())
    }

    fn commit_parts(&self, mut parts: Vec<Part>) -> Result<()> {
        let (graphs, registry) = (&self.database.graphs, self.session.registry.as_ref());
        // It goes last, so that no error follows its commit.
        let written = self.session.written.as_ref();
        let written =
            written.and_then(|graph| parts.iter().position(|part| part.graph.id == graph.id));
        let written = written.map(|position| parts.remove(position));
        parts
            .into_iter()
            .try_for_each(|part| part.transaction.commit())?;
        match (registry, written) {
            (Some(registry), Some(part)) => {
                graphs.publish_with(registry, &part.graph, part.transaction)
            }
            (Some(registry), None) => graphs.publish(registry),
            (None, Some(part)) => graphs.settle().and_then(|()| part.transaction.commit()),
            (None, None) => Ok(()),
        }
    }

    pub(crate) fn roll_back(&mut self) {
        if let Some(block) = self.block.take() {
            self.session = block.before;
            self.cursors.close_declared_after(block.cursors_before);
            self.cursors.end_portals_after(0);
        }
    }
}
