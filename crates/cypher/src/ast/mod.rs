//! The syntax tree. It is smaller than the grammar: the parser rewrites a form into another one
//! wherever no meaning is lost, and each node says which forms arrive as it.
//!
//! No tree is deeper than [`MAX_DEPTH`](crate::MAX_DEPTH), so passes over it may recurse.

mod access;
mod ddl;
mod expression;
mod graph_type;
mod pattern;
mod query;
mod statement;

pub use access::*;
pub use ddl::*;
pub use expression::*;
pub use graph_type::*;
pub use pattern::*;
pub use query::*;
pub use statement::*;

/// A range of bytes in the whole text that was parsed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    /// From the start of this span to the end of `last`.
    pub fn to(self, last: Self) -> Self {
        Self::new(self.start, last.end)
    }

    /// The part of `text` that this span covers.
    pub fn of(self, text: &str) -> &str {
        text.get(self.start..self.end).unwrap_or_default()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Spanned<T> {
    pub node: T,
    pub span: Span,
}

/// An identifier in the case that it was written in, without its quotes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Name {
    pub text: String,
    pub span: Span,
    /// What was written before a table's name.
    pub schema: Option<Schema>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Schema {
    Public,
    /// `pg_temp`
    Temporary,
}

impl Name {
    pub fn new(text: impl Into<String>, span: Span) -> Self {
        Self {
            text: text.into(),
            span,
            schema: None,
        }
    }

    /// Compares as Cypher compares names: ASCII letters in either case.
    pub fn is(&self, other: &str) -> bool {
        self.text.eq_ignore_ascii_case(other)
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}
