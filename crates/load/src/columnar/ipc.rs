//! Arrow IPC, as a stream or as a file, which is a stream between a magic word and a footer.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use arrow::ipc::reader::StreamDecoder;
use pergola_types::{Interrupt, Result};

use super::{Mapping, SLICE_ROWS, guarded};
use crate::Batch;
use crate::input::Input;
use crate::parallel::Job;
use crate::reader::{Opened, Request};

struct Messages<'a> {
    input: Input<'a>,
    decoder: StreamDecoder,
    has_ended: bool,
}

pub(crate) fn open<'a>(mut input: Input<'a>, request: Request<'_>) -> Result<Opened<'a>> {
    if input.magic.starts_with(b"ARROW1") {
        input.append(&mut Vec::new(), 8)?;
    }
    let name = input.name.clone();
    let mut messages = Messages {
        input,
        decoder: StreamDecoder::new(),
        has_ended: false,
    };
    let mut unread = messages.next_batch()?;
    let schema = messages
        .decoder
        .schema()
        .ok_or_else(|| messages.input.malformed("the Arrow schema is missing"))?;
    let mapping = Arc::new(Mapping::new(name, &schema, false, request)?);
    let columns = mapping.wanted.clone();
    let mut next_row = 1;
    let jobs = std::iter::from_fn(move || {
        let rows = unread
            .take()
            .map(Ok)
            .or_else(|| messages.next_batch().transpose())?;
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
        jobs: Box::new(jobs),
    })
}

impl Messages<'_> {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while !self.has_ended {
            let mut message = Buffer::from_vec(self.next_message()?);
            let batch = guarded(&self.input.name, || self.decoder.decode(&mut message))?;
            if batch.is_some() {
                return Ok(batch);
            }
        }
        Ok(None)
    }

    /// Framed here, because Arrow's own reader allocates whatever length a damaged file claims.
    fn next_message(&mut self) -> Result<Vec<u8>> {
        const CONTINUATION: [u8; 4] = [0xff; 4];
        let mut message = Vec::new();
        // A file pads its magic word.
        while self.input.append(&mut message, 8)?
            && self.decoder.schema().is_none()
            && message == [0; 8]
        {
            message.clear();
        }
        let length = match message[..] {
            [] => 0,
            [_, _, _, _, a, b, c, d] if message.starts_with(&CONTINUATION) => {
                u32::from_le_bytes([a, b, c, d])
            }
            _ => return Err(self.input.malformed("this is not Arrow IPC")),
        };
        if length == 0 {
            self.has_ended = true;
            while self.input.append(&mut Vec::new(), 1 << 16)? {}
            // The decoder finishes a message without a body only when more bytes come.
            return Ok([CONTINUATION, [0; 4]].concat());
        }
        let is_whole = self.input.append(&mut message, length as usize)? && {
            let header = guarded(&self.input.name, || {
                arrow::ipc::root_as_message(&message[8..])
            })?;
            let body = usize::try_from(header.bodyLength()).unwrap_or(usize::MAX);
            self.input.append(&mut message, body)?
        };
        if !is_whole {
            return Err(self.input.malformed("the data ends within a message"));
        }
        match expanded_bytes(&message[8..], length as usize) {
            Some(bytes) => Interrupt::make_room(bytes).map(|()| message),
            None => Err(self
                .input
                .malformed("a record batch declares an impossible size")),
        }
    }
}

/// What the compressed buffers say that they expand to, which the decoder allocates. `None` if a
/// size in the message is impossible.
fn expanded_bytes(message: &[u8], body_start: usize) -> Option<usize> {
    const LARGEST: i64 = i32::MAX as i64;
    let header = arrow::ipc::root_as_message(message).ok()?;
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
