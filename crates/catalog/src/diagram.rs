//! The schema as a Mermaid entity-relationship diagram.

use pergola_types::Direction;

use crate::{Catalog, Column};

/// Text for between double quotes. Mermaid reads `#34;` as the character of that number.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c.is_alphanumeric() || " _,.()[]:".contains(c) {
        true => c.to_string(),
        false => format!("#{};", u32::from(c)),
    };
    text.chars().map(escape).collect()
}

/// An attribute's name or type cannot be quoted, so it is reduced to what Mermaid takes as a word.
fn word(text: &str) -> String {
    let keep = |c: char| c.is_ascii_alphanumeric() || "_[]".contains(c);
    let word: String = text
        .chars()
        .map(|c| if keep(c) { c } else { '_' })
        .collect();
    let is_key_marker = ["PK", "FK", "UK"]
        .iter()
        .any(|m| m.eq_ignore_ascii_case(&word));
    match word.starts_with(|c: char| c.is_ascii_alphabetic()) && !is_key_marker {
        true => word,
        false => format!("_{word}"),
    }
}

fn attribute(column: &Column, is_key: bool) -> String {
    let ty = column.ty.to_string();
    let short_type = word(ty.split('(').next().unwrap_or_default());
    let name = word(&column.name);
    let mut line = format!("{short_type} {name}{}", if is_key { " PK" } else { "" });
    if name != column.name || short_type != ty {
        line += &format!(" \"{} {}\"", escaped(&column.name), escaped(&ty));
    }
    line
}

impl Catalog {
    pub fn mermaid_diagram(&self) -> String {
        let mut lines = vec!["erDiagram".to_owned()];
        for table in self.node_tables() {
            lines.push(format!("    \"{}\" {{", escaped(&table.name)));
            let line = |c: &Column| format!("        {}", attribute(c, c.id == table.key));
            lines.extend(table.columns.iter().map(line));
            lines.push("    }".to_owned());
        }
        for (table, child) in self.children() {
            let is_single = |direction| table.multiplicity.is_single(direction);
            let from_end = if is_single(Direction::Backward) {
                "|o"
            } else {
                "}o"
            };
            let to_end = if is_single(Direction::Forward) {
                "o|"
            } else {
                "o{"
            };
            let properties = table.columns.iter().map(|c| format!("{} {}", c.name, c.ty));
            let label = match properties.collect::<Vec<_>>().join(", ") {
                none if none.is_empty() => table.name.clone(),
                properties => format!("{} ({properties})", table.name),
            };
            lines.push(format!(
                "    \"{}\" {from_end}--{to_end} \"{}\" : \"{}\"",
                escaped(self.node_name(child.from)),
                escaped(self.node_name(child.to)),
                escaped(&label)
            ));
        }
        lines.join("\n")
    }
}
