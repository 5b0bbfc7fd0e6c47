//! Everything that parsing needs to know about one text, settled from options and a sample.

use pergola_types::{Field, LogicalType, Result, bail, error};

use super::header;
use super::inference::{declared_type, infer_columns};
use super::sample::{Row, Sample};
use super::syntax::{Dialect, Quoting};
use crate::Target;
use crate::names::{Places, Purpose};
use crate::options::MatchBy;
use crate::reader::Request;
use crate::text_values::{ColumnReader, Forms, Spelling, takes_words};

pub(super) const MOST_COLUMNS: usize = 10_000;

pub(super) struct Layout {
    pub dialect: Dialect,
    /// The fields in a record. Zero where none is wanted, and records are only counted.
    pub width: usize,
    /// One for each wanted column.
    pub columns: Vec<Option<Column>>,
    /// Empty lines and trailing separators are overlooked.
    pub is_forgiving: bool,
    pub skips_bare_separators: bool,
    /// The text of the header, if a repetition of it would pass for data.
    pub header: Option<String>,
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

/// `commented` is a header that a comment above the sample held.
pub(super) fn examine(
    sample: &Sample<'_>,
    commented: Option<Row<'_>>,
    dialect: Dialect,
    detects: bool,
    request: Request<'_>,
) -> Result<Findings> {
    let options = request.options;
    let rows = sample.rows();
    let mut remarks = Vec::new();
    let header_at = match commented {
        Some(_) => None,
        None => header::find(&rows, detects, request)?,
    };
    let has_title = rows[..header_at.unwrap_or(0)]
        .iter()
        .any(|row| !row.is_empty());
    if let Some(at) = header_at {
        if let Some(flaw) = rows[at].flaw {
            return Err(pergola_types::Error::from(flaw).within("header"));
        }
        if has_title {
            remarks.push(format!(
                "a title in the first {at} line{}",
                if at == 1 { "" } else { "s" }
            ));
        }
    }
    let header = header_at.map(|at| rows[at]).or(commented);
    remarks.extend((header.is_some() && options.header.is_none()).then(|| "a header".to_owned()));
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
            let is_partial =
                sample.is_partial || data.len() > inferred_rows(request) || request.has_later_files;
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
                .remark(values.clone(), &field.ty, options)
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
            let declared = header.and_then(|header| declared_type(header.field(position), request));
            reader.is_inferred = request.infers() && declared.is_none();
            // Below neo4j-admin's `tags:string[]` comes `a;b`.
            reader.list_unbraced |= declared.is_some_and(|(_, ty)| ty.item().is_some())
                && !values.clone().any(|value| value.starts_with('{'));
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
    let is_all_text = (columns.iter().flatten()).all(|column| takes_words(&column.reader.field.ty));
    // A row of null strings has no other form than a spreadsheet's empty row has.
    let last = rows.iter().rfind(|row| !row.text.is_empty());
    let is_from_spreadsheet = has_title
        || last.is_some_and(|row| row.is_empty())
        || rows
            .first()
            .is_some_and(|row| row.end == row.text.len() + "\r\n".len());
    let fills_table = request
        .target
        .is_some_and(|target| target.purpose == Purpose::Table);
    let may_be_all_null =
        !needs_a_value && (request.is_stream || fills_table && is_all_text && !is_from_spreadsheet);
    let could_recur = detects && is_all_text && width > 1 && !request.is_stream;
    let layout = Layout {
        header: header
            .filter(|_| could_recur)
            .map(|row| row.text.to_owned()),
        dialect,
        width,
        columns,
        is_forgiving: !is_text_format,
        skips_bare_separators: detects && width > 1 && !may_be_all_null,
        null,
    };
    Ok(Findings {
        layout,
        fields,
        data_start: header_at.map_or(0, |at| rows[at].end),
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
        let could_hold = |place: usize, index: usize| {
            let (column, role) = (&target.columns[index], target.roles[index]);
            let values = data
                .iter()
                .map(|row| row.field(place))
                .filter(|value| !value.is_empty());
            let mut values = values.take(20).peekable();
            // A date or a number that the column's spelling would settle is no sign against it.
            let is_ambiguous = |value: &str| !takes_words(&column.ty) && value.contains(['/', ',']);
            values.peek().is_none()
                || values.any(|value| {
                    is_ambiguous(value) || header::is_value_of(value, column, role, request)
                })
        };
        let (places, said) = target.arrange(&names, &could_hold, request)?;
        remarks.extend(said);
        return Ok((places, names.len()));
    }
    if request.options.match_by == Some(MatchBy::Name) && !data.is_empty() {
        bail!(
            BadCopyFileFormat,
            "MATCH_BY='name' needs a header: give HEADER=true if there is one"
        );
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
        let error = target.mismatch(first.width(), &[]).within("line 1");
        return Err(match first.width() {
            1 if first.text.contains([' ', ':']) => {
                error.with_hint("DELIMITER names the character between the columns, such as ' '.")
            }
            _ => super::parse::explained(error, first.text),
        });
    }
    let places = target.by_position(width);
    Ok((
        places.ok_or_else(|| error!(InternalError, "no columns of width {width}"))?,
        width,
    ))
}
