//! The live sessions, and the thread that keeps an eye on them.
//!
//! A session sets no timer and polls nothing: it only counts its steps. This thread looks at the
//! counts now and then, and acts on those that stand still, so a short statement pays nothing.

use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{io, thread};

use parking_lot::Mutex;
use pergola_types::error;

use crate::link::{CancelKey, Link, Progress};

const TICK: Duration = Duration::from_millis(40);
/// How long a session that has to end may wait for its client to take its last words.
const GOODBYE_TIME: Duration = Duration::from_secs(1);
/// At shutdown, how long the sessions have to stop.
const STOPPING_TIME: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Roster(Mutex<Vec<Entry>>);

struct Entry {
    /// A link lives as long as its session.
    link: Weak<Link>,
    progress: Progress,
    progress_seen: Instant,
    ending_seen: Option<Instant>,
}

impl Roster {
    /// Its thread ends when it is dropped.
    pub fn start() -> io::Result<Arc<Self>> {
        let roster = Arc::new(Self::default());
        let watched = Arc::downgrade(&roster);
        let thread = thread::Builder::new().name("roster".into());
        thread.spawn(move || {
            while watched.upgrade().inspect(|roster| roster.look()).is_some() {
                thread::sleep(TICK);
            }
        })?;
        Ok(roster)
    }

    pub fn add(&self, socket: TcpStream) -> Arc<Link> {
        let link = Link::new(socket);
        self.0.lock().push(Entry {
            link: Arc::downgrade(&link),
            progress: link.progress(),
            progress_seen: Instant::now(),
            ending_seen: None,
        });
        link
    }

    pub fn count(&self) -> usize {
        let is_live = |entry: &&Entry| entry.link.strong_count() > 0;
        self.0.lock().iter().filter(is_live).count()
    }

    pub fn cancel(&self, key: CancelKey) {
        self.for_each(|link| link.cancel_if(key));
    }

    pub async fn end_all(&self) {
        let reason = error!(
            AdminShutdown,
            "terminating connection due to administrator command"
        );
        self.for_each(|link| link.terminate(reason.clone()));
        let start = Instant::now();
        while self.count() > 0 {
            if start.elapsed() > STOPPING_TIME {
                return tracing::warn!("stopping although some statements still run");
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    fn for_each(&self, act: impl Fn(&Link)) {
        let entries = self.0.lock();
        for link in entries.iter().filter_map(|entry| entry.link.upgrade()) {
            act(&link);
        }
    }

    fn look(&self) {
        self.0.lock().retain_mut(|entry| {
            let link = entry.link.upgrade();
            link.inspect(|link| entry.look_at(link)).is_some()
        });
    }
}

impl Entry {
    fn look_at(&mut self, link: &Link) {
        let (now, progress) = (Instant::now(), link.progress());
        if let Err(reason) = link.check() {
            // A statement may have begun just after it was first told to stop.
            link.end(reason);
            if now - *self.ending_seen.get_or_insert(now) > GOODBYE_TIME {
                let _ = link.socket.shutdown(Shutdown::Both);
            }
        } else if progress != self.progress {
            (self.progress, self.progress_seen) = (progress, now);
        } else if progress.is_busy() {
            // A session that is at work does not read its socket, so it cannot see its client leave.
            if let Err(cause) = link.end_if_abandoned() {
                tracing::debug!(%cause, "cannot look for a client");
            }
        } else if let Some(limit) = link.idle_limit()
            && now - self.progress_seen >= limit
        {
            link.terminate(
                error!(
                    IdleInTransactionTimeout,
                    "terminating connection due to idle-in-transaction timeout"
                )
                .with_hint(format!("idle_in_transaction_session_timeout is {limit:?}.")),
            );
        }
    }
}
