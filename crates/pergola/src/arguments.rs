//! The command line. Every flag has an environment variable.

use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{Args, Parser, Subcommand, ValueHint};
use clap_complete::Shell;
use tracing_subscriber::filter::Targets;

use crate::logging::LogFormat;
use crate::units::{address, size, time, time_above_zero, time_of_setting};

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
    /// Verify a database's checksums, key indexes and adjacency lists, changing nothing
    Check(crate::check::Check),
    /// Print the reference of Cypher's functions, as Markdown
    Functions,
    /// Print a shell's completions for this program
    Completions { shell: Shell },
}

#[derive(Debug, Args)]
#[command(after_help = "\
PERGOLA_PASSWORD gives the admin role, pergola, its first password, as --password-file does.
A TIME is a whole number with ms, s, min, h or d. A SIZE is one with B, kB, MB, GB or TB.")]
pub struct Serve {
    /// The database's directory. An empty or missing one becomes a new database
    #[arg(long, env = "PERGOLA_DATA", value_name = "DIR")]
    #[arg(default_value = "pergola-data", value_hint = ValueHint::DirPath)]
    pub data: PathBuf,

    /// An address and a port. Port 0 takes any free one. Off loopback it needs a password and TLS
    #[arg(long, env = "PERGOLA_LISTEN", value_name = "HOST:PORT")]
    #[arg(default_value = "127.0.0.1:5433", value_parser = address)]
    pub listen: SocketAddr,

    /// A directory whose files admins' statements may read and write. Give it again, or a list with
    /// colons, for more. Relative paths start at the first
    #[arg(long, env = "PERGOLA_FILE_ROOT", value_name = "DIR")]
    #[arg(default_value = ".", value_delimiter = ':', value_hint = ValueHint::DirPath)]
    pub file_root: Vec<PathBuf>,

    #[command(flatten, next_help_heading = "Security")]
    pub security: Security,
    #[command(flatten, next_help_heading = "Monitoring")]
    pub monitoring: Monitoring,
    #[command(flatten, next_help_heading = "Resources")]
    pub resources: Resources,
    #[command(flatten, next_help_heading = "Limits")]
    pub limits: Limits,
}

#[derive(Debug, Args)]
pub struct Security {
    /// A file whose first line becomes the admin's password, unless an admin has one
    #[arg(long, env = "PERGOLA_PASSWORD_FILE", value_name = "FILE")]
    #[arg(value_hint = ValueHint::FilePath)]
    pub password_file: Option<PathBuf>,

    /// Replace the admin's password with the one given, when it is lost
    #[arg(long, env = "PERGOLA_RESET_PASSWORD", value_parser = BoolishValueParser::new())]
    pub reset_password: bool,

    /// The server's certificate and its chain, in PEM. It is read again when it changes
    #[arg(long, env = "PERGOLA_TLS_CERT", value_name = "FILE")]
    #[arg(requires = "tls_key", value_hint = ValueHint::FilePath)]
    pub tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM and not encrypted
    #[arg(long, env = "PERGOLA_TLS_KEY", value_name = "FILE")]
    #[arg(requires = "tls_cert", value_hint = ValueHint::FilePath)]
    pub tls_key: Option<PathBuf>,

    /// Waive TLS: let clients on other machines connect without it
    #[arg(long, env = "PERGOLA_ALLOW_PLAINTEXT", value_parser = BoolishValueParser::new())]
    pub allow_plaintext: bool,

    /// Refuse every statement that writes, also from admins
    #[arg(long, env = "PERGOLA_READ_ONLY", value_parser = BoolishValueParser::new())]
    pub read_only: bool,
}

#[derive(Debug, Args)]
pub struct Monitoring {
    /// What to log to standard error: a level, or a list such as `warn,pergola_wire=debug`
    #[arg(long, env = "PERGOLA_LOG", value_name = "FILTER")]
    #[arg(default_value = "info")]
    pub log: Targets,

    /// How each line of the log is written
    #[arg(long, env = "PERGOLA_LOG_FORMAT", value_name = "FORMAT")]
    #[arg(default_value = "text")]
    pub log_format: LogFormat,

    /// Log the statements that take this long, such as 500ms. 0 logs all [default: none]
    #[arg(long, env = "PERGOLA_LOG_SLOW_STATEMENTS", value_name = "TIME")]
    #[arg(value_parser = time)]
    pub log_slow_statements: Option<Duration>,

    /// Serve Prometheus metrics over HTTP, at /metrics on this address [default: none]
    #[arg(long, env = "PERGOLA_METRICS_LISTEN", value_name = "HOST:PORT")]
    #[arg(value_parser = address)]
    pub metrics_listen: Option<SocketAddr>,
}

#[derive(Debug, Args)]
pub struct Resources {
    /// Threads for one query [default: the number of cores]
    #[arg(long, env = "PERGOLA_THREADS", value_name = "N")]
    pub threads: Option<NonZeroUsize>,

    /// Memory for the cache, queries and open transactions, such as 512MB or 4GB [default: 60% of
    /// the machine's or cgroup's memory]
    #[arg(long, env = "PERGOLA_MEMORY_LIMIT", value_name = "SIZE", value_parser = size)]
    pub memory_limit: Option<usize>,

    /// Rows in one segment file of a table, for a new graph
    #[arg(long, env = "PERGOLA_SEGMENT_ROWS", value_name = "N")]
    pub segment_rows: Option<NonZeroU32>,

    /// Rows that a query's operators pass on at a time
    #[arg(long, env = "PERGOLA_BATCH_ROWS", value_name = "N")]
    pub batch_rows: Option<NonZeroUsize>,
}

#[derive(Debug, Args)]
pub struct Limits {
    /// Clients that may be logged in at once
    #[arg(long, env = "PERGOLA_MAX_CONNECTIONS", value_name = "N")]
    #[arg(default_value = "800")]
    pub max_connections: NonZeroUsize,

    /// Clients that may be logging in at once. One more drops the oldest from the busiest address
    /// [default: 1000, or --max-connections if that is more]
    #[arg(long, env = "PERGOLA_MAX_PENDING_LOGINS", value_name = "N")]
    pub max_pending_logins: Option<NonZeroUsize>,

    /// The longest message from a client: a statement, its parameters, or a piece of a COPY
    #[arg(long, env = "PERGOLA_MAX_MESSAGE_SIZE", value_name = "SIZE")]
    #[arg(default_value = "256MB", value_parser = size)]
    pub max_message_size: usize,

    /// The time that a client has to authenticate
    #[arg(long, env = "PERGOLA_STARTUP_TIMEOUT", value_name = "TIME")]
    #[arg(default_value = "60s", value_parser = time_above_zero)]
    pub startup_timeout: Duration,

    /// Stop a statement that runs for this long. Only an admin can set a longer time. 0 is no limit
    #[arg(long, env = "PERGOLA_STATEMENT_TIMEOUT", value_name = "TIME")]
    #[arg(default_value = "0", value_parser = time_of_setting)]
    pub statement_timeout: Duration,

    /// End a session that is idle in a transaction for this long. 0 is no limit
    #[arg(long, env = "PERGOLA_IDLE_IN_TRANSACTION_TIMEOUT", value_name = "TIME")]
    #[arg(default_value = "1h", value_parser = time_of_setting)]
    pub idle_in_transaction_timeout: Duration,
}
