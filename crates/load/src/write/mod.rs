//! Record batches to files and to `COPY … TO STDOUT`.

mod delimited;
mod rows;
mod times;

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use arrow::ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression as Codec;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use pergola_pgcodec::{ClientEncoding, PgType, Style};
use pergola_types::{Error, Field, Result, bail, error};

use self::rows::RowWriter;
use crate::columnar::to_portable;
use crate::names::make_distinct;
use crate::options::{Compression, Endings};
use crate::parallel::{InOrder, Job};
use crate::{Format, NewFile, Options, file_error, signatures};

/// What is written, and how.
#[derive(Debug, Clone)]
pub struct Output {
    pub columns: Vec<Field>,
    /// What a client is told that each column is.
    pub pg_types: Vec<PgType>,
    pub options: Options,
    pub style: Style,
    /// Of the text in binary rows. The protocol converts the other formats.
    pub client_encoding: ClientEncoding,
}

type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

impl Output {
    pub fn new(columns: Vec<Field>, options: Options) -> Self {
        let pg_types = columns
            .iter()
            .map(|column| PgType::of(&column.ty))
            .collect();
        Self {
            columns,
            pg_types,
            options,
            style: Style::default(),
            client_encoding: ClientEncoding::UTF8,
        }
    }

    /// Writes in the format that the options or the file's name ask for. The file keeps its earlier
    /// contents unless all goes well.
    pub fn to_file(
        mut self,
        file: NewFile,
        batches: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<()> {
        signatures::check_writable(file.name(), &self.options)?;
        let endings = Endings::of(file.name());
        let format = self
            .options
            .format
            .or(endings.format)
            .unwrap_or(Format::Csv);
        if endings.has_tabs {
            self.options.delimiter.get_or_insert(b'\t');
        }
        self.client_encoding = ClientEncoding::UTF8;
        let compression = self
            .options
            .compression
            .filter(|_| format != Format::Parquet);
        let mut out = Compressor::new(
            BufWriter::new(file.file()),
            compression.unwrap_or(endings.compression),
        )?;
        let failed = |cause: io::Error| file_error("write file", file.name(), &cause);
        let mut sink = |bytes: &[u8]| out.inner().write_all(bytes).map_err(failed);
        if matches!(format, Format::Parquet | Format::Arrow) {
            write_columnar(self, format, endings.is_arrow_stream, batches, &mut sink)?;
        } else {
            let writer = Arc::new(RowWriter::new(self, format, format == Format::Csv)?);
            sink(&writer.start()?)?;
            let jobs = batches.map(|batch| {
                let (batch, writer) = (batch?, writer.clone());
                Ok(Box::new(move || writer.rows(&batch, drop)) as Job<Vec<u8>>)
            });
            InOrder::new(jobs).try_for_each(|bytes| sink(&bytes?))?;
            sink(writer.end())?;
        }
        out.finish().map_err(failed)?;
        file.keep()
    }

    /// For `COPY … TO STDOUT`: `send` gets the messages that PostgreSQL would send, a row in each.
    pub fn to_stream(
        self,
        batches: impl Iterator<Item = Result<RecordBatch>>,
        send: Sink<'_>,
    ) -> Result<()> {
        let format = self.options.stream_format();
        let mut send = |bytes: &[u8]| {
            if bytes.is_empty() {
                Ok(())
            } else {
                send(bytes)
            }
        };
        if self.options.compression.is_some() && format != Format::Parquet {
            return Err(Error::unsupported("COMPRESSION with STDOUT"));
        } else if matches!(format, Format::Parquet | Format::Arrow) {
            return write_columnar(self, format, false, batches, &mut send);
        }
        let writer = RowWriter::for_client(self, format)?;
        let mut header = writer.start()?;
        // Drivers expect the binary header in one message with what follows it.
        if format != Format::Binary {
            send(&std::mem::take(&mut header))?;
        }
        let mut send = |bytes: &[u8]| match header.is_empty() {
            true => send(bytes),
            false => send(&[&std::mem::take(&mut header), bytes].concat()),
        };
        for batch in batches {
            let mut ends = vec![0];
            let bytes = writer.rows(&batch?, |end| ends.push(end))?;
            ends.windows(2)
                .try_for_each(|row| send(&bytes[row[0]..row[1]]))?;
        }
        send(writer.end())
    }
}

fn write_columnar(
    output: Output,
    format: Format,
    is_arrow_stream: bool,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    sink: Sink<'_>,
) -> Result<()> {
    let Output {
        mut columns,
        pg_types,
        options,
        ..
    } = output;
    make_distinct(&mut columns);
    let failed = |cause: ParquetError| error!(DataException, "could not write Parquet: {cause}");
    let portable = |batch: &RecordBatch| -> Result<RecordBatch> {
        let arrays = columns.iter().zip(&pg_types).zip(batch.columns());
        let arrays = arrays.map(|((column, pg_type), array)| {
            let times = times::as_arrow(array, &column.ty, *pg_type)?;
            to_portable(&column.name, times.as_ref().unwrap_or(array), &column.ty)
        });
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
    if format == Format::Arrow && is_arrow_stream {
        let mut writer = StreamWriter::try_new(Vec::new(), &schema)?;
        for batch in batches {
            writer.write(&portable(&batch?)?)?;
            sink(&std::mem::take(writer.get_mut()))?;
        }
        return sink(&writer.into_inner()?);
    } else if format == Format::Arrow {
        let mut writer = FileWriter::try_new(Vec::new(), &schema)?;
        for batch in batches {
            writer.write(&portable(&batch?)?)?;
            sink(&std::mem::take(writer.get_mut()))?;
        }
        return sink(&writer.into_inner()?);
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
    let mut writer = ArrowWriter::try_new(Vec::new(), schema, Some(properties)).map_err(failed)?;
    for batch in batches {
        writer.write(&portable(&batch?)?).map_err(failed)?;
        if writer.in_progress_rows() >= 1 << 17 || writer.in_progress_size() >= 64 << 20 {
            writer.flush().map_err(failed)?;
        }
        sink(&std::mem::take(writer.inner_mut()))?;
    }
    sink(&writer.into_inner().map_err(failed)?)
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
