//! Reading the formats that carry their own types: Parquet and Arrow IPC.

mod adopt;
mod convert;
mod footer;
mod ipc;
mod parquet;
mod portable;
mod scalars;
mod shared_file;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, new_empty_array};
use arrow::datatypes::Schema;
use pergola_types::{Error, Field, LogicalType, Result, bail, cast, error};

use self::adopt::adopt;
use self::convert::Converter;
pub(crate) use self::ipc::open as open_arrow;
pub(crate) use self::parquet::open as open_parquet;
pub(crate) use self::portable::to_portable;
use self::scalars::Packed;
use crate::Batch;
use crate::names::{Places, make_distinct};
use crate::reader::Request;
use crate::text_values::without_any;

/// The most rows in a batch.
const SLICE_ROWS: usize = 1 << 17;

/// A column of the file that is read.
struct Column {
    place: usize,
    name: String,
    wanted: LogicalType,
    /// One for each leaf.
    packed: Vec<Option<Packed>>,
}

/// How the columns of one file become the wanted ones.
struct Mapping {
    file: Arc<str>,
    wanted: Vec<Field>,
    /// In the order of the file.
    read: Vec<Column>,
    /// Of the wanted columns among those read.
    places: Places,
    converter: Converter,
}

impl Mapping {
    /// `packed` is empty, or has the leaves of each column. `first_rows` show what a type does not.
    fn new(
        file: Arc<str>,
        schema: &Schema,
        packed: &[Vec<Option<Packed>>],
        first_rows: Option<&RecordBatch>,
        request: Request<'_>,
    ) -> Result<Self> {
        let names: Vec<_> = schema
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        let packed = |place: usize| packed.get(place).cloned().unwrap_or_default();
        let found = |place: usize, wanted: Option<&LogicalType>| {
            let packed = packed(place);
            let sample = match first_rows.filter(|_| packed.contains(&Some(Packed::Int96))) {
                Some(rows) => rows.column(place).clone(),
                None => guarded(&file, || {
                    Ok::<_, Error>(new_empty_array(schema.field(place).data_type()))
                })?,
            };
            let adopted = adopt(&sample, wanted, &mut packed.iter()).map(|(_, ty)| ty);
            adopted
                .map_err(|error| error.within(format_args!("{file}: column \"{}\"", names[place])))
        };
        let (wanted, places): (_, Places) = match request.target {
            None => {
                let field = |place: usize| {
                    Ok(Field::new(
                        &names[place],
                        without_any(&found(place, None)?, false),
                    ))
                };
                let mut wanted = (0..names.len()).map(field).collect::<Result<Vec<_>>>()?;
                make_distinct(&mut wanted);
                (wanted, (0..names.len()).map(Some).collect())
            }
            Some(target) => {
                let could_hold = |place: usize, index: usize| {
                    let wanted = &target.columns[index].ty;
                    // Anything converts to text, but a date is seldom meant to.
                    let is_time = |ty: &LogicalType| ty.is_timestamp() || *ty == LogicalType::Date;
                    found(place, Some(wanted)).is_ok_and(|ty| {
                        cast::is_explicit(&ty, wanted) && (!is_time(&ty) || is_time(wanted))
                    })
                };
                let arranged = target.arrange(&names, &could_hold, request);
                let (places, remarks) = arranged.map_err(|error| error.within(&file))?;
                if !remarks.is_empty() {
                    request
                        .context
                        .notify(format!("{file}: detected {}", remarks.join("; ")));
                }
                (target.columns.clone(), places)
            }
        };
        let mut read = Vec::new();
        for (wanted, place) in wanted.iter().zip(&places) {
            let Some(place) = *place else { continue };
            let ty = found(place, Some(&wanted.ty))?;
            if !cast::is_explicit(&ty, &wanted.ty) {
                bail!(
                    DatatypeMismatch,
                    "{file}: column \"{}\" is {ty}, which does not convert to the {} of \"{}\"",
                    names[place],
                    wanted.ty,
                    wanted.name
                );
            }
            read.push(Column {
                place,
                name: names[place].clone(),
                wanted: wanted.ty.clone(),
                packed: packed(place),
            });
        }
        read.sort_by_key(|column| column.place);
        let among_read = |place: &Option<usize>| {
            read.binary_search_by_key(&(*place)?, |column| column.place)
                .ok()
        };
        Ok(Self {
            places: places.iter().map(among_read).collect(),
            file,
            wanted,
            read,
            converter: Converter::new(request),
        })
    }

    fn batch(&self, rows: &RecordBatch, first_row: u64) -> Result<Batch> {
        let adopted = |column: &Column| {
            adopt(
                rows.column(column.place),
                Some(&column.wanted),
                &mut column.packed.iter(),
            )
            .map_err(|error| {
                error.within(format_args!("{}: column \"{}\"", self.file, column.name))
            })
        };
        Batch::convert_from(
            self.file.clone(),
            first_row,
            rows.num_rows(),
            self.read.iter().map(adopted).collect::<Result<_>>()?,
            &self.wanted,
            &self.places,
            &|array: &ArrayRef, from: &LogicalType, to: &LogicalType| {
                self.converter.convert(array, from, to)
            },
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
        Err(_) => bail!(
            BadCopyFileFormat,
            "{file}: the file is damaged, or has a type that Arrow lacks, such as Polars' Int128"
        ),
    }
}
