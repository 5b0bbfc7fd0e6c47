//! The rules of DDL. A statement that fails may leave the catalog half changed, so callers apply
//! it to a copy.

mod alter;
mod columns;
mod create;
mod drop;
mod names;
mod objects;

use pergola_cypher::ast::{Ddl, Name, ObjectKind};
use pergola_types::{Error, Field, InternalId, Result, TableId, Value, bail, error};

use crate::{Catalog, Entry, NodeTable, RelTable, RoleId};

/// What a statement does not say itself, and the caller has found out.
#[derive(Debug, Clone, Default)]
pub struct Derived {
    /// The columns of the query in `CREATE … TABLE … AS`.
    pub columns: Vec<Field>,
    /// The value of the DEFAULT in `ALTER TABLE … ADD`.
    pub fill: Value,
    /// The role that runs the statement, unless it is an admin.
    pub creator: Option<RoleId>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Applied {
    /// False when `IF [NOT] EXISTS` left nothing to do.
    pub changed: bool,
    /// What happened, for the user.
    pub message: String,
}

impl Applied {
    fn changed(message: String) -> Result<Self> {
        Ok(Self {
            changed: true,
            message,
        })
    }

    /// Under `IF EXISTS`. Unlike the error, this does not compare the name with all the others.
    fn no_table(name: &Name) -> Result<Self> {
        Self::skip_if(true, Catalog::default().unknown_table(&name.text))
    }

    /// Fails with `error`, or under `IF [NOT] EXISTS` only reports it.
    pub fn skip_if(tolerated: bool, error: Error) -> Result<Self> {
        if !tolerated {
            return Err(error);
        }
        Ok(Self {
            changed: false,
            message: error.message().to_owned(),
        })
    }
}

impl Catalog {
    pub fn apply(&mut self, statement: &Ddl, derived: &Derived) -> Result<Applied> {
        match statement {
            Ddl::CreateNodeTable(create) => self.create_node_table(create, derived),
            Ddl::CreateRelTable(create) => self.create_rel_table(create, derived),
            Ddl::CreateSequence(create) => self.create_sequence(create, derived.creator),
            Ddl::CreateType { name, ty } => self.create_type(name, ty, derived.creator),
            Ddl::CreateMacro(create) => self.create_macro(create, derived.creator),
            Ddl::CreateView(create) => self.create_view(create, derived.creator),
            Ddl::Alter {
                table,
                if_exists,
                action,
            } => match *if_exists && self.lacks(table) {
                true => Applied::no_table(table),
                false => match self.require_at(table) {
                    Ok(_) => self.alter(table, action, &derived.fill),
                    Err(error) => Applied::skip_if(*if_exists, error),
                },
            },
            Ddl::Drop {
                kind,
                names,
                if_exists,
                cascade,
            } => {
                if *kind == ObjectKind::Table {
                    self.drop_tables(names, *if_exists, *cascade)
                } else {
                    drop::each(names, |name| self.drop_object(*kind, name, *if_exists))
                }
            }
            Ddl::Comment {
                table,
                column,
                text,
            } => self.comment(table, column.as_ref(), text.clone()),
        }
    }

    fn lacks(&self, name: &Name) -> bool {
        self.find(&name.text).is_none() && self.view(&name.text).is_none()
    }

    fn require_at(&self, name: &Name) -> Result<Entry<'_>> {
        let found = match self.view(&name.text) {
            Some(_) => Err(error!(WrongObjectType, "{name} is a view, not a table.")),
            None => self.require(&name.text),
        };
        found.map_err(|error| error.at(name.span.start))
    }

    /// The id of a node or rel table. A child changes only together with its table.
    fn whole_table(&self, name: &Name) -> Result<TableId> {
        match self.require_at(name)? {
            Entry::Child(table, child) => Err(error!(
                DependentObjectsStillExist,
                "{name} is a child of rel table {} and cannot be changed on its own.", table.name
            )
            .at(name.span.start)
            .with_hint(format!(
                "Name {0} instead, or remove the child with ALTER TABLE {0} DROP FROM {1} TO {2}.",
                table.name,
                self.node_name(child.from),
                self.node_name(child.to)
            ))),
            entry => Ok(entry.id()),
        }
    }

    fn check_tables_may_change(&self) -> Result<()> {
        match &self.graph_type {
            None => Ok(()),
            Some(name) => Err(error!(
                DependentObjectsStillExist,
                "The tables of this graph are fixed by its graph type {name}."
            )
            .with_hint("A graph created without TYPED takes any DDL.")),
        }
    }

    fn new_table_id(&mut self) -> Result<TableId> {
        let id = self.next_table;
        if id >= InternalId::MAX_TABLE {
            bail!(
                ProgramLimitExceeded,
                "This graph has used all {id} table ids."
            );
        }
        self.next_table = TableId(id.0 + 1);
        Ok(id)
    }

    /// Not for the name.
    pub(crate) fn node_table_mut(&mut self, id: TableId) -> Option<&mut NodeTable> {
        self.node_tables.get_mut(id.0)
    }

    /// Not for the name or the children.
    pub(crate) fn rel_table_mut(&mut self, id: TableId) -> Option<&mut RelTable> {
        self.rel_tables.get_mut(id.0)
    }
}
