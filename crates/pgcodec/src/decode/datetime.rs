//! Dates and timestamps in the ISO forms that drivers send: `2020-01-02`, `20200102`,
//! `2020-01-02T03:04:05.678Z`, `2020-01-02 +00`, `0044-03-15 12:00 Europe/Rome BC`.

use pergola_types::calendar::{CivilDate, MICROS_PER_DAY, ticks_per_second};
use pergola_types::{LogicalType, Result, Value, error};

use super::Fault;
use crate::TimeZone;
use crate::numeric::Digits;
use crate::zone::offset_seconds;

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_DAY: i128 = MICROS_PER_DAY as i128 * 1000;

struct Written<'a> {
    days: i32,
    nanos: i128,
    zone: &'a str,
}

pub fn date(text: &str) -> Result<Value, Fault> {
    let written = split(text)?;
    offset_nanos(written.zone, 0, &TimeZone::default())?;
    Ok(Value::Date(written.days))
}

/// As in PostgreSQL, a type without a time zone ignores the one that is written.
pub fn timestamp(text: &str, ty: &LogicalType, session: &TimeZone) -> Result<Value, Fault> {
    let written = split(text)?;
    let mut nanos = i128::from(written.days) * NANOS_PER_DAY + written.nanos;
    let offset = offset_nanos(written.zone, nanos, session)?;
    if *ty == LogicalType::TimestampTz {
        nanos -= offset;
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

/// Reads a `time` as microseconds since midnight.
pub fn parse_time(text: &str) -> Result<i64> {
    let nanos = time_of_day(text.trim_ascii()).map_err(|_| {
        error!(
            InvalidDatetimeFormat,
            "invalid input syntax for type time: \"{text}\""
        )
    })?;
    Ok(((nanos + 500) / 1000) as i64)
}

fn offset_nanos(zone: &str, local_nanos: i128, session: &TimeZone) -> Result<i128, Fault> {
    let local = i64::try_from(local_nanos.div_euclid(1000)).map_err(|_| Fault::Range)?;
    let in_zone = |zone: &TimeZone| (i128::from(local) - i128::from(zone.to_utc(local))) * 1000;
    match zone.as_bytes() {
        [] => Ok(in_zone(session)),
        b"Z" | b"z" => Ok(0),
        [b'+' | b'-', ..] => {
            let seconds = offset_seconds(zone).ok_or(Fault::Syntax)?;
            Ok(i128::from(seconds) * NANOS_PER_SECOND)
        }
        [first, ..] if first.is_ascii_alphabetic() => {
            Ok(in_zone(&TimeZone::parse(zone).map_err(|_| Fault::Syntax)?))
        }
        _ => Err(Fault::Syntax),
    }
}

fn split(text: &str) -> Result<Written<'_>, Fault> {
    if text
        .trim_start_matches(['+', '-'])
        .eq_ignore_ascii_case("infinity")
    {
        return Err(Fault::Range);
    }
    let text = if text.eq_ignore_ascii_case("epoch") {
        "1970-01-01 Z"
    } else {
        text
    };
    let mut rest = text;
    let first = take(&mut rest, |c| c.is_ascii_digit());
    let [year, month, day] = if first.len() == 8 && !rest.starts_with(['-', '/']) {
        [&first[..4], &first[4..6], &first[6..]]
    } else {
        let mut next = || {
            rest = rest.strip_prefix(['-', '/']).ok_or(Fault::Syntax)?;
            Ok(take(&mut rest, |c| c.is_ascii_digit()))
        };
        [first, next()?, next()?]
    };
    // A shorter year would leave the order of the fields open.
    if year.len() < 3 {
        return Err(Fault::Syntax);
    }
    // pgjdbc writes a date's era before its zone, and PostgreSQL writes it last.
    let mut is_bc = strip_era(&mut rest);
    rest = rest
        .strip_prefix(['T', 't'])
        .unwrap_or(rest)
        .trim_ascii_start();
    let clock = take(&mut rest, |c| {
        c.is_ascii_digit() || matches!(c, b':' | b'.')
    });
    is_bc |= strip_era(&mut rest);

    let year = Some(number(year)?)
        .filter(|year| *year > 0)
        .ok_or(Fault::Range)?;
    let civil = CivilDate {
        year: if is_bc { 1 - year } else { year },
        month: number(month)?,
        day: number(day)?,
    };
    Ok(Written {
        days: civil.to_days().ok_or(Fault::Range)?,
        nanos: if clock.is_empty() {
            0
        } else {
            time_of_day(clock)?
        },
        zone: rest.trim_ascii(),
    })
}

/// Removes `BC` or `AD` from either end, and says whether it was `BC`.
fn strip_era(text: &mut &str) -> bool {
    for (era, is_bc) in [(" BC", true), (" bc", true), (" AD", false), (" ad", false)] {
        if let Some(rest) = text.strip_suffix(era).or(text.strip_prefix(era)) {
            *text = rest;
            return is_bc;
        }
    }
    false
}

fn time_of_day(text: &str) -> Result<i128, Fault> {
    Some(clock_nanos(text)?)
        .filter(|nanos| *nanos <= NANOS_PER_DAY)
        .ok_or(Fault::Range)
}

/// `H:MM[:SS[.fraction]]`, with any number of hours.
pub(super) fn clock_nanos(text: &str) -> Result<i128, Fault> {
    let (hours, rest) = text.split_once(':').ok_or(Fault::Syntax)?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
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

/// Takes the ASCII characters at the start that `wanted` accepts.
pub(super) fn take<'a>(rest: &mut &'a str, wanted: impl Fn(u8) -> bool) -> &'a str {
    let length = rest
        .bytes()
        .take_while(|c| c.is_ascii() && wanted(*c))
        .count();
    let (taken, after) = rest.split_at(length);
    *rest = after;
    taken
}
