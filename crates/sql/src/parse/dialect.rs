//! sqlparser's PostgreSQL dialect, with PostgreSQL's precedence where the two differ.

use std::any::TypeId;
use std::cell::Cell;

use pergola_types::Interrupt;
use sqlparser::ast::{CastKind, Expr, UnaryOperator};
use sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::depth::rest_of_junction;
use super::tokens::keyword;

#[derive(Debug)]
pub struct Postgres {
    pub standard_conforming_strings: bool,
    /// How many more operands may be begun. After an error sqlparser reads a keyword's operands
    /// again as a function's, which is exponential in how deep they nest.
    pub attempts_left: Cell<usize>,
}

macro_rules! inherited {
    ($($name:ident($($argument:ident: $ty:ty),*) -> $returns:ty;)*) => {$(
        fn $name(&self, $($argument: $ty),*) -> $returns {
            PostgreSqlDialect {}.$name($($argument),*)
        }
    )*};
}

macro_rules! enabled {
    ($($name:ident)*) => {$(
        fn $name(&self) -> bool {
            true
        }
    )*};
}

impl Dialect for Postgres {
    fn dialect(&self) -> TypeId {
        TypeId::of::<PostgreSqlDialect>()
    }

    inherited! {
        is_delimited_identifier_start(c: char) -> bool;
        is_identifier_start(c: char) -> bool;
        is_identifier_part(c: char) -> bool;
        is_custom_operator_part(c: char) -> bool;
        is_reserved_for_identifier(word: Keyword) -> bool;
        get_next_precedence(parser: &Parser) -> Option<Result<u8, ParserError>>;
        prec_value(precedence: Precedence) -> u8;
    }

    // Expressions as the names of arguments are left out: sqlparser then parses every argument
    // twice, which is exponential in the depth of the calls.
    enabled! {
        allow_extract_custom allow_extract_single_quotes supports_array_typedef_with_brackets
        supports_bitwise_shift_operators supports_comma_separated_trim supports_comment_on
        supports_empty_projections supports_filter_during_aggregation supports_geometric_types
        supports_group_by_expr supports_insert_table_alias supports_interval_options
        supports_listen_notify supports_named_fn_args_with_assignment_operator
        supports_nested_comments supports_notnull_operator supports_numeric_literal_underscores
        supports_string_escape_constant supports_unicode_string_literal
    }

    fn supports_string_literal_backslash_escape(&self) -> bool {
        !self.standard_conforming_strings
    }

    fn is_column_alias(&self, word: &Keyword, parser: &mut Parser) -> bool {
        *word == Keyword::VIEW || PostgreSqlDialect {}.is_column_alias(word, parser)
    }

    fn is_table_alias(&self, word: &Keyword, parser: &mut Parser) -> bool {
        matches!(word, Keyword::VIEW | Keyword::PARTITION)
            || PostgreSqlDialect {}.is_table_alias(word, parser)
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        self.attempts_left
            .set(self.attempts_left.get().saturating_sub(1));
        if self.attempts_left.get() == 0 || Interrupt::check_current().is_err() {
            return Some(Err(ParserError::RecursionLimitExceeded));
        }
        // These are reserved, so an error within them must not make sqlparser take them for names.
        if parser.parse_keyword(Keyword::CASE) {
            return Some(parser.parse_case_expr());
        } else if parser.parse_keyword(Keyword::NOT) {
            return Some(parser.parse_not());
        } else if parser.parse_keyword(Keyword::CAST) {
            return Some(parser.parse_cast_expr(CastKind::Cast));
        } else if parser.parse_keyword_with_tokens(Keyword::ARRAY, &[Token::LBracket]) {
            return Some(parser.parse_array_expr(true));
        }
        // A minus sign binds more tightly than `^`, and the other prefixes less than `+`.
        let (op, precedence) = match parser.peek_token_ref().token {
            Token::Minus => (UnaryOperator::Minus, Precedence::Caret),
            Token::Tilde => (UnaryOperator::BitwiseNot, Precedence::PgOther),
            Token::AtSign => (UnaryOperator::PGAbs, Precedence::PgOther),
            Token::PGSquareRoot => (UnaryOperator::PGSquareRoot, Precedence::PgOther),
            Token::PGCubeRoot => (UnaryOperator::PGCubeRoot, Precedence::PgOther),
            _ => return None,
        };
        parser.advance_token();
        let operand = parser.parse_subexpr(self.prec_value(precedence));
        Some(operand.map(|operand| Expr::UnaryOp {
            op,
            expr: Box::new(operand),
        }))
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        _: u8,
    ) -> Option<Result<Expr, ParserError>> {
        use Keyword::{DISTINCT, FROM, IS, NOT};
        if let Some(junction) = rest_of_junction(parser, left) {
            return Some(junction);
        }
        if let Some(list) = in_list_after_parentheses(parser, left) {
            return Some(list);
        }
        // sqlparser lets the right side of IS DISTINCT FROM swallow a following AND or OR.
        let build = if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
            Expr::IsDistinctFrom
        } else if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
            Expr::IsNotDistinctFrom
        } else {
            return None;
        };
        let right = parser.parse_subexpr(self.prec_value(Precedence::Is));
        Some(right.map(|right| build(Box::new(left.clone()), Box::new(right))))
    }
}

/// Reads `IN ((SELECT …), …)`, where sqlparser would take the first item for the whole subquery.
fn in_list_after_parentheses(
    parser: &mut Parser,
    left: &Expr,
) -> Option<Result<Expr, ParserError>> {
    use Keyword::*;
    let negated = keyword(&parser.peek_token_ref().token) == NOT;
    let start = parser.index() + usize::from(negated);
    let mut tokens = (start..).map(|index| &parser.token_at(index).token);
    if keyword(tokens.next()?) != IN || [tokens.next()?, tokens.next()?] != [&Token::LParen; 2] {
        return None;
    }
    let mut depth = 1;
    while depth > 0 {
        match tokens.next()? {
            Token::LParen => depth += 1,
            Token::RParen => depth -= 1,
            Token::EOF => return None,
            _ => {}
        }
    }
    let next = tokens.next()?;
    if *next == Token::RParen
        || matches!(
            keyword(next),
            UNION | INTERSECT | EXCEPT | ORDER | LIMIT | OFFSET | FETCH | FOR
        )
    {
        return None;
    }
    (0..2 + usize::from(negated)).for_each(|_| parser.advance_token());
    Some(
        parser
            .parse_comma_separated(Parser::parse_expr)
            .and_then(|list| {
                parser.expect_token(&Token::RParen)?;
                Ok(Expr::InList {
                    expr: Box::new(left.clone()),
                    list,
                    negated,
                })
            }),
    )
}
