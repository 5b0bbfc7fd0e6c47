//! `COPY`, `LOAD FROM`, and moving a whole graph in and out. `pergola-load` reads and writes the
//! formats; here they meet tables.

mod destination;
mod export;
mod from;
mod import;
mod load_from;
mod progress;
mod scan;
mod temporary;
mod to;
mod warnings;

use std::sync::Arc;

use pergola_catalog::Catalog;
use pergola_cypher::ast::{Literal, NamedOption, OptionValue, Source};
use pergola_load::{Context, FileRoots};
use pergola_types::{Error, Result, Value, error};

pub(crate) use self::load_from::read_file;
pub(crate) use self::warnings::{Reports, clear_warnings, show_warnings};
use crate::Connection;

/// With the usual batch of 8,192 rows, a chunk of text is 1 MB.
const CHUNK_BYTES_PER_BATCH_ROW: usize = 128;

impl Connection {
    /// Every statement that touches a file gets there through this.
    pub(crate) fn file_roots(&self) -> Result<FileRoots> {
        self.require_admin("read or write the server's files")
            .map_err(|error| {
                error.with_hint(
                    "Only an admin may. psql's \\copy reads and writes the client's files.",
                )
            })?;
        let config = &self.database.config;
        FileRoots::new(&config.file_roots, &config.data)
    }

    fn reader_context(&self, catalog: &Arc<Catalog>) -> Context {
        let (reports, catalog, usual) = (self.reports.clone(), catalog.clone(), Context::default());
        let chunk_bytes = self
            .database
            .config
            .batch_rows
            .map(|rows| rows.saturating_mul(CHUNK_BYTES_PER_BATCH_ROW));
        Context {
            interrupt: self.interrupt.clone(),
            notices: Arc::new(move |notice| reports.notify(notice)),
            type_named: Arc::new(move |text| {
                catalog
                    .resolve_type(&pergola_cypher::parse_type(text).ok()?)
                    .ok()
            }),
            style: self.style().clone(),
            client_encoding: self.client_encoding(),
            spill_directory: crate::memory::spill_directory(&self.database.config.data),
            chunk_bytes: chunk_bytes
                .map_or(usual.chunk_bytes, |bytes| bytes.min(usual.chunk_bytes)),
            ..usual
        }
    }
}

type OptionList = Vec<(String, Value)>;

fn option_list(options: &[NamedOption]) -> OptionList {
    fn value(option: &OptionValue) -> Value {
        match option {
            OptionValue::List(items) => Value::List(items.iter().map(value).collect()),
            OptionValue::Literal(Literal::Null) => Value::Null,
            OptionValue::Literal(Literal::Bool(truth)) => Value::Bool(*truth),
            OptionValue::Literal(Literal::Integer(number)) => Value::Int(*number),
            OptionValue::Literal(Literal::UInt128(number)) => Value::UInt128(*number),
            OptionValue::Literal(Literal::Double(number)) => Value::Double(*number),
            OptionValue::Literal(Literal::String(text)) => text.as_str().into(),
        }
    }
    options
        .iter()
        .map(|option| (option.name.text.clone(), value(&option.value)))
        .collect()
}

/// Takes out an option that is the statement's own, and not the format's.
fn take_option(options: &mut OptionList, name: &str) -> Option<Value> {
    let position = options
        .iter()
        .position(|(given, _)| given.eq_ignore_ascii_case(name))?;
    Some(options.remove(position).1)
}

fn unreadable(source: &Source) -> Error {
    match source {
        Source::Function(_) => Error::unsupported("LOAD FROM a table function")
            .with_hint("CALL f() reads a function's rows."),
        Source::Object(name) => error!(UndefinedObject, "{name} is neither a file nor a query")
            .with_hint("Write the name of a file in quotes."),
        _ => error!(SemanticError, "LOAD FROM reads files only"),
    }
}
