//! Zones as POSIX spells them: `UTC+3`, `<+0530>-05:30`, `CET-1CEST,M3.5.0,M10.5.0/3`. Their
//! offsets count westwards.

use pergola_types::calendar::{CivilDate, MICROS_PER_DAY, MICROS_PER_SECOND};

use crate::decode::take;
use crate::weekday;

const SECONDS_PER_HOUR: i32 = 3600;
/// What a zone with summer time follows unless it says: the rules of the United States.
const DEFAULT_RULES: &str = ",M3.2.0,M11.1.0";

#[derive(Debug, PartialEq, Eq)]
pub struct PosixZone {
    pub name: String,
    standard: Season,
    summer: Option<(Season, [Change; 2])>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Season {
    pub abbreviation: String,
    pub seconds_east: i32,
}

#[derive(Debug, PartialEq, Eq)]
struct Change {
    day: Day,
    /// On the clocks before the change.
    seconds: i32,
}

#[derive(Debug, PartialEq, Eq)]
enum Day {
    /// From 1, never counting 29 February.
    Julian(i64),
    /// From 0.
    Ordinal(i64),
    /// Week 5 is the last.
    InMonth { month: i64, week: i64, weekday: i64 },
}

impl PosixZone {
    pub fn parse(text: &str) -> Option<Self> {
        let name = text.to_ascii_uppercase();
        let mut rest = name.as_str();
        let standard = Season {
            abbreviation: abbreviation(&mut rest)?,
            seconds_east: -signed_seconds(&mut rest)?,
        };
        let mut summer = None;
        if !rest.is_empty() {
            let abbreviation = abbreviation(&mut rest).filter(|name| !name.is_empty())?;
            let seconds_east = match rest.is_empty() || rest.starts_with(',') {
                true => standard.seconds_east + SECONDS_PER_HOUR,
                false => -signed_seconds(&mut rest)?,
            };
            if rest.is_empty() {
                rest = DEFAULT_RULES;
            }
            let season = Season {
                abbreviation,
                seconds_east,
            };
            summer = Some((season, [change(&mut rest)?, change(&mut rest)?]));
        }
        rest.is_empty().then_some(Self {
            name,
            standard,
            summer,
        })
    }

    pub fn season_at(&self, utc_micros: i64) -> &Season {
        let Some((summer, [start, end])) = &self.summer else {
            return &self.standard;
        };
        let year = CivilDate::from_days(utc_micros.div_euclid(MICROS_PER_DAY)).year;
        let changes = (year - 1..=year + 1).flat_map(|year| {
            [
                (start.instant(year, &self.standard), summer),
                (end.instant(year, summer), &self.standard),
            ]
        });
        let now = utc_micros.div_euclid(MICROS_PER_SECOND);
        let past = changes.filter(|(instant, _)| instant.is_some_and(|instant| instant <= now));
        past.max_by_key(|change| change.0)
            .map_or(&self.standard, |change| change.1)
    }
}

impl Change {
    /// In seconds since 1970.
    fn instant(&self, year: i64, before: &Season) -> Option<i64> {
        let first_of = |month| CivilDate {
            year,
            month,
            day: 1,
        };
        let days_to = |month| first_of(month).to_days().map(i64::from);
        let days = match self.day {
            Day::Ordinal(day) => days_to(1)? + day,
            Day::Julian(day @ ..60) => days_to(1)? + day - 1,
            Day::Julian(day) => days_to(3)? + day - 60,
            Day::InMonth {
                month,
                week,
                weekday: wanted,
            } => {
                let first = days_to(month)?;
                let day = (wanted - weekday(first)).rem_euclid(7) + 7 * (week - 1);
                first + day - 7 * i64::from(day >= first_of(month).days_in_month())
            }
        };
        Some(
            days * (MICROS_PER_DAY / MICROS_PER_SECOND)
                + i64::from(self.seconds - before.seconds_east),
        )
    }
}

fn eat(rest: &mut &str, mark: char) -> Option<()> {
    rest.strip_prefix(mark).map(|after| *rest = after)
}

fn abbreviation(rest: &mut &str) -> Option<String> {
    if eat(rest, '<').is_none() {
        return Some(take(rest, |c| c.is_ascii_alphabetic()).to_owned());
    }
    let quoted = take(rest, |c| c.is_ascii_alphanumeric() || b"+-:".contains(&c));
    eat(rest, '>').map(|()| quoted.to_owned())
}

fn number(rest: &mut &str, range: std::ops::RangeInclusive<i64>) -> Option<i64> {
    let digits = take(rest, |c| c.is_ascii_digit());
    digits.parse().ok().filter(|number| range.contains(number))
}

/// `[+-]H[:MM[:SS]]`, of less than a day.
fn signed_seconds(rest: &mut &str) -> Option<i32> {
    clock_seconds(rest, 23)
}

fn clock_seconds(rest: &mut &str, most_hours: i64) -> Option<i32> {
    let sign = match take(rest, |c| matches!(c, b'+' | b'-')) {
        "" | "+" => 1,
        "-" => -1,
        _ => return None,
    };
    let mut seconds = number(rest, 0..=most_hours)? * 3600;
    for unit in [60, 1] {
        if eat(rest, ':').is_some() {
            seconds += number(rest, 0..=59)? * unit;
        }
    }
    Some(sign * seconds as i32)
}

fn change(rest: &mut &str) -> Option<Change> {
    eat(rest, ',')?;
    let day = if eat(rest, 'J').is_some() {
        Day::Julian(number(rest, 1..=365)?)
    } else if eat(rest, 'M').is_some() {
        Day::InMonth {
            month: number(rest, 1..=12)?,
            week: eat(rest, '.').and_then(|()| number(rest, 1..=5))?,
            weekday: eat(rest, '.').and_then(|()| number(rest, 0..=6))?,
        }
    } else {
        Day::Ordinal(number(rest, 0..=365)?)
    };
    let seconds = match eat(rest, '/') {
        Some(()) => clock_seconds(rest, 167)?,
        None => 2 * SECONDS_PER_HOUR,
    };
    Some(Change { day, seconds })
}
