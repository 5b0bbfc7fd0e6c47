//! Reading the formats that carry their own types: Parquet and Arrow IPC.

mod ipc;
mod parquet;
mod portable;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{RecordBatch, new_empty_array};
use arrow::datatypes::Schema;
use pergola_types::{Error, Field, Result, bail, cast, error};

pub(crate) use self::ipc::open as open_arrow;
pub(crate) use self::parquet::open as open_parquet;
pub(crate) use self::portable::to_portable;
use crate::Batch;
use crate::names::{Places, make_distinct};
use crate::reader::Request;

/// How the columns of one file become the wanted ones.
struct Mapping {
    file: Arc<str>,
    wanted: Vec<Field>,
    places: Places,
    /// Its 12-byte values are Parquet's intervals.
    has_intervals: bool,
}

impl Mapping {
    fn new(
        file: Arc<str>,
        schema: &Schema,
        has_intervals: bool,
        request: Request<'_>,
    ) -> Result<Self> {
        let mut found = Vec::new();
        for field in schema.fields() {
            let empty = guarded(&file, || Ok::<_, Error>(new_empty_array(field.data_type())))?;
            let adopted = portable::adopt(&empty, has_intervals);
            let (_, ty) = adopted.map_err(|error| {
                error.within(format_args!("{file}: column \"{}\"", field.name()))
            })?;
            found.push(Field::new(field.name(), ty));
        }
        let Some(target) = request.target else {
            make_distinct(&mut found);
            found
                .iter_mut()
                .for_each(|field| field.ty = crate::text_values::without_any(&field.ty, false));
            return Ok(Self {
                file,
                places: (0..found.len()).map(Some).collect(),
                wanted: found,
                has_intervals,
            });
        };
        let names: Vec<_> = found.iter().map(|field| field.name.clone()).collect();
        let (places, remark) = target
            .arrange(&names)
            .map_err(|error| error.within(&file))?;
        if let Some(remark) = remark {
            request.context.notify(format!("{file}: detected {remark}"));
        }
        for (wanted, place) in target.columns.iter().zip(&places) {
            if let Some(Field { name, ty }) = place.map(|place| &found[place])
                && !cast::is_explicit(ty, &wanted.ty)
            {
                let Field {
                    name: into,
                    ty: into_type,
                } = wanted;
                bail!(
                    DatatypeMismatch,
                    "{file}: column \"{name}\" is {ty}, which does not convert to the {into_type} of \"{into}\""
                );
            }
        }
        Ok(Self {
            file,
            wanted: target.columns.clone(),
            places,
            has_intervals,
        })
    }

    fn batch(&self, rows: &RecordBatch, first_row: u64) -> Result<Batch> {
        let columns = rows
            .columns()
            .iter()
            .map(|array| portable::adopt(array, self.has_intervals));
        let columns = columns
            .collect::<Result<_>>()
            .map_err(|error| error.within(&self.file))?;
        Batch::cast_from(
            self.file.clone(),
            first_row,
            rows.num_rows(),
            columns,
            &self.wanted,
            &self.places,
        )
    }
}

/// Runs a decoder on a file that may be damaged, to which decoders also answer by panicking.
fn guarded<T, E: std::fmt::Display>(
    file: &str,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(decode)) {
        Ok(outcome) => outcome.map_err(|cause| error!(BadCopyFileFormat, "{file}: {cause}")),
        Err(_) => bail!(BadCopyFileFormat, "{file}: the file is damaged"),
    }
}
