//! Queries: clauses, their order, and UNION.

use pergola_types::{Error, Result, error};

use super::Parser;
use super::errors::malformed;
use super::expression::literal;
use crate::ast::{
    CallSubquery, Clause, Expr, ExprKind, Imports, Literal, LoadFrom, Match, Merge, Name,
    Projection, ProjectionItem, Query, SetChange, SetItem, SingleQuery, SortKey, Spanned,
    TableCall, Union, YieldItem,
};
use crate::lexer::Dialect;

/// The words that start a clause.
pub(super) const CLAUSES: &[&str] = &[
    "MATCH", "RETURN", "WITH", "OPTIONAL", "UNWIND", "CREATE", "MERGE", "SET", "DELETE", "DETACH",
    "REMOVE", "CALL", "LOAD", "INSERT", "FILTER", "LET", "FOREACH",
];

/// Words within a clause, for hints about a misspelling.
pub(super) const CLAUSE_PARTS: &[&str] = &["WHERE", "ORDER", "SKIP", "LIMIT", "UNION", "DESC"];

type Clauses = Vec<Spanned<Clause>>;

fn writes(clause: &Clause) -> bool {
    matches!(
        clause,
        Clause::Create(_) | Clause::Merge(_) | Clause::Set(_) | Clause::Delete { .. }
    )
}

fn reads(clause: &Clause) -> bool {
    matches!(
        clause,
        Clause::Match { .. } | Clause::Unwind { .. } | Clause::Call(_) | Clause::Load(_)
    )
}

impl Parser<'_> {
    pub(super) fn at_clause(&mut self) -> bool {
        self.is_any(0, CLAUSES)
    }

    pub fn query(&mut self) -> Result<Query> {
        let start = self.offset();
        if self.lexer.dialect != Dialect::Cypher {
            self.switch_at_next(Dialect::Cypher);
        }
        self.nested(|parser| {
            let first = parser.single_query()?;
            let mut unions = Vec::new();
            while parser.eat("UNION") {
                let all = !parser.eat("DISTINCT") && parser.eat("ALL");
                let query = parser.single_query()?;
                unions.push(Union { all, query });
            }
            let span = parser.span_from(start);
            Ok(Query {
                first,
                unions,
                span,
            })
        })
    }

    fn single_query(&mut self) -> Result<SingleQuery> {
        let start = self.offset();
        let mut clauses = Clauses::new();
        let mut has_written = false;
        while self.at_clause() {
            if let Some(Clause::Return(_)) = clauses.last().map(|last| &last.node) {
                return Err(malformed(self.offset(), "RETURN has to be the last clause")
                    .with_hint(
                        "Use WITH to pass rows on, or end the statement with a semicolon.",
                    ));
            }
            let clause = self.spanned(Self::clause)?;
            if has_written && reads(&clause.node) {
                let problem = "a clause that reads cannot follow one that writes";
                return Err(malformed(clause.span.start, problem)
                    .with_hint("Put WITH between them, or end the statement with a semicolon."));
            }
            has_written =
                !matches!(clause.node, Clause::With(_)) && has_written || writes(&clause.node);
            self.push_with_filter(clause, &mut clauses)?;
        }
        self.conclude(&mut clauses)?;
        let span = self.span_from(start);
        Ok(SingleQuery { clauses, span })
    }

    /// The WHERE of a WITH, LOAD or CALL becomes a clause of its own.
    fn push_with_filter(
        &mut self,
        mut clause: Spanned<Clause>,
        clauses: &mut Clauses,
    ) -> Result<()> {
        let takes_where = matches!(
            clause.node,
            Clause::With(_) | Clause::Load(_) | Clause::Call(_)
        );
        let mut filter = None;
        if takes_where && self.at("WHERE") {
            filter = Some(self.spanned(Self::filter)?);
        }
        // Kùzu puts YIELD after WHERE, and openCypher before it.
        if let Clause::Call(TableCall { yields, .. }) = &mut clause.node
            && yields.is_empty()
        {
            *yields = self.yields()?;
        }
        clauses.push(clause);
        clauses.extend(filter);
        Ok(())
    }

    fn filter(&mut self) -> Result<Clause> {
        self.eat("WHERE");
        self.expression().map(Clause::Filter)
    }

    /// Checks that the clauses make a query, and gives a lone CALL its RETURN.
    fn conclude(&mut self, clauses: &mut Clauses) -> Result<()> {
        let at_end = self.ends_statement(0) || self.is_any(0, &[")", "}", "UNION"]);
        let nodes: Vec<_> = clauses.iter().map(|clause| &clause.node).collect();
        match nodes[..] {
            [.., Clause::Return(_) | Clause::Subquery(_)] => Ok(()),
            [.., last] if writes(last) => Ok(()),
            [Clause::Call(_)] | [Clause::Call(_), Clause::Filter(_)] if at_end => {
                let span = clauses[0].span;
                let node = Clause::Return(Projection {
                    distinct: false,
                    star: Some(span),
                    items: Vec::new(),
                    order: Vec::new(),
                    skip: None,
                    limit: None,
                });
                clauses.push(Spanned { node, span });
                Ok(())
            }
            [] => Err(self.expected_keyword("a clause, such as MATCH or RETURN", CLAUSES)),
            _ if at_end => Err(self.expected("RETURN or a clause that writes")),
            _ => Err(self.expected_keyword("the next clause", &[CLAUSES, CLAUSE_PARTS].concat())),
        }
    }

    fn clause(&mut self) -> Result<Clause> {
        let start = self.offset();
        let keyword = self.spelling(0).to_ascii_uppercase();
        self.advance();
        let rule: fn(&mut Self) -> Result<Clause> = match keyword.as_str() {
            "MATCH" => |parser| parser.match_clause(false),
            "OPTIONAL" => |parser| {
                parser
                    .expect("MATCH")
                    .and_then(|()| parser.match_clause(true))
            },
            "UNWIND" => Self::unwind,
            "CALL" if self.is_any(0, &["{", "("]) => Self::call_subquery,
            "CALL" => Self::table_call,
            "LOAD" => Self::load_from,
            "FILTER" => Self::filter,
            "LET" => |parser| parser.list(Self::definition).map(Clause::Let),
            "CREATE" | "INSERT" => |parser| parser.patterns().map(Clause::Create),
            "MERGE" => Self::merge,
            "SET" => |parser| parser.list(Self::set_item).map(Clause::Set),
            "REMOVE" => |parser| parser.list(Self::remove_item).map(Clause::Set),
            "DELETE" => |parser| parser.delete(false),
            "DETACH" => |parser| parser.expect("DELETE").and_then(|()| parser.delete(true)),
            "WITH" => |parser| parser.projection().map(Clause::With),
            "RETURN" => |parser| parser.projection().map(Clause::Return),
            _ => {
                return Err(Error::unsupported(keyword)
                    .at(start)
                    .with_hint("Use UNWIND."));
            }
        };
        rule(self)
    }

    fn match_clause(&mut self, optional: bool) -> Result<Clause> {
        let body = self.match_body()?;
        Ok(Clause::Match { optional, body })
    }

    pub(super) fn match_body(&mut self) -> Result<Match> {
        Ok(Match {
            patterns: self.patterns()?,
            predicate: self.after("WHERE", Self::expression)?,
            hint: self.after("HINT", Self::join_hint)?,
        })
    }

    fn unwind(&mut self) -> Result<Clause> {
        let list = self.expression()?;
        self.expect("AS")?;
        let variable = self.variable()?;
        Ok(Clause::Unwind { list, variable })
    }

    fn definition(&mut self) -> Result<(Name, Expr)> {
        let variable = self.variable()?;
        self.expect("=")?;
        Ok((variable, self.expression()?))
    }

    fn table_call(&mut self) -> Result<Clause> {
        if self.is(1, ".") {
            let error = error!(UndefinedFunction, "no procedure has a dot in its name");
            let hint = "CALL show_functions() lists what can be called.";
            return Err(error.at(self.offset()).with_hint(hint));
        }
        Ok(Clause::Call(TableCall {
            call: self.function_call()?,
            yields: self.yields()?,
        }))
    }

    fn yields(&mut self) -> Result<Vec<YieldItem>> {
        if self.eat("YIELD *") || !self.eat("YIELD") {
            return Ok(Vec::new());
        }
        self.list(|parser| {
            Ok(YieldItem {
                column: parser.name()?,
                alias: parser.after("AS", Self::name)?,
            })
        })
    }

    fn call_subquery(&mut self) -> Result<Clause> {
        let imports = if self.at("{") {
            Imports::LeadingWith
        } else if self.eat("( * )") {
            Imports::All
        } else {
            Imports::Named(self.bracketed(super::PARENTHESES, Self::variable)?)
        };
        self.expect("{")?;
        let query = Box::new(self.query()?);
        self.expect("}")?;
        Ok(Clause::Subquery(CallSubquery { imports, query }))
    }

    fn load_from(&mut self) -> Result<Clause> {
        if self.at("CSV") {
            let hint = "Write LOAD FROM 'file.csv' (header = true) RETURN *.";
            return Err(self.expected("\"FROM\"").with_hint(hint));
        }
        let columns = self.after("WITH HEADERS", |parser| parser.typed_names(&[]))?;
        self.expect("FROM")?;
        Ok(Clause::Load(LoadFrom {
            columns: columns.unwrap_or_default(),
            source: self.spanned(Self::source)?,
            options: self.options()?,
        }))
    }

    fn merge(&mut self) -> Result<Clause> {
        let mut merge = Merge {
            patterns: self.patterns()?,
            on_create: Vec::new(),
            on_match: Vec::new(),
        };
        while self.eat("ON") {
            let items = match self.choose(&[("CREATE", true), ("MATCH", false)]) {
                Some(true) => &mut merge.on_create,
                Some(false) => &mut merge.on_match,
                None => return Err(self.expected("\"CREATE\" or \"MATCH\"")),
            };
            self.expect("SET")?;
            items.extend(self.list(Self::set_item)?);
        }
        Ok(Clause::Merge(merge))
    }

    /// What SET or REMOVE changes: a node or rel, and its property if one is named.
    fn set_target(&mut self) -> Result<(Expr, Option<Name>)> {
        let target = self.nested(Self::suffixed)?;
        match target.kind {
            ExprKind::Property(owner, name) => Ok((*owner, Some(name))),
            ExprKind::HasLabel(..) => Err(Error::unsupported("changing a label")
                .at(target.span.start)
                .with_hint("A node has the labels of its table.")),
            _ => Ok((target, None)),
        }
    }

    fn set_item(&mut self) -> Result<SetItem> {
        let (target, property) = self.set_target()?;
        let change = match property {
            Some(name) => self.expect("=").map(|()| SetChange::Property(name))?,
            None if self.eat("+=") => SetChange::Add,
            None => self.expect("=").map(|()| SetChange::Assign)?,
        };
        let start = self.offset();
        let value = if !matches!(change, SetChange::Property(_)) && self.eat("{ }") {
            self.finish(start, ExprKind::Struct(Vec::new()))
        } else {
            self.expression()?
        };
        Ok(SetItem {
            target,
            change,
            value,
        })
    }

    fn remove_item(&mut self) -> Result<SetItem> {
        let (target, Some(name)) = self.set_target()? else {
            return Err(self.expected("\".\" and a property"));
        };
        Ok(SetItem {
            target,
            value: literal(Literal::Null, name.span),
            change: SetChange::Property(name),
        })
    }

    fn delete(&mut self, detach: bool) -> Result<Clause> {
        let targets = self.list(Self::expression)?;
        Ok(Clause::Delete { detach, targets })
    }

    fn projection(&mut self) -> Result<Projection> {
        let distinct = self.eat("DISTINCT");
        let star = self.at("*").then(|| self.advance().span);
        let has_items = star.is_none() || self.eat(",");
        let items = has_items
            .then(|| self.list(Self::projection_item))
            .transpose()?;
        let order = self.after("ORDER", |parser| {
            parser.expect("BY")?;
            parser.list(Self::sort_key)
        })?;
        let skip = self.eat_any(&["SKIP", "OFFSET"]).then(|| self.expression());
        Ok(Projection {
            distinct,
            star,
            items: items.unwrap_or_default(),
            order: order.unwrap_or_default(),
            skip: skip.transpose()?,
            limit: self.after("LIMIT", Self::expression)?,
        })
    }

    pub(super) fn projection_item(&mut self) -> Result<ProjectionItem> {
        Ok(ProjectionItem {
            expr: self.expression()?,
            alias: self.after("AS", Self::name)?,
        })
    }

    fn sort_key(&mut self) -> Result<SortKey> {
        let expr = self.expression()?;
        let descending =
            !self.eat_any(&["ASC", "ASCENDING"]) && self.eat_any(&["DESC", "DESCENDING"]);
        Ok(SortKey { expr, descending })
    }
}
