//! Record batches to files and to `COPY … TO STDOUT`.

mod delimited;
mod rows;

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use arrow::ipc::writer::FileWriter;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression as Codec;
use parquet::file::properties::WriterProperties;
use pergola_pgcodec::Style;
use pergola_types::{Error, Field, Result, bail, error};

pub use self::rows::RowWriter;
use crate::columnar::to_portable;
use crate::options::{Compression, Endings};
use crate::parallel::{InOrder, Job};
use crate::{Format, NewFile, Options, file_error};

/// Writes `batches` in the format that the options or the file's name ask for, and counts the rows.
/// The file keeps its earlier contents unless all goes well.
pub fn write_file(
    file: NewFile,
    columns: &[Field],
    batches: impl Iterator<Item = Result<RecordBatch>>,
    options: &Options,
    style: &Style,
) -> Result<u64> {
    let endings = Endings::of(file.name());
    let format = options.format.or(endings.format).unwrap_or(Format::Csv);
    let mut options = options.clone();
    if endings.has_tabs {
        options.delimiter.get_or_insert(b'\t');
    }
    let compression = options
        .compression
        .filter(|_| format != Format::Parquet)
        .unwrap_or(endings.compression);
    let failed = |cause: io::Error| file_error("write file", file.name(), &cause);
    let mut rows = 0;
    let batches =
        batches.inspect(|batch| rows += batch.as_ref().map_or(0, RecordBatch::num_rows) as u64);
    let mut out = Compressor::new(BufWriter::new(file.file()), compression)?;
    match format {
        Format::Parquet | Format::Arrow => {
            write_columnar(&mut out, file.name(), format, columns, batches, &options)?
        }
        _ => {
            let writer = Arc::new(RowWriter::for_file(columns, format, &options, style)?);
            out.write_all(&writer.start()?).map_err(failed)?;
            let jobs = batches.map(|batch| {
                let (batch, writer) = (batch?, writer.clone());
                Ok(Box::new(move || writer.rows(&batch, |_| ())) as Job<Vec<u8>>)
            });
            for bytes in InOrder::new(jobs) {
                out.write_all(&bytes?).map_err(failed)?;
            }
            out.write_all(writer.end()).map_err(failed)?;
        }
    }
    out.finish().map_err(failed)?;
    file.keep()?;
    Ok(rows)
}

fn write_columnar(
    out: &mut (impl Write + Send),
    name: &str,
    format: Format,
    columns: &[Field],
    batches: impl Iterator<Item = Result<RecordBatch>>,
    options: &Options,
) -> Result<()> {
    let failed =
        |cause: &dyn std::error::Error| error!(IoError, "could not write file \"{name}\": {cause}");
    let portable = |batch: &RecordBatch| -> Result<RecordBatch> {
        let arrays = columns.iter().zip(batch.columns());
        let arrays = arrays.map(|(column, array)| to_portable(&column.name, array, &column.ty));
        let (fields, arrays): (Vec<_>, Vec<_>) = arrays.collect::<Result<_>>()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(
            Arc::new(Schema::new(fields)),
            arrays,
            &rows,
        )?)
    };
    let own = Schema::new(columns.iter().map(Field::to_arrow).collect::<Vec<_>>());
    let schema = portable(&RecordBatch::new_empty(Arc::new(own)))?.schema();
    if format == Format::Arrow {
        let mut writer = FileWriter::try_new(out, &schema).map_err(|cause| failed(&cause))?;
        for batch in batches {
            writer
                .write(&portable(&batch?)?)
                .map_err(|cause| failed(&cause))?;
        }
        return writer.finish().map_err(|cause| failed(&cause));
    }
    let codec = match options.compression.unwrap_or(Compression::Snappy) {
        Compression::None => Codec::UNCOMPRESSED,
        Compression::Gzip => Codec::GZIP(Default::default()),
        Compression::Zstd => Codec::ZSTD(Default::default()),
        Compression::Snappy => Codec::SNAPPY,
        Compression::Lz4 => Codec::LZ4_RAW,
        Compression::Brotli => Codec::BROTLI(Default::default()),
    };
    let properties = WriterProperties::builder().set_compression(codec).build();
    let mut writer =
        ArrowWriter::try_new(out, schema, Some(properties)).map_err(|cause| failed(&cause))?;
    for batch in batches {
        writer
            .write(&portable(&batch?)?)
            .map_err(|cause| failed(&cause))?;
        if writer.in_progress_rows() >= 1 << 17 || writer.in_progress_size() >= 64 << 20 {
            writer.flush().map_err(|cause| failed(&cause))?;
        }
    }
    writer.close().map(drop).map_err(|cause| failed(&cause))
}

enum Compressor<W: Write> {
    Plain(W),
    Gzip(flate2::write::GzEncoder<W>),
    Zstd(zstd::Encoder<'static, W>),
}

impl<W: Write> Compressor<W> {
    fn new(out: W, compression: Compression) -> Result<Self> {
        Ok(match compression {
            Compression::None => Self::Plain(out),
            Compression::Gzip => Self::Gzip(flate2::write::GzEncoder::new(
                out,
                flate2::Compression::default(),
            )),
            Compression::Zstd => Self::Zstd(zstd::Encoder::new(out, 0).map_err(Error::internal)?),
            _ => bail!(
                InvalidParameterValue,
                "only Parquet takes a COMPRESSION other than gzip or zstd"
            ),
        })
    }

    fn inner(&mut self) -> &mut dyn Write {
        match self {
            Self::Plain(out) => out,
            Self::Gzip(out) => out,
            Self::Zstd(out) => out,
        }
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Self::Plain(mut out) => out.flush(),
            Self::Gzip(out) => out.finish()?.flush(),
            Self::Zstd(out) => out.finish()?.flush(),
        }
    }
}

impl<W: Write> Write for Compressor<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner().flush()
    }
}
