//! Reading PostgreSQL's binary COPY format: a header, tuples of length-prefixed fields, and -1.

use std::ops::Range;
use std::sync::Arc;

use pergola_pgcodec::{ClientEncoding, PgType, Style, parse_binary};
use pergola_types::{Result, Value, bail};

use crate::batch::{Origin, in_column};
use crate::input::{Input, LONGEST_RECORD};
use crate::parallel::Job;
use crate::reader::{Opened, Request};
use crate::{Batch, Target};

pub(crate) const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";

struct Tuples<'a> {
    input: Input<'a>,
    pending: Vec<u8>,
    at: usize,
    /// Of the first tuple, and so of all.
    width: Option<usize>,
    rows_read: u64,
    has_ended: bool,
}

/// The bytes of some tuples, and their fields in them. `None` is null.
struct Chunk {
    bytes: Vec<u8>,
    fields: Vec<Option<Range<usize>>>,
    rows: usize,
    first_row: u64,
}

pub(crate) fn open<'a>(input: Input<'a>, request: Request<'_>) -> Result<Opened<'a>> {
    let Some(target) = request.target else {
        bail!(
            InvalidParameterValue,
            "PostgreSQL's binary format does not name its types: use LOAD WITH HEADERS"
        );
    };
    let name = input.name.clone();
    let mut tuples = Tuples {
        input,
        pending: Vec::new(),
        at: 0,
        width: None,
        rows_read: 0,
        has_ended: false,
    };
    tuples.read_header()?;
    let (shared, style, chunk_bytes) = (
        Arc::new(target.clone()),
        request.context.style.clone(),
        request.context.chunk_bytes,
    );
    let encoding = match request.is_stream {
        true => request.context.client_encoding,
        false => ClientEncoding::UTF8,
    };
    let jobs = std::iter::from_fn(move || {
        let (name, target, style) = (name.clone(), shared.clone(), style.clone());
        let chunk = tuples.next_chunk(chunk_bytes, &target).transpose()?;
        Some(chunk.map(|chunk| {
            Box::new(move || parse(&chunk, name, &target, &style, encoding)) as Job<Batch>
        }))
    });
    Ok(Opened {
        columns: target.columns.clone(),
        absent: Vec::new(),
        jobs: Box::new(jobs),
    })
}

impl Tuples<'_> {
    fn has(&mut self, length: usize) -> Result<bool> {
        let missing = (self.at + length).saturating_sub(self.pending.len());
        if missing > 0 {
            self.input.append(&mut self.pending, missing.max(1 << 16))?;
        }
        Ok(self.at + length <= self.pending.len())
    }

    fn take(&mut self, length: usize) -> Result<Range<usize>> {
        if length > LONGEST_RECORD {
            return Err(self.input.malformed(format_args!(
                "row {} has a field of {length} bytes",
                self.rows_read + 1
            )));
        }
        if !self.has(length)? {
            return Err(self.input.malformed(format_args!(
                "the data ends within row {}",
                self.rows_read + 1
            )));
        }
        self.at += length;
        Ok(self.at - length..self.at)
    }

    /// A big-endian count. `None` is -1.
    fn count(&mut self, length: usize) -> Result<Option<usize>> {
        let range = self.take(length)?;
        let bytes = &self.pending[range];
        let count = bytes
            .iter()
            .fold(0, |count, byte| count << 8 | usize::from(*byte));
        Ok(bytes.iter().any(|byte| *byte != 0xff).then_some(count))
    }

    fn read_header(&mut self) -> Result<()> {
        if !self.has(SIGNATURE.len() + 8)? || !self.pending.starts_with(SIGNATURE) {
            return Err(self
                .input
                .malformed("the signature of PostgreSQL's binary format is missing"));
        }
        self.at = SIGNATURE.len();
        // The upper half of the flags is for changes that a reader must not overlook.
        match (self.count(4)?, self.count(4)?) {
            (Some(0..=0xffff), Some(extension)) => self.take(extension).map(drop),
            _ => Err(self
                .input
                .malformed("the header has flags that are not known")),
        }
    }

    fn next_chunk(&mut self, size: usize, target: &Target) -> Result<Option<Chunk>> {
        let (first_row, mut fields) = (self.rows_read + 1, Vec::new());
        while !self.has_ended && (self.at < size || self.rows_read < first_row) {
            let Some(width) = (if self.has(1)? { self.count(2)? } else { None }) else {
                self.has_ended = true;
                if self.has(1)? {
                    return Err(self.input.malformed("data follows the end marker"));
                }
                break;
            };
            if *self.width.get_or_insert(width) != width || target.by_position(width).is_none() {
                let place = format!("{}, row {}", self.input.name, self.rows_read + 1);
                return Err(target.mismatch(width, &[]).within(place));
            }
            for _ in 0..width {
                let length = self.count(4)?;
                fields.push(length.map(|length| self.take(length)).transpose()?);
            }
            self.rows_read += 1;
        }
        let rest = self.pending.split_off(std::mem::take(&mut self.at));
        let bytes = std::mem::replace(&mut self.pending, rest);
        let rows = (self.rows_read + 1 - first_row) as usize;
        Ok((rows > 0).then_some(Chunk {
            bytes,
            fields,
            rows,
            first_row,
        }))
    }
}

fn parse(
    chunk: &Chunk,
    file: Arc<str>,
    target: &Target,
    style: &Style,
    encoding: ClientEncoding,
) -> Result<Batch> {
    let width = chunk.fields.len() / chunk.rows;
    let (mut columns, mut read, mut faults) = (Vec::new(), Vec::new(), Vec::new());
    for (column, place) in target
        .columns
        .iter()
        .zip(target.by_position(width).unwrap_or_default())
    {
        let Some(place) = place else {
            columns.push(None);
            continue;
        };
        let pg_type = PgType::of(&column.ty);
        let value = |(row, fields): (usize, &[Option<Range<usize>>])| {
            let Some(range) = fields[place].clone() else {
                return Value::Null;
            };
            parse_binary(&chunk.bytes[range], pg_type, &column.ty, style, encoding).unwrap_or_else(
                |error| {
                    faults.push((row, in_column(&error, &column.name)));
                    Value::Null
                },
            )
        };
        let values: Vec<_> = chunk.fields.chunks(width).enumerate().map(value).collect();
        let array = Value::collect_array(&values, &column.ty)?;
        read.push((array.clone(), column.ty.clone()));
        columns.push(Some(array));
    }
    let origin = Origin::Rows {
        file,
        first_row: chunk.first_row,
        columns: read,
    };
    let mut batch = Batch::new(columns, chunk.rows, origin, Vec::new());
    batch.reject(faults)?;
    Ok(batch)
}
