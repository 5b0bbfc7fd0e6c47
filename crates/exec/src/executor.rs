//! The threads and the memory pool that all queries share.

use std::cell::Cell;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::execution::TaskContext;
use datafusion::execution::config::SessionConfig;
use datafusion::execution::disk_manager::{DiskManager, DiskManagerMode};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use pergola_types::{Error, Result, error};
use tokio::runtime::{Builder, Handle, Runtime};

use crate::pool::QueryPool;

/// Plans and expressions are walked recursively, to depths that the parser and planner limit.
const WORKER_STACK_BYTES: usize = 64 << 20;

/// More runs than this are merged in several passes, which bounds open files and read buffers.
const MOST_RUNS_MERGED: usize = 16;

thread_local! {
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

#[derive(Debug, Clone)]
pub struct ExecutorOptions {
    pub threads: usize,
    pub batch_size: usize,
    /// In bytes, for all queries together.
    pub memory_limit: usize,
    pub spill_directory: PathBuf,
}

#[derive(Clone)]
pub struct Executor(Arc<Shared>);

struct Shared {
    runtime: Option<Runtime>,
    handle: Handle,
    task_context: Arc<TaskContext>,
    threads: usize,
    batch_rows: usize,
    memory_limit: usize,
}

impl Executor {
    pub fn new(options: ExecutorOptions) -> Result<Self> {
        let (threads, batch_rows) = (options.threads.max(1), options.batch_size.max(1));
        let mut runtime = Builder::new_multi_thread();
        #[cfg(target_os = "linux")]
        crate::home_cores::assign(&mut runtime, threads);
        let runtime = runtime
            .worker_threads(threads)
            .thread_name("pergola-query")
            .thread_stack_size(WORKER_STACK_BYTES)
            .on_thread_start(|| IS_WORKER.set(true))
            .build()
            .map_err(|cause| error!(IoError, "could not start the query threads: {cause}"))?;
        crate::tasks::follow_statements();
        let disk = DiskManager::builder()
            .with_mode(DiskManagerMode::Directories(vec![options.spill_directory]))
            .with_max_temp_directory_size(u64::MAX)
            .with_max_spill_merge_fan_in(MOST_RUNS_MERGED);
        let environment = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(QueryPool::new(options.memory_limit)))
            .with_disk_manager_builder(disk);
        // The pool keeps room for merging, so a sort need not set any aside.
        let mut config = SessionConfig::new()
            .with_batch_size(batch_rows)
            .with_sort_spill_reservation_bytes(0);
        // A dynamic filter remembers the run that filled it, and plans are run many times.
        let optimizer = &mut config.options_mut().optimizer;
        optimizer.enable_join_dynamic_filter_pushdown = false;
        optimizer.enable_aggregate_dynamic_filter_pushdown = false;
        let task_context = TaskContext::default()
            .with_session_config(config)
            .with_runtime(environment.build_arc().map_err(from_datafusion)?);
        Ok(Self(Arc::new(Shared {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
            task_context: Arc::new(task_context),
            memory_limit: options.memory_limit,
            threads,
            batch_rows,
        })))
    }

    pub fn threads(&self) -> usize {
        self.0.threads
    }

    pub fn batch_rows(&self) -> usize {
        self.0.batch_rows
    }

    /// In bytes, for all queries together.
    pub fn memory_limit(&self) -> usize {
        self.0.memory_limit
    }

    pub fn runtime_env(&self) -> Arc<RuntimeEnv> {
        self.0.task_context.runtime_env()
    }

    pub(crate) fn task_context(&self) -> Arc<TaskContext> {
        self.0.task_context.clone()
    }

    pub(crate) fn reservation(&self, operator: &str) -> MemoryReservation {
        MemoryConsumer::new(operator).register(self.0.task_context.memory_pool())
    }

    /// Polls `future` on the calling thread; only the tasks that it spawns use the shared threads.
    /// Unlike tokio's own `block_on`, this may be called from within a task, and may nest.
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        let _entered = self.0.handle.enter();
        let waker = Waker::from(Arc::new(Unpark(thread::current())));
        let mut future = pin!(tokio::task::unconstrained(future));
        loop {
            match future.as_mut().poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(output) => return output,
                Poll::Pending if IS_WORKER.get() => tokio::task::block_in_place(park),
                Poll::Pending => park(),
            }
        }
    }
}

/// With a timeout, because a cancel wakes nobody, and a nested `block_on` can use up the wake-up
/// meant for the outer one.
fn park() {
    thread::park_timeout(std::time::Duration::from_millis(20));
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // The last handle may be dropped by one of the runtime's own tasks, which must not wait.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// Wraps an error so that [`from_datafusion`] gets it back whole.
pub fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

pub fn from_datafusion(error: DataFusionError) -> Error {
    let mut cause: Option<&(dyn std::error::Error + 'static)> = Some(&error);
    while let Some(current) = cause {
        if let Some(ours) = current.downcast_ref::<Error>() {
            return ours.clone();
        }
        cause = current.source();
    }
    match error.find_root() {
        DataFusionError::ResourcesExhausted(reason) => error!(OutOfMemory, "{reason}"),
        DataFusionError::NotImplemented(what) => Error::unsupported(what),
        DataFusionError::IoError(cause) => error!(IoError, "could not spill to disk: {cause}"),
        DataFusionError::ArrowError(cause, _) => match **cause {
            ArrowError::OffsetOverflowError(bytes) => ArrowError::OffsetOverflowError(bytes).into(),
            _ => Error::internal(cause),
        },
        other => Error::internal(other),
    }
}
