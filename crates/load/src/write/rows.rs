//! The formats that have a row at a time: CSV, JSON Lines, and PostgreSQL's text and binary.

use arrow::array::{ArrayRef, RecordBatch};
use encoding_rs::{Encoding, UTF_8};
use pergola_pgcodec::{Encoder, PgType};
use pergola_types::text::{self, Floats};
use pergola_types::{Error, Field, LogicalType, Pace, Result, Value, bail};

use super::delimited::Delimited;
use super::{Output, times};
use crate::names::make_distinct;
use crate::text_values::{JSON_PREFIX, nanoseconds_as_text, with_nanoseconds_as_text};
use crate::{Format, binary};

pub(super) struct RowWriter {
    output: Output,
    format: Format,
    delimited: Delimited,
    /// Values have Kùzu's text forms, as in its CSV files, and not PostgreSQL's.
    has_kuzu_forms: bool,
    has_header: bool,
    always_quoted: Vec<bool>,
    encoding: &'static Encoding,
    /// A client reads LATIN1 as ISO 8859-1. A file is read back as Windows-1252.
    is_for_client: bool,
}

/// Appends the bare text of a row's value, which is not null.
type Cell<'a> = Box<dyn Fn(usize, &mut Vec<u8>) -> Result<()> + 'a>;

impl RowWriter {
    pub fn new(mut output: Output, format: Format, has_kuzu_forms: bool) -> Result<Self> {
        // Of two equal keys, readers keep one.
        if format == Format::Json {
            make_distinct(&mut output.columns);
        }
        let Output {
            columns, options, ..
        } = &output;
        options
            .force_quote
            .check(columns.iter().map(|column| column.name.as_str()))?;
        let encoding = options
            .encoding
            .filter(|_| format != Format::Binary)
            .unwrap_or(UTF_8);
        if encoding.output_encoding() != encoding {
            return Err(Error::unsupported(format_args!(
                "writing {}",
                encoding.name()
            )));
        }
        Ok(Self {
            format,
            delimited: Delimited::new(format, options, has_kuzu_forms)?,
            has_kuzu_forms,
            has_header: options.header == Some(true),
            always_quoted: columns
                .iter()
                .map(|column| options.force_quote.has(&column.name))
                .collect(),
            encoding,
            is_for_client: false,
            output,
        })
    }

    pub fn for_client(output: Output, format: Format) -> Result<Self> {
        Ok(Self {
            is_for_client: true,
            ..Self::new(output, format, false)?
        })
    }

    /// What comes before the rows.
    pub fn start(&self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        match self.format {
            Format::Binary => out = [binary::SIGNATURE, &[0; 8]].concat(),
            Format::Csv | Format::Text if self.has_header => {
                for (index, column) in self.output.columns.iter().enumerate() {
                    out.extend((index > 0).then_some(self.delimited.delimiter));
                    self.delimited
                        .field(column.name.as_bytes(), true, false, &mut out);
                }
                out.push(b'\n');
            }
            _ => {}
        }
        self.encode_from(0, &mut out)?;
        Ok(out)
    }

    /// What comes after the rows.
    pub fn end(&self) -> &'static [u8] {
        if self.format == Format::Binary {
            &[0xff; 2]
        } else {
            &[]
        }
    }

    /// The bytes of the rows. `row_ends` is told where each ends.
    pub fn rows(&self, batch: &RecordBatch, mut row_ends: impl FnMut(usize)) -> Result<Vec<u8>> {
        let arrays = batch
            .columns()
            .iter()
            .zip(&self.output.columns)
            .zip(&self.output.pg_types);
        let spelt = (arrays.clone())
            .map(|((array, column), pg_type)| self.spelt_out(array, &column.ty, *pg_type));
        let spelt = spelt.collect::<Result<Vec<_>>>()?;
        let cells = arrays
            .zip(&spelt)
            .map(|(((array, column), pg_type), spelt)| {
                Ok((
                    array.logical_nulls(),
                    self.cell(array, &column.ty, *pg_type, spelt.as_ref())?,
                ))
            });
        let cells = cells.collect::<Result<Vec<_>>>()?;
        let key = |column: &Field| format!("{}: ", serde_json::Value::from(column.name.as_str()));
        let keys: Vec<_> = self.output.columns.iter().map(key).collect();
        let (mut out, mut value) = (Vec::new(), Vec::new());
        let mut pace = Pace::default();
        for row in 0..batch.num_rows() {
            let start = out.len();
            match self.format {
                Format::Binary => out.extend((cells.len() as u16).to_be_bytes()),
                Format::Json => out.push(b'{'),
                _ => {}
            }
            for (index, (nulls, cell)) in cells.iter().enumerate() {
                value.clear();
                let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
                if !is_null {
                    cell(row, &mut value)?;
                }
                self.append_field(index, &keys[index], (!is_null).then_some(&value), &mut out);
            }
            match self.format {
                Format::Binary => {}
                Format::Json => out.extend(b"}\n"),
                _ => {
                    self.mark_row_of_nulls(start, &mut out);
                    out.push(b'\n');
                }
            }
            self.encode_from(start, &mut out)?;
            pace.step(out.len() - start)?;
            row_ends(out.len());
        }
        Ok(out)
    }

    fn append_field(&self, index: usize, key: &str, value: Option<&[u8]>, out: &mut Vec<u8>) {
        match self.format {
            Format::Binary => {
                out.extend(value.map_or(-1, |value| value.len() as i32).to_be_bytes());
                out.extend_from_slice(value.unwrap_or_default());
            }
            Format::Json => {
                out.extend_from_slice(if index > 0 { b", " } else { b"" });
                out.extend_from_slice(key.as_bytes());
                out.extend_from_slice(value.unwrap_or(b"null"));
            }
            _ => {
                out.extend((index > 0).then_some(self.delimited.delimiter));
                let ty = &self.output.columns[index].ty;
                let is_text = matches!(
                    ty,
                    LogicalType::String | LogicalType::Blob | LogicalType::Union(_)
                );
                match value {
                    Some(value) => {
                        // A reader would take the line for a comment, or for XML.
                        let misleads = index == 0
                            && self.has_kuzu_forms
                            && matches!(value, [b'#' | b'%' | b'<', ..]);
                        (self.delimited).field(
                            value,
                            is_text,
                            misleads || self.always_quoted[index],
                            out,
                        )
                    }
                    None => out.extend_from_slice(&self.delimited.null),
                }
            }
        }
    }

    /// Bare separators would be read as an empty row, so a column that reads the word as null gets it.
    fn mark_row_of_nulls(&self, start: usize, out: &mut Vec<u8>) {
        let width = self.output.columns.len();
        if self.has_kuzu_forms && width > 1 && out.len() - start == width - 1 {
            let is_typed = |column: &Field| {
                !matches!(
                    column.ty,
                    LogicalType::String | LogicalType::Blob | LogicalType::Any
                )
            };
            if let Some(index) = self.output.columns.iter().position(is_typed) {
                out.splice(start + index..start + index, *b"null");
            }
        }
    }

    /// The column with text in place of the values that the format's encoder would cut or garble.
    fn spelt_out(
        &self,
        array: &ArrayRef,
        ty: &LogicalType,
        pg_type: PgType,
    ) -> Result<Option<(ArrayRef, LogicalType)>> {
        let with_text = with_nanoseconds_as_text(ty);
        match self.format {
            Format::Binary => Ok(None),
            _ if with_text != *ty && pg_type == PgType::of(ty) => {
                Ok(Some((nanoseconds_as_text(array, ty)?, with_text)))
            }
            Format::Json => times::as_text(array, ty, pg_type),
            _ => Ok(None),
        }
    }

    fn cell<'a>(
        &'a self,
        array: &'a ArrayRef,
        ty: &'a LogicalType,
        pg_type: PgType,
        spelt: Option<&'a (ArrayRef, LogicalType)>,
    ) -> Result<Cell<'a>> {
        let wire_format = match self.format {
            Format::Binary => pergola_pgcodec::Format::Binary,
            _ => pergola_pgcodec::Format::Text,
        };
        let same_in_both_forms =
            ty.is_integer() || matches!(ty, LogicalType::String | LogicalType::TimestampNs);
        let is_kuzu = self.has_kuzu_forms && !same_in_both_forms && pg_type == PgType::of(ty);
        let client_encoding = match self.format {
            Format::Binary => self.output.client_encoding,
            _ => pergola_pgcodec::ClientEncoding::UTF8,
        };
        let (encoded, encoded_ty, pg_type) = match spelt {
            Some((array, ty)) => (array, ty, PgType::of(ty)),
            None => (array, ty, pg_type),
        };
        let encoder = match self.format == Format::Json || is_kuzu {
            true => Encoder::json(encoded, encoded_ty, &self.output.style)?,
            false => Encoder::for_client(
                encoded,
                encoded_ty,
                pg_type,
                wire_format,
                &self.output.style,
                client_encoding,
            )?,
        };
        let (plain, is_of_graph) = (rels_as_structs(encoded_ty), is_of_graph(ty));
        Ok(Box::new(move |row, out| {
            if is_kuzu {
                let text = if is_of_graph {
                    Some(text::format(
                        &Value::from_array(encoded, row, encoded_ty),
                        &plain,
                    ))
                } else {
                    kuzu_text(&Value::from_array(array, row, ty), ty)
                };
                if let Some(text) = text {
                    out.extend_from_slice(text.as_bytes());
                    return Ok(());
                }
                out.extend_from_slice(JSON_PREFIX.as_bytes());
            }
            encoder.write(row, out)
        }))
    }

    fn encode_from(&self, start: usize, out: &mut Vec<u8>) -> Result<()> {
        if self.encoding != UTF_8 && !out[start..].is_ascii() {
            let text = String::from_utf8_lossy(&out[start..]).into_owned();
            if let Some(exact) = self.output.options.postgres_encoding {
                let bytes = exact.encode(&text)?;
                if self.is_for_client && self.output.options.names_latin1() {
                    out.truncate(start);
                    out.extend_from_slice(&bytes);
                    return Ok(());
                }
            }
            let (bytes, _, has_losses) = self.encoding.encode(&text);
            if has_losses {
                bail!(
                    CharacterNotInRepertoire,
                    "a row has a character that {} lacks",
                    self.encoding.name()
                );
            }
            out.truncate(start);
            out.extend_from_slice(&bytes);
        }
        Ok(())
    }
}

/// Kùzu's own text if that reads back as the same value, or else that with all the digits. `None`
/// for a nested value that neither holds.
fn kuzu_text(value: &Value, ty: &LogicalType) -> Option<String> {
    let written = |floats| {
        let mut text = String::new();
        text::write(&mut text, value, ty, floats);
        text
    };
    let reads_back = |text: &String| {
        let read = text::parse_field(text, ty, &[String::new()]);
        // NaN equals nothing, but prints as itself.
        !text.starts_with(JSON_PREFIX)
            && read.is_ok_and(|read| read == *value || format!("{read:?}") == format!("{value:?}"))
    };
    let usual = written(Floats::SixPlaces);
    let is_float = matches!(ty, LogicalType::Float | LogicalType::Double);
    if !(is_float || ty.is_nested()) || reads_back(&usual) {
        return Some(usual);
    }
    Some(written(Floats::Exact)).filter(|exact| is_float || reads_back(exact))
}

/// No table holds these, so nothing reads them back.
fn is_of_graph(ty: &LogicalType) -> bool {
    use LogicalType::*;
    matches!(ty, Node(_) | Rel(_) | Path(_) | InternalId | Any)
        || ty.stored_item().is_some_and(|item| is_of_graph(&item))
        || ty
            .fields()
            .unwrap_or_default()
            .iter()
            .any(|field| is_of_graph(&field.ty))
}

/// In a file a rel is a struct, which `LOAD FROM` can take apart, and not an arrow.
fn rels_as_structs(ty: &LogicalType) -> LogicalType {
    use LogicalType::*;
    match ty {
        List(item) | Array(item, _) => LogicalType::list(rels_as_structs(item)),
        Rel(fields) | Path(fields) | Struct(fields) => Struct(
            fields
                .iter()
                .map(|field| Field::new(&field.name, rels_as_structs(&field.ty)))
                .collect(),
        ),
        _ => ty.clone(),
    }
}
