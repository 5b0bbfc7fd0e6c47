//! The sizes of tables, for estimates and for noticing that a plan has grown stale.

use std::cell::RefCell;
use std::collections::BTreeMap;

use pergola_catalog::Catalog;
use pergola_exec::Leg;
use pergola_storage::Snapshot;
use pergola_types::TableId;

/// Below this many rows, any plan is quick.
const SMALL_TABLE: u64 = 256;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Table {
    Nodes(TableId),
    Rels(TableId),
}

impl Table {
    fn rows(self, snapshot: &Snapshot) -> u64 {
        match self {
            Self::Nodes(table) => snapshot.nodes(table).map_or(0, |nodes| nodes.count()),
            Self::Rels(child) => snapshot.rels(child).map_or(0, |rels| rels.count()),
        }
    }
}

/// The sizes that a plan was based on.
#[derive(Default)]
pub(super) struct Sizes(BTreeMap<Table, u64>);

impl Sizes {
    pub fn are_like(&self, snapshot: &Snapshot) -> bool {
        self.0.iter().all(|(table, &then)| {
            let (then, now) = (then.max(SMALL_TABLE), table.rows(snapshot).max(SMALL_TABLE));
            now <= 2 * then && then <= 2 * now
        })
    }
}

pub(super) struct Statistics<'a> {
    snapshot: &'a Snapshot,
    consulted: RefCell<Sizes>,
}

impl<'a> Statistics<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        Self {
            snapshot,
            consulted: RefCell::default(),
        }
    }

    pub fn take_sizes(&self) -> Sizes {
        self.consulted.take()
    }

    pub fn catalog(&self) -> &'a Catalog {
        self.snapshot.catalog()
    }

    fn rows(&self, table: Table) -> f64 {
        *self
            .consulted
            .borrow_mut()
            .0
            .entry(table)
            .or_insert_with(|| table.rows(self.snapshot)) as f64
    }

    /// At least 1, so that it can be divided by.
    pub fn nodes(&self, tables: &[TableId]) -> f64 {
        tables
            .iter()
            .map(|&table| self.rows(Table::Nodes(table)))
            .sum::<f64>()
            .max(1.0)
    }

    pub fn rels(&self, legs: &[Leg]) -> f64 {
        legs.iter()
            .map(|leg| self.rows(Table::Rels(leg.child)))
            .sum()
    }

    /// How many rels along `leg` a node has, if it was itself picked by one of those rels. With
    /// hubs, that is far more than the average node has.
    pub fn degree_by_rel(&self, leg: Leg) -> f64 {
        let statistics = self
            .snapshot
            .rels(leg.child)
            .map(|rels| rels.degree_statistics(leg.direction));
        statistics.map_or(0.0, |statistics| statistics.sum_of_squares) / self.rels(&[leg]).max(1.0)
    }
}
