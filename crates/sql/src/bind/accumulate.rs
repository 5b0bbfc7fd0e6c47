//! The parts that aggregates are built from: DataFusion's own, exact sums, and ordered arrays.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::functions_aggregate::{array_agg, bool_and_or, count, min_max, sum};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{self as df, AggregateUDF, Expr, lit};
use pergola_types::{Error, Result};

use super::call::registered;
use super::choice::case_when;
use super::window::{Direction, Frame};
use super::{Binder, Typed};
use crate::types::{Datum, Type, key};

/// Which rows an aggregate sees, and in what order.
pub struct Input {
    pub is_distinct: bool,
    pub filter: Option<Expr>,
    pub order: Vec<(Typed, Direction)>,
    pub frame: Option<Frame>,
}

impl Input {
    /// Whether rows also leave what it sees.
    pub fn slides(&self) -> bool {
        self.frame.as_ref().is_some_and(Frame::slides)
    }
}

impl Binder<'_> {
    pub(super) fn native(
        &mut self,
        function: Arc<AggregateUDF>,
        mut arguments: Vec<Expr>,
        returns: Type,
        input: &Input,
    ) -> Typed {
        if let Some(filter) = &input.filter {
            // DataFusion would compute the arguments of the rows that the filter drops too.
            let may_fail =
                |argument: &&mut Expr| !matches!(argument, Expr::Column(_) | Expr::Literal(..));
            for argument in arguments.iter_mut().filter(may_fail) {
                *argument = case_when(filter.clone(), argument.clone(), None);
            }
        }
        let expr = match &input.frame {
            Some(frame) => self.over(function.into(), arguments, input.filter.clone(), frame),
            None => {
                let (filter, name) = (input.filter.clone().map(Box::new), self.fresh_name());
                let call = AggregateFunction::new_udf(
                    function,
                    arguments,
                    input.is_distinct,
                    filter,
                    Vec::new(),
                    None,
                );
                registered(
                    &mut self.level().aggregates,
                    Expr::AggregateFunction(call),
                    name,
                )
            }
        };
        Typed::new(expr, returns)
    }

    pub(super) fn count(&mut self, value: &Typed, input: &Input) -> Result<Typed> {
        let value = self.reused(value)?;
        let counted = if input.is_distinct {
            self.order_key(value)?
        } else {
            value
        };
        Ok(self.native(count::count_udaf(), vec![counted.expr], Type::Int8, input))
    }

    pub(super) fn all_or_any(
        &mut self,
        value: &Typed,
        is_all: bool,
        input: &Input,
    ) -> Result<Typed> {
        if input.frame.is_none() {
            let native = if is_all {
                bool_and_or::bool_and_udaf()
            } else {
                bool_and_or::bool_or_udaf()
            };
            return Ok(self.native(native, vec![value.expr.clone()], Type::Bool, input));
        }
        // Those two cannot slide along a window.
        let native = if is_all {
            min_max::min_udaf()
        } else {
            min_max::max_udaf()
        };
        let extreme = self.native(
            native,
            vec![df::cast(value.expr.clone(), Type::Int4.arrow())],
            Type::Int4,
            input,
        );
        Ok(Typed::new(extreme.expr.eq(lit(1)), Type::Bool))
    }

    /// Of exact numbers or of intervals.
    pub(super) fn sum(&mut self, value: &Typed, input: &Input) -> Result<Typed> {
        let value = self.reused(value)?;
        match value.ty {
            Type::Int2 | Type::Int4 => {
                let wide = self.implicitly(value, &Type::Int8)?.expr;
                Ok(self.native(sum::sum_udaf(), vec![wide], Type::Int8, input))
            }
            Type::Int8 => {
                let wide = df::cast(value.expr, arrow::datatypes::DataType::Decimal128(20, 0));
                let sum = self.native(sum::sum_udaf(), vec![wide], Type::Numeric, input);
                Ok(
                    self.kernel("numeric", vec![sum.expr], Type::Numeric, |values, _| {
                        Ok(values[0].clone())
                    }),
                )
            }
            Type::Numeric => {
                let (key, scale) = (
                    self.key(value.clone())?.expr,
                    self.call("__scale", vec![value])?.expr,
                );
                let sum = self.native(sum::sum_udaf(), vec![key], Type::Numeric, input);
                let scale = self.native(min_max::max_udaf(), vec![scale], Type::Int4, input);
                self.call("__sum", vec![sum, scale])
            }
            _ => self
                .collected(value, input)
                .and_then(|all| self.call("__sum", vec![all])),
        }
    }

    pub(super) fn exact_spread(
        &mut self,
        value: &Typed,
        lost: i32,
        is_root: bool,
        input: &Input,
    ) -> Result<Typed> {
        if input.is_distinct {
            return Err(Error::unsupported(
                "DISTINCT in the variance of exact numbers",
            ));
        }
        let value = self.implicitly(value.clone(), &Type::Numeric)?;
        let factors = vec![self.reused(&value)?, self.reused(&value)?];
        let square = self.call("*", factors)?;
        let sums = vec![
            self.sum(&value, input)?,
            self.sum(&square, input)?,
            self.count(&value, input)?,
        ];
        self.call(
            "__variance",
            [
                sums,
                vec![
                    Typed::literal(lost, Type::Int4)?,
                    Typed::literal(is_root, Type::Bool)?,
                ],
            ]
            .concat(),
        )
    }

    /// The values of a group as an array, in order and without repeats if that is asked for.
    pub(super) fn collected(&mut self, value: Typed, input: &Input) -> Result<Typed> {
        let (ty, is_distinct) = (value.ty.clone().array(), input.is_distinct);
        let unsorted = Input {
            is_distinct: false,
            filter: input.filter.clone(),
            order: Vec::new(),
            frame: input.frame.clone(),
        };
        if input.order.is_empty() && !is_distinct {
            return Ok(self.native(array_agg::array_agg_udaf(), vec![value.expr], ty, &unsorted));
        }
        let item = value.ty.clone();
        let (keys, directions): (Vec<_>, Vec<_>) = input.order.iter().cloned().unzip();
        let keys = keys
            .into_iter()
            .map(|key| self.key(key))
            .collect::<Result<_>>()?;
        let row = self.row([keys, vec![value]].concat())?;
        let rows = self.native(
            array_agg::array_agg_udaf(),
            vec![row.expr],
            row.ty.array(),
            &unsorted,
        );
        let name = format!("sorted {directions:?} distinct={is_distinct}");
        Ok(self.kernel(name, vec![rows.expr], ty, move |values, _| {
            let mut rows: Vec<_> = values[0].list().iter().map(Datum::list).collect();
            rows.sort_by(|a, b| {
                let by_keys = directions
                    .iter()
                    .zip(a.iter().zip(*b))
                    .map(|(direction, (a, b))| direction.compare(a, b));
                by_keys
                    .fold(std::cmp::Ordering::Equal, std::cmp::Ordering::then)
                    .then_with(|| {
                        if is_distinct {
                            a.last()
                                .zip(b.last())
                                .map_or(std::cmp::Ordering::Equal, |(a, b)| {
                                    key::compare(a, b, &item)
                                })
                        } else {
                            std::cmp::Ordering::Equal
                        }
                    })
            });
            let mut seen = HashSet::new();
            rows.retain(|row| {
                !is_distinct || seen.insert(row.last().map(|value| key::bytes(value, &item)))
            });
            Ok(values[0]
                .non_null()
                .map(|_| {
                    rows.iter()
                        .map(|row| row.last().cloned())
                        .collect::<Datum>()
                })
                .into())
        }))
    }
}
