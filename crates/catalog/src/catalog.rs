//! One graph's schema, and finding things in it.

use pergola_types::{Error, LogicalType, Result, SequenceId, TableId, error};
use serde::{Deserialize, Serialize};

use crate::shelf::Shelf;
use crate::{Column, Macro, NamedType, NodeTable, RelChild, RelTable, Sequence, View};

/// Clones are cheap. Each kind is listed in order of creation, and so of id.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Catalog {
    pub(crate) node_tables: Shelf<NodeTable>,
    pub(crate) rel_tables: Shelf<RelTable>,
    pub(crate) sequences: Shelf<Sequence>,
    pub(crate) macros: Shelf<Macro>,
    pub(crate) types: Shelf<NamedType>,
    pub(crate) views: Shelf<View>,
    pub(crate) graph_type: Option<String>,
    pub(crate) next_table: TableId,
    pub(crate) next_sequence: SequenceId,
    /// Set by a transaction that also changes the roles. They are in another file, whose new
    /// version counts after a crash only if it has this mark.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit_mark: Option<u64>,
}

/// What a table's name stands for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Entry<'a> {
    Node(&'a NodeTable),
    Rel(&'a RelTable),
    Child(&'a RelTable, &'a RelChild),
}

impl<'a> Entry<'a> {
    pub fn id(self) -> TableId {
        match self {
            Self::Node(table) => table.id,
            Self::Rel(table) => table.id,
            Self::Child(_, child) => child.id,
        }
    }

    pub fn columns(self) -> &'a [Column] {
        match self {
            Self::Node(table) => &table.columns,
            Self::Rel(table) | Self::Child(table, _) => &table.columns,
        }
    }
}

impl Catalog {
    /// The graph type that the tables come from, and which keeps them from changing.
    pub fn graph_type(&self) -> Option<&str> {
        self.graph_type.as_deref()
    }

    pub fn node_tables(&self) -> impl Iterator<Item = &NodeTable> + Clone {
        self.node_tables.iter()
    }

    pub fn rel_tables(&self) -> impl Iterator<Item = &RelTable> + Clone {
        self.rel_tables.iter()
    }

    /// Every child of every rel table.
    pub fn children(&self) -> impl Iterator<Item = (&RelTable, &RelChild)> + Clone {
        self.rel_tables()
            .flat_map(|table| table.children.iter().map(move |child| (table, child)))
    }

    pub fn node_table(&self, id: TableId) -> Option<&NodeTable> {
        self.node_tables.get(id.0)
    }

    pub fn rel_table(&self, id: TableId) -> Option<&RelTable> {
        self.rel_tables.get(id.0)
    }

    pub fn child(&self, id: TableId) -> Option<(&RelTable, &RelChild)> {
        let table = self.rel_tables.linked_to(id).next()?;
        Some((table, table.children.iter().find(|child| child.id == id)?))
    }

    /// The children that have this node table at either end.
    pub fn children_at(&self, nodes: TableId) -> impl Iterator<Item = (&RelTable, &RelChild)> {
        let tables = self.rel_tables.linked_to(nodes);
        let children =
            tables.flat_map(|table| table.children.iter().map(move |child| (table, child)));
        children.filter(move |(_, child)| child.from == nodes || child.to == nodes)
    }

    pub fn entry(&self, id: TableId) -> Option<Entry<'_>> {
        self.node_table(id)
            .map(Entry::Node)
            .or_else(|| self.rel_table(id).map(Entry::Rel))
            .or_else(|| self.child(id).map(|(rel, child)| Entry::Child(rel, child)))
    }

    /// `Knows_User_City`. It follows the names of the three tables.
    pub fn child_name(&self, table: &RelTable, child: &RelChild) -> String {
        let (from, to) = (self.node_name(child.from), self.node_name(child.to));
        format!("{}_{from}_{to}", table.name)
    }

    pub(crate) fn node_name(&self, id: TableId) -> &str {
        self.node_table(id).map_or("", |table| &table.name)
    }

    pub fn name_of(&self, entry: Entry<'_>) -> String {
        match entry {
            Entry::Node(table) => table.name.clone(),
            Entry::Rel(table) => table.name.clone(),
            Entry::Child(table, child) => self.child_name(table, child),
        }
    }

    /// A table or child by its name; labels do not count. A table hides a child of the same name.
    pub fn find(&self, name: &str) -> Option<Entry<'_>> {
        let node = self.node_tables.named(name).map(Entry::Node);
        node.or_else(|| self.rel_tables.named(name).map(Entry::Rel))
            .or_else(|| {
                let (table, child) = self
                    .children_named(name)
                    .min_by_key(|(table, _)| table.id)?;
                Some(Entry::Child(table, child))
            })
    }

    /// Several may be, because the names of tables hold underscores too.
    pub(crate) fn children_named<'a>(
        &'a self,
        name: &str,
    ) -> impl Iterator<Item = (&'a RelTable, &'a RelChild)> {
        let cuts = name
            .match_indices('_')
            .map(|(at, _)| at)
            .take_while(|at| *at <= self.rel_tables.longest_name());
        let tables = cuts.filter_map(|at| self.rel_tables.named(&name[..at]));
        let children =
            tables.flat_map(|table| table.children.iter().map(move |child| (table, child)));
        children.filter(move |(table, child)| {
            let ends = &name.as_bytes()[table.name.len()..];
            let parts = [
                "_",
                self.node_name(child.from),
                "_",
                self.node_name(child.to),
            ];
            let rest = parts.iter().try_fold(ends, |rest, part| {
                let (start, rest) = rest.split_at_checked(part.len())?;
                start.eq_ignore_ascii_case(part.as_bytes()).then_some(rest)
            });
            rest.is_some_and(<[u8]>::is_empty)
        })
    }

    /// As [`find`](Self::find), or else [`unknown_table`](Self::unknown_table).
    pub fn require(&self, name: &str) -> Result<Entry<'_>> {
        self.find(name).ok_or_else(|| self.unknown_table(name))
    }

    /// The error for a name that is no table or label, with the nearest that is.
    pub fn unknown_table(&self, name: &str) -> Error {
        let nodes = self.node_tables().map(|table| (&table.name, &table.labels));
        let rels = self.rel_tables().map(|table| (&table.name, &table.labels));
        let known = nodes
            .chain(rels)
            .flat_map(|(name, labels)| std::iter::once(name).chain(labels));
        error!(UndefinedTable, "Table {name} does not exist.").suggesting(name, known)
    }

    pub fn sequences(&self) -> impl Iterator<Item = &Sequence> {
        self.sequences.iter()
    }

    pub fn sequence(&self, name: &str) -> Option<&Sequence> {
        self.sequences.named(name)
    }

    pub fn require_sequence(&self, name: &str) -> Result<&Sequence> {
        self.sequence(name).ok_or_else(|| {
            error!(UndefinedTable, "Sequence {name} does not exist.")
                .suggesting(name, self.sequences().map(|sequence| &sequence.name))
        })
    }

    pub fn sequence_by_id(&self, id: SequenceId) -> Option<&Sequence> {
        self.sequences.get(id.0)
    }

    pub fn macros(&self) -> impl Iterator<Item = &Macro> {
        self.macros.iter()
    }

    pub fn macro_named(&self, name: &str) -> Option<&Macro> {
        self.macros.named(name)
    }

    pub fn named_types(&self) -> impl Iterator<Item = &NamedType> {
        self.types.iter()
    }

    pub fn named_type(&self, name: &str) -> Option<&LogicalType> {
        self.types.named(name).map(|known| &known.ty)
    }

    pub fn views(&self) -> impl Iterator<Item = &View> {
        self.views.iter()
    }

    pub fn view_by_id(&self, id: TableId) -> Option<&View> {
        self.views.get(id.0)
    }

    pub fn view(&self, name: &str) -> Option<&View> {
        self.views.named(name)
    }
}
