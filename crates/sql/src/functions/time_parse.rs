//! `to_date` and `to_timestamp`, the inverses of `to_char`.

use std::collections::HashMap;

use chrono::{Datelike, NaiveDate};
use pergola_pgcodec::{MONTHS, WEEKDAYS};
use pergola_types::{Error, Result, bail, error};

use super::calendar::{self, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, checked};
use super::template::{Code, Piece, is_separator, roman};
use super::time_format::time_pieces;
use super::{Arguments, Function, ok, strict};
use crate::types::MICROS_PER_DAY;

pub const FUNCTIONS: &[Function] = &[
    strict("to_date(text, text) date", |a| {
        let fields = Fields::read(a)?;
        fields.time_of_day()?;
        ok(fields.days()?)
    }),
    strict("to_timestamp(text, text) timestamptz", |a| {
        let fields = Fields::read(a)?;
        let local = checked(fields.days()?.checked_mul(MICROS_PER_DAY))?;
        calendar::civil(local)?;
        let local = local + fields.time_of_day()?;
        ok(fields
            .offset()?
            .map_or_else(|| a.zone().to_utc(local), |offset| local - offset))
    }),
];

const JULIAN_DAY_OF_1970: i64 = 2_440_588;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Field {
    IsBc,
    Century,
    Year,
    Month,
    Week,
    WeekOfMonth,
    /// From 1 for Sunday.
    Weekday,
    Day,
    DayOfYear,
    JulianDay,
    IsAfternoon,
    Hour,
    Minute,
    Second,
    SecondOfDay,
    Milliseconds,
    Microseconds,
    ZoneHours,
    ZoneMinutes,
}

/// What the text has given. As in PostgreSQL, a zero is the same as nothing.
#[derive(Default)]
struct Fields<'a> {
    rest: &'a str,
    values: HashMap<Field, i64>,
    /// Whether weeks and years are ISO's, once a code has settled that.
    is_iso: Option<bool>,
    has_short_year: bool,
    has_half_days: bool,
    fraction_digits: Option<u32>,
    zone_sign: Option<i64>,
}

fn is_numeric(code: &str) -> bool {
    !matches!(
        code,
        "DAY" | "DY" | "MONTH" | "MON" | "RM" | "FX" | "OF" | "TZ" | "TZH"
    ) && !code.starts_with(['A', 'B', 'P'])
}

impl<'a> Fields<'a> {
    fn read(a: &'a Arguments) -> Result<Self> {
        let (pieces, text) = (time_pieces(a)?, a.text(0));
        let mut fields = Self {
            rest: text,
            ..Self::default()
        };
        // How many more spaces and marks the text has had than the format, since the last code.
        let (mut is_exact, mut surplus) = (false, 0);
        for (position, piece) in pieces.iter().enumerate() {
            if fields.rest.is_empty() {
                break;
            }
            is_exact |= piece.code() == Some("FX");
            if !is_exact && (position == 0 || piece.code().is_some()) {
                surplus += fields.skip_spaces();
            }
            match piece {
                Piece::Separator(_) if !is_exact => {
                    surplus -= i64::from(!fields.skip(is_separator))
                }
                Piece::Plain(_) if !is_exact && surplus > 0 => surplus -= 1,
                Piece::Separator(_) | Piece::Plain(_) => _ = fields.skip(|_| true),
                Piece::Code(code) => {
                    let is_delimited = match pieces.get(position + 1) {
                        Some(Piece::Code(next)) => !is_numeric(next.name),
                        Some(Piece::Plain(next)) => !next.is_ascii_digit(),
                        _ => true,
                    };
                    // A minus sign may have been passed over as a separator.
                    let follows_minus =
                        surplus > 0 && text[..text.len() - fields.rest.len()].ends_with('-');
                    fields.code(code, is_delimited, follows_minus)?;
                    if !is_exact {
                        surplus = fields.skip_spaces();
                    }
                }
            }
        }
        Ok(fields)
    }

    fn skip(&mut self, wanted: impl Fn(char) -> bool) -> bool {
        let after = self.rest.strip_prefix(wanted);
        after.map(|after| self.rest = after).is_some()
    }

    fn skip_spaces(&mut self) -> i64 {
        let length = self.rest.len();
        self.rest = self.rest.trim_ascii_start();
        (length - self.rest.len()) as i64
    }

    fn invalid(&self, code: &Code) -> Error {
        let shown: String = self.rest.chars().take(20).collect();
        error!(
            InvalidDatetimeFormat,
            "invalid value \"{shown}\" for \"{}\"", code.written
        )
    }

    /// The position of the longest word that the text goes on with.
    fn word<W: AsRef<str>>(&mut self, code: &Code, words: &[W]) -> Result<i64> {
        let is_next = |word: &str| {
            self.rest
                .get(..word.len())
                .is_some_and(|next| next.eq_ignore_ascii_case(word))
        };
        let found = words
            .iter()
            .map(W::as_ref)
            .zip(0..)
            .filter(|word| is_next(word.0));
        let (word, position) = found
            .max_by_key(|word| word.0.len())
            .ok_or_else(|| self.invalid(code))?;
        self.rest = &self.rest[word.len()..];
        Ok(position)
    }

    /// A number of exactly `width` characters, or of any length. Also how many it took.
    fn number(&mut self, code: &Code, width: Option<usize>) -> Result<(i64, usize)> {
        let spaces = self.skip_spaces() as usize;
        let room = width.map_or(Some(self.rest), |width| self.rest.get(..width));
        let room = room.ok_or_else(|| self.invalid(code))?;
        let unsigned = room.strip_prefix(['+', '-']).unwrap_or(room);
        let length = room.len()
            - unsigned
                .trim_start_matches(|c: char| c.is_ascii_digit())
                .len();
        if length == room.len() - unsigned.len() || width.is_some_and(|width| length < width) {
            return Err(self.invalid(code));
        }
        let value: i32 = checked(room[..length].parse().ok())?;
        self.rest = &self.rest[length..];
        Ok((value.into(), spaces + length))
    }

    fn code(&mut self, code: &Code, is_delimited: bool, follows_minus: bool) -> Result<()> {
        use Field::*;
        let name = code.name;
        let is_gregorian = name.starts_with(['Y', 'W'])
            || matches!(name, "D" | "DD" | "DDD" | "MM" | "MON" | "MONTH" | "RM");
        if (is_gregorian || name.starts_with('I'))
            && self.is_iso.replace(!is_gregorian) == Some(is_gregorian)
        {
            bail!(
                InvalidDatetimeFormat,
                "a format cannot mix Gregorian dates and ISO weeks"
            );
        }
        self.has_half_days |= matches!(name, "HH" | "HH12" | "AM" | "PM" | "A.M." | "P.M.");
        let is_free = is_delimited || code.prefix == Some("FM") || code.ordinal.is_some();
        let number = |this: &mut Self, width: usize| this.number(code, (!is_free).then_some(width));
        let fraction = |(value, length): (i64, usize), digits: u32| {
            value * 10i64.pow(digits.saturating_sub(length as u32))
        };
        let (field, value) = match name {
            "FX" => return Ok(()),
            "TZ" | "OF" => {
                return Err(Error::unsupported(format!(
                    "reading the format code {name}"
                )));
            }
            "AM" | "PM" => (IsAfternoon, self.word(code, &["AM", "PM"])?),
            "A.M." | "P.M." => (IsAfternoon, self.word(code, &["A.M.", "P.M."])?),
            "AD" | "BC" => (IsBc, self.word(code, &["AD", "BC"])?),
            "A.D." | "B.C." => (IsBc, self.word(code, &["A.D.", "B.C."])?),
            "MONTH" => (Month, self.word(code, &MONTHS)? + 1),
            "MON" => (Month, self.word(code, &MONTHS.map(|name| &name[..3]))? + 1),
            "RM" => (
                Month,
                self.word(code, &(1..=12).map(roman).collect::<Vec<_>>())? + 1,
            ),
            "DAY" => (Weekday, self.word(code, &WEEKDAYS)? + 1),
            "DY" => (
                Weekday,
                self.word(code, &WEEKDAYS.map(|name| &name[..3]))? + 1,
            ),
            "D" => (Weekday, number(self, 1)?.0),
            "ID" => (
                Weekday,
                Some(number(self, 1)?.0 + 1)
                    .filter(|day| *day <= 7)
                    .unwrap_or(1),
            ),
            "CC" => (Century, number(self, 2)?.0),
            "MM" => (Month, number(self, 2)?.0),
            "WW" | "IW" => (Week, number(self, 2)?.0),
            "W" => (WeekOfMonth, number(self, 1)?.0),
            "DD" => (Day, number(self, 2)?.0),
            "DDD" | "IDDD" => (DayOfYear, number(self, 3)?.0),
            "J" => (JulianDay, number(self, 1)?.0),
            "HH" | "HH12" | "HH24" => (Hour, number(self, 2)?.0),
            "MI" => (Minute, number(self, 2)?.0),
            "SS" => (Second, number(self, 2)?.0),
            "SSSS" | "SSSSS" => (SecondOfDay, number(self, name.len())?.0),
            "MS" => (Milliseconds, fraction(number(self, 3)?, 3)),
            "US" => (Microseconds, fraction(number(self, 6)?, 6)),
            // A quarter does not say which day is meant.
            "Q" => (Day, number(self, 1).map(|_| self.get(Day))?),
            "TZH" => {
                let is_west = self.rest.starts_with('-');
                let has_sign = self.skip(|c| "+- ".contains(c));
                self.zone_sign = Some(if is_west || follows_minus && !has_sign {
                    -1
                } else {
                    1
                });
                (ZoneHours, number(self, 2)?.0)
            }
            "TZM" => {
                self.zone_sign.get_or_insert(1);
                (ZoneMinutes, number(self, 2)?.0)
            }
            "Y,YYY" => {
                let thousands = self.number(code, None)?.0;
                if !self.skip(|c| c == ',') {
                    return Err(self.invalid(code));
                }
                let digits = self
                    .rest
                    .bytes()
                    .take(3)
                    .take_while(u8::is_ascii_digit)
                    .count();
                (Year, thousands * 1000 + self.number(code, Some(digits))?.0)
            }
            _ if name.starts_with("FF") => {
                let digits = u32::from(name.as_bytes()[2] - b'0');
                self.fraction_digits = Some(digits);
                (Microseconds, fraction(number(self, digits as usize)?, 6))
            }
            _ => {
                self.has_short_year = name.len() <= 2;
                let (year, length) = number(self, name.len())?;
                // The year with these last digits that is nearest to 2020.
                let centuries = match year {
                    _ if name.len() == 4 || length >= 4 => 0,
                    ..70 | 100..520 => 20,
                    70..100 => 19,
                    _ => 10,
                };
                (Year, year + centuries * 100)
            }
        };
        if code.ordinal.is_some() && is_numeric(name) {
            self.skip(|_| true);
            self.skip(|_| true);
        }
        match self.values.insert(field, value) {
            Some(old) if old != 0 && old != value => bail!(
                InvalidDatetimeFormat,
                "conflicting values for \"{}\" in the format",
                code.written
            ),
            _ => Ok(()),
        }
    }

    fn get(&self, field: Field) -> i64 {
        self.given(field).unwrap_or(0)
    }

    fn given(&self, field: Field) -> Option<i64> {
        self.values.get(&field).copied().filter(|value| *value != 0)
    }

    /// 0 is 1 BC.
    fn year(&self) -> i64 {
        let era = if self.given(Field::IsBc).is_some() {
            -1
        } else {
            1
        };
        let century = self.get(Field::Century) * era;
        match self.given(Field::Year) {
            Some(year) if century == 0 || !self.has_short_year => {
                year * era + i64::from(year * era < 0)
            }
            Some(year) if year % 100 == 0 => century * 100 + i64::from(century < 0),
            Some(year) if century > 0 => (century - 1) * 100 + year % 100,
            Some(year) => (century + 1) * 100 - year % 100 + 1,
            None if century == 0 => 0,
            None => (century - i64::from(century > 0)) * 100 + 1,
        }
    }

    /// Since 1970. Where fields disagree, PostgreSQL's choice holds.
    fn days(&self) -> Result<i64> {
        use Field::*;
        let (year, is_iso) = (self.year(), self.is_iso == Some(true));
        let since_1970 = |date: NaiveDate| calendar::midnight(date) / MICROS_PER_DAY;
        let first_monday = || {
            let monday =
                NaiveDate::from_isoywd_opt(checked(year.try_into().ok())?, 1, chrono::Weekday::Mon);
            checked(monday).map(since_1970)
        };
        let civil = |days: i64| -> Result<(i64, i64, i64)> {
            let date = calendar::civil(checked(days.checked_mul(MICROS_PER_DAY))?)?;
            Ok((date.year().into(), date.month().into(), date.day().into()))
        };
        let first_day = |week: i64| (week - 1) * 7 + 1;
        let (mut year, mut month, mut day) = match (self.given(Week), self.given(JulianDay)) {
            (Some(week), _) if is_iso => {
                let weekday = self
                    .given(Weekday)
                    .map_or(0, |day| if day > 1 { day - 2 } else { 6 });
                civil(first_monday()? + (week - 1) * 7 + weekday)?
            }
            (_, Some(julian)) => civil(julian - JULIAN_DAY_OF_1970)?,
            _ => (year, 1, 1),
        };
        day = self
            .given(WeekOfMonth)
            .map(first_day)
            .or(self.given(Day))
            .unwrap_or(day);
        month = self.given(Month).unwrap_or(month);
        let by_week = self.given(Week).filter(|_| !is_iso).map(first_day);
        if let Some(ordinal) = by_week
            .or(self.given(DayOfYear))
            .filter(|_| month <= 1 || day <= 1)
        {
            if year == 0 && self.given(IsBc).is_none() {
                bail!(InvalidDatetimeFormat, "a day of the year needs a year");
            }
            if is_iso {
                (year, month, day) = civil(first_monday()? + ordinal - 1)?;
            } else {
                let found = civil(since_1970(calendar::date(year, 1, 1)?) + ordinal - 1)?;
                checked((found.0 == year).then_some(()))?;
                month = if month <= 1 { found.1 } else { month };
                day = if day <= 1 { found.2 } else { day };
            }
        }
        calendar::date(year, month, day).map(since_1970)
    }

    fn time_of_day(&self) -> Result<i64> {
        use Field::*;
        let seconds = self.get(SecondOfDay);
        let mut hour = self.given(Hour).unwrap_or(seconds / 3600);
        if self.has_half_days {
            if !(1..=12).contains(&hour) {
                bail!(
                    InvalidDatetimeFormat,
                    "hour \"{hour}\" is invalid for the 12-hour clock"
                );
            }
            hour = hour % 12 + 12 * self.get(IsAfternoon);
        }
        let fraction = below(
            self.get(Milliseconds) * 1000 + self.get(Microseconds),
            MICROS_PER_SECOND,
        )?;
        let unit = 10i64.pow(6 - self.fraction_digits.unwrap_or(6));
        Ok(below(hour, 24)? * MICROS_PER_HOUR
            + below(self.given(Minute).unwrap_or(seconds / 60 % 60), 60)? * MICROS_PER_MINUTE
            + below(self.given(Second).unwrap_or(seconds % 60), 60)? * MICROS_PER_SECOND
            + (fraction + unit / 2) / unit * unit)
    }

    fn offset(&self) -> Result<Option<i64>> {
        let micros = below(self.get(Field::ZoneHours), 16)? * MICROS_PER_HOUR
            + below(self.get(Field::ZoneMinutes), 60)? * MICROS_PER_MINUTE;
        Ok(self.zone_sign.map(|sign| sign * micros))
    }
}

fn below(value: i64, limit: i64) -> Result<i64> {
    checked((0..limit).contains(&value).then_some(value))
}
