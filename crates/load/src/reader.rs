//! The one reader: it picks each input's format and runs that format's jobs.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use pergola_pgcodec::{ClientEncoding, Style};
use pergola_types::{Error, Field, Interrupt, LogicalType, Notice, Result};

use crate::input::Input;
use crate::options::Endings;
use crate::parallel::{InOrder, Job};
use crate::{Batch, Format, Options, SourceFile, Target, binary, columnar, csv, json};

pub enum Source<'a> {
    Files(Vec<SourceFile>),
    /// What a client sends for `COPY … FROM STDIN`.
    Stream(Box<dyn Read + Send + 'a>),
}

pub type TypeNames = Arc<dyn Fn(&str) -> Option<LogicalType> + Send + Sync>;

/// What a reader needs from the statement that it works for.
#[derive(Clone)]
pub struct Context {
    pub interrupt: Interrupt,
    /// Is told what was detected.
    pub notices: Arc<dyn Fn(Notice) + Send + Sync>,
    /// Reads the type in a header such as `age:INT32`.
    pub type_named: TypeNames,
    pub style: Style,
    /// Of the text in a stream's binary rows. The protocol converts the other formats.
    pub client_encoding: ClientEncoding,
    /// For a stream that has to be read out of order.
    pub spill_directory: PathBuf,
    /// The text that makes one batch.
    pub chunk_bytes: usize,
    /// Counts the bytes read, before they are decompressed.
    pub bytes_read: Arc<AtomicU64>,
}

impl Default for Context {
    fn default() -> Self {
        Self {
            interrupt: Interrupt::default(),
            notices: Arc::new(drop),
            type_named: Arc::new(LogicalType::from_name),
            style: Style::default(),
            client_encoding: ClientEncoding::UTF8,
            spill_directory: std::env::temp_dir(),
            chunk_bytes: 1 << 20,
            bytes_read: Arc::default(),
        }
    }
}

impl Context {
    pub(crate) fn notify(&self, message: String) {
        (self.notices)(Notice::new(message));
    }
}

pub(crate) type Jobs<'a> = Box<dyn Iterator<Item = Result<Job<Batch>>> + Send + 'a>;

/// What a format is asked to read.
#[derive(Clone, Copy)]
pub(crate) struct Request<'r> {
    /// `None`: whatever columns the input has.
    pub target: Option<&'r Target>,
    pub options: &'r Options,
    pub context: &'r Context,
    pub is_stream: bool,
}

pub(crate) struct Opened<'a> {
    pub columns: Vec<Field>,
    pub jobs: Jobs<'a>,
}

pub struct Reader<'a> {
    target: Target,
    jobs: Jobs<'a>,
    later_files: std::vec::IntoIter<SourceFile>,
    options: Options,
    context: Context,
}

impl<'a> Reader<'a> {
    /// Without a `target`, the columns and their types are inferred from the first file. Each file
    /// has its own format and dialect.
    pub fn open(
        source: Source<'a>,
        target: Option<Target>,
        options: Options,
        context: Context,
    ) -> Result<Self> {
        let request = Request {
            target: target.as_ref(),
            options: &options,
            context: &context,
            is_stream: matches!(source, Source::Stream(_)),
        };
        let mut later_files = Vec::new().into_iter();
        let Opened { columns, jobs } = match source {
            Source::Stream(bytes) => {
                let input = Input::open("STDIN", bytes, context.bytes_read.clone())?;
                open(input, None, options.stream_format(), request)?
            }
            Source::Files(files) => {
                later_files = files.into_iter();
                let first = later_files.next();
                let first = first.ok_or_else(|| {
                    pergola_types::error!(UndefinedFile, "the list of files is empty")
                })?;
                open_file(&first, request)?
            }
        };
        let target = target.unwrap_or_else(|| Target::of(columns, false));
        Ok(Self {
            target,
            jobs,
            later_files,
            options,
            context,
        })
    }

    pub fn columns(&self) -> &[Field] {
        &self.target.columns
    }

    /// The batches, in order. `prepare` runs on each in the thread that parsed it.
    pub fn batches<T: Send + 'static>(
        mut self,
        prepare: impl Fn(Batch) -> Result<T> + Send + Sync + 'static,
    ) -> Box<dyn Iterator<Item = Result<T>> + Send + 'a> {
        let prepare = Arc::new(prepare);
        Box::new(InOrder::new(std::iter::from_fn(move || {
            let prepare = prepare.clone();
            let job = self.next_job().transpose()?;
            Some(job.map(|job| Box::new(move || prepare(job()?)) as Job<T>))
        })))
    }

    fn next_job(&mut self) -> Result<Option<Job<Batch>>> {
        loop {
            self.context.interrupt.check()?;
            if let Some(job) = self.jobs.next() {
                return job.map(Some);
            }
            let Some(file) = self.later_files.next() else {
                return Ok(None);
            };
            let request = Request {
                target: Some(&self.target),
                options: &self.options,
                context: &self.context,
                is_stream: false,
            };
            self.jobs = open_file(&file, request)?.jobs;
        }
    }
}

fn open_file(file: &SourceFile, request: Request<'_>) -> Result<Opened<'static>> {
    let input = Input::open(
        file.name(),
        Box::new(file.open()?),
        request.context.bytes_read.clone(),
    )?;
    let format = match (
        request.options.format.or(Endings::of(file.name()).format),
        &input.magic[..],
    ) {
        (_, [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..]) => {
            let error =
                Error::unsupported("reading a workbook or a zip archive").within(file.name());
            return Err(error.with_hint("Save the sheet as CSV, or unpack the archive."));
        }
        (_, [0x93, b'N', b'U', b'M', b'P', b'Y', ..]) => {
            return Err(Error::unsupported("reading a NumPy file").within(file.name()));
        }
        (Some(format), _) => format,
        (None, [b'P', b'A', b'R', b'1', 0x15, ..]) => Format::Parquet,
        (None, [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..]) => {
            Format::Arrow
        }
        (None, magic) if magic.starts_with(binary::SIGNATURE) => Format::Binary,
        (None, [b'{', b'"', ..] | [b'[', b'{', b'"', ..]) => Format::Json,
        (None, _) => Format::Csv,
    };
    open(input, Some(file), format, request)
}

fn open<'a>(
    input: Input<'a>,
    file: Option<&SourceFile>,
    format: Format,
    request: Request<'_>,
) -> Result<Opened<'a>> {
    match format {
        Format::Csv | Format::Text => csv::open(input, format, request),
        Format::Json => json::open(input, request),
        Format::Binary => binary::open(input, request),
        Format::Parquet => columnar::open_parquet(input, file, request),
        Format::Arrow => columnar::open_arrow(input, request),
    }
}
