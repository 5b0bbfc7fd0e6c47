//! Functions and operators of dates, times and intervals.

use pergola_pgcodec::TimeZone;
use pergola_types::{Interval, Result, bail};

use super::calendar::{
    self, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, checked, scale_interval,
};
use super::math::{divisor, series_step};
use super::{Arguments, Function, Rows, ok, set, strict};
use crate::types::{Datum, MICROS_PER_DAY, Numeric, Type, interval_span};

pub const FUNCTIONS: &[Function] = &[
    strict(
        "now transaction_timestamp current_timestamp() timestamptz",
        |a| ok(now(a)),
    ),
    strict("statement_timestamp() timestamptz", |a| {
        ok(a.context().start_micros())
    }),
    strict("clock_timestamp() timestamptz", |_| {
        ok(chrono::Utc::now().timestamp_micros())
    })
    .volatile(),
    strict("localtimestamp() timestamp", |a| ok(local_now(a)?)),
    strict("localtime() time", |a| {
        ok(local_now(a)?.rem_euclid(MICROS_PER_DAY))
    }),
    strict("current_date() date", |a| {
        ok(local_now(a)?.div_euclid(MICROS_PER_DAY))
    }),
    strict("+(date, int4) date", |a| ok(a.int(0) + a.int(1))),
    strict("+(int4, date) date", |a| ok(a.int(0) + a.int(1))),
    strict("-(date, int4) date", |a| ok(a.int(0) - a.int(1))),
    strict("-(date, date) int4", |a| ok(a.int(0) - a.int(1))),
    strict("+(date, time) timestamp", |a| {
        ok(checked(local(a, 0)?.checked_add(a.int(1)))?)
    }),
    strict("+(date, interval) timestamp", |a| {
        ok(calendar::add(
            local(a, 0)?,
            &Type::Timestamp,
            a.interval(1),
            a.zone(),
        )?)
    }),
    strict("+(interval, date) timestamp", |a| {
        ok(calendar::add(
            local(a, 1)?,
            &Type::Timestamp,
            a.interval(0),
            a.zone(),
        )?)
    }),
    strict("-(date, interval) timestamp", |a| {
        ok(calendar::add(
            local(a, 0)?,
            &Type::Timestamp,
            negated(a, 1)?,
            a.zone(),
        )?)
    }),
    strict("+(S, interval) S", |a| {
        ok(calendar::add(a.int(0), a.ty(0), a.interval(1), a.zone())?)
    }),
    strict("+(interval, S) S", |a| {
        ok(calendar::add(a.int(1), a.ty(1), a.interval(0), a.zone())?)
    }),
    strict("-(S, interval) S", |a| {
        ok(calendar::add(a.int(0), a.ty(0), negated(a, 1)?, a.zone())?)
    }),
    strict("-(S, S) interval", |a| {
        let micros = checked(a.int(0).checked_sub(a.int(1)))?;
        ok(calendar::interval(
            0,
            micros / MICROS_PER_DAY,
            micros % MICROS_PER_DAY,
        )?)
    }),
    strict("+(time, interval) time", |a| {
        ok((a.int(0) + a.interval(1).micros).rem_euclid(MICROS_PER_DAY))
    }),
    strict("+(interval, time) time", |a| {
        ok((a.int(1) + a.interval(0).micros).rem_euclid(MICROS_PER_DAY))
    }),
    strict("-(time, interval) time", |a| {
        ok((a.int(0) - a.interval(1).micros).rem_euclid(MICROS_PER_DAY))
    }),
    strict("-(time, time) interval", |a| {
        ok(calendar::interval(0, 0, a.int(0) - a.int(1))?)
    }),
    strict("+(interval, interval) interval", |a| {
        ok(calendar::add_intervals(a.interval(0), a.interval(1))?)
    }),
    strict("-(interval, interval) interval", |a| {
        ok(calendar::add_intervals(a.interval(0), negated(a, 1)?)?)
    }),
    strict("-(interval) interval", |a| ok(negated(a, 0)?)),
    strict("*(interval, float8) interval", |a| {
        ok(scale_interval(a.interval(0), a.float(1), 1.0)?)
    }),
    strict("*(float8, interval) interval", |a| {
        ok(scale_interval(a.interval(1), a.float(0), 1.0)?)
    }),
    strict("/(interval, float8) interval", |a| {
        ok(scale_interval(a.interval(0), 1.0, divisor(a.float(1))?)?)
    }),
    strict("age(S, S) interval", |a| {
        ok(calendar::age(local(a, 0)?, local(a, 1)?)?)
    }),
    strict("age(S) interval", |a| {
        ok(calendar::age(
            local_now(a)?.div_euclid(MICROS_PER_DAY) * MICROS_PER_DAY,
            local(a, 0)?,
        )?)
    }),
    strict("date_trunc(text, S) S", |a| {
        ok(calendar::truncate(&unit(a), a.int(1), a.ty(1), a.zone())?)
    }),
    strict("date_trunc(text, timestamptz, text) timestamptz", |a| {
        ok(calendar::truncate(
            &unit(a),
            a.int(1),
            a.ty(1),
            &TimeZone::parse_written(a.text(2))?,
        )?)
    }),
    strict("date_trunc(text, interval) interval", truncate_interval),
    strict("date_bin(interval, S, S) S", |a| {
        let stride = i64::try_from(interval_span(a.interval(0))).unwrap_or(0);
        if a.interval(0).months != 0 || stride <= 0 {
            bail!(
                InvalidParameterValue,
                "the stride must be greater than zero, and without months or years"
            );
        }
        ok(checked(a.int(1).checked_sub(a.int(2)).and_then(|gap| {
            a.int(1).checked_sub(gap.rem_euclid(stride))
        }))?)
    }),
    strict("extract(text, S) numeric", |a| ok(field(a)?)),
    strict("extract(text, date) numeric", |a| ok(field(a)?)),
    strict("extract(text, time) numeric", |a| ok(field(a)?)),
    strict("extract(text, interval) numeric", |a| ok(field(a)?)),
    strict("date_part(text, S) float8", |a| ok(field(a)?.to_float())),
    strict("date_part(text, date) float8", |a| ok(field(a)?.to_float())),
    strict("date_part(text, time) float8", |a| ok(field(a)?.to_float())),
    strict("date_part(text, interval) float8", |a| {
        ok(field(a)?.to_float())
    }),
    strict("timezone(text, timestamptz) timestamp", |a| {
        ok(calendar::local_micros(a.int(1), a.ty(1), &zone(a)?)?)
    }),
    strict("timezone(text, timestamp) timestamptz", |a| {
        ok(calendar::from_local(
            a.int(1),
            &Type::TimestampTz,
            &zone(a)?,
        )?)
    }),
    strict("timezone(interval, timestamptz) timestamp", |a| {
        ok(checked(a.int(1).checked_add(offset(a)?))?)
    }),
    strict("timezone(interval, timestamp) timestamptz", |a| {
        ok(checked(a.int(1).checked_sub(offset(a)?))?)
    }),
    strict("to_timestamp(float8) timestamptz", |a| {
        ok(micros(a.float(0))?)
    }),
    strict("make_date(int4, int4, int4) date", |a| {
        ok(made_date(a)? / MICROS_PER_DAY)
    }),
    strict("make_time(int4, int4, float8) time", |a| {
        ok(made_time(a, 0)?)
    }),
    strict(
        "make_timestamp(int4, int4, int4, int4, int4, float8) timestamp",
        |a| ok(made_date(a)? + made_time(a, 3)?),
    ),
    strict(
        "make_timestamptz(int4, int4, int4, int4, int4, float8, text?) timestamptz",
        |a| {
            let zone = a
                .given(6)
                .map(|name| {
                    // Here, unlike elsewhere, an offset counts eastwards.
                    let offset = TimeZone::parse_offset(name.text())
                        .filter(|_| name.text().starts_with(['+', '-']));
                    offset.map_or_else(|| TimeZone::parse_written(name.text()), Ok)
                })
                .transpose()?;
            ok(zone
                .as_ref()
                .unwrap_or(a.zone())
                .to_utc(made_date(a)? + made_time(a, 3)?))
        },
    ),
    strict(
        "make_interval(int4?, int4?, int4?, int4?, int4?, int4?, float8?) interval",
        |a| {
            let time = checked(
                (a.int(4) * MICROS_PER_HOUR + a.int(5) * MICROS_PER_MINUTE)
                    .checked_add(micros(a.float(6))?),
            )?;
            ok(calendar::interval(
                a.int(0) * 12 + a.int(1),
                a.int(2) * 7 + a.int(3),
                time,
            )?)
        },
    ),
    strict("justify_hours(interval) interval", |a| {
        let (days, micros) = split_days(interval_span(Interval {
            months: 0,
            ..a.interval(0)
        }));
        ok(calendar::interval(
            a.interval(0).months.into(),
            days,
            micros,
        )?)
    }),
    strict("justify_days(interval) interval", |a| {
        let days = i64::from(a.interval(0).months) * 30 + i64::from(a.interval(0).days);
        ok(calendar::interval(
            days / 30,
            days % 30,
            a.interval(0).micros,
        )?)
    }),
    strict("justify_interval(interval) interval", |a| {
        let (days, micros) = split_days(interval_span(a.interval(0)));
        ok(calendar::interval(days / 30, days % 30, micros)?)
    }),
    strict("isfinite(S) bool", |_| ok(true)),
    set("generate_series(S, S, interval) S", series),
];

fn now(a: &Arguments) -> i64 {
    a.context().this_run().transaction_start_micros
}

fn local_now(a: &Arguments) -> Result<i64> {
    calendar::local_micros(now(a), &Type::TimestampTz, a.zone())
}

fn local(a: &Arguments, i: usize) -> Result<i64> {
    calendar::local_micros(a.int(i), a.ty(i), a.zone())
}

fn negated(a: &Arguments, i: usize) -> Result<Interval> {
    let Interval {
        months,
        days,
        micros,
    } = a.interval(i);
    calendar::interval(-i64::from(months), -i64::from(days), -micros)
}

fn unit(a: &Arguments) -> String {
    calendar::unit(a.text(0))
}

fn zone(a: &Arguments) -> Result<TimeZone> {
    TimeZone::parse_written(a.text(0))
}

fn offset(a: &Arguments) -> Result<i64> {
    match a.interval(0) {
        Interval {
            months: 0,
            days: 0,
            micros,
        } => Ok(micros),
        _ => bail!(
            InvalidParameterValue,
            "an interval time zone must not include months or days"
        ),
    }
}

fn field(a: &Arguments) -> Result<Numeric> {
    match a.get(1) {
        Datum::Interval(span) => calendar::interval_field(&unit(a), *span),
        other => calendar::field(&unit(a), other.int(), a.ty(1), a.zone()),
    }
}

fn truncate_interval(a: &Arguments) -> Result<Datum> {
    let (unit, span) = (unit(a), a.interval(1));
    ok(
        match (calendar::clock_unit(&unit), calendar::months_in(&unit)) {
            (Some(length), _) => Interval {
                micros: span.micros / length * length,
                ..span
            },
            (_, Some(length)) => {
                calendar::interval(i64::from(span.months) / length * length, 0, 0)?
            }
            _ if unit == "day" => Interval { micros: 0, ..span },
            _ => return Err(calendar::unknown_unit(&unit, a.ty(1))),
        },
    )
}

fn split_days(span: i128) -> (i64, i64) {
    let day = i128::from(MICROS_PER_DAY);
    ((span / day) as i64, (span % day) as i64)
}

fn micros(seconds: f64) -> Result<i64> {
    checked(
        (seconds.abs() < 8e12)
            .then(|| (seconds * MICROS_PER_SECOND as f64).round_ties_even() as i64),
    )
}

fn made_date(a: &Arguments) -> Result<i64> {
    let year = checked((a.int(0) != 0).then(|| a.int(0) + i64::from(a.int(0) < 0)))?;
    Ok(calendar::midnight(calendar::date(
        year,
        a.int(1),
        a.int(2),
    )?))
}

fn made_time(a: &Arguments, first: usize) -> Result<i64> {
    let (hour, minute, seconds) = (a.int(first), a.int(first + 1), a.float(first + 2));
    checked(
        ((0..24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&seconds))
            .then_some(()),
    )?;
    Ok(hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + micros(seconds)?)
}

fn series(a: &Arguments) -> Result<Rows> {
    let (end, step, ty, zone) = (a.int(1), a.interval(2), a.ty(0).clone(), a.zone().clone());
    let sign = series_step(interval_span(step).signum() as i64)?;
    let values = std::iter::successors(Some(a.int(0)), move |value| {
        calendar::add(*value, &ty, step, &zone).ok()
    });
    Ok(Box::new(
        values
            .take_while(move |value| value.cmp(&end) as i64 != sign)
            .map(Datum::Int),
    ))
}
