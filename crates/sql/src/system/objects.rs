//! The graph's catalog in PostgreSQL's terms: classes and constraints, each with an oid.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use pergola_catalog::{Catalog, Entry, RelTable};
use pergola_types::TableId;

use super::names::quote_identifier;
use super::{Class, Kind, TABLES};
use crate::SearchPath;
use crate::host::Session;
use crate::tables::{Attribute, ENDPOINT_COLUMNS, Table, group_attributes};
use crate::types::{NO_MODIFIER, Type};

pub const NAMESPACES: [(i64, &str); 4] = [
    (11, "pg_catalog"),
    (2200, "public"),
    (13_000, "information_schema"),
    (13_001, "pg_temp_1"),
];
const PUBLIC: &str = "public";
pub const TEMPORARY: &str = "pg_temp_1";

/// PostgreSQL's own objects come before this.
pub const FIRST_USER_OID: i64 = 16_384;
/// A table's oid is followed by those of its index and its constraints.
pub const OIDS_PER_TABLE: i64 = 8;
pub const FIRST_SEQUENCE_OID: i64 = 1 << 28;
const FIRST_TEMPORARY_OID: i64 = 1 << 29;

pub fn table_oid(id: TableId) -> i64 {
    FIRST_USER_OID + i64::from(id.0) * OIDS_PER_TABLE
}

pub fn namespace_oid(name: &str) -> Option<i64> {
    NAMESPACES
        .iter()
        .find(|namespace| namespace.1 == name)
        .map(|namespace| namespace.0)
}

pub struct Constraint {
    pub oid: i64,
    pub name: String,
    pub table: i64,
    /// Numbered from 1.
    pub columns: Vec<i64>,
    /// Of the key itself, or of the key referred to.
    pub index: i64,
    /// For a foreign key, the table and column referred to.
    pub references: Option<(i64, i64)>,
}

#[derive(Default)]
pub struct Objects {
    pub classes: Vec<Arc<Class>>,
    pub constraints: Vec<Constraint>,
    by_oid: HashMap<i64, usize>,
    search_path: SearchPath,
}

static SYSTEM_CLASSES: LazyLock<Vec<Arc<Class>>> = LazyLock::new(|| {
    let class = |table: &super::SystemTable| Class {
        oid: table.oid,
        schema: table.schema,
        name: table.name.to_owned(),
        kind: if table.is_view {
            Kind::View(None)
        } else {
            Kind::Table { rows: 0, bytes: 0 }
        },
        comment: None,
        attributes: table.attributes.clone(),
    };
    TABLES.iter().map(class).map(Arc::new).collect()
});

impl Objects {
    pub fn of(session: &Session) -> Self {
        let (catalog, mut objects) = (session.snapshot.catalog(), Self::default());
        objects.search_path = session.options.search_path.clone();
        SYSTEM_CLASSES
            .iter()
            .for_each(|class| objects.add_shared(class.clone()));
        for nodes in catalog.node_tables() {
            objects.add_entry(session, Entry::Node(nodes), nodes.id, nodes.comment.clone());
        }
        for rels in catalog.rel_tables() {
            if !crate::tables::is_group(rels) {
                objects.add_entry(
                    session,
                    Entry::Rel(rels),
                    rels.children[0].id,
                    rels.comment.clone(),
                );
                continue;
            }
            let kind = Kind::View(Some(group_definition(catalog, rels)));
            objects.add(
                table_oid(rels.id),
                PUBLIC,
                &rels.name,
                kind,
                rels.comment.clone(),
                group_attributes(catalog, rels),
            );
            rels.children.iter().for_each(|child| {
                objects.add_entry(session, Entry::Child(rels, child), child.id, None)
            });
        }
        for view in catalog.views() {
            objects.add(
                table_oid(view.id),
                PUBLIC,
                &view.name,
                Kind::View(Some(format!(" {};", view.query))),
                view.comment.clone(),
                Vec::new(),
            );
        }
        for sequence in catalog.sequences() {
            let (oid, kind) = (
                FIRST_SEQUENCE_OID + i64::from(sequence.id.0),
                Kind::Sequence(sequence.clone()),
            );
            objects.add(
                oid,
                PUBLIC,
                &sequence.name,
                kind,
                None,
                vec![Attribute::new("last_value", Type::Int8, NO_MODIFIER)],
            );
        }
        for table in session.temp_tables.iter() {
            let oid = FIRST_TEMPORARY_OID + i64::from(table.number % (1 << 24)) * OIDS_PER_TABLE;
            objects.add_table(
                session,
                oid,
                TEMPORARY,
                &Table::Temporary(table.clone()),
                0,
                None,
            );
        }
        objects
    }

    fn add_shared(&mut self, class: Arc<Class>) {
        self.by_oid.insert(class.oid, self.classes.len());
        self.classes.push(class);
    }

    fn add(
        &mut self,
        oid: i64,
        schema: &'static str,
        name: &str,
        kind: Kind,
        comment: Option<String>,
        attributes: Vec<Attribute>,
    ) {
        self.add_shared(Arc::new(Class {
            oid,
            schema,
            name: name.to_owned(),
            kind,
            comment,
            attributes,
        }));
    }

    /// `stored` is the id under which its rows are kept.
    fn add_entry(
        &mut self,
        session: &Session,
        entry: Entry<'_>,
        stored: TableId,
        comment: Option<String>,
    ) {
        if let Some(table) = Table::of(session.snapshot.catalog(), entry) {
            self.add_table(
                session,
                table_oid(entry.id()),
                PUBLIC,
                &table,
                session.snapshot.stored_bytes(stored),
                comment,
            );
        }
    }

    fn add_table(
        &mut self,
        session: &Session,
        oid: i64,
        schema: &'static str,
        table: &Table,
        bytes: u64,
        comment: Option<String>,
    ) {
        let (name, rows) = (
            table.name(),
            table.rows(&session.snapshot).unwrap_or(0) as usize,
        );
        self.add(
            oid,
            schema,
            name,
            Kind::Table { rows, bytes },
            comment,
            table.attributes().to_vec(),
        );
        let key = table.key();
        if !key.is_empty() {
            let (name, columns): (_, Vec<_>) = (
                format!("{name}_pkey"),
                key.iter().map(|&position| position as i64 + 1).collect(),
            );
            let indexed = key.iter().map(|&position| &table.attributes()[position]);
            let attributes = indexed
                .map(|column| Attribute::new(&column.name, column.ty.clone(), column.modifier))
                .collect();
            self.add(
                oid + 1,
                schema,
                &name,
                Kind::Index {
                    table: oid,
                    columns: columns.clone(),
                },
                None,
                attributes,
            );
            self.constraints.push(Constraint {
                oid: oid + 2,
                name,
                table: oid,
                columns,
                index: oid + 1,
                references: None,
            });
        }
        for ((number, column), nodes) in (1..).zip(ENDPOINT_COLUMNS).zip(table.endpoints()) {
            self.constraints.push(Constraint {
                oid: oid + 2 + number,
                name: format!("{name}_{column}_fkey"),
                table: oid,
                columns: vec![number],
                index: table_oid(nodes.id) + 1,
                references: Some((table_oid(nodes.id), nodes.key_position() as i64 + 1)),
            });
        }
    }

    pub fn class(&self, oid: i64) -> Option<&Class> {
        Some(&self.classes[*self.by_oid.get(&oid)?])
    }

    /// Without a schema, the first along the search path.
    pub fn class_named(&self, schema: Option<&str>, name: &str) -> Option<&Class> {
        let lower = name.to_lowercase();
        let path: Vec<&str> = match schema {
            Some(schema) => vec![schema],
            None => self.search_path.searched().collect(),
        };
        let is_named = |class: &Class| {
            class.name.eq_ignore_ascii_case(name)
                || !name.is_ascii() && class.name.to_lowercase() == lower
        };
        path.into_iter().find_map(|schema| {
            let schema = if schema == "pg_temp" {
                TEMPORARY
            } else {
                schema
            };
            self.classes
                .iter()
                .map(|class| &**class)
                .find(|class| class.schema == schema && is_named(class))
        })
    }

    /// Whether its bare name finds it.
    pub fn is_visible(&self, class: &Class) -> bool {
        self.class_named(None, &class.name)
            .is_some_and(|found| found.oid == class.oid)
    }

    pub fn has_index(&self, class: &Class) -> bool {
        matches!(
            self.class(class.oid + 1),
            Some(Class {
                kind: Kind::Index { .. },
                ..
            })
        )
    }

    /// PostgreSQL enforces these by triggers, and psql looks for them only where it sees triggers.
    pub fn has_foreign_keys(&self, class: &Class) -> bool {
        let mut keys = self
            .constraints
            .iter()
            .filter_map(|constraint| Some([constraint.table, constraint.references?.0]));
        keys.any(|tables| tables.contains(&class.oid))
    }

    pub fn constraint_definition(&self, constraint: &Constraint) -> Option<String> {
        let columns = self
            .class(constraint.table)?
            .column_list(&constraint.columns);
        let Some((table, column)) = constraint.references else {
            return Some(format!("PRIMARY KEY ({columns})"));
        };
        let table = self.class(table)?;
        Some(format!(
            "FOREIGN KEY ({columns}) REFERENCES {}({})",
            quote_identifier(&table.name),
            table.column_list(&[column])
        ))
    }

    /// The key index is a hash index.
    pub fn index_definition(&self, index: &Class) -> Option<String> {
        let Kind::Index { table, columns } = &index.kind else {
            return None;
        };
        let (table, name) = (self.class(*table)?, quote_identifier(&index.name));
        Some(format!(
            "CREATE UNIQUE INDEX {name} ON {}.{} USING hash ({})",
            table.schema,
            quote_identifier(&table.name),
            table.column_list(columns)
        ))
    }
}

fn group_definition(catalog: &Catalog, group: &RelTable) -> String {
    let attributes = group_attributes(catalog, group);
    let select = |table: Table| {
        let own = table
            .attributes()
            .iter()
            .zip(&attributes)
            .map(|(own, shown)| match quote_identifier(&own.name) {
                name if own.ty == shown.ty => name,
                name => format!("{name}::{}", shown.ty),
            });
        let ends = table.endpoints().iter().zip(ENDPOINT_COLUMNS);
        let ends = ends.map(|(nodes, column)| {
            format!(
                "{}::text AS {column}_table",
                super::names::quote_literal(&nodes.name)
            )
        });
        format!(
            " SELECT {}\n   FROM {}",
            own.chain(ends).collect::<Vec<_>>().join(", "),
            quote_identifier(table.name())
        )
    };
    let selects: Vec<_> = group
        .children
        .iter()
        .filter_map(|child| Table::of(catalog, Entry::Child(group, child)))
        .map(select)
        .collect();
    selects.join("\nUNION ALL\n") + ";"
}
