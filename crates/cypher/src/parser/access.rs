//! Roles and privileges.

use pergola_types::Result;

use super::Parser;
use super::names::check_schema;
use crate::ast::{AccessControl, Grant, GrantTarget, Password, Privilege, RoleOptions, Statement};
use crate::lexer::{Dialect, Kind};

const PRIVILEGES: &[(&str, Privilege)] = &[
    ("CONNECT", Privilege::Connect),
    ("CREATE", Privilege::Create),
    ("SELECT", Privilege::Select),
    ("INSERT", Privilege::Insert),
    ("UPDATE", Privilege::Update),
    ("DELETE", Privilege::Delete),
];

/// Options that ask for what every role has anyway.
const DEFAULT_OPTIONS: &[&str] = &[
    "INHERIT",
    "NOCREATEDB",
    "NOCREATEROLE",
    "NOREPLICATION",
    "NOBYPASSRLS",
];

const MISSING_OPTIONS: &[&str] = &[
    "CREATEDB",
    "CREATEROLE",
    "NOINHERIT",
    "REPLICATION",
    "BYPASSRLS",
    "CONNECTION LIMIT",
    "VALID UNTIL",
    "IN",
    "ROLE",
    "ADMIN",
    "RENAME",
    "SET",
    "RESET",
];

impl Parser<'_> {
    /// CREATE, ALTER or DROP of a ROLE or a USER.
    pub(super) fn role_statement(&mut self) -> Result<Statement> {
        self.switch_at_next(Dialect::Sql);
        let (creates, drops, is_user) = (self.at("CREATE"), self.at("DROP"), self.is(1, "USER"));
        self.advance();
        if !self.eat_any(&["ROLE", "USER"]) {
            return Err(self.expected("\"ROLE\" or \"USER\""));
        }
        if drops {
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::folded_name)?;
            return Ok(Statement::Access(AccessControl::DropRole {
                names,
                if_exists,
            }));
        }
        let if_not_exists = creates && self.eat("IF NOT EXISTS");
        let name = self.folded_name()?;
        let mut options = self.role_options()?;
        if let Some(option) = MISSING_OPTIONS.iter().find(|words| self.at(words)) {
            return self.unsupported(format!("{option} for a role"));
        }
        if !creates {
            return Ok(Statement::Access(AccessControl::AlterRole {
                name,
                options,
            }));
        }
        options.login = options.login.or(is_user.then_some(true));
        Ok(Statement::Access(AccessControl::CreateRole {
            name,
            if_not_exists,
            options,
        }))
    }

    fn role_options(&mut self) -> Result<RoleOptions> {
        let mut options = RoleOptions::default();
        self.eat("WITH");
        loop {
            if self.eat_any(&["PASSWORD", "ENCRYPTED PASSWORD"]) {
                options.password = Some(self.password()?);
            } else if let Some(login) = self.choose(&[("LOGIN", true), ("NOLOGIN", false)]) {
                options.login = Some(login);
            } else if let Some(admin) = self.choose(&[("SUPERUSER", true), ("NOSUPERUSER", false)])
            {
                options.superuser = Some(admin);
            } else if !self.eat_any(DEFAULT_OPTIONS) {
                return Ok(options);
            }
        }
    }

    fn password(&mut self) -> Result<Option<Password>> {
        match self.kind(0) {
            Kind::String(_) => Ok(Some(Password(self.string()?))),
            _ if self.eat("NULL") => Ok(None),
            // Unlike other errors, this one must not repeat what it found.
            _ => Err(super::errors::malformed(
                self.offset(),
                "expected a password in single quotes",
            )),
        }
    }

    /// GRANT or REVOKE.
    pub(super) fn grant(&mut self) -> Result<Statement> {
        self.switch_at_next(Dialect::Sql);
        let grants = self.at("GRANT");
        self.advance();
        let mut privileges = None;
        if !self.eat_any(&["ALL PRIVILEGES", "ALL"]) {
            let named = privileges.insert(Vec::new());
            while named.is_empty() || self.eat(",") {
                match self.choose(PRIVILEGES) {
                    Some(privilege) => named.push(privilege),
                    None if self.is_name(0) => {
                        let name = self.name()?;
                        return self.unsupported(format!("the privilege or membership \"{name}\""));
                    }
                    None => return Err(self.expected("a privilege")),
                }
            }
        }
        if self.at("(") {
            return self.unsupported("a privilege on a column");
        }
        self.expect("ON")?;
        let target = self.grant_target()?;
        self.expect(if grants { "TO" } else { "FROM" })?;
        let roles = self.list(Self::folded_name)?;
        if self.at("WITH GRANT OPTION") {
            return self.unsupported("WITH GRANT OPTION");
        }
        let grant = Grant {
            privileges,
            target,
            roles,
        };
        if grants {
            return Ok(Statement::Access(AccessControl::Grant(grant)));
        }
        self.eat_any(&["CASCADE", "RESTRICT"]);
        Ok(Statement::Access(AccessControl::Revoke(grant)))
    }

    fn grant_target(&mut self) -> Result<GrantTarget> {
        // A table may be named like one of the keywords.
        if self.is_any(1, &["TO", "FROM", ","]) {
            return self.list(Self::table_name).map(GrantTarget::Tables);
        }
        if self.eat_any(&["GRAPH", "DATABASE"]) {
            return self.list(Self::name).map(GrantTarget::Graphs);
        }
        if self.eat_any(&["SCHEMA", "ALL TABLES IN SCHEMA"]) {
            return check_schema(&self.name()?).map(|()| GrantTarget::CurrentGraph);
        }
        self.eat("TABLE");
        self.list(Self::table_name).map(GrantTarget::Tables)
    }
}
