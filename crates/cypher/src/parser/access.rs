//! Roles and privileges.

use pergola_types::Result;

use super::Parser;
use super::errors::malformed;
use super::names::check_schema;
use crate::ast::{
    AccessControl, Grant, GrantTarget, Membership, Name, Password, RoleOptions, Statement,
};
use crate::lexer::Dialect;

/// Options that ask for what every role has anyway.
const DEFAULT_OPTIONS: &[&str] = &[
    "INHERIT",
    "NOCREATEDB",
    "NOCREATEROLE",
    "NOREPLICATION",
    "NOBYPASSRLS",
    "CONNECTION LIMIT - 1",
    "VALID UNTIL 'infinity'",
];

const MISSING_OPTIONS: &[&str] = &[
    "CREATEDB",
    "CREATEROLE",
    "NOINHERIT",
    "REPLICATION",
    "BYPASSRLS",
    "CONNECTION LIMIT",
    "VALID UNTIL",
    "UNENCRYPTED PASSWORD",
    "IN DATABASE",
    "ROLE",
    "USER",
    "ADMIN",
    "SYSID",
    "SET",
    "RESET",
];

/// Kinds of object that have privileges in PostgreSQL, and none here.
const MISSING_TARGETS: &[&str] = &[
    "ALL FUNCTIONS",
    "ALL PROCEDURES",
    "ALL ROUTINES",
    "DOMAIN",
    "FOREIGN",
    "FUNCTION",
    "LANGUAGE",
    "LARGE OBJECT",
    "MACRO",
    "PARAMETER",
    "PROCEDURE",
    "ROUTINE",
    "TABLESPACE",
    "TYPE",
];

const MISSING_GRANT_OPTIONS: &[&str] = &[
    "WITH GRANT OPTION",
    "WITH ADMIN",
    "WITH INHERIT",
    "WITH SET",
    "GRANTED BY",
    "GRANT OPTION FOR",
    "ADMIN OPTION FOR",
];

impl Parser<'_> {
    /// CREATE, ALTER or DROP of a ROLE or a USER.
    pub(super) fn role_statement(&mut self) -> Result<Statement> {
        self.switch_at_next(Dialect::Sql);
        let (creates, drops, is_user) = (self.at("CREATE"), self.at("DROP"), self.is(1, "USER"));
        self.advance();
        if self.is_any(0, &["USER MAPPING FOR", "USER MAPPING IF"]) {
            return self.unsupported("a user mapping");
        }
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
        if !creates && self.eat("RENAME TO") {
            let to = self.folded_name()?;
            return Ok(Statement::Access(AccessControl::RenameRole { name, to }));
        }
        let mut options = self.role_options(creates)?;
        if let Some(option) = MISSING_OPTIONS.iter().find(|words| self.at(words)) {
            return self.unsupported(format!("{option} for a role"));
        }
        if !self.ends_statement(0) {
            // What stands here may be a password, or the rest of one that holds a quote.
            let expected = "expected an option such as LOGIN or PASSWORD '…'";
            return Err(malformed(self.offset(), expected));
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

    fn role_options(&mut self, creates: bool) -> Result<RoleOptions> {
        let mut options = RoleOptions::default();
        self.eat("WITH");
        loop {
            let start = self.offset();
            let is_repeated = if self.eat_any(&["PASSWORD", "ENCRYPTED PASSWORD"]) {
                options.password.replace(self.password()?).is_some()
            } else if let Some(login) = self.choose(&[("LOGIN", true), ("NOLOGIN", false)]) {
                options.login.replace(login).is_some()
            } else if let Some(admin) = self.choose(&[("SUPERUSER", true), ("NOSUPERUSER", false)])
            {
                options.superuser.replace(admin).is_some()
            } else if creates && self.eat_any(&["IN ROLE", "IN GROUP"]) {
                options.member_of.extend(self.list(Self::folded_name)?);
                false
            } else if self.eat_any(DEFAULT_OPTIONS) {
                false
            } else {
                return Ok(options);
            };
            if is_repeated {
                return Err(malformed(start, "conflicting or redundant options"));
            }
        }
    }

    /// Unlike other errors, these must not repeat what they found.
    fn password(&mut self) -> Result<Option<Password>> {
        let refusal = malformed(self.offset(), "expected a password in single quotes");
        match self.eat("NULL") {
            true => Ok(None),
            false => self.string().map(Password).map(Some).map_err(|_| refusal),
        }
    }

    /// GRANT or REVOKE.
    pub(super) fn grant(&mut self) -> Result<Statement> {
        self.switch_at_next(Dialect::Sql);
        let grants = self.at("GRANT");
        self.advance();
        if let Some(option) = self.missing_grant_option() {
            return self.unsupported(option);
        }
        let is_all = self.eat_any(&["ALL PRIVILEGES", "ALL"]);
        let named = (!is_all)
            .then(|| self.list(Self::folded_name))
            .transpose()?;
        if self.at("(") {
            return self.unsupported("a privilege on a column");
        }
        let towards = if grants { "TO" } else { "FROM" };
        let control = match named {
            Some(groups) if self.eat(towards) => {
                let members = self.list(Self::folded_name)?;
                match grants {
                    true => AccessControl::GrantRoles(Membership { groups, members }),
                    false => AccessControl::RevokeRoles(Membership { groups, members }),
                }
            }
            privileges => {
                self.expect("ON")?;
                if !self.at_lone_table()
                    && let Some(kind) = MISSING_TARGETS.iter().find(|words| self.at(words))
                {
                    return self.unsupported(format!("a privilege ON {kind}"));
                }
                let target = self.grant_target()?;
                self.expect(towards)?;
                let roles = self.list(Self::grantee)?;
                let grant = Grant {
                    privileges,
                    target,
                    roles,
                };
                match grants {
                    true => AccessControl::Grant(grant),
                    false => AccessControl::Revoke(grant),
                }
            }
        };
        if let Some(option) = self.missing_grant_option() {
            return self.unsupported(option);
        }
        if !grants {
            // Nobody can pass a privilege on, so the two mean the same.
            self.eat_any(&["CASCADE", "RESTRICT"]);
        }
        Ok(Statement::Access(control))
    }

    fn grantee(&mut self) -> Result<Name> {
        if self.is_name(1) && !self.is_any(1, &["WITH", "GRANTED", "CASCADE", "RESTRICT"]) {
            self.eat("GROUP");
        }
        self.folded_name()
    }

    fn missing_grant_option(&mut self) -> Option<&'static str> {
        MISSING_GRANT_OPTIONS
            .iter()
            .copied()
            .find(|words| self.at(words))
    }

    /// A table may be named like one of the keywords.
    fn at_lone_table(&mut self) -> bool {
        self.is_any(1, &["TO", "FROM", ","])
    }

    fn grant_target(&mut self) -> Result<GrantTarget> {
        let whole_schema = [
            ("SCHEMA", GrantTarget::Schema),
            ("ALL TABLES IN SCHEMA", GrantTarget::AllTables),
            ("ALL SEQUENCES IN SCHEMA", GrantTarget::AllSequences),
        ];
        if self.at_lone_table() {
            self.list(Self::table_name).map(GrantTarget::Tables)
        } else if self.eat_any(&["GRAPH", "DATABASE"]) {
            self.list(Self::name).map(GrantTarget::Graphs)
        } else if let Some(target) = self.choose(&whole_schema) {
            check_schema(&self.name()?).map(|_| target)
        } else if self.eat("SEQUENCE") {
            self.list(Self::table_name).map(GrantTarget::Sequences)
        } else {
            self.eat_any(&["TABLE", "NODE TABLE", "REL TABLE", "VIEW"]);
            self.list(Self::table_name).map(GrantTarget::Tables)
        }
    }
}
