//! Text to syntax tree, with the places where sqlparser's PostgreSQL dialect differs from
//! PostgreSQL put right.

mod depth;
mod dialect;
mod tokens;

use pergola_types::{Error, Interrupt, Result, error};
use sqlparser::ast;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

pub use self::tokens::ALL_FIELDS;

use self::depth::check_depth;
use self::dialect::Postgres;
use self::tokens::{join_strings, misread_syntax, missing_syntax, respelt, unescape_strings};

const MAX_NESTING: usize = 200;

/// Cutting a longer text into tokens may take too long to wait for after a cancel.
const LONG_TEXT_BYTES: usize = 128 << 10;

/// A statement's text, and where it starts in what the client sent. Stored text has no start.
#[derive(Clone)]
pub struct Text {
    pub sql: String,
    pub start: Option<usize>,
}

impl Text {
    /// Points an error at a place in the text.
    pub fn locate(&self, error: Error, at: Location) -> Error {
        let (Some(start), Some(line)) = (self.start, (at.line as usize).checked_sub(1)) else {
            return error;
        };
        let before: usize = self
            .sql
            .split_inclusive('\n')
            .take(line)
            .map(str::len)
            .sum();
        let columns = (at.column as usize).saturating_sub(1);
        let within: usize = self.sql[before..]
            .chars()
            .take(columns)
            .map(char::len_utf8)
            .sum();
        error.at(start + before + within)
    }

    pub fn parse(&self, standard_conforming_strings: bool) -> Result<ast::Statement> {
        if self.sql.len() <= LONG_TEXT_BYTES {
            return self.parse_here(standard_conforming_strings);
        }
        // Each space and symbol may be a token, and the tokenizer cannot stop half-way.
        let is_separator = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric();
        let separators = self.sql.bytes().filter(is_separator).count();
        Interrupt::make_room(separators * size_of::<TokenWithSpan>())?;
        let text = self.clone();
        Interrupt::run_apart(move || text.parse_here(standard_conforming_strings))
    }

    fn parse_here(&self, standard_conforming_strings: bool) -> Result<ast::Statement> {
        const ATTEMPTS_PER_BYTE: usize = 256;
        let dialect = Postgres {
            standard_conforming_strings,
            attempts_left: (self.sql.len() * ATTEMPTS_PER_BYTE).into(),
        };
        let mut tokens = Tokenizer::new(&dialect, &self.sql)
            .tokenize_with_location()
            .map_err(|e| {
                self.locate(
                    error!(SyntaxError, "syntax error: {}", e.message),
                    e.location,
                )
            })?;
        if !standard_conforming_strings && self.sql.contains('\\') {
            let raw = Tokenizer::new(&dialect, &self.sql)
                .with_unescape(false)
                .tokenize();
            raw.ok()
                .and_then(|raw| unescape_strings(&mut tokens, raw))
                .ok_or_else(|| error!(SyntaxError, "syntax error: invalid escape in a string"))?;
        }
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        join_strings(&mut tokens);
        if let Some(syntax) = misread_syntax(&tokens) {
            return Err(Error::unsupported(syntax));
        }
        check_depth(&tokens)?;
        Interrupt::make_room(size_of_val(&*tokens))?;
        let mut parser = Parser::new(&dialect)
            .with_recursion_limit(MAX_NESTING)
            .with_tokens_with_locations(respelt(tokens));
        let parsed = parser.parse_statement().and_then(|statement| {
            while parser.consume_token(&Token::SemiColon) {}
            match parser.peek_token() {
                end if end.token == Token::EOF => Ok(statement),
                other => parser.expected("the end of the statement", other),
            }
        });
        Interrupt::check_current()?;
        parsed.map_err(|error| {
            missing_syntax(&parser.into_tokens())
                .map_or_else(|| self.syntax_error(error), Error::unsupported)
        })
    }

    fn syntax_error(&self, error: ParserError) -> Error {
        let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error
        else {
            return error!(
                StatementTooComplex,
                "the statement nests more than {MAX_NESTING} deep"
            );
        };
        // sqlparser gives the place only as the end of its message.
        let located = message
            .rsplit_once(" at Line: ")
            .and_then(|(message, place)| {
                let (line, column) = place.split_once(", Column: ")?;
                Some((
                    message,
                    Location::new(line.parse().ok()?, column.parse().ok()?),
                ))
            });
        let describe = |message: &str| {
            let message = message.replacen("Expected:", "expected", 1);
            error!(
                SyntaxError,
                "syntax error: {}",
                message.replace("found: EOF", "found the end")
            )
        };
        match (located, self.start) {
            (Some((message, at)), _) => self.locate(describe(message), at),
            (None, Some(start)) => describe(&message).at(start + self.sql.len()),
            (None, None) => describe(&message),
        }
    }
}

/// A type's name on its own, as `regtype` takes it.
pub fn parse_type(text: &str) -> Option<ast::DataType> {
    const LONGEST: usize = 200;
    let mut parser = Parser::new(&PostgreSqlDialect {})
        .try_with_sql(Some(text).filter(|text| text.len() <= LONGEST)?)
        .ok()?;
    parser
        .parse_data_type()
        .ok()
        .filter(|_| parser.peek_token().token == Token::EOF)
}
