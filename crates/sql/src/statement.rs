//! A parsed statement: describing it, running it and explaining it.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use pergola_pgcodec::PgType;
use pergola_types::{Error, Field, LogicalType, Result, Value};
use sqlparser::ast::{self, SetExpr};

use crate::bind::{Binder, Bound, unsupported_syntax};
use crate::host::{Batches, Context, Host, SettingChange};
use crate::parse::Text;
use crate::run;
use crate::types::{NO_MODIFIER, Type, cast, graph};
use crate::write::{Write, create_temporary_table, select_into};

pub struct Statement {
    text: Arc<Text>,
    tree: ast::Statement,
}

/// A column of a result, or a parameter.
#[derive(Debug, Clone, PartialEq)]
pub struct ResultColumn {
    /// Its name, and the type that holds its values.
    pub field: Field,
    pub pg_type: PgType,
    pub modifier: i32,
}

impl ResultColumn {
    fn new(name: &str, ty: &Type, modifier: i32) -> Self {
        Self {
            field: Field::new(name, graph::logical_type(ty)),
            pg_type: ty.pg(),
            modifier,
        }
    }
}

pub struct Description {
    pub parameters: Vec<ResultColumn>,
    /// `None` if the statement gives only a tag.
    pub columns: Option<Vec<ResultColumn>>,
    /// It needs a transaction on the graph.
    pub writes: bool,
    /// The columns are known only once the parameters have values, as in `cypher($1)`.
    pub needs_values: bool,
}

/// The value of a parameter, with the type that holds it and the type that it was described as.
pub type Argument<'a> = (&'a Value, &'a LogicalType, PgType);

pub struct Outcome {
    pub rows: Option<(Vec<ResultColumn>, Batches)>,
    /// `None` for a query, whose tag counts the rows that are sent.
    pub tag: Option<String>,
    /// The rows are all in memory, so reading them cannot fail.
    pub is_computed: bool,
    pub setting_changes: Vec<SettingChange>,
}

enum Action {
    Query(Bound),
    /// With its tag, and whether the number of rows is added to that.
    Write(Box<Write>, &'static str, bool),
    Nothing(&'static str),
}

/// The type that `PREPARE` declares with these words. A parameter has no precision.
pub fn parameter_type(written: &str) -> Option<PgType> {
    let written = written.to_ascii_lowercase();
    let (before, rest) = written.split_once('(').unwrap_or((&written, ""));
    let after = rest.split_once(')').map_or("", |(_, after)| after);
    let words: Vec<_> = before
        .split_whitespace()
        .chain(after.split_whitespace())
        .collect();
    Some(Type::named(words.join(" ").trim_start_matches("pg_catalog."))?.pg())
}

impl Statement {
    /// `start` is where the text begins in what the client sent, for the positions of errors.
    pub fn parse(sql: &str, start: usize, standard_conforming_strings: bool) -> Result<Self> {
        let text = Arc::new(Text {
            sql: sql.to_owned(),
            start: Some(start),
        });
        Ok(Self {
            tree: text.parse(standard_conforming_strings)?,
            text,
        })
    }

    /// The name of the command, if running it needs a transaction on the graph.
    pub fn writing_command(
        &self,
        host: &mut dyn Host,
        arguments: &[Argument],
    ) -> Result<Option<&'static str>> {
        let inner = if let ast::Statement::Query(query) = &self.tree {
            changing_body(query)
        } else {
            None
        };
        let command = match inner.unwrap_or(&self.tree) {
            ast::Statement::Insert(_) => Some("INSERT"),
            ast::Statement::Update(_) => Some("UPDATE"),
            ast::Statement::Delete(_) | ast::Statement::Truncate(_) => Some("DELETE"),
            _ => None,
        };
        // Most statements need not be bound to tell.
        let text = self.text.sql.to_ascii_lowercase();
        let writes = match command {
            Some(_) if host.session().temp_tables.iter().next().is_none() => true,
            None if !["cypher", "nextval"]
                .iter()
                .any(|function| text.contains(function)) =>
            {
                false
            }
            _ => self.describe_with(host, arguments)?.writes,
        };
        Ok(writes.then(|| command.unwrap_or("a query that writes")))
    }

    /// Finds the columns, and the types of the parameters that `declared` leaves open.
    pub fn describe(
        &self,
        host: &mut dyn Host,
        declared: &[Option<PgType>],
    ) -> Result<Description> {
        let known = |ty: &Option<PgType>| {
            ty.map(Type::from_pg)
                .filter(|ty| !matches!(ty, Type::Unknown | Type::Void))
        };
        self.description(Binder::new(
            host,
            self.text.clone(),
            declared.iter().map(known).collect(),
        ))
    }

    pub fn describe_with(
        &self,
        host: &mut dyn Host,
        arguments: &[Argument],
    ) -> Result<Description> {
        self.description(self.binder_with(host, arguments, false)?)
    }

    fn description(&self, mut binder: Binder) -> Result<Description> {
        let columns = match bind(&mut binder, &self.tree) {
            Ok(Action::Query(query)) => Some(result_columns(&query)),
            Ok(Action::Write(write, ..)) => write
                .returning
                .map(|returning| result_columns(&returning.query)),
            Ok(Action::Nothing(_)) => None,
            Err(_) if binder.findings.needs_values => Some(Vec::new()),
            Err(error) => return Err(error),
        };
        let parameter = |ty: &Option<Type>| {
            ResultColumn::new("", ty.as_ref().unwrap_or(&Type::Text), NO_MODIFIER)
        };
        Ok(Description {
            parameters: binder.parameters.iter().map(parameter).collect(),
            columns,
            writes: binder.findings.writes,
            needs_values: binder.findings.needs_values,
        })
    }

    fn binder_with<'h>(
        &self,
        host: &'h mut dyn Host,
        arguments: &[Argument],
        will_run: bool,
    ) -> Result<Binder<'h>> {
        let described = |pg: PgType| {
            Some(Type::from_pg(pg))
                .filter(|ty| *ty != Type::Void)
                .unwrap_or(Type::Unknown)
        };
        let mut binder = Binder::new(
            host,
            self.text.clone(),
            arguments
                .iter()
                .map(|argument| Some(described(argument.2)))
                .collect(),
        );
        let value = |&(value, logical, pg): &Argument| {
            let (datum, held) = (
                graph::datum(value, logical, &binder.context)?,
                graph::sql_type(logical),
            );
            match described(pg) {
                // A time is held as its microseconds.
                ty if ty.item().unwrap_or(&ty) == &Type::Time && !held.is_string() => Ok(datum),
                Type::Unknown => Ok(datum),
                ty => cast::cast(&datum, &held, &ty, &binder.context),
            }
        };
        let values = arguments.iter().map(value).collect::<Result<_>>()?;
        binder.give_values(values, will_run);
        Ok(binder)
    }

    /// If the statement writes or changes a setting, its rows are computed before this returns.
    pub fn execute(&self, host: &mut dyn Host, arguments: &[Argument]) -> Result<Outcome> {
        let mut binder = self.binder_with(host, arguments, true)?;
        let context = binder.context.clone();
        let (rows, tag) = match bind(&mut binder, &self.tree)? {
            Action::Query(query) => {
                let batches = run::stream(query.plan.clone(), binder.parallelism(), &context)?;
                (Some((query, batches)), None)
            }
            Action::Write(write, tag, is_counted) => {
                let query = write
                    .returning
                    .as_ref()
                    .map(|returning| returning.query.clone());
                let (count, batches) = write.run(&mut binder)?;
                let tag = if is_counted {
                    format!("{tag} {count}")
                } else {
                    tag.to_owned()
                };
                (
                    query.map(|query| (query, Box::new(batches.into_iter().map(Ok)) as Batches)),
                    Some(tag),
                )
            }
            Action::Nothing(tag) => (None, Some(tag.to_owned())),
        };
        let mut rows = rows.map(|(query, batches)| {
            (
                result_columns(&query),
                exported(&query, batches, context.clone()),
            )
        });
        let is_computed =
            tag.is_some() || binder.findings.writes || binder.findings.changes_settings;
        if let Some((_, batches)) = rows.as_mut().filter(|_| is_computed) {
            *batches = Box::new(batches.collect::<Result<Vec<_>>>()?.into_iter().map(Ok));
        }
        let setting_changes = std::mem::take(&mut *context.setting_changes.lock());
        Ok(Outcome {
            rows,
            tag,
            is_computed,
            setting_changes,
        })
    }

    /// The operators, one to a line. With `analyze` they are run, and show their rows and times.
    pub fn explain(
        &self,
        host: &mut dyn Host,
        arguments: &[Argument],
        analyze: bool,
    ) -> Result<Vec<String>> {
        let mut binder = self.binder_with(host, arguments, analyze)?;
        let plan = match bind(&mut binder, &self.tree)? {
            Action::Query(query) => query.plan,
            Action::Write(..) if analyze => {
                return Err(Error::unsupported("EXPLAIN ANALYZE of SQL that writes"));
            }
            Action::Write(write, ..) => write.rows,
            Action::Nothing(tag) => return Err(Error::unsupported(format!("EXPLAIN of {tag}"))),
        };
        let plan = run::physical_plan(plan, binder.parallelism(), &binder.context)?;
        let shown = if analyze {
            run::execute(plan.clone(), binder.parallelism(), &binder.context)?
                .try_for_each(|batch| batch.map(drop))?;
            DisplayableExecutionPlan::with_metrics(&*plan)
        } else {
            DisplayableExecutionPlan::new(&*plan)
        };
        Ok(shown
            .indent(false)
            .to_string()
            .lines()
            .map(str::to_owned)
            .collect())
    }
}

/// The INSERT, UPDATE or DELETE after a WITH.
fn changing_body(query: &ast::Query) -> Option<&ast::Statement> {
    match &*query.body {
        SetExpr::Insert(inner) | SetExpr::Update(inner) | SetExpr::Delete(inner) => Some(inner),
        _ => None,
    }
}

fn bind(binder: &mut Binder, statement: &ast::Statement) -> Result<Action> {
    let counted = |write, tag| Action::Write(Box::new(write), tag, true);
    let create = |binder: &mut Binder, create: &ast::CreateTable| {
        let tag = if create.query.is_some() {
            "SELECT"
        } else {
            "CREATE TABLE"
        };
        let write = create_temporary_table(binder, create)?;
        Ok(write.map_or(Action::Nothing("CREATE TABLE"), |write| {
            Action::Write(Box::new(write), tag, create.query.is_some())
        }))
    };
    match statement {
        ast::Statement::Query(query) => match (changing_body(query), select_into(query)) {
            (Some(inner), _) => binder.with(query.with.as_ref(), |binder| bind(binder, inner)),
            (_, Some(table)) => create(binder, &table),
            _ => binder
                .query(query)
                .and_then(|query| binder.settled(query))
                .map(Action::Query),
        },
        ast::Statement::Insert(insert) => Ok(counted(binder.insert(insert)?, "INSERT 0")),
        ast::Statement::Update(update) => Ok(counted(binder.update(update)?, "UPDATE")),
        ast::Statement::Delete(delete) => Ok(counted(binder.delete(delete)?, "DELETE")),
        ast::Statement::Truncate(truncate) => Ok(Action::Write(
            Box::new(binder.truncate(truncate)?),
            "TRUNCATE TABLE",
            false,
        )),
        ast::Statement::CreateTable(table) => create(binder, table),
        // Statistics are always current, and without LISTEN there is nothing to stop listening to.
        ast::Statement::Analyze(_) => Ok(Action::Nothing("ANALYZE")),
        ast::Statement::UNLISTEN { .. } => Ok(Action::Nothing("UNLISTEN")),
        other => Err(unsupported_syntax(other)),
    }
}

fn result_columns(query: &Bound) -> Vec<ResultColumn> {
    query
        .columns
        .iter()
        .map(|column| ResultColumn::new(&column.name, &column.value.ty, column.value.modifier))
        .collect()
}

fn exported(query: &Bound, batches: Batches, context: Arc<Context>) -> Batches {
    let types: Vec<_> = query
        .columns
        .iter()
        .map(|column| column.value.ty.clone())
        .collect();
    let schema = Arc::new(Schema::new(
        result_columns(query)
            .iter()
            .map(|column| column.field.to_arrow())
            .collect::<Vec<_>>(),
    ));
    Box::new(batches.map(move |batch| {
        let batch = batch?;
        let columns = batch
            .columns()
            .iter()
            .zip(&types)
            .map(|(array, ty)| graph::export(array, ty, &context));
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(
            schema.clone(),
            columns.collect::<Result<_>>()?,
            &options,
        )?)
    }))
}
