//! The messages that the server sends, gathered so that a reply is one write.
//!
//! Those that hold rows or text are written here, because pgwire's would copy each row and know
//! no encoding but UTF-8. The rest are pgwire's.

use bytes::{BufMut, BytesMut};
use pergola_engine::Column;
use pergola_pgcodec::{ClientEncoding, Encoder, Format};
use pergola_types::{Error, Notice, Result, SqlState, bail, error};
use pgwire::messages::Message;

use crate::request::Formats;

#[derive(Debug, Clone, Copy)]
pub enum Severity {
    Error,
    /// The connection closes after it.
    Fatal,
}

#[derive(Default)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub encoding: ClientEncoding,
    scratch: BytesMut,
    /// Where the message that is being written starts. Only a panic leaves it set.
    unfinished: Option<usize>,
}

impl Reply {
    pub fn message(&mut self, message: impl Message) -> Result<()> {
        self.scratch.clear();
        message
            .encode(&mut self.scratch)
            .map_err(|cause| error!(ProgramLimitExceeded, "{cause}"))?;
        self.bytes.extend_from_slice(&self.scratch);
        Ok(())
    }

    pub fn parameter_status(&mut self, name: &str, value: &str) -> Result<()> {
        self.frame(b'S', |reply| {
            reply.string(name);
            reply.string(value);
            Ok(())
        })
    }

    pub fn row_description(&mut self, columns: &[Column], formats: &Formats) -> Result<()> {
        self.frame(b'T', |reply| {
            reply.bytes.put_i16(column_count(columns.len())?);
            for (position, column) in columns.iter().enumerate() {
                reply.encoding.encode(&column.name)?;
                reply.string(&column.name);
                // The table and the column that it comes from, if any.
                reply.bytes.put_bytes(0, 6);
                reply.bytes.put_u32(column.pg_type.oid());
                reply.bytes.put_i16(column.pg_type.length());
                reply.bytes.put_i32(column.modifier);
                reply
                    .bytes
                    .put_i16((formats.get(position) == Format::Binary).into());
            }
            Ok(())
        })
    }

    #[inline]
    pub fn data_row(&mut self, columns: &[Encoder], row: usize) -> Result<()> {
        self.frame(b'D', |Self { bytes, .. }| {
            bytes.extend_from_slice(&column_count(columns.len())?.to_be_bytes());
            columns
                .iter()
                .try_for_each(|column| column.write_field(row, bytes))
        })
    }

    pub fn copy_data(&mut self, data: &[u8]) -> Result<()> {
        self.frame(b'd', |reply| {
            reply.bytes.extend_from_slice(data);
            Ok(())
        })
    }

    pub fn command_complete(&mut self, tag: &str) -> Result<()> {
        self.frame(b'C', |reply| {
            reply.string(tag);
            Ok(())
        })
    }

    /// `text` is what the client sent, which the error's position points into.
    pub fn error(&mut self, severity: Severity, error: &Error, text: &str) {
        let severity = match severity {
            Severity::Error => "ERROR",
            Severity::Fatal => "FATAL",
        };
        let before = error.position().and_then(|offset| text.get(..offset));
        let position = before.filter(|_| !text.is_empty());
        let position = position.map(|before| (before.chars().count() + 1).to_string());
        // pgjdbc and asyncpg prepare a statement again when this routine of PostgreSQL's is named.
        let is_stale_plan = error.state() == SqlState::FeatureNotSupported
            && error
                .message()
                .starts_with("cached plan must not change result type");
        let details = [
            (b'H', error.hint()),
            (b'P', position.as_deref()),
            (b'R', is_stale_plan.then_some("RevalidateCachedQuery")),
        ];
        self.report(b'E', severity, error.state(), error.message(), &details);
    }

    pub fn notice(&mut self, notice: &Notice) {
        let severity = match notice.state {
            SqlState::SuccessfulCompletion => "NOTICE",
            _ => "WARNING",
        };
        self.report(b'N', severity, notice.state, &notice.message, &[]);
    }

    fn report(
        &mut self,
        kind: u8,
        severity: &str,
        state: SqlState,
        message: &str,
        details: &[(u8, Option<&str>)],
    ) {
        // A message may quote a value of any length.
        const LONGEST_FIELD: usize = 64 << 10;
        let fields = [
            (b'S', severity),
            (b'V', severity),
            (b'C', state.code()),
            (b'M', message),
        ];
        let details = details
            .iter()
            .filter_map(|(code, text)| Some((*code, (*text)?)));
        // It is far too short to fail.
        let _ = self.frame(kind, |reply| {
            for (code, text) in fields.into_iter().chain(details) {
                reply.bytes.push(code);
                reply.string(&text[..text.floor_char_boundary(LONGEST_FIELD)]);
            }
            reply.bytes.push(0);
            Ok(())
        });
    }

    /// Writes a whole message or nothing.
    #[inline]
    fn frame(&mut self, kind: u8, body: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let start = *self.unfinished.get_or_insert(self.bytes.len());
        self.bytes.truncate(start);
        self.bytes.extend_from_slice(&[kind, 0, 0, 0, 0]);
        let length = body(self).and_then(|()| {
            i32::try_from(self.bytes.len() - start - 1)
                .map_err(|_| error!(ProgramLimitExceeded, "a row exceeds 2 GB"))
        });
        match length {
            Ok(length) => self.bytes[start + 1..start + 5].copy_from_slice(&length.to_be_bytes()),
            Err(_) => self.bytes.truncate(start),
        }
        self.unfinished = None;
        length.map(drop)
    }

    /// A NUL inside the text would end it early and make the rest a field of its own.
    fn string(&mut self, text: &str) {
        let start = self.bytes.len();
        self.bytes
            .extend_from_slice(&self.encoding.encode_lossy(text));
        for byte in self.bytes[start..].iter_mut().filter(|byte| **byte == 0) {
            *byte = b'?';
        }
        self.bytes.push(0);
    }
}

#[inline]
pub fn column_count(count: usize) -> Result<i16> {
    match i16::try_from(count) {
        Ok(count) => Ok(count),
        Err(_) => bail!(
            ProgramLimitExceeded,
            "a result has at most {} columns",
            i16::MAX
        ),
    }
}
