//! Statements that steer a session: transactions, settings, cursors and prepared statements.

use pergola_types::Result;

use super::errors::malformed;
use super::{PARENTHESES, Parser};
use crate::ast::{
    CursorCommand, Discard, FetchDirection, Isolation, Name, Show, Spanned, Statement,
    TransactionControl, TransactionModes, TypeName,
};
use crate::lexer::Kind;

const ISOLATION_LEVELS: &[(&str, Isolation)] = &[
    ("READ UNCOMMITTED", Isolation::ReadUncommitted),
    ("READ COMMITTED", Isolation::ReadCommitted),
    ("REPEATABLE READ", Isolation::RepeatableRead),
    ("SERIALIZABLE", Isolation::Serializable),
];

/// Settings that the SQL standard spells with words of their own.
const SPELT_OUT_SETTINGS: &[(&str, &str)] = &[
    ("TIME ZONE", "timezone"),
    ("TRANSACTION ISOLATION LEVEL", "transaction_isolation"),
    ("SESSION AUTHORIZATION", "session_authorization"),
    ("NAMES", "client_encoding"),
    ("SCHEMA", "search_path"),
];

impl Parser<'_> {
    /// The rule for a statement that starts with this word, which is in upper case.
    pub(super) fn session_rule(word: &str) -> Option<fn(&mut Self) -> Result<Statement>> {
        Some(match word {
            "BEGIN" | "START" | "COMMIT" | "END" | "ROLLBACK" | "ABORT" | "SAVEPOINT"
            | "RELEASE" => |parser| parser.transaction_control().map(Statement::Transaction),
            "SET" => Self::set,
            "RESET" => |parser| {
                parser.advance();
                parser.all_or(Self::setting_name).map(Statement::Reset)
            },
            "SHOW" | "DESCRIBE" | "DESC" => |parser| parser.show().map(Statement::Show),
            "DECLARE" => |parser| parser.declare().map(Statement::Cursor),
            "FETCH" | "MOVE" => |parser| parser.fetch().map(Statement::Cursor),
            "CLOSE" => |parser| {
                parser.advance();
                let name = parser.all_or(Self::folded_name)?;
                Ok(Statement::Cursor(CursorCommand::Close(name)))
            },
            "PREPARE" => Self::prepare,
            "EXECUTE" => Self::execute,
            "DEALLOCATE" => |parser| {
                parser.advance();
                parser.eat("PREPARE");
                parser.all_or(Self::folded_name).map(Statement::Deallocate)
            },
            "DISCARD" => Self::discard,
            _ => return None,
        })
    }

    fn all_or(&mut self, name: fn(&mut Self) -> Result<Name>) -> Result<Option<Name>> {
        (!self.eat("ALL")).then(|| name(self)).transpose()
    }

    fn transaction_control(&mut self) -> Result<TransactionControl> {
        let verb = self.spelling(0).to_ascii_uppercase();
        self.advance();
        match verb.as_str() {
            "SAVEPOINT" => return self.folded_name().map(TransactionControl::Savepoint),
            "RELEASE" => return self.savepoint_name().map(TransactionControl::Release),
            "START" => self.expect("TRANSACTION")?,
            _ => _ = self.eat_any(&["TRANSACTION", "WORK"]),
        }
        match verb.as_str() {
            "BEGIN" | "START" => self.transaction_modes().map(TransactionControl::Begin),
            "ROLLBACK" if self.eat("TO") => {
                self.savepoint_name().map(TransactionControl::RollbackTo)
            }
            _ => {
                let chain = !self.eat("AND NO CHAIN") && self.eat("AND CHAIN");
                Ok(match verb.as_str() {
                    "COMMIT" | "END" => TransactionControl::Commit { chain },
                    _ => TransactionControl::Rollback { chain },
                })
            }
        }
    }

    fn savepoint_name(&mut self) -> Result<Name> {
        if self.is_name(1) {
            self.eat("SAVEPOINT");
        }
        self.folded_name()
    }

    fn transaction_modes(&mut self) -> Result<TransactionModes> {
        let mut modes = TransactionModes::default();
        let mut is_first = true;
        while !self.ends_statement(0) {
            if !std::mem::take(&mut is_first) {
                self.eat(",");
            }
            if self.eat("ISOLATION LEVEL") {
                let level = self.choose(ISOLATION_LEVELS);
                modes.isolation = Some(level.ok_or_else(|| self.expected("an isolation level"))?);
            } else if let Some(read_only) =
                self.choose(&[("READ ONLY", true), ("READ WRITE", false)])
            {
                modes.read_only = Some(read_only);
            } else if !self.eat_any(&["DEFERRABLE", "NOT DEFERRABLE"]) {
                return Err(self.expected("READ ONLY, READ WRITE or ISOLATION LEVEL"));
            }
        }
        Ok(modes)
    }

    fn setting_name(&mut self) -> Result<Name> {
        let start = self.offset();
        if let Some(name) = self.choose(SPELT_OUT_SETTINGS) {
            return Ok(Name::new(name, self.span_from(start)));
        }
        let mut text = self.folded_name()?.text;
        while self.eat(".") {
            text.push('.');
            text.push_str(&self.folded_name()?.text);
        }
        Ok(Name::new(text, self.span_from(start)))
    }

    fn set(&mut self) -> Result<Statement> {
        self.advance();
        if self.eat("SESSION CHARACTERISTICS") {
            self.expect("AS TRANSACTION")?;
            let modes = self.transaction_modes()?;
            return Ok(Statement::Transaction(TransactionControl::SetDefaultModes(
                modes,
            )));
        }
        let local = !self.at("SESSION AUTHORIZATION") && !self.eat("SESSION") && self.eat("LOCAL");
        if self.at("TRANSACTION SNAPSHOT") {
            return self.unsupported("SET TRANSACTION SNAPSHOT");
        }
        if self.eat("TRANSACTION") {
            let modes = self.transaction_modes()?;
            return Ok(Statement::Transaction(TransactionControl::SetModes(modes)));
        }
        let is_spelt_out = SPELT_OUT_SETTINGS.iter().any(|(words, _)| self.at(words))
            || self.at("ROLE") && !self.is(1, ".");
        let name = self.setting_name()?;
        if !self.eat_any(&["=", "TO"]) && !is_spelt_out {
            return Err(self.expected("\"=\" or \"TO\""));
        }
        let is_default = self.eat("DEFAULT") || is_spelt_out && self.eat("LOCAL");
        let values = if is_default {
            Vec::new()
        } else {
            self.list(Self::setting_value)?
        };
        Ok(Statement::Set {
            name,
            values,
            local,
        })
    }

    fn setting_value(&mut self) -> Result<String> {
        if self.is_string(0) {
            return self.string();
        }
        if self.is_name(0) {
            return Ok(self.folded_name()?.text);
        }
        let sign = self.choose(&[("-", "-"), ("+", "")]).unwrap_or_default();
        if !self.is_number(0) {
            return Err(self.expected("a value"));
        }
        Ok(format!("{sign}{}", self.advance().span.of(self.text)))
    }

    fn show(&mut self) -> Result<Show> {
        if !self.eat("SHOW") {
            self.advance();
            self.expect("GRAPH TYPE")?;
            return self.name().map(Show::GraphType);
        }
        let lists = [
            ("ALL", Show::AllSettings),
            ("GRAPHS", Show::Graphs),
            ("DATABASES", Show::Graphs),
            ("GRAPH TYPES", Show::GraphTypes),
        ];
        if let Some(list) = self.choose(&lists) {
            Ok(list)
        } else if self.eat("CREATE GRAPH") {
            self.expect("TYPE")?;
            self.name().map(Show::CreateGraphType)
        } else if self.eat("CREATE") {
            self.expect("TABLE")?;
            self.table_name().map(Show::CreateTable)
        } else {
            self.setting_name().map(Show::Setting)
        }
    }

    /// The query of a cursor or a prepared statement.
    fn nested_query(&mut self) -> Result<Box<Spanned<Statement>>> {
        let statement = self.statement()?;
        match statement.node {
            Statement::Query(_) | Statement::Sql(_) => Ok(Box::new(statement)),
            _ => Err(malformed(
                statement.span.start,
                "expected a query in Cypher or SQL",
            )),
        }
    }

    fn declare(&mut self) -> Result<CursorCommand> {
        self.advance();
        let name = self.folded_name()?;
        let (mut binary, mut scroll) = (false, false);
        while !self.eat("CURSOR") {
            if self.eat("BINARY") {
                binary = true;
            } else if self.eat("SCROLL") {
                scroll = true;
            } else if !self.eat_any(&["NO SCROLL", "INSENSITIVE", "ASENSITIVE"]) {
                return Err(self.expected("\"CURSOR\""));
            }
        }
        let hold = !self.eat("WITHOUT HOLD") && self.eat("WITH HOLD");
        self.expect("FOR")?;
        Ok(CursorCommand::Declare {
            name,
            binary,
            scroll,
            hold,
            statement: self.nested_query()?,
        })
    }

    fn fetch(&mut self) -> Result<CursorCommand> {
        let discard = self.at("MOVE");
        self.advance();
        // A cursor may be named like a direction.
        let direction = if self.ends_statement(1) {
            FetchDirection::Forward(Some(1))
        } else {
            self.direction()?
        };
        self.eat_any(&["FROM", "IN"]);
        Ok(CursorCommand::Fetch {
            name: self.folded_name()?,
            direction,
            discard,
        })
    }

    fn direction(&mut self) -> Result<FetchDirection> {
        use FetchDirection::{Absolute, Backward, Forward, Relative};
        let single_rows = [
            ("NEXT", Forward(Some(1))),
            ("PRIOR", Backward(Some(1))),
            ("FIRST", Absolute(1)),
            ("LAST", Absolute(-1)),
        ];
        if let Some(direction) = self.choose(&single_rows) {
            return Ok(direction);
        } else if self.eat("ABSOLUTE") {
            return self.signed().map(Absolute);
        } else if self.eat("RELATIVE") {
            return self.signed().map(Relative);
        }
        let mut backward = !self.eat("FORWARD") && self.eat("BACKWARD");
        let count = if self.eat("ALL") {
            None
        } else if self.kind(0) == Kind::Integer || self.is_any(0, &["-", "+"]) {
            let count = self.signed()?;
            backward ^= count < 0;
            Some(count.unsigned_abs())
        } else {
            Some(1)
        };
        Ok(if backward {
            Backward(count)
        } else {
            Forward(count)
        })
    }

    fn prepare(&mut self) -> Result<Statement> {
        self.advance();
        let name = self.folded_name()?;
        let types = self
            .at("(")
            .then(|| self.parenthesized(Self::parameter_type));
        let parameter_types = types.transpose()?.unwrap_or_default();
        self.expect("AS")?;
        Ok(Statement::Prepare {
            name,
            parameter_types,
            statement: self.nested_query()?,
        })
    }

    /// As in PostgreSQL, the length in `varchar(3)` means nothing for a parameter.
    fn parameter_type(&mut self) -> Result<Spanned<TypeName>> {
        let ty = self.spanned(Self::postgres_type)?;
        if self.at("(") {
            self.parenthesized(Self::signed)?;
        }
        Ok(ty)
    }

    fn execute(&mut self) -> Result<Statement> {
        self.advance();
        let name = self.folded_name()?;
        let arguments = self
            .at("(")
            .then(|| self.bracketed(PARENTHESES, Self::expression));
        let arguments = arguments.transpose()?.unwrap_or_default();
        Ok(Statement::Execute { name, arguments })
    }

    fn discard(&mut self) -> Result<Statement> {
        self.advance();
        let what = self.choose(&[
            ("ALL", Discard::All),
            ("PLANS", Discard::Plans),
            ("SEQUENCES", Discard::Sequences),
            ("TEMP", Discard::Temporary),
            ("TEMPORARY", Discard::Temporary),
        ]);
        what.map(Statement::Discard)
            .ok_or_else(|| self.expected("ALL, PLANS, SEQUENCES or TEMP"))
    }
}
