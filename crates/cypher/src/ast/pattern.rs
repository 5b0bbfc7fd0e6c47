//! Graph patterns.

use super::{Expr, Name, Span};

/// `p = (a)-[r]->(b)<-[s]-(c)`
#[derive(Debug, Clone, PartialEq)]
pub struct PathPattern {
    pub variable: Option<Name>,
    pub start: NodePattern,
    pub steps: Vec<(RelPattern, NodePattern)>,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub struct NodePattern {
    pub variable: Option<Name>,
    pub labels: Option<LabelExpr>,
    pub properties: Vec<(Name, Expr)>,
    /// `(a WHERE …)`
    pub predicate: Option<Expr>,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub struct RelPattern {
    pub variable: Option<Name>,
    pub labels: Option<LabelExpr>,
    pub arrow: Arrow,
    /// With a recursion, these hold for each rel of the path.
    pub properties: Vec<(Name, Expr)>,
    /// `[r WHERE …]`. Never set beside a recursion: it becomes that one's [`StepLambda`].
    pub predicate: Option<Expr>,
    pub recursion: Option<Box<Recursion>>,
    pub span: Span,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrow {
    /// `-->`
    Right,
    /// `<--`
    Left,
    /// `--`
    Either,
}

#[derive(Debug, Clone, PartialEq)]
pub enum LabelExpr {
    Label(Name),
    /// `:A|B`, `:A|:B` and `:A:B`
    Or(Vec<LabelExpr>),
    /// `:A&B`
    And(Vec<LabelExpr>),
    /// `:!A`
    Not(Box<LabelExpr>),
    /// `:%`
    Any,
}

/// `*TRAIL 1..3 (r, n | …)`, GQL's `{1,3}`, and `shortestPath(…)` around a pattern.
#[derive(Debug, Clone, PartialEq)]
pub struct Recursion {
    /// `None` leaves it to the setting `recursive_pattern_semantic`.
    pub mode: Option<PathMode>,
    /// 1 when left out. Not yet compared with `max`.
    pub min: u64,
    pub max: Option<u64>,
    pub step: Option<StepLambda>,
    /// Written `shortestPath(…)` or `allShortestPaths(…)`, where the WHERE is part of the search.
    pub is_function: bool,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum PathMode {
    Walk,
    Trail,
    Acyclic,
    /// `[ALL] SHORTEST`, or with a weight property `[ALL] WSHORTEST(weight)`.
    Shortest {
        all: bool,
        weight: Option<Name>,
    },
}

/// `(r, n | WHERE predicate | {r.a}, {n.b})`, over each rel and each node between the ends.
#[derive(Debug, Clone, PartialEq)]
pub struct StepLambda {
    pub rel: Name,
    pub node: Name,
    pub predicate: Option<Expr>,
    pub projection: Option<StepProjection>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct StepProjection {
    pub rel: Vec<Expr>,
    pub node: Vec<Expr>,
}

/// The join order after `HINT`.
#[derive(Debug, Clone, PartialEq)]
pub enum JoinHint {
    Variable(Name),
    Join(Box<JoinHint>, Box<JoinHint>),
    MultiJoin(Box<JoinHint>, Vec<Name>),
}
