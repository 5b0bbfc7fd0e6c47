//! SET, REMOVE and DELETE.

use std::cmp::Reverse;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use pergola_catalog::{Column, Privileges};
use pergola_cypher::ast::{self, Name, SetChange, SetItem};
use pergola_exec::{Assignment, Delete, Expr, Op, TableUpdate};
use pergola_functions::{BoundFunction, Call};
use pergola_types::{Error, LogicalType, Result, TableId, Value, bail, error, graph_field};

use super::Binder;
use super::term::{Entity, EntityKind, Term};
use crate::build;
use crate::logical::Step;

pub(super) const MAP_VALUE: &str = "map_value";

/// What a SET or DELETE changes.
struct Target {
    entity: Entity,
    /// The type of the value that holds it, if one does. It may then be in any table.
    held_in: Option<LogicalType>,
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
    fn updates(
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
    fn check_property(&self, target: &Target, table: TableId, name: &str) -> Result<()> {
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

    fn is_key(&self, table: TableId, column: &Column) -> bool {
        self.catalog
            .node_table(table)
            .is_some_and(|table| table.key == column.id)
    }

    fn key_is_fixed(&self, table: TableId, key: &Column) -> Error {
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

    /// `SET n = map` or `SET n += map`. Either leaves the key as it is; the map may repeat it, but
    /// not differ from it.
    fn set_all(&mut self, target: Target, item: &SetItem) -> Result<Assignment> {
        let replaces = item.change == SetChange::Assign;
        let map = self.expression(&item.value)?;
        self.parameters.learn_property_map(&map);
        let (mut known_keys, mut names) = (None, Vec::new());
        match &map.ty {
            LogicalType::Map(key, _) if **key == LogicalType::String => {
                known_keys = Some(self.checking_keys(&target, item, map.clone()));
            }
            LogicalType::Struct(fields) | LogicalType::Node(fields) | LogicalType::Rel(fields) => {
                names.extend(fields.iter().map(|field| field.name.as_str()));
                names.retain(|name| !graph_field::is_own(name));
            }
            other => bail!(
                DatatypeMismatch,
                "SET takes a STRUCT or a MAP with STRING keys here, not {other}."
            ),
        }
        for name in &names {
            self.stored_property(&target.entity, name)?;
        }
        let tables = self.updates(&target, |binder, update| {
            let table = update.table;
            (names.iter()).try_for_each(|name| binder.check_property(&target, table, name))?;
            update.checks.extend(known_keys.clone());
            let only = Entity {
                declared: vec![table],
                ..target.entity.clone()
            };
            for column in binder.columns(table) {
                let old = binder.stored_property(&only, &column.name)?;
                let is_key = binder.is_key(table, column);
                let absent = match replaces && !is_key {
                    true => build::null(column.ty.clone())?,
                    false => old.clone(),
                };
                let new = binder.entry_or(&map, column, absent)?;
                if new == old {
                    continue;
                }
                match is_key {
                    true => update.checks.push(failing_if(
                        build::call("<>", [old, new])?,
                        binder.key_is_fixed(table, column),
                    )),
                    false => update.values.push((column.id, new)),
                }
            }
            Ok(())
        })?;
        // The members of a null struct read as null, but it has nothing to add.
        let presence = match &map.op {
            _ if replaces => None,
            Op::Pack => Some(map.arguments[0].clone()),
            _ if written_members(&map).is_some() => None,
            _ => Some(map.clone()),
        };
        Ok(Assignment {
            target: target.entity.handle,
            unless: presence.map(build::is_null),
            tables,
        })
    }

    /// What `map` has for `column`, or else `absent`.
    fn entry_or(&mut self, map: &Expr, column: &Column, absent: Expr) -> Result<Expr> {
        if let Some(fields) = map.ty.fields() {
            let Some(index) = fields
                .iter()
                .position(|field| field.name.eq_ignore_ascii_case(&column.name))
            else {
                return Ok(absent);
            };
            let member = match written_members(map) {
                Some(members) => members[index].clone(),
                None => self.member(map.clone(), index)?,
            };
            return self.coerce(member, &column.ty);
        }
        let value = self.coerce(map_value(map.clone(), &column.name)?, &column.ty)?;
        let position = BoundFunction::new(
            [map.ty.clone(), LogicalType::String],
            LogicalType::UInt32,
            |call| Ok(Arc::new(entry_positions(call)?.1)),
        );
        let position = build::invoke(
            "map_position",
            position,
            [map.clone(), build::text(&column.name)?],
        );
        Ok(build::choose(build::is_null(position), absent, value))
    }

    /// Fails where `map` has a key that is no property of `target`.
    fn checking_keys(&self, target: &Target, item: &SetItem, map: Expr) -> Expr {
        let names: Vec<String> = match target.held_in.as_ref().and_then(LogicalType::fields) {
            Some(fields) => (fields.iter().map(|field| field.name.clone()))
                .filter(|name| !graph_field::is_own(name))
                .collect(),
            None => (self.property_names(&target.entity).into_iter())
                .map(str::to_owned)
                .collect(),
        };
        let owner = item.target.span.of(self.text).to_owned();
        let check = BoundFunction::new([map.ty.clone()], map.ty.clone(), move |call| {
            let maps = call.operands[0].array();
            for entries in maps.as_list::<i32>().iter().flatten() {
                let keys = entries.as_struct().column(0).as_string::<i32>();
                let is_known = |key: &&str| names.iter().any(|name| name.eq_ignore_ascii_case(key));
                if let Some(key) = keys.iter().flatten().find(|key| !is_known(key)) {
                    let error = error!(UndefinedColumn, "Cannot find property {key} for {owner}.");
                    return Err(error.suggesting(key, &names));
                }
            }
            Ok(maps.clone())
        });
        build::is_null(build::invoke("with_known_keys", check, [map]))
    }
}

/// The members of a struct that is put together on the spot. Taking one from it would compute all.
fn written_members(map: &Expr) -> Option<&[Expr]> {
    match &map.op {
        Op::Pack => Some(&map.arguments[1..]),
        Op::Call(callee) if callee.name == "struct_pack" => Some(&map.arguments),
        _ => None,
    }
}

/// Fails with `error` if `condition` holds for any row.
fn failing_if(condition: Expr, error: Error) -> Expr {
    let check = BoundFunction::new([LogicalType::Bool], LogicalType::Bool, move |call| {
        let holds = call.operands[0].array();
        match holds.as_boolean().true_count() {
            0 => Ok(holds.clone()),
            _ => Err(error.clone()),
        }
    });
    build::invoke("unless", check, [condition])
}

/// The value that a map of properties has for `name`, whatever the case of its key.
pub(super) fn map_value(map: Expr, name: &str) -> Result<Expr> {
    let LogicalType::Map(_, value) = &map.ty else {
        return Err(Error::internal("not a map"));
    };
    let function = BoundFunction::new(
        [map.ty.clone(), LogicalType::String],
        (**value).clone(),
        |call| {
            let (values, positions) = entry_positions(call)?;
            Ok(arrow::compute::take(&values, &positions, None)?)
        },
    );
    Ok(build::invoke(
        MAP_VALUE,
        function,
        [map, build::text(name)?],
    ))
}

/// The values of the first operand's maps, and where each has the entry that the second names.
fn entry_positions(call: &Call) -> Result<(ArrayRef, UInt32Array)> {
    use arrow::array::Array;
    let maps = call.operands[0].array().as_list::<i32>();
    let name = call.operands[1].array().as_string::<i32>().value(0);
    let entries = maps.values().as_struct();
    let keys = entries.column(0).as_string::<i32>();
    let positions = maps
        .value_offsets()
        .windows(2)
        .enumerate()
        .map(|(row, ends)| {
            let mut positions = ends[0] as u32..ends[1] as u32;
            positions.find(|&at| {
                maps.is_valid(row) && keys.value(at as usize).eq_ignore_ascii_case(name)
            })
        });
    Ok((entries.column(1).clone(), positions.collect()))
}
