//! `to_char` for dates and times, and its format codes.

use chrono::{Datelike, NaiveDateTime, Timelike};
use pergola_types::{Error, Result};

use super::calendar::{self, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use super::text::capitalized;
use super::{Arguments, Function, ok, strict};
use crate::types::{Datum, MICROS_PER_DAY, Type};

pub const FUNCTIONS: &[Function] = &[
    strict("to_char(S, text) text", format_time),
    strict("to_char(interval, text) text", format_time),
];

pub const MONTHS: [&str; 12] = [
    "JANUARY",
    "FEBRUARY",
    "MARCH",
    "APRIL",
    "MAY",
    "JUNE",
    "JULY",
    "AUGUST",
    "SEPTEMBER",
    "OCTOBER",
    "NOVEMBER",
    "DECEMBER",
];
pub const DAYS: [&str; 7] = [
    "MONDAY",
    "TUESDAY",
    "WEDNESDAY",
    "THURSDAY",
    "FRIDAY",
    "SATURDAY",
    "SUNDAY",
];

/// Each before any other that starts it.
const CODES: &str = "A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF2 FF3 FF4 FF5 FF6 HH24 \
    HH12 HH IDDD ID IW IYYY IYY IY I J MI MM MONTH MON MS OF P.M. PM Q RM SSSSS SSSS SS TZH TZM \
    TZ US WW W Y,YYY YYYY YYY YY Y";

pub enum Piece<'a> {
    Plain(&'a str),
    Code {
        code: &'static str,
        written: &'a str,
        is_trimmed: bool,
        ordinal: Option<&'a str>,
    },
}

pub fn pieces(mut rest: &str) -> Vec<Piece<'_>> {
    fn prefix<'a>(text: &'a str, code: &str) -> Option<&'a str> {
        text.get(..code.len())
            .filter(|start| start.eq_ignore_ascii_case(code))
    }
    let (mut pieces, mut is_trimmed) = (Vec::new(), false);
    while let Some(first) = rest.chars().next() {
        if let Some(modifier) = ["FM", "TM", "FX"]
            .into_iter()
            .find(|modifier| prefix(rest, modifier).is_some())
        {
            is_trimmed |= modifier != "FX";
            rest = &rest[2..];
        } else if let Some((code, written)) = CODES
            .split_whitespace()
            .find_map(|code| Some((code, prefix(rest, code)?)))
        {
            let ordinal = prefix(&rest[code.len()..], "TH");
            rest = &rest[code.len() + ordinal.map_or(0, str::len)..];
            pieces.push(Piece::Code {
                code,
                written,
                is_trimmed: std::mem::take(&mut is_trimmed),
                ordinal,
            });
        } else {
            let (plain, after) = match rest.strip_prefix('"') {
                Some(quoted) => quoted.split_once('"').unwrap_or((quoted, "")),
                None => rest.split_at(first.len_utf8()),
            };
            pieces.push(Piece::Plain(plain));
            rest = after;
        }
    }
    pieces
}

pub fn unsupported_code(code: &str) -> Error {
    Error::unsupported(format!("here, the format code \"{code}\""))
}

/// The value and width of a code that needs only the time of day.
pub fn clock_number(code: &str, micros: i64) -> Option<(i64, usize)> {
    let fraction = |digits: usize| {
        (
            micros % MICROS_PER_SECOND / 10i64.pow(6 - digits as u32),
            digits,
        )
    };
    Some(match code {
        "HH24" => (micros / MICROS_PER_HOUR, 2),
        "HH12" | "HH" => ((micros / MICROS_PER_HOUR + 11) % 12 + 1, 2),
        "MI" => (micros / MICROS_PER_MINUTE % 60, 2),
        "SS" => (micros / MICROS_PER_SECOND % 60, 2),
        "SSSS" | "SSSSS" => (micros / MICROS_PER_SECOND, 1),
        "MS" => fraction(3),
        "US" => fraction(6),
        _ => fraction(code.strip_prefix("FF")?.parse().ok()?),
    })
}

pub fn date_number(code: &str, time: NaiveDateTime) -> Option<(i64, usize)> {
    let (year, week) = (i64::from(time.year_ce().1), time.iso_week());
    let last_digits = |year: i64| {
        (
            if code.len() < 4 {
                year % 10i64.pow(code.len() as u32)
            } else {
                year
            },
            code.len(),
        )
    };
    let (value, width) = match code {
        "YYYY" | "YYY" | "YY" | "Y" => return Some(last_digits(year)),
        "IYYY" | "IYY" | "IY" | "I" => return Some(last_digits(week.year().into())),
        "CC" => return Some(((year + 99) / 100, 2)),
        "J" => return Some((i64::from(time.num_days_from_ce()) + 1_721_425, 1)),
        "MM" => (time.month(), 2),
        "DD" => (time.day(), 2),
        "DDD" => (time.ordinal(), 3),
        "D" => (time.weekday().number_from_sunday(), 1),
        "ID" => (time.weekday().number_from_monday(), 1),
        "IDDD" => (week.week0() * 7 + time.weekday().number_from_monday(), 3),
        "IW" => (week.week(), 2),
        "WW" => (time.ordinal0() / 7 + 1, 2),
        "W" => (time.day0() / 7 + 1, 1),
        "Q" => (time.quarter(), 1),
        _ => return None,
    };
    Some((value.into(), width))
}

/// The upper-case text and width of a code that is not a plain number.
fn date_word(
    code: &str,
    time: NaiveDateTime,
    offset_minutes: i64,
    zone: &str,
) -> Option<(String, usize)> {
    let (month, day) = (
        MONTHS[time.month0() as usize],
        DAYS[time.weekday().num_days_from_monday() as usize],
    );
    let hours = format!(
        "{}{:02}",
        if offset_minutes < 0 { '-' } else { '+' },
        offset_minutes.abs() / 60
    );
    let minutes = format!("{:02}", offset_minutes.abs() % 60);
    let either = |is_second, words: [&'static str; 2]| words[usize::from(is_second)];
    let (word, width) = match code {
        "MONTH" => (month, 9),
        "MON" => (&month[..3], 0),
        "DAY" => (day, 9),
        "DY" => (&day[..3], 0),
        "AM" | "PM" => (either(time.hour() >= 12, ["AM", "PM"]), 0),
        "A.M." | "P.M." => (either(time.hour() >= 12, ["A.M.", "P.M."]), 0),
        "AD" | "BC" => (either(time.year() > 0, ["BC", "AD"]), 0),
        "A.D." | "B.C." => (either(time.year() > 0, ["B.C.", "A.D."]), 0),
        "TZ" => (zone, 0),
        "OF" if minutes != "00" => return Some((format!("{hours}:{minutes}"), 0)),
        "OF" | "TZH" => (&*hours, 0),
        "TZM" => (&*minutes, 0),
        _ => return None,
    };
    Some((word.to_owned(), width))
}

fn in_case_of(written: &str, word: &str) -> String {
    match written {
        _ if !written.contains(char::is_lowercase) => word.to_owned(),
        _ if written.starts_with(char::is_uppercase) => capitalized(word),
        _ => word.to_lowercase(),
    }
}

fn zone_abbreviation(a: &Arguments) -> Result<String> {
    Ok(match (a.ty(0), a.zone().name().parse::<chrono_tz::Tz>()) {
        (Type::TimestampTz, Ok(zone)) => {
            chrono::TimeZone::offset_from_utc_datetime(&zone, &calendar::civil(a.int(0))?)
                .to_string()
        }
        _ => String::new(),
    })
}

fn format_time(a: &Arguments) -> Result<Datum> {
    let local = calendar::local_micros(a.int(0), a.ty(0), a.zone())?;
    let (time, mut result) = (calendar::civil(local)?, String::new());
    let span = (*a.ty(0) == Type::Interval).then(|| a.interval(0));
    for piece in pieces(a.text(1)) {
        let (code, written, is_trimmed, ordinal) = match piece {
            Piece::Code {
                code,
                written,
                is_trimmed,
                ordinal,
            } => (code, written, is_trimmed, ordinal),
            Piece::Plain(text) => {
                result.push_str(text);
                continue;
            }
        };
        let number = match (span, code) {
            (Some(span), "YYYY") => Some(((span.months / 12).into(), 4)),
            (Some(span), "MM") => Some(((span.months % 12).into(), 2)),
            (Some(span), "DD") => Some((span.days.into(), 2)),
            (Some(span), _) => {
                Some(clock_number(code, span.micros).ok_or_else(|| unsupported_code(code))?)
            }
            (None, _) => clock_number(code, local.rem_euclid(MICROS_PER_DAY))
                .or_else(|| date_number(code, time)),
        };
        if let Some((value, width)) = number {
            result += &format!(
                "{value:00$}",
                if is_trimmed {
                    0
                } else {
                    width + usize::from(value < 0)
                }
            );
            let suffix = match (value % 10, value / 10 % 10) {
                (_, 1) | (0 | 4.., _) | (..0, _) => "TH",
                (1, _) => "ST",
                (2, _) => "ND",
                (3, _) => "RD",
            };
            result.extend(ordinal.map(|written| in_case_of(written, suffix)));
        } else {
            let (offset, zone) = (
                (local - a.int(0)) / MICROS_PER_MINUTE,
                zone_abbreviation(a)?,
            );
            let (word, width) =
                date_word(code, time, offset, &zone).ok_or_else(|| unsupported_code(code))?;
            result += &format!(
                "{:1$}",
                in_case_of(written, &word),
                if is_trimmed { 0 } else { width }
            );
        }
    }
    ok((!a.text(1).is_empty()).then_some(result))
}
