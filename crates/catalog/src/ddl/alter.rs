//! `ALTER TABLE` and `COMMENT ON`.

use pergola_cypher::ast::{AlterAction, ColumnDefinition, Endpoints, Name};
use pergola_types::{ColumnId, Error, Result, TableId, Value, error};

use super::{Applied, columns};
use crate::{Catalog, Column, ColumnDefault, NodeTable, RelChild, RelTable};

/// What node and rel tables have in common.
struct TableParts<'a> {
    name: &'a str,
    columns: &'a mut Vec<Column>,
    next_column: &'a mut ColumnId,
    comment: &'a mut Option<String>,
    key: Option<ColumnId>,
}

impl TableParts<'_> {
    fn column(&mut self, name: &Name) -> Result<&mut Column> {
        let id = columns::find(self.columns, self.name, name)?.id;
        let found = self.columns.iter_mut().find(|column| column.id == id);
        found.ok_or_else(|| Error::internal("a property vanished"))
    }
}

impl Catalog {
    pub(crate) fn alter(
        &mut self,
        name: &Name,
        action: &AlterAction,
        fill: &Value,
    ) -> Result<Applied> {
        let id = self.whole_table(name)?;
        self.check_tables_may_change()?;
        match action {
            AlterAction::AddColumn {
                column,
                if_not_exists,
            } => self.add_column(id, column, *if_not_exists, fill),
            AlterAction::DropColumn { name, if_exists } => self.drop_column(id, name, *if_exists),
            AlterAction::RenameTable(to) => self.rename_table(id, to),
            AlterAction::RenameColumn { from, to } => self.rename_column(id, from, to),
            AlterAction::AddPair {
                pair,
                if_not_exists,
            } => self.add_pair(id, name, pair, *if_not_exists),
            AlterAction::DropPair { pair, if_exists } => self.drop_pair(id, name, pair, *if_exists),
        }
    }

    pub(super) fn comment(
        &mut self,
        table: &Name,
        column: Option<&Name>,
        text: Option<String>,
    ) -> Result<Applied> {
        let view = self
            .view(&table.text)
            .filter(|_| column.is_none())
            .map(|view| view.id);
        if let Some(view) = view.and_then(|id| self.views.get_mut(id.0)) {
            view.comment = text;
            return Applied::changed(format!("Comment added to view {table}."));
        }
        let id = self.whole_table(table)?;
        let mut parts = self.parts(id)?;
        match column {
            Some(column) => parts.column(column)?.comment = text,
            None => *parts.comment = text,
        }
        Applied::changed(format!("Comment added to table {table}."))
    }

    fn parts(&mut self, id: TableId) -> Result<TableParts<'_>> {
        macro_rules! parts {
            ($table:ident, $key:expr) => {
                TableParts {
                    key: $key,
                    name: &$table.name,
                    columns: &mut $table.columns,
                    next_column: &mut $table.next_column,
                    comment: &mut $table.comment,
                }
            };
        }
        let parts = if self.node_table(id).is_some() {
            let table = self.node_table_mut(id);
            table.map(|table| parts!(table, Some(table.key)))
        } else {
            self.rel_table_mut(id).map(|table| parts!(table, None))
        };
        parts.ok_or_else(|| Error::internal("a table vanished"))
    }

    fn add_column(
        &mut self,
        table: TableId,
        definition: &ColumnDefinition,
        if_not_exists: bool,
        fill: &Value,
    ) -> Result<Applied> {
        let name = &definition.name;
        let mut parts = self.parts(table)?;
        let (table_name, id) = (parts.name.to_owned(), *parts.next_column);
        if parts.column(name).is_ok() {
            let error = columns::already_exists(&table_name, &name.text);
            return Applied::skip_if(if_not_exists, error.at(name.span.start));
        }
        columns::check_column_count(parts.columns.len() + 1)?;
        let next = id.0.checked_add(1).ok_or_else(|| {
            error!(
                ProgramLimitExceeded,
                "{table_name} has used all its property ids."
            )
        })?;
        *parts.next_column = ColumnId(next);
        let mut column = self.new_column((table, &table_name), id, definition)?;
        column.fill = fill.clone();
        self.parts(table)?.columns.push(column);
        Applied::changed(format!("Property {name} added to table {table_name}."))
    }

    fn drop_column(&mut self, table: TableId, name: &Name, if_exists: bool) -> Result<Applied> {
        let mut parts = self.parts(table)?;
        let table_name = parts.name.to_owned();
        let column = match parts.column(name) {
            Ok(column) => column.clone(),
            Err(unknown) => return Applied::skip_if(if_exists, unknown),
        };
        if parts.key == Some(column.id) {
            let error = error!(
                InvalidTableDefinition,
                "Cannot drop property {name} in table {table_name} because it is used as primary key."
            );
            return Err(error.at(name.span.start));
        }
        parts.columns.retain(|other| other.id != column.id);
        if let ColumnDefault::Sequence(serial) = column.default {
            self.sequences.remove(serial.0);
        }
        Applied::changed(format!(
            "Property {name} has been dropped from table {table_name}."
        ))
    }

    fn rename_table(&mut self, table: TableId, to: &Name) -> Result<Applied> {
        self.check_name_is_free(to, self.creator_of(table))?;
        let (from, name) = (self.parts(table)?.name.to_owned(), to.text.clone());
        if let Some(nodes) = self.node_table(table) {
            self.node_tables.put(NodeTable {
                name,
                ..nodes.clone()
            });
        } else if let Some(rels) = self.rel_table(table) {
            self.rel_tables.put(RelTable {
                name,
                ..rels.clone()
            });
        }
        self.check_children_names(table)
            .map_err(|error| error.at(to.span.start))?;
        Applied::changed(format!("Table {from} renamed to {to}."))
    }

    fn rename_column(&mut self, table: TableId, from: &Name, to: &Name) -> Result<Applied> {
        let mut parts = self.parts(table)?;
        parts.column(from)?;
        if parts.column(to).is_ok() {
            return Err(columns::already_exists(parts.name, &to.text).at(to.span.start));
        }
        columns::check_not_reserved(&to.text).map_err(|error| error.at(to.span.start))?;
        parts.column(from)?.name = to.text.clone();
        Applied::changed(format!("Property {from} renamed to {to}."))
    }

    fn table_with_pairs(&self, id: TableId, name: &Name) -> Result<RelTable> {
        self.rel_table(id).cloned().ok_or_else(|| {
            error!(WrongObjectType, "{name} is not a rel table.").at(name.span.start)
        })
    }

    fn add_pair(
        &mut self,
        table: TableId,
        name: &Name,
        pair: &Endpoints,
        if_not_exists: bool,
    ) -> Result<Applied> {
        let (from, to) = self.endpoints(pair)?;
        let arrow = format!("{}->{}", pair.from, pair.to);
        let mut rels = self.table_with_pairs(table, name)?;
        if rels.child_between(from, to).is_some() {
            let error = error!(DuplicateTable, "{arrow} already exists in {name} table.");
            return Applied::skip_if(if_not_exists, error.at(pair.from.span.start));
        }
        let id = self.new_table_id()?;
        let child = RelChild { id, from, to };
        rels.children.push(child);
        self.check_child_name(&rels, &child)?;
        self.rel_tables.put(rels);
        Applied::changed(format!("{arrow} added to table {name}."))
    }

    fn drop_pair(
        &mut self,
        table: TableId,
        name: &Name,
        pair: &Endpoints,
        if_exists: bool,
    ) -> Result<Applied> {
        let (from, to) = self.endpoints(pair)?;
        let arrow = format!("{}->{}", pair.from, pair.to);
        let mut rels = self.table_with_pairs(table, name)?;
        let Some(&child) = rels.child_between(from, to) else {
            let error = error!(UndefinedTable, "{arrow} does not exist in {name} table.");
            return Applied::skip_if(if_exists, error.at(pair.from.span.start));
        };
        rels.children.retain(|other| *other != child);
        self.rel_tables.put(rels);
        Applied::changed(format!("{arrow} has been dropped from table {name}."))
    }
}
