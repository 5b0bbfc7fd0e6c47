//! Listening, giving each admitted client a thread, and shutting down.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use pergola_engine::Database;
use pergola_types::{Result, error};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

use crate::Options;
use crate::admission::{Arrival, Lobby, Login, Visitor};
use crate::metrics::{self, Metrics};
use crate::roster::Roster;
use crate::session;
use crate::statement_log;
use crate::transport::Transport;

/// Parsers and planners recurse. Only the pages that a connection touches take memory.
const STACK_BYTES: usize = 64 << 20;
const BACKLOG: u32 = 1024;
/// A client whose machine or network has failed is given up after two minutes.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(10))
    .with_retries(6);

/// Bound addresses. Clients that connect before [`serve`](Self::serve) is called wait for it.
pub struct Server {
    listener: TcpListener,
    metrics_listener: Option<TcpListener>,
    options: Options,
}

/// What all connections share.
pub struct Shared {
    pub database: Database,
    pub options: Options,
    pub roster: Arc<Roster>,
    pub metrics: Metrics,
}

impl Server {
    /// Must be called within a tokio runtime.
    pub fn bind(options: Options) -> Result<Self> {
        let bind = |address, flag| {
            listen(address).map_err(|cause| {
                error!(IoError, "cannot listen on {address}: {cause}")
                    .with_hint(format!("Choose another address or port with {flag}."))
            })
        };
        let metrics_listener = options
            .metrics_address
            .map(|at| bind(at, "--metrics-listen"));
        Ok(Self {
            listener: bind(options.address, "--listen")?,
            metrics_listener: metrics_listener.transpose()?,
            options,
        })
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn metrics_address(&self) -> io::Result<Option<SocketAddr>> {
        let listener = self.metrics_listener.as_ref();
        listener.map(TcpListener::local_addr).transpose()
    }

    /// Serves clients until `stop` is ready, then ends their connections, which rolls back their
    /// open transactions. The caller closes the database.
    pub async fn serve(self, database: Database, stop: impl Future<Output = ()>) -> io::Result<()> {
        let mut lobby = Lobby::new(self.options.limits.pending_logins);
        let shared = Arc::new(Shared {
            database,
            options: self.options,
            roster: Roster::start()?,
            metrics: Metrics::new(),
        });
        let serve_metrics = |listener| tokio::spawn(metrics::serve(listener, shared.clone()));
        let metrics = self.metrics_listener.map(serve_metrics);
        let mut stop = pin!(stop);
        loop {
            let (socket, peer) = tokio::select! {
                () = &mut stop => break,
                accepted = accept(&self.listener) => accepted,
            };
            let welcome = shared.clone().welcome(socket, peer);
            if let Some(dropped) = lobby.enter(peer.ip(), welcome).await {
                shared.metrics.count_dropped_login();
                tracing::debug!(peer = %dropped, "too many logins are pending, so one is dropped");
            }
        }
        drop((self.listener, lobby));
        metrics.inspect(|task| task.abort());
        shared.roster.end_all().await;
        Ok(())
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit these two.
    SockRef::from(&socket).set_tcp_keepalive(&KEEPALIVE)?;
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            // Mostly a lack of file descriptors, which passes as connections close.
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a connection");
                sleep(Duration::from_millis(50)).await;
            }
        }
    }
}

impl Shared {
    async fn welcome(self: Arc<Self>, socket: TcpStream, peer: SocketAddr) {
        let mut visitor = Visitor::new(socket, peer.ip());
        let limit = self.options.limits.startup_time;
        let arrival = timeout(limit, visitor.admit(&self.options, &self.database)).await;
        let too_slow = |_| {
            let hint = format!("The server's --startup-timeout is {limit:?}.");
            Err(error!(ProtocolViolation, "the start-up took too long").with_hint(hint))
        };
        // Nothing is awaited between counting the connections and adding this one.
        let refusal = match arrival.unwrap_or_else(too_slow) {
            Ok(Arrival::Gone) => return,
            Ok(Arrival::Cancel(key)) => return self.roster.cancel(key),
            Ok(Arrival::Login(login)) => match self.check_room() {
                Ok(()) => {
                    if let Err(cause) = self.start_session(visitor, login, peer) {
                        tracing::warn!(%peer, %cause, "cannot start a session");
                    }
                    return;
                }
                Err(error) => error,
            },
            Err(error) => error,
        };
        self.metrics.count_refusal(refusal.state());
        let (code, reason) = (
            refusal.state().code(),
            statement_log::cut(refusal.message()),
        );
        tracing::info!(%peer, code, reason = &*reason, "connection refused");
        visitor.refuse(&refusal).await;
    }

    fn check_room(&self) -> Result<()> {
        let limit = self.options.limits.connections;
        if self.roster.count() < limit {
            return Ok(());
        }
        Err(
            error!(TooManyConnections, "sorry, too many clients already")
                .with_hint(format!("The server runs with --max-connections {limit}.")),
        )
    }

    fn start_session(
        self: Arc<Self>,
        visitor: Visitor,
        login: Login,
        peer: SocketAddr,
    ) -> io::Result<()> {
        let (socket, tls, unsent) = visitor.into_blocking()?;
        let (link, open_sessions) = (self.roster.add(socket), self.roster.count());
        let thread = thread::Builder::new().name("connection".into());
        thread.stack_size(STACK_BYTES).spawn(move || {
            (self.options.on_session_thread)(open_sessions);
            // At the highest level, so that no filter keeps an event and drops whose it is.
            let (user, pid) = (login.user.as_str(), tracing::field::Empty);
            let _span = tracing::error_span!("connection", %peer, user, pid).entered();
            let transport = Transport::new(&link.socket, tls);
            session::run(&self, &link, transport, unsent, login);
        })?;
        Ok(())
    }
}
