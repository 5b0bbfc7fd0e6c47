//! A meter of the whole heap, which catches the memory that nothing else accounts for.
//!
//! The program's allocator reports each block. A block counts for the multiples of [`GRANULE`] among
//! its addresses, so nearly all small blocks cost one comparison, their total is right on average,
//! and freeing a block takes off exactly what allocating it put on. In a program whose allocator
//! does not report, the heap reads as empty.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

const GRANULE: usize = 16 << 10;

/// Even a tiny limit leaves room for the program's own structures and a few batches.
const LEAST_MARGIN: usize = 32 << 20;

static USED: AtomicUsize = AtomicUsize::new(0);
static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);

thread_local! {
    /// What this thread has added to the heap since that was last charged to a statement.
    static GROWTH: Cell<isize> = const { Cell::new(0) };
}

#[inline(always)]
fn weight(address: usize, size: usize) -> usize {
    (address % GRANULE).wrapping_add(size) & !(GRANULE - 1)
}

fn count(change: isize) {
    USED.fetch_add(change.cast_unsigned(), Relaxed);
    GROWTH.set(GROWTH.get().wrapping_add(change));
}

/// For the allocator. It does not allocate or panic.
#[inline(always)]
pub fn note_allocated(address: usize, size: usize) {
    let bytes = weight(address, size);
    if bytes != 0 {
        count(bytes.cast_signed());
    }
}

/// For the allocator. It does not allocate or panic.
#[inline(always)]
pub fn note_freed(address: usize, size: usize) {
    let bytes = weight(address, size);
    if bytes != 0 {
        count(bytes.cast_signed().wrapping_neg());
    }
}

/// Sets what the cache, the queries and the open transactions of the process may hold together.
pub fn set_limit(bytes: usize) {
    LIMIT.store(bytes, Relaxed);
}

/// Runs `work` without charging the current statement for what it keeps, or crediting it with what
/// it frees. That is for memory which belongs to the server, such as the cache.
pub fn uncharged<T>(work: impl FnOnce() -> T) -> T {
    let before = GROWTH.replace(0);
    let result = work();
    GROWTH.set(before);
    result
}

/// Credits the current statement with `bytes` that it allocated and the server now keeps.
pub fn hand_over(bytes: usize) {
    GROWTH.set(GROWTH.get().wrapping_sub_unsigned(bytes));
}

#[inline]
pub fn is_over_limit() -> bool {
    used() > limit()
}

#[inline]
pub(crate) fn used() -> usize {
    USED.load(Relaxed)
}

#[inline]
pub fn limit() -> usize {
    LIMIT.load(Relaxed)
}

/// Above this the largest statement is stopped. It is over the limit because a full cache and a
/// full pool add up to the limit, and rows are in flight between them.
#[inline]
pub(crate) fn ceiling() -> usize {
    limit().saturating_add(margin())
}

/// Above this every large statement is stopped.
pub(crate) fn hard_ceiling() -> usize {
    ceiling().saturating_add(margin())
}

#[inline]
fn margin() -> usize {
    (limit() / 8).max(LEAST_MARGIN)
}

#[inline]
pub(crate) fn has_uncharged_growth(bytes: usize) -> bool {
    GROWTH.get().unsigned_abs() >= bytes
}

pub(crate) fn take_growth() -> isize {
    GROWTH.replace(0)
}
