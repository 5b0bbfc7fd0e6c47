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
        // A minus sign binds more tightly than `^`.
        let operand = parser
            .consume_token(&Token::Minus)
            .then(|| parser.parse_subexpr(self.prec_value(Precedence::Caret)))?;
        Some(operand.map(|operand| Expr::UnaryOp {
            op: UnaryOperator::Minus,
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
