//! From label expressions to the tables that they match.

use pergola_catalog::Entry;
use pergola_cypher::ast::{self, LabelExpr, Name};
use pergola_exec::Expr;
use pergola_types::{Result, TableId, bail, error};

use super::Binder;
use super::term::EntityKind;
use crate::build;

impl Binder<'_> {
    /// Node tables or rel children, each once, in the order that they are named.
    pub(super) fn tables(
        &self,
        kind: EntityKind,
        labels: Option<&LabelExpr>,
    ) -> Result<Vec<TableId>> {
        Ok(match labels {
            None | Some(LabelExpr::Any) => match kind {
                EntityKind::Node => self.catalog.node_tables().map(|table| table.id).collect(),
                EntityKind::Rel => self.catalog.children().map(|(_, child)| child.id).collect(),
            },
            Some(LabelExpr::Label(label)) => self
                .labelled(kind, label)
                .map_err(|error| error.at(label.span.start))?,
            Some(LabelExpr::Or(alternatives)) => {
                let mut tables = Vec::new();
                for alternative in alternatives {
                    let more = self.tables(kind, Some(alternative))?;
                    let new: Vec<_> = more
                        .into_iter()
                        .filter(|table| !tables.contains(table))
                        .collect();
                    tables.extend(new);
                }
                tables
            }
            Some(LabelExpr::And(all)) => {
                let mut tables = self.tables(kind, None)?;
                for required in all {
                    let having = self.tables(kind, Some(required))?;
                    tables.retain(|table| having.contains(table));
                }
                tables
            }
            Some(LabelExpr::Not(excluded)) => {
                let excluded = self.tables(kind, Some(excluded))?;
                self.tables(kind, None)?
                    .into_iter()
                    .filter(|table| !excluded.contains(table))
                    .collect()
            }
        })
    }

    fn labelled(&self, kind: EntityKind, label: &Name) -> Result<Vec<TableId>> {
        let tables: Vec<_> = match kind {
            // Only a graph type gives labels, so elsewhere no table needs to be looked at.
            _ if self.catalog.graph_type().is_none() => Vec::new(),
            EntityKind::Node => {
                let tables = self
                    .catalog
                    .node_tables()
                    .filter(|table| table.has_label(&label.text));
                tables.map(|table| table.id).collect()
            }
            EntityKind::Rel => {
                let children = self
                    .catalog
                    .children()
                    .filter(|(table, _)| table.has_label(&label.text));
                children.map(|(_, child)| child.id).collect()
            }
        };
        if !tables.is_empty() {
            return Ok(tables);
        }
        match (kind, self.catalog.require(&label.text)?) {
            (EntityKind::Rel, Entry::Child(_, child)) => Ok(vec![child.id]),
            (EntityKind::Rel, Entry::Rel(table)) => {
                Ok(table.children.iter().map(|child| child.id).collect())
            }
            (EntityKind::Node, Entry::Node(table)) => Ok(vec![table.id]),
            (EntityKind::Rel, Entry::Node(_)) => {
                bail!(WrongObjectType, "{label} is a node table, not a rel table.")
            }
            (EntityKind::Node, _) => {
                bail!(WrongObjectType, "{label} is a rel table, not a node table.")
            }
        }
    }

    /// `n:Label`
    pub(super) fn has_label(&mut self, operand: &ast::Expr, labels: &LabelExpr) -> Result<Expr> {
        let term = self.term(operand)?;
        let type_name = term.type_name();
        let entity = self
            .as_entity(term)?
            .ok_or_else(|| error!(DatatypeMismatch, "a {type_name} has no labels"))?;
        build::in_tables(entity.handle, &self.tables(entity.kind, Some(labels))?)
    }
}
