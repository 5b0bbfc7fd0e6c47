//! Queries and their clauses.

use super::{Call, Expr, JoinHint, Literal, Name, PathPattern, Span, Spanned, TypeName};

#[derive(Debug, Clone, PartialEq)]
pub struct Query {
    pub first: SingleQuery,
    pub unions: Vec<Union>,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Union {
    pub all: bool,
    pub query: SingleQuery,
}

/// Never empty. RETURN is only ever last; without it, the last clause writes or is a subquery.
#[derive(Debug, Clone, PartialEq)]
pub struct SingleQuery {
    pub clauses: Vec<Spanned<Clause>>,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Clause {
    Match {
        optional: bool,
        body: Match,
    },
    Unwind {
        list: Expr,
        variable: Name,
    },
    /// `CALL f(…)`. A statement that is only this clause gets a `RETURN *` after it.
    Call(TableCall),
    /// `CALL { … }`
    Subquery(CallSubquery),
    Load(LoadFrom),
    /// `FILTER p`, and the WHERE of a WITH, a CALL or a LOAD FROM, which it follows.
    Filter(Expr),
    /// `LET a = 1, b = 2`: more variables beside those in scope.
    Let(Vec<(Name, Expr)>),
    /// `CREATE` and `INSERT`
    Create(Vec<PathPattern>),
    Merge(Merge),
    /// `SET`, and `REMOVE n.p` as `SET n.p = NULL`.
    Set(Vec<SetItem>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
    },
    With(Projection),
    Return(Projection),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Match {
    pub patterns: Vec<PathPattern>,
    pub predicate: Option<Expr>,
    pub hint: Option<JoinHint>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct TableCall {
    pub call: Call,
    /// Empty without YIELD.
    pub yields: Vec<YieldItem>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct YieldItem {
    pub column: Name,
    pub alias: Option<Name>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CallSubquery {
    pub imports: Imports,
    pub query: Box<Query>,
}

/// The outer variables that a `CALL { … }` sees.
#[derive(Debug, Clone, PartialEq)]
pub enum Imports {
    /// `CALL { WITH a … }`: those that its first clause names, if that is a WITH.
    LeadingWith,
    /// `CALL (*) { … }`
    All,
    /// `CALL (a, b) { … }`
    Named(Vec<Name>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct LoadFrom {
    /// `WITH HEADERS (name TYPE, …)`. Empty without it.
    pub columns: Vec<(Name, TypeName)>,
    pub source: Spanned<Source>,
    pub options: Vec<NamedOption>,
}

/// Where `LOAD FROM` and `COPY … FROM` read.
#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    /// `'a.csv'`, `['a.csv', 'b.csv']` or `GLOB('*.csv')`. Any of them may hold wildcards.
    Files(Vec<String>),
    /// Only in COPY.
    Stdin,
    Query(Box<Query>),
    /// Only in COPY: `(SELECT …)`, without the parentheses.
    Sql(Span),
    Function(Call),
    /// A bare name or a parameter, which in an embedded database is an object of the host language.
    Object(Name),
}

/// `header = true`, `FORMAT csv`, `FORCE_NULL (a, b)`, or a bare `header`.
#[derive(Debug, Clone, PartialEq)]
pub struct NamedOption {
    pub name: Name,
    pub value: OptionValue,
}

#[derive(Debug, Clone, PartialEq)]
pub enum OptionValue {
    /// A bare option is `true`. A bare word as the value, such as `csv`, `on` or `*`, is a string.
    Literal(Literal),
    List(Vec<OptionValue>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Merge {
    pub patterns: Vec<PathPattern>,
    pub on_create: Vec<SetItem>,
    pub on_match: Vec<SetItem>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SetItem {
    /// The node or rel.
    pub target: Expr,
    pub change: SetChange,
    pub value: Expr,
}

#[derive(Debug, Clone, PartialEq)]
pub enum SetChange {
    /// `n.p = value`
    Property(Name),
    /// `n = map`
    Assign,
    /// `n += map`
    Add,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Projection {
    pub distinct: bool,
    /// A leading `*`.
    pub star: Option<Span>,
    pub items: Vec<ProjectionItem>,
    pub order: Vec<SortKey>,
    pub skip: Option<Expr>,
    pub limit: Option<Expr>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ProjectionItem {
    pub expr: Expr,
    pub alias: Option<Name>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
}
