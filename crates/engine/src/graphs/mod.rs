//! The graphs, graph types and roles of a server. Each graph is a store in a directory of its own,
//! and a small file, replaced whole, lists them and holds the rest.

mod backup;
mod check;
mod directory;
mod listing;
mod registry;
mod statements;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard, RwLock};
use pergola_catalog::{GraphId, RoleId, Roles};
use pergola_storage::{Store, StoreOptions, Transaction};
use pergola_types::{Error, Result, bail, error};
use ring::rand::{SecureRandom, SystemRandom};

use self::directory::DataDirectory;
use self::listing::{Access, ListedGraph, Listing, ListingFile};
pub(crate) use self::registry::{LiveRoles, Registry};
use crate::database::DEFAULT_NAME;

pub(crate) struct Graph {
    pub id: GraphId,
    pub name: String,
    /// `None` if an admin created it.
    pub creator: Option<RoleId>,
    store: Store,
    /// Until the transaction that created it commits, its files go when it does.
    is_published: AtomicBool,
    is_dropped: AtomicBool,
}

impl Graph {
    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn is_published(&self) -> bool {
        self.is_published.load(Ordering::Acquire)
    }

    pub fn check_not_dropped(&self) -> Result<()> {
        if self.is_dropped.load(Ordering::Acquire) {
            bail!(InvalidCatalogName, "graph \"{}\" was dropped", self.name);
        }
        Ok(())
    }

    /// Whoever is reading it may go on. What is left of its files goes at the next start, because
    /// nothing lists them.
    fn destroy(&self) {
        self.is_dropped.store(true, Ordering::Release);
        self.store.discard();
    }
}

impl Drop for Graph {
    fn drop(&mut self) {
        if !self.is_published() {
            self.destroy();
        }
    }
}

pub(crate) struct Graphs {
    directory: DataDirectory,
    store_options: StoreOptions,
    published: RwLock<Arc<Registry>>,
    /// Held while the file is written, which readers of `published` do not wait for.
    file: Mutex<ListingFile>,
    /// As `file` says, for commits to ask without its lock.
    is_in_doubt: AtomicBool,
    next_id: AtomicU64,
    live_roles: Arc<LiveRoles>,
    secret: [u8; 32],
}

impl Graphs {
    pub fn open(path: &Path, store_options: StoreOptions) -> Result<Self> {
        let (directory, listing) = DataDirectory::open(&store_options.file_system, path)?;
        let file = ListingFile::new(directory.root.clone(), listing.clone());
        let access = match listing.access {
            Some(access) => access,
            None => Access {
                roles: Arc::new(Roles::new(DEFAULT_NAME)),
                secret: random_bytes()?,
                commits_with: None,
            },
        };
        let mut registry = Registry::new(access.roles, listing.graph_types);
        let mut graphs = Self {
            directory,
            store_options,
            published: RwLock::new(Arc::new(registry.clone())),
            file: Mutex::new(file),
            is_in_doubt: AtomicBool::new(false),
            next_id: AtomicU64::new(listing.next_graph),
            live_roles: Arc::new(LiveRoles::new(&registry)),
            secret: access.secret,
        };
        for listed in listing.graphs {
            let graph = graphs.open_graph(listed.id, listed.name, listed.creator, true)?;
            registry.graphs.push(graph);
            registry
                .typed
                .extend(listed.graph_type.map(|name| (listed.id, name)));
        }
        graphs.finish_interrupted_commit(&mut registry)?;
        if listing.next_graph == 0 {
            registry.graphs.push(graphs.create(DEFAULT_NAME, None)?);
            graphs.publish(&registry)?;
        } else {
            graphs.live_roles.set(&registry);
            *graphs.published.write() = Arc::new(registry);
        }
        Ok(graphs)
    }

    /// See [`publish_with`](Self::publish_with).
    fn finish_interrupted_commit(&mut self, registry: &mut Registry) -> Result<()> {
        let is_committed = |draft: &Access| {
            let marks = registry
                .graphs
                .iter()
                .map(|graph| (graph.id, graph.store.snapshot().catalog().commit_mark));
            marks
                .filter_map(|(id, mark)| Some((id, mark?)))
                .any(|marked| Some(marked) == draft.commits_with)
        };
        if let Some(draft) = Listing::read_draft(&self.directory.root)?
            && let Some(access) = draft.access.clone().filter(is_committed)
        {
            self.file.get_mut().adopt_draft(draft)?;
            (registry.roles, self.secret) = (access.roles, access.secret);
        }
        Ok(())
    }

    pub fn published(&self) -> Arc<Registry> {
        self.published.read().clone()
    }

    pub fn live_roles(&self) -> &Arc<LiveRoles> {
        &self.live_roles
    }

    /// Random, and kept from the first change of a role on.
    pub fn secret(&self) -> &[u8] {
        &self.secret
    }

    fn open_graph(
        &self,
        id: GraphId,
        name: String,
        creator: Option<RoleId>,
        is_published: bool,
    ) -> Result<Arc<Graph>> {
        let path = self.directory.graph(id).path;
        let options = self.store_options.clone();
        let store = match is_published {
            true => Store::open_existing(&path, options)?,
            false => Store::open(&path, options)?,
        };
        Ok(Arc::new(Graph {
            id,
            name,
            creator,
            store,
            is_published: AtomicBool::new(is_published),
            is_dropped: AtomicBool::new(false),
        }))
    }

    /// An empty graph, which no registry lists yet.
    fn create(&self, name: &str, creator: Option<RoleId>) -> Result<Arc<Graph>> {
        let id = GraphId(self.next_id.fetch_add(1, Ordering::Relaxed));
        self.directory.make_room_for_graphs()?;
        self.open_graph(id, name.to_owned(), creator, false)
    }

    /// Until the guard goes, no registry is published, so the roles and the stores agree.
    fn hold_still(&self) -> MutexGuard<'_, ListingFile> {
        self.file.lock()
    }

    fn listing(&self, registry: &Registry) -> Listing {
        let listed = |graph: &Arc<Graph>| ListedGraph {
            id: graph.id,
            name: graph.name.clone(),
            graph_type: registry.type_of(graph).map(str::to_owned),
            creator: graph.creator,
        };
        Listing {
            next_graph: self.next_id.load(Ordering::Relaxed),
            graphs: registry.graphs.iter().map(listed).collect(),
            graph_types: registry.types.clone(),
            access: (*registry.roles != Roles::new(DEFAULT_NAME)).then(|| Access {
                roles: registry.roles.clone(),
                secret: self.secret,
                commits_with: None,
            }),
        }
    }

    /// Commits a changed copy, unless another has been committed since it was made.
    pub fn publish(&self, registry: &Registry) -> Result<()> {
        let mut file = self.hold_still();
        let next = self.successor(registry, None)?;
        let replaced = file.replace(self.listing(&next));
        (self.is_in_doubt).store(file.is_in_doubt(), Ordering::Release);
        // A graph that a restart may find in the listing has to keep its files.
        if replaced.is_ok() || file.is_in_doubt() {
            for graph in &next.graphs {
                graph.is_published.store(true, Ordering::Release);
            }
        }
        replaced.map(|()| self.replace(next))
    }

    /// Fails while a restart could find a change that was reported as failed. That may be a
    /// `DROP GRAPH`, which would take later commits with it.
    pub fn settle(&self) -> Result<()> {
        if self.is_in_doubt.load(Ordering::Acquire) {
            let mut file = self.hold_still();
            file.settle()?;
            self.is_in_doubt.store(false, Ordering::Release);
        }
        Ok(())
    }

    /// Commits changed roles and a transaction on a graph as one. The new listing is made durable
    /// as a draft, with a mark that the transaction then commits too. After a crash, a draft counts
    /// if the graph has its mark.
    pub fn publish_with(
        &self,
        registry: &Registry,
        graph: &Arc<Graph>,
        mut transaction: Transaction,
    ) -> Result<()> {
        let mut file = self.hold_still();
        let next = self.successor(registry, Some(graph.id))?;
        let mark = u64::from_le_bytes(random_bytes()?);
        let mut listing = self.listing(&next);
        listing.access = Some(Access {
            roles: next.roles.clone(),
            secret: self.secret,
            commits_with: Some((graph.id, mark)),
        });
        transaction.change_catalog(|catalog| {
            catalog.commit_mark = Some(mark);
            Ok(())
        })?;
        file.replace_with(listing, graph, || transaction.commit())?;
        self.replace(next);
        Ok(())
    }

    /// A changed copy as it is to be published. What is `being_written` has tables yet to be seen.
    fn successor(&self, changed: &Registry, being_written: Option<GraphId>) -> Result<Registry> {
        let old = self.published();
        if old.version != changed.version {
            return Err(concurrent_change());
        }
        let mut next = Registry {
            version: old.version + 1,
            changes_graphs: false,
            ..changed.clone()
        };
        if !Arc::ptr_eq(&old.roles, &changed.roles) {
            let catalog = |graph: &Arc<Graph>| (graph.id, graph.store.snapshot().catalog().clone());
            let catalogs: HashMap<_, _> = changed.graphs.iter().map(catalog).collect();
            next.roles_mut().prune(|graph, object| {
                Some(graph) == being_written
                    || catalogs
                        .get(&graph)
                        .is_some_and(|catalog| catalog.contains(object))
            });
            next.roles_version += 1;
        }
        Ok(next)
    }

    fn replace(&self, next: Registry) {
        let next = Arc::new(next);
        let old = {
            // Within the lock, so that nobody copies a registry whose roles are not the live ones.
            let mut published = self.published.write();
            self.live_roles.set(&next);
            std::mem::replace(&mut *published, next.clone())
        };
        let kept: HashSet<_> = next.graphs.iter().map(|graph| graph.id).collect();
        let dropped = old.graphs.iter().filter(|graph| !kept.contains(&graph.id));
        dropped.for_each(|graph| graph.destroy());
    }

    /// Closes every graph, and reports the first failure.
    pub fn close(&self) -> Result<()> {
        let registry = self.published();
        let results: Vec<_> = registry.graphs.iter().map(|g| g.store.close()).collect();
        let settled = self.hold_still().settle();
        results.into_iter().chain([settled]).collect()
    }
}

pub(crate) fn concurrent_change() -> Error {
    error!(
        SerializationFailure,
        "another transaction changed the graphs, graph types, roles or grants"
    )
}

pub(crate) fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled.map_err(|_| error!(IoError, "the system gave no random numbers"))?;
    Ok(bytes)
}
