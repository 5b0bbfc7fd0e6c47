//! Arrow IPC: a stream of messages, or a file whose footer says where they are.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use arrow::datatypes::SchemaRef;
use arrow::ipc::reader::{FileDecoder, StreamDecoder};
use arrow::ipc::{Block, MetadataVersion, convert, root_as_footer, root_as_message};
use parquet::file::reader::{ChunkReader, Length};
use pergola_types::{Error, Interrupt, Result, error};

use super::shared_file::SharedFile;
use super::{Mapping, SLICE_ROWS, guarded};
use crate::input::Input;
use crate::parallel::Job;
use crate::reader::{Context, Opened, Request};
use crate::{Batch, SourceFile};

const MAGIC: &[u8] = b"ARROW1";
const CONTINUATION: [u8; 4] = [0xff; 4];
const IMPOSSIBLE_SIZE: &str = "a record batch declares an impossible size";

type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + Send + 'a>;

pub(crate) fn open<'a>(
    input: Input<'a>,
    source: Option<&SourceFile>,
    request: Request<'_>,
) -> Result<Opened<'a>> {
    let name = input.name.clone();
    let (schema, mut batches) = match input.magic.starts_with(MAGIC) {
        true => open_file(input, source, request.context)?,
        false => open_stream(input, request.context)?,
    };
    let mapping = Arc::new(Mapping::new(name, &schema, &[], None, request)?);
    let columns = mapping.wanted.clone();
    let (mut unread, mut next_row): (Option<RecordBatch>, _) = (None, 1);
    let jobs = std::iter::from_fn(move || {
        let rows = unread.take().map(Ok).or_else(|| batches.next())?;
        Some(rows.map(|rows| {
            let count = rows.num_rows().min(SLICE_ROWS);
            unread = (count < rows.num_rows()).then(|| rows.slice(count, rows.num_rows() - count));
            let (mapping, first_row) = (mapping.clone(), next_row);
            next_row += count as u64;
            Box::new(move || mapping.batch(&rows.slice(0, count), first_row)) as Job<Batch>
        }))
    });
    Ok(Opened {
        columns,
        absent: Vec::new(),
        jobs: Box::new(jobs),
    })
}

/// Only the footer shows that a file is whole, and Polars frames no schema but the one in there.
fn open_file<'a>(
    input: Input<'a>,
    source: Option<&SourceFile>,
    context: &Context,
) -> Result<(SchemaRef, Batches<'a>)> {
    let name = input.name.clone();
    let (file, is_direct) = SharedFile::open(input, source, &context.spill_directory)?;
    let footer = footer_of(&file).ok_or_else(|| {
        error!(
            BadCopyFileFormat,
            "{name}: the file does not end with an Arrow footer: it is cut short"
        )
    })?;
    let footer = guarded(&name, || root_as_footer(&footer))?;
    let schema = guarded(&name, || match footer.schema() {
        Some(schema) if schema.endianness().equals_to_target_endianness() => {
            Ok(Arc::new(convert::fb_to_schema(schema)))
        }
        Some(_) => Err("the file is big-endian"),
        None => Err("the Arrow schema is missing"),
    })?;
    // With the first version, the decoder takes messages of any.
    let mut decoder = FileDecoder::new(schema.clone(), MetadataVersion::V1);
    for block in footer.dictionaries().into_iter().flatten() {
        let message = read_block(&file, block, &name)?;
        guarded(&name, || decoder.read_dictionary(block, &message))?;
    }
    let blocks: Vec<Block> = footer
        .recordBatches()
        .into_iter()
        .flatten()
        .copied()
        .collect();
    let bytes_read = context.bytes_read.clone();
    let batches = blocks.into_iter().map(move |block| {
        let message = read_block(&file, &block, &name)?;
        bytes_read.fetch_add(
            if is_direct { message.len() as u64 } else { 0 },
            Ordering::Relaxed,
        );
        let batch = guarded(&name, || decoder.read_record_batch(&block, &message))?;
        batch.ok_or_else(|| error!(BadCopyFileFormat, "{name}: a record batch is missing"))
    });
    Ok((schema, Box::new(batches)))
}

fn footer_of(file: &SharedFile) -> Option<bytes::Bytes> {
    let end = file.len().checked_sub(4 + MAGIC.len() as u64)?;
    let tail = file.get_bytes(end, 4 + MAGIC.len()).ok()?;
    let length = u32::from_le_bytes(*tail.strip_suffix(MAGIC)?.first_chunk()?);
    file.get_bytes(end.checked_sub(length.into())?, length as usize)
        .ok()
}

fn read_block(file: &SharedFile, block: &Block, name: &str) -> Result<Buffer> {
    let impossible = || -> Error { error!(BadCopyFileFormat, "{name}: {IMPOSSIBLE_SIZE}") };
    let size = |size: i64| {
        u64::try_from(size)
            .ok()
            .filter(|size| *size <= file.len())
            .ok_or_else(impossible)
    };
    let (header, body) = (
        size(block.metaDataLength().into())? as usize,
        size(block.bodyLength())? as usize,
    );
    Interrupt::make_room(header + body)?;
    let message = file
        .get_bytes(size(block.offset())?, header + body)
        .map_err(|_| impossible())?;
    let prefix = if message.starts_with(&CONTINUATION) {
        8
    } else {
        4
    };
    let body_start = header.checked_sub(prefix).ok_or_else(impossible)?;
    Interrupt::make_room(expanded_bytes(&message[prefix..], body_start).ok_or_else(impossible)?)?;
    Ok(message.into())
}

fn open_stream<'a>(input: Input<'a>, context: &Context) -> Result<(SchemaRef, Batches<'a>)> {
    let mut messages = Messages {
        input,
        decoder: StreamDecoder::new(),
        undecoded: Buffer::default(),
        has_ended: false,
        context: context.clone(),
    };
    let first = messages.next_batch()?;
    let schema = messages.decoder.schema();
    let schema = schema.ok_or_else(|| messages.input.malformed("the Arrow schema is missing"))?;
    let rest = std::iter::from_fn(move || messages.next_batch().transpose());
    Ok((schema, Box::new(first.map(Ok).into_iter().chain(rest))))
}

struct Messages<'a> {
    input: Input<'a>,
    decoder: StreamDecoder,
    /// The decoder finishes a message without a body only when it is given the next one.
    undecoded: Buffer,
    has_ended: bool,
    context: Context,
}

impl Messages<'_> {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while !(self.has_ended && self.undecoded.is_empty()) {
            if self.undecoded.is_empty() {
                self.undecoded = Buffer::from_vec(self.next_message()?);
            }
            let batch = guarded(&self.input.name, || {
                self.decoder.decode(&mut self.undecoded)
            })?;
            if batch.is_some() {
                return Ok(batch);
            }
        }
        Ok(None)
    }

    /// Framed here, because Arrow's own reader allocates whatever length a damaged file claims.
    fn next_message(&mut self) -> Result<Vec<u8>> {
        let mut message = Vec::new();
        self.input.append(&mut message, 8)?;
        let length = match message[..] {
            // The format allows this, so it cannot be refused.
            [] => {
                let name = &self.input.name;
                self.context.warn(format!(
                    "{name}: the Arrow stream has no end marker, and may be cut short"
                ));
                0
            }
            [_, _, _, _, a, b, c, d] if message.starts_with(&CONTINUATION) => {
                u32::from_le_bytes([a, b, c, d])
            }
            [0xff, ..] if message.len() < 8 => return Err(self.cut_short()),
            _ => return Err(self.input.malformed("this is not Arrow IPC")),
        };
        if length == 0 {
            self.has_ended = true;
            self.check_end()?;
            return Ok([CONTINUATION, [0; 4]].concat());
        }
        let is_whole = self.input.append(&mut message, length as usize)? && {
            let header = guarded(&self.input.name, || root_as_message(&message[8..]))?;
            let body = usize::try_from(header.bodyLength()).unwrap_or(usize::MAX);
            self.input.append(&mut message, body)?
        };
        if !is_whole {
            return Err(self.cut_short());
        }
        match expanded_bytes(&message[8..], length as usize) {
            Some(bytes) => Interrupt::make_room(bytes).map(|()| message),
            None => Err(self.input.malformed(IMPOSSIBLE_SIZE)),
        }
    }

    fn cut_short(&self) -> Error {
        self.input
            .malformed("the data ends within a message: it is cut short")
    }

    /// A second stream after the first would be lost.
    fn check_end(&mut self) -> Result<()> {
        loop {
            let mut rest = Vec::new();
            let has_more = self.input.append(&mut rest, 1 << 16)?;
            if rest.iter().any(|byte| *byte != 0) {
                return Err(self
                    .input
                    .malformed("data follows the end of the Arrow stream"));
            } else if !has_more {
                return Ok(());
            }
        }
    }
}

/// What the compressed buffers say that they expand to, which the decoder allocates. `None` if a
/// size in the message is impossible.
fn expanded_bytes(message: &[u8], body_start: usize) -> Option<usize> {
    const LARGEST: i64 = i32::MAX as i64;
    let header = root_as_message(message).ok()?;
    let Some(batch) = header
        .header_as_record_batch()
        .or_else(|| header.header_as_dictionary_batch()?.data())
    else {
        return Some(0);
    };
    let mut sizes = Vec::new();
    for buffer in batch
        .buffers()?
        .iter()
        .filter(|buffer| batch.compression().is_some() && buffer.length() > 0)
    {
        let bytes = message[body_start..].get(usize::try_from(buffer.offset()).ok()?..)?;
        sizes.push(i64::from_le_bytes(*bytes.first_chunk()?));
    }
    let lengths = batch.nodes()?.iter().map(|node| node.length());
    let mut all = lengths.chain([batch.length()]).chain(sizes.iter().copied());
    all.all(|size| (-1..=LARGEST).contains(&size))
        .then(|| sizes.iter().map(|size| *size.max(&0) as usize).sum())
}
