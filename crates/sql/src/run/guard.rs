//! Lets a cancel request stop operators that can run for long without reading a table.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result as DfResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::StreamExt;
use pergola_types::{Interrupt, Result};

use super::{Ours, to_datafusion};
use crate::host::Context;

pub fn interruptible(
    plan: Arc<dyn ExecutionPlan>,
    context: &Context,
) -> Result<Arc<dyn ExecutionPlan>> {
    let guarded = plan.transform_up(|input| {
        let multiplies_rows = ["JoinExec", "RecursiveQueryExec", "UnnestExec", "SortExec"];
        Ok(
            match multiplies_rows
                .iter()
                .any(|name| input.name().ends_with(name))
            {
                true => Transformed::yes(Arc::new(Guard {
                    input,
                    interrupt: context.session.interrupt.clone(),
                }) as _),
                false => Transformed::no(input),
            },
        )
    });
    Ok(guarded.ours()?.data)
}

#[derive(Debug)]
struct Guard {
    input: Arc<dyn ExecutionPlan>,
    interrupt: Interrupt,
}

impl DisplayAs for Guard {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for Guard {
    fn name(&self) -> &str {
        "CheckInterrupt"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DfResult<TreeNodeRecursion>,
    ) -> DfResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> DfResult<Arc<dyn ExecutionPlan>> {
        let input = children.pop().unwrap_or_else(|| self.input.clone());
        Ok(Arc::new(Self {
            input,
            interrupt: self.interrupt.clone(),
        }))
    }

    fn execute(
        &self,
        partition: usize,
        task: Arc<TaskContext>,
    ) -> DfResult<SendableRecordBatchStream> {
        let interrupt = self.interrupt.clone();
        let batches = self.input.execute(partition, task)?;
        let checked = batches.map(move |batch| interrupt.check().map_err(to_datafusion).and(batch));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            checked,
        )))
    }
}
