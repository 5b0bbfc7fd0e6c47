//! Goes up a plan, and chooses at each operator between DataFusion's and a longer walk.

use std::sync::Arc;

use datafusion::common::DFSchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, TableScan, Union};
use pergola_types::Result;

use super::block::{Block, Columns};
use super::estimate::{Estimate, calls_cost, estimate};
use super::flatten::{Branches, united};
use super::node::{Stored, WalkNode};
use super::order::best_route;
use crate::context::Context;
use crate::run::{Ours, estimated_rows, to_datafusion};

/// Replaces each scan of a graph's table, and the joins that are better done by index.
pub fn rewrite(plan: LogicalPlan, context: &Context) -> Result<(LogicalPlan, Estimate)> {
    let mut rewriter = Rewriter {
        context,
        columns: Columns::default(),
        outer: Vec::new(),
        depth: 0,
    };
    let choice = rewriter.choose(plan, Reader::Client)?;
    Ok((choice.plan, choice.estimate))
}

/// What takes a plan's rows, which decides whether to make them on all cores and in no order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reader {
    Client,
    Limit,
    /// An operator that reads them all.
    Whole,
}

/// The best plan found for a part of the query.
#[derive(Clone)]
pub struct Choice {
    pub plan: LogicalPlan,
    pub estimate: Estimate,
    /// The same part, for the operator above to make longer walks of.
    pub branches: Option<Branches>,
    /// The plan is the walks through those.
    is_walked: bool,
}

pub struct Rewriter<'a> {
    pub context: &'a Context,
    pub columns: Columns,
    /// Within a subquery: its outer references, and what each stands for.
    pub outer: Vec<(Expr, Expr)>,
    pub depth: usize,
}

impl Choice {
    fn plain(plan: LogicalPlan, inputs: &[Self]) -> Self {
        let inputs: Vec<_> = inputs.iter().map(|input| input.estimate).collect();
        Self {
            estimate: estimate(&plan, &inputs),
            plan,
            branches: None,
            is_walked: false,
        }
    }
}

impl Rewriter<'_> {
    pub fn choose(&mut self, plan: LogicalPlan, reader: Reader) -> Result<Choice> {
        self.context.check_interrupt()?;
        let below = match &plan {
            LogicalPlan::TableScan(scan) => return self.scan(scan, &plan, reader),
            LogicalPlan::Limit(_) => Reader::Limit,
            LogicalPlan::Aggregate(_) | LogicalPlan::Sort(_) => Reader::Whole,
            LogicalPlan::Join(_) if reader == Reader::Client => Reader::Whole,
            _ => reader,
        };
        let mut inputs = Vec::new();
        let rewritten = plan.map_children(|input| {
            let choice = self.choose(input, below).map_err(to_datafusion)?;
            let plan = choice.plan.clone();
            inputs.push(choice);
            Ok(Transformed::yes(plan))
        });
        let plan = rewritten.ours()?.data;
        let ways = match (&plan, &inputs[..]) {
            (LogicalPlan::Filter(filter), [input]) if filter.predicate.is_volatile() => {
                return self.volatile_filter(filter, input, reader);
            }
            (LogicalPlan::Filter(filter), [input]) => {
                Vec::from_iter(self.filtered(input, &split_conjunction(&filter.predicate))?)
            }
            (LogicalPlan::Projection(projection), [input]) => {
                Vec::from_iter(self.projected(input, &projection.expr))
            }
            (LogicalPlan::Join(join), [left, right]) => self.joined(join, left, right)?,
            (LogicalPlan::Union(_), _) => {
                return Ok(Choice {
                    branches: united(&inputs),
                    ..Choice::plain(plan, &inputs)
                });
            }
            _ => Vec::new(),
        };
        self.cheapest(plan, &inputs, ways, reader)
    }

    /// `plan` as it is, or walks through one of `ways`, which stand for the same rows.
    fn cheapest(
        &self,
        plan: LogicalPlan,
        inputs: &[Choice],
        ways: Vec<Branches>,
        reader: Reader,
    ) -> Result<Choice> {
        let mut best = Choice::plain(plan, inputs);
        // A table is always walked, and a walk takes in the filters and projections above it.
        let has_no_rival = inputs.len() < 2 && inputs.iter().all(|input| input.is_walked);
        for (position, branches) in ways.iter().enumerate() {
            let Some((plan, estimate)) = self.walks(branches, best.plan.schema(), reader)? else {
                continue;
            };
            if matches!(best.plan, LogicalPlan::Join(_)) && position == 0 {
                best.estimate = best.estimate.of_join_that_gives(estimate.rows);
            }
            if has_no_rival || estimate.cost <= best.estimate.cost {
                (best.plan, best.estimate, best.is_walked) = (plan, estimate, position == 0);
            }
        }
        best.branches = ways.into_iter().next();
        Ok(best)
    }

    fn walks(
        &self,
        branches: &[Block],
        schema: &DFSchemaRef,
        reader: Reader,
    ) -> Result<Option<(LogicalPlan, Estimate)>> {
        let (mut plans, mut total) = (Vec::new(), Estimate::default());
        for block in branches {
            self.context.check_interrupt()?;
            let Some(mut route) = best_route(block) else {
                return Ok(None);
            };
            route.estimate.cost += route.estimate.rows * calls_cost(&block.outputs);
            total.rows += route.estimate.rows;
            total.cost += route.estimate.cost;
            let outputs = block
                .outputs
                .iter()
                .map(|expr| self.columns.term(expr.clone()));
            let (input, outputs) = (block.input.clone(), outputs.collect::<Result<_>>()?);
            plans.push(WalkNode::plan(
                route,
                input,
                outputs,
                schema.clone(),
                reader,
            ));
        }
        let plan = match plans.len() {
            1 => plans.remove(0),
            _ => LogicalPlan::Union(Union {
                inputs: plans.into_iter().map(Arc::new).collect(),
                schema: schema.clone(),
            }),
        };
        Ok(Some((plan, total)))
    }

    fn scan(&mut self, scan: &TableScan, plan: &LogicalPlan, reader: Reader) -> Result<Choice> {
        let Some(Stored { table, schema }) = scan.source.downcast_ref() else {
            let rows = estimated_rows(scan);
            let estimate = Estimate { rows, cost: rows };
            return Ok(Choice {
                estimate,
                ..Choice::plain(plan.clone(), &[])
            });
        };
        let all = || (0..schema.fields().len()).collect();
        let positions = scan.projection.clone().unwrap_or_else(all);
        let snapshot = &self.context.session.snapshot;
        let block = self.columns.table(table, positions.into_iter(), snapshot)?;
        self.cheapest(plan.clone(), &[], vec![vec![block]], reader)
    }

    /// The conjuncts that are not volatile may still use an index.
    fn volatile_filter(
        &mut self,
        filter: &Filter,
        input: &Choice,
        reader: Reader,
    ) -> Result<Choice> {
        let conjuncts = split_conjunction(&filter.predicate).into_iter().cloned();
        let (volatile, stable): (Vec<_>, Vec<_>) = conjuncts.partition(Expr::is_volatile);
        let mut choice = input.clone();
        for conjuncts in [stable, volatile] {
            let ways = Vec::from_iter(self.filtered(&choice, &Vec::from_iter(&conjuncts))?);
            let Some(predicate) = conjunction(conjuncts) else {
                continue;
            };
            let filter = Filter::try_new(predicate, Arc::new(choice.plan.clone())).ours()?;
            choice = self.cheapest(LogicalPlan::Filter(filter), &[choice], ways, reader)?;
        }
        Ok(choice)
    }
}
