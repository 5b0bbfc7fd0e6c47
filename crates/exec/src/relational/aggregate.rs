//! Grouping: in one step on one partition, or in each partition and then across them.

use std::sync::Arc;

use datafusion::logical_expr::AggregateUDF;
use datafusion::physical_expr::Partitioning;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::lit;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use pergola_types::Result;

use crate::explain::listed;
use crate::operators::OperatorExec;
use crate::variable::Layout;
use crate::{Pipeline, Variable, from_datafusion};

#[derive(Debug, Clone)]
pub struct Aggregate {
    pub function: Arc<AggregateUDF>,
    pub distinct: bool,
    /// Without one, the function is given a constant.
    pub argument: Option<Variable>,
    pub output: Variable,
}

impl Aggregate {
    /// Any one value of `argument` in the group.
    pub fn any_value(argument: Variable, output: Variable) -> Self {
        let function = datafusion::functions_aggregate::first_last::first_value_udaf();
        Self {
            function,
            distinct: false,
            argument: Some(argument),
            output,
        }
    }
}

impl Pipeline {
    pub(crate) fn aggregate_functions(
        &self,
        aggregates: &[Aggregate],
    ) -> Result<Vec<Arc<AggregateFunctionExpr>>> {
        let schema = self.exec.schema();
        let functions = aggregates.iter().map(|aggregate| {
            let argument = aggregate
                .argument
                .as_ref()
                .map_or_else(|| Ok(lit(true)), |v| self.column(v))?;
            AggregateExprBuilder::new(aggregate.function.clone(), vec![argument])
                .schema(schema.clone())
                .alias(aggregate.output.column_name())
                .with_distinct(aggregate.distinct)
                .build()
                .map(Arc::new)
                .map_err(from_datafusion)
        });
        functions.collect()
    }

    /// One row for each distinct `keys`, or exactly one row if there are no keys.
    pub fn aggregate(self, keys: &[Variable], aggregates: &[Aggregate]) -> Result<Self> {
        let (schema, functions) = (self.exec.schema(), self.aggregate_functions(aggregates)?);
        let step = |mode, groups: PhysicalGroupBy, input| -> Result<Arc<dyn ExecutionPlan>> {
            let filters = vec![None; functions.len()];
            let exec = AggregateExec::try_new(
                mode,
                groups,
                functions.clone(),
                filters,
                input,
                schema.clone(),
            );
            Ok(Arc::new(exec.map_err(from_datafusion)?))
        };
        let groups = keys
            .iter()
            .map(|key| Ok((self.column(key)?, key.column_name())));
        let groups = PhysicalGroupBy::new_single(groups.collect::<Result<_>>()?);
        let outputs = aggregates.iter().map(|aggregate| &aggregate.output);
        let layout = Layout::new(keys.iter().chain(outputs.clone()).cloned());
        let label = match (aggregates.is_empty(), keys.is_empty()) {
            (true, _) => format!("Distinct {}", listed(keys)),
            (false, true) => format!("Aggregate {}", listed(outputs)),
            (false, false) => format!("Aggregate {} by {}", listed(outputs), listed(keys)),
        };

        let partitions = self.partitions();
        if partitions == 1 {
            let exec = step(AggregateMode::Single, groups, self.exec.clone())?;
            return self.then(exec, layout)?.labelled(label);
        }
        let (final_groups, key_columns) = (groups.as_final(), groups.output_exprs());
        let partial = step(AggregateMode::Partial, groups, self.exec.clone())?;
        let measurement = self.site.measurement();
        let partial = OperatorExec::timed(partial, measurement.clone(), self.site.slot.clone());
        let exec = if keys.is_empty() {
            step(
                AggregateMode::Final,
                final_groups,
                Arc::new(CoalescePartitionsExec::new(partial)),
            )?
        } else {
            let by_key =
                RepartitionExec::try_new(partial, Partitioning::Hash(key_columns, partitions));
            step(
                AggregateMode::FinalPartitioned,
                final_groups,
                Arc::new(by_key.map_err(from_datafusion)?),
            )?
        };
        self.then(exec, layout)?.labelled_with(label, measurement)
    }
}
