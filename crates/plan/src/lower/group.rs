//! Grouping and DISTINCT, also over rows that stand for many.

use pergola_exec::{Aggregate, Expr, Variable, Variables};
use pergola_functions::{Argument, bind_aggregate};
use pergola_types::{LogicalType, Result};

use super::Lowering;
use super::demand::Duplicates;
use super::flow::Flow;
use crate::build;
use crate::logical::Aggregation;

fn aggregate(
    name: &str,
    distinct: bool,
    argument: Option<&Variable>,
    output: impl FnOnce(LogicalType) -> Variable,
) -> Result<Aggregate> {
    let ty = argument.map_or(LogicalType::Bool, |argument| argument.ty().clone());
    let bound = bind_aggregate(name, &[Argument::of_type(ty)], distinct)?;
    Ok(Aggregate {
        function: bound.udaf,
        distinct: bound.distinct,
        argument: argument.cloned(),
        output: output(bound.return_type),
    })
}

impl Lowering<'_> {
    pub(super) fn group(
        &mut self,
        flow: Flow,
        keys: &[Variable],
        aggregations: &[Aggregation],
    ) -> Result<Flow> {
        let (mut before, mut after) = (Vec::new(), Vec::new());
        let (mut groups, mut aggregates) = (Vec::new(), Vec::new());
        for key in keys {
            let comparable = self.comparable(key.into(), &mut before);
            if comparable != *key {
                aggregates.push(Aggregate::any_value(key.clone(), key.clone()));
            }
            groups.push(comparable);
        }
        for aggregation in aggregations {
            let Aggregation {
                name,
                distinct,
                argument,
                output,
            } = aggregation;
            if flow.weights.is_empty() || aggregation.duplicates() == Duplicates::Ignored {
                aggregates.push(aggregate(name, *distinct, argument.as_ref(), |_| {
                    output.clone()
                })?);
                continue;
            }
            let mut weight = Expr::from(&flow.weights[0]);
            for factor in &flow.weights[1..] {
                weight = build::call("*", [weight, factor.into()])?;
            }
            if let Some(counted) = argument {
                weight = build::choose(build::is_null(counted.into()), build::integer(0)?, weight);
            }
            let weight = self.namer.variable_for(weight, &mut before);
            let sum = aggregate("sum", false, Some(&weight), |ty| {
                self.namer.variable(format!("sum({weight})"), ty)
            })?;
            let count = build::cast(Expr::from(&sum.output), &LogicalType::Int64);
            after.push((
                output.clone(),
                build::call("coalesce", [count, build::integer(0)?])?,
            ));
            aggregates.push(sum);
        }
        let arguments = aggregates
            .iter()
            .filter_map(|aggregate| aggregate.argument.as_ref());
        let read: Variables = groups.iter().chain(arguments).cloned().collect();
        let rows = if keys.is_empty() { 1.0 } else { flow.rows };
        let pipeline = self
            .compute(flow, before, &read)?
            .pipeline
            .aggregate(&groups, &aggregates)?;
        let given = keys
            .iter()
            .chain(aggregations.iter().map(|aggregation| &aggregation.output))
            .cloned()
            .collect();
        self.compute(Flow::new(pipeline, rows), after, &given)
    }
}
