//! The operator tree that EXPLAIN prints, and the measurements of EXPLAIN ANALYZE.

use std::cell::Cell;
use std::fmt::{Display, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

#[derive(Debug)]
pub struct Explained {
    label: String,
    inputs: Vec<Arc<Explained>>,
    measurement: Option<Arc<Measurement>>,
}

impl Explained {
    pub fn new(label: String, inputs: Vec<Arc<Self>>) -> Self {
        Self {
            label,
            inputs,
            measurement: None,
        }
    }

    pub(crate) fn measured_by(self, measurement: Option<Arc<Measurement>>) -> Self {
        Self {
            measurement,
            ..self
        }
    }

    /// One line an operator, each above its inputs.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut pending = vec![(self, 0)];
        while let Some((node, depth)) = pending.pop() {
            let label = node.label.replace(['\n', '\r'], " ");
            let mut line = format!("{:indent$}{label}", "", indent = 2 * depth);
            if let Some(measured) = &node.measurement {
                let (rows, nanos) = (measured.rows.load(Relaxed), measured.nanos.load(Relaxed));
                let _ = write!(line, "  (rows={rows} time={:.3} ms)", nanos as f64 / 1e6);
            }
            lines.push(line);
            pending.extend(node.inputs.iter().rev().map(|input| (&**input, depth + 1)));
        }
        lines
    }
}

/// What one operator did, summed over its partitions and over each time that it was started.
#[derive(Debug, Default)]
pub(crate) struct Measurement {
    rows: AtomicU64,
    nanos: AtomicU64,
}

thread_local! {
    static NANOS_IN_INPUTS: Cell<u64> = const { Cell::new(0) };
}

impl Measurement {
    /// Adds the time that `work` takes, less that of the measured operators that it calls.
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        let (outer, start) = (NANOS_IN_INPUTS.replace(0), Instant::now());
        let result = work();
        let elapsed = start.elapsed().as_nanos() as u64;
        let in_inputs = NANOS_IN_INPUTS.replace(outer + elapsed);
        self.nanos
            .fetch_add(elapsed.saturating_sub(in_inputs), Relaxed);
        result
    }

    pub fn add_rows(&self, rows: usize) {
        self.rows.fetch_add(rows as u64, Relaxed);
    }
}

pub(crate) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(", ")
}
