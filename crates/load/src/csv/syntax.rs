//! The rules of a dialect: where its quoted fields and its records end.

use std::ops::Range;

use memchr::{memchr, memchr2, memrchr2};
use pergola_types::{Error, error};

use crate::input::invalid_encoding;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    pub quoting: Quoting,
    /// Spaces after a delimiter belong to no field. If the delimiter is a space too, any run of
    /// spaces and tabs is one delimiter.
    pub skips_spaces: bool,
    pub comment: Option<Comment>,
}

/// How the lines start that are no records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Comment {
    pub marker: u8,
    /// The marker is a guess, and `#N/A` or `#rust` may be a value.
    pub needs_a_gap: bool,
}

impl Comment {
    #[inline]
    pub fn starts(self, line: &[u8]) -> bool {
        let is_gap = |byte: &u8| byte.is_ascii_whitespace() || *byte == self.marker;
        line.first() == Some(&self.marker) && (!self.needs_a_gap || line.get(1).is_none_or(is_gap))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quoting {
    None,
    Quotes {
        quote: u8,
        escape: u8,
        /// An escape before an ordinary character is an error, as in Kùzu, and not itself, as in
        /// PostgreSQL.
        is_strict: bool,
    },
    /// PostgreSQL's text format.
    Backslashes,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flaw {
    UnclosedQuote,
    TextAfterQuote,
    BadEscape,
    BadEncoding,
}

impl From<Flaw> for Error {
    fn from(flaw: Flaw) -> Self {
        let problem = match flaw {
            Flaw::UnclosedQuote => "a quoted value is never closed",
            Flaw::TextAfterQuote => "text follows the closing quote of a value",
            Flaw::BadEscape => "an escape character is followed by neither a quote nor an escape",
            Flaw::BadEncoding => return invalid_encoding(),
        };
        error!(BadCopyFileFormat, "{problem}").with_hint(
            "The options QUOTE and ESCAPE say how values are quoted; QUOTE='' that none is.",
        )
    }
}

#[inline]
pub(super) fn is_line_break(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

pub(super) fn line_end(bytes: &[u8], from: usize) -> usize {
    memchr2(b'\n', b'\r', &bytes[from..]).map_or(bytes.len(), |length| from + length)
}

/// A quoted field, by positions in the text.
pub(super) struct Quoted {
    pub closing_quote: usize,
    /// The delimiter or line break after it.
    pub end: usize,
    pub has_escapes: bool,
}

impl Dialect {
    #[inline]
    pub(super) fn splits_at_blanks(self) -> bool {
        self.skips_spaces && self.delimiter == b' '
    }

    #[inline]
    pub(super) fn starts_comment(self, line: &[u8]) -> bool {
        self.comment.is_some_and(|comment| comment.starts(line))
    }

    /// Reads the field that a quote opens at `open`.
    pub(super) fn quoted(self, bytes: &[u8], open: usize) -> Result<Quoted, Flaw> {
        let Quoting::Quotes {
            quote,
            escape,
            is_strict,
        } = self.quoting
        else {
            return Err(Flaw::UnclosedQuote);
        };
        let (mut at, mut has_escapes) = (open + 1, false);
        loop {
            at += memchr2(quote, escape, &bytes[at..]).ok_or(Flaw::UnclosedQuote)?;
            let next = bytes.get(at + 1).copied();
            if bytes[at] == escape && (next == Some(quote) || next == Some(escape)) {
                (at, has_escapes) = (at + 2, true);
            } else if bytes[at] == quote {
                let spaces = bytes[at + 1..]
                    .iter()
                    .take_while(|b| **b == b' ' && self.delimiter != b' ');
                let end = at + 1 + spaces.count();
                return match bytes.get(end) {
                    Some(&byte)
                        if byte != self.delimiter
                            && !is_line_break(byte)
                            && !(byte == b'\t' && self.splits_at_blanks()) =>
                    {
                        Err(Flaw::TextAfterQuote)
                    }
                    _ => Ok(Quoted {
                        closing_quote: at,
                        end,
                        has_escapes,
                    }),
                };
            } else if is_strict {
                return Err(if next.is_some() {
                    Flaw::BadEscape
                } else {
                    Flaw::UnclosedQuote
                });
            } else {
                at += 1;
            }
        }
    }

    /// The length of the whole records that `bytes` starts with, as the scanner would cut them. It
    /// looks only at quotes, which is what lets the chunks be parsed side by side.
    pub fn whole_records(self, bytes: &[u8]) -> usize {
        // A last CR may be half of a CRLF.
        let bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
        let after_last_break = |range: Range<usize>| {
            memrchr2(b'\n', b'\r', &bytes[range.clone()]).map(|at| range.start + at + 1)
        };
        let quote = match self.quoting {
            Quoting::Quotes { quote, .. } => quote,
            Quoting::None => return after_last_break(0..bytes.len()).unwrap_or(0),
            Quoting::Backslashes => {
                let mut end = bytes.len();
                while let Some(after) = after_last_break(0..end) {
                    if !is_escaped(bytes, after - 1) {
                        return after;
                    }
                    end = after - 1;
                }
                return 0;
            }
        };
        let (mut whole, mut at) = (0, 0);
        while let Some(distance) = memchr(quote, &bytes[at..]) {
            let open = at + distance;
            whole = after_last_break(at..open).unwrap_or(whole);
            if self.starts_comment(&bytes[whole..]) {
                at = line_end(bytes, open);
                continue;
            }
            if !self.starts_field(bytes, open) {
                at = open + 1;
                continue;
            }
            at = match self.quoted(bytes, open) {
                Ok(field) => field.end,
                Err(Flaw::UnclosedQuote) => return whole,
                Err(_) => line_end(bytes, open),
            };
        }
        after_last_break(at..bytes.len()).unwrap_or(whole)
    }

    fn starts_field(self, bytes: &[u8], at: usize) -> bool {
        let mut before = bytes[..at].iter().rev();
        match before.next() {
            Some(b' ' | b'\t') if self.splits_at_blanks() => true,
            Some(b' ') if self.skips_spaces => {
                before.find(|byte| **byte != b' ') == Some(&self.delimiter)
            }
            Some(&byte) => byte == self.delimiter || is_line_break(byte),
            None => true,
        }
    }
}

pub(super) fn is_escaped(bytes: &[u8], at: usize) -> bool {
    bytes[..at]
        .iter()
        .rev()
        .take_while(|byte| **byte == b'\\')
        .count()
        % 2
        == 1
}
