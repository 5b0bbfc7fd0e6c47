//! One partition of an operator, and how it works together with the others.

use std::any::Any;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};
use std::task::Poll;

use parking_lot::Mutex;
use pergola_types::{Error, Result};
use tokio::sync::Barrier;

use crate::{Frames, Run};

/// Enough pieces that a partition which meets a hub does not finish long after the others, and few
/// enough that those of a large table are whole batches.
const MORSELS_PER_PARTITION: usize = 16;

pub(crate) struct Partition {
    pub run: Arc<Run>,
    /// The same partition of the operator below; for a leaf, what the pipeline was started with.
    pub input: Frames,
    /// Shared by the partitions, so that each takes the next piece of work when it is free.
    pub next_morsel: Arc<AtomicUsize>,
    pub partitions: usize,
    pub(super) shared: SharedState,
}

pub(super) type SharedState = Arc<OnceLock<Arc<dyn Any + Send + Sync>>>;

struct Exchange<T> {
    results: Mutex<Vec<Arc<T>>>,
    all_in: Barrier,
}

impl Partition {
    /// State that the operator's partitions have in common. The first to ask makes it.
    pub fn shared<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> Result<Arc<T>> {
        let state = self.shared.get_or_init(|| Arc::new(make())).clone();
        state
            .downcast()
            .map_err(|_| Error::internal("an operator with two kinds of state"))
    }

    /// Waits until each partition has its result, and gives them all. They are freed with the last
    /// partition's copy, not with the plan.
    pub async fn exchange<T: Any + Send + Sync>(&mut self, own: T) -> Result<Vec<Arc<T>>> {
        let exchange = self.shared(|| Exchange {
            results: Mutex::default(),
            all_in: Barrier::new(self.partitions),
        })?;
        exchange.results.lock().push(Arc::new(own));
        exchange.all_in.wait().await;
        let results = exchange.results.lock().clone();
        if exchange.all_in.wait().await.is_leader() {
            exchange.results.lock().clear();
        }
        Ok(results)
    }

    /// The size of the pieces that the partitions take of `rows` rows.
    pub fn morsel_rows(&self, rows: usize) -> usize {
        let pieces = if self.partitions == 1 {
            1
        } else {
            self.partitions * MORSELS_PER_PARTITION
        };
        let most = (rows / pieces).clamp(1, self.run.batch_rows());
        // Segments are a power of two long, and a piece within one reads its columns without copying.
        if most >= rows {
            most
        } else {
            1 << most.ilog2()
        }
    }
}

/// Lets a partition that this one has just woken start. tokio keeps a woken task for the thread that
/// woke it, however idle the others are, whereas a task that wakes itself is offered to all.
pub(super) async fn make_way() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
