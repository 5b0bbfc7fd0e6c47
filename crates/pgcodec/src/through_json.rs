//! Gives values the type that a client would read them as, had it been sent their JSON.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::Schema;
use pergola_types::cast::Exact;
use pergola_types::{Error, Field, LogicalType, Pace, Result, Value};

use crate::{Encoder, Json, Style, from_json, parse_text};

/// A value as a JSON document.
pub fn to_json(value: &Value, ty: &LogicalType, style: &Style) -> Result<Json<'static>> {
    let array = value.to_array(ty)?;
    json_of(&Encoder::json(&array, ty, style)?, 0)
}

fn json_of(encoder: &Encoder, row: usize) -> Result<Json<'static>> {
    if encoder.is_null(row) {
        return Ok(Json::Null);
    }
    let mut text = Vec::new();
    encoder.write(row, &mut text)?;
    Json::parse(str::from_utf8(&text).map_err(Error::internal)?).map(Json::into_owned)
}

/// 7 is written `7`, also where other rows have made it a DOUBLE or a DECIMAL.
fn with_short_numbers(json: Json<'static>) -> Json<'static> {
    match json {
        Json::Number(text) if text.contains('.') && !text.contains(['e', 'E']) => Json::Number(
            text.trim_end_matches('0')
                .trim_end_matches('.')
                .to_owned()
                .into(),
        ),
        Json::Array(items) => Json::Array(items.into_iter().map(with_short_numbers).collect()),
        other => other,
    }
}

/// Unlike Cypher's cast, this reads text in PostgreSQL's forms, writes `1.5` and `true` as JSON
/// does, and fails where an integer or a DECIMAL would drop digits.
pub fn cast_through_json(
    array: &ArrayRef,
    from: &LogicalType,
    to: &LogicalType,
    style: &Style,
) -> Result<ArrayRef> {
    if from == to || from.innermost_item().is_numeric() && to.innermost_item().is_numeric() {
        return Exact::IntegersAndDecimals.array(array, from, to);
    }
    let (encoder, mut pace) = (Encoder::json(array, from, style)?, Pace::default());
    let values = (0..array.len()).map(|row| {
        pace.step(1)?;
        match array.as_string_opt::<i32>() {
            Some(texts) if texts.is_valid(row) => parse_text(texts.value(row), to, style),
            _ => from_json(&with_short_numbers(json_of(&encoder, row)?), to, style),
        }
    });
    Value::collect_array(&values.collect::<Result<Vec<_>>>()?, to)
}

/// A batch of the columns `own`, as the columns that were `described` before the parameters' values
/// were known.
pub fn as_described(
    batch: RecordBatch,
    own: &[Field],
    described: &[Field],
    style: &Style,
) -> Result<RecordBatch> {
    if own == described {
        return Ok(batch);
    }
    let convert = |((array, own), described): ((&ArrayRef, &Field), &Field)| {
        cast_through_json(array, &own.ty, &described.ty, style).map_err(|error| {
            let (name, own, described) = (&own.name, &own.ty, &described.ty);
            let place = format!("column {name} was described as {described}, and is a {own}");
            (error.within(place)).with_hint("Give the column its type with CAST.")
        })
    };
    let arrays = batch.columns().iter().zip(own).zip(described).map(convert);
    let schema = Schema::new(described.iter().map(Field::to_arrow).collect::<Vec<_>>());
    Ok(RecordBatch::try_new(
        Arc::new(schema),
        arrays.collect::<Result<_>>()?,
    )?)
}
