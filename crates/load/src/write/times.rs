//! SQL's `time`, which is held as a number of microseconds that only PostgreSQL's formats explain.

use arrow::array::ArrayRef;
use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit};
use pergola_pgcodec::{PgType, Scalar};
use pergola_types::{LogicalType as T, Result, with_items};

const TIME: DataType = DataType::Time64(TimeUnit::Microsecond);

/// `None` for a column that is neither of times nor of lists of them.
fn converted(
    array: &ArrayRef,
    ty: &T,
    pg_type: PgType,
    convert: impl Fn(&ArrayRef) -> Result<ArrayRef>,
) -> Result<Option<ArrayRef>> {
    match (pg_type.scalar, ty, ty.item()) {
        (Scalar::Time, T::Int64, _) => convert(array).map(Some),
        (Scalar::Time, _, Some(T::Int64)) => with_items(array, convert).map(Some),
        _ => Ok(None),
    }
}

pub(super) fn as_arrow(array: &ArrayRef, ty: &T, pg_type: PgType) -> Result<Option<ArrayRef>> {
    converted(array, ty, pg_type, |micros| Ok(cast(micros, &TIME)?))
}

pub(super) fn as_text(array: &ArrayRef, ty: &T, pg_type: PgType) -> Result<Option<(ArrayRef, T)>> {
    let texts = converted(array, ty, pg_type, |micros| {
        Ok(cast(&cast(micros, &TIME)?, &DataType::Utf8)?)
    })?;
    let ty = if ty.is_nested() {
        T::list(T::String)
    } else {
        T::String
    };
    Ok(texts.map(|texts| (texts, ty)))
}
