//! A server's graphs, graph types and roles at one moment.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use pergola_catalog::{GraphId, GraphType, Roles};
use pergola_types::{Result, error};

use super::Graph;

/// An immutable value: a transaction changes a copy, and its commit publishes that.
#[derive(Clone)]
pub(crate) struct Registry {
    /// Of the published registry that this is, or was copied from.
    pub(super) version: u64,
    pub graphs: Vec<Arc<Graph>>,
    pub types: Vec<Arc<GraphType>>,
    /// The ids of the graphs that have a type, each with the type's name.
    pub(super) typed: Vec<(GraphId, String)>,
    pub roles: Arc<Roles>,
    /// Of the published roles that `roles` are, or were copied from.
    pub roles_version: u64,
    /// In a transaction's copy: more than the roles has changed.
    pub changes_graphs: bool,
}

/// The published roles. Whether they have changed is known without a lock.
pub(crate) struct LiveRoles {
    version: AtomicU64,
    current: RwLock<(Arc<Roles>, u64)>,
}

impl LiveRoles {
    pub(super) fn new(registry: &Registry) -> Self {
        Self {
            version: AtomicU64::new(registry.roles_version),
            current: RwLock::new((registry.roles.clone(), registry.roles_version)),
        }
    }

    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    /// With their version.
    pub fn get(&self) -> (Arc<Roles>, u64) {
        self.current.read().clone()
    }

    pub(super) fn set(&self, registry: &Registry) {
        let mut current = self.current.write();
        *current = (registry.roles.clone(), registry.roles_version);
        self.version
            .store(registry.roles_version, Ordering::Release);
    }
}

impl Registry {
    pub(super) fn new(roles: Arc<Roles>, types: Vec<Arc<GraphType>>) -> Self {
        Self {
            version: 0,
            graphs: Vec::new(),
            types,
            typed: Vec::new(),
            roles,
            roles_version: 0,
            changes_graphs: false,
        }
    }

    pub fn roles_mut(&mut self) -> &mut Roles {
        Arc::make_mut(&mut self.roles)
    }

    pub fn find(&self, name: &str) -> Option<&Arc<Graph>> {
        let mut graphs = self.graphs.iter();
        graphs.find(|graph| graph.name.eq_ignore_ascii_case(name))
    }

    pub fn require(&self, name: &str) -> Result<&Arc<Graph>> {
        self.find(name).ok_or_else(|| {
            error!(InvalidCatalogName, "graph \"{name}\" does not exist")
                .suggesting(name, self.graphs.iter().map(|graph| &graph.name))
        })
    }

    pub fn require_type(&self, name: &str) -> Result<&Arc<GraphType>> {
        let mut types = self.types.iter();
        let found = types.find(|known| known.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| {
            error!(UndefinedObject, "graph type \"{name}\" does not exist")
                .suggesting(name, self.types.iter().map(|known| known.name()))
        })
    }

    pub fn type_of(&self, graph: &Graph) -> Option<&str> {
        let typed = self.typed.iter().find(|(id, _)| *id == graph.id);
        typed.map(|(_, name)| name.as_str())
    }
}
