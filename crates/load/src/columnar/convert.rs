//! From a file's types to the wanted ones. It is `CAST`, less what would garble a value: a file
//! is held to the same rules whether it is CSV or Parquet.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use pergola_pgcodec::Style;
use pergola_types::cast::Exact;
use pergola_types::{
    Field, LogicalType as T, Pace, Result, Value, cast, error, struct_array, text, with_items,
};

use crate::reader::Request;
use crate::text_values::{ColumnReader, Forms, INFERRED_HINT, Spelling};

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
            null_strings: options.nulls().cloned().collect(),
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
            _ if self.is_inferred => without_loss(array, from, to),
            // Whoever declares a FLOAT or a DATE has asked for rounding.
            _ => Exact::Integers.array(array, from, to),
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
}

/// For a later file, whose types may be finer than those of the first.
fn without_loss(array: &ArrayRef, from: &T, to: &T) -> Result<ArrayRef> {
    let cast = cast::array(array, from, to)?;
    if to.is_nested() || from.is_integer() && to.is_integer() {
        return Ok(cast);
    }
    for row in (0..array.len()).filter(|row| cast.is_valid(*row)) {
        let own = Value::from_array(array, row, from);
        let back = cast::value(&Value::from_array(&cast, row, to), to, from);
        // As text, NaN equals itself.
        let is_same = |back: Value| back == own || format!("{back:?}") == format!("{own:?}");
        if !back.is_ok_and(is_same) {
            let error = error!(
                DataException,
                "{to} would lose a part of {}",
                text::exact(&own, from)
            );
            return Err(error.with_hint(INFERRED_HINT));
        }
    }
    Ok(cast)
}

/// With all the digits of floats and timestamps.
fn as_text(array: &ArrayRef, ty: &T) -> Result<ArrayRef> {
    let mut pace = Pace::default();
    let text = |row: usize| {
        pace.step(1)?;
        if ty.is_nested() {
            Value::make_room_for(&array.slice(row, 1))?;
        }
        let value = Value::from_array(array, row, ty);
        Ok((!value.is_null()).then(|| text::exact(&value, ty)))
    };
    Ok(Arc::new(
        (0..array.len())
            .map(text)
            .collect::<Result<StringArray>>()?,
    ))
}
