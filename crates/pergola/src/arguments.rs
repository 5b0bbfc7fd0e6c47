//! The command line. Every flag has an environment variable.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::{NonZeroU32, NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use tracing_subscriber::filter::Targets;

#[derive(Debug, Parser)]
#[command(version, about)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Serve a database to PostgreSQL clients, until SIGINT or SIGTERM
    Serve(Box<Serve>),
    /// Print the reference of Cypher's functions, as Markdown
    Functions,
}

#[derive(Debug, Args)]
pub struct Serve {
    /// The database's directory. An empty or missing one becomes a new database
    #[arg(
        long,
        env = "PERGOLA_DATA",
        value_name = "DIR",
        default_value = "pergola-data"
    )]
    pub data: PathBuf,

    /// A loopback address and a port. Port 0 takes any free one
    #[arg(long, env = "PERGOLA_LISTEN", value_name = "HOST:PORT")]
    #[arg(default_value = "127.0.0.1:5433", value_parser = address)]
    pub listen: SocketAddr,

    /// A directory whose files statements may read and write. Give it again, or a list with colons,
    /// for more. Relative paths start at the first
    #[arg(long, env = "PERGOLA_FILE_ROOT", value_name = "DIR")]
    #[arg(default_value = ".", value_delimiter = ':')]
    pub file_root: Vec<PathBuf>,

    /// What to log to standard error: a level, or a list such as `warn,pergola_wire=debug`
    #[arg(
        long,
        env = "PERGOLA_LOG",
        value_name = "FILTER",
        default_value = "info"
    )]
    pub log: Targets,

    /// Threads for one query [default: the number of cores]
    #[arg(
        long,
        env = "PERGOLA_THREADS",
        value_name = "N",
        help_heading = "Resources"
    )]
    pub threads: Option<NonZeroUsize>,

    /// Memory for the cache and for queries, such as 512MB or 4GB
    #[arg(long, env = "PERGOLA_MEMORY_LIMIT", value_name = "SIZE", value_parser = size)]
    #[arg(help_heading = "Resources")]
    pub memory_limit: Option<usize>,

    /// Rows in one segment file of a table, for a new graph
    #[arg(
        long,
        env = "PERGOLA_SEGMENT_ROWS",
        value_name = "N",
        help_heading = "Resources"
    )]
    pub segment_rows: Option<NonZeroU32>,

    /// Rows that a query's operators pass on at a time
    #[arg(
        long,
        env = "PERGOLA_BATCH_ROWS",
        value_name = "N",
        help_heading = "Resources"
    )]
    pub batch_rows: Option<NonZeroUsize>,

    /// Clients that may be connected at once
    #[arg(
        long,
        env = "PERGOLA_MAX_CONNECTIONS",
        value_name = "N",
        default_value = "800"
    )]
    #[arg(help_heading = "Limits")]
    pub max_connections: NonZeroUsize,

    /// The longest message from a client: a statement, its parameters, or a piece of a COPY
    #[arg(long, env = "PERGOLA_MAX_MESSAGE_SIZE", value_name = "SIZE", value_parser = size)]
    #[arg(default_value = "256MB", help_heading = "Limits")]
    pub max_message_size: usize,

    /// The time that a client has to identify itself
    #[arg(
        long,
        env = "PERGOLA_STARTUP_TIMEOUT",
        value_name = "SECONDS",
        default_value = "60"
    )]
    #[arg(help_heading = "Limits")]
    pub startup_timeout: NonZeroU64,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.to_socket_addrs().map_err(|cause| cause.to_string())?;
    let preferring_ipv4 = addresses.min_by_key(SocketAddr::is_ipv6);
    preferring_ipv4.ok_or_else(|| "the host has no address".into())
}

/// As in PostgreSQL's settings, each unit is 1024 of the one before.
fn size(text: &str) -> Result<usize, String> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let shift = match text[digits.len()..].to_ascii_lowercase().as_str() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => return Err("the units are B, kB, MB, GB and TB".into()),
    };
    let count = digits
        .trim()
        .parse::<NonZeroUsize>()
        .map_err(|_| "write a whole number above zero and a unit, such as 512MB")?;
    count
        .get()
        .checked_mul(1 << shift)
        .ok_or_else(|| "the size is too large".into())
}
