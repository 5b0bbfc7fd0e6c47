//! A hash table from integer to row, laid out so that a lookup costs one cache miss and a batch of
//! lookups overlaps them. A general table reads control bytes first, and made `COPY` wait on both.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::NO_ROW;

/// Twelve bytes rather than sixteen.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry {
    key: i64,
    row: u32,
}

const EMPTY: Entry = Entry {
    key: 0,
    row: NO_ROW,
};

/// Linear probing, at most two thirds full.
#[derive(Default)]
pub(super) struct WordTable {
    entries: Vec<Entry>,
    count: usize,
    hasher: RandomState,
}

impl WordTable {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.entries)
    }

    pub fn iter(&self) -> impl Iterator<Item = (i64, u32)> {
        let used = self.entries.iter().filter(|entry| entry.row != NO_ROW);
        used.map(|entry| (entry.key, entry.row))
    }

    #[inline]
    fn home(&self, key: i64) -> usize {
        ((u128::from(self.hasher.hash_one(key)) * self.entries.len() as u128) >> 64) as usize
    }

    /// Where the key is, or else the empty entry that it would take.
    #[inline]
    fn probe(&self, key: i64, mut at: usize) -> usize {
        while self.entries[at].row != NO_ROW && { self.entries[at].key } != key {
            at = if at + 1 == self.entries.len() {
                0
            } else {
                at + 1
            };
        }
        at
    }

    /// The key's row, or `NO_ROW`. The table is not empty.
    #[inline]
    pub fn get(&self, key: i64) -> u32 {
        self.entries[self.probe(key, self.home(key))].row
    }

    /// Calls `found` with the position and `get` of each key.
    #[inline]
    pub fn get_all(&self, keys: &[i64], mut found: impl FnMut(usize, u32)) {
        const GROUP: usize = 32;
        let mut homes = [0; GROUP];
        for (group, keys) in keys.chunks(GROUP).enumerate() {
            // No branch depends on these reads, so the processor makes them all at once.
            let mut touched = 0;
            for (home, key) in homes.iter_mut().zip(keys) {
                *home = self.home(*key);
            }
            for home in &homes[..keys.len()] {
                touched ^= self.entries[*home].row;
                touched ^= self.entries.get(home + 1).map_or(0, |next| next.row);
            }
            std::hint::black_box(touched);
            for (index, (key, home)) in (group * GROUP..).zip(keys.iter().zip(homes)) {
                found(index, self.entries[self.probe(*key, home)].row);
            }
        }
    }

    /// Returns false, and changes nothing, if the key is there already.
    pub fn insert(&mut self, key: i64, row: u32) -> bool {
        self.reserve(1);
        let at = self.probe(key, self.home(key));
        let is_new = self.entries[at].row == NO_ROW;
        if is_new {
            self.entries[at] = Entry { key, row };
            self.count += 1;
        }
        is_new
    }

    pub fn reserve(&mut self, more: usize) {
        if (self.count + more) * 3 > self.entries.len() * 2 {
            let size = (self.count + more).max(self.count * 3 / 2).max(8) * 2;
            let old = std::mem::replace(&mut self.entries, vec![EMPTY; size]);
            for entry in old.into_iter().filter(|entry| entry.row != NO_ROW) {
                let at = self.probe(entry.key, self.home(entry.key));
                self.entries[at] = entry;
            }
        }
    }
}
