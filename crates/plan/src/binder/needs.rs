//! The privileges that a query needs. It needs them for each table that it could touch, so whether
//! it is refused does not depend on the data or on the plan.

use std::sync::Arc;

use pergola_catalog::{Need, Privileges};
use pergola_types::{LogicalType, Result, TableId};

use super::Binder;
use super::term::EntityKind;
use crate::logical::Pattern;

impl Binder<'_> {
    pub(super) fn need(
        &mut self,
        privileges: Privileges,
        tables: impl IntoIterator<Item = TableId>,
    ) {
        for table in tables {
            *self.needs.entry(table).or_default() |= privileges;
        }
    }

    /// Every node and rel that a query reads was matched by a pattern, or made by the query. The
    /// ends of the legs stand for the inner nodes of a path.
    pub(super) fn need_to_match(&mut self, pattern: &Pattern) {
        let nodes = pattern.nodes.iter().flat_map(|node| &node.tables).copied();
        let legs = pattern.rels.iter().flat_map(|rel| &rel.legs);
        let along = legs.flat_map(|leg| [leg.child, leg.source, leg.target]);
        self.need(Privileges::SELECT, nodes.chain(along));
    }

    /// For the target of a write, which is in none of the `tables` that no pattern has reached.
    pub(super) fn need_to_change(
        &mut self,
        privileges: Privileges,
        tables: impl IntoIterator<Item = TableId>,
    ) {
        for table in tables {
            self.needs
                .entry(table)
                .and_modify(|needed| *needed |= privileges);
        }
    }

    /// A node or rel that is held as a value came from a pattern, unless the client sent it. Then
    /// its id may be that of any row.
    pub(super) fn need_to_follow_values(&mut self) -> Result<()> {
        if self.parameters.types().iter().any(holds_entity) {
            for kind in [EntityKind::Node, EntityKind::Rel] {
                self.need(Privileges::SELECT, self.tables(kind, None)?);
            }
        }
        Ok(())
    }

    pub(super) fn all_needs(&self) -> Arc<[Need]> {
        let each = self.needs.iter();
        each.map(|(table, privileges)| Need::new(*table, *privileges))
            .collect()
    }
}

pub(super) fn holds_entity(ty: &LogicalType) -> bool {
    match ty {
        LogicalType::Node(_) | LogicalType::Rel(_) | LogicalType::Path(_) => true,
        LogicalType::Map(key, value) => holds_entity(key) || holds_entity(value),
        _ => {
            let members = ty.fields().unwrap_or_default().iter();
            members
                .map(|member| &member.ty)
                .chain(ty.item())
                .any(holds_entity)
        }
    }
}
