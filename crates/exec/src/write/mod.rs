//! The writing clauses. Each takes all the rows before it, changes the transaction, and hands the
//! rows on, so a clause sees the writes of those before it and of none after it.
//!
//! Within a clause, the outcome is that of taking the rows one at a time. Rows are written together
//! only where that cannot be told apart, so nothing depends on the size of a batch.

mod create;
mod delete;
mod effects;
mod merge;
mod merge_batches;
mod set;
mod waves;

use std::sync::Arc;

use hashbrown::HashSet;
use pergola_storage::Transaction;
use pergola_types::{InternalId, Result};

pub use create::{Create, NodeInsert, RelEnds, RelInsert};
pub use delete::Delete;
pub use merge::{Merge, MergePart};
pub use set::{Assignment, TableUpdate};

use crate::explain::listed;
use crate::{Frame, Run, Site};

#[derive(Debug, Clone)]
pub enum Write {
    Create(Create),
    Set(Vec<Assignment>),
    Delete(Delete),
    Merge(Box<Merge>),
}

impl Write {
    /// The clause's line in EXPLAIN.
    pub fn label(&self) -> String {
        match self {
            Self::Create(create) => format!("Create {}", listed(create.variables())),
            Self::Set(assignments) => {
                format!("Set {}", listed(assignments.iter().map(|a| &a.target)))
            }
            Self::Delete(delete) => format!("Delete {}", listed(&delete.targets)),
            Self::Merge(merge) => format!("Merge {}", listed(merge.create.variables())),
        }
    }
}

/// A transaction, and a run that always reads its latest state.
pub struct Writer<'a> {
    transaction: &'a mut Transaction,
    site: &'a Site,
    run: Arc<Run>,
    /// How many nodes and rels the clause in progress has created, changed or deleted.
    affected: u64,
    /// Those among them that a later row may come back to.
    counted: HashSet<InternalId>,
}

impl<'a> Writer<'a> {
    pub fn new(transaction: &'a mut Transaction, site: &'a Site, run: Arc<Run>) -> Self {
        Self {
            transaction,
            site,
            run,
            affected: 0,
            counted: HashSet::new(),
        }
    }

    pub fn into_run(self) -> Arc<Run> {
        self.run
    }

    /// Returns the rows for the next clause, and how many nodes and rels were affected.
    pub fn write(&mut self, write: &Write, mut frames: Vec<Frame>) -> Result<(Vec<Frame>, u64)> {
        match write {
            Write::Create(create) => {
                let created = frames.into_iter().map(|frame| self.create(create, frame));
                frames = created.collect::<Result<_>>()?;
            }
            Write::Set(assignments) => frames
                .iter()
                .try_for_each(|frame| self.set(&[assignments], |_| 0, &[], frame).map(drop))?,
            Write::Delete(delete) => self.delete(delete, &frames)?,
            Write::Merge(merge) => frames = self.merge(merge, frames)?,
        }
        self.counted.clear();
        Ok((frames, std::mem::take(&mut self.affected)))
    }

    /// `write` gets one row at a time. Returns all that it gives.
    fn row_by_row(
        &mut self,
        frame: &Frame,
        mut write: impl FnMut(&mut Self, Frame) -> Result<Frame>,
    ) -> Result<Frame> {
        if frame.rows() <= 1 {
            return write(self, frame.clone());
        }
        let mut parts = Vec::new();
        for row in 0..frame.rows() {
            self.run.interrupt.check()?;
            parts.push(write(self, frame.slice(row, 1))?);
        }
        Frame::concatenated(&parts)
    }

    /// Makes what was just written visible.
    fn refresh(&mut self) -> Result<()> {
        Arc::make_mut(&mut self.run).environment.snapshot = self.transaction.snapshot();
        self.site.begin(self.run.clone());
        self.run.interrupt.check()
    }
}
