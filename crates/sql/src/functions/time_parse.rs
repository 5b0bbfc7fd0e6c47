//! `to_date` and `to_timestamp`, the inverses of `to_char`.

use chrono::{NaiveDate, NaiveDateTime, Weekday};
use pergola_types::{Result, error};

use super::calendar::{self, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use super::time_format::{
    DAYS, MONTHS, Piece, clock_number, date_number, pieces, unsupported_code,
};
use super::{Arguments, Function, ok, strict};
use crate::types::MICROS_PER_DAY;

pub const FUNCTIONS: &[Function] = &[
    strict("to_date(text, text) date", |a| {
        ok(read_time(a)?.0.div_euclid(MICROS_PER_DAY))
    }),
    strict(
        "to_timestamp(text, text) timestamptz",
        |a| match read_time(a)? {
            (local, Some(offset)) => ok(local - offset),
            (local, None) => ok(a.zone().to_utc(local)),
        },
    ),
];

/// The local time that the first argument spells, and its offset if it has one.
fn read_time(a: &Arguments) -> Result<(i64, Option<i64>)> {
    let (mut year, mut month, mut day, mut hour, mut micros) = (0, 1, 1, 0, 0);
    let (mut offset, mut iso_week, mut weekday, mut day_of_year, mut is_afternoon) =
        (None, None, 1, None, None);
    let (pieces, mut rest) = (pieces(a.text(1)), a.text(0));
    for (i, piece) in pieces.iter().enumerate() {
        let (code, ordinal) = match piece {
            Piece::Code { code, ordinal, .. } => (*code, ordinal),
            Piece::Plain(text) => {
                for wanted in text.chars() {
                    rest = rest
                        .strip_prefix(|c: char| wanted.is_alphanumeric() || !c.is_alphanumeric())
                        .unwrap_or(rest);
                }
                continue;
            }
        };
        rest = rest.trim_start();
        if rest.is_empty() {
            break;
        }
        let invalid = error!(
            InvalidDatetimeFormat,
            "invalid value \"{}\" for \"{code}\"",
            rest.chars().take(20).collect::<String>()
        );
        let words: &[&str] = match code {
            "MONTH" | "MON" => &MONTHS,
            "DAY" | "DY" => &DAYS,
            "AM" | "PM" => &["AM", "PM"],
            _ => &[],
        };
        if !words.is_empty() {
            let length = |word: &str| {
                if matches!(code, "MON" | "DY") {
                    3
                } else {
                    word.len()
                }
            };
            let is_next = |word: &&str| {
                rest.get(..length(word))
                    .is_some_and(|s| s.eq_ignore_ascii_case(&word[..length(word)]))
            };
            let found = words.iter().position(is_next).ok_or(invalid)?;
            rest = &rest[length(words[found])..];
            match code {
                "MONTH" | "MON" => month = found as i64 + 1,
                "AM" | "PM" => is_afternoon = Some(found == 1),
                _ => {}
            }
            continue;
        }
        let sign = if code == "TZH" && rest.starts_with('-') {
            -1
        } else {
            1
        };
        rest = rest
            .strip_prefix(|c| code == "TZH" && (c == '+' || c == '-'))
            .unwrap_or(rest);
        let width = clock_number(code, 0)
            .or_else(|| date_number(code, NaiveDateTime::default()))
            .map_or(2, |number| number.1);
        let limit = if matches!(pieces.get(i + 1), Some(Piece::Code { .. })) {
            width
        } else {
            9
        };
        let digits = rest
            .bytes()
            .take(limit)
            .take_while(u8::is_ascii_digit)
            .count();
        let value: i64 = rest[..digits].parse().map_err(|_| invalid)?;
        rest = rest
            .get(digits + ordinal.map_or(0, str::len)..)
            .unwrap_or_default();
        let below = |limit: i64| calendar::checked((value < limit).then_some(value));
        match code {
            "YYYY" | "IYYY" => year = value,
            "YY" => {
                year = value
                    + if value < 70 {
                        2000
                    } else if value < 100 {
                        1900
                    } else {
                        0
                    }
            }
            "MM" => month = value,
            "DD" => day = value,
            "DDD" => day_of_year = Some(value as u32),
            "IW" => iso_week = Some(value as u32),
            "ID" => weekday = below(8)?,
            "HH24" => hour = below(24)?,
            "HH" | "HH12" => hour = below(13)? % 12,
            "MI" => micros += below(60)? * MICROS_PER_MINUTE,
            "SS" => micros += below(60)? * MICROS_PER_SECOND,
            "MS" | "US" | "FF3" | "FF6" => {
                micros += value * MICROS_PER_SECOND / 10i64.pow(digits as u32)
            }
            "TZH" => offset = Some(sign * below(16)? * MICROS_PER_HOUR),
            "TZM" => {
                let minutes = below(60)? * MICROS_PER_MINUTE;
                offset = offset.map(|hours: i64| {
                    if hours < 0 {
                        hours - minutes
                    } else {
                        hours + minutes
                    }
                });
            }
            "Q" | "D" => {}
            _ => return Err(unsupported_code(code)),
        }
    }
    let date = match (iso_week, day_of_year) {
        (Some(week), _) => {
            let weekday = Weekday::try_from((weekday - 1) as u8).ok();
            calendar::checked(
                weekday.and_then(|weekday| NaiveDate::from_isoywd_opt(year as i32, week, weekday)),
            )?
        }
        (_, Some(day)) => calendar::checked(NaiveDate::from_yo_opt(year as i32, day))?,
        _ => calendar::date(year, month, day)?,
    };
    let hour = is_afternoon.map_or(hour, |is_afternoon| {
        hour % 12 + if is_afternoon { 12 } else { 0 }
    });
    Ok((
        calendar::midnight(date) + hour * MICROS_PER_HOUR + micros,
        offset,
    ))
}
