//! Lists. Positions count from 1, and from -1 at the end. An ARRAY is accepted wherever a LIST is.

mod access;
mod build;
mod keys;
mod reduce;
mod reorder;
mod rows;
mod search;

use pergola_types::{LogicalType, Result, cast, error};

pub(crate) use build::pack;
pub(crate) use rows::{Lists, select};

use crate::{Argument, Function};

pub(crate) fn functions() -> Vec<Function> {
    let groups = [
        build::functions,
        access::functions,
        search::functions,
        reorder::functions,
        reduce::functions,
    ];
    groups.iter().flat_map(|group| group()).collect()
}

/// The type of the items of a list argument. NULL is taken for a list of nulls.
pub(crate) fn item_type(list: &Argument) -> LogicalType {
    list.ty.item().cloned().unwrap_or(LogicalType::Any)
}

/// As [`shared_type`], where integer constants beside a FLOAT do not make it a DOUBLE.
pub(crate) fn shared_type_of(place: &str, arguments: &[Argument]) -> Result<LogicalType> {
    const FLOAT: &LogicalType = &LogicalType::Float;
    let has_float = arguments.iter().any(|argument| argument.ty == *FLOAT);
    let deciding = (arguments.iter()).filter(|one| !(has_float && one.is_integer_within(FLOAT)));
    shared_type(place, deciding.map(|argument| &argument.ty))
}

/// The one type that values of all of `types` take without an explicit cast.
pub(crate) fn shared_type<'a>(
    place: &str,
    types: impl IntoIterator<Item = &'a LogicalType>,
) -> Result<LogicalType> {
    types
        .into_iter()
        .try_fold(LogicalType::Any, |so_far, next| {
            if so_far == *next {
                return Ok(so_far);
            }
            cast::common_type(&so_far, next)
                .filter(|common| {
                    cast::is_implicit(&so_far, common) && cast::is_implicit(next, common)
                })
                .ok_or_else(|| {
                    error!(DatatypeMismatch, "{place} cannot mix {so_far} and {next}")
                        .with_hint("Use CAST to give the values one type.")
                })
        })
}
