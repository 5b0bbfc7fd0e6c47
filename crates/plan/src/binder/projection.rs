//! RETURN and WITH.

use std::collections::HashSet;

use pergola_cypher::ast::{self, ExprKind, Name, Projection};
use pergola_exec::{Expr, Op, SortKey};
use pergola_types::{LogicalType, Result, bail, error};

use super::Binder;
use super::term::{Scope, Term};
use crate::logical::Step;

/// As many as a table has columns. Planning takes time that grows with the square of the number.
const MAX_ITEMS: usize = 10_000;

impl Binder<'_> {
    pub(super) fn with(&mut self, projection: &Projection) -> Result<()> {
        let is_named = |item: &&ast::ProjectionItem| {
            item.alias.is_some()
                || matches!(
                    item.expr.kind,
                    ExprKind::Variable(_) | ExprKind::AllProperties(_)
                )
        };
        if let Some(item) = projection.items.iter().find(|item| !is_named(item)) {
            return Err(error!(
                SemanticError,
                "Expression in WITH must be aliased (use AS)."
            )
            .at(item.expr.span.start));
        }
        if !projection.order.is_empty() && projection.skip.is_none() && projection.limit.is_none() {
            bail!(
                SemanticError,
                "In WITH clause, ORDER BY must be followed by SKIP or LIMIT."
            );
        }
        let earlier_steps = self.steps.len();
        let (names, mut terms): (Vec<_>, Vec<_>) = self.project(projection)?.into_iter().unzip();
        let is_one_row = matches!(self.steps[earlier_steps..].last(), Some(Step::Group { keys, .. }) if keys.is_empty());
        self.settle(&mut terms);
        if is_one_row && !self.is_nested {
            self.capture(&mut terms);
        }
        self.scope = Scope::default();
        names
            .iter()
            .zip(terms)
            .for_each(|(name, term)| self.scope.set(name, term));
        Ok(())
    }

    /// Keeps the values of a lone row apart from the rows to come. Otherwise the list in
    /// `WITH collect(…) AS list MATCH …` would be copied into each of them.
    fn capture(&mut self, terms: &mut [Term]) {
        let mut variables = Vec::new();
        for part in terms.iter_mut().flat_map(Term::parts) {
            if let Op::Variable(variable) = part.op.clone() {
                variables.push(variable.clone());
                part.op = Op::Captured(variable);
            }
        }
        self.steps.push(Step::Capture(variables));
    }

    /// Computes the terms here, so that later clauses see these values whatever they write.
    pub(super) fn settle(&mut self, terms: &mut [Term]) {
        let mut definitions = Vec::new();
        for part in terms.iter_mut().flat_map(Term::parts) {
            if !matches!(part.op, Op::Literal(_) | Op::Parameter(_) | Op::Captured(_)) {
                *part = Expr::from(&self.namer.variable_for(part.clone(), &mut definitions));
            }
        }
        self.compute(definitions);
    }

    /// Adds the grouping, sorting and limiting. The items themselves are left to be computed
    /// afterwards, for only the rows that remain.
    pub(super) fn project(&mut self, projection: &Projection) -> Result<Vec<(String, Term)>> {
        self.aggregates = Some(Vec::new());
        let (names, mut terms): (Vec<_>, Vec<_>) = self.items(projection)?.into_iter().unzip();
        self.aggregates = self
            .aggregates
            .take()
            .filter(|aggregates| !aggregates.is_empty());
        if self.aggregates.is_none()
            && terms
                .iter_mut()
                .flat_map(Term::parts)
                .any(|part| part.is_volatile())
        {
            self.settle(&mut terms);
        }
        let mut scope = self.scope.clone();
        names
            .iter()
            .zip(&terms)
            .for_each(|(name, term)| scope.set(name, term.clone()));
        let order = projection.order.iter().map(|key| &key.expr);
        let mut order = self.in_scope(scope, |binder| {
            order
                .map(|key| binder.sort_key(key))
                .collect::<Result<Vec<_>>>()
        })?;
        if let Some(aggregates) = self.aggregates.take() {
            self.group(aggregates, &mut terms, &mut order)?;
        }
        if projection.distinct {
            self.group(Vec::new(), &mut terms, &mut order)?;
        }
        if !order.is_empty() {
            let mut definitions = Vec::new();
            let keys = order
                .into_iter()
                .zip(&projection.order)
                .map(|(key, syntax)| SortKey {
                    variable: self.namer.variable_for(key, &mut definitions),
                    descending: syntax.descending,
                });
            let keys = keys.collect();
            self.compute(definitions);
            self.steps.push(Step::Sort(keys));
        }
        let (skip, limit) = (
            self.row_count(projection.skip.as_ref())?,
            self.row_count(projection.limit.as_ref())?,
        );
        self.steps
            .extend(skip.or(limit).map(|_| Step::Limit { skip, limit }));
        Ok(names.into_iter().zip(terms).collect())
    }

    fn items(&mut self, projection: &Projection) -> Result<Vec<(String, Term)>> {
        if projection.items.len() > MAX_ITEMS {
            bail!(
                ProgramLimitExceeded,
                "RETURN and WITH take at most {MAX_ITEMS} items"
            );
        }
        let mut items = Vec::new();
        if let Some(star) = projection.star {
            items.extend_from_slice(self.scope.entries());
            // A table function may have no columns at all.
            if items.is_empty() && !matches!(self.steps.last(), Some(Step::Source { .. })) {
                return Err(error!(
                    SemanticError,
                    "* needs a variable in scope, and there is none."
                )
                .at(star.start));
            }
        }
        let mut aliases = HashSet::new();
        for ast::ProjectionItem { expr, alias } in &projection.items {
            if let ExprKind::AllProperties(owner) = &expr.kind {
                items.extend(
                    self.all_properties(owner)
                        .map_err(|error| error.at(expr.span.start))?,
                );
                continue;
            }
            if let Some(alias) = alias
                && !aliases.insert(&alias.text)
            {
                return Err(
                    error!(DuplicateColumn, "Two result columns are named {alias}.")
                        .at(alias.span.start),
                );
            }
            let term = self.term(expr)?;
            items.push((
                alias
                    .as_ref()
                    .map_or_else(|| self.column_name(expr), Name::to_string),
                term,
            ));
        }
        Ok(items)
    }

    /// `a.*`
    fn all_properties(&mut self, owner: &ast::Expr) -> Result<Vec<(String, Term)>> {
        let term = self.term(owner)?;
        let names: Vec<String> = match &term {
            Term::Entity(entity) => self
                .property_names(entity)
                .into_iter()
                .map(str::to_owned)
                .collect(),
            Term::Value(Expr {
                ty:
                    LogicalType::Struct(fields) | LogicalType::Node(fields) | LogicalType::Rel(fields),
                ..
            }) => fields.iter().map(|field| field.name.clone()).collect(),
            other => bail!(
                DatatypeMismatch,
                "`.*` takes a NODE, REL or STRUCT, not {}",
                other.type_name()
            ),
        };
        let prefix = self.column_name(owner);
        let item = |name: String| {
            let value = self.property(term.clone(), &Name::new(&name, owner.span))?;
            Ok((format!("{prefix}.{name}"), Term::Value(value)))
        };
        names.into_iter().map(item).collect()
    }

    fn sort_key(&mut self, key: &ast::Expr) -> Result<Expr> {
        match self.term(key)? {
            Term::Value(value) if !value.ty.is_nested() && value.ty != LogicalType::InternalId => {
                Ok(value)
            }
            other => {
                let (text, ty) = (key.span.of(self.text), other.type_name());
                Err(error!(
                    DatatypeMismatch,
                    "Cannot order by {text}: {ty} has no order."
                )
                .at(key.span.start))
            }
        }
    }

    /// The position of a SKIP's or LIMIT's value among the query's.
    fn row_count(&mut self, count: Option<&ast::Expr>) -> Result<Option<usize>> {
        let Some(count) = count else { return Ok(None) };
        let bound = self.apart("SKIP or LIMIT", Scope::default(), |binder| {
            binder.expression(count)
        })?;
        if !bound.ty.is_integer() && self.parameters.place_of(&bound).is_none() {
            let error = error!(
                DatatypeMismatch,
                "The number of rows to skip/limit must be a non-negative integer."
            );
            return Err(error.at(count.span.start));
        }
        let bound = self.convert(bound, &LogicalType::Int64)?;
        self.row_counts.push(bound);
        Ok(Some(self.row_counts.len() - 1))
    }
}
