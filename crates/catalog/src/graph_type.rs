//! GQL graph types, lowered to the tables that Kùzu's DDL makes.

use pergola_cypher::ast::{
    AlterAction, CreateGraphType, CreateNodeTable, CreateRelTable, EdgeType, ElementType,
    Endpoints, Name, TableBody,
};
use pergola_types::{Result, Value, error};
use serde::{Deserialize, Serialize};

use crate::{Catalog, Column, ColumnDefault, Derived, Entry, NodeTable, RoleId};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GraphType {
    name: String,
    tables: Catalog,
    /// `None` if an admin created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
}

impl GraphType {
    pub fn define(create: &CreateGraphType) -> Result<Self> {
        let mut tables = Catalog::default();
        for node in &create.nodes {
            add_node_type(&mut tables, node)?;
        }
        for edge in &create.edges {
            add_edge_type(&mut tables, edge)?;
        }
        let name = create.name.text.clone();
        tables.graph_type = Some(name.clone());
        Ok(Self {
            name,
            tables,
            creator: None,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The catalog that a graph of this type starts with.
    pub fn tables(&self) -> &Catalog {
        &self.tables
    }
}

/// A type without a name goes by its only label.
fn type_name<'a>(element: &'a ElementType, kind: &str) -> Result<&'a Name> {
    match (&element.name, element.labels.as_slice()) {
        (Some(name), _) | (None, [name]) => Ok(name),
        _ => Err(
            error!(InvalidTableDefinition, "This {kind} type needs a name.").at(element.span.start),
        ),
    }
}

fn labels(element: &ElementType) -> Result<Vec<String>> {
    let mut seen = std::collections::HashSet::new();
    let labels = element.labels.iter().map(|label| {
        if !seen.insert(label.text.to_ascii_lowercase()) {
            let error = error!(DuplicateObject, "Label {label} is named twice.");
            return Err(error.at(label.span.start));
        }
        Ok(label.text.clone())
    });
    labels.collect()
}

fn body(element: &ElementType) -> TableBody {
    TableBody::Columns {
        columns: element.properties.clone(),
        keys: element.keys.clone(),
    }
}

fn add_node_type(tables: &mut Catalog, node: &ElementType) -> Result<()> {
    let create = CreateNodeTable {
        name: type_name(node, "node")?.clone(),
        if_not_exists: false,
        body: body(node),
    };
    tables.create_node_table(&create, &Derived::default())?;
    let id = tables.require(&create.name.text)?.id();
    if let Some(table) = tables.node_table_mut(id) {
        table.labels = labels(node)?;
    }
    Ok(())
}

/// Edge types that differ only in their ends are the children of one rel table.
fn add_edge_type(tables: &mut Catalog, edge: &EdgeType) -> Result<()> {
    let name = type_name(&edge.element, "edge")?;
    let labels = labels(&edge.element)?;
    let pair = Endpoints {
        from: endpoint(tables, &edge.from)?,
        to: endpoint(tables, &edge.to)?,
    };
    if let Some(Entry::Rel(earlier)) = tables.find(&name.text)
        && edge.element.keys.is_empty()
        && same_labels(&earlier.labels, &edge.element)
        && same_properties(tables, &earlier.columns, &edge.element)
    {
        let action = AlterAction::AddPair {
            pair,
            if_not_exists: false,
        };
        return tables.alter(name, &action, &Value::Null).map(drop);
    }
    let create = CreateRelTable {
        name: name.clone(),
        if_not_exists: false,
        is_group: false,
        pairs: vec![pair],
        body: body(&edge.element),
        ignored_keys: Vec::new(),
        multiplicity: None,
        options: Vec::new(),
    };
    tables.create_rel_table(&create, &Derived::default())?;
    let id = tables.require(&name.text)?.id();
    if let Some(table) = tables.rel_table_mut(id) {
        table.labels = labels;
    }
    Ok(())
}

fn same_labels(labels: &[String], element: &ElementType) -> bool {
    let has = |label: &Name| labels.iter().any(|own| label.is(own));
    labels.len() == element.labels.len() && element.labels.iter().all(has)
}

fn same_properties(tables: &Catalog, columns: &[Column], element: &ElementType) -> bool {
    columns.len() == element.properties.len()
        && columns
            .iter()
            .zip(&element.properties)
            .all(|(column, other)| {
                let default = match &column.default {
                    ColumnDefault::Expression(text) => Some(text),
                    _ => None,
                };
                other.name.is(&column.name)
                    && tables.resolve_type(&other.ty).as_ref() == Ok(&column.ty)
                    && other.not_null == column.not_null
                    && other.default.as_ref().map(|default| &default.text) == default
            })
}

/// The name of the one node type that an end of an edge type stands for.
fn endpoint(tables: &Catalog, end: &ElementType) -> Result<Name> {
    if let Some(name) = &end.name {
        return Ok(name.clone());
    }
    let fits = |table: &&NodeTable| {
        end.labels.iter().all(|label| table.has_label(&label.text))
            && end.properties.iter().all(|property| {
                let column = table.column_named(&property.name.text);
                column.is_some_and(|c| tables.resolve_type(&property.ty).as_ref() == Ok(&c.ty))
            })
    };
    let mut candidates: Vec<_> = tables.node_tables().filter(fits).collect();
    // A filler that spells a type out in full means that type, though others have more besides.
    let is_exact = |table: &&NodeTable| {
        (end.labels.is_empty() || same_labels(&table.labels, end))
            && (end.properties.is_empty() || end.properties.len() == table.columns.len())
    };
    if candidates.iter().any(is_exact) {
        candidates.retain(is_exact);
    }
    let labels: Vec<_> = end.labels.iter().map(Name::to_string).collect();
    let described = match labels.is_empty() {
        true => "this endpoint".to_owned(),
        false => format!("the endpoint (:{})", labels.join("&")),
    };
    match candidates.as_slice() {
        [table] => Ok(Name::new(&table.name, end.span)),
        [] => Err(error!(UndefinedTable, "No node type matches {described}.")),
        [first, second, ..] => Err(error!(
            AmbiguousAlias,
            "Both {} and {} match {described}, so it is ambiguous.", first.name, second.name
        )
        .with_hint(format!("Name the node type, as in ({}).", first.name))),
    }
    .map_err(|error| error.at(end.span.start))
}
