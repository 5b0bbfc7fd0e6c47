//! Where the records of a JSON text start and end.

use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    /// A broken line costs only itself.
    Lines,
    /// Objects of any number of lines, one after another.
    Objects,
    Array,
}

impl Framing {
    pub fn of(start: &str) -> Self {
        let start = start.trim_start();
        let is_whole_object = |line: &str| line.starts_with('{') && line.trim_end().ends_with('}');
        if start.starts_with('[') {
            Self::Array
        } else if start.split(['\n', '\r']).take(4).any(is_whole_object) {
            Self::Lines
        } else {
            Self::Objects
        }
    }

    pub fn whole_records(self, bytes: &[u8]) -> usize {
        let ended = self.records(bytes).take_while(|(_, is_ended)| *is_ended);
        ended.last().map_or(0, |(range, _)| range.end)
    }

    /// Each record, and whether its end is in `bytes`.
    pub fn records(self, bytes: &[u8]) -> impl Iterator<Item = (Range<usize>, bool)> {
        let mut at = 0;
        std::iter::from_fn(move || {
            let is_between = |byte: &u8| {
                byte.is_ascii_whitespace() || self == Self::Array && b"[,]".contains(byte)
            };
            let start = at + bytes[at..].iter().position(|byte| !is_between(byte))?;
            let length = match (self, bytes[start]) {
                (Self::Objects | Self::Array, b'{') => object_length(&bytes[start..]),
                (Self::Array, _) => scalar_length(&bytes[start..]),
                _ => memchr::memchr2(b'\n', b'\r', &bytes[start..]),
            };
            at = length.map_or(bytes.len(), |length| start + length);
            Some((start..at, length.is_some()))
        })
    }
}

/// The position of the quote that closes the string at `open`.
fn string_end(bytes: &[u8], open: usize) -> Option<usize> {
    let mut at = open;
    loop {
        at += 1 + memchr::memchr2(b'"', b'\\', bytes.get(at + 1..)?)?;
        if bytes[at] == b'"' {
            return Some(at);
        }
        at += 1;
    }
}

/// An item that is no object takes none of its neighbours with it.
fn scalar_length(bytes: &[u8]) -> Option<usize> {
    let start = if bytes[0] == b'"' {
        string_end(bytes, 0)?
    } else {
        0
    };
    let length = bytes[start..]
        .iter()
        .position(|byte| b",]\r\n".contains(byte))?;
    Some(start + length)
}

fn object_length(bytes: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (0_usize, 0);
    loop {
        at += memchr::memchr3(b'{', b'}', b'"', &bytes[at..])?;
        match bytes[at] {
            b'{' => depth += 1,
            b'}' if depth <= 1 => return Some(at + 1),
            b'}' => depth -= 1,
            _ => at = string_end(bytes, at)?,
        }
        at += 1;
    }
}
