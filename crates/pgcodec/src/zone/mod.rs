//! Time zones: the `TimeZone` setting, and the zones written in timestamps.

mod posix;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use chrono::{DateTime, Offset, TimeZone as _};
use chrono_tz::{OffsetComponents, TZ_VARIANTS, Tz, TzOffset};
use pergola_types::calendar::{CivilDate, MICROS_PER_DAY, MICROS_PER_SECOND};
use pergola_types::{Error, Result, error};

use self::posix::PosixZone;

/// The abbreviations that PostgreSQL knows by default. Each line of the file starts with their
/// offset, or with a zone if that has changed over the years.
static ABBREVIATIONS: LazyLock<HashMap<&str, Rules>> = LazyLock::new(|| {
    let mut known = HashMap::new();
    for line in include_str!("abbreviations.txt").lines() {
        let (meaning, names) = line.split_once(' ').unwrap_or_default();
        let rules = match named(meaning) {
            // Moscow's summer time has an abbreviation of its own.
            Some(Rules::Named(zone)) if names == "MSK" => Some(Rules::Winter(zone)),
            other => other.or_else(|| offset_seconds(meaning).map(Rules::Offset)),
        };
        known.extend(
            names
                .split(' ')
                .filter_map(|name| Some((name, rules.clone()?))),
        );
    }
    known
});

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TimeZone(Rules);

#[derive(Debug, Clone, PartialEq, Eq)]
enum Rules {
    Utc,
    Named(Tz),
    /// A zone without its summer time.
    Winter(Tz),
    Posix(Arc<PosixZone>),
    /// In seconds east of Greenwich.
    Offset(i32),
}

impl Default for TimeZone {
    fn default() -> Self {
        Self(Rules::Utc)
    }
}

impl TimeZone {
    /// Reads a name from the IANA database in any case, a number of hours east of Greenwich, or a
    /// POSIX zone such as `GMT+02:00`, which counts westwards.
    pub fn parse(name: &str) -> Result<Self> {
        let rules = named(name)
            .or_else(|| hours_east(name))
            .or_else(|| posix_zone(name));
        rules.map(Self).ok_or_else(|| unrecognized(name))
    }

    /// Reads the zone of a timestamp or of `AT TIME ZONE`. An abbreviation comes first, so `CET` has
    /// no summer time, and a bare number is a POSIX offset.
    pub fn parse_written(name: &str) -> Result<Self> {
        Self::written(name).ok_or_else(|| unrecognized(name))
    }

    pub(crate) fn written(name: &str) -> Option<Self> {
        if name == "Z" {
            return Some(Self::default());
        }
        let abbreviated = ABBREVIATIONS.get(&*name.to_ascii_uppercase()).cloned();
        let rules = abbreviated
            .or_else(|| named(name))
            .or_else(|| posix_zone(name));
        rules.map(Self)
    }

    /// Reads an offset such as `+05:30`, which counts eastwards.
    pub fn parse_offset(text: &str) -> Option<Self> {
        offset_seconds(text).map(Self::at_offset)
    }

    pub(crate) fn at_offset(seconds_east: i32) -> Self {
        Self(Rules::Offset(seconds_east))
    }

    /// Empty for a bare offset, which no setting has.
    pub fn name(&self) -> &str {
        match &self.0 {
            Rules::Utc => "UTC",
            Rules::Named(zone) | Rules::Winter(zone) => zone.name(),
            Rules::Posix(zone) => &zone.name,
            Rules::Offset(_) => "",
        }
    }

    /// Seconds east of Greenwich at an instant, given in microseconds since 1970.
    pub fn offset_at(&self, utc_micros: i64) -> i32 {
        match &self.0 {
            Rules::Utc => 0,
            Rules::Offset(seconds_east) => *seconds_east,
            Rules::Posix(zone) => zone.season_at(utc_micros).seconds_east,
            Rules::Named(zone) => offset_in(*zone, utc_micros).fix().local_minus_utc(),
            Rules::Winter(zone) => {
                offset_in(*zone, utc_micros).base_utc_offset().num_seconds() as i32
            }
        }
    }

    pub fn abbreviation_at(&self, utc_micros: i64) -> String {
        match &self.0 {
            Rules::Named(zone) => offset_in(*zone, utc_micros).to_string(),
            Rules::Posix(zone) => zone.season_at(utc_micros).abbreviation.clone(),
            _ => self.name().to_owned(),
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

fn unrecognized(name: &str) -> Error {
    error!(
        InvalidParameterValue,
        "time zone \"{name}\" is not recognized"
    )
    .suggesting(name, TZ_VARIANTS.iter().map(|zone| zone.name()))
}

fn offset_in(zone: Tz, utc_micros: i64) -> TzOffset {
    let seconds = within_tables(utc_micros).div_euclid(MICROS_PER_SECOND);
    let instant = DateTime::from_timestamp(seconds, 0);
    zone.offset_from_utc_datetime(&instant.unwrap_or_default().naive_utc())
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
    let (east, west) = if hours < 0. { ('-', '+') } else { ('+', '-') };
    posix_zone(&format!("<{east}{offset}>{west}{offset}"))
}

fn posix_zone(text: &str) -> Option<Rules> {
    PosixZone::parse(text).map(|zone| Rules::Posix(zone.into()))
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
