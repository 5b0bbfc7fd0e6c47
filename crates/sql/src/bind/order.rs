//! ORDER BY and DISTINCT ON.

use std::sync::Arc;

use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{LogicalPlan, Sort, SortExpr, ident, lit};
use pergola_types::{Result, bail};
use sqlparser::ast;

use super::expr::without_parentheses;
use super::window::{Direction, Frame};
use super::{Binder, Bound, Column, Keep, Typed, filter, find_named, folded};
use crate::types::Type;

pub type Order = Vec<(Typed, Direction)>;

impl Binder<'_> {
    /// The position of the output that a number or a bare name stands for.
    pub(super) fn output_named(
        &mut self,
        expr: &ast::Expr,
        outputs: &[Column],
        clause: &str,
    ) -> Result<Option<usize>> {
        match without_parentheses(expr) {
            ast::Expr::Value(ast::ValueWithSpan {
                value: ast::Value::Number(digits, _),
                ..
            }) => {
                match digits
                    .parse::<usize>()
                    .ok()
                    .filter(|number| (1..=outputs.len()).contains(number))
                {
                    Some(number) => Ok(Some(number - 1)),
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
                Ok(found.first().copied())
            }
            _ => Ok(None),
        }
    }

    pub(super) fn sort_key(
        &mut self,
        expr: &ast::Expr,
        outputs: &[Column],
        clause: &str,
    ) -> Result<Typed> {
        self.output_named(expr, outputs, clause)?.map_or_else(
            || self.expr(expr),
            |output| Ok(outputs[output].value.clone()),
        )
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
            .map(|(value, direction)| Ok(direction.sort(self.order_key(value)?.expr)))
            .collect()
    }

    pub(super) fn sorted(
        &mut self,
        plan: LogicalPlan,
        mut columns: Vec<Column>,
        order: Order,
    ) -> Result<Bound> {
        let plan = self.sort(plan, columns.iter_mut().collect(), order)?;
        self.project(plan, columns)
    }

    /// Computes the columns first. One that is also a key is computed once, in case it is random.
    pub(super) fn sort(
        &mut self,
        plan: LogicalPlan,
        mut columns: Vec<&mut Column>,
        mut order: Order,
    ) -> Result<LogicalPlan> {
        order.retain(|(key, _)| key.expr.as_literal().is_none());
        if order.is_empty() {
            return Ok(plan);
        }
        columns.retain(|column| column.value.ty != Type::Unknown);
        let written: Vec<_> = columns
            .iter()
            .map(|column| column.value.expr.clone())
            .collect();
        let plan = self.compute(
            plan,
            Keep::Input,
            columns.iter_mut().map(|column| &mut column.value.expr),
        )?;
        for (key, _) in &mut order {
            if let Some(output) = written.iter().position(|expr| *expr == key.expr) {
                key.expr = columns[output].value.expr.clone();
            }
        }
        let mut keys = self.sort_exprs(order)?;
        let plan = self.compute(plan, Keep::Input, keys.iter_mut().map(|key| &mut key.expr))?;
        Ok(LogicalPlan::Sort(Sort {
            expr: keys,
            input: Arc::new(plan),
            fetch: None,
        }))
    }

    pub(super) fn sorted_distinct(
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

    pub(super) fn first_of_each(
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
            .map(|key| Ok(self.order_key(key)?.expr))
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
