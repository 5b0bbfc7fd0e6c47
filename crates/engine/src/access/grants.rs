//! `GRANT` and `REVOKE` of privileges.

use std::sync::Arc;

use pergola_catalog::{Catalog, Entry, Grant, Object, Privileges, Rights, RoleId, Roles};
use pergola_cypher::ast::{self, GrantTarget, Name};
use pergola_types::{Error, Result, SqlState, error};

use super::ownership::{not_owner, table_or_view};
use crate::Connection;
use crate::graphs::Graph;

/// PostgreSQL's, with nothing here to apply to.
const MISSING_PRIVILEGES: [&str; 6] = [
    "execute",
    "maintain",
    "references",
    "set",
    "trigger",
    "truncate",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    Grant,
    Revoke,
}

/// One object that a statement names.
struct Target {
    graph: Arc<Graph>,
    object: Object,
    /// As in `table User`.
    description: String,
    creator: Option<RoleId>,
}

impl Target {
    fn of_graph(graph: Arc<Graph>) -> Self {
        Self {
            object: Object::Graph,
            description: format!("graph \"{}\"", graph.name),
            creator: graph.creator,
            graph,
        }
    }

    fn grant_to(&self, role: RoleId) -> Grant {
        let (graph, object) = (self.graph.id, self.object);
        Grant {
            graph,
            object,
            role,
        }
    }
}

fn privileges(grant: &ast::Grant, change: Change) -> Result<Privileges> {
    // The last are those that every role has for good, and that scripts for PostgreSQL grant.
    let (kind, all, universal): (_, _, &[&str]) = match grant.target {
        GrantTarget::Graphs(_) => ("graph", Privileges::OF_GRAPH, &["temp", "temporary"]),
        GrantTarget::Schema => ("schema", Privileges::CREATE, &["usage"]),
        GrantTarget::Tables(_) | GrantTarget::AllTables => ("table", Privileges::OF_TABLE, &[]),
        GrantTarget::Sequences(_) | GrantTarget::AllSequences => {
            ("sequence", Privileges::OF_SEQUENCE, &[])
        }
    };
    let Some(names) = &grant.privileges else {
        return Ok(all);
    };
    let one = |name: &Name| {
        let (word, shown) = (name.text.as_str(), name.text.to_uppercase());
        match Privileges::named(word) {
            _ if universal.contains(&word) && change == Change::Grant => Ok(Privileges::NONE),
            _ if universal.contains(&word) => {
                Err(Error::unsupported(format!("revoking {shown} on a {kind}")))
            }
            Some(privilege) if all.has_all(privilege) => Ok(privilege),
            None if MISSING_PRIVILEGES.contains(&word) => {
                Err(Error::unsupported(format!("the privilege {shown}")))
            }
            _ => Err(error!(
                InvalidGrantOperation,
                "invalid privilege type {shown} for a {kind}"
            )
            .with_hint(format!("A {kind} has {all}."))),
        }
        .map_err(|error| error.at(name.span.start))
    };
    names
        .iter()
        .try_fold(Privileges::NONE, |named, name| Ok(named | one(name)?))
}

/// The tables, views or sequences that `target` names.
fn objects(catalog: &Catalog, target: &GrantTarget) -> Result<Vec<Object>> {
    match target {
        GrantTarget::Graphs(_) | GrantTarget::Schema => Ok(vec![Object::Graph]),
        GrantTarget::AllTables => {
            let nodes = catalog.node_tables().map(|table| table.id);
            let rels = catalog.rel_tables().map(|table| table.id);
            let views = catalog.views().map(|view| view.id);
            Ok(nodes.chain(rels).chain(views).map(Object::Table).collect())
        }
        GrantTarget::AllSequences => Ok(catalog
            .sequences()
            .map(|known| Object::Sequence(known.id))
            .collect()),
        GrantTarget::Tables(names) => {
            let one = |name: &Name| {
                let sequence = || Some(Object::Sequence(catalog.sequence(&name.text)?.id));
                let found = table_or_view(catalog, name)
                    .map(Object::Table)
                    .or_else(sequence);
                found.ok_or_else(|| catalog.unknown_table(&name.text).at(name.span.start))
            };
            names.iter().map(one).collect()
        }
        GrantTarget::Sequences(names) => {
            let one = |name: &Name| match catalog.require_sequence(&name.text) {
                Ok(sequence) => Ok(Object::Sequence(sequence.id)),
                Err(unknown) => Err(unknown.at(name.span.start)),
            };
            names.iter().map(one).collect()
        }
    }
}

/// What `rights` come to on an object, by whatever way.
fn held(rights: &Rights, catalog: &Catalog, object: Object) -> Privileges {
    match object {
        Object::Graph => rights.on_graph(),
        Object::Table(table) => rights.on_table(catalog, table),
        Object::Sequence(id) => catalog
            .sequence_by_id(id)
            .map_or(Privileges::NONE, |known| rights.on_sequence(catalog, known)),
    }
}

impl Connection {
    pub(super) fn change_grants(
        &mut self,
        roles: &mut Roles,
        statement: &ast::Grant,
        change: Change,
    ) -> Result<()> {
        let privileges = privileges(statement, change)?;
        let catalog = self.snapshot()?.catalog().clone();
        let targets = self.targets(&catalog, &statement.target)?;
        // Roles are newer than the transaction's snapshot, so they may have grants on what it lacks.
        let latest = self.session.graph.store().snapshot().catalog().clone();
        let latest_targets = match (change, &statement.target) {
            (Change::Revoke, GrantTarget::AllTables | GrantTarget::AllSequences) => {
                self.targets(&latest, &statement.target)?
            }
            _ => Vec::new(),
        };
        for name in &statement.roles {
            let role = match name.text.as_str() {
                "public" => RoleId::PUBLIC,
                _ => self.role_named(roles, name)?,
            };
            for target in targets.iter().chain(&latest_targets) {
                self.interrupt.check()?;
                let grant = target.grant_to(role);
                match change {
                    Change::Grant => roles.grant(grant, privileges),
                    Change::Revoke => {
                        revoke(roles, grant, privileges, &catalog);
                        revoke(roles, grant, privileges, &latest);
                    }
                }
            }
            if change == Change::Revoke {
                if statement.target == GrantTarget::AllTables {
                    let whole = Target::of_graph(self.session.graph.clone());
                    if self.rights_in(&whole.graph)?.owns_graph() {
                        roles.revoke(whole.grant_to(role), privileges);
                    }
                }
                self.warn_if_still_held(roles, (role, name), privileges, &targets, &catalog);
            }
        }
        Ok(())
    }

    /// Refuses an object that the session's role does not own.
    fn targets(&self, catalog: &Catalog, target: &GrantTarget) -> Result<Vec<Target>> {
        if let GrantTarget::Tables(names) = target {
            (names.iter()).try_for_each(|name| self.refuse_temporary("a privilege", name))?;
        }
        let graph = &self.session.graph;
        let within = |object| {
            let (description, creator) = match object {
                Object::Graph => return Target::of_graph(graph.clone()),
                Object::Table(id) => (catalog.describe(id), catalog.creator_of(id)),
                Object::Sequence(id) => {
                    catalog
                        .sequence_by_id(id)
                        .map_or_else(Default::default, |known| {
                            (
                                format!("sequence {}", known.name),
                                catalog.creator_of_sequence(known),
                            )
                        })
                }
            };
            Target {
                graph: graph.clone(),
                object,
                description,
                creator,
            }
        };
        let targets: Vec<_> = match target {
            GrantTarget::Graphs(names) => {
                let graphs = names
                    .iter()
                    .map(|name| self.find_graph(name).map(Target::of_graph));
                graphs.collect::<Result<_>>()?
            }
            _ => objects(catalog, target)?.into_iter().map(within).collect(),
        };
        for target in &targets {
            if !self.rights_in(&target.graph)?.owns(target.creator) {
                return Err(not_owner(&target.description));
            }
        }
        Ok(targets)
    }

    /// Grants add up, so a REVOKE can succeed and take nothing away. That must not pass unnoticed.
    fn warn_if_still_held(
        &mut self,
        roles: &Roles,
        (role, name): (RoleId, &Name),
        revoked: Privileges,
        targets: &[Target],
        catalog: &Catalog,
    ) {
        // Everyone who follows `REVOKE ALL` with narrower grants would hear of PUBLIC's CONNECT.
        let revoked = match revoked {
            Privileges::OF_GRAPH => revoked - Privileges::CONNECT,
            _ => revoked,
        };
        let roles = Arc::new(roles.clone());
        let kept = targets.iter().find_map(|target| {
            let rights = Rights::new(
                roles.clone(),
                Some(role),
                target.graph.id,
                target.graph.creator,
            );
            let kept = held(&rights, catalog, target.object) & revoked;
            (!kept.is_empty()).then_some((kept, &target.description))
        });
        if let Some((kept, object)) = kept {
            let message = format!(
                "role \"{name}\" still has {kept} on {object}: through a wider grant, through PUBLIC or \
                 another role, or as an owner or an admin"
            );
            self.warn(SqlState::Warning, &message);
        }
    }
}

/// Also on what the object contains: a graph's tables, or a rel table's children.
fn revoke(roles: &mut Roles, grant: Grant, privileges: Privileges, catalog: &Catalog) {
    roles.revoke(grant, privileges);
    match grant.object {
        Object::Graph if privileges.has_all(Privileges::OF_GRAPH) => {
            roles.revoke_within(grant.graph, grant.role, privileges | Privileges::USAGE);
        }
        Object::Graph => roles.revoke_within(grant.graph, grant.role, privileges),
        Object::Table(table) => {
            if let Some(Entry::Rel(rels)) = catalog.entry(table) {
                for child in &rels.children {
                    roles.revoke(
                        Grant {
                            object: Object::Table(child.id),
                            ..grant
                        },
                        privileges,
                    );
                }
            }
        }
        Object::Sequence(_) => {}
    }
}
