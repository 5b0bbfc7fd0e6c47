//! One chunk of records to a batch: first every field is found, then each column is converted in a
//! loop of its own type.

use pergola_types::{Error, Result, error};

use super::layout::Layout;
use super::scanner::{Scanner, Span};
use crate::Batch;
use crate::batch::{Origin, Record};
use crate::input::{Chunk, invalid_encoding, valid_text};

/// What becomes of a record with its fields found.
enum Verdict {
    Keep,
    Skip,
    Reject(Error),
}

pub(super) fn parse(chunk: Chunk, layout: &Layout) -> Result<Batch> {
    let (file, mut line) = (chunk.file, chunk.first_line);
    let (text, invalid_bytes) = valid_text(chunk.bytes);
    let mut invalid_bytes = invalid_bytes.as_slice();
    let mut scanner = Scanner::new(&text, layout.dialect, &layout.null);
    let mut spans = Vec::with_capacity(text.len() / 6);
    let (mut records, mut faults) = (Vec::new(), Vec::new());
    let mut first = 0;
    while let Some(record) = scanner.next_record(&mut spans) {
        let verdict = if invalid_bytes
            .first()
            .is_some_and(|at| *at < record.bytes.end)
        {
            invalid_bytes =
                &invalid_bytes[invalid_bytes.partition_point(|at| *at < record.bytes.end)..];
            match record.is_comment {
                true => Verdict::Skip,
                false => Verdict::Reject(invalid_encoding()),
            }
        } else if record.is_comment {
            Verdict::Skip
        } else if let Some(header) = &layout.header
            && text[record.bytes.clone()].trim_start_matches('\u{feff}') == header
        {
            Verdict::Reject(repeated_header())
        } else if let Some(flaw) = record.flaw {
            Verdict::Reject(flaw.into())
        } else {
            judge(&spans[first..], layout, |span| {
                span.text(&text, &scanner.unescaped)
            })
        };
        let place = Record {
            bytes: record.bytes.start as u32..record.bytes.end as u32,
            line,
        };
        line += record.lines;
        match verdict {
            Verdict::Keep => {
                first += layout.width;
                records.push(place);
            }
            Verdict::Skip => {}
            Verdict::Reject(error) => {
                faults.push((records.len(), explained(error, &text[record.bytes])));
                records.push(place);
            }
        }
        spans.truncate(first);
    }
    let unescaped = scanner.unescaped;

    let rows = records.len() - faults.len();
    let mut value_faults = Vec::new();
    let mut columns = Vec::new();
    for column in &layout.columns {
        let array = column.as_ref().map(|column| {
            let fields = spans.chunks_exact(layout.width).map(|row| {
                let span = row[column.position];
                let field = span.text(&text, &unescaped);
                let nulls = &column.nulls[usize::from(span.is_quoted())];
                (!nulls.iter().any(|null| null == field)).then_some(field)
            });
            column.reader.array(fields, &mut value_faults)
        });
        columns.push(array.transpose()?);
    }
    let mut batch = Batch::new(
        columns,
        rows,
        Origin::Text {
            file,
            text,
            records,
        },
        faults,
    );
    batch.reject(value_faults)?;
    Ok(batch)
}

/// Adds a hint to the error of a record, if its text shows what it may be instead.
pub(super) fn explained(error: Error, record: &str) -> Error {
    match record.as_bytes() {
        [marker @ (b'#' | b'%'), ..] | [marker @ b'/', b'/', ..] => {
            let marker = char::from(*marker);
            error.with_hint(format!(
                "If the line is a comment, give COMMENT='{marker}'."
            ))
        }
        [.., b'}'] if record.contains(" {'") || record.ends_with(" {}") => error.with_hint(
            "NetworkX ends a line with the edge's attributes, which are one STRUCT. \
             Its data=False leaves them out, and data=['weight'] makes columns of them.",
        ),
        _ => error,
    }
}

fn repeated_header() -> Error {
    error!(BadCopyFileFormat, "the row repeats the header").with_hint(
        "IGNORE_ERRORS=true skips such rows. With HEADER=true and AUTO_DETECT=false they are data.",
    )
}

#[inline]
fn judge<'a>(fields: &[Span], layout: &Layout, text: impl Fn(Span) -> &'a str) -> Verdict {
    let (width, found) = (layout.width, fields.len());
    let is_blank =
        |span: &Span| span.is_blank() || !span.is_quoted() && text(*span).trim_ascii().is_empty();
    if width == 0 || found == width && (!layout.skips_bare_separators || !fields[0].is_blank()) {
        return Verdict::Keep;
    }
    let is_empty = (found == 1 || layout.skips_bare_separators) && fields.iter().all(is_blank);
    if layout.is_forgiving && is_empty {
        Verdict::Skip
    } else if found == width
        || layout.is_forgiving && found > width && fields[width..].iter().all(is_blank)
    {
        Verdict::Keep
    } else {
        Verdict::Reject(error!(
            BadCopyFileFormat,
            "expected {width} values but found {found}"
        ))
    }
}
