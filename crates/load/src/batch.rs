//! Rows on their way into a table, each of which still knows where it came from.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, new_null_array};
use arrow::compute::{concat, filter};
use pergola_types::{Error, Field, Interrupt, LogicalType, Result, SqlState, Value, cast, text};

/// The good rows of a stretch of input, and what was wrong with the others.
#[derive(Debug)]
pub struct Batch {
    /// One for each wanted column; `None` for an optional one that the input does not have.
    pub columns: Vec<Option<ArrayRef>>,
    rows: usize,
    origin: Origin,
    /// The record behind each row, once a row has been taken out.
    kept: Option<Vec<usize>>,
    /// By record.
    faults: Vec<(usize, Error)>,
}

#[derive(Debug)]
pub(crate) enum Origin {
    Text {
        file: Arc<str>,
        text: String,
        records: Vec<Record>,
    },
    Rows {
        file: Arc<str>,
        /// Counted from 1.
        first_row: u64,
        columns: Vec<(ArrayRef, LogicalType)>,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Record {
    pub bytes: Range<u32>,
    pub line: u64,
}

/// A row that was not loaded.
#[derive(Debug, Clone)]
pub struct BadRow {
    /// Empty for the rows of a query.
    pub file: Arc<str>,
    /// In a format without lines, the number of the row.
    pub line: u64,
    pub text: String,
    pub error: Error,
}

type Conversion<'a> = &'a dyn Fn(&ArrayRef, &LogicalType, &LogicalType) -> Result<ArrayRef>;

const LONGEST_TEXT: usize = 2000;

impl Batch {
    /// `faults` are of the records that gave no row, in their order.
    pub(crate) fn new(
        columns: Vec<Option<ArrayRef>>,
        rows: usize,
        origin: Origin,
        faults: Vec<(usize, Error)>,
    ) -> Self {
        let is_kept = |record: &usize| {
            faults
                .binary_search_by_key(record, |(record, _)| *record)
                .is_err()
        };
        let kept = (!faults.is_empty()).then(|| (0..rows + faults.len()).filter(is_kept).collect());
        Self {
            columns,
            rows,
            origin,
            kept,
            faults,
        }
    }

    /// Typed rows, cast to the wanted types. `places` has the position in `columns` of each of
    /// `wanted`. A value that does not cast, or would lose a fraction, costs only its own row.
    pub fn cast_from(
        file: Arc<str>,
        first_row: u64,
        rows: usize,
        columns: Vec<(ArrayRef, LogicalType)>,
        wanted: &[Field],
        places: &[Option<usize>],
    ) -> Result<Self> {
        let cast = |array: &ArrayRef, from: &LogicalType, to: &LogicalType| {
            cast::Exact::Integers.array(array, from, to)
        };
        Self::convert_from(file, first_row, rows, columns, wanted, places, &cast)
    }

    /// [`cast_from`](Self::cast_from) with another conversion.
    pub(crate) fn convert_from(
        file: Arc<str>,
        first_row: u64,
        rows: usize,
        columns: Vec<(ArrayRef, LogicalType)>,
        wanted: &[Field],
        places: &[Option<usize>],
        convert: Conversion<'_>,
    ) -> Result<Self> {
        let mut faults = Vec::new();
        let mut cast_columns = Vec::new();
        for (field, place) in wanted.iter().zip(places) {
            let column = place.and_then(|place| columns.get(place));
            let cast =
                column.map(|(array, ty)| cast_rows(array, ty, field, convert, 0, &mut faults));
            cast_columns.push(cast.transpose()?);
        }
        let mut batch = Self::new(
            cast_columns,
            rows,
            Origin::Rows {
                file,
                first_row,
                columns,
            },
            Vec::new(),
        );
        batch.reject(faults)?;
        Ok(batch)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Takes rows out of the columns. Of several faults of one row, the first is kept.
    pub fn reject(&mut self, faults: Vec<(usize, Error)>) -> Result<()> {
        if faults.is_empty() {
            return Ok(());
        }
        let mut keep = vec![true; self.rows];
        let kept = self.kept.get_or_insert_with(|| (0..self.rows).collect());
        for (row, error) in faults {
            if keep.get_mut(row).is_some_and(std::mem::take) {
                self.faults.push((kept[row], error));
            }
        }
        self.faults.sort_by_key(|(record, _)| *record);
        let mut flags = keep.iter();
        kept.retain(|_| flags.next() == Some(&true));
        self.rows = kept.len();
        let keep = BooleanArray::from(keep);
        for column in self.columns.iter_mut().flatten() {
            *column = filter(column, &keep)?;
        }
        Ok(())
    }

    pub fn bad_row_count(&self) -> usize {
        self.faults.len()
    }

    /// In the order of the input.
    pub fn bad_rows(&self) -> impl Iterator<Item = BadRow> {
        self.faults.iter().map(|(record, error)| {
            let (file, line, text) = match &self.origin {
                Origin::Text {
                    file,
                    text,
                    records,
                } => {
                    let Record { bytes, line } = &records[*record];
                    let text = text.get(bytes.start as usize..bytes.end as usize);
                    (
                        file,
                        *line,
                        shortened(text.unwrap_or_default(), LONGEST_TEXT),
                    )
                }
                Origin::Rows {
                    file,
                    first_row,
                    columns,
                } => {
                    let values = columns.iter().map(|(array, ty)| {
                        text::format(&Value::from_array(array, *record, ty), ty)
                    });
                    let text = values.collect::<Vec<_>>().join(",");
                    (
                        file,
                        first_row + *record as u64,
                        shortened(&text, LONGEST_TEXT),
                    )
                }
            };
            BadRow {
                file: file.clone(),
                line,
                text,
                error: error.clone(),
            }
        })
    }

    /// Fails with the first bad row's error, which then names the file and line.
    pub fn check(&self) -> Result<()> {
        let Some(BadRow {
            file, line, error, ..
        }) = self.bad_rows().next()
        else {
            return Ok(());
        };
        Err(match self.origin {
            Origin::Text { .. } if line == 1 && error.state() == SqlState::ForeignKeyViolation => {
                let error = error.within(format_args!("{file}, line {line}"));
                error.with_hint("If the line names the columns, give HEADER=true.")
            }
            Origin::Text { .. } => error.within(format_args!("{file}, line {line}")),
            Origin::Rows { .. } if file.is_empty() => error.within(format_args!("row {line}")),
            Origin::Rows { .. } => error.within(format_args!("{file}, row {line}")),
        })
    }
}

/// Halves the array until the values that do not cast are alone, and puts nulls in their place.
fn cast_rows(
    array: &ArrayRef,
    from: &LogicalType,
    to: &Field,
    convert: Conversion<'_>,
    first_row: usize,
    faults: &mut Vec<(usize, Error)>,
) -> Result<ArrayRef> {
    let cast = convert(array, from, &to.ty);
    // That the statement was stopped is no fault of a row.
    Interrupt::check_current()?;
    match (cast, array.len()) {
        (Ok(cast), _) => Ok(cast),
        (Err(error), 0) => Err(error),
        (Err(error), 1) => {
            faults.push((first_row, in_column(&error, &to.name)));
            Ok(new_null_array(&to.ty.to_arrow(), 1))
        }
        (Err(_), rows) => {
            let half = rows / 2;
            let front = cast_rows(&array.slice(0, half), from, to, convert, first_row, faults)?;
            let back = array.slice(half, rows - half);
            let back = cast_rows(&back, from, to, convert, first_row + half, faults)?;
            Ok(concat(&[&front, &back])?)
        }
    }
}

/// Names the column in the error of a value, which may be of any length.
pub(crate) fn in_column(error: &Error, column: &str) -> Error {
    let message = format!("column \"{column}\": {}", shortened(error.message(), 400));
    let named = Error::new(error.state(), message);
    match error.hint() {
        Some(hint) => named.with_hint(hint),
        None => named,
    }
}

pub(crate) fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
