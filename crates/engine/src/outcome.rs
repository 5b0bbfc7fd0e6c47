//! What a statement gives back.

use std::fmt;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use pergola_pgcodec::{PgType, Style, as_described, type_modifier};
use pergola_types::{Field, LogicalType, Result, Value};

use crate::access::Clearance;
use crate::activity::Watch;
use crate::connection::catch_panic;

pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

#[derive(Debug)]
pub enum Outcome {
    Rows(Rows),
    /// The command tag of a statement that returns no rows, such as `INSERT 0 3`.
    Done(String),
}

impl Outcome {
    pub(crate) fn done(tag: &str) -> Result<Self> {
        Ok(Self::Done(tag.to_owned()))
    }
}

/// A column of a result.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Column {
    pub name: String,
    /// What the column's arrays hold.
    pub ty: LogicalType,
    /// What a PostgreSQL client is told that they hold.
    pub pg_type: PgType,
    /// PostgreSQL's type modifier, or -1.
    pub modifier: i32,
}

impl Column {
    pub(crate) fn of_fields(fields: &[Field]) -> Arc<[Self]> {
        let column = |field: &Field| Self {
            name: field.name.clone(),
            ty: field.ty.clone(),
            pg_type: PgType::of(&field.ty),
            modifier: type_modifier(&field.ty),
        };
        fields.iter().map(column).collect()
    }

    pub(crate) fn field(&self) -> Field {
        Field::new(&self.name, self.ty.clone())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Tag {
    /// A verb, to be followed by the number of rows returned.
    Counted(&'static str),
    Whole(String),
}

/// A result, computed as it is read. It owns its snapshot, so it may outlive later statements.
/// After an error from it, call [`Connection::fail`](crate::Connection::fail).
pub struct Rows {
    pub(crate) columns: Arc<[Column]>,
    batches: Batches,
    pub(crate) tag: Tag,
    pub(crate) binary: bool,
    pub(crate) watch: Option<Watch>,
    pub(crate) clearance: Option<Clearance>,
    /// Nothing can fail any more, not even by a cancel: the rows may be those of a commit.
    pub(crate) is_buffered: bool,
}

impl Rows {
    pub(crate) fn new(columns: Arc<[Column]>, batches: Batches, tag: Tag) -> Self {
        Self {
            columns,
            batches,
            tag,
            binary: false,
            watch: None,
            clearance: None,
            is_buffered: false,
        }
    }

    pub(crate) fn of_values(fields: &[Field], rows: &[Vec<Value>], tag: &str) -> Result<Self> {
        let batches = Box::new(std::iter::once(Ok(batch_of(fields, rows)?)));
        let tag = Tag::Whole(tag.to_owned());
        Ok(Self::new(Column::of_fields(fields), batches, tag))
    }

    pub fn columns(&self) -> &Arc<[Column]> {
        &self.columns
    }

    /// The command tag, once `returned` rows have been read.
    pub fn tag(&self, returned: u64) -> String {
        match &self.tag {
            Tag::Counted(verb) => format!("{verb} {returned}"),
            Tag::Whole(tag) => tag.clone(),
        }
    }

    /// Whether the rows come from a `BINARY` cursor.
    pub fn is_binary(&self) -> bool {
        self.binary
    }

    /// Fails if the role has since lost a privilege that the query needed. Reading the next batch
    /// does this too, so it is for a caller that holds rows back from its client.
    pub fn check_privileges(&mut self) -> Result<()> {
        self.clearance.as_mut().map_or(Ok(()), Clearance::check)
    }

    /// Gives each column the PostgreSQL type of its counterpart in `told`.
    pub(crate) fn convert_to(&mut self, told: &[Column], style: Style) -> Result<()> {
        let fields = |columns: &[Column]| columns.iter().map(Column::field).collect::<Vec<_>>();
        let choose = |(own, told): (&Column, &Column)| match own.pg_type == told.pg_type {
            true => own.clone(),
            false => told.clone(),
        };
        let from = fields(&self.columns);
        self.columns = self.columns.iter().zip(told).map(choose).collect();
        let to = fields(&self.columns);
        let batches = std::mem::replace(&mut self.batches, Box::new(std::iter::empty()));
        self.batches = Box::new(batches.map(move |batch| as_described(batch?, &from, &to, &style)));
        match std::mem::take(&mut self.is_buffered) {
            true => self.buffer(),
            false => Ok(()),
        }
    }

    /// Computes the whole result now, so that any error in it comes before a commit.
    pub(crate) fn buffer(&mut self) -> Result<()> {
        if self.is_buffered {
            return Ok(());
        }
        self.buffer_and(|_, _| Ok(()))
    }

    pub(crate) fn buffer_and(
        &mut self,
        check: impl FnOnce(&[Column], &[RecordBatch]) -> Result<()>,
    ) -> Result<()> {
        let all: Vec<_> = self.by_ref().collect::<Result<_>>()?;
        check(&self.columns, &all)?;
        self.batches = Box::new(all.into_iter().map(Ok));
        self.is_buffered = true;
        Ok(())
    }
}

impl Iterator for Rows {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = catch_panic(|| {
            self.check_privileges()?;
            let Some(watch) = &self.watch else {
                return self.batches.next().transpose();
            };
            watch.resume()?;
            let _entered = watch.interrupt.enter();
            self.batches.next().transpose()
        });
        if !matches!(next, Ok(Some(_))) {
            self.batches = Box::new(std::iter::empty());
            self.watch = None;
        }
        next.transpose()
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = f.debug_struct("Rows");
        rows.field("columns", &self.columns).finish_non_exhaustive()
    }
}

pub(crate) fn batch_of(fields: &[Field], rows: &[Vec<Value>]) -> Result<RecordBatch> {
    let array = |(position, field): (usize, &Field)| {
        Value::collect_array(rows.iter().map(|row| &row[position]), &field.ty)
    };
    let arrays = fields.iter().enumerate().map(array);
    let schema = Schema::new(fields.iter().map(Field::to_arrow).collect::<Vec<_>>());
    Ok(RecordBatch::try_new_with_options(
        Arc::new(schema),
        arrays.collect::<Result<_>>()?,
        &RecordBatchOptions::new().with_row_count(Some(rows.len())),
    )?)
}

pub(crate) fn text_fields(names: &[&str]) -> Vec<Field> {
    let field = |name: &&str| Field::new(*name, LogicalType::String);
    names.iter().map(field).collect()
}
