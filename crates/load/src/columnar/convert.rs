//! From a file's types to the wanted ones. It is `CAST`, less what would garble a value: a file
//! is held to the same rules whether it is CSV or Parquet.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use pergola_pgcodec::Style;
use pergola_types::text::{self, Floats};
use pergola_types::{
    Field, LogicalType as T, Pace, Result, Value, bail, cast, error, struct_array, with_items,
};

use crate::reader::Request;
use crate::text_values::{
    ColumnReader, Forms, INFERRED_HINT, Spelling, nanoseconds_as_text, with_nanoseconds_as_text,
};

pub(super) struct Converter {
    style: Style,
    spelling: Spelling,
    null_strings: Vec<String>,
    is_inferred: bool,
}

impl Converter {
    pub fn new(request: Request<'_>) -> Self {
        let options = request.options;
        Self {
            style: request.context.style.clone(),
            spelling: Spelling {
                mark: options.decimal_mark,
                order: options.date_order,
            },
            null_strings: options
                .null
                .iter()
                .chain(options.null_strings.iter().flatten())
                .cloned()
                .collect(),
            is_inferred: request.infers(),
        }
    }

    pub fn convert(&self, array: &ArrayRef, from: &T, to: &T) -> Result<ArrayRef> {
        match (from, to) {
            (T::String, _) => self.strings(array, to),
            _ if from == to => Ok(array.clone()),
            // Impala and Hive do not mark their strings as such.
            (T::Blob, T::String) => {
                let texts = array
                    .as_binary::<i32>()
                    .iter()
                    .map(|bytes| bytes.map(str::from_utf8).transpose());
                let texts = texts.collect::<Result<StringArray, _>>().map_err(|_| {
                    error!(
                        CharacterNotInRepertoire,
                        "the bytes are not UTF-8, so only a BLOB holds them"
                    )
                })?;
                Ok(Arc::new(texts))
            }
            (_, T::String) => as_text(array, from),
            (T::List(own) | T::Array(own, _), T::List(item) | T::Array(item, _)) => {
                let lists = with_items(array, |items| self.convert(items, own, item))?;
                cast::array(&lists, &T::List(item.clone()), to)
            }
            (T::Map(..), T::Map(..)) => {
                let [own, pair] = [from, to].map(|ty| ty.stored_item().unwrap_or(T::Any));
                with_items(array, |pairs| self.convert(pairs, &own, &pair))
            }
            (T::Struct(fields), T::Struct(_)) => {
                let member = |(field, member): (&Field, &ArrayRef)| {
                    let ty = to.field(&field.name).map_or(&field.ty, |(_, ty)| ty);
                    Ok((
                        Field::new(&field.name, ty.clone()),
                        self.convert(member, &field.ty, ty)?,
                    ))
                };
                let members = fields.iter().zip(array.as_struct().columns()).map(member);
                let (fields, members): (Vec<_>, Vec<_>) = members.collect::<Result<_>>()?;
                let ty = T::Struct(fields.into());
                cast::array(
                    &struct_array(&ty, members, array.nulls().cloned(), array.len())?,
                    &ty,
                    to,
                )
            }
            _ => {
                let cast = cast::array(array, from, to)?;
                self.check_losses(array, from, &cast, to)?;
                Ok(cast)
            }
        }
    }

    fn strings(&self, array: &ArrayRef, to: &T) -> Result<ArrayRef> {
        let is_null = |text: &str| self.null_strings.iter().any(|null| null == text);
        let texts = || {
            array
                .as_string::<i32>()
                .iter()
                .map(|text| text.filter(|text| !is_null(text)))
        };
        if *to == T::String && self.null_strings.is_empty() {
            return Ok(array.clone());
        } else if *to == T::Blob || to.is_nested() {
            let texts: ArrayRef = Arc::new(texts().collect::<StringArray>());
            return cast::array(&texts, &T::String, to);
        }
        let mut reader = ColumnReader::new(Field::new("", to.clone()), Forms::Kuzu, &self.style);
        (reader.spelling, reader.is_inferred) = (self.spelling, self.is_inferred);
        let mut faults = Vec::new();
        let values = reader.array(texts(), &mut faults)?;
        // The fault itself names a column, which is for the caller to do.
        match faults.pop() {
            Some((row, fault)) => Err(reader
                .value(array.as_string::<i32>().value(row))
                .err()
                .unwrap_or(fault)),
            None => Ok(values),
        }
    }

    /// A type that was declared may round, as to a FLOAT or a DATE, but not to an integer.
    fn check_losses(&self, array: &ArrayRef, from: &T, cast: &ArrayRef, to: &T) -> Result<()> {
        let overflows = (from, to) == (&T::Double, &T::Float);
        let is_scalar = !from.is_nested() && !to.is_nested() && *from != T::Any;
        let must_be_exact = match to.is_integer() {
            true => !from.is_integer(),
            false => self.is_inferred,
        };
        if !(is_scalar && (must_be_exact || overflows)) {
            return Ok(());
        }
        for row in (0..array.len()).filter(|row| array.is_valid(*row)) {
            let (own, new) = (
                Value::from_array(array, row, from),
                Value::from_array(cast, row, to),
            );
            let is_kept = match (&own, &new) {
                (Value::Double(own), Value::Float(new)) if !must_be_exact || own.is_nan() => {
                    own.is_finite() == new.is_finite()
                }
                (Value::Float(_), Value::Double(_)) => true,
                _ => cast::value(&new, to, from).is_ok_and(|back| back == own),
            };
            if is_kept {
                continue;
            }
            let shown = exact_text(&own, from);
            if self.is_inferred {
                let error = error!(DataException, "{to} would lose a part of {shown}");
                return Err(error.with_hint(INFERRED_HINT));
            } else if overflows {
                bail!(
                    NumericValueOutOfRange,
                    "value {shown} is not within {to} range"
                );
            }
            let error = error!(
                DataException,
                "{shown} has a fraction, which {to} would lose"
            );
            return Err(
                error.with_hint("COPY t FROM (LOAD FROM … RETURN CAST(x AS INT64)) rounds it.")
            );
        }
        Ok(())
    }
}

fn exact_text(value: &Value, ty: &T) -> String {
    let mut shown = String::new();
    text::write(&mut shown, value, ty, Floats::Exact);
    shown
}

/// With all the digits of floats and timestamps.
fn as_text(array: &ArrayRef, ty: &T) -> Result<ArrayRef> {
    let (array, ty) = (
        nanoseconds_as_text(array, ty)?,
        with_nanoseconds_as_text(ty),
    );
    let mut pace = Pace::default();
    let text = |row: usize| {
        pace.step(1)?;
        if ty.is_nested() {
            Value::make_room_for(&array.slice(row, 1))?;
        }
        let value = Value::from_array(&array, row, &ty);
        Ok((!value.is_null()).then(|| exact_text(&value, &ty)))
    };
    Ok(Arc::new(
        (0..array.len())
            .map(text)
            .collect::<Result<StringArray>>()?,
    ))
}
