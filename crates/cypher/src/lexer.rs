//! Cuts text into tokens, one at a time, because the parser changes the dialect as it goes.

use crate::ast::Span;

/// The languages differ in what starts a comment and in what double quotes hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// `//` starts a comment and `--` is part of a pattern. `"…"` is a string.
    Cypher,
    /// DDL, COPY and the first words of any statement: as `Cypher`, but `--` starts a comment too.
    Command,
    /// `--` starts a comment. `"…"` is a name, in which a backslash is a plain character.
    Sql,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A keyword or an unquoted name.
    Word,
    /// In back-ticks, or SQL's double quotes.
    QuotedName,
    Integer,
    Real,
    String(Quoting),
    Parameter,
    /// Punctuation, an operator, or any other character.
    Symbol,
    /// A quote or a comment that runs to the end of the text.
    Unterminated,
    End,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quoting {
    /// `'…'` in which a backslash is a plain character.
    Plain,
    /// `"…"`, or `'…'` with Cypher's escapes.
    Cypher,
    /// `E'…'`, or SQL's `'…'` with PostgreSQL's escapes.
    Postgres,
    /// `$$…$$` or `$tag$…$tag$`
    Dollar,
}

#[derive(Debug, Clone, Copy)]
pub struct Token {
    pub kind: Kind,
    pub span: Span,
}

/// `>>` is absent because it also closes two of GQL's `LIST<…>`.
const TWO_CHARACTER_SYMBOLS: [&str; 11] = [
    "<>", "<=", ">=", "!=", "<<", "=~", "::", ":=", "..", "+=", "||",
];

pub struct Lexer<'a> {
    text: &'a str,
    standard_conforming_strings: bool,
    /// Cleared once a comment's nesting has run to the end of the text, so that this happens once.
    comments_may_nest: bool,
    pub dialect: Dialect,
    pub offset: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, standard_conforming_strings: bool, dialect: Dialect) -> Self {
        Self {
            text,
            standard_conforming_strings,
            comments_may_nest: true,
            dialect,
            offset: 0,
        }
    }

    pub fn next_token(&mut self) -> Token {
        let terminated = self.skip_space();
        let rest = &self.text[self.offset..];
        let found = if terminated { self.measure(rest) } else { None };
        let (kind, length) = found.unwrap_or((Kind::Unterminated, rest.len()));
        let span = Span::new(self.offset, self.offset + length);
        self.offset = span.end;
        Token { kind, span }
    }

    /// Returns false at a comment that never ends.
    fn skip_space(&mut self) -> bool {
        loop {
            let rest = self.text[self.offset..].trim_start_matches(is_space);
            self.offset = self.text.len() - rest.len();
            let is_line_comment = match rest.as_bytes() {
                [b'/', b'/', ..] => self.dialect != Dialect::Sql,
                [b'-', b'-', ..] => self.dialect != Dialect::Cypher,
                [b'/', b'*', ..] => false,
                _ => return true,
            };
            if is_line_comment {
                self.offset += rest.find(['\n', '\r']).unwrap_or(rest.len());
            } else if !rest.starts_with("/*") {
                return true;
            } else if let Some(length) = self.block_comment(rest) {
                self.offset += length;
            } else {
                return false;
            }
        }
    }

    /// SQL's comments nest and Cypher's do not. Where the language is not known yet, a comment that
    /// mentions `data/*.csv` still ends.
    fn block_comment(&mut self, rest: &str) -> Option<usize> {
        let flat = || rest[2..].find("*/").map(|at| at + 4);
        match self.dialect {
            Dialect::Sql => nested_comment(rest),
            Dialect::Command if self.comments_may_nest => nested_comment(rest).or_else(|| {
                self.comments_may_nest = false;
                flat()
            }),
            _ => flat(),
        }
    }

    /// The kind and length of the token that starts `rest`, or `None` if it never ends.
    fn measure(&self, rest: &str) -> Option<(Kind, usize)> {
        let Some(first) = rest.chars().next() else {
            return Some((Kind::End, 0));
        };
        let is_sql = self.dialect == Dialect::Sql;
        let string = |quoting, length: Option<usize>| Some((Kind::String(quoting), length?));
        match rest.as_bytes() {
            [b'`', ..] => Some((Kind::QuotedName, quoted(rest, false)?)),
            [b'"', ..] if is_sql => Some((Kind::QuotedName, quoted(rest, false)?)),
            [b'\'', ..] if self.standard_conforming_strings => {
                string(Quoting::Plain, quoted(rest, false))
            }
            [b'\'', ..] if is_sql => string(Quoting::Postgres, quoted(rest, true)),
            [b'\'' | b'"', ..] => string(Quoting::Cypher, quoted(rest, true)),
            [b'e' | b'E', b'\'', ..] => {
                string(Quoting::Postgres, Some(1 + quoted(&rest[1..], true)?))
            }
            [b'$', ..] => dollar(rest),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => Some(number(rest.as_bytes())),
            _ if starts_word(first) => Some((Kind::Word, prefix(rest, continues_word))),
            _ if TWO_CHARACTER_SYMBOLS.iter().any(|s| rest.starts_with(s)) => {
                Some((Kind::Symbol, 2))
            }
            _ => Some((Kind::Symbol, first.len_utf8())),
        }
    }
}

fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{1c}'..='\u{1f}' | '\u{180e}' | '\u{feff}')
}

fn starts_word(c: char) -> bool {
    c == '_' || unicode_ident::is_xid_start(c)
}

fn continues_word(c: char) -> bool {
    let is_currency = matches!(c, '$' | '\u{a2}'..='\u{a5}' | '\u{20a0}'..='\u{20c0}');
    unicode_ident::is_xid_continue(c) || is_currency
}

fn prefix(text: &str, accepts: impl Fn(char) -> bool) -> usize {
    text.find(|c| !accepts(c)).unwrap_or(text.len())
}

fn nested_comment(text: &str) -> Option<usize> {
    let (mut depth, mut at) = (0_usize, 0);
    loop {
        match text.as_bytes().get(at..at + 2)? {
            b"/*" => (depth, at) = (depth + 1, at + 2),
            b"*/" if depth == 1 => return Some(at + 2),
            b"*/" => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
}

/// The length up to and with the quote that closes the first one. A doubled quote does not close.
fn quoted(text: &str, backslash_escapes: bool) -> Option<usize> {
    let bytes = text.as_bytes();
    let quote = *bytes.first()?;
    let mut at = 1;
    loop {
        at += match *bytes.get(at)? {
            b'\\' if backslash_escapes => 2,
            byte if byte != quote => 1,
            _ if bytes.get(at + 1) == Some(&quote) => 2,
            _ => return Some(at + 1),
        };
    }
}

/// `$1`, `$name`, or a string in dollar quotes.
fn dollar(text: &str) -> Option<(Kind, usize)> {
    let after = &text[1..];
    let digits = prefix(after, |c| c.is_ascii_digit());
    if digits > 0 {
        return Some((Kind::Parameter, 1 + digits));
    }
    let name = prefix(after, |c| c != '$' && continues_word(c));
    if after[name..].starts_with('$') {
        let (tag, body) = text.split_at(name + 2);
        return Some((
            Kind::String(Quoting::Dollar),
            body.find(tag)? + 2 * tag.len(),
        ));
    }
    let kind = if name == 0 {
        Kind::Symbol
    } else {
        Kind::Parameter
    };
    Some((kind, 1 + name))
}

fn number(bytes: &[u8]) -> (Kind, usize) {
    let digits_from = |at: usize| {
        at + bytes[at..]
            .iter()
            .take_while(|b| b.is_ascii_digit())
            .count()
    };
    let whole = digits_from(0);
    let mut end = whole;
    if let [b'.', b'0'..=b'9', ..] = bytes[end..] {
        end = digits_from(end + 1);
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => end = digits_from(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => end = digits_from(end + 2),
        _ => {}
    }
    (
        if end == whole {
            Kind::Integer
        } else {
            Kind::Real
        },
        end,
    )
}
