//! The graph's tables as SQL sees them, and a connection's temporary tables.

mod temporary;

use std::sync::Arc;

use pergola_catalog::{Catalog, Column, ColumnDefault, Entry, NodeTable, RelChild, RelTable};
use pergola_pgcodec::type_modifier;
use pergola_storage::Snapshot;
use pergola_types::{Result, SequenceId};

pub use temporary::{TempDefinition, TempTable, TempTables};

use crate::cache::Counted;
use crate::system::names::{quote_identifier, quote_literal};
use crate::types::{NO_MODIFIER, Type, graph};

/// The columns before a rel's properties, which hold the keys of its two nodes.
pub const ENDPOINT_COLUMNS: [&str; 2] = ["_from", "_to"];

/// A column of a table or view.
#[derive(Clone)]
pub struct Attribute {
    pub name: String,
    pub ty: Type,
    pub modifier: i32,
    pub not_null: bool,
    pub default: Option<String>,
    /// Behind a SERIAL property.
    pub sequence: Option<SequenceId>,
    pub comment: Option<String>,
}

impl Attribute {
    pub fn new(name: impl Into<String>, ty: Type, modifier: i32) -> Self {
        Self {
            name: name.into(),
            ty,
            modifier,
            not_null: false,
            default: None,
            sequence: None,
            comment: None,
        }
    }

    fn of_property(catalog: &Catalog, column: &Column) -> Self {
        let next_value = |name: &str| {
            format!(
                "nextval({}::regclass)",
                quote_literal(&quote_identifier(name))
            )
        };
        let (default, sequence) = match &column.default {
            ColumnDefault::None => (None, None),
            ColumnDefault::Expression(text) => (Some(text.clone()), None),
            ColumnDefault::Sequence(id) => (
                catalog
                    .sequence_by_id(*id)
                    .map(|sequence| next_value(&sequence.name)),
                Some(*id),
            ),
        };
        let plain = Self::new(
            &column.name,
            graph::sql_type(&column.ty),
            type_modifier(&column.ty),
        );
        Self {
            not_null: column.not_null,
            default,
            sequence,
            comment: column.comment.clone(),
            ..plain
        }
    }

    fn of_endpoint(name: &str, table: &NodeTable) -> Self {
        let key = &table.key_column().ty;
        Self {
            not_null: true,
            ..Self::new(name, graph::sql_type(key), type_modifier(key))
        }
    }
}

/// Something that has rows of its own and can be written to. A group has neither.
///
/// A row is its attributes, then the integers that identify it.
#[derive(Clone)]
pub enum Table {
    Nodes(Arc<Nodes>),
    Rels(Arc<Rels>),
    Temporary(TempTable),
}

pub struct Nodes {
    pub table: NodeTable,
    attributes: Vec<Attribute>,
}

pub struct Rels {
    pub name: String,
    pub table: RelTable,
    pub child: RelChild,
    pub ends: [NodeTable; 2],
    attributes: Vec<Attribute>,
}

/// Whether SQL shows the table as a view over its children.
pub fn is_group(table: &RelTable) -> bool {
    table.is_group || table.children.len() != 1
}

/// `_from`, `_to`, the properties, `_from_table` and `_to_table`. Keys of mixed types are text.
pub fn group_attributes(catalog: &Catalog, group: &RelTable) -> Vec<Attribute> {
    let endpoint = |(end, name): (usize, &str)| {
        let tables = group
            .children
            .iter()
            .filter_map(|child| catalog.node_table([child.from, child.to][end]));
        let mut types: Vec<_> = tables
            .map(|table| graph::sql_type(&table.key_column().ty))
            .collect();
        types.dedup();
        Attribute::new(
            name,
            if types.len() == 1 {
                types.remove(0)
            } else {
                Type::Text
            },
            NO_MODIFIER,
        )
    };
    let property = |column| Attribute {
        not_null: false,
        default: None,
        ..Attribute::of_property(catalog, column)
    };
    let tables = ENDPOINT_COLUMNS
        .map(|name| Attribute::new(format!("{name}_table"), Type::Text, NO_MODIFIER));
    ENDPOINT_COLUMNS
        .into_iter()
        .enumerate()
        .map(endpoint)
        .chain(group.columns.iter().map(property))
        .chain(tables)
        .collect()
}

impl Table {
    /// `None` for a group.
    pub fn of(catalog: &Catalog, entry: Entry<'_>) -> Option<Self> {
        let mut attributes: Vec<_> = entry
            .columns()
            .iter()
            .map(|column| Attribute::of_property(catalog, column))
            .collect();
        let (table, child) = match entry {
            Entry::Node(table) => {
                attributes[table.key_position()].not_null = true;
                return Some(Self::Nodes(Arc::new(Nodes {
                    table: table.clone(),
                    attributes,
                })));
            }
            Entry::Rel(table) => (table, table.children.first().filter(|_| !is_group(table))?),
            Entry::Child(table, child) => (table, child),
        };
        let ends = [
            catalog.node_table(child.from)?.clone(),
            catalog.node_table(child.to)?.clone(),
        ];
        attributes.splice(
            0..0,
            ENDPOINT_COLUMNS
                .iter()
                .zip(&ends)
                .map(|(name, end)| Attribute::of_endpoint(name, end)),
        );
        let (name, table, child) = (catalog.name_of(entry), table.clone(), child.to_owned());
        Some(Self::Rels(Arc::new(Rels {
            name,
            table,
            child,
            ends,
            attributes,
        })))
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Nodes(nodes) => &nodes.table.name,
            Self::Rels(rels) => &rels.name,
            Self::Temporary(table) => &table.definition.name,
        }
    }

    pub fn attributes(&self) -> &[Attribute] {
        match self {
            Self::Nodes(nodes) => &nodes.attributes,
            Self::Rels(rels) => &rels.attributes,
            Self::Temporary(table) => &table.definition.attributes,
        }
    }

    /// The property behind an attribute.
    pub fn property(&self, position: usize) -> Option<&Column> {
        match self {
            Self::Nodes(nodes) => nodes.table.columns.get(position),
            Self::Rels(rels) => rels
                .table
                .columns
                .get(position.checked_sub(ENDPOINT_COLUMNS.len())?),
            Self::Temporary(_) => None,
        }
    }

    /// The positions of the primary key's columns.
    pub fn key(&self) -> Vec<usize> {
        match self {
            Self::Nodes(nodes) => vec![nodes.table.key_position()],
            Self::Rels(_) => Vec::new(),
            Self::Temporary(table) => table.definition.key.clone(),
        }
    }

    pub fn endpoints(&self) -> &[NodeTable] {
        match self {
            Self::Rels(rels) => &rels.ends,
            _ => &[],
        }
    }

    /// A rel is identified by the rows of its two nodes and its id, anything else by one number.
    pub fn identity_width(&self) -> usize {
        self.endpoints().len() + 1
    }

    /// `None` for a temporary table.
    pub fn stored(&self) -> Option<Counted> {
        match self {
            Self::Nodes(nodes) => Some(Counted::Nodes(nodes.table.id)),
            Self::Rels(rels) => Some(Counted::Rels(rels.child.id)),
            Self::Temporary(_) => None,
        }
    }

    pub fn rows(&self, snapshot: &Snapshot) -> Result<u64> {
        match self {
            Self::Temporary(table) => Ok(table.len() as u64),
            _ => self.stored().map_or(Ok(0), |table| table.rows(snapshot)),
        }
    }
}
