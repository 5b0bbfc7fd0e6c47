//! Sorts and reverses lists, and removes their duplicates.

use arrow::array::ArrayRef;
use foldhash::HashSet;
use pergola_types::{Interrupt, Kind, LogicalType as T, Result, bail};

use super::keys::{keys, make_room_to_hash};
use super::{Lists, item_type, select};
use crate::kernel::{Reader, generate};
use crate::order::comparator;
use crate::{Argument, BoundFunction, Call, Function};

pub(super) fn functions() -> Vec<Function> {
    let ascending = |arguments: &[Argument]| {
        same_type(arguments, |call| {
            let (direction, nulls) = (option(call, 1, "ASC"), option(call, 2, "NULLS FIRST"));
            sort(call, |row| SortOrder::parse(direction(row), nulls(row)))
        })
    };
    let descending = |arguments: &[Argument]| {
        same_type(arguments, |call| {
            let nulls = option(call, 1, "NULLS FIRST");
            sort(call, |row| SortOrder::parse("DESC", nulls(row)))
        })
    };
    vec![
        Function::new("list_sort", "The list in order: `'ASC'` (the default) or `'DESC'`, then `'NULLS FIRST'` (the default) or `'NULLS LAST'`.")
            .generic([Kind::List], Kind::List, ascending)
            .generic([Kind::List, Kind::String], Kind::List, ascending)
            .generic([Kind::List, Kind::String, Kind::String], Kind::List, ascending),
        Function::new("list_reverse_sort", "The list in descending order, with `'NULLS FIRST'` (the default) or `'NULLS LAST'`.")
            .generic([Kind::List], Kind::List, descending)
            .generic([Kind::List, Kind::String], Kind::List, descending),
        Function::new("list_reverse", "The list from its end to its start.").generic([Kind::List], Kind::List, |arguments| {
            same_type(arguments, |call| {
                let lists = Lists::new(&call.operands[0]);
                select(call, &lists.items, |row, picks| picks.extend(lists.range(row).rev()))
            })
        }),
        Function::new("list_distinct", "The list without its nulls and its repeated items.").generic([Kind::List], Kind::List, |arguments| {
            let list = T::list(item_type(&arguments[0]));
            Ok(BoundFunction::new([list.clone()], list, |call| {
                let lists = Lists::new(&call.operands[0]);
                let distinct = distinct_items(call, &lists)?;
                select(call, &lists.items, |row, picks| picks.extend(distinct(row)?))
            }))
        }),
        Function::new("list_unique", "The number of different items that are not null.").generic([Kind::List], Kind::Int64, |arguments| {
            Ok(BoundFunction::new([arguments[0].ty.clone()], T::Int64, |call| {
                let lists = Lists::new(&call.operands[0]);
                let distinct = distinct_items(call, &lists)?;
                generate(call, |row| Ok(distinct(row)?.len() as i64))
            }))
        }),
    ]
}

/// Binds a function whose result has the type of its first argument.
fn same_type(
    arguments: &[Argument],
    kernel: fn(&Call) -> Result<ArrayRef>,
) -> Result<BoundFunction> {
    let types: Vec<_> = arguments
        .iter()
        .map(|argument| argument.ty.clone())
        .collect();
    Ok(BoundFunction::new(types, arguments[0].ty.clone(), kernel))
}

fn type_of_items<'a>(call: &Call<'a>) -> &'a T {
    call.parameter_types[0].item().unwrap_or(&T::Any)
}

/// Reads a STRING operand that may have been left out.
fn option<'a>(
    call: &Call<'a>,
    position: usize,
    default: &'a str,
) -> impl Fn(usize) -> &'a str + use<'a> {
    let reader = call.operands.get(position).map(Reader::<&str>::new);
    move |row| reader.as_ref().map_or(default, |reader| reader.get(row))
}

struct SortOrder {
    descending: bool,
    nulls_last: bool,
}

impl SortOrder {
    fn parse(direction: &str, nulls: &str) -> Result<Self> {
        let is_second = |word: &str, first: &str, second: &str| {
            if !word.eq_ignore_ascii_case(first) && !word.eq_ignore_ascii_case(second) {
                bail!(
                    InvalidParameterValue,
                    "a list is sorted with '{first}' or '{second}', not with '{word}'"
                );
            }
            Ok(word.eq_ignore_ascii_case(second))
        };
        Ok(Self {
            descending: is_second(direction, "ASC", "DESC")?,
            nulls_last: is_second(nulls, "NULLS FIRST", "NULLS LAST")?,
        })
    }
}

fn sort(call: &Call, order_of: impl Fn(usize) -> Result<SortOrder>) -> Result<ArrayRef> {
    let lists = Lists::new(&call.operands[0]);
    let compare = comparator(&lists.items, &lists.items, type_of_items(call))?;
    let is_valid = lists.validity();
    let mut sorted = Vec::new();
    select(call, &lists.items, |row, picks| {
        let order = order_of(row)?;
        // The places of the items, and as much again to sort them in.
        Interrupt::make_room(2 * lists.range(row).len() * size_of::<usize>())?;
        sorted.clear();
        sorted.extend(lists.range(row).filter(&is_valid));
        sorted.sort_by(|&a, &b| {
            if order.descending {
                compare(b, a)
            } else {
                compare(a, b)
            }
        });
        let (values, nulls) = (
            sorted.iter().copied(),
            lists.range(row).filter(|index| !is_valid(index)),
        );
        match order.nulls_last {
            true => picks.extend(values.chain(nulls)),
            false => picks.extend(nulls.chain(values)),
        }
    })
}

/// Gives the place of the first of each value in a row's list.
fn distinct_items<'a>(
    call: &Call,
    lists: &'a Lists<'a>,
) -> Result<impl Fn(usize) -> Result<Vec<usize>> + use<'a>> {
    let (keys, is_valid) = (keys(&lists.items, type_of_items(call))?, lists.validity());
    Ok(move |row| {
        make_room_to_hash(lists.range(row).len())?;
        let mut seen = HashSet::default();
        Ok(lists
            .range(row)
            .filter(|index| is_valid(index) && seen.insert(keys.row(*index).data()))
            .collect())
    })
}
