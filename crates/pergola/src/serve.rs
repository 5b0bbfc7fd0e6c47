//! `pergola serve`.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;

use pergola_engine::{Config, Database};
use pergola_types::{Error, Result, bail, error};
use pergola_wire::{Limits, Options, Server, Tls};
use tokio::signal::unix::{SignalKind, signal};

use crate::arguments::Serve;
use crate::{logging, password, small_pages};

const ADMIN: &str = "pergola";
const LEAST_PENDING_LOGINS: usize = 1000;
/// For the database's own files, beside the sockets.
const SPARE_FILES: u64 = 256;

pub fn run(arguments: &Serve) -> Result<()> {
    logging::start(
        arguments.monitoring.log.clone(),
        arguments.monitoring.log_format,
    );
    let password = password::read(arguments.security.password_file.as_deref())?;
    let options = options(arguments)?;
    // A start that is refused leaves no new database behind.
    if password.is_some() || is_empty(&arguments.data) {
        options.check_exposure(password.is_some())?;
    }
    if arguments.security.reset_password && password.is_none() {
        bail!(
            InvalidParameterValue,
            "--reset-password needs PERGOLA_PASSWORD or --password-file"
        );
    }
    allow_open_files(&options.limits);

    // The engine blocks and has a runtime of its own, so it is opened and closed outside this one.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.map_err(cannot_start)?;
    let server = runtime.block_on(async {
        survive_file_size_limit().map_err(cannot_start)?;
        Server::bind(options)
    })?;
    let database = Database::open(config(arguments))?;
    let served = crate::trim::start()
        .map_err(cannot_start)
        .and_then(|()| set_password(&database, password, arguments.security.reset_password))
        .and_then(|()| {
            server
                .options()
                .check_exposure(database.has_admin_password())
        })
        .and_then(|()| {
            let serving = async {
                let stop = stop_signal()?;
                announce(&server, &arguments.data)?;
                server.serve(database.clone(), stop).await
            };
            runtime.block_on(serving).map_err(cannot_start)
        });
    database.close().and(served)
}

fn options(arguments: &Serve) -> Result<Options> {
    let (security, limits) = (&arguments.security, &arguments.limits);
    let tls_files = security.tls_cert.clone().zip(security.tls_key.clone());
    let connections = limits.max_connections.get();
    let pending_logins = limits.max_pending_logins.map(usize::from);
    Ok(Options {
        address: arguments.listen,
        tls: tls_files
            .map(|(cert, key)| Tls::load(cert, key))
            .transpose()?,
        allows_plaintext: security.allow_plaintext,
        metrics_address: arguments.monitoring.metrics_listen,
        slow_time: arguments.monitoring.log_slow_statements,
        limits: Limits {
            connections,
            pending_logins: pending_logins.unwrap_or(connections.max(LEAST_PENDING_LOGINS)),
            message_bytes: limits.max_message_size,
            startup_time: limits.startup_timeout,
        },
        on_session_thread: small_pages::use_if_crowded,
    })
}

fn config(arguments: &Serve) -> Config {
    let (mut config, resources) = (Config::new(&arguments.data), &arguments.resources);
    config.file_roots = arguments.file_root.clone();
    config.read_only = arguments.security.read_only;
    let unless_zero = |time: Duration| (!time.is_zero()).then_some(time);
    config.statement_timeout = unless_zero(arguments.limits.statement_timeout);
    config.idle_in_transaction_timeout = unless_zero(arguments.limits.idle_in_transaction_timeout);
    config.threads = resources.threads.map(Into::into);
    config.memory_limit = resources.memory_limit;
    config.segment_rows = resources.segment_rows.map(Into::into);
    config.batch_rows = resources.batch_rows.map(Into::into);
    config
}

fn is_empty(directory: &Path) -> bool {
    match directory.read_dir() {
        Ok(mut entries) => entries.next().is_none(),
        Err(cause) => cause.kind() == io::ErrorKind::NotFound,
    }
}

fn set_password(database: &Database, password: Option<String>, replaces: bool) -> Result<()> {
    match password {
        Some(password) if replaces => {
            database.reset_password(ADMIN, &password)?;
            tracing::warn!(role = ADMIN, "the password was reset");
        }
        Some(password) if !database.set_first_password(&password)? => {
            tracing::info!("an admin has a password already, so the one given is not used");
        }
        _ => {}
    }
    Ok(())
}

/// The usual soft limit of 1,024 would let clients take the descriptors that a commit needs.
fn allow_open_files(limits: &Limits) {
    let sockets = limits.connections.saturating_add(limits.pending_logins);
    let needed = SPARE_FILES.saturating_add(sockets as u64);
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(allowed) if allowed >= needed => {}
        Ok(allowed) => tracing::warn!(
            allowed,
            needed,
            "too few open files are allowed for --max-connections and --max-pending-logins"
        ),
        Err(cause) => tracing::warn!(%cause, "cannot raise the limit on open files"),
    }
}

fn announce(server: &Server, data: &Path) -> io::Result<()> {
    let (address, metrics, data) = (server.address()?, server.metrics_address()?, data.display());
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        %address,
        %data,
        tls = server.options().tls.is_some(),
        metrics = metrics.map(tracing::field::display),
        "serving"
    );
    let host = match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        host => host,
    };
    let port = address.port();
    // A server whose output nobody reads still serves.
    let _ = writeln!(
        io::stdout(),
        "Pergola is serving {data}. Connect with:\n  psql -h {host} -p {port} -U {ADMIN}"
    );
    Ok(())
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
