//! One SELECT, clause by clause.

use std::sync::Arc;

use datafusion::common::{NullHandling, UnnestOptions};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort, SortExpr, Unnest, ident, lit};
use pergola_types::{Result, bail};
use sqlparser::ast::{
    self, Distinct, GroupByExpr, SelectItem, SelectItemQualifiedWildcardKind as Wildcard,
};

use super::expr::without_parentheses;
use super::name::default_name;
use super::window::{Direction, Frame};
use super::{
    Binder, Bound, Clause, Column, Keep, Scope, Typed, all_columns, filter, find_named, folded,
    projection, refuse, unqualified, unsupported_syntax,
};
use crate::parse::ALL_FIELDS;
use crate::run::Ours;

const MAX_COLUMNS: usize = 1664;

pub type Order = Vec<(Typed, Direction)>;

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

fn names_all_fields(chain: &[ast::AccessExpr]) -> bool {
    match chain.last() {
        Some(ast::AccessExpr::Dot(ast::Expr::Identifier(name))) => name.value == ALL_FIELDS,
        _ => false,
    }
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
        let GroupByExpr::Expressions(group_by, _) = &select.group_by else {
            return Err(unsupported_syntax(&select.group_by));
        };
        let mut columns = self.select_list(&select.projection)?;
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
        let groups = self.groups(group_by, &columns)?;
        let is_grouped = !group_by.is_empty()
            || having.is_some()
            || !self.level().aggregates.is_empty()
            || !self.level().groupings.is_empty();
        if groups.keys.iter().any(|key| self.uses_sets(&key.expr)) {
            plan = unnest(
                plan,
                std::mem::take(&mut self.level().sets),
                NullHandling::Drop,
            )?;
        }
        let (mut windows, mut sets) = (
            std::mem::take(&mut self.level().windows),
            std::mem::take(&mut self.level().sets),
        );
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
        if !sets.is_empty() {
            plan = unnest(plan, sets, NullHandling::Drop)?;
        }
        match &select.distinct {
            Some(Distinct::Distinct) => self.sorted_distinct(plan, columns, order),
            Some(Distinct::On(_)) => {
                let plan = self.first_of_each(plan, distinct_on, &order)?;
                self.sorted(plan, columns, order)
            }
            _ => self.sorted(plan, columns, order),
        }
    }

    pub fn select_list(&mut self, items: &[SelectItem]) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(ast::Expr::CompoundFieldAccess { root, access_chain })
                    if names_all_fields(access_chain) =>
                {
                    let record = self.access(root, &access_chain[..access_chain.len() - 1])?;
                    columns.extend(self.fields(&record)?);
                }
                SelectItem::UnnamedExpr(expr) => {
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

    /// The output that a number or a bare name stands for.
    pub(super) fn output_named(
        &mut self,
        expr: &ast::Expr,
        outputs: &[Column],
        clause: &str,
    ) -> Result<Option<Typed>> {
        match without_parentheses(expr) {
            ast::Expr::Value(ast::ValueWithSpan {
                value: ast::Value::Number(digits, _),
                ..
            }) => {
                match digits
                    .parse::<usize>()
                    .ok()
                    .and_then(|number| outputs.get(number.checked_sub(1)?))
                {
                    Some(output) => Ok(Some(output.value.clone())),
                    None => bail!(
                        InvalidColumnReference,
                        "{clause} position {digits} is not in select list"
                    ),
                }
            }
            ast::Expr::Identifier(name) => {
                let found = find_named(outputs.iter().map(|output| &*output.name), name);
                if found
                    .iter()
                    .any(|&i| outputs[i].value != outputs[found[0]].value)
                {
                    return Err(self.at(
                        pergola_types::error!(
                            AmbiguousColumn,
                            "{clause} \"{}\" is ambiguous",
                            folded(name)
                        ),
                        name,
                    ));
                }
                Ok(found.first().map(|&i| outputs[i].value.clone()))
            }
            _ => Ok(None),
        }
    }

    fn sort_key(&mut self, expr: &ast::Expr, outputs: &[Column], clause: &str) -> Result<Typed> {
        self.output_named(expr, outputs, clause)?
            .map_or_else(|| self.expr(expr), Ok)
    }

    pub(super) fn order(&mut self, keys: &[ast::OrderByExpr], outputs: &[Column]) -> Result<Order> {
        keys.iter()
            .map(|key| {
                Ok((
                    self.sort_key(&key.expr, outputs, "ORDER BY")?,
                    Direction::of(key),
                ))
            })
            .collect()
    }

    fn sort_exprs(&mut self, order: Order) -> Result<Vec<SortExpr>> {
        order
            .into_iter()
            .map(|(value, direction)| Ok(direction.sort(self.key(value)?.expr)))
            .collect()
    }

    pub(super) fn sorted(
        &mut self,
        plan: LogicalPlan,
        mut columns: Vec<Column>,
        mut order: Order,
    ) -> Result<Bound> {
        order.retain(|(key, _)| key.expr.as_literal().is_none());
        if order.is_empty() {
            return self.project(plan, columns);
        }
        // An output that is also a key is computed once, which matters if it is random.
        let written: Vec<_> = columns
            .iter()
            .map(|column| column.value.expr.clone())
            .collect();
        let known = columns
            .iter_mut()
            .filter(|column| column.value.ty != crate::types::Type::Unknown);
        let plan = self.compute(
            plan,
            Keep::Input,
            known.map(|column| &mut column.value.expr),
        )?;
        for (key, _) in &mut order {
            if let Some(output) = written.iter().position(|expr| *expr == key.expr) {
                key.expr = columns[output].value.expr.clone();
            }
        }
        let mut keys = self.sort_exprs(order)?;
        let plan = self.compute(plan, Keep::Input, keys.iter_mut().map(|key| &mut key.expr))?;
        self.project(
            LogicalPlan::Sort(Sort {
                expr: keys,
                input: Arc::new(plan),
                fetch: None,
            }),
            columns,
        )
    }

    fn sorted_distinct(
        &mut self,
        plan: LogicalPlan,
        columns: Vec<Column>,
        order: Order,
    ) -> Result<Bound> {
        let output = |key: &(Typed, Direction)| {
            Some((
                columns
                    .iter()
                    .position(|column| column.value.expr == key.0.expr)?,
                key.1,
            ))
        };
        let Some(order) = order.iter().map(output).collect::<Option<Vec<_>>>() else {
            bail!(
                InvalidColumnReference,
                "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
            );
        };
        let Bound { plan, columns } = self.distinct(Bound { plan, columns })?;
        let order = order
            .into_iter()
            .map(|(output, direction)| (columns[output].value.clone(), direction))
            .collect();
        self.sorted(plan, columns, order)
    }

    fn first_of_each(
        &mut self,
        plan: LogicalPlan,
        keys: Vec<Typed>,
        order: &Order,
    ) -> Result<LogicalPlan> {
        let leading = order
            .iter()
            .take_while(|(sort, _)| keys.iter().any(|key| key.expr == sort.expr))
            .count();
        if leading < order.len()
            && !keys.iter().all(|key| {
                order[..leading]
                    .iter()
                    .any(|(sort, _)| sort.expr == key.expr)
            })
        {
            bail!(
                InvalidColumnReference,
                "SELECT DISTINCT ON expressions must match initial ORDER BY expressions"
            );
        }
        let partition = keys
            .into_iter()
            .map(|key| Ok(self.key(key)?.expr))
            .collect::<Result<_>>()?;
        let (frame, name) = (
            Frame::whole(partition, self.sort_exprs(order[leading..].to_vec())?),
            self.fresh_name(),
        );
        let numbered = self.apply_windows(
            plan,
            vec![(
                frame.call(row_number_udwf().into(), Vec::new(), None),
                name.clone(),
            )],
        )?;
        filter(numbered, ident(name).eq(lit(1u64)))
    }
}
