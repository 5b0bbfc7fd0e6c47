//! Cutting delimited text into records and fields: CSV, and PostgreSQL's text format.

use std::ops::Range;

use memchr::{memchr, memchr2, memrchr2};
use pergola_types::{Error, error};

use crate::input::{count_lines, invalid_encoding};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    pub quoting: Quoting,
    /// Spaces after a delimiter belong to no field.
    pub skips_spaces: bool,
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

/// A field, as a range of the scanned text followed by [`Scanner::unescaped`].
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Span {
    start: u32,
    /// The top bit says that the field was quoted or had escapes.
    end: u32,
}

impl Span {
    const QUOTED: u32 = 1 << 31;

    #[inline]
    fn new(range: Range<usize>, is_quoted: bool) -> Self {
        let flag = if is_quoted { Self::QUOTED } else { 0 };
        Self {
            start: range.start as u32,
            end: range.end as u32 | flag,
        }
    }

    #[inline]
    pub fn is_quoted(self) -> bool {
        self.end & Self::QUOTED != 0
    }

    #[inline]
    pub fn is_blank(self) -> bool {
        self.start == self.end
    }

    #[inline]
    pub fn text<'a>(self, text: &'a str, unescaped: &'a str) -> &'a str {
        let (start, end) = (self.start as usize, (self.end & !Self::QUOTED) as usize);
        match start.checked_sub(text.len()) {
            None => &text[start..end],
            Some(start) => &unescaped[start..end - text.len()],
        }
    }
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

pub(crate) struct Scanned {
    /// Without the line break.
    pub bytes: Range<usize>,
    /// The line breaks in it, and the one that ends it.
    pub lines: u64,
    pub flaw: Option<Flaw>,
}

pub(crate) struct Scanner<'a> {
    text: &'a str,
    dialect: Dialect,
    /// In the text format, what stands for null and so keeps its backslashes.
    null: &'a str,
    pub position: usize,
    pub unescaped: String,
}

#[inline]
fn is_line_break(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

fn line_end(bytes: &[u8], from: usize) -> usize {
    memchr2(b'\n', b'\r', &bytes[from..]).map_or(bytes.len(), |length| from + length)
}

/// The next delimiter or line break. Fields are short, so testing eight bytes at once here beats
/// setting up a vector search.
#[inline]
fn field_end(bytes: &[u8], mut at: usize, delimiter: u8) -> usize {
    const ONES: u64 = u64::MAX / 255;
    while let Some(word) = bytes[at..].first_chunk() {
        let word = u64::from_le_bytes(*word);
        let equal = |byte: u8| {
            let difference = word ^ (ONES * u64::from(byte));
            difference.wrapping_sub(ONES) & !difference & (ONES << 7)
        };
        let found = equal(delimiter) | equal(b'\n') | equal(b'\r');
        if found != 0 {
            return at + found.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    let rest = bytes[at..]
        .iter()
        .position(|byte| *byte == delimiter || is_line_break(*byte));
    rest.map_or(bytes.len(), |length| at + length)
}

/// A quoted field, by positions in the text.
struct Quoted {
    closing_quote: usize,
    /// The delimiter or line break after it.
    end: usize,
    has_escapes: bool,
}

impl Dialect {
    /// Reads the field that a quote opens at `open`.
    fn quoted(self, bytes: &[u8], open: usize) -> Result<Quoted, Flaw> {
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
                    Some(&byte) if byte != self.delimiter && !is_line_break(byte) => {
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

    /// The length of the whole records that `bytes` starts with, as [`Scanner`] would cut them. It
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
            Some(b' ') if self.skips_spaces => {
                before.find(|byte| **byte != b' ') == Some(&self.delimiter)
            }
            Some(&byte) => byte == self.delimiter || is_line_break(byte),
            None => true,
        }
    }
}

fn is_escaped(bytes: &[u8], at: usize) -> bool {
    bytes[..at]
        .iter()
        .rev()
        .take_while(|byte| **byte == b'\\')
        .count()
        % 2
        == 1
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, dialect: Dialect, null: &'a str) -> Self {
        Self {
            text,
            dialect,
            null,
            position: 0,
            unescaped: String::new(),
        }
    }

    /// Adds the next record's fields to `fields`. A record with broken quoting ends with the line
    /// on which the quote opened, so that it takes no good record with it.
    #[inline]
    pub fn next_record(&mut self, fields: &mut Vec<Span>) -> Option<Scanned> {
        let (bytes, start) = (self.text.as_bytes(), self.position);
        if start >= bytes.len() {
            return None;
        }
        let Dialect {
            delimiter,
            quoting,
            skips_spaces,
        } = self.dialect;
        let mut record = Scanned {
            bytes: start..start,
            lines: 1,
            flaw: None,
        };
        let mut at = start;
        loop {
            at = match quoting {
                Quoting::Quotes { quote, escape, .. } if bytes.get(at) == Some(&quote) => {
                    self.quoted_field(at, [quote, escape], fields, &mut record)
                }
                Quoting::Backslashes => self.backslashed_field(at, fields, &mut record),
                _ => {
                    let end = field_end(bytes, at, delimiter);
                    fields.push(Span::new(at..end, false));
                    end
                }
            };
            if bytes.get(at) != Some(&delimiter) {
                break;
            }
            at += 1;
            while skips_spaces && bytes.get(at) == Some(&b' ') {
                at += 1;
            }
        }
        record.bytes.end = at;
        self.position = (at
            + if bytes[at..].starts_with(b"\r\n") {
                2
            } else {
                1
            })
        .min(bytes.len());
        Some(record)
    }

    fn quoted_field(
        &mut self,
        open: usize,
        escapable: [u8; 2],
        fields: &mut Vec<Span>,
        record: &mut Scanned,
    ) -> usize {
        let bytes = self.text.as_bytes();
        let field = match self.dialect.quoted(bytes, open) {
            Ok(field) => field,
            Err(flaw) => {
                record.flaw = Some(flaw);
                return line_end(bytes, open);
            }
        };
        let mut inside = open + 1..field.closing_quote;
        if memchr2(b'\n', b'\r', &bytes[inside.clone()]).is_some() {
            record.lines += count_lines(&bytes[inside.clone()]);
        }
        if field.has_escapes {
            let start = self.unescaped.len();
            let mut rest = &self.text[inside];
            while let Some(at) = memchr(escapable[1], rest.as_bytes()) {
                let is_escape = rest
                    .as_bytes()
                    .get(at + 1)
                    .is_some_and(|next| escapable.contains(next));
                let kept = at + usize::from(is_escape);
                self.unescaped.push_str(&rest[..at]);
                self.unescaped.push_str(&rest[kept..=kept]);
                rest = &rest[kept + 1..];
            }
            self.unescaped.push_str(rest);
            inside = self.unescaped_since(start);
        }
        fields.push(Span::new(inside, true));
        field.end
    }

    fn backslashed_field(
        &mut self,
        start: usize,
        fields: &mut Vec<Span>,
        record: &mut Scanned,
    ) -> usize {
        let bytes = self.text.as_bytes();
        let mut end = field_end(bytes, start, self.dialect.delimiter);
        while end < bytes.len() && is_escaped(&bytes[start..], end - start) {
            record.lines +=
                u64::from(is_line_break(bytes[end]) && !bytes[end..].starts_with(b"\r\n"));
            end = field_end(bytes, end + 1, self.dialect.delimiter);
        }
        let raw = &bytes[start..end];
        if !raw.contains(&b'\\') || raw == self.null.as_bytes() {
            fields.push(Span::new(start..end, false));
            return end;
        }
        let first = self.unescaped.len();
        match String::from_utf8(without_backslashes(raw)) {
            Ok(text) => self.unescaped.push_str(&text),
            Err(_) => record.flaw = Some(Flaw::BadEncoding),
        }
        fields.push(Span::new(self.unescaped_since(first), true));
        end
    }

    fn unescaped_since(&self, start: usize) -> Range<usize> {
        self.text.len() + start..self.text.len() + self.unescaped.len()
    }
}

fn without_backslashes(mut raw: &[u8]) -> Vec<u8> {
    /// The byte that up to `most` digits spell, and how many digits there were.
    fn number(digits: &[u8], radix: u32, most: usize) -> (u8, usize) {
        let digits = digits
            .iter()
            .take(most)
            .map_while(|digit| char::from(*digit).to_digit(radix));
        let (value, count) = digits.fold((0, 0), |(value, count), digit| {
            (value * radix + digit, count + 1)
        });
        (value as u8, count)
    }
    let mut bytes = Vec::with_capacity(raw.len());
    loop {
        let (byte, length) = match raw {
            [] | [b'\\'] => return bytes,
            [b'\\', b'0'..=b'7', ..] => {
                let (byte, digits) = number(&raw[1..], 8, 3);
                (byte, 1 + digits)
            }
            [b'\\', b'x', digit, ..] if digit.is_ascii_hexdigit() => {
                let (byte, digits) = number(&raw[2..], 16, 2);
                (byte, 2 + digits)
            }
            [b'\\', b'b', ..] => (8, 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'v', ..] => (11, 2),
            [b'\\', b'f', ..] => (12, 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', byte, ..] => (*byte, 2),
            [byte, ..] => (*byte, 1),
        };
        bytes.push(byte);
        raw = &raw[length..];
    }
}
