//! How one version of a catalog differs from an earlier one.

use pergola_types::{SequenceId, TableId};
use serde::{Deserialize, Serialize};

use crate::shelf::ShelfChange;
use crate::{Catalog, Macro, NamedType, NodeTable, RelTable, Sequence, View};

/// What the log holds of a change to the schema. Its size is that of the objects that changed.
#[derive(Debug, Serialize, Deserialize)]
pub struct CatalogChange {
    node_tables: ShelfChange<NodeTable>,
    rel_tables: ShelfChange<RelTable>,
    sequences: ShelfChange<Sequence>,
    macros: ShelfChange<Macro>,
    types: ShelfChange<NamedType>,
    views: ShelfChange<View>,
    graph_type: Option<String>,
    next_table: TableId,
    next_sequence: SequenceId,
    commit_mark: Option<u64>,
}

impl Catalog {
    /// `None` if the two are the same.
    pub fn change_since(&self, old: &Self) -> Option<CatalogChange> {
        let change = CatalogChange {
            node_tables: self.node_tables.change_since(&old.node_tables),
            rel_tables: self.rel_tables.change_since(&old.rel_tables),
            sequences: self.sequences.change_since(&old.sequences),
            macros: self.macros.change_since(&old.macros),
            types: self.types.change_since(&old.types),
            views: self.views.change_since(&old.views),
            graph_type: self.graph_type.clone(),
            next_table: self.next_table,
            next_sequence: self.next_sequence,
            commit_mark: self.commit_mark,
        };
        let is_same = change.node_tables.is_empty()
            && change.rel_tables.is_empty()
            && change.sequences.is_empty()
            && change.macros.is_empty()
            && change.types.is_empty()
            && change.views.is_empty()
            && self.graph_type == old.graph_type
            && (self.next_table, self.next_sequence) == (old.next_table, old.next_sequence)
            && self.commit_mark == old.commit_mark;
        (!is_same).then_some(change)
    }

    pub fn with_change(&self, change: CatalogChange) -> Self {
        let mut next = Self {
            graph_type: change.graph_type,
            next_table: change.next_table,
            next_sequence: change.next_sequence,
            commit_mark: change.commit_mark,
            ..self.clone()
        };
        next.node_tables.apply(change.node_tables);
        next.rel_tables.apply(change.rel_tables);
        next.sequences.apply(change.sequences);
        next.macros.apply(change.macros);
        next.types.apply(change.types);
        next.views.apply(change.views);
        next
    }

    /// The node tables and children that were created, altered or dropped. One may come twice.
    pub fn tables_changed_since<'a>(&'a self, old: &'a Self) -> impl Iterator<Item = TableId> {
        let nodes = self
            .node_tables
            .differences(&old.node_tables)
            .flatten()
            .flatten();
        let rels = self
            .rel_tables
            .differences(&old.rel_tables)
            .flatten()
            .flatten();
        let children = rels.flat_map(|table| &table.children);
        nodes
            .map(|table| table.id)
            .chain(children.map(|child| child.id))
    }

    pub fn sequences_changed_since<'a>(
        &'a self,
        old: &'a Self,
    ) -> impl Iterator<Item = SequenceId> {
        let sequences = self
            .sequences
            .differences(&old.sequences)
            .flatten()
            .flatten();
        sequences.map(|sequence| sequence.id)
    }
}
