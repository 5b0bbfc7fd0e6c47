//! Putting commits in order and making them durable, many to one sync.
//!
//! A commit joins the `head` state and the open group under the lock. Whoever then finds the log idle
//! writes and syncs that group for all its members, without the lock, and publishes the state that
//! it ends in. Readers see published states only.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use imbl::Vector;
use parking_lot::{Condvar, Mutex, MutexGuard};
use pergola_types::{Interrupt, Result, error};

use crate::conflict::{Writes, conflict};
use crate::file::{DataFile, Files};
use crate::log::{self, Log, LogFile, LogPosition};
use crate::op::Op;
use crate::pattern::Unmatched;
use crate::recovery::Found;
use crate::state::State;

pub(crate) struct Committer {
    files: Arc<Files>,
    pub published: ArcSwap<State>,
    /// How many transactions are open on each version. Apart from `queue`, so that beginning never
    /// waits for a commit.
    open: Mutex<BTreeMap<u64, usize>>,
    queue: Mutex<Queue>,
    /// The log is idle again.
    flushed: Condvar,
    /// Commits may go on: a pause, a priority or a checkpoint has ended.
    resumed: Condvar,
    checkpoint_bytes: u64,
}

/// The outcome of one write and sync.
type Outcome = Arc<OnceLock<Result<()>>>;

#[derive(Default)]
struct Group {
    records: Vec<u8>,
    ops: Vec<Arc<Op>>,
    outcome: Outcome,
}

struct Queue {
    /// The published state with the commits that are not yet durable.
    head: Arc<State>,
    /// That of the group which holds the last commit in `head`.
    head_outcome: Outcome,
    group: Group,
    /// `None` while it is being written.
    log: Option<Log>,
    writes: Writes,
    /// The retry that goes first, and until when.
    priority: Option<(u64, Instant)>,
    priorities_given: u64,
    is_paused: bool,
    is_closed: bool,
    /// Logged since the last checkpoint began.
    unchecked_bytes: u64,
    /// A commit since the last checkpoint began calls for another.
    wants_checkpoint: bool,
    /// While a checkpoint runs, what has become durable since it began.
    catch_up: Option<Vec<Arc<Op>>>,
    /// The files that the manifest or the log may name.
    named: Vec<Arc<DataFile>>,
}

/// What the committer knows of an open transaction.
pub(crate) struct Ticket {
    pub base: Arc<State>,
    retry: Option<Retry>,
}

struct Retry {
    priority: u64,
    /// A retry reads commits that are not yet durable, and stands or falls with them.
    base_outcome: Outcome,
}

pub(crate) struct Queued {
    outcome: Option<Outcome>,
    pub wants_checkpoint: bool,
}

/// The moment that a checkpoint writes out.
pub(crate) struct Cut {
    pub state: Arc<State>,
    pub position: LogPosition,
    /// What was named until then.
    pub named: Vec<Arc<DataFile>>,
}

/// Writers wait for a running checkpoint once the log has grown by this many times its usual bound.
const MOST_BEHIND: u64 = 8;

impl Committer {
    pub fn new(found: Found, log: Log, checkpoint_bytes: u64) -> Self {
        let state = Arc::new(found.state);
        Self {
            files: found.files,
            published: ArcSwap::new(state.clone()),
            open: Mutex::default(),
            queue: Mutex::new(Queue {
                head: state,
                head_outcome: succeeded(),
                group: Group::default(),
                log: Some(log),
                writes: Writes::default(),
                priority: None,
                priorities_given: 0,
                is_paused: false,
                is_closed: false,
                unchecked_bytes: found.replayed_bytes,
                wants_checkpoint: false,
                catch_up: None,
                named: found.named,
            }),
            flushed: Condvar::new(),
            resumed: Condvar::new(),
            checkpoint_bytes,
        }
    }

    /// No commit becomes visible while the result is held.
    pub fn hold_published(&self) -> impl Sized {
        self.queue.lock()
    }

    pub fn begin(&self) -> Ticket {
        let mut open = self.open.lock();
        let base = self.published.load_full();
        *open.entry(base.version).or_default() += 1;
        Ticket { base, retry: None }
    }

    /// Begins on the head, and holds other commits back until this one is queued or `patience` ends.
    pub fn begin_retry(&self, patience: Duration) -> Ticket {
        const LONGEST: Duration = Duration::from_secs(24 * 3600);
        let mut queue = self.queue.lock();
        // A statement that is stopped here fails at its next check, and gives the priority up.
        let _ = self.await_turn(&mut queue, None);
        queue.priorities_given += 1;
        let priority = queue.priorities_given;
        queue.priority = Some((priority, Instant::now() + patience.min(LONGEST)));
        *self.open.lock().entry(queue.head.version).or_default() += 1;
        Ticket {
            base: queue.head.clone(),
            retry: Some(Retry {
                priority,
                base_outcome: queue.head_outcome.clone(),
            }),
        }
    }

    pub fn end(&self, ticket: &Ticket) {
        if let Some(retry) = &ticket.retry {
            let mut queue = self.queue.lock();
            self.end_priority(&mut queue, ticket);
            // Even its error may tell of what it read, so that must be durable first.
            let _ = self.flush_until(&mut queue, &retry.base_outcome);
        }
        let mut open = self.open.lock();
        match open.get_mut(&ticket.base.version) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(open.remove(&ticket.base.version)),
        }
    }

    fn end_priority(&self, queue: &mut Queue, ticket: &Ticket) {
        let own = ticket.retry.as_ref().map(|retry| retry.priority);
        if (queue.priority.take_if(|(holder, _)| Some(*holder) == own)).is_some() {
            self.resumed.notify_all();
        }
    }

    /// Nothing has been queued yet, so the statement may still be stopped.
    fn await_turn(&self, queue: &mut MutexGuard<Queue>, own_priority: Option<u64>) -> Result<()> {
        const BETWEEN_CHECKS: Duration = Duration::from_millis(20);
        loop {
            let is_far_behind = queue.catch_up.is_some()
                && queue.unchecked_bytes / MOST_BEHIND > self.checkpoint_bytes;
            let longest = match queue.priority {
                _ if queue.is_paused || is_far_behind => BETWEEN_CHECKS,
                Some((holder, until)) if Some(holder) != own_priority => {
                    until.saturating_duration_since(Instant::now())
                }
                _ => Duration::ZERO,
            };
            if longest.is_zero() {
                return Ok(());
            }
            Interrupt::check_current()?;
            self.resumed.wait_for(queue, longest.min(BETWEEN_CHECKS));
        }
    }

    /// Orders a commit after all earlier ones, or refuses it. `result` is `ops` on the ticket's base.
    pub fn submit(
        &self,
        ticket: &Ticket,
        ops: Vec<Arc<Op>>,
        unmatched: &Vector<Arc<Unmatched>>,
        result: Arc<State>,
    ) -> Result<Queued> {
        let retry = ticket.retry.as_ref();
        let lost_base = |_| conflict("a transaction whose writes it had read failed to commit");
        if ops.is_empty() {
            if let Some(retry) = retry {
                let mut queue = self.queue.lock();
                self.end_priority(&mut queue, ticket);
                (self.flush_until(&mut queue, &retry.base_outcome)).map_err(lost_base)?;
            }
            return Ok(Queued {
                outcome: None,
                wants_checkpoint: false,
            });
        }
        let record = log::encode(&ops, &ticket.base.schema.catalog)?;
        let mut queue = self.queue.lock();
        self.await_turn(&mut queue, retry.map(|retry| retry.priority))?;
        self.end_priority(&mut queue, ticket);
        if queue.is_closed {
            return Err(self.files.closed());
        }
        if let Some(outcome) = retry.and_then(|retry| retry.base_outcome.get()) {
            outcome.clone().map_err(lost_base)?;
        }
        let replayed = match Arc::ptr_eq(&ticket.base, &queue.head) {
            true => Ok(result),
            false => {
                (queue.writes).replay(&self.files, (&ticket.base, &queue.head), &ops, unmatched)
            }
        };
        let mut state = replayed.inspect_err(|_| {
            // Until the winner is published, another attempt could only lose again.
            let winner = queue.head_outcome.clone();
            let _ = self.flush_until(&mut queue, &winner);
        })?;

        let version = queue.head.version + 1;
        Arc::make_mut(&mut state).version = version;
        queue.writes.record(&ops, version, || self.oldest_open());
        for file in ops.iter().flat_map(|op| op.files()) {
            file.set_named(true);
            queue.named.push(file);
        }
        queue.unchecked_bytes += record.len() as u64;
        let wants_checkpoint = queue.unchecked_bytes > self.checkpoint_bytes
            || (ops.iter()).any(|op| crate::checkpoint::is_worthwhile(op, &queue.head, &state));
        queue.wants_checkpoint |= wants_checkpoint;
        queue.head = state;
        queue.head_outcome = queue.group.outcome.clone();
        queue.group.ops.extend(ops);
        match queue.group.records.is_empty() {
            true => queue.group.records = record,
            false => queue.group.records.extend(record),
        }
        Ok(Queued {
            outcome: Some(queue.head_outcome.clone()),
            wants_checkpoint,
        })
    }

    fn oldest_open(&self) -> u64 {
        let open = self.open.lock();
        let published = self.published.load().version;
        open.keys().next().map_or(published, |v| published.min(*v))
    }

    pub fn await_durable(&self, queued: &Queued) -> Result<()> {
        match &queued.outcome {
            Some(outcome) => self.flush_until(&mut self.queue.lock(), outcome),
            None => Ok(()),
        }
    }

    fn flush_until(&self, queue: &mut MutexGuard<Queue>, outcome: &Outcome) -> Result<()> {
        loop {
            if let Some(result) = outcome.get() {
                return result.clone();
            }
            match queue.log.take() {
                Some(log) => self.flush(queue, log),
                None => self.flushed.wait(queue),
            }
        }
    }

    fn flush(&self, queue: &mut MutexGuard<Queue>, mut log: Log) {
        let (group, state) = (std::mem::take(&mut queue.group), queue.head.clone());
        let result = MutexGuard::unlocked(queue, || log.append(&group.records));
        queue.log = Some(log);
        if let Err(error) = &result {
            // The commits queued meanwhile were built on these, so they fail too.
            let later = std::mem::take(&mut queue.group);
            later.outcome.get_or_init(|| Err(error.clone()));
            queue.head = Arc::new(State {
                version: queue.head.version + 1,
                ..State::clone(&self.published.load())
            });
            queue.head_outcome = succeeded();
            self.published.store(queue.head.clone());
        } else {
            self.published.store(state);
            if let Some(catch_up) = &mut queue.catch_up {
                catch_up.extend(group.ops);
            }
        }
        group.outcome.get_or_init(|| result);
        self.flushed.notify_all();
    }

    /// Runs `work` at a moment when every commit so far is published or has failed.
    fn paused<T>(&self, work: impl FnOnce(&mut Queue) -> T) -> T {
        let mut queue = self.queue.lock();
        while queue.is_paused {
            self.resumed.wait(&mut queue);
        }
        queue.is_paused = true;
        let last = queue.head_outcome.clone();
        let _ = self.flush_until(&mut queue, &last);
        let result = work(&mut queue);
        queue.is_paused = false;
        self.resumed.notify_all();
        result
    }

    /// Makes later commits fail.
    pub fn close(&self) {
        self.paused(|queue| queue.is_closed = true);
    }

    pub fn repair_log(&self) -> Result<()> {
        self.paused(|queue| queue.log.as_mut().map_or(Ok(()), Log::repair))
    }

    /// Sends later commits to `next`, and keeps them for `end_checkpoint`, which must follow.
    pub fn begin_checkpoint(&self, next: LogFile) -> Result<Cut> {
        self.paused(|queue| {
            let log = queue.log.as_mut();
            let log =
                log.ok_or_else(|| error!(InternalError, "internal error: the log is busy"))?;
            let position = log.continue_in(next)?;
            (queue.unchecked_bytes, queue.wants_checkpoint) = (0, false);
            queue.catch_up = Some(Vec::new());
            Ok(Cut {
                state: queue.head.clone(),
                position,
                named: std::mem::take(&mut queue.named),
            })
        })
    }

    pub fn wants_checkpoint(&self) -> bool {
        let queue = self.queue.lock();
        queue.wants_checkpoint && !queue.is_closed
    }

    pub fn call_for_checkpoint(&self) {
        self.queue.lock().wants_checkpoint = true;
    }

    /// Keeps a failing checkpoint from being tried again at every commit.
    pub fn postpone_checkpoint(&self) {
        let mut queue = self.queue.lock();
        (queue.unchecked_bytes, queue.wants_checkpoint) = (0, false);
    }

    /// `compacted`, if the checkpoint succeeded, has the same contents as the cut's state.
    pub fn end_checkpoint(&self, mut compacted: Option<State>, named: Vec<Arc<DataFile>>) {
        const ROUNDS_UNPAUSED: usize = 3;
        let mut catch_up = |ops: Option<Vec<Arc<Op>>>| {
            if let Some(state) = &mut compacted {
                (ops.iter().flatten()).for_each(|op| state.apply(self.files.layout, op));
            }
        };
        for _ in 0..ROUNDS_UNPAUSED {
            let ops = self.queue.lock().catch_up.replace(Vec::new());
            catch_up(ops);
        }
        let replaced = self.paused(|queue| {
            queue.named.extend(named);
            queue.writes.prune_soon();
            let ops = queue.catch_up.take();
            let mut state = compacted?;
            (ops.iter().flatten()).for_each(|op| state.apply(self.files.layout, op));
            state.version = queue.head.version;
            queue.head = Arc::new(state);
            Some(self.published.swap(queue.head.clone()))
        });
        // Freeing the deltas takes a while, so it is done here and not under the lock.
        drop(replaced);
    }
}

fn succeeded() -> Outcome {
    Arc::new(OnceLock::from(Ok(())))
}
