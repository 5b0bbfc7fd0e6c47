//! Bounds the depth of a syntax tree before it is built.
//!
//! sqlparser limits its own recursion, but it builds a chain such as `a + b + …` or `int[][]…` in a
//! loop, and the tree is then copied, printed and dropped recursively.

use pergola_types::{Result, bail};
use sqlparser::ast::{BinaryOperator, Expr};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::tokens::keyword;

/// Each token of a chain is taken for a level. The binder stops far short of this.
const MAX_CHAINED_TOKENS: usize = 4_000;
const MAX_SET_OPERATORS: usize = 4_000;
const MAX_JUNCTIONS: usize = 50_000;

/// A chain of AND or of OR goes on as a balanced tree after this many terms.
const LONGEST_UNBALANCED: usize = 8;
/// So no number of them is deeper than this.
const DEEPEST_JUNCTIONS: usize = 2 * (LONGEST_UNBALANCED + 1 + MAX_JUNCTIONS.ilog2() as usize + 1);

/// What stands between two brackets, or between CASE and END.
#[derive(Default)]
struct Level {
    is_case: bool,
    /// The tokens of the chain being read, and the depth of the deepest level within it.
    chain: usize,
    within: usize,
    /// Of the chains that have ended.
    deepest: usize,
    junctions: usize,
    /// The next AND is part of the chain.
    is_in_between: bool,
}

impl Level {
    fn end_chain(&mut self) {
        self.deepest = self.deepest.max(self.chain + self.within);
        (self.chain, self.within) = (0, 0);
    }

    fn depth(&self) -> usize {
        self.deepest.max(self.chain + self.within) + self.junctions.min(DEEPEST_JUNCTIONS)
    }
}

pub fn check_depth(tokens: &[TokenWithSpan]) -> Result<()> {
    use Keyword::*;
    let (mut level, mut enclosing) = (Level::default(), Vec::new());
    let (mut set_operators, mut follows_period) = (0, false);
    for TokenWithSpan { token, .. } in tokens {
        let word = match std::mem::replace(&mut follows_period, *token == Token::Period) {
            true => NoKeyword,
            false => keyword(token),
        };
        match (token, word) {
            (Token::LParen | Token::LBracket, _) | (_, CASE) => {
                enclosing.push(std::mem::take(&mut level));
                level.is_case = word == CASE;
            }
            (Token::RParen | Token::RBracket, _) | (_, END) if word != END || level.is_case => {
                let depth = level.depth();
                level = enclosing.pop().unwrap_or_default();
                (level.chain, level.within) = (level.chain + 1, level.within.max(depth));
            }
            (Token::Comma, _) => {
                level.end_chain();
                level.junctions = level.junctions.min(DEEPEST_JUNCTIONS);
            }
            (_, WHEN) if level.is_case => level.end_chain(),
            (_, AND) if level.is_in_between => level.is_in_between = false,
            (_, AND | OR) => {
                level.end_chain();
                level.junctions += 1;
            }
            (_, UNION | EXCEPT | INTERSECT) => {
                level.end_chain();
                set_operators += 1;
            }
            _ => {
                level.is_in_between |= word == BETWEEN;
                level.chain += 1;
            }
        }
        let (limit, what) = match () {
            () if level.depth() > MAX_CHAINED_TOKENS => (MAX_CHAINED_TOKENS, "parts in one chain"),
            () if level.junctions > MAX_JUNCTIONS => (MAX_JUNCTIONS, "ANDs and ORs in a condition"),
            () if set_operators > MAX_SET_OPERATORS => (MAX_SET_OPERATORS, "set operations"),
            () => continue,
        };
        bail!(
            StatementTooComplex,
            "the statement is past the limit of {limit} {what}"
        );
    }
    Ok(())
}

/// If `left` is a long chain of AND or of OR that goes on, reads all the rest of it.
pub fn rest_of_junction(parser: &mut Parser, left: &Expr) -> Option<Result<Expr, ParserError>> {
    let (word, operator) = match keyword(&parser.peek_token_ref().token) {
        word @ Keyword::AND => (word, BinaryOperator::And),
        word @ Keyword::OR => (word, BinaryOperator::Or),
        _ => return None,
    };
    let mut links = std::iter::successors(Some(left), |expr| match expr {
        Expr::BinaryOp { left, op, .. } if *op == operator => Some(left),
        _ => None,
    });
    links.nth(LONGEST_UNBALANCED)?;
    let mut read = || {
        let (precedence, mut terms) = (parser.get_next_precedence()?, vec![left.clone()]);
        while parser.parse_keyword(word) {
            terms.push(parser.parse_subexpr(precedence)?);
        }
        Ok(balanced(terms, &operator))
    };
    Some(read())
}

/// `terms` is not empty.
fn balanced(mut terms: Vec<Expr>, operator: &BinaryOperator) -> Expr {
    if terms.len() == 1 {
        return terms.remove(0);
    }
    let later = terms.split_off(terms.len() / 2);
    Expr::BinaryOp {
        left: Box::new(balanced(terms, operator)),
        op: operator.clone(),
        right: Box::new(balanced(later, operator)),
    }
}
