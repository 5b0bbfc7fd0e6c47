//! The other end of a connection.

use std::io::Read;

use pergola_types::{Error, Notice, Result};

/// What a running statement may ask of whoever sent it. `()` is a client that drops notices and
/// has no COPY stream.
pub trait Client {
    fn notice(&mut self, notice: Notice);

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
    fn prepared(&self, _name: &str) -> Option<crate::Prepared> {
        None
    }
}

impl Client for () {
    fn notice(&mut self, _notice: Notice) {}
}
