//! SET.

use pergola_types::{ColumnId, Result, TableId};

use super::Writer;
use super::effects::Column;
use super::waves::waves;
use crate::entity::Entities;
use crate::{Expr, Frame, Variable};

/// One item of a SET. All its values are computed before any is written.
#[derive(Debug, Clone)]
pub struct Assignment {
    /// A node or a rel.
    pub target: Expr,
    /// A row for which this is true is left out.
    pub unless: Option<Expr>,
    /// A target in any other table is left as it is.
    pub tables: Vec<TableUpdate>,
}

#[derive(Debug, Clone)]
pub struct TableUpdate {
    pub table: TableId,
    /// Evaluated first, for their errors alone.
    pub checks: Vec<Expr>,
    pub values: Vec<(ColumnId, Expr)>,
}

impl Assignment {
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let of_tables = self.tables.iter().flat_map(|update| {
            let values = update.values.iter().map(|(_, value)| value);
            update.checks.iter().chain(values)
        });
        of_tables.chain(&self.unless).chain([&self.target])
    }

    /// Each value, with the column that it goes into.
    pub(super) fn writes(&self) -> impl Iterator<Item = (Column, &Expr)> {
        self.tables.iter().flat_map(|update| {
            (update.values.iter()).map(|(column, value)| ((update.table, *column), value))
        })
    }

    /// The columns that they write, each once.
    pub(super) fn columns_of<'a>(assignments: impl IntoIterator<Item = &'a Self>) -> Vec<Column> {
        let writes = assignments.into_iter().flat_map(Self::writes);
        let mut columns: Vec<_> = writes.map(|(column, _)| column).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}

impl Writer<'_> {
    /// Each row takes the one of `lists` that `list_of` names, and reads what the rows before it
    /// wrote: three rows that add one to the same counter add three. Returns the `observed`
    /// values as they are right after each row's write.
    pub(super) fn set(
        &mut self,
        lists: &[&[Assignment]],
        list_of: impl Fn(usize) -> usize,
        observed: &[(Variable, Expr)],
        frame: &Frame,
    ) -> Result<Frame> {
        let (mut seen, mut order) = (Vec::new(), Vec::new());
        for wave in waves(lists, &list_of, observed, frame, &self.run) {
            for (list, assignments) in lists.iter().enumerate() {
                let takes_it = |row: &u32| list_of(*row as usize) == list;
                let rows: Vec<u32> = wave.iter().copied().filter(takes_it).collect();
                if rows.is_empty() || assignments.is_empty() {
                    continue;
                }
                let rows = frame.subset(&rows)?;
                for assignment in *assignments {
                    self.assign(assignment, &rows)?;
                }
            }
            if !observed.is_empty() {
                let mut values = Frame::blank(wave.len());
                for (variable, value) in observed {
                    values.add(variable, value.evaluate_at(&wave, frame, &self.run)?);
                }
                seen.push(values);
                order.extend(wave);
            }
        }
        if observed.is_empty() {
            return Ok(Frame::blank(frame.rows()));
        }
        let mut places = Vec::from_iter(0..order.len() as u32);
        places.sort_unstable_by_key(|&place| order[place as usize]);
        Frame::concatenated(&seen)?.take(&places.into(), |_| true)
    }

    fn assign(&mut self, assignment: &Assignment, frame: &Frame) -> Result<()> {
        let mut targets = assignment.target.evaluate(frame, &self.run)?;
        if let Some(unless) = &assignment.unless {
            targets = arrow::compute::nullif(&targets, &unless.holds(frame, &self.run)?)?;
        }
        let targets = Entities::new(&targets);
        for group in targets.by_table() {
            let mut updates = assignment.tables.iter();
            let Some(update) = updates.find(|update| update.table == group.table) else {
                continue;
            };
            let (table, targets) = (group.table, targets.at(&group.positions));
            let evaluate = |expr: &Expr| expr.evaluate_at(&group.positions, frame, &self.run);
            for check in &update.checks {
                evaluate(check)?;
            }
            let (rows, rels) = (targets.node_rows(), targets.rel_refs());
            for (column, value) in &update.values {
                let values = evaluate(value)?;
                match targets.are_rels() {
                    true => self
                        .transaction
                        .update_rels(table, *column, &rels, &values)?,
                    false => self
                        .transaction
                        .update_nodes(table, *column, &rows, &values)?,
                };
            }
            let ids = (0..targets.len()).filter_map(|row| targets.id(row));
            self.affected += ids.filter(|id| self.counted.insert(*id)).count() as u64;
        }
        self.refresh()
    }
}
