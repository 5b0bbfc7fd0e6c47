//! Reading intervals.

use super::temporal::Cursor;
use crate::Interval;
use crate::calendar::{DAYS_PER_MONTH, Length, MICROS_PER_DAY, MICROS_PER_HOUR, Unit};

const MILLION: i128 = 1_000_000;

/// Reads numbers with units, and then an optional time: `1 year 2.5 days 03:04:05`.
///
/// Kùzu writes negative parts but does not read them. This does, so that what is exported loads.
pub fn parse_interval(text: &str) -> Option<Interval> {
    let mut cursor = Cursor::new(text);
    cursor.take(b"@");
    let mut total = Total::default();
    loop {
        cursor.skip_blanks();
        let sign = if cursor.take(b"-") { -1 } else { 1 };
        let whole = i128::from(cursor.number(usize::MAX)?);
        if cursor.peek() == Some(b':') {
            let rest = i128::from(cursor.minutes_and_seconds()?);
            total.micros += sign * (whole * i128::from(MICROS_PER_HOUR) + rest);
            return total.finish().filter(|_| cursor.is_done());
        }
        let millionths = sign * (whole * MILLION + i128::from(cursor.fraction()));
        cursor.skip_blanks();
        let unit = cursor.take_while(usize::MAX, |byte| !byte.is_ascii_whitespace());
        total.add(millionths, Unit::from_name(str::from_utf8(unit).ok()?)?);
        let so_far = total.finish()?;
        if cursor.is_done() {
            return Some(so_far);
        }
    }
}

#[derive(Default)]
struct Total {
    months: i128,
    days: i128,
    micros: i128,
}

impl Total {
    /// A fraction spills into the next smaller field only, and that of a year not past months.
    fn add(&mut self, millionths: i128, unit: Unit) {
        match unit.length() {
            Length::Months(length) => {
                let months = millionths * i128::from(length);
                self.months += months / MILLION;
                if matches!(unit, Unit::Month | Unit::Quarter) {
                    self.days += months % MILLION * i128::from(DAYS_PER_MONTH) / MILLION;
                }
            }
            Length::Days(length) => {
                let days = millionths * i128::from(length);
                self.days += days / MILLION;
                self.micros += days % MILLION * i128::from(MICROS_PER_DAY) / MILLION;
            }
            Length::Micros(length) => {
                let half = millionths.signum() * MILLION / 2;
                let rounding = if unit == Unit::Microsecond { half } else { 0 };
                self.micros += (millionths * i128::from(length) + rounding) / MILLION;
            }
        }
    }

    fn finish(&self) -> Option<Interval> {
        let interval = Interval {
            months: self.months.try_into().ok()?,
            days: self.days.try_into().ok()?,
            micros: self.micros.try_into().ok()?,
        };
        interval.to_arrow().map(Interval::from)
    }
}
