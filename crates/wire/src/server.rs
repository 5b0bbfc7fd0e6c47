//! Listening, admitting clients, and shutting down.

use std::net::{Shutdown, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{io, thread};

use parking_lot::Mutex;
use pergola_engine::Database;
use pergola_types::{Error, Result, error};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::link::Link;
use crate::reply::{Reply, Severity};
use crate::session;
use crate::startup::{self, Greeting, Login};

/// Parsers and planners recurse. Only the pages that a connection touches take memory.
const STACK_BYTES: usize = 64 << 20;
const BACKLOG: u32 = 1024;
/// How often the server looks for the clients of long statements.
const TICK: Duration = Duration::from_millis(50);
/// At shutdown, how long a session has to say goodbye, and then how long to stop at all.
const GOODBYE_TIME: Duration = Duration::from_secs(1);
const STOPPING_TIME: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub struct Limits {
    pub connections: usize,
    /// Of one message from a client: a statement, its parameters, or a piece of a COPY.
    pub message_bytes: usize,
    /// From connecting to being admitted.
    pub startup_time: Duration,
}

/// A bound address. Clients that connect before [`serve`](Self::serve) is called wait for it.
pub struct Server {
    listener: TcpListener,
    limits: Limits,
}

struct Shared {
    database: Database,
    limits: Limits,
    /// A link lives as long as its session.
    links: Mutex<Vec<Weak<Link>>>,
}

impl Server {
    /// Must be called within a tokio runtime.
    pub fn bind(address: SocketAddr, limits: Limits) -> Result<Self> {
        if !address.ip().to_canonical().is_loopback() {
            let hint = "Listen on 127.0.0.1 or [::1]. This version cannot set a password yet, so \
                        reach it from other machines through a tunnel, such as `ssh -L`.";
            return Err(error!(
                InvalidAuthorization,
                "refusing to listen on {address}: with no password set, only loopback is safe"
            )
            .with_hint(hint));
        }
        let listener = listen(address).map_err(|cause| {
            error!(IoError, "cannot listen on {address}: {cause}")
                .with_hint("Choose another address or port with --listen.")
        })?;
        Ok(Self { listener, limits })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Serves clients until `stop` is ready, then ends their connections, which rolls back their
    /// open transactions. The caller closes the database.
    pub async fn serve(self, database: Database, stop: impl Future<Output = ()>) {
        let Self { listener, limits } = self;
        let shared = Arc::new(Shared {
            database,
            limits,
            links: Mutex::default(),
        });
        let mut tasks = JoinSet::new();
        tasks.spawn(shared.clone().watch_clients());
        let mut stop = pin!(stop);
        loop {
            tokio::select! {
                () = &mut stop => break,
                Some(_) = tasks.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((socket, peer)) => drop(tasks.spawn(shared.clone().welcome(socket, peer))),
                    // Mostly a lack of file descriptors, which passes as connections close.
                    Err(cause) => {
                        tracing::warn!("cannot accept a connection: {cause}");
                        sleep(TICK).await;
                    }
                },
            }
        }
        drop(listener);
        tasks.shutdown().await;
        shared.end_sessions().await;
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit it.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Shared {
    fn live_links(&self) -> Vec<Arc<Link>> {
        self.links.lock().iter().filter_map(Weak::upgrade).collect()
    }

    async fn welcome(self: Arc<Self>, mut socket: TcpStream, peer: SocketAddr) {
        let greeting = timeout(self.limits.startup_time, startup::greet(&mut socket)).await;
        let too_slow = |_| Err(error!(ProtocolViolation, "the start-up took too long"));
        // Nothing is awaited between counting the connections and adding this one.
        let refusal = match greeting.unwrap_or_else(too_slow) {
            Ok(Greeting::Gone) => return,
            Ok(Greeting::Cancel(key)) => {
                return self
                    .live_links()
                    .iter()
                    .for_each(|link| link.cancel_if(key));
            }
            Ok(Greeting::Login(login)) => match self.check_room() {
                Ok(()) => {
                    if let Err(cause) = self.start_session(socket, login, peer) {
                        tracing::warn!(%peer, "cannot start a session: {cause}");
                    }
                    return;
                }
                Err(error) => error,
            },
            Err(error) => error,
        };
        tracing::info!(%peer, "connection refused: {refusal}");
        let mut reply = Reply::default();
        reply.error(Severity::Fatal, &refusal, "");
        let _ = timeout(GOODBYE_TIME, socket.write_all(&reply.bytes)).await;
    }

    fn check_room(&self) -> Result<()> {
        let (mut links, limit) = (self.links.lock(), self.limits.connections);
        links.retain(|link| link.strong_count() > 0);
        if links.len() < limit {
            return Ok(());
        }
        Err(
            error!(TooManyConnections, "sorry, too many clients already")
                .with_hint(format!("The server runs with --max-connections {limit}.")),
        )
    }

    fn start_session(&self, socket: TcpStream, login: Login, peer: SocketAddr) -> io::Result<()> {
        let socket = socket.into_std()?;
        socket.set_nonblocking(false)?;
        socket.set_nodelay(true)?;
        let link = Link::new(socket);
        self.links.lock().push(Arc::downgrade(&link));
        let (database, message_bytes) = (self.database.clone(), self.limits.message_bytes);
        let thread = thread::Builder::new().name("connection".into());
        thread.stack_size(STACK_BYTES).spawn(move || {
            let _span = tracing::info_span!("connection", %peer).entered();
            session::run(&database, &link, login, message_bytes);
        })?;
        Ok(())
    }

    /// A session that is at work does not read its socket, so it would not see its client leave.
    /// Only those that stay busy are watched, and short statements pay nothing.
    async fn watch_clients(self: Arc<Self>) {
        loop {
            sleep(TICK).await;
            for link in self.live_links().iter().filter(|link| link.is_still_busy()) {
                if let Err(cause) = link.end_if_abandoned() {
                    tracing::debug!("cannot look for a client: {cause}");
                }
            }
        }
    }

    async fn end_sessions(&self) {
        let start = Instant::now();
        while !self.live_links().is_empty() {
            if start.elapsed() > STOPPING_TIME {
                return tracing::warn!("stopping although some statements still run");
            }
            // Closing the reading half wakes a session that waits for its client to speak, and
            // closing both halves one that waits for it to listen.
            let halves = match start.elapsed() < GOODBYE_TIME {
                true => Shutdown::Read,
                false => Shutdown::Both,
            };
            for link in self.live_links() {
                link.end(shutting_down());
                let _ = link.socket.shutdown(halves);
            }
            sleep(Duration::from_millis(5)).await;
        }
    }
}

fn shutting_down() -> Error {
    error!(
        AdminShutdown,
        "terminating connection due to administrator command"
    )
}
