//! Expressions and the names of types.

use super::{LabelExpr, Match, Name, Span};

#[derive(Debug, Clone, PartialEq)]
pub struct Expr {
    pub kind: ExprKind,
    /// Includes the parentheses around the expression.
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum ExprKind {
    Literal(Literal),
    Parameter(Parameter),
    Variable(String),
    /// `x.name`
    Property(Box<Expr>, Name),
    /// `x.*`
    AllProperties(Box<Expr>),
    /// `[a, b]` and `ARRAY[a, b]`. An item that is left out, as in `[1, , 2]`, is NULL.
    List(Vec<Expr>),
    /// `{a: 1, 'b': 2}`
    Struct(Vec<(Name, Expr)>),
    /// A function, an aggregate, a macro or an operator.
    Call(Call),
    /// `count(*)`
    CountStar,
    /// Two or more operands, as for `Or`.
    And(Vec<Expr>),
    Or(Vec<Expr>),
    IsNull {
        operand: Box<Expr>,
        negated: bool,
    },
    Case(Box<Case>),
    /// `CAST(x AS T)`, `CAST(x, 'T')` and `x::T`.
    Cast(Box<Expr>, TypeName),
    /// `x -> body` or `(x, y) -> body`. Only ever the argument of a call.
    Lambda(Vec<Name>, Box<Expr>),
    /// `n:Label`
    HasLabel(Box<Expr>, LabelExpr),
    Subquery(Box<Subquery>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Literal {
    Null,
    Bool(bool),
    /// With its sign: `-1` is one literal.
    Integer(i128),
    /// An integer above `i128::MAX`.
    UInt128(u128),
    Double(f64),
    String(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Parameter {
    /// `$1` is `Positional(1)`. Never 0, and at most 65,535.
    Positional(usize),
    Named(String),
}

/// Operators and some other forms arrive as calls:
///
/// | Written | Call |
/// |---|---|
/// | `+ - * / % ^ & \| << >> = <> < <= > >=` | the symbol; `!=` is `<>` |
/// | `-x`, `x!`, `NOT x`, `x XOR y` | `negate`, `factorial`, `not`, `xor` |
/// | `STARTS WITH`, `ENDS WITH`, `CONTAINS`, `=~` | `starts_with`, `ends_with`, `contains`, `regexp_full_match` |
/// | `x IN l` | `list_contains(l, x)` |
/// | `l[i]` | `list_extract(l, i)` |
/// | `l[a:b]`, `l[a..b]` | `list_slice(l, a, b)`; `a` is 1 and `b` is -1 when left out |
/// | `ALL(x IN l WHERE p)`, `ANY`, `NONE`, `SINGLE` | `all(l, x -> p)`, `any`, `none`, `single` |
/// | `[x IN l WHERE p \| e]` | `list_transform(list_filter(l, x -> p), x -> e)` |
#[derive(Debug, Clone, PartialEq)]
pub struct Call {
    /// As written. For an operator, the span is the operator's.
    pub name: Name,
    pub distinct: bool,
    pub arguments: Vec<Argument>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Argument {
    /// `name := value`
    pub name: Option<Name>,
    pub value: Expr,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Case {
    /// What each WHEN is compared with. Without it, each WHEN is a condition.
    pub operand: Option<Expr>,
    /// WHEN and THEN.
    pub branches: Vec<(Expr, Expr)>,
    pub otherwise: Option<Expr>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Subquery {
    pub kind: SubqueryKind,
    pub body: Match,
}

#[derive(Debug, Clone, PartialEq)]
pub enum SubqueryKind {
    /// `EXISTS { MATCH … }`
    Exists,
    /// `(a)-->(b)`: the list of its paths where a list is wanted, and otherwise as `Exists`.
    Pattern,
    /// `COUNT { MATCH … }`
    Count,
    /// `[(a)-->(b) WHERE p | e]`: the list of `e` for each match, empty if there is none.
    Collect(Expr),
}

/// A type as written. Other dialects' names (`::int8`, GQL's `INT`) arrive as Cypher's (`INT64`).
#[derive(Debug, Clone, PartialEq)]
pub enum TypeName {
    /// A built-in type without arguments, or one made by `CREATE TYPE`.
    Named(Name),
    /// The numbers are not yet checked.
    Decimal {
        precision: u64,
        scale: u64,
        span: Span,
    },
    List(Box<TypeName>),
    Array(Box<TypeName>, u64),
    Struct(Vec<(Name, TypeName)>),
    Union(Vec<(Name, TypeName)>),
    Map(Box<TypeName>, Box<TypeName>),
}

/// An expression that the catalog keeps: a DEFAULT, or a macro's body.
#[derive(Debug, Clone, PartialEq)]
pub struct StoredExpr {
    pub expr: Expr,
    /// Parses to the same expression under the default options.
    pub text: String,
}
