//! The sizes of tables, for estimates and for noticing that a plan has grown stale.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{AsArray, UInt64Array};
use pergola_catalog::Catalog;
use pergola_exec::{Environment, Expr, Frame, Leg, Op};
use pergola_storage::Snapshot;
use pergola_types::{InternalId, Result, RowId, TableId};

use super::conditions::selectivity;
use crate::logical::PatternNode;

/// Below this many rows, any plan is quick.
const SMALL_TABLE: u64 = 256;
/// For fewer rows than this many batches, the plainest plan is as quick as any.
const MANY_BATCHES: usize = 4;

/// A sample is taken from a few stretches of a table, so that few segments have to be decoded.
const SAMPLED_STRETCHES: u32 = 4;
const STRETCH_ROWS: u32 = 4096;
const SAMPLED_ROWS_PER_STRETCH: usize = 256;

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
    /// Its parameters are those of the first run, or none for EXPLAIN.
    environment: &'a Environment,
    consulted: RefCell<Sizes>,
    sampled: RefCell<Vec<(Expr, f64)>>,
    batch_rows: usize,
}

impl<'a> Statistics<'a> {
    pub fn new(environment: &'a Environment, batch_rows: usize) -> Self {
        Self {
            batch_rows,
            snapshot: &environment.snapshot,
            environment,
            sampled: RefCell::default(),
            consulted: RefCell::default(),
        }
    }

    pub fn are_many(&self, rows: f64) -> bool {
        rows >= (MANY_BATCHES * self.batch_rows) as f64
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

    /// What an earlier sample showed.
    pub fn known_share(&self, condition: &Expr) -> Option<f64> {
        let sampled = self.sampled.borrow();
        sampled
            .iter()
            .find(|(known, _)| known == condition)
            .map(|(_, share)| *share)
    }

    /// The share of `node`'s tables for which `condition`, which reads nothing else, holds.
    pub fn sampled_share(&self, node: &PatternNode, condition: &Expr) -> f64 {
        if let Some(share) = self.known_share(condition) {
            return share;
        }
        let guess = selectivity(condition);
        let is_unknown = |part: &Expr| match part.op {
            Op::Parameter(index) => index >= self.environment.parameters.len(),
            _ => matches!(part.op, Op::Captured(_)),
        };
        // A condition that fails is left for the query to report, if a row gets that far.
        let share = match (!condition.any(&is_unknown)).then(|| self.sample(node, condition)) {
            // The plan also has to serve other values, which may be less rare.
            Some(Ok(share)) if condition.any(&|part| matches!(part.op, Op::Parameter(_))) => {
                share.max(guess)
            }
            Some(Ok(share)) => share,
            _ => guess,
        };
        self.sampled.borrow_mut().push((condition.clone(), share));
        share
    }

    fn sample(&self, node: &PatternNode, condition: &Expr) -> Result<f64> {
        let mut passing = 0.0;
        for &table in &node.tables {
            let nodes = self.snapshot.nodes(table)?;
            let spacing = nodes.row_limit().div_ceil(SAMPLED_STRETCHES);
            let mut ids = Vec::new();
            for start in (0..SAMPLED_STRETCHES).map(|stretch| stretch * spacing) {
                let mut rows = Vec::new();
                nodes.live_rows(start..start + spacing.min(STRETCH_ROWS), &mut rows);
                let picked = rows
                    .iter()
                    .step_by(rows.len().div_ceil(SAMPLED_ROWS_PER_STRETCH).max(1));
                ids.extend(picked.map(|&row| InternalId::node(table, RowId(row)).0));
            }
            let mut frame = Frame::blank(ids.len());
            frame.set(&node.variable, Arc::new(UInt64Array::from(ids)));
            let verdicts = condition.evaluate(&frame, self.environment)?;
            let passed = verdicts
                .as_boolean_opt()
                .map_or(0, |verdicts| verdicts.true_count());
            // What a sample lacks is rare, but may be there.
            passing += (passed as f64).max(0.5) / frame.rows().max(1) as f64 * nodes.count() as f64;
        }
        Ok((passing / self.nodes(&node.tables)).min(1.0))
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
