//! Dates and times as PostgreSQL reads them: `2020-01-02T03:04:05.678Z`, `20200102`, `1/2/20 3:04
//! PM`, `Thu Jan 02 03:04:05 2020 CET`, `0044-03-15 12:00 Europe/Rome BC`. What a number means
//! follows from its length, from the fields before it, and last from `DateStyle`.

use pergola_types::calendar::{CivilDate, MICROS_PER_DAY, ticks_per_second};
use pergola_types::{LogicalType, Result, Value, error};

use super::{Fault, take};
use crate::numeric::Digits;
use crate::zone::offset_seconds;
use crate::{DateOrder, MONTHS, Style, TimeZone, WEEKDAYS};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_HOUR: i128 = 3600 * NANOS_PER_SECOND;
const NANOS_PER_DAY: i128 = MICROS_PER_DAY as i128 * 1000;
const JULIAN_DAY_OF_1970: i64 = 2_440_588;

#[derive(Default)]
struct Written {
    order: Option<DateOrder>,
    /// A bare number is a time of day, not a part of the date.
    expects_clock: bool,
    year: Option<i64>,
    is_century_missing: bool,
    month: Option<i64>,
    is_month_named: bool,
    day: Option<i64>,
    day_of_year: Option<i64>,
    is_bc: Option<bool>,
    nanos: Option<i128>,
    is_afternoon: Option<bool>,
    zone: Option<TimeZone>,
}

pub fn date(text: &str, style: &Style) -> Result<Value, Fault> {
    let written = Written::read(text, style.date_order, false)?;
    written.time_of_day()?;
    written.days().map(Value::Date)
}

/// As in PostgreSQL, a type without a time zone ignores the one that is written.
pub fn timestamp(text: &str, ty: &LogicalType, style: &Style) -> Result<Value, Fault> {
    let written = Written::read(text, style.date_order, false)?;
    let mut nanos = i128::from(written.days()?) * NANOS_PER_DAY + written.time_of_day()?;
    if *ty == LogicalType::TimestampTz {
        let local = i64::try_from(nanos.div_euclid(1000)).map_err(|_| Fault::Range)?;
        let zone = written.zone.as_ref().unwrap_or(&style.time_zone);
        nanos -= (i128::from(local) - i128::from(zone.to_utc(local))) * 1000;
    }
    // Microseconds are rounded, as PostgreSQL does, and coarser units are cut, as Kùzu does.
    if *ty != LogicalType::TimestampNs {
        nanos += 500;
    }
    let ticks = nanos.div_euclid(NANOS_PER_SECOND / i128::from(ticks_per_second(ty)));
    ticks
        .try_into()
        .map(Value::Timestamp)
        .map_err(|_| Fault::Range)
}

/// Reads a `time` as microseconds since midnight. A date and a zone are passed over.
pub fn parse_time(text: &str) -> Result<i64> {
    let written = Written::read(text, Some(DateOrder::MonthFirst), true);
    let nanos = written.and_then(|written| {
        written
            .nanos
            .ok_or(Fault::Syntax)
            .and(written.time_of_day())
    });
    match nanos {
        Ok(nanos) => Ok(((nanos + 500) / 1000) as i64),
        Err(Fault::Range) => Err(error!(
            DatetimeFieldOverflow,
            "value \"{text}\" is out of range for type time"
        )),
        Err(_) => Err(error!(
            InvalidDatetimeFormat,
            "invalid input syntax for type time: \"{text}\""
        )),
    }
}

fn set<T>(field: &mut Option<T>, value: T) -> Result<(), Fault> {
    field.replace(value).map_or(Ok(()), |_| Err(Fault::Syntax))
}

fn digits<'a>(rest: &mut &'a str) -> &'a str {
    take(rest, |c| c.is_ascii_digit())
}

/// The position of the name that `word` spells out or shortens.
fn position_among(names: &[&str], word: &str) -> Option<usize> {
    let is_longer_short_form = ["sept", "tues", "thur", "thurs"]
        .iter()
        .any(|known| known.eq_ignore_ascii_case(word));
    names.iter().position(|name| {
        (word.len() == 3 || word.len() == name.len() || is_longer_short_form)
            && (name.get(..word.len())).is_some_and(|start| start.eq_ignore_ascii_case(word))
    })
}

impl Written {
    fn read(text: &str, order: Option<DateOrder>, expects_clock: bool) -> Result<Self, Fault> {
        let mut written = Self {
            order,
            expects_clock,
            ..Self::default()
        };
        let mut rest = written.after_iso_date(text).unwrap_or(text);
        loop {
            take(&mut rest, |c| c.is_ascii_whitespace() || c == b',');
            match rest.as_bytes() {
                [] => return Ok(written),
                [b'0'..=b'9', ..] => written.numeral(&mut rest)?,
                [b'+' | b'-', ..] => written.offset(&mut rest)?,
                _ => written.word(&mut rest)?,
            }
        }
    }

    /// Takes the date that nearly every text starts with.
    fn after_iso_date<'a>(&mut self, mut rest: &'a str) -> Option<&'a str> {
        let year = Some(digits(&mut rest)).filter(|year| year.len() >= 3)?;
        let mut next = || {
            rest = rest.strip_prefix(['-', '/'])?;
            number(digits(&mut rest)).ok()
        };
        (self.year, self.month, self.day) =
            (Some(number(year).ok()?), Some(next()?), Some(next()?));
        Some(rest)
    }

    fn has_date(&self) -> bool {
        self.day_of_year.is_some()
            || self.year.is_some() && self.month.is_some() && self.day.is_some()
    }

    fn numeral(&mut self, rest: &mut &str) -> Result<(), Fault> {
        let (start, first) = (*rest, digits(rest));
        let taken = |rest: &str| &start[..start.len() - rest.len()];
        let is_clock_due = self.expects_clock || self.has_date();
        match *rest.as_bytes() {
            [b':', ..] => {
                take(rest, |c| c.is_ascii_digit() || matches!(c, b':' | b'.'));
                set(&mut self.nanos, clock_nanos(taken(rest))?)
            }
            [b'.' | b'-', ..] if is_clock_due && first.len() > 2 => self.packed_clock(first, rest),
            [mark @ (b'-' | b'/' | b'.'), next, ..] => {
                let has_words = !next.is_ascii_digit();
                take(rest, |c| {
                    c == mark || c.is_ascii_digit() || has_words && c.is_ascii_alphabetic()
                });
                self.joined_date(taken(rest))
            }
            _ if is_clock_due => self.packed_clock(first, rest),
            _ if first.len() >= 6 => {
                let (year, month_and_day) = first.split_at(first.len() - 4);
                self.set_year(year)?;
                set(&mut self.month, number(&month_and_day[..2])?)?;
                set(&mut self.day, number(&month_and_day[2..])?)
            }
            _ => self.date_number(first),
        }
    }

    /// `HHMM` or `HHMMSS`, and the fraction that may follow it.
    fn packed_clock(&mut self, packed: &str, rest: &mut &str) -> Result<(), Fault> {
        if !matches!(packed.len(), 4 | 6) {
            return Err(Fault::Syntax);
        }
        let fraction = take(rest, |c| c.is_ascii_digit() || c == b'.');
        let (hours, minutes, seconds) = (&packed[..2], &packed[2..4], &packed[4..]);
        let clock = format!("{hours}:{minutes}:0{seconds}{fraction}");
        set(&mut self.nanos, clock_nanos(&clock)?)
    }

    /// Fields joined by marks, as in `8-Jan-1999`. A month's name tells what the numbers are.
    fn joined_date(&mut self, text: &str) -> Result<(), Fault> {
        let parts = text.split(['-', '/', '.']).filter(|part| !part.is_empty());
        let is_number = |part: &&str| part.bytes().all(|c| c.is_ascii_digit());
        for word in parts.clone().filter(|part| !is_number(part)) {
            let month = position_among(&MONTHS, word).ok_or(Fault::Syntax)?;
            set(&mut self.month, month as i64 + 1)?;
            self.is_month_named = true;
        }
        for part in parts.filter(is_number) {
            self.date_number(part)?;
        }
        self.has_date().then_some(()).ok_or(Fault::Syntax)
    }

    fn set_year(&mut self, text: &str) -> Result<(), Fault> {
        self.is_century_missing = text.len() <= 2;
        set(&mut self.year, number(text)?)
    }

    fn date_number(&mut self, text: &str) -> Result<(), Fault> {
        let (value, is_long) = (number(text)?, text.len() >= 3);
        let may_be_year = is_long || self.order == Some(DateOrder::YearFirst);
        match (self.year, self.month, self.day) {
            _ if self.has_date() => Err(Fault::Syntax),
            (Some(_), None, None) if text.len() == 3 && (1..=366).contains(&value) => {
                set(&mut self.day_of_year, value)
            }
            (None, None, None) if may_be_year => self.set_year(text),
            (None, None, None) if self.order == Some(DateOrder::DayFirst) => {
                set(&mut self.day, value)
            }
            (_, None, _) => set(&mut self.month, value),
            (None, Some(_), None) if self.is_month_named && may_be_year => self.set_year(text),
            // What was taken for a year of two digits was the day.
            (Some(day), Some(_), None)
                if self.is_month_named && is_long && self.is_century_missing =>
            {
                (self.year, self.day) = (None, Some(day));
                self.set_year(text)
            }
            (year, Some(_), None) => {
                if year.is_none() && self.order.is_none() && !self.is_month_named {
                    return Err(Fault::Ambiguous);
                }
                set(&mut self.day, value)
            }
            (_, Some(_), Some(_)) => self.set_year(text),
        }
    }

    fn offset(&mut self, rest: &mut &str) -> Result<(), Fault> {
        let sign = if rest.starts_with('-') { -1 } else { 1 };
        *rest = rest[1..].trim_ascii_start();
        if rest.eq_ignore_ascii_case("infinity") {
            return Err(Fault::Range);
        }
        let offset = take(rest, |c| c.is_ascii_digit() || c == b':');
        let seconds = offset_seconds(offset).ok_or(Fault::Syntax)?;
        set(&mut self.zone, TimeZone::at_offset(sign * seconds))
    }

    fn word(&mut self, rest: &mut &str) -> Result<(), Fault> {
        let (start, word) = (*rest, take(rest, |c| c.is_ascii_alphabetic()));
        let is = |known: &str| word.eq_ignore_ascii_case(known);
        if is("t")
            && rest
                .trim_ascii_start()
                .starts_with(|c: char| c.is_ascii_digit())
        {
            return (self.has_date() || self.expects_clock)
                .then_some(())
                .ok_or(Fault::Syntax);
        }
        if is("am") || is("pm") {
            return set(&mut self.is_afternoon, is("pm"));
        }
        if is("ad") || is("bc") {
            return set(&mut self.is_bc, is("bc"));
        }
        if is("at") || is("on") || position_among(&WEEKDAYS, word).is_some() {
            return Ok(());
        }
        if is("j") || is("epoch") {
            let days = match is("j") {
                true => number(digits(rest))? - JULIAN_DAY_OF_1970,
                false => set(&mut self.zone, TimeZone::default()).map(|()| 0)?,
            };
            let CivilDate { year, month, day } = CivilDate::from_days(days);
            set(&mut self.is_bc, year < 1)?;
            set(&mut self.year, if year < 1 { 1 - year } else { year })?;
            return set(&mut self.month, month).and(set(&mut self.day, day));
        }
        if is("allballs") {
            return set(&mut self.nanos, 0).and(set(&mut self.zone, TimeZone::default()));
        }
        if is("infinity") {
            return Err(Fault::Range);
        }
        let month = position_among(&MONTHS, word);
        if let Some(month) = month.filter(|_| !rest.starts_with(['-', '/', '.'])) {
            // What was taken for the month was the day.
            if !self.is_month_named && self.day.is_none() {
                self.day = self.month.take();
            }
            self.is_month_named = true;
            return set(&mut self.month, month as i64 + 1);
        }
        take(rest, |c| {
            c.is_ascii_alphanumeric() || b"+-/_.:".contains(&c)
        });
        let whole = &start[..start.len() - rest.len()];
        match month {
            Some(_) => self.joined_date(whole),
            None if word.is_empty() => Err(Fault::Syntax),
            None => set(
                &mut self.zone,
                TimeZone::written(whole).ok_or(Fault::Syntax)?,
            ),
        }
    }

    fn days(&self) -> Result<i32, Fault> {
        let year = self.year.filter(|_| self.has_date()).ok_or(Fault::Syntax)?;
        let year = match year {
            0 if self.is_bc == Some(true) || !self.is_century_missing => return Err(Fault::Range),
            _ if self.is_bc == Some(true) => 1 - year,
            _ if !self.is_century_missing => year,
            _ if self.order.is_none() => return Err(Fault::Ambiguous),
            ..70 => year + 2000,
            _ => year + 1900,
        };
        let date = CivilDate {
            year,
            month: self.month.unwrap_or(1),
            day: self.day.unwrap_or(1),
        };
        if self.day_of_year.is_some() && self.month.is_some() {
            return Err(Fault::Syntax);
        }
        let days = date.to_days().ok_or(Fault::Range)?;
        Ok(days + self.day_of_year.map_or(0, |day| day as i32 - 1))
    }

    fn time_of_day(&self) -> Result<i128, Fault> {
        let nanos = self.nanos.unwrap_or(0);
        match self.is_afternoon {
            None if nanos <= NANOS_PER_DAY => Ok(nanos),
            Some(is_afternoon) if nanos < 13 * NANOS_PER_HOUR => {
                let half_day = NANOS_PER_DAY / 2;
                Ok(nanos % half_day + i128::from(is_afternoon) * half_day)
            }
            _ => Err(Fault::Range),
        }
    }
}

/// `H:MM[:SS[.fraction]]`, with any number of hours, or `M:SS.fraction`.
pub(super) fn clock_nanos(text: &str) -> Result<i128, Fault> {
    let (first, rest) = text.split_once(':').ok_or(Fault::Syntax)?;
    let (hours, minutes, seconds) = match rest.split_once(':') {
        Some((minutes, seconds)) => (first, minutes, seconds),
        None if rest.contains('.') => ("0", first, rest),
        None => (first, rest, "0"),
    };
    let seconds = Digits::parse(seconds).filter(|seconds| !seconds.negative);
    let nanos = seconds
        .ok_or(Fault::Syntax)?
        .scaled(9)
        .ok_or(Fault::Range)?;
    let (hours, minutes) = (number(hours)?, number(minutes)?);
    // The sixtieth second is a leap second, which runs into the next minute.
    if minutes > 59 || nanos >= 61 * NANOS_PER_SECOND as u128 {
        return Err(Fault::Range);
    }
    Ok(i128::from(hours * 60 + minutes) * 60 * NANOS_PER_SECOND + nanos as i128)
}

fn number(digits: &str) -> Result<i64, Fault> {
    digits
        .parse::<u32>()
        .map(i64::from)
        .map_err(|_| Fault::Syntax)
}
