//! Roles and privileges as a connection meets them.
//!
//! Each snapshot and transaction that a connection hands to a statement carries the rights that its
//! role has at that moment. A plan is authorized by the snapshot that it runs on, and a transaction
//! checks each write itself, so neither language decides anything about rows. What is left for this
//! module is who may change the schema, the roles and the grants, and who may reach files.

mod grants;
mod ownership;
mod password;
mod roles;
mod saslprep;

use std::sync::Arc;

use pergola_catalog::{Catalog, GraphId, Need, Privileges, Rights, RoleId, Roles};
use pergola_storage::Snapshot;
use pergola_types::{Result, bail, error};

pub use self::password::{Verifier, mask_passwords};
use crate::Connection;
use crate::graphs::{Graph, LiveRoles, concurrent_change};

/// Who a session is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Identity {
    pub login: RoleId,
    /// By `SET ROLE`.
    pub chosen: Option<RoleId>,
}

impl Identity {
    /// The role whose privileges apply. There is none if it has been dropped, or if the login is no
    /// longer its member: falling back to the login could give a session more than it asked for.
    pub fn role(self, roles: &Roles) -> Option<RoleId> {
        let role = self.chosen.unwrap_or(self.login);
        (roles.get(role).is_some() && roles.has_role(self.login, role)).then_some(role)
    }

    pub fn is_admin(self, roles: &Roles) -> bool {
        self.role(roles).is_some_and(|role| roles.is_admin(role))
    }

    fn rights(self, roles: &Arc<Roles>, graph: &Graph) -> Rights {
        Rights::new(roles.clone(), self.role(roles), graph.id, graph.creator)
    }
}

/// What a session may do in one graph, worked out once for each version of the roles.
pub(crate) struct Authority {
    identity: Identity,
    graph: GraphId,
    graph_creator: Option<RoleId>,
    roles: Arc<Roles>,
    /// Of the published roles. If `is_own`, `roles` are a transaction's changed copy of those.
    version: u64,
    is_own: bool,
    live: Arc<LiveRoles>,
    role_name: String,
    /// `None` if there is no limit.
    rights: Option<Arc<Rights>>,
}

/// What a result that is still being read was allowed on, so that a REVOKE can reach it.
#[derive(Clone)]
pub(crate) struct Clearance {
    authority: Arc<Authority>,
    catalog: Arc<Catalog>,
    needs: Vec<Need>,
    version: u64,
}

impl Clearance {
    pub fn check(&mut self) -> Result<()> {
        let authority = &self.authority;
        if authority.live.version() == self.version {
            return Ok(());
        }
        let (roles, version) = authority.live.get();
        let role = authority.identity.role(&roles);
        let rights = Rights::new(roles, role, authority.graph, authority.graph_creator);
        if !rights.on_graph().has_all(Privileges::CONNECT) {
            bail!(
                InsufficientPrivilege,
                "permission denied: the role may no longer connect to the graph"
            );
        }
        rights.check(&self.catalog, &self.needs)?;
        self.version = version;
        Ok(())
    }
}

impl Connection {
    pub(crate) fn identity(&self) -> Identity {
        Identity {
            login: self.activity.role,
            chosen: self.session.settings.role,
        }
    }

    /// The latest committed roles, with this transaction's changes. They are not isolated as tables
    /// are, or an open transaction would keep a privilege for as long as it liked.
    pub(crate) fn roles(&self) -> Result<Arc<Roles>> {
        self.roles_and_version().map(|(roles, _)| roles)
    }

    fn roles_and_version(&self) -> Result<(Arc<Roles>, u64)> {
        let (published, version) = self.database.graphs.live_roles().get();
        match &self.session.registry {
            None => Ok((published, version)),
            Some(own) if own.roles_version == version => Ok((own.roles.clone(), version)),
            Some(_) => Err(concurrent_change()),
        }
    }

    /// The limits for the current graph's snapshots and transactions. This is on the path of every
    /// query, where it costs one atomic load.
    pub(crate) fn limits(&mut self) -> Result<Option<Arc<Rights>>> {
        let (identity, own) = (self.identity(), self.session.registry.as_ref());
        let is_current = |known: &&Arc<Authority>| {
            known.version == known.live.version()
                && (known.identity, known.graph) == (identity, self.session.graph.id)
                && own.map_or(!known.is_own, |own| Arc::ptr_eq(&own.roles, &known.roles))
        };
        if let Some(known) = self.authority.as_ref().filter(is_current) {
            return Ok(known.rights.clone());
        }
        let graph = &self.session.graph;
        let (roles, version) = self.roles_and_version()?;
        let rights = self.enter(&roles, graph)?;
        let rights = (!rights.owns_graph()).then(|| Arc::new(rights));
        let role = identity.role(&roles).and_then(|role| roles.get(role));
        self.authority = Some(Arc::new(Authority {
            identity,
            graph: graph.id,
            graph_creator: graph.creator,
            role_name: role.map(|role| role.name.clone()).unwrap_or_default(),
            roles,
            version,
            is_own: own.is_some(),
            live: self.database.graphs.live_roles().clone(),
            rights: rights.clone(),
        }));
        Ok(rights)
    }

    /// The session's rights in a graph, if it may connect to that.
    pub(crate) fn rights_in(&self, graph: &Graph) -> Result<Rights> {
        self.enter(&self.roles()?, graph)
    }

    fn enter(&self, roles: &Arc<Roles>, graph: &Graph) -> Result<Rights> {
        self.require_role(roles)?;
        let rights = self.identity().rights(roles, graph);
        rights.check_graph(&graph.name, Privileges::CONNECT)?;
        Ok(rights)
    }

    fn require_role(&self, roles: &Roles) -> Result<RoleId> {
        let identity = self.identity();
        identity
            .role(roles)
            .ok_or_else(|| match roles.get(identity.login) {
                None => error!(
                    InsufficientPrivilege,
                    "permission denied: role \"{}\" has been dropped", self.activity.user
                ),
                Some(_) => error!(
                    InsufficientPrivilege,
                    "permission denied: the role that SET ROLE chose has been dropped or revoked"
                )
                .with_hint("RESET ROLE goes back to the role that logged in."),
            })
    }

    /// `current_user`, as of the last snapshot.
    pub(crate) fn role_name(&self) -> &str {
        self.authority
            .as_ref()
            .map_or(&self.activity.user, |known| &known.role_name)
    }

    pub(crate) fn is_admin(&self) -> bool {
        self.roles()
            .is_ok_and(|roles| self.identity().is_admin(&roles))
    }

    /// `action` completes "permission denied to …".
    pub(crate) fn require_admin(&self, action: &str) -> Result<()> {
        match self.identity().is_admin(&*self.roles()?) {
            true => Ok(()),
            false => Err(
                error!(InsufficientPrivilege, "permission denied to {action}")
                    .with_hint("Only an admin, a role with SUPERUSER, may do that."),
            ),
        }
    }

    /// To whom something belongs that this session creates.
    pub(crate) fn creator(&self) -> Result<Option<RoleId>> {
        let roles = self.roles()?;
        let role = self.require_role(&roles)?;
        Ok((!roles.is_admin(role)).then_some(role))
    }

    /// Lets a statement start on the latest snapshot, and notes what its rows depend on.
    pub(crate) fn authorize(&mut self, snapshot: &Snapshot, needs: &[Need]) -> Result<()> {
        if snapshot.rights().is_none() {
            return Ok(());
        }
        snapshot.authorize(needs)?;
        match (&mut self.clearance, &self.authority) {
            (Some(clearance), _) => clearance.needs.extend(needs),
            (none, Some(authority)) => {
                *none = Some(Clearance {
                    authority: authority.clone(),
                    catalog: snapshot.catalog().clone(),
                    needs: needs.to_vec(),
                    version: authority.version,
                });
            }
            (None, None) => {}
        }
        Ok(())
    }
}

/// The role that `SET ROLE name` chooses.
pub(crate) fn choose_role(roles: &Roles, login: RoleId, name: &str) -> Result<Option<RoleId>> {
    if name.is_empty() || name == "none" {
        return Ok(None);
    }
    let Some(role) = roles.find(name) else {
        bail!(InvalidParameterValue, "role \"{name}\" does not exist");
    };
    if !roles.has_role(login, role.id) {
        bail!(
            InsufficientPrivilege,
            "permission denied to set role \"{name}\""
        );
    }
    Ok(Some(role.id))
}
