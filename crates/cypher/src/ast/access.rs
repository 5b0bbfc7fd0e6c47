//! Statements about roles and privileges.

use super::Name;

/// Where a role that exists is meant, `public`, `current_user` and its like arrive as names.
#[derive(Debug, Clone, PartialEq)]
pub enum AccessControl {
    /// `CREATE USER` arrives with `login` set.
    CreateRole {
        name: Name,
        if_not_exists: bool,
        options: RoleOptions,
    },
    AlterRole {
        name: Name,
        options: RoleOptions,
    },
    RenameRole {
        name: Name,
        to: Name,
    },
    DropRole {
        names: Vec<Name>,
        if_exists: bool,
    },
    Grant(Grant),
    Revoke(Grant),
    GrantRoles(Membership),
    RevokeRoles(Membership),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct RoleOptions {
    /// `Some(None)` is `PASSWORD NULL`.
    pub password: Option<Option<Password>>,
    pub login: Option<bool>,
    pub superuser: Option<bool>,
    /// `IN ROLE a, b`
    pub member_of: Vec<Name>,
}

/// A password or its verifier. `Debug` hides it, so that a logged tree gives nothing away.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(pub String);

impl std::fmt::Debug for Password {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Password(..)")
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Grant {
    /// `None` is `ALL [PRIVILEGES]`.
    pub privileges: Option<Vec<Name>>,
    pub target: GrantTarget,
    pub roles: Vec<Name>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum GrantTarget {
    /// `ON GRAPH g` and `ON DATABASE g`
    Graphs(Vec<Name>),
    /// `ON SCHEMA public`
    Schema,
    /// `ON ALL TABLES IN SCHEMA public`
    AllTables,
    /// `ON ALL SEQUENCES IN SCHEMA public`
    AllSequences,
    /// `ON [TABLE | VIEW] t`
    Tables(Vec<Name>),
    Sequences(Vec<Name>),
}

/// `GRANT groups TO members`
#[derive(Debug, Clone, PartialEq)]
pub struct Membership {
    pub groups: Vec<Name>,
    pub members: Vec<Name>,
}
