//! Identifiers. None is reused while something may still refer to it.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! id_type {
    ($(#[$doc:meta])* $name:ident($raw:ty)) => {
        $(#[$doc])*
        #[derive(
            Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
        )]
        #[serde(transparent)]
        pub struct $name(pub $raw);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

id_type! {
    /// A node table, a rel table, or one child (a FROM/TO pair) of a rel table.
    TableId(u32)
}
id_type! {
    /// A property within its table. It survives renaming.
    ColumnId(u32)
}
id_type! {
    /// A sequence, declared or behind a SERIAL property.
    SequenceId(u32)
}
id_type! {
    /// A node's row number in its table. Arrays and adjacency lists hold the bare `u32`.
    RowId(u32)
}
id_type! {
    /// A rel within its child table. Arrays and adjacency lists hold the bare `u64`.
    RelId(u64)
}

/// The way a rel is followed: `Forward` goes from its FROM node to its TO node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Forward, Self::Backward];

    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// A node or rel of any table in one integer: the table above, the row or rel number below.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct InternalId(pub u64);

impl InternalId {
    const OFFSET_BITS: u32 = 40;
    pub const MAX_TABLE: TableId = TableId((1 << (u64::BITS - Self::OFFSET_BITS)) - 1);
    pub const MAX_OFFSET: u64 = (1 << Self::OFFSET_BITS) - 1;

    #[inline]
    pub fn new(table: TableId, offset: u64) -> Self {
        Self(u64::from(table.0) << Self::OFFSET_BITS | offset)
    }

    #[inline]
    pub fn node(table: TableId, row: RowId) -> Self {
        Self::new(table, row.0.into())
    }

    #[inline]
    pub fn table(self) -> TableId {
        TableId((self.0 >> Self::OFFSET_BITS) as u32)
    }

    #[inline]
    pub fn offset(self) -> u64 {
        self.0 & Self::MAX_OFFSET
    }

    /// The row, if this is a node's id.
    #[inline]
    pub fn row(self) -> RowId {
        RowId(self.0 as u32)
    }
}

impl fmt::Display for InternalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.table(), self.offset())
    }
}
