//! What the rules of the DDL keep true of every catalog, for checking one that was read from a file.

use std::collections::HashSet;

use pergola_types::{ColumnId, LogicalType};

use crate::resolve_type::check_storable;
use crate::shelf::{Shelf, Shelved};
use crate::{Catalog, Column};

impl Catalog {
    /// How the catalog contradicts itself, if it does.
    pub fn flaw(&self) -> Option<String> {
        let node_ids = self.node_tables().map(|table| table.id);
        let child_ids = self.children().map(|(_, child)| child.id);
        let mut seen = HashSet::new();
        let has_sound_ids = ascend(node_ids.clone(), self.next_table)
            && ascend(self.rel_tables().map(|table| table.id), self.next_table)
            && ascend(self.sequences().map(|known| known.id), self.next_sequence)
            && (node_ids.chain(child_ids)).all(|id| id < self.next_table && seen.insert(id));
        if !has_sound_ids {
            return Some("the ids of its tables or sequences are out of order".into());
        }
        let repeated = repeated_name(&self.node_tables)
            .or(repeated_name(&self.rel_tables))
            .or(repeated_name(&self.sequences))
            .or(repeated_name(&self.macros))
            .or(repeated_name(&self.types))
            .or(repeated_name(&self.views));
        if let Some(name) = repeated {
            return Some(format!("two objects are named {name}"));
        }
        let nodes = self.node_tables().map(|table| {
            let flaw = columns_flaw(&table.columns, table.next_column);
            let keyless = (table.column(table.key).is_none()).then_some("has no primary key");
            (&table.name, flaw.or(keyless))
        });
        let rels = self.rel_tables().map(|table| {
            let flaw = columns_flaw(&table.columns, table.next_column);
            let mut ends = (table.children.iter()).flat_map(|child| [child.from, child.to]);
            let dangles = ends.any(|end| self.node_table(end).is_none());
            let dangling = dangles.then_some("connects a table that does not exist");
            (&table.name, flaw.or(dangling))
        });
        (nodes.chain(rels)).find_map(|(name, flaw)| Some(format!("table {name} {}", flaw?)))
    }
}

/// Whether each id is above the one before, and all are below `next`.
fn ascend<Id: Ord + Copy>(ids: impl Iterator<Item = Id>, next: Id) -> bool {
    ids.chain([next]).is_sorted_by(|a, b| a < b)
}

fn repeated_name<T: Shelved>(shelf: &Shelf<T>) -> Option<&str> {
    let (mut names, mut seen) = (shelf.iter().map(T::name), HashSet::new());
    names.find(|name| !seen.insert(name.to_ascii_lowercase()))
}

fn columns_flaw(columns: &[Column], next: ColumnId) -> Option<&'static str> {
    let has_bad_type =
        |column: &Column| check_storable(&column.ty, "").is_err() || !is_definable(&column.ty);
    if !ascend(columns.iter().map(|column| column.id), next) {
        Some("has properties whose ids are out of order")
    } else if columns.iter().any(has_bad_type) {
        Some("has a property of a type that cannot be stored")
    } else if columns.iter().any(|column| !column.fill.fits(&column.ty)) {
        Some("fills a property with a value of another type")
    } else {
        None
    }
}

fn is_definable(ty: &LogicalType) -> bool {
    match ty {
        LogicalType::Decimal { precision, scale } => {
            (1..=LogicalType::MAX_DECIMAL_PRECISION).contains(precision) && scale <= precision
        }
        LogicalType::Map(key, value) => is_definable(key) && is_definable(value),
        _ => {
            let members = ty.fields().unwrap_or_default().iter();
            (members.map(|member| &member.ty).chain(ty.item())).all(is_definable)
        }
    }
}
