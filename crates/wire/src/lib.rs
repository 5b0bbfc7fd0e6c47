//! The PostgreSQL protocol, version 3.0, in front of the engine.
//!
//! The [`Server`] accepts and greets clients on tokio, so a cancel request or a client that never
//! finishes its start-up costs no thread. Each admitted connection then gets a thread and a
//! blocking socket: a short query is read, run and answered with no hand-over, a long one stalls
//! nobody, and a client that reads slowly holds back only its own result.

mod channel;
mod cursor;
mod extended;
mod link;
mod portal;
mod prepared;
mod reply;
mod request;
mod server;
mod session;
mod startup;

pub use server::{Limits, Server};
