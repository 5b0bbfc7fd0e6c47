//! The function reference, as Markdown. `docs/functions.md` is a copy of it.

use crate::{FAMILIES, FunctionKind, Signature, signatures};

const INTRODUCTION: &str = include_str!("manual.md");

/// Overloads that differ only in their numeric type are shown as one, if there are this many.
const FEWEST_MERGED: usize = 4;

pub fn manual() -> String {
    let all: Vec<_> = signatures().collect();
    let mut page = INTRODUCTION.to_owned();
    for (heading, family) in FAMILIES {
        let names = family().into_iter().map(|function| function.name);
        page += &section(heading, names.collect(), &all);
    }
    let aggregates = all
        .iter()
        .filter(|signature| signature.kind == FunctionKind::Aggregate);
    page + &section(
        "Aggregates",
        aggregates.map(|signature| signature.name).collect(),
        &all,
    )
}

fn section(heading: &str, mut names: Vec<&str>, all: &[Signature]) -> String {
    names.sort_unstable();
    names.dedup();
    let rows: String = names.iter().map(|name| row(name, all)).collect();
    format!("\n## {heading}\n\n| Name | Types | Gives |\n|---|---|---|\n{rows}")
}

fn row(name: &str, all: &[Signature]) -> String {
    let overloads: Vec<_> = all
        .iter()
        .filter(|signature| signature.name == name)
        .collect();
    let aliases = all
        .iter()
        .filter(|signature| signature.alias_of == Some(name));
    let names = [name]
        .into_iter()
        .chain(aliases.map(|signature| signature.name));
    let types: Vec<_> = overloads
        .iter()
        .map(|overload| format!("{} → {}", overload.parameters, overload.returns))
        .collect();
    let summary = overloads.first().map_or("", |overload| overload.summary);
    let cells = [
        code_list(names, ", "),
        code_list(merge_numbers(&types), "<br>"),
        summary.to_owned(),
    ];
    format!(
        "| {} |\n",
        cells.map(|cell| cell.replace('|', "\\|")).join(" | ")
    )
}

/// Each different item once, in code style.
fn code_list(items: impl IntoIterator<Item = impl AsRef<str>>, separator: &str) -> String {
    let mut listed = Vec::new();
    for item in items {
        let code = format!("`{}`", item.as_ref());
        if !listed.contains(&code) {
            listed.push(code);
        }
    }
    listed.join(separator)
}

fn merge_numbers(overloads: &[String]) -> Vec<String> {
    let shapes: Vec<_> = overloads.iter().map(|overload| shape(overload)).collect();
    let merged = overloads.iter().zip(&shapes).map(|(overload, shape)| {
        let alike = overloads
            .iter()
            .zip(&shapes)
            .filter(|(_, other)| *other == shape);
        match alike.clone().count() {
            ..FEWEST_MERGED => overload.clone(),
            _ if alike.clone().all(|(other, _)| other.contains("INT")) => {
                shape.replace("number", "integer")
            }
            _ => shape.clone(),
        }
    });
    merged.collect()
}

/// `overload` with `number` for the type of its first parameter, if that is numeric.
fn shape(overload: &str) -> String {
    let first = overload.split(['(', ',', ')']).nth(1).unwrap_or_default();
    let is_sized_integer =
        first.contains("INT") && first.ends_with(|last: char| last.is_ascii_digit());
    match is_sized_integer || ["FLOAT", "DOUBLE", "DECIMAL", "SERIAL"].contains(&first) {
        true => overload.replace(first, "number"),
        false => overload.to_owned(),
    }
}
