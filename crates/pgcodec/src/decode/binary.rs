//! PostgreSQL's binary input forms.

use std::borrow::Cow;

use pergola_types::{Error, Interval, LogicalType as T, Result, Value, bail, error};

use super::{Reader, array, text::integer};
use crate::{
    ClientEncoding, Encoder, Format, POSTGRES_EPOCH_DAYS, POSTGRES_EPOCH_MICROS, PgType, Scalar,
    numeric,
};

impl Reader<'_> {
    pub(super) fn binary(&self, bytes: &[u8], pg_type: PgType, ty: &T) -> Result<Value> {
        if pg_type.is_array || pg_type.scalar.vector_item().is_some() {
            let (item_type, items) = array::parse_binary(bytes)?;
            if item_type.scalar.vector_item().is_some() {
                return Err(Error::unsupported(format!(
                    "an array of {}",
                    item_type.name()
                )));
            }
            return items.into_value(ty, &|item, ty| self.binary(item, item_type, ty));
        }
        if let Some(text) = as_text(bytes, pg_type.scalar, self.encoding)? {
            return self.text(&text, ty);
        }
        let (value, natural) = (fixed(bytes, pg_type)?, pg_type.logical());
        match value {
            _ if natural == *ty => Ok(value),
            Value::Int(number) if ty.is_integer() => {
                integer(number, ty).map_err(|fault| fault.report(&number.to_string(), ty))
            }
            // Rare, so it takes the way that PostgreSQL's own I/O conversion casts take.
            _ => {
                let (array, mut text) = (value.to_array(&natural)?, Vec::new());
                Encoder::new(&array, &natural, pg_type, Format::Text, self.style)?
                    .write(0, &mut text)?;
                self.text(&String::from_utf8_lossy(&text), ty)
            }
        }
    }
}

/// The text of the types whose binary form is text, or is best read through it.
pub(super) fn as_text(
    bytes: &[u8],
    scalar: Scalar,
    encoding: ClientEncoding,
) -> Result<Option<Cow<'_, str>>> {
    Ok(Some(match (scalar, bytes) {
        (Scalar::Numeric, _) => numeric::binary_to_text(bytes)?.into(),
        (Scalar::Jsonb, [1, text @ ..]) => encoding.decode(text)?,
        (Scalar::Jsonb, _) => bail!(InvalidBinaryRepresentation, "unknown jsonb version"),
        _ if scalar.is_textual() => encoding.decode(bytes)?,
        _ => return Ok(None),
    }))
}

/// A value of `pg_type.logical()`.
fn fixed(bytes: &[u8], pg_type: PgType) -> Result<Value> {
    let name = pg_type.sql_name();
    macro_rules! number {
        ($type:ty) => {
            <$type>::from_be_bytes(bytes.try_into().map_err(|_| {
                let length = bytes.len();
                error!(
                    InvalidBinaryRepresentation,
                    "{length} bytes are not a binary {name}"
                )
            })?)
        };
    }
    // The ends of the range stand for the infinities, which Pergola's dates do not have.
    let out_of_range = || error!(DatetimeFieldOverflow, "{name} out of range");
    Ok(match pg_type.scalar {
        Scalar::Bool => Value::Bool(number!(u8) != 0),
        Scalar::Bytea => Value::Blob(bytes.to_vec()),
        Scalar::Int2 => Value::Int(number!(i16).into()),
        Scalar::Int4 => Value::Int(number!(i32).into()),
        Scalar::Int8 | Scalar::Time => Value::Int(number!(i64).into()),
        Scalar::Float4 => Value::Float(number!(f32)),
        Scalar::Float8 => Value::Double(number!(f64)),
        Scalar::Uuid => Value::Uuid(number!(u128)),
        Scalar::Date => {
            let days = Some(number!(i32)).filter(|days| *days != i32::MIN);
            let days = days.and_then(|days| days.checked_add(POSTGRES_EPOCH_DAYS));
            Value::Date(days.ok_or_else(out_of_range)?)
        }
        Scalar::Timestamp | Scalar::TimestampTz => {
            let micros = Some(number!(i64)).filter(|micros| *micros != i64::MIN);
            let micros = micros.and_then(|micros| micros.checked_add(POSTGRES_EPOCH_MICROS));
            Value::Timestamp(micros.ok_or_else(out_of_range)?)
        }
        Scalar::Interval => {
            let bits = number!(u128);
            let span = Interval {
                micros: (bits >> 64) as i64,
                days: (bits >> 32) as i32,
                months: bits as i32,
            };
            span.to_arrow().ok_or_else(out_of_range)?;
            Value::Interval(span)
        }
        scalar if scalar.is_identifier() => Value::Int(number!(u32).into()),
        _ => return Err(Error::unsupported(format!("the binary format of {name}"))),
    })
}
