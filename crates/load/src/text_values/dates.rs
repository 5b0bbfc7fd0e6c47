//! Dates and timestamps that do not start with their year.

use pergola_types::{Result, bail};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

#[inline]
pub(super) fn starts_with_year(text: &str) -> bool {
    text.trim_ascii_start()
        .as_bytes()
        .first_chunk::<3>()
        .is_some_and(|start| start.iter().all(u8::is_ascii_digit))
}

/// Three words or numbers, and what follows them.
struct Parts<'a> {
    parts: [&'a str; 3],
    is_dotted: bool,
    time: &'a str,
}

fn split(text: &str) -> Option<Parts<'_>> {
    let text = text.trim();
    let (mut parts, mut rest) = ([""; 3], text);
    for (index, part) in parts.iter_mut().enumerate() {
        if index > 0 {
            rest = rest.strip_prefix(['/', '-', '.', ',', ' '])?.trim_start();
        }
        let is_number = rest.starts_with(|c: char| c.is_ascii_digit());
        let ends = |c: char| {
            if is_number {
                !c.is_ascii_digit()
            } else {
                !c.is_ascii_alphabetic()
            }
        };
        (*part, rest) = rest.split_at(rest.find(ends).unwrap_or(rest.len()));
    }
    let is_dotted = text[parts[0].len()..].starts_with('.');
    Some(Parts {
        parts,
        is_dotted,
        time: rest,
    })
}

fn month_named(word: &str) -> Option<u32> {
    let starts = |month: &&str| {
        month
            .get(..word.len().max(3))
            .is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    MONTHS.iter().position(starts).map(|index| index as u32 + 1)
}

impl Parts<'_> {
    /// The order that this date alone proves. Nobody writes the month first with dots.
    fn order(&self) -> Option<DateOrder> {
        match (
            self.parts[0].parse::<u32>().ok()?,
            self.parts[1].parse::<u32>().ok()?,
        ) {
            (13..=31, 1..=12) => Some(DateOrder::DayFirst),
            (1..=12, 13..=31) => Some(DateOrder::MonthFirst),
            (1..=12, 1..=12) if self.is_dotted => Some(DateOrder::DayFirst),
            _ => None,
        }
    }
}

pub(super) fn order_shown<'a>(values: impl Iterator<Item = &'a str>) -> Option<DateOrder> {
    let dates = values
        .filter(|text| !starts_with_year(text))
        .filter_map(split);
    let votes = dates
        .filter(|date| date.parts[2].len() == 4)
        .filter_map(|date| date.order());
    let mut votes = votes.peekable();
    // A column with as many of each order is wrong in one half: the error shows which.
    let first = votes.peek().copied();
    super::majority(votes, [DateOrder::DayFirst, DateOrder::MonthFirst]).or(first)
}

/// The standard spelling of `text`. `None` if it does not look like a date.
pub(super) fn respell(text: &str, order: Option<DateOrder>) -> Result<Option<String>> {
    let text = text.trim();
    if text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(Some(format!(
            "{}-{}-{}",
            &text[..4],
            &text[4..6],
            &text[6..]
        )));
    }
    let Some(date) = split(text) else {
        return Ok(None);
    };
    let [first, second, third] = date.parts;
    let number = |part: &str| part.parse::<u32>().ok();
    let (year, month, day) = if first.len() == 4 && number(first).is_some() {
        (
            first,
            number(second).or_else(|| month_named(second)),
            number(third),
        )
    } else if let Some(month) = month_named(first) {
        (third, Some(month), number(second))
    } else if let Some(month) = month_named(second) {
        (third, Some(month), number(first))
    } else {
        match (
            order.or_else(|| date.order()),
            number(first),
            number(second),
        ) {
            (None, Some(first @ 1..=12), Some(second @ 1..=12))
                if first != second && third.len() == 4 =>
            {
                bail!(
                    InvalidDatetimeFormat,
                    "\"{text}\" is ambiguous: it may start with the day (DATE_ORDER='dmy') or the month (DATE_ORDER='mdy')"
                )
            }
            (Some(DateOrder::MonthFirst), month, day) | (_, day, month) => (third, month, day),
        }
    };
    let (Some(month), Some(day), Some(_)) = (month, day, number(year)) else {
        return Ok(None);
    };
    if year.len() < 4 {
        bail!(
            InvalidDatetimeFormat,
            "\"{text}\" is ambiguous: write its year with four digits"
        );
    }
    Ok(respell_time(date.time).map(|time| format!("{year}-{month}-{day}{time}")))
}

/// `, 1:05 PM` as ` 13:05:00`. A fraction and a zone stay as they are.
fn respell_time(text: &str) -> Option<String> {
    if text.is_empty() {
        return Some(String::new());
    }
    let text = text
        .strip_prefix([' ', ',', 'T'])?
        .trim_start()
        .to_ascii_uppercase();
    let (hours, rest) = text.split_once(':')?;
    let (hours, rest) = match (
        hours.parse::<u32>().ok()?,
        rest.strip_suffix("AM"),
        rest.strip_suffix("PM"),
    ) {
        (hours @ 1..=12, Some(rest), _) => (hours % 12, rest.trim_end()),
        (hours @ 1..=12, _, Some(rest)) => (hours % 12 + 12, rest.trim_end()),
        (hours, ..) => (hours, rest),
    };
    let (minutes, rest) = rest.split_at_checked(2)?;
    let seconds = if rest.starts_with(':') { "" } else { ":00" };
    Some(format!(" {hours:02}:{minutes}{seconds}{rest}"))
}
