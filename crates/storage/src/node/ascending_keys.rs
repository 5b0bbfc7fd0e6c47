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
        let block = self
            .blocks
            .get(index)
            .filter(|block| block.present & bit != 0)?;
        Some(block.first_row + (block.present & (bit - 1)).count_ones())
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
