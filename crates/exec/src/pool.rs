//! Which operator gets memory, which one spills, and which one fails.

use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use pergola_types::Interrupt;

use crate::to_datafusion;

/// However few sorts and aggregates run, a newcomer is sure of no more than this part of their half.
const FEWEST_SHARES: usize = 8;

/// The memory of all queries' operators.
///
/// Those that can spill share half of it, which leaves room to merge what they spilled. No operator
/// can take all of it, and a small one is never refused, so a runaway query fails alone. The heap's
/// meter bounds what the small ones hold together.
#[derive(Debug)]
pub(crate) struct QueryPool {
    capacity: usize,
    reserved: AtomicUsize,
    /// The part of `reserved` that could go to disk.
    spillable: AtomicUsize,
    spillers: AtomicUsize,
}

impl QueryPool {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            reserved: AtomicUsize::new(0),
            spillable: AtomicUsize::new(0),
            spillers: AtomicUsize::new(0),
        }
    }

    fn grants(&self, reservation: &MemoryReservation, more: usize) -> bool {
        let own = reservation.size().saturating_add(more);
        let fits = self.reserved().saturating_add(more) <= self.capacity;
        if !reservation.consumer().can_spill() {
            return own <= self.capacity / 16 || fits && own <= self.capacity / 4 * 3;
        }
        let half = self.capacity / 2;
        let has_nothing_to_spill = reservation.size() == 0;
        has_nothing_to_spill
            || own <= half / self.spillers.load(Relaxed).max(FEWEST_SHARES)
            || fits && self.spillable.load(Relaxed).saturating_add(more) <= half
    }
}

impl MemoryPool for QueryPool {
    fn name(&self) -> &str {
        "queries"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        if consumer.can_spill() {
            self.spillers.fetch_add(1, Relaxed);
        }
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        if consumer.can_spill() {
            self.spillers.fetch_sub(1, Relaxed);
        }
    }

    fn grow(&self, reservation: &MemoryReservation, more: usize) {
        self.reserved.fetch_add(more, Relaxed);
        if reservation.consumer().can_spill() {
            self.spillable.fetch_add(more, Relaxed);
        }
    }

    fn shrink(&self, reservation: &MemoryReservation, less: usize) {
        self.reserved.fetch_sub(less, Relaxed);
        if reservation.consumer().can_spill() {
            self.spillable.fetch_sub(less, Relaxed);
        }
    }

    fn try_grow(&self, reservation: &MemoryReservation, more: usize) -> Result<()> {
        // A join's build and a merge come here often, and have no check of their own. One that can
        // spill would take the error for an order to.
        if !reservation.consumer().can_spill() {
            Interrupt::check_current().map_err(to_datafusion)?;
        }
        if self.grants(reservation, more) {
            self.grow(reservation, more);
            return Ok(());
        }
        // DataFusion puts the number of the partition after the name.
        let operator = reservation.consumer().name().split('[').next();
        Err(DataFusionError::ResourcesExhausted(format!(
            "out of memory: {} needs at least {} MB, and the memory limit leaves {} MB for all queries together",
            operator.unwrap_or_default(),
            reservation.size().saturating_add(more).div_ceil(1 << 20),
            self.capacity >> 20
        )))
    }

    fn reserved(&self) -> usize {
        self.reserved.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.capacity)
    }
}

impl fmt::Display for QueryPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} bytes", self.reserved(), self.capacity)
    }
}
