//! Has the allocator give freed memory back at once, while the process is over its memory limit.
//!
//! mimalloc keeps what is freed for a second, which saves page faults. A query that spills frees
//! buffers so fast that this came to as much again as the limit.

#![expect(unsafe_code, reason = "the allocator has no safe interface")]

use std::time::Duration;
use std::{io, thread};

use pergola_types::heap;
use pergola_wire::resident_bytes;

/// Faster than a process takes new memory, so that a nap ends before the room is used up.
const BYTES_PER_MILLISECOND: usize = 4 << 20;
const SHORTEST_NAP: Duration = Duration::from_millis(10);
const LONGEST_NAP: Duration = Duration::from_secs(1);

/// The thread ends at once on a system that does not tell a process its size.
pub fn start() -> io::Result<()> {
    let trimmer = thread::Builder::new().name("pergola-trim".to_owned());
    let started = trimmer.spawn(|| {
        while let Some(resident) = resident_bytes() {
            let room = heap::limit().saturating_sub(resident as usize);
            if room == 0 {
                // SAFETY: any thread may call it, and it only releases memory that is free.
                unsafe { libmimalloc_sys::mi_collect(true) };
            }
            let nap = Duration::from_millis((room / BYTES_PER_MILLISECOND) as u64);
            thread::sleep(nap.clamp(SHORTEST_NAP, LONGEST_NAP));
        }
    });
    started.map(drop)
}
