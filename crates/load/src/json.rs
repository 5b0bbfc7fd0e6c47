//! Reading JSON: an object a line, or objects in an array. Keys name the columns.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use pergola_pgcodec::{Json, from_json};
use pergola_types::{Field, LogicalType, Result, Value, bail, cast};

use crate::batch::{Origin, Record, shortened};
use crate::input::{
    Chunk, Input, SAMPLE_BYTES, TextInput, count_lines, invalid_encoding, valid_text,
};
use crate::parallel::Job;
use crate::reader::{Opened, Request};
use crate::text_values::{ColumnReader, Forms, Spelling, without_any};
use crate::{Batch, Role, Target};

const MOST_KEYS: usize = 10_000;
/// Missing keys take no text, but a cell each.
const MOST_CELLS_IN_CHUNK: usize = 1 << 20;

type Members<'a> = Vec<(Cow<'a, str>, Json<'a>)>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    /// A broken line costs only itself.
    Lines,
    /// Objects of any number of lines, one after another.
    Objects,
    Array,
}

struct Layout {
    framing: Framing,
    /// By key, as the sample spells it and in lower case.
    columns_by_key: HashMap<String, usize>,
    readers: Vec<Option<ColumnReader>>,
}

pub(crate) fn open<'a>(input: Input<'a>, request: Request<'_>) -> Result<Opened<'a>> {
    let Request {
        options, context, ..
    } = request;
    let name = input.name.clone();
    let mut input = TextInput::new(input, options.encoding, true, context)?;
    input.fill(SAMPLE_BYTES)?;
    let framing = Framing::of(&input.peek(input.pending.len()));
    let first_chunk = input.next_length(|bytes| framing.whole_records(bytes))?;
    let text = input.peek(if input.at_end {
        input.pending.len()
    } else {
        first_chunk.max(framing.whole_records(&input.pending))
    });
    let sample: Vec<_> = framing
        .records(text.as_bytes())
        .filter_map(|(range, _)| members(&text[range]).ok())
        .collect();

    let mut keys: Vec<(String, Vec<&Json<'_>>)> = Vec::new();
    let mut positions = HashMap::new();
    for (key, value) in sample.iter().flatten() {
        let position = *positions.entry(key.to_lowercase()).or_insert(keys.len());
        if position == MOST_KEYS {
            bail!(
                ProgramLimitExceeded,
                "{name}: the objects have more than {MOST_KEYS} keys"
            );
        } else if position == keys.len() {
            keys.push((key.to_string(), Vec::new()));
        }
        keys[position].1.push(value);
    }
    let target = request.target.cloned().unwrap_or_else(|| {
        Target::of(
            keys.iter()
                .map(|(key, values)| Field::new(key, infer(values)))
                .collect(),
            false,
        )
    });
    let names: Vec<_> = keys.iter().map(|(key, _)| key.clone()).collect();
    let places = target
        .by_name(&names)
        .unwrap_or_else(|| target.find(&names));
    let lacks_an_end = places
        .iter()
        .zip(&target.roles)
        .any(|(place, role)| place.is_none() && matches!(role, Role::From | Role::To));
    if !names.is_empty() && (lacks_an_end || places.iter().all(Option::is_none)) {
        let wanted: Vec<_> = target
            .columns
            .iter()
            .map(|column| column.name.as_str())
            .collect();
        let found = shortened(&names.join(", "), 400);
        bail!(
            BadCopyFileFormat,
            "{name}: expected the keys {} but found {found}",
            wanted.join(", ")
        );
    }
    let unused: Vec<_> = (0..names.len())
        .filter(|at| !places.contains(&Some(*at)))
        .map(|at| names[at].as_str())
        .collect();
    if !unused.is_empty() {
        context.notify(format!(
            "{name}: these keys name no column and are left out: {}",
            shortened(&unused.join(", "), 400)
        ));
    }

    let strings = |place: Option<usize>| {
        let values = place.into_iter().flat_map(|place| &keys[place].1);
        values.filter_map(|value| {
            if let Json::String(text) = value {
                Some(text.as_ref())
            } else {
                None
            }
        })
    };
    let shown = target
        .columns
        .iter()
        .zip(&places)
        .map(|(column, place)| Spelling::shown_by(strings(*place), &column.ty, true));
    let mut spellings: Vec<_> = shown.collect();
    Spelling::settle(&mut spellings, options);
    let mut layout = Layout {
        framing,
        columns_by_key: HashMap::new(),
        readers: Vec::new(),
    };
    for (index, (column, place)) in target.columns.iter().zip(places).enumerate() {
        let key = place.map_or(&column.name, |place| &names[place]);
        for key in [key.clone(), key.to_lowercase()] {
            layout.columns_by_key.entry(key).or_insert(index);
        }
        if let Some(remark) = spellings[index].remark(strings(place), &column.ty, options) {
            context.notify(format!("{name}: detected {remark} in \"{}\"", column.name));
        }
        let mut reader = ColumnReader::new(column.clone(), Forms::Postgres, &context.style);
        reader.spelling = spellings[index];
        layout
            .readers
            .push((place.is_some() || target.roles[index] != Role::Optional).then_some(reader));
    }

    let layout = Arc::new(layout);
    let most_records = MOST_CELLS_IN_CHUNK.div_ceil(layout.readers.len().max(1));
    let mut is_closed = true;
    let mut next_chunk = move || {
        let length = input.next_length(|bytes| framing.whole_records(bytes))?;
        let first_left_out = framing.records(&input.pending[..length]).nth(most_records);
        let length = first_left_out.map_or(length, |(record, _)| record.start);
        let chunk = input.take(length);
        if let Some(last) = chunk.bytes.trim_ascii_end().last() {
            is_closed = framing != Framing::Array || *last == b']';
        } else if length == 0 && !is_closed {
            return Err(input.input.malformed("the JSON array is never closed"));
        }
        Ok((length > 0).then_some(chunk))
    };
    let jobs = std::iter::from_fn(move || {
        let layout = layout.clone();
        Some(
            next_chunk()
                .transpose()?
                .map(|chunk| Box::new(move || parse(chunk, &layout)) as Job<Batch>),
        )
    });
    Ok(Opened {
        columns: target.columns,
        jobs: Box::new(jobs),
    })
}

fn infer(values: &[&Json<'_>]) -> LogicalType {
    let types = values
        .iter()
        .take(2048)
        .map(|value| value.infer_type().unwrap_or(LogicalType::String));
    without_any(
        &types.fold(LogicalType::Any, |all, ty| cast::covering_type(&all, &ty)),
        false,
    )
}

fn members(text: &str) -> Result<Members<'_>> {
    match Json::parse(text)? {
        Json::Object(members) => Ok(members),
        _ => bail!(
            BadCopyFileFormat,
            "expected a JSON object but found {}",
            shortened(text, 40)
        ),
    }
}

fn parse(chunk: Chunk, layout: &Layout) -> Result<Batch> {
    let (text, invalid_bytes) = valid_text(chunk.bytes);
    let (mut records, mut faults) = (Vec::new(), Vec::new());
    let mut cells = vec![Vec::new(); layout.readers.len()];
    let (mut line, mut counted, mut rows) = (chunk.first_line, 0, 0);
    for (range, _) in layout.framing.records(text.as_bytes()) {
        line += count_lines(
            &text.as_bytes()[std::mem::replace(&mut counted, range.start)..range.start],
        );
        let next_invalid = invalid_bytes.get(invalid_bytes.partition_point(|at| *at < range.start));
        let parsed = match next_invalid.is_some_and(|at| *at < range.end) {
            true => Err(invalid_encoding()),
            false => members(&text[range.clone()]),
        };
        match parsed {
            Ok(members) => {
                cells.iter_mut().for_each(|column| column.push(Json::Null));
                for (key, value) in members {
                    let columns = &layout.columns_by_key;
                    if let Some(column) = columns
                        .get(key.as_ref())
                        .or_else(|| columns.get(&key.to_lowercase()))
                    {
                        cells[*column][rows] = value;
                    }
                }
                rows += 1;
            }
            Err(error) => faults.push((records.len(), error)),
        }
        records.push(Record {
            bytes: range.start as u32..range.end as u32,
            line,
        });
    }

    let mut value_faults = Vec::new();
    let mut columns = Vec::new();
    for (reader, cells) in layout.readers.iter().zip(cells) {
        let array = reader.as_ref().map(|reader| {
            let ty = &reader.field.ty;
            let value = |cell: &Json<'_>| match cell {
                Json::Null => Ok(Value::Null),
                Json::String(text) if !matches!(ty, LogicalType::Union(_)) => reader.value(text),
                _ if *ty == LogicalType::String => Ok(Value::String(cell.to_string())),
                _ => from_json(cell, ty, &reader.style),
            };
            reader.values(cells.iter().map(value), &mut value_faults)
        });
        columns.push(array.transpose()?);
    }
    let mut batch = Batch::new(
        columns,
        rows,
        Origin::Text {
            file: chunk.file,
            text,
            records,
        },
        faults,
    );
    batch.reject(value_faults)?;
    Ok(batch)
}

impl Framing {
    fn of(start: &str) -> Self {
        let start = start.trim_start();
        let is_whole_object = |line: &str| line.starts_with('{') && line.trim_end().ends_with('}');
        if start.starts_with('[') {
            Self::Array
        } else if start.split(['\n', '\r']).take(4).any(is_whole_object) {
            Self::Lines
        } else {
            Self::Objects
        }
    }

    fn whole_records(self, bytes: &[u8]) -> usize {
        let ended = self.records(bytes).take_while(|(_, is_ended)| *is_ended);
        ended.last().map_or(0, |(range, _)| range.end)
    }

    /// Each record, and whether its end is in `bytes`.
    fn records(self, bytes: &[u8]) -> impl Iterator<Item = (Range<usize>, bool)> {
        let mut at = 0;
        std::iter::from_fn(move || {
            let is_between = |byte: &u8| {
                byte.is_ascii_whitespace() || self == Self::Array && b"[,]".contains(byte)
            };
            let start = at + bytes[at..].iter().position(|byte| !is_between(byte))?;
            let length = match self != Self::Lines && bytes[start] == b'{' {
                true => object_length(&bytes[start..]),
                false => memchr::memchr2(b'\n', b'\r', &bytes[start..]),
            };
            at = length.map_or(bytes.len(), |length| start + length);
            Some((start..at, length.is_some()))
        })
    }
}

fn object_length(bytes: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (0_usize, 0);
    loop {
        at += memchr::memchr3(b'{', b'}', b'"', &bytes[at..])?;
        match bytes[at] {
            b'{' => depth += 1,
            b'}' if depth <= 1 => return Some(at + 1),
            b'}' => depth -= 1,
            _ => loop {
                at += 1 + memchr::memchr2(b'"', b'\\', bytes.get(at + 1..)?)?;
                if bytes[at] == b'"' {
                    break;
                }
                at += 1;
            },
        }
        at += 1;
    }
}
