//! Functions of arrays, and of lists of arguments.

use std::collections::HashSet;

use pergola_types::Result;

use super::{Arguments, Function, check_size, nullable, ok, rows_of, set, strict};
use crate::types::{Datum, key, text};

pub const FUNCTIONS: &[Function] = &[
    nullable("|| array_cat(anyarray, anyarray) anyarray", |a| {
        match a.given(0).or(a.given(1)) {
            Some(_) => joined(a.list(0), a.list(1)),
            None => Ok(Datum::Null),
        }
    }),
    nullable("|| array_append(anyarray, anyelement) anyarray", |a| {
        joined(a.list(0), &a.values[1..])
    }),
    nullable("|| array_prepend(anyelement, anyarray) anyarray", |a| {
        joined(&a.values[..1], a.list(1))
    }),
    strict("@>(anyarray, anyarray) bool", |a| {
        ok(shared(a, 1, 0) == a.list(1).len())
    }),
    strict("<@(anyarray, anyarray) bool", |a| {
        ok(shared(a, 0, 1) == a.list(0).len())
    }),
    strict("&&(anyarray, anyarray) bool", |a| ok(shared(a, 0, 1) > 0)),
    strict("cardinality(anyarray) int4", |a| ok(a.list(0).len())),
    strict("array_ndims(anyarray) int4", |a| {
        ok((!a.list(0).is_empty()).then_some(1))
    }),
    strict("array_length(anyarray, int4) int4", |a| {
        ok(bounds(a).map(|_| a.list(0).len()))
    }),
    strict("array_lower(anyarray, int4) int4", |a| {
        ok(bounds(a).map(|bounds| bounds.0))
    }),
    strict("array_upper(anyarray, int4) int4", |a| {
        ok(bounds(a).map(|bounds| bounds.1))
    }),
    nullable("array_position(anyarray, anyelement) int4", |a| {
        ok(positions(a).next())
    }),
    nullable("array_positions(anyarray, anyelement) int4[]", |a| {
        ok(a.given(0).map(|_| positions(a).collect::<Datum>()))
    }),
    nullable("array_remove(anyarray, anyelement) anyarray", |a| {
        ok(a.given(0).map(|_| {
            a.list(0)
                .iter()
                .filter(|item| !is_wanted(a, item))
                .cloned()
                .collect::<Datum>()
        }))
    }),
    nullable(
        "array_replace(anyarray, anyelement, anyelement) anyarray",
        |a| {
            let replaced = |item| if is_wanted(a, item) { a.get(2) } else { item };
            ok(a.given(0)
                .map(|_| a.list(0).iter().map(replaced).cloned().collect::<Datum>()))
        },
    ),
    nullable("array_to_string(anyarray, text, text?) text", to_string),
    strict("__item(anyarray, int8) anyelement", |a| {
        let index = a.int(1).saturating_sub(a.ty(0).lower_bound());
        ok(usize::try_from(index)
            .ok()
            .and_then(|index| a.list(0).get(index))
            .cloned())
    }),
    strict("__slice(anyarray, int8, int8) anyarray", |a| {
        let items = (a.ty(0).lower_bound()..).zip(a.list(0));
        Ok(items
            .filter(|(i, _)| (a.int(1)..=a.int(2)).contains(i))
            .map(|(_, item)| item.clone())
            .collect())
    }),
    set("unnest(anyarray) anyelement", |a| {
        rows_of(a.list(0).iter().cloned())
    }),
    set("generate_subscripts(anyarray, int4) int4", |a| {
        rows_of(bounds(a).into_iter().flat_map(|(first, last)| first..=last))
    }),
    set(
        "_pg_expandarray(anyarray) record(x anyelement, n int4)",
        |a| {
            rows_of(
                a.list(0)
                    .iter()
                    .zip(1i64..)
                    .map(|(item, n)| vec![item.clone(), n.into()]),
            )
        },
    ),
    nullable("num_nulls(any, ...any) int4", |a| {
        ok(a.values.iter().filter(|value| value.is_null()).count())
    }),
    nullable("num_nonnulls(any, ...any) int4", |a| {
        ok(a.values.iter().filter_map(Datum::non_null).count())
    }),
];

/// Whether an item equals the second argument. A null equals a null.
fn is_wanted(a: &Arguments, item: &Datum) -> bool {
    key::compare(item, a.get(1), a.ty(1)).is_eq()
}

fn joined(left: &[Datum], right: &[Datum]) -> Result<Datum> {
    check_size(size_of_val(left) + size_of_val(right))?;
    ok([left, right].concat())
}

/// How many items of one argument are in another. A null is in nothing.
fn shared(a: &Arguments, items: usize, others: usize) -> usize {
    let ty = a.ty(0).item().unwrap_or(a.ty(0));
    let keys = |i| {
        a.list(i)
            .iter()
            .filter_map(Datum::non_null)
            .map(|item| key::bytes(item, ty))
    };
    let others: HashSet<_> = keys(others).collect();
    keys(items).filter(|item| others.contains(item)).count()
}

/// The first and last subscripts in the dimension that the second argument names.
fn bounds(a: &Arguments) -> Option<(i64, i64)> {
    let (first, length) = (a.ty(0).lower_bound(), a.list(0).len() as i64);
    (a.int(1) == 1 && length > 0).then_some((first, first + length - 1))
}

fn positions<'a>(a: &'a Arguments) -> impl Iterator<Item = i64> + 'a {
    (a.ty(0).lower_bound()..)
        .zip(a.list(0))
        .filter(|(_, item)| is_wanted(a, item))
        .map(|(i, _)| i)
}

fn to_string(a: &Arguments) -> Result<Datum> {
    let (Some(_), Some(separator), Some(ty)) = (a.given(0), a.given(1), a.ty(0).item()) else {
        return Ok(Datum::Null);
    };
    check_size(
        a.list(0)
            .len()
            .saturating_mul(separator.text().len() + a.text(2).len()),
    )?;
    let items = a
        .list(0)
        .iter()
        .filter_map(|item| item.non_null().or(a.given(2)));
    let texts = items.map(|item| text::format(item, ty, a.context()));
    ok(texts.collect::<Result<Vec<_>>>()?.join(separator.text()))
}
