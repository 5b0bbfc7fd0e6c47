//! Statements that build a schema again.

use pergola_cypher::ast::ExprKind;
use pergola_cypher::{ParseOptions, parse_expression};
use pergola_types::{Direction, Field, LogicalType};

use crate::{
    Catalog, Column, ColumnDefault, Entry, GraphType, Macro, Multiplicity, NamedType, NodeTable,
    RelTable, Sequence, View,
};

/// Words that are names in an expression, but start something else in DDL.
const DDL_WORDS: &str = "as column default edge exists from graph group if is key label labels \
    node not primary rel relationship table to type typed vertex";

/// A name as Cypher text, in back-ticks where it needs them.
pub fn quote_name(name: &str) -> String {
    let is_plain = name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
        && !DDL_WORDS
            .split(' ')
            .any(|word| word.eq_ignore_ascii_case(name))
        && parse_expression(name, &ParseOptions::default())
            .is_ok_and(|parsed| matches!(parsed.kind, ExprKind::Variable(_)));
    match is_plain {
        true => name.to_owned(),
        false => format!("`{}`", name.replace('`', "``")),
    }
}

/// A string literal that reads the same whatever `standard_conforming_strings` is.
pub fn quote_string(text: &str) -> String {
    match text.contains(['\\', '\'']) {
        true => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
        false => format!("'{text}'"),
    }
}

fn join(parts: impl IntoIterator<Item = String>, separator: &str) -> String {
    parts.into_iter().collect::<Vec<_>>().join(separator)
}

/// Unlike `Display`, this quotes the names of fields.
fn type_text(ty: &LogicalType) -> String {
    let members = |fields: &[Field]| {
        let member =
            |field: &Field| format!("{} {}", quote_name(&field.name), type_text(&field.ty));
        join(fields.iter().map(member), ", ")
    };
    match ty {
        LogicalType::List(item) => format!("{}[]", type_text(item)),
        LogicalType::Array(item, length) => format!("{}[{length}]", type_text(item)),
        LogicalType::Map(key, value) => format!("MAP({}, {})", type_text(key), type_text(value)),
        LogicalType::Struct(fields) => format!("STRUCT({})", members(fields)),
        LogicalType::Union(fields) => format!("UNION({})", members(fields)),
        scalar => scalar.to_string(),
    }
}

fn column_text(column: &Column, is_key: bool) -> String {
    let mut text = format!("{} {}", quote_name(&column.name), type_text(&column.ty));
    if column.not_null && !is_key {
        text += " NOT NULL";
    }
    if let ColumnDefault::Expression(default) = &column.default {
        text += &format!(" DEFAULT {default}");
    }
    text
}

fn node_columns(table: &NodeTable) -> String {
    let text = |column: &Column| column_text(column, column.id == table.key);
    join(table.columns.iter().map(text), ", ")
}

fn rel_columns(table: &RelTable) -> impl Iterator<Item = String> {
    table
        .columns
        .iter()
        .map(|column| column_text(column, false))
}

impl Catalog {
    /// `CREATE … TABLE` and the comments, without semicolons. A child gives its whole table.
    pub fn table_statements(&self, entry: Entry<'_>) -> Vec<String> {
        let (mut statements, name, comment) = match entry {
            Entry::Node(table) => {
                let create = format!(
                    "CREATE NODE TABLE {}({}, PRIMARY KEY ({}))",
                    quote_name(&table.name),
                    node_columns(table),
                    quote_name(&table.key_column().name)
                );
                (vec![create], &table.name, &table.comment)
            }
            Entry::Rel(table) | Entry::Child(table, _) => {
                (self.rel_statements(table), &table.name, &table.comment)
            }
        };
        let name = quote_name(name);
        if let Some(text) = comment {
            statements.push(format!("COMMENT ON TABLE {name} IS {}", quote_string(text)));
        }
        for column in entry.columns() {
            if let Some(text) = &column.comment {
                let (column, text) = (quote_name(&column.name), quote_string(text));
                statements.push(format!("COMMENT ON COLUMN {name}.{column} IS {text}"));
            }
        }
        statements
    }

    fn rel_statements(&self, table: &RelTable) -> Vec<String> {
        let name = quote_name(&table.name);
        let pair = |from, to| {
            let (from, to) = (self.node_name(from), self.node_name(to));
            format!("FROM {} TO {}", quote_name(from), quote_name(to))
        };
        let mut parts: Vec<_> = table.children.iter().map(|c| pair(c.from, c.to)).collect();
        // The grammar asks for a pair, so a table that has lost its last one borrows one.
        let borrowed = self.node_tables().next().filter(|_| parts.is_empty());
        let borrowed = borrowed.map(|node| pair(node.id, node.id));
        parts.extend(borrowed.clone());
        parts.extend(rel_columns(table));
        if table.multiplicity != Multiplicity::ManyMany {
            parts.push(table.multiplicity.keyword().to_owned());
        }
        let group = if table.is_group { "GROUP " } else { "" };
        let options = match table.declared_direction {
            None => "",
            Some(Direction::Forward) => " WITH (storage_direction = 'fwd')",
            Some(Direction::Backward) => " WITH (storage_direction = 'bwd')",
        };
        let create = format!(
            "CREATE REL TABLE {group}{name}({}){options}",
            parts.join(", ")
        );
        let give_back = borrowed.map(|pair| format!("ALTER TABLE {name} DROP {pair}"));
        std::iter::once(create).chain(give_back).collect()
    }
}

impl Sequence {
    pub fn statement(&self) -> String {
        format!(
            "CREATE SEQUENCE {} START {} INCREMENT {} MINVALUE {} MAXVALUE {} {}",
            quote_name(&self.name),
            self.start,
            self.increment,
            self.min,
            self.max,
            if self.cycle { "CYCLE" } else { "NO CYCLE" }
        )
    }
}

impl Macro {
    pub fn statement(&self) -> String {
        let parameters = self.parameters.iter().map(|parameter| {
            let name = quote_name(&parameter.name);
            match &parameter.default {
                Some(default) => format!("{name} := {default}"),
                None => name,
            }
        });
        let (name, parameters) = (quote_name(&self.name), join(parameters, ", "));
        format!("CREATE MACRO {name}({parameters}) AS {}", self.body)
    }
}

impl NamedType {
    pub fn statement(&self) -> String {
        let (name, ty) = (quote_name(&self.name), type_text(&self.ty));
        format!("CREATE TYPE {name} AS {ty}")
    }
}

impl View {
    pub fn statement(&self) -> String {
        let columns = match self.column_names.as_slice() {
            [] => String::new(),
            names => format!("({})", join(names.iter().map(|n| quote_name(n)), ", ")),
        };
        let name = quote_name(&self.name);
        format!("CREATE VIEW {name}{columns} AS {}", self.query)
    }
}

impl GraphType {
    pub fn statement(&self) -> String {
        let labels = |labels: &[String]| match labels {
            [] => String::new(),
            _ => format!(" :{}", join(labels.iter().map(|l| quote_name(l)), "&")),
        };
        let tables = self.tables();
        let nodes = tables.node_tables().map(|table| {
            format!(
                "({}({}){} {{{}}})",
                quote_name(&table.name),
                quote_name(&table.key_column().name),
                labels(&table.labels),
                node_columns(table)
            )
        });
        // In order of id, so that the tables get the same ids again.
        let mut children: Vec<_> = tables.children().collect();
        children.sort_by_key(|(_, child)| child.id);
        let edges = children.into_iter().map(|(table, child)| {
            format!(
                "({})-[{}{} {{{}}}]->({})",
                quote_name(tables.node_name(child.from)),
                quote_name(&table.name),
                labels(&table.labels),
                join(rel_columns(table), ", "),
                quote_name(tables.node_name(child.to))
            )
        });
        format!(
            "CREATE GRAPH TYPE {} AS {{\n    {}\n}}",
            quote_name(self.name()),
            join(nodes.chain(edges), ",\n    ")
        )
    }
}
