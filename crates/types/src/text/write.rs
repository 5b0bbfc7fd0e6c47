//! Writing values as text.

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::calendar::{
    CivilDate, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, ticks_per_second,
};
use crate::{Field, Interval, LogicalType, Value};

/// How FLOATs and DOUBLEs are written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Floats {
    /// As Kùzu's `CAST` does, `0.100000`, unless that would read back as another number.
    SixPlaces,
    /// With the fewest digits that read back as the same number: `0.1`.
    Exact,
}

/// The text that `CAST(value AS STRING)` gives. A null is empty, at any depth.
pub fn format(value: &Value, ty: &LogicalType) -> String {
    let mut text = String::new();
    write(&mut text, value, ty, Floats::SixPlaces);
    text
}

/// As [`format`], with the shortest text of each float.
pub fn exact(value: &Value, ty: &LogicalType) -> String {
    let mut text = String::new();
    write(&mut text, value, ty, Floats::Exact);
    text
}

/// Appends a value to `out`.
pub fn write(out: &mut String, value: &Value, ty: &LogicalType, floats: Floats) {
    // Writing to a String cannot fail.
    let _ = Writer { out, floats }.value(value, ty);
}

struct Writer<'a> {
    out: &'a mut String,
    floats: Floats,
}

impl Writer<'_> {
    fn value(&mut self, value: &Value, ty: &LogicalType) -> fmt::Result {
        let out = &mut *self.out;
        match value {
            Value::Null => Ok(()),
            Value::Bool(truth) => out.write_str(if *truth { "True" } else { "False" }),
            Value::Int(number) => write!(out, "{number}"),
            Value::UInt128(number) => write!(out, "{number}"),
            Value::Float(number) => self.float(*number),
            Value::Double(number) => self.float(*number),
            Value::Decimal(digits) => decimal(out, *digits, ty),
            Value::String(text) => out.write_str(text),
            Value::Blob(bytes) => blob(out, bytes),
            Value::Uuid(id) => {
                let hex = format!("{id:032x}");
                write!(
                    out,
                    "{}-{}-{}-{}-{}",
                    &hex[..8],
                    &hex[8..12],
                    &hex[12..16],
                    &hex[16..20],
                    &hex[20..]
                )
            }
            Value::Date(days) => date(out, (*days).into()),
            Value::Timestamp(ticks) => timestamp(out, *ticks, ty),
            Value::Interval(span) => interval(out, *span),
            Value::InternalId(id) => write!(out, "{id}"),
            Value::List(items) => match ty {
                LogicalType::Map(key, value) => self.map(items, key, value),
                _ => self.list(items, ty.item().unwrap_or(&LogicalType::Any)),
            },
            Value::Struct(members) => self.record(members, ty),
            Value::Union(tag, active) => {
                let member = ty
                    .fields()
                    .and_then(|members| members.get(usize::from(*tag)));
                member.map_or(Ok(()), |member| self.value(active, &member.ty))
            }
        }
    }

    fn float<F>(&mut self, number: F) -> fmt::Result
    where
        F: Into<f64> + Copy + fmt::Debug + FromStr + PartialEq,
    {
        if number.into().is_nan() {
            return self.out.write_str("nan");
        }
        if self.floats == Floats::SixPlaces {
            let start = self.out.len();
            write!(self.out, "{:.6}", number.into())?;
            if self.out[start..]
                .parse()
                .is_ok_and(|read: F| read == number)
            {
                return Ok(());
            }
            self.out.truncate(start);
        }
        write!(self.out, "{number:?}")
    }

    fn list(&mut self, items: &[Value], item_type: &LogicalType) -> fmt::Result {
        self.out.push('[');
        for (position, item) in items.iter().enumerate() {
            self.out.push_str(if position == 0 { "" } else { "," });
            self.value(item, item_type)?;
        }
        self.out.write_char(']')
    }

    fn map(
        &mut self,
        pairs: &[Value],
        key_type: &LogicalType,
        value_type: &LogicalType,
    ) -> fmt::Result {
        self.out.push('{');
        for (position, pair) in pairs.iter().enumerate() {
            self.out.push_str(if position == 0 { "" } else { ", " });
            if let Some([key, value]) = pair.as_slice() {
                self.value(key, key_type)?;
                self.out.push('=');
                self.value(value, value_type)?;
            }
        }
        self.out.write_char('}')
    }

    /// Nodes and rels leave out their null properties, most of which belong to other tables.
    fn record(&mut self, values: &[Value], ty: &LogicalType) -> fmt::Result {
        let members = ty.fields().unwrap_or_default().iter().zip(values);
        let members = members.filter(|(field, _)| !field.is_presence());
        let is_present = |(_, value): &(&Field, &Value)| !value.is_null();
        match (ty, values) {
            (LogicalType::Node(_), _) => self.members(members.filter(is_present)),
            (LogicalType::Rel(_), [Value::InternalId(from), Value::InternalId(to), ..]) => {
                write!(self.out, "({from})-")?;
                self.members(members.skip(2).filter(is_present))?;
                write!(self.out, "->({to})")
            }
            _ => self.members(members),
        }
    }

    fn members<'v>(
        &mut self,
        members: impl Iterator<Item = (&'v Field, &'v Value)>,
    ) -> fmt::Result {
        self.out.push('{');
        for (position, (field, value)) in members.enumerate() {
            write!(
                self.out,
                "{}{}: ",
                if position == 0 { "" } else { ", " },
                field.name
            )?;
            self.value(value, &field.ty)?;
        }
        self.out.write_char('}')
    }
}

fn decimal(out: &mut String, digits: i128, ty: &LogicalType) -> fmt::Result {
    let places = match ty {
        LogicalType::Decimal { scale, .. } => usize::from(*scale),
        _ => 0,
    };
    let sign = if digits < 0 { "-" } else { "" };
    write!(
        out,
        "{sign}{:0width$}",
        digits.unsigned_abs(),
        width = places + 1
    )?;
    if places > 0 {
        out.insert(out.len() - places, '.');
    }
    Ok(())
}

fn blob(out: &mut String, bytes: &[u8]) -> fmt::Result {
    bytes.iter().try_for_each(|byte| match byte {
        b' '..=b'~' if !b"\\'\"".contains(byte) => out.write_char(char::from(*byte)),
        _ => write!(out, "\\x{byte:02X}"),
    })
}

fn date(out: &mut String, days: i64) -> fmt::Result {
    let CivilDate { year, month, day } = CivilDate::from_days(days);
    let (year, era) = if year > 0 {
        (year, "")
    } else {
        (1 - year, " (BC)")
    };
    write!(out, "{year:04}-{month:02}-{day:02}{era}")
}

fn timestamp(out: &mut String, ticks: i64, ty: &LogicalType) -> fmt::Result {
    let rate = ticks_per_second(ty);
    let ticks_per_day = rate * 24 * 60 * 60;
    date(out, ticks.div_euclid(ticks_per_day))?;
    out.push(' ');
    let time = ticks.rem_euclid(ticks_per_day);
    clock(out, time / rate * MICROS_PER_SECOND)?;
    fraction(out, time % rate, rate)?;
    out.write_str(if *ty == LogicalType::TimestampTz {
        "+00"
    } else {
        ""
    })
}

fn clock(out: &mut String, micros: i64) -> fmt::Result {
    let sign = if micros < 0 { "-" } else { "" };
    let hours = (micros / MICROS_PER_HOUR).abs();
    let minutes = (micros / MICROS_PER_MINUTE % 60).abs();
    let seconds = (micros / MICROS_PER_SECOND % 60).abs();
    write!(out, "{sign}{hours:02}:{minutes:02}:{seconds:02}")?;
    fraction(out, (micros % MICROS_PER_SECOND).abs(), MICROS_PER_SECOND)
}

/// A part of a second that has `rate` ticks.
fn fraction(out: &mut String, ticks: i64, rate: i64) -> fmt::Result {
    if ticks > 0 {
        let places = rate.ilog10() as usize;
        write!(out, ".{ticks:0places$}")?;
        out.truncate(out.trim_end_matches('0').len());
    }
    Ok(())
}

fn interval(
    out: &mut String,
    Interval {
        months,
        days,
        micros,
    }: Interval,
) -> fmt::Result {
    let mut gap = "";
    for (count, unit) in [(months / 12, "year"), (months % 12, "month"), (days, "day")] {
        if count != 0 {
            write!(
                out,
                "{gap}{count} {unit}{}",
                if count == 1 { "" } else { "s" }
            )?;
            gap = " ";
        }
    }
    if micros != 0 || gap.is_empty() {
        out.push_str(gap);
        clock(out, micros)?;
    }
    Ok(())
}
