//! SET.

use hashbrown::HashMap;
use pergola_types::{ColumnId, Result, TableId};

use super::Writer;
use crate::entity::Entities;
use crate::{Expr, Frame, Variable};

/// One item of a SET. All its values are computed before any is written.
#[derive(Debug, Clone)]
pub struct Assignment {
    /// A node or a rel.
    pub target: Expr,
    /// A target in any other table is left as it is.
    pub tables: Vec<TableUpdate>,
}

#[derive(Debug, Clone)]
pub struct TableUpdate {
    pub table: TableId,
    pub values: Vec<(ColumnId, Expr)>,
}

impl Assignment {
    /// The target and all values.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let values = self.tables.iter().flat_map(|update| &update.values);
        values.map(|(_, value)| value).chain([&self.target])
    }
}

impl Writer<'_> {
    pub(super) fn set(&mut self, assignments: &[Assignment], frame: &Frame) -> Result<()> {
        self.set_observing(assignments, frame, &[]).map(drop)
    }

    /// Returns the rows in waves, each with its place in `frame` and with `observed` as it was right
    /// after the row's own write.
    pub(super) fn set_observing(
        &mut self,
        assignments: &[Assignment],
        frame: &Frame,
        observed: &[(Variable, Expr)],
    ) -> Result<Vec<(Vec<u32>, Frame)>> {
        let reads_back = !observed.is_empty()
            || assignments
                .iter()
                .flat_map(Assignment::expressions)
                .any(Expr::reads_properties);
        let mut waves = Vec::new();
        for rows in self.waves(assignments, frame, reads_back)? {
            let mut wave = frame.subset(&rows)?;
            for assignment in assignments {
                self.assign(assignment, &wave)?;
            }
            for (variable, property) in observed {
                wave.set(variable, property.evaluate(&wave, &self.run)?);
            }
            waves.push((rows, wave));
        }
        Ok(waves)
    }

    /// Splits the rows so that no two of one wave have a target in common. Each then reads what
    /// the one before it wrote: three rows that add one to the same counter add three.
    fn waves(
        &mut self,
        assignments: &[Assignment],
        frame: &Frame,
        reads_back: bool,
    ) -> Result<Vec<Vec<u32>>> {
        let targets = assignments
            .iter()
            .map(|a| Ok(Entities::new(&a.target.evaluate(frame, &self.run)?)));
        let targets = targets.collect::<Result<Vec<_>>>()?;
        let mut next_wave_of = HashMap::new();
        let mut waves: Vec<Vec<u32>> = Vec::new();
        for row in 0..frame.rows() {
            let ids = || targets.iter().filter_map(|targets| targets.id(row));
            let wave = ids()
                .filter_map(|id| next_wave_of.get(&id).copied())
                .max()
                .unwrap_or(0);
            next_wave_of.extend(ids().map(|id| (id, wave + usize::from(reads_back))));
            waves.resize(waves.len().max(wave + 1), Vec::new());
            waves[wave].push(row as u32);
        }
        self.affected += next_wave_of
            .keys()
            .filter(|id| self.counted.insert(**id))
            .count() as u64;
        Ok(waves)
    }

    fn assign(&mut self, assignment: &Assignment, frame: &Frame) -> Result<()> {
        let targets = Entities::new(&assignment.target.evaluate(frame, &self.run)?);
        for group in targets.by_table() {
            let updates = assignment
                .tables
                .iter()
                .filter(|update| update.table == group.table);
            let targets = targets.at(&group.positions);
            for (column, value) in updates.flat_map(|update| &update.values) {
                let values = value.evaluate_at(&group.positions, frame, &self.run)?;
                match targets.are_rels() {
                    true => self.transaction.update_rels(
                        group.table,
                        *column,
                        &targets.rel_refs(),
                        &values,
                    )?,
                    false => self.transaction.update_nodes(
                        group.table,
                        *column,
                        &targets.node_rows(),
                        &values,
                    )?,
                };
            }
        }
        self.refresh()
    }
}
