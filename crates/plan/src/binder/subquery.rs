//! Subqueries. Each becomes a step that runs ahead of the expression or clause that uses it.

use pergola_cypher::ast::{self, CallSubquery, Clause, ExprKind, Imports};
use pergola_exec::{Expr, Variables};
use pergola_types::{Error, LogicalType, Result};

use super::Binder;
use super::pattern::Purpose;
use super::term::{Scope, Term};
use crate::build;
use crate::logical::{Step, Subquery, SubqueryKind};

impl Subquery {
    /// Whether a filter on `variables` may as well come before it.
    pub(super) fn keeps_rows_and_gives_none_of(&self, variables: &Variables) -> bool {
        match &self.kind {
            SubqueryKind::Semi | SubqueryKind::Anti => true,
            SubqueryKind::Count(own)
            | SubqueryKind::Any(own)
            | SubqueryKind::Collect { list: own, .. } => !variables.contains(own),
            SubqueryKind::Inner | SubqueryKind::Optional | SubqueryKind::Shortest(_) => false,
        }
    }
}

fn is_test(subquery: &ast::Subquery) -> bool {
    matches!(
        subquery.kind,
        ast::SubqueryKind::Exists | ast::SubqueryKind::Pattern
    )
}

impl Binder<'_> {
    pub(super) fn optional_match(&mut self, body: &ast::Match) -> Result<()> {
        let (steps, ()) = self.nested(|binder| binder.matching(body, Purpose::Optional))?;
        self.steps.push(Step::Subquery(Subquery {
            kind: SubqueryKind::Optional,
            steps,
        }));
        Ok(())
    }

    /// `finish` sees the variables of `body`, which go out of scope afterwards.
    fn hidden_match(
        &mut self,
        body: &ast::Match,
        finish: impl FnOnce(&mut Self) -> Result<SubqueryKind>,
    ) -> Result<()> {
        if let Some(place) = self.no_subqueries_in {
            return Err(Error::unsupported(format_args!(
                "a subquery within {place}"
            )));
        }
        let (steps, kind) = self.nested(|binder| {
            binder.in_scope(binder.scope.clone(), |binder| {
                binder.matching(body, Purpose::Match)?;
                finish(binder)
            })
        })?;
        self.steps.push(Step::Subquery(Subquery { kind, steps }));
        Ok(())
    }

    /// Adds `[NOT] EXISTS { … }` as a filter. False if `predicate` is anything else.
    pub(super) fn existence_filter(&mut self, predicate: &ast::Expr) -> Result<bool> {
        let (tested, kind) = match &predicate.kind {
            ExprKind::Call(ast::Call {
                name, arguments, ..
            }) if name.is("not") && arguments.len() == 1 => {
                (&arguments[0].value, SubqueryKind::Anti)
            }
            _ => (predicate, SubqueryKind::Semi),
        };
        match &tested.kind {
            ExprKind::Subquery(subquery) if is_test(subquery) => self
                .hidden_match(&subquery.body, |_| Ok(kind))
                .map(|()| true),
            _ => Ok(false),
        }
    }

    pub(super) fn subquery_value(&mut self, subquery: &ast::Subquery) -> Result<Expr> {
        let mut result = self.variable("", LogicalType::Int64);
        self.hidden_match(&subquery.body, |binder| {
            Ok(match &subquery.kind {
                ast::SubqueryKind::Exists | ast::SubqueryKind::Pattern => {
                    SubqueryKind::Any(result.clone())
                }
                ast::SubqueryKind::Count => SubqueryKind::Count(result.clone()),
                ast::SubqueryKind::Collect(item) => {
                    let value = binder.expression(item)?;
                    let item = binder.variable("", value.ty.clone());
                    binder.compute(vec![(item.clone(), value)]);
                    result = binder.variable("", LogicalType::list(item.ty().clone()));
                    SubqueryKind::Collect {
                        item,
                        list: result.clone(),
                    }
                }
            })
        })?;
        match is_test(subquery) {
            true => build::call(">", [Expr::from(&result), build::integer(0)?]),
            false => Ok(Expr::from(&result)),
        }
    }

    pub(super) fn call_subquery(&mut self, call: &CallSubquery) -> Result<()> {
        let others = call.query.unions.iter().map(|union| &union.query);
        let branches = std::iter::once(&call.query.first).chain(others);
        let mut clauses = branches.flat_map(|branch| &branch.clauses);
        if let Some(write) =
            clauses.find(|clause| super::clause::command_of(&clause.node).is_some())
        {
            return Err(Error::unsupported("writing within CALL { … }").at(write.span.start));
        }
        let visible = match &call.imports {
            Imports::All | Imports::LeadingWith => self.scope.entries().to_vec(),
            Imports::Named(names) => {
                let import = |name: &ast::Name| {
                    let term = self.scope.require(&name.text);
                    let term = term.map_err(|error| error.at(name.span.start))?;
                    Ok((name.text.clone(), term.clone()))
                };
                names.iter().map(import).collect::<Result<_>>()?
            }
        };
        let scope_of = |branch: &ast::SingleQuery| match (&call.imports, &branch.clauses[0].node) {
            (Imports::LeadingWith, Clause::With(_)) => Scope::of(&visible),
            (Imports::LeadingWith, _) => Scope::default(),
            _ => Scope::importing(visible.clone()),
        };
        let (steps, results) =
            self.nested(|binder| binder.subquery_results(&call.query, &scope_of))?;
        self.steps.push(Step::Subquery(Subquery {
            kind: SubqueryKind::Inner,
            steps,
        }));
        results.into_iter().try_for_each(|(name, term)| {
            self.scope
                .declare(&ast::Name::new(name, call.query.span), term)
        })
    }

    /// Each result is in variables of the subquery's own, even if it repeats an outer one.
    fn subquery_results(
        &mut self,
        query: &ast::Query,
        scope_of: &dyn Fn(&ast::SingleQuery) -> Scope,
    ) -> Result<Vec<(String, Term)>> {
        if !query.unions.is_empty() {
            let columns = self.union(query, scope_of)?.into_iter();
            return Ok(columns
                .map(|(name, column)| (name, Term::Value(Expr::from(&column))))
                .collect());
        }
        let mut results = self.in_scope(scope_of(&query.first), |b| b.clauses(&query.first))?;
        let mut definitions = Vec::new();
        for (name, term) in &mut results {
            for part in term.parts() {
                let own = self.variable(name.as_str(), part.ty.clone());
                definitions.push((own.clone(), std::mem::replace(part, Expr::from(&own))));
            }
        }
        self.compute(definitions);
        Ok(results)
    }
}
