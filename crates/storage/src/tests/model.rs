//! A graph as plain maps, with its constraints spelt out in the simplest way.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::ArrayRef;
use pergola_catalog::{Catalog, Column};
use pergola_types::{ColumnId, Direction, SqlState, TableId, Value};

use crate::{RelRef, Snapshot};

pub type Properties = BTreeMap<ColumnId, Value>;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Model {
    pub nodes: BTreeMap<(TableId, u32), Properties>,
    pub rels: BTreeMap<(TableId, RelRef), Properties>,
    pub catalog: Arc<Catalog>,
}

#[derive(Debug, Clone)]
pub enum Edit {
    Catalog(Arc<Catalog>),
    InsertNode(TableId, u32, Properties),
    SetNode(TableId, u32, ColumnId, Value),
    DeleteNode(TableId, u32),
    InsertRel(TableId, RelRef, Properties),
    SetRel(TableId, RelRef, ColumnId, Value),
    DeleteRel(TableId, RelRef),
}

impl Edit {
    /// The table that it writes, and the row or rel id if that existed before.
    pub fn target(&self) -> Option<(TableId, Option<u64>)> {
        match *self {
            Self::Catalog(_) => None,
            Self::InsertNode(table, ..) | Self::InsertRel(table, ..) => Some((table, None)),
            Self::SetNode(table, row, ..) | Self::DeleteNode(table, row) => {
                Some((table, Some(row.into())))
            }
            Self::SetRel(table, rel, ..) | Self::DeleteRel(table, rel) => {
                Some((table, Some(rel.id)))
            }
        }
    }
}

impl Model {
    pub fn rows(&self, table: TableId) -> Vec<u32> {
        let nodes = self.nodes.range((table, 0)..=(table, u32::MAX));
        nodes.map(|((_, row), _)| *row).collect()
    }

    pub fn rels_of(&self, child: TableId) -> Vec<RelRef> {
        let own = self.rels.keys().filter(|(table, _)| *table == child);
        own.map(|(_, rel)| *rel).collect()
    }

    pub fn rels_at(&self, table: TableId, row: u32) -> Vec<(TableId, RelRef)> {
        let touches = |(child, rel): &(TableId, RelRef)| {
            let (_, child) = self.catalog.child(*child).unwrap();
            (child.from, rel.from) == (table, row) || (child.to, rel.to) == (table, row)
        };
        self.rels.keys().copied().filter(touches).collect()
    }

    /// Changes nothing if the edit breaks a constraint.
    pub fn apply(&mut self, edit: &Edit) -> Result<(), SqlState> {
        match edit.clone() {
            Edit::Catalog(catalog) => {
                self.nodes
                    .retain(|(table, _), row| conform(&catalog, *table, row));
                self.rels
                    .retain(|(table, _), row| conform(&catalog, *table, row));
                self.catalog = catalog;
            }
            Edit::InsertNode(table, row, properties) => {
                let key = self.catalog.node_table(table).unwrap().key;
                let has_key = |row: &u32| self.nodes[&(table, *row)][&key] == properties[&key];
                if properties[&key].is_null() {
                    return Err(SqlState::NotNullViolation);
                } else if self.rows(table).iter().any(has_key) {
                    return Err(SqlState::UniqueViolation);
                }
                let replaced = self.nodes.insert((table, row), properties);
                assert_eq!(replaced, None, "row {row} was handed out twice");
            }
            Edit::InsertRel(child, rel, properties) => {
                let (table, ends) = self.catalog.child(child).unwrap();
                let others = self.rels_of(child);
                for way in Direction::BOTH {
                    if !self
                        .nodes
                        .contains_key(&(ends.source(way), rel.source(way)))
                    {
                        return Err(SqlState::ForeignKeyViolation);
                    }
                }
                for way in Direction::BOTH {
                    let is_second = others.iter().any(|r| r.source(way) == rel.source(way));
                    if table.multiplicity.is_single(way) && is_second {
                        return Err(SqlState::UniqueViolation);
                    }
                }
                assert!(others.iter().all(|other| other.id != rel.id), "{rel:?}");
                self.rels.insert((child, rel), properties);
            }
            Edit::SetNode(table, row, column, value) => {
                (self.nodes.get_mut(&(table, row)).unwrap()).insert(column, value);
            }
            Edit::SetRel(child, rel, column, value) => {
                (self.rels.get_mut(&(child, rel)).unwrap()).insert(column, value);
            }
            Edit::DeleteNode(table, row) if !self.rels_at(table, row).is_empty() => {
                return Err(SqlState::ForeignKeyViolation);
            }
            Edit::DeleteNode(table, row) => drop(self.nodes.remove(&(table, row)).unwrap()),
            Edit::DeleteRel(child, rel) => drop(self.rels.remove(&(child, rel)).unwrap()),
        }
        Ok(())
    }

    /// Reads everything through the public readers, and checks that their answers agree.
    pub fn read(graph: &Snapshot) -> Self {
        let mut model = Self {
            catalog: graph.catalog().clone(),
            ..Self::default()
        };
        for table in graph.catalog().node_tables() {
            let (nodes, mut rows) = (graph.nodes(table.id).unwrap(), Vec::new());
            nodes.live_rows(0..3, &mut rows);
            nodes.live_rows(3..u32::MAX, &mut rows);
            assert_eq!(nodes.count(), rows.len() as u64);
            let keys = nodes.fetch(table.key, &rows).unwrap();
            let found: Vec<_> = nodes.lookup(&keys).unwrap().iter().flatten().collect();
            assert_eq!(found, rows);
            let fetch = |column| nodes.fetch(column, &rows).unwrap();
            for (row, properties) in rows.iter().zip(by_row(&table.columns, rows.len(), fetch)) {
                for (column, value) in properties.iter().filter(|(_, value)| !value.is_null()) {
                    let ranges = nodes.ranges_that_may_hold(*column, Some(value), Some(value));
                    assert!(ranges.iter().any(|range| range.contains(row)));
                }
                model.nodes.insert((table.id, *row), properties);
            }
        }
        for (table, child) in graph.catalog().children() {
            let reader = graph.rels(child.id).unwrap();
            let [forward, backward] = Direction::BOTH.map(|direction| {
                let (mut with_ids, mut without) = (
                    reader.adjacency(direction, true),
                    reader.adjacency(direction, false),
                );
                let mut rels = BTreeSet::new();
                for row in 0..=graph.nodes(child.source(direction)).unwrap().row_limit() {
                    let list = with_ids.list(row).unwrap();
                    assert!(list.rows.iter().zip(list.ids).is_sorted());
                    assert_eq!(without.degree(row).unwrap() as usize, list.rows.len());
                    assert_eq!(without.list(row).unwrap().rows, list.rows);
                    for (&other, &id) in list.rows.iter().zip(list.ids) {
                        assert!(rels.insert(match direction {
                            Direction::Forward => RelRef::new(row, other, id),
                            Direction::Backward => RelRef::new(other, row, id),
                        }));
                    }
                }
                rels
            });
            assert_eq!(forward, backward);
            assert_eq!(reader.count(), forward.len() as u64);
            let mut rels = Vec::from_iter(forward);
            if rels.len() % 2 == 1 {
                rels.sort_by_key(|rel| rel.to);
            }
            let fetch = |column| reader.fetch(column, &rels).unwrap();
            let keys = rels.iter().map(|rel| (child.id, *rel));
            (model.rels).extend(keys.zip(by_row(&table.columns, rels.len(), fetch)));
        }
        model
    }
}

fn by_row(
    columns: &[Column],
    rows: usize,
    fetch: impl Fn(ColumnId) -> ArrayRef,
) -> Vec<Properties> {
    let mut properties = vec![Properties::new(); rows];
    for column in columns {
        let array = fetch(column.id);
        assert_eq!(
            (array.len(), array.data_type()),
            (rows, &column.ty.to_arrow())
        );
        for (row, properties) in properties.iter_mut().enumerate() {
            properties.insert(column.id, Value::from_array(&array, row, &column.ty));
        }
    }
    properties
}

/// Gives a row the columns that its table now has. False if the table is gone.
fn conform(catalog: &Catalog, table: TableId, row: &mut Properties) -> bool {
    let Some(entry) = catalog.entry(table) else {
        return false;
    };
    let value = |column: &Column| row.get(&column.id).unwrap_or(&column.fill).clone();
    *row = (entry
        .columns()
        .iter()
        .map(|column| (column.id, value(column))))
    .collect();
    true
}
