//! Bad rows are named, and cost nothing but themselves.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;
use crate::input::SAMPLE_BYTES;

fn columns() -> Option<Target> {
    target(&[("id", T::Int16), ("name", T::String)])
}

#[test]
fn the_first_error_names_file_line_column_and_value() {
    let error = load("id,name\n1,\"a\nb\"\n\n70000,c\nx,d\n", columns(), &[]).unwrap_err();
    assert_eq!(
        error.message(),
        "f.csv, line 5: column \"id\": value 70000 is not within INT16 range"
    );
    let error = load("1x,a\n2,b\n", columns(), &[]).unwrap_err();
    assert!(
        error.message().starts_with("f.csv, line 1: column \"id\""),
        "{error}"
    );
    let error = load("id,name,age\n1,a,3\n", columns(), &[]).unwrap_err();
    assert_eq!(
        error.message(),
        "f.csv: expected 2 columns (id, name) but found 3; not known: age"
    );
    let error = load_named("f.json", "[{\"id\": 1},\n", columns(), &[]).unwrap_err();
    assert_eq!(error.message(), "f.json: the JSON array is never closed");
}

#[test]
fn ignored_rows_keep_their_line_and_text() {
    let text = b"1,\xc3\xa9\n2,\"open\n3,c\n4\nx,e\n6,\"f\"\n7,\xff\n8,h,i\n9,\"j";
    let loaded = load(text, columns(), &[("ignore_errors", "true")]).unwrap();
    assert_eq!(loaded.shown(), "1|é / 3|c / 6|f");
    let bad: Vec<_> = loaded
        .bad_rows
        .iter()
        .map(|row| (row.line, row.text.as_str()))
        .collect();
    assert_eq!(
        bad,
        [
            (2, "2,\"open"),
            (4, "4"),
            (5, "x,e"),
            (7, "7,?"),
            (8, "8,h,i"),
            (9, "9,\"j")
        ]
    );

    let text = "{\"id\": 1}\n{\"id\": \n\n{\"id\": \"x\"}\n7\n{\"id\": 2}\n";
    let loaded = load_named("f.jsonl", text, columns(), &[("on_error", "ignore")]).unwrap();
    assert_eq!(loaded.shown(), "1|∅ / 2|∅");
    assert_eq!(
        loaded
            .bad_rows
            .iter()
            .map(|row| row.line)
            .collect::<Vec<_>>(),
        [2, 4, 5]
    );
}

/// One chunk is the serial reading, and so the model for every other way to cut the text.
#[test]
fn where_chunks_are_cut_changes_nothing() {
    let pieces = [
        "a", "é", ",", ",", "\"", "\"", "\"\"", "\n", "\n", "\r\n", "\r", "\\", " ", "\t", "b,c\n",
        "# ",
    ];
    let dialects: [&[(&str, &str)]; 5] = [
        &[("comment", "#")],
        &[("auto_detect", "false")],
        &[("auto_detect", "false"), ("escape", "\\")],
        &[("format", "text"), ("delimiter", ",")],
        &[],
    ];
    let mut random = StdRng::seed_from_u64(7);
    let mut rows = 0;
    for case in 0..750 {
        let text: String = (0..random.random_range(0..60))
            .map(|_| *pieces.choose(&mut random).unwrap())
            .collect();
        let folder = Folder::with("f.csv", &text);
        let given = [dialects[case % 5], &[("ignore_errors", "true")]].concat();
        let outcome = |chunk_bytes| {
            let pair = target(&[("k", T::String), ("v", T::String)]);
            let loaded = load_in_chunks(folder.source("f.csv"), pair, &given, chunk_bytes)?;
            Result::<_>::Ok((
                loaded.rows,
                loaded
                    .bad_rows
                    .into_iter()
                    .map(|row| (row.line, row.text))
                    .collect::<Vec<_>>(),
            ))
        };
        let whole = outcome(1 << 20);
        assert_eq!(
            outcome(random.random_range(1..12)),
            whole,
            "{text:?} with {given:?}"
        );
        rows += whole.map_or(0, |(rows, _)| rows.len());
    }
    assert!(rows > 500, "{rows}");
}

#[test]
fn options_are_checked() {
    for bad in [
        ("delimiter", "ab"),
        ("heder", "true"),
        ("skip", "x"),
        ("format", "xml"),
        ("encoding", "x"),
        ("force_quote", "*"),
    ] {
        assert_eq!(
            load("1,a\n", columns(), &[bad]).unwrap_err().state().code(),
            "22023",
            "{bad:?}"
        );
    }
}

#[test]
fn empty_lines_that_end_a_column_of_keys_are_no_rows_wherever_chunks_end() {
    let keys = |text: &str, chunk_bytes| {
        let mut table = target(&[("key", T::String)]);
        table.as_mut().unwrap().needs_a_value = true;
        let source = Source::Stream(Box::new(text.as_bytes()));
        let loaded = load_in_chunks(source, table, &[("format", "csv")], chunk_bytes);
        loaded.unwrap().shown()
    };
    for chunk_bytes in 1..12 {
        assert_eq!(keys("a\n\nb\n\n\n\\.\nc\n", chunk_bytes), "a / ∅ / b");
        assert_eq!(keys("a\r\n\r\n\r\n", chunk_bytes), "a");
    }
    // The end of the input is not yet known when the first chunk is cut.
    let key = "k".repeat(SAMPLE_BYTES - 2);
    assert!(keys(&format!("{key}{}", "\n".repeat(100)), SAMPLE_BYTES) == key);
}
