//! Stopping a running statement: from another thread, or because memory has run out.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::time::Duration;

use crate::{Error, Result, error, heap};

/// A statement that has never held this much is not stopped for want of memory.
const LARGE_BYTES: usize = 4 << 20;

/// The statements that have held [`LARGE_BYTES`].
static LARGE: Mutex<Vec<Weak<Signal>>> = Mutex::new(Vec::new());

thread_local! {
    static CURRENT: RefCell<Option<Interrupt>> = const { RefCell::new(None) };
}

/// One statement's stop signal. Long loops call [`check`](Self::check) about once a batch.
#[derive(Debug, Clone, Default)]
pub struct Interrupt(Arc<Signal>);

#[derive(Debug, Default)]
struct Signal {
    reason: OnceLock<Error>,
    /// What threads allocated and did not free while they worked for the statement. One statement
    /// may free what another allocated, so this only chooses whom to stop, and never when.
    held: AtomicUsize,
    is_large: AtomicBool,
    /// It stands for the server's own work, such as a checkpoint, which has to go on.
    is_exempt: bool,
}

/// Made by [`Interrupt::enter`]. Dropping it gives the thread back to the statement before.
#[must_use]
pub struct Entered {
    outer: Option<Interrupt>,
    stays_on_its_thread: PhantomData<*const ()>,
}

impl Interrupt {
    /// Makes the statement fail with `reason`. The first reason given stands.
    pub fn raise(&self, reason: Error) {
        self.0.reason.get_or_init(|| reason);
    }

    /// Fails if the statement has been stopped, or has to be because the heap is over its limit.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.check_with(0)
    }

    /// Makes this the statement that the thread works for: the one that it charges its memory to,
    /// and that code without a signal of its own checks.
    pub fn enter(&self) -> Entered {
        Entered {
            outer: switch_to(Some(self.clone())),
            stays_on_its_thread: PhantomData,
        }
    }

    /// The statement that this thread works for, to hand to another thread. Outside any, it is a
    /// signal that nothing raises.
    pub fn current() -> Self {
        CURRENT.with_borrow(Clone::clone).unwrap_or_else(|| {
            Self(Arc::new(Signal {
                is_exempt: true,
                ..Signal::default()
            }))
        })
    }

    /// Checks the statement that this thread works for, if there is one.
    #[inline]
    pub fn check_current() -> Result<()> {
        Self::make_room(0)
    }

    /// Like [`check_current`](Self::check_current), as if `bytes` more were allocated already. The
    /// allocator cannot refuse, so this comes before any allocation that may be huge.
    #[inline]
    pub fn make_room(bytes: usize) -> Result<()> {
        CURRENT.with_borrow(|current| current.as_ref().map_or(Ok(()), |own| own.check_with(bytes)))
    }

    /// Runs `work` on a thread of its own, for a library's call that may take long and cannot be
    /// stopped. If the current statement is, this returns at once and the call ends unheeded.
    pub fn run_apart<T: Send + 'static>(
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        const STACK_BYTES: usize = 64 << 20;
        const BETWEEN_CHECKS: Duration = Duration::from_millis(10);
        let (statement, (sender, receiver)) = (Self::current(), channel());
        statement.check()?;
        std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn(move || {
                let _entered = statement.enter();
                _ = sender.send(work());
            })
            .map_err(|cause| error!(OutOfMemory, "could not start a thread: {cause}"))?;
        loop {
            match receiver.recv_timeout(BETWEEN_CHECKS) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Timeout) => Self::check_current()?,
                Err(RecvTimeoutError::Disconnected) => return Err(Error::internal("a panic")),
            }
        }
    }

    #[inline]
    fn check_with(&self, wanted: usize) -> Result<()> {
        if heap::has_uncharged_growth(LARGE_BYTES / 4) {
            charge_current();
        }
        if heap::used().saturating_add(wanted) > heap::ceiling() && !self.0.is_exempt {
            self.relieve(wanted);
        }
        (self.0.reason.get()).map_or(Ok(()), |reason| Err(reason.clone()))
    }

    /// Stops the statement that holds the most, which may be another than this one.
    #[cold]
    fn relieve(&self, wanted: usize) {
        let own = self.0.held.load(Relaxed).saturating_add(wanted);
        let needed = heap::used().saturating_add(wanted);
        let (mut leaving, mut largest, mut most) = (0, None, own);
        let large = LARGE.lock().unwrap_or_else(PoisonError::into_inner);
        for signal in large.iter().filter_map(Weak::upgrade) {
            let held = signal.held.load(Relaxed);
            if signal.reason.get().is_some() {
                leaving += held;
            } else if held > most {
                (largest, most) = (Some(Self(signal)), held);
            }
        }
        if needed.saturating_sub(leaving) > heap::ceiling() && most >= LARGE_BYTES {
            let stopped = largest.as_ref().unwrap_or(self);
            stopped.raise(out_of_memory(most));
        }
        // Those that were stopped may be slow to let go, and meanwhile no large one may grow.
        let is_large = own >= LARGE_BYTES || self.0.is_large.load(Relaxed);
        if is_large && needed > heap::hard_ceiling() {
            self.raise(out_of_memory(own));
        }
    }
}

fn out_of_memory(bytes: usize) -> Error {
    error!(
        OutOfMemory,
        "out of memory: the statement needs at least {} MB, and the server is at its memory limit of {} MB",
        bytes.div_ceil(1 << 20),
        heap::limit() >> 20
    )
    .with_hint("Make the statement's values or intermediate results smaller, or raise --memory-limit.")
}

#[cold]
fn charge_current() {
    CURRENT.with_borrow(|current| charge(current.as_ref()));
}

/// Charges what the thread has allocated since the last charge.
fn charge(statement: Option<&Interrupt>) {
    let (growth, Some(Interrupt(signal))) = (heap::take_growth(), statement) else {
        return;
    };
    if growth == 0 || signal.is_exempt {
        return;
    }
    let grown = |held: usize| held.saturating_add_signed(growth);
    let (Ok(before) | Err(before)) =
        (signal.held).fetch_update(Relaxed, Relaxed, |held| Some(grown(held)));
    if grown(before) >= LARGE_BYTES && !signal.is_large.swap(true, Relaxed) {
        let mut large = LARGE.lock().unwrap_or_else(PoisonError::into_inner);
        large.retain(|other| other.strong_count() > 0);
        large.push(Arc::downgrade(signal));
    }
}

fn switch_to(next: Option<Interrupt>) -> Option<Interrupt> {
    let before = CURRENT.replace(next);
    charge(before.as_ref());
    before
}

impl Drop for Entered {
    fn drop(&mut self) {
        switch_to(self.outer.take());
    }
}

/// Checks the current statement now and then, for a loop whose steps are too small for a check each.
#[derive(Debug, Default)]
pub struct Pace {
    work: usize,
}

impl Pace {
    /// Counts `work`, in units of about one byte or item handled.
    #[inline]
    pub fn step(&mut self, work: usize) -> Result<()> {
        const WORK_BETWEEN_CHECKS: usize = 1 << 12;
        self.work += work;
        if self.work < WORK_BETWEEN_CHECKS {
            return Ok(());
        }
        self.work = 0;
        Interrupt::check_current()
    }
}
