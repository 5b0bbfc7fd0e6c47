//! The `TimeZone` setting.

use std::sync::Arc;

use chrono::{DateTime, Offset, TimeZone as _};
use chrono_tz::{TZ_VARIANTS, Tz};
use pergola_types::calendar::{CivilDate, MICROS_PER_DAY, MICROS_PER_SECOND};
use pergola_types::{Result, error};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TimeZone(Rules);

#[derive(Debug, Clone, PartialEq, Eq)]
enum Rules {
    Utc,
    Named(Tz),
    Fixed { name: Arc<str>, seconds_east: i32 },
}

impl Default for TimeZone {
    fn default() -> Self {
        Self(Rules::Utc)
    }
}

impl TimeZone {
    /// Reads a name from the IANA database in any case, a number of hours east of Greenwich, or a
    /// POSIX offset such as `GMT+02:00`, which counts westwards.
    pub fn parse(name: &str) -> Result<Self> {
        let rules = named(name)
            .or_else(|| hours_east(name))
            .or_else(|| posix_offset(name));
        rules.map(Self).ok_or_else(|| {
            error!(
                InvalidParameterValue,
                "time zone \"{name}\" is not recognized"
            )
            .suggesting(name, TZ_VARIANTS.iter().map(|zone| zone.name()))
        })
    }

    pub fn name(&self) -> &str {
        match &self.0 {
            Rules::Utc => "UTC",
            Rules::Named(zone) => zone.name(),
            Rules::Fixed { name, .. } => name,
        }
    }

    /// Seconds east of Greenwich at an instant, given in microseconds since 1970.
    pub fn offset_at(&self, utc_micros: i64) -> i32 {
        match &self.0 {
            Rules::Utc => 0,
            Rules::Fixed { seconds_east, .. } => *seconds_east,
            Rules::Named(zone) => {
                let seconds = within_tables(utc_micros).div_euclid(MICROS_PER_SECOND);
                let instant = DateTime::from_timestamp(seconds, 0);
                let offset =
                    zone.offset_from_utc_datetime(&instant.unwrap_or_default().naive_utc());
                offset.fix().local_minus_utc()
            }
        }
    }

    /// The instant at which the zone's clocks show `local_micros`. As in PostgreSQL, a time that
    /// they show twice is the later one, and a time that they skip is read with the earlier offset.
    pub fn to_utc(&self, local_micros: i64) -> i64 {
        let with = |offset: i32| local_micros.saturating_sub(i64::from(offset) * MICROS_PER_SECOND);
        let later = self.offset_at(local_micros.saturating_add(MICROS_PER_DAY));
        if self.offset_at(with(later)) == later {
            with(later)
        } else {
            with(self.offset_at(local_micros.saturating_sub(MICROS_PER_DAY)))
        }
    }
}

/// An instant with the same offset that chrono-tz's tables cover. They end with 2099, so a later
/// day becomes the same date and weekday in their last 28 years. No zone changed before 1500.
fn within_tables(micros: i64) -> i64 {
    const YEAR_1500_IN_DAYS: i64 = -171_664;
    let days = micros.div_euclid(MICROS_PER_DAY);
    let date = CivilDate::from_days(days);
    if date.year < 2100 {
        return micros.max(YEAR_1500_IN_DAYS * MICROS_PER_DAY);
    }
    let alike = (2072..2100)
        .filter_map(|year| CivilDate { year, ..date }.to_days().map(i64::from))
        .find(|alike| (days - alike) % 7 == 0);
    alike.unwrap_or_default() * MICROS_PER_DAY + micros % MICROS_PER_DAY
}

fn named(name: &str) -> Option<Rules> {
    if name.eq_ignore_ascii_case("UTC") {
        return Some(Rules::Utc);
    }
    let mut zones = TZ_VARIANTS.iter();
    let zone = zones.find(|zone| zone.name().eq_ignore_ascii_case(name))?;
    Some(Rules::Named(*zone))
}

fn hours_east(text: &str) -> Option<Rules> {
    let hours = text.parse::<f64>().ok().filter(|hours| hours.abs() < 24.)?;
    let minutes = (hours.abs() * 60.).round() as i32;
    let offset = match minutes % 60 {
        0 => format!("{:02}", minutes / 60),
        rest => format!("{:02}:{rest:02}", minutes / 60),
    };
    let (east, west, sign) = if hours < 0. {
        ('-', '+', -1)
    } else {
        ('+', '-', 1)
    };
    Some(Rules::Fixed {
        name: format!("<{east}{offset}>{west}{offset}").into(),
        seconds_east: sign * minutes * 60,
    })
}

fn posix_offset(text: &str) -> Option<Rules> {
    let offset = match text.strip_prefix('<') {
        Some(quoted) => quoted.split_once('>')?.1,
        None => text.trim_start_matches(|c: char| c.is_ascii_alphabetic()),
    };
    Some(Rules::Fixed {
        name: text.to_ascii_uppercase().into(),
        seconds_east: -offset_seconds(offset)?,
    })
}

/// Reads `[+-]H[:MM[:SS]]` or `[+-]HHMM`.
pub(crate) fn offset_seconds(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if !digits.bytes().all(|c| c.is_ascii_digit() || c == b':') {
        return None;
    }
    let parts: Vec<&str> = match digits.len() {
        3 | 4 if !digits.contains(':') => <[_; 2]>::from(digits.split_at(digits.len() - 2)).into(),
        _ => digits.splitn(3, ':').collect(),
    };
    let mut seconds = 0;
    for (part, (limit, unit)) in parts.iter().zip([(24, 3600), (60, 60), (60, 1)]) {
        seconds += part.parse::<i32>().ok().filter(|part| *part < limit)? * unit;
    }
    Some(if text.starts_with('-') {
        -seconds
    } else {
        seconds
    })
}
