//! How nodes and rels travel through a plan: as ids, with properties fetched when they are used.
//!
//! A node is its [`InternalId`]. A rel is its id and those of its ends, because its properties are
//! stored in the order of its FROM node's adjacency list.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, UInt64Array};
use arrow::buffer::NullBuffer;
use pergola_storage::RelRef;
use pergola_types::{Field, InternalId, LogicalType, Result, TableId, struct_array};

pub const REL_ID: usize = 0;
pub const REL_FROM: usize = 1;
pub const REL_TO: usize = 2;

/// The type of a rel in flight. Its members are at [`REL_ID`], [`REL_FROM`] and [`REL_TO`].
pub fn rel_reference_type() -> LogicalType {
    static TYPE: LazyLock<LogicalType> = LazyLock::new(|| {
        let members = ["id", "from", "to"].map(|name| Field::new(name, LogicalType::InternalId));
        LogicalType::Struct(members.into())
    });
    TYPE.clone()
}

/// The ids of one rel and of its FROM and TO nodes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct RelIds {
    pub id: u64,
    pub from: u64,
    pub to: u64,
}

/// Many [`RelIds`], as the columns that they travel in.
#[derive(Default)]
pub(crate) struct RelColumns {
    pub ids: Vec<u64>,
    pub from: Vec<u64>,
    pub to: Vec<u64>,
}

impl RelColumns {
    pub fn with_capacity(rels: usize) -> Self {
        let [ids, from, to] = [(); 3].map(|()| Vec::with_capacity(rels));
        Self { ids, from, to }
    }

    pub fn push(&mut self, rel: RelIds) {
        self.ids.push(rel.id);
        self.from.push(rel.from);
        self.to.push(rel.to);
    }

    pub fn into_array(self, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
        let rows = self.ids.len();
        let member = |ids: Vec<u64>| Arc::new(UInt64Array::new(ids.into(), nulls.clone())) as _;
        let members = [self.ids, self.from, self.to].map(member).into();
        struct_array(&rel_reference_type(), members, nulls, rows)
    }
}

pub(crate) fn rel_array(rels: &[RelIds], nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    let mut columns = RelColumns::with_capacity(rels.len());
    rels.iter().for_each(|&rel| columns.push(rel));
    columns.into_array(nulls)
}

/// A column of nodes or of rels.
pub(crate) struct Entities {
    ids: UInt64Array,
    nulls: Option<NullBuffer>,
    ends: Option<(UInt64Array, UInt64Array)>,
}

/// The positions in a column of the entities of one table.
pub(crate) struct TableGroup {
    pub table: TableId,
    pub positions: Vec<u32>,
}

impl Entities {
    pub fn new(column: &ArrayRef) -> Self {
        let nulls = column
            .nulls()
            .filter(|nulls| nulls.null_count() > 0)
            .cloned();
        let Some(rels) = column.as_struct_opt() else {
            return Self {
                ids: column.as_primitive().clone(),
                nulls,
                ends: None,
            };
        };
        let member = |index: usize| rels.column(index).as_primitive().clone();
        Self {
            ids: member(REL_ID),
            nulls,
            ends: Some((member(REL_FROM), member(REL_TO))),
        }
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn are_rels(&self) -> bool {
        self.ends.is_some()
    }

    pub fn id(&self, position: usize) -> Option<InternalId> {
        let is_null = self
            .nulls
            .as_ref()
            .is_some_and(|nulls| nulls.is_null(position));
        (!is_null).then(|| InternalId(self.ids.value(position)))
    }

    /// The table of all entities, if they share one and none is null.
    pub fn only_table(&self) -> Option<TableId> {
        let first = *self.ids.values().first().filter(|_| self.nulls.is_none())?;
        let differing = self
            .ids
            .values()
            .iter()
            .fold(0, |bits, id| bits | (id ^ first));
        (InternalId(differing).table() == TableId(0)).then(|| InternalId(first).table())
    }

    /// Leaves out the nulls.
    pub fn by_table(&self) -> Vec<TableGroup> {
        let mut groups: Vec<TableGroup> = Vec::new();
        for position in 0..self.len() {
            let Some(table) = self.id(position).map(InternalId::table) else {
                continue;
            };
            match groups.iter_mut().find(|group| group.table == table) {
                Some(group) => group.positions.push(position as u32),
                None => groups.push(TableGroup {
                    table,
                    positions: vec![position as u32],
                }),
            }
        }
        groups
    }

    /// The entities at `positions`, none of which is null.
    pub fn at(&self, positions: &[u32]) -> Self {
        let picked = |ids: &UInt64Array| {
            UInt64Array::from_iter_values(positions.iter().map(|&at| ids.value(at as usize)))
        };
        Self {
            ids: picked(&self.ids),
            nulls: None,
            ends: (self.ends.as_ref()).map(|(from, to)| (picked(from), picked(to))),
        }
    }

    pub fn node_rows(&self) -> Vec<u32> {
        (self.ids.values().iter())
            .map(|&id| InternalId(id).row().0)
            .collect()
    }

    /// Empty for a column of nodes.
    pub fn rel_refs(&self) -> Vec<RelRef> {
        let Some((from, to)) = &self.ends else {
            return Vec::new();
        };
        let ends = from.values().iter().zip(to.values().iter());
        let reference = |(&id, (&from, &to))| RelRef {
            from: InternalId(from).row().0,
            to: InternalId(to).row().0,
            id: InternalId(id).offset(),
        };
        self.ids.values().iter().zip(ends).map(reference).collect()
    }
}
