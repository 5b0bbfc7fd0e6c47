//! Node tables, rel tables and their properties.

use pergola_types::{ColumnId, Direction, Field, LogicalType, SequenceId, TableId, Value};
use serde::{Deserialize, Serialize};

use crate::RoleId;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeTable {
    pub id: TableId,
    pub name: String,
    /// The labels that a graph type gave the table, which match it as its name does.
    #[serde(default)]
    pub labels: Vec<String>,
    pub columns: Vec<Column>,
    pub key: ColumnId,
    #[serde(default)]
    pub comment: Option<String>,
    /// `None` if an admin created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
    pub(crate) next_column: ColumnId,
}

/// The properties and rules that one or more children, each a FROM/TO pair, have in common.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RelTable {
    pub id: TableId,
    pub name: String,
    /// The labels that a graph type gave the table, which match it as its name does.
    #[serde(default)]
    pub labels: Vec<String>,
    pub columns: Vec<Column>,
    /// Holds within each child.
    pub multiplicity: Multiplicity,
    pub children: Vec<RelChild>,
    /// Made by `CREATE REL TABLE GROUP`, so that listings show its children.
    #[serde(default)]
    pub is_group: bool,
    /// The one direction that `storage_direction` asked for. Both are stored all the same.
    #[serde(default)]
    pub declared_direction: Option<Direction>,
    #[serde(default)]
    pub comment: Option<String>,
    /// `None` if an admin created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
    pub(crate) next_column: ColumnId,
}

/// The rels of one table between two node tables: the unit of storage.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct RelChild {
    pub id: TableId,
    pub from: TableId,
    pub to: TableId,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub id: ColumnId,
    pub name: String,
    pub ty: LogicalType,
    #[serde(default)]
    pub default: ColumnDefault,
    /// What rows older than the column read.
    #[serde(default, with = "crate::stored_value")]
    pub fill: Value,
    /// Always set on a key.
    #[serde(default)]
    pub not_null: bool,
    #[serde(default)]
    pub comment: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ColumnDefault {
    #[default]
    None,
    /// Cypher text, evaluated for each new row.
    Expression(String),
    /// The sequence behind a SERIAL.
    Sequence(SequenceId),
}

/// `ManyOne` reads "many FROM nodes to one TO node".
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Multiplicity {
    #[default]
    ManyMany,
    ManyOne,
    OneMany,
    OneOne,
}

impl Multiplicity {
    /// Whether a node has at most one rel to follow in `direction`.
    pub fn is_single(self, direction: Direction) -> bool {
        matches!(
            (self, direction),
            (Self::OneOne, _)
                | (Self::ManyOne, Direction::Forward)
                | (Self::OneMany, Direction::Backward)
        )
    }

    pub fn keyword(self) -> &'static str {
        match self {
            Self::ManyMany => "MANY_MANY",
            Self::ManyOne => "MANY_ONE",
            Self::OneMany => "ONE_MANY",
            Self::OneOne => "ONE_ONE",
        }
    }
}

impl Column {
    pub fn field(&self) -> Field {
        Field::new(&self.name, self.ty.clone())
    }
}

macro_rules! table_lookups {
    ($($table:ty),*) => {$(
        impl $table {
            pub fn column(&self, id: ColumnId) -> Option<&Column> {
                self.columns.iter().find(|column| column.id == id)
            }

            pub fn column_named(&self, name: &str) -> Option<&Column> {
                self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name))
            }

            /// Whether `:label` in a pattern matches this table.
            pub fn has_label(&self, label: &str) -> bool {
                std::iter::once(&self.name)
                    .chain(&self.labels)
                    .any(|own| own.eq_ignore_ascii_case(label))
            }
        }
    )*};
}

table_lookups!(NodeTable, RelTable);

impl NodeTable {
    /// The key's place in `columns`.
    pub fn key_position(&self) -> usize {
        self.columns
            .iter()
            .position(|column| column.id == self.key)
            .expect("no rule lets a node table lose its key")
    }

    pub fn key_column(&self) -> &Column {
        &self.columns[self.key_position()]
    }
}

impl RelTable {
    pub fn child_between(&self, from: TableId, to: TableId) -> Option<&RelChild> {
        self.children
            .iter()
            .find(|child| child.from == from && child.to == to)
    }
}

impl RelChild {
    /// The node table that a walk in `direction` leaves.
    pub fn source(&self, direction: Direction) -> TableId {
        match direction {
            Direction::Forward => self.from,
            Direction::Backward => self.to,
        }
    }

    /// The node table that a walk in `direction` reaches.
    pub fn target(&self, direction: Direction) -> TableId {
        self.source(direction.reversed())
    }
}
