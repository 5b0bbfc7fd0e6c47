//! Parquet, a slice of a row group at a time.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::array::RecordBatch;
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use pergola_types::Result;

use super::{Mapping, SLICE_ROWS, guarded};
use crate::input::Input;
use crate::parallel::Job;
use crate::reader::{Opened, Request};
use crate::{Batch, SourceFile, file_error};

const SLICE_BYTES: usize = 32 << 20;

pub(crate) fn open<'a>(
    input: Input<'a>,
    source: Option<&SourceFile>,
    request: Request<'_>,
) -> Result<Opened<'a>> {
    let name = input.name.clone();
    let is_direct = source.is_some() && !input.is_compressed;
    let file = match source {
        Some(source) if is_direct => SharedFile::new(source.open()?, source.size()),
        _ => spool(input, &request.context.spill_directory)?,
    };
    let (metadata, has_intervals) = guarded(&name, || super::footer::read(&file))?;
    let mapping = Arc::new(Mapping::new(
        name,
        metadata.schema(),
        has_intervals,
        request,
    )?);
    let columns = mapping.wanted.clone();

    let count = |count: i64| usize::try_from(count).unwrap_or(0);
    let groups = metadata.metadata().row_groups().iter();
    let sizes: Vec<_> = groups
        .map(|group| (count(group.num_rows()), count(group.total_byte_size())))
        .collect();
    let all_rows: f64 = sizes.iter().map(|(rows, _)| *rows as f64).sum();
    let bytes_per_row = if is_direct {
        file.length as f64 / all_rows
    } else {
        0.0
    };
    let slices = sizes
        .into_iter()
        .enumerate()
        .flat_map(|(group, (rows, bytes))| {
            let step = (rows / bytes.div_ceil(SLICE_BYTES).max(1)).clamp(1, SLICE_ROWS);
            (0..rows)
                .step_by(step)
                .map(move |start| (group, start, step.min(rows - start)))
        });
    let (bytes_read, mut next_row) = (request.context.bytes_read.clone(), 1);
    let jobs = slices.map(move |(group, start, rows)| {
        let (file, metadata, mapping, first_row) =
            (file.clone(), metadata.clone(), mapping.clone(), next_row);
        next_row += rows as u64;
        bytes_read.fetch_add((rows as f64 * bytes_per_row) as u64, Ordering::Relaxed);
        Ok(Box::new(move || {
            let batch = guarded(&mapping.file, || {
                read_slice(file, metadata, group, start, rows)
            })?;
            mapping.batch(&batch, first_row)
        }) as Job<Batch>)
    });
    Ok(Opened {
        columns,
        jobs: Box::new(jobs),
    })
}

fn read_slice(
    file: SharedFile,
    metadata: ArrowReaderMetadata,
    group: usize,
    start: usize,
    rows: usize,
) -> Result<RecordBatch, ParquetError> {
    let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
    let builder = builder
        .with_row_groups(vec![group])
        .with_offset(start)
        .with_limit(rows);
    let batch = builder.with_batch_size(rows).build()?.next().transpose()?;
    let whole = batch.filter(|batch| batch.num_rows() == rows);
    whole.ok_or_else(|| ParquetError::EOF("a row group has fewer rows than it declares".to_owned()))
}

/// The footer of a Parquet file comes last, so a stream is put in a nameless file first.
fn spool(mut input: Input<'_>, directory: &Path) -> Result<SharedFile> {
    let name = input.name.clone();
    let failed = |cause| file_error("make a temporary copy of", &name, &cause);
    let (mut file, mut length) = (tempfile::tempfile_in(directory).map_err(failed)?, 0);
    loop {
        let mut block = Vec::new();
        let has_more = input.append(&mut block, 1 << 20)?;
        file.write_all(&block).map_err(failed)?;
        length += block.len() as u64;
        if !has_more {
            return Ok(SharedFile::new(file, length));
        }
    }
}

/// Reads by position. Clones of a `File` share one offset, which threads would move under each other.
#[derive(Clone)]
struct SharedFile {
    file: Arc<File>,
    length: u64,
    position: u64,
}

impl SharedFile {
    fn new(file: File, length: u64) -> Self {
        Self {
            file: Arc::new(file),
            length,
            position: 0,
        }
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Length for SharedFile {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for SharedFile {
    type T = BufReader<Self>;

    fn get_read(&self, position: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(Self {
            position,
            ..self.clone()
        }))
    }

    fn get_bytes(&self, position: u64, length: usize) -> Result<Bytes, ParquetError> {
        if position.saturating_add(length as u64) > self.length {
            return Err(ParquetError::EOF(
                "a page lies past the end of the file".to_owned(),
            ));
        }
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, position)?;
        Ok(bytes.into())
    }
}
