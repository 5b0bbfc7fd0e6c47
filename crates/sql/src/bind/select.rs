//! One SELECT, clause by clause.

use std::sync::Arc;

use datafusion::common::{NullHandling, UnnestOptions};
use datafusion::logical_expr::{Expr, LogicalPlan, Unnest};
use pergola_types::{Result, bail};
use sqlparser::ast::{
    self, Distinct, GroupByExpr, SelectItem, SelectItemQualifiedWildcardKind as Wildcard,
};

use super::expr::without_parentheses;
use super::name::default_name;
use super::{
    Binder, Bound, Clause, Column, Scope, all_columns, filter, folded, projection, refuse,
    unqualified, unsupported_syntax,
};
use crate::run::Ours;

const MAX_COLUMNS: usize = 1664;

/// Gives each row of the plan once for each position in the longest of some arrays.
pub fn unnest(
    plan: LogicalPlan,
    arrays: Vec<(Expr, String)>,
    nulls: NullHandling,
) -> Result<LogicalPlan> {
    let columns = arrays
        .iter()
        .map(|(_, name)| datafusion::common::Column::new_unqualified(name))
        .collect();
    let exprs = all_columns(&plan)
        .into_iter()
        .chain(arrays.into_iter().map(|(array, name)| array.alias(name)))
        .collect();
    let options = UnnestOptions {
        null_handling: nulls,
        recursions: Vec::new(),
    };
    Unnest::try_new(Arc::new(projection(plan, exprs)?), columns, options)
        .map(LogicalPlan::Unnest)
        .ours()
}

/// Whether the expression reads one of the sets.
pub fn reads(expr: &Expr, sets: &[(Expr, String)]) -> bool {
    let is_set = |column: &&datafusion::common::Column| sets.iter().any(|set| set.1 == column.name);
    !sets.is_empty() && expr.column_refs().iter().any(is_set)
}

impl Binder<'_> {
    pub(super) fn select(
        &mut self,
        select: &ast::Select,
        order: &[ast::OrderByExpr],
    ) -> Result<Bound> {
        refuse(&[
            (select.into.is_some(), "SELECT INTO"),
            (select.top.is_some(), "TOP"),
            (
                select.qualify.is_some() || select.prewhere.is_some(),
                "QUALIFY or PREWHERE",
            ),
            (
                !select.connect_by.is_empty() || !select.lateral_views.is_empty(),
                "CONNECT BY or LATERAL VIEW",
            ),
            (
                select.cluster_by.len() + select.distribute_by.len() + select.sort_by.len() > 0,
                "CLUSTER, DISTRIBUTE or SORT BY",
            ),
        ])?;
        self.in_level(Scope::default(), Clause::Plain("FROM"), |binder| {
            let weight = binder.weight;
            let mut plan = binder.joined_tables(None, &select.from)?;
            if let Some(condition) = &select.selection {
                plan = filter(
                    plan,
                    binder.in_clause(Clause::Plain("WHERE"), |binder| {
                        binder.predicate(condition, "WHERE")
                    })?,
                )?;
            }
            binder.level().named_windows = select.named_window.clone();
            binder.level().clause = Clause::Select;
            binder.outputs(plan, select, order, binder.weight - weight)
        })
    }

    /// `weight` is that of the plan.
    fn outputs(
        &mut self,
        mut plan: LogicalPlan,
        select: &ast::Select,
        order: &[ast::OrderByExpr],
        weight: usize,
    ) -> Result<Bound> {
        let group_by = match &select.group_by {
            GroupByExpr::Expressions(keys, modifiers) if modifiers.is_empty() => keys,
            other => return Err(unsupported_syntax(other)),
        };
        let mut columns = self.select_list(&select.projection)?;
        let groups = self.groups(group_by, &mut columns)?;
        let mut order = self.order(order, &columns)?;
        let mut distinct_on = match &select.distinct {
            Some(Distinct::On(keys)) => keys
                .iter()
                .map(|key| self.sort_key(key, &columns, "DISTINCT ON"))
                .collect::<Result<_>>()?,
            _ => Vec::new(),
        };
        let having = select.having.as_ref().map(|having| {
            self.in_clause(Clause::Having, |binder| binder.predicate(having, "HAVING"))
        });
        let mut having = having.transpose()?;

        let is_grouped = !group_by.is_empty()
            || having.is_some()
            || !self.level().aggregates.is_empty()
            || !self.level().groupings.is_empty();
        let (mut windows, mut sets) = (
            std::mem::take(&mut self.level().windows),
            std::mem::take(&mut self.level().sets),
        );
        let is_key = |set: &mut (Expr, String)| {
            groups
                .keys
                .iter()
                .any(|key| reads(&key.expr, std::slice::from_ref(set)))
        };
        let keys: Vec<_> = sets.extract_if(.., is_key).collect();
        if !keys.is_empty() {
            plan = unnest(plan, keys, NullHandling::Drop)?;
        }
        if is_grouped {
            let values = columns
                .iter_mut()
                .map(|column| &mut column.value)
                .chain(order.iter_mut().map(|key| &mut key.0))
                .chain(&mut distinct_on);
            let calls = windows.iter_mut().chain(&mut sets).map(|call| &mut call.0);
            let exprs: Vec<_> = values
                .map(|value| &mut value.expr)
                .chain(calls)
                .chain(&mut having)
                .collect();
            let used = exprs
                .iter()
                .flat_map(|expr| expr.column_refs())
                .cloned()
                .map(Expr::Column)
                .collect();
            let (grouped_plan, grouped) = self.apply_groups(plan, groups, &used, weight)?;
            for expr in exprs {
                grouped.rewrite(expr, &self.level().scope)?;
            }
            plan = having.into_iter().try_fold(grouped_plan, filter)?;
        }
        plan = self.apply_windows(plan, windows)?;
        // Sets are expanded after the rows are sorted and chosen, unless that depends on them.
        let mut keys = order.iter().map(|key| &key.0).chain(&distinct_on);
        let is_distinct = select.distinct == Some(Distinct::Distinct);
        let comes_first =
            is_distinct || order.is_empty() || keys.any(|key| reads(&key.expr, &sets));
        if comes_first && !sets.is_empty() {
            plan = unnest(plan, std::mem::take(&mut sets), NullHandling::Drop)?;
        }
        if is_distinct {
            return self.sorted_distinct(plan, columns, order);
        }
        if !distinct_on.is_empty() {
            plan = self.first_of_each(plan, distinct_on, &order)?;
        }
        if sets.is_empty() {
            return self.sorted(plan, columns, order);
        }
        let plain = columns
            .iter_mut()
            .filter(|column| !reads(&column.value.expr, &sets));
        let plan = self.sort(plan, plain.collect(), order)?;
        let plan = unnest(self.kept_in_order(plan)?, sets, NullHandling::Drop)?;
        self.project(plan, columns)
    }

    pub fn select_list(&mut self, items: &[SelectItem]) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(expr) => match self.starred(expr)? {
                    Some(all) => columns.extend(all),
                    None => {
                        let (value, mut name) = (self.expr(expr)?, default_name(expr));
                        // A property keeps the case that it was declared with.
                        match without_parentheses(expr) {
                            ast::Expr::Identifier(one) => {
                                name = self
                                    .column(std::slice::from_ref(one))
                                    .map_or(name, |column| column.name)
                            }
                            ast::Expr::CompoundIdentifier(parts) => name = self.column(parts)?.name,
                            _ => {}
                        }
                        columns.push(Column { name, value });
                    }
                },
                SelectItem::ExprWithAlias { expr, alias } => columns.push(Column {
                    name: folded(alias),
                    value: self.expr(expr)?,
                }),
                SelectItem::Wildcard(_) if self.level().scope.relations.is_empty() => bail!(
                    SemanticError,
                    "SELECT * with no tables specified is not valid"
                ),
                SelectItem::Wildcard(_) => columns.extend(self.level().scope.columns.clone()),
                SelectItem::QualifiedWildcard(Wildcard::ObjectName(table), _) => {
                    columns.extend(self.columns_of(unqualified(table)?.1)?)
                }
                other => return Err(unsupported_syntax(other)),
            }
            if columns.len() > MAX_COLUMNS {
                bail!(
                    ProgramLimitExceeded,
                    "target lists can have at most {MAX_COLUMNS} entries"
                );
            }
        }
        Ok(columns)
    }
}
