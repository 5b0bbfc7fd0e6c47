//! The messages that a client sends after start-up.
//!
//! pgwire's decoder is not used for them. It takes all text for UTF-8 and replaces what is not,
//! which would change a statement silently, and it reads past the end of a message that is short.

use std::borrow::Cow;

use pergola_pgcodec::{ClientEncoding, Format};
use pergola_types::{Error, Result, bail, error};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Query,
    Parse,
    Bind,
    Describe,
    Execute,
    Close,
    Flush,
    Sync,
    FunctionCall,
    CopyData,
    CopyDone,
    CopyFail,
    Terminate,
}

impl Kind {
    pub fn from_byte(byte: u8) -> Option<Self> {
        Some(match byte {
            b'Q' => Self::Query,
            b'P' => Self::Parse,
            b'B' => Self::Bind,
            b'D' => Self::Describe,
            b'E' => Self::Execute,
            b'C' => Self::Close,
            b'H' => Self::Flush,
            b'S' => Self::Sync,
            b'F' => Self::FunctionCall,
            b'd' => Self::CopyData,
            b'c' => Self::CopyDone,
            b'f' => Self::CopyFail,
            b'X' => Self::Terminate,
            _ => return None,
        })
    }
}

pub struct Parse<'a> {
    pub name: Cow<'a, str>,
    pub text: Cow<'a, str>,
    /// Zero leaves a type to the server.
    pub parameter_oids: Vec<u32>,
}

pub struct Bind<'a> {
    pub portal: Cow<'a, str>,
    pub statement: Cow<'a, str>,
    pub parameter_formats: Formats,
    pub parameters: Vec<Option<&'a [u8]>>,
    pub result_formats: Formats,
}

/// What a Describe or a Close is about.
pub enum Target<'a> {
    Statement(Cow<'a, str>),
    Portal(Cow<'a, str>),
}

pub struct Execute<'a> {
    pub portal: Cow<'a, str>,
    pub row_limit: Option<u64>,
}

/// No format (all text), one for all values, or one for each.
#[derive(Debug, Clone, Default)]
pub struct Formats(Vec<Format>);

impl Formats {
    pub fn all(format: Format) -> Self {
        Self(vec![format])
    }

    pub fn get(&self, position: usize) -> Format {
        *self
            .0
            .get(position)
            .or(self.0.first())
            .unwrap_or(&Format::Text)
    }

    pub fn check(&self, count: usize, what: &str) -> Result<()> {
        let formats = self.0.len();
        if formats > 1 && formats != count {
            bail!(
                ProtocolViolation,
                "bind message has {formats} formats for {count} {what}"
            );
        }
        Ok(())
    }
}

/// What is left to read of one message.
pub struct Body<'a> {
    pub rest: &'a [u8],
    pub encoding: ClientEncoding,
}

impl<'a> Body<'a> {
    /// A Query or a CopyFail.
    pub fn text(mut self) -> Result<Cow<'a, str>> {
        let text = self.string()?;
        self.finish(text)
    }

    pub fn parse(mut self) -> Result<Parse<'a>> {
        let parse = Parse {
            name: self.string()?,
            text: self.string()?,
            parameter_oids: self.list(|body| body.take().map(u32::from_be_bytes))?,
        };
        self.finish(parse)
    }

    pub fn bind(mut self) -> Result<Bind<'a>> {
        let bind = Bind {
            portal: self.string()?,
            statement: self.string()?,
            parameter_formats: self.formats()?,
            parameters: self.list(|body| match u32::from_be_bytes(body.take()?) {
                u32::MAX => Ok(None),
                length => body.bytes(length as usize).map(Some),
            })?,
            result_formats: self.formats()?,
        };
        self.finish(bind)
    }

    pub fn target(mut self) -> Result<Target<'a>> {
        match self.take()? {
            [b'S'] => self.text().map(Target::Statement),
            [b'P'] => self.text().map(Target::Portal),
            _ => Err(malformed()),
        }
    }

    pub fn execute(mut self) -> Result<Execute<'a>> {
        let portal = self.string()?;
        let limit = i32::from_be_bytes(self.take()?);
        let row_limit = u64::try_from(limit).ok().filter(|limit| *limit > 0);
        self.finish(Execute { portal, row_limit })
    }

    fn bytes(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..length).ok_or_else(malformed)
    }

    fn take<const LENGTH: usize>(&mut self) -> Result<[u8; LENGTH]> {
        self.bytes(LENGTH)?.try_into().map_err(|_| malformed())
    }

    fn string(&mut self) -> Result<Cow<'a, str>> {
        let text = std::ffi::CStr::from_bytes_until_nul(self.rest).map_err(|_| malformed())?;
        self.bytes(text.count_bytes() + 1)?;
        self.encoding.decode(text.to_bytes())
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..u16::from_be_bytes(self.take()?))
            .map(|_| item(self))
            .collect()
    }

    fn formats(&mut self) -> Result<Formats> {
        let format = |body: &mut Self| match i16::from_be_bytes(body.take()?) {
            0 => Ok(Format::Text),
            1 => Ok(Format::Binary),
            code => bail!(InvalidParameterValue, "unsupported format code: {code}"),
        };
        self.list(format).map(Formats)
    }

    fn finish<T>(self, message: T) -> Result<T> {
        self.rest
            .is_empty()
            .then_some(message)
            .ok_or_else(malformed)
    }
}

fn malformed() -> Error {
    error!(ProtocolViolation, "invalid message format")
}
