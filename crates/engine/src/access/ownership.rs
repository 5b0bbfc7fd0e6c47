//! Who may change a schema: creating needs CREATE on the graph, and all else needs ownership.

use pergola_catalog::{Catalog, Entry, GraphType, Need, Privileges, Rights, RoleId};
use pergola_cypher::ast::{AlterAction, Ddl, Endpoints, Name, ObjectKind};
use pergola_storage::Snapshot;
use pergola_types::{Error, LogicalType, Result, TableId, error};

use crate::Connection;
use crate::graphs::Graph;

/// The built-in functions that give way to a macro of their name.
const HIDDEN_BY_MACROS: [&str; 4] = ["cast", "cost", "endnode", "startnode"];

pub(super) fn not_owner(object: &str) -> Error {
    error!(
        InsufficientPrivilege,
        "permission denied: must be owner of {object}"
    )
}

pub(super) fn table_or_view(catalog: &Catalog, name: &Name) -> Option<TableId> {
    let view = catalog.view(&name.text).map(|view| view.id);
    view.or_else(|| catalog.find(&name.text).map(Entry::id))
}

/// A name that stands for nothing passes each check, and is left to the rules of the catalog.
struct Schema<'a> {
    catalog: &'a Catalog,
    rights: &'a Rights,
}

impl Schema<'_> {
    fn check_owns(&self, creator: Option<RoleId>, object: &str) -> Result<()> {
        match self.rights.owns(creator) {
            true => Ok(()),
            false => Err(not_owner(object)),
        }
    }

    fn check_owns_table(&self, table: TableId) -> Result<()> {
        self.check_owns(
            self.catalog.creator_of(table),
            &self.catalog.describe(table),
        )
    }

    fn check_owns_named(&self, kind: ObjectKind, name: &Name) -> Result<()> {
        let catalog = self.catalog;
        let (word, creator) = match kind {
            ObjectKind::Table | ObjectKind::View => {
                return table_or_view(catalog, name).map_or(Ok(()), |id| self.check_owns_table(id));
            }
            ObjectKind::Sequence => (
                "sequence",
                catalog
                    .sequence(&name.text)
                    .map(|known| catalog.creator_of_sequence(known)),
            ),
            ObjectKind::Macro => (
                "macro",
                catalog.macro_named(&name.text).map(|known| known.creator),
            ),
            ObjectKind::Type => (
                "type",
                catalog
                    .named_types()
                    .find(|known| name.is(&known.name))
                    .map(|known| known.creator),
            ),
        };
        creator.map_or(Ok(()), |creator| {
            self.check_owns(creator, &format!("{word} {name}"))
        })
    }

    /// A rel shows which keys its node tables have.
    fn check_ends(&self, pair: &Endpoints) -> Result<()> {
        let ends = [&pair.from, &pair.to]
            .into_iter()
            .filter_map(|name| self.catalog.find(&name.text));
        let needs: Vec<_> = ends
            .map(|end| Need::new(end.id(), Privileges::SELECT))
            .collect();
        self.rights.check(self.catalog, &needs)
    }

    /// Giving a built-in name another meaning changes the statements of every role.
    fn check_may_redefine(&self, name: &Name) -> Result<()> {
        let object = format!("the graph to redefine the built-in name {name}");
        self.check_owns(None, &object)
    }

    /// CASCADE takes the rels of a node table with it, which may be someone else's rows. RENAME
    /// renames their children, and so frees names that others write to.
    fn check_owns_rels_at(&self, name: &Name) -> Result<()> {
        let Some(Entry::Node(nodes)) = self.catalog.find(&name.text) else {
            return Ok(());
        };
        let mut touching = self.catalog.children_at(nodes.id);
        touching.try_for_each(|(table, _)| self.check_owns_table(table.id))
    }
}

impl Connection {
    pub(crate) fn authorize_ddl(&self, ddl: &Ddl, snapshot: &Snapshot) -> Result<()> {
        let Some(rights) = snapshot.rights() else {
            return Ok(());
        };
        let catalog = snapshot.catalog();
        let schema = Schema { catalog, rights };
        let may_create = || rights.check_graph(&self.session.graph.name, Privileges::CREATE);
        let is_redefined = |name: &Name, ty| {
            let built_in = LogicalType::from_name(&name.text);
            !LogicalType::is_reserved_name(&name.text)
                && built_in.is_some_and(|own| catalog.resolve_type(ty).is_ok_and(|new| new != own))
        };
        match ddl {
            Ddl::CreateType { name, ty } if is_redefined(name, ty) => {
                schema.check_may_redefine(name)
            }
            Ddl::CreateMacro(create) if HIDDEN_BY_MACROS.iter().any(|own| create.name.is(own)) => {
                schema.check_may_redefine(&create.name)
            }
            Ddl::CreateNodeTable(_)
            | Ddl::CreateSequence(_)
            | Ddl::CreateType { .. }
            | Ddl::CreateMacro(_) => may_create(),
            Ddl::CreateRelTable(create) => {
                may_create()?;
                create
                    .pairs
                    .iter()
                    .try_for_each(|pair| schema.check_ends(pair))
            }
            Ddl::CreateView(create) => {
                may_create()?;
                match create.or_replace {
                    true => schema.check_owns_named(ObjectKind::View, &create.name),
                    false => Ok(()),
                }
            }
            Ddl::Alter { table, action, .. } => {
                schema.check_owns_named(ObjectKind::Table, table)?;
                match action {
                    AlterAction::AddPair { pair, .. } => schema.check_ends(pair),
                    AlterAction::RenameTable(_) => schema.check_owns_rels_at(table),
                    _ => Ok(()),
                }
            }
            Ddl::Comment { table, .. } => schema.check_owns_named(ObjectKind::Table, table),
            Ddl::Drop {
                kind,
                names,
                cascade,
                ..
            } => names.iter().try_for_each(|name| {
                schema.check_owns_named(*kind, name)?;
                match (kind, cascade) {
                    (ObjectKind::Table, true) => schema.check_owns_rels_at(name),
                    _ => Ok(()),
                }
            }),
        }
    }

    /// Graphs and graph types are in no graph, so the current one stands in.
    pub(crate) fn check_may_create(&self) -> Result<()> {
        let graph = &self.session.graph;
        self.rights_in(graph)?
            .check_graph(&graph.name, Privileges::CREATE)
    }

    pub(crate) fn check_owns_graph(&self, graph: &Graph) -> Result<()> {
        self.check_owns(graph.creator, &format!("graph \"{}\"", graph.name))
    }

    pub(crate) fn check_owns_graph_type(&self, graph_type: &GraphType) -> Result<()> {
        self.check_owns(
            graph_type.creator,
            &format!("graph type \"{}\"", graph_type.name()),
        )
    }

    fn check_owns(&self, creator: Option<RoleId>, object: &str) -> Result<()> {
        let roles = self.roles()?;
        let role = self.require_role(&roles)?;
        match roles.is_admin(role) || creator.is_some_and(|creator| roles.has_role(role, creator)) {
            true => Ok(()),
            false => Err(not_owner(object)),
        }
    }
}
