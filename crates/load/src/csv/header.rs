//! Finding the header, and any title above it.

use pergola_types::{Field, LogicalType, Result, error, text};

use super::dialect::is_number;
use super::layout::MOST_COLUMNS;
use super::sample::{Row, most_common};
use super::wording::{self, Verdict};
use crate::batch::shortened;
use crate::names::words;
use crate::reader::Request;
use crate::text_values::{ColumnReader, Forms, infer_column, infer_value, takes_words};
use crate::{Role, Target};

const LONGEST_TITLE: usize = 30;

/// The position of the header among `rows`. What comes before it is no data.
pub(super) fn find(rows: &[Row<'_>], detects: bool, request: Request<'_>) -> Result<Option<usize>> {
    let options = request.options;
    let Some(first) = rows.iter().position(|row| !row.is_empty()) else {
        return Ok(None);
    };
    if options.header == Some(false) || !detects {
        return Ok(options.header.unwrap_or(false).then_some(first));
    }
    let verdict = |at: usize| judge(rows[at], &rows[at + 1..], request);
    let data = rows.iter().filter(|row| !row.is_empty());
    let (width, _) = most_common(data.rev().map(|row| row.trimmed_width()));
    let below_title = (first..rows.len().min(LONGEST_TITLE)).find(|at| !is_title(rows[*at], width));
    if let Some(at) = below_title.filter(|at| *at > first && options.skip == 0) {
        let row = rows[at];
        let has_only_names = row.filled() >= width && !row.fields().any(is_number);
        let is_named = request
            .target
            .is_some_and(|target| has_names_of(rows[first], target));
        let is_header = || options.header == Some(true) || verdict(at) == Verdict::Header;
        if has_only_names && !is_named && is_header() {
            return Ok(Some(at));
        }
    }
    match options
        .header
        .map_or_else(|| verdict(first), |_| Verdict::Header)
    {
        Verdict::Header => Ok(Some(first)),
        Verdict::Data => Ok(None),
        Verdict::Unclear => Err(error!(
            BadCopyFileFormat,
            "the first row ({}) is ambiguous: it may be a header (HEADER=true) or data (HEADER=false)",
            shortened(rows[first].text, 200)
        )),
    }
}

/// Whether a row is a header, by itself and the rows below it.
pub(super) fn judge(row: Row<'_>, below: &[Row<'_>], request: Request<'_>) -> Verdict {
    if row.width() > MOST_COLUMNS || row.flaw.is_some() && request.target.is_some() {
        return Verdict::Data;
    }
    let fitting = (below.iter().copied())
        .filter(|other| other.fits(row.width()) || other.fits(row.trimmed_width()));
    let fitting: Vec<_> = fitting
        .take(super::layout::inferred_rows(request))
        .collect();
    let by_types = match request.target {
        Some(target) => by_columns(row, &fitting, target, request),
        None => by_inference(row, &fitting, request),
    };
    let is_alone = fitting.is_empty() && below.iter().any(|other| !other.is_empty());
    // Whoever gives SKIP has counted the rows, and may well have counted such a header.
    let is_counted = request.options.skip > 0;
    match by_types {
        Some(Verdict::Unclear) if is_counted => Verdict::Header,
        Some(verdict) => verdict,
        None if is_counted || is_alone || request.options.sample_size == Some(1) => Verdict::Data,
        None => wording::judge(row, &fitting, request),
    }
}

/// A line of prose or a label with its value, perhaps padded with separators.
pub(super) fn is_title(row: Row<'_>, width: usize) -> bool {
    let start = row.field(0).trim();
    let is_short = row.filled() < width && (row.width() < width || row.filled() <= 2);
    row.is_empty() || row.flaw.is_none() && is_short && !start.is_empty() && !is_number(start)
}

/// Most of the row names columns, or it names all the properties or both ends.
fn has_names_of(row: Row<'_>, target: &Target) -> bool {
    if row.width() > MOST_COLUMNS {
        return false;
    }
    let names = row.names();
    let places = target.find(&names);
    let is_property = |role: &Role| matches!(role, Role::Property | Role::Optional);
    let names_a_property = (places.iter().zip(&target.roles))
        .any(|(place, role)| place.is_some() && is_property(role));
    2 * places.iter().flatten().count() > row.filled()
        || names_a_property && target.by_name(&names, true).is_some()
        || target
            .ends()
            .is_some_and(|ends| ends.iter().all(|end| places[*end].is_some()))
}

/// Whether a field is a value of a wanted column, and for a rel's end the key of a node.
pub(super) fn is_value_of(field: &str, column: &Field, role: Role, request: Request<'_>) -> bool {
    let reader = ColumnReader::new(column.clone(), Forms::Kuzu, &request.context.style);
    let has_node =
        (request.context.has_node.as_ref()).filter(|_| matches!(role, Role::From | Role::To));
    reader
        .value(field)
        .is_ok_and(|value| has_node.is_none_or(|has_node| has_node(role, &value)))
}

/// The row has the columns' names, or words in every place that wants a value of another type. One
/// good value makes it a row of data, so that a bad first row is reported and not dropped. `None`
/// if there is only text to go by.
fn by_columns(
    row: Row<'_>,
    below: &[Row<'_>],
    target: &Target,
    request: Request<'_>,
) -> Option<Verdict> {
    let found = target.find(&row.names());
    let named = found.iter().flatten().count();
    // As in Kùzu, a sample of one row leaves only its types to go by.
    let is_named = request.options.sample_size != Some(1) && has_names_of(row, target);
    // A driver's stream has a header only if it says so, or names a column.
    if request.is_stream && named == 0 {
        return Some(Verdict::Data);
    }
    let places =
        (target.by_position(row.trimmed_width())).or_else(|| target.by_position(row.width()));
    let Some(places) = places else {
        return Some(if is_named {
            Verdict::Header
        } else {
            Verdict::Data
        });
    };
    let cell = |index: usize| Some((&target.columns[index], row.field(places[index]?).trim()));
    let typed: Vec<_> = (0..places.len())
        .filter_map(cell)
        .filter(|(column, field)| !takes_words(&column.ty) && !text::spells_null(field))
        .collect();
    let has_words = !typed.is_empty()
        && typed.iter().all(|(column, field)| {
            is_name(field, row, request) && !is_value_of(field, column, Role::Property, request)
        });
    let nodes = target
        .ends()
        .filter(|_| request.context.has_node.is_some())
        .map_or(0, |ends| {
            let is_node = |end: &&usize| {
                let key = cell(**end).filter(|(_, field)| !field.is_empty());
                key.is_some_and(|(column, field)| {
                    is_value_of(field, column, target.roles[**end], request)
                })
            };
            ends.iter().filter(is_node).count()
        });
    let is_spelt_alike = (found.iter().zip(&target.columns))
        .any(|(place, column)| place.is_some_and(|place| row.field(place) == column.name));
    Some(if has_words && named > 0 {
        Verdict::Header
    } else if has_words {
        wording::above_values(row, below)
    } else if is_named {
        let is_code = |index| wording::is_one_of_the_codes(row, below, index);
        let are_codes = !is_spelt_alike && (0..row.trimmed_width()).all(is_code);
        if nodes == 2 || are_codes {
            Verdict::Unclear
        } else {
            Verdict::Header
        }
    } else if nodes == 0 && !request.is_stream && wording::labels_years(row, below) {
        Verdict::Header
    } else if nodes > 0 || !typed.is_empty() {
        Verdict::Data
    } else {
        return None;
    })
}

/// A word, and none that stands for a missing value.
fn is_name(field: &str, row: Row<'_>, request: Request<'_>) -> bool {
    is_word(field) && !is_null(field, request) && !stands_for_a_value(field, row)
}

/// Spreadsheets have `#DIV/0!` and its like. In `column,missing`, the word is a name.
fn stands_for_a_value(field: &str, row: Row<'_>) -> bool {
    let is_among_names = || {
        let is_name = |other: &str| words::is_common(other) && !words::is_thing(other);
        field.len() > "none".len()
            && row.width() > 1
            && row.fields().any(is_name)
            && row.fields().all(|other| other == field || is_name(other))
    };
    words::is_placeholder(field) && !is_among_names()
        || field.starts_with('#') && field.ends_with(['!', '?'])
}

fn is_word(field: &str) -> bool {
    !field.starts_with(|c: char| c.is_ascii_digit() || "-+.[{".contains(c))
}

pub(super) fn is_null(field: &str, request: Request<'_>) -> bool {
    request.options.nulls().any(|null| null == field)
}

/// Kùzu's rule: the row has text above a column of another type. `None` if it has not.
fn by_inference(row: Row<'_>, below: &[Row<'_>], request: Request<'_>) -> Option<Verdict> {
    let is_text = |ty: LogicalType| matches!(ty, LogicalType::String | LogicalType::Any);
    let (mut differs, mut agrees) = (false, false);
    for (index, name) in row.fields().enumerate() {
        let values =
            (below.iter().map(|row| row.field(index))).filter(|field| !is_null(field, request));
        if text::spells_null(name)
            || is_null(name, request)
            || is_text(infer_column(values.clone(), request.options, true).0)
        {
            continue;
        }
        let with_name = std::iter::once(name).chain(values);
        // `007` and `1e5` are inferred to be text, but are no names.
        let is_value = !name.contains(char::is_alphabetic) && name.contains(char::is_numeric)
            || name.trim().parse::<f64>().is_ok();
        if !is_text(infer_column(with_name, request.options, true).0) {
            // `inf` reads as a number, and a year may head a column of amounts.
            agrees |=
                !name.eq_ignore_ascii_case("inf") && !wording::is_year_label(row, below, index);
        } else if infer_value(name) == LogicalType::String
            && !is_value
            && !stands_for_a_value(name, row)
        {
            differs = true;
        }
    }
    differs.then(|| match agrees && !row.fields().any(words::is_common) {
        true => Verdict::Unclear,
        false => wording::above_values(row, below),
    })
}
