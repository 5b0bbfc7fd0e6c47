//! Implicit transactions, which the server runs again when they lose to another writer.

use std::time::{Duration, Instant};

use pergola_cypher::ast;
use pergola_types::{Error, Result, SqlState, Value};

use super::{Commit, in_failed_transaction};
use crate::prepared::Arguments;
use crate::{Client, Connection, Outcome, Prepared, Statement};

const MAX_REPLAYED: usize = 10_000;

/// The statements of an implicit transaction whose client has seen nothing but their tags. If they
/// give the same tags when run again, it cannot tell the second attempt from the first.
#[derive(Default)]
pub(super) struct Replay {
    steps: Vec<Step>,
    is_impossible: bool,
    duration: Duration,
}

struct Step {
    statement: Statement,
    prepared: Option<Prepared>,
    values: Vec<Value>,
    tag: String,
}

fn lost(error: &Error) -> bool {
    error.state() == SqlState::SerializationFailure
}

/// Long enough for an attempt like the last one to finish. It doubles at least, so that a statement
/// whose attempts get slower wins in the end too.
fn patience_after(attempt: Duration, earlier: Option<Duration>) -> Option<Duration> {
    Some(attempt.max(earlier.unwrap_or_default()) * 2 + Duration::from_millis(10))
}

impl Connection {
    /// Whether the statement copies rows from the client or to it. Those cannot be had again, so it
    /// is not run again after a conflict.
    pub fn uses_copy_stream(&self, statement: &Statement, client: &dyn Client) -> bool {
        let uses = |inner: &Statement| self.uses_copy_stream(inner, client);
        match statement.tree() {
            ast::Statement::CopyFrom(copy) => matches!(copy.source.node, ast::Source::Stdin),
            ast::Statement::CopyTo(copy) => copy.path.is_none(),
            ast::Statement::Execute { name, .. } => self
                .find_prepared(name, client)
                .is_ok_and(|prepared| uses(prepared.statement())),
            _ => statement.inner().is_some_and(uses),
        }
    }

    pub(crate) fn transact(
        &mut self,
        statement: &Statement,
        arguments: Arguments<'_>,
        commit: Commit,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        self.check_not_failed(statement)?;
        if commit == Commit::Now && self.block.is_none() {
            return self.autocommit(statement, arguments, client);
        }
        self.open_block();
        let started = Instant::now();
        let outcome = self.dispatch_checked(statement, arguments, client)?;
        if let Some(block) = self.block.as_mut().filter(|block| !block.is_explicit) {
            let replay = &mut block.replay;
            match &outcome {
                Outcome::Done(tag)
                    if !replay.is_impossible
                        && replay.steps.len() < MAX_REPLAYED
                        && is_replayable(statement) =>
                {
                    replay.duration += started.elapsed();
                    replay.steps.push(Step {
                        statement: statement.clone(),
                        prepared: arguments.prepared.cloned(),
                        values: arguments.values.to_vec(),
                        tag: tag.clone(),
                    });
                }
                _ => (replay.is_impossible, replay.steps) = (true, Vec::new()),
            }
        }
        Ok(outcome)
    }

    pub(crate) fn check_not_failed(&self, statement: &Statement) -> Result<()> {
        use ast::TransactionControl::{Commit, Rollback, RollbackTo};
        let has_failed = self.block.as_ref().is_some_and(|block| block.has_failed);
        match statement.tree() {
            ast::Statement::Transaction(Commit { .. } | Rollback { .. } | RollbackTo(_)) => Ok(()),
            _ if has_failed => Err(in_failed_transaction()),
            _ => Ok(()),
        }
    }

    fn autocommit(
        &mut self,
        statement: &Statement,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let mut patience = None;
        loop {
            let started = Instant::now();
            match self.attempt(statement, arguments, patience, client) {
                Err(error) if lost(&error) && !self.uses_copy_stream(statement, client) => {
                    self.roll_back();
                    self.notices.clear();
                    self.interrupt.check()?;
                    patience = patience_after(started.elapsed(), patience);
                }
                result => return result,
            }
        }
    }

    fn attempt(
        &mut self,
        statement: &Statement,
        arguments: Arguments<'_>,
        patience: Option<Duration>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        if patience.is_some() {
            self.open_block().patience = patience;
        }
        let mut outcome = self.dispatch_checked(statement, arguments, client)?;
        // A statement that only reads opens no transaction.
        if let (Outcome::Rows(rows), Some(_)) = (&mut outcome, &self.block) {
            let settings = &self.session.lasting_settings;
            rows.buffer_and(|columns, batches| {
                client.check_result(columns, batches, &settings.style, settings.client_encoding)
            })?;
        }
        if !self.is_in_explicit_block() {
            self.commit()?;
        }
        Ok(outcome)
    }

    pub(crate) fn commit_implicit(&mut self) -> Result<()> {
        let Some(block) = self.block.as_mut().filter(|block| !block.is_explicit) else {
            return Ok(());
        };
        let replay = std::mem::take(&mut block.replay);
        self.start_watch()?;
        let _entered = self.interrupt.enter();
        let conflict = match self.commit() {
            Err(error) if lost(&error) && !replay.is_impossible => error,
            result => return result,
        };
        let mut patience = patience_after(replay.duration, None);
        loop {
            self.interrupt.check()?;
            let started = Instant::now();
            self.open_block().patience = patience;
            let repeated = self.repeat(&replay.steps);
            self.notices.clear();
            if !repeated? {
                return Err(conflict);
            }
            match self.commit() {
                Err(error) if lost(&error) => {
                    patience = patience_after(started.elapsed(), patience)
                }
                result => return result,
            }
        }
    }

    /// Whether every step gave the tag that the client has seen.
    fn repeat(&mut self, steps: &[Step]) -> Result<bool> {
        for step in steps {
            let arguments = Arguments {
                prepared: step.prepared.as_ref(),
                values: &step.values,
            };
            match self.dispatch(&step.statement, arguments, &mut ())? {
                Outcome::Done(tag) if tag == step.tag => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }
}

/// Whether a rollback undoes all that the statement did.
fn is_replayable(statement: &Statement) -> bool {
    use ast::Statement::*;
    match statement.tree() {
        Query(_)
        | Sql(_)
        | Ddl(_)
        | Graph(_)
        | Access(_)
        | Set { .. }
        | CallSetting { .. }
        | Reset(_) => true,
        Use { .. } => statement.inner().is_none_or(is_replayable),
        _ => false,
    }
}
