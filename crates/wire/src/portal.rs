//! A statement with its parameters bound, and its rows on their way to the client.

use std::sync::Arc;

use arrow::array::RecordBatch;
use pergola_engine::{Column, Connection, PortalStart, Prepared, Rows};
use pergola_pgcodec::{ClientEncoding, Encoder, Style};
use pergola_types::{Error, Result, Value};

use crate::channel::Channel;
use crate::prepared::Told;
use crate::reply::{Reply, column_count};
use crate::request::Formats;

pub struct Portal {
    pub text: Arc<str>,
    pub formats: Formats,
    pub start: PortalStart,
    pub state: State,
    /// Its statement's, until the portal itself is described.
    pub told: Option<Told>,
}

pub enum State {
    /// Its text holds no statement.
    Empty,
    Bound(Prepared, Vec<Value>),
    /// It has run, and any rows that are left can be fetched.
    Streaming(RowStream),
    /// Its rows are those of the cursor of the same name.
    Cursor(Arc<[Column]>),
    /// It has run and has no rows, or it failed.
    Spent,
}

impl State {
    /// The statement, if it has yet to run.
    pub fn prepared(&self) -> Option<&Prepared> {
        match self {
            Self::Bound(prepared, _) => Some(prepared),
            _ => None,
        }
    }

    pub fn columns(&self) -> Option<&Arc<[Column]>> {
        match self {
            Self::Bound(prepared, _) => prepared.columns(),
            Self::Streaming(stream) => Some(stream.rows.columns()),
            Self::Cursor(columns) => Some(columns),
            Self::Empty | Self::Spent => None,
        }
    }
}

/// A result that may be sent in parts.
pub struct RowStream {
    rows: Rows,
    /// What a row limit left of a batch.
    rest: Option<RecordBatch>,
    sent_so_far: u64,
}

impl RowStream {
    pub fn new(rows: Rows) -> Self {
        Self {
            rows,
            rest: None,
            sent_so_far: 0,
        }
    }

    pub fn into_cursor(self, name: &str, connection: &mut Connection) -> Result<()> {
        connection.open_cursor(name, self.sent_so_far, self.rest, self.rows)
    }

    /// Fails if a privilege that the statement needed has since been revoked.
    pub fn check_privileges(&mut self) -> Result<()> {
        self.rows.check_privileges()
    }

    pub fn tag(&self, sent: u64) -> String {
        self.rows.tag(sent)
    }

    /// Sends up to `limit` rows and returns how many. The next batch is not computed until the
    /// socket has taken this one.
    pub fn send(
        &mut self,
        channel: &mut Channel,
        formats: &Formats,
        style: &Style,
        limit: u64,
    ) -> Result<u64> {
        let mut sent = 0;
        while sent < limit
            && let Some(batch) = self.rest.take().map(Ok).or_else(|| self.rows.next())
        {
            let (batch, encoding) = (batch?, channel.reply.encoding);
            let encoders = encoders(self.rows.columns(), &batch, formats, style, encoding)?;
            let count = (batch.num_rows() as u64).min(limit - sent) as usize;
            for row in 0..count {
                channel.reply.data_row(&encoders, row)?;
                channel.flush_if_full()?;
            }
            sent += count as u64;
            let left = batch.num_rows() - count;
            self.rest = (left > 0).then(|| batch.slice(count, left));
        }
        self.sent_so_far += sent;
        Ok(sent)
    }
}

/// Fails if sending the rows would.
pub fn check_sendable(
    columns: &[Column],
    batches: &[RecordBatch],
    formats: &Formats,
    style: &Style,
    encoding: ClientEncoding,
) -> Result<()> {
    column_count(columns.len())?;
    let mut unsent = Reply::default();
    for batch in batches {
        let encoders = encoders(columns, batch, formats, style, encoding)?;
        for row in 0..batch.num_rows() {
            unsent.bytes.clear();
            unsent.data_row(&encoders, row)?;
        }
    }
    Ok(())
}

fn encoders<'a>(
    columns: &[Column],
    batch: &'a RecordBatch,
    formats: &Formats,
    style: &Style,
    encoding: ClientEncoding,
) -> Result<Vec<Encoder<'a>>> {
    if batch.num_columns() != columns.len() {
        return Err(Error::internal(
            "a batch does not have its result's columns",
        ));
    }
    let encoder = |(position, column): (usize, &Column)| {
        let (array, format) = (batch.column(position), formats.get(position));
        Encoder::for_client(array, &column.ty, column.pg_type, format, style, encoding)
    };
    columns.iter().enumerate().map(encoder).collect()
}
