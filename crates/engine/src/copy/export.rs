//! `EXPORT DATABASE`, in Kùzu's layout: two scripts, and a file for each node table and child.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;

use pergola_catalog::{Column, Entry, Sequence, quote_name, quote_string};
use pergola_cypher::ast::NamedOption;
use pergola_load::{FileRoots, Format, Options, Output, file_error};
use pergola_storage::Snapshot;
use pergola_types::{Interrupt, Notice, Result, SqlState, Value, bail};

use super::scan::Scan;
use super::{option_list, take_option};
use crate::{Client, Connection, Outcome};

pub(super) const SCHEMA_SCRIPT: &str = "schema.cypher";
pub(super) const COPY_SCRIPT: &str = "copy.cypher";
pub(super) const INDEX_SCRIPT: &str = "index.cypher";
/// Starts a script whose defaults, macros or views have a backslash that is a plain character.
pub(super) const PLAIN_BACKSLASHES: &str = "// standard_conforming_strings = on\n";

struct Export<'a> {
    roots: FileRoots,
    folder: &'a str,
    snapshot: Snapshot,
    interrupt: Interrupt,
    options: Options,
    /// The options again, as each COPY of the script spells them.
    copy_options: Vec<String>,
    /// In lower case, as a file system may compare them.
    file_names: HashSet<String>,
}

impl Connection {
    pub(crate) fn export_database(
        &mut self,
        folder: &str,
        options: &[NamedOption],
        _client: &mut dyn Client,
    ) -> Result<Outcome> {
        let mut given = option_list(options);
        let has_data = match take_option(&mut given, "schema_only") {
            None => true,
            Some(Value::Bool(schema_only)) => !schema_only,
            Some(_) => bail!(
                InvalidParameterValue,
                "option SCHEMA_ONLY must be true or false"
            ),
        };
        // The files are read back with the options that they were written with.
        Options::for_reading(&given)?;
        let mut options = Options::for_writing(&given)?;
        options.format.get_or_insert(Format::Parquet);
        take_option(&mut given, "compression");
        // Kùzu's COPY goes by the file's name, and knows no such option.
        given.retain(|(name, value)| {
            !(name.eq_ignore_ascii_case("format") && value.as_str().is_some_and(is_kuzu_format))
        });
        // Kùzu reads quoted line breaks only in this mode.
        take_option(&mut given, "parallel");
        if options.format == Some(Format::Csv) {
            given.push(("parallel".to_owned(), Value::Bool(false)));
        }
        let mut export = Export {
            roots: self.file_roots()?,
            folder,
            snapshot: self.snapshot()?,
            interrupt: self.interrupt.clone(),
            options,
            copy_options: given.iter().map(option_text).collect(),
            file_names: HashSet::new(),
        };
        let path = export.roots.permitted(folder)?;
        let failed = |cause| file_error("create directory", folder, &cause);
        path.parent()
            .map_or(Ok(()), fs::create_dir_all)
            .and_then(|()| fs::DirBuilder::new().mode(0o700).create(&path))
            .map_err(failed)?;
        if let Err(error) = export.write(has_data) {
            // The directory is this statement's own, and half an export would pass for a whole one.
            _ = fs::remove_dir_all(&path);
            return Err(error);
        }
        if export.snapshot.catalog().graph_type().is_some() {
            self.warn(
                SqlState::Warning,
                "The export holds the tables, but not the graph type or its labels.",
            );
        }
        self.notices
            .push(Notice::new("Exported database successfully."));
        Outcome::done("EXPORT DATABASE")
    }
}

fn is_kuzu_format(name: &str) -> bool {
    name.eq_ignore_ascii_case("csv") || name.eq_ignore_ascii_case("parquet")
}

fn option_text((name, value): &(String, Value)) -> String {
    let value = match value {
        Value::String(text) => quote_string(text),
        Value::Int(number) => number.to_string(),
        other => (*other == Value::Bool(true)).to_string(),
    };
    format!("{}={value}", name.to_lowercase())
}

impl Export<'_> {
    fn write(&mut self, has_data: bool) -> Result<()> {
        let snapshot = self.snapshot.clone();
        let (catalog, mut copies) = (snapshot.catalog(), Vec::new());
        for table in catalog.node_tables().filter(|_| has_data) {
            let scan = Scan::nodes(&snapshot, table)?;
            copies.push(self.write_table(
                scan,
                &table.name,
                &table.name,
                &table.columns,
                Vec::new(),
            )?);
        }
        for (table, child) in catalog.children().filter(|_| has_data) {
            let name = |id| quote_string(catalog.node_table(id).map_or("", |nodes| &nodes.name));
            let pair = vec![
                format!("from={}", name(child.from)),
                format!("to={}", name(child.to)),
            ];
            let (scan, stem) = (
                Scan::rels(&snapshot, table, child)?,
                catalog.child_name(table, child),
            );
            copies.push(self.write_table(scan, &stem, &table.name, &table.columns, pair)?);
        }
        self.write_script(COPY_SCRIPT, &copies)?;
        self.write_script(INDEX_SCRIPT, &[])?;
        // Last, so that an export cut short by a crash does not import.
        self.write_script(SCHEMA_SCRIPT, &schema(&snapshot))
    }

    /// Gives the COPY that loads the file again.
    fn write_table(
        &mut self,
        scan: Scan,
        stem: &str,
        table: &str,
        columns: &[Column],
        mut options: Vec<String>,
    ) -> Result<String> {
        let name = self.file_name(stem);
        let file = self.roots.create(&format!("{}/{name}", self.folder))?;
        let batches = scan.batches.map(|batch| self.interrupt.check().and(batch));
        Output::new(scan.columns, self.options.clone()).to_file(file, batches)?;
        options.extend(self.copy_options.iter().cloned());
        let listed = |items: Vec<String>| {
            if items.is_empty() {
                String::new()
            } else {
                format!(" ({})", items.join(", "))
            }
        };
        let columns = listed(
            columns
                .iter()
                .map(|column| quote_name(&column.name))
                .collect(),
        );
        Ok(format!(
            "COPY {}{columns} FROM {}{}",
            quote_name(table),
            quote_string(&name),
            listed(options)
        ))
    }

    /// A table's name may hold anything, such as `../`.
    fn file_name(&mut self, stem: &str) -> String {
        let safe = |c: char| {
            if c.is_alphanumeric() || c == '-' {
                c
            } else {
                '_'
            }
        };
        let mut stem: String = stem.chars().take(50).map(safe).collect();
        if !self.file_names.insert(stem.to_lowercase()) {
            stem = format!("{stem}.{}", self.file_names.len());
            self.file_names.insert(stem.clone());
        }
        format!("{stem}.{}", self.options.format.map_or("", Format::ending))
    }

    fn write_script(&self, name: &str, statements: &[String]) -> Result<()> {
        let file = self.roots.create(&format!("{}/{name}", self.folder))?;
        let mut text: String = statements
            .iter()
            .map(|statement| format!("{statement};\n"))
            .collect();
        if text.contains('\\') {
            text.insert_str(0, PLAIN_BACKSLASHES);
        }
        file.file()
            .write_all(text.as_bytes())
            .map_err(|cause| file_error("write file", file.name(), &cause))?;
        file.keep()
    }
}

/// Each thing comes after whatever it may name.
fn schema(snapshot: &Snapshot) -> Vec<String> {
    let catalog = snapshot.catalog();
    let sequences = |are_serial: bool| {
        let sequences = catalog
            .sequences()
            .filter(move |sequence| sequence.owner.is_some() == are_serial);
        sequences.flat_map(|sequence| sequence_statements(sequence, snapshot))
    };
    let tables = catalog
        .node_tables()
        .map(Entry::Node)
        .chain(catalog.rel_tables().map(Entry::Rel));
    let mut statements: Vec<_> = catalog.named_types().map(|ty| ty.statement()).collect();
    statements.extend(sequences(false));
    statements.extend(catalog.macros().map(|known| known.statement()));
    statements.extend(tables.flat_map(|table| catalog.table_statements(table)));
    statements.extend(sequences(true));
    for view in catalog.views() {
        statements.push(view.statement());
        let comment = |text: &String| {
            format!(
                "COMMENT ON VIEW {} IS {}",
                quote_name(&view.name),
                quote_string(text)
            )
        };
        statements.extend(view.comment.as_ref().map(comment));
    }
    statements
}

/// As in Kùzu, a sequence starts again at its last value, and is then drawn from once.
fn sequence_statements(sequence: &Sequence, snapshot: &Snapshot) -> Vec<String> {
    let last = snapshot.current_value(sequence.id).ok();
    let create = Sequence {
        start: last.unwrap_or(sequence.start),
        ..sequence.clone()
    }
    .statement();
    let drop = sequence
        .owner
        .map(|_| format!("DROP SEQUENCE IF EXISTS {}", quote_name(&sequence.name)));
    let draw = last.map(|_| format!("RETURN nextval({})", quote_string(&sequence.name)));
    drop.into_iter().chain([create]).chain(draw).collect()
}
