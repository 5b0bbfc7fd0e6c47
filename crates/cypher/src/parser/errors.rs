//! Syntax errors: what was found, what was expected, and a hint where the cause is a common one.

use std::fmt::Display;

use pergola_types::{Error, error};

use super::Parser;
use crate::lexer::{Dialect, Kind, Quoting};

const LONGEST_QUOTED: usize = 40;

impl Parser<'_> {
    /// An error at the next token, which is not `what` it should be.
    pub(super) fn expected(&mut self, what: impl Display) -> Error {
        let token = self.peek(0);
        let found = self.spelling(0);
        let error = match token.kind {
            Kind::End => error!(SyntaxError, "syntax error at end of input: expected {what}"),
            Kind::Unterminated => {
                let construct = match found.as_bytes() {
                    [b'/', ..] => "comment",
                    [b'`', ..] => "quoted name",
                    [b'"', ..] if self.lexer.dialect == Dialect::Sql => "quoted name",
                    _ => "string",
                };
                error!(SyntaxError, "syntax error: unterminated {construct}")
            }
            // The string may be a password, and errors are logged.
            Kind::String(_) => error!(SyntaxError, "syntax error at a string: expected {what}"),
            _ => {
                let found: String = found.chars().take(LONGEST_QUOTED).collect();
                error!(
                    SyntaxError,
                    "syntax error at or near \"{found}\": expected {what}"
                )
            }
        };
        match self.likely_cause() {
            Some(hint) => error.with_hint(hint),
            None => error,
        }
        .at(token.span.start)
    }

    /// As `expected`, with a hint at the keyword that the next token may be a misspelling of.
    pub(super) fn expected_keyword(&mut self, what: impl Display, keywords: &[&str]) -> Error {
        let error = self.expected(what);
        if error.hint().is_some() || self.kind(0) != Kind::Word || self.is_any(0, keywords) {
            return error;
        }
        error.suggesting(self.spelling(0), keywords)
    }

    fn likely_cause(&mut self) -> Option<&'static str> {
        let read = &self.tokens[..self.cursor];
        let has_escaped_quote = read.iter().any(|token| {
            token.kind == Kind::String(Quoting::Plain) && token.span.of(self.text).ends_with("\\'")
        });
        if has_escaped_quote {
            return Some(
                "A backslash in '…' is a plain character. Write '' for a quote, or use \"…\" or E'…'.",
            );
        }
        let line = self.text[..self.peek(0).span.end].rsplit('\n').next()?;
        match self.spelling(0) {
            "||" => Some("Join strings and lists with + or concat()."),
            "?" => Some("Parameters are written $1, $2 and so on."),
            "‘" | "’" | "“" | "”" => Some("Use straight quotes."),
            "=" if line.ends_with("==") => Some("Compare with a single =."),
            _ if self.lexer.dialect == Dialect::Cypher && has_sql_comment(line) => {
                Some("In Cypher a comment starts with //, because -- is a pattern.")
            }
            _ => None,
        }
    }
}

fn has_sql_comment(line: &str) -> bool {
    let after = line.split_once("-- ").map(|(_, after)| after.trim_start());
    after.is_some_and(|after| after.starts_with(char::is_alphabetic))
}

/// An error for text whose tokens are in order but which breaks another rule of the grammar.
pub(super) fn malformed(offset: usize, problem: impl Display) -> Error {
    error!(SyntaxError, "syntax error: {problem}").at(offset)
}
