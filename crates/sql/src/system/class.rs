//! A row of `pg_class`: a table, a view, an index or a sequence.

use pergola_catalog::Sequence;
use pergola_types::TableId;

use super::names::quote_identifier;
use super::objects::{FIRST_SEQUENCE_OID, FIRST_USER_OID, OIDS_PER_TABLE};
use crate::context::Context;
use crate::tables::Attribute;

pub enum Kind {
    Table {
        rows: usize,
        bytes: u64,
    },
    /// With its query.
    View(Option<String>),
    /// The index of a primary key.
    Index {
        table: i64,
        columns: Vec<i64>,
    },
    Sequence(Sequence),
}

pub struct Class {
    pub oid: i64,
    pub schema: &'static str,
    pub name: String,
    pub kind: Kind,
    pub comment: Option<String>,
    pub(super) attributes: Vec<Attribute>,
}

impl Class {
    /// With their numbers.
    pub fn attributes<'a>(
        &'a self,
        context: &'a Context,
    ) -> impl Iterator<Item = (i64, &'a Attribute)> + use<'a> {
        (1..).zip(
            context
                .view_columns
                .get()
                .and_then(|views| views.get(&self.oid))
                .unwrap_or(&self.attributes),
        )
    }

    pub fn attribute(&self, number: i64) -> Option<&Attribute> {
        self.attributes
            .get(usize::try_from(number.checked_sub(1)?).ok()?)
    }

    pub fn is_system(&self) -> bool {
        self.oid < FIRST_USER_OID
    }

    /// Of the graph's table or view that it is, or is the index of.
    pub fn table_id(&self) -> Option<TableId> {
        let is_one = (FIRST_USER_OID..FIRST_SEQUENCE_OID).contains(&self.oid);
        is_one.then(|| TableId(((self.oid - FIRST_USER_OID) / OIDS_PER_TABLE) as u32))
    }

    pub fn is_table(&self) -> bool {
        matches!(self.kind, Kind::Table { .. })
    }

    /// Its columns with these numbers, as a list in SQL.
    pub fn column_list(&self, numbers: &[i64]) -> String {
        let names: Vec<_> = numbers
            .iter()
            .filter_map(|&number| Some(quote_identifier(&self.attribute(number)?.name)))
            .collect();
        names.join(", ")
    }
}
