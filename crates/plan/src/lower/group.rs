//! Grouping and DISTINCT, also over rows that stand for many.

use pergola_exec::{Aggregate, Arrangement, Expr, Variable, Variables};
use pergola_functions::{Argument, bind_aggregate};
use pergola_types::{LogicalType, Result};

use super::Lowering;
use super::flow::Flow;
use crate::build::{self, Namer};
use crate::logical::Aggregation;

/// The most that one aggregate of fixed width holds for a group, while its state is handed on.
const STATE_BYTES: usize = 96;

/// DataFusion's aggregates for one grouping, and what is computed before and after them.
struct Grouping<'a> {
    namer: &'a mut Namer,
    before: Vec<(Variable, Expr)>,
    aggregates: Vec<Aggregate>,
    after: Vec<(Variable, Expr)>,
}

impl Grouping<'_> {
    fn aggregate(
        &mut self,
        name: &str,
        distinct: bool,
        argument: Option<Variable>,
        output: Option<Variable>,
    ) -> Result<Expr> {
        let ty = argument
            .as_ref()
            .map_or(LogicalType::Bool, |argument| argument.ty().clone());
        let bound = bind_aggregate(name, &[Argument::of_type(ty)], distinct)?;
        let shown = argument
            .as_ref()
            .map(Variable::to_string)
            .unwrap_or_default();
        let output = output.unwrap_or_else(|| {
            self.namer
                .variable(format!("{name}({shown})"), bound.return_type)
        });
        let result = Expr::from(&output);
        self.aggregates.push(Aggregate {
            function: bound.udaf,
            distinct: bound.distinct,
            argument,
            output,
        });
        Ok(result)
    }

    fn sum(&mut self, summed: Expr) -> Result<Expr> {
        let summed = self.namer.variable_for(summed, &mut self.before);
        self.aggregate("sum", false, Some(summed), None)
    }

    /// `count`, `sum` or `avg` over rows that each stand for `weight` rows.
    fn weighted(&mut self, aggregation: &Aggregation, weight: Expr) -> Result<Expr> {
        let counted = counted(aggregation, weight.clone())?;
        let Some(value) = aggregation
            .argument
            .as_ref()
            .filter(|_| aggregation.name != "count")
        else {
            let count = build::cast(self.sum(counted)?, &LogicalType::Int64);
            return build::call("coalesce", [count, build::integer(0)?]);
        };
        let wide = if value.ty().is_integer() {
            LogicalType::Int128
        } else {
            LogicalType::Double
        };
        let total = self.sum(build::call(
            "*",
            [Expr::from(value), weight].map(|factor| build::cast(factor, &wide)),
        )?)?;
        match aggregation.name.as_str() {
            "sum" => Ok(total),
            _ => build::call(
                "/",
                [total, self.sum(counted)?].map(|sum| build::cast(sum, &LogicalType::Double)),
            ),
        }
    }
}

/// How many rows one row stands for, if not one.
fn weight(flow: &Flow, aggregation: &Aggregation) -> Result<Option<Expr>> {
    build::product(flow.weights.iter().chain(&aggregation.times))
}

/// What one row adds to a `count` of the aggregation's argument.
fn counted(aggregation: &Aggregation, weight: Expr) -> Result<Expr> {
    Ok(match &aggregation.argument {
        Some(argument) => {
            build::choose(build::is_null(argument.into()), build::integer(0)?, weight)
        }
        None => weight,
    })
}

impl Lowering<'_> {
    pub(super) fn group(
        &mut self,
        flow: Flow,
        keys: &[Variable],
        aggregations: &[Aggregation],
    ) -> Result<Flow> {
        let given: Variables = keys
            .iter()
            .chain(aggregations.iter().map(|a| &a.output))
            .cloned()
            .collect();
        let is_count =
            |aggregation: &Aggregation| aggregation.name == "count" && !aggregation.distinct;
        if flow
            .unique
            .as_ref()
            .is_some_and(|unique| keys.contains(unique))
            && aggregations.iter().all(is_count)
        {
            return self.one_row_a_group(flow, aggregations, &given);
        }
        let (mut before, mut aggregates, mut groups) = (Vec::new(), Vec::new(), Vec::new());
        for key in keys {
            let comparable = self.comparable(key.into(), &mut before);
            if comparable != *key {
                aggregates.push(Aggregate::any_value(key.clone(), key.clone()));
            }
            groups.push(comparable);
        }
        let mut grouping = Grouping {
            namer: &mut self.namer,
            before,
            aggregates,
            after: Vec::new(),
        };
        for aggregation in aggregations {
            let Aggregation {
                name,
                distinct,
                argument,
                output,
                ..
            } = aggregation;
            match weight(&flow, aggregation)?.filter(|_| !aggregation.ignores_duplicates()) {
                Some(weight) => {
                    let result = grouping.weighted(aggregation, weight)?;
                    grouping.after.push((output.clone(), result));
                }
                None => {
                    let may_repeat = *distinct && *argument != flow.unique;
                    grouping.aggregate(name, may_repeat, argument.clone(), Some(output.clone()))?;
                }
            }
        }
        let Grouping {
            before,
            aggregates,
            after,
            ..
        } = grouping;
        let arguments = aggregates
            .iter()
            .filter_map(|aggregate| aggregate.argument.as_ref());
        let read: Variables = groups.iter().chain(arguments).cloned().collect();
        let node = keys
            .first()
            .filter(|key| keys.len() == 1 && self.node_tables.contains_key(key));
        let arrangement = node.and_then(|node| self.arrangement(&flow, node, aggregations));
        let rows = match node {
            Some(node) => flow
                .rows
                .min(self.statistics.nodes(&self.node_tables[node])),
            None if keys.is_empty() => 1.0,
            None => flow.rows,
        };
        let pipeline = self.compute(flow, before, &read)?.pipeline;
        let pipeline = match node.zip(arrangement) {
            Some((node, arrangement)) => {
                pipeline.aggregate_by_node(node, arrangement, &aggregates)?
            }
            None => pipeline.aggregate(&groups, &aggregates)?,
        };
        let grouped = Flow {
            unique: node.cloned(),
            ..Flow::new(pipeline, rows)
        };
        self.compute(grouped, after, &given)
    }

    /// How the rows can be grouped by `node` without hashing, if that is worth while.
    fn arrangement(
        &self,
        flow: &Flow,
        node: &Variable,
        aggregations: &[Aggregation],
    ) -> Option<Arrangement> {
        if self.is_correlated || !self.statistics.are_many(flow.rows) {
            return None;
        }
        if [&flow.clustered, &flow.unique].contains(&&Some(node.clone())) {
            return Some(Arrangement::Adjacent);
        }
        let tables = &self.node_tables[node];
        let nodes = self.statistics.nodes(tables);
        let is_fixed = |aggregation: &Aggregation| {
            !aggregation.keeps_values() && aggregation.output.ty().to_arrow().is_primitive()
        };
        let states = flow.pipeline.partitions() * aggregations.len();
        let fits = nodes * (states * STATE_BYTES) as f64 <= self.spare_bytes as f64;
        (flow.rows >= nodes && fits && aggregations.iter().all(is_fixed))
            .then(|| Arrangement::Scattered(tables.clone()))
    }

    fn one_row_a_group(
        &mut self,
        flow: Flow,
        counts: &[Aggregation],
        given: &Variables,
    ) -> Result<Flow> {
        let counts = counts.iter().map(|count| {
            let weight = weight(&flow, count)?.map_or_else(|| build::integer(1), Ok)?;
            Ok((count.output.clone(), counted(count, weight)?))
        });
        let counts = counts.collect::<Result<_>>()?;
        self.compute(
            Flow {
                weights: Vec::new(),
                ..flow
            },
            counts,
            given,
        )
    }
}
