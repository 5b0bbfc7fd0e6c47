//! A recursive-descent parser. This file is its cursor over the tokens; each other file adds the
//! rules for one part of the grammar.
//!
//! It never backtracks. Where the next tokens do not settle a choice, it looks past a bracket to
//! its partner, which it knows in constant time, so parsing is linear in the length of the text.

mod access;
mod atom;
mod copy;
mod ddl;
mod errors;
mod expression;
mod graph_type;
mod names;
mod pattern;
mod postgres_cast;
mod query;
mod session;
mod statement;
mod types;

use pergola_types::{Error, Interrupt, Notice, Result, error};

use crate::ast::{Span, Spanned};
use crate::lexer::{Dialect, Kind, Lexer, Token};
use crate::{MAX_DEPTH, MAX_TOKENS, ParseOptions};

pub struct Parser<'a> {
    text: &'a str,
    lexer: Lexer<'a>,
    /// The current statement's tokens, as far as they have been looked at.
    tokens: Vec<Token>,
    /// For each token that opens a bracket, the index of the one that closes it, once that is read.
    partners: Vec<Option<usize>>,
    open_brackets: Vec<usize>,
    /// The index of the next token.
    cursor: usize,
    previous_end: usize,
    /// How deep in the tree the rule being parsed is.
    depth: usize,
    /// How deep that rule's result reaches so far.
    deepest: usize,
    stops: Stops,
    notice: Option<Notice>,
    /// Why reading stopped short. The rules then see the end of the text.
    halt: Option<Error>,
}

/// Symbols that end an expression because the construct around it gives them a meaning.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stops {
    #[default]
    None,
    /// In `list[a:b]`
    Colon,
    /// In `[x IN list | e]`
    Pipe,
    /// In `(r, n | WHERE p | {…}, {…})`
    PipeBeforeBrace,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, options: &ParseOptions, dialect: Dialect) -> Self {
        Self {
            text,
            lexer: Lexer::new(text, options.standard_conforming_strings, dialect),
            tokens: Vec::new(),
            partners: Vec::new(),
            open_brackets: Vec::new(),
            cursor: 0,
            previous_end: 0,
            depth: 0,
            deepest: 0,
            stops: Stops::None,
            notice: None,
            halt: None,
        }
    }

    /// Applies a rule that has to use up the text.
    pub fn whole<T>(mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let parsed = rule(&mut self).and_then(|parsed| match self.kind(0) {
            Kind::End => Ok(parsed),
            _ => Err(self.expected("the end of the text")),
        });
        self.halt.map_or(parsed, Err)
    }

    /// Reads on in another dialect, forgetting the tokens that were only looked at.
    fn switch(&mut self, dialect: Dialect) {
        self.tokens.truncate(self.cursor);
        self.partners.truncate(self.cursor);
        self.open_brackets.clear();
        self.lexer.offset = self.previous_end;
        self.lexer.dialect = dialect;
    }

    /// As `switch`, but the comments before the next token are still the old dialect's.
    fn switch_at_next(&mut self, dialect: Dialect) {
        let start = self.offset();
        self.switch(dialect);
        self.lexer.offset = start;
    }

    fn read_token(&mut self) -> Token {
        const TOKENS_BETWEEN_CHECKS: usize = 1024;
        let index = self.tokens.len();
        if self.halt.is_none() && index.is_multiple_of(TOKENS_BETWEEN_CHECKS) {
            self.halt = Interrupt::check_current().err();
        }
        if self.halt.is_none() && index > MAX_TOKENS {
            self.halt = Some(error!(
                ProgramLimitExceeded,
                "the statement is past the size limit of {MAX_TOKENS} words, literals and symbols"
            ));
        }
        if self.halt.is_some() {
            self.lexer.offset = self.text.len();
        }
        let token = self.lexer.next_token();
        match token.span.of(self.text) {
            "(" | "[" | "{" => self.open_brackets.push(index),
            ")" | "]" | "}" => {
                if let Some(open) = self.open_brackets.pop() {
                    self.partners[open] = Some(index);
                }
            }
            _ => {}
        }
        self.tokens.push(token);
        self.partners.push(None);
        token
    }

    /// The token that is `ahead` tokens after the next one.
    fn peek(&mut self, ahead: usize) -> Token {
        while self.tokens.len() <= self.cursor + ahead {
            self.read_token();
        }
        self.tokens[self.cursor + ahead]
    }

    fn kind(&mut self, ahead: usize) -> Kind {
        self.peek(ahead).kind
    }

    /// A token as written. Quoted tokens keep their quotes, so they never equal a keyword.
    fn spelling(&mut self, ahead: usize) -> &'a str {
        self.peek(ahead).span.of(self.text)
    }

    /// How far ahead the token after the partner of the bracket at `ahead` is.
    fn past_bracket(&mut self, ahead: usize) -> Option<usize> {
        self.peek(ahead);
        loop {
            if let Some(partner) = self.partners[self.cursor + ahead] {
                return Some(partner + 1 - self.cursor);
            }
            let last = self.tokens.last()?;
            if last.kind == Kind::End || last.span.of(self.text) == ";" {
                return None;
            }
            self.read_token();
        }
    }

    /// Whether the tokens from `ahead` on are these keywords and symbols, given with spaces between.
    fn is(&mut self, ahead: usize, words: &str) -> bool {
        let mut words = words.split(' ').zip(ahead..);
        words.all(|(word, at)| self.spelling(at).eq_ignore_ascii_case(word))
    }

    fn is_any(&mut self, ahead: usize, choices: &[&str]) -> bool {
        choices.iter().any(|words| self.is(ahead, words))
    }

    fn at(&mut self, words: &str) -> bool {
        self.is(0, words)
    }

    fn ends_statement(&mut self, ahead: usize) -> bool {
        self.kind(ahead) == Kind::End || self.is(ahead, ";")
    }

    fn advance(&mut self) -> Token {
        let token = self.peek(0);
        self.cursor += 1;
        self.previous_end = token.span.end;
        token
    }

    pub fn eat(&mut self, words: &str) -> bool {
        let found = self.at(words);
        if found {
            for _ in words.split(' ') {
                self.advance();
            }
        }
        found
    }

    fn eat_any(&mut self, choices: &[&str]) -> bool {
        choices.iter().any(|words| self.eat(words))
    }

    /// Takes the first of the spellings that comes next, and gives its meaning.
    fn choose<T: Clone>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        let (_, meaning) = choices.iter().find(|(words, _)| self.eat(words))?;
        Some(meaning.clone())
    }

    fn expect(&mut self, words: &str) -> Result<()> {
        match words.split(' ').find(|word| !self.eat(word)) {
            Some(missing) => Err(self.expected(format_args!("\"{missing}\""))),
            None => Ok(()),
        }
    }

    /// Where the next token starts.
    fn offset(&mut self) -> usize {
        self.peek(0).span.start
    }

    fn span_from(&self, start: usize) -> Span {
        Span::new(start, self.previous_end)
    }

    fn spanned<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<Spanned<T>> {
        let start = self.offset();
        let node = rule(self)?;
        let span = self.span_from(start);
        Ok(Spanned { node, span })
    }

    /// Applies the rule if these words come first.
    fn after<T>(
        &mut self,
        words: &str,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(words).then(|| rule(self)).transpose()
    }

    /// One or more items with commas between them.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of items between two brackets.
    fn bracketed<T>(
        &mut self,
        [open, close]: [&str; 2],
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect(open)?;
        let items = if self.at(close) {
            Vec::new()
        } else {
            self.list(item)?
        };
        if !self.eat(close) {
            return Err(self.expected(format_args!("\",\" or \"{close}\"")));
        }
        Ok(items)
    }

    /// One or more items in parentheses.
    fn parenthesized<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("(")?;
        let items = self.list(item)?;
        if !self.eat(")") {
            return Err(self.expected("\",\" or \")\""));
        }
        Ok(items)
    }

    /// Applies a rule one level further down the tree. Every cycle of rules passes through here.
    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        // Looking past a bracket may have read all the tokens before the tree for them is built.
        Interrupt::check_current()?;
        let outer = std::mem::replace(&mut self.deepest, self.depth);
        self.sink()?;
        self.depth += 1;
        let parsed = rule(self);
        self.depth -= 1;
        self.deepest = self.deepest.max(outer);
        parsed
    }

    /// Records that what the innermost `nested` rule has built so far becomes the child of a new
    /// node. This is how `a + b + c + …` gets deep without the parser recursing.
    fn sink(&mut self) -> Result<()> {
        self.deepest += 1;
        if self.deepest <= MAX_DEPTH {
            return Ok(());
        }
        let error = error!(
            StatementTooComplex,
            "the statement is past the nesting depth limit of {MAX_DEPTH}"
        );
        let hint = "Each bracket is a level, and so is each operator in a chain but AND and OR.";
        Err(error.at(self.offset()).with_hint(hint))
    }
}

const PARENTHESES: [&str; 2] = ["(", ")"];
const SQUARE_BRACKETS: [&str; 2] = ["[", "]"];
const BRACES: [&str; 2] = ["{", "}"];
