//! SET, REMOVE and DELETE.

use std::cmp::Reverse;

use arrow::array::AsArray;
use pergola_catalog::{Column, Privileges};
use pergola_cypher::ast::{self, Name, SetChange, SetItem};
use pergola_exec::{Assignment, Delete, Expr, TableUpdate};
use pergola_functions::BoundFunction;
use pergola_types::{Error, LogicalType, Result, TableId, Value, error};

use super::Binder;
use super::term::{Entity, EntityKind, Term};
use crate::build;
use crate::logical::Step;

/// What a SET or DELETE changes.
pub(super) struct Target {
    pub entity: Entity,
    /// The type of the value that holds it, if one does. It may then be in any table.
    pub held_in: Option<LogicalType>,
}

impl Binder<'_> {
    pub(super) fn delete(&mut self, targets: &[ast::Expr], detach: bool) -> Result<()> {
        let mut handles = Vec::new();
        for target in targets {
            let entity = self.target(target, "DELETE", Privileges::DELETE)?.entity;
            let refusal = match entity.kind {
                EntityKind::Rel if detach => "DETACH DELETE takes nodes, not rels.",
                EntityKind::Rel if entity.is_undirected => {
                    "A rel to be deleted has to be matched with a direction."
                }
                _ => {
                    handles.push(entity.handle);
                    continue;
                }
            };
            return Err(error!(SemanticError, "{refusal}").at(target.span.start));
        }
        self.steps.push(Step::Delete(Delete {
            targets: handles,
            detach,
        }));
        Ok(())
    }

    fn target(&mut self, target: &ast::Expr, clause: &str, needed: Privileges) -> Result<Target> {
        let term = self.term(target)?;
        let mut held_in = None;
        match &term {
            Term::Entity(entity) => self.need_to_change(needed, entity.possible.iter().copied()),
            // Since its table is not known, only its write is checked.
            Term::Value(value) => held_in = Some(value.ty.clone()),
            Term::Chain(_) | Term::Path(_) => {}
        }
        let type_name = term.type_name();
        let entity = self.as_entity(term)?.ok_or_else(|| {
            error!(
                DatatypeMismatch,
                "{clause} takes a NODE or REL, not {type_name}."
            )
            .at(target.span.start)
        })?;
        Ok(Target { entity, held_in })
    }

    pub(super) fn assignments(&mut self, items: &[SetItem]) -> Result<Vec<Assignment>> {
        self.has_set |= !items.is_empty();
        let assignments = items.iter().map(|item| {
            let target = self.target(&item.target, "SET", Privileges::UPDATE)?;
            match &item.change {
                SetChange::Property(name) => self.set_property(target, name, &item.value),
                _ => self.set_all(target, item),
            }
            .map_err(|error| error.at(item.value.span.start))
        });
        assignments.collect()
    }

    /// Where a value holds the target, the query may have nothing to do with most tables. What is
    /// wrong for one of them is then an error only once a row's target is in it.
    pub(super) fn updates(
        &mut self,
        target: &Target,
        mut update: impl FnMut(&mut Self, &mut TableUpdate) -> Result<()>,
    ) -> Result<Vec<TableUpdate>> {
        let mut tables = target.entity.possible.clone();
        if let Some(ty) = &target.held_in {
            // The likeliest table comes first, since it settles the types of parameters.
            tables.sort_by_key(|&table| {
                let is_held = |column: &&Column| {
                    ty.field(&column.name)
                        .is_some_and(|(_, ty)| *ty == column.ty)
                };
                let columns = self.columns(table);
                (
                    Reverse(columns.iter().filter(is_held).count()),
                    columns.len(),
                )
            });
        }
        let mut updates = Vec::new();
        for table in tables {
            let mut one = TableUpdate {
                table,
                checks: Vec::new(),
                values: Vec::new(),
            };
            if let Err(error) = update(self, &mut one) {
                if target.held_in.is_none() {
                    return Err(error);
                }
                let always = Expr::literal(&Value::Bool(true), LogicalType::Bool)?;
                (one.checks, one.values) = (vec![failing_if(always, error)], Vec::new());
            }
            updates.push(one);
        }
        Ok(updates)
    }

    /// A target of several tables need not have a property in each. One that is held as a value
    /// has those of the value, and those of its own table, but not those of any other.
    pub(super) fn check_property(&self, target: &Target, table: TableId, name: &str) -> Result<()> {
        let is_held = (target.held_in.as_ref()).is_none_or(|ty| ty.field(name).is_some());
        if is_held || self.column_named(table, name).is_some() {
            return Ok(());
        }
        let only = Entity {
            declared: vec![table],
            ..target.entity.clone()
        };
        Err(self.unknown_property(&only, name))
    }

    pub(super) fn is_key(&self, table: TableId, column: &Column) -> bool {
        self.catalog
            .node_table(table)
            .is_some_and(|table| table.key == column.id)
    }

    pub(super) fn key_is_fixed(&self, table: TableId, key: &Column) -> Error {
        let table = self.name_and_labels(table).0;
        error!(
            InvalidColumnReference,
            "Cannot set property {} in table {table} because it is used as primary key.", key.name
        )
        .with_hint("Delete the node and create another.")
    }

    fn set_property(
        &mut self,
        target: Target,
        name: &Name,
        value: &ast::Expr,
    ) -> Result<Assignment> {
        let at_name = |error: Error| error.at(name.span.start);
        (self.stored_property(&target.entity, &name.text)).map_err(at_name)?;
        let value = self.cast_operand(value)?;
        let tables = self.updates(&target, |binder, update| {
            (binder.check_property(&target, update.table, &name.text)).map_err(at_name)?;
            if let Some(column) = binder.column_named(update.table, &name.text) {
                if binder.is_key(update.table, column) {
                    return Err(at_name(binder.key_is_fixed(update.table, column)));
                }
                let value = binder.coerce(value.clone(), &column.ty)?;
                update.values.push((column.id, value));
            }
            Ok(())
        })?;
        Ok(Assignment {
            target: target.entity.handle,
            unless: None,
            tables,
        })
    }
}

/// Fails with `error` if `condition` holds for any row.
pub(super) fn failing_if(condition: Expr, error: Error) -> Expr {
    let check = BoundFunction::new([LogicalType::Bool], LogicalType::Bool, move |call| {
        let holds = call.operands[0].array();
        match holds.as_boolean().true_count() {
            0 => Ok(holds.clone()),
            _ => Err(error.clone()),
        }
    });
    build::invoke("unless", check, [condition])
}
