//! The proleptic Gregorian calendar, over days and microseconds since 1970.
//!
//! Years are astronomical: year 0 is 1 BC. They reach further than `chrono`'s, as Kùzu's do.

use crate::{Error, LogicalType, Result, error};

pub const MICROS_PER_SECOND: i64 = 1_000_000;
pub const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
pub const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
pub const MICROS_PER_DAY: i64 = 24 * MICROS_PER_HOUR;
/// The length of a month wherever an interval's months must become days.
pub const DAYS_PER_MONTH: i64 = 30;

/// The years in which every instant fits a 64-bit count of microseconds.
const YEARS: std::ops::RangeInclusive<i64> = -290_307..=294_246;
const DAYS_PER_400_YEARS: i64 = 146_097;
/// From 1 March of year 0. Counting from March puts the leap day at the end of a year.
const DAYS_BEFORE_1970: i64 = 719_468;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CivilDate {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

impl CivilDate {
    pub fn from_days(days: i64) -> Self {
        let days = days + DAYS_BEFORE_1970;
        let day_of_era = days.rem_euclid(DAYS_PER_400_YEARS);
        let leap_days = day_of_era / 1460 - day_of_era / 36_524 + day_of_era / 146_096;
        let year_of_era = (day_of_era - leap_days) / 365;
        let day_of_year = day_of_era - days_before_year(year_of_era);
        let months_since_march = (5 * day_of_year + 2) / 153;
        let month = (months_since_march + 2) % 12 + 1;
        Self {
            year: days.div_euclid(DAYS_PER_400_YEARS) * 400 + year_of_era + i64::from(month <= 2),
            month,
            day: day_of_year - days_before_month(months_since_march) + 1,
        }
    }

    /// `None` if there is no such date, or it is out of range.
    pub fn to_days(self) -> Option<i32> {
        let exists = YEARS.contains(&self.year)
            && (1..=12).contains(&self.month)
            && (1..=self.days_in_month()).contains(&self.day);
        exists.then(|| {
            let year = self.year - i64::from(self.month <= 2);
            let day_of_year = days_before_month((self.month + 9) % 12) + self.day - 1;
            let day_of_era = days_before_year(year.rem_euclid(400)) + day_of_year;
            (year.div_euclid(400) * DAYS_PER_400_YEARS + day_of_era - DAYS_BEFORE_1970) as i32
        })
    }

    pub fn days_in_month(self) -> i64 {
        let is_leap = self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0);
        match self.month {
            2 => 28 + i64::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        }
    }

    /// The same day of another month, or that month's last day if it is shorter.
    pub fn plus_months(self, months: i64) -> Self {
        let months = self.year * 12 + self.month - 1 + months;
        let moved = Self {
            year: months.div_euclid(12),
            month: months.rem_euclid(12) + 1,
            day: 1,
        };
        Self {
            day: self.day.min(moved.days_in_month()),
            ..moved
        }
    }
}

fn days_before_year(year_of_era: i64) -> i64 {
    365 * year_of_era + year_of_era / 4 - year_of_era / 100
}

fn days_before_month(months_since_march: i64) -> i64 {
    (153 * months_since_march + 2) / 5
}

/// How many units of a timestamp type make a second.
pub fn ticks_per_second(ty: &LogicalType) -> i64 {
    match ty {
        LogicalType::TimestampSec => 1,
        LogicalType::TimestampMs => 1000,
        LogicalType::TimestampNs => 1_000_000_000,
        _ => MICROS_PER_SECOND,
    }
}

/// A timestamp in the unit of another timestamp type. A coarser unit cuts towards 1970.
pub fn convert_timestamp(ticks: i64, from: &LogicalType, to: &LogicalType) -> Result<i64> {
    let (from_rate, to_rate) = (ticks_per_second(from), ticks_per_second(to));
    match from_rate >= to_rate {
        true => Ok(ticks / (from_rate / to_rate)),
        false => ticks
            .checked_mul(to_rate / from_rate)
            .ok_or_else(|| out_of_range(to)),
    }
}

pub fn out_of_range(ty: &LogicalType) -> Error {
    error!(DatetimeFieldOverflow, "the result is not within {ty} range")
}

/// A unit of time, as an interval's text, `date_part` and `date_trunc` name it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Millennium,
    Century,
    Decade,
    Year,
    Quarter,
    Month,
    Week,
    Day,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
}

/// The length of a [`Unit`], in the field of an interval that holds it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Months(i64),
    Days(i64),
    Micros(i64),
}

impl Unit {
    const NAMES: &[(Self, &[&str])] = &[
        (Self::Year, &["year", "years", "y", "yr", "yrs"]),
        (Self::Month, &["month", "months", "mon", "mons"]),
        (Self::Day, &["day", "days", "d", "dayofmonth"]),
        (Self::Hour, &["hour", "hours", "h", "hr", "hrs"]),
        (Self::Minute, &["minute", "minutes", "m", "min", "mins"]),
        (Self::Second, &["second", "seconds", "s", "sec", "secs"]),
        (
            Self::Millisecond,
            &[
                "millisecond",
                "milliseconds",
                "ms",
                "msec",
                "msecs",
                "msecond",
                "mseconds",
            ],
        ),
        (
            Self::Microsecond,
            &[
                "microsecond",
                "microseconds",
                "us",
                "usec",
                "usecs",
                "usecond",
                "useconds",
            ],
        ),
        (Self::Week, &["week", "weeks", "w", "weekofyear"]),
        (Self::Quarter, &["quarter", "quarters"]),
        (Self::Decade, &["decade", "decades", "dec", "decs"]),
        (Self::Century, &["century", "centuries", "c", "cent"]),
        (
            Self::Millennium,
            &[
                "millennium",
                "millennia",
                "millenniums",
                "millenium",
                "milleniums",
                "mil",
                "mils",
            ],
        ),
    ];

    pub fn from_name(name: &str) -> Option<Self> {
        let is_named = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        Self::NAMES
            .iter()
            .find(|(_, names)| is_named(names))
            .map(|(unit, _)| *unit)
    }

    pub fn length(self) -> Length {
        match self {
            Self::Millennium => Length::Months(12_000),
            Self::Century => Length::Months(1200),
            Self::Decade => Length::Months(120),
            Self::Year => Length::Months(12),
            Self::Quarter => Length::Months(3),
            Self::Month => Length::Months(1),
            Self::Week => Length::Days(7),
            Self::Day => Length::Days(1),
            Self::Hour => Length::Micros(MICROS_PER_HOUR),
            Self::Minute => Length::Micros(MICROS_PER_MINUTE),
            Self::Second => Length::Micros(MICROS_PER_SECOND),
            Self::Millisecond => Length::Micros(1000),
            Self::Microsecond => Length::Micros(1),
        }
    }
}
