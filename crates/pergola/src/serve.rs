//! `pergola serve`.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use pergola_engine::{Config, Database};
use pergola_types::{Error, Result, error};
use pergola_wire::{Limits, Server};
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::prelude::*;

use crate::arguments::Serve;

pub fn run(arguments: Serve) -> Result<()> {
    let log = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(log.with_filter(arguments.log))
        .init();

    let limits = Limits {
        connections: arguments.max_connections.get(),
        message_bytes: arguments.max_message_size,
        startup_time: Duration::from_secs(arguments.startup_timeout.get()),
    };
    let mut config = Config::new(&arguments.data);
    config.file_roots = arguments.file_root;
    config.threads = arguments.threads.map(Into::into);
    config.memory_limit = arguments.memory_limit;
    config.segment_rows = arguments.segment_rows.map(Into::into);
    config.batch_rows = arguments.batch_rows.map(Into::into);

    // The engine blocks and has a runtime of its own, so it is opened and closed outside this one.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.map_err(cannot_start)?;
    let server = runtime.block_on(async { Server::bind(arguments.listen, limits) })?;
    runtime
        .block_on(async { survive_file_size_limit() })
        .map_err(cannot_start)?;
    let database = Database::open(config)?;
    let served = runtime.block_on(async {
        let (stop, address) = (stop_signal()?, server.address()?);
        let (host, port, data) = (address.ip(), address.port(), arguments.data.display());
        // A server whose output nobody reads still serves.
        let _ = writeln!(
            io::stdout(),
            "Pergola is serving {data}. Connect with:\n  psql -h {host} -p {port} -U pergola"
        );
        server.serve(database.clone(), stop).await;
        Ok(())
    });
    database.close()?;
    served.map_err(cannot_start)
}

fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        tracing::info!("shutting down");
    })
}

/// A write past the limit then fails like one to a full disk. The handler outlives its listener.
fn survive_file_size_limit() -> io::Result<()> {
    const SIGXFSZ: i32 = 25;
    signal(SignalKind::from_raw(SIGXFSZ)).map(drop)
}

fn cannot_start(cause: io::Error) -> Error {
    error!(IoError, "cannot start the server: {cause}")
}
