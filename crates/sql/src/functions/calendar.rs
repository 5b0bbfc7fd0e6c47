//! Calendar arithmetic by PostgreSQL's rules. "Local" times are microseconds on the wall clock.

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use pergola_pgcodec::TimeZone;
use pergola_types::{Error, Interval, Result, error};

use crate::types::{MICROS_PER_DAY, Numeric, Type};

pub const MICROS_PER_SECOND: i64 = 1_000_000;
pub const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
pub const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;

pub fn out_of_range() -> Error {
    error!(DatetimeFieldOverflow, "date or time value out of range")
}

pub fn checked<T>(value: Option<T>) -> Result<T> {
    value.ok_or_else(out_of_range)
}

pub fn local_micros(value: i64, ty: &Type, zone: &TimeZone) -> Result<i64> {
    checked(match ty {
        Type::Date => value.checked_mul(MICROS_PER_DAY),
        Type::TimestampTz => {
            value.checked_add(i64::from(zone.offset_at(value)) * MICROS_PER_SECOND)
        }
        _ => Some(value),
    })
}

pub fn from_local(local: i64, ty: &Type, zone: &TimeZone) -> Result<i64> {
    civil(local)?;
    Ok(if *ty == Type::TimestampTz {
        zone.to_utc(local)
    } else {
        local
    })
}

pub fn civil(local: i64) -> Result<NaiveDateTime> {
    checked(DateTime::from_timestamp_micros(local).map(|time| time.naive_utc()))
}

pub fn midnight(date: NaiveDate) -> i64 {
    date.and_time(NaiveTime::MIN).and_utc().timestamp_micros()
}

pub fn date(year: i64, month: i64, day: i64) -> Result<NaiveDate> {
    let date = || {
        NaiveDate::from_ymd_opt(
            year.try_into().ok()?,
            month.try_into().ok()?,
            day.try_into().ok()?,
        )
    };
    date().ok_or_else(|| {
        error!(
            DatetimeFieldOverflow,
            "date field value out of range: {year}-{month:02}-{day:02}"
        )
    })
}

/// Months and days move the wall clock, and the rest is elapsed time.
pub fn add(value: i64, ty: &Type, interval: Interval, zone: &TimeZone) -> Result<i64> {
    let mut moved = value;
    if interval.months != 0 {
        let (start, months) = (
            civil(local_micros(value, ty, zone)?)?,
            Months::new(interval.months.unsigned_abs()),
        );
        let shifted = if interval.months < 0 {
            start.checked_sub_months(months)
        } else {
            start.checked_add_months(months)
        };
        moved = from_local(checked(shifted)?.and_utc().timestamp_micros(), ty, zone)?;
    }
    if interval.days != 0 {
        let days = checked(i64::from(interval.days).checked_mul(MICROS_PER_DAY))?;
        moved = from_local(
            checked(local_micros(moved, ty, zone)?.checked_add(days))?,
            ty,
            zone,
        )?;
    }
    checked(moved.checked_add(interval.micros))
}

pub fn interval(months: i64, days: i64, micros: i64) -> Result<Interval> {
    Ok(Interval {
        months: checked(months.try_into().ok())?,
        days: checked(days.try_into().ok())?,
        micros,
    })
}

pub fn add_intervals(a: Interval, b: Interval) -> Result<Interval> {
    let micros = checked(a.micros.checked_add(b.micros))?;
    interval(
        i64::from(a.months) + i64::from(b.months),
        i64::from(a.days) + i64::from(b.days),
        micros,
    )
}

/// Fractions of months spill into days, and fractions of days into the time.
pub fn scale_interval(span: Interval, times: f64, over: f64) -> Result<Interval> {
    let scaled = |part: f64| part * times / over;
    let to_micro = |value: f64| (value * 1e6).round_ties_even() / 1e6;
    let (months, days) = (scaled(span.months.into()), scaled(span.days.into()));
    let spilt_days = to_micro(months.fract() * 30.0);
    let seconds = to_micro((days.fract() + spilt_days.fract()) * 86_400.0);
    let micros = (scaled(span.micros as f64) + seconds % 86_400.0 * 1e6).round_ties_even();
    checked((micros.abs() < i64::MAX as f64 && days.abs() < 1e15).then_some(()))?;
    interval(
        months as i64,
        days as i64 + spilt_days as i64 + (seconds / 86_400.0) as i64,
        micros as i64,
    )
}

/// The difference in years, months and days, as `age` gives it.
pub fn age(later: i64, earlier: i64) -> Result<Interval> {
    if later < earlier {
        return scale_interval(age(earlier, later)?, -1.0, 1.0);
    }
    let (end, start) = (civil(later)?, civil(earlier)?);
    let micros = later.rem_euclid(MICROS_PER_DAY) - earlier.rem_euclid(MICROS_PER_DAY);
    let days = i64::from(end.day()) - i64::from(start.day()) - i64::from(micros < 0);
    let months = i64::from(end.year() - start.year()) * 12 + i64::from(end.month())
        - i64::from(start.month());
    let borrowed = if days < 0 {
        i64::from(start.num_days_in_month())
    } else {
        0
    };
    interval(
        months - i64::from(days < 0),
        days + borrowed,
        micros.rem_euclid(MICROS_PER_DAY),
    )
}

/// The one spelling of a unit that the functions here match on.
pub fn unit(text: &str) -> String {
    let text = text.to_lowercase();
    match text.as_str() {
        "us" | "usec" => "microsecond",
        "ms" | "msec" => "millisecond",
        "s" | "sec" | "secs" => "second",
        "m" | "min" | "mins" => "minute",
        "h" | "hr" | "hrs" => "hour",
        "d" => "day",
        "w" => "week",
        "mon" | "mons" => "month",
        "qtr" => "quarter",
        "y" | "yr" | "yrs" => "year",
        "centuries" => "century",
        "millennia" => "millennium",
        other => other.strip_suffix('s').unwrap_or(other),
    }
    .to_owned()
}

pub fn unknown_unit(unit: &str, ty: &Type) -> Error {
    error!(
        InvalidParameterValue,
        "unit \"{unit}\" not recognized for type {ty}"
    )
}

pub fn clock_unit(unit: &str) -> Option<i64> {
    Some(match unit {
        "microsecond" => 1,
        "millisecond" => 1000,
        "second" => MICROS_PER_SECOND,
        "minute" => MICROS_PER_MINUTE,
        "hour" => MICROS_PER_HOUR,
        _ => return None,
    })
}

pub fn months_in(unit: &str) -> Option<i64> {
    Some(match unit {
        "month" => 1,
        "quarter" => 3,
        "year" => 12,
        "decade" => 120,
        "century" => 1200,
        "millennium" => 12_000,
        _ => return None,
    })
}

pub fn truncate(unit: &str, value: i64, ty: &Type, zone: &TimeZone) -> Result<i64> {
    let local = local_micros(value, ty, zone)?;
    let day = civil(local)?.date();
    if let Some(length) = clock_unit(unit) {
        return Ok(value - local.rem_euclid(length));
    }
    let start = match unit {
        "day" => midnight(day),
        "week" => midnight(day) - i64::from(day.weekday().num_days_from_monday()) * MICROS_PER_DAY,
        _ => {
            let length = months_in(unit).ok_or_else(|| unknown_unit(unit, ty))?;
            // Centuries and millennia start in a year that ends in 1.
            let origin = if length > 120 { 12 } else { 0 };
            let month = i64::from(day.year()) * 12 + i64::from(day.month0());
            let first = month - (month - origin).rem_euclid(length);
            midnight(date(first.div_euclid(12), first.rem_euclid(12) + 1, 1)?)
        }
    };
    from_local(start, ty, zone)
}

fn decimal(digits: i128, scale: i64) -> Result<Numeric> {
    Numeric::new(arrow::datatypes::i256::from_i128(digits), scale)
}

/// A field of the time of day, or of the time in an interval.
fn clock_field(unit: &str, micros: i64) -> Option<Result<Numeric>> {
    let in_minute = i128::from(micros % MICROS_PER_MINUTE);
    Some(match unit {
        "microsecond" => decimal(in_minute, 0),
        "millisecond" => decimal(in_minute, 3),
        "second" => decimal(in_minute, 6),
        "minute" => Ok((micros / MICROS_PER_MINUTE % 60).into()),
        "hour" => Ok((micros / MICROS_PER_HOUR).into()),
        _ => return None,
    })
}

pub fn field(unit: &str, value: i64, ty: &Type, zone: &TimeZone) -> Result<Numeric> {
    let local = local_micros(value, ty, zone)?;
    if let Some(field) = clock_field(unit, local.rem_euclid(MICROS_PER_DAY)) {
        return field;
    }
    let time = civil(local)?;
    let (year, offset) = (i64::from(time.year()), (local - value) / MICROS_PER_SECOND);
    // There is no year, century or millennium zero.
    let ordinal = |length: i64| (year - 1).div_euclid(length) + i64::from(year > 0);
    Ok(Numeric::from(match unit {
        "epoch" if *ty == Type::Date => local / MICROS_PER_SECOND,
        "epoch" => return decimal(value.into(), 6),
        _ if *ty == Type::Time => return Err(unknown_unit(unit, ty)),
        "day" => time.day().into(),
        "month" => time.month().into(),
        "quarter" => time.quarter().into(),
        "year" => ordinal(1),
        "decade" => year.div_euclid(10),
        "century" => ordinal(100),
        "millennium" => ordinal(1000),
        "week" => time.iso_week().week().into(),
        "isoyear" => i64::from(time.iso_week().year()) - i64::from(time.iso_week().year() <= 0),
        "dow" => time.weekday().num_days_from_sunday().into(),
        "isodow" => time.weekday().number_from_monday().into(),
        "doy" => time.ordinal().into(),
        "julian" if time.num_seconds_from_midnight() == 0 => {
            local.div_euclid(MICROS_PER_DAY) + 2_440_588
        }
        "timezone" if *ty == Type::TimestampTz => offset,
        "timezone_hour" if *ty == Type::TimestampTz => offset / 3600,
        "timezone_minute" if *ty == Type::TimestampTz => offset / 60 % 60,
        _ => return Err(unknown_unit(unit, ty)),
    }))
}

pub fn interval_field(unit: &str, span: Interval) -> Result<Numeric> {
    if let Some(field) = clock_field(unit, span.micros) {
        return field;
    }
    let months = i64::from(span.months);
    Ok(Numeric::from(match unit {
        "day" => span.days.into(),
        "month" => months % 12,
        "quarter" => months % 12 / 3 + 1,
        "epoch" => {
            let quarter_days = months / 12 * 1461 + (months % 12 * 30 + i64::from(span.days)) * 4;
            return decimal(
                i128::from(quarter_days) * i128::from(MICROS_PER_DAY / 4) + i128::from(span.micros),
                6,
            );
        }
        _ => months / months_in(unit).ok_or_else(|| unknown_unit(unit, &Type::Interval))?,
    }))
}
