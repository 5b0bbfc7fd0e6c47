//! What one role may do in one graph.

use std::sync::Arc;

use pergola_types::{Error, Result, TableId, error};

use super::{Grant, GraphId, Need, Object, Privileges, RoleId, Roles};
use crate::{Catalog, Entry, Sequence};

#[derive(Debug, Clone)]
pub struct Rights {
    roles: Arc<Roles>,
    graph: GraphId,
    /// The roles whose grants count: its own, those that it is a member of, and `PUBLIC`.
    held: Vec<RoleId>,
    /// It is an admin, or created the graph.
    owns_graph: bool,
    on_graph: Privileges,
}

impl Rights {
    /// `None`, like a role that has been dropped, has none at all.
    pub fn new(
        roles: Arc<Roles>,
        role: Option<RoleId>,
        graph: GraphId,
        graph_creator: Option<RoleId>,
    ) -> Self {
        let mut held = Vec::from_iter(role.into_iter().flat_map(|role| roles.held_by(role)));
        if !held.is_empty() || role == Some(RoleId::PUBLIC) {
            held.push(RoleId::PUBLIC);
        }
        let mut rights = Self {
            owns_graph: role.is_some_and(|role| roles.is_admin(role))
                || graph_creator.is_some_and(|creator| held.contains(&creator)),
            roles,
            graph,
            held,
            on_graph: Privileges::OF_GRAPH,
        };
        if !rights.owns_graph {
            rights.on_graph = rights.granted(Object::Graph);
        }
        rights
    }

    pub fn owns_graph(&self) -> bool {
        self.owns_graph
    }

    /// Whether it may alter, drop and grant an object of the graph that has this creator.
    pub fn owns(&self, creator: Option<RoleId>) -> bool {
        self.owns_graph || creator.is_some_and(|creator| self.held.contains(&creator))
    }

    fn granted(&self, object: Object) -> Privileges {
        let graph = self.graph;
        let each = self.held.iter().map(|&role| {
            self.roles.granted(Grant {
                graph,
                object,
                role,
            })
        });
        each.fold(Privileges::NONE, |all, one| all | one)
    }

    pub fn on_graph(&self) -> Privileges {
        self.on_graph
    }

    /// On a table, a child or a view. A child has those on its table too.
    pub fn on_table(&self, catalog: &Catalog, table: TableId) -> Privileges {
        if self.owns(catalog.creator_of(table)) {
            return Privileges::OF_TABLE;
        }
        let mut held = self.on_graph | self.granted(Object::Table(table));
        if let Some(Entry::Child(parent, _)) = catalog.entry(table) {
            held |= self.granted(Object::Table(parent.id));
        }
        held & Privileges::OF_TABLE
    }

    /// Whoever may write to a table may draw from its SERIALs, and whoever may write to the whole
    /// graph may draw from any sequence.
    pub fn on_sequence(&self, catalog: &Catalog, sequence: &Sequence) -> Privileges {
        if self.owns(catalog.creator_of_sequence(sequence)) {
            return Privileges::OF_SEQUENCE;
        }
        let around = match sequence
            .owner
            .map(|table| (table, catalog.rel_table(table)))
        {
            None => self.on_graph,
            Some((table, None)) => self.on_table(catalog, table),
            Some((table, Some(rels))) => {
                let each = rels
                    .children
                    .iter()
                    .map(|child| self.on_table(catalog, child.id));
                each.fold(self.on_table(catalog, table), |all, one| all | one)
            }
        };
        let mut held = self.granted(Object::Sequence(sequence.id)) | (around & Privileges::SELECT);
        if around.has_any(Privileges::INSERT | Privileges::UPDATE) {
            held |= Privileges::USAGE;
        }
        held
    }

    pub fn check(&self, catalog: &Catalog, needs: &[Need]) -> Result<()> {
        for need in needs {
            if self.on_graph.has_all(need.privileges) {
                continue;
            }
            let missing = need.privileges - self.on_table(catalog, need.table);
            if !missing.is_empty() {
                return Err(denied(&catalog.describe(need.table), missing));
            }
        }
        Ok(())
    }

    /// Passes with `USAGE` or with `otherwise`, as `nextval` and `currval` do in PostgreSQL.
    pub fn check_sequence(
        &self,
        catalog: &Catalog,
        sequence: &Sequence,
        otherwise: Privileges,
    ) -> Result<()> {
        match self
            .on_sequence(catalog, sequence)
            .has_any(Privileges::USAGE | otherwise)
        {
            true => Ok(()),
            false => Err(denied(
                &format!("sequence {}", sequence.name),
                Privileges::USAGE,
            )),
        }
    }

    pub fn check_graph(&self, name: &str, wanted: Privileges) -> Result<()> {
        match self.on_graph.has_all(wanted) {
            true => Ok(()),
            false => Err(denied(&format!("graph \"{name}\""), wanted)),
        }
    }
}

fn denied(object: &str, missing: Privileges) -> Error {
    error!(InsufficientPrivilege, "permission denied for {object}")
        .with_hint(format!("The role needs {missing} on it."))
}

impl Catalog {
    /// Of a table, a child or a view. `None` if an admin created it.
    pub fn creator_of(&self, table: TableId) -> Option<RoleId> {
        match self.entry(table) {
            Some(Entry::Node(nodes)) => nodes.creator,
            Some(Entry::Rel(rels) | Entry::Child(rels, _)) => rels.creator,
            None => self.view_by_id(table)?.creator,
        }
    }

    /// A SERIAL's sequence belongs to whoever created its table.
    pub fn creator_of_sequence(&self, sequence: &Sequence) -> Option<RoleId> {
        sequence
            .owner
            .map_or(sequence.creator, |table| self.creator_of(table))
    }

    /// `table User` or `view Adults`, for a message.
    pub fn describe(&self, table: TableId) -> String {
        match (self.entry(table), self.view_by_id(table)) {
            (Some(Entry::Child(rels, _)), _) if rels.children.len() == 1 => {
                format!("table {}", rels.name)
            }
            (Some(entry), _) => format!("table {}", self.name_of(entry)),
            (None, Some(view)) => format!("view {}", view.name),
            (None, None) => "a table that has been dropped".to_owned(),
        }
    }

    pub fn contains(&self, object: Object) -> bool {
        match object {
            Object::Graph => true,
            Object::Table(id) => self.entry(id).is_some() || self.view_by_id(id).is_some(),
            Object::Sequence(id) => self.sequence_by_id(id).is_some(),
        }
    }
}
