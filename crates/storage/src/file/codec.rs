//! Between Arrow arrays and Parquet bytes.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, new_empty_array};
use bytes::{Buf, Bytes};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter, ProjectionMask};
use parquet::basic::{Compression, Encoding, Type};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{ChunkReader, Length};
use pergola_types::{Error, LogicalType, Result};

use super::{DataFile, Part, portable};
use crate::directory::damaged;

pub(super) fn encode(parts: &[(Part, ArrayRef)]) -> Result<Vec<u8>> {
    let mut columns = Vec::new();
    for (part, array) in parts {
        let is_nullable = matches!(part, Part::Property(_));
        columns.push((part.name(), portable::to_parquet(array)?, is_nullable));
    }
    write(&RecordBatch::try_from_iter_with_nullable(columns)?).map_err(Error::internal)
}

fn write(batch: &RecordBatch) -> Result<Vec<u8>, ParquetError> {
    // The manifest has the statistics, and a column is always read whole.
    let mut properties = WriterProperties::builder()
        .set_statistics_enabled(EnabledStatistics::None)
        .set_offset_index_disabled(true)
        .set_max_row_group_row_count(None)
        .set_write_batch_size(8192)
        .set_dictionary_enabled(false)
        .set_dictionary_page_size_limit(64 << 10);
    let schema = ArrowSchemaConverter::new().convert(batch.schema_ref())?;
    for leaf in schema.columns() {
        let path = || leaf.path().clone();
        properties = match leaf.physical_type() {
            Type::INT32 | Type::INT64 => {
                properties.set_column_encoding(path(), Encoding::DELTA_BINARY_PACKED)
            }
            Type::BYTE_ARRAY => properties
                .set_column_dictionary_enabled(path(), true)
                .set_column_compression(path(), Compression::SNAPPY),
            _ => properties.set_column_compression(path(), Compression::SNAPPY),
        };
    }
    let options = ArrowWriterOptions::new()
        .with_properties(properties.build())
        .with_skip_arrow_metadata(true);
    let mut writer = ArrowWriter::try_new_with_options(Vec::new(), batch.schema(), options)?;
    writer.write(batch)?;
    writer.into_inner()
}

pub(super) fn decode(file: &DataFile, part: Part, ty: &LogicalType) -> Result<ArrayRef> {
    let malformed = |error: &dyn std::error::Error| damaged(&file.path(), error);
    let footer = read_footer(file)?;
    let metadata = ParquetMetaDataReader::decode_metadata(&footer)
        .and_then(|metadata| ArrowReaderMetadata::try_new(Arc::new(metadata), Default::default()))
        .map_err(|error| malformed(&error))?;
    let root = metadata.schema().index_of(&part.name());
    let root = root.map_err(|error| malformed(&error))?;
    let projection = ProjectionMask::roots(metadata.parquet_schema(), [root]);

    let (mut start, mut end) = (u64::MAX, 0);
    for group in metadata.metadata().row_groups() {
        for leaf in (0..group.num_columns()).filter(|leaf| projection.leaf_included(*leaf)) {
            let (first, length) = group.column(leaf).byte_range();
            (start, end) = (start.min(first), end.max(first + length));
        }
    }
    let rows = metadata.metadata().file_metadata().num_rows() as usize;
    if rows == 0 {
        return Ok(new_empty_array(&ty.to_arrow()));
    }
    let bytes = file.read(start..end)?;
    let mut reader =
        ParquetRecordBatchReaderBuilder::new_with_metadata(Window { start, bytes }, metadata)
            .with_projection(projection)
            .with_batch_size(rows)
            .build()
            .map_err(|error| malformed(&error))?;
    let batch = reader.next().transpose();
    let batch = batch.map_err(|error| malformed(&error))?;
    let Some(batch) = batch.filter(|batch| batch.num_rows() == rows) else {
        return Err(damaged(&file.path(), "a column is short of rows"));
    };
    let array = portable::from_parquet(batch.column(0), &ty.to_arrow());
    drop((batch, reader));
    let mut array = array.map_err(|error| malformed(&error))?;
    array.shrink_to_fit();
    Ok(array)
}

/// A Parquet file ends with its metadata, the length of that, and four magic bytes.
fn read_footer(file: &DataFile) -> Result<Bytes> {
    const USUALLY_ENOUGH: u64 = 4096;
    let size = file.info.bytes;
    let tail = file.read(size.saturating_sub(USUALLY_ENOUGH)..size)?;
    let Some((before, [a, b, c, d, ..])) = tail.split_last_chunk::<8>() else {
        return Err(damaged(&file.path(), "it has no footer"));
    };
    let length = u32::from_le_bytes([*a, *b, *c, *d]);
    match before.len().checked_sub(length as usize) {
        Some(start) => Ok(tail.slice(start..before.len())),
        None => file.read((size - 8).saturating_sub(length.into())..size - 8),
    }
}

/// The one stretch of a file that has been read and checked.
struct Window {
    start: u64,
    bytes: Bytes,
}

impl Window {
    fn rest(&self, offset: u64, needed: usize) -> Result<Bytes, ParquetError> {
        let skipped = offset.checked_sub(self.start).map(|skip| skip as usize);
        match skipped.filter(|skipped| skipped.saturating_add(needed) <= self.bytes.len()) {
            Some(skipped) => Ok(self.bytes.slice(skipped..)),
            None => Err(ParquetError::EOF("a page is outside its column".into())),
        }
    }
}

impl Length for Window {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for Window {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.rest(start, 0)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.rest(start, length)?.slice(..length))
    }
}
