//! Setting properties by name, from a STRUCT, a MAP or a JSON object.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, UInt32Array};
use pergola_catalog::Column;
use pergola_cypher::ast::{SetChange, SetItem};
use pergola_exec::{Assignment, Expr, Op};
use pergola_functions::{BoundFunction, Call};
use pergola_types::{Error, Field, LogicalType, Result, bail, error, graph_field};

use super::Binder;
use super::set::{Target, failing_if};
use super::term::Entity;
use crate::build;

pub(super) const MAP_VALUE: &str = "map_value";

impl Binder<'_> {
    /// `SET n = map` or `SET n += map`. Either leaves the key as it is; the map may repeat it, but
    /// not differ from it.
    pub(super) fn set_all(&mut self, target: Target, item: &SetItem) -> Result<Assignment> {
        let replaces = item.change == SetChange::Assign;
        let map = self.expression(&item.value)?;
        self.parameters.learn_property_map(&map);
        let (mut known_keys, mut names) = (None, Vec::new());
        match &map.ty {
            LogicalType::Map(key, _) if **key == LogicalType::String => {
                known_keys = Some(self.checking_keys(&target, item, map.clone()));
            }
            LogicalType::Struct(fields) | LogicalType::Node(fields) | LogicalType::Rel(fields) => {
                let shown = fields.iter().filter(|field| !field.is_presence());
                names.extend(shown.map(|field| field.name.as_str()));
                names.retain(|name| !graph_field::is_own(name));
            }
            LogicalType::Any if self.parameters.has_json() => {}
            other => bail!(
                DatatypeMismatch,
                "SET takes a STRUCT or a MAP with STRING keys here, not {other}."
            ),
        }
        // A JSON key that is no property is an error only in a row that has it.
        let mut checks = Vec::from_iter(known_keys);
        for name in std::mem::take(&mut names) {
            let has_key = (map.ty.field(name)).and_then(|(index, _)| has_key(&map, index));
            match (self.stored_property(&target.entity, name), has_key) {
                (Ok(_), _) => names.push(name),
                (Err(error), Some(has_key)) => checks.push(failing_if(has_key, error)),
                (Err(error), None) => return Err(error),
            }
        }
        let tables = self.updates(&target, |binder, update| {
            let table = update.table;
            (names.iter()).try_for_each(|name| binder.check_property(&target, table, name))?;
            update.checks.extend(checks.iter().cloned());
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
        if !matches!(map.ty, LogicalType::Map(..)) {
            let Some((index, _)) = map.ty.field(&column.name) else {
                return Ok(absent);
            };
            let member = match written_members(map) {
                Some(members) => members[index].clone(),
                None => self.member(map.clone(), index)?,
            };
            let value = self.coerce(member, &column.ty)?;
            return Ok(match has_key(map, index) {
                Some(has_key) => build::choose(has_key, value, absent),
                None => value,
            });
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

/// Whether a JSON object has the key of the member at `index`. `None` for any other struct.
fn has_key(object: &Expr, index: usize) -> Option<Expr> {
    let presence = object.ty.fields()?.iter().position(Field::is_presence)?;
    let function = BoundFunction::new([LogicalType::Blob], LogicalType::Bool, move |call| {
        let flags = call.operands[0].array().as_binary::<i32>().iter();
        let has_key = flags.map(|flags| Some(flags?.get(index) == Some(&1)));
        Ok(Arc::new(has_key.collect::<BooleanArray>()))
    });
    let presence = build::member(object.clone(), presence);
    Some(build::invoke("has_key", function, [presence]))
}

/// The members of a struct that is put together on the spot. Taking one from it would compute all.
fn written_members(map: &Expr) -> Option<&[Expr]> {
    match &map.op {
        Op::Pack => Some(&map.arguments[1..]),
        Op::Call(callee) if callee.name == "struct_pack" => Some(&map.arguments),
        _ => None,
    }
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
