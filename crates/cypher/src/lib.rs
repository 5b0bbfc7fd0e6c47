//! Turns text into a syntax tree: Cypher, Kùzu's DDL, GQL's graph types, and the PostgreSQL
//! statements that steer a session. It finds where SQL statements start and end, and leaves them
//! unparsed. It uses only the errors of `pergola-types`.

pub mod ast;
mod lexer;
mod parser;
mod strings;

use pergola_types::{Notice, Result};

use lexer::Dialect;
use parser::Parser;

/// The depth of the deepest tree. Text that nests further is refused with SQLSTATE 54001.
pub const MAX_DEPTH: usize = 400;

/// The most words, literals and symbols in one statement of either language. More are refused with
/// SQLSTATE 54000.
const MAX_TOKENS: usize = 10_000_000;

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
pub fn parse_script(text: &str, options: &ParseOptions) -> Result<Script> {
    Parser::new(text, options, Dialect::Command).whole(Parser::script)
}

/// Parses a text that is one Cypher query, with or without a semicolon after it.
pub fn parse_query(text: &str, options: &ParseOptions) -> Result<ast::Query> {
    Parser::new(text, options, Dialect::Cypher).whole(|parser| {
        let query = parser.query()?;
        parser.eat(";");
        Ok(query)
    })
}

pub fn parse_expression(text: &str, options: &ParseOptions) -> Result<ast::Expr> {
    Parser::new(text, options, Dialect::Cypher).whole(Parser::expression)
}

pub fn parse_type(text: &str) -> Result<ast::TypeName> {
    Parser::new(text, &ParseOptions::default(), Dialect::Cypher).whole(Parser::type_name)
}
