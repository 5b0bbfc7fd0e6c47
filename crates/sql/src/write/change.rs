//! Binds UPDATE, DELETE and TRUNCATE.

use datafusion::logical_expr::LogicalPlan;
use pergola_catalog::Privileges;
use pergola_types::{Error, Result, bail};
use sqlparser::ast::{self, AssignmentTarget, FromTable, TableFactor, UpdateTableFromKind};

use super::target::{assigned_name, attribute_position};
use super::{Action, Write};
use crate::bind::{
    Binder, Clause, Column, Scope, Typed, filter, folded, refuse, unsupported_syntax,
};
use crate::run::Query;
use crate::tables::Table;
use crate::types::{Datum, Type};

impl Binder<'_> {
    pub fn update(&mut self, update: &ast::Update) -> Result<Write> {
        refuse(&[(
            !update.order_by.is_empty() || update.limit.is_some() || update.or.is_some(),
            "UPDATE with OR, ORDER BY or LIMIT",
        )])?;
        let others = match &update.from {
            Some(
                UpdateTableFromKind::AfterSet(others) | UpdateTableFromKind::BeforeSet(others),
            ) => &others[..],
            None => &[],
        };
        self.change(
            &update.table,
            others,
            update.selection.as_ref(),
            Some(&update.assignments),
            update.returning.as_deref(),
        )
    }

    pub fn delete(&mut self, delete: &ast::Delete) -> Result<Write> {
        refuse(&[(
            !delete.order_by.is_empty() || delete.limit.is_some(),
            "DELETE with ORDER BY or LIMIT",
        )])?;
        match &delete.from {
            FromTable::WithFromKeyword(from) if from.len() == 1 && delete.tables.is_empty() => self
                .change(
                    &from[0],
                    delete.using.as_deref().unwrap_or_default(),
                    delete.selection.as_ref(),
                    None,
                    delete.returning.as_deref(),
                ),
            _ => Err(unsupported_syntax(delete)),
        }
    }

    pub fn truncate(&mut self, truncate: &ast::Truncate) -> Result<Write> {
        let [target] = &truncate.table_names[..] else {
            return Err(Error::unsupported("TRUNCATE of several tables at once"));
        };
        refuse(&[
            (
                truncate.cascade == Some(ast::CascadeOption::Cascade),
                "TRUNCATE with CASCADE",
            ),
            (
                truncate.identity == Some(ast::TruncateIdentityOption::Restart),
                "TRUNCATE with RESTART IDENTITY",
            ),
        ])?;
        let table = self.target(&target.name)?;
        self.change_rows(table, None, &[], None, None, None)
    }

    /// An UPDATE, or without assignments a DELETE.
    fn change(
        &mut self,
        target: &ast::TableWithJoins,
        others: &[ast::TableWithJoins],
        condition: Option<&ast::Expr>,
        assignments: Option<&[ast::Assignment]>,
        returning: Option<&[ast::SelectItem]>,
    ) -> Result<Write> {
        let (
            TableFactor::Table {
                name,
                alias,
                args: None,
                ..
            },
            [],
        ) = (&target.relation, &target.joins[..])
        else {
            return Err(unsupported_syntax(target));
        };
        let table = self.target(name)?;
        self.change_rows(
            table,
            alias.as_ref(),
            others,
            condition,
            assignments,
            returning,
        )
    }

    fn change_rows(
        &mut self,
        table: Table,
        alias: Option<&ast::TableAlias>,
        others: &[ast::TableWithJoins],
        condition: Option<&ast::Expr>,
        assignments: Option<&[ast::Assignment]>,
        returning: Option<&[ast::SelectItem]>,
    ) -> Result<Write> {
        self.in_level(Scope::default(), Clause::Plain("UPDATE"), |binder| {
            let (plan, scope, identity) = binder.scan_table(&table, alias)?;
            let (width, old) = (
                scope.columns.len(),
                [scope.columns.clone(), identity].concat(),
            );
            let plan = binder.joined_tables(Some((plan, scope)), others)?;
            let (plan, scope) = (binder.filtered(plan, condition)?, binder.scope().clone());
            let (mut row, changed) =
                binder.assignments(&table, old.clone(), assignments.unwrap_or_default())?;
            let mut visible = old;
            if returning.is_some() {
                let other_columns = scope.relations[1..]
                    .iter()
                    .flat_map(|relation| &relation.columns)
                    .chain(&scope.columns[width..]);
                row.extend(other_columns.clone().cloned());
                visible.extend(other_columns.cloned());
            } else if !matches!(table, Table::Temporary(_)) {
                // What is neither written nor returned need not be read.
                for (_, column) in row[..width]
                    .iter_mut()
                    .enumerate()
                    .filter(|(position, _)| !changed.contains(position))
                {
                    column.value = Typed::literal(Datum::Null, Type::Bool)?;
                }
            }
            let copies = changed
                .iter()
                .any(|&position| row[position].value.expr.any_column_refs());
            if copies || condition.is_some() || returning.is_some() || !others.is_empty() {
                binder.require(&table, Privileges::SELECT);
            }
            binder.require(
                &table,
                assignments.map_or(Privileges::DELETE, |_| Privileges::UPDATE),
            );
            let rows = Query::serial(binder.project(plan, row)?.plan, &binder.slot);
            let returning = returning
                .map(|items| binder.returning(scope, visible, items))
                .transpose()?;
            Ok(Write {
                table,
                rows,
                action: assignments.map_or(Action::Delete, |_| Action::Update(changed)),
                returning,
            })
        })
    }

    pub(super) fn filtered(
        &mut self,
        plan: LogicalPlan,
        condition: Option<&ast::Expr>,
    ) -> Result<LogicalPlan> {
        match condition {
            Some(condition) => filter(
                plan,
                self.in_clause(Clause::Plain("WHERE"), |binder| {
                    binder.predicate(condition, "WHERE")
                })?,
            ),
            None => Ok(plan),
        }
    }

    /// The row with the new values in it, and their positions.
    pub(super) fn assignments(
        &mut self,
        table: &Table,
        mut row: Vec<Column>,
        assignments: &[ast::Assignment],
    ) -> Result<(Vec<Column>, Vec<usize>)> {
        let mut changed = Vec::new();
        for assignment in assignments {
            let pairs: Vec<_> = match (&assignment.target, &assignment.value) {
                (AssignmentTarget::ColumnName(name), value) => vec![(name, value)],
                (AssignmentTarget::Tuple(names), ast::Expr::Tuple(values))
                    if names.len() == values.len() =>
                {
                    names.iter().zip(values).collect()
                }
                _ => return Err(unsupported_syntax(assignment)),
            };
            for (name, expr) in pairs {
                let name = assigned_name(table, name)?;
                let position =
                    attribute_position(table, name).map_err(|error| self.at(error, name))?;
                if changed.contains(&position) {
                    bail!(
                        DuplicateColumn,
                        "multiple assignments to same column \"{}\"",
                        folded(name)
                    );
                }
                changed.push(position);
                let value = self.value_for(table, position, expr)?;
                let is_fixed = !matches!(table, Table::Temporary(_))
                    && (table.property(position).is_none() || table.key() == [position]);
                row[position].value = if is_fixed {
                    self.unchanged(&row[position], value)
                } else {
                    value
                };
            }
        }
        Ok((row, changed))
    }

    /// Keys and endpoints never change, but tools that set every column set them too.
    fn unchanged(&mut self, old: &Column, new: Typed) -> Typed {
        let refusal =
            Error::unsupported(format!("changing \"{}\", a key or an endpoint,", old.name))
                .with_hint("Delete the row and insert a new one.");
        self.kernel(
            format!("unchanged {}", old.name),
            vec![old.value.expr.clone(), new.expr],
            new.ty,
            move |values, _| {
                if values[0] == values[1] {
                    Ok(values[0].clone())
                } else {
                    Err(refusal.clone())
                }
            },
        )
    }
}
