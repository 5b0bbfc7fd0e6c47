//! Ordinary files load as their clean twin does.

use std::io::Write;

use super::*;
use crate::Role;

const CLEAN: &str = "id,firstName,code,price,born,active\n\
    1,Zoë,007,1234.5,2024-03-04,true\n\
    2,\"Ann\nLee\",010,0.25,1999-12-25,false\n";

fn people() -> Option<Target> {
    target(&[
        ("id", T::Int64),
        ("firstName", T::String),
        ("code", T::String),
        ("price", T::Double),
        ("born", T::Date),
        ("active", T::Bool),
    ])
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// Changes the ends of records, and leaves the quoted line break.
fn with_ends(end: &str) -> String {
    CLEAN.replace("e\n", &format!("e{end}"))
}

/// Each with a part of the NOTICE that it draws. These need no declared types.
fn other_layouts() -> Vec<(Vec<u8>, &'static str)> {
    let semicolons = CLEAN.replace(',', ";");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let texts = [
        (format!("\u{feff}{CLEAN}"), "a header"),
        (with_ends("\r\n"), ""),
        (with_ends("\r"), ""),
        (CLEAN.trim_end().to_owned(), ""),
        (semicolons.clone(), "delimiter ';'"),
        (CLEAN.replace(',', "\t"), r"delimiter '\t'"),
        (CLEAN.replace(',', "|"), "delimiter '|'"),
        (CLEAN.replace(',', ", "), "spaces after delimiters"),
        (CLEAN.replace('"', "'"), "quote '"),
        (format!("sep=;\r\n{semicolons}"), "delimiter ';'"),
        (
            format!("Our people\n\n{CLEAN}"),
            "a title in the first 2 lines",
        ),
        (
            format!("Our people,,,,,\nExported,today,,,,\n,,,,,\n{CLEAN}"),
            "a title in the first 3 lines",
        ),
        (with_ends("\n\n  \n,,,,,\n"), ""),
        (with_ends(",\n"), ""),
        (
            semicolons
                .replace("1234.5", "1.234,5")
                .replace("0.25", "0,25"),
            "decimal commas in \"price\"",
        ),
        (
            semicolons
                .replace("1234.5", "1\u{a0}234,5")
                .replace("0.25", "0,25"),
            "decimal commas",
        ),
        (
            CLEAN.replace("1234.5", "\"1,234.5\""),
            "thousands separators",
        ),
        (
            CLEAN
                .replace("2024-03-04", "04/03/2024")
                .replace("1999-12-25", "25/12/1999"),
            "day first",
        ),
        (
            CLEAN
                .replace("2024-03-04", "3/4/2024")
                .replace("1999-12-25", "12/25/1999"),
            "month first",
        ),
        (
            CLEAN
                .replace("2024-03-04", "04.03.2024")
                .replace("1999-12-25", "25.12.1999"),
            "day first",
        ),
        (
            CLEAN
                .replace("2024-03-04", "4 Mar 2024")
                .replace("1999-12-25", "\"December 25, 1999\""),
            "",
        ),
        (
            CLEAN
                .replace("2024-03-04", "2024/03/04")
                .replace("true", "TRUE"),
            "",
        ),
    ];
    let encoded = [
        (
            utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
            "UTF-16LE",
        ),
        (
            utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
            "UTF-16BE",
        ),
        (utf16(CLEAN, u16::to_le_bytes), "UTF-16LE"),
        (
            encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
            "windows-1252",
        ),
        (gzip.finish().unwrap(), ""),
        (zstd::encode_all(CLEAN.as_bytes(), 0).unwrap(), ""),
    ];
    texts
        .into_iter()
        .map(|(text, notice)| (text.into_bytes(), notice))
        .chain(encoded)
        .collect()
}

#[test]
fn other_layouts_load_like_the_clean_file() {
    let clean = load(CLEAN, people(), &[]).unwrap();
    assert_eq!(
        clean.shown(),
        "1|Zoë|007|1234.500000|2024-03-04|True / 2|Ann\nLee|010|0.250000|1999-12-25|False"
    );
    let inferred = load(CLEAN, None, &[]).unwrap();
    assert_eq!(
        inferred.schema(),
        "id INT64, firstName STRING, code STRING, price DECIMAL(8, 2), born DATE, active BOOL"
    );
    for (bytes, notice) in other_layouts() {
        let shown = String::from_utf8_lossy(&bytes);
        for (target, twin) in [(people(), &clean), (None, &inferred)] {
            let loaded =
                load(&bytes, target, &[]).unwrap_or_else(|error| panic!("{shown}: {error}"));
            assert_eq!(
                (&loaded.columns, &loaded.rows),
                (&twin.columns, &twin.rows),
                "{shown}"
            );
            assert!(
                loaded.notices.contains(notice),
                "{shown}: {}",
                loaded.notices
            );
        }
    }
}

#[test]
fn declared_columns_allow_other_names_and_spellings() {
    let clean = load(CLEAN, people(), &[]).unwrap();
    let twins = [
        ("f.csv", CLEAN.split_once('\n').unwrap().1.to_owned()),
        ("f.csv", CLEAN.replace("id,firstName", "ID ,First Name")),
        ("f.csv", CLEAN.replace("id,firstName,code,price,born,active", "a,b,c,d,e,g")),
        ("f.csv", "active,born,price,code,first_name,id\nyes,20240304,1234.5,007,Zoë,1\nNo,25-Dec-1999,.25,010,\"Ann\nLee\",2\n".to_owned()),
        ("f.csv", CLEAN.replace("true", "1").replace("false", "0").replace("\n1,", "\n1.0,").replace("0.25", "2.5E-1")),
        ("f.jsonl", r#"{"id": 1, "firstName": "Zoë", "code": "007", "price": 1234.5, "born": "04/03/2024", "active": true}
            {"active": false, "ID": "2", "firstName": "Ann\nLee", "code": "010", "price": 0.25, "born": "25/12/1999"}"#.to_owned()),
        ("f.json", r#"[ {"id": 1, "First Name": "Zoë", "code": "007", "price": 1234.5,
              "born": "2024-03-04", "active": true, "other": {"a": "}\""}},
            {"id": 2, "First Name": "Ann\nLee", "code": "010", "price": 0.25, "born": "1999-12-25", "active": false} ]"#.to_owned()),
    ];
    for (name, text) in twins {
        let loaded = load_named(name, &text, people(), &[])
            .unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(loaded.rows, clean.rows, "{text}");
    }
}

#[test]
fn ambiguity_is_refused_until_an_option_settles_it() {
    let one = |ty: T| target(&[("k", T::String), ("v", ty)]);
    let cases = [
        (
            "a,03/04/2024\n",
            T::Date,
            "date_order",
            [("dmy", "a|2024-04-03"), ("mdy", "a|2024-03-04")],
        ),
        (
            "a,3/4/2024 1:05 PM\n",
            T::Timestamp,
            "date_order",
            [
                ("dmy", "a|2024-04-03 13:05:00"),
                ("mdy", "a|2024-03-04 13:05:00"),
            ],
        ),
        (
            "a,\"1,234\"\n",
            T::Double,
            "decimal_separator",
            [(".", "a|1234.000000"), (",", "a|1.234000")],
        ),
        (
            "a,\"1,000\"\n",
            T::Int64,
            "decimal_separator",
            [(".", "a|1000"), (",", "a|1")],
        ),
    ];
    for (text, ty, option, outcomes) in cases {
        let error = load(text, one(ty.clone()), &[]).unwrap_err().to_string();
        assert!(
            error.starts_with("f.csv, line 1: column \"v\"")
                && error.contains(&option.to_uppercase()),
            "{error}"
        );
        for (value, shown) in outcomes {
            assert_eq!(
                load(text, one(ty.clone()), &[(option, value)])
                    .unwrap()
                    .shown(),
                shown
            );
        }
    }
    assert!(
        load("a,03/04/24\n", one(T::Date), &[])
            .unwrap_err()
            .message()
            .contains("four digits")
    );
    assert!(load("a,1.234\n", one(T::Int64), &[]).is_err());
    assert!(
        load("a,13/01/2024\nb,01/13/2024\n", one(T::Date), &[])
            .unwrap_err()
            .message()
            .contains("line 2")
    );
    assert_eq!(
        load("a;1.234\nb;0,5\n", one(T::Double), &[])
            .unwrap()
            .shown(),
        "a|1234.000000 / b|0.500000"
    );
    assert_eq!(
        load("k,v\n1,03/04/2024\n", None, &[]).unwrap().schema(),
        "k INT64, v STRING"
    );

    let russian = encoding_rs::WINDOWS_1251.encode("a,привет\n").0;
    assert!(
        load(&russian, one(T::String), &[])
            .unwrap_err()
            .message()
            .contains("ENCODING")
    );
    assert_eq!(
        load(&russian, one(T::String), &[("encoding", "WIN1251")])
            .unwrap()
            .shown(),
        "a|привет"
    );
}

#[test]
fn strings_are_not_changed() {
    let pair = || target(&[("k", T::String), ("v", T::String)]);
    for (text, shown) in [
        ("a,\"C:\\\\share\"\n", r"a|C:\\share"),
        ("a,\"say \\\"hi\\\"\"\n", "a|say \"hi\""),
        ("a,'x'\nb,it's\nc,z\nd,w\n", "a|'x' / b|it's / c|z / d|w"),
        ("a\t\"Weird\" Al\n", "a|\"Weird\" Al"),
        ("a,\"\"\nb,\nc,NULL\nd, x \n", "a| / b|∅ / c|NULL / d| x "),
        ("a,x;y\nb,z;w\n", "a|x;y / b|z;w"),
    ] {
        assert_eq!(load(text, pair(), &[]).unwrap().shown(), shown);
    }
    assert_eq!(
        load("a;b\nc;d\n", target(&[("k", T::String)]), &[])
            .unwrap()
            .shown(),
        "a;b / c;d"
    );
}

#[test]
fn explicit_options_win() {
    let pair = || target(&[("k", T::String), ("v", T::String)]);
    assert_eq!(load("k,v\na,b\n", pair(), &[]).unwrap().shown(), "a|b");
    assert_eq!(
        load("k,v\na,b\n", pair(), &[("header", "false")])
            .unwrap()
            .shown(),
        "k|v / a|b"
    );
    assert_eq!(
        load("a,b;c\n", pair(), &[("delimiter", ";")])
            .unwrap()
            .shown(),
        "a,b|c"
    );
    assert_eq!(
        load("NA,\"NA\"\n", pair(), &[("null", "NA")])
            .unwrap()
            .shown(),
        "∅|NA"
    );
    assert_eq!(
        load("NA,\"NA\"\n", pair(), &[("null_strings", "NA")])
            .unwrap()
            .shown(),
        "∅|∅"
    );
    assert_eq!(
        load("k,v\na,b\nc,d\n", pair(), &[("skip", "1")])
            .unwrap()
            .shown(),
        "c|d"
    );
    assert_eq!(
        load("Title\n\nk,v\na,b\n", pair(), &[("skip", "2")])
            .unwrap()
            .shown(),
        "a|b"
    );
    assert!(load("v,k\na,b\n", pair(), &[("header", "match")]).is_err());
}

#[test]
fn a_rel_finds_its_ends_and_a_serial_may_be_left_out() {
    let with_roles = |roles: [Role; 3]| {
        let columns = target(&[("from", T::Int64), ("to", T::Int64), ("since", T::Int64)]).unwrap();
        Some(Target {
            roles: roles.into(),
            ..columns
        })
    };
    for text in [
        "1,2,3\n",
        "since,target,source\n3,2,1\n",
        "Since,a.id,b.id\n3,1,2\n",
    ] {
        assert_eq!(
            load(
                text,
                with_roles([Role::From, Role::To, Role::Property]),
                &[]
            )
            .unwrap()
            .shown(),
            "1|2|3"
        );
    }
    for (text, shown) in [
        ("2,3\n", "∅|2|3"),
        ("2,3,\n", "∅|2|3"),
        ("1,2,3\n", "1|2|3"),
    ] {
        assert_eq!(
            load(
                text,
                with_roles([Role::Optional, Role::Property, Role::Property]),
                &[]
            )
            .unwrap()
            .shown(),
            shown
        );
    }
}

#[test]
fn a_column_of_keys_may_end_in_empty_lines() {
    let keys = target(&[("k", T::String)]).map(|columns| Target {
        needs_a_value: true,
        ..columns
    });
    assert_eq!(
        load("a\n\nb\r\n\r\n\n", keys, &[]).unwrap().shown(),
        "a / ∅ / b"
    );
}

#[test]
fn types_are_inferred_as_in_kuzu() {
    let text = "a:INT8,a,l,s,m,t,i,u\n1,+1,\"[1, 2.5]\",{x: 1},{k=true},2020-01-02,3 days,\n2,007,[],{y: z},{},2020-01-02 03:04:05,,\n";
    assert_eq!(
        load(text, None, &[]).unwrap().schema(),
        "a INT8, a_1 STRING, l DECIMAL(20, 1)[], s STRUCT(x INT64, y STRING), m MAP(STRING, BOOL), t TIMESTAMP, i INTERVAL, u STRING"
    );
    assert_eq!(
        load("a,b\nc,d\n", None, &[]).unwrap().schema(),
        "column0 STRING, column1 STRING"
    );
    assert_eq!(
        load("1.5\n2.5\n3.5\n3.125\n", None, &[("sample_size", "1")])
            .unwrap()
            .schema(),
        "column0 DOUBLE"
    );
    let deep = format!("a\n{}{}\n", "[".repeat(50_000), "]".repeat(50_000));
    assert_eq!(
        load(deep, None, &[("header", "true")]).unwrap().rows.len(),
        1
    );
}

#[test]
fn a_stream_without_options_is_postgresql_text() {
    let columns = || target(&[("k", T::Int64), ("v", T::String)]);
    let loaded = load_stream(
        b"1\ta\\tb\\\\\\x41\\101\\\nc\n2\t\\N\n3\t\n4\t\"q\",\n\\.\nignored",
        columns(),
        &[],
    );
    assert_eq!(
        loaded.unwrap().shown(),
        "1|a\tb\\AA\nc / 2|∅ / 3| / 4|\"q\","
    );
    for bad in [
        "k\tv\n",
        "1,a\n",
        "\ta\n",
        "1\ta\t\n",
        "1\ta\n\n",
        "1\t\\xff\n",
    ] {
        assert!(
            load_stream(bad.as_bytes(), columns(), &[]).is_err(),
            "{bad:?}"
        );
    }
    let csv = [("format", "csv")];
    assert_eq!(
        load_stream(b"V;K\n\"\n\\.\n\";1\n\\.\n", columns(), &csv)
            .unwrap()
            .shown(),
        "1|\n\\.\n"
    );
    assert!(load_stream(b"x,y\n1,a\n", columns(), &csv).is_err());
}
