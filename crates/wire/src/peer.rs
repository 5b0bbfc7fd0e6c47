//! The part of a session that a running statement may use.

use std::io::Read;
use std::sync::Arc;

use arrow::array::RecordBatch;
use foldhash::HashMap;
use pergola_engine::{Client, Column, Prepared};
use pergola_pgcodec::{ClientEncoding, Style};
use pergola_types::{Notice, Result, bail};

use crate::channel::Channel;
use crate::portal::{Portal, check_sendable};
use crate::prepared::Statement;
use crate::request::Formats;

pub struct Peer<'a> {
    pub channel: Channel<'a>,
    /// Those of Parse and those of `PREPARE`.
    pub statements: HashMap<String, Statement>,
    pub portals: HashMap<String, Portal>,
    /// Of the running portal's result. `None` for a simple query.
    pub formats: Option<Formats>,
}

impl<'a> Peer<'a> {
    pub fn new(channel: Channel<'a>) -> Self {
        Self {
            channel,
            statements: HashMap::default(),
            portals: HashMap::default(),
            formats: None,
        }
    }

    pub fn check_no_statement(&self, name: &str) -> Result<()> {
        if self.statements.contains_key(name) {
            bail!(
                DuplicatePreparedStatement,
                "prepared statement \"{name}\" already exists"
            );
        }
        Ok(())
    }
}

impl Client for Peer<'_> {
    fn notice(&mut self, notice: Notice) {
        self.channel.reply.notice(&notice);
        // A failure ends the connection by itself.
        let _ = self.channel.flush();
    }

    fn check_result(
        &mut self,
        columns: &[Column],
        batches: &[RecordBatch],
        style: &Style,
        encoding: ClientEncoding,
    ) -> Result<()> {
        if let Some(formats) = &self.formats {
            return check_sendable(columns, batches, formats, style, encoding);
        }
        // A simple query is described only after it has run.
        (columns.iter()).try_for_each(|column| encoding.encode(&column.name).map(drop))?;
        check_sendable(columns, batches, &Formats::default(), style, encoding)
    }

    fn copy_names_encoding(&mut self) {
        self.channel.is_copy_converted = true;
    }

    fn copy_in(&mut self, binary: bool, columns: usize) -> Result<&mut (dyn Read + Send)> {
        self.channel.start_copy_in(binary, columns)?;
        Ok(&mut self.channel)
    }

    fn copy_out(&mut self, binary: bool, columns: usize) -> Result<()> {
        self.channel.start_copy_out(binary, columns)
    }

    fn copy_data(&mut self, row: &[u8]) -> Result<()> {
        self.channel.copy_out(row)
    }

    fn deallocate(&mut self, name: Option<&str>) -> bool {
        let before = self.statements.len();
        match name {
            Some(name) => drop(self.statements.remove(name)),
            None => self.statements.retain(|name, _| name.is_empty()),
        }
        self.statements.len() < before
    }

    fn prepared(&self, name: &str) -> Option<Prepared> {
        self.statements.get(name)?.prepared.clone()
    }

    fn keep_prepared(&mut self, name: &str, prepared: &Prepared) -> Result<bool> {
        self.check_no_statement(name)?;
        let statement = Statement::of_prepared(prepared.clone());
        self.statements.insert(name.to_owned(), statement);
        Ok(true)
    }

    fn portal_columns(&self, name: &str) -> Option<Arc<[Column]>> {
        self.portals.get(name)?.state.columns().cloned()
    }
}
