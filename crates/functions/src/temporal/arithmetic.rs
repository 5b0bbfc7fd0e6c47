//! The overloads of `+`, `-` and `/` for dates, timestamps and intervals.

use pergola_types::LogicalType::{self, Date, Int64, Timestamp, TimestampNs};
use pergola_types::calendar::{self, CivilDate, DAYS_PER_MONTH, MICROS_PER_DAY};
use pergola_types::{Interval, Result};

use super::{join, split, to_days};
use crate::Function;
use crate::arithmetic::division_by_zero;
use crate::kernel::binary;

const INTERVAL: LogicalType = LogicalType::Interval;

pub(crate) fn with_additions(plus: Function) -> Function {
    plus.overload([INTERVAL, INTERVAL], INTERVAL, |call| {
        binary(call, add_intervals)
    })
    .overload([Date, Int64], Date, |call| binary(call, add_days))
    .overload([Int64, Date], Date, |call| {
        binary(call, |count, date| add_days(date, count))
    })
    .overload([Date, INTERVAL], Date, |call| binary(call, move_date))
    .overload([INTERVAL, Date], Date, |call| {
        binary(call, |by, date| move_date(date, by))
    })
    .overload([Timestamp, INTERVAL], Timestamp, |call| {
        binary(call, move_timestamp)
    })
    .overload([INTERVAL, Timestamp], Timestamp, |call| {
        binary(call, |by, time| move_timestamp(time, by))
    })
    .overload([TimestampNs, INTERVAL], TimestampNs, |call| {
        binary(call, move_nanos)
    })
    .overload([INTERVAL, TimestampNs], TimestampNs, |call| {
        binary(call, |by, time| move_nanos(time, by))
    })
}

pub(crate) fn with_subtractions(minus: Function) -> Function {
    minus
        .overload([Date, Date], Int64, |call| {
            binary(call, |a: i32, b: i32| Ok(i64::from(a) - i64::from(b)))
        })
        .overload([Date, Int64], Date, |call| {
            binary(call, |date, count: i64| {
                add_days(date, count.saturating_neg())
            })
        })
        .overload([Date, INTERVAL], Date, |call| {
            binary(call, |date, by| move_date(date, negated(by)?))
        })
        .overload([Timestamp, Timestamp], INTERVAL, |call| {
            binary(call, time_between)
        })
        .overload([Timestamp, INTERVAL], Timestamp, |call| {
            binary(call, |time, by| move_timestamp(time, negated(by)?))
        })
        .overload([TimestampNs, INTERVAL], TimestampNs, |call| {
            binary(call, |time, by| move_nanos(time, negated(by)?))
        })
        .overload([INTERVAL, INTERVAL], INTERVAL, |call| {
            binary(call, |a, b| add_intervals(a, negated(b)?))
        })
}

pub(crate) fn with_division(slash: Function) -> Function {
    slash.overload([INTERVAL, Int64], INTERVAL, |call| binary(call, divide))
}

fn interval(months: i128, days: i128, micros: i128) -> Result<Interval> {
    match (months.try_into(), days.try_into(), micros.try_into()) {
        (Ok(months), Ok(days), Ok(micros)) => Ok(Interval {
            months,
            days,
            micros,
        }),
        _ => Err(Interval::out_of_range()),
    }
}

fn fields(interval: Interval) -> [i128; 3] {
    [
        interval.months.into(),
        interval.days.into(),
        interval.micros.into(),
    ]
}

fn negated(span: Interval) -> Result<Interval> {
    let [months, days, micros] = fields(span);
    interval(-months, -days, -micros)
}

fn add_intervals(a: Interval, b: Interval) -> Result<Interval> {
    let (a, b) = (fields(a), fields(b));
    interval(a[0] + b[0], a[1] + b[1], a[2] + b[2])
}

/// What is left of the months goes into the days, and of the days into the time.
fn divide(span: Interval, divisor: i64) -> Result<Interval> {
    if divisor == 0 {
        return Err(division_by_zero());
    }
    let ([months, days, micros], divisor) = (fields(span), i128::from(divisor));
    let days = days + months % divisor * i128::from(DAYS_PER_MONTH);
    let micros = micros + days % divisor * i128::from(MICROS_PER_DAY);
    interval(months / divisor, days / divisor, micros / divisor)
}

fn time_between(later: i64, earlier: i64) -> Result<Interval> {
    let (micros, day) = (
        i128::from(later) - i128::from(earlier),
        i128::from(MICROS_PER_DAY),
    );
    interval(0, micros / day, micros % day)
}

fn add_days(date: i32, count: i64) -> Result<i32> {
    let days = i32::try_from(count)
        .ok()
        .and_then(|count| date.checked_add(count));
    let days = days.ok_or_else(|| calendar::out_of_range(&Date))?;
    to_days(CivilDate::from_days(days.into()))
}

/// Only whole days of the interval's time count.
fn move_date(date: i32, by: Interval) -> Result<i32> {
    let date = to_days(CivilDate::from_days(date.into()).plus_months(by.months.into()))?;
    add_days(date, i64::from(by.days) + by.micros / MICROS_PER_DAY)
}

fn move_timestamp(micros: i64, by: Interval) -> Result<i64> {
    let (days, time) = split(micros);
    let date = move_date(days as i32, by).map_err(|_| calendar::out_of_range(&Timestamp))?;
    join(date, time + by.micros % MICROS_PER_DAY)
}

fn move_nanos(nanos: i64, by: Interval) -> Result<i64> {
    let micros = move_timestamp(nanos.div_euclid(1000), by)?;
    let moved = i128::from(micros) * 1000 + i128::from(nanos.rem_euclid(1000));
    i64::try_from(moved).map_err(|_| calendar::out_of_range(&TimestampNs))
}
