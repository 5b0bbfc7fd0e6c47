//! Sums and statistics of floats. DataFusion's own lose their digits on large values that lie close
//! together, and subtract what leaves a window, which a NaN or a large value does not survive.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{Accumulator, AggregateUDF, Volatility, create_udaf};

use crate::types::key::with_positive_nan;

/// The count, the sums, and the sums of products of the deviations from the means.
#[derive(Debug, Clone, Copy, Default)]
pub struct Moments {
    pub n: f64,
    pub sx: f64,
    pub sy: f64,
    pub sxx: f64,
    pub syy: f64,
    pub sxy: f64,
}

pub type Statistic = fn(&Moments) -> Option<f64>;

impl Moments {
    /// Youngs and Cramer's update, which PostgreSQL uses too.
    pub fn with(self, (y, x): (f64, f64)) -> Self {
        let (n, sx, sy) = (self.n + 1., self.sx + x, self.sy + y);
        // For the first pair these are zero, or NaN if it is not finite.
        let (dx, dy) = (x * n - sx, y * n - sy);
        let scale = 1. / (n * self.n.max(1.));
        Self {
            n,
            sx,
            sy,
            sxx: self.sxx + dx * dx * scale,
            syy: self.syy + dy * dy * scale,
            sxy: self.sxy + dx * dy * scale,
        }
    }

    fn merged(self, other: Self) -> Self {
        if self.n == 0. || other.n == 0. {
            return if self.n == 0. { other } else { self };
        }
        let (n, weight) = (self.n + other.n, self.n * other.n / (self.n + other.n));
        let (dx, dy) = (
            self.sx / self.n - other.sx / other.n,
            self.sy / self.n - other.sy / other.n,
        );
        Self {
            n,
            sx: self.sx + other.sx,
            sy: self.sy + other.sy,
            sxx: self.sxx + other.sxx + dx * dx * weight,
            syy: self.syy + other.syy + dy * dy * weight,
            sxy: self.sxy + other.sxy + dx * dy * weight,
        }
    }
}

/// An aggregate of `y` and `x`. One that `slides` keeps the rows of its window.
pub fn moments_udaf(name: &str, statistic: Statistic, slides: bool) -> Arc<AggregateUDF> {
    Arc::new(create_udaf(
        name,
        vec![DataType::Float64; 2],
        Arc::new(DataType::Float64),
        Volatility::Immutable,
        Arc::new(move |_| {
            Ok(Box::new(Running {
                statistic,
                newer: Moments::default(),
                older: Vec::new(),
                window: slides.then(VecDeque::new),
            }))
        }),
        Arc::new(vec![DataType::Float64; 6]),
    ))
}

/// A window is two stacks, so that a row can leave it without a subtraction.
#[derive(Debug)]
struct Running {
    statistic: Statistic,
    /// Of the rows that `older` does not cover.
    newer: Moments,
    /// The last is of all the older rows, the one before it of all but the oldest, and so on.
    older: Vec<Moments>,
    window: Option<VecDeque<(f64, f64)>>,
}

fn pairs(values: &[ArrayRef]) -> impl Iterator<Item = (f64, f64)> {
    let column = |i: usize| values[i].as_primitive::<Float64Type>().iter();
    column(0).zip(column(1)).filter_map(|(y, x)| y.zip(x))
}

impl Accumulator for Running {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.newer = pairs(values).fold(self.newer, Moments::with);
        if let Some(window) = &mut self.window {
            window.extend(pairs(values));
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let window = self.window.get_or_insert_default();
        for _ in pairs(values) {
            if self.older.is_empty() {
                self.newer = Moments::default();
                self.older
                    .extend(window.iter().rev().scan(self.newer, |all, pair| {
                        *all = all.with(*pair);
                        Some(*all)
                    }));
            }
            self.older.pop();
            window.pop_front();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.window.is_some()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        // A short window is added up in its order, so that it is rounded as in PostgreSQL.
        const SHORT_WINDOW: usize = 32;
        let all = match &self.window {
            Some(window) if window.len() <= SHORT_WINDOW => window
                .iter()
                .copied()
                .fold(Moments::default(), Moments::with),
            _ => self
                .older
                .last()
                .copied()
                .unwrap_or_default()
                .merged(self.newer),
        };
        Ok(ScalarValue::Float64(
            (self.statistic)(&all).map(with_positive_nan),
        ))
    }

    fn size(&self) -> usize {
        let rows = self.window.as_ref().map_or(0, VecDeque::capacity);
        size_of::<Self>()
            + rows * size_of::<(f64, f64)>()
            + self.older.capacity() * size_of::<Moments>()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let Moments {
            n,
            sx,
            sy,
            sxx,
            syy,
            sxy,
        } = self.newer;
        Ok([n, sx, sy, sxx, syy, sxy].map(ScalarValue::from).into())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for row in 0..states[0].len() {
            let [n, sx, sy, sxx, syy, sxy] =
                std::array::from_fn(|i| states[i].as_primitive::<Float64Type>().value(row));
            self.newer = self.newer.merged(Moments {
                n,
                sx,
                sy,
                sxx,
                syy,
                sxy,
            });
        }
        Ok(())
    }
}
