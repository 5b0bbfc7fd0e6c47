//! `sum` and `avg`. Integers are added in a type twice as wide, so no row needs a check.

use std::marker::PhantomData;

use arrow::array::{Array, ArrayRef, ArrowNativeTypeOp};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowNativeType, i256};
use datafusion::logical_expr::EmitTo;
use pergola_types::{LogicalType as T, Result, primitive_array, primitive_values};

use super::fold::{Fold, for_each_value};
use super::udaf::{Method, Recipe};
use crate::arithmetic::overflow;

pub(super) fn new(recipe: &Recipe) -> Box<dyn Fold> {
    match recipe.input {
        T::Double => Totals::<f64, f64>::boxed(recipe),
        T::Int64 => Totals::<i64, i128>::boxed(recipe),
        T::UInt64 => Totals::<u64, i128>::boxed(recipe),
        T::Decimal { .. } => Totals::<i128, i256>::boxed(recipe),
        _ => Totals::<i256, i256>::boxed(recipe),
    }
}

/// A type that sums are kept in.
trait Sum: ArrowNativeTypeOp {
    /// A type with this layout, for partial sums, which need not be within its range.
    const CARRIER: T;
    fn to_double(self) -> f64;
    fn results(sums: Vec<Self>, nulls: Option<NullBuffer>, ty: &T) -> Result<ArrayRef>;
}

impl Sum for f64 {
    const CARRIER: T = T::Double;

    fn to_double(self) -> f64 {
        self
    }

    fn results(sums: Vec<Self>, nulls: Option<NullBuffer>, ty: &T) -> Result<ArrayRef> {
        primitive_array(sums, nulls, ty)
    }
}

impl Sum for i128 {
    const CARRIER: T = T::Decimal {
        precision: T::MAX_DECIMAL_PRECISION,
        scale: 0,
    };

    fn to_double(self) -> f64 {
        self as f64
    }

    fn results(sums: Vec<Self>, nulls: Option<NullBuffer>, ty: &T) -> Result<ArrayRef> {
        primitive_array(sums.into_iter().map(i256::from_i128).collect(), nulls, ty)
    }
}

impl Sum for i256 {
    const CARRIER: T = T::Int128;

    fn to_double(self) -> f64 {
        let (low, high) = self.to_parts();
        self.to_i128()
            .map_or(high as f64 * 2_f64.powi(128) + low as f64, |sum| sum as f64)
    }

    fn results(sums: Vec<Self>, nulls: Option<NullBuffer>, ty: &T) -> Result<ArrayRef> {
        let fits = |sum: &Self| match ty {
            T::UInt128 => sum.to_parts().1 == 0,
            T::Int128 => sum.to_i128().is_some(),
            _ => sum.wrapping_abs() < Self::from_i128(10_i128.pow(T::MAX_DECIMAL_PRECISION.into())),
        };
        match ty {
            _ if !sums.iter().all(fits) => Err(overflow("sum", ty)),
            T::Decimal { .. } => {
                primitive_array(sums.into_iter().map(Self::as_i128).collect(), nulls, ty)
            }
            _ => primitive_array(sums, nulls, ty),
        }
    }
}

/// A type of value that is added to an `S`.
trait Addend<S>: ArrowNativeType {
    fn widen(self) -> S;
}

macro_rules! addends {
    ($($addend:ty => $sum:ty: $widen:expr,)*) => {$(
        impl Addend<$sum> for $addend {
            #[inline]
            fn widen(self) -> $sum {
                $widen(self)
            }
        }
    )*};
}

addends! {
    f64 => f64: std::convert::identity,
    i64 => i128: i128::from,
    u64 => i128: i128::from,
    i128 => i256: i256::from_i128,
    i256 => i256: std::convert::identity,
}

/// A group's sum and count sit together, so that a row touches one cache line.
#[derive(Clone, Copy, Default)]
struct Total<S> {
    sum: S,
    count: i64,
}

impl<S: Sum> Total<S> {
    #[inline]
    fn add(&mut self, sum: S, count: i64) {
        self.sum = self.sum.add_wrapping(sum);
        self.count += count;
    }
}

struct Totals<N, S> {
    totals: Vec<Total<S>>,
    recipe: Recipe,
    addend: PhantomData<N>,
}

impl<N: Addend<S>, S: Sum> Totals<N, S> {
    fn boxed(recipe: &Recipe) -> Box<dyn Fold> {
        Box::new(Self {
            totals: Vec::new(),
            recipe: recipe.clone(),
            addend: PhantomData,
        })
    }
}

impl<N: Addend<S>, S: Sum> Fold for Totals<N, S> {
    fn update(&mut self, values: &ArrayRef, groups: &[usize], group_count: usize) -> Result<()> {
        self.totals.resize(group_count, Total::default());
        let totals = self.totals.as_mut_slice();
        for_each_value(values, groups, |group, value: N| {
            totals[group].add(value.widen(), 1)
        });
        Ok(())
    }

    fn update_only_group(&mut self, array: &ArrayRef) -> Result<()> {
        self.totals.resize(1, Total::default());
        let values = primitive_values::<N>(array);
        let add = |sum: S, value: &N| sum.add_wrapping(value.widen());
        let Total { sum, count } = &mut self.totals[0];
        *sum = match array.nulls() {
            None => values.iter().fold(*sum, add),
            Some(nulls) => nulls
                .valid_indices()
                .map(|row| &values[row])
                .fold(*sum, add),
        };
        *count += (array.len() - array.null_count()) as i64;
        Ok(())
    }

    fn merge(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        self.totals.resize(group_count, Total::default());
        let (sums, counts) = (
            primitive_values::<S>(&states[0]),
            primitive_values::<i64>(&states[1]),
        );
        for ((group, sum), count) in groups.iter().zip(&sums).zip(&counts) {
            self.totals[*group].add(*sum, *count);
        }
        Ok(())
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        let totals = emit.take_needed(&mut self.totals);
        let (sums, counts): (Vec<_>, Vec<_>) =
            totals.iter().map(|total| (total.sum, total.count)).unzip();
        Ok(vec![
            primitive_array(sums, None, &S::CARRIER)?,
            primitive_array(counts, None, &T::Int64)?,
        ])
    }

    fn finish(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let totals = emit.take_needed(&mut self.totals);
        let nulls: NullBuffer = totals.iter().map(|total| total.count > 0).collect();
        let nulls = (nulls.null_count() > 0).then_some(nulls);
        if self.recipe.method == Method::Sum {
            return S::results(
                totals.iter().map(|total| total.sum).collect(),
                nulls,
                &self.recipe.output,
            );
        }
        let one = 10_f64.powi(
            self.recipe
                .input
                .digits()
                .map_or(0, |(_, scale)| scale.into()),
        );
        let means = totals
            .iter()
            .map(|total| total.sum.to_double() / (total.count as f64 * one));
        primitive_array(means.collect(), nulls, &T::Double)
    }

    fn size(&self) -> usize {
        self.totals.capacity() * size_of::<Total<S>>()
    }
}
