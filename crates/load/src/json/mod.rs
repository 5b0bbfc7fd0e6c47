//! Reading JSON: an object a line, or objects in an array. Keys name the columns.

mod framing;
mod parse;
mod survey;

use std::collections::HashMap;
use std::sync::Arc;

use pergola_types::{Field, Result, bail, error};

use self::framing::Framing;
use self::parse::{Layout, parse, tell_of_left_out};
use self::survey::Survey;
use crate::batch::shortened;
use crate::input::{Input, SAMPLE_BYTES, TextInput};
use crate::names::{Places, make_distinct, simplified};
use crate::parallel::Job;
use crate::reader::{Opened, Request};
use crate::text_values::{ColumnReader, Forms, Spelling, without_any};
use crate::{Batch, Role, Target};

/// Missing keys take no text, but a cell each.
const MOST_CELLS_IN_CHUNK: usize = 1 << 20;

/// Unlike the columns of CSV, keys may first appear anywhere, so more is read to find them.
const SURVEYED_BYTES: usize = 8 * SAMPLE_BYTES;

pub(crate) fn open<'a>(input: Input<'a>, request: Request<'_>) -> Result<Opened<'a>> {
    let (options, name) = (request.options, input.name.clone());
    let mut input = TextInput::new(input, &request, true)?;
    input.fill(SAMPLE_BYTES)?;
    let framing = Framing::of(&input.peek(input.pending.len()));
    if request.target.is_none() {
        let rows = options.sample_size.unwrap_or(0);
        input.fill_until(|bytes| {
            bytes.len() >= SURVEYED_BYTES && framing.records(bytes).nth(rows).is_some()
        })?;
    }
    let first_chunk = input.next_length(|bytes| framing.whole_records(bytes))?;
    let text = input.peek(if input.at_end {
        input.pending.len()
    } else {
        first_chunk.max(framing.whole_records(&input.pending))
    });
    input.set_aside();
    let survey = Survey::of(&text, framing, request).map_err(|error| error.within(&name))?;
    let (target, places) = match request.target {
        Some(target) => {
            let places = place_keys(target, &survey).map_err(|error| error.within(&name))?;
            (target.clone(), places)
        }
        None => {
            let column = |key: &survey::Key<'_>| Field::new(&key.name, without_any(&key.ty, false));
            let mut columns: Vec<_> = survey.keys.iter().map(column).collect();
            make_distinct(&mut columns);
            (
                Target::of(columns, false),
                (0..survey.keys.len()).map(Some).collect(),
            )
        }
    };
    let layout = lay_out(&name, framing, &survey, &target, &places, request);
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
        absent: (0..places.len())
            .filter(|index| places[*index].is_none())
            .collect(),
        jobs: Box::new(jobs),
    })
}

/// Which key each wanted column has.
fn place_keys(target: &Target, survey: &Survey<'_>) -> Result<Places> {
    let names: Vec<_> = survey.keys.iter().map(|key| key.name.clone()).collect();
    let places = (target.by_name(&names, false)).unwrap_or_else(|| target.find(&names));
    let lacks_an_end =
        (target.ends()).is_some_and(|ends| ends.iter().any(|end| places[*end].is_none()));
    if !names.is_empty() && (lacks_an_end || places.iter().all(Option::is_none)) {
        let wanted: Vec<_> = target
            .columns
            .iter()
            .map(|column| column.name.as_str())
            .collect();
        let found = shortened(&names.join(", "), 400);
        bail!(
            BadCopyFileFormat,
            "expected the keys {} but found {found}",
            wanted.join(", ")
        );
    }
    let is_column = |(column, place): (&Field, &Option<usize>)| {
        place.is_none_or(|place| !survey.keys[place].has_scalars && !column.ty.is_nested())
    };
    if survey.objects == 1
        && target.needs_a_value
        && !names.is_empty()
        && target.columns.iter().zip(&places).all(is_column)
    {
        let error = error!(
            BadCopyFileFormat,
            "the JSON has a key for each column, and not an object for each row"
        );
        return Err(error.with_hint("pandas writes rows with orient='records'."));
    }
    Ok(places)
}

fn lay_out(
    file: &str,
    framing: Framing,
    survey: &Survey<'_>,
    target: &Target,
    places: &Places,
    request: Request<'_>,
) -> Layout {
    let Request {
        options, context, ..
    } = request;
    let strings = |place: Option<usize>| {
        let strings = place
            .into_iter()
            .flat_map(|place| &survey.keys[place].strings);
        strings.map(|text| &**text)
    };
    let shown = (target.columns.iter().zip(places))
        .map(|(column, place)| Spelling::shown_by(strings(*place), &column.ty, true));
    let mut spellings: Vec<_> = shown.collect();
    Spelling::settle(&mut spellings, options);

    let (mut readers, mut absent) = (Vec::new(), HashMap::new());
    let mut column_of_key = vec![None; survey.keys.len()];
    for (index, (column, place)) in target.columns.iter().zip(places).enumerate() {
        match place {
            Some(place) => column_of_key[*place] = Some(index),
            None => _ = absent.insert(simplified(&column.name), index),
        }
        if let Some(remark) = spellings[index].remark(strings(*place), &column.ty, options) {
            context.notify(format!("{file}: detected {remark} in \"{}\"", column.name));
        }
        let mut reader = ColumnReader::new(column.clone(), Forms::Postgres, &context.style);
        (reader.spelling, reader.is_inferred, reader.applies_zones) =
            (spellings[index], request.infers(), !request.is_stream);
        readers.push((place.is_some() || target.roles[index] != Role::Optional).then_some(reader));
    }
    let keys = || {
        survey
            .keys
            .iter()
            .map(|key| key.name.as_str())
            .zip(column_of_key.iter().copied())
    };
    let mut columns_by_key: HashMap<_, _> = keys()
        .map(|(key, column)| (key.to_owned(), column))
        .collect();
    // An object may also spell a key as the table does.
    let own_names = (target.columns.iter().enumerate())
        .map(|(index, column)| (column.name.as_str(), Some(index)));
    for (key, column) in keys().chain(own_names) {
        columns_by_key.entry(key.to_lowercase()).or_insert(column);
    }
    let unused: Vec<_> = keys()
        .filter(|(_, column)| column.is_none())
        .map(|(key, _)| key)
        .collect();
    if !request.infers() {
        tell_of_left_out(file, &unused, context);
    }
    Layout {
        framing,
        columns_by_key,
        absent,
        readers,
        null_strings: options.nulls().cloned().collect(),
        is_inferred: request.infers(),
        context: context.clone(),
    }
}
