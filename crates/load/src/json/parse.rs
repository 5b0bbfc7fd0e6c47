//! One chunk of JSON objects to a batch.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use pergola_pgcodec::{Json, from_json};
use pergola_types::{Error, LogicalType, Result, Value, bail, error};

use super::framing::Framing;
use crate::Batch;
use crate::batch::{Origin, Record, shortened};
use crate::input::{Chunk, count_lines, invalid_encoding, valid_text};
use crate::names::simplified;
use crate::reader::Context;
use crate::text_values::{ColumnReader, INFERRED_HINT};

const MOST_KEYS_TOLD: usize = 20;

type Members<'a> = Vec<(Cow<'a, str>, Json<'a>)>;

pub(super) struct Layout {
    pub framing: Framing,
    /// By key as the sample spells it, and in lower case. `None` if it is known to be left out.
    pub columns_by_key: HashMap<String, Option<usize>>,
    /// The columns that the sample has no key for, by simplified name.
    pub absent: HashMap<String, usize>,
    pub readers: Vec<Option<ColumnReader>>,
    pub null_strings: Vec<String>,
    /// The columns are the keys of the sample, and so no key may be left out.
    pub is_inferred: bool,
    pub context: Context,
}

pub(super) fn members(text: &str) -> Result<Members<'_>> {
    let explained =
        |error: Error| match ["NaN", "Infinity"].iter().any(|word| text.contains(word)) {
            true => error
                .with_hint("JSON has no NaN or Infinity: write null, or put the word in quotes."),
            false => error,
        };
    match Json::parse(text).map_err(explained)? {
        Json::Object(members) => Ok(members),
        _ => bail!(
            BadCopyFileFormat,
            "expected a JSON object but found {}",
            shortened(text, 40)
        ),
    }
}

pub(super) fn tell_of_left_out(file: &str, keys: &[&str], context: &Context) {
    if !keys.is_empty() {
        let keys = shortened(&keys.join(", "), 400);
        context.notify(format!(
            "{file}: these keys name no column and are left out: {keys}"
        ));
    }
}

impl Layout {
    /// Puts an object's values at the end of the columns.
    fn place<'a>(
        &self,
        members: Members<'a>,
        columns: &mut [Vec<Json<'a>>],
        left_out: &mut BTreeSet<String>,
    ) -> Result<()> {
        for (key, value) in members
            .into_iter()
            .filter(|(_, value)| *value != Json::Null)
        {
            let known = (self.columns_by_key.get(key.as_ref()))
                .or_else(|| self.columns_by_key.get(&key.to_lowercase()))
                .copied()
                .or_else(|| {
                    self.absent
                        .get(&simplified(&key))
                        .map(|column| Some(*column))
                });
            match known {
                Some(Some(column)) if self.readers[column].is_none() => bail!(
                    BadCopyFileFormat,
                    "the object gives the SERIAL \"{key}\", which the first objects leave to the table"
                ),
                Some(Some(column)) => match columns[column].last_mut() {
                    Some(cell) if *cell == Json::Null || *cell == value => *cell = value,
                    _ => bail!(BadCopyFileFormat, "the object has two values for \"{key}\""),
                },
                _ if self.is_inferred => return Err(late_key(&key)),
                None if left_out.len() < MOST_KEYS_TOLD => _ = left_out.insert(key.into_owned()),
                _ => {}
            }
        }
        Ok(())
    }

    fn value(&self, cell: &Json<'_>, reader: &ColumnReader) -> Result<Value> {
        let ty = &reader.field.ty;
        let value = match cell {
            Json::Null => return Ok(Value::Null),
            Json::String(text) if self.null_strings.iter().any(|null| null == text) => {
                return Ok(Value::Null);
            }
            Json::String(text) if !matches!(ty, LogicalType::Union(_)) => {
                return reader.value(text);
            }
            _ if *ty == LogicalType::String => return Ok(Value::String(cell.to_string())),
            // pandas writes a column with gaps as 1.0, 2.0.
            Json::Number(text) if ty.is_integer() => {
                let whole = text.strip_suffix(".0").unwrap_or(text);
                from_json(&Json::Number(whole.into()), ty, &reader.style)
            }
            _ => from_json(cell, ty, &reader.style),
        };
        value.map_err(|error| {
            if self.is_inferred {
                error.with_hint(INFERRED_HINT)
            } else {
                error
            }
        })
    }
}

fn late_key(key: &str) -> Error {
    let key = shortened(key, 100);
    error!(
        BadCopyFileFormat,
        "the key \"{key}\" is in none of the first objects, and so is no column"
    )
    .with_hint(INFERRED_HINT)
}

pub(super) fn parse(chunk: Chunk, layout: &Layout) -> Result<Batch> {
    let (text, invalid_bytes) = valid_text(chunk.bytes);
    let (mut records, mut faults, mut value_faults) = (Vec::new(), Vec::new(), Vec::new());
    let (mut cells, mut left_out) = (vec![Vec::new(); layout.readers.len()], BTreeSet::new());
    let (mut line, mut counted, mut rows) = (chunk.first_line, 0, 0);
    for (range, _) in layout.framing.records(text.as_bytes()) {
        line += count_lines(
            &text.as_bytes()[std::mem::replace(&mut counted, range.start)..range.start],
        );
        // It is to JSON what an empty line is to CSV.
        if text[range.clone()].trim_ascii_end() == "null" {
            continue;
        }
        let next_invalid = invalid_bytes.get(invalid_bytes.partition_point(|at| *at < range.start));
        let parsed = match next_invalid.is_some_and(|at| *at < range.end) {
            true => Err(invalid_encoding()),
            false => members(&text[range.clone()]),
        };
        match parsed {
            Ok(members) => {
                cells.iter_mut().for_each(|column| column.push(Json::Null));
                let fault = layout.place(members, &mut cells, &mut left_out).err();
                value_faults.extend(fault.map(|error| (rows, error)));
                rows += 1;
            }
            Err(error) => faults.push((records.len(), error)),
        }
        records.push(Record {
            bytes: range.start as u32..range.end as u32,
            line,
        });
    }
    let left_out: Vec<_> = left_out.iter().map(String::as_str).collect();
    tell_of_left_out(&chunk.file, &left_out, &layout.context);

    let mut columns = Vec::new();
    for (reader, cells) in layout.readers.iter().zip(cells) {
        let array = reader.as_ref().map(|reader| {
            let values = cells.iter().map(|cell| layout.value(cell, reader));
            reader.values(values, &mut value_faults)
        });
        columns.push(array.transpose()?);
    }
    let origin = Origin::Text {
        file: chunk.file,
        text,
        records,
    };
    let mut batch = Batch::new(columns, rows, origin, faults);
    batch.reject(value_faults)?;
    Ok(batch)
}
