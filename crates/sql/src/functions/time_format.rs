//! `to_char` for dates, times and intervals.

use chrono::{Datelike, NaiveDate};
use pergola_pgcodec::{MONTHS, WEEKDAYS};
use pergola_types::{Error, Interval, Result, bail};

use super::calendar::{self, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use super::template::{Piece, in_case_of, ordinal_suffix, pieces, roman};
use super::{Arguments, Function, ok, strict};
use crate::types::{Datum, MICROS_PER_DAY, Type};

pub const FUNCTIONS: &[Function] = &[
    strict("to_char(S, text) text", format_time),
    strict("to_char(interval, text) text", format_time),
];

/// Each before any other that starts it.
const CODES: &str = "A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF2 FF3 FF4 FF5 FF6 FX HH24 \
    HH12 HH IDDD ID IW IYYY IYY IY I J MI MM MONTH MON MS OF P.M. PM Q RM SSSSS SSSS SS TZH TZM \
    TZ US WW W Y,YYY YYYY YYY YY Y";

/// The pieces of the second argument.
pub fn time_pieces<'a>(a: &'a Arguments) -> Result<Vec<Piece<'a>>> {
    let pieces = pieces(a.text(1), CODES, true);
    if pieces
        .iter()
        .any(|piece| matches!(piece, Piece::Code(code) if code.prefix == Some("TM")))
    {
        a.options().locales.check_names()?;
    }
    Ok(pieces)
}

/// The fields that a timestamp and an interval both have. Any may be negative.
struct Fields {
    year: i64,
    month: i64,
    day: i64,
    day_of_year: i64,
    micros: i64,
    /// `None` for an interval.
    date: Option<NaiveDate>,
}

impl Fields {
    fn of_interval(span: Interval) -> Self {
        let (months, day) = (i64::from(span.months), i64::from(span.days));
        Self {
            year: months / 12,
            month: months % 12,
            day,
            day_of_year: months * 30 + day,
            micros: span.micros,
            date: None,
        }
    }

    fn of_local(local: i64) -> Result<Self> {
        let date = calendar::civil(local)?.date();
        Ok(Self {
            year: date.year().into(),
            month: date.month().into(),
            day: date.day().into(),
            day_of_year: date.ordinal().into(),
            micros: local.rem_euclid(MICROS_PER_DAY),
            date: Some(date),
        })
    }

    /// The value and width of a code for a number. A minus sign adds to some widths.
    fn number(&self, code: &str) -> Option<(i64, usize)> {
        let signed = |value: i64, width: usize| (value, width + usize::from(value < 0));
        let last_digits = |year: i64| {
            let year = if self.date.is_some() && year <= 0 {
                1 - year
            } else {
                year
            };
            let shown = if code.len() < 4 {
                year % 10i64.pow(code.len() as u32)
            } else {
                year
            };
            (shown, code.len() + usize::from(year < 0 && code.len() > 1))
        };
        let fraction = |digits: u32| {
            (
                self.micros % MICROS_PER_SECOND / 10i64.pow(6 - digits),
                digits as usize,
            )
        };
        let (hours, date) = (self.micros / MICROS_PER_HOUR, self.date);
        let weekday = || date.map(|date| i64::from(date.weekday().number_from_monday()));
        let week = || date.map(|date| i64::from(date.iso_week().week()));
        Some(match code {
            "HH24" => signed(hours, 2),
            "HH12" | "HH" if hours % 12 == 0 => (12, signed(hours, 2).1),
            "HH12" | "HH" => signed(hours % 12, 2),
            "MI" => signed(self.micros / MICROS_PER_MINUTE % 60, 2),
            "SS" => signed(self.micros / MICROS_PER_SECOND % 60, 2),
            "SSSS" | "SSSSS" => (self.micros / MICROS_PER_SECOND, 0),
            "MS" => fraction(3),
            "US" => fraction(6),
            "YYYY" | "YYY" | "YY" | "Y" => last_digits(self.year),
            "IYYY" | "IYY" | "IY" | "I" => last_digits(date?.iso_week().year().into()),
            "CC" if date.is_none() => signed(self.year / 100, 2),
            "CC" if self.year > 0 => signed((self.year + 99) / 100, 2),
            "CC" => signed(self.year / 100 - 1, 2),
            "J" => (i64::from(date?.num_days_from_ce()) + 1_721_425, 0),
            "MM" => signed(self.month, 2),
            "DD" => (self.day, 2),
            "DDD" => (self.day_of_year, 3),
            "D" => (weekday()? % 7 + 1, 0),
            "ID" => (weekday()?, 0),
            "IDDD" => ((week()? - 1) * 7 + weekday()?, 3),
            "IW" => (week()?, 2),
            "WW" => ((self.day_of_year - 1) / 7 + 1, 2),
            "W" => ((self.day - 1) / 7 + 1, 0),
            "Q" if self.month != 0 => ((self.month - 1) / 3 + 1, 0),
            _ => fraction(code.strip_prefix("FF")?.parse().ok()?),
        })
    }

    /// The text and width of a code for a word.
    fn word(&self, code: &str) -> Option<(String, usize)> {
        let is_afternoon = self.micros / MICROS_PER_HOUR % 24 >= 12;
        let month = || self.date.map(|date| MONTHS[date.month0() as usize]);
        let day = || {
            self.date
                .map(|date| WEEKDAYS[date.weekday().num_days_from_sunday() as usize])
        };
        let either = |is_second, words: [&'static str; 2]| words[usize::from(is_second)];
        let (word, width) = match code {
            "MONTH" => (month()?, 9),
            "MON" => (&month()?[..3], 0),
            "DAY" => (day()?, 9),
            "DY" => (&day()?[..3], 0),
            "AM" | "PM" => (either(is_afternoon, ["AM", "PM"]), 0),
            "A.M." | "P.M." => (either(is_afternoon, ["A.M.", "P.M."]), 0),
            "AD" | "BC" => (either(self.date?.year() > 0, ["BC", "AD"]), 0),
            "A.D." | "B.C." => (either(self.date?.year() > 0, ["B.C.", "A.D."]), 0),
            "RM" if self.month != 0 || self.year != 0 => {
                let month = match self.month {
                    0 if self.year > 0 => 12,
                    0 => 1,
                    ..0 => 13 + self.month,
                    _ => self.month,
                };
                return Some((roman(month as usize), 4));
            }
            "RM" | "Q" | "FX" => ("", 0),
            _ => return None,
        };
        Some((word.to_owned(), width))
    }
}

fn format_time(a: &Arguments) -> Result<Datum> {
    let local = calendar::local_micros(a.int(0), a.ty(0), a.zone())?;
    let fields = match a.get(0) {
        Datum::Interval(span) => Fields::of_interval(*span),
        _ => Fields::of_local(local)?,
    };
    let offset = (local - a.int(0)) / MICROS_PER_SECOND;
    let (sign, hours, minutes) = (
        if offset < 0 { '-' } else { '+' },
        offset.abs() / 3600,
        offset.abs() / 60 % 60,
    );
    let mut result = String::new();
    for piece in time_pieces(a)? {
        let code = match piece {
            Piece::Code(code) => code,
            Piece::Plain(c) | Piece::Separator(c) => {
                result.push(c);
                continue;
            }
        };
        let (name, is_trimmed) = (code.name, code.prefix == Some("FM"));
        let with_ordinal = |number: String| {
            let suffix = code.ordinal.map(|written| ordinal_suffix(&number, written));
            number + &suffix.unwrap_or_default()
        };
        result += &if let Some((value, width)) = fields.number(name) {
            // Without its zeros, a fraction would be another number.
            let is_fraction = matches!(name, "MS" | "US") || name.starts_with("FF");
            with_ordinal(format!(
                "{value:00$}",
                if is_trimmed && !is_fraction { 0 } else { width }
            ))
        } else if let Some((word, width)) = fields.word(name) {
            let is_trimmed = is_trimmed || code.prefix.is_some() && name != "RM";
            format!(
                "{:1$}",
                in_case_of(code.written, &word),
                if is_trimmed { 0 } else { width }
            )
        } else {
            match name {
                "Y,YYY" => {
                    let year = fields.number("YYYY").map_or(0, |year| year.0);
                    with_ordinal(format!("{},{:03}", year / 1000, year % 1000))
                }
                _ if fields.date.is_none() && (name == "J" || name.starts_with('I')) => {
                    return Err(Error::unsupported(format!(
                        "the format code {name} for an interval"
                    )));
                }
                _ if fields.date.is_none() => {
                    bail!(InvalidDatetimeFormat, "an interval has no {name}")
                }
                "TZ" if *a.ty(0) != Type::TimestampTz => String::new(),
                "TZ" => in_case_of(code.written, &a.zone().abbreviation_at(a.int(0))),
                "TZH" => format!("{sign}{hours:02}"),
                "TZM" => format!("{minutes:02}"),
                _ => {
                    let hours = format!("{sign}{hours:00$}", if is_trimmed { 0 } else { 2 });
                    if offset % 3600 == 0 {
                        hours
                    } else {
                        format!("{hours}:{minutes:02}")
                    }
                }
            }
        };
    }
    ok((!a.text(1).is_empty()).then_some(result))
}
