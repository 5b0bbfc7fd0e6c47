//! What all writes share: finding the table, fitting values to its columns, and RETURNING.

use std::sync::Arc;

use pergola_catalog::ColumnDefault;
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast;

use super::Returning;
use crate::bind::{Binder, Bound, Clause, Column, Scope, Typed, find_named, folded, unqualified};
use crate::run::{Call, Memory, Operands, Query};
use crate::tables::{Attribute, Table};
use crate::types::cast::Coercion;
use crate::types::{Datum, Type, graph};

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

/// The column that INSERT or UPDATE names. Before a dot, a column's name would mean a field of it.
pub fn assigned_name<'n>(table: &Table, name: &'n ast::ObjectName) -> Result<&'n ast::Ident> {
    match unqualified(name)? {
        (Some(first), _)
            if attribute_position(table, &ast::Ident::new(&first)).is_ok()
                && !first.eq_ignore_ascii_case(table.name()) =>
        {
            Err(Error::unsupported(format!(
                "assigning to a field, as in {name},"
            )))
        }
        (_, last) => Ok(last),
    }
}

fn is_default(expr: &ast::Expr) -> bool {
    matches!(expr, ast::Expr::Identifier(word) if word.to_string().eq_ignore_ascii_case("default"))
}

impl Binder<'_> {
    pub(super) fn target(&mut self, name: &ast::ObjectName) -> Result<Table> {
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
            let is_visible = schema.map_or_else(
                || {
                    self.context
                        .session
                        .options
                        .search_path
                        .listed()
                        .any(|schema| schema == "public")
                },
                |schema| schema == "public",
            );
            let hint = match (catalog.find(&last.value), catalog.view(&last.value)) {
                _ if !is_visible => return Err(self.unknown_relation(name)),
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

    pub(super) fn default_value(&mut self, table: &Table, position: usize) -> Result<Typed> {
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
        self.context
            .defaults
            .lock()
            .push(self.host.default_values(column)?);
        let (loan, ty) = (self.findings.reliance.defaults.len(), column.ty.clone());
        self.findings.reliance.defaults.push(column.clone());
        let kernel = Box::new(move |Operands { rows, context, .. }: &Operands| {
            graph::import(&context.default_values(loan)?(*rows)?, &ty, context)
        });
        let call = Call::new(
            format!("default {position}"),
            &attribute.ty,
            &self.slot,
            kernel,
        );
        Ok(Typed::new(
            call.volatile().deferred(Vec::new()),
            attribute.ty.clone(),
        ))
    }

    pub(super) fn value_for(
        &mut self,
        table: &Table,
        position: usize,
        expr: &ast::Expr,
    ) -> Result<Typed> {
        if is_default(expr) {
            return self.default_value(table, position);
        }
        let value = self.expr(expr)?;
        self.assigned(&table.attributes()[position], value)
            .map_err(|error| self.at_expr(error, expr))
    }

    /// `columns` stand for the columns of the written rows in `scope`.
    pub(super) fn returning(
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
        let bound = self.settled(Bound {
            plan: scan.plan,
            columns,
        })?;
        Ok(Returning {
            written,
            query: Query::serial(bound.plan.clone(), &self.slot),
            bound,
        })
    }
}
