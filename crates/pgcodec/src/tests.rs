//! The literal forms here are what PostgreSQL 15 prints and accepts.

use pergola_types::{Field, Interval, LogicalType as T, SqlState, Value};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::*;

fn write(value: &Value, ty: &T, format: Format, style: &Style) -> Vec<u8> {
    let (array, mut out) = (value.to_array(ty).unwrap(), Vec::new());
    let encoder = Encoder::new(&array, ty, PgType::of(ty), format, style).unwrap();
    encoder.write(0, &mut out).unwrap();
    out
}

fn reprint(text: &str, ty: &T, zone: &str) -> String {
    let time_zone = TimeZone::parse(zone).unwrap();
    let style = Style {
        time_zone,
        ..Style::default()
    };
    let value = parse_text(text, ty, &style).unwrap_or_else(|error| panic!("{text}: {error}"));
    String::from_utf8(write(&value, ty, Format::Text, &style)).unwrap()
}

fn decimal(precision: u8, scale: u8) -> T {
    T::Decimal { precision, scale }
}

fn structure(fields: &[(&str, T)]) -> T {
    T::Struct(
        fields
            .iter()
            .map(|(name, ty)| Field::new(*name, ty.clone()))
            .collect(),
    )
}

#[test]
fn text_is_read_and_printed_as_in_postgresql() {
    let cases = [
        (T::Bool, " YES ", "t"),
        (T::Bool, "of", "f"),
        (T::Double, "1e15", "1e+15"),
        (T::Double, "1e14", "100000000000000"),
        (T::Double, "0.0001", "0.0001"),
        (T::Double, "0.00001", "1e-05"),
        (T::Double, "-0", "-0"),
        (T::Double, "-inf", "-Infinity"),
        (T::Float, "1234567", "1.234567e+06"),
        (T::Float, "0.0001", "0.0001"),
        (decimal(5, 2), "-.005", "-0.01"),
        (decimal(5, 2), "1e2", "100.00"),
        (T::Blob, r"a\\\001", r"\x615c01"),
        (T::Date, "2020-01-02 +00", "2020-01-02"),
        (T::Date, "0044-03-15 BC", "0044-03-15 BC"),
        (
            T::Timestamp,
            "20200102T03:04:05.60+02",
            "2020-01-02 03:04:05.6",
        ),
        (
            T::TimestampTz,
            "2020-01-02 03:04-0130",
            "2020-01-02 04:34:00+00",
        ),
        (T::Interval, "1.5 months", "1 mon 15 days"),
        (T::Interval, "@ 1.5 hours ago", "-01:30:00"),
        (
            T::Interval,
            "1-2 3 4:05:06",
            "1 year 2 mons 3 days 04:05:06",
        ),
        (
            T::Interval,
            "P1Y2M3DT4H5M6.5S",
            "1 year 2 mons 3 days 04:05:06.5",
        ),
        (
            T::Interval,
            "-1 mon 1 day 1 hour",
            "-1 mons +1 day 01:00:00",
        ),
        (T::Interval, "1.5 weeks", "10 days 12:00:00"),
        (T::Interval, "0", "00:00:00"),
        (
            T::list(T::String),
            r#"{ a , "",null,"null","b\"c", d e}"#,
            r#"{a,"",NULL,"null","b\"c","d e"}"#,
        ),
        (T::list(T::Int64), "[0:1]={1,2}", "{1,2}"),
        (T::list(T::Int64), "[1, null]", "{1,NULL}"),
        (
            T::list(T::list(T::Double)),
            "{{1.5,2},{NaN}}",
            r#"[[1.5, 2.0], ["NaN"]]"#,
        ),
        (
            T::map(T::Int64, T::Blob),
            r#"{"1":"a"}"#,
            r#"{"1": "\\x61"}"#,
        ),
    ];
    for (ty, given, printed) in cases {
        assert_eq!(reprint(given, &ty, "UTC"), printed, "{ty} {given}");
    }
}

#[test]
fn time_zones_follow_postgresql() {
    for (zone, given, printed) in [
        (
            "europe/amsterdam",
            "2021-10-31 02:30",
            "2021-10-31 02:30:00+01",
        ),
        (
            "Europe/Amsterdam",
            "2021-03-28 02:30",
            "2021-03-28 03:30:00+02",
        ),
        (
            "Asia/Kolkata",
            "2020-01-01 00:00Z",
            "2020-01-01 05:30:00+05:30",
        ),
        ("GMT+02:00", "2020-01-01 00:00+00", "2019-12-31 22:00:00-02"),
        (
            "America/St_Johns",
            "2206-03-11 07:56Z",
            "2206-03-11 05:26:00-02:30",
        ),
        ("2", "2020-01-01 00:00 UTC", "2020-01-01 02:00:00+02"),
    ] {
        assert_eq!(reprint(given, &T::TimestampTz, zone), printed, "{zone}");
    }
    assert!(TimeZone::parse("Mars/Olympus").is_err());
}

#[test]
fn binary_forms_are_postgresqls() {
    for (ty, text, hex) in [
        (decimal(9, 2), "0", "0000000000000002"),
        (T::UInt64, "10000", "00010001000000000001"),
        (decimal(9, 3), "12345.678", "0003000100000003000109291a7c"),
        (decimal(9, 5), "0.00001", "0001fffe0000000503e8"),
        (decimal(9, 1), "-0.5", "0001ffff400000011388"),
        (T::Date, "1999-12-31", "ffffffff"),
        (
            T::Interval,
            "1 mon 2 days 3 us",
            "00000000000000030000000200000001",
        ),
        (T::list(T::String), "{}", "000000000000000000000019"),
        (
            T::list(T::Int16),
            "{1,NULL}",
            "0000000100000001000000150000000200000001000000020001ffffffff",
        ),
    ] {
        let style = Style::default();
        let bytes = write(
            &parse_text(text, &ty, &style).unwrap(),
            &ty,
            Format::Binary,
            &style,
        );
        let found: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(found, hex, "{ty} {text}");
    }
}

#[test]
fn bad_text_gets_its_sqlstate() {
    use SqlState::*;
    for (ty, text, state) in [
        (T::Bool, "o", InvalidTextRepresentation),
        (T::Int8, "128", NumericValueOutOfRange),
        (T::Int64, "1.5", InvalidTextRepresentation),
        (T::Int64, "1e2000000000", NumericValueOutOfRange),
        (T::UInt128, "-1", NumericValueOutOfRange),
        (T::Float, "1e39", NumericValueOutOfRange),
        (decimal(3, 2), "9.995", NumericValueOutOfRange),
        (T::Date, "2021-02-29", DatetimeFieldOverflow),
        (T::Date, "03/04/2024", InvalidDatetimeFormat),
        (T::Interval, "3 fortnights", InvalidDatetimeFormat),
        (T::list(T::Int64), "{1,}", InvalidTextRepresentation),
        (T::Array(T::Int64.into(), 2), "{1}", DataException),
        (
            T::list(T::Int64),
            &"[".repeat(100_000),
            ProgramLimitExceeded,
        ),
        (
            structure(&[("a", T::Bool)]),
            r#"{"b": 1}"#,
            InvalidTextRepresentation,
        ),
    ] {
        let error = parse_text(text, &ty, &Style::default()).unwrap_err();
        assert_eq!(error.state(), state, "{ty}: {error}");
    }
}

#[test]
fn short_json_cannot_ask_for_endless_memory() {
    let wide = T::Struct(
        (0..1000)
            .map(|n| Field::new(format!("f{n}"), T::Bool))
            .collect(),
    );
    let text = format!("[{}{{}}]", "{},".repeat(1_000_000));
    let error = parse_text(&text, &T::list(wide), &Style::default()).unwrap_err();
    assert_eq!(error.state(), SqlState::ProgramLimitExceeded);
}

#[test]
fn json_has_the_type_that_keeps_its_values() {
    let row = structure(&[("id", T::Double), ("tags", T::list(T::String))]);
    let mixed = [("number", T::Int64), ("string", T::String)];
    let mixed = T::Union(mixed.map(|(name, ty)| Field::new(name, ty)).into());
    let both = structure(&[("a", T::Int64), ("A", T::Bool)]);
    for (text, ty) in [
        (r#"[{"id": 1}, {"tags": ["a"], "ID": 2.5}]"#, T::list(row)),
        (r#"{"a": 1, "A": true}"#, both),
        (r#"[1, "1", null]"#, T::list(mixed)),
        ("[[], null]", T::list(T::list(T::Any))),
        ("3.0", T::Double),
        ("0.30000000000000004", T::Double),
        ("18446744073709551616", T::Int128),
        ("[9007199254740993, 0.5]", T::list(decimal(18, 1))),
        ("12345678901234567890.12", decimal(38, 2)),
    ] {
        assert_eq!(Json::parse(text).unwrap().own_type(), ty, "{text}");
    }
}

fn random_type(rng: &mut StdRng, depth: u32) -> T {
    let scale = rng.random_range(0..=38);
    #[rustfmt::skip]
    let scalars = [
        T::Bool, T::Int8, T::Int32, T::Int64, T::Int128, T::UInt64, T::UInt128, T::Float, T::Double,
        decimal(38, scale), T::String, T::Blob, T::Uuid, T::Date, T::Timestamp, T::TimestampMs,
        T::TimestampTz, T::Interval,
    ];
    let scalar = scalars[rng.random_range(0..scalars.len())].clone();
    match rng.random_range(0..6) {
        0 | 1 if depth > 0 => T::list(random_type(rng, depth - 1)),
        2 if depth > 0 => structure(&[("a", scalar), ("b\"", random_type(rng, depth - 1))]),
        3 if depth > 0 => T::map(scalar, random_type(rng, depth - 1)),
        _ => scalar,
    }
}

fn random_value(rng: &mut StdRng, ty: &T) -> Value {
    let nullable = |rng: &mut StdRng, ty: &T| match rng.random_ratio(1, 5) {
        true => Value::Null,
        false => random_value(rng, ty),
    };
    let bits = rng.random::<i128>() >> rng.random_range(0..128);
    let length = 0..rng.random_range(0..4);
    let pieces = ["a", " ", "\"", "\\", ",", "{", "}", "NULL", "\n", "é", "😀"];
    match ty {
        T::Bool => Value::Bool(rng.random()),
        T::Int8 => Value::Int((bits as i8).into()),
        T::Int32 => Value::Int((bits as i32).into()),
        T::Int64 => Value::Int((bits as i64).into()),
        T::Int128 => Value::Int(bits),
        T::UInt64 => Value::Int((bits as u64).into()),
        T::UInt128 => Value::UInt128(bits as u128),
        T::Float => Value::Float(bits as f32 / rng.random_range(1.0..1e9)),
        T::Double => Value::Double(bits as f64 / rng.random_range(1.0..1e20)),
        T::Decimal { .. } => Value::Decimal(bits / 2),
        T::String => Value::String(length.map(|_| pieces[rng.random_range(0..11)]).collect()),
        T::Blob => Value::Blob(length.map(|_| rng.random()).collect()),
        T::Uuid => Value::Uuid(rng.random()),
        T::Date => Value::Date(bits as i32 / 32),
        T::Interval => Value::Interval(Interval {
            months: bits as i32,
            days: rng.random_range(-2..3),
            micros: bits as i64 / 1000,
        }),
        T::List(item) => Value::List(length.map(|_| nullable(rng, item)).collect()),
        T::Struct(fields) => Value::Struct(fields.iter().map(|f| nullable(rng, &f.ty)).collect()),
        T::Map(key, value) => {
            let entry = |_| Value::Struct(vec![random_value(rng, key), nullable(rng, value)]);
            Value::List(length.map(entry).collect())
        }
        _ => Value::Timestamp(bits as i64 / 2000),
    }
}

#[test]
fn values_survive_both_formats_and_damaged_ones_never_panic() {
    let rng = &mut StdRng::seed_from_u64(1);
    let style = Style {
        time_zone: TimeZone::parse("America/St_Johns").unwrap(),
        ..Style::default()
    };
    for _ in 0..3000 {
        let ty = random_type(rng, 2);
        let value = random_value(rng, &ty);
        for format in [Format::Text, Format::Binary] {
            let read = |bytes: &[u8]| {
                let parameter = Parameter {
                    bytes,
                    format,
                    pg_type: PgType::of(&ty),
                    encoding: ClientEncoding::UTF8,
                };
                let _ = (parameter.json(), parameter.numeric_type());
                let _ = parameter.untyped_json(&T::list(T::Int64));
                parameter.read_as(&ty, &style)
            };
            let mut bytes = write(&value, &ty, format, &style);
            assert_eq!(
                read(&bytes).as_ref(),
                Ok(&value),
                "{ty} {}",
                bytes.escape_ascii()
            );
            let at = rng.random_range(0..=bytes.len());
            let end = rng.random_range(at..=bytes.len().min(at + 2));
            bytes.splice(at..end, [b"09-e.:\"\\{\0\x7f\xff"[rng.random_range(0..12)]]);
            let _ = read(&bytes);
        }
    }
}

#[test]
fn a_character_may_span_two_pieces_of_a_stream() {
    let encoding = ClientEncoding::parse("'shift-jis'").unwrap();
    let (mut decoder, mut text) = (encoding.stream_decoder(), Vec::new());
    for byte in encoding.encode("表示").unwrap().iter() {
        decoder.decode(&[*byte], false, &mut text).unwrap();
    }
    assert_eq!(text, "表示".as_bytes());
    assert_eq!(
        encoding.encode("é").unwrap_err().state(),
        SqlState::UntranslatableCharacter
    );
}
