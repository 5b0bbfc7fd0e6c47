//! Counters, and their text in Prometheus's format. No label holds a user's text.

mod http;

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write};
use std::fs;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use pergola_types::SqlState;

pub use self::http::serve;
use crate::server::Shared;

/// The upper bounds of the histogram's buckets, in seconds.
const BOUNDS: [f64; 14] = [
    0.0001,
    0.00025,
    0.001,
    0.0025,
    0.01,
    0.025,
    0.1,
    0.25,
    1.,
    2.5,
    10.,
    60.,
    600.,
    f64::INFINITY,
];

#[derive(Default)]
pub struct Metrics {
    started_after_epoch: Duration,
    sessions: AtomicU64,
    dropped_logins: AtomicU64,
    refusals: ByState,
    errors: ByState,
    slow_statements: AtomicU64,
    /// Each statement is in one bucket only.
    statements: [AtomicU64; BOUNDS.len()],
    statement_micros: AtomicU64,
}

#[derive(Default)]
struct ByState(Mutex<BTreeMap<&'static str, u64>>);

impl ByState {
    fn count(&self, state: SqlState) {
        *self.0.lock().entry(state.code()).or_default() += 1;
    }
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            started_after_epoch: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            ..Self::default()
        }
    }

    pub fn count_session(&self) {
        self.sessions.fetch_add(1, Relaxed);
    }

    pub fn count_dropped_login(&self) {
        self.dropped_logins.fetch_add(1, Relaxed);
    }

    pub fn count_refusal(&self, state: SqlState) {
        self.refusals.count(state);
    }

    pub fn count_error(&self, state: SqlState) {
        self.errors.count(state);
    }

    pub fn count_slow_statement(&self) {
        self.slow_statements.fetch_add(1, Relaxed);
    }

    pub fn count_statement(&self, time: Duration) {
        let seconds = time.as_secs_f64();
        let bucket = BOUNDS.partition_point(|bound| *bound < seconds);
        self.statements[bucket].fetch_add(1, Relaxed);
        let micros = (seconds * 1e6).round() as u64;
        self.statement_micros.fetch_add(micros, Relaxed);
    }
}

#[rustfmt::skip]
fn render(server: &Shared) -> Result<String, fmt::Error> {
    let (metrics, mut page) = (&server.metrics, Page(String::new()));
    page.family("pergola_build_info", "gauge", "The server's version.")?;
    writeln!(page.0, "pergola_build_info{{version=\"{}\"}} 1", env!("CARGO_PKG_VERSION"))?;
    page.gauge("pergola_connections", "Open sessions.", server.roster.count())?;
    page.gauge("pergola_connections_limit", "The most sessions that may be open.", server.options.limits.connections)?;
    page.counter("pergola_connections_total", "Sessions that have begun.", &metrics.sessions)?;
    page.by_state("pergola_connections_refused_total", "Clients that were not let in.", &metrics.refusals)?;
    page.counter("pergola_logins_dropped_total", "Pending logins that made way for newer ones.", &metrics.dropped_logins)?;
    page.by_state("pergola_errors_total", "Errors that sessions were sent.", &metrics.errors)?;
    page.counter("pergola_slow_statements_total", "Entries in the slow-statement log.", &metrics.slow_statements)?;
    page.durations("pergola_statement_duration_seconds", "The time to run and answer a Query or an Execute.", metrics)?;
    page.gauge("process_start_time_seconds", "When the server started, since 1970.", metrics.started_after_epoch.as_secs())?;
    if let Some(bytes) = resident_bytes() {
        page.gauge("process_resident_memory_bytes", "The memory that the process holds.", bytes)?;
    }
    Ok(page.0)
}

/// `None` on systems other than Linux.
pub fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

struct Page(String);

impl Page {
    fn family(&mut self, name: &str, kind: &str, help: &str) -> fmt::Result {
        writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} {kind}")
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl Display) -> fmt::Result {
        self.family(name, "gauge", help)?;
        writeln!(self.0, "{name} {value}")
    }

    fn counter(&mut self, name: &str, help: &str, count: &AtomicU64) -> fmt::Result {
        self.family(name, "counter", help)?;
        writeln!(self.0, "{name} {}", count.load(Relaxed))
    }

    fn by_state(&mut self, name: &str, help: &str, counts: &ByState) -> fmt::Result {
        self.family(name, "counter", help)?;
        for (code, count) in counts.0.lock().iter() {
            writeln!(self.0, "{name}{{sqlstate=\"{code}\"}} {count}")?;
        }
        Ok(())
    }

    fn durations(&mut self, name: &str, help: &str, metrics: &Metrics) -> fmt::Result {
        self.family(name, "histogram", help)?;
        let mut total = 0;
        for (bound, count) in BOUNDS.iter().zip(&metrics.statements) {
            total += count.load(Relaxed);
            let bound: &dyn Display = if bound.is_finite() { bound } else { &"+Inf" };
            writeln!(self.0, "{name}_bucket{{le=\"{bound}\"}} {total}")?;
        }
        let seconds = metrics.statement_micros.load(Relaxed) as f64 / 1e6;
        writeln!(self.0, "{name}_sum {seconds}\n{name}_count {total}")
    }
}
