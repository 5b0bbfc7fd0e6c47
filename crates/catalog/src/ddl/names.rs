//! Which objects may have one name.
//!
//! SQL has one set of names for tables, children, views and sequences. Kùzu keeps those of sequences
//! apart, and gives children none. So that its schemas work, some objects may share a name, but only
//! if they have the same creator: no role can then take over a name that another's statements use.

use pergola_cypher::ast::Name;
use pergola_types::{Result, TableId, bail, error};

use crate::{Catalog, RelChild, RelTable, RoleId};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holder {
    TableOrView,
    Sequence,
    /// `show_tables()` lists it as a table.
    GroupChild(TableId),
    /// It gives way to a table of its name.
    OtherChild(TableId),
}

impl Holder {
    fn of_child(table: &RelTable, child: &RelChild) -> Self {
        match table.is_group {
            true => Self::GroupChild(child.id),
            false => Self::OtherChild(child.id),
        }
    }

    fn child(self) -> Option<TableId> {
        match self {
            Self::GroupChild(id) | Self::OtherChild(id) => Some(id),
            Self::TableOrView | Self::Sequence => None,
        }
    }

    fn may_share_with(self, other: Self) -> bool {
        use Holder::*;
        match (self, other) {
            (Sequence, _) | (_, Sequence) => self != other,
            (GroupChild(_), _) | (_, GroupChild(_)) => false,
            (OtherChild(_), _) | (_, OtherChild(_)) => true,
            (TableOrView, TableOrView) => false,
        }
    }
}

impl Catalog {
    pub(super) fn holders(&self, name: &str) -> impl Iterator<Item = (Holder, Option<RoleId>)> {
        let tables = [
            self.node_tables.named(name).map(|table| table.creator),
            self.rel_tables.named(name).map(|table| table.creator),
            self.view(name).map(|view| view.creator),
        ];
        let tables = tables.into_iter().flatten();
        let sequence = self.sequence(name);
        let children = self.children_named(name);
        tables
            .map(|creator| (Holder::TableOrView, creator))
            .chain(sequence.map(|known| (Holder::Sequence, self.creator_of_sequence(known))))
            .chain(children.map(|(table, child)| (Holder::of_child(table, child), table.creator)))
    }

    pub(super) fn is_taken_for(&self, new: Holder, name: &str, creator: Option<RoleId>) -> bool {
        self.holders(name)
            .filter(|(holder, _)| new.child().is_none() || holder.child() != new.child())
            .any(|(holder, owner)| owner != creator || !holder.may_share_with(new))
    }

    /// Whether a new table or view of this creator cannot have the name.
    pub fn is_name_taken(&self, name: &str, creator: Option<RoleId>) -> bool {
        self.is_taken_for(Holder::TableOrView, name, creator)
    }

    pub(super) fn check_name_is_free(&self, name: &Name, creator: Option<RoleId>) -> Result<()> {
        if self.is_name_taken(&name.text, creator) {
            let error = error!(DuplicateTable, "{name} already exists in catalog.");
            return Err(error.at(name.span.start));
        }
        Ok(())
    }

    /// For a table that has just got its name, which its children's names are made of.
    pub(super) fn check_children_names(&self, table: TableId) -> Result<()> {
        let own = self.rel_table(table).into_iter();
        let own = own.flat_map(|rels| rels.children.iter().map(move |child| (rels, child)));
        own.chain(self.children_at(table))
            .try_for_each(|(rels, child)| self.check_child_name(rels, child))
    }

    pub(super) fn check_child_name(&self, table: &RelTable, child: &RelChild) -> Result<()> {
        let name = self.child_name(table, child);
        if self.is_taken_for(Holder::of_child(table, child), &name, table.creator) {
            bail!(
                DuplicateTable,
                "{name} already exists in catalog, and a child of {} would have that name.",
                table.name
            );
        }
        Ok(())
    }
}
