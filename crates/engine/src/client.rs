//! The other end of a connection.

use std::io::Read;
use std::sync::Arc;

use arrow::array::RecordBatch;
use pergola_pgcodec::{ClientEncoding, Style};
use pergola_types::{Error, Notice, Result};

use crate::{Column, Prepared};

/// What a running statement may ask of whoever sent it. `()` is a client that drops notices and
/// has no COPY stream.
pub trait Client {
    fn notice(&mut self, notice: Notice);

    /// Sees the result of a statement that is about to commit. If the client could not be given it,
    /// an error rolls the statement back.
    fn check_result(
        &mut self,
        _columns: &[Column],
        _batches: &[RecordBatch],
        _style: &Style,
        _encoding: ClientEncoding,
    ) -> Result<()> {
        Ok(())
    }

    /// The COPY that is about to start names an `ENCODING`, so its bytes must pass unconverted.
    fn copy_names_encoding(&mut self) {}

    /// Starts `COPY … FROM STDIN`, and gives the bytes that the client sends.
    fn copy_in(&mut self, _binary: bool, _columns: usize) -> Result<&mut (dyn Read + Send)> {
        Err(Error::unsupported("COPY FROM STDIN with this client"))
    }

    /// Starts `COPY … TO STDOUT`, which ends when the statement does.
    fn copy_out(&mut self, _binary: bool, _columns: usize) -> Result<()> {
        Err(Error::unsupported("COPY TO STDOUT with this client"))
    }

    /// One row of `COPY … TO STDOUT`.
    fn copy_data(&mut self, _row: &[u8]) -> Result<()> {
        Err(Error::unsupported("COPY TO STDOUT with this client"))
    }

    /// Forgets the statement that the protocol prepared under `name`, or with `None` all of them.
    /// Returns whether there was one.
    fn deallocate(&mut self, _name: Option<&str>) -> bool {
        false
    }

    /// The statement that the protocol prepared under `name`, which `EXECUTE` can run too.
    fn prepared(&self, _name: &str) -> Option<Prepared> {
        None
    }

    /// Offers what `PREPARE` made, to be kept with the protocol's own statements. Returns whether it
    /// was taken.
    fn keep_prepared(&mut self, _name: &str, _prepared: &Prepared) -> Result<bool> {
        Ok(false)
    }

    /// The columns of the protocol's portal of this name, which is a cursor too.
    fn portal_columns(&self, _name: &str) -> Option<Arc<[Column]>> {
        None
    }
}

impl Client for () {
    fn notice(&mut self, _notice: Notice) {}
}
