//! Aggregates, as DataFusion's UDAFs. All skip nulls, and all but `count` give null for no rows.
//!
//! DataFusion's own are used where the meaning is the same. Each of the others is one [`Fold`].
//!
//! [`Fold`]: fold::Fold

mod collect;
mod extreme;
mod fold;
mod total;
mod udaf;

use std::sync::Arc;

use datafusion::functions_aggregate::bool_and_or::{bool_and_udaf, bool_or_udaf};
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::AggregateUDF;
use pergola_types::{LogicalType as T, Result, error};

use crate::function::no_overload;
use crate::{Argument, FunctionKind, Signature};
use udaf::{Method, Recipe};

/// An aggregate, ready to run on an argument of a known type.
#[derive(Debug, Clone)]
pub struct BoundAggregate {
    /// The caller casts the argument to this.
    pub parameter_types: Vec<T>,
    pub return_type: T,
    pub udaf: Arc<AggregateUDF>,
    /// What to tell DataFusion. It is false where the UDAF drops duplicates itself.
    pub distinct: bool,
}

struct Aggregate {
    name: &'static str,
    summary: &'static str,
    /// The parameter and the result of each overload, for the manual.
    overloads: &'static [(&'static str, &'static str)],
    /// Takes the argument's type and whether `DISTINCT` was written.
    bind: fn(&T, bool) -> Option<BoundAggregate>,
}

const AGGREGATES: &[Aggregate] = &[
    Aggregate {
        name: "count",
        summary: "How many values are not null. `count(*)` counts rows.",
        overloads: &[("(ANY)", "INT64")],
        bind: count,
    },
    Aggregate {
        name: "sum",
        summary: "The sum. That of any integers is an INT128.",
        overloads: &[
            ("(INT64)", "INT128"),
            ("(INT128)", "INT128"),
            ("(UINT128)", "UINT128"),
            ("(DOUBLE)", "DOUBLE"),
            ("(DECIMAL)", "DECIMAL"),
        ],
        bind: sum,
    },
    Aggregate {
        name: "avg",
        summary: "The arithmetic mean.",
        overloads: &[
            ("(INT64)", "DOUBLE"),
            ("(INT128)", "DOUBLE"),
            ("(DOUBLE)", "DOUBLE"),
            ("(DECIMAL)", "DOUBLE"),
        ],
        bind: |ty, distinct| Some(own(Method::Average, summed_as(ty)?, T::Double, distinct)),
    },
    Aggregate {
        name: "min",
        summary: "The least value, of any type that is not nested.",
        overloads: &[("(ANY)", "ANY")],
        bind: |ty, _| extreme(Method::Least, ty),
    },
    Aggregate {
        name: "max",
        summary: "The greatest value, of any type that is not nested.",
        overloads: &[("(ANY)", "ANY")],
        bind: |ty, _| extreme(Method::Greatest, ty),
    },
    Aggregate {
        name: "collect",
        summary: "A list of the values that are not null.",
        overloads: &[("(ANY)", "LIST")],
        bind: |ty, distinct| {
            Some(own(
                Method::Collect,
                ty.clone(),
                T::list(ty.clone()),
                distinct,
            ))
        },
    },
];

fn find(name: &str) -> Option<&'static Aggregate> {
    AGGREGATES
        .iter()
        .find(|aggregate| aggregate.name.eq_ignore_ascii_case(name))
}

pub fn is_aggregate(name: &str) -> bool {
    find(name).is_some()
}

/// Binds an aggregate of one argument. `count(*)` is the `count` of a constant.
pub fn bind_aggregate(
    name: &str,
    arguments: &[Argument],
    distinct: bool,
) -> Result<BoundAggregate> {
    let aggregate =
        find(name).ok_or_else(|| error!(UndefinedFunction, "aggregate {name} does not exist"))?;
    let bound = match arguments {
        [argument] => (aggregate.bind)(&argument.ty, distinct),
        _ => None,
    };
    bound.ok_or_else(|| match aggregate.overloads {
        [_] => {
            crate::function::wrong_arguments(aggregate.name, arguments).with_hint(aggregate.summary)
        }
        overloads => no_overload(
            aggregate.name,
            arguments,
            overloads.iter().map(|(takes, _)| takes.to_string()),
        ),
    })
}

pub(crate) fn signatures() -> impl Iterator<Item = Signature> {
    AGGREGATES.iter().flat_map(|aggregate| {
        aggregate
            .overloads
            .iter()
            .map(|(parameters, returns)| Signature {
                name: aggregate.name,
                alias_of: None,
                kind: FunctionKind::Aggregate,
                parameters: parameters.to_string(),
                returns: returns.to_string(),
                summary: aggregate.summary,
            })
    })
}

fn own(method: Method, input: T, output: T, distinct: bool) -> BoundAggregate {
    let udaf = Recipe {
        method,
        input: input.clone(),
        output: output.clone(),
        distinct,
    }
    .into_udaf();
    BoundAggregate {
        parameter_types: vec![input],
        return_type: output,
        udaf,
        distinct: false,
    }
}

fn count(ty: &T, distinct: bool) -> Option<BoundAggregate> {
    // DataFusion counts distinct values quickly in many groups only if they are integers.
    if distinct && !ty.to_arrow().is_integer() {
        return Some(own(Method::CountDistinct, ty.clone(), T::Int64, true));
    }
    Some(BoundAggregate {
        parameter_types: vec![ty.clone()],
        return_type: T::Int64,
        udaf: count_udaf(),
        distinct,
    })
}

/// The few types in which numbers are added up.
fn summed_as(ty: &T) -> Option<T> {
    match ty {
        T::UInt64 | T::Int128 | T::UInt128 | T::Decimal { .. } => Some(ty.clone()),
        T::Float | T::Double => Some(T::Double),
        _ => (ty.is_integer() || *ty == T::Any).then_some(T::Int64),
    }
}

fn sum(ty: &T, distinct: bool) -> Option<BoundAggregate> {
    let input = summed_as(ty)?;
    let output = match input {
        T::Double | T::UInt128 => input.clone(),
        T::Decimal { scale, .. } => T::Decimal {
            precision: T::MAX_DECIMAL_PRECISION,
            scale,
        },
        _ => T::Int128,
    };
    Some(own(Method::Sum, input, output, distinct))
}

fn extreme(method: Method, ty: &T) -> Option<BoundAggregate> {
    let udaf = match (ty, method) {
        (T::Any, _) => return extreme(method, &T::Int64),
        (T::Float | T::Double | T::Interval, _) => {
            return Some(own(method, ty.clone(), ty.clone(), false));
        }
        _ if ty.is_nested() => return None,
        (T::Bool, Method::Least) => bool_and_udaf(),
        (T::Bool, _) => bool_or_udaf(),
        (_, Method::Least) => min_udaf(),
        _ => max_udaf(),
    };
    Some(BoundAggregate {
        parameter_types: vec![ty.clone()],
        return_type: ty.clone(),
        udaf,
        distinct: false,
    })
}
