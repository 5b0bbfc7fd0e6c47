//! DELETE and DETACH DELETE.

use pergola_types::{Result, TableId};

use super::Writer;
use crate::entity::Entities;
use crate::{Expr, Frame};

#[derive(Debug, Clone)]
pub struct Delete {
    /// Nodes and rels.
    pub targets: Vec<Expr>,
    pub detach: bool,
}

impl Writer<'_> {
    pub(super) fn delete(&mut self, delete: &Delete, frames: &[Frame]) -> Result<()> {
        let mut columns = Vec::new();
        for frame in frames {
            for target in &delete.targets {
                columns.push(Entities::new(&target.evaluate(frame, &self.run)?));
            }
        }
        // Rels go first, so that a node may be deleted together with all its rels.
        columns.sort_by_key(|column| !column.are_rels());
        for column in columns {
            self.run.interrupt.check()?;
            for group in column.by_table() {
                let column = column.at(&group.positions);
                self.affected += match column.are_rels() {
                    true => self
                        .transaction
                        .delete_rels(group.table, &column.rel_refs())?,
                    false => self.delete_nodes(group.table, &column.node_rows(), delete.detach)?,
                };
            }
        }
        self.refresh()
    }

    /// A few at a time, since each may have any number of rels to detach.
    fn delete_nodes(&mut self, table: TableId, rows: &[u32], detach: bool) -> Result<u64> {
        const NODES_BETWEEN_CHECKS: usize = 256;
        let delete = |rows| {
            self.run.interrupt.check()?;
            self.transaction.delete_nodes(table, rows, detach)
        };
        rows.chunks(NODES_BETWEEN_CHECKS).map(delete).sum()
    }
}
