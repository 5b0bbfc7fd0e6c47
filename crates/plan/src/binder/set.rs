//! SET, REMOVE and DELETE.

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use pergola_catalog::{Column, Privileges};
use pergola_cypher::ast::{self, Name, SetChange, SetItem};
use pergola_exec::{Assignment, Delete, Expr, TableUpdate};
use pergola_functions::{BoundFunction, Call};
use pergola_types::{Error, LogicalType, Result, TableId, bail, error, graph_field};

use super::Binder;
use super::term::{Entity, EntityKind, Term};
use crate::build;
use crate::logical::Step;

pub(super) const MAP_VALUE: &str = "map_value";

impl Binder<'_> {
    pub(super) fn delete(&mut self, targets: &[ast::Expr], detach: bool) -> Result<()> {
        let mut handles = Vec::new();
        for target in targets {
            let entity = self.target(target, "DELETE", Privileges::DELETE)?;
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

    fn target(&mut self, target: &ast::Expr, clause: &str, needed: Privileges) -> Result<Entity> {
        let term = self.term(target)?;
        // A node that is held as a value may be of any table, so only its write is checked.
        if let Term::Entity(entity) = &term {
            self.need_to_change(needed, entity.possible.iter().copied());
        }
        let type_name = term.type_name();
        self.as_entity(term)?.ok_or_else(|| {
            error!(
                DatatypeMismatch,
                "{clause} takes a NODE or REL, not {type_name}."
            )
            .at(target.span.start)
        })
    }

    pub(super) fn assignments(&mut self, items: &[SetItem]) -> Result<Vec<Assignment>> {
        let assignments = items.iter().map(|item| {
            let target = self.target(&item.target, "SET", Privileges::UPDATE)?;
            match &item.change {
                SetChange::Property(name) => self.set_property(target, name, &item.value),
                change => self.set_all(target, &item.value, *change == SetChange::Assign),
            }
            .map_err(|error| error.at(item.value.span.start))
        });
        assignments.collect()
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
        target: Entity,
        name: &Name,
        value: &ast::Expr,
    ) -> Result<Assignment> {
        self.stored_property(&target, &name.text)
            .map_err(|error| error.at(name.span.start))?;
        let value = self.cast_operand(value)?;
        let mut tables = Vec::new();
        for &table in &target.possible {
            let Some(column) = self.column_named(table, &name.text) else {
                continue;
            };
            if self.is_key(table, column) {
                return Err(self.key_is_fixed(table, column).at(name.span.start));
            }
            tables.push(TableUpdate {
                table,
                values: vec![(column.id, self.coerce(value.clone(), &column.ty)?)],
            });
        }
        Ok(Assignment {
            target: target.handle,
            tables,
        })
    }

    /// `SET n = map` if it `replaces`, else `SET n += map`. Either leaves the key as it is; the map
    /// may repeat it, but not differ from it.
    fn set_all(&mut self, target: Entity, map: &ast::Expr, replaces: bool) -> Result<Assignment> {
        let map = self.expression(map)?;
        self.parameters.learn_property_map(&map);
        let mut handle = target.handle.clone();
        match &map.ty {
            LogicalType::Map(key, _) if **key == LogicalType::String => {
                handle = self.checking_keys(&target, handle, map.clone());
            }
            LogicalType::Struct(fields) | LogicalType::Node(fields) | LogicalType::Rel(fields) => {
                let is_own = |name: &str| {
                    [
                        graph_field::ID,
                        graph_field::LABEL,
                        graph_field::SRC,
                        graph_field::DST,
                    ]
                    .contains(&name)
                };
                for field in fields.iter().filter(|field| !is_own(&field.name)) {
                    self.stored_property(&target, &field.name)?;
                }
            }
            other => bail!(
                DatatypeMismatch,
                "SET takes a STRUCT or a MAP with STRING keys here, not {other}."
            ),
        }
        let mut tables = Vec::new();
        for &table in &target.possible {
            let only = Entity {
                declared: vec![table],
                ..target.clone()
            };
            let mut values = Vec::new();
            for column in self.columns(table) {
                let (old, is_key) = (
                    self.stored_property(&only, &column.name)?,
                    self.is_key(table, column),
                );
                let absent = if replaces && !is_key {
                    build::null(column.ty.clone())?
                } else {
                    old.clone()
                };
                let new = self.entry_or(&map, column, absent)?;
                if new == old {
                    continue;
                }
                match is_key {
                    true => {
                        handle = failing_if(
                            build::call("<>", [old, new])?,
                            self.key_is_fixed(table, column),
                            handle,
                        )
                    }
                    false => values.push((column.id, new)),
                }
            }
            tables.push(TableUpdate { table, values });
        }
        Ok(Assignment {
            target: handle,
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
            let member = self.fold(build::member(map.clone(), index))?;
            return self.coerce(member, &column.ty);
        }
        let value = self.coerce(map_value(map.clone(), &column.name)?, &column.ty)?;
        let position = BoundFunction::new(
            [map.ty.clone(), LogicalType::String],
            LogicalType::UInt32,
            |call| Ok(std::sync::Arc::new(entry_positions(call)?.1)),
        );
        let position = build::invoke(
            "map_position",
            position,
            [map.clone(), build::text(&column.name)?],
        );
        Ok(build::choose(build::is_null(position), absent, value))
    }

    /// `handle`, but an error where `map` has a key that is no property of `target`.
    fn checking_keys(&self, target: &Entity, handle: Expr, map: Expr) -> Expr {
        let names: Vec<String> = self
            .property_names(target)
            .into_iter()
            .map(str::to_owned)
            .collect();
        let owner = target.handle.to_string();
        let check = BoundFunction::new(
            [handle.ty.clone(), map.ty.clone()],
            handle.ty.clone(),
            move |call| {
                for entries in call.operands[1].array().as_list::<i32>().iter().flatten() {
                    let keys = entries.as_struct().column(0).as_string::<i32>();
                    if let Some(key) = keys
                        .iter()
                        .flatten()
                        .find(|key| !names.iter().any(|name| name.eq_ignore_ascii_case(key)))
                    {
                        return Err(error!(
                            UndefinedColumn,
                            "Cannot find property {key} for {owner}."
                        )
                        .suggesting(key, &names));
                    }
                }
                Ok(call.operands[0].array().clone())
            },
        );
        build::invoke("with_known_keys", check, [handle, map])
    }
}

/// `value`, but `error` if `condition` holds for any row.
fn failing_if(condition: Expr, error: Error, value: Expr) -> Expr {
    let check = BoundFunction::new(
        [value.ty.clone(), LogicalType::Bool],
        value.ty.clone(),
        move |call| match call.operands[1].array().as_boolean().true_count() {
            0 => Ok(call.operands[0].array().clone()),
            _ => Err(error.clone()),
        },
    );
    build::invoke("unless", check, [value, condition])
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
