//! How far a COPY has come, for NOTICEs and `pg_stat_progress_copy`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use pergola_sql::CopyProgress;
use pergola_types::Notice;

use crate::activity::Activity;

const REPORT_EVERY: Duration = Duration::from_secs(2);

/// Shows a COPY in its connection's activity for as long as it lives.
pub(super) struct Tracker {
    pub progress: CopyProgress,
    pub bytes: Arc<AtomicU64>,
    activity: Arc<Activity>,
    started: Instant,
    next_report: Instant,
}

impl Tracker {
    pub fn new(activity: &Arc<Activity>, progress: CopyProgress) -> Self {
        let started = Instant::now();
        activity.state.lock().copy = Some(progress.clone());
        Self {
            progress,
            bytes: Arc::default(),
            activity: activity.clone(),
            started,
            next_report: started + REPORT_EVERY,
        }
    }

    pub fn until_report(&self) -> Duration {
        self.next_report.saturating_duration_since(Instant::now())
    }

    /// Counts more rows, and gives a NOTICE if one is due.
    pub fn advance(&mut self, rows: usize, skipped: usize) -> Option<Notice> {
        let progress = &mut self.progress;
        progress.rows += rows as u64;
        progress.rows_skipped += skipped as u64;
        progress.bytes_processed = self.bytes.load(Ordering::Relaxed);
        if progress.bytes_total > 0 {
            progress.bytes_processed = progress.bytes_processed.min(progress.bytes_total);
        }
        self.activity.state.lock().copy = Some(progress.clone());

        let now = Instant::now();
        if now < self.next_report {
            return None;
        }
        self.next_report = now + REPORT_EVERY;
        let rate = progress.rows as f64 / (now - self.started).as_secs_f64();
        let share = (100 * progress.bytes_processed).checked_div(progress.bytes_total);
        let share = share.map_or(String::new(), |share| format!(", {share}% of the input"));
        Some(Notice::new(format!(
            "COPY: {} rows{share}, {rate:.0} rows/s",
            progress.rows
        )))
    }
}

impl Drop for Tracker {
    fn drop(&mut self) {
        self.activity.state.lock().copy = None;
    }
}
