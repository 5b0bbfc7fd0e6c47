//! Splits a script into statements, and tells each one's language from its first words.

use pergola_types::Result;

use super::Parser;
use super::query::{CLAUSE_PARTS, CLAUSES};
use crate::Script;
use crate::ast::{AnyQuery, Literal, OptionValue, Span, Spanned, Statement};
use crate::lexer::{Dialect, Kind};

/// How statements that only SQL has begin.
const SQL_STARTS: &[&str] = &[
    "SELECT",
    "VALUES",
    "TABLE",
    "(",
    "INSERT INTO",
    "UPDATE",
    "DELETE FROM",
    "MERGE INTO",
    "TRUNCATE",
    "VACUUM",
    "ANALYZE",
    "UNLISTEN",
    "LOCK",
];

/// Words after CREATE, ALTER or DROP that make the statement SQL's, unless a rule of ours takes it.
const SQL_OBJECTS: &[&str] = &[
    "TABLE",
    "TEMP",
    "TEMPORARY",
    "LOCAL",
    "GLOBAL",
    "UNLOGGED",
    "INDEX",
    "UNIQUE",
    "SCHEMA",
];

/// Statements of Kùzu and PostgreSQL that are recognised only to say that Pergola lacks them.
const MISSING_STATEMENTS: &[&str] = &[
    "ATTACH",
    "INSTALL",
    "FORCE INSTALL",
    "UNINSTALL",
    "LISTEN",
    "NOTIFY",
    "DO",
    "REINDEX",
    "CLUSTER",
    "REFRESH",
    "REASSIGN",
    "SECURITY LABEL",
    "PREPARE TRANSACTION",
    "COMMIT PREPARED",
    "ROLLBACK PREPARED",
    "SET CONSTRAINTS",
    "IMPORT FOREIGN SCHEMA",
];

/// As `MISSING_STATEMENTS`, after CREATE, ALTER or DROP.
const MISSING_OBJECTS: &[&str] = &[
    "AGGREGATE",
    "CAST",
    "COLLATION",
    "CONSTRAINT",
    "DATABASE",
    "DEFAULT PRIVILEGES",
    "DOMAIN",
    "EVENT TRIGGER",
    "EXTENSION",
    "FOREIGN",
    "FUNCTION",
    "GROUP",
    "LANGUAGE",
    "MATERIALIZED VIEW",
    "OPERATOR",
    "OWNED",
    "POLICY",
    "PROCEDURE",
    "PUBLICATION",
    "RECURSIVE VIEW",
    "RULE",
    "SEQUENCE",
    "SERVER",
    "STATISTICS",
    "SUBSCRIPTION",
    "SYSTEM",
    "TABLESPACE",
    "TEXT SEARCH",
    "TRIGGER",
    "TYPE",
    "VIEW",
];

/// For hints about a misspelling.
const COMMON_STARTS: &[&str] = &[
    "SELECT",
    "UPDATE",
    "COPY",
    "ALTER",
    "DROP",
    "BEGIN",
    "COMMIT",
    "ROLLBACK",
    "EXPLAIN",
    "PROFILE",
    "SHOW",
    "CHECKPOINT",
    "EXPORT",
    "IMPORT",
    "GRANT",
    "REVOKE",
    "COMMENT",
];

impl Parser<'_> {
    pub fn script(&mut self) -> Result<Script> {
        let mut statements = Vec::new();
        while self.kind(0) != Kind::End {
            if !self.at(";") {
                statements.push(self.statement()?);
            }
            if !self.ends_statement(0) {
                let keywords = [CLAUSES, CLAUSE_PARTS].concat();
                return Err(self.expected_keyword("the end of the statement", &keywords));
            }
            self.advance();
            self.cursor = 0;
            self.switch(Dialect::Command);
        }
        let notices = self.notice.take().into_iter().collect();
        Ok(Script {
            statements,
            notices,
        })
    }

    pub(super) fn statement(&mut self) -> Result<Spanned<Statement>> {
        self.switch(Dialect::Command);
        self.nested(|parser| parser.spanned(Self::statement_body))
    }

    fn statement_body(&mut self) -> Result<Statement> {
        if self.at_sql() {
            return self.sql().map(Statement::Sql);
        }
        if let Some(what) = MISSING_STATEMENTS.iter().find(|words| self.at(words)) {
            return self.unsupported(*what);
        }
        let rule: fn(&mut Self) -> Result<Statement> =
            match self.spelling(0).to_ascii_uppercase().as_str() {
                "CREATE" if self.is(1, "(") || self.is(2, "=") => Self::query_statement,
                "CREATE" | "ALTER" | "DROP" => Self::schema_change,
                "COMMENT" => Self::comment,
                "COPY" => Self::copy,
                "EXPORT" | "IMPORT" | "BACKUP" | "CHECKPOINT" => Self::whole_database,
                "EXPLAIN" | "PROFILE" => Self::explain,
                "USE" | "SESSION" => Self::use_graph,
                "CALL" if self.is(2, "=") => Self::call_setting,
                "GRANT" | "REVOKE" => Self::grant,
                "LOAD" if !self.is_any(1, &["FROM", "WITH", "CSV"]) => {
                    |parser| parser.unsupported("loading an extension")
                }
                "DETACH" if self.is_name(1) && self.ends_statement(2) && !self.is(1, "DELETE") => {
                    |parser| parser.unsupported("DETACH of a database")
                }
                word => match Self::session_rule(word) {
                    Some(rule) => {
                        self.switch_at_next(Dialect::Sql);
                        rule
                    }
                    None if self.at_clause() => Self::query_statement,
                    None => {
                        let keywords = [CLAUSES, COMMON_STARTS].concat();
                        return Err(self.expected_keyword("a statement", &keywords));
                    }
                },
            };
        rule(self)
    }

    fn query_statement(&mut self) -> Result<Statement> {
        Ok(Statement::Query(Box::new(self.query()?)))
    }

    pub(super) fn at_sql(&mut self) -> bool {
        self.is_any(0, SQL_STARTS) || self.at("WITH") && self.is_common_table(1)
    }

    /// Whether `[RECURSIVE] name [(columns)] AS (` starts at `ahead`. In Cypher a name follows AS.
    fn is_common_table(&mut self, mut ahead: usize) -> bool {
        let is_name =
            |parser: &mut Self, at| parser.is_name(at) || parser.spelling(at).starts_with('"');
        if self.is(ahead, "RECURSIVE") && is_name(self, ahead + 1) && !self.is(ahead + 1, "AS") {
            ahead += 1;
        }
        if !is_name(self, ahead) {
            return false;
        }
        ahead += 1;
        if self.is(ahead, "(") {
            while self.is_any(ahead, &["(", ","]) && is_name(self, ahead + 1) {
                ahead += 2;
            }
            if !self.is(ahead, ")") {
                return false;
            }
            ahead += 1;
        }
        self.is_any(ahead, &["AS (", "AS MATERIALIZED (", "AS NOT MATERIALIZED"])
    }

    /// Passes over SQL, up to the end of the statement or a parenthesis that it did not open.
    pub(super) fn sql(&mut self) -> Result<Span> {
        let start = self.offset();
        self.switch_at_next(Dialect::Sql);
        self.skip_statement()?;
        Ok(self.span_from(start))
    }

    fn skip_statement(&mut self) -> Result<()> {
        let mut depth = 0_usize;
        while !self.ends_statement(0) {
            match self.spelling(0) {
                "(" => depth += 1,
                ")" if depth == 0 => break,
                ")" => depth -= 1,
                _ if self.kind(0) == Kind::Unterminated => return Err(self.expected("its end")),
                _ => {}
            }
            self.advance();
        }
        Ok(())
    }

    /// Passes over the rest of a statement that Pergola lacks, so that those before it still run.
    pub(super) fn unsupported(&mut self, what: impl Into<String>) -> Result<Statement> {
        self.skip_statement()?;
        Ok(Statement::Unsupported(what.into()))
    }

    /// A query in either language, inside another statement.
    pub(super) fn any_query(&mut self) -> Result<AnyQuery> {
        if self.at_sql() {
            return self.sql().map(AnyQuery::Sql);
        }
        Ok(AnyQuery::Cypher(Box::new(self.query()?)))
    }

    /// CREATE, ALTER or DROP of anything but a pattern.
    fn schema_change(&mut self) -> Result<Statement> {
        let verb = self.spelling(0).to_ascii_uppercase();
        let object = if self.at("CREATE OR REPLACE") { 3 } else { 1 };
        if self.is_any(object, &["USER", "ROLE"]) {
            return self.role_statement();
        }
        if let Some(ddl) = self.graph_ddl()? {
            return Ok(Statement::Graph(ddl));
        }
        if let Some(statement) = self.ddl()? {
            return Ok(statement);
        }
        if self.is_any(object, SQL_OBJECTS) {
            return self.sql().map(Statement::Sql);
        }
        if let Some(what) = MISSING_OBJECTS.iter().find(|words| self.is(object, words)) {
            let or_replace = if object == 3 { " OR REPLACE" } else { "" };
            return self.unsupported(format!("{verb}{or_replace} {what}"));
        }
        self.advance();
        let what = match verb.as_str() {
            "CREATE" => "a pattern, or what to create, such as NODE TABLE or REL TABLE",
            _ => "a kind of object, such as TABLE",
        };
        let keywords = [
            "NODE", "REL", "TABLE", "SEQUENCE", "MACRO", "VIEW", "GRAPH", "ROLE",
        ];
        Err(self.expected_keyword(what, &keywords))
    }

    fn explain(&mut self) -> Result<Statement> {
        const OPTIONS: &[&str] = &[
            "ANALYZE", "ANALYSE", "VERBOSE", "COSTS", "SETTINGS", "BUFFERS", "WAL", "TIMING",
            "SUMMARY", "FORMAT",
        ];
        let mut analyze = self.at("PROFILE");
        self.advance();
        if self.at("(") && self.is_any(1, OPTIONS) {
            for option in self.options()? {
                let word = match &option.value {
                    OptionValue::Literal(Literal::String(word)) => word.to_ascii_lowercase(),
                    OptionValue::Literal(Literal::Bool(false) | Literal::Integer(0)) => {
                        "off".into()
                    }
                    _ => "on".into(),
                };
                if option.name.is("analyze") || option.name.is("analyse") {
                    analyze = word != "off" && word != "false";
                } else if option.name.is("format") && word != "text" {
                    self.statement()?;
                    return Ok(Statement::Unsupported(
                        "EXPLAIN in a format other than text".into(),
                    ));
                }
            }
        } else {
            analyze |= self.eat_any(&["ANALYZE", "ANALYSE"]);
            self.eat_any(&["VERBOSE", "LOGICAL"]);
        }
        let statement = Box::new(self.statement()?);
        Ok(Statement::Explain { analyze, statement })
    }

    fn use_graph(&mut self) -> Result<Statement> {
        let is_use = self.eat("USE");
        if !is_use {
            self.expect("SESSION SET")?;
            self.eat("PROPERTY");
            self.expect("GRAPH")?;
        }
        let graph = self.schema_name()?;
        let has_statement = is_use && !self.ends_statement(0);
        let statement = has_statement
            .then(|| self.statement().map(Box::new))
            .transpose()?;
        Ok(Statement::Use { graph, statement })
    }

    fn call_setting(&mut self) -> Result<Statement> {
        self.advance();
        let name = self.folded_name()?;
        self.expect("=")?;
        let value = Box::new(self.expression()?);
        Ok(Statement::CallSetting { name, value })
    }

    fn whole_database(&mut self) -> Result<Statement> {
        if self.eat("EXPORT") {
            self.expect("DATABASE")?;
            let (path, options) = (self.string()?, self.options()?);
            Ok(Statement::ExportDatabase { path, options })
        } else if self.eat("IMPORT") {
            self.expect("DATABASE")?;
            self.string().map(|path| Statement::ImportDatabase { path })
        } else if self.eat("BACKUP") {
            self.expect("TO")?;
            self.string().map(|path| Statement::Backup { path })
        } else {
            self.expect("CHECKPOINT").map(|()| Statement::Checkpoint)
        }
    }
}
