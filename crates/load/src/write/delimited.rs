//! One field of CSV or of PostgreSQL's text format.

use pergola_types::{Result, bail};

use crate::{Format, Options};

pub(super) struct Delimited {
    pub delimiter: u8,
    pub null: Vec<u8>,
    /// The quote and its escape. The text format has backslashes instead.
    quoting: Option<[u8; 2]>,
    /// A reader may have to detect the dialect, so whatever could mislead it is quoted.
    is_cautious: bool,
    escapes_formulas: bool,
}

impl Delimited {
    pub fn new(format: Format, options: &Options, is_cautious: bool) -> Result<Self> {
        let is_csv = format == Format::Csv;
        let Some(quote) = options.quote.unwrap_or(Some(b'"')) else {
            bail!(
                InvalidParameterValue,
                "CSV cannot be written without a QUOTE"
            );
        };
        let delimiter = options
            .delimiter
            .unwrap_or(if is_csv { b',' } else { b'\t' });
        let null = options
            .null
            .as_deref()
            .unwrap_or(if is_csv { "" } else { r"\N" });
        let is_escape_letter = delimiter.is_ascii_lowercase()
            || delimiter.is_ascii_digit()
            || br"\.".contains(&delimiter);
        if if is_csv {
            delimiter == quote
        } else {
            is_escape_letter
        } {
            bail!(
                InvalidParameterValue,
                "the delimiter cannot be {:?}",
                char::from(delimiter)
            );
        }
        if null
            .bytes()
            .any(|byte| byte == delimiter || b"\r\n".contains(&byte) || is_csv && byte == quote)
        {
            bail!(
                InvalidParameterValue,
                "the NULL text cannot hold the delimiter, the quote or a line break"
            );
        }
        Ok(Self {
            delimiter,
            null: null.into(),
            quoting: is_csv.then(|| [quote, options.escape.unwrap_or(quote)]),
            is_cautious,
            escapes_formulas: options.escape_formulas,
        })
    }

    /// Appends a value that is not null. `is_text` is false for numbers, which may start with `-`.
    pub fn field(&self, value: &[u8], is_text: bool, must_quote: bool, out: &mut Vec<u8>) {
        let start = value.iter().find(|byte| **byte != b' ');
        let is_formula = self.escapes_formulas
            && is_text
            && start.is_some_and(|byte| b"=+-@\t\r\n".contains(byte));
        let Some([quote, escape]) = self.quoting else {
            out.extend(is_formula.then_some(b'\''));
            return self.with_backslashes(value, out);
        };
        let is_special = |byte: &u8| {
            [self.delimiter, quote, b'\n', b'\r'].contains(byte)
                || self.is_cautious && b",;|\t".contains(byte)
        };
        let misleads = self.is_cautious
            && (value.starts_with(b"'")
                || value.starts_with(b" ")
                || value.starts_with("\u{feff}".as_bytes()));
        if !(must_quote
            || is_formula
            || misleads
            || value == self.null
            || value == br"\."
            || value.iter().any(is_special))
        {
            return out.extend_from_slice(value);
        }
        out.push(quote);
        for byte in is_formula.then_some(&b'\'').into_iter().chain(value) {
            if *byte == quote || *byte == escape {
                out.push(escape);
            }
            out.push(*byte);
        }
        out.push(quote);
    }

    fn with_backslashes(&self, value: &[u8], out: &mut Vec<u8>) {
        for &byte in value {
            match byte {
                8..=13 => out.extend([b'\\', b"btnvfr"[usize::from(byte - 8)]]),
                _ if byte == b'\\' || byte == self.delimiter => out.extend([b'\\', byte]),
                _ => out.push(byte),
            }
        }
    }
}
