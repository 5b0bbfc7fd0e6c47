//! Operators, by precedence climbing. The order is Kùzu's, in which `IN`, `IS NULL` and the string
//! tests bind tighter than arithmetic.

use pergola_types::Result;

use super::errors::malformed;
use super::{Parser, Stops};
use crate::ast::{Argument, Call, Expr, ExprKind, Literal, Name, Span};

/// From the loosest to the tightest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Lowest,
    Or,
    Xor,
    And,
    Not,
    Comparison,
    BitOr,
    BitAnd,
    Shift,
    Sum,
    Product,
    Power,
    Test,
}

/// A spelling, the function that it calls, and its level. Longer spellings come first.
type Infix = (&'static str, &'static str, Level);

const INFIX: [Infix; 27] = [
    ("=", "=", Level::Comparison),
    ("AND", "and", Level::And),
    ("OR", "or", Level::Or),
    ("XOR", "xor", Level::Xor),
    ("> >", ">>", Level::Shift),
    ("<<", "<<", Level::Shift),
    ("<>", "<>", Level::Comparison),
    ("!=", "<>", Level::Comparison),
    ("<", "<", Level::Comparison),
    ("<=", "<=", Level::Comparison),
    (">", ">", Level::Comparison),
    (">=", ">=", Level::Comparison),
    ("|", "|", Level::BitOr),
    ("&", "&", Level::BitAnd),
    ("+", "+", Level::Sum),
    ("-", "-", Level::Sum),
    ("*", "*", Level::Product),
    ("/", "/", Level::Product),
    ("%", "%", Level::Product),
    ("^", "^", Level::Power),
    ("IN", "list_contains", Level::Test),
    ("STARTS WITH", "starts_with", Level::Test),
    ("ENDS WITH", "ends_with", Level::Test),
    ("CONTAINS", "contains", Level::Test),
    ("=~", "regexp_full_match", Level::Test),
    ("IS NULL", "is_null", Level::Test),
    ("IS NOT NULL", "is_not_null", Level::Test),
];

/// A call of a function that the text does not name. `at` is where an error about it points.
pub(super) fn call(name: &str, at: Span, operands: Vec<Expr>) -> ExprKind {
    let unnamed = |value| Argument { name: None, value };
    ExprKind::Call(Call {
        name: Name::new(name, at),
        distinct: false,
        arguments: operands.into_iter().map(unnamed).collect(),
    })
}

pub(super) fn literal(literal: Literal, span: Span) -> Expr {
    let kind = ExprKind::Literal(literal);
    Expr { kind, span }
}

impl Parser<'_> {
    pub fn expression(&mut self) -> Result<Expr> {
        self.expression_until(Stops::None)
    }

    pub(super) fn expression_until(&mut self, stops: Stops) -> Result<Expr> {
        let outer = std::mem::replace(&mut self.stops, stops);
        let parsed = self.tighter_than(Level::Lowest);
        self.stops = outer;
        parsed
    }

    /// An expression that reaches from `start` to the last token taken.
    pub(super) fn finish(&self, start: usize, kind: ExprKind) -> Expr {
        let span = self.span_from(start);
        Expr { kind, span }
    }

    fn tighter_than(&mut self, floor: Level) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = if floor <= Level::Not && parser.at("NOT") {
                parser.negation()?
            } else {
                parser.unary()?
            };
            while let Some(infix) = parser.infix().filter(|(.., level)| *level > floor) {
                left = parser.operation(left, infix)?;
            }
            Ok(left)
        })
    }

    fn negation(&mut self) -> Result<Expr> {
        let at = self.advance().span;
        let operand = self.tighter_than(Level::Not)?;
        Ok(self.finish(at.start, call("not", at, vec![operand])))
    }

    /// Whether a `|` comes next and belongs to the construct around the expression.
    pub(super) fn stops_at_pipe(&mut self) -> bool {
        match self.stops {
            Stops::Pipe => self.at("|"),
            Stops::PipeBeforeBrace => self.at("| {"),
            Stops::None | Stops::Colon => false,
        }
    }

    fn infix(&mut self) -> Option<Infix> {
        if matches!(self.spelling(0), "," | ")" | "]" | "}" | "") || self.stops_at_pipe() {
            return None;
        }
        INFIX.into_iter().find(|(spelling, ..)| self.at(spelling))
    }

    fn operation(&mut self, left: Expr, (spelling, function, level): Infix) -> Result<Expr> {
        self.sink()?;
        let start = left.span.start;
        let operator_start = self.offset();
        self.eat(spelling);
        let at = self.span_from(operator_start);
        if let "is_null" | "is_not_null" = function {
            let (operand, negated) = (Box::new(left), function == "is_not_null");
            return Ok(self.finish(start, ExprKind::IsNull { operand, negated }));
        }
        let mut operands = vec![left, self.tighter_than(level)?];
        while matches!(level, Level::And | Level::Or) && self.eat(spelling) {
            operands.push(self.tighter_than(level)?);
        }
        if level == Level::Comparison && self.infix().is_some_and(|(.., next)| next == level) {
            return Err(malformed(self.offset(), "comparisons cannot be chained")
                .with_hint("Write a < b AND b < c."));
        }
        if spelling == "IN" {
            operands.reverse();
        }
        let kind = match level {
            Level::And => ExprKind::And(operands),
            Level::Or => ExprKind::Or(operands),
            _ => call(function, at, operands),
        };
        Ok(self.finish(start, kind))
    }

    /// Minus signs, an operand with its suffixes, and a factorial of all that.
    fn unary(&mut self) -> Result<Expr> {
        let mut signs = Vec::new();
        // The sign before a number is part of it, unless a cast takes the number first.
        while self.at("-") && (!self.is_number(1) || self.is(2, "::")) {
            signs.push(self.advance().span);
        }
        let mut operand = self.suffixed()?;
        for sign in signs.into_iter().rev() {
            self.sink()?;
            operand = self.finish(sign.start, call("negate", sign, vec![operand]));
        }
        if self.at("!") {
            self.sink()?;
            let at = self.advance().span;
            operand = self.finish(operand.span.start, call("factorial", at, vec![operand]));
        }
        Ok(operand)
    }

    /// An atom and the `.name`, `[…]`, `::type` and `:Label` after it.
    pub(super) fn suffixed(&mut self) -> Result<Expr> {
        let mut base = self.atom()?;
        loop {
            let suffix = match self.spelling(0) {
                "." => Self::property,
                "[" => Self::subscript,
                "::" => Self::postgres_cast,
                ":" if self.stops != Stops::Colon => Self::label_test,
                _ => return Ok(base),
            };
            self.sink()?;
            let start = base.span.start;
            let at = self.advance().span;
            let kind = suffix(self, base, at)?;
            base = self.finish(start, kind);
        }
    }

    fn property(&mut self, base: Expr, _dot: Span) -> Result<ExprKind> {
        if self.eat("*") {
            return Ok(ExprKind::AllProperties(Box::new(base)));
        }
        Ok(ExprKind::Property(Box::new(base), self.name()?))
    }

    fn label_test(&mut self, base: Expr, _colon: Span) -> Result<ExprKind> {
        Ok(ExprKind::HasLabel(Box::new(base), self.labels()?))
    }

    fn subscript(&mut self, base: Expr, at: Span) -> Result<ExprKind> {
        const RANGE: &[&str] = &[":", ".."];
        let from = if self.is_any(0, RANGE) {
            literal(Literal::Integer(1), at)
        } else {
            self.expression_until(Stops::Colon)?
        };
        let kind = if !self.eat_any(RANGE) {
            call("list_extract", at, vec![base, from])
        } else if self.at("]") {
            call(
                "list_slice",
                at,
                vec![base, from, literal(Literal::Integer(-1), at)],
            )
        } else {
            call("list_slice", at, vec![base, from, self.expression()?])
        };
        self.expect("]")?;
        Ok(kind)
    }
}
