//! The aggregates of floats.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{Float64Type, Int64Type};
use datafusion::functions_aggregate::{average, sum};
use datafusion::logical_expr::AggregateUDF;
use pergola_types::Result;

use super::accumulate::Input;
use super::{Binder, Typed};
use crate::run::{Call, Moments, Operands, Statistic, moments_udaf};
use crate::types::cast::Coercion;
use crate::types::key::{ordered_bits, with_positive_nan};
use crate::types::{Datum, Type};

/// With the number of arguments. Of two, the first is `y`.
const STATISTICS: &[(&str, usize, Statistic)] = &[
    ("sum", 1, |m| (m.n > 0.).then_some(m.sx)),
    ("avg", 1, |m| ratio(m.sx, m.n)),
    ("var_pop", 1, |m| ratio(m.sxx, m.n)),
    ("var_samp variance", 1, |m| of_sample(m, m.sxx)),
    ("stddev_pop", 1, |m| ratio(m.sxx, m.n).map(f64::sqrt)),
    ("stddev_samp stddev", 1, |m| {
        of_sample(m, m.sxx).map(f64::sqrt)
    }),
    ("covar_pop", 2, |m| ratio(m.sxy, m.n)),
    ("covar_samp", 2, |m| of_sample(m, m.sxy)),
    ("corr", 2, |m| {
        (m.sxx != 0. && m.syy != 0.).then(|| m.sxy / (m.sxx * m.syy).sqrt())
    }),
    ("regr_count", 2, |m| Some(m.n)),
    ("regr_avgx", 2, |m| ratio(m.sx, m.n)),
    ("regr_avgy", 2, |m| ratio(m.sy, m.n)),
    ("regr_sxx", 2, |m| (m.n > 0.).then_some(m.sxx)),
    ("regr_syy", 2, |m| (m.n > 0.).then_some(m.syy)),
    ("regr_sxy", 2, |m| (m.n > 0.).then_some(m.sxy)),
    ("regr_slope", 2, |m| ratio(m.sxy, m.sxx)),
    ("regr_intercept", 2, |m| {
        ratio(m.sx * m.sxy, m.sxx).map(|rise| (m.sy - rise) / m.n)
    }),
    ("regr_r2", 2, |m| {
        (m.sxx != 0.).then(|| ratio(m.sxy * m.sxy, m.sxx * m.syy).unwrap_or(1.))
    }),
];

fn ratio(dividend: f64, divisor: f64) -> Option<f64> {
    (divisor != 0.).then(|| dividend / divisor)
}

fn of_sample(moments: &Moments, sum: f64) -> Option<f64> {
    (moments.n > 1.).then(|| sum / (moments.n - 1.))
}

/// With its number of arguments.
pub fn statistic_named(name: &str) -> Option<(usize, Statistic)> {
    let mut all = STATISTICS.iter();
    let found = all.find(|known| known.0.split(' ').any(|known| known == name));
    found.map(|known| (known.1, known.2))
}

impl Binder<'_> {
    pub(super) fn statistic(
        &mut self,
        name: &str,
        statistic: Statistic,
        values: Vec<Typed>,
        input: &Input,
    ) -> Result<Typed> {
        let returns = match name {
            "sum" => values[0].ty.clone(),
            "regr_count" => Type::Int8,
            _ => Type::Float8,
        };
        let floats = values
            .into_iter()
            .map(|value| self.implicitly(value, &Type::Float8));
        let mut floats = floats.collect::<Result<Vec<_>>>()?;
        let result = if matches!(name, "sum" | "avg") && !input.slides() {
            let native = if name == "sum" {
                sum::sum_udaf()
            } else {
                average::avg_udaf()
            };
            let result = self.native(native, vec![floats.remove(0).expr], Type::Float8, input);
            self.order_key(result)?
        } else if input.is_distinct {
            let rows = self.row(floats)?;
            let rows = self.collected(rows, input)?.expr;
            self.kernel(name, vec![rows], Type::Float8, move |values, _| {
                let pair = |row: &Datum| {
                    let (y, x) = (
                        row.list().first()?.non_null()?,
                        row.list().last()?.non_null()?,
                    );
                    Some((y.float(), x.float()))
                };
                let pairs = values[0].list().iter().filter_map(pair);
                Ok(statistic(&pairs.fold(Moments::default(), Moments::with)).into())
            })
        } else {
            let (y, x) = (
                self.reused(&floats[0])?.expr,
                floats.remove(floats.len() - 1).expr,
            );
            // A volatile value must not be drawn twice, and of one value only `x` is read.
            let y = if floats.is_empty() {
                datafusion::logical_expr::lit(0f64)
            } else {
                y
            };
            self.native(
                moments_udaf(name, statistic, input.slides()),
                vec![y, x],
                Type::Float8,
                input,
            )
        };
        self.coerce(result, &returns, Coercion::Assignment)
    }

    /// DataFusion's `min` and `max` of groups miss infinities and NaN, so they are given integers.
    pub(super) fn float_extreme(
        &mut self,
        native: Arc<AggregateUDF>,
        value: &Typed,
        input: &Input,
    ) -> Result<Typed> {
        let to_bits = |operands: &Operands| -> Result<ArrayRef> {
            let floats = operands.arrays[0].as_primitive::<Float64Type>();
            let bits = |float: f64| ordered_bits(with_positive_nan(float).to_bits() as i64);
            Ok(Arc::new(floats.unary::<_, Int64Type>(bits)))
        };
        let from_bits = |operands: &Operands| -> Result<ArrayRef> {
            let bits = operands.arrays[0].as_primitive::<Int64Type>();
            Ok(Arc::new(bits.unary::<_, Float64Type>(|bits| {
                f64::from_bits(ordered_bits(bits) as u64)
            })))
        };
        let wide = self.implicitly(value.clone(), &Type::Float8)?.expr;
        let bits =
            Call::new("bits".into(), &Type::Int8, &self.slot, Box::new(to_bits)).folded(vec![wide]);
        let extreme = self.native(native, vec![bits], Type::Int8, input).expr;
        let float = Call::new(
            "float".into(),
            &Type::Float8,
            &self.slot,
            Box::new(from_bits),
        )
        .deferred(vec![extreme]);
        self.coerce(
            Typed::new(float, Type::Float8),
            &value.ty,
            Coercion::Assignment,
        )
    }
}
