//! Files and COPY streams. Six bytes choose the options and the table, and the rest is the file.

#![no_main]

use std::fs;
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use pergola_fuzz::{accepted, pick, sample_types};
use pergola_load::{Context, FileRoots, Options, Purpose, Reader, Role, Source, Target};
use pergola_types::{Field, LogicalType, Value};
use tempfile::TempDir;

const FILE: &str = "input.csv";
const OPTIONS: &[(&str, &str)] = &[
    ("header", "true"),
    ("header", "false"),
    ("header", "match"),
    ("delim", ";"),
    ("delim", " "),
    ("quote", "'"),
    ("quote", ""),
    ("escape", "\\"),
    ("comment", "#"),
    ("match_by", "name"),
    ("match_by", "position"),
    ("skip", "1"),
    ("skip", "3"),
    ("sample_size", "1"),
    ("auto_detect", "false"),
    ("null", "NA"),
    ("force_null", "*"),
    ("force_not_null", "*"),
    ("ignore_errors", "true"),
    ("list_unbraced", "true"),
    ("date_order", "dmy"),
    ("decimal_separator", ","),
    ("encoding", "shift_jis"),
    ("encoding", "utf-16le"),
    ("format", "text"),
    ("format", "json"),
    ("format", "binary"),
    ("format", "arrow"),
];

static FOLDER: LazyLock<(TempDir, FileRoots)> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    let roots = FileRoots::new(&[folder.path().into()], &folder.path().join("data"));
    (folder, roots.unwrap())
});

fuzz_target!(
    init: {
        // Chunks are then parsed in this thread, and an input's coverage is the same every time.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1);
        pool.use_current_thread().build_global().unwrap();
    },
    |input: &[u8]| compare_chunk_sizes(input)
);

/// Where the input is cut into chunks makes no difference to what is loaded.
fn compare_chunk_sizes(input: &[u8]) {
    let [way, first, second, width, ty, chunk_bytes, contents @ ..] = input else {
        return;
    };
    let Some(options) = options([*first, *second]) else {
        return;
    };
    let (folder, roots) = &*FOLDER;
    let is_stream = way & 1 == 1;
    if !is_stream {
        // Truncating it instead would make ext4 wait for the disk.
        let path = folder.path().join(FILE);
        _ = fs::remove_file(&path);
        fs::write(path, contents).unwrap();
    }
    let [whole, cut] = [1 << 20, usize::from(*chunk_bytes) + 1].map(|chunk_bytes| {
        let source = match is_stream {
            true => Source::Stream(Box::new(contents)),
            false => Source::Files(roots.find(&[FILE.into()]).unwrap()),
        };
        let context = Context {
            chunk_bytes,
            ..Context::default()
        };
        let table = table(*width % 5, *ty, *way);
        load(accepted(Reader::open(
            source,
            table,
            options.clone(),
            context,
        ))?)
    });
    assert_eq!(whole, cut);
}

/// Half of all bytes choose no option, which leaves everything to detection.
fn options(choices: [u8; 2]) -> Option<Options> {
    let mut given = Vec::new();
    for choice in choices.into_iter().filter(|choice| *choice >= 128) {
        let (name, text) = *pick(OPTIONS, choice);
        let number = text.parse::<i64>().map(Value::from);
        given.push((name.to_owned(), number.unwrap_or(text.into())));
    }
    if given.iter().all(|(name, _)| name != "format") {
        given.push(("format".into(), "csv".into()));
    }
    accepted(Options::for_reading(&given))
}

/// With no columns there is no table, and they are inferred.
fn table(width: u8, ty: u8, way: u8) -> Option<Target> {
    let columns = [
        Field::new("value", pick(sample_types(), ty).clone()),
        Field::new("name", LogicalType::String),
        Field::new("id", LogicalType::Int64),
        Field::new("born", LogicalType::Date),
    ];
    let columns = columns.into_iter().take(width.into()).rev().collect();
    let mut table = Target::of(columns, way & 2 != 0);
    table.needs_a_value = way & 4 != 0;
    table.purpose = *pick(&[Purpose::Declared, Purpose::Table], way / 16);
    let role = table.roles.first_mut()?;
    *role = *pick(&[*role, Role::Optional], way / 8);
    Some(table)
}

/// The good rows, and the lines of the bad ones.
fn load(reader: Reader) -> Option<(Vec<String>, Vec<u64>)> {
    let fields = reader.columns().to_vec();
    let (mut rows, mut bad_lines) = (Vec::new(), Vec::new());
    for batch in reader.batches(Ok) {
        let batch = accepted(batch)?;
        for bad in batch.bad_rows() {
            bad_lines.push(bad.line);
            accepted::<()>(Err(bad.error));
        }
        let columns = batch.columns.iter().zip(&fields);
        let columns = Vec::from_iter(columns.filter_map(|(a, field)| Some((a.as_ref()?, field))));
        for (array, field) in &columns {
            assert_eq!(array.len(), batch.rows());
            assert_eq!(*array.data_type(), field.ty.to_arrow());
        }
        rows.extend((0..batch.rows()).map(|row| {
            let values = (columns.iter()).map(|(a, field)| Value::from_array(a, row, &field.ty));
            format!("{:?}", Vec::from_iter(values))
        }));
    }
    Some((rows, bad_lines))
}
