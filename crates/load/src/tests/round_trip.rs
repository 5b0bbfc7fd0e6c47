//! Every type goes out through every format and comes back unchanged.

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use pergola_types::{Interval, calendar, cast};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;
use crate::Output;

fn scalar_types() -> Vec<T> {
    use T::*;
    vec![
        Bool,
        Int8,
        Int16,
        Int32,
        Int64,
        Int128,
        UInt8,
        UInt16,
        UInt32,
        UInt64,
        UInt128,
        Float,
        Double,
        Decimal {
            precision: 38,
            scale: 10,
        },
        Decimal {
            precision: 4,
            scale: 2,
        },
        String,
        Blob,
        Uuid,
        Date,
        Timestamp,
        TimestampNs,
        TimestampMs,
        TimestampSec,
        TimestampTz,
        Interval,
    ]
}

fn nested_type(inner: T, random: &mut StdRng) -> T {
    match random.random_range(0..6) {
        0 => T::list(inner),
        1 => T::Array(Arc::new(inner), 2),
        2 => T::map(T::String, inner),
        3 => T::Struct([Field::new("a", inner), Field::new("b c", T::String)].into()),
        4 => T::list(nested_type(inner, random)),
        // Text carries no tag, so the members are of kinds that it tells apart.
        _ => T::Union(
            [
                Field::new("n", T::Int64),
                Field::new("s", T::String),
                Field::new("l", T::list(inner)),
            ]
            .into(),
        ),
    }
}

fn string(random: &mut StdRng) -> String {
    let pieces = [
        "a", "é😀", " ", ",", ";", "\t", "\"", "'", "\\", "\n", "\r", "[", "}", "=", ":", "null",
        r"\N", r"\.", "007", "json:",
    ];
    (0..random.random_range(0..4))
        .map(|_| *pieces.choose(random).unwrap())
        .collect()
}

fn value(ty: &T, random: &mut StdRng) -> Value {
    if random.random_ratio(1, 5) {
        Value::Null
    } else {
        present(ty, random)
    }
}

fn present(ty: &T, random: &mut StdRng) -> Value {
    let float = *[
        0.1,
        -0.0,
        1.234,
        1e-30,
        3e38,
        f64::NAN,
        f64::INFINITY,
        random.random(),
    ]
    .choose(random)
    .unwrap();
    match ty {
        T::Bool => Value::Bool(random.random()),
        T::UInt128 => Value::UInt128(random.random()),
        _ if ty.is_integer() => {
            let range = cast::integer_range(ty);
            Value::Int(
                *[
                    *range.start(),
                    *range.end(),
                    random.random_range(range.clone()),
                ]
                .choose(random)
                .unwrap(),
            )
        }
        T::Float => Value::Float(float as f32),
        T::Double => Value::Double(float),
        T::Decimal { precision, .. } => {
            let limit = 10_i128.pow((*precision).into()) - 1;
            Value::Decimal(random.random_range(-limit..=limit))
        }
        T::String => Value::String(string(random)),
        T::Blob => Value::Blob(if random.random() {
            string(random).into()
        } else {
            random.random::<[u8; 3]>().into()
        }),
        T::Uuid => Value::Uuid(random.random()),
        T::Date => Value::Date(random.random_range(-1_000_000..4_000_000)),
        _ if ty.is_timestamp() => {
            let micros = random.random_range(-(1 << 52)..1 << 52);
            Value::Timestamp(calendar::convert_timestamp(micros, &T::Timestamp, ty).unwrap())
        }
        T::Interval => Value::Interval(Interval {
            months: random.random_range(-30..30),
            days: random.random_range(-400..400),
            micros: random.random_range(-(1 << 40)..1 << 40),
        }),
        T::List(item) => Value::List(
            (0..random.random_range(0..3))
                .map(|_| value(item, random))
                .collect(),
        ),
        T::Array(item, length) => Value::List((0..*length).map(|_| value(item, random)).collect()),
        T::Map(_, item) => {
            let entry = |index| {
                Value::Struct(vec![
                    Value::String(format!("{}{index}", string(random))),
                    value(item, random),
                ])
            };
            Value::List((0..2).map(entry).collect())
        }
        T::Union(members) => {
            let tag = random.random_range(0..members.len());
            Value::Union(tag as u16, Box::new(present(&members[tag].ty, random)))
        }
        _ => Value::Struct(
            ty.fields()
                .unwrap()
                .iter()
                .map(|field| value(&field.ty, random))
                .collect(),
        ),
    }
}

fn batch(columns: &[Field], rows: &[Row]) -> RecordBatch {
    let array = |(index, column): (usize, &Field)| {
        Value::collect_array(rows.iter().map(|row| &row[index]), &column.ty).unwrap()
    };
    let schema = Schema::new(columns.iter().map(Field::to_arrow).collect::<Vec<_>>());
    RecordBatch::try_new(
        Arc::new(schema),
        columns.iter().enumerate().map(array).collect(),
    )
    .unwrap()
}

fn written(name: &str, columns: &[Field], rows: &[Row], given: &[(&str, &str)]) -> Folder {
    let (folder, batch) = (Folder::new(), batch(columns, rows));
    let half = rows.len() / 2;
    let batches = [batch.slice(0, half), batch.slice(half, rows.len() - half)]
        .into_iter()
        .map(Ok);
    let options = Options::for_writing(&options(given)).unwrap();
    Output::new(columns.to_vec(), options)
        .to_file(folder.roots.create(name).unwrap(), batches)
        .unwrap();
    folder
}

fn streamed(format: &str, columns: &[Field], rows: &[Row]) -> Vec<u8> {
    let options = Options::for_writing(&options(&[("format", format)])).unwrap();
    let mut bytes = Vec::new();
    let batches = std::iter::once(Ok(batch(columns, rows)));
    let mut send = |message: &[u8]| {
        bytes.extend_from_slice(message);
        Ok(())
    };
    Output::new(columns.to_vec(), options)
        .to_stream(batches, &mut send)
        .unwrap();
    bytes
}

#[test]
fn every_type_survives_every_format() {
    let mut random = StdRng::seed_from_u64(3);
    for scalar in scalar_types().into_iter().cycle().take(75) {
        let nested = nested_type(scalar.clone(), &mut random);
        let columns = [
            Field::new("scalar", scalar),
            Field::new("nested", nested),
            Field::new("words", T::String),
        ];
        let rows: Vec<Row> = (0..10)
            .map(|_| {
                columns
                    .iter()
                    .map(|column| value(&column.ty, &mut random))
                    .collect()
            })
            .collect();
        let target = || Some(Target::of(columns.to_vec(), false));
        let check = |format: &str, loaded: Result<Loaded>| {
            let loaded = loaded.unwrap_or_else(|error| panic!("{format} {columns:?}: {error}"));
            assert_eq!(
                loaded.rows.len(),
                rows.len(),
                "{format} {columns:?}: {}",
                loaded.notices
            );
            for (read, row) in loaded.rows.iter().zip(&rows) {
                // As text, NaN equals itself and the two zeros differ.
                assert_eq!(
                    format!("{read:?}"),
                    format!("{row:?}"),
                    "{format} {columns:?}"
                );
            }
        };
        for name in ["f.csv", "f.tsv.gz", "f.jsonl.zst", "f.parquet", "f.arrow"] {
            let folder = written(name, &columns, &rows, &[]);
            check(
                name,
                load_in_chunks(folder.source(name), target(), &[], 100),
            );
        }
        for format in ["text", "csv", "binary", "json", "parquet", "arrow"] {
            check(
                format,
                load_stream(
                    &streamed(format, &columns, &rows),
                    target(),
                    &[("format", format)],
                ),
            );
        }
    }
}

#[test]
fn formulas_are_made_text_on_request() {
    let columns = [Field::new("=t", T::String), Field::new("n", T::Int64)];
    let rows = [
        vec!["=1+1".into(), Value::Int(-1)],
        vec!["a-b".into(), Value::Null],
    ];
    let text = |given| {
        std::fs::read_to_string(
            written("f.csv", &columns, &rows, given)
                .path
                .path()
                .join("f.csv"),
        )
        .unwrap()
    };
    assert_eq!(text(&[]), "=1+1,-1\na-b,\n");
    assert_eq!(
        text(&[("escape_formulas", "true"), ("header", "true")]),
        "\"'=t\",n\n\"'=1+1\",-1\na-b,\n"
    );
}

#[test]
fn damaged_files_give_errors_of_the_file() {
    let columns = [
        Field::new("n", T::Int64),
        Field::new("l", T::list(T::String)),
    ];
    let mut random = StdRng::seed_from_u64(5);
    let rows: Vec<Row> = (0..20)
        .map(|_| {
            columns
                .iter()
                .map(|column| value(&column.ty, &mut random))
                .collect()
        })
        .collect();
    for (name, format) in [
        ("f.parquet", "parquet"),
        ("f.arrow", "arrow"),
        ("f.bin", "binary"),
        ("f.csv.gz", "csv"),
    ] {
        let bytes = std::fs::read(
            written(name, &columns, &rows, &[("format", format)])
                .path
                .path()
                .join(name),
        )
        .unwrap();
        let load =
            |bytes: &[u8]| load_named(name, bytes, Some(Target::of(columns.to_vec(), false)), &[]);
        assert_eq!(load(&bytes).unwrap().rows, rows);
        assert_eq!(
            load(&bytes[..bytes.len() / 2 + 1])
                .unwrap_err()
                .state()
                .code(),
            "22P04",
            "{name}"
        );
        for _ in 0..150 {
            let mut damaged = bytes.clone();
            damaged[random.random_range(0..bytes.len())] = random.random();
            assert_ne!(
                load(&damaged).err().map(|error| error.state().code()),
                Some("XX000"),
                "{name}"
            );
        }
    }
}
