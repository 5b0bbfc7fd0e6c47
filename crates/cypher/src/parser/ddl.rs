//! Kùzu's DDL, and views.

use pergola_types::Result;

use super::errors::malformed;
use super::names::check_schema;
use super::types::Aliases;
use super::{PARENTHESES, Parser};
use crate::ast::{
    AlterAction, ColumnDefinition, CreateMacro, CreateNodeTable, CreateRelTable, CreateSequence,
    CreateView, Ddl, Endpoints, Name, ObjectKind, Statement, StoredExpr, TableBody,
};
use crate::lexer::Dialect;

const DROPS: &[(&str, ObjectKind)] = &[
    ("DROP TABLE", ObjectKind::Table),
    ("DROP SEQUENCE", ObjectKind::Sequence),
    ("DROP MACRO", ObjectKind::Macro),
    ("DROP TYPE", ObjectKind::Type),
    ("DROP VIEW", ObjectKind::View),
];

/// What PostgreSQL's ALTER TABLE does beyond Kùzu's.
const MISSING_ALTERATIONS: &[&str] = &[
    "ALTER",
    "OWNER TO",
    "SET",
    "ENABLE",
    "DISABLE",
    "ADD PRIMARY KEY",
    "ADD FOREIGN KEY",
    "ADD UNIQUE (",
    "ADD CHECK (",
    "ADD CONSTRAINT",
    "DROP CONSTRAINT",
];

impl Parser<'_> {
    /// A CREATE, ALTER or DROP of this file's, if one comes next.
    pub(super) fn ddl(&mut self) -> Result<Option<Statement>> {
        let ddl = if self.eat("CREATE NODE") {
            self.create_node_table()?
        } else if self.eat("CREATE REL") {
            self.create_rel_table()?
        } else if self.eat("CREATE SEQUENCE") {
            self.create_sequence()?
        } else if self.eat("CREATE TYPE") {
            let name = self.schema_name()?;
            self.expect("AS")?;
            if self.at("ENUM (") || self.at("(") {
                return self.unsupported("an enum or composite type").map(Some);
            }
            let ty = self.type_name()?;
            Ddl::CreateType { name, ty }
        } else if self.eat("CREATE MACRO") {
            self.create_macro()?
        } else if let Some(or_replace) =
            self.choose(&[("CREATE VIEW", false), ("CREATE OR REPLACE VIEW", true)])
        {
            self.create_view(or_replace)?
        } else if self.eat("ALTER TABLE") {
            return self.alter_table().map(Some);
        } else if let Some(kind) = self.choose(DROPS) {
            Ddl::Drop {
                kind,
                if_exists: self.eat("IF EXISTS"),
                names: self.list(Self::table_name)?,
                cascade: self.cascade(),
            }
        } else {
            return Ok(None);
        };
        Ok(Some(Statement::Ddl(Box::new(ddl))))
    }

    pub(super) fn cascade(&mut self) -> bool {
        !self.eat("RESTRICT") && self.eat("CASCADE")
    }

    fn create_node_table(&mut self) -> Result<Ddl> {
        self.expect("TABLE")?;
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.table_name()?;
        let body = if self.eat("AS") {
            TableBody::Query(Box::new(self.query()?))
        } else {
            let (mut columns, mut keys) = (Vec::new(), Vec::new());
            self.parenthesized(|parser| parser.table_item(&mut columns, &mut keys, &[]))?;
            TableBody::Columns { columns, keys }
        };
        Ok(Ddl::CreateNodeTable(CreateNodeTable {
            name,
            if_not_exists,
            body,
        }))
    }

    fn create_rel_table(&mut self) -> Result<Ddl> {
        self.expect("TABLE")?;
        let is_group = !self.is(1, "(") && self.eat("GROUP");
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.table_name()?;
        self.expect("(")?;
        let mut pairs = vec![self.endpoints()?];
        let (mut columns, mut keys, mut multiplicity) = (Vec::new(), Vec::new(), None);
        let mut ignored_keys = Vec::new();
        while self.eat(",") {
            if self.at_endpoints() {
                pairs.push(self.endpoints()?);
            } else if self.is(1, ")") {
                multiplicity = Some(self.name()?);
            } else if self.at("PRIMARY KEY") {
                self.table_item(&mut columns, &mut keys, &[])?;
            } else {
                columns.push(self.column(&mut ignored_keys, &[])?);
            }
        }
        if !self.eat(")") {
            return Err(self.expected("\",\" or \")\""));
        }
        let body = if columns.is_empty() && keys.is_empty() && self.eat("AS") {
            TableBody::Query(Box::new(self.query()?))
        } else {
            TableBody::Columns { columns, keys }
        };
        Ok(Ddl::CreateRelTable(CreateRelTable {
            name,
            if_not_exists,
            is_group,
            pairs,
            body,
            ignored_keys,
            multiplicity,
            options: self.after("WITH", Self::options)?.unwrap_or_default(),
        }))
    }

    /// A property may be named `from`.
    fn at_endpoints(&mut self) -> bool {
        self.at("FROM") && self.is(2, "TO")
    }

    fn endpoints(&mut self) -> Result<Endpoints> {
        self.expect("FROM")?;
        let from = self.schema_name()?;
        if self.at(", TO") {
            let hint = "There is no comma between FROM and TO.";
            return Err(self.expected("\"TO\"").with_hint(hint));
        }
        self.expect("TO")?;
        let to = self.schema_name()?;
        Ok(Endpoints { from, to })
    }

    /// A column, or `PRIMARY KEY (…)`.
    pub(super) fn table_item(
        &mut self,
        columns: &mut Vec<ColumnDefinition>,
        keys: &mut Vec<Name>,
        aliases: Aliases,
    ) -> Result<()> {
        if self.eat("PRIMARY KEY") {
            keys.extend(self.parenthesized(Self::schema_name)?);
        } else {
            columns.push(self.column(keys, aliases)?);
        }
        Ok(())
    }

    fn column(&mut self, keys: &mut Vec<Name>, aliases: Aliases) -> Result<ColumnDefinition> {
        let name = self.schema_name()?;
        if !self.eat("::") && self.is_name(1) {
            self.eat("TYPED");
        }
        let mut column = ColumnDefinition {
            name,
            ty: self.type_among(aliases)?,
            default: None,
            not_null: false,
        };
        loop {
            if column.default.is_none() && self.eat("DEFAULT") {
                column.default = Some(self.stored_expression()?);
            } else if self.eat("NOT NULL") {
                column.not_null = true;
            } else if self.eat("PRIMARY KEY") {
                keys.push(column.name.clone());
            } else if !self.eat("NULL") {
                return Ok(column);
            }
        }
    }

    fn stored_expression(&mut self) -> Result<StoredExpr> {
        let first = self.cursor;
        let expr = self.expression()?;
        let text = self.portable_text(first)?;
        Ok(StoredExpr { expr, text })
    }

    fn alter_table(&mut self) -> Result<Statement> {
        let if_exists = self.eat("IF EXISTS");
        let table = self.table_name()?;
        if let Some(words) = MISSING_ALTERATIONS.iter().find(|words| self.at(words)) {
            return self.unsupported(format!("ALTER TABLE … {}", words.trim_end_matches(" (")));
        }
        let action = if self.eat("ADD") {
            self.alter_add()?
        } else if self.eat("DROP") {
            self.alter_drop()?
        } else if self.eat("RENAME") {
            self.alter_rename()?
        } else {
            return Err(self.expected_keyword("ADD, DROP or RENAME", &["ADD", "DROP", "RENAME"]));
        };
        Ok(Statement::Ddl(Box::new(Ddl::Alter {
            table,
            if_exists,
            action,
        })))
    }

    fn alter_add(&mut self) -> Result<AlterAction> {
        self.eat("COLUMN");
        let if_not_exists = self.eat("IF NOT EXISTS");
        if self.at_endpoints() {
            let pair = self.endpoints()?;
            return Ok(AlterAction::AddPair {
                pair,
                if_not_exists,
            });
        }
        let mut keys = Vec::new();
        let column = Box::new(self.column(&mut keys, &[])?);
        match keys.first() {
            Some(key) => Err(malformed(
                key.span.start,
                "an added property cannot be a PRIMARY KEY",
            )),
            None => Ok(AlterAction::AddColumn {
                column,
                if_not_exists,
            }),
        }
    }

    fn alter_drop(&mut self) -> Result<AlterAction> {
        self.eat("COLUMN");
        let if_exists = self.eat("IF EXISTS");
        if self.at_endpoints() {
            let pair = self.endpoints()?;
            return Ok(AlterAction::DropPair { pair, if_exists });
        }
        let name = self.schema_name()?;
        Ok(AlterAction::DropColumn { name, if_exists })
    }

    fn alter_rename(&mut self) -> Result<AlterAction> {
        // `RENAME to TO x` renames a property.
        if (!self.is(1, "TO") || self.ends_statement(2)) && self.eat("TO") {
            return self.schema_name().map(AlterAction::RenameTable);
        }
        self.eat("COLUMN");
        let from = self.schema_name()?;
        self.expect("TO")?;
        let to = self.schema_name()?;
        Ok(AlterAction::RenameColumn { from, to })
    }

    fn create_sequence(&mut self) -> Result<Ddl> {
        const OPTIONS: [&str; 5] = ["START", "INCREMENT", "MINVALUE", "MAXVALUE", "CYCLE"];
        let mut sequence = CreateSequence {
            if_not_exists: self.eat("IF NOT EXISTS"),
            name: self.table_name()?,
            start: None,
            increment: None,
            min: None,
            max: None,
            cycle: false,
        };
        let mut seen = Vec::new();
        while !self.ends_statement(0) {
            let is_wanted = !(self.is_any(1, &OPTIONS[2..]) && self.eat("NO"));
            let Some(option) = OPTIONS.into_iter().find(|option| self.at(option)) else {
                return Err(self.expected_keyword("an option of a sequence", &OPTIONS));
            };
            let start = self.advance().span.start;
            if seen.contains(&option) {
                return Err(malformed(start, format_args!("{option} is given twice")));
            }
            seen.push(option);
            let (filler, value) = match option {
                "START" => (Some("WITH"), &mut sequence.start),
                "INCREMENT" => (Some("BY"), &mut sequence.increment),
                "MINVALUE" => (None, &mut sequence.min),
                "MAXVALUE" => (None, &mut sequence.max),
                _ => {
                    sequence.cycle = is_wanted;
                    continue;
                }
            };
            self.eat_any(filler.as_slice());
            *value = is_wanted.then(|| self.signed()).transpose()?;
        }
        Ok(Ddl::CreateSequence(sequence))
    }

    fn create_macro(&mut self) -> Result<Ddl> {
        let name = self.name()?;
        let mut needs_default = false;
        let parameters = self.bracketed(PARENTHESES, |parser| {
            let name = parser.variable()?;
            let default = parser.after(":=", Self::stored_expression)?;
            if needs_default && default.is_none() {
                return Err(parser.expected("\":=\", as the parameter before has a default"));
            }
            needs_default = default.is_some();
            Ok((name, default))
        })?;
        self.expect("AS")?;
        self.switch_at_next(Dialect::Cypher);
        Ok(Ddl::CreateMacro(CreateMacro {
            name,
            parameters,
            body: self.stored_expression()?,
        }))
    }

    fn create_view(&mut self, or_replace: bool) -> Result<Ddl> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.table_name()?;
        let columns = self
            .at("(")
            .then(|| self.parenthesized(Self::schema_name))
            .transpose()?;
        self.expect("AS")?;
        let first = self.cursor;
        Ok(Ddl::CreateView(CreateView {
            name,
            or_replace,
            if_not_exists,
            columns: columns.unwrap_or_default(),
            query: self.any_query()?,
            text: self.portable_text(first)?,
        }))
    }

    pub(super) fn comment(&mut self) -> Result<Statement> {
        self.expect("COMMENT ON")?;
        let (table, column) = if self.eat_any(&["TABLE", "VIEW"]) {
            (self.table_name()?, None)
        } else if self.eat("COLUMN") {
            let mut table = self.schema_name()?;
            self.expect(".")?;
            let mut column = self.schema_name()?;
            if self.eat(".") {
                column.schema = Some(check_schema(&table)?);
                (table, column) = (column, self.schema_name()?);
            }
            (table, Some(column))
        } else if self.is_name(0) && !self.is(1, "IS") {
            return self.unsupported("a comment on anything but a table, a view or a column");
        } else {
            return Err(self.expected("TABLE, VIEW or COLUMN"));
        };
        self.expect("IS")?;
        let text = (!self.eat("NULL")).then(|| self.string()).transpose()?;
        Ok(Statement::Ddl(Box::new(Ddl::Comment {
            table,
            column,
            text,
        })))
    }
}
