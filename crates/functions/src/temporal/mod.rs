//! Functions of dates, timestamps and intervals. All are in UTC.

pub(crate) mod arithmetic;
mod parts;

use pergola_types::calendar::{self, CivilDate, Length, MICROS_PER_DAY, Unit};
use pergola_types::{Interval, LogicalType as T, Result, Value, cast, error};

use crate::kernel::{Output, binary, ternary, unary};
use crate::{Call, Function};
use parts::UnitCache;

const WEEKDAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];
const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

pub(crate) fn functions() -> Vec<Function> {
    [of_instants(), constructors(), intervals()]
        .into_iter()
        .flatten()
        .collect()
}

fn of_instants() -> Vec<Function> {
    vec![
        Function::new(
            "date_part",
            "One field, such as `'year'` or `'minute'`, of a date, timestamp or interval.",
        )
        .aliases(&["datepart"])
        .overload([T::String, T::Timestamp], T::Int64, |call| {
            let mut units = UnitCache::default();
            binary(call, |unit, micros| {
                let (days, time) = split(micros);
                parts::of_instant(units.get(unit)?, days, time)
            })
        })
        .overload([T::String, T::Date], T::Int64, |call| {
            let mut units = UnitCache::default();
            binary(call, |unit, days: i32| {
                parts::of_instant(units.get(unit)?, days.into(), 0)
            })
        })
        .overload([T::String, T::Interval], T::Int64, |call| {
            let mut units = UnitCache::default();
            binary(call, |unit, interval| {
                Ok(parts::of_interval(units.get(unit)?, interval))
            })
        }),
        Function::new(
            "date_trunc",
            "The start of the year, month, hour or other unit that holds a date or timestamp.",
        )
        .aliases(&["datetrunc"])
        .overload([T::String, T::Timestamp], T::Timestamp, |call| {
            let mut units = UnitCache::default();
            binary(call, |unit, micros| {
                parts::truncate_timestamp(units.get(unit)?, micros)
            })
        })
        .overload([T::String, T::Date], T::Date, |call| {
            let mut units = UnitCache::default();
            binary(call, |unit, days: i32| {
                parts::truncate_date(units.get(unit)?, days.into())
            })
        }),
        of_day(
            "dayname",
            "The English name of the day of the week.",
            T::String,
            |days| Ok(WEEKDAYS[parts::days_since_monday(days) as usize]),
        ),
        of_day(
            "monthname",
            "The English name of the month.",
            T::String,
            |days| Ok(MONTHS[CivilDate::from_days(days).month as usize - 1]),
        ),
        of_day("last_day", "The last day of the month.", T::Date, |days| {
            let date = CivilDate::from_days(days);
            to_days(CivilDate {
                day: date.days_in_month(),
                ..date
            })
        }),
        of_day(
            "century",
            "The century: 21 from the year 2001.",
            T::Int64,
            |days| parts::of_instant(Unit::Century, days, 0),
        ),
        choosing(
            "greatest",
            "The later of two dates or timestamps.",
            i64::max,
        ),
        choosing("least", "The earlier of two dates or timestamps.", i64::min),
        Function::new("to_epoch_ms", "The milliseconds from 1970 to a timestamp.").overload(
            [T::Timestamp],
            T::Int64,
            |call| unary(call, |micros: i64| Ok(micros / 1000)),
        ),
    ]
}

fn choosing(name: &'static str, summary: &'static str, choose: fn(i64, i64) -> i64) -> Function {
    let of_ticks = move |call: &Call| binary(call, |a: i64, b| Ok(choose(a, b)));
    Function::new(name, summary)
        .overload([T::Timestamp, T::Timestamp], T::Timestamp, of_ticks)
        .overload([T::Date, T::Date], T::Date, move |call| {
            binary(call, |a: i32, b: i32| Ok(choose(a.into(), b.into()) as i32))
        })
        .overload([T::TimestampNs, T::TimestampNs], T::TimestampNs, of_ticks)
}

/// A function of the day of a date or a timestamp, which `f` gets as days since 1970.
fn of_day<R: Output + 'static>(
    name: &'static str,
    summary: &'static str,
    returns: T,
    f: fn(i64) -> Result<R>,
) -> Function {
    Function::new(name, summary)
        .overload([T::Timestamp], returns.clone(), move |call| {
            unary(call, |micros| f(split(micros).0))
        })
        .overload([T::Date], returns, move |call| {
            unary(call, |days: i32| f(days.into()))
        })
}

fn constructors() -> Vec<Function> {
    vec![
        Function::new("current_date", "The day on which the transaction began.")
            .volatile()
            .overload([], T::Date, |call| {
                Value::Date(split(call.context.now_micros()).0 as i32).to_array(&T::Date)
            }),
        Function::new("current_timestamp", "When the transaction began.")
            .volatile()
            .overload([], T::Timestamp, |call| {
                Value::Timestamp(call.context.now_micros()).to_array(&T::Timestamp)
            }),
        Function::new("make_date", "The date of a year, a month and a day.").overload(
            [T::Int64, T::Int64, T::Int64],
            T::Date,
            |call| {
                ternary(call, |year, month, day| {
                    let days = CivilDate { year, month, day }.to_days();
                    days.ok_or_else(|| {
                        error!(
                            DatetimeFieldOverflow,
                            "date out of range: {year}-{month}-{day}"
                        )
                    })
                })
            },
        ),
        Function::new("to_timestamp", "The timestamp so many seconds after 1970.").overload(
            [T::Double],
            T::Timestamp,
            |call| {
                unary(call, |seconds: f64| {
                    let micros =
                        cast::value(&Value::Double(seconds * 1e6), &T::Double, &T::Int64).ok();
                    let micros = micros
                        .and_then(|micros| micros.as_int())
                        .map(|micros| micros as i64);
                    micros.ok_or_else(|| calendar::out_of_range(&T::Timestamp))
                })
            },
        ),
        Function::new("epoch_ms", "The timestamp so many milliseconds after 1970.").overload(
            [T::Int64],
            T::Timestamp,
            |call| {
                unary(call, |millis| {
                    calendar::convert_timestamp(millis, &T::TimestampMs, &T::Timestamp)
                })
            },
        ),
    ]
}

fn intervals() -> Vec<Function> {
    let counting = |name, summary, unit: Unit| {
        Function::new(name, summary).overload([T::Int64], T::Interval, move |call| {
            unary(call, |count| {
                interval_of(count, unit).ok_or_else(Interval::out_of_range)
            })
        })
    };
    vec![
        counting("to_years", "An interval of so many years.", Unit::Year),
        counting("to_months", "An interval of so many months.", Unit::Month),
        counting("to_days", "An interval of so many days.", Unit::Day),
        counting("to_hours", "An interval of so many hours.", Unit::Hour),
        counting(
            "to_minutes",
            "An interval of so many minutes.",
            Unit::Minute,
        ),
        counting(
            "to_seconds",
            "An interval of so many seconds.",
            Unit::Second,
        ),
        counting(
            "to_milliseconds",
            "An interval of so many milliseconds.",
            Unit::Millisecond,
        ),
        counting(
            "to_microseconds",
            "An interval of so many microseconds.",
            Unit::Microsecond,
        ),
    ]
}

fn interval_of(count: i64, unit: Unit) -> Option<Interval> {
    let mut interval = Interval::default();
    match unit.length() {
        Length::Months(length) => interval.months = count.checked_mul(length)?.try_into().ok()?,
        Length::Days(length) => interval.days = count.checked_mul(length)?.try_into().ok()?,
        Length::Micros(length) => interval.micros = count.checked_mul(length)?,
    }
    Some(interval)
}

/// A timestamp's days since 1970 and its microseconds since midnight.
fn split(micros: i64) -> (i64, i64) {
    (
        micros.div_euclid(MICROS_PER_DAY),
        micros.rem_euclid(MICROS_PER_DAY),
    )
}

fn join(days: i32, micros: i64) -> Result<i64> {
    let midnight = i64::from(days).checked_mul(MICROS_PER_DAY);
    midnight
        .and_then(|midnight| midnight.checked_add(micros))
        .ok_or_else(|| calendar::out_of_range(&T::Timestamp))
}

fn to_days(date: CivilDate) -> Result<i32> {
    date.to_days()
        .ok_or_else(|| calendar::out_of_range(&T::Date))
}
