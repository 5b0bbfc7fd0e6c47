//! What differs between two runs of one plan.

use std::sync::Arc;

use arrow::array::ArrayRef;
use parking_lot::RwLock;
use pergola_functions::CallContext;
use pergola_storage::Snapshot;
use pergola_types::{Error, Interrupt, Result};

use crate::{Executor, Frame};

/// What an expression can read besides its row.
#[derive(Clone)]
pub struct Environment {
    pub snapshot: Snapshot,
    /// One array of one row for each parameter.
    pub parameters: Vec<ArrayRef>,
    /// One row of values that an earlier pipeline computed for all later ones, as parameters are.
    pub captured: Frame,
    pub interrupt: Interrupt,
    pub now_micros: i64,
}

#[derive(Clone)]
pub struct Run {
    pub executor: Executor,
    pub environment: Environment,
}

impl std::ops::Deref for Run {
    type Target = Environment;

    fn deref(&self) -> &Environment {
        &self.environment
    }
}

impl Run {
    pub(crate) fn batch_rows(&self) -> usize {
        self.executor.batch_rows()
    }
}

impl CallContext for Environment {
    fn now_micros(&self) -> i64 {
        self.now_micros
    }

    fn next_values(&self, sequence: &str, count: usize) -> Result<Vec<i64>> {
        let sequence = self.snapshot.catalog().require_sequence(sequence)?;
        self.snapshot.next_values(sequence.id, count)
    }

    fn current_value(&self, sequence: &str) -> Result<i64> {
        let sequence = self.snapshot.catalog().require_sequence(sequence)?;
        self.snapshot.current_value(sequence.id)
    }
}

/// Where a plan finds its current run. DataFusion hands an expression nothing but a batch, so the
/// expression has to own the way to its parameters, and a plan serves one run at a time.
#[derive(Clone, Default)]
pub(crate) struct RunSlot(Arc<RwLock<Option<Arc<Run>>>>);

impl RunSlot {
    pub fn set(&self, run: Option<Arc<Run>>) {
        // The old run may be the last to hold a snapshot, which is not to be dropped under the lock.
        let old = std::mem::replace(&mut *self.0.write(), run);
        drop(old);
    }

    pub fn get(&self) -> Result<Arc<Run>> {
        self.0
            .read()
            .clone()
            .ok_or_else(|| Error::internal("the plan's run is over"))
    }
}

impl std::fmt::Debug for RunSlot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("RunSlot")
    }
}
