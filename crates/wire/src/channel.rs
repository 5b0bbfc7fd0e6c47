//! A session's socket: messages in, replies out, and COPY streams both ways.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use pergola_pgcodec::{ClientEncoding, StreamDecoder};
use pergola_types::{Error, Result, SqlState, error};
use pgwire::messages::copy::{CopyDone, CopyInResponse, CopyOutResponse};

use crate::allowance::{Allowance, FREE_BYTES};
use crate::link::Link;
use crate::reply::{Reply, Severity, column_count};
use crate::request::{Body, Kind};
use crate::transport::Transport;

const READ_BYTES: usize = 16 << 10;
/// A longer reply is written in pieces of about this size, each when the client has room for it.
const WRITE_BYTES: usize = 64 << 10;
const HEADER_BYTES: usize = 5;

pub struct Channel<'a> {
    link: &'a Link,
    input: BufReader<Transport<'a>>,
    longest_message: usize,
    allowance: Allowance,
    pub reply: Reply,
    copy: Copy,
    /// The statement converts the text of its COPY stream itself.
    pub is_copy_converted: bool,
}

enum Copy {
    None,
    In(CopyIn),
    Out { binary: bool },
}

struct CopyIn {
    decoder: Option<StreamDecoder>,
    unread: Cursor<Vec<u8>>,
    /// How the stream ended, once it has.
    end: Option<Result<()>>,
}

impl<'a> Channel<'a> {
    pub fn new(
        link: &'a Link,
        transport: Transport<'a>,
        reply: Reply,
        longest_message: usize,
    ) -> Self {
        Self {
            link,
            input: BufReader::with_capacity(READ_BYTES, transport),
            longest_message,
            allowance: Allowance::default(),
            reply,
            copy: Copy::None,
            is_copy_converted: false,
        }
    }

    /// Waits for the next message, and puts it in `body`. Any error ends the connection, since after
    /// it nobody knows where a message starts.
    pub fn receive(&mut self, body: &mut Vec<u8>) -> Result<Kind> {
        body.clear();
        body.shrink_to(READ_BYTES);
        self.allowance = Allowance::default();
        self.flush_before_waiting()?;
        let (link, limit) = (self.link, self.longest_message);
        let mut header = [0; HEADER_BYTES];
        self.input
            .read_exact(&mut header)
            .map_err(|cause| link.lost(cause))?;
        let [kind, length @ ..] = header;
        let kind = Kind::from_byte(kind)
            .ok_or_else(|| link.end(error!(ProtocolViolation, "invalid message type {kind}")))?;
        let length = (u32::from_be_bytes(length) as usize)
            .checked_sub(length.len())
            .ok_or_else(|| link.end(error!(ProtocolViolation, "invalid message length")))?;
        if length > limit {
            let error = error!(
                ProgramLimitExceeded,
                "a message of {length} bytes is longer than the limit of {limit}"
            );
            return Err(
                link.end(error.with_hint("The server's --max-message-size sets the limit."))
            );
        }
        if let Some(whole) = self.input.buffer().get(..length) {
            body.extend_from_slice(whole);
            self.input.consume(length);
            return Ok(kind);
        }
        self.read_in_pieces(body, length).map(|()| kind)
    }

    /// Memory is taken as the bytes arrive, not as the header promises them.
    fn read_in_pieces(&mut self, body: &mut Vec<u8>, length: usize) -> Result<()> {
        while body.len() < length {
            let piece = body.len().max(FREE_BYTES).min(length - body.len());
            if !body.is_empty() {
                self.allowance
                    .grow(piece)
                    .map_err(|error| self.link.end(error))?;
            }
            body.reserve_exact(piece);
            match self.input.by_ref().take(piece as u64).read_to_end(body) {
                Ok(read) if read == piece => {}
                Ok(_) => return Err(self.link.lost(io::ErrorKind::UnexpectedEof.into())),
                Err(cause) => return Err(self.link.lost(cause)),
            }
        }
        Ok(())
    }

    pub fn check_open(&self) -> Result<()> {
        self.link.check()
    }

    pub fn body<'b>(&self, bytes: &'b [u8]) -> Body<'b> {
        Body {
            rest: bytes,
            encoding: self.reply.encoding,
        }
    }

    /// Whether the next message, or the one behind a Flush, is a Sync. It is safe to wait for one
    /// more message, because until a Flush or a Sync the client expects no answer.
    pub fn is_sync_next(&mut self) -> Result<bool> {
        self.flush_before_waiting()?;
        let ahead = loop {
            match self.input.fill_buf() {
                Ok(_) => break self.input.buffer(),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(self.link.lost(cause)),
            }
        };
        let mut kinds = ahead
            .iter()
            .step_by(HEADER_BYTES)
            .map(|byte| Kind::from_byte(*byte));
        Ok(kinds.find(|kind| *kind != Some(Kind::Flush)) == Some(Some(Kind::Sync)))
    }

    fn flush_before_waiting(&mut self) -> Result<()> {
        match self.input.buffer() {
            [] => self.flush(),
            _ => Ok(()),
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.reply.bytes.is_empty() {
            return Ok(());
        }
        let written = self.input.get_mut().send(&self.reply.bytes);
        self.reply.bytes.clear();
        self.reply.bytes.shrink_to(2 * WRITE_BYTES);
        written.map_err(|cause| self.link.lost(cause))
    }

    /// Says why the connection ends, as far as the client still listens.
    pub fn close_with(mut self, reason: &Error) {
        self.allowance = Allowance::default();
        self.reply.error(Severity::Fatal, reason, "");
        // From here on the roster sees to it that no wait is long.
        self.link.end(reason.clone());
        let _ = self.flush();
        let transport = self.input.get_mut();
        let _ = transport.finish();
        // The client is still sending the message that was too long, and reads nothing before that.
        if matches!(
            reason.state(),
            SqlState::ProgramLimitExceeded | SqlState::OutOfMemory
        ) {
            let _ = transport.discard_input();
        }
    }

    #[inline]
    pub fn flush_if_full(&mut self) -> Result<()> {
        if self.reply.bytes.len() < WRITE_BYTES {
            Ok(())
        } else {
            self.flush()
        }
    }

    /// `None` if the bytes of a COPY stream pass as they are.
    fn copy_encoding(&self, binary: bool) -> Option<ClientEncoding> {
        let encoding = self.reply.encoding;
        (!binary && !self.is_copy_converted && !encoding.is_utf8()).then_some(encoding)
    }

    /// From here to the end of the statement, reading the channel gives what the client copies.
    pub fn start_copy_in(&mut self, binary: bool, columns: usize) -> Result<()> {
        let formats = vec![binary.into(); columns];
        self.reply.message(CopyInResponse::new(
            binary.into(),
            column_count(columns)?,
            formats,
        ))?;
        self.flush()?;
        self.copy = Copy::In(CopyIn {
            decoder: self
                .copy_encoding(binary)
                .map(ClientEncoding::stream_decoder),
            unread: Cursor::default(),
            end: None,
        });
        // The Sync that libpq sends behind every Execute belongs to the stream, and must be gone
        // even if the statement fails before it reads.
        self.fill_copy_in().map(drop)
    }

    /// The unread bytes of the stream, which are none only at its end.
    fn fill_copy_in(&mut self) -> Result<&mut Cursor<Vec<u8>>> {
        while let Copy::In(CopyIn {
            unread, end: None, ..
        }) = &self.copy
            && unread.position() == unread.get_ref().len() as u64
        {
            let piece = self.receive_copy_data();
            if let Copy::In(stream) = &mut self.copy {
                stream.end = stream.accept(piece).transpose();
            }
        }
        match &mut self.copy {
            Copy::In(CopyIn {
                end: Some(Err(error)),
                ..
            }) => Err(error.clone()),
            Copy::In(stream) => Ok(&mut stream.unread),
            _ => Err(Error::internal("no COPY FROM STDIN is running")),
        }
    }

    fn receive_copy_data(&mut self) -> Result<Option<Vec<u8>>> {
        let mut body = Vec::new();
        loop {
            match self.receive(&mut body)? {
                Kind::CopyData => return Ok(Some(body)),
                Kind::CopyDone => return Ok(None),
                Kind::Flush | Kind::Sync => {}
                Kind::CopyFail => {
                    let reason = self.body(&body).text()?;
                    return Err(error!(QueryCanceled, "COPY from stdin failed: {reason}"));
                }
                kind => {
                    let error = error!(
                        ProtocolViolation,
                        "unexpected {kind:?} during COPY from stdin"
                    );
                    return Err(self.link.end(error));
                }
            }
        }
    }

    pub fn start_copy_out(&mut self, binary: bool, columns: usize) -> Result<()> {
        let formats = vec![binary.into(); columns];
        self.reply.message(CopyOutResponse::new(
            binary.into(),
            column_count(columns)?,
            formats,
        ))?;
        self.copy = Copy::Out { binary };
        Ok(())
    }

    pub fn copy_out(&mut self, row: &[u8]) -> Result<()> {
        match self.copy_encoding(matches!(self.copy, Copy::Out { binary: true })) {
            None => self.reply.copy_data(row)?,
            Some(encoding) => {
                let text = String::from_utf8_lossy(row);
                self.reply.copy_data(&encoding.encode(&text)?)?;
            }
        }
        self.flush_if_full()
    }

    /// Ends the COPY stream, if the statement that gave `result` had one.
    pub fn end_copy<T>(&mut self, mut result: Result<T>) -> Result<T> {
        if result.is_ok() && matches!(self.copy, Copy::In(CopyIn { end: None, .. })) {
            result = io::copy(self, &mut io::sink())
                .map_err(Error::internal)
                .and(result);
        }
        self.is_copy_converted = false;
        match std::mem::replace(&mut self.copy, Copy::None) {
            // The statement saw it only as a failure to read.
            Copy::In(CopyIn {
                end: Some(Err(cause)),
                ..
            }) => Err(cause),
            Copy::Out { .. } if result.is_ok() => self.reply.message(CopyDone::new()).and(result),
            _ => result,
        }
    }
}

impl CopyIn {
    /// Takes the next piece, and gives `Some` if that was the end.
    fn accept(&mut self, piece: Result<Option<Vec<u8>>>) -> Result<Option<()>> {
        let piece = piece?;
        let is_last = piece.is_none();
        let mut bytes = piece.unwrap_or_default();
        if let Some(decoder) = &mut self.decoder {
            decoder.decode(&std::mem::take(&mut bytes), is_last, &mut bytes)?;
        }
        self.unread = Cursor::new(bytes);
        Ok(is_last.then_some(()))
    }
}

impl Read for Channel<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_copy_in().map_err(io::Error::other)?.read(buffer)
    }
}
