//! Binds INSERT, UPDATE and DELETE.

use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use pergola_catalog::ColumnDefault;
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{
    self, AssignmentTarget, FromTable, OnInsert, SetExpr, TableFactor, UpdateTableFromKind,
};

use super::{Action, Returning, Write};
use crate::bind::{
    Binder, Bound, Clause, Column, Scope, Typed, filter, find_named, folded, refuse, unqualified,
    unsupported_syntax,
};
use crate::run::{Call, Memory, Operands};
use crate::tables::{Attribute, Table};
use crate::types::cast::Coercion;
use crate::types::{Datum, NO_MODIFIER, Type, graph};

pub fn attribute_position(table: &Table, name: &ast::Ident) -> Result<usize> {
    let names = || table.attributes().iter().map(|attribute| &*attribute.name);
    find_named(names(), name).first().copied().ok_or_else(|| {
        error!(
            UndefinedColumn,
            "column \"{}\" of relation \"{}\" does not exist",
            folded(name),
            table.name()
        )
        .suggesting(&name.value, names())
    })
}

/// The table's attributes and identity, for a scan that is yet to be made.
pub fn declared_row(table: &Table) -> Vec<Column> {
    let attributes = table.attributes().iter().map(|attribute| {
        Column::declared(&attribute.name, attribute.ty.clone(), attribute.modifier)
    });
    attributes
        .chain(std::iter::repeat_n(
            Column::declared("", Type::Int8, NO_MODIFIER),
            table.identity_width(),
        ))
        .collect()
}

fn is_default(expr: &ast::Expr) -> bool {
    matches!(expr, ast::Expr::Identifier(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("default"))
}

impl Binder<'_> {
    fn target(&mut self, name: &ast::ObjectName) -> Result<Table> {
        let Some(table) = self.table_named(name)? else {
            let ((schema, last), catalog) =
                (unqualified(name)?, self.context.session.snapshot.catalog());
            if crate::system::table_named(schema.as_deref(), &last.value).is_some() {
                bail!(
                    InsufficientPrivilege,
                    "permission denied: \"{}\" is a system catalog",
                    folded(last)
                );
            }
            let hint = match (catalog.find(&last.value), catalog.view(&last.value)) {
                (None, None) => return Err(self.unknown_relation(name)),
                (Some(_), _) => {
                    "Write to the table of one FROM and TO pair, which is named Group_From_To."
                }
                (None, Some(_)) => "Write to the tables that the view reads.",
            };
            return Err(self.at(
                Error::unsupported(format!("writing to the view \"{}\"", last.value))
                    .with_hint(hint),
                last,
            ));
        };
        self.findings.writes |= !matches!(table, Table::Temporary(_));
        Ok(table)
    }

    pub(super) fn assigned(&mut self, attribute: &Attribute, value: Typed) -> Result<Typed> {
        let (
            Attribute {
                name, ty, modifier, ..
            },
            given,
        ) = (attribute, value.ty.clone());
        // Drivers declare a string as varchar, whatever it is for.
        let coercion = if given == Type::Varchar && ty.is_json() {
            Coercion::Explicit
        } else {
            Coercion::Assignment
        };
        match self.try_coerce(value, ty, coercion)? {
            Some(value) => Ok(self.fitted(value, *modifier, Coercion::Assignment)),
            None => Err(error!(
                DatatypeMismatch,
                "column \"{name}\" is of type {ty} but expression is of type {given}"
            )
            .with_hint("You will need to rewrite or cast the expression.")),
        }
    }

    fn default_value(&mut self, table: &Table, position: usize) -> Result<Typed> {
        let attribute = &table.attributes()[position];
        if let Table::Temporary(table) = table
            && let Some(default) = &table.definition.defaults[position]
        {
            let value = self.in_level(Scope::default(), Clause::Plain("DEFAULT"), |binder| {
                binder.expr(default)
            });
            return self.assigned(attribute, value.map_err(Error::without_position)?);
        }
        let Some(column) = table
            .property(position)
            .filter(|column| column.default != ColumnDefault::None)
        else {
            return Typed::literal(Datum::Null, attribute.ty.clone());
        };
        let (values, ty, context) = (
            self.host.default_values(column)?,
            column.ty.clone(),
            self.context.clone(),
        );
        let kernel = Box::new(move |operands: &Operands| {
            graph::import(&values(operands.rows)?, &ty, &context)
        });
        let call = Call::new(
            format!("default {position}"),
            &attribute.ty,
            &self.context,
            kernel,
        );
        Ok(Typed::new(
            call.volatile().deferred(Vec::new()),
            attribute.ty.clone(),
        ))
    }

    fn value_for(&mut self, table: &Table, position: usize, expr: &ast::Expr) -> Result<Typed> {
        if is_default(expr) {
            return self.default_value(table, position);
        }
        let value = self.expr(expr)?;
        self.assigned(&table.attributes()[position], value)
            .map_err(|error| self.at_expr(error, expr))
    }

    pub fn insert(&mut self, insert: &ast::Insert) -> Result<Write> {
        let (ast::TableObject::TableName(name), None, false) = (
            &insert.table,
            &insert.or,
            insert.overwrite || insert.replace_into,
        ) else {
            return Err(unsupported_syntax(insert));
        };
        let table = self.target(name)?;
        let mut positions = Vec::new();
        for column in &insert.columns {
            let column = unqualified(column)?.1;
            let position =
                attribute_position(&table, column).map_err(|error| self.at(error, column))?;
            if positions.contains(&position) {
                bail!(
                    DuplicateColumn,
                    "column \"{}\" specified more than once",
                    folded(column)
                );
            }
            positions.push(position);
        }
        let rows = self.rows_to_insert(&table, positions, insert.source.as_deref())?;
        let alias = insert
            .table_alias
            .as_ref()
            .map_or_else(|| table.name().to_owned(), |alias| folded(&alias.alias));
        let on_conflict = match &insert.on {
            Some(OnInsert::OnConflict(clause)) => {
                self.on_conflict(&table, &alias, clause)?.map(Box::new)
            }
            Some(other) => return Err(unsupported_syntax(other)),
            None => None,
        };
        let scope = Scope::of(&alias, rows.columns.clone(), None)?;
        let returning = insert
            .returning
            .as_ref()
            .map(|items| self.returning(scope, rows.columns, items))
            .transpose()?;
        Ok(Write {
            table,
            rows: rows.plan,
            action: Action::Insert(on_conflict),
            returning,
        })
    }

    /// `positions` are those of the columns that the statement lists, if it lists any.
    fn rows_to_insert(
        &mut self,
        table: &Table,
        mut positions: Vec<usize>,
        source: Option<&ast::Query>,
    ) -> Result<Bound> {
        let attributes = table.attributes();
        let mut settle_positions = |given: usize| {
            if positions.is_empty() {
                positions.extend(0..given.min(attributes.len()));
            }
            match given.cmp(&positions.len()) {
                std::cmp::Ordering::Greater => bail!(
                    SyntaxError,
                    "INSERT has more expressions than target columns"
                ),
                std::cmp::Ordering::Less => bail!(
                    SyntaxError,
                    "INSERT has more target columns than expressions"
                ),
                std::cmp::Ordering::Equal => Ok(positions.clone()),
            }
        };
        let is_bare = |query: &ast::Query| {
            query.with.is_none()
                && query.order_by.is_none()
                && query.limit_clause.is_none()
                && query.fetch.is_none()
        };
        let given = match source.map(|query| (query, &*query.body)) {
            None => self.values(vec![Vec::new()])?,
            Some((query, SetExpr::Values(values))) if is_bare(query) => {
                let mut row = |binder: &mut Self, row: &[ast::Expr]| -> Result<Vec<Typed>> {
                    row.iter()
                        .zip(settle_positions(row.len())?)
                        .map(|(expr, position)| binder.value_for(table, position, expr))
                        .collect()
                };
                let rows = self.in_level(Scope::default(), Clause::Plain("VALUES"), |binder| {
                    values.rows.iter().map(|r| row(binder, r)).collect()
                })?;
                self.values(rows)?
            }
            Some((query, _)) => self.query(query)?,
        };
        let positions = settle_positions(given.columns.len())?;
        let mut columns = Vec::new();
        for (position, attribute) in attributes.iter().enumerate() {
            let value = match positions.iter().position(|listed| *listed == position) {
                Some(listed) => self.assigned(attribute, given.columns[listed].value.clone())?,
                None => self.default_value(table, position)?,
            };
            columns.push(Column {
                name: attribute.name.clone(),
                value: Typed {
                    modifier: attribute.modifier,
                    ..value
                },
            });
        }
        self.project(given.plan, columns)
    }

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
            let rows = binder.project(plan, row)?.plan;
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
                let name = unqualified(name)?.1;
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

    /// `columns` stand for the columns of the written rows in `scope`.
    fn returning(
        &mut self,
        mut scope: Scope,
        columns: Vec<Column>,
        items: &[ast::SelectItem],
    ) -> Result<Returning> {
        let written = Arc::<Memory>::default();
        let scan = self.scan("written rows", written.clone(), columns.clone())?;
        for column in scope
            .relations
            .iter_mut()
            .flat_map(|relation| &mut relation.columns)
            .chain(&mut scope.columns)
        {
            if let Some(position) = columns
                .iter()
                .position(|known| known.value.expr == column.value.expr)
            {
                column.value = scan.columns[position].value.clone();
            }
        }
        let columns = self.in_level(scope, Clause::Plain("RETURNING"), |binder| {
            binder.select_list(items)
        })?;
        Ok(Returning {
            written,
            query: self.settled(Bound {
                plan: scan.plan,
                columns,
            })?,
        })
    }
}
