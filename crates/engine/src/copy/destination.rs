//! The table that a COPY fills: which columns the input gives, and the way into storage.

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::datatypes::Int64Type;
use pergola_catalog::{Catalog, Column, ColumnDefault, Entry, NodeTable, RelChild, RelTable};
use pergola_cypher::ast::Name;
use pergola_load::{Batch, Purpose, Role, Target};
use pergola_plan::Standalone;
use pergola_storage::{NodeLoader, NodeReader, RelLoader, Snapshot, Transaction};
use pergola_types::{
    Error, Field, Interrupt, LogicalType, Result, TableId, Value, bail, error, text,
};

use super::{OptionList, take_option};

pub(super) const END_NAMES: [&str; 2] = ["_from", "_to"];

pub(super) struct Destination {
    pub table: TableId,
    pub name: String,
    pub target: Target,
    /// A rel's FROM and TO.
    pub ends: Vec<End>,
    properties: Vec<Property>,
    loader: Loader,
    snapshot: Snapshot,
}

struct Property {
    column: Column,
    /// In the target.
    position: Option<usize>,
    default: Standalone,
}

#[derive(Clone)]
pub(super) struct End {
    /// In the target.
    position: usize,
    table: String,
    key: Field,
    nodes: NodeReader,
}

enum Loader {
    Nodes(Box<NodeLoader>),
    Rels(Box<RelLoader>),
}

impl Destination {
    /// Takes the options `from` and `to` out of `options`.
    pub fn new(
        transaction: &Transaction,
        name: &Name,
        listed: Option<&[Name]>,
        options: &mut OptionList,
    ) -> Result<Self> {
        let snapshot = transaction.snapshot();
        let catalog = snapshot.catalog().clone();
        let at_name = |error: Error| error.at(name.span.start);
        let entry = catalog.require(&name.text).map_err(at_name)?;
        let pair = [take_option(options, "from"), take_option(options, "to")];
        let (table, end_tables, loader) = match entry {
            Entry::Node(_) if pair != [None, None] => {
                bail!(
                    InvalidParameterValue,
                    "the options FROM and TO are for rel tables, and {name} is a node table"
                )
            }
            Entry::Node(nodes) => (
                nodes.id,
                Vec::new(),
                Loader::Nodes(Box::new(transaction.load_nodes(nodes.id)?)),
            ),
            Entry::Rel(rels) | Entry::Child(rels, _) => {
                let child = choose_child(&catalog, entry, rels, pair).map_err(at_name)?;
                let ends = [child.from, child.to]
                    .into_iter()
                    .filter_map(|id| catalog.node_table(id));
                (
                    child.id,
                    ends.collect(),
                    Loader::Rels(Box::new(transaction.load_rels(child.id)?)),
                )
            }
        };
        let target = target(entry, &end_tables, name, listed)?;
        let position = |role: Role, name: &str| {
            let is_it = |(column, other): (&Field, &Role)| match other {
                Role::From | Role::To => *other == role,
                _ => role == Role::Property && column.name == name,
            };
            target.columns.iter().zip(&target.roles).position(is_it)
        };
        let end = |(nodes, role): (&&NodeTable, Role)| {
            Ok(End {
                position: position(role, "")
                    .ok_or_else(|| Error::internal("a rel lacks an end"))?,
                table: nodes.name.clone(),
                key: nodes.key_column().field(),
                nodes: snapshot.nodes(nodes.id)?,
            })
        };
        let property = |column: &Column| {
            let default = Standalone::default_of(column, &snapshot)?;
            Ok(Property {
                column: column.clone(),
                position: position(Role::Property, &column.name),
                default,
            })
        };
        Ok(Self {
            table,
            name: catalog.name_of(entry),
            ends: end_tables
                .iter()
                .zip([Role::From, Role::To])
                .map(end)
                .collect::<Result<_>>()?,
            properties: entry
                .columns()
                .iter()
                .map(property)
                .collect::<Result<_>>()?,
            target,
            loader,
            snapshot,
        })
    }

    /// Takes a batch that [`resolve_ends`] has seen. Rows that storage refuses become its bad rows.
    pub fn append(&mut self, batch: &mut Batch) -> Result<()> {
        if batch.rows() == 0 {
            return Ok(());
        }
        let columns = self
            .properties
            .iter()
            .map(|property| property.values(batch, &self.snapshot));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let rejected = match &mut self.loader {
            Loader::Nodes(loader) => loader.append(&columns)?,
            Loader::Rels(loader) => {
                let rows = |end: &End| {
                    Ok::<_, Error>(
                        end.column(batch)?
                            .as_primitive::<arrow::datatypes::UInt32Type>()
                            .values(),
                    )
                };
                loader.append(rows(&self.ends[0])?, rows(&self.ends[1])?, &columns)?
            }
        };
        batch.reject(
            rejected
                .into_iter()
                .map(|row| (row.index, row.error))
                .collect(),
        )
    }

    pub fn finish(self, transaction: &mut Transaction, interrupt: &Interrupt) -> Result<u64> {
        // Held any longer, these would make the transaction copy what it changes.
        drop((self.snapshot, self.ends));
        match self.loader {
            Loader::Nodes(loader) => loader.finish(transaction, interrupt),
            Loader::Rels(loader) => loader.finish(transaction, interrupt),
        }
    }
}

impl Property {
    fn values(&self, batch: &Batch, snapshot: &Snapshot) -> Result<ArrayRef> {
        let Some(given) = self
            .position
            .and_then(|position| batch.columns[position].clone())
        else {
            return self.default.evaluate(batch.rows(), snapshot);
        };
        // Otherwise a later row would be numbered like one of these.
        if let ColumnDefault::Sequence(sequence) = self.column.default
            && let Some(highest) = given
                .as_primitive_opt::<Int64Type>()
                .and_then(arrow::compute::max)
        {
            snapshot.advance_past(sequence, highest)?;
        }
        Ok(given)
    }
}

/// Replaces the keys of each rel's two nodes with their rows. It is safe on any thread.
pub(super) fn resolve_ends(ends: &[End], mut batch: Batch) -> Result<Batch> {
    let mut faults = Vec::new();
    for (end, side) in ends.iter().zip(["FROM", "TO"]) {
        let keys = end.column(&batch)?;
        let rows: UInt32Array = end.nodes.lookup(keys)?;
        if rows.null_count() > 0 {
            let missing = (0..rows.len()).filter(|row| rows.is_null(*row));
            faults.extend(missing.map(|row| {
                (
                    row,
                    end.missing(side, &Value::from_array(keys, row, &end.key.ty)),
                )
            }));
        }
        batch.columns[end.position] = Some(std::sync::Arc::new(rows));
    }
    batch.reject(faults)?;
    Ok(batch)
}

impl End {
    pub fn has_node(&self, key: &Value) -> bool {
        let rows = key
            .to_array(&self.key.ty)
            .and_then(|keys| self.nodes.lookup(&keys));
        rows.is_ok_and(|rows| rows.null_count() == 0)
    }

    fn column<'a>(&self, batch: &'a Batch) -> Result<&'a ArrayRef> {
        batch.columns[self.position]
            .as_ref()
            .ok_or_else(|| Error::internal("a rel lacks an end"))
    }

    fn missing(&self, side: &str, key: &Value) -> Error {
        let Self {
            table,
            key: Field { name, ty },
            ..
        } = self;
        if key.is_null() {
            return error!(
                NotNullViolation,
                "the key of the {side} node, in {table}, is null"
            );
        }
        let key: String = text::format(key, ty).chars().take(200).collect();
        error!(
            ForeignKeyViolation,
            "the {side} node does not exist: {table} has no {name} \"{key}\""
        )
    }
}

fn choose_child<'a>(
    catalog: &Catalog,
    entry: Entry<'a>,
    rels: &'a RelTable,
    pair: [Option<Value>; 2],
) -> Result<&'a RelChild> {
    let candidates: Vec<_> = match entry {
        Entry::Child(_, child) => vec![child],
        _ => rels.children.iter().collect(),
    };
    let mut wanted = [None; 2];
    for (wanted, given) in wanted.iter_mut().zip(pair) {
        *wanted = match given {
            None => None,
            Some(Value::String(table)) => Some(catalog.require(&table)?.id()),
            Some(_) => bail!(
                InvalidParameterValue,
                "the options FROM and TO must be names of node tables"
            ),
        };
    }
    let fits = |child: &&&RelChild| {
        wanted[0].is_none_or(|id| id == child.from) && wanted[1].is_none_or(|id| id == child.to)
    };
    let fitting: Vec<_> = candidates.iter().filter(fits).collect();
    if let [child] = fitting[..] {
        return Ok(child);
    }
    let node_name = |id| catalog.node_table(id).map_or("", |table| &table.name);
    let pairs = candidates.iter().map(|child| {
        format!(
            "(from='{}', to='{}')",
            node_name(child.from),
            node_name(child.to)
        )
    });
    let (name, pairs) = (catalog.name_of(entry), pairs.collect::<Vec<_>>().join(", "));
    match (candidates.len(), fitting.len()) {
        (0, _) => bail!(InvalidColumnReference, "{name} has no FROM/TO pair"),
        (_, 0) => bail!(
            InvalidColumnReference,
            "{name} has no such FROM/TO pair. It has {pairs}"
        ),
        _ => bail!(
            InvalidColumnReference,
            "{name} has several FROM/TO pairs, so COPY needs the options of one: {pairs}"
        ),
    }
}

/// A rel's ends come first, unless the list places them as `_from` and `_to`.
fn target(
    entry: Entry<'_>,
    ends: &[&NodeTable],
    table: &Name,
    listed: Option<&[Name]>,
) -> Result<Target> {
    let end = |((nodes, name), role): ((&&NodeTable, &str), Role)| {
        let ty = match &nodes.key_column().ty {
            LogicalType::Serial => LogicalType::Int64,
            other => other.clone(),
        };
        (Field::new(name, ty), role)
    };
    let end_tables = (ends.iter())
        .map(|nodes| (nodes.name.clone(), nodes.key_column().name.clone()))
        .collect();
    let ends: Vec<_> = ends
        .iter()
        .zip(END_NAMES)
        .zip([Role::From, Role::To])
        .map(end)
        .collect();
    let mut wanted = Vec::new();
    for name in listed.unwrap_or_default() {
        let property = entry.columns().iter().find(|column| name.is(&column.name));
        let property = property.map(|column| (column.field(), Role::Property));
        let Some(column) =
            property.or_else(|| ends.iter().find(|(end, _)| name.is(&end.name)).cloned())
        else {
            let error = error!(UndefinedColumn, "Table {table} has no property {name}.")
                .at(name.span.start);
            return Err(error.suggesting(
                &name.text,
                entry.columns().iter().map(|column| &column.name),
            ));
        };
        if wanted.contains(&column) {
            return Err(error!(DuplicateColumn, "{name} is listed twice.").at(name.span.start));
        }
        wanted.push(column);
    }
    if listed.is_none() {
        let role = |column: &Column| {
            if column.ty == LogicalType::Serial {
                Role::Optional
            } else {
                Role::Property
            }
        };
        wanted.extend(
            entry
                .columns()
                .iter()
                .map(|column| (column.field(), role(column))),
        );
    }
    let unplaced: Vec<_> = ends
        .into_iter()
        .filter(|end| !wanted.contains(end))
        .collect();
    let (columns, roles): (Vec<_>, Vec<_>) = unplaced.into_iter().chain(wanted).unzip();
    let needs_a_value = match entry {
        Entry::Node(nodes) => columns.iter().zip(&roles).any(|(column, role)| {
            *role == Role::Property && column.name == nodes.key_column().name
        }),
        _ => true,
    };
    Ok(Target {
        columns,
        roles,
        is_listed: listed.is_some(),
        needs_a_value,
        purpose: Purpose::Table,
        key: match entry {
            Entry::Node(nodes) => Some(nodes.key_column().name.clone()),
            _ => None,
        },
        end_tables,
    })
}
