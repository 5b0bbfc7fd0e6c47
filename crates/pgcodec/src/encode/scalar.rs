//! Chooses the writer for an array that does not go as a PostgreSQL array.

use std::io::Write;

use arrow::array::{Array, AsArray};
use arrow::datatypes::*;
use pergola_types::calendar::{MICROS_PER_SECOND, ticks_per_second};
use pergola_types::{Error, Interval, LogicalType as T, Result, error};

use super::{Writer, infallible, json, temporal, text};
use crate::pg_type::scalar_of;
use crate::{POSTGRES_EPOCH_DAYS, POSTGRES_EPOCH_MICROS, PgType, Scalar, Style, numeric};

fn values<A: ArrowPrimitiveType>(array: &dyn Array) -> &[A::Native] {
    array.as_primitive::<A>().values()
}

/// A writer that calls `write` with each value of a primitive array.
fn each<'a, A: ArrowPrimitiveType>(
    array: &'a dyn Array,
    write: impl Fn(A::Native, &mut Vec<u8>) + Send + Sync + 'a,
) -> Writer<'a> {
    let values = values::<A>(array);
    infallible(move |row, out| write(values[row], out))
}

fn floats<'a, A: ArrowPrimitiveType<Native: text::Float>>(
    array: &'a dyn Array,
    style: &Style,
) -> Writer<'a> {
    match style.dropped_float_digits {
        None => each::<A>(array, text::float),
        Some(dropped) => each::<A>(array, move |n, out| text::rounded_float(n, dropped, out)),
    }
}

/// Evaluates `$body` with `$values` as the array's slice, if its integers have 64 bits or fewer.
macro_rules! with_integers {
    ($array:expr, $ty:expr, $values:ident => $body:expr) => {
        with_integers!(@ $array, $ty, $values, $body,
            T::Int8 => Int8Type, T::Int16 => Int16Type, T::Int32 => Int32Type,
            T::Int64 | T::Serial => Int64Type, T::UInt8 => UInt8Type, T::UInt16 => UInt16Type,
            T::UInt32 => UInt32Type, T::UInt64 => UInt64Type)
    };
    (@ $array:expr, $ty:expr, $values:ident, $body:expr, $($logical:pat => $arrow:ty),*) => {
        match $ty {
            $($logical => {
                let $values = values::<$arrow>($array);
                Some($body)
            })*
            _ => None,
        }
    };
}

pub fn text<'a>(array: &'a dyn Array, ty: &T, scalar: Scalar, style: &Style) -> Result<Writer<'a>> {
    if matches!(scalar, Scalar::Json | Scalar::Jsonb) && *ty != T::String {
        return json::writer(array, ty, style);
    }
    Ok(match ty {
        T::Any => infallible(|_, _| ()),
        T::Bool => {
            let array = array.as_boolean();
            infallible(|row, out| out.push(if array.value(row) { b't' } else { b'f' }))
        }
        T::Int64 if scalar == Scalar::Time => each::<Int64Type>(array, |micros, out| {
            temporal::clock(micros.unsigned_abs(), out)
        }),
        T::Int128 => each::<Decimal256Type>(array, |n, out| text::integer(n.as_i128(), out)),
        T::UInt128 => each::<Decimal256Type>(array, |n, out| text::integer(n.to_parts().0, out)),
        &T::Decimal { scale, .. } => each::<Decimal128Type>(array, move |n, out| {
            numeric::write_text(n < 0, n.unsigned_abs(), scale, out);
        }),
        T::Float if scalar == Scalar::Numeric => each::<Float32Type>(array, without_exponent),
        T::Double if scalar == Scalar::Numeric => each::<Float64Type>(array, without_exponent),
        T::Float => floats::<Float32Type>(array, style),
        T::Double => floats::<Float64Type>(array, style),
        T::String => {
            let array = array.as_string::<i32>();
            infallible(|row, out| out.extend_from_slice(array.value(row).as_bytes()))
        }
        T::Blob => {
            let array = array.as_binary::<i32>();
            match style.escapes_bytes {
                true => infallible(|row, out| text::escaped_bytea(array.value(row), out)),
                false => infallible(|row, out| text::bytea(array.value(row), out)),
            }
        }
        T::Uuid => {
            let array = array.as_fixed_size_binary();
            infallible(|row, out| text::uuid(array.value(row), out))
        }
        T::Date => {
            let style = style.clone();
            each::<Date32Type>(array, move |days, out| temporal::date(days, &style, out))
        }
        T::Interval => {
            let format = style.interval_format;
            each::<IntervalMonthDayNanoType>(array, move |span, out| {
                temporal::interval(span.into(), format, out)
            })
        }
        _ if ty.is_timestamp() => {
            let (micros, style) = (micros(array, ty), style.clone());
            Box::new(move |row, out| {
                temporal::timestamp(micros(row)?, scalar == Scalar::TimestampTz, &style, out);
                Ok(())
            })
        }
        _ => {
            let integers = with_integers!(array, ty, values => {
                infallible(move |row, out| text::integer(values[row], out))
            });
            return integers.map_or_else(|| json::writer(array, ty, style), Ok);
        }
    })
}

pub fn binary<'a>(
    array: &'a dyn Array,
    ty: &T,
    pg_type: PgType,
    style: &Style,
) -> Result<Writer<'a>> {
    let scalar = pg_type.scalar;
    let writer = match (scalar, ty) {
        (_, T::Any) => Some(infallible(|_, _| ())),
        _ if pg_type.is_array => None,
        _ if scalar.is_textual() => Some(text(array, ty, scalar, style)?),
        (Scalar::Jsonb, _) => {
            const VERSION: u8 = 1;
            let text = text(array, ty, scalar, style)?;
            Some(Box::new(move |row, out: &mut Vec<u8>| {
                out.push(VERSION);
                text(row, out)
            }) as Writer)
        }
        (Scalar::Numeric, _) => {
            let text = text(array, ty, scalar, style)?;
            Some(Box::new(move |row, out: &mut Vec<u8>| {
                let start = out.len();
                text(row, out)?;
                numeric::text_to_binary(out, start)
            }) as Writer)
        }
        (Scalar::Int2, _) => integers(array, ty, scalar, i16::to_be_bytes),
        (Scalar::Int4, _) => integers(array, ty, scalar, i32::to_be_bytes),
        (Scalar::Int8 | Scalar::Time, _) => integers(array, ty, scalar, i64::to_be_bytes),
        _ if scalar.is_identifier() => integers(array, ty, scalar, u32::to_be_bytes),
        (Scalar::Float8, T::Float) => Some(each::<Float32Type>(array, |n, out| {
            out.extend_from_slice(&f64::from(n).to_be_bytes());
        })),
        _ if scalar_of(ty) == Some(scalar) => natural_binary(array, ty),
        _ => None,
    };
    writer.ok_or_else(|| Error::unsupported(format!("the binary format of {}", pg_type.sql_name())))
}

fn natural_binary<'a>(array: &'a dyn Array, ty: &T) -> Option<Writer<'a>> {
    Some(match ty {
        T::Bool => {
            let array = array.as_boolean();
            infallible(|row, out| out.push(array.value(row).into()))
        }
        T::Float => each::<Float32Type>(array, |n, out| out.extend_from_slice(&n.to_be_bytes())),
        T::Double => each::<Float64Type>(array, |n, out| out.extend_from_slice(&n.to_be_bytes())),
        T::Blob => {
            let array = array.as_binary::<i32>();
            infallible(|row, out| out.extend_from_slice(array.value(row)))
        }
        T::Uuid => {
            let array = array.as_fixed_size_binary();
            infallible(|row, out| out.extend_from_slice(array.value(row)))
        }
        T::Date => {
            let days = values::<Date32Type>(array);
            Box::new(move |row, out| {
                let days = days[row].checked_sub(POSTGRES_EPOCH_DAYS);
                out.extend_from_slice(&days.ok_or_else(time_out_of_range)?.to_be_bytes());
                Ok(())
            })
        }
        T::Interval => each::<IntervalMonthDayNanoType>(array, |span, out| {
            let span = Interval::from(span);
            out.extend_from_slice(&span.micros.to_be_bytes());
            out.extend_from_slice(&span.days.to_be_bytes());
            out.extend_from_slice(&span.months.to_be_bytes());
        }),
        _ if ty.is_timestamp() => {
            let micros = micros(array, ty);
            Box::new(move |row, out| {
                let micros = micros(row)?.checked_sub(POSTGRES_EPOCH_MICROS);
                out.extend_from_slice(&micros.ok_or_else(time_out_of_range)?.to_be_bytes());
                Ok(())
            })
        }
        _ => return None,
    })
}

fn integers<'a, N: TryFrom<i128>, const WIDTH: usize>(
    array: &'a dyn Array,
    ty: &T,
    scalar: Scalar,
    to_bytes: impl Fn(N) -> [u8; WIDTH] + Send + Sync + 'a,
) -> Option<Writer<'a>> {
    let name = PgType::from(scalar).sql_name();
    with_integers!(array, ty, values => Box::new(move |row: usize, out: &mut Vec<u8>| {
        let number = N::try_from(values[row].into())
            .map_err(|_| error!(NumericValueOutOfRange, "{name} out of range"))?;
        out.extend_from_slice(&to_bytes(number));
        Ok(())
    }) as Writer)
}

/// Reads a timestamp of any unit as microseconds, which is all that PostgreSQL's have.
fn micros<'a>(array: &'a dyn Array, ty: &T) -> impl Fn(usize) -> Result<i64> + use<'a> {
    let ticks = match ty {
        T::TimestampNs => values::<TimestampNanosecondType>(array),
        T::TimestampMs => values::<TimestampMillisecondType>(array),
        T::TimestampSec => values::<TimestampSecondType>(array),
        _ => values::<TimestampMicrosecondType>(array),
    };
    let tick_micros = MICROS_PER_SECOND / ticks_per_second(ty);
    move |row| match tick_micros {
        0 => Ok(ticks[row].div_euclid(1000)),
        _ => ticks[row]
            .checked_mul(tick_micros)
            .ok_or_else(time_out_of_range),
    }
}

fn time_out_of_range() -> Error {
    error!(
        DatetimeFieldOverflow,
        "the date is beyond what PostgreSQL's formats hold"
    )
}

fn without_exponent(number: impl text::Float + std::fmt::Display, out: &mut Vec<u8>) {
    // Writing to a Vec cannot fail.
    let _ = match text::non_finite(number.into()) {
        Some(name) => write!(out, "{name}"),
        None => write!(out, "{number}"),
    };
}
