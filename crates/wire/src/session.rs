//! One connection's loop over its messages, and the simple query protocol.

use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use foldhash::HashMap;
use pergola_engine::{Client, Commit, Connection, Database, Outcome, Prepared, TransactionStatus};
use pergola_pgcodec::Format;
use pergola_types::{Error, Notice, Result, SqlState};
use pgwire::messages::response::{self, EmptyQueryResponse, ReadyForQuery};
use pgwire::messages::startup::{Authentication, BackendKeyData, SecretKey};

use crate::channel::Channel;
use crate::link::{CancelKey, Link};
use crate::portal::{Portal, RowStream};
use crate::prepared::Statement;
use crate::reply::Severity;
use crate::request::{Body, Formats, Kind};
use crate::startup::Login;

pub struct Session<'a> {
    pub connection: Connection,
    pub peer: Peer<'a>,
    pub portals: HashMap<String, Portal>,
    /// The text that the position of an error would point into.
    pub text: Option<Arc<str>>,
    /// After an error in the extended protocol, all is dropped up to the next Sync.
    is_skipping: bool,
}

/// The part of a session that a running statement may use.
pub struct Peer<'a> {
    pub channel: Channel<'a>,
    pub statements: HashMap<String, Statement>,
}

/// Serves one client until it leaves or the connection has to end.
pub fn run(database: &Database, link: &Link, login: Login, longest_message: usize) {
    let mut peer = Peer {
        channel: Channel::new(link, longest_message),
        statements: HashMap::default(),
    };
    let ending = match admit(database, link, login, &mut peer.channel) {
        Ok(connection) => {
            let mut session = Session {
                connection,
                peer,
                portals: HashMap::default(),
                text: None,
                is_skipping: false,
            };
            let ending = session.serve(link);
            peer = session.peer;
            ending
        }
        Err(error) => Err(error),
    };
    // The first reason is the true one: a shutdown also looks like a lost connection.
    match ending.map_err(|error| link.check().err().unwrap_or(error)) {
        Ok(()) => {}
        Err(error) if error.state() == SqlState::ConnectionFailure => tracing::debug!("{error}"),
        Err(error) => {
            tracing::info!(
                code = error.state().code(),
                reason = error.message(),
                "closing"
            );
            peer.channel.reply.error(Severity::Fatal, &error, "");
            let _ = peer.channel.flush();
        }
    }
}

fn admit(
    database: &Database,
    link: &Link,
    login: Login,
    channel: &mut Channel,
) -> Result<Connection> {
    if let Some(negotiation) = login.negotiation {
        channel.reply.message(negotiation)?;
    }
    channel.reply.message(Authentication::Ok)?;
    let connection = database.connect(&login.user, &login.graph, &login.settings)?;
    let key = CancelKey {
        process_id: connection.process_id(),
        secret: rand::random(),
    };
    link.attach(key, connection.cancel_handle());
    channel.reply.message(BackendKeyData::new(
        key.process_id,
        SecretKey::I32(key.secret),
    ))?;
    Ok(connection)
}

impl Session<'_> {
    fn serve(&mut self, link: &Link) -> Result<()> {
        self.ready_for_query()?;
        loop {
            let (kind, bytes) = self.peer.channel.receive()?;
            link.check()?;
            match kind {
                Kind::Terminate => return Ok(()),
                Kind::Sync => self.is_skipping = false,
                _ if self.is_skipping => continue,
                _ => {}
            }
            let body = self.peer.channel.body(&bytes);
            link.step();
            let handled = catch_unwind(AssertUnwindSafe(|| self.handle(kind, body)));
            link.step();
            let handled = handled.unwrap_or_else(|_| Err(Error::internal("the session panicked")));
            let ends_round = matches!(kind, Kind::Query | Kind::Sync | Kind::FunctionCall);
            if let Err(error) = handled {
                link.check()?;
                self.report(error)?;
                match ends_round {
                    true => self.connection.sync()?,
                    false => self.is_skipping = true,
                }
            }
            self.text = None;
            if ends_round {
                self.ready_for_query()?;
            }
        }
    }

    fn handle(&mut self, kind: Kind, body: Body) -> Result<()> {
        match kind {
            Kind::Query => self.query(&body.text()?)?,
            Kind::Parse => self.parse(body.parse()?)?,
            Kind::Bind => self.bind(body.bind()?)?,
            Kind::Describe => self.describe(body.target()?)?,
            Kind::Execute => self.execute(body.execute()?)?,
            Kind::Close => self.close(body.target()?)?,
            Kind::Flush => self.peer.channel.flush()?,
            Kind::Sync => self.connection.sync()?,
            Kind::FunctionCall => return Err(Error::unsupported("the fast-path function call")),
            // A client goes on sending for a while after its COPY has failed.
            Kind::CopyData | Kind::CopyDone | Kind::CopyFail | Kind::Terminate => {}
        }
        self.peer.channel.flush_if_full()
    }

    /// Tells the client of an error that the connection survives.
    fn report(&mut self, error: Error) -> Result<()> {
        let (code, reason) = (error.state().code(), error.message());
        match error.state() {
            SqlState::AdminShutdown => return Err(error),
            SqlState::InternalError | SqlState::DataCorrupted | SqlState::DiskFull => {
                tracing::error!(code, reason, "statement failed");
            }
            _ => tracing::debug!(code, reason, "statement failed"),
        }
        self.connection.fail();
        let text = self.text.as_deref().unwrap_or_default();
        self.peer.channel.reply.error(Severity::Error, &error, text);
        Ok(())
    }

    fn ready_for_query(&mut self) -> Result<()> {
        let status = match self.connection.transaction_status() {
            TransactionStatus::Idle => {
                self.close_portals();
                response::TransactionStatus::Idle
            }
            TransactionStatus::InTransaction => response::TransactionStatus::Transaction,
            TransactionStatus::Failed => response::TransactionStatus::Error,
        };
        let reply = &mut self.peer.channel.reply;
        reply.encoding = self.connection.client_encoding();
        for (name, value) in self.connection.take_changed_settings() {
            reply.parameter_status(name, &value)?;
        }
        reply.message(ReadyForQuery::new(status))?;
        self.peer.channel.flush()
    }

    fn query(&mut self, text: &str) -> Result<()> {
        self.peer.statements.remove("");
        self.portals.remove("");
        self.text = Some(text.into());
        let statements = self.connection.parse(text, &mut self.peer)?;
        let Some((last, earlier)) = statements.split_last() else {
            self.connection.sync()?;
            return self.peer.channel.reply.message(EmptyQueryResponse::new());
        };
        for statement in earlier {
            let tag = self.run_and_send(statement, Commit::AtSync)?;
            self.peer.channel.reply.command_complete(&tag)?;
            self.peer.channel.flush_if_full()?;
        }
        // A commit that fails is reported in place of the last statement's success.
        let tag = self.run_and_send(last, Commit::Now)?;
        self.connection.sync()?;
        self.peer.channel.reply.command_complete(&tag)
    }

    /// Returns the command tag.
    fn run_and_send(
        &mut self,
        statement: &pergola_engine::Statement,
        commit: Commit,
    ) -> Result<String> {
        match self.call_statement(statement, |connection, peer| {
            connection.run(statement, commit, peer)
        })? {
            Outcome::Done(tag) => Ok(tag),
            Outcome::Rows(rows) => {
                let formats = match rows.is_binary() {
                    true => Formats::all(Format::Binary),
                    false => Formats::default(),
                };
                let channel = &mut self.peer.channel;
                channel.reply.row_description(rows.columns(), &formats)?;
                let mut stream = RowStream::new(rows);
                let sent = stream.send(channel, &formats, self.connection.style(), u64::MAX)?;
                Ok(stream.tag(sent))
            }
        }
    }

    /// Runs a statement, and follows what it did to the session.
    pub fn call(
        &mut self,
        run: impl FnOnce(&mut Connection, &mut Peer) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let is_idle =
            |connection: &Connection| connection.transaction_status() == TransactionStatus::Idle;
        // A cancellation reaches only the statement that is running, so a script must look here.
        self.peer.channel.check_open()?;
        let was_idle = is_idle(&self.connection);
        let outcome = run(&mut self.connection, &mut self.peer);
        if !was_idle && is_idle(&self.connection) {
            self.close_portals();
        }
        self.peer.channel.reply.encoding = self.connection.client_encoding();
        self.peer.channel.end_copy(outcome)
    }
}

impl Client for Peer<'_> {
    fn notice(&mut self, notice: Notice) {
        self.channel.reply.notice(&notice);
        // A failure ends the connection by itself.
        let _ = self.channel.flush();
    }

    fn copy_in(&mut self, binary: bool, columns: usize) -> Result<&mut (dyn Read + Send)> {
        self.channel.start_copy_in(binary, columns)?;
        Ok(&mut self.channel)
    }

    fn copy_out(&mut self, binary: bool, columns: usize) -> Result<()> {
        self.channel.start_copy_out(binary, columns)
    }

    fn copy_data(&mut self, row: &[u8]) -> Result<()> {
        self.channel.copy_out(row)
    }

    fn deallocate(&mut self, name: Option<&str>) -> bool {
        let before = self.statements.len();
        match name {
            Some(name) => drop(self.statements.remove(name)),
            None => self.statements.retain(|name, _| name.is_empty()),
        }
        self.statements.len() < before
    }

    fn prepared(&self, name: &str) -> Option<Prepared> {
        self.statements.get(name)?.prepared().cloned()
    }
}
