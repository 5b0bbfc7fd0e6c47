//! RETURN and WITH.

use std::collections::{HashMap, HashSet};

use pergola_cypher::ast::{self, ExprKind, Name, Projection};
use pergola_exec::{Expr, Op, SortKey};
use pergola_types::{Error, LogicalType, Result, bail, error};

use super::Binder;
use super::term::{Scope, Term};
use crate::logical::{Step, Subquery, SubqueryKind};

/// As many as a table has columns. Planning takes time that grows with the square of the number.
const MAX_ITEMS: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    With,
    Return,
}

struct Item<'q> {
    name: String,
    term: Term,
    /// `None` for one that a `*` stands for.
    syntax: Option<&'q ast::ProjectionItem>,
}

impl Item<'_> {
    fn starred((name, term): (String, Term)) -> Self {
        let syntax = None;
        Self { name, term, syntax }
    }

    /// A column may also be named after a string, which is no name for ORDER BY to use.
    fn declares_name(&self) -> bool {
        (self.syntax).is_none_or(|item| {
            item.alias.is_some() || !matches!(item.expr.kind, ExprKind::Literal(_))
        })
    }
}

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
        let (names, mut terms): (Vec<_>, Vec<_>) =
            self.project(projection, Ending::With)?.into_iter().unzip();
        let is_one_row = matches!(self.steps[earlier_steps..].last(), Some(Step::Group { keys, .. }) if keys.is_empty());
        self.settle(&mut terms);
        if is_one_row && !self.is_nested {
            self.capture(&mut terms);
        }
        let groups = |step: &Step| matches!(step, Step::Group { .. });
        if !self.scope.imports().is_empty() && self.steps[earlier_steps..].iter().any(groups) {
            // A grouping drops the imported variables, and a subquery around it brings them back.
            let (kind, steps) = (SubqueryKind::Inner, std::mem::take(&mut self.steps));
            self.steps.push(Step::Subquery(Subquery { kind, steps }));
        }
        self.scope = Scope::importing(self.scope.imports().to_vec());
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
    pub(super) fn project(
        &mut self,
        projection: &Projection,
        ending: Ending,
    ) -> Result<Vec<(String, Term)>> {
        let earlier_steps = self.steps.len();
        self.aggregates = Some(Vec::new());
        let mut items = self.items(projection, ending)?;
        self.aggregates = self
            .aggregates
            .take()
            .filter(|aggregates| !aggregates.is_empty());
        for Item { term, .. } in &mut items {
            if term.parts().iter().any(|part| part.is_volatile()) {
                self.settle(std::slice::from_mut(term));
            }
        }
        let mut for_items = self.steps.split_off(earlier_steps);
        let mut order = self.sort_keys(projection, &items)?;
        let mut for_order = self.steps.split_off(earlier_steps);
        let (names, mut terms): (Vec<_>, Vec<_>) =
            items.into_iter().map(|item| (item.name, item.term)).unzip();
        if let Some(aggregates) = self.aggregates.take() {
            let waiting = &mut [&mut for_items, &mut for_order];
            self.group(aggregates, &mut terms, &mut order, waiting)?;
        }
        self.steps.append(&mut for_items);
        if projection.distinct {
            self.group(Vec::new(), &mut terms, &mut order, &mut [&mut for_order])?;
        }
        self.steps.append(&mut for_order);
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

    fn items<'q>(&mut self, projection: &'q Projection, ending: Ending) -> Result<Vec<Item<'q>>> {
        if projection.items.len() > MAX_ITEMS {
            bail!(
                ProgramLimitExceeded,
                "RETURN and WITH take at most {MAX_ITEMS} items"
            );
        }
        let mut items = Vec::new();
        if let Some(star) = projection.star {
            let is_wanted = |(name, term): &&(String, Term)| {
                ending == Ending::With || !self.scope.is_imported(name, term)
            };
            let entries = self.scope.entries().iter().filter(is_wanted);
            items.extend(entries.cloned().map(Item::starred));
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
        for syntax in &projection.items {
            let ast::ProjectionItem { expr, alias } = syntax;
            if let ExprKind::AllProperties(owner) = &expr.kind {
                let properties = self.all_properties(owner);
                let properties = properties.map_err(|error| error.at(expr.span.start))?;
                items.extend(properties.into_iter().map(Item::starred));
                continue;
            }
            if let Some(alias) = alias
                && !aliases.insert(&alias.text)
            {
                return Err(named_twice(&alias.text).at(alias.span.start));
            }
            let term = self.term(expr)?;
            let name = (alias.as_ref()).map_or_else(|| self.column_name(expr), Name::to_string);
            let syntax = Some(syntax);
            items.push(Item { name, term, syntax });
        }
        match ending {
            Ending::With => one_for_each_name(items),
            Ending::Return => Ok(items),
        }
    }

    /// They see the items by name, and the variables that no item hides.
    fn sort_keys(&mut self, projection: &Projection, items: &[Item]) -> Result<Vec<Expr>> {
        if projection.order.is_empty() {
            return Ok(Vec::new());
        }
        let (mut scope, text) = (self.scope.clone(), self.text);
        let mut by_text = HashMap::new();
        for item in items.iter().filter(|item| item.declares_name()) {
            scope.set(&item.name, item.term.clone());
            let written = item.syntax.map(|syntax| &syntax.expr);
            let written = written.filter(|expr| !matches!(expr.kind, ExprKind::Variable(_)));
            by_text.extend(written.map(|expr| (expr.span.of(text), &item.term)));
        }
        self.in_scope(scope, |binder| {
            let keys = projection.order.iter().map(|ast::SortKey { expr, .. }| {
                // A key that repeats an item is that item, even if an alias hides what it reads.
                let term = match by_text.get(expr.span.of(text)) {
                    Some(&term) => binder.copy(term.clone())?,
                    None => binder.term(expr)?,
                };
                binder.sort_key(term, expr)
            });
            keys.collect()
        })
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
            }) => (fields.iter().filter(|field| !field.is_presence()))
                .map(|field| field.name.clone())
                .collect(),
            Term::Value(value) if self.is_null_json(value) => vec!["*".to_owned()],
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

    fn sort_key(&self, term: Term, key: &ast::Expr) -> Result<Expr> {
        match term {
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

fn named_twice(name: &str) -> Error {
    error!(DuplicateColumn, "Two result columns are named {name}.")
}

/// The items of a WITH. One that is written out takes the place of one that `*` stands for.
fn one_for_each_name(all: Vec<Item<'_>>) -> Result<Vec<Item<'_>>> {
    let (mut items, mut places) = (Vec::<Item>::new(), HashMap::new());
    for item in all {
        let place = *(places.entry(item.name.to_ascii_lowercase())).or_insert(items.len());
        match items.get_mut(place) {
            None => items.push(item),
            Some(known) if known.syntax.is_none() || known.term.is_same(&item.term) => {
                *known = item
            }
            Some(_) => return Err(named_twice(&item.name)),
        }
    }
    Ok(items)
}
