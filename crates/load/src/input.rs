//! The bytes of a file or stream: counted, decompressed and, for text, turned into UTF-8.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use pergola_types::{Error, Interrupt, Result, SqlState, error};

use crate::files::file_error;
use crate::reader::{Context, Request};

/// No record may be longer, so that one stray quote cannot pull a whole file into memory.
pub(crate) const LONGEST_RECORD: usize = 128 << 20;

/// A record is held as text, as fields and as values while it is parsed.
const PARSED_BYTES_PER_BYTE: usize = 4;

/// How much of a text is looked at to detect its layout.
pub(crate) const SAMPLE_BYTES: usize = 1 << 20;

/// No SAMPLE_SIZE makes a sample longer, since fields are found by offsets of 31 bits.
const LONGEST_SAMPLE: usize = 512 << 20;

/// Enough for the signature of a tar archive.
const MAGIC_BYTES: usize = 512;

pub(crate) type Bytes<'a> = Box<dyn Read + Send + 'a>;

pub(crate) struct Input<'a> {
    pub name: Arc<str>,
    /// The first bytes, which `bytes` gives again.
    pub magic: Vec<u8>,
    /// The name of the method, if the bytes are being decompressed.
    pub compression: Option<&'static str>,
    bytes: Bytes<'a>,
}

struct Counted<'a>(Bytes<'a>, Arc<AtomicU64>);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl<'a> Input<'a> {
    /// Compression is known by its first bytes, which no text starts with.
    pub fn open(name: &str, bytes: Bytes<'a>, bytes_read: Arc<AtomicU64>) -> Result<Self> {
        let plain = Self::peek(name, Box::new(Counted(bytes, bytes_read)), None)?;
        match plain.magic[..] {
            [0x1f, 0x8b, ..] => Self::peek(
                name,
                Box::new(flate2::read::MultiGzDecoder::new(plain.bytes)),
                Some("gzip"),
            ),
            // pzstd starts with a frame to skip.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let decoder = zstd::Decoder::new(plain.bytes);
                let decoder = decoder.map_err(|cause| file_error("read", name, &cause))?;
                Self::peek(name, Box::new(decoder), Some("zstd"))
            }
            _ => Ok(plain),
        }
    }

    fn peek(name: &str, bytes: Bytes<'a>, compression: Option<&'static str>) -> Result<Self> {
        let mut input = Self {
            name: name.into(),
            magic: Vec::new(),
            compression,
            bytes,
        };
        let mut magic = Vec::new();
        input.append(&mut magic, MAGIC_BYTES)?;
        input.bytes = Box::new(Cursor::new(magic.clone()).chain(input.bytes));
        input.magic = magic;
        Ok(input)
    }

    /// Adds `count` bytes to `buffer`, and says whether there were so many. Memory is taken as they
    /// arrive, so `count` may come from the input itself.
    pub fn append(&mut self, buffer: &mut Vec<u8>, count: usize) -> Result<bool> {
        Interrupt::check_current()?;
        buffer.reserve(count.min(1 << 22));
        let read = (&mut self.bytes).take(count as u64).read_to_end(buffer);
        Ok(read.map_err(|cause| self.unreadable(&cause))? == count)
    }

    fn unreadable(&self, cause: &io::Error) -> Error {
        let error = file_error("read", &self.name, cause);
        match self.compression {
            Some(method) if error.state() == SqlState::BadCopyFileFormat => self
                .malformed(format_args!(
                    "the {method} data is damaged or cut short: {cause}"
                ))
                .with_hint(
                    "psql's \\copy damages compressed text, but can decompress it first: \
                     FROM PROGRAM 'gzip -dc file'.",
                ),
            _ => error,
        }
    }

    pub fn malformed(&self, problem: impl std::fmt::Display) -> Error {
        error!(BadCopyFileFormat, "{}: {problem}", self.name)
    }
}

enum Decoding {
    /// Only ASCII so far.
    Undecided,
    Utf8,
    /// ISO 8859-1, for which the Encoding Standard has no decoder.
    Latin1,
    Other(Decoder),
}

/// Text in UTF-8, but for bytes that were not valid in their encoding. Those cost their own record
/// only, when it is parsed.
pub(crate) struct TextInput<'a> {
    pub input: Input<'a>,
    /// Read and not yet taken.
    pub pending: Vec<u8>,
    /// The line on which `pending` starts.
    pub line: u64,
    pub at_end: bool,
    /// Decoded text that follows `pending`, and whether the input ends with it.
    ahead: Option<(Cursor<Vec<u8>>, bool)>,
    decoding: Decoding,
    context: Context,
}

/// Whole records.
pub(crate) struct Chunk {
    pub file: Arc<str>,
    pub bytes: Vec<u8>,
    pub first_line: u64,
}

impl<'a> TextInput<'a> {
    pub fn new(mut input: Input<'a>, request: &Request<'_>, detects: bool) -> Result<Self> {
        let (declared, context) = (request.options.encoding, request.context);
        // A file that is said to be Latin-1 is mostly Windows-1252. A client means PostgreSQL's.
        let is_latin1 = request.is_stream && request.options.names_latin1();
        let marked = Encoding::for_bom(&input.magic).filter(|_| detects || declared.is_some());
        let detected = match marked {
            Some((encoding, length)) => {
                input.append(&mut Vec::new(), length)?;
                Some(encoding)
            }
            None if detects && declared.is_none() => unmarked_utf16(&input.magic),
            None => None,
        };
        if let Some(encoding) = detected.filter(|encoding| *encoding != UTF_8) {
            context.notify(format!(
                "{}: detected encoding {}",
                input.name,
                encoding.name()
            ));
        }
        let decoding = match detected.or(declared) {
            None if detects => Decoding::Undecided,
            _ if is_latin1 && detected.is_none() => Decoding::Latin1,
            Some(other) if other != UTF_8 => {
                Decoding::Other(other.new_decoder_without_bom_handling())
            }
            _ => Decoding::Utf8,
        };
        let context = context.clone();
        Ok(Self {
            input,
            pending: Vec::new(),
            line: 1,
            at_end: false,
            ahead: None,
            decoding,
            context,
        })
    }

    /// Reads until `pending` holds `size` bytes or the input ends.
    pub fn fill(&mut self, size: usize) -> Result<()> {
        while self.pending.len() < size && !self.at_end {
            self.context.interrupt.check()?;
            let start = self.pending.len();
            if let Some((text, is_last)) = &mut self.ahead {
                let wanted = size - start;
                let count = text.take(wanted as u64).read_to_end(&mut self.pending);
                if count.map_err(Error::internal)? < wanted {
                    (self.at_end, self.ahead) = (*is_last, None);
                }
                continue;
            }
            self.at_end = !self
                .input
                .append(&mut self.pending, (size - start).max(64))?;
            if matches!(self.decoding, Decoding::Undecided) && !self.pending[start..].is_ascii() {
                // Some more, so that the first such character is not judged alone or in part.
                self.at_end = self.at_end || !self.input.append(&mut self.pending, 1 << 16)?;
                self.decoding = self.decide(&self.pending[start..])?;
            }
            if let Decoding::Other(decoder) = &mut self.decoding {
                let raw = self.pending.split_off(start);
                decode(decoder, &raw, self.at_end, &mut self.pending);
            } else if let Decoding::Latin1 = self.decoding {
                let raw = self.pending.split_off(start);
                (self.pending).extend_from_slice(encoding_rs::mem::decode_latin1(&raw).as_bytes());
            }
        }
        Ok(())
    }

    /// Reads on until the pending bytes are enough for a sample, or are all.
    pub fn fill_until(&mut self, is_enough: impl Fn(&[u8]) -> bool) -> Result<()> {
        while !self.at_end && self.pending.len() < LONGEST_SAMPLE && !is_enough(&self.pending) {
            let size = (2 * self.pending.len()).clamp(SAMPLE_BYTES, LONGEST_SAMPLE);
            Interrupt::make_room(size * PARSED_BYTES_PER_BYTE)?;
            self.fill(size)?;
        }
        Ok(())
    }

    /// Ends a long sample, the rest of which [`take`](Self::take) would copy for every chunk.
    pub fn set_aside(&mut self) {
        if self.pending.len() > 2 * SAMPLE_BYTES && self.ahead.is_none() {
            let rest = Cursor::new(self.pending.split_off(SAMPLE_BYTES));
            self.pending.shrink_to_fit();
            self.ahead = Some((rest, std::mem::take(&mut self.at_end)));
        }
    }

    fn decide(&self, bytes: &[u8]) -> Result<Decoding> {
        let (mut valid, mut invalid) = (0, 0);
        for piece in bytes.utf8_chunks() {
            valid += piece.valid().chars().filter(|c| !c.is_ascii()).count();
            invalid += piece.invalid().len();
        }
        if valid >= invalid {
            return Ok(Decoding::Utf8);
        }
        // Western text has its accents one or two at a time. Other scripts make whole words of them.
        let runs = || bytes.split(u8::is_ascii).map(<[u8]>::len);
        if 2 * runs().filter(|run| *run > 2).sum::<usize>() > runs().sum() {
            let name = &self.input.name;
            let error = error!(
                CharacterNotInRepertoire,
                "{name}: the text is neither UTF-8 nor Windows-1252; name its encoding with the option ENCODING"
            );
            return Err(
                error.with_hint("For example, ENCODING='windows-1251' or ENCODING='shift_jis'.")
            );
        }
        self.context.notify(format!(
            "{}: detected encoding windows-1252",
            self.input.name
        ));
        Ok(Decoding::Other(
            WINDOWS_1252.new_decoder_without_bom_handling(),
        ))
    }

    /// The first `length` pending bytes.
    pub fn take(&mut self, length: usize) -> Chunk {
        let rest = self.pending.split_off(length);
        let bytes = std::mem::replace(&mut self.pending, rest);
        let first_line = self.line;
        self.line += count_lines(&bytes);
        Chunk {
            file: self.input.name.clone(),
            bytes,
            first_line,
        }
    }

    /// The first `length` pending bytes as text of the same length, without taking them.
    pub fn peek(&self, length: usize) -> String {
        valid_text(self.pending[..length].to_vec()).0
    }

    /// A client's stream must be read to its end, where it may yet fail.
    pub fn discard_rest(&mut self) -> Result<()> {
        self.pending.clear();
        self.ahead = None;
        while !self.at_end {
            self.at_end = !self.input.append(&mut Vec::new(), SAMPLE_BYTES)?;
        }
        Ok(())
    }

    /// How many pending bytes make the next chunk; none at the end. `whole` gives the length of the
    /// whole records that some bytes start with.
    pub fn next_length(&mut self, whole: impl Fn(&[u8]) -> usize) -> Result<usize> {
        let mut size = self.context.chunk_bytes.max(1);
        loop {
            self.fill(size)?;
            let length = if self.at_end && self.pending.len() <= size {
                self.pending.len()
            } else {
                whole(&self.pending[..size])
            };
            if length > 0 || self.pending.is_empty() {
                return Ok(length);
            }
            if size >= LONGEST_RECORD {
                let (name, line, limit) = (&self.input.name, self.line, LONGEST_RECORD >> 20);
                let error = error!(
                    ProgramLimitExceeded,
                    "{name}, line {line}: the record is longer than {limit} MB"
                );
                return Err(error.with_hint("Is a closing quote missing?"));
            }
            size = (size * 2).min(LONGEST_RECORD);
            Interrupt::make_room(size * PARSED_BYTES_PER_BYTE)?;
        }
    }
}

/// The text, with `?` for each byte that is not valid, and where those bytes were.
pub(crate) fn valid_text(bytes: Vec<u8>) -> (String, Vec<usize>) {
    let bytes = match String::from_utf8(bytes) {
        Ok(text) => return (text, Vec::new()),
        Err(refusal) => refusal.into_bytes(),
    };
    let (mut text, mut invalid) = (String::with_capacity(bytes.len()), Vec::new());
    for piece in bytes.utf8_chunks() {
        text.push_str(piece.valid());
        for _ in piece.invalid() {
            invalid.push(text.len());
            text.push('?');
        }
    }
    (text, invalid)
}

pub(crate) fn invalid_encoding() -> Error {
    error!(
        CharacterNotInRepertoire,
        "a byte is not valid in the encoding of the text"
    )
    .with_hint("If the text is not UTF-8, name its encoding with the option ENCODING.")
}

/// A line ends with LF, CRLF or CR.
pub(crate) fn count_lines(bytes: &[u8]) -> u64 {
    let feeds = memchr::memchr_iter(b'\n', bytes).count();
    let returns = memchr::memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
    (feeds + returns.count()) as u64
}

/// ASCII in UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Marks what does not decode with a byte that UTF-8 never has.
fn decode(decoder: &mut Decoder, mut raw: &[u8], is_last: bool, text: &mut Vec<u8>) {
    let mut buffer = [0; 1 << 14];
    loop {
        let (outcome, read, written) =
            decoder.decode_to_utf8_without_replacement(raw, &mut buffer, is_last);
        text.extend_from_slice(&buffer[..written]);
        raw = &raw[read..];
        match outcome {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => text.push(0xff),
        }
    }
}
