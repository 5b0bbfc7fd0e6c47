//! What the log says of statements: which were slow, and why some failed. Parameters are left out.

use std::borrow::Cow;
use std::time::Duration;

use pergola_engine::mask_passwords;
use pergola_types::{Error, SqlState};

/// `step` is what the message asked for: the whole of a query, or one part of the extended protocol.
pub fn slow(step: &str, text: &str, time: Duration, error: Option<&Error>) {
    tracing::warn!(
        milliseconds = time.as_micros() as f64 / 1e3,
        step,
        code = error.map(|error| error.state().code()),
        statement = &*cut(&mask_passwords(text)),
        "slow statement"
    );
}

pub fn failed(error: &Error) {
    let (code, reason) = (error.state().code(), &*cut(error.message()));
    match error.state() {
        SqlState::InternalError | SqlState::DataCorrupted | SqlState::DiskFull => {
            tracing::error!(code, reason, "statement failed");
        }
        _ => tracing::debug!(code, reason, "statement failed"),
    }
}

/// As much of a client's text as is logged.
pub fn cut(text: &str) -> Cow<'_, str> {
    const LONGEST: usize = 2000;
    match text.len() <= LONGEST {
        true => text.into(),
        false => format!("{}…", &text[..text.floor_char_boundary(LONGEST)]).into(),
    }
}
