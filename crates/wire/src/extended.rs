//! The extended query protocol: Parse, Bind, Describe, Execute and Close.

use std::sync::Arc;

use pergola_engine::{Column, Commit, Outcome, TransactionStatus};
use pergola_types::{Error, Result, bail, error};
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    BindComplete, CloseComplete, ParseComplete, PortalSuspended,
};
use pgwire::messages::response::EmptyQueryResponse;

use crate::portal::{Portal, RowStream, State};
use crate::prepared::Statement;
use crate::reply::Reply;
use crate::request::{Bind, Execute, Formats, Parse, Target};
use crate::session::Session;

impl Session<'_> {
    pub fn parse(
        &mut self,
        Parse {
            name,
            text,
            parameter_oids,
        }: Parse,
    ) -> Result<()> {
        if name.is_empty() {
            self.peer.statements.remove("");
        }
        self.peer.check_no_statement(&name)?;
        let text = self.text.insert(Arc::from(text)).clone();
        let statements = self.connection.parse(&text, &mut self.peer)?;
        let statement = Statement::new(
            text,
            statements,
            &parameter_oids,
            &mut self.connection,
            &mut self.peer,
        )?;
        self.peer.statements.insert(name.into_owned(), statement);
        self.peer.channel.reply.message(ParseComplete::new())
    }

    pub fn bind(&mut self, bind: Bind) -> Result<()> {
        let statement = self.peer.statements.get(&*bind.statement);
        let statement = statement.ok_or_else(|| no_statement(&bind.statement))?;
        if !bind.portal.is_empty()
            && (self.peer.portals.contains_key(&*bind.portal)
                || self.connection.describe_cursor(&bind.portal).is_some())
        {
            bail!(DuplicateCursor, "portal \"{}\" already exists", bind.portal);
        }
        let text = self.text.insert(statement.text.clone()).clone();
        let state = statement.bind(&bind, &mut self.connection, &self.peer)?;
        if let Some(columns) = state.columns() {
            bind.result_formats.check(columns.len(), "columns")?;
        }
        // The next statement takes the unnamed portal's place.
        let may_wait = !bind.portal.is_empty();
        let portal = Portal {
            text,
            start: self.connection.start_portal(state.prepared(), may_wait)?,
            formats: bind.result_formats,
            state,
            told: Some(statement.told.clone()),
        };
        self.peer.portals.insert(bind.portal.into_owned(), portal);
        self.peer.channel.reply.message(BindComplete::new())
    }

    /// A client that asks is told the columns as they are now, which DDL may have changed.
    pub fn describe(&mut self, target: Target) -> Result<()> {
        match target {
            Target::Statement(name) => self.describe_statement(&name),
            Target::Portal(name) => self.describe_portal(&name),
        }
    }

    fn describe_statement(&mut self, name: &str) -> Result<()> {
        let statement = self
            .peer
            .statements
            .get(name)
            .ok_or_else(|| no_statement(name))?;
        self.text = Some(statement.text.clone());
        let Some(prepared) = &statement.prepared else {
            self.peer
                .channel
                .reply
                .message(ParameterDescription::new(Vec::new()))?;
            return self.peer.channel.reply.message(NoData::new());
        };
        let prepared = self.connection.refresh(prepared, &self.peer)?;
        let oids = prepared
            .parameters()
            .iter()
            .map(|parameter| parameter.pg_type.oid());
        let reply = &mut self.peer.channel.reply;
        reply.message(ParameterDescription::new(oids.collect()))?;
        describe_rows(reply, prepared.columns(), &Formats::default())?;
        if let Some(statement) = self.peer.statements.get_mut(name) {
            *statement.told.lock() = Some(prepared.clone());
            statement.prepared = Some(prepared);
        }
        Ok(())
    }

    fn describe_portal(&mut self, name: &str) -> Result<()> {
        let Some(portal) = self.peer.portals.get(name) else {
            let cursor = self.portal_of_cursor(name).ok_or_else(|| no_portal(name))?;
            return describe_rows(
                &mut self.peer.channel.reply,
                cursor.state.columns(),
                &cursor.formats,
            );
        };
        self.text = Some(portal.text.clone());
        let Some(prepared) = portal.state.prepared() else {
            let reply = &mut self.peer.channel.reply;
            return describe_rows(reply, portal.state.columns(), &portal.formats);
        };
        let fresh = self.connection.refresh(prepared, &self.peer)?;
        let reply = &mut self.peer.channel.reply;
        describe_rows(reply, fresh.columns(), &portal.formats)?;
        if let Some(portal) = self.peer.portals.get_mut(name)
            && let State::Bound(prepared, _) = &mut portal.state
        {
            if let Some(told) = portal.told.take() {
                *told.lock() = Some(fresh.clone());
            }
            *prepared = fresh;
        }
        Ok(())
    }

    pub fn execute(
        &mut self,
        Execute {
            portal: name,
            row_limit,
        }: Execute,
    ) -> Result<()> {
        let limit = row_limit.unwrap_or(u64::MAX);
        // It is out of the map while it runs, since its statement may close portals.
        let Some((name, mut portal)) = self.peer.portals.remove_entry(&*name) else {
            let mut cursor = self
                .portal_of_cursor(&name)
                .ok_or_else(|| no_portal(&name))?;
            return self.run_portal(&name, &mut cursor, limit);
        };
        self.text = Some(portal.text.clone());
        let result = self.run_portal(&name, &mut portal, limit);
        self.peer.portals.insert(name, portal);
        result
    }

    fn run_portal(&mut self, name: &str, portal: &mut Portal, limit: u64) -> Result<()> {
        let has_failed = self.connection.transaction_status() == TransactionStatus::Failed;
        let mut stream = match std::mem::replace(&mut portal.state, State::Spent) {
            State::Empty => {
                portal.state = State::Empty;
                return self.peer.channel.reply.message(EmptyQueryResponse::new());
            }
            State::Bound(mut prepared, values) => {
                if let Some(told) = portal.told.take().and_then(|told| told.lock().clone()) {
                    prepared = prepared.described_as(&told);
                }
                // A statement that is its own transaction can be run again if it loses a conflict.
                // A Sync behind a COPY may belong to its stream, and then ends nothing.
                let statement = prepared.statement();
                let is_alone = !self.connection.uses_copy_stream(statement, &self.peer)
                    && self.peer.channel.is_sync_next()?;
                let commit = if is_alone {
                    Commit::Now
                } else {
                    Commit::AtSync
                };
                let start = portal.start.hand_over();
                self.peer.formats = Some(std::mem::take(&mut portal.formats));
                let outcome = self.call_statement(statement, |connection, peer| {
                    connection.execute_portal(start, &prepared, values, commit, peer)
                });
                portal.formats = self.peer.formats.take().unwrap_or_default();
                match outcome? {
                    Outcome::Rows(rows) => RowStream::new(rows),
                    Outcome::Done(tag) => return self.peer.channel.reply.command_complete(&tag),
                }
            }
            state if has_failed => {
                portal.state = state;
                bail!(
                    InFailedTransaction,
                    "current transaction is aborted, commands ignored until end of transaction block"
                );
            }
            State::Streaming(mut stream) => {
                stream.check_privileges()?;
                stream
            }
            state @ State::Cursor(_) => {
                portal.state = state;
                RowStream::new(self.connection.fetch_from_cursor(name, limit)?)
            }
            State::Spent => bail!(
                ObjectNotInPrerequisiteState,
                "portal \"{name}\" cannot be run"
            ),
        };
        let channel = &mut self.peer.channel;
        let sent = stream.send(channel, &portal.formats, self.connection.style(), limit);
        self.connection.send_notices(&mut self.peer);
        let (sent, channel) = (sent?, &mut self.peer.channel);
        match sent == limit {
            true => channel.reply.message(PortalSuspended::new())?,
            false => channel.reply.command_complete(&stream.tag(sent))?,
        }
        if !matches!(portal.state, State::Cursor(_)) {
            portal.state = State::Streaming(stream);
        }
        Ok(())
    }

    /// Closing what does not exist is no error.
    pub fn close(&mut self, target: Target) -> Result<()> {
        match target {
            Target::Statement(name) => drop(self.peer.statements.remove(&*name)),
            Target::Portal(name) => self.close_portal(&name),
        }
        self.peer.channel.reply.message(CloseComplete::new())
    }
}

fn describe_rows(
    reply: &mut Reply,
    columns: Option<&Arc<[Column]>>,
    formats: &Formats,
) -> Result<()> {
    match columns {
        Some(columns) => reply.row_description(columns, formats),
        None => reply.message(NoData::new()),
    }
}

fn no_statement(name: &str) -> Error {
    error!(
        InvalidStatementName,
        "prepared statement \"{name}\" does not exist"
    )
}

fn no_portal(name: &str) -> Error {
    error!(InvalidCursorName, "portal \"{name}\" does not exist")
}
