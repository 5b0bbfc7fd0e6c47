//! Stopping a running statement from another thread.

use std::sync::{Arc, OnceLock};

use crate::{Error, Result};

/// One statement's stop signal. Long loops call [`check`](Self::check) about once a batch.
#[derive(Debug, Clone, Default)]
pub struct Interrupt(Arc<OnceLock<Error>>);

impl Interrupt {
    /// Makes the statement fail with `reason`. The first reason given stands.
    pub fn raise(&self, reason: Error) {
        self.0.get_or_init(|| reason);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        self.0.get().map_or(Ok(()), |reason| Err(reason.clone()))
    }
}
