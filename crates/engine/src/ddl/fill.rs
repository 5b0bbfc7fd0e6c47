//! What the rows of a table get for a property that `ALTER TABLE` adds.

use pergola_catalog::{Column, Entry};
use pergola_cypher::ast::Name;
use pergola_plan::Standalone;
use pergola_storage::{RelRef, Snapshot};
use pergola_types::{Direction, Error, LogicalType, Result, bail};

use crate::Connection;

const FILL_BATCH_ROWS: u32 = 8192;

impl Connection {
    /// Gives existing rows their values of the table's last property, where those differ by row.
    pub(super) fn fill_new_column(&mut self, table: &Name) -> Result<()> {
        let interrupt = self.interrupt.clone();
        let writer = self.writer("ALTER TABLE")?;
        let snapshot = writer.snapshot();
        let entry = snapshot.catalog().require(&table.text)?;
        let column = entry.columns().last();
        let column = column.ok_or_else(|| Error::internal("the new property is missing"))?;
        let default = Standalone::default_of(column, &snapshot)?;
        if !default.is_volatile() && column.ty != LogicalType::Serial {
            return check_fill(entry, column, &snapshot);
        }
        let values = |count| {
            interrupt
                .check()
                .and_then(|()| default.evaluate(count, &snapshot))
        };
        match entry {
            Entry::Node(nodes) => for_live_rows(&snapshot.nodes(nodes.id)?, |rows| {
                writer.update_nodes(nodes.id, column.id, rows, &values(rows.len())?)
            }),
            Entry::Rel(rels) | Entry::Child(rels, _) => {
                rels.children.iter().try_for_each(|child| {
                    let mut lists = snapshot.rels(child.id)?.adjacency(Direction::Forward, true);
                    for_live_rows(&snapshot.nodes(child.from)?, |rows| {
                        let mut rels = Vec::new();
                        for &from in rows {
                            let list = lists.list(from)?;
                            let ends = list.rows.iter().zip(list.ids);
                            rels.extend(ends.map(|(&to, &id)| RelRef { from, to, id }));
                        }
                        writer.update_rels(child.id, column.id, &rels, &values(rels.len())?)
                    })
                })
            }
        }
    }
}

fn for_live_rows(
    nodes: &pergola_storage::NodeReader,
    mut visit: impl FnMut(&[u32]) -> Result<()>,
) -> Result<()> {
    let (mut rows, limit) = (Vec::new(), nodes.row_limit());
    for start in (0..limit).step_by(FILL_BATCH_ROWS as usize) {
        rows.clear();
        let end = start.saturating_add(FILL_BATCH_ROWS).min(limit);
        nodes.live_rows(start..end, &mut rows);
        visit(&rows)?;
    }
    Ok(())
}

fn check_fill(table: Entry<'_>, column: &Column, snapshot: &Snapshot) -> Result<()> {
    if !column.not_null || !column.fill.is_null() {
        return Ok(());
    }
    let rows = match table {
        Entry::Node(nodes) => snapshot.nodes(nodes.id)?.count(),
        Entry::Rel(rels) | Entry::Child(rels, _) => {
            let counts = rels
                .children
                .iter()
                .map(|c| Ok(snapshot.rels(c.id)?.count()));
            counts.sum::<Result<u64>>()?
        }
    };
    if rows > 0 {
        bail!(
            NotNullViolation,
            "{} has rows, so its new NOT NULL property {} needs a DEFAULT that is not null.",
            snapshot.catalog().name_of(table),
            column.name
        );
    }
    Ok(())
}
