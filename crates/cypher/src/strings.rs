//! What the text between quotes stands for.

use pergola_types::{Error, Result, error};

use crate::lexer::Quoting;

/// The value of a whole string token, which starts at the offset `start`.
pub fn string_value(token: &str, quoting: Quoting, start: usize) -> Result<String> {
    match quoting {
        Quoting::Plain => Ok(unquote(token)),
        Quoting::Dollar => {
            let tag = token[1..].find('$').map_or(0, |at| at + 2);
            Ok(token[tag..token.len() - tag].to_owned())
        }
        Quoting::Cypher => unescape(token, start, cypher_escape),
        Quoting::Postgres => {
            let quoted = token.trim_start_matches(['e', 'E']);
            unescape(quoted, start + token.len() - quoted.len(), postgres_escape)
        }
    }
}

/// Drops the quotes around a token and halves the doubled ones within it.
pub fn unquote(token: &str) -> String {
    let quote = &token[..1];
    token[1..token.len() - 1].replace(&quote.repeat(2), quote)
}

/// Appends what the escape at the start of `text`, after its backslash, means. Returns its length.
type Escape = fn(text: &[u8], value: &mut Vec<u8>) -> Result<usize>;

fn unescape(token: &str, start: usize, escape: Escape) -> Result<String> {
    let bytes = token.as_bytes();
    let (quote, end) = (bytes[0], bytes.len() - 1);
    let mut value = Vec::with_capacity(end);
    let mut at = 1;
    while at < end {
        if bytes[at] == b'\\' {
            at += 1 + escape(&bytes[at + 1..end], &mut value).map_err(|e| e.at(start + at))?;
        } else {
            value.push(bytes[at]);
            at += if bytes[at] == quote { 2 } else { 1 };
        }
    }
    // PostgreSQL's clients take a zero byte for the end of a text.
    let text = String::from_utf8(value).ok().filter(|s| !s.contains('\0'));
    text.ok_or_else(|| {
        error!(
            CharacterNotInRepertoire,
            "the string's escapes give a zero byte or invalid UTF-8"
        )
        .at(start)
    })
}

fn control_character(letter: u8) -> Option<u8> {
    match letter {
        b'b' => Some(0x08),
        b'f' => Some(0x0c),
        b'n' => Some(b'\n'),
        b'r' => Some(b'\r'),
        b't' => Some(b'\t'),
        _ => None,
    }
}

fn cypher_escape(text: &[u8], value: &mut Vec<u8>) -> Result<usize> {
    match text {
        [byte @ (b'\\' | b'\'' | b'"'), ..] => value.push(*byte),
        [b'u' | b'U', ..] => return unicode_escape(text, value),
        // Left as written, for a BLOB to read.
        [b'x' | b'X', rest @ ..] if hex(rest, 2).is_some() => value.extend(b"\\x"),
        _ => {
            let letter = text.first().map(u8::to_ascii_lowercase);
            value.push(letter.and_then(control_character).ok_or_else(|| {
                error!(SyntaxError, "unknown escape in a string")
                    .with_hint("Write \\\\ for a backslash.")
            })?);
        }
    }
    Ok(1)
}

fn postgres_escape(text: &[u8], value: &mut Vec<u8>) -> Result<usize> {
    let (byte, length) = match text {
        [b'u' | b'U', ..] => return unicode_escape(text, value),
        [b'x', digit, ..] if digit.is_ascii_hexdigit() => {
            let (byte, length) = leading_byte(&text[1..], 16, 2);
            (byte, length + 1)
        }
        [b'0'..=b'7', ..] => leading_byte(text, 8, 3),
        [byte, ..] => (control_character(*byte).unwrap_or(*byte), 1),
        [] => return Err(Error::internal("a string ends in a backslash")),
    };
    value.push(byte);
    Ok(length)
}

/// The low byte of the number in the first digits of `text`, and how many digits it has.
fn leading_byte(text: &[u8], radix: u32, most: usize) -> (u8, usize) {
    let digits = text.iter().take(most);
    let digits = digits.map_while(|byte| char::from(*byte).to_digit(radix));
    let (number, length) = digits.fold((0, 0), |(n, length), d| (n * radix + d, length + 1));
    (number as u8, length)
}

fn hex(text: &[u8], digits: usize) -> Option<u32> {
    let mut digits = text.get(..digits)?.iter();
    digits.try_fold(0, |n, byte| Some(n << 4 | char::from(*byte).to_digit(16)?))
}

/// `uXXXX`, `UXXXXXXXX`, or a surrogate pair `uXXXX\uXXXX`.
fn unicode_escape(text: &[u8], value: &mut Vec<u8>) -> Result<usize> {
    let decode = || {
        if let (Some(b'U'), Some(code)) = (text.first(), hex(&text[1..], 8)) {
            return Some((char::from_u32(code)?, 9));
        }
        let first = hex(&text[1..], 4)?;
        if let Some(character) = char::from_u32(first) {
            return Some((character, 5));
        }
        let second = hex(text[5..].strip_prefix(b"\\u")?, 4)?;
        let pair = char::decode_utf16([first as u16, second as u16]).next()?;
        Some((pair.ok()?, 11))
    };
    let (character, length) = decode().ok_or_else(|| {
        error!(SyntaxError, "invalid Unicode escape in a string")
            .with_hint("Write \\uXXXX or \\UXXXXXXXX, or \\\\ for a backslash.")
    })?;
    value.extend(character.encode_utf8(&mut [0; 4]).as_bytes());
    Ok(length)
}
