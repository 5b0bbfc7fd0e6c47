//! Turns text into a syntax tree: Cypher, Kùzu's DDL, GQL's graph types, and the PostgreSQL
//! statements that steer a session. It finds where SQL statements start and end, and leaves them
//! unparsed. It uses only the errors of `pergola-types`.

pub mod ast;

use pergola_types::{Error, Notice, Result};

/// The depth of the deepest tree. Text that nests further is refused with SQLSTATE 54001.
pub const MAX_DEPTH: usize = 400;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ParseOptions {
    /// Whether a backslash in `'…'` is a plain character, as it is by default.
    pub standard_conforming_strings: bool,
}

impl Default for ParseOptions {
    fn default() -> Self {
        Self {
            standard_conforming_strings: true,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Script {
    /// Without the empty ones. A statement's span leaves out its semicolon.
    pub statements: Vec<ast::Spanned<ast::Statement>>,
    /// At most one: about the first string that Kùzu would read differently.
    pub notices: Vec<Notice>,
}

/// Parses statements separated by semicolons, each in the language that its first words show.
pub fn parse_script(_text: &str, _options: &ParseOptions) -> Result<Script> {
    Err(Error::unsupported("parsing"))
}

/// Parses a text that is one Cypher query.
pub fn parse_query(_text: &str, _options: &ParseOptions) -> Result<ast::Query> {
    Err(Error::unsupported("parsing"))
}

pub fn parse_expression(_text: &str, _options: &ParseOptions) -> Result<ast::Expr> {
    Err(Error::unsupported("parsing"))
}

pub fn parse_type(_text: &str) -> Result<ast::TypeName> {
    Err(Error::unsupported("parsing"))
}
