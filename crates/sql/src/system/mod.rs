//! `pg_catalog` and `information_schema`, computed from the graph's catalog when they are read.
//!
//! To add a table, give its columns in `tables.txt` and its rows in one of the lists below.

/// The values of a row by the names of their columns.
macro_rules! row {
    ($($column:ident = $value:expr),* $(,)?) => {
        vec![$((stringify!($column), $crate::types::Datum::from($value))),*]
    };
}

mod access;
mod class;
mod information_schema;
pub mod names;
mod objects;
mod relations;
mod server;
pub mod types;

use std::collections::HashMap;
use std::sync::LazyLock;

use pergola_types::{Error, Result};

pub use access::Access;
pub use class::{Class, Kind};
pub use objects::{Objects, table_oid};
pub use server::{DATABASES, ROLES, role_oid};

use crate::context::Context;
use crate::tables::Attribute;
use crate::types::{Datum, NO_MODIFIER, Type};

type Row = Vec<(&'static str, Datum)>;
type Rows = fn(&Context) -> Result<Vec<Row>>;

const ROWS: &[&[(&str, Rows)]] = &[
    access::ROWS,
    information_schema::ROWS,
    relations::ROWS,
    server::ROWS,
    types::ROWS,
];

pub struct SystemTable {
    pub schema: &'static str,
    pub name: &'static str,
    pub oid: i64,
    pub is_view: bool,
    pub attributes: Vec<Attribute>,
}

static TABLES: LazyLock<Vec<SystemTable>> = LazyLock::new(|| {
    const FIRST_VIEW_OID: i64 = 12_000;
    let entries = include_str!("tables.txt")
        .split("\n\n")
        .filter(|entry| !entry.starts_with('#'));
    let table = |(entry, view_oid): (&'static str, i64)| {
        let (heading, columns) = entry.split_once('\n')?;
        let mut heading = heading.split(' ');
        let (schema, name, oid) = (
            heading.next()?,
            heading.next()?,
            heading.next().and_then(|oid| oid.parse().ok()),
        );
        let attribute = |column: &str| {
            let (name, ty) = column.trim().split_once(' ')?;
            Some(Attribute {
                not_null: ty.ends_with('!'),
                ..Attribute::new(name, Type::named(ty.trim_end_matches('!'))?, NO_MODIFIER)
            })
        };
        let attributes = columns.split(',').map(attribute).collect::<Option<_>>()?;
        Some(SystemTable {
            schema,
            name,
            oid: oid.unwrap_or(view_oid),
            is_view: oid.is_none(),
            attributes,
        })
    };
    entries
        .zip(FIRST_VIEW_OID..)
        .map(|entry| table(entry).expect("tables.txt is well formed"))
        .collect()
});

/// `pg_catalog` is searched when no schema is given.
pub fn table_named(schema: Option<&str>, name: &str) -> Option<&'static SystemTable> {
    let schema = schema.or_else(|| {
        name.get(..3)?
            .eq_ignore_ascii_case("pg_")
            .then_some("pg_catalog")
    })?;
    TABLES
        .iter()
        .find(|table| table.schema == schema && table.name.eq_ignore_ascii_case(name))
}

/// Whether it is one of PostgreSQL's catalogs that are not here.
pub fn is_missing(schema: Option<&str>, name: &str) -> bool {
    let home = if name.starts_with("pg_") {
        "pg_catalog"
    } else {
        "information_schema"
    };
    schema.unwrap_or("pg_catalog") == home
        && include_str!("missing.txt")
            .split_whitespace()
            .any(|missing| missing == name)
}

impl SystemTable {
    /// Whether its rows depend on the columns of the stored views.
    pub fn lists_columns(&self) -> bool {
        matches!(self.name, "pg_attribute" | "pg_class" | "columns")
    }

    pub fn rows(&self, context: &Context) -> Result<Vec<Datum>> {
        let Some((_, rows)) = ROWS
            .iter()
            .copied()
            .flatten()
            .find(|(name, _)| *name == self.name)
        else {
            return Ok(Vec::new());
        };
        let positions: HashMap<_, _> = self
            .attributes
            .iter()
            .enumerate()
            .map(|(i, attribute)| (&*attribute.name, i))
            .collect();
        // Read as any other type, an integer gives that type's zero.
        let blank = |attribute: &Attribute| Datum::from(attribute.not_null.then_some(0));
        let blank: Vec<_> = self.attributes.iter().map(blank).collect();
        let filled = |row: Row| {
            let mut values = blank.clone();
            for (name, value) in row {
                let position = positions.get(name.trim_start_matches("r#"));
                values[*position.ok_or_else(|| {
                    Error::internal(format!("{} has no column {name}", self.name))
                })?] = value;
            }
            Ok(values.into())
        };
        rows(context)?.into_iter().map(filled).collect()
    }
}
