//! Integer keys that rise with their rows, in two bits for each number that they span.
//!
//! That is how most tables are loaded, gaps or not. A hash table for the same keys is many times
//! larger, so a lookup in a large table would be a cache miss.

/// The span may be this many blocks for each key, which is still less than a hash table takes.
const MOST_BLOCKS_PER_KEY: usize = 2;
/// So that a gap among the first keys does not count against them.
const SPARE_KEYS: usize = 1024;
const BLOCK_KEYS: u64 = u32::BITS as u64;

#[derive(Default)]
pub(super) struct AscendingKeys {
    least: i64,
    greatest: Option<i64>,
    count: usize,
    blocks: Vec<Block>,
}

#[derive(Clone, Copy, Default)]
struct Block {
    /// A bit for each number that is a key. Their rows follow each other.
    present: u32,
    first_row: u32,
}

impl Block {
    #[inline]
    fn row(self, bit: u32) -> Option<u32> {
        (self.present & bit != 0).then(|| self.first_row + (self.present & (bit - 1)).count_ones())
    }
}

impl AscendingKeys {
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.blocks)
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn shrink_to_fit(&mut self) {
        self.blocks.shrink_to_fit();
    }

    /// A key's block, and its bit there. A key below the least wraps to beyond all blocks.
    #[inline]
    fn place(&self, key: i64) -> (usize, u32) {
        let distance = key.wrapping_sub(self.least) as u64;
        (
            (distance / BLOCK_KEYS) as usize,
            1 << (distance % BLOCK_KEYS),
        )
    }

    #[inline]
    pub fn get(&self, key: i64) -> Option<u32> {
        let (index, bit) = self.place(key);
        self.blocks.get(index)?.row(bit)
    }

    /// Calls `found` with the position and row of each of `keys` that is here.
    #[inline]
    pub fn get_all(&self, keys: &[i64], mut found: impl FnMut(usize, u32)) {
        const GROUP: usize = 64;
        let mut blocks = [Block::default(); GROUP];
        for (group, keys) in keys.chunks(GROUP).enumerate() {
            // No branch depends on these reads, so the processor makes them all at once.
            for (block, key) in blocks.iter_mut().zip(keys) {
                let held = self.blocks.get(self.place(*key).0);
                *block = held.copied().unwrap_or_default();
            }
            for (index, (key, block)) in (group * GROUP..).zip(keys.iter().zip(&blocks)) {
                if let Some(row) = block.row(self.place(*key).1) {
                    found(index, row);
                }
            }
        }
    }

    /// Returns false, and changes nothing, if the key or its row does not follow the last.
    #[inline]
    pub fn push(&mut self, key: i64, row: u32) -> bool {
        match self.greatest {
            None => self.least = key,
            Some(greatest) if key <= greatest => return false,
            Some(_) => {}
        }
        let (index, bit) = self.place(key);
        match self.blocks.get_mut(index) {
            Some(block) if block.first_row + block.present.count_ones() != row => return false,
            Some(block) => block.present |= bit,
            None if index > (self.count + SPARE_KEYS) * MOST_BLOCKS_PER_KEY => return false,
            None => {
                self.blocks.resize(index, Block::default());
                self.blocks.push(Block {
                    present: bit,
                    first_row: row,
                });
            }
        }
        (self.greatest, self.count) = (Some(key), self.count + 1);
        true
    }
}
