//! Values as PostgreSQL writes and reads them: type OIDs, the text and binary formats, JSON for
//! nested types, time zones and client encodings. Results, parameters, COPY streams and SQL's
//! casts to text all go through it. Of Pergola's crates it uses only `pergola-types`.

mod client_encoding;
mod decode;
mod encode;
mod numeric;
mod pg_type;
mod style;
#[cfg(test)]
mod tests;
mod through_json;
mod zone;

pub use client_encoding::{ClientEncoding, StreamDecoder};
pub use decode::{
    Argument, Arguments, Json, Parameter, from_json, parse_binary, parse_text, parse_time,
};
pub use encode::Encoder;
pub use pg_type::{PgType, Scalar, type_modifier};
pub use style::{DateFormat, DateOrder, IntervalFormat, Style};
pub use through_json::{as_described, cast_through_json, to_json};
pub use zone::TimeZone;

pub const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const WEEKDAYS: [&str; 7] = [
    "Sunday",
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
];

/// The position in [`WEEKDAYS`] of a day since 1970.
fn weekday(days: i64) -> i64 {
    (days + 4).rem_euclid(7)
}

/// The binary format counts from 2000-01-01, and Arrow from 1970-01-01.
const POSTGRES_EPOCH_DAYS: i32 = 10_957;
const POSTGRES_EPOCH_MICROS: i64 =
    POSTGRES_EPOCH_DAYS as i64 * pergola_types::calendar::MICROS_PER_DAY;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Binary,
}
