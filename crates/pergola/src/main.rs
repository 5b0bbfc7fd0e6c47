//! The `pergola` program: its command line, logging and signals.

mod allocator;
mod arguments;
mod serve;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use pergola_types::error;

use crate::arguments::{Arguments, Command};

#[global_allocator]
static ALLOCATOR: allocator::Metered = allocator::Metered;

fn main() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Serve(arguments) => serve::run(*arguments),
        Command::Functions => io::stdout()
            .write_all(pergola_functions::manual().as_bytes())
            .map_err(|cause| error!(IoError, "cannot print: {cause}")),
    };
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {}: {error}", error.state().code());
    if let Some(hint) = error.hint() {
        eprintln!("hint: {hint}");
    }
    ExitCode::FAILURE
}
