//! The bound on decoded data.
//!
//! A cached value lives in a slot of the structure that it was decoded from, so finding it needs no
//! shared map and it goes when that structure does. The cache only counts bytes and empties slots.

use std::collections::VecDeque;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};

use arrow::array::{Array, ArrayRef, AsArray};
use parking_lot::Mutex;
use pergola_types::{Result, error, heap};

/// Decoded columns, adjacency lists and key indexes, of any number of stores. The writes of open
/// transactions count against its capacity too.
pub struct Cache {
    capacity: usize,
    used: AtomicUsize,
    /// The part of `used` that open transactions hold.
    reserved: AtomicUsize,
    evictions: AtomicU64,
    clock: Mutex<Clock>,
}

#[derive(Default)]
struct Clock {
    slots: VecDeque<Weak<dyn Evict>>,
    /// The length at which the entries of dropped slots are cleared out.
    sweep_at: usize,
}

impl Cache {
    pub fn new(capacity_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            capacity: capacity_bytes,
            used: AtomicUsize::new(0),
            reserved: AtomicUsize::new(0),
            evictions: AtomicU64::new(0),
            clock: Mutex::default(),
        })
    }

    pub fn capacity_bytes(&self) -> usize {
        self.capacity
    }

    pub fn used_bytes(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// How many values have been dropped to make room.
    pub fn evictions(&self) -> u64 {
        self.evictions.load(Relaxed)
    }

    /// It gives up to half of its capacity before a statement has to be stopped for memory. That
    /// also makes up for a slice which keeps alive more than it counts for.
    fn is_too_full(&self) -> bool {
        let used = self.used_bytes();
        used > self.capacity || used > self.capacity / 2 && heap::is_over_limit()
    }

    fn make_room(&self, clock: &mut Clock) {
        for _ in 0..2 * clock.slots.len() {
            if !self.is_too_full() {
                break;
            }
            let Some(oldest) = clock.slots.pop_front() else {
                break;
            };
            match oldest.upgrade().map(|slot| slot.evict_unless_used()) {
                Some(true) => drop(self.evictions.fetch_add(1, Relaxed)),
                Some(false) => clock.slots.push_back(oldest),
                None => {}
            }
        }
    }

    /// The newcomer stays even if it alone is over the capacity: it would only be decoded again.
    fn admit(&self, newcomer: Weak<dyn Evict>) {
        let mut clock = self.clock.lock();
        self.make_room(&mut clock);
        if clock.slots.len() >= clock.sweep_at {
            clock.slots.retain(|slot| slot.strong_count() > 0);
            clock.sweep_at = 2 * clock.slots.len() + 64;
        }
        clock.slots.push_back(newcomer);
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Cache({} of {} bytes)", self.used_bytes(), self.capacity)
    }
}

/// The memory of one transaction's writes or of one load's buffers, which cannot be evicted.
pub(crate) struct Reservation {
    cache: Arc<Cache>,
    bytes: usize,
}

impl Reservation {
    pub fn new(cache: &Arc<Cache>) -> Self {
        Self {
            cache: cache.clone(),
            bytes: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn grow(&mut self, more: usize) -> Result<()> {
        /// So that one large transaction does not make all the small ones fail.
        const ALWAYS_GRANTED: usize = 1 << 20;
        let fits = self.cache.reserved.load(Relaxed) + more <= self.cache.capacity;
        if fits || self.bytes + more <= ALWAYS_GRANTED {
            self.resize(self.bytes + more);
            return Ok(());
        }
        Err(error!(
            OutOfMemory,
            "the writes of open transactions exceed their share of the memory limit ({} MB)",
            self.cache.capacity >> 20
        )
        .with_hint("Write in smaller transactions, load with COPY, or raise --memory-limit."))
    }

    pub fn resize(&mut self, bytes: usize) {
        let has_grown = bytes > self.bytes;
        let change = bytes.wrapping_sub(std::mem::replace(&mut self.bytes, bytes));
        self.cache.reserved.fetch_add(change, Relaxed);
        self.cache.used.fetch_add(change, Relaxed);
        if has_grown && self.cache.is_too_full() {
            self.cache.make_room(&mut self.cache.clock.lock());
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// Whether a value that had to be decoded should stay in the cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    Yes,
    /// For one pass over everything, which would push out what queries use.
    No,
}

pub(crate) trait Cacheable: Clone + Send + Sync + 'static {
    fn bytes(&self) -> usize;
}

/// A slice counts for its own part of the buffers.
impl Cacheable for ArrayRef {
    fn bytes(&self) -> usize {
        if let Some(list) = self.as_list_opt::<i32>() {
            let offsets = list.value_offsets();
            let (start, end) = (offsets[0] as usize, offsets[list.len()] as usize);
            size_of_val(offsets) + list.values().slice(start, end - start).bytes()
        } else if let Some(members) = self.as_struct_opt() {
            members.columns().iter().map(Self::bytes).sum()
        } else {
            let own_part = self.to_data().get_slice_memory_size();
            own_part.unwrap_or_else(|_| self.get_array_memory_size())
        }
    }
}

trait Evict: Send + Sync {
    fn evict_unless_used(&self) -> bool;
}

struct Slot<V> {
    held: Mutex<Option<Held<V>>>,
    used: AtomicBool,
    /// Makes threads that miss together decode once.
    loading: Mutex<()>,
}

struct Held<V> {
    value: V,
    bytes: usize,
    cache: Arc<Cache>,
}

impl<V> Drop for Held<V> {
    fn drop(&mut self) {
        self.cache.used.fetch_sub(self.bytes, Relaxed);
    }
}

impl<V: Cacheable> Evict for Slot<V> {
    fn evict_unless_used(&self) -> bool {
        let is_idle = !self.used.swap(false, Relaxed);
        if is_idle {
            heap::uncharged(|| *self.held.lock() = None);
        }
        is_idle
    }
}

impl<V: Cacheable> Slot<V> {
    fn get(&self) -> Option<V> {
        self.used.store(true, Relaxed);
        self.held.lock().as_ref().map(|held| held.value.clone())
    }
}

/// The few cached values of one structure.
pub(crate) struct Slots<K, V>(Mutex<Vec<(K, Arc<Slot<V>>)>>);

impl<K, V> Default for Slots<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Copy + Eq, V: Cacheable> Slots<K, V> {
    pub fn get(&self, key: K) -> Option<V> {
        let slots = self.0.lock();
        slots.iter().find(|(own, _)| *own == key)?.1.get()
    }

    /// `load` must not wait for rayon: a task that it stole could ask for this same slot.
    pub fn get_or_load(
        &self,
        key: K,
        cache: &Arc<Cache>,
        keep: Keep,
        load: impl FnOnce() -> Result<V>,
    ) -> Result<V> {
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        if keep == Keep::No {
            return load();
        }
        let slot = self.slot(key);
        let _loading = slot.loading.lock();
        if let Some(value) = slot.get() {
            return Ok(value);
        }
        let value = heap::uncharged(load)?;
        self.hold(key, cache, value.clone());
        Ok(value)
    }

    /// Takes over a value that the current statement has made.
    pub fn put(&self, key: K, cache: &Arc<Cache>, value: V) {
        heap::hand_over(value.bytes());
        self.hold(key, cache, value);
    }

    fn hold(&self, key: K, cache: &Arc<Cache>, value: V) {
        let (slot, bytes) = (self.slot(key), value.bytes());
        cache.used.fetch_add(bytes, Relaxed);
        *slot.held.lock() = Some(Held {
            value,
            bytes,
            cache: cache.clone(),
        });
        cache.admit(Arc::<Slot<V>>::downgrade(&slot));
    }

    fn slot(&self, key: K) -> Arc<Slot<V>> {
        let mut slots = self.0.lock();
        if let Some((_, slot)) = slots.iter().find(|(own, _)| *own == key) {
            return slot.clone();
        }
        let slot = Arc::new(Slot {
            held: Mutex::new(None),
            used: AtomicBool::new(true),
            loading: Mutex::new(()),
        });
        slots.push((key, slot.clone()));
        slot
    }
}

/// Cached results of merging a segment's files with its delta.
///
/// Merging costs a pass over the segment, so it is done only when reading row by row has cost
/// about as much. A clone is about to be changed, and so starts empty.
pub(crate) struct Merged<K, V> {
    pub slots: Slots<K, V>,
    slow_work: AtomicUsize,
}

impl<K, V> Merged<K, V> {
    /// Counts the `work` of one read that did without, and tells whether there has been `enough`.
    pub fn is_due(&self, work: usize, enough: usize) -> bool {
        self.slow_work.fetch_add(work, Relaxed) >= enough
    }
}

impl<K, V> Default for Merged<K, V> {
    fn default() -> Self {
        Self {
            slots: Slots::default(),
            slow_work: AtomicUsize::new(0),
        }
    }
}

impl<K, V> Clone for Merged<K, V> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// What a cursor holds of each segment. It lets go of all when the cache is short of room, so a
/// long scan keeps no more alive than the cache would.
pub(crate) struct Pins<T> {
    by_segment: Vec<Option<T>>,
    evictions_seen: u64,
}

impl<T> Default for Pins<T> {
    fn default() -> Self {
        Self {
            by_segment: Vec::new(),
            evictions_seen: 0,
        }
    }
}

impl<T> Pins<T> {
    #[inline]
    pub fn get(&self, segment: u32) -> Option<&T> {
        self.by_segment.get(segment as usize)?.as_ref()
    }

    #[inline]
    pub fn get_or_pin(
        &mut self,
        segment: u32,
        cache: &Cache,
        load: impl FnOnce() -> Result<T>,
    ) -> Result<&mut T> {
        let index = segment as usize;
        if self.get(segment).is_none() {
            let evictions = cache.evictions();
            if std::mem::replace(&mut self.evictions_seen, evictions) != evictions {
                self.by_segment.clear();
            }
            if self.by_segment.len() <= index {
                self.by_segment.resize_with(index + 1, || None);
            }
        }
        match &mut self.by_segment[index] {
            Some(pinned) => Ok(pinned),
            empty => Ok(empty.insert(load()?)),
        }
    }
}
