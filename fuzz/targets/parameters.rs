//! Values as clients and files give them. Four bytes choose how the rest is read.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use pergola_fuzz::{accepted, pick, sample_types};
use pergola_pgcodec::{
    ClientEncoding, DateOrder, Encoder, Format, Parameter, PgType, Scalar, Style, TimeZone,
    from_json,
};
use pergola_types::{LogicalType, Value, text};

static PG_TYPES: LazyLock<Vec<PgType>> = LazyLock::new(|| PgType::all().collect());
const ZONES: [&str; 4] = ["UTC", "America/Sao_Paulo", "Asia/Kathmandu", "-03:30"];
const ORDERS: [Option<DateOrder>; 4] = [
    None,
    Some(DateOrder::MonthFirst),
    Some(DateOrder::DayFirst),
    Some(DateOrder::YearFirst),
];
const ENCODINGS: [&str; 4] = ["UTF8", "LATIN1", "SJIS", "SQL_ASCII"];

fuzz_target!(|input: &[u8]| {
    let [way, ty, pg_type, session, bytes @ ..] = input else {
        return;
    };
    let ty = pick(sample_types(), *ty);
    let style = Style {
        time_zone: TimeZone::parse(pick::<&str>(&ZONES, *session)).unwrap(),
        date_order: *pick(&ORDERS, session / 16),
        ..Style::default()
    };
    let parameter = Parameter {
        bytes,
        format: *pick(&[Format::Text, Format::Binary], *way),
        pg_type: *pick(&PG_TYPES, *pg_type),
        encoding: ClientEncoding::parse(pick::<&str>(&ENCODINGS, session / 4)).unwrap(),
    };
    let read = match (way / 2 % 3, str::from_utf8(bytes)) {
        (0, _) => (parameter.read_as(ty, &style)).map(|value| (value, ty.clone())),
        (1, _) if parameter.pg_type.scalar == Scalar::Numeric => {
            (parameter.numeric_type()).and_then(|own| Ok((parameter.read_as(&own, &style)?, own)))
        }
        (1, _) => {
            let untyped = || accepted(parameter.untyped_json(ty)).flatten();
            let Some(json) = accepted(parameter.json()).or_else(untyped) else {
                return;
            };
            let own = json.own_type();
            from_json(&json, &own, &style).map(|value| (value, own))
        }
        (_, Ok(field)) => return read_kuzu_text(field, ty),
        (_, Err(_)) => return,
    };
    if let Some((value, ty)) = accepted(read) {
        send_back(&value, &ty, &style);
    }
});

/// Not `==`, under which NaN differs from itself.
fn assert_same(first: &Value, second: &Value, written: &str) {
    assert_eq!(format!("{first:?}"), format!("{second:?}"), "{written}");
}

/// A scalar that was read is written as text that reads the same.
fn read_kuzu_text(field: &str, ty: &LogicalType) {
    let Some(value) = accepted(text::parse(field, ty)) else {
        return;
    };
    value.to_array(ty).unwrap();
    let mut written = String::new();
    text::write(&mut written, &value, ty, text::Floats::Exact);
    if !ty.is_nested() {
        assert_same(&value, &text::parse(&written, ty).unwrap(), &written);
    }
}

/// What a client gets for a scalar or an array, it can send again to mean the same.
fn send_back(value: &Value, ty: &LogicalType, style: &Style) {
    let Some(array) = accepted(value.to_array(ty)) else {
        return;
    };
    let (value, pg_type) = (Value::from_array(&array, 0, ty), PgType::of(ty));
    for format in [Format::Text, Format::Binary] {
        let (encoder, mut bytes) = (Encoder::new(&array, ty, pg_type, format, style), Vec::new());
        let encoder = encoder.unwrap();
        if encoder.is_null(0) || accepted(encoder.write(0, &mut bytes)).is_none() {
            continue;
        }
        let parameter = Parameter {
            bytes: &bytes,
            format,
            pg_type,
            encoding: ClientEncoding::UTF8,
        };
        let again = accepted(parameter.read_as(ty, style));
        // PostgreSQL's timestamp has no room for nanoseconds.
        let is_exact = !ty.item().unwrap_or(ty).is_nested() && *ty != LogicalType::TimestampNs;
        if let Some(again) = again.filter(|_| is_exact) {
            let again = Value::from_array(&again.to_array(ty).unwrap(), 0, ty);
            assert_same(&value, &again, &String::from_utf8_lossy(&bytes));
        }
    }
}
