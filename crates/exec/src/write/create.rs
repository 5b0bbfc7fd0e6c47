//! CREATE.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, UInt64Array};
use arrow::buffer::NullBuffer;
use pergola_functions::CallContext;
use pergola_types::{InternalId, Result, RowId, TableId, error};

use super::Writer;
use crate::entity::{Entities, RelIds, rel_array};
use crate::{Expr, Frame, Variable, Variables};

#[derive(Debug, Clone, Default)]
pub struct Create {
    pub nodes: Vec<NodeInsert>,
    pub rels: Vec<RelInsert>,
}

#[derive(Debug, Clone)]
pub struct NodeInsert {
    pub node: Variable,
    pub table: TableId,
    /// One for each of the table's columns.
    pub values: Vec<Expr>,
}

#[derive(Debug, Clone)]
pub struct RelInsert {
    pub rel: Variable,
    pub table_name: String,
    pub from: Variable,
    pub to: Variable,
    /// The tables of the two ends pick one of these for each row.
    pub children: Vec<RelEnds>,
    pub values: Vec<Expr>,
}

#[derive(Debug, Clone, Copy)]
pub struct RelEnds {
    pub child: TableId,
    pub from: TableId,
    pub to: TableId,
}

/// A position in [`Create::nodes`], and one in that node's values.
type Place = (usize, usize);

impl Create {
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.nodes
            .iter()
            .map(|node| &node.node)
            .chain(self.rels.iter().map(|rel| &rel.rel))
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Expr> {
        let node_values = self.nodes.iter().flat_map(|node| &node.values);
        node_values.chain(self.rels.iter().flat_map(|rel| &rel.values))
    }

    /// The sequences that several values use, each with the node and the column of those. `None` if
    /// one of these is more than a node's plain `nextval`, such as a SERIAL has.
    fn shared_sequences(&self) -> Option<BTreeMap<String, Vec<Place>>> {
        let mut uses: BTreeMap<String, Vec<Option<Place>>> = BTreeMap::new();
        let mut add = |value: &Expr, place| {
            for used in value.sequence_uses() {
                let is_plain =
                    used.advances && !used.name.is_empty() && value.as_sequence_use().is_some();
                let place = Option::filter(place, |_| is_plain);
                uses.entry(used.name).or_default().push(place);
            }
        };
        for (node, insert) in self.nodes.iter().enumerate() {
            for (column, value) in insert.values.iter().enumerate() {
                add(value, Some((node, column)));
            }
        }
        for insert in &self.rels {
            // The values are computed child by child.
            for _ in &insert.children {
                insert.values.iter().for_each(|value| add(value, None));
            }
        }
        let shared = uses.into_iter().filter(|(_, places)| places.len() > 1);
        shared
            .map(|(name, places)| Some((name, places.into_iter().collect::<Option<_>>()?)))
            .collect()
    }

    pub fn add_reads(&self, reads: &mut Variables) {
        for value in self.values() {
            value.add_variables(reads);
        }
        reads.extend(
            self.rels
                .iter()
                .flat_map(|rel| [rel.from.clone(), rel.to.clone()]),
        );
    }
}

impl Writer<'_> {
    /// Returns `frame` with the new nodes and rels. Each row takes its numbers from a sequence
    /// before the next row takes any.
    pub(super) fn create(&mut self, create: &Create, frame: Frame) -> Result<Frame> {
        let (rows, mut drawn) = (frame.rows(), BTreeMap::new());
        if rows > 1 {
            let Some(shared) = create.shared_sequences() else {
                return self.row_by_row(&frame, |writer, row| writer.create(create, row));
            };
            for (sequence, places) in shared {
                let numbers = self.run.next_values(&sequence, rows * places.len())?;
                for (turn, &place) in places.iter().enumerate() {
                    let own = numbers[turn..].iter().step_by(places.len()).copied();
                    drawn.insert(
                        place,
                        Arc::new(Int64Array::from_iter_values(own)) as ArrayRef,
                    );
                }
            }
        }
        self.insert(create, frame, drawn)
    }

    fn insert(
        &mut self,
        create: &Create,
        mut frame: Frame,
        mut drawn: BTreeMap<Place, ArrayRef>,
    ) -> Result<Frame> {
        for (node, insert) in create.nodes.iter().enumerate() {
            let values = insert.values.iter().enumerate().map(|(column, value)| {
                let drawn = drawn.remove(&(node, column));
                drawn.map_or_else(|| value.evaluate(&frame, &self.run), Ok)
            });
            let values = values.collect::<Result<Vec<_>>>()?;
            let rows = self.transaction.insert_nodes(insert.table, &values)?;
            let ids = rows
                .iter()
                .map(|&row| InternalId::node(insert.table, RowId(row)).0);
            frame.add(&insert.node, Arc::new(UInt64Array::from_iter_values(ids)));
            self.affected += rows.len() as u64;
            self.refresh()?;
        }
        for insert in &create.rels {
            let rels = self.create_rels(insert, &frame)?;
            frame.add(&insert.rel, rels);
            self.refresh()?;
        }
        Ok(frame)
    }

    fn values(&self, values: &[Expr], frame: &Frame) -> Result<Vec<ArrayRef>> {
        values
            .iter()
            .map(|value| value.evaluate(frame, &self.run))
            .collect()
    }

    /// A row in which either end is null gets no rel.
    fn create_rels(&mut self, insert: &RelInsert, frame: &Frame) -> Result<ArrayRef> {
        let (from, to) = (
            Entities::new(frame.column(&insert.from)?),
            Entities::new(frame.column(&insert.to)?),
        );
        let mut rels = vec![RelIds::default(); frame.rows()];
        let mut is_created = vec![false; frame.rows()];
        let mut rows_of_child = vec![Vec::new(); insert.children.len()];
        for (row, rel) in rels.iter_mut().enumerate() {
            let (Some(from), Some(to)) = (from.id(row), to.id(row)) else {
                continue;
            };
            let child = insert
                .children
                .iter()
                .position(|ends| (ends.from, ends.to) == (from.table(), to.table()));
            let child = child.ok_or_else(|| {
                let catalog = self.run.snapshot.catalog();
                let name = |node: InternalId| {
                    catalog
                        .node_table(node.table())
                        .map_or("", |table| &table.name)
                };
                error!(
                    ForeignKeyViolation,
                    "{} does not lead from {} to {}",
                    insert.table_name,
                    name(from),
                    name(to)
                )
            })?;
            rows_of_child[child].push(row as u32);
            (rel.from, rel.to, is_created[row]) = (from.0, to.0, true);
        }
        for (ends, rows) in insert
            .children
            .iter()
            .zip(rows_of_child)
            .filter(|(_, rows)| !rows.is_empty())
        {
            let values = self.values(&insert.values, &frame.subset(&rows)?)?;
            let (from, to) = (from.at(&rows).node_rows(), to.at(&rows).node_rows());
            let ids = self
                .transaction
                .insert_rels(ends.child, &from, &to, &values)?;
            for (&row, id) in rows.iter().zip(ids) {
                rels[row as usize].id = InternalId::new(ends.child, id).0;
            }
            self.affected += rows.len() as u64;
        }
        rel_array(&rels, Some(NullBuffer::from(is_created)))
    }
}
