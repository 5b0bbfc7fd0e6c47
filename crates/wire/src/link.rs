//! What other threads may do to a live connection: cancel its statement, or end it.

use std::io;
use std::net::{Shutdown, TcpStream};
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
    steps: AtomicU64,
    /// Zero if the session may stay idle for ever.
    idle_limit_millis: AtomicU64,
}

/// How many messages a session has begun and finished.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Progress(u64);

impl Progress {
    pub fn is_busy(self) -> bool {
        self.0 % 2 == 1
    }
}

impl Link {
    pub fn new(socket: TcpStream) -> Arc<Self> {
        Arc::new(Self {
            socket,
            backend: OnceLock::new(),
            ending: Interrupt::default(),
            steps: AtomicU64::new(0),
            idle_limit_millis: AtomicU64::new(0),
        })
    }

    pub fn attach(self: &Arc<Self>, key: CancelKey, handle: CancelHandle) {
        let link = Arc::downgrade(self);
        handle.on_terminate(move |reason| {
            if let Some(link) = link.upgrade() {
                link.terminate(reason);
            }
        });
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

    /// Also wakes a session that waits for its client to speak.
    pub fn terminate(&self, reason: Error) {
        self.end(reason);
        let _ = self.socket.shutdown(Shutdown::Read);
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

    /// Only the session's thread calls it, so it needs no locked instruction.
    pub fn step(&self) {
        let steps = self.steps.load(Ordering::Relaxed);
        self.steps.store(steps + 1, Ordering::Release);
    }

    pub fn progress(&self) -> Progress {
        Progress(self.steps.load(Ordering::Acquire))
    }

    pub fn set_idle_limit(&self, limit: Option<Duration>) {
        let millis = limit.unwrap_or_default().as_millis() as u64;
        self.idle_limit_millis.store(millis, Ordering::Relaxed);
    }

    pub fn idle_limit(&self) -> Option<Duration> {
        let millis = self.idle_limit_millis.load(Ordering::Relaxed);
        (millis > 0).then(|| Duration::from_millis(millis))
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
