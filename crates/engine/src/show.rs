//! `SHOW` and `DESCRIBE`.

use pergola_catalog::{Catalog, Column, GraphType};
use pergola_cypher::ast::{Name, Show};
use pergola_types::{Result, Value};

use crate::outcome::text_fields;
use crate::{Connection, Rows};

fn text_rows<const N: usize>(
    names: [&str; N],
    rows: impl IntoIterator<Item = [Option<String>; N]>,
) -> Result<Rows> {
    let value = |text: Option<String>| text.map_or(Value::Null, Value::String);
    let rows: Vec<_> = rows
        .into_iter()
        .map(|row| row.map(value).to_vec())
        .collect();
    Rows::of_values(&text_fields(&names), &rows, "SHOW")
}

fn describe_elements(tables: &Catalog) -> Result<Rows> {
    let properties = |columns: &[Column]| {
        let each = columns.iter().map(|c| format!("{} {}", c.name, c.ty));
        Some(each.collect::<Vec<_>>().join(", "))
    };
    let node_name = |id| tables.node_table(id).map(|table| table.name.clone());
    let nodes = tables.node_tables().map(|table| {
        [
            Some(table.name.clone()),
            Some("NODE".to_owned()),
            Some(table.labels.join("&")),
            Some(table.key_column().name.clone()),
            None,
            None,
            properties(&table.columns),
        ]
    });
    let edges = tables.children().map(|(table, child)| {
        [
            Some(table.name.clone()),
            Some("EDGE".to_owned()),
            Some(table.labels.join("&")),
            None,
            node_name(child.from),
            node_name(child.to),
            properties(&table.columns),
        ]
    });
    let names = [
        "name",
        "kind",
        "labels",
        "primary key",
        "source",
        "destination",
        "properties",
    ];
    text_rows(names, nodes.chain(edges))
}

impl Connection {
    pub(crate) fn show(&mut self, show: &Show) -> Result<Rows> {
        match show {
            Show::Setting(name) => {
                let (name, value) = self.setting(&name.text)?;
                text_rows([&name], [[Some(value)]])
            }
            Show::AllSettings => {
                let rows = self.all_settings()?.into_iter().map(|(known, value)| {
                    [known.name.to_owned(), value, known.description.to_owned()].map(Some)
                });
                text_rows(["name", "setting", "description"], rows)
            }
            Show::Graphs => {
                let registry = self.registry();
                let rows = registry.graphs.iter().map(|graph| {
                    let graph_type = registry.type_of(graph).map(str::to_owned);
                    [Some(graph.name.clone()), graph_type]
                });
                text_rows(["name", "graph type"], rows)
            }
            Show::GraphTypes => {
                let registry = self.registry();
                let names = registry.types.iter().map(|ty| [Some(ty.name().to_owned())]);
                text_rows(["name"], names)
            }
            Show::GraphType(name) => describe_elements(self.graph_type(name)?.tables()),
            Show::CreateGraphType(name) => {
                text_rows(["statement"], [[Some(self.graph_type(name)?.statement())]])
            }
            Show::CreateTable(name) => {
                let snapshot = self.snapshot()?;
                let catalog = snapshot.catalog();
                let statements = match catalog.view(&name.text) {
                    Some(view) => vec![view.statement()],
                    None => {
                        let table = catalog.require(&name.text);
                        catalog.table_statements(table.map_err(|e| e.at(name.span.start))?)
                    }
                };
                text_rows(["statement"], [[Some(statements.join(";\n"))]])
            }
        }
    }

    fn graph_type(&self, name: &Name) -> Result<std::sync::Arc<GraphType>> {
        let found = self.registry().require_type(&name.text).cloned();
        found.map_err(|error| error.at(name.span.start))
    }
}
