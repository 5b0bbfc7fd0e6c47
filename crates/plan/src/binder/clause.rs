//! A query's clauses, in order, and UNION.

use std::sync::Arc;

use pergola_cypher::ast::{self, Clause, Name, TableCall};
use pergola_exec::{Expr, RowSource, Variable};
use pergola_types::{Error, LogicalType, Result, bail, cast, error};

use super::Binder;
use super::coercion::{has_holes, without_holes};
use super::pattern::Purpose;
use super::projection::Ending;
use super::term::{Scope, Term};
use crate::logical::{Command, Step};

/// `None` for a clause that only reads.
pub(super) fn command_of(clause: &Clause) -> Option<Command> {
    match clause {
        Clause::Create(_) => Some(Command::Insert),
        Clause::Merge(_) => Some(Command::Merge),
        Clause::Set(_) => Some(Command::Update),
        Clause::Delete { .. } => Some(Command::Delete),
        _ => None,
    }
}

impl Binder<'_> {
    /// Adds the query's steps, and returns its named columns.
    pub(super) fn statement(&mut self, query: &ast::Query) -> Result<Vec<(String, Variable)>> {
        if !query.unions.is_empty() {
            return self.union(query, &|_| Scope::default());
        }
        let results = self.values_of(&query.first)?;
        let types: Vec<_> = results
            .iter()
            .map(|(_, value)| without_holes(&value.ty))
            .collect();
        let columns = self.output_columns(&results, types);
        self.give(results, &columns)?;
        Ok(columns)
    }

    fn values_of(&mut self, query: &ast::SingleQuery) -> Result<Vec<(String, Expr)>> {
        let results = self.clauses(query)?.into_iter();
        results
            .map(|(name, term)| {
                let value = self.value(term)?;
                Ok((name, self.current(value)?))
            })
            .collect()
    }

    fn output_columns(
        &mut self,
        results: &[(String, Expr)],
        types: Vec<LogicalType>,
    ) -> Vec<(String, Variable)> {
        results
            .iter()
            .zip(types)
            .map(|((name, _), ty)| (name.clone(), self.variable(name.as_str(), ty)))
            .collect()
    }

    fn give(&mut self, results: Vec<(String, Expr)>, columns: &[(String, Variable)]) -> Result<()> {
        let definitions = results
            .into_iter()
            .zip(columns)
            .map(|((_, value), (_, column))| {
                Ok((
                    column.clone(),
                    self.fold(crate::build::cast(value, column.ty()))?,
                ))
            });
        let definitions = definitions.collect::<Result<_>>()?;
        self.compute(definitions);
        Ok(())
    }

    /// `scope_of` gives the variables that a branch starts with.
    pub(super) fn union(
        &mut self,
        query: &ast::Query,
        scope_of: &dyn Fn(&ast::SingleQuery) -> Scope,
    ) -> Result<Vec<(String, Variable)>> {
        let is_all = query.unions[0].all;
        if query.unions.iter().any(|union| union.all != is_all) {
            bail!(
                SemanticError,
                "UNION and UNION ALL cannot be used together."
            );
        }
        // Within CALL { … }, clauses before the union may have written.
        let earlier_command = std::mem::replace(&mut self.command, Command::Select);
        let mut bound = Vec::new();
        let mut types: Vec<LogicalType> = Vec::new();
        for branch in
            std::iter::once(&query.first).chain(query.unions.iter().map(|union| &union.query))
        {
            let (steps, results) =
                self.nested(|binder| binder.in_scope(scope_of(branch), |b| b.values_of(branch)))?;
            if bound.is_empty() {
                types = vec![LogicalType::Any; results.len()];
            }
            let widens = self.parameters.has_json();
            unite_types(&mut types, &results, widens)
                .map_err(|error| error.at(branch.span.start))?;
            bound.push((steps, results));
        }
        if std::mem::replace(&mut self.command, earlier_command) != Command::Select {
            return Err(Error::unsupported("writing within a UNION"));
        }
        let columns = self.output_columns(&bound[0].1, types.iter().map(without_holes).collect());
        let mut branches = Vec::new();
        for (mut steps, results) in bound {
            steps.extend(self.nested(|binder| binder.give(results, &columns))?.0);
            branches.push(steps);
        }
        let keys: Vec<_> = columns.iter().map(|(_, column)| column.clone()).collect();
        self.steps.push(Step::Union {
            branches,
            columns: keys.clone(),
        });
        self.steps.extend((!is_all).then_some(Step::Group {
            keys,
            aggregates: Vec::new(),
        }));
        Ok(columns)
    }

    /// Returns the items of RETURN, if there is one.
    pub(super) fn clauses(&mut self, query: &ast::SingleQuery) -> Result<Vec<(String, Term)>> {
        for clause in &query.clauses {
            let at_clause = |error: Error| error.at(clause.span.start);
            if let Clause::Return(projection) = &clause.node {
                return self.project(projection, Ending::Return).map_err(at_clause);
            }
            self.clause(&clause.node).map_err(at_clause)?;
        }
        Ok(Vec::new())
    }

    fn clause(&mut self, clause: &Clause) -> Result<()> {
        self.command = command_of(clause).unwrap_or(self.command);
        match clause {
            Clause::Match {
                optional: false,
                body,
            } => self.matching(body, Purpose::Match),
            Clause::Match {
                optional: true,
                body,
            } => self.optional_match(body),
            Clause::Unwind { list, variable } => self.unwind(list, variable),
            Clause::Call(call) => self.table_call(call),
            Clause::Subquery(call) => self.call_subquery(call),
            Clause::Load(load) => {
                let rows = self.sources()?.load(load)?;
                self.source("LOAD FROM", rows, &[], load.source.span)
            }
            Clause::Filter(predicate) => self.filter(predicate),
            Clause::Let(definitions) => definitions.iter().try_for_each(|(name, value)| {
                let mut terms = [self.term(value)?];
                self.settle(&mut terms);
                terms
                    .into_iter()
                    .try_for_each(|term| self.scope.declare(name, term))
            }),
            Clause::Create(paths) => self.create(paths),
            Clause::Merge(merge) => self.merge(merge),
            Clause::Set(items) => {
                let assignments = self.assignments(items)?;
                self.steps.push(Step::Set(assignments));
                Ok(())
            }
            Clause::Delete { detach, targets } => self.delete(targets, *detach),
            Clause::With(projection) | Clause::Return(projection) => self.with(projection),
        }
    }

    fn unwind(&mut self, list: &ast::Expr, name: &Name) -> Result<()> {
        let implied = self.implied_list(list);
        let bound = self.expression(implied.as_ref().unwrap_or(list))?;
        let list = self
            .as_list(bound)
            .map_err(|error| error.at(list.span.start))?;
        let item = self.item_of(&list, &name.text);
        self.scope.declare(name, Term::Value(Expr::from(&item)))?;
        self.steps.push(Step::Unwind { list, item });
        Ok(())
    }

    fn table_call(&mut self, TableCall { call, yields }: &TableCall) -> Result<()> {
        let arguments = call.arguments.iter().map(|argument| {
            let value = self.expression(&argument.value)?;
            let unsupported =
                || Error::unsupported("an argument of a table function that is not a constant");
            Ok((
                value
                    .as_literal()
                    .ok_or_else(|| unsupported().at(argument.value.span.start))?,
                value.ty,
            ))
        });
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        let rows = self
            .sources()?
            .call(&call.name.text, &arguments)
            .map_err(|error| error.at(call.name.span.start))?;
        self.source(&call.name.text, rows, yields, call.name.span)
    }

    fn source(
        &mut self,
        name: &str,
        rows: Arc<dyn RowSource>,
        yields: &[ast::YieldItem],
        span: ast::Span,
    ) -> Result<()> {
        let fields = rows.columns();
        let columns: Vec<_> = fields
            .iter()
            .map(|field| self.variable(field.name.as_str(), field.ty.clone()))
            .collect();
        if yields.is_empty() {
            for (field, column) in fields.iter().zip(&columns) {
                self.scope
                    .declare(&Name::new(&field.name, span), Term::Value(column.into()))?;
            }
        }
        for ast::YieldItem { column, alias } in yields {
            let index = fields
                .iter()
                .position(|field| column.is(&field.name))
                .ok_or_else(|| {
                    error!(UndefinedColumn, "{name} has no column {column}")
                        .suggesting(&column.text, fields.iter().map(|field| &field.name))
                        .at(column.span.start)
                })?;
            self.scope.declare(
                alias.as_ref().unwrap_or(column),
                Term::Value(Expr::from(&columns[index])),
            )?;
        }
        self.steps.push(Step::Source {
            name: name.to_owned(),
            rows,
            columns,
        });
        Ok(())
    }
}

/// The branches have to agree on each column's type, except where one has NULL or a node. With
/// `widens` numbers may differ too, as those of JSON do from one run to the next.
fn unite_types(types: &mut [LogicalType], results: &[(String, Expr)], widens: bool) -> Result<()> {
    if types.len() != results.len() {
        bail!(
            SemanticError,
            "The branches of a UNION have {} and {} columns.",
            types.len(),
            results.len()
        );
    }
    for (ty, (name, value)) in types.iter_mut().zip(results) {
        let is_open = has_holes(ty)
            || has_holes(&value.ty)
            || widens && ty.innermost_item().is_numeric() && value.ty.innermost_item().is_numeric()
            || ty.to_string() == value.ty.to_string()
            || (ty.is_integer() && ty.to_arrow() == value.ty.to_arrow());
        *ty = is_open
            .then(|| cast::common_type(ty, &value.ty))
            .flatten()
            .ok_or_else(|| {
                error!(
                    DatatypeMismatch,
                    "{name} has data type {} but {ty} was expected.", value.ty
                )
            })?;
    }
    Ok(())
}
