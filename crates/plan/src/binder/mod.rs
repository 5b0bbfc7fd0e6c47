//! Resolves a query's names against the catalog, gives each expression a type, and turns the
//! clauses into logical steps.

mod aggregate;
mod call;
mod case;
mod clause;
mod coercion;
mod column_name;
mod create;
mod current;
mod entity;
mod expression;
mod implied_list;
mod json;
mod json_numbers;
mod labels;
mod lambda;
mod macros;
mod merge;
mod needs;
mod parameters;
mod parts;
mod path;
mod pattern;
mod projection;
mod property_map;
mod recursion;
mod set;
mod shortest;
mod subquery;
mod term;

use std::collections::BTreeMap;
use std::time::{SystemTime, UNIX_EPOCH};

use pergola_catalog::{Catalog, Privileges};
use pergola_cypher::ast;
use pergola_exec::{Environment, Expr, Frame, Variable};
use pergola_pgcodec::Style;
use pergola_storage::Snapshot;
use pergola_types::{Error, Field, Interrupt, LogicalType, Result, TableId};

use self::aggregate::PendingAggregate;
pub use self::lambda::is_built_in;
use self::parameters::Parameters;
use self::term::Scope;
use crate::build::Namer;
use crate::logical::{BoundQuery, Command, Step};
use crate::{PlanContext, PlanSettings, Sources};

pub(crate) struct Binder<'a> {
    catalog: &'a Catalog,
    /// For folding constants.
    environment: Environment,
    settings: PlanSettings,
    style: Style,
    sources: Option<&'a dyn Sources>,
    text: &'a str,
    namer: Namer,
    scope: Scope,
    steps: Vec<Step>,
    parameters: Parameters,
    /// `Some` where an aggregate may stand.
    aggregates: Option<Vec<PendingAggregate>>,
    /// Where we are, if it is somewhere that a subquery cannot run ahead of.
    no_subqueries_in: Option<&'static str>,
    /// Within a branch that may not be taken, a constant that fails is no error yet.
    is_conditional: bool,
    /// Within a subquery or a branch of a union.
    is_nested: bool,
    depth: usize,
    copied_parts: usize,
    row_counts: Vec<Expr>,
    command: Command,
    /// From the first SET on, the properties within a node or rel value may be outdated.
    has_set: bool,
    advances_sequences: bool,
    reads_sources: bool,
    needs: BTreeMap<TableId, Privileges>,
}

pub(crate) fn bind_query(query: &ast::Query, context: &PlanContext) -> Result<BoundQuery> {
    let mut parameters = Parameters::declared(context.parameter_types);
    let mut refusal = None;
    loop {
        let error = match bind_with(query, context, &mut parameters) {
            Ok(bound) => return Ok(BoundQuery { refusal, ..bound }),
            Err(error) => error,
        };
        // The types that their use suggests for the parts of JSON may clash where the values' own
        // would not. With null for the JSON, the query can be described, or is wrong whatever arrives.
        parameters = parameters.with_null_for_json().ok_or(error.clone())?;
        refusal.get_or_insert(error);
    }
}

/// Binds again for as long as a pass teaches something new about the parameters' types.
fn bind_with(
    query: &ast::Query,
    context: &PlanContext,
    parameters: &mut Parameters,
) -> Result<BoundQuery> {
    loop {
        let mut binder = Binder {
            settings: context.settings.clone(),
            style: context.style.clone(),
            sources: Some(context.sources),
            text: context.text,
            no_subqueries_in: None,
            // Null stands for JSON without values, and may make a constant that no row would reach.
            is_conditional: parameters.has_json(),
            parameters: std::mem::take(parameters),
            ..Binder::standalone(context.snapshot)
        };
        let outputs = binder.statement(query);
        *parameters = binder.parameters.clone();
        if parameters.take_news() || (outputs.is_ok() && parameters.settle()?) {
            continue;
        }
        let outputs = outputs?;
        crate::rewrite::absorb_tested_rels(&mut binder.steps);
        crate::rewrite::observe_merged_rows(&mut binder.steps, &mut binder.namer);
        crate::rewrite::count_optional_matches(&mut binder.steps, &mut binder.namer)?;
        let (columns, outputs) = outputs
            .into_iter()
            .map(|(name, output)| (Field::new(name, output.ty().clone()), output))
            .unzip();
        return Ok(BoundQuery {
            needs: binder.all_needs(),
            steps: binder.steps,
            columns,
            outputs,
            parameter_types: binder.parameters.into_types(),
            refusal: None,
            row_counts: binder.row_counts,
            command: binder.command,
            advances_sequences: binder.advances_sequences,
            reads_sources: binder.reads_sources,
            namer: binder.namer,
        });
    }
}

/// For expressions without parameters.
pub(crate) fn constant_environment(snapshot: &Snapshot) -> Environment {
    let since_1970 = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    Environment {
        snapshot: snapshot.clone(),
        parameters: Vec::new(),
        captured: Frame::blank(1),
        interrupt: Interrupt::current(),
        now_micros: since_1970.as_micros() as i64,
    }
}

impl<'a> Binder<'a> {
    /// A binder for one expression, with no rows, parameters or sources.
    pub fn standalone(snapshot: &'a Snapshot) -> Self {
        Self {
            catalog: snapshot.catalog(),
            environment: constant_environment(snapshot),
            settings: PlanSettings::default(),
            style: Style::default(),
            sources: None,
            text: "",
            namer: Namer::default(),
            scope: Scope::default(),
            steps: Vec::new(),
            parameters: Parameters::forbidden(),
            aggregates: None,
            no_subqueries_in: Some("an expression outside a query"),
            is_conditional: false,
            is_nested: false,
            depth: 0,
            copied_parts: 0,
            row_counts: Vec::new(),
            command: Command::Select,
            has_set: false,
            advances_sequences: false,
            reads_sources: false,
            needs: BTreeMap::new(),
        }
    }

    pub fn advances_sequences(&self) -> bool {
        self.advances_sequences
    }

    fn sources(&mut self) -> Result<&'a dyn Sources> {
        self.reads_sources = true;
        self.sources
            .ok_or_else(|| Error::internal("a clause outside a query"))
    }

    fn variable(&mut self, name: impl Into<String>, ty: LogicalType) -> Variable {
        self.namer.variable(name, ty)
    }

    /// A variable that has the value of `expr` from the next step on.
    fn materialize(&mut self, expr: Expr) -> Variable {
        let mut definitions = Vec::new();
        let variable = self.namer.variable_for(expr, &mut definitions);
        self.compute(definitions);
        variable
    }

    fn compute(&mut self, definitions: Vec<(Variable, Expr)>) {
        for (variable, expr) in &definitions {
            self.parameters.alias(variable, expr);
        }
        if !definitions.is_empty() {
            self.steps.push(Step::Compute(definitions));
        }
    }

    /// Binds with `scope` in place of the current one.
    fn in_scope<T>(
        &mut self,
        scope: Scope,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.scope, scope);
        let result = bind(self);
        self.scope = outer;
        result
    }

    /// Binds an expression that is evaluated on rows of its own, such as the items of a list.
    fn apart<T>(
        &mut self,
        place: &'static str,
        scope: Scope,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = (self.aggregates.take(), self.no_subqueries_in.replace(place));
        let result = self.in_scope(scope, |binder| binder.conditionally(bind));
        (self.aggregates, self.no_subqueries_in) = outer;
        result
    }

    fn conditionally<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = std::mem::replace(&mut self.is_conditional, true);
        let result = bind(self);
        self.is_conditional = outer;
        result
    }

    /// The steps that `bind` makes, kept apart from the current ones.
    fn nested<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<(Vec<Step>, T)> {
        let outer = (std::mem::take(&mut self.steps), self.aggregates.take());
        let was_nested = std::mem::replace(&mut self.is_nested, true);
        let result = bind(self);
        (self.aggregates, self.is_nested) = (outer.1, was_nested);
        Ok((std::mem::replace(&mut self.steps, outer.0), result?))
    }
}
