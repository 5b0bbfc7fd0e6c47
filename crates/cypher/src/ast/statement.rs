//! Whole statements, among them those that steer a session or hold a statement of either language.

use super::{
    AccessControl, AnyQuery, Ddl, Expr, GraphDdl, Name, NamedOption, Query, Source, Span, Spanned,
    TypeName,
};

/// The names of savepoints, cursors, prepared statements, settings and roles follow PostgreSQL:
/// they are in lower case unless they were quoted.
#[derive(Debug, Clone, PartialEq)]
pub enum Statement {
    Query(Box<Query>),
    /// A statement in SQL, not parsed.
    Sql(Span),
    Ddl(Box<Ddl>),
    Graph(GraphDdl),
    CopyFrom(Box<CopyFrom>),
    CopyTo(Box<CopyTo>),
    ExportDatabase {
        path: String,
        options: Vec<NamedOption>,
    },
    ImportDatabase {
        path: String,
    },
    /// `BACKUP TO 'path'`
    Backup {
        path: String,
    },
    Checkpoint,
    /// `EXPLAIN [LOGICAL]`; `EXPLAIN ANALYZE` and `PROFILE` set `analyze`.
    Explain {
        analyze: bool,
        statement: Box<Spanned<Statement>>,
    },
    /// `USE g` and `SESSION SET GRAPH g`; with a statement, `USE g MATCH …`.
    Use {
        graph: Name,
        statement: Option<Box<Spanned<Statement>>>,
    },
    Transaction(TransactionControl),
    /// `SET name = a, b`, `SET TIME ZONE …` (as `timezone`), `SET NAMES …` (`client_encoding`),
    /// `SET SCHEMA …` (`search_path`), `SET ROLE …`. No values means `DEFAULT`.
    Set {
        name: Name,
        values: Vec<String>,
        local: bool,
    },
    /// `CALL name = value`
    CallSetting {
        name: Name,
        value: Box<Expr>,
    },
    /// `None` is `RESET ALL`.
    Reset(Option<Name>),
    Show(Show),
    Cursor(CursorCommand),
    Prepare {
        name: Name,
        parameter_types: Vec<Spanned<TypeName>>,
        statement: Box<Spanned<Statement>>,
    },
    Execute {
        name: Name,
        arguments: Vec<Expr>,
    },
    /// `None` is `DEALLOCATE ALL`.
    Deallocate(Option<Name>),
    Discard(Discard),
    Access(AccessControl),
    /// A statement of Kùzu or PostgreSQL that Pergola does not have, such as `ATTACH` or `LISTEN`.
    /// The text completes "… is not supported".
    Unsupported(String),
}

#[derive(Debug, Clone, PartialEq)]
pub struct CopyFrom {
    pub table: Name,
    /// `None` without a column list.
    pub columns: Option<Vec<Name>>,
    pub source: Spanned<Source>,
    /// PostgreSQL's older spelling, `WITH CSV HEADER`, arrives as `(format 'csv', header true)`.
    pub options: Vec<NamedOption>,
    /// `FROM ('a.npy', 'b.npy') BY COLUMN`
    pub by_column: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CopyTo {
    pub rows: CopyRows,
    /// `None` is STDOUT.
    pub path: Option<String>,
    pub options: Vec<NamedOption>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum CopyRows {
    Query(AnyQuery),
    Table {
        name: Name,
        columns: Option<Vec<Name>>,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub enum TransactionControl {
    /// `BEGIN` and `START TRANSACTION`
    Begin(TransactionModes),
    /// `COMMIT` and `END`; `chain` is `AND CHAIN`.
    Commit {
        chain: bool,
    },
    /// `ROLLBACK` and `ABORT`
    Rollback {
        chain: bool,
    },
    Savepoint(Name),
    Release(Name),
    RollbackTo(Name),
    /// `SET TRANSACTION …`
    SetModes(TransactionModes),
    /// `SET SESSION CHARACTERISTICS AS TRANSACTION …`
    SetDefaultModes(TransactionModes),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TransactionModes {
    pub isolation: Option<Isolation>,
    pub read_only: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    ReadUncommitted,
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Show {
    /// Also `SHOW TIME ZONE` (as `timezone`), `SHOW TRANSACTION ISOLATION LEVEL`
    /// (`transaction_isolation`) and `SHOW SESSION AUTHORIZATION` (`session_authorization`).
    Setting(Name),
    AllSettings,
    Graphs,
    GraphTypes,
    /// `DESCRIBE GRAPH TYPE t`
    GraphType(Name),
    CreateGraphType(Name),
    CreateTable(Name),
}

#[derive(Debug, Clone, PartialEq)]
pub enum CursorCommand {
    Declare {
        name: Name,
        binary: bool,
        scroll: bool,
        hold: bool,
        /// A `Query` or `Sql`.
        statement: Box<Spanned<Statement>>,
    },
    /// `FETCH`, or with `discard` set, `MOVE`.
    Fetch {
        name: Name,
        direction: FetchDirection,
        discard: bool,
    },
    /// `None` is `CLOSE ALL`.
    Close(Option<Name>),
}

/// A count of `None` is ALL.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FetchDirection {
    Forward(Option<u64>),
    Backward(Option<u64>),
    /// `FIRST` is 1 and `LAST` is -1.
    Absolute(i64),
    Relative(i64),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Discard {
    All,
    Plans,
    Sequences,
    Temporary,
}
