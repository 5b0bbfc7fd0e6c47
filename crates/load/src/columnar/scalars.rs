//! The scalars of Parquet and Arrow that have another range or unit than their logical type.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::datatypes::{
    ArrowNativeType, DataType, Decimal128Type, Decimal256Type, IntervalMonthDayNanoType,
    IntervalUnit, TimeUnit, i256,
};
use pergola_types::calendar::{MICROS_PER_DAY, out_of_range};
use pergola_types::{
    Interval, LogicalType as T, Result, Value, bail, cast, error, primitive_array, primitive_values,
};

use super::adopt::arrow_cast;

/// What twelve bytes of Parquet stand for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Packed {
    Interval,
    /// The timestamp of Spark, Hive and Impala.
    Int96,
}

pub(super) fn adopt(
    array: &ArrayRef,
    wanted: Option<&T>,
    packed: Option<Packed>,
) -> Result<(ArrayRef, T)> {
    use DataType as A;
    let ty = match (array.data_type(), wanted) {
        (A::FixedSizeBinary(12), _) if packed == Some(Packed::Int96) => {
            return int96(array, wanted);
        }
        (A::FixedSizeBinary(12), _) if packed.is_some() => {
            return Ok((intervals(array)?, T::Interval));
        }
        (
            A::Decimal32(precision, scale)
            | A::Decimal64(precision, scale)
            | A::Decimal128(precision, scale)
            | A::Decimal256(precision, scale),
            _,
        ) => return decimals(array, *precision, *scale, wanted),
        (A::FixedSizeBinary(16), Some(T::Blob)) => T::Blob,
        (A::Timestamp(TimeUnit::Nanosecond, _), Some(T::TimestampNs)) => T::TimestampNs,
        // Midnight in Berlin is the day before in UTC.
        (A::Timestamp(_, Some(zone)), Some(T::Date)) if **zone != *"UTC" => {
            return Ok((arrow_cast(array, &A::Date32)?, T::Date));
        }
        (other, _) => T::from_arrow(other)?,
    };
    let adopted = match array.data_type() {
        A::Date32 => {
            refuse_infinity(array, i32::MAX, -i32::MAX)?;
            array.clone()
        }
        A::Date64 => {
            let day = |millis: i64| millis.div_euclid(MICROS_PER_DAY / 1000).try_into().ok();
            each(array, &ty, |millis| day(millis).map(Value::Date))?
        }
        A::Timestamp(unit, zone) => {
            if *unit == TimeUnit::Microsecond {
                refuse_infinity(array, i64::MAX, -i64::MAX)?;
            }
            let unit = if ty == T::TimestampTz {
                TimeUnit::Microsecond
            } else {
                *unit
            };
            let ticks = arrow_cast(array, &A::Timestamp(unit, zone.clone()))
                .map_err(|_| out_of_range(&ty))?;
            // The values are in UTC, so only the name of the zone changes.
            match *ticks.data_type() == ty.to_arrow() {
                true => ticks,
                false => primitive_array(
                    primitive_values::<i64>(&ticks).to_vec(),
                    array.nulls().cloned(),
                    &ty,
                )?,
            }
        }
        // Whole days go into the days of the interval, whose time part reaches only 292 years.
        A::Duration(_) => {
            let micros = arrow_cast(array, &A::Duration(TimeUnit::Microsecond))
                .map_err(|_| Interval::out_of_range())?;
            each(&micros, &ty, |micros| {
                Some(Value::Interval(Interval {
                    months: 0,
                    days: (micros / MICROS_PER_DAY).try_into().ok()?,
                    micros: micros % MICROS_PER_DAY,
                }))
            })?
        }
        // Nanoseconds would make intervals unequal that look the same.
        A::Interval(IntervalUnit::MonthDayNano) => {
            let spans = array.as_primitive::<IntervalMonthDayNanoType>();
            Arc::new(spans.unary::<_, IntervalMonthDayNanoType>(|mut span| {
                span.nanoseconds -= span.nanoseconds % 1000;
                span
            }))
        }
        _ => arrow_cast(array, &ty.to_arrow())?,
    };
    Ok((adopted, ty))
}

/// Converts an array of 64-bit integers. `None` is out of range.
fn each(array: &ArrayRef, ty: &T, convert: impl Fn(i64) -> Option<Value>) -> Result<ArrayRef> {
    let value = |(row, number): (usize, &i64)| match array.is_null(row) {
        true => Ok(Value::Null),
        false => convert(*number).ok_or_else(|| out_of_range(ty)),
    };
    let values = primitive_values::<i64>(array)
        .iter()
        .enumerate()
        .map(value)
        .collect::<Result<Vec<_>>>()?;
    Value::collect_array(&values, ty)
}

/// DuckDB writes `infinity` as the last day or microsecond that there is.
fn refuse_infinity<N: ArrowNativeType>(array: &ArrayRef, highest: N, lowest: N) -> Result<()> {
    let is_infinite =
        |(row, value): (usize, &N)| (*value >= highest || *value <= lowest) && array.is_valid(row);
    if primitive_values::<N>(array)
        .iter()
        .enumerate()
        .any(is_infinite)
    {
        bail!(
            DatetimeFieldOverflow,
            "a date or timestamp is infinity, which no type holds"
        );
    }
    Ok(())
}

fn little_endian<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

fn intervals(array: &ArrayRef) -> Result<ArrayRef> {
    let interval = |bytes: &[u8]| {
        Value::Interval(Interval {
            months: i32::from_le_bytes(little_endian(bytes, 0)),
            days: i32::from_le_bytes(little_endian(bytes, 4)),
            micros: i64::from(u32::from_le_bytes(little_endian(bytes, 8))) * 1000,
        })
    };
    let values = array
        .as_fixed_size_binary()
        .iter()
        .map(|bytes| bytes.map_or(Value::Null, interval));
    Value::collect_array(&values.collect::<Vec<_>>(), &T::Interval)
}

/// Nanoseconds within a Julian day, and that day. Neither type of ours holds all of these.
fn int96(array: &ArrayRef, wanted: Option<&T>) -> Result<(ArrayRef, T)> {
    const DAY_OF_1970: i128 = 2_440_588;
    let nanos = |bytes: &[u8]| {
        let day = i128::from(i32::from_le_bytes(little_endian(bytes, 8))) - DAY_OF_1970;
        day * i128::from(MICROS_PER_DAY) * 1000
            + i128::from(i64::from_le_bytes(little_endian(bytes, 0)))
    };
    let moments = || {
        array
            .as_fixed_size_binary()
            .iter()
            .map(|bytes| bytes.map(nanos))
    };
    let is_fine = wanted.map_or_else(
        || {
            moments().flatten().any(|nanos| nanos % 1000 != 0)
                && moments()
                    .flatten()
                    .all(|nanos| i64::try_from(nanos).is_ok())
        },
        |ty| *ty == T::TimestampNs,
    );
    let (ty, tick) = if is_fine {
        (T::TimestampNs, 1)
    } else {
        (T::Timestamp, 1000)
    };
    let ticks = moments().map(|nanos| i64::try_from(nanos.unwrap_or(0).div_euclid(tick)));
    let ticks = ticks.collect::<Result<_, _>>();
    let ticks = ticks.map_err(|_| {
        error!(
            DatetimeFieldOverflow,
            "a timestamp is not within {ty} range"
        )
    })?;
    Ok((
        primitive_array::<i64>(ticks, array.nulls().cloned(), &ty)?,
        ty,
    ))
}

/// Those that no DECIMAL holds come as text, which loses nothing on the way to the wanted type.
fn decimals(
    array: &ArrayRef,
    precision: u8,
    scale: i8,
    wanted: Option<&T>,
) -> Result<(ArrayRef, T)> {
    const MOST_DIGITS: u8 = T::MAX_DECIMAL_PRECISION;
    /// As many as leave room for any INT64.
    const MOST_PLACES: u8 = 19;
    let places = scale.max(0).unsigned_abs();
    let is_usual = precision <= MOST_DIGITS && scale >= 0 && places <= precision;
    let ty = match T::from_arrow(array.data_type())? {
        T::Decimal { precision, .. } if places <= MOST_DIGITS => T::Decimal {
            precision: precision.max(places),
            scale: places,
        },
        whole @ (T::Int128 | T::UInt128) => whole,
        _ => T::Decimal {
            precision: MOST_DIGITS,
            scale: places.min(MOST_PLACES),
        },
    };
    if is_usual {
        let narrow = arrow_cast(array, &ty.to_arrow())?;
        if narrow
            .as_primitive::<Decimal128Type>()
            .validate_decimal_precision(precision)
            .is_err()
        {
            bail!(
                NumericValueOutOfRange,
                "a value has more digits than its {ty}"
            );
        }
        return Ok((narrow, ty));
    }
    let digits: Vec<i256> = match array.data_type() {
        DataType::Decimal32(..) => primitive_values::<i32>(array)
            .iter()
            .map(|n| i256::from_i128((*n).into()))
            .collect(),
        DataType::Decimal64(..) => primitive_values::<i64>(array)
            .iter()
            .map(|n| i256::from_i128((*n).into()))
            .collect(),
        DataType::Decimal128(..) => primitive_values::<i128>(array)
            .iter()
            .map(|n| i256::from_i128(*n))
            .collect(),
        _ => array.as_primitive::<Decimal256Type>().values().to_vec(),
    };
    let keeps_zeros = wanted == Some(&T::String);
    let text = |(row, digits): (usize, &i256)| {
        array
            .is_valid(row)
            .then(|| decimal_text(*digits, scale, keeps_zeros))
    };
    let texts: ArrayRef = Arc::new(digits.iter().enumerate().map(text).collect::<StringArray>());
    match wanted {
        Some(wanted) if wanted.is_numeric() || keeps_zeros => Ok((texts, T::String)),
        _ => Ok((cast::array(&texts, &T::String, &ty)?, ty)),
    }
}

fn decimal_text(digits: i256, scale: i8, keeps_zeros: bool) -> String {
    let (text, places) = (digits.to_string(), usize::from(scale.unsigned_abs()));
    if scale <= 0 {
        return if digits == i256::ZERO {
            text
        } else {
            text + &"0".repeat(places)
        };
    }
    let sign = if digits.is_negative() { "-" } else { "" };
    let padded = format!("{:0>width$}", &text[sign.len()..], width = places + 1);
    let (whole, fraction) = padded.split_at(padded.len() - places);
    match if keeps_zeros {
        fraction
    } else {
        fraction.trim_end_matches('0')
    } {
        "" => format!("{sign}{whole}"),
        fraction => format!("{sign}{whole}.{fraction}"),
    }
}
