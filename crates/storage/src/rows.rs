//! Sets of row numbers.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// A set of small numbers: places within one segment, mostly.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Bits(Vec<u64>);

impl Bits {
    #[inline]
    pub fn contains(&self, bit: u32) -> bool {
        let word = self.0.get(bit as usize / 64);
        word.is_some_and(|word| word >> (bit % 64) & 1 == 1)
    }

    #[inline]
    pub fn insert(&mut self, bit: u32) {
        let word = bit as usize / 64;
        if self.0.len() <= word {
            self.0.resize(word + 1, 0);
        }
        self.0[word] |= 1 << (bit % 64);
    }

    pub fn insert_range(&mut self, bits: Range<u32>) {
        let mut bit = bits.start;
        while bit < bits.end {
            self.insert(bit);
            if bit.is_multiple_of(64) && bits.end - bit >= 64 {
                self.0[bit as usize / 64] = u64::MAX;
                bit += 64;
            } else {
                bit += 1;
            }
        }
    }

    pub fn remove(&mut self, bit: u32) {
        if let Some(word) = self.0.get_mut(bit as usize / 64) {
            *word &= !(1 << (bit % 64));
        }
    }

    pub fn count(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    /// One more than the highest member.
    pub fn limit(&self) -> u32 {
        let last = self.0.iter().rposition(|word| *word != 0);
        last.map_or(0, |last| last as u32 * 64 + self.0[last].ilog2() + 1)
    }

    /// Appends `base` plus each member within `bits`, in order.
    pub fn append_to(&self, bits: Range<u32>, base: u32, out: &mut Vec<u32>) {
        let words = self.0.iter().enumerate();
        let words = words.take(bits.end.div_ceil(64) as usize);
        for (index, &word) in words.skip(bits.start as usize / 64) {
            let first = index as u32 * 64;
            let within = first.max(bits.start)..bits.end.min(first.saturating_add(64));
            if word == u64::MAX {
                out.extend(base + within.start..base + within.end);
            } else if word != 0 {
                let members = within.filter(|bit| word >> (bit % 64) & 1 == 1);
                out.extend(members.map(|bit| base + bit));
            }
        }
    }

    pub fn without(&self, other: &Self) -> Self {
        let others = other.0.iter().chain(std::iter::repeat(&0));
        Self(self.0.iter().zip(others).map(|(a, b)| a & !b).collect())
    }

    pub fn to_rows(&self, base: u32) -> Vec<u32> {
        let mut rows = Vec::new();
        self.append_to(0..self.limit(), base, &mut rows);
        rows
    }
}

/// The rows that a node file holds, in the file's order.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "StoredRows", into = "StoredRows")]
pub(crate) struct FileRows {
    pub first: u32,
    pub count: u32,
    /// `None` if the rows are consecutive.
    sparse: Option<Sparse>,
}

#[derive(Debug, Clone)]
struct Sparse {
    /// Counted from the first row.
    present: Bits,
    /// How many rows come before each word of `present`.
    before: Vec<u32>,
}

impl Sparse {
    fn new(present: Bits) -> Self {
        let running = present.0.iter().scan(0, |total, word| {
            Some(std::mem::replace(total, *total + word.count_ones()))
        });
        Self {
            before: running.collect(),
            present,
        }
    }
}

impl FileRows {
    /// `rows` ascend.
    pub fn new(rows: &[u32]) -> Self {
        let (first, count) = (rows.first().copied().unwrap_or(0), rows.len() as u32);
        let has_gaps = rows.last().is_some_and(|last| last - first + 1 != count);
        let sparse = has_gaps.then(|| {
            let mut present = Bits::default();
            rows.iter().for_each(|row| present.insert(row - first));
            Sparse::new(present)
        });
        Self {
            first,
            count,
            sparse,
        }
    }

    pub fn last(&self) -> u32 {
        let span = match &self.sparse {
            Some(sparse) => sparse.present.limit(),
            None => self.count,
        };
        self.first + span.saturating_sub(1)
    }

    pub fn is_consecutive(&self) -> bool {
        self.sparse.is_none()
    }

    #[inline]
    pub fn position(&self, row: u32) -> Option<usize> {
        let distance = row.checked_sub(self.first)?;
        let Some(Sparse { present, before }) = &self.sparse else {
            return (distance < self.count).then_some(distance as usize);
        };
        present.contains(distance).then(|| {
            let word = distance as usize / 64;
            let below = present.0[word] & ((1 << (distance % 64)) - 1);
            (before[word] + below.count_ones()) as usize
        })
    }

    pub fn to_vec(&self) -> Vec<u32> {
        match &self.sparse {
            Some(sparse) => sparse.present.to_rows(self.first),
            None => (self.first..self.first + self.count).collect(),
        }
    }

    /// Adds each row, less `base`.
    pub fn add_to(&self, bits: &mut Bits, base: u32) {
        match self.sparse {
            Some(_) => self.to_vec().iter().for_each(|row| bits.insert(row - base)),
            None => bits.insert_range(self.first - base..self.first - base + self.count),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredRows {
    first: u32,
    count: u32,
    /// Each 64-bit word of the bitmap as 16 hexadecimal digits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    present: Option<String>,
}

impl From<FileRows> for StoredRows {
    fn from(rows: FileRows) -> Self {
        let digits = |bits: Bits| bits.0.iter().map(|word| format!("{word:016x}")).collect();
        Self {
            first: rows.first,
            count: rows.count,
            present: rows.sparse.map(|sparse| digits(sparse.present)),
        }
    }
}

impl TryFrom<StoredRows> for FileRows {
    type Error = &'static str;

    fn try_from(stored: StoredRows) -> Result<Self, Self::Error> {
        let parse = |digits: String| {
            let word = |start| u64::from_str_radix(digits.get(start..start + 16)?, 16).ok();
            let words: Option<_> = (0..digits.len()).step_by(16).map(word).collect();
            let present = words.map(Bits).filter(|bits| bits.count() == stored.count);
            present.ok_or("a bitmap of rows does not match its count")
        };
        let present = stored.present.map(parse).transpose()?;
        let span = present.as_ref().map_or(stored.count, Bits::limit);
        if span == 0 || stored.first.checked_add(span).is_none() {
            return Err("a file's rows are out of range");
        }
        Ok(Self {
            first: stored.first,
            count: stored.count,
            sparse: present.map(Sparse::new),
        })
    }
}
