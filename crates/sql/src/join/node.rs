//! The graph's tables and walks as nodes of DataFusion's logical plans.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::DFSchemaRef;
use datafusion::error::Result as DfResult;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, LogicalPlanBuilder, TableSource, UserDefinedLogicalNode,
    UserDefinedLogicalNodeCore,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use pergola_types::Result;

use super::block::{Input, Term};
use super::frame::Register;
use super::rewrite::Reader;
use super::route::{Move, Route};
use super::walk::Walk;
use crate::context::Slot;
use crate::run::{COST_WORTH_ALL_CORES, OperatorExec, Ours, to_datafusion};
use crate::tables::Table;
use crate::types::{Type, positional_fields};

/// Up to this cost for each row, one core makes rows as fast as a client takes them, and in order.
const COST_OF_SENDING: f64 = 8.0;

/// A node or rel table, until [`super::rewrite`] replaces it.
pub struct Stored {
    pub table: Table,
    pub schema: SchemaRef,
}

impl TableSource for Stored {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}

/// A scan of a node or rel table, whose columns have these types and are named by position.
pub fn scan(table: &Table, types: &[Type]) -> Result<LogicalPlan> {
    let stored = Stored {
        table: table.clone(),
        schema: Arc::new(Schema::new(positional_fields(types))),
    };
    LogicalPlanBuilder::scan("source", Arc::new(stored), None)
        .and_then(LogicalPlanBuilder::build)
        .ours()
}

/// It is made after the optimizer has run, so nothing looks inside it.
#[derive(Clone)]
pub struct WalkNode {
    route: Arc<Route>,
    input: Option<LogicalPlan>,
    input_registers: Vec<Register>,
    outputs: Vec<Arc<Term>>,
    schema: DFSchemaRef,
    reader: Reader,
}

impl WalkNode {
    pub fn plan(
        route: Route,
        input: Option<Arc<Input>>,
        outputs: Vec<Arc<Term>>,
        schema: DFSchemaRef,
        reader: Reader,
    ) -> LogicalPlan {
        let node = Arc::new(Self {
            route: Arc::new(route),
            input_registers: input
                .iter()
                .flat_map(|input| input.registers.clone())
                .collect(),
            input: input.map(|input| input.plan.clone()),
            outputs,
            schema,
            reader,
        });
        LogicalPlan::Extension(Extension { node })
    }

    fn is_worth_splitting(&self) -> bool {
        let Route {
            moves, estimate, ..
        } = &*self.route;
        moves.iter().any(|one| matches!(one, Move::Scan(..)))
            && estimate.cost >= COST_WORTH_ALL_CORES / 2.0
            && match self.reader {
                Reader::Whole => true,
                Reader::Client => estimate.cost > estimate.rows * COST_OF_SENDING,
                Reader::Limit => false,
            }
    }
}

pub struct WalkPlanner(pub Slot);

#[async_trait]
impl ExtensionPlanner for WalkPlanner {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        session: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> DfResult<Option<Arc<dyn ExecutionPlan>>> {
        let Some(node) = node.as_any().downcast_ref::<WalkNode>() else {
            return Ok(None);
        };
        let (schema, slot) = (node.schema.inner().clone(), self.0.clone());
        let registers = node.input_registers.clone();
        let walk = Walk::new(&node.route, registers, &node.outputs, schema.clone());
        let walk = Arc::new(walk.map_err(to_datafusion)?);
        Ok(Some(match inputs.first() {
            Some(input) => OperatorExec::above(input.clone(), walk, schema, slot),
            None if node.is_worth_splitting() => {
                OperatorExec::leaf(walk, schema, session.config().target_partitions(), slot)
            }
            None => OperatorExec::leaf(walk, schema, 1, slot),
        }))
    }
}

impl UserDefinedLogicalNodeCore for WalkNode {
    fn name(&self) -> &str {
        "Walk"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.input.iter().collect()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:?}")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> DfResult<Self> {
        Ok(Self {
            input: inputs.pop(),
            ..self.clone()
        })
    }
}

impl fmt::Debug for WalkNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Walk")
    }
}

impl PartialEq for WalkNode {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.route, &other.route)
    }
}

impl Eq for WalkNode {}

impl PartialOrd for WalkNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Arc::as_ptr(&self.route).partial_cmp(&Arc::as_ptr(&other.route))
    }
}

impl Hash for WalkNode {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.route).hash(state);
    }
}
