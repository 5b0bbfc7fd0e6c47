//! PostgreSQL's aggregates, each built from one or more of DataFusion's and a last step.

use datafusion::common::tree_node::TreeNode;
use datafusion::functions_aggregate::{bit_and_or_xor, min_max};
use datafusion::logical_expr as df;
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr};

use super::accumulate::Input;
use super::call::CallArguments;
use super::coerce::array_of;
use super::statistics::statistic_named;
use super::window::{Direction, is_window_function};
use super::{Binder, Clause, Typed};
use crate::run::OuterReference;
use crate::types::Type;

const OWN: &str = "array_agg avg bit_and bit_or bit_xor bool_and bool_or count every json_agg \
    json_object_agg jsonb_agg jsonb_object_agg max min mode percentile_cont percentile_disc \
    string_agg sum";

/// With the degrees of freedom lost, and whether the root is taken.
const SPREADS: &[(&str, i32, bool)] = &[
    ("variance", 1, false),
    ("var_samp", 1, false),
    ("var_pop", 0, false),
    ("stddev", 1, true),
    ("stddev_samp", 1, true),
    ("stddev_pop", 0, true),
];

pub fn is_aggregate(name: &str) -> bool {
    OWN.split_whitespace().any(|known| known == name) || statistic_named(name).is_some()
}

impl Binder<'_> {
    pub(super) fn aggregate_or_window(
        &mut self,
        name: &str,
        call: &ast::Function,
        arguments: &CallArguments,
    ) -> Result<Typed> {
        let inner = match (self.level().clause, &call.over) {
            (Clause::Select, Some(_)) => Clause::WindowArgument,
            (_, Some(_)) => bail!(
                WindowingError,
                "window functions are allowed only in the select list and ORDER BY, and cannot \
                 be nested"
            ),
            (Clause::Plain(place), _) => bail!(
                GroupingError,
                "aggregate functions are not allowed in {place}"
            ),
            (Clause::GroupBy, _) => bail!(
                GroupingError,
                "aggregate functions are not allowed in GROUP BY"
            ),
            _ => Clause::Plain("the arguments of an aggregate"),
        };
        if !is_aggregate(name) && !is_window_function(name) {
            bail!(
                WrongObjectType,
                "OVER specified, but {name} is not a window function nor an aggregate function"
            );
        }
        let is_ordered_set = matches!(name, "mode" | "percentile_cont" | "percentile_disc");
        if is_ordered_set != (call.within_group.len() == 1) {
            bail!(
                WrongObjectType,
                "WITHIN GROUP with one sort key is for mode, percentile_cont and \
                 percentile_disc, which need it"
            );
        }
        let (values, input) = self.in_clause(inner, |binder| {
            let values = match arguments.values {
                [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] if name == "count" => {
                    vec![Typed::literal(1, Type::Int8)?]
                }
                values => binder.arguments(values)?,
            };
            let order = arguments.order.iter().chain(&call.within_group);
            let order = order
                .map(|key| Ok((binder.expr(&key.expr)?, Direction::of(key))))
                .collect::<Result<_>>()?;
            let filter = call
                .filter
                .as_ref()
                .map(|filter| binder.predicate(filter, "FILTER"))
                .transpose()?;
            let frame = call
                .over
                .as_ref()
                .map(|over| binder.frame(over))
                .transpose()?;
            Ok((
                values,
                Input {
                    is_distinct: arguments.is_distinct,
                    filter,
                    order,
                    frame,
                },
            ))
        })?;
        if let Some(frame) = &input.frame {
            if input.is_distinct || !input.order.is_empty() {
                return Err(Error::unsupported(
                    "DISTINCT or ORDER BY in the arguments of a window function",
                ));
            }
            if is_window_function(name) {
                super::refuse(&[(
                    input.filter.is_some(),
                    "FILTER for a window function that is no aggregate",
                )])?;
                return self.window_function(name, values, frame);
            }
        } else if reads_only_outer_query(&values, &input) {
            return Err(Error::unsupported(
                "an aggregate of an outer query's columns within a subquery",
            ));
        }
        let types: Vec<_> = values.iter().map(|value| value.ty.to_string()).collect();
        let missing = || {
            error!(
                UndefinedFunction,
                "function {name}({}) does not exist",
                types.join(", ")
            )
        };
        match is_ordered_set {
            true => self.ordered_set(name, values, input),
            false => self.aggregate(name, values, &input)?.ok_or_else(missing),
        }
    }

    /// `None` if there is none for these arguments.
    fn aggregate(
        &mut self,
        name: &str,
        values: Vec<Typed>,
        input: &Input,
    ) -> Result<Option<Typed>> {
        let values = values
            .into_iter()
            .map(|value| self.known(value))
            .collect::<Result<Vec<_>>>()?;
        if let Some((count, statistic)) = statistic_named(name)
            && values.len() == count
            && values
                .iter()
                .all(|value| value.ty.is_float() || count == 2 && value.ty.is_number())
        {
            return self.statistic(name, statistic, values, input).map(Some);
        }
        if let Some(&(_, lost, is_root)) = SPREADS.iter().find(|spread| spread.0 == name) {
            return match &values[..] {
                [value] if value.ty.is_number() => {
                    self.exact_spread(value, lost, is_root, input).map(Some)
                }
                _ => Ok(None),
            };
        }
        let extreme = || {
            if name == "min" {
                min_max::min_udaf()
            } else {
                min_max::max_udaf()
            }
        };
        let same_type = |binder: &mut Self, native, value: &Typed| {
            binder.native(native, vec![value.expr.clone()], value.ty.clone(), input)
        };
        Ok(Some(match (name, &values[..]) {
            ("count", [value]) => self.count(value, input)?,
            ("sum", [value]) if value.ty.is_number() || value.ty == Type::Interval => {
                self.sum(value, input)?
            }
            ("avg", [value]) if value.ty.is_number() || value.ty == Type::Interval => {
                let (sum, count) = (self.sum(value, input)?, self.count(value, input)?);
                let sum = if sum.ty.is_integer() {
                    self.implicitly(sum, &Type::Numeric)?
                } else {
                    sum
                };
                self.call("/", vec![sum, count])?
            }
            ("min" | "max", [value]) if value.ty.is_float() => {
                self.float_extreme(extreme(), value, input)?
            }
            // DataFusion's own miss DISTINCT, and cannot slide along a window.
            ("bit_and" | "bit_or" | "bit_xor", [value])
                if value.ty.is_integer() && (input.is_distinct || input.slides()) =>
            {
                let all = self.collected(value.clone(), input)?;
                self.call(&format!("__{name}"), vec![all])?
            }
            ("min" | "max", [value])
                if matches!(value.ty.item().unwrap_or(&value.ty), Type::Interval)
                    || matches!(value.ty.item(), Some(Type::Numeric)) =>
            {
                let all = self.collected(value.clone(), input)?;
                self.call(&format!("__{name}"), vec![all])?
            }
            ("min" | "max", [value])
                if value.ty != Type::Bool && !value.ty.is_json() && value.ty.fields().is_none() =>
            {
                let value = if value.ty == Type::Varchar {
                    self.implicitly(value.clone(), &Type::Text)?
                } else {
                    value.clone()
                };
                same_type(self, extreme(), &value)
            }
            ("bool_and" | "every", [value]) if value.ty == Type::Bool => {
                self.all_or_any(value, true, input)?
            }
            ("bool_or", [value]) if value.ty == Type::Bool => {
                self.all_or_any(value, false, input)?
            }
            ("bit_and", [value]) if value.ty.is_integer() => {
                same_type(self, bit_and_or_xor::bit_and_udaf(), value)
            }
            ("bit_or", [value]) if value.ty.is_integer() => {
                same_type(self, bit_and_or_xor::bit_or_udaf(), value)
            }
            ("bit_xor", [value]) if value.ty.is_integer() => {
                same_type(self, bit_and_or_xor::bit_xor_udaf(), value)
            }
            ("array_agg", [value]) => {
                array_of(&value.ty).and_then(|_| self.collected(value.clone(), input))?
            }
            ("json_agg" | "jsonb_agg", [value]) => {
                let all = self.collected(value.clone(), input)?;
                self.call(&format!("__{name}"), vec![all])?
            }
            ("string_agg", [text, separator])
                if !text.ty.is_string() && text.ty != Type::Char || !separator.ty.is_string() =>
            {
                return Ok(None);
            }
            ("string_agg" | "json_object_agg" | "jsonb_object_agg", [_, _]) => {
                let pair = self.row(values)?;
                let all = self.collected(pair, input)?;
                self.call(&format!("__{name}"), vec![all])?
            }
            _ => return Ok(None),
        }))
    }

    fn ordered_set(&mut self, name: &str, direct: Vec<Typed>, input: Input) -> Result<Typed> {
        let mut value = self.known(input.order[0].0.clone())?;
        if name == "percentile_cont" && value.ty != Type::Interval {
            value = self.implicitly(value, &Type::Float8)?;
        }
        let all = self.collected(value, &input)?;
        self.call(&format!("__{name}"), [vec![all], direct].concat())
    }

    pub(super) fn grouping(&mut self, values: Vec<Typed>) -> Result<Typed> {
        if matches!(self.level().clause, Clause::Plain(_) | Clause::GroupBy) || values.len() > 31 {
            bail!(
                GroupingError,
                "GROUPING takes fewer than 32 arguments, and is allowed only after grouping"
            );
        }
        let name = self.fresh_name();
        self.level().groupings.push((
            values.into_iter().map(|value| value.expr).collect(),
            name.clone(),
        ));
        Ok(Typed::new(df::ident(name), Type::Int4))
    }
}

/// Such an aggregate belongs to the outer query, and makes one group of its rows.
fn reads_only_outer_query(values: &[Typed], input: &Input) -> bool {
    let keys = input.order.iter().map(|key| &key.0);
    let mut exprs = values
        .iter()
        .chain(keys)
        .map(|value| &value.expr)
        .chain(&input.filter);
    let is_outer = |part: &df::Expr| Ok(OuterReference::of(part).is_some());
    !exprs.clone().any(df::Expr::any_column_refs)
        && exprs.any(|expr| expr.exists(is_outer).unwrap_or(false))
}
