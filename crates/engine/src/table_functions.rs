//! The functions of `CALL f(…)`, which describe the catalog and the session.

use std::sync::Arc;

use arrow::array::RecordBatch;
use pergola_catalog::{Catalog, Column, ColumnDefault, Entry};
use pergola_cypher::ast::LoadFrom;
use pergola_functions::FunctionKind;
use pergola_plan::{RowSource, Sources};
use pergola_storage::Snapshot;
use pergola_types::LogicalType::{self, Bool, Int32, Int64, UInt64};
use pergola_types::{Direction, Error, Field, Result, Value, bail, error};

use crate::outcome::{Batches, batch_of};
use crate::{Connection, copy};

const TEXT: LogicalType = LogicalType::String;

/// Takes the arguments, which are all strings.
type Body = fn(&SessionSources<'_>, &[&str]) -> Result<Arc<dyn RowSource>>;

/// Each with its number of arguments.
const FUNCTIONS: &[(&str, usize, Body)] = &[
    ("clear_warnings", 0, copy::clear_warnings),
    ("current_setting", 1, current_setting),
    ("db_version", 0, db_version),
    ("read_csv_parallel", 1, copy::read_file),
    ("read_csv_serial", 1, copy::read_file),
    ("read_parquet", 1, copy::read_file),
    ("schema_diagram", 0, schema_diagram),
    ("show_attached_databases", 0, show_attached_databases),
    ("show_connection", 1, show_connection),
    ("show_functions", 0, show_functions),
    ("show_indexes", 0, show_indexes),
    ("show_loaded_extensions", 0, show_loaded_extensions),
    ("show_macros", 0, show_macros),
    ("show_sequences", 0, show_sequences),
    ("show_tables", 0, show_tables),
    ("show_warnings", 0, copy::show_warnings),
    ("table_info", 1, table_info),
];

/// Kùzu's windows on its own storage, and the functions of its extensions.
const ABSENT: &str = "bm_info catalog_version create_fts_index create_vector_index \
    drop_fts_index drop_projected_graph drop_vector_index file_info fsm_info k_core_decomposition \
    louvain page_rank project_graph project_graph_cypher projected_graph_info query_fts_index \
    query_vector_index show_official_extensions show_projected_graphs stats_info storage_info \
    strongly_connected_components weakly_connected_components";

/// Where a query being planned finds rows that are not in tables.
pub(crate) struct SessionSources<'a> {
    pub connection: &'a Connection,
    pub snapshot: &'a Snapshot,
}

impl<'a> SessionSources<'a> {
    pub fn new(connection: &'a Connection, snapshot: &'a Snapshot) -> Self {
        Self {
            connection,
            snapshot,
        }
    }

    fn catalog(&self) -> &Catalog {
        self.snapshot.catalog()
    }

    fn graph_name(&self) -> Value {
        self.connection.session.graph.name.as_str().into()
    }
}

fn signature(arguments: usize) -> String {
    format!("({})", vec!["STRING"; arguments].join(","))
}

impl Sources for SessionSources<'_> {
    fn call(&self, name: &str, arguments: &[(Value, LogicalType)]) -> Result<Arc<dyn RowSource>> {
        let is_named = |known: &str| known.eq_ignore_ascii_case(name);
        let Some((_, count, body)) = FUNCTIONS.iter().find(|(known, ..)| is_named(known)) else {
            if ABSENT.split(' ').any(is_named) {
                return Err(Error::unsupported(format!("the table function {name}")));
            }
            let error = error!(UndefinedFunction, "table function {name} does not exist");
            return Err(error.suggesting(name, FUNCTIONS.iter().map(|(known, ..)| known)));
        };
        let texts: Vec<_> = arguments.iter().map_while(|(v, _)| v.as_str()).collect();
        if arguments.len() != *count || texts.len() != *count {
            bail!(DatatypeMismatch, "{name} takes {}", signature(*count));
        }
        body(self, &texts)
    }

    fn load(&self, load: &LoadFrom) -> Result<Arc<dyn RowSource>> {
        self.connection.load_source(load, self.snapshot)
    }
}

/// Rows that are known when the query is planned.
struct Listing {
    columns: Vec<Field>,
    batch: RecordBatch,
}

impl RowSource for Listing {
    fn columns(&self) -> &[Field] {
        &self.columns
    }

    fn open(&self) -> Result<Batches> {
        Ok(Box::new(std::iter::once(Ok(self.batch.clone()))))
    }
}

pub(crate) fn listing<const N: usize>(
    columns: [(&str, LogicalType); N],
    rows: impl IntoIterator<Item = [Value; N]>,
) -> Result<Arc<dyn RowSource>> {
    let columns = columns.map(|(name, ty)| Field::new(name, ty)).to_vec();
    let rows: Vec<_> = rows.into_iter().map(Vec::from).collect();
    let batch = batch_of(&columns, &rows)?;
    Ok(Arc::new(Listing { columns, batch }))
}

fn current_setting(sources: &SessionSources<'_>, arguments: &[&str]) -> Result<Arc<dyn RowSource>> {
    let value = sources.connection.setting_for_cypher(arguments[0])?;
    listing([(arguments[0], TEXT)], [[Value::String(value)]])
}

fn db_version(_: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    listing([("version", TEXT)], [[env!("CARGO_PKG_VERSION").into()]])
}

fn schema_diagram(sources: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    let diagram = Value::String(sources.catalog().mermaid_diagram());
    listing([("diagram", TEXT)], [[diagram]])
}

fn show_attached_databases(_: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    listing([("name", TEXT), ("database type", TEXT)], [])
}

/// As in Kùzu, the index of a primary key is not listed, and Pergola has no others.
fn show_indexes(_: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    let columns = [
        ("table_name", TEXT),
        ("index_name", TEXT),
        ("index_type", TEXT),
        ("property_names", LogicalType::list(TEXT)),
        ("extension_loaded", Bool),
        ("index_definition", TEXT),
    ];
    listing(columns, [])
}

fn show_loaded_extensions(_: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    let names = ["extension name", "extension source", "extension path"];
    listing(names.map(|name| (name, TEXT)), [])
}

fn show_connection(sources: &SessionSources<'_>, arguments: &[&str]) -> Result<Arc<dyn RowSource>> {
    let catalog = sources.catalog();
    let children = match catalog.require(arguments[0])? {
        Entry::Rel(table) => table.children.as_slice(),
        Entry::Child(_, child) => std::slice::from_ref(child),
        Entry::Node(table) => bail!(WrongObjectType, "{} is not a rel table.", table.name),
    };
    let rows = children.iter().filter_map(|child| {
        let (from, to) = (
            catalog.node_table(child.from)?,
            catalog.node_table(child.to)?,
        );
        let names = [
            &from.name,
            &to.name,
            &from.key_column().name,
            &to.key_column().name,
        ];
        Some(names.map(|name| name.as_str().into()))
    });
    let names = [
        "source table name",
        "destination table name",
        "source table primary key",
        "destination table primary key",
    ];
    listing(names.map(|name| (name, TEXT)), rows)
}

fn show_functions(sources: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    let row = |name: &str, kind: &str, signature: String| {
        [name.to_uppercase(), format!("{kind} FUNCTION"), signature].map(Value::String)
    };
    let built_in = pergola_functions::signatures().map(|function| {
        let kind = match function.kind {
            FunctionKind::Scalar => "SCALAR",
            FunctionKind::Aggregate => "AGGREGATE",
        };
        let parameters = function.parameters.replace(", ", ",");
        row(
            function.name,
            kind,
            format!("{parameters} -> {}", function.returns),
        )
    });
    let tables = FUNCTIONS.iter();
    let tables = tables.map(|(name, count, _)| row(name, "TABLE", signature(*count)));
    let macros = sources.catalog().macros().map(|known| {
        let parameters = vec!["ANY"; known.parameters.len()].join(",");
        row(&known.name, "MACRO", format!("({parameters})"))
    });
    let columns = ["name", "type", "signature"].map(|name| (name, TEXT));
    listing(columns, built_in.chain(tables).chain(macros))
}

fn show_macros(sources: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    let macros = sources.catalog().macros();
    let rows = macros.map(|known| [known.name.clone(), known.statement()].map(Value::String));
    listing([("name", TEXT), ("definition", TEXT)], rows)
}

fn show_sequences(sources: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    let rows = sources.catalog().sequences().map(|sequence| {
        [
            sequence.name.as_str().into(),
            sources.graph_name(),
            sequence.start.into(),
            sequence.increment.into(),
            sequence.min.into(),
            sequence.max.into(),
            Value::Bool(sequence.cycle),
        ]
    });
    let columns = [
        ("name", TEXT),
        ("database name", TEXT),
        ("start value", Int64),
        ("increment", Int64),
        ("min value", Int64),
        ("max value", Int64),
        ("cycle", Bool),
    ];
    listing(columns, rows)
}

fn show_tables(sources: &SessionSources<'_>, _: &[&str]) -> Result<Arc<dyn RowSource>> {
    let catalog = sources.catalog();
    let children = catalog.children().filter(|(table, _)| table.is_group);
    let mut entries: Vec<_> = (catalog.node_tables().map(Entry::Node))
        .chain(catalog.rel_tables().map(Entry::Rel))
        .chain(children.map(|(table, child)| Entry::Child(table, child)))
        .collect();
    entries.sort_by_key(|entry| entry.id());
    let rows = entries.into_iter().map(|entry| {
        let (kind, comment) = match entry {
            Entry::Node(table) => ("NODE", table.comment.as_deref()),
            Entry::Rel(table) if table.is_group => ("REL_GROUP", table.comment.as_deref()),
            Entry::Rel(table) => ("REL", table.comment.as_deref()),
            Entry::Child(..) => ("REL", None),
        };
        [
            Value::Int(entry.id().0.into()),
            Value::String(catalog.name_of(entry)),
            kind.into(),
            sources.graph_name(),
            comment.unwrap_or_default().into(),
        ]
    });
    let columns = [
        ("id", UInt64),
        ("name", TEXT),
        ("type", TEXT),
        ("database name", TEXT),
        ("comment", TEXT),
    ];
    listing(columns, rows)
}

fn table_info(sources: &SessionSources<'_>, arguments: &[&str]) -> Result<Arc<dyn RowSource>> {
    let entry = sources.catalog().require(arguments[0])?;
    // Kùzu gives a rel's internal id the number 0.
    let (first_id, last_column) = match entry {
        Entry::Node(_) => (0, ("primary key", Bool)),
        _ => (1, ("storage_direction", TEXT)),
    };
    let last_value = |column: &Column| match entry {
        Entry::Node(table) => Value::Bool(column.id == table.key),
        Entry::Rel(table) | Entry::Child(table, _) => match table.declared_direction {
            None => "both".into(),
            Some(Direction::Forward) => "fwd".into(),
            Some(Direction::Backward) => "bwd".into(),
        },
    };
    let rows = entry.columns().iter().map(|column| {
        let default = match &column.default {
            ColumnDefault::None => "NULL",
            ColumnDefault::Expression(text) => text,
            ColumnDefault::Sequence(_) => "",
        };
        [
            Value::Int(i128::from(column.id.0) + first_id),
            column.name.as_str().into(),
            Value::String(column.ty.to_string()),
            default.into(),
            last_value(column),
        ]
    });
    let columns = [
        ("property id", Int32),
        ("name", TEXT),
        ("type", TEXT),
        ("default expression", TEXT),
        last_column,
    ];
    listing(columns, rows)
}
