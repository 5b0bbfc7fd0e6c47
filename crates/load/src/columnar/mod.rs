//! Reading the formats that carry their own types: Parquet and Arrow IPC.

mod footer;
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
use self::portable::Hints;
pub(crate) use self::portable::to_portable;
use crate::Batch;
use crate::names::{Places, make_distinct};
use crate::reader::Request;
use crate::text_values::without_any;

/// The most rows in a batch.
const SLICE_ROWS: usize = 1 << 17;

/// How the columns of one file become the wanted ones.
struct Mapping {
    file: Arc<str>,
    wanted: Vec<Field>,
    places: Places,
    /// One for each column of the file.
    hints: Vec<Hints>,
}

impl Mapping {
    fn new(
        file: Arc<str>,
        schema: &Schema,
        has_intervals: bool,
        request: Request<'_>,
    ) -> Result<Self> {
        let names: Vec<_> = schema
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        let mut hints = vec![
            Hints {
                has_intervals,
                has_unions: false
            };
            names.len()
        ];
        let found = |place: usize, hints: Hints| {
            let empty = guarded(&file, || {
                Ok::<_, Error>(new_empty_array(schema.field(place).data_type()))
            })?;
            let adopted = portable::adopt(&empty, hints).map(|(_, ty)| ty);
            adopted
                .map_err(|error| error.within(format_args!("{file}: column \"{}\"", names[place])))
        };
        let Some(target) = request.target else {
            let field = |place: usize| {
                Ok(Field::new(
                    &names[place],
                    without_any(&found(place, hints[place])?, false),
                ))
            };
            let mut wanted = (0..names.len()).map(field).collect::<Result<Vec<_>>>()?;
            make_distinct(&mut wanted);
            return Ok(Self {
                file,
                places: (0..names.len()).map(Some).collect(),
                wanted,
                hints,
            });
        };
        let (places, remark) = target
            .arrange(&names)
            .map_err(|error| error.within(&file))?;
        if let Some(remark) = remark {
            request.context.notify(format!("{file}: detected {remark}"));
        }
        for (wanted, place) in target.columns.iter().zip(&places) {
            let Some(place) = *place else { continue };
            hints[place].has_unions = portable::holds_union(&wanted.ty);
            let ty = found(place, hints[place])?;
            if !cast::is_explicit(&ty, &wanted.ty) {
                bail!(
                    DatatypeMismatch,
                    "{file}: column \"{}\" is {ty}, which does not convert to the {} of \"{}\"",
                    names[place],
                    wanted.ty,
                    wanted.name
                );
            }
        }
        Ok(Self {
            file,
            wanted: target.columns.clone(),
            places,
            hints,
        })
    }

    fn batch(&self, rows: &RecordBatch, first_row: u64) -> Result<Batch> {
        let columns = rows
            .columns()
            .iter()
            .zip(&self.hints)
            .map(|(array, hints)| portable::adopt(array, *hints));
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
