//! The operands of operators: literals, calls, CASE, comprehensions and subqueries.

use pergola_types::{Error, Result, error};

use super::expression::{call, literal};
use super::{BRACES, PARENTHESES, Parser, Stops};
use crate::ast::{
    Argument, Call, Case, Expr, ExprKind, Literal, Match, Name, Parameter, PathPattern, Span,
    Subquery, SubqueryKind,
};
use crate::lexer::Kind;

fn subquery(kind: SubqueryKind, pattern: PathPattern, predicate: Option<Expr>) -> ExprKind {
    let body = Match {
        patterns: vec![pattern],
        predicate,
        hint: None,
    };
    ExprKind::Subquery(Box::new(Subquery { kind, body }))
}

fn lambda(variable: &Name, body: Expr) -> Expr {
    let span = body.span;
    let kind = ExprKind::Lambda(vec![variable.clone()], Box::new(body));
    Expr { kind, span }
}

impl Parser<'_> {
    pub(super) fn atom(&mut self) -> Result<Expr> {
        let start = self.offset();
        let rule = self.atom_rule();
        let kind = rule(self)?;
        Ok(self.finish(start, kind))
    }

    /// Choosing first and calling afterwards keeps the stack frames of a deep expression small.
    fn atom_rule(&mut self) -> fn(&mut Self) -> Result<ExprKind> {
        if self.at_literal() {
            return |parser| parser.literal().map(ExprKind::Literal);
        }
        match (self.kind(0), self.spelling(0)) {
            (Kind::Parameter, _) => Self::parameter,
            (_, "(") if self.is_pattern(0) => Self::pattern_predicate,
            (_, "(") => Self::grouped,
            (_, "[") => Self::list_or_comprehension,
            (_, "{") => Self::struct_literal,
            _ if self.at("CASE") => Self::case,
            _ if self.is_any(0, &["EXISTS {", "COUNT {"]) => Self::braced_subquery,
            // `array[1]` also reads as an item of a variable; drivers write the capitals.
            (_, "ARRAY") if self.is(1, "[") => |parser| {
                parser.advance();
                parser.list_literal()
            },
            _ if self.is_variable(0) && self.is(1, "(") => self.call_rule(),
            _ if self.is_variable(0) => |parser| Ok(ExprKind::Variable(parser.name()?.text)),
            _ => |parser| Err(parser.expected("an expression")),
        }
    }

    fn call_rule(&mut self) -> fn(&mut Self) -> Result<ExprKind> {
        if self.eat("COUNT ( * )") {
            |_| Ok(ExprKind::CountStar)
        } else if self.at("CAST") {
            Self::cast
        } else if self.is_any(0, &["ALL", "ANY", "NONE", "SINGLE"]) && self.is(3, "IN") {
            Self::quantifier
        } else if self.is_shortest_path(0) {
            Self::shortest_path_value
        } else if self.at("EXISTS") && self.is_pattern(2) {
            |parser| {
                parser.advance();
                let mut tested = parser.grouped()?;
                if let ExprKind::Subquery(pattern) = &mut tested {
                    pattern.kind = SubqueryKind::Exists;
                }
                Ok(tested)
            }
        } else {
            |parser| parser.function_call().map(ExprKind::Call)
        }
    }

    pub(super) fn at_literal(&mut self) -> bool {
        let sign = usize::from(self.at("-"));
        self.is_number(sign) || self.is_string(0) || self.is_any(0, &["NULL", "TRUE", "FALSE"])
    }

    pub(super) fn literal(&mut self) -> Result<Literal> {
        if self.is_string(0) {
            return self.string().map(Literal::String);
        }
        let words = [
            ("NULL", Literal::Null),
            ("TRUE", Literal::Bool(true)),
            ("FALSE", Literal::Bool(false)),
        ];
        self.choose(&words).map_or_else(|| self.number(), Ok)
    }

    fn parameter(&mut self) -> Result<ExprKind> {
        let name = &self.spelling(0)[1..];
        let start = self.advance().span.start;
        if !name.starts_with(|c: char| c.is_ascii_digit()) {
            return Ok(ExprKind::Parameter(Parameter::Named(name.to_owned())));
        }
        match name.parse::<u16>() {
            Ok(number @ 1..) => Ok(ExprKind::Parameter(Parameter::Positional(number.into()))),
            _ => Err(error!(
                UndefinedParameter,
                "parameters are numbered from $1 to $65535"
            )
            .at(start)),
        }
    }

    fn grouped(&mut self) -> Result<ExprKind> {
        self.expect("(")?;
        let inner = self.expression()?;
        self.expect(")")?;
        Ok(inner.kind)
    }

    pub(super) fn function_call(&mut self) -> Result<Call> {
        let name = self.name()?;
        let distinct = self.eat("( DISTINCT");
        let arguments = if distinct {
            let arguments = self.list(Self::argument)?;
            self.expect(")")?;
            arguments
        } else {
            self.bracketed(PARENTHESES, Self::argument)?
        };
        Ok(Call {
            name,
            distinct,
            arguments,
        })
    }

    fn argument(&mut self) -> Result<Argument> {
        let mut name = None;
        if self.is_name(0) && self.is(1, ":=") {
            name = Some(self.name()?);
            self.advance();
        }
        let arrow = if self.at("(") {
            self.past_bracket(0)
        } else {
            Some(1)
        };
        let value = if arrow.is_some_and(|ahead| self.is(ahead, "- >")) {
            self.nested(Self::lambda)?
        } else {
            self.expression()?
        };
        Ok(Argument { name, value })
    }

    fn lambda(&mut self) -> Result<Expr> {
        let start = self.offset();
        let variables = if self.at("(") {
            self.parenthesized(Self::variable)?
        } else {
            vec![self.variable()?]
        };
        self.expect("- >")?;
        let body = Box::new(self.expression()?);
        Ok(self.finish(start, ExprKind::Lambda(variables, body)))
    }

    fn cast(&mut self) -> Result<ExprKind> {
        let at = self.advance().span;
        self.expect("(")?;
        let operand = self.expression()?;
        let kind = if self.eat("AS") {
            ExprKind::Cast(Box::new(operand), self.type_name()?)
        } else if self.eat(",") {
            let target = self.expression()?;
            match &target.kind {
                ExprKind::Literal(Literal::String(text)) => {
                    ExprKind::Cast(Box::new(operand), self.type_in_string(text, target.span))
                }
                _ => call("cast", at, vec![operand, target]),
            }
        } else {
            return Err(self.expected("\"AS\" and a type"));
        };
        self.expect(")")?;
        Ok(kind)
    }

    fn quantifier(&mut self) -> Result<ExprKind> {
        let function = self.name()?;
        self.expect("(")?;
        let variable = self.variable()?;
        self.expect("IN")?;
        let list = self.expression()?;
        self.expect("WHERE")?;
        let predicate = lambda(&variable, self.nested(Self::expression)?);
        self.expect(")")?;
        let name = function.text.to_ascii_lowercase();
        Ok(call(&name, function.span, vec![list, predicate]))
    }

    fn case(&mut self) -> Result<ExprKind> {
        self.advance();
        let operand = (!self.at("WHEN")).then(|| self.expression()).transpose()?;
        let mut branches = Vec::new();
        while branches.is_empty() || self.at("WHEN") {
            self.expect("WHEN")?;
            let when = self.expression()?;
            self.expect("THEN")?;
            branches.push((when, self.expression()?));
        }
        let otherwise = self.after("ELSE", Self::expression)?;
        self.expect("END")?;
        Ok(ExprKind::Case(Box::new(Case {
            operand,
            branches,
            otherwise,
        })))
    }

    fn struct_literal(&mut self) -> Result<ExprKind> {
        if self.at("{ }") {
            self.advance();
            return Err(self.expected("a field, as a struct cannot be empty"));
        }
        self.properties().map(ExprKind::Struct)
    }

    /// `{name: value, …}`
    pub(super) fn properties(&mut self) -> Result<Vec<(Name, Expr)>> {
        self.bracketed(BRACES, |parser| {
            let key = if parser.is_string(0) {
                let span = parser.peek(0).span;
                Name::new(parser.string()?, span)
            } else {
                parser.name()?
            };
            parser.expect(":")?;
            Ok((key, parser.expression()?))
        })
    }

    fn list_or_comprehension(&mut self) -> Result<ExprKind> {
        let pattern = if self.is_variable(1) && self.is(2, "=") {
            3
        } else {
            1
        };
        if self.is_variable(1) && self.is(2, "IN") && self.first_item_has_clauses() {
            self.nested(Self::list_comprehension)
        } else if self.is_pattern(pattern) && self.first_item_has_clauses() {
            self.nested(Self::pattern_comprehension)
        } else {
            self.list_literal()
        }
    }

    /// Whether a WHERE or a `|` is in the list that comes next, before a comma and outside other
    /// brackets. Without one, `[x IN l]` is a list of one boolean, as in Kùzu.
    fn first_item_has_clauses(&mut self) -> bool {
        let mut ahead = 1;
        while !self.ends_statement(ahead) && !self.is_any(ahead, &[",", "]", ")", "}"]) {
            if self.is_any(ahead, &["WHERE", "|"]) {
                return true;
            }
            if !self.is_any(ahead, &["(", "[", "{"]) {
                ahead += 1;
            } else if let Some(past) = self.past_bracket(ahead) {
                ahead = past;
            } else {
                break;
            }
        }
        false
    }

    fn list_literal(&mut self) -> Result<ExprKind> {
        let mut is_first = true;
        let items = self.bracketed(super::SQUARE_BRACKETS, |parser| {
            if !std::mem::take(&mut is_first) && matches!(parser.spelling(0), "," | "]") {
                let here = parser.offset();
                return Ok(literal(Literal::Null, Span::new(here, here)));
            }
            parser.expression()
        })?;
        Ok(ExprKind::List(items))
    }

    fn before_pipe(&mut self) -> Result<Expr> {
        self.nested(|parser| parser.expression_until(Stops::Pipe))
    }

    fn list_comprehension(&mut self) -> Result<ExprKind> {
        let at = self.advance().span;
        let variable = self.variable()?;
        self.expect("IN")?;
        let mut list = self.before_pipe()?;
        let predicate = self.after("WHERE", Self::before_pipe)?;
        let item = self.after("|", Self::expression)?;
        self.expect("]")?;
        for (function, body) in [("list_filter", predicate), ("list_transform", item)] {
            if let Some(body) = body {
                let operands = vec![list, lambda(&variable, body)];
                list = self.finish(at.start, call(function, at, operands));
            }
        }
        Ok(list.kind)
    }

    fn pattern_comprehension(&mut self) -> Result<ExprKind> {
        self.advance();
        let pattern = self.path_pattern()?;
        let predicate = self.after("WHERE", Self::before_pipe)?;
        self.expect("|")?;
        let item = self.expression()?;
        self.expect("]")?;
        Ok(subquery(SubqueryKind::Collect(item), pattern, predicate))
    }

    fn pattern_predicate(&mut self) -> Result<ExprKind> {
        Ok(subquery(SubqueryKind::Pattern, self.path_pattern()?, None))
    }

    /// `allShortestPaths(…)` is the list of the paths, and `shortestPath(…)` the first or NULL.
    fn shortest_path_value(&mut self) -> Result<ExprKind> {
        let (at, wants_one) = (self.peek(0).span, self.at("shortestPath"));
        let mut pattern = self.nested(Self::path_pattern)?;
        // The space keeps it apart from the query's own variables.
        let variable = format!("path {}", at.start);
        pattern.variable = Some(Name::new(&variable, at));
        let path = self.finish(at.start, ExprKind::Variable(variable));
        let paths = subquery(SubqueryKind::Collect(path), pattern, None);
        if !wants_one {
            return Ok(paths);
        }
        Ok(call(
            "list_any_value",
            at,
            vec![self.finish(at.start, paths)],
        ))
    }

    fn braced_subquery(&mut self) -> Result<ExprKind> {
        let kind = if self.at("COUNT") {
            SubqueryKind::Count
        } else {
            SubqueryKind::Exists
        };
        self.advance();
        self.expect("{")?;
        let has_match = !self.is(1, "=") && self.eat("MATCH");
        let body = (has_match || !self.at_clause()).then(|| self.match_body());
        match body.transpose()? {
            Some(body) if !self.at_clause() => {
                self.expect("}")?;
                Ok(ExprKind::Subquery(Box::new(Subquery { kind, body })))
            }
            _ => {
                let what = "a clause other than one MATCH in an EXISTS or COUNT subquery";
                Err(Error::unsupported(what).at(self.offset()))
            }
        }
    }
}
