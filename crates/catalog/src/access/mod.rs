//! Who may do what. [`Roles`] holds a server's roles and grants, [`Rights`] is what they come to
//! for one role in one graph, and a [`Need`] is what a statement asks of that.

mod privileges;
mod rights;
mod roles;
#[cfg(test)]
mod tests;

use std::fmt;

use pergola_types::{SequenceId, TableId};
use serde::{Deserialize, Serialize};

pub use privileges::Privileges;
pub use rights::Rights;
pub use roles::{Grant, Role, Roles, StoredVerifier};

/// Never reused, so a new role gets nothing from a dropped one of its name. It is also the oid.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RoleId(pub u32);

impl RoleId {
    /// Stands for every role.
    pub const PUBLIC: Self = Self(0);
    /// The admin that a new server has.
    pub const FIRST_ADMIN: Self = Self(10);
}

/// Never reused. It names the graph's directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct GraphId(pub u64);

impl fmt::Display for GraphId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a privilege is on, within a graph. It goes by id, so a grant follows a rename.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Object {
    Graph,
    /// A node table, a rel table, a child or a view.
    Table(TableId),
    Sequence(SequenceId),
}

/// The privileges that a statement needs on a table, a child or a view.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Need {
    pub table: TableId,
    pub privileges: Privileges,
}

impl Need {
    pub fn new(table: TableId, privileges: Privileges) -> Self {
        Self { table, privileges }
    }
}
