//! Parquet, a slice of a row group at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::array::RecordBatch;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::reader::Length;
use pergola_types::Result;

use super::scalars::Packed;
use super::shared_file::SharedFile;
use super::{Mapping, SLICE_ROWS, guarded};
use crate::input::Input;
use crate::parallel::Job;
use crate::reader::{Opened, Request};
use crate::{Batch, SourceFile};

const SLICE_BYTES: usize = 32 << 20;

pub(crate) fn open<'a>(
    input: Input<'a>,
    source: Option<&SourceFile>,
    request: Request<'_>,
) -> Result<Opened<'a>> {
    let name = input.name.clone();
    let (file, is_direct) = SharedFile::open(input, source, &request.context.spill_directory)?;
    let (metadata, packed) = guarded(&name, || super::footer::read(&file))?;

    let count = |count: i64| usize::try_from(count).unwrap_or(0);
    let groups = metadata.metadata().row_groups().iter();
    let sizes: Vec<_> = groups
        .map(|group| (count(group.num_rows()), count(group.total_byte_size())))
        .collect();
    let all_rows: f64 = sizes.iter().map(|(rows, _)| *rows as f64).sum();
    let bytes_per_row = if is_direct {
        file.len() as f64 / all_rows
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
    let has_int96 = packed
        .iter()
        .flatten()
        .any(|leaf| *leaf == Some(Packed::Int96));
    let first = slices
        .clone()
        .next()
        .filter(|_| has_int96 && request.target.is_none());
    let first_rows = first.map(|(group, start, rows)| {
        guarded(&name, || {
            read_slice(file.clone(), metadata.clone(), group, start, rows)
        })
    });
    let first_rows = first_rows.transpose()?;
    let mapping = Arc::new(Mapping::new(
        name,
        metadata.schema(),
        &packed,
        first_rows.as_ref(),
        request,
    )?);
    let columns = mapping.wanted.clone();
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
        absent: Vec::new(),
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
