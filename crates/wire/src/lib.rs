//! The PostgreSQL protocol, version 3.0, in front of the engine, with TLS, passwords and metrics.
//!
//! The [`Server`] accepts and authenticates clients on tokio, so a cancel request or a client that
//! never logs in costs no thread. Each admitted connection then gets a thread and a blocking
//! socket: a short query is read, run and answered with no hand-over, a long one stalls nobody, and
//! a client that reads slowly holds back only its own result.

mod admission;
mod allowance;
mod channel;
mod cursor;
mod extended;
mod link;
mod metrics;
mod options;
mod peer;
mod portal;
mod prepared;
mod reply;
mod request;
mod roster;
mod server;
mod session;
mod statement_log;
mod transport;

pub use admission::Tls;
pub use metrics::resident_bytes;
pub use options::{Limits, Options};
pub use server::Server;
