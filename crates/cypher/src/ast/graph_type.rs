//! GQL's statements about graph types and graphs.

use super::{ColumnDefinition, Name, Span};

#[derive(Debug, Clone, PartialEq)]
pub enum GraphDdl {
    CreateGraphType(CreateGraphType),
    DropGraphType {
        name: Name,
        if_exists: bool,
        cascade: bool,
    },
    /// Also `CREATE DATABASE`.
    CreateGraph {
        name: Name,
        if_not_exists: bool,
        graph_type: Option<Name>,
    },
    /// Also `DROP DATABASE`.
    DropGraph {
        name: Name,
        if_exists: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct CreateGraphType {
    pub name: Name,
    pub or_replace: bool,
    pub if_not_exists: bool,
    pub nodes: Vec<ElementType>,
    pub edges: Vec<EdgeType>,
}

/// What is between the parentheses of a node type or the brackets of an edge type. The grammar
/// lets every part be left out.
#[derive(Debug, Clone, PartialEq)]
pub struct ElementType {
    pub name: Option<Name>,
    /// Each property named as the key, by `Name(key)` or by PRIMARY KEY.
    pub keys: Vec<Name>,
    pub labels: Vec<Name>,
    pub properties: Vec<ColumnDefinition>,
    pub span: Span,
}

/// A left arc arrives with its ends swapped. An end is a node type's name, or else a filler (labels,
/// properties or both) that one node type has to match.
#[derive(Debug, Clone, PartialEq)]
pub struct EdgeType {
    pub element: ElementType,
    pub from: ElementType,
    pub to: ElementType,
}
