//! Puts rows of SQL values into a table. Storage checks keys and multiplicities, as for Cypher.

use std::sync::Arc;

use arrow::array::ArrayRef;
use pergola_catalog::NodeTable;
use pergola_storage::RelRef;
use pergola_types::{LogicalType, Result, bail};

use super::Row;
use crate::context::Context;
use crate::host::Host;
use crate::tables::{ENDPOINT_COLUMNS, Table};
use crate::types::{Datum, graph, text};

pub struct Store<'a> {
    /// A temporary table is changed here, and handed back at the end.
    pub table: Table,
    pub host: &'a mut dyn Host,
    pub context: &'a Arc<Context>,
}

fn node_rows(rows: &[Row], width: usize) -> Vec<u32> {
    rows.iter().map(|row| row[width].int() as u32).collect()
}

fn rel_references(rows: &[Row], width: usize) -> Vec<RelRef> {
    let reference = |row: &Row| RelRef {
        from: row[width].int() as u32,
        to: row[width + 1].int() as u32,
        id: row[width + 2].int() as u64,
    };
    rows.iter().map(reference).collect()
}

impl Store<'_> {
    fn array(&self, rows: &[Row], position: usize, ty: &LogicalType) -> Result<ArrayRef> {
        let values: Vec<_> = rows.iter().map(|row| &row[position]).collect();
        graph::value_array(&values, ty, self.context).map_err(|error| {
            error.within(format!("column {}", self.table.attributes()[position].name))
        })
    }

    fn properties(&self, rows: &[Row]) -> Result<Vec<ArrayRef>> {
        let positions = 0..self.table.attributes().len();
        positions
            .filter_map(|position| {
                Some(self.array(rows, position, &self.table.property(position)?.ty))
            })
            .collect()
    }

    fn endpoint_rows(&mut self, rows: &[Row], end: usize, nodes: &NodeTable) -> Result<Vec<u32>> {
        let keys = self.array(rows, end, &nodes.key_column().ty)?;
        let found = self
            .host
            .transaction()?
            .snapshot()
            .nodes(nodes.id)?
            .lookup(&keys)?;
        let (table, column) = (self.table.name(), ENDPOINT_COLUMNS[end]);
        let node_row = |(found, row): (Option<u32>, &Row)| match (found, &row[end]) {
            (Some(found), _) => Ok(found),
            (_, Datum::Null) => bail!(
                NotNullViolation,
                "null value in column \"{column}\" of relation \"{table}\" violates not-null \
                 constraint"
            ),
            (_, key) => {
                let key = text::format(key, &self.table.attributes()[end].ty, self.context)?;
                bail!(
                    ForeignKeyViolation,
                    "insert on table \"{table}\" violates a foreign key: ({column})=({key}) is \
                     not present in table \"{}\"",
                    nodes.name
                )
            }
        };
        found.iter().zip(rows).map(node_row).collect()
    }

    pub fn insert(&mut self, rows: &[Row]) -> Result<()> {
        if let Table::Temporary(table) = &mut self.table {
            return rows.iter().try_for_each(|row| table.insert(row));
        }
        let columns = self.properties(rows)?;
        match self.table.clone() {
            _ if rows.is_empty() => Ok(()),
            Table::Rels(rels) => {
                let (from, to) = (
                    self.endpoint_rows(rows, 0, &rels.ends[0])?,
                    self.endpoint_rows(rows, 1, &rels.ends[1])?,
                );
                self.host
                    .transaction()?
                    .insert_rels(rels.child.id, &from, &to, &columns)
                    .map(drop)
            }
            Table::Nodes(nodes) => self
                .host
                .transaction()?
                .insert_nodes(nodes.table.id, &columns)
                .map(drop),
            Table::Temporary(_) => Ok(()),
        }
    }

    pub fn update(&mut self, rows: &[Row], changed: &[usize]) -> Result<()> {
        let width = self.table.attributes().len();
        if let Table::Temporary(table) = &mut self.table {
            rows.iter().for_each(|row| table.delete(row[width].int()));
            return rows
                .iter()
                .try_for_each(|row| table.put(row[width].int(), &row[..width]));
        }
        let key = self.table.key();
        for &position in changed
            .iter()
            .filter(|position| !key.contains(position) && !rows.is_empty())
        {
            let Some(column) = self.table.property(position) else {
                continue;
            };
            let values = self.array(rows, position, &column.ty)?;
            match &self.table {
                Table::Nodes(nodes) => self.host.transaction()?.update_nodes(
                    nodes.table.id,
                    column.id,
                    &node_rows(rows, width),
                    &values,
                )?,
                Table::Rels(rels) => self.host.transaction()?.update_rels(
                    rels.child.id,
                    column.id,
                    &rel_references(rows, width),
                    &values,
                )?,
                Table::Temporary(_) => {}
            }
        }
        Ok(())
    }

    pub fn delete(&mut self, rows: &[Row]) -> Result<()> {
        let width = self.table.attributes().len();
        match &mut self.table {
            Table::Nodes(nodes) => self
                .host
                .transaction()?
                .delete_nodes(nodes.table.id, &node_rows(rows, width), false)
                .map(drop),
            Table::Rels(rels) => self
                .host
                .transaction()?
                .delete_rels(rels.child.id, &rel_references(rows, width))
                .map(drop),
            Table::Temporary(table) => {
                rows.iter().for_each(|row| table.delete(row[width].int()));
                Ok(())
            }
        }
    }

    /// The table's rows, as they are now, that have the key of one of `proposed`.
    pub fn rows_like(&mut self, proposed: &[Row]) -> Result<Vec<Row>> {
        let table = match &self.table {
            Table::Nodes(nodes) => &nodes.table,
            Table::Rels(_) => return Ok(Vec::new()),
            Table::Temporary(table) => {
                let found = proposed
                    .iter()
                    .filter_map(|row| table.find(&table.key_of(row)));
                return Ok(found.map(|row| row.list().to_vec()).collect());
            }
        };
        let keys = self.array(proposed, table.key_position(), &table.key_column().ty)?;
        let nodes = self.host.transaction()?.snapshot().nodes(table.id)?;
        let found: Vec<_> = nodes.lookup(&keys)?.iter().flatten().collect();
        let mut columns = Vec::new();
        for column in &table.columns {
            columns.push(graph::import(
                &nodes.fetch(column.id, &found)?,
                &column.ty,
                self.context,
            )?);
        }
        let row = |(position, &identity): (usize, &u32)| {
            let mut row = Datum::read_row(&columns, position)?;
            row.push(Datum::Int(identity.into()));
            Ok(row)
        };
        found.iter().enumerate().map(row).collect()
    }

    pub fn finish(self) {
        if let Table::Temporary(table) = self.table {
            let mut tables = self.context.session.temp_tables.clone();
            tables.store(table);
            self.host.set_temp_tables(tables);
        }
    }
}
