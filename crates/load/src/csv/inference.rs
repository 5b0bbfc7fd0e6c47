//! The columns of a text that nobody declared.

use pergola_types::{Field, LogicalType};

use super::header;
use super::layout::{MOST_COLUMNS, inferred_rows};
use super::sample::{Row, most_common};
use super::syntax::Dialect;
use crate::names::make_distinct;
use crate::reader::Request;
use crate::text_values::{Spelling, infer_column, with_room, without_any};

/// The two parts of a header's `age:INT32`.
pub(super) fn declared_type<'a>(
    name: &'a str,
    request: Request<'_>,
) -> Option<(&'a str, LogicalType)> {
    let (name, ty) = name.trim().rsplit_once(':')?;
    Some((name, (request.context.type_named)(ty)?))
}

/// Whether a column that starts with whole numbers goes on with fractions, and a DOUBLE holds all.
fn has_late_fraction(data: &[Row<'_>], index: usize, request: Request<'_>) -> bool {
    const EXACT_BELOW: f64 = 1e15;
    let options = request.options;
    if options.sample_size.is_some()
        || options.ignore_errors
        || data.len() <= inferred_rows(request)
    {
        return false;
    }
    let mut numbers = data
        .iter()
        .filter_map(|row| row.field(index).parse::<f64>().ok());
    data.iter().any(|row| row.field(index).contains('.'))
        && numbers.clone().any(|number| number.fract() != 0.0)
        && numbers.all(|number| number.abs() < EXACT_BELOW)
}

pub(super) fn infer_columns(
    header: Option<Row<'_>>,
    data: &[Row<'_>],
    dialect: Dialect,
    detects: bool,
    is_partial: bool,
    request: Request<'_>,
) -> (Vec<Field>, Vec<Spelling>) {
    let width = match header {
        Some(header) => {
            let widest = data
                .iter()
                .map(|row| row.trimmed_width())
                .max()
                .unwrap_or(0);
            header.trimmed_width().max(widest.min(header.width()))
        }
        None if detects => most_common(data.iter().map(|row| row.width()))
            .0
            .min(MOST_COLUMNS),
        None => data.first().map_or(0, |row| row.width()),
    };
    // Kùzu leaves a lone row as text when it cannot tell whether that row is a header.
    let infers =
        detects && (data.len() > 1 || header.is_some() || request.options.header.is_some());
    let rows = data
        .iter()
        .filter(|row| infers && row.fits(width))
        .take(inferred_rows(request));
    let column = |index: usize| {
        let name = header.map_or("", |header| header.field(index).trim());
        let declared = declared_type(name, request);
        let values = rows
            .clone()
            .map(|row| row.field(index))
            .filter(|field| !header::is_null(field, request));
        let (name, ty, spelling) = match declared {
            Some((name, ty)) => (
                name,
                ty.clone(),
                Spelling::shown_by(values, &ty, dialect.delimiter != b';'),
            ),
            None => {
                let (ty, spelling) =
                    infer_column(values, request.options, dialect.delimiter != b',');
                let is_plain = ty == LogicalType::Int64 && spelling.mark.is_none();
                let ty = match is_plain && has_late_fraction(data, index, request) {
                    true => LogicalType::Double,
                    false => with_room(without_any(&ty, is_partial)),
                };
                (name, ty, spelling)
            }
        };
        let name = if name.is_empty() {
            format!("column{index}")
        } else {
            name.to_owned()
        };
        (Field::new(name, ty), spelling)
    };
    let (mut fields, spellings): (Vec<_>, Vec<_>) = (0..width).map(column).unzip();
    make_distinct(&mut fields);
    (fields, spellings)
}
