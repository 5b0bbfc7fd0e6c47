//! Roles, owners and grants in PostgreSQL's terms.

use std::collections::BTreeMap;

use pergola_catalog::{Entry, Object, Privileges, Rights, Role, RoleId};
use pergola_types::{Result, bail};

use super::names::quote_identifier;
use super::objects::TEMPORARY;
use super::{Class, Kind, Row, Rows};
use crate::context::Context;
use crate::host::{Details, Graph};
use crate::types::Datum;

const HIDDEN_PASSWORD: &str = "********";
/// These show verifiers.
const ADMIN_CATALOGS: [&str; 2] = ["pg_authid", "pg_shadow"];

pub(super) const ROWS: &[(&str, Rows)] = &[
    ("pg_roles", |context| {
        let roles = context.details()?.roles.all();
        Ok(roles
            .map(|role| pg_roles(role, Some(HIDDEN_PASSWORD)))
            .collect())
    }),
    ("pg_authid", |context| {
        let roles = roles_for_admin(context, "pg_authid")?;
        Ok(roles.map(|role| pg_roles(role, verifier(role))).collect())
    }),
    ("pg_user", |context| {
        let users = context.details()?.roles.all().filter(|role| role.can_login);
        Ok(users
            .map(|role| pg_user(role, Some(HIDDEN_PASSWORD)))
            .collect())
    }),
    ("pg_shadow", |context| {
        let users = roles_for_admin(context, "pg_shadow")?.filter(|role| role.can_login);
        Ok(users.map(|role| pg_user(role, verifier(role))).collect())
    }),
    ("pg_auth_members", |context| {
        let details = context.details()?;
        let (roles, grantor) = (&details.roles, oid(details.owner(None)));
        let memberships = roles.all().flat_map(|member| {
            roles.groups_of(member).map(move |group| {
                row![
                    roleid = oid(group.id),
                    member = oid(member.id),
                    grantor = grantor,
                    inherit_option = true,
                    set_option = true
                ]
            })
        });
        Ok(memberships.collect())
    }),
    ("table_privileges", |context| {
        table_privileges(context, |_| true)
    }),
    ("role_table_grants", |context| {
        table_privileges(context, |role| role != RoleId::PUBLIC)
    }),
];

pub fn oid(role: RoleId) -> i64 {
    role.0.into()
}

fn verifier(role: &Role) -> Option<&str> {
    role.verifier.as_ref().map(|stored| stored.0.as_str())
}

fn roles_for_admin<'a>(
    context: &'a Context,
    table: &str,
) -> Result<impl Iterator<Item = &'a Role> + use<'a>> {
    let details = context.details()?;
    if !details
        .role
        .is_some_and(|role| details.roles.is_admin(role))
    {
        bail!(InsufficientPrivilege, "permission denied for table {table}");
    }
    Ok(details.roles.all())
}

fn pg_roles(role: &Role, password: Option<&str>) -> Row {
    row![
        oid = oid(role.id),
        rolname = &role.name,
        rolsuper = role.is_admin,
        rolinherit = true,
        rolcreaterole = role.is_admin,
        rolcreatedb = role.is_admin,
        rolcanlogin = role.can_login,
        rolreplication = false,
        rolconnlimit = -1,
        rolpassword = password,
        rolbypassrls = false
    ]
}

fn pg_user(role: &Role, password: Option<&str>) -> Row {
    row![
        usename = &role.name,
        usesysid = oid(role.id),
        usecreatedb = role.is_admin,
        usesuper = role.is_admin,
        userepl = false,
        usebypassrls = false,
        passwd = password
    ]
}

impl Details {
    /// What an admin or a dropped role created is shown as the oldest admin's.
    pub(crate) fn owner(&self, creator: Option<RoleId>) -> RoleId {
        let creator = creator.and_then(|creator| self.roles.get(creator));
        let owner = creator.or_else(|| self.roles.administrators().next());
        owner.map_or(RoleId::FIRST_ADMIN, |role| role.id)
    }

    pub(crate) fn name_of(&self, role: RoleId) -> &str {
        self.roles.get(role).map_or("PUBLIC", |role| &role.name)
    }

    pub(crate) fn rights(&self, role: Option<RoleId>, graph: &Graph) -> Rights {
        Rights::new(self.roles.clone(), role, graph.id, graph.creator)
    }

    /// An `aclitem[]`, the owner's entry first.
    fn access_list(
        &self,
        owner: RoleId,
        all: Privileges,
        grantees: Vec<(RoleId, Privileges)>,
    ) -> Datum {
        let name = |role| match role {
            RoleId::PUBLIC => String::new(),
            role => quote_identifier(self.name_of(role)),
        };
        let others = grantees.into_iter().filter(|(role, _)| *role != owner);
        let entries = std::iter::once((owner, all)).chain(others);
        entries
            .map(|(role, held)| format!("{}={}/{}", name(role), held.letters(), name(owner)))
            .collect()
    }

    /// Null while the graph is as it was made.
    pub(super) fn graph_access_list(&self, graph: &Graph) -> Datum {
        match self.roles.grantees(graph.id, Object::Graph) {
            grantees if grantees == [(RoleId::PUBLIC, Privileges::CONNECT)] => Datum::Null,
            grantees => self.access_list(self.owner(graph.creator), Privileges::OF_GRAPH, grantees),
        }
    }
}

/// The classes of the current graph, for one role.
pub struct Access<'a> {
    context: &'a Context,
    details: &'a Details,
    role: Option<RoleId>,
    rights: Rights,
}

impl<'a> Access<'a> {
    pub fn of_session(context: &'a Context) -> Result<Self> {
        Self::of(context.details()?.role, context)
    }

    pub fn of(role: Option<RoleId>, context: &'a Context) -> Result<Self> {
        let details = context.details()?;
        let rights = details.rights(role, &details.graph);
        Ok(Self {
            context,
            details,
            role,
            rights,
        })
    }

    fn creator(&self, class: &Class) -> Option<RoleId> {
        let catalog = self.context.session.snapshot.catalog();
        match (&class.kind, class.table_id()) {
            _ if class.schema == TEMPORARY => self.details.role,
            (Kind::Sequence(sequence), _) => catalog.creator_of_sequence(sequence),
            (_, table) => catalog.creator_of(table?),
        }
    }

    pub fn owner(&self, class: &Class) -> RoleId {
        let of_graph = self.details.graph.creator.filter(|_| !class.is_system());
        self.details.owner(self.creator(class).or(of_graph))
    }

    pub fn owner_name(&self, class: &Class) -> &'a str {
        self.details.name_of(self.owner(class))
    }

    pub fn owns(&self, class: &Class) -> bool {
        match class.is_system() {
            true => self
                .role
                .is_some_and(|role| self.details.roles.is_admin(role)),
            false => self.rights.owns(self.creator(class)),
        }
    }

    pub fn held(&self, class: &Class) -> Privileges {
        let catalog = self.context.session.snapshot.catalog();
        match (&class.kind, class.table_id()) {
            (Kind::Sequence(sequence), _) => self.rights.on_sequence(catalog, sequence),
            (_, Some(table)) => self.rights.on_table(catalog, table),
            _ if self.owns(class) => Privileges::OF_TABLE,
            _ if class.is_system() && !ADMIN_CATALOGS.contains(&&*class.name) => Privileges::SELECT,
            _ => Privileges::NONE,
        }
    }

    /// The standard's views list only what the role can do something with.
    pub fn is_listed(&self, class: &Class) -> bool {
        !self.held(class).is_empty()
    }

    /// With what was granted on the whole graph, and for a child on its table.
    fn grantees(&self, class: &Class) -> Vec<(RoleId, Privileges)> {
        let catalog = self.context.session.snapshot.catalog();
        let objects = match (&class.kind, class.table_id()) {
            (Kind::Sequence(sequence), _) => vec![Object::Sequence(sequence.id)],
            (Kind::Index { .. }, _) | (_, None) => Vec::new(),
            (_, Some(table)) => {
                let parent = match catalog.entry(table) {
                    Some(Entry::Child(rels, _)) => Some(Object::Table(rels.id)),
                    _ => None,
                };
                [Object::Graph, Object::Table(table)]
                    .into_iter()
                    .chain(parent)
                    .collect()
            }
        };
        let mut all = BTreeMap::<_, Privileges>::new();
        for object in objects {
            for (role, held) in self.details.roles.grantees(self.details.graph.id, object) {
                *all.entry(role).or_default() |= held & applicable(class);
            }
        }
        all.into_iter()
            .filter(|(_, held)| !held.is_empty())
            .collect()
    }

    /// Null while nothing has been granted.
    pub fn access_list(&self, class: &Class) -> Datum {
        match self.grantees(class) {
            none if none.is_empty() => Datum::Null,
            grantees => self
                .details
                .access_list(self.owner(class), applicable(class), grantees),
        }
    }
}

fn applicable(class: &Class) -> Privileges {
    match class.kind {
        Kind::Sequence(_) => Privileges::OF_SEQUENCE,
        _ => Privileges::OF_TABLE,
    }
}

/// The grants that the session's role gave or has.
fn table_privileges(context: &Context, is_wanted: fn(RoleId) -> bool) -> Result<Vec<Row>> {
    let (access, details) = (Access::of_session(context)?, context.details()?);
    let own = details
        .role
        .map(|role| details.roles.held_by(role))
        .unwrap_or_default();
    let mut rows = Vec::new();
    for class in &context.objects().classes {
        let usable = match class.kind {
            Kind::Table { .. } if !class.is_system() => Privileges::OF_TABLE,
            Kind::Table { .. } | Kind::View(_) => Privileges::SELECT,
            _ => continue,
        };
        let owner = access.owner(class);
        let others = access
            .grantees(class)
            .into_iter()
            .filter(|(role, _)| *role != owner);
        for (role, held) in std::iter::once((owner, usable)).chain(others) {
            if !is_wanted(role)
                || !(access.owns(class) || role == RoleId::PUBLIC || own.contains(&role))
            {
                continue;
            }
            let held = held & usable;
            let truncate = held.has_all(Privileges::DELETE).then_some("TRUNCATE");
            rows.extend(held.names().chain(truncate).map(|privilege| {
                row![
                    grantor = details.name_of(owner),
                    grantee = details.name_of(role),
                    table_catalog = &details.graph.name,
                    table_schema = class.schema,
                    table_name = &class.name,
                    privilege_type = privilege,
                    is_grantable = if role == owner { "YES" } else { "NO" },
                    with_hierarchy = if privilege == "SELECT" { "YES" } else { "NO" }
                ]
            }));
        }
    }
    Ok(rows)
}
