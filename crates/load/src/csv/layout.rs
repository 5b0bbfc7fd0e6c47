//! Everything that parsing needs to know about one text, settled from options and a sample.

use pergola_types::{Field, LogicalType, Result, bail, error};

use super::header;
use super::sample::{Row, Sample, most_common};
use super::syntax::{Dialect, Quoting};
use crate::Target;
use crate::names::{Places, make_distinct};
use crate::reader::Request;
use crate::text_values::{ColumnReader, Forms, Spelling, infer_column, without_any};

const MOST_COLUMNS: usize = 10_000;

pub(super) struct Layout {
    pub dialect: Dialect,
    /// The fields in a record. Zero where none is wanted, and records are only counted.
    pub width: usize,
    /// One for each wanted column.
    pub columns: Vec<Option<Column>>,
    /// Empty lines and trailing separators are overlooked.
    pub is_forgiving: bool,
    pub skips_bare_separators: bool,
    /// In the text format, what stands for null.
    pub null: String,
}

pub(super) struct Column {
    pub position: usize,
    pub reader: ColumnReader,
    /// What is null without quotes, and with them.
    pub nulls: [Vec<String>; 2],
}

/// A layout, and where in the text its data starts.
pub(super) struct Findings {
    pub layout: Layout,
    pub fields: Vec<Field>,
    pub data_start: usize,
    pub remarks: Vec<String>,
}

pub(super) fn inferred_rows(request: Request<'_>) -> usize {
    request
        .options
        .sample_size
        .filter(|rows| *rows > 0)
        .unwrap_or(2048)
}

pub(super) fn examine(
    sample: &Sample<'_>,
    dialect: Dialect,
    detects: bool,
    request: Request<'_>,
) -> Result<Findings> {
    let options = request.options;
    let rows = sample.rows();
    let mut remarks = Vec::new();
    let header_at = header::find(&rows, detects, request);
    if let Some(at) = header_at {
        if let Some(flaw) = rows[at].flaw {
            return Err(pergola_types::Error::from(flaw).within("header"));
        }
        if rows[..at].iter().any(|row| !row.is_empty()) {
            remarks.push(format!(
                "a title in the first {at} line{}",
                if at == 1 { "" } else { "s" }
            ));
        }
        remarks.extend(options.header.is_none().then(|| "a header".to_owned()));
    }
    let header = header_at.map(|at| rows[at]);
    let data = &rows[header_at.map_or(0, |at| at + 1)..];
    let data: Vec<_> = data
        .iter()
        .copied()
        .filter(|row| row.flaw.is_none() && !row.is_empty())
        .collect();
    if header
        .or(data.first().copied())
        .is_some_and(|row| row.width() > MOST_COLUMNS)
    {
        bail!(
            ProgramLimitExceeded,
            "the first row has more than {MOST_COLUMNS} columns"
        );
    }

    let (fields, places, width, mut spellings) = match request.target {
        Some(target) => {
            let (places, width) =
                place_columns(target, header, &data, dialect, request, &mut remarks)?;
            let spelling = |(field, place): (&Field, &Option<usize>)| match place {
                Some(place) if detects => {
                    let values = data
                        .iter()
                        .filter(|row| row.fits(width))
                        .map(|row| row.field(*place));
                    Spelling::shown_by(values, &field.ty, dialect.delimiter != b';')
                }
                _ => Spelling::default(),
            };
            let spellings: Vec<_> = target.columns.iter().zip(&places).map(spelling).collect();
            (target.columns.clone(), places, width, spellings)
        }
        None => {
            let is_partial = sample.is_partial || data.len() > inferred_rows(request);
            let (fields, spellings) =
                infer_columns(header, &data, dialect, detects, is_partial, request);
            let width = fields.len();
            (fields, (0..width).map(Some).collect(), width, spellings)
        }
    };
    if detects && request.target.is_some() {
        Spelling::settle(&mut spellings, options);
    } else {
        spellings
            .chunks_mut(1)
            .for_each(|alone| Spelling::settle(alone, options));
    }
    for names in [&options.force_null, &options.force_not_null] {
        names.check(fields.iter().map(|field| field.name.as_str()))?;
    }

    let is_text_format = dialect.quoting == Quoting::Backslashes;
    let null = options
        .null
        .clone()
        .unwrap_or_else(|| if is_text_format { r"\N" } else { "" }.to_owned());
    let mut columns = Vec::new();
    for ((field, place), spelling) in fields.iter().zip(places).zip(spellings) {
        columns.push(place.map(|position| {
            let values = data.iter().map(|row| row.field(position));
            if let Some(remark) = spelling
                .remark(values, &field.ty, options)
                .filter(|_| detects)
            {
                remarks.push(format!("{remark} in \"{}\"", field.name));
            }
            let forms = if request.is_stream || is_text_format {
                Forms::Postgres
            } else {
                Forms::Kuzu
            };
            let mut reader = ColumnReader::new(field.clone(), forms, &request.context.style);
            (reader.is_lenient, reader.spelling, reader.list_unbraced) =
                (detects, spelling, options.list_unbraced);
            if let Some(nulls) = &options.null_strings {
                reader.nested_nulls.clone_from(nulls);
            }
            Column {
                position,
                reader,
                nulls: nulls_of(field, &null, request),
            }
        }));
    }
    let needs_a_value = request.target.is_some_and(|target| target.needs_a_value);
    let layout = Layout {
        dialect,
        width,
        columns,
        is_forgiving: !is_text_format,
        skips_bare_separators: detects && width > 1 && (needs_a_value || !request.is_stream),
        null,
    };
    Ok(Findings {
        layout,
        fields,
        data_start: header.map_or(0, |row| row.end),
        remarks,
    })
}

fn nulls_of(field: &Field, null: &str, request: Request<'_>) -> [Vec<String>; 2] {
    let options = request.options;
    let quoted = options.null_strings.clone().unwrap_or_default();
    let mut bare = quoted.clone();
    if options.null.is_some() || options.null_strings.is_none() || field.ty == LogicalType::Blob {
        bare.push(null.to_owned());
    }
    let quoted = if options.force_null.has(&field.name) {
        bare.clone()
    } else {
        quoted
    };
    [
        if options.force_not_null.has(&field.name) {
            Vec::new()
        } else {
            bare
        },
        quoted,
    ]
}

/// Where each wanted column is, and the width of a record.
fn place_columns(
    target: &Target,
    header: Option<Row<'_>>,
    data: &[Row<'_>],
    dialect: Dialect,
    request: Request<'_>,
    remarks: &mut Vec<String>,
) -> Result<(Places, usize)> {
    if let Some(header) = header {
        let mut names = header.names();
        let named = header.trimmed_width();
        if data.iter().all(|row| row.trimmed_width() <= named) && named >= target.required() {
            names.truncate(named);
        }
        if request.options.header_must_match
            && Some(target.find(&names)) != target.by_position(names.len())
        {
            let wanted: Vec<_> = target
                .columns
                .iter()
                .map(|column| column.name.as_str())
                .collect();
            bail!(
                BadCopyFileFormat,
                "the header does not match the columns ({})",
                wanted.join(", ")
            );
        }
        let (places, remark) = target.arrange(&names)?;
        remarks.extend(remark.map(str::to_owned));
        return Ok((places, names.len()));
    }
    // PostgreSQL's clients send SERIAL columns and Kùzu's files leave them out.
    let (all, required) = (target.columns.len(), target.required());
    let has_all = |row: &&Row<'_>| {
        row.width() == all && (request.is_stream || row.trimmed_width() > required)
    };
    let with_serials = data.iter().filter(has_all).count();
    let without = data.iter().filter(|row| row.width() == required).count();
    let reads_serials = with_serials > without && (required > 0 || request.is_stream);
    let width = if reads_serials { all } else { required };
    if reads_serials && all > required && !request.is_stream {
        remarks.push("values for the SERIAL columns".to_owned());
    }
    // Each row would be an error, and IGNORE_ERRORS would load nothing without complaint.
    let is_csv = dialect.quoting != Quoting::Backslashes;
    if let Some(first) = data
        .first()
        .filter(|_| is_csv && width > 0 && request.options.skip == 0)
        && !data.iter().any(|row| row.fits(width))
        && (data.len() > 1 || !request.options.ignore_errors)
    {
        return Err(target.mismatch(first.width(), &[]).within("line 1"));
    }
    let places = target.by_position(width);
    Ok((
        places.ok_or_else(|| error!(InternalError, "no columns of width {width}"))?,
        width,
    ))
}

fn infer_columns(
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
        let declared = name
            .rsplit_once(':')
            .and_then(|(name, ty)| Some((name, (request.context.type_named)(ty)?)));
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
                (name, without_any(&ty, is_partial), spelling)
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
