//! The last steps of aggregates, which the binder builds from DataFusion's few. Their names
//! cannot be written in SQL.

use std::cmp::Ordering;

use arrow::datatypes::i256;
use pergola_types::{Interval, Result, bail};

use super::{Arguments, Function, calendar, check_size, nullable, ok, strict};
use crate::types::{Datum, Numeric, interval_span, json, key};

/// Marks a scale as that of a value so large that a long sum of such could wrap around.
const HUGE: i64 = 1 << 10;

pub const FUNCTIONS: &[Function] = &[
    strict("__key(numeric) numeric", |a| {
        ok(Numeric(a.numeric(0).key()))
    }),
    strict("__key(interval) numeric", |a| {
        ok(Numeric(i256::from_i128(interval_span(a.interval(0)) << 6)))
    }),
    strict("__key(jsonb) bytea", |a| {
        let mut key = Vec::new();
        // In PostgreSQL an empty array comes before every other value.
        if a.text(0) != "[]" {
            json::write_key(a.text(0), &mut key);
        }
        Ok(Datum::Bytes(key))
    }),
    strict("__key(bpchar) text", |a| {
        ok(a.text(0).trim_end_matches(' '))
    }),
    strict("__scale(numeric) int4", |a| {
        let is_huge = a.numeric(0).key().wrapping_abs() >= i256::from_parts(0, 1 << 80);
        ok(a.numeric(0).scale() + if is_huge { HUGE } else { 0 })
    }),
    strict("__sum(numeric, int4) numeric", |a| match a.int(1) {
        HUGE.. => bail!(
            NumericValueOutOfRange,
            "the values are too large to be added up"
        ),
        scale => ok(Numeric::from_key(a.numeric(0).key(), scale)?),
    }),
    strict(
        "__variance(numeric, numeric, int8, int4, bool) numeric",
        variance,
    ),
    strict("__sum(interval[]) interval", |a| {
        let mut present = a.list(0).iter().filter_map(Datum::non_null).peekable();
        let any = present.peek().is_some();
        let sum = present.try_fold(Interval::default(), |sum, item| {
            calendar::add_intervals(sum, item.interval())
        })?;
        ok(any.then_some(sum))
    }),
    strict("__min(anyarray) anyelement", |a| {
        ok(sorted(a).first().copied().cloned())
    }),
    strict("__max(anyarray) anyelement", |a| {
        ok(sorted(a).last().copied().cloned())
    }),
    strict("__bit_and(I[]) I", |a| ok(integers(a).reduce(|a, b| a & b))),
    strict("__bit_or(I[]) I", |a| ok(integers(a).reduce(|a, b| a | b))),
    strict("__bit_xor(I[]) I", |a| ok(integers(a).reduce(|a, b| a ^ b))),
    strict("__string_agg(any) text", |a| {
        let mut result: Option<String> = None;
        for pair in a
            .list(0)
            .iter()
            .map(Datum::list)
            .filter(|pair| !pair[0].is_null())
        {
            let separator = if result.is_some() { pair[1].text() } else { "" };
            let text = result.get_or_insert_default();
            text.extend([separator, pair[0].text()]);
            check_size(text.len())?;
        }
        ok(result)
    }),
    strict("__mode(anyarray) anyelement", |a| {
        let values: Vec<_> = a.list(0).iter().filter_map(Datum::non_null).collect();
        ok(values
            .chunk_by(|a, b| a == b)
            .rev()
            .max_by_key(|run| run.len())
            .map(|run| run[0].clone()))
    }),
    strict("__percentile_disc(anyarray, float8) anyelement", |a| {
        discrete(a, a.get(1))
    }),
    strict("__percentile_disc(anyarray, float8[]) anyarray", |a| {
        a.list(1).iter().map(|at| discrete(a, at)).collect()
    }),
    strict("__percentile_cont(float8[], float8) float8", |a| {
        continuous(a, a.get(1))
    }),
    strict("__percentile_cont(float8[], float8[]) float8[]", |a| {
        a.list(1).iter().map(|at| continuous(a, at)).collect()
    }),
    strict("__percentile_cont(interval[], float8) interval", |a| {
        continuous(a, a.get(1))
    }),
    nullable("__greatest(anyelement, ...anyelement) anyelement", |a| {
        ok(extreme(a, Ordering::Greater))
    }),
    nullable("__least(anyelement, ...anyelement) anyelement", |a| {
        ok(extreme(a, Ordering::Less))
    }),
];

/// Of equal ones, the first.
fn extreme(a: &Arguments, wanted: Ordering) -> Option<Datum> {
    let better = |best, next| {
        if key::compare(next, best, a.ty(0)) == wanted {
            next
        } else {
            best
        }
    };
    a.values
        .iter()
        .filter_map(Datum::non_null)
        .reduce(better)
        .cloned()
}

fn integers<'a>(a: &'a Arguments) -> impl Iterator<Item = i64> + 'a {
    a.list(0).iter().filter_map(Datum::non_null).map(Datum::int)
}

fn sorted<'a>(a: &'a Arguments) -> Vec<&'a Datum> {
    let mut values: Vec<_> = a.list(0).iter().filter_map(Datum::non_null).collect();
    values.sort();
    values
}

/// From the sum, the sum of squares, the count, the degrees of freedom lost, and whether to take
/// the root.
fn variance(a: &Arguments) -> Result<Datum> {
    let count = a.int(2);
    if count <= a.int(3) {
        return Ok(Datum::Null);
    }
    let spread = a
        .numeric(1)
        .times(count.into())?
        .plus(a.numeric(0).times(a.numeric(0))?.negated())?;
    if spread.sign() <= 0 {
        return ok(Numeric::from(0));
    }
    let variance = spread.divided_by(Numeric::from(count).times((count - a.int(3)).into())?)?;
    ok(if a.bool(4) {
        variance.sqrt(Some(variance.scale()))?
    } else {
        variance
    })
}

/// The values, which come in order, if there are any and the fraction is not null.
fn ranked<'a>(a: &'a Arguments, fraction: &Datum) -> Result<Option<Vec<&'a Datum>>> {
    if !(0.0..=1.0).contains(&fraction.float()) {
        bail!(
            NumericValueOutOfRange,
            "percentile value {} is not between 0 and 1",
            fraction.float()
        );
    }
    let values: Vec<_> = a.list(0).iter().filter_map(Datum::non_null).collect();
    Ok((!values.is_empty() && !fraction.is_null()).then_some(values))
}

fn discrete(a: &Arguments, fraction: &Datum) -> Result<Datum> {
    ok(ranked(a, fraction)?.map(|values| {
        let rank = (fraction.float() * values.len() as f64).ceil() as usize;
        values[rank.clamp(1, values.len()) - 1].clone()
    }))
}

fn continuous(a: &Arguments, fraction: &Datum) -> Result<Datum> {
    let Some(values) = ranked(a, fraction)? else {
        return Ok(Datum::Null);
    };
    let position = fraction.float() * (values.len() - 1) as f64;
    match (
        values[position.floor() as usize],
        values[position.ceil() as usize],
    ) {
        (Datum::Interval(low), Datum::Interval(high)) => {
            let gap = calendar::add_intervals(*high, calendar::scale_interval(*low, -1.0, 1.0)?)?;
            ok(calendar::add_intervals(
                *low,
                calendar::scale_interval(gap, position.fract(), 1.0)?,
            )?)
        }
        (low, high) if low == high => ok(low.clone()),
        (low, high) => ok(low.float() + position.fract() * (high.float() - low.float())),
    }
}
