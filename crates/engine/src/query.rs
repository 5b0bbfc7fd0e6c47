//! Cypher queries: finding or making a plan, running it, and explaining it.

use std::sync::Arc;

use parking_lot::RwLock;
use pergola_catalog::GraphId;
use pergola_cypher::ast;
use pergola_pgcodec::Style;
use pergola_plan::{Access, Command, PlanContext, PlanSettings, QueryPlan, Run, plan_query};
use pergola_storage::Snapshot;
use pergola_types::{Error, Field, ParameterType, Result, Value};

use crate::outcome::{Tag, text_fields};
use crate::prepared::Arguments;
use crate::table_functions::SessionSources;
use crate::{Client, Column, Connection, Outcome, Rows, Statement};

/// One text needs several plans when sessions differ in graph, settings or parameter types.
const PLANS_PER_STATEMENT: usize = 8;

/// The plans made for one statement, oldest first.
#[derive(Default)]
pub(crate) struct Plans(RwLock<Vec<Arc<Planned>>>);

pub(crate) struct Planned {
    pub plan: QueryPlan,
    /// `None` without RETURN.
    pub columns: Option<Arc<[Column]>>,
    graph: GraphId,
    declared: Vec<ParameterType>,
    settings: PlanSettings,
    /// Only a plan that reads JSON depends on it.
    style: Option<Style>,
}

pub(crate) fn explain_fields() -> Vec<Field> {
    text_fields(&["QUERY PLAN"])
}

fn verb(command: Command) -> &'static str {
    match command {
        Command::Select => "SELECT",
        Command::Insert => "INSERT",
        Command::Update => "UPDATE",
        Command::Delete => "DELETE",
        Command::Merge => "MERGE",
    }
}

fn tag(command: Command, affected: u64) -> String {
    match command {
        Command::Insert => format!("INSERT 0 {affected}"),
        _ => format!("{} {affected}", verb(command)),
    }
}

/// The statement's plan for this context, made now if it has none.
pub(crate) fn plan_in(
    statement: &Statement,
    query: &ast::Query,
    graph: GraphId,
    context: &PlanContext,
) -> Result<Arc<Planned>> {
    let declared = without_open_end(context.parameter_types);
    let is_json = |ty: &ParameterType| matches!(ty, ParameterType::Json(_));
    let style = declared.iter().any(is_json).then_some(context.style);
    let is_for_us = |known: &Planned| {
        known.graph == graph
            && known.declared == declared
            && known.settings == *context.settings
            && known.style.as_ref() == style
    };
    let plans = &statement.plans().0;
    let fits = |known: &&Arc<Planned>| is_for_us(known) && known.plan.fits(context.snapshot);
    if let Some(known) = plans.read().iter().find(fits) {
        return Ok(known.clone());
    }
    let context = PlanContext {
        parameter_types: declared,
        ..*context
    };
    let plan = plan_query(query, &context)?;
    let fields = plan.columns();
    let planned = Arc::new(Planned {
        columns: (!fields.is_empty()).then(|| Column::of_fields(fields)),
        plan,
        graph,
        declared: declared.to_vec(),
        settings: context.settings.clone(),
        style: style.cloned(),
    });
    if planned.plan.is_cacheable() {
        let mut plans = plans.write();
        plans.retain(|stale| !is_for_us(stale));
        if plans.len() == PLANS_PER_STATEMENT {
            plans.remove(0);
        }
        plans.push(planned.clone());
    }
    Ok(planned)
}

/// So that clients which declare nothing share a plan, however they say it.
fn without_open_end(types: &[ParameterType]) -> &[ParameterType] {
    let last = types.iter().rposition(|ty| *ty != ParameterType::Open);
    &types[..last.map_or(0, |last| last + 1)]
}

impl Connection {
    pub(crate) fn plan(
        &self,
        statement: &Statement,
        query: &ast::Query,
        declared: &[ParameterType],
        snapshot: &Snapshot,
    ) -> Result<Arc<Planned>> {
        let context = PlanContext {
            text: statement.script(),
            snapshot,
            parameter_types: declared,
            style: self.style(),
            executor: &self.database.executor,
            sources: &SessionSources::new(self, snapshot),
            settings: &self.session.settings.plan,
        };
        plan_in(statement, query, self.session.graph.id, &context)
    }

    /// Plans a query, and calls `work` with the plan and what it needs to run.
    fn with_run<T>(
        &mut self,
        statement: &Statement,
        query: &ast::Query,
        arguments: Arguments<'_>,
        work: impl FnOnce(&Planned, Run<'_>) -> Result<T>,
    ) -> Result<T> {
        let snapshot = self.snapshot()?;
        let mut planned = self.plan(statement, query, arguments.declared_types(), &snapshot)?;
        let command = verb(planned.plan.command());
        let snapshot = if planned.plan.writes() {
            // Held any longer, it would make the transaction copy what it changes.
            drop(snapshot);
            let snapshot = self.writer(command)?.snapshot();
            if !planned.plan.fits(&snapshot) {
                planned = self.plan(statement, query, arguments.declared_types(), &snapshot)?;
            }
            None
        } else {
            self.authorize(&snapshot, planned.plan.needs())?;
            Some(snapshot)
        };
        planned.plan.refusal().cloned().map_or(Ok(()), Err)?;
        let run = Run {
            parameters: arguments.values_as(planned.plan.parameter_types())?,
            interrupt: self.interrupt.clone(),
            now_micros: self.transaction_micros(),
            access: match snapshot {
                Some(snapshot) => Access::Read(snapshot),
                None => Access::Write(self.writer(command)?),
            },
        };
        work(&planned, run)
    }

    pub(crate) fn run_query(
        &mut self,
        statement: &Statement,
        query: &ast::Query,
        arguments: Arguments<'_>,
    ) -> Result<Outcome> {
        self.with_run(statement, query, arguments, |planned, run| {
            let (plan, command) = (&planned.plan, planned.plan.command());
            let mut output = plan.run(run)?;
            let Some(columns) = planned.columns.clone() else {
                output.try_for_each(|batch| batch.map(drop))?;
                return Ok(Outcome::Done(tag(command, output.affected())));
            };
            let tag = match command {
                Command::Select => Tag::Counted("SELECT"),
                _ => Tag::Whole(tag(command, output.affected())),
            };
            let mut rows = Rows::new(columns, Box::new(output), tag);
            if plan.writes() {
                rows.buffer()?;
            }
            Ok(Outcome::Rows(rows))
        })
    }

    pub(crate) fn explain(
        &mut self,
        statement: &Statement,
        analyze: bool,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let lines = self.explain_lines(statement, analyze, arguments, client)?;
        let rows: Vec<_> = lines.into_iter().map(|l| vec![Value::String(l)]).collect();
        Rows::of_values(&explain_fields(), &rows, "EXPLAIN").map(Outcome::Rows)
    }

    fn explain_lines(
        &mut self,
        statement: &Statement,
        analyze: bool,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Vec<String>> {
        use ast::Statement::*;
        match statement.tree() {
            Query(query) if analyze => {
                self.with_run(statement, query, arguments, |planned, run| {
                    planned.plan.explain_analyze(run)
                })
            }
            Query(query) => {
                let snapshot = self.snapshot()?;
                let planned = self.plan(statement, query, arguments.declared_types(), &snapshot)?;
                planned.plan.explain(&snapshot)
            }
            Sql(span) => self.explain_sql(statement, *span, analyze, arguments),
            Use { graph, .. } if statement.inner().is_some() => self.in_graph(graph, |this| {
                this.explain_lines(statement.require_inner()?, analyze, arguments, client)
            }),
            Execute { name, arguments } => {
                let (prepared, values) =
                    self.bind_execute(name, arguments, statement.script(), client)?;
                let arguments = Arguments::of(&prepared, &values);
                self.explain_lines(prepared.statement(), analyze, arguments, client)
            }
            // These have no operators of their own: one line stands for the statement.
            Ddl(_)
            | Graph(_)
            | CopyFrom(_)
            | CopyTo(_)
            | CallSetting { .. }
            | Checkpoint
            | ExportDatabase { .. }
            | ImportDatabase { .. } => {
                let words: Vec<_> = statement.text().split_whitespace().collect();
                let mut lines = vec![words.join(" ")];
                if let Some(inner) = statement.inner() {
                    let below = self.explain_lines(inner, false, arguments, client)?;
                    lines.extend(below.into_iter().map(|line| format!("  {line}")));
                }
                if analyze {
                    let started = std::time::Instant::now();
                    self.dispatch(statement, arguments, client)?;
                    let millis = started.elapsed().as_secs_f64() * 1e3;
                    lines.push(format!("Execution Time: {millis:.3} ms"));
                }
                Ok(lines)
            }
            _ => Err(Error::unsupported("EXPLAIN of this kind of statement")),
        }
    }
}
