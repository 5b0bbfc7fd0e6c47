//! `DECLARE`, `FETCH`, `MOVE` and `CLOSE`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use parking_lot::Mutex;
use pergola_cypher::ast::{self, CursorCommand, FetchDirection};
use pergola_types::{Error, Result, bail, error};

use crate::outcome::{Batches, Tag};
use crate::prepared::Arguments;
use crate::{Client, Column, Connection, Outcome, Rows, Statement};

#[derive(Default)]
pub(crate) struct Cursors {
    open: HashMap<String, Cursor>,
    /// Of cursors and of the protocol's portals.
    declared: u64,
    /// The portals with a higher number have ended, and their owner has yet to hear of it.
    portals_left: Option<u64>,
}

struct Cursor {
    /// Counts from 1 in order of declaration, which tells a rollback what to close.
    number: u64,
    columns: Arc<[Column]>,
    is_binary: bool,
    is_held: bool,
    /// Shared with the rows of a FETCH, which are computed as the client reads them.
    reader: Arc<Mutex<Reader>>,
}

struct Reader {
    source: Rows,
    /// Each with the position before its first row. Without SCROLL, only the latest.
    batches: Vec<(u64, RecordBatch)>,
    scrolls: bool,
    /// The row that the cursor is on, from 1. It is 0 before the first and `read + 1` after the last.
    position: u64,
    read: u64,
    failure: Option<Error>,
}

impl Reader {
    fn new(source: Rows, scrolls: bool) -> Self {
        Self {
            source,
            batches: Vec::new(),
            scrolls,
            position: 0,
            read: 0,
            failure: None,
        }
    }

    /// Reads until the row at `position` is in, and returns whether there is such a row.
    fn reach(&mut self, position: u64) -> Result<bool> {
        while self.read < position {
            // Once the source has failed it gives nothing more, which must not pass for its end.
            if let Some(error) = &self.failure {
                return Err(error.clone());
            }
            let next = self.source.next().transpose();
            let Some(batch) = next.inspect_err(|error| self.failure = Some(error.clone()))? else {
                return Ok(false);
            };
            if !self.scrolls {
                self.batches.clear();
            }
            let rows = batch.num_rows() as u64;
            self.batches.push((self.read, batch));
            self.read += rows;
        }
        Ok(true)
    }

    /// Up to `limit` rows from `position` on, as far as one batch has them.
    fn slice(&self, position: u64, limit: u64) -> Option<RecordBatch> {
        let after = self.batches.partition_point(|(start, _)| *start < position);
        let (start, batch) = self.batches.get(after.checked_sub(1)?)?;
        let offset = position - start - 1;
        let available = (batch.num_rows() as u64).checked_sub(offset)?;
        Some(batch.slice(offset as usize, available.min(limit) as usize))
    }

    fn forward(&mut self, limit: u64) -> Result<Option<RecordBatch>> {
        if !self.reach(self.position + 1)? {
            self.position = self.read + 1;
            return Ok(None);
        }
        let rows = self.slice(self.position + 1, limit);
        self.position += rows.as_ref().map_or(0, |rows| rows.num_rows() as u64);
        Ok(rows)
    }

    fn backward(&mut self) -> Option<RecordBatch> {
        self.position = self.position.saturating_sub(1);
        self.slice(self.position, 1)
    }

    /// Moves to a row, or as near as the ends allow, and returns it.
    fn seek(&mut self, position: u64) -> Result<Option<RecordBatch>> {
        if position <= self.position && (position, self.position) != (0, 0) {
            self.check_scrolls()?;
        }
        let exists = self.reach(position)?;
        self.position = position.min(self.read + 1);
        Ok(self.slice(position, 1).filter(|_| exists))
    }

    fn check_scrolls(&self) -> Result<()> {
        match self.scrolls {
            true => Ok(()),
            false => Err(
                error!(ObjectNotInPrerequisiteState, "cursor can only scan forward")
                    .with_hint("Declare it with SCROLL option to enable backward scan."),
            ),
        }
    }
}

fn fetch(shared: Arc<Mutex<Reader>>, direction: FetchDirection) -> Result<Batches> {
    use FetchDirection::*;
    let mut reader = shared.lock();
    reader.source.check_privileges()?;
    let target = match direction {
        Forward(Some(0)) | Backward(Some(0)) => reader.position,
        Forward(count) | Backward(count) => {
            let is_forward = matches!(direction, Forward(_));
            if !is_forward {
                reader.check_scrolls()?;
            }
            drop(reader);
            let mut left = count.unwrap_or(u64::MAX);
            return Ok(Box::new(std::iter::from_fn(move || {
                let rows = match (left, is_forward) {
                    (0, _) => None,
                    (_, true) => shared.lock().forward(left).transpose(),
                    (_, false) => shared.lock().backward().map(Ok),
                }?;
                Some(rows.inspect(|rows| left -= rows.num_rows() as u64))
            })));
        }
        Relative(offset) => reader.position.saturating_add_signed(offset),
        Absolute(position @ 0..) => position.unsigned_abs(),
        Absolute(from_end) => {
            reader.check_scrolls()?;
            reader.reach(u64::MAX)?;
            (reader.read + 1).saturating_add_signed(from_end)
        }
    };
    Ok(Box::new(reader.seek(target)?.map(Ok).into_iter()))
}

impl Cursors {
    pub fn columns(&self, name: &str) -> Option<Arc<[Column]>> {
        Some(self.open.get(name)?.columns.clone())
    }

    pub fn declared_so_far(&self) -> u64 {
        self.declared
    }

    pub fn next_number(&mut self) -> u64 {
        self.declared += 1;
        self.declared
    }

    pub fn close_declared_after(&mut self, count: u64) {
        self.open.retain(|_, cursor| cursor.number <= count);
        self.end_portals_after(count);
    }

    pub fn end_portals_after(&mut self, count: u64) {
        self.portals_left = Some(self.portals_left.map_or(count, |left| left.min(count)));
    }

    pub fn take_portals_left(&mut self) -> Option<u64> {
        self.portals_left.take()
    }

    pub fn close_unless_held(&mut self) {
        self.open.retain(|_, cursor| cursor.is_held);
    }
}

fn unknown_cursor(name: &str) -> Error {
    error!(InvalidCursorName, "cursor \"{name}\" does not exist")
}

/// What a statement does to a cursor that is already open.
#[derive(Debug, Clone, Copy)]
pub enum CursorUse<'a> {
    /// `FETCH` or `MOVE`.
    Read(&'a str),
    Close(&'a str),
    CloseAll,
}

impl Statement {
    pub fn cursor_use(&self) -> Option<CursorUse<'_>> {
        let ast::Statement::Cursor(command) = self.tree() else {
            return None;
        };
        match command {
            CursorCommand::Declare { .. } => None,
            CursorCommand::Fetch { name, .. } => Some(CursorUse::Read(&name.text)),
            CursorCommand::Close(Some(name)) => Some(CursorUse::Close(&name.text)),
            CursorCommand::Close(None) => Some(CursorUse::CloseAll),
        }
    }
}

impl Connection {
    /// The columns of an open cursor, and whether it is `BINARY`.
    pub fn describe_cursor(&self, name: &str) -> Option<(Arc<[Column]>, bool)> {
        let cursor = self.cursors.open.get(name)?;
        Some((cursor.columns.clone(), cursor.is_binary))
    }

    /// Opens a cursor in the middle of a result: `position` rows have been read, and `pending` comes
    /// before the `rest`. No rollback closes it, so the caller has to.
    pub fn open_cursor(
        &mut self,
        name: &str,
        position: u64,
        pending: Option<RecordBatch>,
        rest: Rows,
    ) -> Result<()> {
        if self.cursors.open.contains_key(name) {
            bail!(DuplicateCursor, "cursor \"{name}\" already exists");
        }
        let columns = rest.columns.clone();
        let reader = Reader {
            position,
            read: position + pending.as_ref().map_or(0, |rows| rows.num_rows() as u64),
            batches: pending.map(|rows| (position, rows)).into_iter().collect(),
            ..Reader::new(rest, false)
        };
        let cursor = Cursor {
            number: 0,
            columns,
            is_binary: false,
            is_held: false,
            reader: Arc::new(Mutex::new(reader)),
        };
        self.cursors.open.insert(name.to_owned(), cursor);
        Ok(())
    }

    /// A cursor's next rows, with the command tag of its query.
    pub fn fetch_from_cursor(&mut self, name: &str, limit: u64) -> Result<Rows> {
        let cursor = self
            .cursors
            .open
            .get(name)
            .ok_or_else(|| unknown_cursor(name))?;
        let tag = cursor.reader.lock().source.tag.clone();
        let batches = fetch(cursor.reader.clone(), FetchDirection::Forward(Some(limit)))?;
        Ok(Rows::new(cursor.columns.clone(), batches, tag))
    }

    pub fn close_cursor(&mut self, name: &str) {
        self.cursors.open.remove(name);
    }

    pub(crate) fn run_cursor_command(
        &mut self,
        statement: &Statement,
        command: &CursorCommand,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        match command {
            CursorCommand::Declare {
                name,
                binary,
                scroll,
                hold,
                ..
            } => {
                if !hold && self.block.is_none() {
                    bail!(
                        NoActiveTransaction,
                        "DECLARE CURSOR can only be used in transaction blocks"
                    );
                }
                if self.cursors.open.contains_key(&name.text)
                    || client.portal_columns(&name.text).is_some()
                {
                    bail!(DuplicateCursor, "cursor \"{name}\" already exists");
                }
                // ODBC declares a cursor for whatever starts with WITH, though it return nothing.
                let mut source =
                    match self.dispatch(statement.require_inner()?, arguments, client)? {
                        Outcome::Rows(rows) => rows,
                        Outcome::Done(tag) => Rows::of_values(&[], &[], &tag)?,
                    };
                (source.watch, source.clearance) = (Some(self.watch()), self.clearance.take());
                let cursor = Cursor {
                    number: self.cursors.next_number(),
                    columns: source.columns.clone(),
                    is_binary: *binary,
                    is_held: *hold,
                    reader: Arc::new(Mutex::new(Reader::new(source, *scroll))),
                };
                self.cursors.open.insert(name.text.clone(), cursor);
                Outcome::done("DECLARE CURSOR")
            }
            CursorCommand::Fetch {
                name,
                direction,
                discard,
            } => {
                let cursor = self.cursors.open.get(&name.text);
                let cursor = cursor.ok_or_else(|| unknown_cursor(&name.text))?;
                let batches = fetch(cursor.reader.clone(), *direction)?;
                let mut rows = Rows::new(cursor.columns.clone(), batches, Tag::Counted("FETCH"));
                rows.binary = cursor.is_binary;
                if *discard {
                    let moved: Result<usize> = rows.map(|batch| Ok(batch?.num_rows())).sum();
                    return Ok(Outcome::Done(format!("MOVE {}", moved?)));
                }
                Ok(Outcome::Rows(rows))
            }
            CursorCommand::Close(Some(name)) => match self.cursors.open.remove(&name.text) {
                Some(_) => Outcome::done("CLOSE CURSOR"),
                None => Err(unknown_cursor(&name.text)),
            },
            CursorCommand::Close(None) => {
                self.cursors.open.clear();
                Outcome::done("CLOSE CURSOR ALL")
            }
        }
    }
}
