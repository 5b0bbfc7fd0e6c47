//! The live connections: what each is doing, and stopping it by request or by timeout.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use dashmap::{DashMap, Entry};
use parking_lot::{Condvar, Mutex};
use pergola_catalog::{Role, RoleId};
use pergola_types::{Error, Interrupt, Result, error};

use crate::{Statement, TransactionStatus};

#[derive(Default)]
pub(crate) struct Activities {
    connections: DashMap<i32, Arc<Activity>>,
    last_id: AtomicU32,
    alarm: Mutex<Alarm>,
    alarm_changed: Condvar,
}

/// When the watchdog thread next looks for statements that ran out of time.
#[derive(Default)]
struct Alarm {
    at: Option<Instant>,
    is_started: bool,
    is_stopped: bool,
}

pub(crate) struct Activity {
    pub process_id: i32,
    /// The role that logged in, and the name that it had then.
    pub role: RoleId,
    pub user: String,
    pub connected_micros: i64,
    pub state: Mutex<ActivityState>,
    on_terminate: OnceLock<Box<dyn Fn(Error) + Send + Sync>>,
}

#[derive(Default)]
pub(crate) struct ActivityState {
    pub graph: String,
    pub application_name: String,
    /// As of the last Sync.
    pub status: TransactionStatus,
    /// The statement now running, or else the last one.
    pub statement: Option<Statement>,
    pub statement_micros: i64,
    pub transaction_micros: Option<i64>,
    /// `None` when idle.
    pub running: Option<Interrupt>,
    pub deadline: Option<Instant>,
    /// More statements may follow before the next Sync, so the connection is not idle between them.
    pub is_in_script: bool,
    /// A cancel that the script's next statement has to heed, if the running one ends without.
    pub pending_cancel: Option<Error>,
    pub copy: Option<pergola_sql::CopyProgress>,
}

impl ActivityState {
    pub fn end_script(&mut self) {
        (self.is_in_script, self.pending_cancel) = (false, None);
    }
}

pub(crate) fn now_micros() -> i64 {
    let elapsed = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
    elapsed.map_or(0, |elapsed| elapsed.as_micros() as i64)
}

impl Activities {
    pub fn register(&self, user: &Role) -> Arc<Activity> {
        loop {
            let number = self.last_id.fetch_add(1, Ordering::Relaxed);
            let process_id = (number % i32::MAX as u32) as i32 + 1;
            if let Entry::Vacant(slot) = self.connections.entry(process_id) {
                let activity = Arc::new(Activity {
                    process_id,
                    role: user.id,
                    user: user.name.clone(),
                    connected_micros: now_micros(),
                    state: Mutex::default(),
                    on_terminate: OnceLock::new(),
                });
                slot.insert(activity.clone());
                return activity;
            }
        }
    }

    pub fn unregister(&self, activity: &Activity) {
        self.connections.remove(&activity.process_id);
    }

    pub fn find(&self, process_id: i32) -> Option<Arc<Activity>> {
        Some(self.connections.get(&process_id)?.clone())
    }

    pub fn all(&self) -> Vec<Arc<Activity>> {
        self.connections.iter().map(|entry| entry.clone()).collect()
    }

    pub fn cancel_all(&self, reason: &Error) {
        for activity in self.all() {
            CancelHandle(activity).cancel(reason.clone());
        }
    }

    pub fn stop_watchdog(&self) {
        self.alarm.lock().is_stopped = true;
        self.alarm_changed.notify_one();
    }

    fn wake_watchdog_by(self: &Arc<Self>, deadline: Instant) -> Result<()> {
        let mut alarm = self.alarm.lock();
        if !alarm.is_started {
            let activities = self.clone();
            std::thread::Builder::new()
                .name("statement-timeouts".to_owned())
                .spawn(move || activities.watch())
                .map_err(|cause| error!(OutOfMemory, "could not start a thread: {cause}"))?;
            alarm.is_started = true;
        }
        if alarm.at.is_none_or(|at| deadline < at) {
            alarm.at = Some(deadline);
            self.alarm_changed.notify_one();
        }
        Ok(())
    }

    fn watch(&self) {
        let mut alarm = self.alarm.lock();
        while !alarm.is_stopped {
            match alarm.at {
                None => self.alarm_changed.wait(&mut alarm),
                Some(at) if at > Instant::now() => {
                    self.alarm_changed.wait_until(&mut alarm, at);
                }
                Some(_) => alarm.at = self.stop_overdue(),
            }
        }
    }

    /// Returns the earliest deadline still to come.
    fn stop_overdue(&self) -> Option<Instant> {
        let now = Instant::now();
        let still_to_come = |activity: Arc<Activity>| {
            let mut state = activity.state.lock();
            if state.deadline.take_if(|at| *at <= now).is_some()
                && let Some(running) = &state.running
            {
                running.raise(error!(
                    QueryCanceled,
                    "canceling statement due to statement timeout"
                ));
            }
            state.deadline
        };
        self.all().into_iter().filter_map(still_to_come).min()
    }
}

/// Ties a statement's stop signal to its connection for as long as rows are read from it.
#[derive(Clone)]
pub(crate) struct Watch {
    pub activities: Arc<Activities>,
    pub activity: Arc<Activity>,
    pub interrupt: Interrupt,
    pub timeout: Option<Duration>,
}

impl Watch {
    /// Makes this the statement that a cancel stops. The clock starts if the connection was idle,
    /// so the time that a client takes between two fetches does not count.
    pub fn resume(&self) -> Result<()> {
        self.resume_after(Duration::ZERO)
    }

    /// As [`resume`](Self::resume), with `spent` already on the clock.
    pub fn resume_after(&self, spent: Duration) -> Result<()> {
        let mut state = self.activity.state.lock();
        if let Some(reason) = state.pending_cancel.take() {
            self.interrupt.raise(reason);
        }
        let earlier = state.running.replace(self.interrupt.clone());
        match (earlier, self.timeout) {
            (Some(earlier), _) => earlier.check()?,
            (None, Some(timeout)) => {
                let deadline = Instant::now() + timeout.saturating_sub(spent);
                state.deadline = Some(deadline);
                // The watchdog takes the two locks in the other order.
                drop(state);
                self.activities.wake_watchdog_by(deadline)?;
            }
            (None, None) => {}
        }
        self.interrupt.check()
    }
}

/// Stops, from any thread, what one connection is running.
#[derive(Clone)]
pub struct CancelHandle(pub(crate) Arc<Activity>);

impl CancelHandle {
    /// Sets what `pg_terminate_backend` calls, from its own thread, to end this connection. Only
    /// the first hook counts.
    pub fn on_terminate(&self, hook: impl Fn(Error) + Send + Sync + 'static) {
        _ = self.0.on_terminate.set(Box::new(hook));
    }

    pub(crate) fn terminate(&self) {
        let reason = error!(
            AdminShutdown,
            "terminating connection due to administrator command"
        );
        if let Some(hook) = self.0.on_terminate.get() {
            hook(reason.clone());
        }
        self.cancel(reason);
    }

    /// Makes the running statement fail with `reason`. Does nothing to an idle connection.
    pub fn cancel(&self, reason: Error) {
        let mut state = self.0.state.lock();
        if state.is_in_script {
            state.pending_cancel = Some(reason.clone());
        }
        if let Some(running) = &state.running {
            running.raise(reason);
        }
    }
}
