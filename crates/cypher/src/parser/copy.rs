//! COPY in Kùzu's and PostgreSQL's spellings, and the sources and options it shares with LOAD FROM.

use pergola_types::Result;

use super::{PARENTHESES, Parser, SQUARE_BRACKETS};
use crate::ast::{
    AnyQuery, Call, Clause, CopyFrom, CopyRows, CopyTo, Literal, Name, NamedOption, OptionValue,
    Projection, Query, SingleQuery, Source, Span, Spanned, Statement, TableCall,
};
use crate::lexer::{Dialect, Kind};

fn text(value: impl Into<String>) -> OptionValue {
    OptionValue::Literal(Literal::String(value.into()))
}

const TRUE: OptionValue = OptionValue::Literal(Literal::Bool(true));

/// `CALL f(…) RETURN *`
fn rows_of(call: Call, span: Span) -> Query {
    let call = Clause::Call(TableCall {
        call,
        yields: Vec::new(),
    });
    let all = Clause::Return(Projection {
        distinct: false,
        star: Some(span),
        items: Vec::new(),
        order: Vec::new(),
        skip: None,
        limit: None,
    });
    let clauses = [call, all].map(|node| Spanned { node, span }).into();
    Query {
        first: SingleQuery { clauses, span },
        unions: Vec::new(),
        span,
    }
}

impl Parser<'_> {
    pub(super) fn copy(&mut self) -> Result<Statement> {
        self.advance();
        if self.at("(") {
            let query = self.query_in_parentheses()?;
            self.expect("TO")?;
            return self.copy_to(CopyRows::Query(query));
        }
        let table = self.table_name()?;
        let columns = self
            .at("(")
            .then(|| self.bracketed(PARENTHESES, Self::schema_name));
        let columns = columns.transpose()?;
        if self.eat("TO") {
            let name = table;
            return self.copy_to(CopyRows::Table { name, columns });
        }
        if !self.eat("FROM") {
            return Err(self.expected("\"FROM\" or \"TO\""));
        }
        if self.at("PROGRAM") && self.is_string(1) {
            return self.unsupported("COPY FROM PROGRAM");
        }
        let by_column = self.at("(") && self.is_string(1);
        let source = self.spanned(Self::copy_source)?;
        if by_column {
            self.expect("BY COLUMN")?;
        }
        let options = self.copy_options()?;
        if self.at("WHERE") {
            return self.unsupported("WHERE after COPY FROM");
        }
        Ok(Statement::CopyFrom(Box::new(CopyFrom {
            table,
            columns,
            source,
            options,
            by_column,
        })))
    }

    fn query_in_parentheses(&mut self) -> Result<AnyQuery> {
        self.expect("(")?;
        let query = self.any_query()?;
        // Tools that wrap a statement in COPY leave its semicolon in.
        if self.at("; )") {
            self.advance();
        }
        self.expect(")")?;
        self.switch(Dialect::Command);
        Ok(query)
    }

    fn copy_to(&mut self, rows: CopyRows) -> Result<Statement> {
        if self.at("PROGRAM") {
            return self.unsupported("COPY TO PROGRAM");
        }
        let path = (!self.eat("STDOUT")).then(|| self.string()).transpose()?;
        let options = self.copy_options()?;
        Ok(Statement::CopyTo(Box::new(CopyTo {
            rows,
            path,
            options,
        })))
    }

    fn copy_source(&mut self) -> Result<Source> {
        if self.eat("STDIN") {
            Ok(Source::Stdin)
        } else if !self.at("(") {
            let source = self.spanned(Self::source)?;
            Ok(match source.node {
                Source::Function(call) => Source::Query(Box::new(rows_of(call, source.span))),
                other => other,
            })
        } else if self.is_string(1) {
            self.parenthesized(Self::string).map(Source::Files)
        } else {
            Ok(match self.query_in_parentheses()? {
                AnyQuery::Cypher(query) => Source::Query(query),
                AnyQuery::Sql(span) => Source::Sql(span),
            })
        }
    }

    pub(super) fn source(&mut self) -> Result<Source> {
        let start = self.offset();
        if self.is_string(0) {
            Ok(Source::Files(vec![self.string()?]))
        } else if self.eat("[") {
            let paths = self.list(Self::string)?;
            self.expect("]").map(|()| Source::Files(paths))
        } else if self.eat("GLOB (") {
            let pattern = self.string()?;
            self.expect(")").map(|()| Source::Files(vec![pattern]))
        } else if self.eat("(") {
            let query = Box::new(self.query()?);
            self.expect(")").map(|()| Source::Query(query))
        } else if self.is_name(0) && self.is(1, "(") {
            self.function_call().map(Source::Function)
        } else if self.is_name(0) || self.kind(0) == Kind::Parameter {
            self.advance();
            self.after(".", Self::name)?;
            let span = self.span_from(start);
            Ok(Source::Object(Name::new(span.of(self.text), span)))
        } else {
            Err(self.expected("a file's path in quotes"))
        }
    }

    /// `(name = value, …)`, if it comes next.
    pub(super) fn options(&mut self) -> Result<Vec<NamedOption>> {
        if !self.at("(") {
            return Ok(Vec::new());
        }
        self.parenthesized(|parser| {
            let name = parser.name()?;
            let is_bare = !parser.eat("=") && parser.is_any(0, &[",", ")"]);
            let value = if is_bare {
                TRUE
            } else {
                parser.option_value()?
            };
            Ok(NamedOption { name, value })
        })
    }

    fn option_value(&mut self) -> Result<OptionValue> {
        let brackets = match self.spelling(0) {
            "[" => SQUARE_BRACKETS,
            "(" => PARENTHESES,
            _ if self.at_literal() => return self.literal().map(OptionValue::Literal),
            _ if self.eat("*") => return Ok(text("*")),
            _ if self.is_name(0) => return Ok(text(self.name()?.text)),
            _ => return Err(self.expected("the option's value")),
        };
        let items = self.nested(|parser| parser.bracketed(brackets, Self::option_value));
        items.map(OptionValue::List)
    }

    fn copy_options(&mut self) -> Result<Vec<NamedOption>> {
        self.eat("WITH");
        let mut options = self.options()?;
        while let Some(option) = self.older_option()? {
            options.push(option);
        }
        Ok(options)
    }

    /// An option of PostgreSQL's spelling without parentheses, which psql's users and psycopg2 use.
    fn older_option(&mut self) -> Result<Option<NamedOption>> {
        const WITH_STRING: &[(&str, &str)] = &[
            ("DELIMITER", "delimiter"),
            ("NULL", "null"),
            ("QUOTE", "quote"),
            ("ESCAPE", "escape"),
            ("ENCODING", "encoding"),
        ];
        const WITH_COLUMNS: &[(&str, &str)] = &[
            ("FORCE QUOTE", "force_quote"),
            ("FORCE NOT NULL", "force_not_null"),
            ("FORCE NULL", "force_null"),
        ];
        let start = self.offset();
        let (name, value) =
            if let Some(format) = self.choose(&[("CSV", "csv"), ("BINARY", "binary")]) {
                ("format", text(format))
            } else if let Some(flag) = self.choose(&[("HEADER", "header"), ("FREEZE", "freeze")]) {
                (flag, TRUE)
            } else if let Some(name) = self.choose(WITH_STRING) {
                self.eat("AS");
                (name, text(self.string()?))
            } else if let Some(name) = self.choose(WITH_COLUMNS) {
                let column = |parser: &mut Self| Ok(text(parser.schema_name()?.text));
                (
                    name,
                    if self.eat("*") {
                        text("*")
                    } else {
                        OptionValue::List(self.list(column)?)
                    },
                )
            } else {
                return Ok(None);
            };
        let name = Name::new(name, self.span_from(start));
        Ok(Some(NamedOption { name, value }))
    }
}
