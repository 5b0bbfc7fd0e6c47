//! `min` and `max` of the types that Arrow orders differently from `ORDER BY`.

use std::cmp::Ordering;

use arrow::array::ArrayRef;
use arrow::datatypes::{ArrowNativeType, IntervalMonthDayNano};
use datafusion::logical_expr::EmitTo;
use pergola_types::{LogicalType as T, Result, primitive_array};

use super::fold::{Fold, for_each_value};
use crate::order::interval_key;

/// Keeps each group's value that compares as `wanted` with all its others.
pub(super) fn new(ty: &T, wanted: Ordering) -> Box<dyn Fold> {
    match ty {
        T::Double => boxed(ty, wanted, compare_floats),
        T::Float => boxed(ty, wanted, |a: f32, b: f32| {
            compare_floats(a.into(), b.into())
        }),
        _ => boxed(ty, wanted, |a: IntervalMonthDayNano, b| {
            interval_key(a).cmp(&interval_key(b))
        }),
    }
}

fn compare_floats(a: f64, b: f64) -> Ordering {
    a.partial_cmp(&b)
        .unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
}

fn boxed<N: ArrowNativeType>(
    ty: &T,
    wanted: Ordering,
    compare: impl Fn(N, N) -> Ordering + Send + Sync + 'static,
) -> Box<dyn Fold> {
    Box::new(Extremes {
        best: Vec::new(),
        ty: ty.clone(),
        beats: move |a, b| compare(a, b) == wanted,
    })
}

struct Extremes<N, F> {
    best: Vec<Option<N>>,
    ty: T,
    beats: F,
}

impl<N: ArrowNativeType, F: Fn(N, N) -> bool + Send + Sync> Fold for Extremes<N, F> {
    fn update(&mut self, values: &ArrayRef, groups: &[usize], group_count: usize) -> Result<()> {
        self.best.resize(group_count, None);
        for_each_value(values, groups, |group, value| {
            let best = &mut self.best[group];
            if best.is_none_or(|best| (self.beats)(value, best)) {
                *best = Some(value);
            }
        });
        Ok(())
    }

    fn merge(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        self.update(&states[0], groups, group_count)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.finish(emit)?])
    }

    fn finish(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let best = emit.take_needed(&mut self.best);
        let nulls = best.iter().map(Option::is_some).collect();
        primitive_array(
            best.into_iter().map(Option::unwrap_or_default).collect(),
            Some(nulls),
            &self.ty,
        )
    }

    fn size(&self) -> usize {
        self.best.capacity() * size_of::<Option<N>>()
    }
}
