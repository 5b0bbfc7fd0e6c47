//! `LOAD FROM`: files as the rows of a query.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use parking_lot::Mutex;
use pergola_cypher::ast::{LoadFrom, Source};
use pergola_load::{Context, Options, Reader, SourceFile, Target};
use pergola_plan::RowSource;
use pergola_storage::Snapshot;
use pergola_types::{Field, Result, bail, error};

use super::warnings::BadRowPolicy;
use super::{option_list, unreadable};
use crate::Connection;
use crate::database::DEFAULT_BATCH_ROWS;
use crate::outcome::Batches;
use crate::table_functions::SessionSources;

struct Files {
    files: Vec<SourceFile>,
    target: Option<Target>,
    options: Options,
    context: Context,
    columns: Vec<Field>,
    /// The reader that found the columns, which serves the first scan.
    unused_reader: Mutex<Option<Reader<'static>>>,
    bad_rows: BadRowPolicy,
    batch_rows: usize,
}

impl Connection {
    pub(crate) fn load_source(
        &self,
        load: &LoadFrom,
        snapshot: &Snapshot,
    ) -> Result<Arc<dyn RowSource>> {
        let at_source = |error: pergola_types::Error| error.at(load.source.span.start);
        let Source::Files(patterns) = &load.source.node else {
            return Err(at_source(unreadable(&load.source.node)));
        };
        let mut columns: Vec<Field> = Vec::new();
        for (name, ty) in &load.columns {
            if columns.iter().any(|column| name.is(&column.name)) {
                return Err(error!(DuplicateColumn, "{name} is listed twice.").at(name.span.start));
            }
            columns.push(Field::new(&name.text, snapshot.catalog().resolve_type(ty)?));
        }
        let target = (!columns.is_empty()).then(|| Target::of(columns, false));
        let options = Options::for_reading(&option_list(&load.options))?;
        self.open_files(patterns, target, options, snapshot)
            .map_err(at_source)
    }

    fn open_files(
        &self,
        patterns: &[String],
        target: Option<Target>,
        options: Options,
        snapshot: &Snapshot,
    ) -> Result<Arc<dyn RowSource>> {
        let mut source = Files {
            files: self.file_roots()?.find(patterns)?,
            bad_rows: self
                .reports
                .policy(options.ignore_errors, self.session.settings.warning_limit),
            target,
            options,
            context: self.reader_context(snapshot.catalog()),
            columns: Vec::new(),
            unused_reader: Mutex::default(),
            batch_rows: self
                .database
                .config
                .batch_rows
                .unwrap_or(DEFAULT_BATCH_ROWS),
        };
        let reader = source.reader()?;
        source.columns = reader.columns().to_vec();
        source.unused_reader = Mutex::new(Some(reader));
        Ok(Arc::new(source))
    }
}

/// `CALL read_parquet('file')` and its like, which are `LOAD FROM` without options.
pub(crate) fn read_file(
    sources: &SessionSources<'_>,
    arguments: &[&str],
) -> Result<Arc<dyn RowSource>> {
    let patterns: Vec<_> = arguments
        .iter()
        .map(|pattern| pattern.to_string())
        .collect();
    sources
        .connection
        .open_files(&patterns, None, Options::default(), sources.snapshot)
}

impl Files {
    fn reader(&self) -> Result<Reader<'static>> {
        let files = pergola_load::Source::Files(self.files.clone());
        Reader::open(
            files,
            self.target.clone(),
            self.options.clone(),
            self.context.clone(),
        )
    }
}

impl RowSource for Files {
    fn columns(&self) -> &[Field] {
        &self.columns
    }

    fn open(&self) -> Result<Batches> {
        let reader = self
            .unused_reader
            .lock()
            .take()
            .map_or_else(|| self.reader(), Ok)?;
        if reader.columns() != self.columns {
            bail!(
                ObjectNotInPrerequisiteState,
                "the columns of the file changed while the query ran"
            );
        }
        let schema = Arc::new(Schema::new(
            self.columns.iter().map(Field::to_arrow).collect::<Vec<_>>(),
        ));
        let (bad_rows, step) = (self.bad_rows.clone(), self.batch_rows);
        let batches = reader.batches(Ok).map(move |batch| {
            let batch = batch?;
            bad_rows.apply(&batch)?;
            if batch.bad_row_count() > 0 {
                bad_rows.warn();
            }
            let rows = RecordBatchOptions::new().with_row_count(Some(batch.rows()));
            Ok(RecordBatch::try_new_with_options(
                schema.clone(),
                batch.columns.into_iter().flatten().collect(),
                &rows,
            )?)
        });
        Ok(Box::new(batches.flat_map(
            move |batch: Result<RecordBatch>| match batch {
                Ok(batch) => {
                    let rows = batch.num_rows();
                    (0..rows)
                        .step_by(step)
                        .map(|start| Ok(batch.slice(start, step.min(rows - start))))
                        .collect()
                }
                Err(error) => vec![Err(error)],
            },
        )))
    }
}
