//! A compact map from key to row.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::datatypes::Int64Type;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use pergola_types::LogicalType;

use super::ascending_keys::AscendingKeys;
use super::key::for_each_key;
use super::word_table::WordTable;
use super::{Key, NO_ROW};
use crate::cache::Cacheable;

/// Of the integer keys that do not rise with their rows, those that lie close together index an
/// array. All other keys are hashed.
#[derive(Default)]
pub(crate) struct KeyTable {
    ascending: AscendingKeys,
    /// The row of each key from `least` up. Empty while `words` is in use.
    dense: Vec<u32>,
    least: i64,
    words: WordTable,
    word_count: usize,
    /// Where each key starts in `arena`.
    strings: HashTable<usize>,
    /// For each key its row, its length and its bytes, so that a hit reads one more cache line.
    arena: Vec<u8>,
    hasher: RandomState,
}

/// An array is no larger than the hash table while a quarter of it is used.
const SPARSEST: usize = 4;

impl KeyTable {
    pub fn bytes(&self) -> usize {
        self.ascending.bytes()
            + size_of_val(&*self.dense)
            + self.words.bytes()
            + self.strings.allocation_size()
            + self.arena.len()
    }

    #[inline]
    fn get(&self, key: &Key) -> Option<u32> {
        match key {
            Key::Word(key) => self
                .ascending
                .get(*key)
                .or_else(|| self.get_unordered(*key)),
            Key::Bytes(key) => {
                let hash = self.hasher.hash_one(&**key);
                let start = (self.strings).find(hash, |at| bytes_at(&self.arena, *at) == &**key)?;
                Some(number_at(&self.arena, *start))
            }
        }
    }

    #[inline]
    fn get_unordered(&self, key: i64) -> Option<u32> {
        let row = match self.words.is_empty() {
            true => *self.dense.get(self.distance(key))?,
            false => self.words.get(key),
        };
        (row != NO_ROW).then_some(row)
    }

    /// Calls `found` with the position and row of each of `keys` that is here.
    #[inline]
    pub fn get_all(&self, keys: &dyn Array, ty: &LogicalType, mut found: impl FnMut(usize, u32)) {
        let Some(words) = keys.as_primitive_opt::<Int64Type>() else {
            return for_each_key(keys, ty, |index, key| {
                if let Some(row) = self.get(&key) {
                    found(index, row);
                }
            });
        };
        let mut found = |index, row| {
            if row != NO_ROW && words.is_valid(index) {
                found(index, row);
            }
        };
        if self.ascending.len() > 0 {
            self.ascending.get_all(words.values(), &mut found);
        }
        if !self.words.is_empty() {
            self.words.get_all(words.values(), found);
        } else if !self.dense.is_empty() {
            for (index, key) in words.values().iter().enumerate() {
                found(index, self.get_unordered(*key).unwrap_or(NO_ROW));
            }
        }
    }

    /// Returns false, and changes nothing, if the key is there already.
    #[inline]
    pub fn insert(&mut self, key: &Key, row: u32) -> bool {
        match key {
            Key::Word(key) => {
                let is_unordered = self.word_count > 0 && self.get_unordered(*key).is_some();
                !is_unordered
                    && (self.ascending.push(*key, row)
                        || (self.ascending.get(*key).is_none() && self.insert_word(*key, row)))
            }
            Key::Bytes(key) => self.insert_bytes(key, row),
        }
    }

    /// Saves rehashing, if the keys so far are of a kind that is hashed.
    pub fn reserve(&mut self, more: usize) {
        let (hasher, arena) = (&self.hasher, &self.arena);
        if self.word_count > self.ascending.len() && !self.words.is_empty() {
            self.words.reserve(more);
        } else if self.dense.is_empty() && !self.strings.is_empty() {
            (self.strings).reserve(more, |at| hasher.hash_one(bytes_at(arena, *at)));
        }
    }

    /// Wraps, so that a key below the least is beyond any array.
    #[inline]
    fn distance(&self, key: i64) -> usize {
        key.wrapping_sub(self.least) as usize
    }

    fn insert_word(&mut self, key: i64, row: u32) -> bool {
        if self.word_count == 0 {
            self.least = key;
        }
        let distance = self.distance(key);
        let is_new = if self.words.is_empty() && distance < (self.word_count + 1024) * SPARSEST {
            if self.dense.len() <= distance {
                self.dense.resize(distance + 1, NO_ROW);
            }
            let is_new = self.dense[distance] == NO_ROW;
            if is_new {
                self.dense[distance] = row;
            }
            is_new
        } else {
            for (distance, row) in (0..).zip(std::mem::take(&mut self.dense)) {
                if row != NO_ROW {
                    self.words.insert(self.least.wrapping_add(distance), row);
                }
            }
            self.words.insert(key, row)
        };
        self.word_count += usize::from(is_new);
        is_new
    }

    fn insert_bytes(&mut self, key: &[u8], row: u32) -> bool {
        let (hasher, arena) = (&self.hasher, &self.arena);
        let entry = self.strings.entry(
            hasher.hash_one(key),
            |at| bytes_at(arena, *at) == key,
            |at| hasher.hash_one(bytes_at(arena, *at)),
        );
        let Entry::Vacant(vacant) = entry else {
            return false;
        };
        vacant.insert(self.arena.len());
        self.arena.extend(row.to_le_bytes());
        self.arena.extend((key.len() as u32).to_le_bytes());
        self.arena.extend_from_slice(key);
        true
    }

    /// Goes back to an array if the keys, though they came out of order, turned out close together.
    pub fn finish(mut self) -> Arc<Self> {
        let keys = || self.words.iter().map(|(key, _)| key);
        if let Some((least, greatest)) = keys().min().zip(keys().max())
            && greatest.abs_diff(least) < (self.word_count * SPARSEST) as u64
        {
            self.least = least;
            self.dense = vec![NO_ROW; self.distance(greatest) + 1];
            for (key, row) in std::mem::take(&mut self.words).iter() {
                let distance = self.distance(key);
                self.dense[distance] = row;
            }
        }
        self.ascending.shrink_to_fit();
        self.dense.shrink_to_fit();
        self.arena.shrink_to_fit();
        Arc::new(self)
    }
}

#[inline]
fn number_at(arena: &[u8], at: usize) -> u32 {
    let bytes = arena[at..].first_chunk().copied();
    u32::from_le_bytes(bytes.unwrap_or_default())
}

#[inline]
fn bytes_at(arena: &[u8], at: usize) -> &[u8] {
    &arena[at + 8..][..number_at(arena, at + 4) as usize]
}

impl Cacheable for Arc<KeyTable> {
    fn bytes(&self) -> usize {
        KeyTable::bytes(self)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use arrow::array::Int64Array;
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn integer_keys_in_any_order_are_found_as_a_map_finds_them() {
        for seed in 0..200 {
            let mut random = StdRng::seed_from_u64(seed);
            let (mut table, mut model) = (KeyTable::default(), BTreeMap::new());
            let disorder = [0.0, 0.02, 0.9][seed as usize % 3];
            let (mut key, mut row) = ([0, -50, i64::MAX - 900, i64::MIN][seed as usize % 4], 0);
            for _ in 0..300 {
                key = key.wrapping_add(match random.random_bool(disorder) {
                    true => [-40, -1, 0, 1 << 50, i64::MIN][random.random_range(0..5)],
                    false => random.random_range(1..9),
                });
                row += 1 + u32::from(random.random_bool(disorder));
                let is_new = !model.contains_key(&key);
                model.entry(key).or_insert(row);
                assert_eq!(table.insert(&Key::Word(key), row), is_new, "seed {seed}");
            }
            let near = |key: &i64| [-1, 0, 1].map(|step| key.wrapping_add(step));
            let mut keys: Vec<_> = model.keys().flat_map(near).map(Some).collect();
            // Its place holds a zero, which may be a key.
            keys.push(None);
            let mut rows = vec![None; keys.len()];
            let asked = Int64Array::from(keys.clone());
            (table.finish()).get_all(&asked, &LogicalType::Int64, |at, row| rows[at] = Some(row));
            let expected: Vec<_> = (keys.iter().map(|key| model.get(&(*key)?).copied())).collect();
            assert_eq!(rows, expected, "seed {seed}");
        }
    }
}
