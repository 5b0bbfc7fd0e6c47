//! Hive's partitions: a folder called `year=2024` gives each row below it that value.

use std::path::Path;

use arrow::array::UInt32Array;
use arrow::compute::take;
use pergola_types::{Field, LogicalType as T, Result, Value, cast};

use crate::batch::in_column;
use crate::parallel::Job;
use crate::reader::{Context, Jobs};
use crate::text_values::{ColumnReader, Forms, infer_value};
use crate::{Batch, SourceFile};

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

struct Partition {
    key: String,
    text: String,
    /// A wildcard led to the folder.
    is_matched: bool,
}

/// From the outermost folder inwards.
fn partitions(file: &SourceFile) -> Vec<Partition> {
    let folders = Path::new(file.name())
        .parent()
        .into_iter()
        .flat_map(Path::components);
    let partition = |(depth, folder): (usize, std::path::Component<'_>)| {
        let (key, text) = folder.as_os_str().to_str()?.split_once('=')?;
        (!key.is_empty()).then(|| Partition {
            key: unescaped(key),
            text: unescaped(text),
            is_matched: depth >= file.literal_depth(),
        })
    };
    folders.enumerate().filter_map(partition).collect()
}

/// `a%2Fb` is `a/b`.
fn unescaped(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.get(..2).filter(|digits| !digits.starts_with('+'));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend(std::iter::once(byte).chain(piece[2..].bytes())),
            None => bytes.extend(std::iter::once(b'%').chain(piece.bytes())),
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}

/// What the innermost folder of that key says.
pub(crate) fn text_of(file: &SourceFile, key: &str) -> Option<String> {
    let found = partitions(file)
        .into_iter()
        .rfind(|own| own.key.eq_ignore_ascii_case(key));
    found.map(|partition| partition.text)
}

/// The keys that all the files have. A folder that the statement names for all of them only says
/// where they are.
pub(crate) fn columns(files: &[SourceFile]) -> Vec<Field> {
    let mut columns: Vec<Field> = Vec::new();
    for partition in files.first().map(partitions).unwrap_or_default() {
        let texts = files.iter().map(|file| text_of(file, &partition.key));
        let Some(texts) = texts.collect::<Option<Vec<_>>>() else {
            continue;
        };
        let is_new = !columns
            .iter()
            .any(|known| known.name.eq_ignore_ascii_case(&partition.key));
        if is_new && (partition.is_matched || texts.iter().any(|text| *text != partition.text)) {
            let types = texts
                .iter()
                .filter(|text| *text != NULL)
                .map(|text| infer_value(text));
            let ty = match types.fold(T::Any, |all, ty| cast::covering_type(&all, &ty)) {
                ty @ (T::Int64 | T::Date | T::Timestamp) => ty,
                _ => T::String,
            };
            columns.push(Field::new(partition.key, ty));
        }
    }
    columns
}

/// Puts a column of the folder's value into each batch, at each of these ascending positions.
pub(crate) fn fill_in(
    jobs: Jobs<'static>,
    file: &SourceFile,
    columns: &[Field],
    positions: &[usize],
    context: &Context,
) -> Result<Jobs<'static>> {
    if positions.is_empty() {
        return Ok(jobs);
    }
    let constant = |position: &usize| {
        let column = &columns[*position];
        let reader = ColumnReader::new(column.clone(), Forms::Kuzu, &context.style);
        let text = text_of(file, &column.name).filter(|text| text != NULL);
        let value = text.map_or(Ok(Value::Null), |text| reader.value(&text));
        let value = value.map_err(|error| in_column(&error, &column.name).within(file.name()))?;
        Ok((*position, value.to_array(&column.ty)?))
    };
    let constants = positions.iter().map(constant).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(jobs.map(move |job| {
        let (job, constants) = (job?, constants.clone());
        Ok(Box::new(move || {
            let mut batch = job()?;
            let firsts = UInt32Array::from_value(0, batch.rows());
            for (position, constant) in constants {
                batch
                    .columns
                    .insert(position, Some(take(&constant, &firsts, None)?));
            }
            Ok(batch)
        }) as Job<Batch>)
    })))
}
