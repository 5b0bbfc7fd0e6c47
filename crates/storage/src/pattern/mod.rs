//! The patterns of MERGE. One matcher serves the clause, and the commit that asks whether another
//! transaction has made a match meanwhile, so the two cannot disagree.

mod keys;
mod matcher;
mod scan;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::compute::take;
use foldhash::HashMap;
use pergola_catalog::Catalog;
use pergola_types::{ColumnId, InternalId, Result, TableId};

use self::keys::Keys;
pub use self::matcher::Matcher;

/// Stored values are read and compared this many rows at a time.
const CHUNK_ROWS: usize = 8192;

/// Nodes and rels, with the columns in which each has to have a wanted value. Its parts are
/// numbered: first the nodes, then the rels.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub nodes: Vec<PatternNode>,
    pub rels: Vec<PatternRel>,
    /// The columns that the clause tests each match on afterwards. A commit cannot repeat that
    /// test, so it takes any match for one that passes.
    pub tested: Vec<(TableId, ColumnId)>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct PatternNode {
    /// `None` for a node that is given.
    pub table: Option<TableId>,
    pub columns: Vec<ColumnId>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct PatternRel {
    /// Positions in [`Pattern::nodes`].
    pub from: usize,
    pub to: usize,
    /// Of one rel table.
    pub children: Vec<TableId>,
    pub columns: Vec<ColumnId>,
}

impl Pattern {
    /// For each part, the tables in which it is sought and the columns that are compared.
    pub fn parts(&self) -> impl Iterator<Item = (&[TableId], &[ColumnId])> {
        let nodes = (self.nodes.iter()).map(|node| (node.table.as_slice(), &node.columns[..]));
        nodes.chain((self.rels.iter()).map(|rel| (&rel.children[..], &rel.columns[..])))
    }

    pub(crate) fn has_key(&self, catalog: &Catalog) -> bool {
        (self.nodes.iter()).any(|node| node.key_position(catalog).is_some())
    }
}

impl PatternNode {
    /// Where the primary key is among the columns.
    fn key_position(&self, catalog: &Catalog) -> Option<usize> {
        let key = catalog.node_table(self.table?)?.key;
        self.columns.iter().position(|column| *column == key)
    }
}

/// Rows of values for a pattern. They are compared as they are stored, so null matches null and
/// NaN matches NaN. A row in which a given node is null matches nothing.
#[derive(Clone)]
pub struct Wanted {
    pub rows: usize,
    /// For each part an array for each column, of its type. For a given node, one array of ids.
    pub parts: Vec<Vec<ArrayRef>>,
}

impl Wanted {
    pub fn take(&self, rows: &[u32]) -> Result<Self> {
        let parts = (0..self.parts.len()).map(|part| self.values(part, rows));
        Ok(Self {
            rows: rows.len(),
            parts: parts.collect::<Result<_>>()?,
        })
    }

    /// For each row, the first one that wants the same.
    pub fn first_alike(&self) -> Result<Vec<u32>> {
        if self.rows <= 1 {
            return Ok(vec![0; self.rows]);
        }
        let (keys, mut firsts) = (Keys::new(&self.parts.concat())?, HashMap::default());
        let first = |row: usize| *firsts.entry(keys.get(row)).or_insert(row as u32);
        Ok((0..self.rows).map(first).collect())
    }

    fn values(&self, part: usize, rows: &[u32]) -> Result<Vec<ArrayRef>> {
        let rows = UInt32Array::from(rows.to_vec());
        let taken = self.parts[part].iter().map(|all| take(all, &rows, None));
        Ok(taken.collect::<std::result::Result<_, _>>()?)
    }
}

/// Ordered by the row that wanted them, and then by their ids.
pub struct Matches {
    pub rows: Vec<u32>,
    /// For each part, its node or rel in each match.
    pub parts: Vec<Vec<InternalId>>,
}

/// What a transaction created because it found no match.
pub(crate) struct Unmatched {
    pub pattern: Arc<Pattern>,
    pub wanted: Wanted,
    /// How many operations the transaction had made by then.
    pub after_ops: usize,
}

impl Unmatched {
    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        let arrays = self.wanted.parts.iter().flatten();
        let sizes = arrays.map(|array| array.get_array_memory_size());
        size_of::<Self>() + sizes.sum::<usize>()
    }
}
