//! What other threads may do to a live connection: cancel its statement, or end it.

use std::io;
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use pergola_engine::CancelHandle;
use pergola_types::{Error, Interrupt, Result, error};

/// The key that a cancel request must quote.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CancelKey {
    pub process_id: i32,
    pub secret: i32,
}

pub struct Link {
    pub socket: TcpStream,
    backend: OnceLock<(CancelKey, CancelHandle)>,
    ending: Interrupt,
    /// How many messages the session has begun and finished: odd while it works on one.
    steps: AtomicU64,
    steps_at_last_look: AtomicU64,
}

impl Link {
    pub fn new(socket: TcpStream) -> Arc<Self> {
        Arc::new(Self {
            socket,
            backend: OnceLock::new(),
            ending: Interrupt::default(),
            steps: AtomicU64::new(0),
            steps_at_last_look: AtomicU64::new(0),
        })
    }

    pub fn attach(&self, key: CancelKey, handle: CancelHandle) {
        self.backend.get_or_init(|| (key, handle));
    }

    pub fn cancel_if(&self, key: CancelKey) {
        if let Some((_, handle)) = self.backend.get().filter(|(own, _)| *own == key) {
            handle.cancel(error!(
                QueryCanceled,
                "canceling statement due to user request"
            ));
        }
    }

    /// Stops the running statement, after which the session says `reason` and closes.
    pub fn end(&self, reason: Error) -> Error {
        self.ending.raise(reason.clone());
        if let Some((_, handle)) = self.backend.get() {
            handle.cancel(reason.clone());
        }
        reason
    }

    pub fn lost(&self, cause: io::Error) -> Error {
        self.end(error!(
            ConnectionFailure,
            "connection to client lost: {cause}"
        ))
    }

    /// Fails once the connection has to end.
    pub fn check(&self) -> Result<()> {
        self.ending.check()
    }

    pub fn step(&self) {
        self.steps.fetch_add(1, Ordering::Relaxed);
    }

    /// Whether the session has been working on one message since the last call.
    pub fn is_still_busy(&self) -> bool {
        let steps = self.steps.load(Ordering::Relaxed);
        self.steps_at_last_look.swap(steps, Ordering::Relaxed) == steps && steps % 2 == 1
    }

    /// Ends the connection if the client has hung up. It reads nothing, so it works beside the
    /// session's thread and sees past messages that are still unread.
    pub fn end_if_abandoned(&self) -> io::Result<()> {
        let (mut poll, mut events) = (Poll::new()?, Events::with_capacity(1));
        let socket = self.socket.as_raw_fd();
        poll.registry()
            .register(&mut SourceFd(&socket), Token(0), Interest::READABLE)?;
        poll.poll(&mut events, Some(Duration::ZERO))?;
        if events.iter().any(Event::is_read_closed) {
            self.lost(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }
}
