//! The comments with which a file starts, as SNAP, KONECT and Matrix Market write them.

use std::ops::Range;

use pergola_types::{Error, LogicalType, Result, bail, error};

use super::header;
use super::sample::{Row, Sample, most_common};
use super::syntax::{Comment, Dialect, line_end};
use super::wording::Verdict;
use crate::Role;
use crate::batch::shortened;
use crate::names::words;
use crate::reader::Request;
use crate::text_values::{infer_value, takes_words};

pub(super) struct Comments {
    /// Where the records start.
    pub length: usize,
    /// Of the records.
    pub dialect: Dialect,
    /// The last comment, if it names the columns.
    pub header: Option<String>,
    pub remarks: Vec<String>,
}

/// The lines that start with `marker`, up to the first other one that is not empty.
fn marked_lines(text: &str, marker: u8) -> Vec<Range<usize>> {
    let (mut lines, mut start) = (Vec::new(), 0);
    while text.as_bytes().get(start) == Some(&marker) {
        let end = line_end(text.as_bytes(), start);
        lines.push(start..end);
        start = after_breaks(text, end);
    }
    lines
}

fn after_breaks(text: &str, at: usize) -> usize {
    text.len() - text[at..].trim_start_matches(['\r', '\n']).len()
}

/// `detect` gives the dialect of the text below the comments.
pub(super) fn find(
    text: &str,
    is_whole: bool,
    detect: impl Fn(&str) -> Dialect,
    request: Request<'_>,
) -> Result<Option<Comments>> {
    let Some(marker) = text.bytes().next().filter(|byte| b"#%".contains(byte)) else {
        return Ok(None);
    };
    let lines = marked_lines(text, marker);
    let body = &text[after_breaks(text, lines.last().map_or(0, |line| line.end))..];
    let dialect = detect(body);
    let sample = Sample::new(body, is_whole, dialect, 1024);
    let rows: Vec<_> = sample
        .rows()
        .into_iter()
        .filter(|row| !row.is_empty())
        .collect();
    let guess = Comment {
        marker,
        needs_a_gap: true,
    };
    let widths = match (rows.is_empty(), request.target) {
        (true, Some(target)) => [target.required(); 2],
        // The last columns may be empty in most rows, or be only trailing separators.
        _ => [Row::width, Row::trimmed_width]
            .map(|width| most_common(rows.iter().copied().map(width)).0),
    };
    let has_header = request.options.header != Some(false)
        && rows
            .split_first()
            .is_some_and(|(row, below)| header::judge(*row, below, request) == Verdict::Header);
    let starts_typed = starts_typed(&rows, has_header, request);

    let (mut length, mut names) = (0, None);
    for (index, range) in lines.iter().enumerate() {
        let line = &text[range.clone()];
        let is_prose = guess.starts(line.as_bytes());
        let fields = match dialect.splits_at_blanks() && is_prose {
            true => line.trim_start_matches(char::from(marker)),
            false => line,
        };
        let parsed = Sample::new(fields, true, dialect, 1);
        let row = parsed
            .rows()
            .pop()
            .filter(|row| row.flaw.is_none() && widths.iter().any(|width| row.fits(*width)));
        let may_name = index + 1 == lines.len() && !has_header;
        let is_comment = match row {
            _ if has_header => true,
            None => is_prose || starts_typed,
            Some(_) if !is_prose => false,
            Some(row) if may_name && names_columns(row, &rows, dialect, request) => {
                names = Some(fields.to_owned());
                true
            }
            Some(_) if starts_typed || length > 0 || dialect.splits_at_blanks() => true,
            Some(row) if lacks_its_node(row, request) => true,
            Some(_) if request.is_stream || rows.is_empty() => false,
            Some(_) => bail!(
                BadCopyFileFormat,
                "the first line ({}) is ambiguous: it may be a comment (COMMENT='{}') or data (COMMENT='')",
                shortened(line, 200),
                char::from(marker)
            ),
        };
        if !is_comment {
            break;
        }
        length = after_breaks(text, range.end);
    }
    if length == 0 {
        return Ok(None);
    }
    let mut comments = Comments {
        length,
        // Among text, a later line that starts so may be data.
        dialect: Dialect {
            comment: starts_typed.then_some(guess),
            ..dialect
        },
        header: names,
        remarks: vec![format!("comments that start with {}", char::from(marker))],
    };
    let banner = text[lines[0].clone()]
        .trim_start_matches('%')
        .to_ascii_lowercase();
    if banner.starts_with("matrixmarket") {
        skip_matrix_size(&banner, text, is_whole, &mut comments)?;
    }
    Ok(Some(comments))
}

/// Whether the first column is of a type whose values never start with a marker.
fn starts_typed(rows: &[Row<'_>], has_header: bool, request: Request<'_>) -> bool {
    let Some(target) = request.target.filter(|_| !has_header) else {
        let mut values = rows.iter().skip(usize::from(has_header)).peekable();
        return values.peek().is_some()
            && values.all(|row| infer_value(row.field(0)) != LogicalType::String);
    };
    let mut columns = target.columns.iter().zip(&target.roles);
    let first = columns.find(|(_, role)| **role != Role::Optional);
    first.is_some_and(|(column, _)| !takes_words(&column.ty))
}

/// As a rel, the row would leave a node that does not exist.
fn lacks_its_node(row: Row<'_>, request: Request<'_>) -> bool {
    let first = request
        .target
        .and_then(|target| target.columns.first().zip(target.roles.first()));
    first.is_some_and(|(column, role)| {
        *role == Role::From && !header::is_value_of(row.field(0), column, *role, request)
    })
}

fn names_columns(row: Row<'_>, below: &[Row<'_>], dialect: Dialect, request: Request<'_>) -> bool {
    // Any comment has words with spaces between them.
    let is_plausible = !dialect.splits_at_blanks() || row.fields().all(words::is_common);
    let is_header = || header::judge(row, below, request) == Verdict::Header;
    is_plausible && request.options.header.unwrap_or_else(is_header)
}

/// Matrix Market's first record is no entry, but the numbers of rows, columns and entries.
fn skip_matrix_size(
    banner: &str,
    text: &str,
    is_whole: bool,
    comments: &mut Comments,
) -> Result<()> {
    if !banner.contains("coordinate") {
        return Err(Error::unsupported("reading a dense Matrix Market array"));
    }
    let end = line_end(text.as_bytes(), comments.length);
    let sizes = text[comments.length..end]
        .split_whitespace()
        .map(str::parse::<usize>);
    let Ok(&[_, _, declared]) = sizes.collect::<Result<Vec<_>, _>>().as_deref() else {
        return Ok(());
    };
    comments.length = after_breaks(text, end);
    let is_entry = |line: &&str| !line.trim().is_empty() && !line.starts_with('%');
    let entries = text[comments.length..]
        .split(['\r', '\n'])
        .filter(is_entry)
        .count();
    if is_whole && entries != declared {
        let error = error!(
            BadCopyFileFormat,
            "the size line of the Matrix Market file declares {declared} entries, but {entries} follow"
        );
        return Err(error.with_hint("With COMMENT='%', every other line is a row."));
    }
    (comments.dialect.delimiter, comments.dialect.skips_spaces) = (b' ', true);
    comments.header = None;
    comments.remarks.push(match banner.contains("general") {
        true => "Matrix Market's size line".to_owned(),
        false => {
            "Matrix Market's size line; a symmetric matrix, which lists each pair once".to_owned()
        }
    });
    Ok(())
}
