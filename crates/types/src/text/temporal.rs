//! Reading dates and timestamps.

use crate::LogicalType;
use crate::calendar::{
    CivilDate, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
    convert_timestamp,
};

/// Days since 1970, from a year, month and day that `-`, `/`, `\` or a space separates.
pub fn parse_date(text: &str) -> Option<i32> {
    let mut cursor = Cursor::new(text);
    let days = cursor.date()?;
    // JDBC writes its time zone after a date.
    if cursor.take(b" ") {
        cursor.zone_offset()?;
    }
    cursor.is_done().then_some(days)
}

/// Time since 1970 in UTC, in the unit of the timestamp type `ty`. Further digits are dropped.
pub fn parse_timestamp(text: &str, ty: &LogicalType) -> Option<i64> {
    let mut cursor = Cursor::new(text);
    let mut micros = i64::from(cursor.date()?) * MICROS_PER_DAY;
    if cursor.take(b" ") || cursor.take(b"T") {
        cursor.skip_blanks();
        let hours = cursor.number(2).filter(|hours| *hours < 24)?;
        micros += hours * MICROS_PER_HOUR + cursor.minutes_and_seconds()?;
        micros -= cursor.zone_offset()?;
    }
    let ticks = convert_timestamp(micros, &LogicalType::Timestamp, ty).ok()?;
    let nanos = match ty {
        LogicalType::TimestampNs => past_microseconds(text),
        _ => 0,
    };
    ticks.checked_add(nanos).filter(|_| cursor.is_done())
}

/// The seventh to ninth digits of the fraction.
pub fn past_microseconds(text: &str) -> i64 {
    let fraction = text.split_once('.').map_or("", |(_, fraction)| fraction);
    let digits = fraction
        .bytes()
        .take_while(u8::is_ascii_digit)
        .chain([b'0'; 9]);
    (digits.skip(6).take(3)).fold(0, |number, digit| number * 10 + i64::from(digit - b'0'))
}

/// The bytes that are still to read.
pub(super) struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self(text.as_bytes().trim_ascii())
    }

    pub fn is_done(&self) -> bool {
        self.0.is_empty()
    }

    pub fn peek(&self) -> Option<u8> {
        self.0.first().copied()
    }

    pub fn take(&mut self, expected: &[u8]) -> bool {
        self.0
            .strip_prefix(expected)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    pub fn take_while(&mut self, most: usize, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let length = self
            .0
            .iter()
            .take(most)
            .take_while(|byte| wanted(byte))
            .count();
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }

    pub fn skip_blanks(&mut self) {
        self.0 = self.0.trim_ascii_start();
    }

    pub fn number(&mut self, most_digits: usize) -> Option<i64> {
        let digits = self.take_while(most_digits, u8::is_ascii_digit);
        let number = digits.iter().try_fold(0_i64, |number, digit| {
            number.checked_mul(10)?.checked_add((digit - b'0').into())
        });
        number.filter(|_| !digits.is_empty())
    }

    /// An optional `.5`, in millionths.
    pub fn fraction(&mut self) -> i64 {
        if !self.take(b".") {
            return 0;
        }
        let digits = self.take_while(usize::MAX, u8::is_ascii_digit);
        let places = digits.iter().chain(b"000000").take(6);
        places.fold(0, |number, digit| number * 10 + i64::from(digit - b'0'))
    }

    /// `:mm:ss[.ffffff]`, in microseconds.
    pub fn minutes_and_seconds(&mut self) -> Option<i64> {
        let mut sixtieths = || {
            self.take(b":")
                .then(|| self.number(2))?
                .filter(|count| *count < 60)
        };
        let (minutes, seconds) = (sixtieths()?, sixtieths()?);
        Some(minutes * MICROS_PER_MINUTE + seconds * MICROS_PER_SECOND + self.fraction())
    }

    fn date(&mut self) -> Option<i32> {
        let year = self.number(usize::MAX)?;
        let separator = self.take_while(1, |byte| b"-/\\ ".contains(byte));
        let month = self.number(2)?;
        let day = (!separator.is_empty() && self.take(separator)).then(|| self.number(2))??;
        let year = if self.take(b" (BC)") { 1 - year } else { year };
        CivilDate { year, month, day }.to_days()
    }

    /// `[Z][+hh[[:]mm]]`, in microseconds ahead of UTC.
    fn zone_offset(&mut self) -> Option<i64> {
        self.take(b"Z");
        let sign = match self.take_while(1, |byte| b"+-".contains(byte)) {
            b"+" => 1,
            b"-" => -1,
            _ => return Some(0),
        };
        let hours = self.two_digits()?;
        let minutes = if self.take(b":") || !self.is_done() {
            self.two_digits()?
        } else {
            0
        };
        Some(sign * (hours * MICROS_PER_HOUR + minutes * MICROS_PER_MINUTE))
    }

    fn two_digits(&mut self) -> Option<i64> {
        Some(self.number(1)? * 10 + self.number(1)?)
    }
}
