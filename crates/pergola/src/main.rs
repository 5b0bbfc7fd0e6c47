//! The `pergola` program: its command line, logging and signals.

mod allocator;
mod arguments;
mod check;
mod logging;
mod password;
mod serve;
mod small_pages;
mod trim;
mod units;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use pergola_types::{Error, Result, error};

use crate::arguments::{Arguments, Command};
use crate::logging::LogFormat;

#[global_allocator]
static ALLOCATOR: allocator::Metered = allocator::Metered;

fn main() -> ExitCode {
    let mut format = LogFormat::Text;
    let result = match Arguments::parse().command {
        Command::Serve(arguments) => {
            format = arguments.monitoring.log_format;
            serve::run(&arguments)
        }
        Command::Check(arguments) => check::run(&arguments),
        Command::Functions => print(pergola_functions::manual().as_bytes()),
        Command::Completions { shell } => print(&completions(shell)),
    };
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    report(&error, format);
    ExitCode::FAILURE
}

fn completions(shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "pergola", &mut script);
    script
}

fn print(text: &[u8]) -> Result<()> {
    let printed = io::stdout().write_all(text);
    printed.map_err(|cause| error!(IoError, "cannot print: {cause}"))
}

fn report(error: &Error, format: LogFormat) {
    let (code, hint) = (error.state().code(), error.hint());
    if format == LogFormat::Json && tracing::enabled!(tracing::Level::ERROR) {
        return tracing::error!(code, reason = error.message(), hint, "the server stops");
    }
    eprintln!("error: {code}: {error}");
    if let Some(hint) = hint {
        eprintln!("hint: {hint}");
    }
}
