//! `IMPORT DATABASE`: running the scripts of an export, Kùzu's or ours, in one transaction.

use std::io::Read;
use std::path::Path;

use pergola_cypher::ParseOptions;
use pergola_cypher::ast::{
    self, CopyFrom, Ddl, Literal, Name, NamedOption, ObjectKind, OptionValue, Source,
};
use pergola_load::file_error;
use pergola_types::{Notice, Result, SqlState, bail};

use super::export::{COPY_SCRIPT, INDEX_SCRIPT, PLAIN_BACKSLASHES, SCHEMA_SCRIPT};
use crate::prepared::Arguments;
use crate::{Client, Connection, Outcome, Statement};

const LONGEST_SCRIPT: u64 = 64 << 20;

impl Connection {
    pub(crate) fn import_database(
        &mut self,
        folder: &str,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        self.writer("IMPORT DATABASE")?;
        let path = |name: &str| Path::new(folder).join(name).display().to_string();
        let earlier_notices = self.notices.len();
        for script in [SCHEMA_SCRIPT, COPY_SCRIPT].map(path) {
            let text = match self.read_script(&script) {
                // Kùzu writes no COPY script with SCHEMA_ONLY.
                Err(error)
                    if error.state() == SqlState::UndefinedFile
                        && script.ends_with(COPY_SCRIPT) =>
                {
                    continue;
                }
                text => text?,
            };
            let place = |text: &str, offset: usize| {
                format!(
                    "{script}, line {}",
                    1 + text
                        .bytes()
                        .take(offset)
                        .filter(|byte| *byte == b'\n')
                        .count()
                )
            };
            let options = ParseOptions {
                standard_conforming_strings: text.starts_with(PLAIN_BACKSLASHES),
            };
            let statements = parse(&text, options).map_err(|error| {
                let offset = error.position().unwrap_or(0);
                error.without_position().within(place(&text, offset))
            })?;
            for statement in statements {
                self.interrupt.check()?;
                let offset = statement.text().as_ptr().addr() - statement.script().as_ptr().addr();
                let outcome = self.import_statement(&statement, folder, client);
                outcome.map_err(|error| {
                    error
                        .without_position()
                        .within(place(statement.script(), offset))
                })?;
            }
        }
        let warnings = self.notices.split_off(earlier_notices).into_iter();
        self.notices
            .extend(warnings.filter(|notice| notice.state != SqlState::SuccessfulCompletion));
        if self
            .read_script(&path(INDEX_SCRIPT))
            .is_ok_and(|text| !text.trim().is_empty())
        {
            self.warn(
                SqlState::Warning,
                "index.cypher was not run: Pergola has no full-text or vector indexes.",
            );
        }
        self.notices
            .push(Notice::new("Imported database successfully."));
        Outcome::done("IMPORT DATABASE")
    }

    fn read_script(&self, name: &str) -> Result<String> {
        let file = self.file_roots()?.file(Path::new(name))?;
        if file.size() > LONGEST_SCRIPT {
            bail!(
                ProgramLimitExceeded,
                "{name} is longer than {} MB",
                LONGEST_SCRIPT >> 20
            );
        }
        let mut text = String::new();
        file.open()?
            .read_to_string(&mut text)
            .map_err(|cause| file_error("read", name, &cause))?;
        Ok(text)
    }

    fn import_statement(
        &mut self,
        statement: &Statement,
        folder: &str,
        client: &mut dyn Client,
    ) -> Result<()> {
        match statement.tree() {
            ast::Statement::CopyFrom(copy) => {
                return self
                    .copy_from_input(&in_folder(copy, folder)?, client)
                    .map(drop);
            }
            ast::Statement::Ddl(ddl) if self.restores_serial(ddl)? => return Ok(()),
            ast::Statement::Ddl(_) | ast::Statement::Query(_) => {}
            _ => bail!(
                SemanticError,
                "the scripts of an export hold only DDL, COPY FROM and Cypher queries"
            ),
        }
        match self.dispatch(statement, Arguments::NONE, client)? {
            Outcome::Rows(mut rows) => rows.try_for_each(|batch| batch.map(drop)),
            Outcome::Done(_) => Ok(()),
        }
    }

    /// An export drops the sequence behind a SERIAL and makes it again at its position. Here such a
    /// sequence belongs to its table, so it is moved to that position instead.
    fn restores_serial(&mut self, ddl: &Ddl) -> Result<bool> {
        let snapshot = self.snapshot()?;
        let serial = |name: &Name| {
            snapshot
                .catalog()
                .sequence(&name.text)
                .filter(|sequence| sequence.owner.is_some())
        };
        match ddl {
            Ddl::Drop {
                kind: ObjectKind::Sequence,
                names,
                ..
            } => Ok(names.iter().all(|name| serial(name).is_some())),
            Ddl::CreateSequence(create) => {
                let Some(sequence) = serial(&create.name) else {
                    return Ok(false);
                };

                snapshot.advance_past(sequence.id, create.start.unwrap_or(0).saturating_sub(1))?;
                Ok(true)
            }
            _ => Ok(false),
        }
    }
}

/// Kùzu 0.11.3 writes the options of a CSV export as `delim=delim='|'`, which it cannot read itself.
fn parse(text: &str, options: ParseOptions) -> Result<Vec<Statement>> {
    Statement::parse_uncached(text, options).or_else(|error| {
        let mend =
            |text: String, name| text.replace(&format!("{name}={name}="), &format!("{name}="));
        let mended = ["delim", "quote", "escape"]
            .into_iter()
            .fold(text.to_owned(), mend);
        Statement::parse_uncached(&mended, options).map_err(|_| error)
    })
}

/// The files of an export are in its folder, and were written by a program: nothing is detected.
fn in_folder(copy: &CopyFrom, folder: &str) -> Result<CopyFrom> {
    let mut copy = copy.clone();
    let Source::Files(files) = &mut copy.source.node else {
        bail!(SemanticError, "a COPY in an export reads files");
    };
    for file in files {
        *file = Path::new(folder).join(&file).display().to_string();
    }
    if !copy
        .options
        .iter()
        .any(|option| option.name.is("auto_detect"))
    {
        let name = Name::new("auto_detect", copy.table.span);
        copy.options.push(NamedOption {
            name,
            value: OptionValue::Literal(Literal::Bool(false)),
        });
    }
    Ok(copy)
}
