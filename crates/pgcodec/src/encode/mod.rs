//! From Arrow arrays straight into an output buffer. The types are looked at once an array, to
//! choose a [`Writer`]; each value then costs one call and no allocation.

mod json;
mod list;
mod scalar;
mod temporal;
pub(crate) mod text;

use arrow::array::Array;
use arrow::buffer::NullBuffer;
use pergola_types::{Error, LogicalType, Result, error};

use crate::{ClientEncoding, Format, PgType, Scalar, Style};

/// Appends the value of a row that is not null.
type Writer<'a> = Box<dyn Fn(usize, &mut Vec<u8>) -> Result<()> + Send + Sync + 'a>;

fn infallible<'a>(write: impl Fn(usize, &mut Vec<u8>) + Send + Sync + 'a) -> Writer<'a> {
    Box::new(move |row, out| {
        write(row, out);
        Ok(())
    })
}

/// Writes the values of one array as one PostgreSQL type.
pub struct Encoder<'a> {
    nulls: Option<NullBuffer>,
    writer: Writer<'a>,
}

impl<'a> Encoder<'a> {
    /// `pg_type` need not be [`PgType::of`] the logical type: a STRING may go as `name` or `json`,
    /// an integer as any integer type or as `time`, any number as `numeric`.
    pub fn new(
        array: &'a dyn Array,
        ty: &LogicalType,
        pg_type: PgType,
        format: Format,
        style: &Style,
    ) -> Result<Self> {
        Self::for_client(array, ty, pg_type, format, style, ClientEncoding::UTF8)
    }

    /// Like [`new`](Self::new), with text converted to the client's encoding.
    pub fn for_client(
        array: &'a dyn Array,
        ty: &LogicalType,
        pg_type: PgType,
        format: Format,
        style: &Style,
        encoding: ClientEncoding,
    ) -> Result<Self> {
        check_layout(array, ty)?;
        let scalar = pg_type.scalar;
        let is_list = pg_type.is_array || scalar.vector_item().is_some();
        let writer = match (ty.item(), format) {
            (Some(item), Format::Text) if is_list => list::text(array, item, pg_type, style)?,
            (Some(item), Format::Binary) if is_list => {
                list::binary(array, item, pg_type, style, encoding)?
            }
            (_, Format::Text) => scalar::text(array, ty, scalar, style)?,
            (_, Format::Binary) => scalar::binary(array, ty, pg_type, style)?,
        };
        let is_text =
            format == Format::Text || !is_list && (scalar.is_textual() || scalar == Scalar::Jsonb);
        let writer = if is_text && !encoding.is_utf8() {
            transcoded(writer, encoding)
        } else {
            writer
        };
        Ok(Self::with_writer(array, writer))
    }

    /// Writes values of any type as JSON.
    pub fn json(array: &'a dyn Array, ty: &LogicalType, style: &Style) -> Result<Self> {
        check_layout(array, ty)?;
        Ok(Self::with_writer(array, json::writer(array, ty, style)?))
    }

    fn with_writer(array: &dyn Array, writer: Writer<'a>) -> Self {
        Self {
            nulls: array.logical_nulls().filter(|nulls| nulls.null_count() > 0),
            writer,
        }
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// Appends the bare value of a row that is not null.
    #[inline]
    pub fn write(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        (self.writer)(row, out)
    }

    /// Appends the value behind its length, or -1 for null: a field of a DataRow, of a binary COPY
    /// row or of a binary array.
    #[inline]
    pub fn write_field(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        out.extend_from_slice(&(-1i32).to_be_bytes());
        if !self.is_null(row) {
            self.write(row, out)?;
            let length = i32::try_from(out.len() - start - 4)
                .map_err(|_| error!(ProgramLimitExceeded, "a value exceeds 2 GB"))?;
            out[start..start + 4].copy_from_slice(&length.to_be_bytes());
        }
        Ok(())
    }

    fn write_or(&self, row: usize, null: &[u8], out: &mut Vec<u8>) -> Result<()> {
        if self.is_null(row) {
            out.extend_from_slice(null);
            return Ok(());
        }
        self.write(row, out)
    }
}

/// The writers downcast without checking again.
fn check_layout(array: &dyn Array, ty: &LogicalType) -> Result<()> {
    use arrow::datatypes::DataType::{List, Struct, Timestamp};
    let fits = match (array.data_type(), &ty.to_arrow()) {
        // Items and members are checked when their own encoders are made.
        (List(_), List(_)) => true,
        (Struct(found), Struct(wanted)) => found.len() == wanted.len(),
        (Timestamp(found, _), Timestamp(wanted, _)) => found == wanted,
        (found, wanted) => found == wanted,
    };
    let mismatch = || Error::internal(format!("a {ty} arrived as {}", array.data_type()));
    fits.then_some(()).ok_or_else(mismatch)
}

fn transcoded(writer: Writer<'_>, encoding: ClientEncoding) -> Writer<'_> {
    Box::new(move |row, out| {
        let start = out.len();
        writer(row, out)?;
        if !out[start..].is_ascii() {
            let text = out.split_off(start);
            out.extend_from_slice(&encoding.encode(&String::from_utf8_lossy(&text))?);
        }
        Ok(())
    })
}
