//! Finding the header, and any title above it.

use pergola_types::{LogicalType, text};

use super::dialect::is_number;
use super::sample::{Row, most_common};
use crate::Target;
use crate::reader::Request;
use crate::text_values::{ColumnReader, Forms, infer_column, infer_value};

const LONGEST_TITLE: usize = 30;

/// The position of the header among `rows`. What comes before it is no data.
pub(super) fn find(rows: &[Row<'_>], detects: bool, request: Request<'_>) -> Option<usize> {
    let options = request.options;
    let first = rows.iter().position(|row| !row.is_empty())?;
    if options.header == Some(false) || !detects {
        return options.header.unwrap_or(false).then_some(first);
    }
    let is_header = |at: usize| match request.target {
        Some(target) => names_columns(rows[at], target, request),
        None => differs_in_type(rows[at], &rows[at + 1..], request),
    };
    let data = rows.iter().filter(|row| !row.is_empty());
    let (width, _) = most_common(data.rev().map(|row| row.trimmed_width()));
    let below_title = (first..rows.len().min(LONGEST_TITLE)).find(|at| !is_title(rows[*at], width));
    if let Some(at) = below_title.filter(|at| *at > first && options.skip == 0) {
        let row = rows[at];
        let has_only_names = row.filled() >= width && !row.fields().any(is_number);
        let is_named = request
            .target
            .is_some_and(|target| has_names_of(rows[first], target));
        if has_only_names && !is_named && (options.header == Some(true) || is_header(at)) {
            return Some(at);
        }
    }
    options
        .header
        .unwrap_or_else(|| is_header(first))
        .then_some(first)
}

/// A line of prose or a label with its value, perhaps padded with separators.
pub(super) fn is_title(row: Row<'_>, width: usize) -> bool {
    let start = row.field(0).trim();
    let is_short = row.filled() < width && (row.width() < width || row.filled() <= 2);
    row.is_empty() || row.flaw.is_none() && is_short && !start.is_empty() && !is_number(start)
}

fn has_names_of(row: Row<'_>, target: &Target) -> bool {
    let names = row.names();
    let found = target.find(&names).iter().flatten().count();
    2 * found > row.filled() || found > 0 && target.by_name(&names).is_some()
}

/// The row has the columns' names, or words in every place that wants a value of another type. One
/// good value makes it a row of data, so that a bad first row is reported and not dropped.
fn names_columns(row: Row<'_>, target: &Target, request: Request<'_>) -> bool {
    if row.flaw.is_some() {
        return false;
    }
    // As in Kùzu, a sample of one row leaves only its types to go by.
    if request.options.sample_size != Some(1) && has_names_of(row, target) {
        return true;
    }
    // A driver's stream has a header only if it says so, or names a column.
    if request.is_stream && target.find(&row.names()).iter().all(Option::is_none) {
        return false;
    }
    let Some(places) = target
        .by_position(row.trimmed_width())
        .or_else(|| target.by_position(row.width()))
    else {
        return false;
    };
    let typed = target
        .columns
        .iter()
        .zip(places)
        .filter_map(|(column, place)| {
            let field = row.field(place?).trim();
            let takes_words = matches!(
                column.ty,
                LogicalType::String | LogicalType::Blob | LogicalType::Union(_)
            );
            (!takes_words && !text::spells_null(field)).then_some((column, field))
        });
    let mut typed = typed.peekable();
    typed.peek().is_some()
        && typed.all(|(column, field)| {
            let reader = ColumnReader::new(column.clone(), Forms::Kuzu, &request.context.style);
            is_word(field) && !is_null(field, request) && reader.value(field).is_err()
        })
}

fn is_word(field: &str) -> bool {
    !field.starts_with(|c: char| c.is_ascii_digit() || "-+.[{".contains(c))
}

pub(super) fn is_null(field: &str, request: Request<'_>) -> bool {
    let options = request.options;
    options
        .null
        .iter()
        .chain(options.null_strings.iter().flatten())
        .any(|null| null == field)
}

/// Kùzu's rule: the row has text above a column of another type.
fn differs_in_type(row: Row<'_>, below: &[Row<'_>], request: Request<'_>) -> bool {
    let below = below
        .iter()
        .filter(|other| other.fits(row.width()) || other.fits(row.trimmed_width()));
    let below = below.take(super::layout::inferred_rows(request));
    (0..row.width()).any(|index| {
        let values = below
            .clone()
            .map(|row| row.field(index))
            .filter(|field| !is_null(field, request));
        let name = row.field(index);
        let with_name = std::iter::once(name).chain(values.clone());
        let is_text = |ty: LogicalType| matches!(ty, LogicalType::String | LogicalType::Any);
        infer_value(name) == LogicalType::String
            && !is_null(name, request)
            && !is_text(infer_column(values, request.options, true).0)
            && is_text(infer_column(with_name, request.options, true).0)
    })
}
