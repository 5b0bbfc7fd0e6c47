//! The fields of dates, timestamps and intervals.

use pergola_types::calendar::{CivilDate, Length, MICROS_PER_HOUR, MICROS_PER_MINUTE, Unit};
use pergola_types::{Interval, Result, error};

use super::{join, split, to_days};

/// Remembers the last unit looked up, which is nearly always that of the next row.
#[derive(Default)]
pub(super) struct UnitCache<'a>(Option<(&'a str, Unit)>);

impl<'a> UnitCache<'a> {
    pub fn get(&mut self, name: &'a str) -> Result<Unit> {
        if let Some((_, unit)) = self.0.filter(|(known, _)| *known == name) {
            return Ok(unit);
        }
        let unit = Unit::from_name(name).ok_or_else(|| {
            error!(InvalidParameterValue, "\"{name}\" is not a unit of time").with_hint(
                "The units are millennium, century, decade, year, quarter, month, week, day, hour, minute, second, millisecond and microsecond.",
            )
        })?;
        self.0 = Some((name, unit));
        Ok(unit)
    }
}

pub(super) fn of_instant(unit: Unit, days: i64, micros_of_day: i64) -> Result<i64> {
    let date = CivilDate::from_days(days);
    // There is no century or millennium zero.
    let ordinal = |years: i64| {
        if date.year > 0 {
            (date.year - 1) / years + 1
        } else {
            date.year / years - 1
        }
    };
    Ok(match unit {
        Unit::Millennium => ordinal(1000),
        Unit::Century => ordinal(100),
        Unit::Decade => date.year / 10,
        Unit::Year => date.year,
        Unit::Quarter => (date.month - 1) / 3 + 1,
        Unit::Month => date.month,
        Unit::Week => iso_week(days)?,
        Unit::Day => date.day,
        _ => of_interval(
            unit,
            Interval {
                micros: micros_of_day,
                ..Interval::default()
            },
        ),
    })
}

pub(super) fn of_interval(unit: Unit, interval: Interval) -> i64 {
    let months = i64::from(interval.months);
    match (unit, unit.length()) {
        (Unit::Quarter, _) => months % 12 / 3 + 1,
        (Unit::Month, _) => months % 12,
        (_, Length::Months(length)) => months / length,
        (_, Length::Days(length)) => i64::from(interval.days) / length,
        (Unit::Hour, _) => interval.micros / MICROS_PER_HOUR,
        (Unit::Minute, _) => interval.micros % MICROS_PER_HOUR / MICROS_PER_MINUTE,
        // Milliseconds and microseconds include the seconds.
        (_, Length::Micros(length)) => interval.micros % MICROS_PER_MINUTE / length,
    }
}

pub(super) fn days_since_monday(days: i64) -> i64 {
    // 1970 began on a Thursday.
    (days + 3).rem_euclid(7)
}

/// A week belongs to the year that holds its Thursday.
fn iso_week(days: i64) -> Result<i64> {
    let thursday = days - days_since_monday(days) + 3;
    Ok((thursday - i64::from(truncate_date(Unit::Year, thursday)?)) / 7 + 1)
}

pub(super) fn truncate_date(unit: Unit, days: i64) -> Result<i32> {
    let date = CivilDate::from_days(days);
    to_days(match unit.length() {
        Length::Months(months @ 12..) => CivilDate {
            year: date.year - date.year % (months / 12),
            month: 1,
            day: 1,
        },
        Length::Months(months) => CivilDate {
            month: date.month - (date.month - 1) % months,
            day: 1,
            ..date
        },
        _ if unit == Unit::Week => CivilDate::from_days(days - days_since_monday(days)),
        _ => date,
    })
}

pub(super) fn truncate_timestamp(unit: Unit, micros: i64) -> Result<i64> {
    let (days, time) = split(micros);
    let time = match unit.length() {
        Length::Micros(length) => time - time % length,
        _ => 0,
    };
    join(truncate_date(unit, days)?, time)
}
