//! Rules of one token: names, strings and numbers.

use std::str::FromStr;

use pergola_types::{Notice, Result, error};

use super::Parser;
use super::errors::malformed;
use crate::ast::{Literal, Name, Schema};
use crate::lexer::{Dialect, Kind, Quoting};
use crate::strings::{string_value, unquote};

/// Words that cannot be variables. Any word can name a table, a property or an output column.
const RESERVED: [&str; 20] = [
    "AND", "CASE", "CREATE", "DISTINCT", "ELSE", "FALSE", "IN", "NOT", "NULL", "ON", "OPTIONAL",
    "OR", "ORDER", "THEN", "TRUE", "UNION", "UNWIND", "WHEN", "WHERE", "WITH",
];

impl Parser<'_> {
    pub(super) fn is_name(&mut self, ahead: usize) -> bool {
        matches!(self.kind(ahead), Kind::Word | Kind::QuotedName)
    }

    pub(super) fn is_variable(&mut self, ahead: usize) -> bool {
        let word = self.spelling(ahead);
        self.is_name(ahead) && !RESERVED.iter().any(|r| r.eq_ignore_ascii_case(word))
    }

    pub(super) fn is_string(&mut self, ahead: usize) -> bool {
        matches!(self.kind(ahead), Kind::String(_))
    }

    pub(super) fn name(&mut self) -> Result<Name> {
        let text = match self.kind(0) {
            Kind::Word => self.spelling(0).to_owned(),
            Kind::QuotedName => unquote(self.spelling(0)),
            _ => return Err(self.expected("a name")),
        };
        if text.is_empty() {
            return Err(malformed(self.offset(), "a name cannot be empty"));
        }
        Ok(Name::new(text, self.advance().span))
    }

    pub(super) fn variable(&mut self) -> Result<Name> {
        if self.is_variable(0) {
            return self.name();
        }
        let error = self.expected("a variable");
        Err(match self.kind(0) {
            Kind::Word => error.with_hint("Put a reserved word in back-ticks to use it as a name."),
            _ => error,
        })
    }

    /// A name in DDL or COPY, which SQL tools put in double quotes.
    pub(super) fn schema_name(&mut self) -> Result<Name> {
        if self.lexer.dialect != Dialect::Command || !self.spelling(0).starts_with('"') {
            return self.name();
        }
        self.switch_at_next(Dialect::Sql);
        let name = self.name()?;
        self.switch(Dialect::Command);
        Ok(name)
    }

    /// A table's name, with or without the schema before it.
    pub(super) fn table_name(&mut self) -> Result<Name> {
        let first = self.schema_name()?;
        if !self.eat(".") {
            return Ok(first);
        }
        let schema = Some(check_schema(&first)?);
        self.schema_name().map(|name| Name { schema, ..name })
    }

    /// A name by PostgreSQL's rule: in lower case unless it is quoted.
    pub(super) fn folded_name(&mut self) -> Result<Name> {
        let is_bare = self.kind(0) == Kind::Word;
        let mut name = self.schema_name()?;
        if is_bare {
            name.text.make_ascii_lowercase();
        }
        Ok(name)
    }

    pub(super) fn string(&mut self) -> Result<String> {
        let Kind::String(quoting) = self.kind(0) else {
            return Err(self.expected("a string"));
        };
        let token = self.spelling(0);
        let is_unlike_kuzu = quoting == Quoting::Plain && token.contains('\\');
        if is_unlike_kuzu && self.lexer.dialect != Dialect::Sql {
            self.notice.get_or_insert_with(|| {
                Notice::new(
                    "a backslash in '…' is a plain character, where Kùzu reads an escape; \
                     for escapes write \"…\" or E'…', or SET standard_conforming_strings = off",
                )
            });
        }
        string_value(token, quoting, self.advance().span.start)
    }

    pub(super) fn is_number(&mut self, ahead: usize) -> bool {
        matches!(self.kind(ahead), Kind::Integer | Kind::Real)
    }

    /// A number, and the minus before it if there is one.
    pub(super) fn number(&mut self) -> Result<Literal> {
        let start = self.offset();
        let sign = if self.eat("-") { "-" } else { "" };
        let digits = self.spelling(0);
        let text = format!("{sign}{digits}");
        let literal = match self.kind(0) {
            Kind::Real => text.parse().ok().map(Literal::Double),
            // Other Cyphers read it as octal.
            Kind::Integer if digits.len() > 1 && digits.starts_with('0') => {
                return Err(malformed(start, "an integer cannot start with 0"));
            }
            Kind::Integer => (text.parse().map(Literal::Integer))
                .or_else(|_| text.parse().map(Literal::UInt128))
                .ok(),
            _ => return Err(self.expected("a number")),
        };
        let end = self.advance().span.end;
        if self.kind(0) == Kind::Word && self.offset() == end {
            return Err(self.expected("a space after the number"));
        }
        literal.ok_or_else(|| {
            error!(
                NumericValueOutOfRange,
                "the integer does not fit in 128 bits"
            )
            .at(start)
        })
    }

    /// Digits without a sign.
    pub(super) fn unsigned(&mut self) -> Result<u64> {
        self.integer("")
    }

    pub(super) fn signed(&mut self) -> Result<i64> {
        let sign = self.choose(&[("-", "-"), ("+", "")]);
        self.integer(sign.unwrap_or_default())
    }

    fn integer<T: FromStr>(&mut self, sign: &str) -> Result<T> {
        if self.kind(0) != Kind::Integer {
            return Err(self.expected("an integer"));
        }
        let span = self.advance().span;
        let parsed = format!("{sign}{}", span.of(self.text)).parse();
        parsed.map_err(|_| {
            error!(
                NumericValueOutOfRange,
                "the integer does not fit in 64 bits"
            )
            .at(span.start)
        })
    }

    /// The text of the tokens from the index `first` up to the cursor, written so that it reads
    /// the same under the default options, and without comments, which depend on the dialect.
    pub(super) fn portable_text(&self, first: usize) -> Result<String> {
        let mut text = String::new();
        let mut previous_end = None;
        for token in &self.tokens[first..self.cursor] {
            if let Some(end) = previous_end.replace(token.span.end) {
                let gap = &self.text[end..token.span.start];
                text.push_str(if gap.trim().is_empty() { gap } else { " " });
            }
            let spelling = token.span.of(self.text);
            match token.kind {
                Kind::String(quoting) if spelling.starts_with('\'') => {
                    let value = string_value(spelling, quoting, token.span.start)?;
                    text.push_str(&format!("'{}'", value.replace('\'', "''")));
                }
                _ => text.push_str(spelling),
            }
        }
        Ok(text)
    }
}

pub(super) fn check_schema(schema: &Name) -> Result<Schema> {
    if schema.is("public") {
        return Ok(Schema::Public);
    } else if schema.is("pg_temp") {
        return Ok(Schema::Temporary);
    }
    Err(
        error!(InvalidSchemaName, "schema \"{schema}\" does not exist")
            .at(schema.span.start)
            .with_hint("A graph's tables are in the schema \"public\"."),
    )
}
