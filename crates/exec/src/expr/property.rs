//! Reading values by the id of a node or rel.

use arrow::array::{Array, ArrayRef, UInt32Array, new_null_array};
use arrow::compute::{interleave, take};
use pergola_types::{ColumnId, LogicalType, Result, TableId, cast};

use crate::Environment;
use crate::entity::Entities;

/// One name across the tables that a variable may stand for. It is null in the tables not listed.
#[derive(Debug, PartialEq)]
pub struct Property {
    pub name: String,
    pub columns: Vec<StoredColumn>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct StoredColumn {
    /// A node table, or the child of a rel table.
    pub table: TableId,
    pub column: ColumnId,
    pub ty: LogicalType,
}

impl Property {
    pub fn in_table(&self, table: TableId) -> Option<&StoredColumn> {
        self.columns.iter().find(|stored| stored.table == table)
    }

    pub(super) fn fetch(
        &self,
        column: &ArrayRef,
        ty: &LogicalType,
        env: &Environment,
    ) -> Result<ArrayRef> {
        let entities = Entities::new(column);
        if let Some(stored) = entities.only_table().and_then(|table| self.in_table(table)) {
            return stored.fetch(&entities, ty, env);
        }
        let mut parts = vec![new_null_array(&ty.to_arrow(), 1)];
        let mut picks = vec![(0, 0); entities.len()];
        for group in entities.by_table() {
            let Some(stored) = self.in_table(group.table) else {
                continue;
            };
            for (index, &position) in group.positions.iter().enumerate() {
                picks[position as usize] = (parts.len(), index);
            }
            parts.push(stored.fetch(&entities.at(&group.positions), ty, env)?);
        }
        let parts: Vec<&dyn Array> = parts.iter().map(AsRef::as_ref).collect();
        Ok(interleave(&parts, &picks)?)
    }
}

impl StoredColumn {
    fn fetch(&self, entities: &Entities, ty: &LogicalType, env: &Environment) -> Result<ArrayRef> {
        let values = match entities.are_rels() {
            true => env
                .snapshot
                .rels(self.table)?
                .fetch(self.column, &entities.rel_refs())?,
            false => env
                .snapshot
                .nodes(self.table)?
                .fetch(self.column, &entities.node_rows())?,
        };
        match self.ty == *ty {
            true => Ok(values),
            false => cast::array(&values, &self.ty, ty),
        }
    }
}

#[derive(Debug)]
pub struct PerTable {
    pub name: String,
    /// Ascending.
    pub tables: Vec<TableId>,
    /// The value for each of `tables`, then the one for any other table.
    pub values: ArrayRef,
}

impl PartialEq for PerTable {
    fn eq(&self, other: &Self) -> bool {
        self.tables == other.tables && *self.values == *other.values
    }
}

impl PerTable {
    pub(super) fn pick(&self, column: &ArrayRef) -> Result<ArrayRef> {
        let entities = Entities::new(column);
        let index = |table| {
            self.tables
                .binary_search(&table)
                .unwrap_or(self.tables.len()) as u32
        };
        let picks: UInt32Array = match entities.only_table() {
            Some(table) => vec![index(table); entities.len()].into(),
            None => (0..entities.len())
                .map(|at| entities.id(at).map(|id| index(id.table())))
                .collect(),
        };
        Ok(take(&self.values, &picks, None)?)
    }
}
