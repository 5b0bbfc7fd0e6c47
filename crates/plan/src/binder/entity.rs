//! The properties, labels and values of nodes and rels.

use std::sync::Arc;

use pergola_catalog::Column;
use pergola_exec::{
    Expr, Op, Property, REL_FROM, REL_ID, REL_TO, StoredColumn, rel_reference_type,
};
use pergola_types::{
    Direction, Error, Field, LogicalType, Result, TableId, Value, cast, error, graph_field,
};

use super::Binder;
use super::term::{Entity, EntityKind, Term};
use crate::build;

impl Entity {
    pub fn id(&self) -> Expr {
        match self.kind {
            EntityKind::Node => self.handle.clone(),
            EntityKind::Rel => build::member(self.handle.clone(), REL_ID),
        }
    }
}

impl<'a> Binder<'a> {
    /// Of a node table or a rel child.
    pub(super) fn columns(&self, table: TableId) -> &'a [Column] {
        self.catalog
            .entry(table)
            .map_or(&[], |entry| entry.columns())
    }

    pub(super) fn column_named(&self, table: TableId, name: &str) -> Option<&'a Column> {
        self.columns(table)
            .iter()
            .find(|column| column.name.eq_ignore_ascii_case(name))
    }

    /// The name and the labels of a node table, or of the rel table that a child belongs to.
    pub(super) fn name_and_labels(&self, table: TableId) -> (&'a str, &'a [String]) {
        let of_node = self
            .catalog
            .node_table(table)
            .map(|table| (table.name.as_str(), &table.labels[..]));
        let of_rel = || {
            self.catalog
                .child(table)
                .map(|(table, _)| (table.name.as_str(), &table.labels[..]))
        };
        of_node.or_else(of_rel).unwrap_or_default()
    }

    pub(super) fn property_names(&self, entity: &Entity) -> Vec<&'a str> {
        let mut names: Vec<&str> = Vec::new();
        for column in entity
            .declared
            .iter()
            .flat_map(|&table| self.columns(table))
        {
            if !names
                .iter()
                .any(|known| known.eq_ignore_ascii_case(&column.name))
            {
                names.push(&column.name);
            }
        }
        names
    }

    pub(super) fn unknown_property(&self, entity: &Entity, name: &str) -> Error {
        let mut tables: Vec<_> = entity
            .declared
            .iter()
            .map(|&table| self.name_and_labels(table).0)
            .collect();
        tables.dedup();
        let place = if tables.is_empty() {
            "any table".to_owned()
        } else {
            tables.join(" or ")
        };
        error!(UndefinedColumn, "Cannot find property {name} in {place}.")
            .suggesting(name, self.property_names(entity))
    }

    /// Where the tables disagree on its type, the property has one that holds them all.
    pub(super) fn stored_property(&self, entity: &Entity, name: &str) -> Result<Expr> {
        let found = entity
            .declared
            .iter()
            .filter_map(|&table| Some((table, self.column_named(table, name)?)));
        let mut found: Vec<_> = found.collect();
        let &(_, first) = found
            .first()
            .ok_or_else(|| self.unknown_property(entity, name))?;
        // A table that the pattern rules out must not turn another's numbers into text.
        let is_possible = |(table, _): &(TableId, &Column)| entity.possible.contains(table);
        if found.iter().any(is_possible) {
            found.retain(is_possible);
        }
        let types = found.iter().map(|(_, column)| column.ty.clone());
        let ty = types
            .reduce(|a, b| cast::covering_type(&a, &b))
            .unwrap_or(LogicalType::Any);
        let stored = |(table, column): &(TableId, &Column)| StoredColumn {
            table: *table,
            column: column.id,
            ty: column.ty.clone(),
        };
        let property = Property {
            name: first.name.clone(),
            columns: found.iter().map(stored).collect(),
        };
        Ok(Expr::new(
            Op::Property(Arc::new(property)),
            [entity.handle.clone()],
            ty,
        ))
    }

    /// The table's name or, in a typed graph, the list of `all` its labels. In Kùzu a table has one
    /// label, and `labels` is the same as `label`.
    pub(super) fn label(&self, entity: &Entity, all: bool) -> Result<Expr> {
        let is_list = all && self.catalog.graph_type().is_some();
        let value = |&table: &TableId| {
            let value = match self.name_and_labels(table) {
                (name, _) if !is_list => name.into(),
                (name, []) => Value::List(vec![name.into()]),
                (_, labels) => {
                    Value::List(labels.iter().map(|label| label.as_str().into()).collect())
                }
            };
            (table, value)
        };
        let ty = if is_list {
            LogicalType::list(LogicalType::String)
        } else {
            LogicalType::String
        };
        let values = entity.declared.iter().map(value).collect();
        build::per_table(
            "label".to_owned(),
            entity.handle.clone(),
            values,
            Value::Null,
            ty,
        )
    }

    /// The node or rel as a struct, with all its properties or only those `shown`.
    pub(super) fn entity_value(&self, entity: &Entity, shown: Option<&[String]>) -> Result<Expr> {
        let names = shown.map_or_else(
            || self.property_names(entity),
            |shown| shown.iter().map(String::as_str).collect(),
        );
        let properties = names
            .iter()
            .map(|name| self.stored_property(entity, name))
            .collect::<Result<Vec<_>>>()?;
        let fields = names
            .iter()
            .zip(&properties)
            .map(|(name, property)| Field::new(*name, property.ty.clone()));
        let (handle, label) = (entity.handle.clone(), self.label(entity, false)?);
        let end = |member| build::member(handle.clone(), member);
        let (ty, own) = match entity.kind {
            EntityKind::Node => (LogicalType::node(fields), vec![entity.id(), label]),
            EntityKind::Rel => (
                LogicalType::rel(fields),
                vec![end(REL_FROM), end(REL_TO), label, entity.id()],
            ),
        };
        Ok(build::pack(handle, own.into_iter().chain(properties), ty))
    }

    /// The node or rel that a term is, or that it holds as a value.
    pub(super) fn as_entity(&mut self, term: Term) -> Result<Option<Entity>> {
        let value = match term {
            Term::Entity(entity) => return Ok(Some(entity)),
            Term::Value(value) => value,
            Term::Chain(_) | Term::Path(_) => return Ok(None),
        };
        let member = |name: &str| {
            let fields = value.ty.fields().unwrap_or_default();
            build::member(
                value.clone(),
                fields
                    .iter()
                    .position(|field| field.name == name)
                    .unwrap_or_default(),
            )
        };
        let (kind, handle) = match value.ty {
            LogicalType::Node(_) => (EntityKind::Node, member(graph_field::ID)),
            LogicalType::Rel(_) => {
                let members = [graph_field::ID, graph_field::SRC, graph_field::DST].map(member);
                (
                    EntityKind::Rel,
                    build::pack(member(graph_field::ID), members, rel_reference_type()),
                )
            }
            _ => return Ok(None),
        };
        self.need_to_follow_values()?;
        Ok(Some(Entity::new(
            kind,
            handle,
            self.tables(kind, None)?,
            true,
        )))
    }

    /// The node that a walk along `rel` in `direction` leaves.
    pub(super) fn end_of(&self, rel: &Entity, member: usize, direction: Direction) -> Term {
        let children = rel
            .declared
            .iter()
            .filter_map(|&child| self.catalog.child(child));
        let mut tables: Vec<_> = children.map(|(_, child)| child.source(direction)).collect();
        tables.sort();
        tables.dedup();
        let handle = build::member(rel.handle.clone(), member);
        Term::Entity(Entity::new(
            EntityKind::Node,
            handle,
            tables,
            rel.is_nullable,
        ))
    }
}
