//! Takes projections, filters and joins into the blocks below them.

use std::iter::zip;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, JoinType, NullEquality};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Join, LogicalPlan};
use pergola_types::Result;

use super::block::{Block, Input, Probe, ProbeKind, ProbeOutput};
use super::condition::Condition;
use super::rewrite::{Choice, Rewriter};

/// Ordering a block takes time that grows with the fourth power of its tables.
const MAX_TABLES: usize = 12;
const MAX_BRANCHES: usize = 16;
/// How much larger an expression may get by having those below it written into it.
const MAX_GROWTH: usize = 256;

/// The UNION ALL of blocks, mostly of one. If there are several, none has an input.
pub type Branches = Vec<Block>;

/// The branches of all the inputs.
pub fn united(inputs: &[Choice]) -> Option<Branches> {
    let each = inputs.iter().map(|input| input.branches.clone());
    let all = each.collect::<Option<Vec<_>>>()?.concat();
    (all.len() <= MAX_BRANCHES && is_graph(&all)).then_some(all)
}

fn is_graph(branches: &[Block]) -> bool {
    branches.iter().all(|block| block.input.is_none())
}

impl Rewriter<'_> {
    /// `expr` over the columns of a block, whose `outputs` are the columns of `schema`. `None` if it
    /// has to be evaluated where it stands.
    fn inlined(&self, expr: &Expr, schema: &DFSchema, outputs: &[Expr]) -> Option<Expr> {
        let mut growth = 0;
        let inlined = expr.clone().transform_up(|part| {
            let replacement = match &part {
                Expr::Alias(alias) => return Ok(Transformed::yes((*alias.expr).clone())),
                Expr::Column(column) if growth <= MAX_GROWTH => {
                    &outputs[schema.index_of_column(column)?]
                }
                Expr::Placeholder(_) => match self.outer.iter().find(|outer| outer.0 == part) {
                    Some((_, value)) => value,
                    None => return Ok(Transformed::no(part)),
                },
                _ => return Ok(Transformed::no(part)),
            };
            growth += size(replacement) - 1;
            Ok(Transformed::yes(replacement.clone()))
        });
        (growth <= MAX_GROWTH && !expr.is_volatile()).then_some(inlined.ok()?.data)
    }

    pub fn projected(&self, input: &Choice, exprs: &[Expr]) -> Option<Branches> {
        let projected = |block: &Block| {
            let output = |expr| self.inlined(expr, input.plan.schema(), &block.outputs);
            Some(Block {
                outputs: exprs.iter().map(output).collect::<Option<_>>()?,
                ..block.clone()
            })
        };
        input.branches.as_ref()?.iter().map(projected).collect()
    }

    pub fn filtered(&mut self, input: &Choice, conjuncts: &[&Expr]) -> Result<Option<Branches>> {
        let mut branches = input.branches.clone();
        for block in branches.iter_mut().flatten() {
            match self.conditions(
                conjuncts.iter().copied(),
                input.plan.schema(),
                &block.outputs,
            )? {
                Some(conditions) => block.conditions.extend(conditions),
                None => return Ok(None),
            }
        }
        Ok(branches)
    }

    fn conditions<'e>(
        &mut self,
        conjuncts: impl IntoIterator<Item = &'e Expr>,
        schema: &DFSchema,
        outputs: &[Expr],
    ) -> Result<Option<Vec<Arc<Condition>>>> {
        let mut conditions = Vec::new();
        for conjunct in conjuncts {
            let Some(expr) = self.inlined(conjunct, schema, outputs) else {
                return Ok(None);
            };
            let mut condition = self.columns.condition(expr)?;
            self.study_subquery(&mut condition)?;
            conditions.push(Arc::new(condition));
        }
        Ok(Some(conditions))
    }

    /// The rows of a plan, whatever it does, as the start of a walk.
    fn opaque(&mut self, choice: &Choice) -> Block {
        let (registers, outputs) = self.columns.values("input", &choice.plan);
        let input = Input {
            plan: choice.plan.clone(),
            estimate: choice.estimate,
            registers,
        };
        Block {
            input: Some(Arc::new(input)),
            outputs,
            ..Block::default()
        }
    }

    /// The ways to see a join as blocks, the most complete first.
    pub fn joined(&mut self, join: &Join, left: &Choice, right: &Choice) -> Result<Vec<Branches>> {
        let mut sides = Vec::from_iter(left.branches.clone().zip(right.branches.clone()));
        if let Some(branches) = right.branches.clone().filter(|all| is_graph(all)) {
            sides.push((vec![self.opaque(left)], branches));
        }
        if let Some(branches) = left.branches.clone().filter(|all| is_graph(all)) {
            sides.push((branches, vec![self.opaque(right)]));
        }
        let equalities = join.on.iter().map(|(a, b)| a.clone().eq(b.clone()));
        let others = join.filter.iter().flat_map(split_conjunction).cloned();
        let conjuncts: Vec<_> = equalities.chain(others).collect();
        let mut ways = Vec::new();
        for (left, right) in sides {
            let count = left.len() * right.len();
            // A join is taken into each branch, except on the side where it may find no row.
            let is_possible = match join.join_type {
                JoinType::Inner => true,
                JoinType::Left => right.len() == 1 && is_graph(&right),
                JoinType::Right => left.len() == 1 && is_graph(&left),
                _ => false,
            };
            if !is_possible
                || join.null_equality != NullEquality::NullEqualsNothing
                || count > 1 && (count > MAX_BRANCHES || !is_graph(&left) || !is_graph(&right))
            {
                continue;
            }
            let pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
            let blocks = pairs.map(|(a, b)| self.pair(join, &conjuncts, a, b));
            ways.extend(blocks.collect::<Result<Option<Branches>>>()?);
        }
        Ok(ways)
    }

    fn pair(
        &mut self,
        join: &Join,
        conjuncts: &[Expr],
        left: &Block,
        right: &Block,
    ) -> Result<Option<Block>> {
        let Some(mut both) = left
            .beside(right)
            .filter(|both| both.tables() <= MAX_TABLES)
        else {
            return Ok(None);
        };
        let Some(on) = self.conditions(conjuncts, &join.schema, &both.outputs)? else {
            return Ok(None);
        };
        match join.join_type {
            JoinType::Left => {
                both = self.with_optional(left.clone(), right.clone(), on, &join.right)?
            }
            JoinType::Right => {
                both = self.with_optional(right.clone(), left.clone(), on, &join.left)?;
                both.outputs.rotate_right(left.outputs.len());
            }
            _ => both.conditions.extend(on),
        }
        Ok(Some(both))
    }

    /// `plan` is what `optional` stands for.
    fn with_optional(
        &mut self,
        mut block: Block,
        mut optional: Block,
        on: Vec<Arc<Condition>>,
        plan: &LogicalPlan,
    ) -> Result<Block> {
        let (registers, columns) = self.columns.values("optional", plan);
        let mut outputs = Vec::new();
        for ((register, expr), field) in
            zip(registers, &optional.outputs).zip(plan.schema().fields())
        {
            let (value, ty) = (self.columns.term(expr.clone())?, field.data_type().clone());
            outputs.push(ProbeOutput {
                register,
                value,
                ty,
            });
        }
        let read = on.iter().flat_map(|condition| &condition.test.reads);
        let outer = read
            .map(|(.., origin)| origin)
            .filter(|origin| !optional.owns(origin));
        let outer = outer.cloned().collect();
        optional.conditions.extend(on);
        block.optionals.push(Arc::new(Probe {
            kind: ProbeKind::Optional,
            register: self.columns.register(),
            block: optional,
            outer,
            outputs,
        }));
        block.outputs.extend(columns);
        Ok(block)
    }
}

fn size(expr: &Expr) -> usize {
    let mut size = 0;
    let count = |_: &Expr| {
        size += 1;
        Ok(TreeNodeRecursion::Continue)
    };
    expr.apply(count).map_or(usize::MAX / 2, |_| size)
}
