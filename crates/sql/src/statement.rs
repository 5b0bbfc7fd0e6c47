//! A parsed statement: describing it, running it and explaining it.

use std::sync::Arc;

use pergola_pgcodec::PgType;
use pergola_types::{Field, LogicalType, Result, Value};
use sqlparser::ast;

use crate::bind::{Binder, Bound, Purpose, changing_body};
use crate::cache::{Assumptions, Cache};
use crate::context::Context;
use crate::host::{Batches, Host, SettingChange};
use crate::parse::Text;
use crate::plan::{IdlePlans, Lease, Plan};
use crate::types::{NO_MODIFIER, Type, cast, graph};

pub struct Statement {
    text: Arc<Text>,
    tree: ast::Statement,
    /// It names a function that can write.
    may_call_writer: bool,
    plans: IdlePlans,
    descriptions: Cache<(Assumptions, Description)>,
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

    pub(crate) fn all_of(query: &Bound) -> Arc<[Self]> {
        let columns = query.columns.iter();
        columns
            .map(|column| Self::new(&column.name, &column.value.ty, column.value.modifier))
            .collect()
    }
}

#[derive(Clone)]
pub struct Description {
    pub parameters: Vec<ResultColumn>,
    /// `None` if the statement gives only a tag.
    pub columns: Option<Arc<[ResultColumn]>>,
    /// It needs a transaction on the graph.
    pub writes: bool,
    /// The columns are known only once the parameters have values, as in `cypher($1)`.
    pub needs_values: bool,
}

/// The value of a parameter, with the type that holds it and the type that it was described as.
pub type Argument<'a> = (&'a Value, &'a LogicalType, PgType);

pub struct Outcome {
    pub rows: Option<(Arc<[ResultColumn]>, Batches)>,
    /// `None` for a query, whose tag counts the rows that are sent.
    pub tag: Option<String>,
    /// The rows are all in memory, so reading them cannot fail.
    pub is_computed: bool,
    pub setting_changes: Vec<SettingChange>,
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
        let lower_case = sql.to_ascii_lowercase();
        Ok(Self {
            tree: text.parse(standard_conforming_strings)?,
            text,
            may_call_writer: ["cypher", "nextval"]
                .iter()
                .any(|name| lower_case.contains(name)),
            plans: Arc::new(Box::<Cache<_>>::default()),
            descriptions: Cache::default(),
        })
    }

    fn idle_plans(&self) -> &Cache<Box<Plan>> {
        (*self.plans).as_ref()
    }

    fn command(&self) -> Option<&'static str> {
        let inner = match &self.tree {
            ast::Statement::Query(query) => changing_body(query),
            _ => None,
        };
        match inner.unwrap_or(&self.tree) {
            ast::Statement::Insert(_) => Some("INSERT"),
            ast::Statement::Update(_) => Some("UPDATE"),
            ast::Statement::Delete(_) | ast::Statement::Truncate(_) => Some("DELETE"),
            _ => None,
        }
    }

    /// False if its text alone shows that it needs no transaction on the graph.
    pub fn may_write(&self) -> bool {
        self.may_call_writer || self.command().is_some()
    }

    /// The name of the command, if running it needs a transaction on the graph.
    pub fn writing_command(
        &self,
        host: &mut dyn Host,
        arguments: &[Argument],
    ) -> Result<Option<&'static str>> {
        let command = self.command();
        if command.is_some() && host.session().temp_tables.is_empty() {
            return Ok(command);
        }
        let context = context_with(host, arguments)?;
        let known = self
            .idle_plans()
            .read(|plan| fits(plan, &context, arguments).then_some(plan.writes));
        let writes = match known {
            Some(writes) => writes,
            None => self.describe_with(host, arguments)?.writes,
        };
        Ok(writes.then(|| command.unwrap_or("a query that writes")))
    }

    /// Finds the columns, and the types of the parameters that `declared` leaves open.
    pub fn describe(
        &self,
        host: &mut dyn Host,
        declared: &[Option<PgType>],
    ) -> Result<Description> {
        let context = Arc::new(Context::new(host.session()));
        let known = self.descriptions.read(|(assumptions, description)| {
            (assumptions.hold(&context, declared.iter().copied())).then(|| description.clone())
        });
        if let Some(description) = known {
            return Ok(description);
        }
        let known = |ty: &Option<PgType>| {
            ty.map(Type::from_pg)
                .filter(|ty| !matches!(ty, Type::Unknown | Type::Void))
        };
        let (text, parameters) = (self.text.clone(), declared.iter().map(known).collect());
        let mut binder = Binder::new(host, context.clone(), text, parameters, Purpose::Describe);
        let description = self.description(&mut binder)?;
        if let Some(assumptions) =
            Assumptions::new(&context, declared.to_vec(), binder.findings.reliance)
            && !assumptions.has_loans()
        {
            self.descriptions.put((assumptions, description.clone()));
        }
        Ok(description)
    }

    pub fn describe_with(
        &self,
        host: &mut dyn Host,
        arguments: &[Argument],
    ) -> Result<Description> {
        let context = context_with(host, arguments)?;
        self.description(&mut self.binder(host, context, arguments, Purpose::DescribeWithValues))
    }

    fn description(&self, binder: &mut Binder) -> Result<Description> {
        let columns = match binder.statement(&self.tree) {
            Ok(action) => action.result().map(ResultColumn::all_of),
            Err(_) if binder.findings.needs_values => Some(Arc::default()),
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

    fn binder<'h>(
        &self,
        host: &'h mut dyn Host,
        context: Arc<Context>,
        arguments: &[Argument],
        purpose: Purpose,
    ) -> Binder<'h> {
        let parameters = arguments.iter().map(|argument| Some(described(argument.2)));
        Binder::new(
            host,
            context,
            self.text.clone(),
            parameters.collect(),
            purpose,
        )
    }

    fn plan(
        &self,
        host: &mut dyn Host,
        context: Arc<Context>,
        arguments: &[Argument],
        purpose: Purpose,
    ) -> Result<Plan> {
        let mut binder = self.binder(host, context, arguments, purpose);
        let action = binder.statement(&self.tree)?;
        Ok(Plan::new(binder, action, pg_types(arguments).collect()))
    }

    /// If the statement writes or changes a setting, its rows are computed before this returns.
    pub fn execute(&self, host: &mut dyn Host, arguments: &[Argument]) -> Result<Outcome> {
        let context = context_with(host, arguments)?;
        let mut kept = self
            .idle_plans()
            .take(|plan| fits(plan, &context, arguments));
        if let Some(assumptions) = kept.as_ref().and_then(|plan| plan.assumptions.as_ref())
            && !assumptions.equip(&context, host)?
        {
            kept = None;
        }
        let plan = match kept {
            Some(plan) => plan,
            None => Box::new(self.plan(host, context.clone(), arguments, Purpose::Run)?),
        };
        Lease::new(plan, context, self.plans.clone()).run(host)
    }

    /// The operators, one to a line. With `analyze` they are run, and show their rows and times.
    pub fn explain(
        &self,
        host: &mut dyn Host,
        arguments: &[Argument],
        analyze: bool,
    ) -> Result<Vec<String>> {
        let context = context_with(host, arguments)?;
        let purpose = if analyze {
            Purpose::Run
        } else {
            Purpose::DescribeWithValues
        };
        self.plan(host, context, arguments, purpose)?
            .explain(host, analyze)
    }
}

fn pg_types(arguments: &[Argument]) -> impl Iterator<Item = Option<PgType>> {
    arguments.iter().map(|argument| Some(argument.2))
}

fn fits(plan: &Plan, context: &Context, arguments: &[Argument]) -> bool {
    (plan.assumptions.as_ref()).is_some_and(|made| made.hold(context, pg_types(arguments)))
}

fn described(pg: PgType) -> Type {
    Some(Type::from_pg(pg))
        .filter(|ty| *ty != Type::Void)
        .unwrap_or(Type::Unknown)
}

fn context_with(host: &dyn Host, arguments: &[Argument]) -> Result<Arc<Context>> {
    let mut context = Context::new(host.session());
    let array = |&(value, logical, pg): &Argument| {
        let datum = graph::datum(value, logical, &context)?;
        let (held, ty) = (graph::sql_type(logical), described(pg));
        // A time is held as its microseconds.
        let is_time = ty.item().unwrap_or(&ty) == &Type::Time && !held.is_string();
        match is_time || ty == held || ty == Type::Unknown {
            true => datum.to_array(&ty),
            false => cast::cast(&datum, &held, &ty, &context)?.to_array(&ty),
        }
    };
    context.arguments = arguments.iter().map(array).collect::<Result<_>>()?;
    Ok(Arc::new(context))
}
