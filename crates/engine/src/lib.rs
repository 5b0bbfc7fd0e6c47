//! Pergola as a library: open a [`Database`], make a [`Connection`], and run statements in Cypher
//! or SQL. This crate dispatches them, and keeps transactions, settings, roles and cached plans.
//!
//! Every call is synchronous and may block, so give each connection a thread of its own, with a
//! stack of several megabytes. A round of work is [`Connection::parse`], then
//! [`Connection::run`] (or `prepare` and `execute`) for each statement, then [`Connection::sync`].

mod access;
mod activity;
mod client;
mod connection;
mod copy;
mod cursor;
mod database;
mod ddl;
mod dispatch;
mod graphs;
mod memory;
mod outcome;
mod portal;
mod prepared;
mod query;
mod settings;
mod show;
mod sql;
mod statement;
mod table_functions;
mod temporary;
mod transaction;

pub use access::{Verifier, mask_passwords};
pub use activity::CancelHandle;
pub use client::Client;
pub use connection::Connection;
pub use cursor::CursorUse;
pub use database::{Config, Database};
pub use outcome::{Column, Outcome, Rows};
pub use pergola_storage::Verified;
pub use pergola_types::{Error, LogicalType, Notice, Result, SqlState, Value};
pub use portal::PortalStart;
pub use prepared::{Parameter, Prepared};
pub use statement::Statement;
pub use transaction::{Commit, TransactionStatus};
