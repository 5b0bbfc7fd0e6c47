//! What other threads may do to a live connection: cancel its statement, or end it.

use std::io;
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use pergola_engine::CancelHandle;
use pergola_types::{Error, Interrupt, Result, error};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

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

    /// Waits for the client to hang up, and then ends the connection. It reads nothing, so it
    /// works beside the session's thread and sees past messages that are still unread.
    pub async fn end_on_hang_up(&self) -> io::Result<()> {
        let socket = AsyncFd::with_interest(self.socket.as_fd(), Interest::READABLE)?;
        loop {
            let mut event = socket.readable().await?;
            if event.ready().is_read_closed() {
                self.lost(io::ErrorKind::UnexpectedEof.into());
                return Ok(());
            }
            event.clear_ready();
        }
    }
}
