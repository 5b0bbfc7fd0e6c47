//! Intervals as PostgreSQL reads them: `1 year 2 mons -3 days 04:05:06`, `@ 1.5 hours ago`,
//! `1-2 3 4:05:06`, `P1Y2M3DT4H5M6S`.

use pergola_types::Interval;
use pergola_types::calendar::{DAYS_PER_MONTH, Length, MICROS_PER_DAY, Unit};

use super::datetime::clock_nanos;
use super::{Fault, take};
use crate::IntervalFormat;
use crate::numeric::Digits;

/// Amounts are fixed-point numbers with this many decimals.
const DECIMALS: u8 = 12;
const ONE: i128 = 10i128.pow(DECIMALS as u32);

#[derive(Default)]
struct Sum {
    months: i128,
    days: i128,
    micros: i128,
}

impl Sum {
    /// A fraction of a month spills into days, and a fraction of a day into time.
    fn add(&mut self, amount: i128, unit: Length) {
        let rounded = |amount: i128| (amount + amount.signum() * ONE / 2) / ONE;
        match unit {
            Length::Months(1) => {
                self.months += amount / ONE;
                self.add(amount % ONE, Length::Days(DAYS_PER_MONTH));
            }
            Length::Months(months) => self.months += rounded(amount * i128::from(months)),
            Length::Days(days) => {
                let days = amount * i128::from(days);
                self.days += days / ONE;
                self.add(days % ONE, Length::Micros(MICROS_PER_DAY));
            }
            Length::Micros(micros) => {
                let micros = i128::from(micros);
                self.micros += amount / ONE * micros + rounded(amount % ONE * micros);
            }
        }
    }

    fn finish(self, sign: i128) -> Option<Interval> {
        let span = Interval {
            months: (self.months * sign).try_into().ok()?,
            days: (self.days * sign).try_into().ok()?,
            micros: (self.micros * sign).try_into().ok()?,
        };
        span.to_arrow().map(|_| span)
    }
}

pub fn parse(text: &str, format: IntervalFormat) -> Result<Interval, Fault> {
    const LONGEST: usize = 256;
    if text.len() > LONGEST {
        return Err(Fault::Syntax);
    }
    let text = text.to_ascii_lowercase();
    let (sum, sign) = match (text.strip_prefix('p'), text.strip_suffix(" ago")) {
        (Some(designators), _) => (iso_8601(designators)?, 1),
        (None, Some(words)) => (in_words(words)?, -1),
        (None, None) => match text.strip_prefix('-') {
            // In the standard, a lone sign at the start is that of every part.
            Some(words)
                if format == IntervalFormat::SqlStandard
                    && !words.split(' ').any(|word| word.starts_with(['+', '-'])) =>
            {
                (in_words(words)?, -1)
            }
            _ => (in_words(&text)?, 1),
        },
    };
    sum.finish(sign).ok_or(Fault::Range)
}

fn amount(text: &str) -> Result<i128, Fault> {
    let digits = Digits::parse(text).ok_or(Fault::Syntax)?;
    let magnitude = digits
        .scaled(DECIMALS)
        .filter(|magnitude| *magnitude >> 104 == 0);
    Ok(magnitude.ok_or(Fault::Range)? as i128 * if digits.negative { -1 } else { 1 })
}

fn unit_named(name: &str) -> Result<Length, Fault> {
    Unit::from_name(name).map(Unit::length).ok_or(Fault::Syntax)
}

fn in_words(text: &str) -> Result<Sum, Fault> {
    let mut sum = Sum::default();
    let mut rest = text.trim_start_matches(['@', ' ']);
    loop {
        let sign = match take(&mut rest, |c| matches!(c, b'+' | b'-')) {
            "" | "+" => 1,
            "-" => -1,
            _ => return Err(Fault::Syntax),
        };
        rest = rest.trim_ascii_start();
        let number = take(&mut rest, |c| {
            c.is_ascii_digit() || matches!(c, b'.' | b':' | b'-')
        });
        rest = rest.trim_ascii_start();
        if number.contains(':') {
            sum.micros += sign * ((clock_nanos(number)? + 500) / 1000);
        } else if let Some((years, months)) = number.split_once('-') {
            sum.add(
                sign * (amount(years)? * 12 + amount(months)?),
                Length::Months(1),
            );
        } else {
            let unit = match take(&mut rest, |c| c.is_ascii_alphabetic()) {
                "" if rest.is_empty() => Unit::Second.length(),
                "" if rest
                    .split(' ')
                    .next()
                    .is_some_and(|next| next.contains(':')) =>
                {
                    Length::Days(1)
                }
                name => unit_named(name)?,
            };
            sum.add(sign * amount(number)?, unit);
        }
        rest = rest.trim_start_matches([' ', ',']);
        if rest.is_empty() {
            return Ok(sum);
        }
    }
}

fn iso_8601(text: &str) -> Result<Sum, Fault> {
    let mut sum = Sum::default();
    let (date, time) = text.split_once('t').unwrap_or((text, ""));
    for (mut rest, designators) in [(date, "ymwd"), (time, "hms")] {
        while !rest.is_empty() {
            let number = take(&mut rest, |c| !c.is_ascii_alphabetic());
            let unit = match take(&mut rest, |c| c.is_ascii_alphabetic()) {
                "m" if designators.contains('y') => Length::Months(1),
                name if designators.contains(name) => unit_named(name)?,
                _ => return Err(Fault::Syntax),
            };
            sum.add(amount(number)?, unit);
        }
    }
    if text.is_empty() {
        Err(Fault::Syntax)
    } else {
        Ok(sum)
    }
}
