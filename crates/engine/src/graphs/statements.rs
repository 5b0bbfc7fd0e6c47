//! Creating, dropping and choosing graphs and graph types.

use std::sync::Arc;
use std::time::{Duration, Instant};

use pergola_catalog::{Applied, GraphType};
use pergola_cypher::ast::{CreateGraphType, GraphDdl, Name};
use pergola_types::{Notice, Result, bail, error};

use super::{Graph, Registry};
use crate::ddl::bind_default;
use crate::{Connection, Outcome};

/// A client that has just hung up may not have been noticed yet.
const WAIT_FOR_SESSIONS: Duration = Duration::from_secs(1);

fn changed(message: String) -> Result<Applied> {
    Ok(Applied {
        changed: true,
        message,
    })
}

fn graphs_of_type(registry: &Registry, name: &Name) -> Vec<Arc<Graph>> {
    let is_of_type = |graph: &&Arc<Graph>| registry.type_of(graph).is_some_and(|ty| name.is(ty));
    registry.graphs.iter().filter(is_of_type).cloned().collect()
}

fn check_type_unused(registry: &Registry, name: &Name) -> Result<()> {
    match graphs_of_type(registry, name).first() {
        None => Ok(()),
        Some(graph) => Err(error!(
            DependentObjectsStillExist,
            "graph type \"{name}\" is the type of graph \"{}\"", graph.name
        )
        .at(name.span.start)
        .with_hint("DROP GRAPH TYPE … CASCADE drops the type with its graphs and their data.")),
    }
}

impl Connection {
    /// The graphs and graph types, with this transaction's changes.
    pub(crate) fn registry(&self) -> Arc<Registry> {
        let own = self.session.registry.clone();
        own.unwrap_or_else(|| self.database.graphs.published())
    }

    pub(crate) fn find_graph(&self, name: &Name) -> Result<Arc<Graph>> {
        let graph = self.registry().require(&name.text).cloned();
        graph.map_err(|error| error.at(name.span.start))
    }

    pub(crate) fn use_graph(&mut self, name: &Name) -> Result<Outcome> {
        let graph = self.find_graph(name)?;
        self.rights_in(&graph)?;
        self.session.graph = graph;
        Outcome::done("USE")
    }

    /// Does `work` with another graph as the current one.
    pub(crate) fn in_graph<T>(
        &mut self,
        name: &Name,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let graph = self.find_graph(name)?;
        let had_block = self.block.is_some();
        let own = std::mem::replace(&mut self.session.graph, graph);
        let result = crate::connection::catch_panic(|| work(self));
        if let Some(opened) = self.block.as_mut().filter(|_| !had_block) {
            opened.before.graph = own.clone();
        }
        self.session.graph = own;
        result
    }

    pub(crate) fn run_graph_ddl(&mut self, ddl: &GraphDdl) -> Result<Outcome> {
        let command = match ddl {
            GraphDdl::CreateGraphType(_) => "CREATE GRAPH TYPE",
            GraphDdl::DropGraphType { .. } => "DROP GRAPH TYPE",
            GraphDdl::CreateGraph { .. } => "CREATE DATABASE",
            GraphDdl::DropGraph { .. } => "DROP DATABASE",
        };
        self.check_registry_writable(command)?;
        if matches!(
            ddl,
            GraphDdl::CreateGraphType(_) | GraphDdl::CreateGraph { .. }
        ) {
            self.check_may_create()?;
        }
        let mut registry = Registry::clone(&self.registry());
        let applied = match ddl {
            GraphDdl::CreateGraphType(create) => self.create_graph_type(&mut registry, create),
            GraphDdl::DropGraphType {
                name,
                if_exists,
                cascade,
            } => match registry.require_type(&name.text) {
                Ok(_) => self.drop_graph_type(&mut registry, name, *cascade),
                Err(unknown) => Applied::skip_if(*if_exists, unknown.at(name.span.start)),
            },
            GraphDdl::CreateGraph {
                name,
                if_not_exists,
                graph_type,
            } => match registry.find(&name.text) {
                None => self.create_graph(&mut registry, name, graph_type.as_ref()),
                Some(_) => {
                    let error = error!(DuplicateDatabase, "graph \"{name}\" already exists");
                    Applied::skip_if(*if_not_exists, error.at(name.span.start))
                }
            },
            GraphDdl::DropGraph { name, if_exists } => match self.find_graph(name) {
                Ok(graph) => self.drop_graph(&mut registry, &graph),
                Err(unknown) => Applied::skip_if(*if_exists, unknown),
            },
        }?;
        if applied.changed {
            registry.changes_graphs = true;
            self.session.registry = Some(Arc::new(registry));
        }
        self.notices.push(Notice::new(applied.message));
        Outcome::done(command)
    }

    fn create_graph_type(
        &mut self,
        registry: &mut Registry,
        create: &CreateGraphType,
    ) -> Result<Applied> {
        let name = &create.name;
        if registry.require_type(&name.text).is_ok() && !create.or_replace {
            let error = error!(DuplicateObject, "graph type \"{name}\" already exists");
            return Applied::skip_if(create.if_not_exists, error.at(name.span.start));
        }
        if let Ok(old) = registry.require_type(&name.text) {
            self.check_owns_graph_type(old)?;
        }
        check_type_unused(registry, name)?;
        let mut graph_type = GraphType::define(create)?;
        graph_type.creator = self.creator()?;
        let snapshot = self.snapshot()?;
        let edges = create.edges.iter().map(|edge| &edge.element);
        for element in create.nodes.iter().chain(edges) {
            for property in &element.properties {
                bind_default(property, &snapshot)?;
            }
        }
        registry.types.retain(|old| !name.is(old.name()));
        registry.types.push(Arc::new(graph_type));
        changed(format!("Graph type {name} has been created."))
    }

    fn drop_graph_type(
        &mut self,
        registry: &mut Registry,
        name: &Name,
        cascade: bool,
    ) -> Result<Applied> {
        self.check_owns_graph_type(registry.require_type(&name.text)?)?;
        if !cascade {
            check_type_unused(registry, name)?;
        }
        for graph in graphs_of_type(registry, name) {
            let dropped = self.drop_graph(registry, &graph)?;
            self.notices.push(Notice::new(dropped.message));
        }
        registry.types.retain(|old| !name.is(old.name()));
        changed(format!("Graph type {name} has been dropped."))
    }

    fn create_graph(
        &mut self,
        registry: &mut Registry,
        name: &Name,
        type_name: Option<&Name>,
    ) -> Result<Applied> {
        let graph_type = type_name.map(|ty| {
            let found = registry.require_type(&ty.text).cloned();
            found.map_err(|error| error.at(ty.span.start))
        });
        let graph_type = graph_type.transpose()?;
        let graph = self.database.graphs.create(&name.text, self.creator()?)?;
        if let Some(graph_type) = graph_type {
            let mut transaction = graph.store().begin();
            transaction.change_catalog(|catalog| {
                catalog.clone_from(graph_type.tables());
                Ok(())
            })?;
            transaction.commit()?;
            registry
                .typed
                .push((graph.id, graph_type.name().to_owned()));
        }
        registry.graphs.push(graph);
        changed(format!("Graph {name} has been created."))
    }

    fn drop_graph(&mut self, registry: &mut Registry, graph: &Graph) -> Result<Applied> {
        self.check_owns_graph(graph)?;
        let name = &graph.name;
        if graph.id == self.session.graph.id {
            let error = error!(
                ObjectInUse,
                "cannot drop graph \"{name}\": it is the current one"
            );
            return Err(error.with_hint("Choose another with USE first."));
        }
        let deadline = Instant::now() + WAIT_FOR_SESSIONS;
        while graph.is_published() && self.others_use(graph) {
            if Instant::now() > deadline {
                bail!(
                    ObjectInUse,
                    "graph \"{name}\" is being accessed by other users"
                );
            }
            self.interrupt.check()?;
            std::thread::sleep(Duration::from_millis(10));
        }
        registry.graphs.retain(|other| other.id != graph.id);
        registry.typed.retain(|(id, _)| *id != graph.id);
        changed(format!("Graph {name} has been dropped."))
    }

    fn others_use(&self, graph: &Graph) -> bool {
        self.database.activities.all().iter().any(|other| {
            other.process_id != self.process_id() && other.state.lock().graph == graph.name
        })
    }
}
