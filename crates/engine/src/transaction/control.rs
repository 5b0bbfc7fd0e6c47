//! `BEGIN`, `COMMIT`, `ROLLBACK`, savepoints and transaction modes.

use pergola_cypher::ast::{Isolation, Name, TransactionControl, TransactionModes};
use pergola_types::{Error, Result, SqlState, bail, error};

use crate::connection::Session;
use crate::settings::{isolation_name, on_or_off};
use crate::{Connection, Outcome};

pub(super) struct Savepoint {
    name: String,
    /// One for each of the block's parts at the time.
    parts: Vec<pergola_storage::Savepoint>,
    session: Session,
    read_only: bool,
    cursors_before: u64,
}

pub(crate) fn check_isolation(level: Isolation) -> Result<()> {
    match level {
        Isolation::Serializable => Err(Error::unsupported("the SERIALIZABLE isolation level")
            .with_hint("Every other level gives snapshot isolation.")),
        _ => Ok(()),
    }
}

impl Connection {
    pub(crate) fn control_transaction(&mut self, control: &TransactionControl) -> Result<Outcome> {
        use TransactionControl::*;
        let tag = match control {
            Begin(modes) => self.begin(*modes).map(|()| "BEGIN"),
            Commit { chain } => self.end(true, *chain),
            Rollback { chain } => self.end(false, *chain),
            Savepoint(name) => self.set_savepoint(name).map(|()| "SAVEPOINT"),
            Release(name) => self.release(name).map(|()| "RELEASE"),
            RollbackTo(name) => self.roll_back_to(name).map(|()| "ROLLBACK"),
            SetModes(modes) => {
                if self.block.is_none() {
                    let message = "SET TRANSACTION can only be used in transaction blocks";
                    self.warn(SqlState::NoActiveTransaction, message);
                }
                self.set_modes(*modes).map(|()| "SET")
            }
            SetDefaultModes(modes) => self.set_default_modes(*modes).map(|()| "SET"),
        };
        Outcome::done(tag?)
    }

    /// The statements before it in an implicit transaction become part of this one.
    fn begin(&mut self, modes: TransactionModes) -> Result<()> {
        if self.is_in_explicit_block() {
            let message = "there is already a transaction in progress";
            self.warn(SqlState::ActiveTransaction, message);
        }
        self.set_modes(modes)?;
        let graph = self.session.graph.clone();
        let block = self.open_block();
        block.is_explicit = true;
        block.replay = Default::default();
        block.part(&graph);
        Ok(())
    }

    fn end(&mut self, commit: bool, chain: bool) -> Result<&'static str> {
        if !self.is_in_explicit_block() {
            if chain {
                bail!(
                    NoActiveTransaction,
                    "AND CHAIN can only be used in transaction blocks"
                );
            }
            let message = "there is no transaction in progress";
            self.warn(SqlState::NoActiveTransaction, message);
        }
        let block = self.open_block();
        let modes = TransactionModes {
            isolation: Some(block.isolation),
            read_only: Some(block.read_only),
        };
        let commit = commit && !block.has_failed;
        match commit {
            true => self.commit()?,
            false => self.roll_back(),
        }
        if chain {
            self.begin(modes)?;
        }
        Ok(if commit { "COMMIT" } else { "ROLLBACK" })
    }

    pub(crate) fn set_modes(&mut self, modes: TransactionModes) -> Result<()> {
        let block = self.open_block();
        let is_settled = block.has_read || !block.savepoints.is_empty();
        if let Some(level) = modes.isolation {
            check_isolation(level)?;
            if is_settled && level != block.isolation {
                bail!(
                    ActiveTransaction,
                    "SET TRANSACTION ISOLATION LEVEL must be called before any query"
                );
            }
            block.isolation = level;
        }
        if let Some(read_only) = modes.read_only {
            if is_settled && block.read_only && !read_only {
                bail!(
                    ActiveTransaction,
                    "transaction read-write mode must be set before any query"
                );
            }
            block.read_only = read_only;
        }
        Ok(())
    }

    fn set_default_modes(&mut self, modes: TransactionModes) -> Result<()> {
        if let Some(level) = modes.isolation {
            let level = isolation_name(level);
            self.set_setting("default_transaction_isolation", Some(level), false)?;
        }
        if let Some(read_only) = modes.read_only {
            let read_only = on_or_off(read_only);
            self.set_setting("default_transaction_read_only", Some(read_only), false)?;
        }
        Ok(())
    }

    fn require_explicit_block(&self, command: &str) -> Result<()> {
        if !self.is_in_explicit_block() {
            bail!(
                NoActiveTransaction,
                "{command} can only be used in transaction blocks"
            );
        }
        Ok(())
    }

    fn set_savepoint(&mut self, name: &Name) -> Result<()> {
        self.require_explicit_block("SAVEPOINT")?;
        let (session, cursors_before) = (self.session.clone(), self.cursors.declared_so_far());
        let block = self.open_block();
        let parts = block.parts.iter().map(|part| part.transaction.savepoint());
        let savepoint = Savepoint {
            name: name.text.clone(),
            parts: parts.collect(),
            session,
            read_only: block.read_only,
            cursors_before,
        };
        block.savepoints.push(savepoint);
        Ok(())
    }

    /// The place of the latest savepoint of that name.
    fn find_savepoint(&mut self, name: &Name, command: &str) -> Result<usize> {
        self.require_explicit_block(command)?;
        let mut savepoints = self.open_block().savepoints.iter();
        savepoints
            .rposition(|savepoint| savepoint.name == name.text)
            .ok_or_else(|| error!(InvalidSavepoint, "savepoint \"{name}\" does not exist"))
    }

    fn release(&mut self, name: &Name) -> Result<()> {
        let position = self.find_savepoint(name, "RELEASE SAVEPOINT")?;
        self.open_block().savepoints.truncate(position);
        Ok(())
    }

    fn roll_back_to(&mut self, name: &Name) -> Result<()> {
        let position = self.find_savepoint(name, "ROLLBACK TO SAVEPOINT")?;
        let block = self.open_block();
        block.savepoints.truncate(position + 1);
        let savepoint = &block.savepoints[position];
        for (index, part) in block.parts.iter_mut().enumerate() {
            let state = savepoint.parts.get(index).unwrap_or(&part.start);
            part.transaction.rollback_to(state);
        }
        (block.has_failed, block.read_only) = (false, savepoint.read_only);
        let (session, cursors_before) = (savepoint.session.clone(), savepoint.cursors_before);
        self.session = session;
        self.cursors.close_declared_after(cursors_before);
        Ok(())
    }
}
