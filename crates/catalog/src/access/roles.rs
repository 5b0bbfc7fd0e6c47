//! A server's roles and grants, and the rules for changing them. A change that fails may be half
//! made, so callers apply it to a copy.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use imbl::OrdMap;
use pergola_types::{Result, bail, error};
use serde::{Deserialize, Serialize};

use super::{GraphId, Object, Privileges, RoleId};

/// PostgreSQL's own objects come before this oid.
const FIRST_CREATED: RoleId = RoleId(16_384);
/// Clients cut a longer name short.
const LONGEST_NAME: usize = 63;
const RESERVED_NAMES: [&str; 5] = [
    "public",
    "none",
    "current_user",
    "current_role",
    "session_user",
];

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Role {
    pub id: RoleId,
    /// Matched exactly, as in PostgreSQL.
    pub name: String,
    pub is_admin: bool,
    pub can_login: bool,
    pub verifier: Option<StoredVerifier>,
    /// The roles whose privileges it has too. Some may have been dropped.
    member_of: BTreeSet<RoleId>,
}

/// A SCRAM verifier in PostgreSQL's text form. `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct StoredVerifier(pub String);

impl fmt::Debug for StoredVerifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StoredVerifier(..)")
    }
}

/// To whom privileges are granted, and on what.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Grant {
    pub graph: GraphId,
    pub object: Object,
    pub role: RoleId,
}

impl Grant {
    /// As in PostgreSQL, everyone may connect to a new graph.
    fn initial(self) -> Privileges {
        match (self.object, self.role) {
            (Object::Graph, RoleId::PUBLIC) => Privileges::CONNECT,
            _ => Privileges::NONE,
        }
    }
}

/// Clones are cheap.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub struct Roles {
    by_id: OrdMap<RoleId, Arc<Role>>,
    by_name: OrdMap<String, RoleId>,
    next_id: RoleId,
    /// Those that differ from the initial ones. What they name may have been dropped.
    grants: OrdMap<Grant, Privileges>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    roles: Vec<Arc<Role>>,
    next_id: RoleId,
    grants: Vec<(Grant, Privileges)>,
}

impl From<Stored> for Roles {
    fn from(stored: Stored) -> Self {
        let roles = || stored.roles.iter();
        Self {
            by_id: roles().map(|role| (role.id, role.clone())).collect(),
            by_name: roles().map(|role| (role.name.clone(), role.id)).collect(),
            next_id: stored.next_id,
            grants: stored.grants.into_iter().collect(),
        }
    }
}

impl From<Roles> for Stored {
    fn from(roles: Roles) -> Self {
        Self {
            roles: roles.by_id.values().cloned().collect(),
            next_id: roles.next_id,
            grants: roles.grants.into_iter().collect(),
        }
    }
}

impl Roles {
    /// Those of a new server: one admin, who has no password.
    pub fn new(admin: &str) -> Self {
        let admin = Role {
            id: RoleId::FIRST_ADMIN,
            name: admin.to_owned(),
            is_admin: true,
            can_login: true,
            verifier: None,
            member_of: BTreeSet::new(),
        };
        Self::from(Stored {
            roles: vec![Arc::new(admin)],
            next_id: FIRST_CREATED,
            grants: Vec::new(),
        })
    }

    /// Oldest first.
    pub fn all(&self) -> impl Iterator<Item = &Role> {
        self.by_id.values().map(Arc::as_ref)
    }

    pub fn get(&self, id: RoleId) -> Option<&Role> {
        self.by_id.get(&id).map(Arc::as_ref)
    }

    pub fn find(&self, name: &str) -> Option<&Role> {
        self.get(*self.by_name.get(name)?)
    }

    pub fn require(&self, name: &str) -> Result<&Role> {
        self.find(name)
            .ok_or_else(|| error!(UndefinedObject, "role \"{name}\" does not exist"))
    }

    pub fn is_admin(&self, id: RoleId) -> bool {
        self.get(id).is_some_and(|role| role.is_admin)
    }

    /// The admins who can log in, oldest first. There is always one.
    pub fn administrators(&self) -> impl Iterator<Item = &Role> {
        self.all().filter(|role| role.is_admin && role.can_login)
    }

    pub fn has_admin_password(&self) -> bool {
        self.administrators().any(|role| role.verifier.is_some())
    }

    /// The roles that `member` was granted directly.
    pub fn groups_of<'a>(&'a self, member: &'a Role) -> impl Iterator<Item = &'a Role> {
        member.member_of.iter().filter_map(|id| self.get(*id))
    }

    /// The role and all that it is a member of, at any remove. Empty if it has been dropped.
    pub fn held_by(&self, id: RoleId) -> BTreeSet<RoleId> {
        let (mut held, mut pending) = (BTreeSet::new(), Vec::from_iter(self.get(id)));
        while let Some(role) = pending.pop() {
            if held.insert(role.id) {
                pending.extend(self.groups_of(role));
            }
        }
        held
    }

    /// Whether `member` may act as `role`.
    pub fn has_role(&self, member: RoleId, role: RoleId) -> bool {
        self.is_admin(member) || self.held_by(member).contains(&role)
    }

    /// A role that cannot log in and has no privileges.
    pub fn create(&mut self, name: &str) -> Result<RoleId> {
        self.check_new_name(name)?;
        let id = self.next_id;
        let Some(next) = id.0.checked_add(1) else {
            bail!(
                ProgramLimitExceeded,
                "this server has used all its role ids"
            );
        };
        let role = Role {
            id,
            name: name.to_owned(),
            is_admin: false,
            can_login: false,
            verifier: None,
            member_of: BTreeSet::new(),
        };
        self.next_id = RoleId(next);
        self.by_name.insert(role.name.clone(), id);
        self.by_id.insert(id, Arc::new(role));
        Ok(id)
    }

    fn check_new_name(&self, name: &str) -> Result<()> {
        if RESERVED_NAMES.contains(&name) || name.starts_with("pg_") {
            bail!(ReservedName, "role name \"{name}\" is reserved");
        }
        if name.len() > LONGEST_NAME {
            bail!(
                ProgramLimitExceeded,
                "a role's name has at most {LONGEST_NAME} bytes"
            );
        }
        if self.by_name.contains_key(name) {
            bail!(DuplicateObject, "role \"{name}\" already exists");
        }
        Ok(())
    }

    /// Changes anything but the id.
    pub fn alter(&mut self, id: RoleId, change: impl FnOnce(&mut Role)) -> Result<()> {
        let Some(old) = self.by_id.get(&id).cloned() else {
            bail!(UndefinedObject, "the role has been dropped");
        };
        let mut new = Role::clone(&old);
        change(&mut new);
        if new.name != old.name {
            self.check_new_name(&new.name)?;
            self.by_name.remove(&old.name);
            self.by_name.insert(new.name.clone(), id);
        }
        self.by_id.insert(id, Arc::new(Role { id, ..new }));
        self.check_still_administered(&old)
    }

    /// Its grants and memberships end with it, and what it created is left to the admins.
    pub fn remove(&mut self, id: RoleId) -> Result<()> {
        let Some(old) = self.by_id.remove(&id) else {
            return Ok(());
        };
        self.by_name.remove(&old.name);
        self.check_still_administered(&old)
    }

    /// Losing the last admin's password would either lock everyone out or let anyone in.
    fn check_still_administered(&self, old: &Role) -> Result<()> {
        let lost = match old.is_admin && old.can_login {
            true if self.administrators().next().is_none() => "who can log in",
            true if old.verifier.is_some() && !self.has_admin_password() => "with a password",
            _ => return Ok(()),
        };
        let error = error!(
            ObjectInUse,
            "role \"{}\" is the last admin {lost}", old.name
        );
        Err(error.with_hint("Create another with LOGIN SUPERUSER PASSWORD '…' first."))
    }

    pub fn join(&mut self, member: RoleId, group: RoleId) -> Result<()> {
        if self.held_by(group).contains(&member) {
            let name = |id| self.get(id).map_or("", |role| &role.name);
            let (group, member) = (name(group), name(member));
            bail!(
                InvalidGrantOperation,
                "role \"{group}\" is a member of role \"{member}\""
            );
        }
        self.alter(member, |role| _ = role.member_of.insert(group))
    }

    pub fn leave(&mut self, member: RoleId, group: RoleId) -> Result<()> {
        self.alter(member, |role| _ = role.member_of.remove(&group))
    }

    /// What was granted on this very object to this very role.
    pub fn granted(&self, grant: Grant) -> Privileges {
        self.grants.get(&grant).copied().unwrap_or(grant.initial())
    }

    /// Those who hold a grant on an object, `PUBLIC` first.
    pub fn grantees(&self, graph: GraphId, object: Object) -> Vec<(RoleId, Privileges)> {
        let to = |role| Grant {
            graph,
            object,
            role,
        };
        let public = (RoleId::PUBLIC, self.granted(to(RoleId::PUBLIC)));
        let named = self.grants.range(to(RoleId(1))..=to(RoleId(u32::MAX)));
        let named = named.filter(|(grant, _)| self.get(grant.role).is_some());
        let all = std::iter::once(public).chain(named.map(|(grant, held)| (grant.role, *held)));
        all.filter(|(_, held)| !held.is_empty()).collect()
    }

    pub fn grant(&mut self, grant: Grant, privileges: Privileges) {
        self.set(grant, self.granted(grant) | privileges);
    }

    pub fn revoke(&mut self, grant: Grant, privileges: Privileges) {
        self.set(grant, self.granted(grant) - privileges);
    }

    /// Takes privileges from a role on a graph and on everything in it.
    pub fn revoke_within(&mut self, graph: GraphId, role: RoleId, privileges: Privileges) {
        let is_one = |grant: &&Grant| (grant.graph, grant.role) == (graph, role);
        let grants: Vec<_> = self.grants.keys().filter(is_one).copied().collect();
        for grant in grants {
            self.revoke(grant, privileges);
        }
    }

    fn set(&mut self, grant: Grant, privileges: Privileges) {
        match privileges == grant.initial() {
            true => self.grants.remove(&grant),
            false => self.grants.insert(grant, privileges),
        };
    }

    /// Forgets the grants of dropped roles, and those on what no longer `exists`.
    pub fn prune(&mut self, exists: impl Fn(GraphId, Object) -> bool) {
        let is_live = |grant: &Grant| {
            (grant.role == RoleId::PUBLIC || self.get(grant.role).is_some())
                && exists(grant.graph, grant.object)
        };
        let dead: Vec<_> = self
            .grants
            .keys()
            .filter(|grant| !is_live(grant))
            .copied()
            .collect();
        for grant in dead {
            self.grants.remove(&grant);
        }
    }
}
