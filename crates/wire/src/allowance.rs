//! The memory of long messages, which arrive before any statement can be charged for them.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use pergola_types::{Result, error, heap};

/// Of each message. Ordinary ones then touch no shared counter, and never fail for another's sake.
pub const FREE_BYTES: usize = 256 << 10;
const LEAST_SHARED_BYTES: usize = 64 << 20;

/// Like the memory limit, it is one for the process.
static HELD: AtomicUsize = AtomicUsize::new(0);

/// What one session's current message holds, until this is dropped.
#[derive(Default)]
pub struct Allowance(usize);

impl Allowance {
    pub fn grow(&mut self, bytes: usize) -> Result<()> {
        // A statement's text is copied twice on its way to the parser.
        let limit = (heap::limit() / 4).max(LEAST_SHARED_BYTES);
        self.0 += bytes;
        if HELD.fetch_add(bytes, Relaxed) + bytes <= limit {
            return Ok(());
        }
        Err(error!(
            OutOfMemory,
            "out of memory: clients' long messages may hold {} MB together",
            limit >> 20
        )
        .with_hint("Send less at a time, or raise the server's --memory-limit."))
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        if self.0 > 0 {
            HELD.fetch_sub(self.0, Relaxed);
        }
    }
}
