//! Seeded properties of text forms, casts and the calendar, over random types and values.

use std::sync::Arc;

use arrow::array::Array;
use chrono::{Datelike, NaiveDate};
use pergola_types::calendar::{CivilDate, ticks_per_second};
use pergola_types::text::{self, Floats};
use pergola_types::{Field, Interval, LogicalType as T, Value, cast};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

struct Generator(StdRng);

impl Generator {
    fn seeds(count: u64) -> impl Iterator<Item = Self> {
        (0..count).map(|seed| Self(StdRng::seed_from_u64(seed)))
    }

    fn ty(&mut self, depth: u32) -> T {
        match self.0.random_range(if depth == 0 { 4..16 } else { 0..16 }) {
            0 => T::list(self.ty(depth - 1)),
            1 => T::Array(Arc::new(self.ty(depth - 1)), 2),
            2 => T::map(T::Int64, self.ty(depth - 1)),
            3 => T::Struct(
                ["a", "b"]
                    .map(|name| Field::new(name, self.ty(depth - 1)))
                    .into(),
            ),
            4 => {
                let precision = self.0.random_range(1..=38);
                T::Decimal {
                    precision,
                    scale: self.0.random_range(0..=precision),
                }
            }
            _ => {
                let plain: Vec<_> = T::names()
                    .map(|(_, ty)| ty)
                    .filter(|ty| *ty != T::InternalId)
                    .collect();
                plain.choose(&mut self.0).unwrap().clone()
            }
        }
    }

    /// Of any magnitude, so that some values fit each narrower type and some do not.
    fn integer(&mut self) -> i128 {
        self.0.random::<i128>() >> self.0.random_range(0..128)
    }

    fn nullable(&mut self, ty: &T) -> Value {
        if self.0.random_ratio(1, 5) {
            Value::Null
        } else {
            self.value(ty)
        }
    }

    fn value(&mut self, ty: &T) -> Value {
        match ty {
            T::Bool => Value::Bool(self.0.random()),
            T::UInt128 => Value::UInt128(self.integer() as u128),
            _ if ty.is_integer() => {
                let (least, greatest) = cast::integer_range(ty).into_inner();
                Value::Int(self.integer().clamp(least, greatest))
            }
            T::Float => Value::Float(self.integer() as f32 / 8.0),
            T::Double => Value::Double(self.integer() as f64 / 1000.0),
            T::Decimal { precision, .. } => {
                Value::Decimal(self.integer() % 10_i128.pow((*precision).into()))
            }
            T::String => (*["7", "-1.5", "it's", "né e", "true", "2020-02-29"]
                .choose(&mut self.0)
                .unwrap())
            .into(),
            // Brackets and commas in a nested BLOB have no escape.
            T::Blob => Value::Blob(vec![
                self.0.random_range(0..32),
                b'\\',
                b'x',
                self.0.random_range(127..=255),
            ]),
            T::Uuid => Value::Uuid(self.0.random()),
            T::Date => Value::Date(self.0.random_range(-1_000_000..4_000_000)),
            T::TimestampNs => Value::Timestamp(self.0.random::<i64>() / 1000 * 1000),
            _ if ty.is_timestamp() => {
                Value::Timestamp(self.0.random::<i64>() % (ticks_per_second(ty) << 37))
            }
            T::Interval => Value::Interval(Interval {
                months: self.0.random_range(-30..30),
                days: self.0.random_range(-2..3),
                micros: self.integer() as i64 / 1024,
            }),
            T::List(item) => Value::List(
                (0..*[0, 2, 3].choose(&mut self.0).unwrap())
                    .map(|_| self.nullable(item))
                    .collect(),
            ),
            T::Array(item, length) => {
                Value::List((0..*length).map(|_| self.nullable(item)).collect())
            }
            T::Map(_, item) => {
                let keys = 0..self.0.random_range(0..3_i64);
                Value::List(
                    keys.map(|key| Value::Struct(vec![key.into(), self.nullable(item)]))
                        .collect(),
                )
            }
            _ => Value::Struct(
                ty.fields()
                    .unwrap()
                    .iter()
                    .map(|field| self.nullable(&field.ty))
                    .collect(),
            ),
        }
    }

    /// A type of the same shape, so that a cast to it often exists.
    fn like(&mut self, ty: &T) -> T {
        match ty {
            T::List(item) => T::Array(Arc::new(self.like(item)), 2),
            T::Array(item, _) => T::list(self.like(item)),
            T::Map(_, item) => T::map(T::Int8, self.like(item)),
            T::Struct(fields) => T::Struct(
                fields
                    .iter()
                    .map(|field| Field::new(&field.name, self.like(&field.ty)))
                    .collect(),
            ),
            _ => self.ty(0),
        }
    }
}

fn exact_text(value: &Value, ty: &T) -> String {
    let mut out = String::new();
    text::write(&mut out, value, ty, Floats::Exact);
    out
}

#[test]
fn a_value_reads_back_from_its_text() {
    for mut generator in Generator::seeds(3000) {
        let ty = generator.ty(3);
        let value = generator.value(&ty);
        let written = exact_text(&value, &ty);
        assert_eq!(text::parse(&written, &ty), Ok(value), "{written} as {ty}");
    }
}

#[test]
fn damaged_text_is_refused_or_is_a_value_of_the_type() {
    let intruders = [
        "",
        "[",
        "]",
        "{",
        "}",
        ",",
        "'",
        "\"",
        ":",
        "=",
        "-",
        ".",
        "é",
        "\\x",
        "99999999999999999999",
    ];
    for mut generator in Generator::seeds(5000) {
        let ty = generator.ty(2);
        let mut parts: Vec<_> = exact_text(&generator.value(&ty), &ty)
            .chars()
            .map(String::from)
            .collect();
        let position = generator.0.random_range(0..parts.len());
        parts[position] = intruders.choose(&mut generator.0).unwrap().to_string();
        let damaged = parts.concat();
        match text::parse(&damaged, &ty) {
            Ok(value) => assert_eq!(
                Value::from_array(&value.to_array(&ty).unwrap(), 0, &ty),
                value
            ),
            Err(error) => assert!(
                error.state().code().starts_with("22"),
                "{damaged} as {ty}: {error}"
            ),
        }
    }
}

#[test]
fn a_slice_of_an_array_casts_as_its_values_do() {
    let mut successes = 0;
    for mut generator in Generator::seeds(5000) {
        let from = generator.ty(2);
        let to = generator.like(&from);
        if !cast::is_explicit(&from, &to) {
            continue;
        }
        let values: Vec<_> = (0..4).map(|_| generator.nullable(&from)).collect();
        let slice = Value::collect_array(&values, &from).unwrap().slice(1, 2);
        let expected: Result<Vec<_>, _> = values[1..3]
            .iter()
            .map(|value| cast::value(value, &from, &to))
            .collect();
        let found = cast::array(&slice, &from, &to).map(|array| {
            assert_eq!(array.data_type(), &to.to_arrow());
            (0..array.len())
                .map(|row| Value::from_array(&array, row, &to))
                .collect()
        });
        successes += usize::from(found.is_ok());
        assert_eq!(found.ok(), expected.ok(), "{values:?} from {from} to {to}");
    }
    assert!(successes > 500, "only {successes} casts succeeded");
}

#[test]
fn both_types_cast_to_their_common_type_in_either_order() {
    for mut generator in Generator::seeds(5000) {
        let left = generator.ty(2);
        let right = generator.like(&left);
        let common = cast::common_type(&left, &right);
        assert_eq!(common, cast::common_type(&right, &left));
        if let Some(common) = common {
            assert!(cast::is_explicit(&left, &common), "{left} to {common}");
            assert!(cast::is_explicit(&right, &common), "{right} to {common}");
        }
    }
}

#[test]
fn the_calendar_agrees_with_chrono() {
    for days in (-2_000_000..2_000_000).step_by(97).chain(10_000..12_000) {
        let expected = NaiveDate::from_epoch_days(days).unwrap();
        let date = CivilDate::from_days(days.into());
        let fields = (
            expected.year().into(),
            expected.month().into(),
            expected.day().into(),
        );
        assert_eq!((date.year, date.month, date.day), fields);
        assert_eq!(date.to_days(), Some(days));
    }
}
