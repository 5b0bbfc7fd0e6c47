//! What a graph holds besides tables.

use pergola_types::{LogicalType, SequenceId, TableId};
use serde::{Deserialize, Serialize};

use crate::RoleId;

/// A sequence's definition. How far it has advanced is data, which storage keeps.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sequence {
    pub id: SequenceId,
    pub name: String,
    pub start: i64,
    /// Never zero.
    pub increment: i64,
    pub min: i64,
    pub max: i64,
    pub cycle: bool,
    /// The table whose SERIAL property it numbers.
    #[serde(default)]
    pub owner: Option<TableId>,
    /// `None` if an admin created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Macro {
    pub name: String,
    /// Those with a default come last.
    pub parameters: Vec<MacroParameter>,
    /// The text of a Cypher expression.
    pub body: String,
    /// `None` if an admin created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MacroParameter {
    pub name: String,
    /// The text of a Cypher expression.
    #[serde(default)]
    pub default: Option<String>,
}

/// Another name for a type, from `CREATE TYPE`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct NamedType {
    pub name: String,
    pub ty: LogicalType,
    /// `None` if an admin created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
}

/// A stored query that SQL reads as a table.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct View {
    /// From the same series as tables' ids.
    pub id: TableId,
    pub name: String,
    pub language: ViewLanguage,
    /// Parsed under the default options.
    pub query: String,
    /// New names for the query's first columns. Often empty.
    #[serde(default)]
    pub column_names: Vec<String>,
    #[serde(default)]
    pub comment: Option<String>,
    /// `None` if an admin created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ViewLanguage {
    Cypher,
    Sql,
}
