//! The graphs and graph types of a server. Each graph is a store in a directory of its own, and a
//! small file, replaced whole, lists them.

mod directory;
mod statements;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};
use pergola_catalog::GraphType;
use pergola_storage::{Store, StoreOptions};
use pergola_types::{Error, Result, bail, error};

use self::directory::{Directory, ListedGraph, Listing};
use crate::database::DEFAULT_NAME;

pub(crate) struct Graph {
    /// Names its directory.
    pub id: u64,
    pub name: String,
    store: Store,
    path: PathBuf,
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

    /// What this leaves behind goes at the next start, because nothing lists it.
    fn destroy(&self) {
        self.is_dropped.store(true, Ordering::Release);
        let closed = self.store.close();
        if let Err(error) = directory::remove(&self.path).and(closed) {
            tracing::warn!(graph = self.name, %error, "a dropped graph was not removed cleanly");
        }
    }
}

impl Drop for Graph {
    fn drop(&mut self) {
        if !self.is_published() {
            self.destroy();
        }
    }
}

/// An immutable value: a transaction changes a copy, and its commit publishes that.
#[derive(Clone, Default)]
pub(crate) struct Registry {
    /// Of the published registry that this is, or was copied from.
    version: u64,
    pub graphs: Vec<Arc<Graph>>,
    pub types: Vec<Arc<GraphType>>,
    /// The ids of the graphs that have a type, each with the type's name.
    typed: Vec<(u64, String)>,
}

impl Registry {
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

pub(crate) struct Graphs {
    directory: Directory,
    store_options: StoreOptions,
    published: RwLock<Arc<Registry>>,
    /// Held while the file is written, which readers of `published` do not wait for.
    publishing: Mutex<()>,
    next_id: AtomicU64,
}

impl Graphs {
    pub fn open(path: &Path, store_options: StoreOptions) -> Result<Self> {
        let (directory, listing) = Directory::open(path)?;
        let graphs = Self {
            directory,
            store_options,
            published: RwLock::default(),
            publishing: Mutex::default(),
            next_id: AtomicU64::new(listing.next_graph),
        };
        let mut registry = Registry {
            types: listing.graph_types,
            ..Registry::default()
        };
        for listed in listing.graphs {
            registry
                .graphs
                .push(graphs.open_graph(listed.id, listed.name, true)?);
            registry
                .typed
                .extend(listed.graph_type.map(|name| (listed.id, name)));
        }
        if listing.next_graph == 0 {
            registry.graphs.push(graphs.create(DEFAULT_NAME)?);
            graphs.publish(&registry)?;
        } else {
            *graphs.published.write() = Arc::new(registry);
        }
        Ok(graphs)
    }

    pub fn published(&self) -> Arc<Registry> {
        self.published.read().clone()
    }

    fn open_graph(&self, id: u64, name: String, is_published: bool) -> Result<Arc<Graph>> {
        let path = self.directory.graph_path(id);
        Ok(Arc::new(Graph {
            id,
            name,
            store: Store::open(&path, self.store_options.clone())?,
            path,
            is_published: AtomicBool::new(is_published),
            is_dropped: AtomicBool::new(false),
        }))
    }

    /// An empty graph, which no registry lists yet.
    fn create(&self, name: &str) -> Result<Arc<Graph>> {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        self.directory.make_graph_directory(id)?;
        self.open_graph(id, name.to_owned(), false)
    }

    /// Commits a changed copy, unless another has been committed since it was made.
    pub fn publish(&self, registry: &Registry) -> Result<()> {
        let _publishing = self.publishing.lock();
        let old = self.published();
        if old.version != registry.version {
            return Err(concurrent_change());
        }
        let listed = |graph: &Arc<Graph>| ListedGraph {
            id: graph.id,
            name: graph.name.clone(),
            graph_type: registry.type_of(graph).map(str::to_owned),
        };
        // First, because even a write that reports failure may have replaced the file.
        for graph in &registry.graphs {
            graph.is_published.store(true, Ordering::Release);
        }
        self.directory.write(&Listing {
            next_graph: self.next_id.load(Ordering::Relaxed),
            graphs: registry.graphs.iter().map(listed).collect(),
            graph_types: registry.types.clone(),
        })?;
        *self.published.write() = Arc::new(Registry {
            version: old.version + 1,
            ..registry.clone()
        });
        let is_kept = |graph: &Graph| registry.graphs.iter().any(|kept| kept.id == graph.id);
        let dropped = old.graphs.iter().filter(|graph| !is_kept(graph));
        dropped.for_each(|graph| graph.destroy());
        Ok(())
    }

    /// Closes every graph, and reports the first failure.
    pub fn close(&self) -> Result<()> {
        let registry = self.published();
        let results: Vec<_> = registry.graphs.iter().map(|g| g.store.close()).collect();
        results.into_iter().collect()
    }
}

fn concurrent_change() -> Error {
    error!(
        SerializationFailure,
        "another transaction changed the graphs or graph types"
    )
}
