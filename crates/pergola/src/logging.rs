//! The log, on standard error: one line an event, whatever text a user gets into it.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::fmt::{self, Write};
use std::io::{self, IsTerminal};

use clap::ValueEnum;
use tracing::field::Field;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

pub fn start(filter: Targets, format: LogFormat) {
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .log_internal_errors(false);
    let layer = match format {
        LogFormat::Text => layer
            .with_ansi(io::stderr().is_terminal())
            .fmt_fields(debug_fn(write_field).delimited(" "))
            .boxed(),
        LogFormat::Json => {
            let json = layer.json().flatten_event(true);
            json.with_span_list(false).boxed()
        }
    };
    let registry = tracing_subscriber::registry();
    registry.with(layer.with_filter(filter)).init();
    std::panic::set_hook(Box::new(|panic| {
        let trace = Some(Backtrace::capture());
        let trace = trace.filter(|trace| trace.status() == BacktraceStatus::Captured);
        tracing::error!(backtrace = trace.map(tracing::field::display), "{panic}");
    }));
}

fn write_field(out: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    match field.name() {
        "message" => write!(OneLine(out), "{value:?}"),
        name => write!(OneLine(out), "{name}={value:?}"),
    }
}

/// Escapes what would begin a new line or steer a terminal.
struct OneLine<W>(W);

impl<W: Write> Write for OneLine<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|character| {
            match character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
                true => write!(self.0, "{}", character.escape_default()),
                false => self.0.write_char(character),
            }
        })
    }
}
