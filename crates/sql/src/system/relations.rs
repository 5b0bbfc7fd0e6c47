//! The catalogs that describe tables, views, keys and sequences.

use pergola_types::Result;

use super::access::oid as role_oid;
use super::objects::{Constraint, NAMESPACES, TEMPORARY, namespace_oid};
use super::types::{HASH, HEAP, Layout, operator_class};
use super::{Access, Class, Kind, Row, Rows, table_oid};
use crate::context::Context;
use crate::tables::Attribute;
use crate::types::{Datum, Type};

const PG_CLASS: i64 = 1259;
const PG_CONSTRAINT: i64 = 2606;
const PAGE_BYTES: u64 = 8192;

pub(super) const ROWS: &[(&str, Rows)] = &[
    ("pg_namespace", |context| {
        let owner = role_oid(context.details()?.owner(None));
        Ok(namespaces(context)
            .map(|(oid, name)| row![oid = oid, nspname = name, nspowner = owner])
            .collect())
    }),
    ("pg_class", |context| {
        let access = Access::of_session(context)?;
        of_classes(context, |class| Some(pg_class(class, &access, context)))
    }),
    ("pg_attribute", |context| {
        of_attributes(context, |class, number, attribute| {
            Some(pg_attribute(class, number, attribute))
        })
    }),
    ("pg_attrdef", |context| {
        let mut rows = of_attributes(context, |class, number, attribute| {
            Some(row![
                adrelid = class.oid,
                adnum = number,
                adbin = attribute.default.as_ref()?
            ])
        })?;
        rows.iter_mut()
            .zip(1i64 << 30..)
            .for_each(|(row, oid)| row.extend(row![oid = oid]));
        Ok(rows)
    }),
    ("pg_constraint", |context| {
        Ok(context
            .objects()
            .constraints
            .iter()
            .map(|constraint| pg_constraint(constraint, context))
            .collect())
    }),
    ("pg_index", |context| {
        of_classes(context, |class| pg_index(class, context))
    }),
    ("pg_description", |context| {
        let description = |class: &Class, number: i64, comment: &Option<String>| {
            Some(row![
                objoid = class.oid,
                classoid = PG_CLASS,
                objsubid = number,
                description = comment.as_ref()?
            ])
        };
        let columns = of_attributes(context, |class, number, attribute| {
            description(class, number, &attribute.comment)
        })?;
        Ok([
            of_classes(context, |class| description(class, 0, &class.comment))?,
            columns,
        ]
        .concat())
    }),
    ("pg_depend", |context| {
        let mut rows = of_classes(context, |class| owned_sequence(class, context))?;
        rows.extend(
            context
                .objects()
                .constraints
                .iter()
                .flat_map(key_dependencies),
        );
        Ok(rows)
    }),
    ("pg_tables", |context| {
        let access = Access::of_session(context)?;
        of_classes(context, |class| {
            class.is_table().then(|| {
                row![
                    schemaname = class.schema,
                    tablename = &class.name,
                    tableowner = access.owner_name(class),
                    hasrules = false,
                    rowsecurity = false,
                    hasindexes = context.objects().has_index(class),
                    hastriggers = context.objects().has_foreign_keys(class)
                ]
            })
        })
    }),
    ("pg_views", |context| {
        let access = Access::of_session(context)?;
        of_classes(context, |class| match &class.kind {
            Kind::View(query) => Some(row![
                schemaname = class.schema,
                viewname = &class.name,
                viewowner = access.owner_name(class),
                definition = query.as_ref()
            ]),
            _ => None,
        })
    }),
    ("pg_indexes", |context| {
        of_classes(context, |class| match &class.kind {
            Kind::Index { table, .. } => Some(row![
                schemaname = class.schema,
                tablename = &context.objects().class(*table)?.name,
                indexname = &class.name,
                indexdef = context.objects().index_definition(class)
            ]),
            _ => None,
        })
    }),
    ("pg_stat_user_tables", |context| {
        of_classes(context, |class| {
            table_statistics(class).filter(|_| !class.is_system())
        })
    }),
    ("pg_stat_all_tables", |context| {
        of_classes(context, table_statistics)
    }),
    ("pg_sequence", |context| {
        of_classes(context, |class| match &class.kind {
            Kind::Sequence(sequence) => Some(row![
                seqrelid = class.oid,
                seqtypid = Type::Int8.oid(),
                seqstart = sequence.start,
                seqincrement = sequence.increment,
                seqmax = sequence.max,
                seqmin = sequence.min,
                seqcache = 1,
                seqcycle = sequence.cycle
            ]),
            _ => None,
        })
    }),
    ("pg_sequences", |context| {
        let access = Access::of_session(context)?;
        of_classes(context, |class| match &class.kind {
            Kind::Sequence(sequence) => Some(row![
                schemaname = class.schema,
                sequencename = &class.name,
                sequenceowner = access.owner_name(class),
                data_type = Type::Int8.oid(),
                start_value = sequence.start,
                min_value = sequence.min,
                max_value = sequence.max,
                increment_by = sequence.increment,
                cycle = sequence.cycle,
                cache_size = 1,
                last_value = context.session.snapshot.current_value(sequence.id).ok()
            ]),
            _ => None,
        })
    }),
];

/// The temporary schema exists while it has tables.
pub fn namespaces(context: &Context) -> impl Iterator<Item = (i64, &'static str)> {
    NAMESPACES.into_iter().filter(|namespace| {
        namespace.1 != TEMPORARY || context.session.temp_tables.iter().next().is_some()
    })
}

pub fn of_classes(context: &Context, row: impl Fn(&Class) -> Option<Row>) -> Result<Vec<Row>> {
    Ok(context
        .objects()
        .classes
        .iter()
        .filter_map(|class| row(class))
        .collect())
}

pub fn of_attributes(
    context: &Context,
    row: impl Fn(&Class, i64, &Attribute) -> Option<Row>,
) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for class in &context.objects().classes {
        rows.extend(
            class
                .attributes(context)
                .filter_map(|(number, attribute)| row(class, number, attribute)),
        );
    }
    Ok(rows)
}

/// Scans and writes are not counted, so those columns are null.
fn table_statistics(class: &Class) -> Option<Row> {
    let Kind::Table { rows, .. } = class.kind else {
        return None;
    };
    Some(row![
        relid = class.oid,
        schemaname = class.schema,
        relname = &class.name,
        n_live_tup = (!class.is_system()).then_some(rows)
    ])
}

fn pg_class(class: &Class, access: &Access, context: &Context) -> Row {
    let (kind, method, rows, bytes) = match class.kind {
        Kind::Table { .. } if class.is_system() => ("r", HEAP, -1.0, 0),
        Kind::Table { rows, bytes } => ("r", HEAP, rows as f64, bytes),
        Kind::View(_) => ("v", 0, -1.0, 0),
        Kind::Index { .. } => ("i", HASH, -1.0, 0),
        Kind::Sequence(_) => ("S", 0, 1.0, 0),
    };
    row![
        oid = class.oid,
        relname = &class.name,
        relnamespace = namespace_oid(class.schema),
        relowner = role_oid(access.owner(class)),
        relacl = access.access_list(class),
        relam = method,
        relpages = bytes.div_ceil(PAGE_BYTES).min(i32::MAX as u64) as i64,
        reltuples = rows,
        relkind = kind,
        relhasindex = context.objects().has_index(class),
        relhastriggers = context.objects().has_foreign_keys(class),
        relpersistence = if class.schema == TEMPORARY { "t" } else { "p" },
        relnatts = class.attributes(context).count(),
        relispopulated = true,
        relreplident = if class.is_table() { "d" } else { "n" }
    ]
}

fn pg_attribute(class: &Class, number: i64, attribute: &Attribute) -> Row {
    let layout = Layout::of(&attribute.ty);
    row![
        attrelid = class.oid,
        attname = &attribute.name,
        atttypid = attribute.ty.oid(),
        attstattarget = -1,
        attlen = layout.length,
        attnum = number,
        attndims = i32::from(attribute.ty.item().is_some()),
        attcacheoff = -1,
        atttypmod = attribute.modifier,
        attbyval = layout.is_by_value,
        attalign = layout.alignment,
        attstorage = layout.storage,
        attnotnull = attribute.not_null,
        atthasdef = attribute.default.is_some(),
        attislocal = true,
        attcollation = layout.collation
    ]
}

fn pg_constraint(constraint: &Constraint, context: &Context) -> Row {
    let if_foreign = |code| {
        if constraint.references.is_some() {
            code
        } else {
            " "
        }
    };
    row![
        oid = constraint.oid,
        conname = &constraint.name,
        contype = if constraint.references.is_some() {
            "f"
        } else {
            "p"
        },
        connamespace = context
            .objects()
            .class(constraint.table)
            .and_then(|table| namespace_oid(table.schema)),
        convalidated = true,
        conrelid = constraint.table,
        conindid = constraint.index,
        conislocal = true,
        connoinherit = true,
        confupdtype = if_foreign("a"),
        confdeltype = if_foreign("a"),
        confmatchtype = if_foreign("s"),
        conkey = constraint.columns.iter().copied().collect::<Datum>(),
        confrelid = constraint.references.map_or(0, |(table, _)| table),
        confkey = constraint
            .references
            .map(|(_, column)| vec![Datum::Int(column)])
    ]
}

fn pg_index(class: &Class, context: &Context) -> Option<Row> {
    let Kind::Index { table, columns } = &class.kind else {
        return None;
    };
    let of_columns = |value: fn(&Type) -> i64| {
        class
            .attributes(context)
            .map(|(_, attribute)| value(&attribute.ty))
            .collect::<Datum>()
    };
    Some(row![
        indexrelid = class.oid,
        indrelid = *table,
        indnatts = columns.len(),
        indnkeyatts = columns.len(),
        indisunique = true,
        indisprimary = true,
        indimmediate = true,
        indisvalid = true,
        indisready = true,
        indislive = true,
        indkey = columns.iter().copied().collect::<Datum>(),
        indcollation = of_columns(|ty| Layout::of(ty).collation),
        indclass = of_columns(operator_class),
        indoption = of_columns(|_| 0)
    ])
}

/// A key depends on its columns, and a foreign key also on the column and the index that it refers to.
/// A primary key's index is a part of that key.
fn key_dependencies(key: &Constraint) -> Vec<Row> {
    let on = |class: i64, column: i64, kind: &str| {
        row![
            classid = PG_CONSTRAINT,
            objid = key.oid,
            refclassid = PG_CLASS,
            refobjid = class,
            refobjsubid = column,
            deptype = kind
        ]
    };
    let mut rows: Vec<_> = key
        .columns
        .iter()
        .map(|column| on(key.table, *column, "a"))
        .collect();
    match key.references {
        Some((table, column)) => rows.extend([on(table, column, "n"), on(key.index, 0, "n")]),
        None => rows.push(row![
            classid = PG_CLASS,
            objid = key.index,
            refclassid = PG_CONSTRAINT,
            refobjid = key.oid,
            deptype = "i"
        ]),
    }
    rows
}

/// The sequence behind a SERIAL property depends on that column.
fn owned_sequence(class: &Class, context: &Context) -> Option<Row> {
    let Kind::Sequence(sequence) = &class.kind else {
        return None;
    };
    let table = context.objects().class(table_oid(sequence.owner?))?;
    let (number, _) = table
        .attributes(context)
        .find(|(_, attribute)| attribute.sequence == Some(sequence.id))?;
    Some(row![
        classid = PG_CLASS,
        objid = class.oid,
        refclassid = PG_CLASS,
        refobjid = table.oid,
        refobjsubid = number,
        deptype = "a"
    ])
}
