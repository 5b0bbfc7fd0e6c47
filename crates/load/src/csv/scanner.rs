//! Cutting delimited text into records and fields: CSV, and PostgreSQL's text format.

use std::ops::Range;

use memchr::{memchr, memchr2};

use super::syntax::{Dialect, Flaw, Quoting, is_escaped, is_line_break, line_end};
use crate::input::count_lines;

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

pub(crate) struct Scanned {
    /// Without the line break.
    pub bytes: Range<usize>,
    /// The line breaks in it, and the one that ends it.
    pub lines: u64,
    pub flaw: Option<Flaw>,
    /// It has no fields.
    pub is_comment: bool,
}

pub(crate) struct Scanner<'a> {
    text: &'a str,
    dialect: Dialect,
    /// In the text format, what stands for null and so keeps its backslashes.
    null: &'a str,
    pub position: usize,
    pub unescaped: String,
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
        let mut record = Scanned {
            bytes: start..start,
            lines: 1,
            flaw: None,
            is_comment: self.dialect.starts_comment(&bytes[start..]),
        };
        let end = if record.is_comment {
            line_end(bytes, start)
        } else if self.dialect.splits_at_blanks() {
            self.fields_between_blanks(fields, &mut record)
        } else {
            self.delimited_fields(fields, &mut record)
        };
        record.bytes.end = end;
        let line_break = if bytes[end..].starts_with(b"\r\n") {
            2
        } else {
            1
        };
        self.position = (end + line_break).min(bytes.len());
        Some(record)
    }

    /// Gives the end of the record.
    #[inline]
    fn delimited_fields(&mut self, fields: &mut Vec<Span>, record: &mut Scanned) -> usize {
        let Dialect {
            delimiter,
            quoting,
            skips_spaces,
            ..
        } = self.dialect;
        let (bytes, mut at) = (self.text.as_bytes(), self.position);
        loop {
            at = match quoting {
                Quoting::Quotes { quote, escape, .. } if bytes.get(at) == Some(&quote) => {
                    self.quoted_field(at, [quote, escape], fields, record)
                }
                Quoting::Backslashes => self.backslashed_field(at, fields, record),
                _ => {
                    let end = field_end(bytes, at, delimiter);
                    fields.push(Span::new(at..end, false));
                    end
                }
            };
            if bytes.get(at) != Some(&delimiter) {
                return at;
            }
            at += 1;
            while skips_spaces && bytes.get(at) == Some(&b' ') {
                at += 1;
            }
        }
    }

    fn fields_between_blanks(&mut self, fields: &mut Vec<Span>, record: &mut Scanned) -> usize {
        let (bytes, mut at, first) = (self.text.as_bytes(), self.position, fields.len());
        let is_blank = |byte: &u8| matches!(byte, b' ' | b'\t');
        loop {
            at += bytes[at..].iter().take_while(|byte| is_blank(byte)).count();
            at = match (bytes.get(at), self.dialect.quoting) {
                (None | Some(b'\n' | b'\r'), _) => {
                    fields.extend((fields.len() == first).then(|| Span::new(at..at, false)));
                    return at;
                }
                (Some(byte), Quoting::Quotes { quote, escape, .. }) if *byte == quote => {
                    self.quoted_field(at, [quote, escape], fields, record)
                }
                (Some(b'{'), _) if self.has_attributes_at(at) => {
                    let end = line_end(bytes, at);
                    fields.push(Span::new(at..end, false));
                    end
                }
                _ => {
                    let is_inside = |byte: &&u8| !is_blank(byte) && !is_line_break(**byte);
                    let end = at + bytes[at..].iter().take_while(is_inside).count();
                    fields.push(Span::new(at..end, false));
                    end
                }
            };
        }
    }

    /// NetworkX ends a line with `{'weight': 2}`. A quote in there would mislead the cutting of chunks.
    fn has_attributes_at(&self, start: usize) -> bool {
        let bytes = &self.text.as_bytes()[start..];
        let quote = match self.dialect.quoting {
            Quoting::Quotes { quote, .. } => quote,
            _ => b'{',
        };
        let ends = |byte: &u8| is_line_break(*byte) || [quote, b'{'].contains(byte);
        let end = (bytes.iter().skip(1).position(ends)).map_or(bytes.len(), |length| 1 + length);
        bytes[end - 1] == b'}' && bytes.get(end).is_none_or(|byte| is_line_break(*byte))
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
