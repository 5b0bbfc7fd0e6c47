mod detection;
mod errors;
mod files;
mod round_trip;

use std::sync::{Arc, Mutex};

use pergola_types::{Field, LogicalType as T, Result, Value, text};
use tempfile::TempDir;

use crate::{BadRow, Context, FileRoots, Options, Reader, Source, Target};

type Row = Vec<Value>;

/// A file root of its own.
struct Folder {
    path: TempDir,
    roots: FileRoots,
}

#[derive(Debug, Default)]
struct Loaded {
    columns: Vec<Field>,
    rows: Vec<Row>,
    bad_rows: Vec<BadRow>,
    notices: String,
}

impl Folder {
    fn new() -> Self {
        let path = TempDir::new().unwrap();
        let roots = FileRoots::new(&[path.path().to_owned()], &path.path().join("data")).unwrap();
        Self { path, roots }
    }

    fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        std::fs::write(folder.path.path().join(name), bytes).unwrap();
        folder
    }

    fn source(&self, name: &str) -> Source<'static> {
        Source::Files(self.roots.find(&[name.to_owned()]).unwrap())
    }
}

fn target(columns: &[(&str, T)]) -> Option<Target> {
    Some(Target::of(
        columns
            .iter()
            .map(|(name, ty)| Field::new(*name, ty.clone()))
            .collect(),
        false,
    ))
}

fn options(given: &[(&str, &str)]) -> Vec<(String, Value)> {
    let value = |text: &str| {
        text.parse::<i64>()
            .map_or_else(|_| text.into(), Value::from)
    };
    given
        .iter()
        .map(|(name, text)| (name.to_string(), value(text)))
        .collect()
}

fn load_in_chunks(
    source: Source<'_>,
    target: Option<Target>,
    given: &[(&str, &str)],
    chunk_bytes: usize,
) -> Result<Loaded> {
    let notices = Arc::new(Mutex::new(String::new()));
    let sink = notices.clone();
    let context = Context {
        notices: Arc::new(move |notice| sink.lock().unwrap().push_str(&notice.message)),
        chunk_bytes,
        ..Context::default()
    };
    let options = Options::for_reading(&options(given))?;
    let ignores_errors = options.ignore_errors;
    let reader = Reader::open(source, target, options, context)?;
    let mut loaded = Loaded {
        columns: reader.columns().to_vec(),
        ..Loaded::default()
    };
    for batch in reader.batches(Ok) {
        let batch = batch?;
        if !ignores_errors {
            batch.check()?;
        }
        loaded.bad_rows.extend(batch.bad_rows());
        for row in 0..batch.rows() {
            let cells = batch.columns.iter().zip(&loaded.columns);
            let value = |(array, column): (&Option<arrow::array::ArrayRef>, &Field)| {
                array.as_ref().map_or(Value::Null, |array| {
                    Value::from_array(array, row, &column.ty)
                })
            };
            loaded.rows.push(cells.map(value).collect());
        }
    }
    loaded.notices = notices.lock().unwrap().clone();
    Ok(loaded)
}

fn load_named(
    name: &str,
    bytes: impl AsRef<[u8]>,
    target: Option<Target>,
    given: &[(&str, &str)],
) -> Result<Loaded> {
    let folder = Folder::with(name, bytes);
    load_in_chunks(folder.source(name), target, given, 64)
}

fn load(bytes: impl AsRef<[u8]>, target: Option<Target>, given: &[(&str, &str)]) -> Result<Loaded> {
    load_named("f.csv", bytes, target, given)
}

fn load_stream(bytes: &[u8], target: Option<Target>, given: &[(&str, &str)]) -> Result<Loaded> {
    load_in_chunks(Source::Stream(Box::new(bytes)), target, given, 64)
}

impl Loaded {
    /// `a|b / c|∅`
    fn shown(&self) -> String {
        let cell = |(value, column): (&Value, &Field)| match value {
            Value::Null => "∅".to_owned(),
            _ => text::format(value, &column.ty),
        };
        let row = |row: &Row| {
            row.iter()
                .zip(&self.columns)
                .map(cell)
                .collect::<Vec<_>>()
                .join("|")
        };
        self.rows.iter().map(row).collect::<Vec<_>>().join(" / ")
    }

    fn schema(&self) -> String {
        let columns = self
            .columns
            .iter()
            .map(|column| format!("{} {}", column.name, column.ty));
        columns.collect::<Vec<_>>().join(", ")
    }
}
