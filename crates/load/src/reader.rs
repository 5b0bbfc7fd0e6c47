//! The one reader: it picks each input's format and runs that format's jobs.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use pergola_pgcodec::{ClientEncoding, DateOrder, Style};
use pergola_types::{Field, Interrupt, LogicalType, Notice, Result, SqlState, Value, error};

use crate::input::Input;
use crate::parallel::{InOrder, Job};
use crate::{
    Batch, Format, Options, Purpose, Role, SourceFile, Target, binary, columnar, csv, json,
    partitions, signatures,
};

pub enum Source<'a> {
    Files(Vec<SourceFile>),
    /// What a client sends for `COPY … FROM STDIN`.
    Stream(Box<dyn Read + Send + 'a>),
}

pub type TypeNames = Arc<dyn Fn(&str) -> Option<LogicalType> + Send + Sync>;

pub type NodeFinder = Arc<dyn Fn(Role, &Value) -> bool + Send + Sync>;

/// What a reader needs from the statement that it works for.
#[derive(Clone)]
pub struct Context {
    pub interrupt: Interrupt,
    /// Is told what was detected.
    pub notices: Arc<dyn Fn(Notice) + Send + Sync>,
    /// Reads the type in a header such as `age:INT32`.
    pub type_named: TypeNames,
    /// Says whether a key is that of a node at one end of the rels. Keys are then no header.
    pub has_node: Option<NodeFinder>,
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
            has_node: None,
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

    pub(crate) fn warn(&self, message: String) {
        let state = SqlState::Warning;
        (self.notices)(Notice { state, message });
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
    /// Other files follow, whose values the types inferred from this one must hold too.
    pub has_later_files: bool,
}

impl Request<'_> {
    pub fn infers(self) -> bool {
        self.target
            .is_none_or(|target| target.purpose == Purpose::Inferred)
    }
}

pub(crate) struct Opened<'a> {
    pub columns: Vec<Field>,
    /// The wanted columns that the input does not seem to have, and that come as nulls.
    pub absent: Vec<usize>,
    pub jobs: Jobs<'a>,
}

pub struct Reader<'a> {
    /// What each file is asked for.
    target: Target,
    /// Those of the target, and after inferred ones the keys of partitions.
    columns: Vec<Field>,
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
        mut context: Context,
    ) -> Result<Self> {
        // The default of `DateStyle` says nothing about a file.
        if matches!(source, Source::Files(_)) {
            context
                .style
                .date_order
                .take_if(|order| *order == DateOrder::MonthFirst);
        }
        let mut request = Request {
            target: target.as_ref(),
            options: &options,
            context: &context,
            is_stream: matches!(source, Source::Stream(_)),
            has_later_files: false,
        };
        let mut later_files = Vec::new().into_iter();
        let (own, columns, jobs) = match source {
            Source::Stream(bytes) => {
                let input = Input::open("STDIN", bytes, context.bytes_read.clone())?;
                let opened = open(input, None, options.stream_format(), request)?;
                (opened.columns.clone(), opened.columns, opened.jobs)
            }
            Source::Files(mut files) => {
                // An empty file has no columns to show.
                let empty = files.iter().position(|file| file.size() > 0);
                files.drain(..empty.filter(|_| target.is_none()).unwrap_or(0));
                let mut keys = if target.is_none() {
                    partitions::columns(&files)
                } else {
                    Vec::new()
                };
                request.has_later_files = files.len() > 1;
                later_files = files.into_iter();
                let first = later_files.next();
                let first =
                    first.ok_or_else(|| error!(UndefinedFile, "the list of files is empty"))?;
                let Opened {
                    columns: own, jobs, ..
                } = open_in_folder(&first, request)?;
                keys.retain(|key| {
                    !own.iter()
                        .any(|column| column.name.eq_ignore_ascii_case(&key.name))
                });
                let columns = [own.clone(), keys].concat();
                let added: Vec<_> = (own.len()..columns.len()).collect();
                let jobs = partitions::fill_in(jobs, &first, &columns, &added, &context)?;
                (own, columns, jobs as Jobs<'a>)
            }
        };
        let target = target.unwrap_or_else(|| Target {
            purpose: Purpose::Inferred,
            ..Target::of(own, false)
        });
        Ok(Self {
            target,
            columns,
            jobs,
            later_files,
            options,
            context,
        })
    }

    pub fn columns(&self) -> &[Field] {
        &self.columns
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
                has_later_files: false,
            };
            let jobs = open_in_folder(&file, request)?.jobs;
            let added: Vec<_> = (self.target.columns.len()..self.columns.len()).collect();
            self.jobs = partitions::fill_in(jobs, &file, &self.columns, &added, &self.context)?;
        }
    }
}

/// A wanted column that the file lacks is taken from the name of a folder, if one has that key.
fn open_in_folder(file: &SourceFile, request: Request<'_>) -> Result<Opened<'static>> {
    let opened = open_file(file, request);
    let Some(target) = request.target else {
        return opened;
    };
    let is_lacking = |index: &usize| match &opened {
        Ok(opened) => opened.absent.contains(index),
        Err(error) => error.state() == SqlState::BadCopyFileFormat,
    };
    let keys: Vec<_> = (0..target.columns.len())
        .filter(|index| is_lacking(index) && target.roles[*index] == Role::Property)
        .filter(|index| partitions::text_of(file, &target.columns[*index].name).is_some())
        .collect();
    if keys.is_empty() {
        return opened;
    }
    let others = target.without(&keys);
    let jobs = open_file(
        file,
        Request {
            target: Some(&others),
            ..request
        },
    )?
    .jobs;
    Ok(Opened {
        columns: target.columns.clone(),
        absent: Vec::new(),
        jobs: partitions::fill_in(jobs, file, &target.columns, &keys, request.context)?,
    })
}

fn open_file(file: &SourceFile, request: Request<'_>) -> Result<Opened<'static>> {
    let input = Input::open(
        file.name(),
        Box::new(file.open()?),
        request.context.bytes_read.clone(),
    )?;
    let format = signatures::format_of(&input, request.options);
    open(input, Some(file), format, request)
}

fn open<'a>(
    input: Input<'a>,
    file: Option<&SourceFile>,
    format: Format,
    request: Request<'_>,
) -> Result<Opened<'a>> {
    signatures::check_readable(&input, format, request.options, request.is_stream)?;
    (request.options.check_against(Some(format))).map_err(|error| error.within(&input.name))?;
    match format {
        Format::Csv | Format::Text => csv::open(input, format, request),
        Format::Json => json::open(input, request),
        Format::Binary => binary::open(input, request),
        Format::Parquet => columnar::open_parquet(input, file, request),
        Format::Arrow => columnar::open_arrow(input, file, request),
    }
}
