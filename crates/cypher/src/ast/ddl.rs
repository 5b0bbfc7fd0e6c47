//! Statements that change the catalog of one graph.

use super::{Name, NamedOption, Query, Span, StoredExpr, TypeName};

#[derive(Debug, Clone, PartialEq)]
pub enum Ddl {
    CreateNodeTable(CreateNodeTable),
    CreateRelTable(CreateRelTable),
    CreateSequence(CreateSequence),
    CreateType {
        name: Name,
        ty: TypeName,
    },
    CreateMacro(CreateMacro),
    CreateView(CreateView),
    Alter {
        table: Name,
        if_exists: bool,
        action: AlterAction,
    },
    Drop {
        kind: ObjectKind,
        /// At least one.
        names: Vec<Name>,
        if_exists: bool,
        cascade: bool,
    },
    /// `COMMENT ON TABLE t IS '…'`, also of a VIEW or a `COLUMN t.c`. `IS NULL` removes it.
    Comment {
        table: Name,
        column: Option<Name>,
        text: Option<String>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ObjectKind {
    Table,
    Sequence,
    Macro,
    Type,
    View,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CreateNodeTable {
    pub name: Name,
    pub if_not_exists: bool,
    pub body: TableBody,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CreateRelTable {
    pub name: Name,
    pub if_not_exists: bool,
    /// Written as `REL TABLE GROUP`.
    pub is_group: bool,
    /// At least one.
    pub pairs: Vec<Endpoints>,
    pub body: TableBody,
    /// The properties that have `PRIMARY KEY` after them, which Kùzu accepts and ignores.
    pub ignored_keys: Vec<Name>,
    /// Such as `MANY_ONE`. Any word parses.
    pub multiplicity: Option<Name>,
    /// `WITH (storage_direction = 'fwd')`
    pub options: Vec<NamedOption>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum TableBody {
    Columns {
        columns: Vec<ColumnDefinition>,
        /// Each column that a PRIMARY KEY names, inline or trailing. There may be none, or several.
        keys: Vec<Name>,
    },
    /// `AS MATCH …`
    Query(Box<Query>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct ColumnDefinition {
    pub name: Name,
    pub ty: TypeName,
    pub default: Option<StoredExpr>,
    pub not_null: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Endpoints {
    pub from: Name,
    pub to: Name,
}

#[derive(Debug, Clone, PartialEq)]
pub enum AlterAction {
    AddColumn {
        column: Box<ColumnDefinition>,
        if_not_exists: bool,
    },
    DropColumn {
        name: Name,
        if_exists: bool,
    },
    RenameTable(Name),
    RenameColumn {
        from: Name,
        to: Name,
    },
    AddPair {
        pair: Endpoints,
        if_not_exists: bool,
    },
    DropPair {
        pair: Endpoints,
        if_exists: bool,
    },
}

/// An option that is left out, or written as `NO MINVALUE`, is `None`.
#[derive(Debug, Clone, PartialEq)]
pub struct CreateSequence {
    pub name: Name,
    pub if_not_exists: bool,
    pub start: Option<i64>,
    pub increment: Option<i64>,
    pub min: Option<i64>,
    pub max: Option<i64>,
    pub cycle: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CreateMacro {
    pub name: Name,
    /// Each with its default. Those that have one come last.
    pub parameters: Vec<(Name, Option<StoredExpr>)>,
    pub body: StoredExpr,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CreateView {
    pub name: Name,
    pub or_replace: bool,
    pub if_not_exists: bool,
    /// Empty when the query names the columns.
    pub columns: Vec<Name>,
    pub query: AnyQuery,
    /// The query, as text that parses the same under the default options.
    pub text: String,
}

/// A query in either language.
#[derive(Debug, Clone, PartialEq)]
pub enum AnyQuery {
    Cypher(Box<Query>),
    Sql(Span),
}
