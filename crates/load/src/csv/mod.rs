//! Reading delimited text: CSV in its dialects, and PostgreSQL's text format.

mod comments;
mod dialect;
mod header;
mod inference;
mod layout;
mod parse;
mod sample;
mod scanner;
mod syntax;
mod wording;

use std::sync::Arc;

use pergola_types::Result;

use self::sample::{Sample, most_common};
use self::scanner::Scanner;
use self::syntax::{Dialect, Quoting};
use crate::input::{Chunk, Input, LONGEST_RECORD, SAMPLE_BYTES, TextInput, count_lines};
use crate::options::Endings;
use crate::parallel::Job;
use crate::reader::{Opened, Request};
use crate::{Batch, Format};

pub(crate) fn open<'a>(
    input: Input<'a>,
    format: Format,
    request: Request<'_>,
) -> Result<Opened<'a>> {
    let Request {
        options, context, ..
    } = request;
    let name = input.name.clone();
    let detects = format == Format::Csv && options.detects();
    let mut input = TextInput::new(input, &request, format == Format::Csv)?;
    input.fill(SAMPLE_BYTES)?;

    let announced = if detects {
        take_separator_line(&mut input)
    } else {
        None
    };
    let usual = if format == Format::Text || Endings::of(&name).has_tabs {
        b'\t'
    } else {
        b','
    };
    let declared = match (format, options.delimiter.unwrap_or(usual)) {
        (Format::Text, delimiter) => Dialect {
            delimiter,
            quoting: Quoting::Backslashes,
            skips_spaces: false,
            comment: None,
        },
        (_, delimiter) => dialect::declared(delimiter, request),
    };
    let ends_at_marker = request.is_stream || format == Format::Text;
    let (mut text, mut is_whole) = sample_text(&mut input, declared, ends_at_marker)?;
    let known = options.delimiter.or(announced);
    let is_called_csv = Endings::of(&name).format.is_some() || options.format.is_some();
    let detect = |text: &str| {
        let usual = known.unwrap_or(usual);
        dialect::detect(
            text,
            is_whole,
            usual,
            known.is_some(),
            is_called_csv,
            request,
        )
    };
    let comments = match detects && options.skip == 0 && options.comment.is_none() {
        true => {
            comments::find(&text, is_whole, detect, request).map_err(|error| error.within(&name))?
        }
        false => None,
    };
    let dialect = match &comments {
        Some(comments) => comments.dialect,
        None if detects => detect(&text),
        None => declared,
    };
    if let Some(comments) = &comments {
        input.take(comments.length);
        (text, is_whole) = sample_text(&mut input, dialect, ends_at_marker)?;
    }

    // Kùzu's SKIP counts rows below the header, but a title can only be above it.
    let mut skip = options.skip;
    if skip > 0 && starts_with_title(&Sample::new(&text, is_whole, dialect, 1024)) {
        skip_records(&mut input, dialect, std::mem::take(&mut skip))?;
        (text, is_whole) = sample_text(&mut input, dialect, ends_at_marker)?;
    }
    if let Some(rows) = options
        .sample_size
        .filter(|_| detects && request.target.is_none())
    {
        input.fill_until(|bytes| count_lines(bytes).saturating_sub(1) > rows as u64)?;
        (text, is_whole) = sample_text(&mut input, dialect, ends_at_marker)?;
    }
    let sampled_records = if detects { usize::MAX } else { 1024 };
    let sample = Sample::new(&text, is_whole, dialect, sampled_records);
    let (names, of_comments) =
        comments.map_or((None, Vec::new()), |found| (found.header, found.remarks));
    let uncommented = Dialect {
        comment: None,
        ..dialect
    };
    let names = names
        .as_ref()
        .map(|line| Sample::new(line, true, uncommented, 1));
    let names = names.as_ref().and_then(|sample| sample.rows().pop());
    let found = layout::examine(&sample, names, dialect, detects, request)
        .map_err(|error| error.within(&name))?;
    let remarks = [
        dialect::remarks(dialect, declared),
        of_comments,
        found.remarks,
    ]
    .concat();
    if !remarks.is_empty() {
        context.notify(format!("{name}: detected {}", remarks.join("; ")));
    }
    input.take(found.data_start);
    input.set_aside();
    skip_records(&mut input, dialect, skip)?;

    // Elsewhere in a single column an empty line is a null, as in Kùzu.
    let is_keyed = request.target.is_some_and(|target| target.needs_a_value);
    let trims_end = detects && is_keyed && found.layout.width == 1;
    let layout = Arc::new(found.layout);
    let jobs = std::iter::from_fn(move || {
        let layout = layout.clone();
        let chunk = next_chunk(&mut input, dialect, ends_at_marker, trims_end).transpose()?;
        Some(chunk.map(|chunk| Box::new(move || parse::parse(chunk, &layout)) as Job<Batch>))
    });
    Ok(Opened {
        columns: found.fields,
        absent: Vec::new(),
        jobs: Box::new(jobs),
    })
}

/// Excel's `sep=;`.
fn take_separator_line(input: &mut TextInput<'_>) -> Option<u8> {
    let (separator, rest) = match &input.pending[..] {
        [
            b's' | b'S',
            b'e' | b'E',
            b'p' | b'P',
            b'=',
            separator,
            rest @ ..,
        ]
        | [b'"', b's', b'e', b'p', b'=', separator, b'"', rest @ ..] => (*separator, rest),
        _ => return None,
    };
    let line_break = [&b"\r\n"[..], b"\n", b"\r"]
        .into_iter()
        .find(|end| rest.starts_with(end))?;
    if !separator.is_ascii() || b"\r\n".contains(&separator) {
        return None;
    }
    input.take(input.pending.len() - rest.len() + line_break.len());
    Some(separator)
}

/// The start of the input, long enough to hold a record, and whether it is all of it.
fn sample_text(
    input: &mut TextInput<'_>,
    dialect: Dialect,
    ends_at_marker: bool,
) -> Result<(String, bool)> {
    input.fill(SAMPLE_BYTES)?;
    let holds_a_record =
        |bytes: &[u8]| (1..bytes.len()).contains(&dialect.whole_records(&bytes[..bytes.len() - 1]));
    while !input.at_end && input.pending.len() < LONGEST_RECORD && !holds_a_record(&input.pending) {
        input.fill(2 * input.pending.len())?;
    }
    let marker = end_marker(&input.pending, dialect).filter(|_| ends_at_marker);
    Ok((
        input.peek(marker.unwrap_or(input.pending.len())),
        input.at_end || marker.is_some(),
    ))
}

fn starts_with_title(sample: &Sample<'_>) -> bool {
    let rows = sample.rows();
    let (width, _) = most_common(
        rows.iter()
            .rev()
            .filter(|row| !row.is_empty())
            .map(|row| row.trimmed_width()),
    );
    rows.first()
        .is_some_and(|row| header::is_title(*row, width))
}

fn skip_records(input: &mut TextInput<'_>, dialect: Dialect, mut count: usize) -> Result<()> {
    while count > 0 {
        let length = input.next_length(|bytes| dialect.whole_records(bytes))?;
        if length == 0 {
            break;
        }
        let text = input.peek(length);
        let (mut scanner, mut fields) = (Scanner::new(&text, dialect, ""), Vec::new());
        while count > 0
            && let Some(record) = scanner.next_record(&mut fields)
        {
            count -= usize::from(!record.is_comment);
        }
        input.take(scanner.position);
    }
    Ok(())
}

fn next_chunk(
    input: &mut TextInput<'_>,
    dialect: Dialect,
    ends_at_marker: bool,
    trims_end: bool,
) -> Result<Option<Chunk>> {
    let length = input.next_length(|bytes| dialect.whole_records(bytes))?;
    let marker = ends_at_marker
        .then(|| end_marker(&input.pending[..length], dialect))
        .flatten();
    let mut chunk = input.take(marker.unwrap_or(length));
    if marker.is_some() {
        input.discard_rest()?;
    }
    if trims_end && has_only_empty_lines_left(input, ends_at_marker)? {
        input.discard_rest()?;
        while chunk.bytes.pop_if(|byte| b"\r\n".contains(byte)).is_some() {}
    }
    Ok((!chunk.bytes.is_empty()).then_some(chunk))
}

/// Reads ahead as far as it takes to tell, so that the answer does not depend on the chunks.
fn has_only_empty_lines_left(input: &mut TextInput<'_>, ends_at_marker: bool) -> Result<bool> {
    loop {
        let breaks = (input.pending.iter()).take_while(|byte| b"\r\n".contains(byte));
        let breaks = breaks.count();
        match input.pending[breaks..] {
            [] | [_] | [_, _] if !input.at_end && breaks < SAMPLE_BYTES => {
                input.fill(2 * input.pending.len() + 1)?;
            }
            [] => return Ok(input.at_end),
            [b'\\', b'.'] => return Ok(ends_at_marker && input.at_end),
            [b'\\', b'.', b'\r' | b'\n', ..] => return Ok(ends_at_marker),
            _ => return Ok(false),
        }
    }
}

/// Where a record starts that is only `\.`, with which psql ends the data in a script.
fn end_marker(bytes: &[u8], dialect: Dialect) -> Option<usize> {
    let mut start = 0;
    memchr::memmem::find_iter(bytes, br"\.").find(|&at| {
        let is_alone = matches!(bytes.get(at + 2), None | Some(b'\n' | b'\r'))
            && (at == 0 || b"\r\n".contains(&bytes[at - 1]));
        if is_alone {
            start += dialect.whole_records(&bytes[start..=at]);
        }
        is_alone && start == at
    })
}
