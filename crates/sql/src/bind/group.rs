//! GROUP BY, grouping sets and DISTINCT.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::{count::count, expr_fn::first_value};
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Union, ident, lit};
use pergola_types::{Result, bail};
use sqlparser::ast;

use super::key::undisguised;
use super::{Binder, Bound, Clause, Column, Keep, Scope, Typed, projection};
use crate::run::{Ours, literal};
use crate::types::{Datum, NO_MODIFIER, Type};

const MAX_GROUPING_SETS: usize = 256;

/// The distinct keys, and each grouping set as positions among them.
pub struct Groups {
    pub keys: Vec<Typed>,
    sets: Vec<Vec<usize>>,
}

/// Each grouped expression and the column that holds it after grouping.
pub struct Grouped(Vec<(Expr, Expr)>);

pub fn union(mut plans: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    if plans.len() == 1 {
        return Ok(plans.remove(0));
    }
    Union::try_new_with_loose_types(plans.into_iter().map(Arc::new).collect())
        .map(LogicalPlan::Union)
        .ours()
}

impl Binder<'_> {
    pub(super) fn groups(&mut self, items: &[ast::Expr], outputs: &mut [Column]) -> Result<Groups> {
        let (mut keys, mut sets) = (Vec::new(), vec![Vec::new()]);
        let has_sets = items.iter().any(|item| {
            matches!(
                item,
                ast::Expr::GroupingSets(_) | ast::Expr::Rollup(_) | ast::Expr::Cube(_)
            )
        });
        let mut named = has_sets.then(Vec::new);
        for item in items {
            let mut positions = |exprs: &[ast::Expr]| -> Result<Vec<usize>> {
                exprs
                    .iter()
                    .map(|expr| self.group_key(expr, outputs, &mut keys, named.as_mut()))
                    .collect()
            };
            let mut lists = |lists: &[Vec<ast::Expr>]| {
                lists
                    .iter()
                    .map(|list| positions(list))
                    .collect::<Result<Vec<_>>>()
            };
            let choices = match item {
                ast::Expr::GroupingSets(sets) => lists(sets)?,
                ast::Expr::Rollup(parts) => {
                    let parts = lists(parts)?;
                    (0..=parts.len())
                        .rev()
                        .take(MAX_GROUPING_SETS + 1)
                        .map(|length| parts[..length].concat())
                        .collect()
                }
                ast::Expr::Cube(parts) => lists(parts)?
                    .iter()
                    .take(9)
                    .fold(vec![Vec::new()], |sets, part| {
                        product(&sets, &[part.clone(), Vec::new()])
                    }),
                ast::Expr::Tuple(exprs) => vec![positions(exprs)?],
                other => vec![positions(std::slice::from_ref(other))?],
            };
            if sets.len() * choices.len() > MAX_GROUPING_SETS {
                bail!(
                    StatementTooComplex,
                    "too many grouping sets present (maximum {MAX_GROUPING_SETS})"
                );
            }
            sets = product(&sets, &choices);
        }
        Ok(Groups { keys, sets })
    }

    /// With grouping sets, `named` has the positions of the outputs that earlier keys stand for.
    fn group_key(
        &mut self,
        expr: &ast::Expr,
        outputs: &mut [Column],
        keys: &mut Vec<Typed>,
        named: Option<&mut Vec<usize>>,
    ) -> Result<usize> {
        let is_input = |binder: &mut Self, name| {
            super::scope::find_column(&binder.level().scope.columns, name)
                .is_ok_and(|found| found.is_some())
        };
        let output = match expr {
            ast::Expr::Identifier(name) if is_input(self, name) => None,
            _ => self.output_named(expr, outputs, "GROUP BY")?,
        };
        let key = match output {
            Some(output) => outputs[output].value.clone(),
            None => self.in_clause(Clause::GroupBy, |binder| binder.expr(expr))?,
        };
        let key = self.known(key)?;
        // A constant that is written twice is one key.
        let copy = keys.iter().find(|known| {
            output.is_none()
                && key.expr.as_literal().is_some()
                && undisguised(&known.expr) == Some(&key.expr)
        });
        let mut key = copy.cloned().unwrap_or(key);
        // A set that leaves a key out makes its output null, even if that is a constant or has a twin.
        if let Some(named) = named {
            let is_constant = key.expr.as_literal().is_some();
            let output = output.or_else(|| {
                outputs
                    .iter()
                    .position(|output| is_constant && output.value.expr == key.expr)
            });
            if let Some(output) = output.filter(|output| !named.contains(output)) {
                if is_constant
                    || named
                        .iter()
                        .any(|other| outputs[*other].value.expr == key.expr)
                {
                    key.expr = self.disguised(key.expr, key.ty.arrow());
                    outputs[output].value = key.clone();
                }
                named.push(output);
            }
        }
        let level = self.level();
        let is_computed = |name: &String| {
            level
                .aggregates
                .iter()
                .chain(&level.windows)
                .any(|call| call.1 == *name)
        };
        if key
            .expr
            .column_refs()
            .iter()
            .any(|column| is_computed(&column.name))
        {
            bail!(
                GroupingError,
                "aggregate and window functions are not allowed in GROUP BY"
            );
        }
        Ok(keys
            .iter()
            .position(|known| known.expr == key.expr)
            .unwrap_or_else(|| {
                keys.push(key);
                keys.len() - 1
            }))
    }

    /// Groups by each set in turn, which needs nothing of DataFusion but plain grouping. `used`
    /// has the columns that are read afterwards.
    pub(super) fn apply_groups(
        &mut self,
        plan: LogicalPlan,
        mut groups: Groups,
        used: &HashSet<Expr>,
        weight: usize,
    ) -> Result<(LogicalPlan, Grouped)> {
        self.add_weight(weight * (groups.sets.len() - 1))?;
        self.add_dependent_columns(&mut groups, used);
        let (aggregates, groupings) = (
            std::mem::take(&mut self.level().aggregates),
            std::mem::take(&mut self.level().groupings),
        );
        let names: Vec<_> = groups.keys.iter().map(|_| self.fresh_name()).collect();
        let mut branches = Vec::new();
        for set in &groups.sets {
            let members: Vec<_> = (0..groups.keys.len())
                .filter(|key| set.contains(key))
                .collect();
            let mut values: Vec<_> = members
                .iter()
                .map(|&key| groups.keys[key].clone())
                .collect();
            let calls = aggregates
                .iter()
                .map(|(call, name)| call.clone().alias(name))
                .collect();
            let grouped = self.group_by(plan.clone(), &mut values, calls)?;
            let mut exprs: Vec<_> = aggregates.iter().map(|(_, name)| ident(name)).collect();
            for (key, name) in names.iter().enumerate() {
                let present = members
                    .iter()
                    .position(|member| *member == key)
                    .map(|i| Ok(values[i].expr.clone()));
                exprs.push(
                    present
                        .unwrap_or_else(|| literal(&Datum::Null, &groups.keys[key].ty))?
                        .alias(name),
                );
            }
            for (arguments, name) in &groupings {
                let mut mask = 0;
                for argument in arguments {
                    let is_copy = |key: &Typed| undisguised(&key.expr) == Some(argument);
                    let found = groups.keys.iter().position(|key| key.expr == *argument);
                    let Some(key) = found.or_else(|| groups.keys.iter().position(is_copy)) else {
                        bail!(
                            GroupingError,
                            "arguments to GROUPING must be grouping expressions of the \
                             associated query level"
                        );
                    };
                    mask = mask << 1 | i32::from(!set.contains(&key));
                }
                exprs.push(lit(mask).alias(name));
            }
            branches.push(projection(grouped, exprs)?);
        }
        let columns = groups
            .keys
            .into_iter()
            .zip(names)
            .map(|(key, name)| (key.expr, ident(name)));
        Ok((union(branches)?, Grouped(columns.collect())))
    }

    /// A table's key decides its other columns, so grouping by them too changes nothing.
    fn add_dependent_columns(&mut self, groups: &mut Groups, used: &HashSet<Expr>) {
        let [set] = &mut groups.sets[..] else {
            return;
        };
        for relation in &self.level().scope.relations {
            if groups
                .keys
                .iter()
                .any(|key| Some(&key.expr) == relation.key.as_ref())
            {
                for column in relation
                    .columns
                    .iter()
                    .chain(&relation.presence)
                    .filter(|column| used.contains(&column.value.expr))
                {
                    set.push(groups.keys.len());
                    groups.keys.push(column.value.clone());
                }
            }
        }
    }

    /// Makes the values refer to the grouped plan's columns.
    pub(super) fn group_by(
        &mut self,
        plan: LogicalPlan,
        values: &mut [Typed],
        mut calls: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let mut plan = self.compute(
            plan,
            Keep::Input,
            values.iter_mut().map(|value| &mut value.expr),
        )?;
        let mut keys = Vec::new();
        for value in values {
            let has_one_form = value.ty == Type::Numeric && value.modifier != NO_MODIFIER;
            let key = if has_one_form {
                value.expr.clone()
            } else {
                self.key(value.clone())?.expr
            };
            if key == value.expr {
                keys.push(key);
            } else {
                let name = self.fresh_name();
                keys.push(key.alias(self.fresh_name()));
                calls.push(
                    first_value(std::mem::replace(&mut value.expr, ident(&name)), Vec::new())
                        .alias(name),
                );
            }
        }
        if keys.is_empty() && calls.is_empty() {
            // An aggregate must compute something, even when only its one row is wanted.
            calls.push(count(lit(1i64)).alias(self.fresh_name()));
        }
        // A grouping can spill to disk, and the set behind a DISTINCT aggregate cannot.
        if let Some(value) = only_distinct_value(&calls).filter(|_| keys.is_empty()) {
            let name = self.fresh_name();
            let values = Aggregate::try_new(Arc::new(plan), vec![value.alias(&name)], Vec::new());
            plan = LogicalPlan::Aggregate(values.ours()?);
            for call in &mut calls {
                if let Expr::Alias(alias) = call
                    && let Expr::AggregateFunction(call) = &mut *alias.expr
                {
                    (call.params.distinct, call.params.args) = (false, vec![ident(&name)]);
                }
            }
        }
        Aggregate::try_new(Arc::new(plan), keys, calls)
            .map(LogicalPlan::Aggregate)
            .ours()
    }

    pub(super) fn distinct(&mut self, bound: Bound) -> Result<Bound> {
        let Bound { plan, mut columns } = self.settled(bound)?;
        let mut values: Vec<_> = columns.iter().map(|column| column.value.clone()).collect();
        let plan = self.group_by(plan, &mut values, Vec::new())?;
        columns
            .iter_mut()
            .zip(values)
            .for_each(|(column, value)| column.value = value);
        Ok(Bound { plan, columns })
    }
}

/// The argument of the calls, if they all have the same and see just its distinct values.
fn only_distinct_value(calls: &[Expr]) -> Option<Expr> {
    let mut values = calls.iter().map(|call| match call.clone().unalias() {
        Expr::AggregateFunction(mut call)
            if call.params.distinct && call.params.filter.is_none() =>
        {
            (call.params.args.pop()).filter(|_| call.params.args.is_empty())
        }
        _ => None,
    });
    let first = values.next()??;
    values
        .all(|value| value.as_ref() == Some(&first))
        .then_some(first)
}

fn product(left: &[Vec<usize>], right: &[Vec<usize>]) -> Vec<Vec<usize>> {
    left.iter()
        .flat_map(|a| right.iter().map(move |b| [&a[..], &b[..]].concat()))
        .collect()
}

impl Grouped {
    /// Makes an expression over the rows into one over the groups.
    pub fn rewrite(&self, expr: &mut Expr, scope: &Scope) -> Result<()> {
        let mut ungrouped = None;
        let rewritten = std::mem::take(expr).transform_down(|part| {
            // A constant is the same in every group, and may be needed as a literal.
            if let Some((_, column)) = self
                .0
                .iter()
                .find(|(key, _)| *key == part && part.as_literal().is_none())
            {
                return Ok(Transformed::new(
                    column.clone(),
                    true,
                    TreeNodeRecursion::Jump,
                ));
            }
            if ungrouped.is_none() && matches!(part, Expr::Column(_)) {
                ungrouped = scope.describe(&part);
            }
            Ok(Transformed::no(part))
        });
        *expr = rewritten.ours()?.data;
        match ungrouped {
            Some(name) => bail!(
                GroupingError,
                "column \"{name}\" must appear in the GROUP BY clause or be used in an aggregate \
                 function"
            ),
            None => Ok(()),
        }
    }
}
