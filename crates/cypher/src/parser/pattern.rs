//! Graph patterns, label expressions and join hints.

use pergola_types::{Error, Result};

use super::errors::malformed;
use super::{BRACES, Parser, Stops};
use crate::ast::{
    Arrow, Expr, JoinHint, LabelExpr, Name, NodePattern, PathMode, PathPattern, Recursion,
    RelPattern, Span, StepLambda, StepProjection,
};
use crate::lexer::Kind;

// An arrow may be drawn with the look-alikes that a word processor puts in.
const DASHES: &[&str] = &[
    "-", "\u{ad}", "\u{2010}", "\u{2011}", "\u{2012}", "\u{2013}", "\u{2014}", "\u{2015}",
    "\u{2212}", "\u{fe58}", "\u{fe63}", "\u{ff0d}",
];
const LEFT_HEADS: &[&str] = &["<", "\u{27e8}", "\u{3008}", "\u{fe64}", "\u{ff1c}"];
const RIGHT_HEADS: &[&str] = &[">", "\u{27e9}", "\u{3009}", "\u{fe65}", "\u{ff1e}"];

const fn shortest(all: bool) -> PathMode {
    PathMode::Shortest { all, weight: None }
}

const PATH_MODES: &[(&str, PathMode)] = &[
    ("WALK", PathMode::Walk),
    ("TRAIL", PathMode::Trail),
    ("ACYCLIC", PathMode::Acyclic),
    ("SHORTEST", shortest(false)),
    ("ANY SHORTEST", shortest(false)),
    ("ALL SHORTEST", shortest(true)),
];

fn recursion(min: u64, max: Option<u64>, span: Span) -> Box<Recursion> {
    Box::new(Recursion {
        mode: None,
        min,
        max,
        step: None,
        is_function: false,
        span,
    })
}

impl Parser<'_> {
    /// Whether a node and a whole arrow start at `ahead`, and not an expression in parentheses.
    pub(super) fn is_pattern(&mut self, ahead: usize) -> bool {
        if !self.is(ahead, "(") {
            return false;
        }
        let filler = ahead + 1 + usize::from(self.is_variable(ahead + 1));
        self.is_any(filler, &[")", ":", "{", "WHERE"])
            && self
                .past_bracket(ahead)
                .is_some_and(|past| self.is_arrow(past))
    }

    fn is_arrow(&mut self, mut ahead: usize) -> bool {
        ahead += usize::from(self.is_any(ahead, LEFT_HEADS));
        if !self.is_any(ahead, DASHES) {
            return false;
        }
        let second_dash = if self.is(ahead + 1, "[") {
            self.past_bracket(ahead + 1)
        } else {
            Some(ahead + 1)
        };
        second_dash.is_some_and(|dash| {
            self.is_any(dash, DASHES)
                && (self.is_any(dash + 1, RIGHT_HEADS)
                    || self.is_any(dash + 1, &["(", "{", "+", "*"]))
        })
    }

    pub(super) fn is_shortest_path(&mut self, ahead: usize) -> bool {
        self.is_any(ahead, &["shortestPath ( (", "allShortestPaths ( ("])
    }

    pub(super) fn patterns(&mut self) -> Result<Vec<PathPattern>> {
        self.list(Self::path_pattern)
    }

    pub(super) fn path_pattern(&mut self) -> Result<PathPattern> {
        let start = self.offset();
        let mut variable = None;
        if self.is_name(0) && self.is(1, "=") {
            variable = Some(self.variable()?);
            self.advance();
        }
        let is_function = self.is_shortest_path(0);
        let mode = if is_function {
            self.choose(&[
                ("shortestPath", shortest(false)),
                ("allShortestPaths", shortest(true)),
            ])
        } else {
            self.choose(PATH_MODES)
        };
        let mut path = self.chain()?;
        (path.variable, path.span) = (variable, self.span_from(start));
        match (mode, path.steps.as_mut_slice()) {
            (None, _) => {}
            (mode, [(rel, _)]) => {
                let one_hop = || recursion(1, Some(1), rel.span);
                let mut recursion = rel.recursion.take().unwrap_or_else(one_hop);
                if std::mem::replace(&mut recursion.mode, mode).is_some() {
                    return Err(malformed(recursion.span.start, "the path has two modes"));
                }
                recursion.is_function = is_function;
                repeat(rel, recursion)?;
            }
            _ => {
                let what = "a path mode over anything but one relationship pattern";
                return Err(Error::unsupported(what).at(start));
            }
        }
        Ok(path)
    }

    /// Nodes and the rels between them, in any number of parentheses.
    fn chain(&mut self) -> Result<PathPattern> {
        let start = self.offset();
        if self.at("( (") {
            self.advance();
            let path = self.nested(Self::chain)?;
            self.expect(")")?;
            return if self.is_any(0, &["{", "+", "*"]) {
                Err(quantified_path(start))
            } else {
                Ok(path)
            };
        }
        let first = self.node_pattern()?;
        let mut steps = Vec::new();
        while self.at_rel_pattern() {
            steps.push((self.rel_pattern()?, self.node_pattern()?));
        }
        if self.at("( (") {
            return Err(quantified_path(self.offset()));
        }
        Ok(PathPattern {
            variable: None,
            start: first,
            steps,
            span: self.span_from(start),
        })
    }

    /// Looser than `is_arrow`, so that a broken arrow gets an error about the arrow.
    fn at_rel_pattern(&mut self) -> bool {
        let dash = usize::from(self.is_any(0, LEFT_HEADS));
        self.is_any(dash, DASHES)
    }

    fn node_pattern(&mut self) -> Result<NodePattern> {
        let start = self.offset();
        if !self.eat("(") {
            return Err(self.expected("a node, such as (a:Label)"));
        }
        let (variable, labels) = self.variable_and_labels()?;
        let properties = self.optional_properties()?;
        let predicate = self.after("WHERE", Self::expression)?;
        self.expect(")")?;
        Ok(NodePattern {
            variable,
            labels,
            properties,
            predicate,
            span: self.span_from(start),
        })
    }

    fn variable_and_labels(&mut self) -> Result<(Option<Name>, Option<LabelExpr>)> {
        let has_variable =
            self.is_name(0) && !self.at("WHERE") && !(self.at("IS") && self.is_name(1));
        let variable = has_variable.then(|| self.variable()).transpose()?;
        let outer = std::mem::take(&mut self.stops);
        let labels = self.eat_any(&[":", "IS"]).then(|| self.labels());
        self.stops = outer;
        Ok((variable, labels.transpose()?))
    }

    fn optional_properties(&mut self) -> Result<Vec<(Name, Expr)>> {
        if self.at("{") {
            self.properties()
        } else {
            Ok(Vec::new())
        }
    }

    fn dash(&mut self) -> Result<()> {
        if self.eat_any(DASHES) {
            return Ok(());
        }
        let hint = "A relationship is written -->, <--, -- or -[…]->.";
        Err(self.expected("\"-\"").with_hint(hint))
    }

    fn rel_pattern(&mut self) -> Result<RelPattern> {
        let start = self.offset();
        let mut rel = RelPattern {
            variable: None,
            labels: None,
            arrow: if self.eat_any(LEFT_HEADS) {
                Arrow::Left
            } else {
                Arrow::Either
            },
            properties: Vec::new(),
            predicate: None,
            recursion: None,
            span: Span::default(),
        };
        self.dash()?;
        let mut recursion = None;
        if self.eat("[") {
            (rel.variable, rel.labels) = self.variable_and_labels()?;
            recursion = self.at("*").then(|| self.recursion()).transpose()?;
            rel.properties = self.optional_properties()?;
            rel.predicate = self.after("WHERE", Self::expression)?;
            self.expect("]")?;
        }
        self.dash()?;
        if rel.arrow == Arrow::Either && self.eat_any(RIGHT_HEADS) {
            rel.arrow = Arrow::Right;
        }
        if recursion.is_none() {
            recursion = self.gql_quantifier()?;
        }
        rel.span = self.span_from(start);
        if let Some(recursion) = recursion {
            repeat(&mut rel, recursion)?;
        }
        Ok(rel)
    }

    fn bound(&mut self) -> Result<Option<u64>> {
        (self.kind(0) == Kind::Integer)
            .then(|| self.unsigned())
            .transpose()
    }

    /// `* mode min..max (r, n | …)`
    fn recursion(&mut self) -> Result<Box<Recursion>> {
        let start = self.advance().span.start;
        let mode = match self.choose(&[("WSHORTEST", false), ("ALL WSHORTEST", true)]) {
            Some(all) => {
                self.expect("(")?;
                let weight = Some(self.name()?);
                self.expect(")")?;
                Some(PathMode::Shortest { all, weight })
            }
            None => self.choose(PATH_MODES),
        };
        let min = self.bound()?;
        let max = if self.eat("..") { self.bound()? } else { min };
        let step = self.after("(", Self::step_lambda)?;
        Ok(Box::new(Recursion {
            mode,
            min: min.unwrap_or(1),
            max,
            step,
            is_function: false,
            span: self.span_from(start),
        }))
    }

    fn step_lambda(&mut self) -> Result<StepLambda> {
        let rel = self.variable()?;
        self.expect(",")?;
        let node = self.variable()?;
        let predicate = self.after("| WHERE", |p| p.expression_until(Stops::PipeBeforeBrace))?;
        let projection = self.after("|", |parser| {
            // Kùzu allows an alias here and ignores it.
            let item = |parser: &mut Self| Ok(parser.projection_item()?.expr);
            let rel = parser.bracketed(BRACES, item)?;
            parser.expect(",")?;
            let node = parser.bracketed(BRACES, item)?;
            Ok(StepProjection { rel, node })
        })?;
        self.expect(")")?;
        Ok(StepLambda {
            rel,
            node,
            predicate,
            projection,
        })
    }

    /// `{n}`, `{m,n}`, `{m,}`, `{,n}`, `+` or `*` after an arrow.
    fn gql_quantifier(&mut self) -> Result<Option<Box<Recursion>>> {
        let start = self.offset();
        let (min, max) = if let Some(min) = self.choose(&[("+", 1), ("*", 0)]) {
            (min, None)
        } else if self.eat("{") {
            let min = if self.at(",") { 0 } else { self.unsigned()? };
            let max = if self.eat(",") {
                self.bound()?
            } else {
                Some(min)
            };
            self.expect("}")?;
            (min, max)
        } else {
            return Ok(None);
        };
        Ok(Some(recursion(min, max, self.span_from(start))))
    }

    /// What follows the first colon.
    pub(super) fn labels(&mut self) -> Result<LabelExpr> {
        self.nested(|parser| {
            let mut choices = vec![parser.label_conjunction()?];
            while !parser.stops_at_pipe() && parser.eat_any(&["| :", "|", ":"]) {
                choices.push(parser.label_conjunction()?);
            }
            Ok(only_or(choices, LabelExpr::Or))
        })
    }

    fn label_conjunction(&mut self) -> Result<LabelExpr> {
        let mut factors = vec![self.label_factor()?];
        while self.eat("&") {
            factors.push(self.label_factor()?);
        }
        Ok(only_or(factors, LabelExpr::And))
    }

    fn label_factor(&mut self) -> Result<LabelExpr> {
        if self.eat("!") {
            Ok(LabelExpr::Not(Box::new(self.nested(Self::label_factor)?)))
        } else if self.eat("%") {
            Ok(LabelExpr::Any)
        } else if self.eat("(") {
            let outer = std::mem::take(&mut self.stops);
            let inner = self.labels()?;
            self.stops = outer;
            self.expect(")")?;
            Ok(inner)
        } else if self.is_name(0) {
            self.name().map(LabelExpr::Label)
        } else {
            Err(self.expected("a label"))
        }
    }

    pub(super) fn join_hint(&mut self) -> Result<JoinHint> {
        self.nested(|parser| {
            let mut hint = parser.join_operand()?;
            while parser.is_any(0, &["JOIN", "MULTI_JOIN"]) {
                parser.sink()?;
                let mut names = Vec::new();
                while parser.eat("MULTI_JOIN") {
                    names.push(parser.name()?);
                }
                hint = if names.is_empty() {
                    parser.advance();
                    JoinHint::Join(Box::new(hint), Box::new(parser.join_operand()?))
                } else {
                    JoinHint::MultiJoin(Box::new(hint), names)
                };
            }
            Ok(hint)
        })
    }

    fn join_operand(&mut self) -> Result<JoinHint> {
        if !self.eat("(") {
            return self.name().map(JoinHint::Variable);
        }
        let inner = self.join_hint()?;
        self.expect(")")?;
        Ok(inner)
    }
}

fn only_or(items: Vec<LabelExpr>, join: fn(Vec<LabelExpr>) -> LabelExpr) -> LabelExpr {
    <[_; 1]>::try_from(items).map_or_else(join, |[only]| only)
}

fn quantified_path(offset: usize) -> Error {
    Error::unsupported("a quantifier on a path in parentheses")
        .at(offset)
        .with_hint("Put the quantifier after one relationship: (a)-[e]->{1,3}(b).")
}

/// Makes a rel recursive. Its inline WHERE then holds at each step, with its variable as that step.
fn repeat(rel: &mut RelPattern, mut recursion: Box<Recursion>) -> Result<()> {
    if let Some(predicate) = rel.predicate.take() {
        if recursion.step.is_some() {
            let problem = "with (r, n | …), the WHERE goes inside those parentheses";
            return Err(malformed(predicate.span.start, problem));
        }
        // The spaces keep these apart from the query's own variables.
        let unnamed = |what| Name::new(what, rel.span);
        recursion.step = Some(StepLambda {
            rel: rel.variable.clone().unwrap_or_else(|| unnamed("each rel")),
            node: unnamed("each node"),
            predicate: Some(predicate),
            projection: None,
        });
    }
    rel.recursion = Some(recursion);
    Ok(())
}
