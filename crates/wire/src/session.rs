//! One connection's loop over its messages, and the simple query protocol.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use pergola_engine::{Commit, Connection, Outcome, TransactionStatus};
use pergola_pgcodec::Format;
use pergola_types::{Error, Result, SqlState};
use pgwire::messages::response::{self, EmptyQueryResponse, ReadyForQuery};
use pgwire::messages::startup::{Authentication, BackendKeyData, SecretKey};

use crate::admission::Login;
use crate::channel::Channel;
use crate::link::{CancelKey, Link};
use crate::peer::Peer;
use crate::portal::RowStream;
use crate::reply::{Reply, Severity};
use crate::request::{Body, Formats, Kind};
use crate::server::Shared;
use crate::statement_log;
use crate::transport::Transport;

pub struct Session<'a> {
    server: &'a Shared,
    pub connection: Connection,
    pub peer: Peer<'a>,
    /// The text that the position of an error would point into.
    pub text: Option<Arc<str>>,
    /// After an error in the extended protocol, all is dropped up to the next Sync.
    is_skipping: bool,
}

/// Serves one client until it leaves or the connection has to end. `reply` holds the end of its login.
pub fn run(server: &Shared, link: &Arc<Link>, transport: Transport, reply: Reply, login: Login) {
    let (tls, limits) = (transport.is_encrypted(), &server.options.limits);
    let mut peer = Peer::new(Channel::new(link, transport, reply, limits.message_bytes));
    let connection = match connect(server, link, &login, &mut peer.channel.reply) {
        Ok(connection) => connection,
        Err(refusal) => {
            server.metrics.count_refusal(refusal.state());
            let (code, reason) = (
                refusal.state().code(),
                statement_log::cut(refusal.message()),
            );
            tracing::info!(code, reason = &*reason, "connection refused");
            return peer.channel.close_with(&refusal);
        }
    };
    server.metrics.count_session();
    tracing::Span::current().record("pid", connection.process_id());
    tracing::debug!(graph = login.graph, tls, "connected");
    let mut session = Session {
        server,
        connection,
        peer,
        text: None,
        is_skipping: false,
    };
    // The first reason is the true one: a shutdown also looks like a lost connection.
    let ending = session.serve(link).err();
    let ending = ending.map(|error| link.check().err().unwrap_or(error));
    // The transaction is rolled back before the client learns of it.
    let channel = session.into_channel();
    match ending {
        None => tracing::debug!("disconnected"),
        Some(error) if error.state() == SqlState::ConnectionFailure => {
            tracing::debug!(reason = error.message(), "disconnected");
        }
        Some(error) => {
            server.metrics.count_error(error.state());
            let (code, reason) = (error.state().code(), error.message());
            tracing::info!(code, reason, "closing");
            channel.close_with(&error);
        }
    }
}

fn connect(
    server: &Shared,
    link: &Arc<Link>,
    login: &Login,
    reply: &mut Reply,
) -> Result<Connection> {
    reply.message(Authentication::Ok)?;
    let connection = server
        .database
        .connect(&login.user, &login.graph, &login.settings)?;
    let key = CancelKey {
        process_id: connection.process_id(),
        secret: rand::random(),
    };
    link.attach(key, connection.cancel_handle());
    reply.message(BackendKeyData::new(
        key.process_id,
        SecretKey::I32(key.secret),
    ))?;
    Ok(connection)
}

impl<'a> Session<'a> {
    fn serve(&mut self, link: &Link) -> Result<()> {
        let options = &self.server.options;
        let is_timed = options.slow_time.is_some() || options.metrics_address.is_some();
        let mut bytes = Vec::new();
        self.ready_for_query()?;
        loop {
            link.set_idle_limit(match self.connection.transaction_status() {
                TransactionStatus::Idle => None,
                _ => self.connection.idle_in_transaction_timeout(),
            });
            let kind = self.peer.channel.receive(&mut bytes)?;
            link.check()?;
            match kind {
                Kind::Terminate => return Ok(()),
                Kind::Sync => self.is_skipping = false,
                _ if self.is_skipping => continue,
                _ => {}
            }
            let body = self.peer.channel.body(&bytes);
            let timer = timed_step(kind).filter(|_| is_timed);
            let timer = timer.map(|step| (step, Instant::now()));
            link.step();
            let handled = catch_unwind(AssertUnwindSafe(|| self.handle(kind, body)));
            link.step();
            let handled = handled.unwrap_or_else(|_| Err(Error::internal("the session panicked")));
            if let Some((step, start)) = timer {
                self.record_time(kind, step, start.elapsed(), handled.as_ref().err());
            }
            let ends_round = matches!(kind, Kind::Query | Kind::Sync | Kind::FunctionCall);
            if let Err(error) = handled {
                link.check()?;
                self.report(error)?;
                match ends_round {
                    true => self.connection.sync()?,
                    false => self.is_skipping = true,
                }
            }
            self.close_ended_portals();
            self.text = None;
            if ends_round {
                self.ready_for_query()?;
            }
        }
    }

    fn into_channel(self) -> Channel<'a> {
        self.peer.channel
    }

    fn record_time(&self, kind: Kind, step: &str, time: Duration, error: Option<&Error>) {
        let Shared {
            options, metrics, ..
        } = self.server;
        if matches!(kind, Kind::Query | Kind::Execute) {
            metrics.count_statement(time);
        }
        if options.slow_time.is_some_and(|slow| time >= slow) {
            metrics.count_slow_statement();
            statement_log::slow(step, self.text.as_deref().unwrap_or_default(), time, error);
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
        if error.state() == SqlState::AdminShutdown {
            return Err(error);
        }
        self.connection.fail();
        let text = self.text.as_deref().unwrap_or_default();
        self.server.metrics.count_error(error.state());
        statement_log::failed(&error);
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
        self.peer.portals.remove("");
        self.text = Some(text.into());
        let mut statements = self.connection.parse(text, &mut self.peer)?;
        let Some(last) = statements.pop() else {
            self.connection.sync()?;
            return self.peer.channel.reply.message(EmptyQueryResponse::new());
        };
        // Each goes once it has run, so a long script neither keeps all its plans nor has to free
        // them before it can report an error.
        for statement in statements {
            let tag = self.run_and_send(&statement, Commit::AtSync)?;
            self.close_ended_portals();
            self.peer.channel.reply.command_complete(&tag)?;
            self.peer.channel.flush_if_full()?;
        }
        // A client may still give up a COPY whose rows have all been read.
        let commit = match self.connection.uses_copy_stream(&last, &self.peer) {
            true => Commit::AtSync,
            false => Commit::Now,
        };
        // A commit that fails is reported in place of the last statement's success.
        let tag = self.run_and_send(&last, commit)?;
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
                let sent = stream.send(channel, &formats, self.connection.style(), u64::MAX);
                self.connection.send_notices(&mut self.peer);
                Ok(stream.tag(sent?))
            }
        }
    }

    /// Runs a statement, and follows what it did to the session.
    pub fn call(
        &mut self,
        run: impl FnOnce(&mut Connection, &mut Peer) -> Result<Outcome>,
    ) -> Result<Outcome> {
        // A cancellation reaches only the statement that is running, so a script must look here.
        self.peer.channel.check_open()?;
        let outcome = run(&mut self.connection, &mut self.peer);
        self.peer.channel.reply.encoding = self.connection.client_encoding();
        self.peer.channel.end_copy(outcome)
    }
}

/// What the log calls the messages that can take long.
fn timed_step(kind: Kind) -> Option<&'static str> {
    match kind {
        Kind::Query => Some("query"),
        Kind::Parse => Some("parse"),
        Kind::Bind => Some("bind"),
        Kind::Execute => Some("execute"),
        _ => None,
    }
}
