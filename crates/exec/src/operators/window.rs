//! Testing for a match in rounds, each over a part of the adjacency lists.
//!
//! One match settles a row, but an `Expand` lists a batch of rels before any is tested. So `Apply`
//! first asks about the head of each list, and goes on with only the rows that are still open. A
//! column of the subquery's input tells its first `Expand` which part to list.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt64Array};
use arrow::datatypes::UInt64Type;
use pergola_types::Result;

use crate::{Frame, Variable};

/// For fewer rows, starting the subquery again costs more than it saves.
const FEWEST_ROWS: usize = 16;
const FIRST_RELS: u32 = 4;
const GROWTH: u32 = 4;

/// Positions in a list.
#[derive(Clone, Copy)]
pub(super) struct Window {
    start: u32,
    end: u32,
}

impl Window {
    pub const WHOLE: Self = Self {
        start: 0,
        end: u32::MAX,
    };

    pub fn first(rows: usize) -> Self {
        match rows < FEWEST_ROWS {
            true => Self::WHOLE,
            false => Self {
                start: 0,
                end: FIRST_RELS,
            },
        }
    }

    /// The window for the `open` rows that are left of `asked`, unless this one reached the end.
    pub fn next(self, asked: usize, open: usize) -> Option<Self> {
        let is_paying = open >= FEWEST_ROWS && open <= asked * 3 / 4;
        (open > 0 && self.end < u32::MAX).then_some(Self {
            start: self.end,
            end: match is_paying {
                true => self.end.saturating_mul(GROWTH),
                false => u32::MAX,
            },
        })
    }

    pub fn column(self, rows: usize) -> ArrayRef {
        let packed = u64::from(self.start) << 32 | u64::from(self.end);
        Arc::new(UInt64Array::from_value(packed, rows))
    }

    pub fn of(frame: &Frame, variable: Option<&Variable>) -> Result<Self> {
        let column = variable
            .map(|variable| frame.column(variable))
            .transpose()?;
        let packed = column.and_then(|all| all.as_primitive::<UInt64Type>().values().first());
        Ok(packed.map_or(Self::WHOLE, |&packed| Self {
            start: (packed >> 32) as u32,
            end: packed as u32,
        }))
    }

    #[inline]
    pub fn within(self, all: Range<usize>) -> Range<usize> {
        let at = |position: u32| all.start + all.len().min(position as usize);
        at(self.start)..at(self.end)
    }
}
