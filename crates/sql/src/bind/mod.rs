//! Gives a syntax tree PostgreSQL's meaning, as a DataFusion plan.
//!
//! A statement is bound once to describe it, with its parameters' types still open, and again to
//! run it. That plan reads the parameters as it runs, so it can serve later runs too.

mod accumulate;
mod aggregate;
mod call;
mod choice;
mod coerce;
mod compare;
mod cypher;
mod cypher_call;
mod expr;
mod from;
mod group;
mod key;
mod lateral;
mod membership;
mod name;
mod operators;
mod order;
mod parameter;
mod query;
mod recursive;
mod relation;
mod row;
mod scope;
mod select;
mod set_operation;
mod standard_form;
mod statement;
mod statistics;
mod sublink;
mod type_name;
mod window;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, ident};
use pergola_catalog::Need;
use pergola_types::{Error, Result, bail};
use sqlparser::ast;

pub use name::{folded, unqualified};
pub use operators::filter;
use operators::{all_columns, one_row, projection};
pub use relation::declared_row;
pub use scope::{Column, Scope, find_named};
pub use statement::{Action, changing_body};
pub use type_name::type_of;

use crate::cache::Reliance;
use crate::context::{Context, Slot};
use crate::host::Host;
use crate::parse::Text;
use crate::run::{self, Call, Operands, Ours, Parallelism, Source};
use crate::types::{Datum, NO_MODIFIER, Type};

/// DataFusion walks expressions and plans recursively.
const MAX_DEPTH: usize = 400;
/// Views, WITH queries and BETWEEN are copied where they are used, so size can be exponential.
/// This is how much larger than its text a statement may become.
const MAX_GROWTH: usize = 200_000;

#[derive(Clone, PartialEq)]
pub struct Typed {
    pub expr: Expr,
    pub ty: Type,
    pub modifier: i32,
}

impl Typed {
    pub fn new(expr: Expr, ty: Type) -> Self {
        Self {
            expr,
            ty,
            modifier: NO_MODIFIER,
        }
    }

    pub fn literal(value: impl Into<Datum>, ty: Type) -> Result<Self> {
        Ok(Self::new(run::literal(&value.into(), &ty)?, ty))
    }

    /// Another expression of the same type.
    fn with_expr(&self, expr: Expr) -> Self {
        Self {
            expr,
            ty: self.ty.clone(),
            modifier: self.modifier,
        }
    }
}

/// A plan and what its columns mean. A column of unknown type is not in the plan: it is still
/// its literal or parameter, for whatever reads it to give it a type.
#[derive(Clone)]
pub struct Bound {
    pub plan: LogicalPlan,
    pub columns: Vec<Column>,
}

/// What is being bound, which decides whether aggregates, windows and sets may appear.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Clause {
    Select,
    Having,
    WindowArgument,
    GroupBy,
    /// One in which none may.
    Plain(&'static str),
}

/// One SELECT, and the calls in it that become operators of their own.
struct Level {
    scope: Scope,
    clause: Clause,
    aggregates: Vec<(Expr, String)>,
    groupings: Vec<(Vec<Expr>, String)>,
    windows: Vec<(Expr, String)>,
    /// Arrays to unnest side by side.
    sets: Vec<(Expr, String)>,
    named_windows: Vec<ast::NamedWindowDefinition>,
    /// Their names by their text.
    subqueries: HashMap<String, String>,
}

/// What binding found out about the statement as a whole.
#[derive(Default)]
pub struct Findings {
    pub writes: bool,
    pub changes_settings: bool,
    /// The text or the JSON given to `cypher` is a parameter.
    pub needs_values: bool,
    pub needs: Vec<Need>,
    pub reliance: Reliance,
    /// Something relies on the order in which rows arrive.
    needs_order: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The parameters have no values yet.
    Describe,
    DescribeWithValues,
    /// Nothing may be run or written otherwise.
    Run,
}

pub struct Binder<'a> {
    pub host: &'a mut dyn Host,
    pub context: Arc<Context>,
    /// Holds `context`, and later that of each run.
    pub slot: Slot,
    /// `None` for a type that is not known yet.
    pub parameters: Vec<Option<Type>>,
    pub findings: Findings,
    purpose: Purpose,
    text: Arc<Text>,
    levels: Vec<Level>,
    with_queries: Vec<query::WithQuery>,
    /// Those of a WITH RECURSIVE that are not bound yet. They hide tables all the same.
    later_queries: Vec<String>,
    open_views: Vec<String>,
    names_given: usize,
    depth: usize,
    weight: usize,
    text_bytes: usize,
    has_writing_cypher: bool,
}

impl<'a> Binder<'a> {
    pub fn new(
        host: &'a mut dyn Host,
        context: Arc<Context>,
        text: Arc<Text>,
        parameters: Vec<Option<Type>>,
        purpose: Purpose,
    ) -> Self {
        let slot = Slot::default();
        slot.set(Some(context.clone()));
        Self {
            context,
            slot,
            host,
            parameters,
            findings: Findings::default(),
            purpose,
            text_bytes: text.sql.len(),
            has_writing_cypher: false,
            text,
            levels: Vec::new(),
            with_queries: Vec::new(),
            later_queries: Vec::new(),
            open_views: Vec::new(),
            names_given: 0,
            depth: 0,
            weight: 0,
        }
    }

    fn will_run(&self) -> bool {
        self.purpose == Purpose::Run
    }

    pub fn parallelism(&self) -> Parallelism {
        match self.findings.needs_order {
            true => Parallelism::Serial,
            false => Parallelism::AllCores,
        }
    }

    /// Binds a query level in which `scope` is visible.
    pub fn in_level<T>(
        &mut self,
        scope: Scope,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.levels.push(Level {
            scope,
            clause,
            aggregates: Vec::new(),
            groupings: Vec::new(),
            windows: Vec::new(),
            sets: Vec::new(),
            named_windows: Vec::new(),
            subqueries: HashMap::new(),
        });
        let result = bind(self);
        self.levels.pop();
        result
    }

    fn level(&mut self) -> &mut Level {
        self.levels
            .last_mut()
            .expect("expressions are bound within a level")
    }

    pub fn scope(&mut self) -> &Scope {
        &self.level().scope
    }

    fn set_scope(&mut self, scope: Scope) {
        self.level().scope = scope;
    }

    pub fn in_clause<T>(
        &mut self,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.level().clause, clause);
        let result = bind(self);
        self.level().clause = outer;
        result
    }

    /// Binds something that makes the plan `depth` deeper.
    fn nested<T>(&mut self, depth: usize, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth + depth > MAX_DEPTH {
            bail!(
                StatementTooComplex,
                "the statement's expressions, joins and subqueries nest too deeply"
            );
        }
        self.add_weight(1)?;
        self.depth += depth;
        let result = bind(self);
        self.depth -= depth;
        result
    }

    fn add_weight(&mut self, weight: usize) -> Result<()> {
        self.weight += weight;
        if self.weight > MAX_GROWTH + self.text_bytes {
            bail!(
                StatementTooComplex,
                "the statement is too large once its views and WITH queries are expanded"
            );
        }
        self.context.check_interrupt()
    }

    /// A copy of an expression that is used more than once.
    fn reused(&mut self, value: &Typed) -> Result<Typed> {
        let mut size = 0;
        let count = |_: &Expr| {
            size += 1;
            Ok(TreeNodeRecursion::Continue)
        };
        value.expr.apply(count).ours()?;
        self.add_weight(size)?;
        Ok(value.clone())
    }

    pub fn at(&self, error: Error, name: &ast::Ident) -> Error {
        self.text.locate(error, name.span.start)
    }

    /// A column name that nothing else in the statement has.
    fn fresh_name(&mut self) -> String {
        self.names_given += 1;
        format!("c{}", self.names_given)
    }

    /// Computes the values as new columns, and makes them refer to those.
    fn compute<'v>(
        &mut self,
        plan: LogicalPlan,
        keep: Keep,
        values: impl IntoIterator<Item = &'v mut Expr>,
    ) -> Result<LogicalPlan> {
        let mut exprs = if keep == Keep::Input {
            all_columns(&plan)
        } else {
            Vec::new()
        };
        for value in values {
            let name = self.fresh_name();
            exprs.push(std::mem::replace(value, ident(&name)).alias(name));
        }
        projection(plan, exprs)
    }

    /// A plan of exactly these columns, in this order.
    pub fn project(&mut self, plan: LogicalPlan, mut columns: Vec<Column>) -> Result<Bound> {
        let known = columns
            .iter_mut()
            .filter(|column| column.value.ty != Type::Unknown);
        let plan = self.compute(
            plan,
            Keep::Nothing,
            known.map(|column| &mut column.value.expr),
        )?;
        Ok(Bound { plan, columns })
    }

    /// Gives the columns new names in the plan, and makes text of those of unknown type.
    pub fn settled(&mut self, bound: Bound) -> Result<Bound> {
        let mut columns = bound.columns;
        for column in &mut columns {
            column.value = self.known(column.value.clone())?;
        }
        self.project(bound.plan, columns)
    }

    /// Only the names, types and modifiers of `columns` count.
    pub fn scan(
        &mut self,
        name: &str,
        source: Arc<dyn Source>,
        columns: Vec<Column>,
    ) -> Result<Bound> {
        let types = columns.iter().map(|column| column.value.ty.clone());
        let plan = run::scan(name, source, types.collect(), &self.slot)?;
        self.scanned(plan, columns)
    }

    /// Gives the columns of a scan their meaning.
    fn scanned(&mut self, plan: LogicalPlan, mut columns: Vec<Column>) -> Result<Bound> {
        self.add_weight(columns.len())?;
        for (column, expr) in columns.iter_mut().zip(all_columns(&plan)) {
            column.value.expr = expr;
        }
        self.project(plan, columns)
    }

    /// A call of a kernel that is not in the function tables.
    pub fn kernel(
        &self,
        name: impl Into<String>,
        arguments: Vec<Expr>,
        returns: Type,
        kernel: impl Fn(&[Datum], &Context) -> Result<Datum> + Send + Sync + 'static,
    ) -> Typed {
        let ty = returns.clone();
        let kernel = move |operands: &Operands| {
            operands.map_rows(&ty, &mut |_, values| kernel(values, &operands.context))
        };
        Typed::new(
            Call::new(name.into(), &returns, &self.slot, Box::new(kernel)).folded(arguments),
            returns,
        )
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Keep {
    Input,
    Nothing,
}

/// Fails with 0A000 for the first feature that is used.
pub fn refuse(features: &[(bool, &str)]) -> Result<()> {
    features
        .iter()
        .find(|feature| feature.0)
        .map_or(Ok(()), |feature| Err(Error::unsupported(feature.1)))
}

/// A 0A000 that quotes the start of the syntax.
pub fn unsupported_syntax(syntax: &dyn std::fmt::Display) -> Error {
    let text = syntax.to_string();
    let end = text.char_indices().nth(60).map_or(text.len(), |(at, _)| at);
    Error::unsupported(format!(
        "\"{}{}\"",
        &text[..end],
        if end < text.len() { " …" } else { "" }
    ))
}
