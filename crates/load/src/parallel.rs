//! Work done on all cores, with its results in the order of the input.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, sync_channel};

use pergola_types::{Error, Interrupt, Result, heap};

pub(crate) type Job<T> = Box<dyn FnOnce() -> Result<T> + Send>;

/// Runs a few jobs ahead of the caller, and no more, which bounds memory.
pub(crate) struct InOrder<I, T> {
    jobs: std::iter::Fuse<I>,
    running: VecDeque<Receiver<Result<T>>>,
    taken: usize,
    has_failed: bool,
}

impl<I: Iterator<Item = Result<Job<T>>>, T: Send + 'static> InOrder<I, T> {
    pub fn new(jobs: I) -> Self {
        Self {
            jobs: jobs.fuse(),
            running: VecDeque::new(),
            taken: 0,
            has_failed: false,
        }
    }

    fn start(&mut self, job: Result<Job<T>>) {
        let (sender, receiver) = sync_channel(1);
        self.running.push_back(receiver);
        // Sending fails only when the caller has gone, and the result is of no use.
        match job {
            Ok(job) => {
                let statement = Interrupt::current();
                rayon::spawn(move || {
                    let _entered = statement.enter();
                    _ = sender.send(statement.check().and_then(|()| run(job)));
                });
            }
            Err(error) => {
                self.has_failed = true;
                _ = sender.send(Err(error));
            }
        }
    }
}

/// Enough to keep all cores busy, if the memory limit has room for so many.
fn most_running() -> usize {
    const LIMIT_BYTES_PER_JOB: usize = 128 << 20;
    (heap::limit() / LIMIT_BYTES_PER_JOB).clamp(2, 2 * rayon::current_num_threads())
}

/// A panic that left a rayon job would end the process.
fn run<T>(job: Job<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(job))
        .unwrap_or_else(|_| Err(Error::internal("a COPY worker panicked")))
}

impl<I: Iterator<Item = Result<Job<T>>>, T: Send + 'static> Iterator for InOrder<I, T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        self.taken += 1;
        // Most inputs are one job, and `LIMIT 1` needs no other. A worker that waited for the pool
        // could wait for itself.
        if self.running.is_empty() && (self.taken == 1 || rayon::current_thread_index().is_some()) {
            return Some(self.jobs.next()?.and_then(run));
        }
        while self.running.len() < most_running() && !self.has_failed {
            match self.jobs.next() {
                Some(job) => self.start(job),
                None => break,
            }
        }
        let outcome = self.running.pop_front()?.recv();
        Some(outcome.unwrap_or_else(|_| Err(Error::internal("a COPY worker gave no result"))))
    }
}
