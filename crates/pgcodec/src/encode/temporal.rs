//! The text of dates, times and intervals, in each `DateStyle` and `IntervalStyle`.

use pergola_types::Interval;
use pergola_types::calendar::{
    CivilDate, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};

use super::text::integer;
use crate::{DateFormat, DateOrder, IntervalFormat, MONTHS, Style, WEEKDAYS, weekday};

fn padded(number: u64, width: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number);
    out.resize(out.len() + width.saturating_sub(digits.len()), b'0');
    out.extend_from_slice(digits.as_bytes());
}

fn two_digits(separator: u8, number: u64, out: &mut Vec<u8>) {
    let digit = |number: u64| b'0' + (number % 10) as u8;
    out.extend_from_slice(&[separator, digit(number / 10), digit(number)]);
}

fn year(date: CivilDate, out: &mut Vec<u8>) {
    padded(date.year.max(1 - date.year) as u64, 4, out);
}

fn era(date: CivilDate, out: &mut Vec<u8>) {
    if date.year <= 0 {
        out.extend_from_slice(b" BC");
    }
}

fn date_in_numbers(date: CivilDate, style: &Style, out: &mut Vec<u8>) {
    let (month, day) = (date.month as u64, date.day as u64);
    let is_day_first = style.date_order == Some(DateOrder::DayFirst);
    let (mark, is_day_first) = match style.date_format {
        DateFormat::Iso => {
            year(date, out);
            two_digits(b'-', month, out);
            return two_digits(b'-', day, out);
        }
        DateFormat::Sql => (b'/', is_day_first),
        DateFormat::Postgres => (b'-', is_day_first),
        DateFormat::German => (b'.', true),
    };
    let (first, second) = if is_day_first {
        (day, month)
    } else {
        (month, day)
    };
    padded(first, 2, out);
    two_digits(mark, second, out);
    out.push(mark);
    year(date, out);
}

pub fn date(days: i32, style: &Style, out: &mut Vec<u8>) {
    let date = CivilDate::from_days(days.into());
    date_in_numbers(date, style, out);
    era(date, out);
}

fn fraction(micros: u64, out: &mut Vec<u8>) {
    let fraction = micros % MICROS_PER_SECOND as u64;
    if fraction > 0 {
        out.push(b'.');
        padded(fraction, 6, out);
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

fn clock_of_width(hour_digits: usize, micros: u64, out: &mut Vec<u8>) {
    padded(micros / MICROS_PER_HOUR as u64, hour_digits, out);
    two_digits(b':', micros / MICROS_PER_MINUTE as u64 % 60, out);
    two_digits(b':', micros / MICROS_PER_SECOND as u64 % 60, out);
    fraction(micros, out);
}

pub fn clock(micros: u64, out: &mut Vec<u8>) {
    clock_of_width(2, micros, out);
}

/// With a zone, the time on its clocks, and its offset or abbreviation.
pub fn timestamp(micros: i64, has_zone: bool, style: &Style, out: &mut Vec<u8>) {
    let offset = has_zone.then(|| style.time_zone.offset_at(micros));
    // The day is split off first, so that adding the offset cannot overflow.
    let time =
        micros.rem_euclid(MICROS_PER_DAY) + i64::from(offset.unwrap_or(0)) * MICROS_PER_SECOND;
    let days = micros.div_euclid(MICROS_PER_DAY) + time.div_euclid(MICROS_PER_DAY);
    let (date, time) = (
        CivilDate::from_days(days),
        time.rem_euclid(MICROS_PER_DAY) as u64,
    );
    if style.date_format == DateFormat::Postgres {
        let (weekday, month, day) = (
            &WEEKDAYS[weekday(days) as usize][..3],
            &MONTHS[date.month as usize - 1][..3],
            date.day,
        );
        let words = match style.date_order {
            Some(DateOrder::DayFirst) => format!("{weekday} {day:02} {month} "),
            _ => format!("{weekday} {month} {day:02} "),
        };
        out.extend_from_slice(words.as_bytes());
        clock(time, out);
        out.push(b' ');
        year(date, out);
    } else {
        date_in_numbers(date, style, out);
        out.push(b' ');
        clock(time, out);
    }
    match (offset, style.date_format) {
        (None, _) => {}
        (Some(offset), DateFormat::Iso) => {
            let seconds = u64::from(offset.unsigned_abs());
            two_digits(sign(offset < 0), seconds / 3600, out);
            if seconds % 3600 != 0 {
                two_digits(b':', seconds / 60 % 60, out);
            }
            if seconds % 60 != 0 {
                two_digits(b':', seconds % 60, out);
            }
        }
        _ => {
            out.push(b' ');
            out.extend_from_slice(style.time_zone.abbreviation_at(micros).as_bytes());
        }
    }
    era(date, out);
}

fn sign(is_negative: bool) -> u8 {
    if is_negative { b'-' } else { b'+' }
}

pub fn interval(span: Interval, format: IntervalFormat, out: &mut Vec<u8>) {
    match format {
        IntervalFormat::Postgres => postgres_interval(span, out),
        IntervalFormat::Verbose => verbose_interval(span, out),
        IntervalFormat::SqlStandard => standard_interval(span, out),
        IntervalFormat::Iso8601 => iso_interval(span, out),
    }
}

/// Years, months, days, hours and minutes; and the microseconds that are left.
fn parts(span: Interval) -> ([i64; 5], i64) {
    let (months, micros) = (i64::from(span.months), span.micros);
    let (hours, minutes) = (micros / MICROS_PER_HOUR, micros / MICROS_PER_MINUTE % 60);
    (
        [months / 12, months % 12, span.days.into(), hours, minutes],
        micros % MICROS_PER_MINUTE,
    )
}

fn seconds(micros: i64, out: &mut Vec<u8>) {
    out.extend((micros < 0).then_some(b'-'));
    integer((micros / MICROS_PER_SECOND).unsigned_abs(), out);
    fraction(micros.unsigned_abs(), out);
}

fn unit(name: &str, is_plural: bool, out: &mut Vec<u8>) {
    out.push(b' ');
    out.extend_from_slice(name.as_bytes());
    out.extend(is_plural.then_some(b's'));
}

const UNITS: [&str; 5] = ["year", "mon", "day", "hour", "min"];

fn postgres_interval(span: Interval, out: &mut Vec<u8>) {
    let start = out.len();
    // A positive part shows its sign when it follows a negative one.
    let mut follows_negative = false;
    let mut begin_part = |negative: bool, out: &mut Vec<u8>| {
        if out.len() > start {
            out.push(b' ');
        }
        if negative || follows_negative {
            out.push(sign(negative));
        }
        follows_negative = negative;
    };
    let counts = parts(span).0.into_iter().zip(UNITS).take(3);
    for (count, name) in counts.filter(|(count, _)| *count != 0) {
        begin_part(count < 0, out);
        integer(count.unsigned_abs(), out);
        unit(name, count != 1, out);
    }
    if span.micros != 0 || out.len() == start {
        begin_part(span.micros < 0, out);
        clock(span.micros.unsigned_abs(), out);
    }
}

/// The first part is positive, and `ago` turns them all round.
fn verbose_interval(span: Interval, out: &mut Vec<u8>) {
    let (counts, micros) = parts(span);
    let Some(first) = counts.into_iter().chain([micros]).find(|count| *count != 0) else {
        return out.extend_from_slice(b"@ 0");
    };
    out.push(b'@');
    for (count, name) in counts.into_iter().zip(UNITS).filter(|part| part.0 != 0) {
        out.push(b' ');
        integer(count * first.signum(), out);
        unit(name, count * first.signum() != 1, out);
    }
    if micros != 0 {
        out.push(b' ');
        seconds(micros * first.signum(), out);
        unit("sec", micros.abs() != MICROS_PER_SECOND, out);
    }
    if first < 0 {
        out.extend_from_slice(b" ago");
    }
}

/// The standard has one sign, and either months or days and time. Any other shows all its signs.
fn standard_interval(span: Interval, out: &mut Vec<u8>) {
    let Interval {
        months,
        days,
        micros,
    } = span;
    let year_month = |out: &mut Vec<u8>| {
        integer(months.unsigned_abs() / 12, out);
        out.push(b'-');
        integer(months.unsigned_abs() % 12, out);
    };
    let has_day_time = days != 0 || micros != 0;
    if months != 0 && has_day_time || i64::from(days.signum()) * micros.signum() < 0 {
        out.push(sign(months < 0));
        year_month(out);
        out.extend_from_slice(&[b' ', sign(days < 0)]);
        integer(days.unsigned_abs(), out);
        out.extend_from_slice(&[b' ', sign(micros < 0)]);
        return clock_of_width(1, micros.unsigned_abs(), out);
    }
    out.extend((months < 0 || days < 0 || micros < 0).then_some(b'-'));
    if months != 0 {
        year_month(out);
    } else if has_day_time {
        if days != 0 {
            integer(days.unsigned_abs(), out);
            out.push(b' ');
        }
        clock_of_width(1, micros.unsigned_abs(), out);
    } else {
        out.push(b'0');
    }
}

fn iso_interval(span: Interval, out: &mut Vec<u8>) {
    let (counts, micros) = parts(span);
    let is_zero = counts == [0; 5] && micros == 0;
    out.push(b'P');
    for (count, designator) in counts.into_iter().zip(*b"YMDHM") {
        out.extend((designator == b'H' && (span.micros != 0 || is_zero)).then_some(b'T'));
        if count != 0 {
            integer(count, out);
            out.push(designator);
        }
    }
    if micros != 0 || is_zero {
        seconds(micros, out);
        out.push(b'S');
    }
}
