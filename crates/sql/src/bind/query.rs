//! What surrounds a SELECT: WITH, ORDER BY and LIMIT; and VALUES.

use datafusion::common::NullHandling;

use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident};
use pergola_types::{Error, Result, bail};
use sqlparser::ast::{self, LimitClause, OrderByKind, SetExpr};

use super::scope::rename;
use super::select::unnest;
use super::{
    Binder, Bound, Clause, Column, Scope, Typed, find_named, folded, one_row, refuse,
    unsupported_syntax,
};
use crate::run::{self, Memory, Ours, Query, constant, outer_references};
use crate::types::cast::Coercion;
use crate::types::{Datum, Type};

/// What a query adds to the depth of a plan.
const QUERY_DEPTH: usize = 8;

const MAX_COMPUTED_ROWS: usize = 16;

pub struct WithQuery {
    pub name: String,
    pub bound: Bound,
    pub weight: usize,
    pub uses: usize,
}

impl Binder<'_> {
    pub fn query(&mut self, query: &ast::Query) -> Result<Bound> {
        refuse(&[
            (
                !query.locks.is_empty(),
                "locking rows with FOR UPDATE or FOR SHARE",
            ),
            (
                query.for_clause.is_some() || query.settings.is_some(),
                "FOR XML, FOR JSON or SETTINGS",
            ),
            (
                query
                    .fetch
                    .as_ref()
                    .is_some_and(|fetch| fetch.with_ties || fetch.percent),
                "FETCH with TIES or PERCENT",
            ),
        ])?;
        let order = match query.order_by.as_ref().map(|order| &order.kind) {
            Some(OrderByKind::Expressions(keys)) => &keys[..],
            Some(OrderByKind::All(_)) => return Err(Error::unsupported("ORDER BY ALL")),
            None => &[],
        };
        self.with(query.with.as_ref(), |binder| {
            let bound = match &*query.body {
                SetExpr::Select(select) => binder.select(select, order)?,
                body if order.is_empty() => binder.query_body(body)?,
                body => {
                    let Bound { plan, columns } = binder
                        .query_body(body)
                        .and_then(|bound| binder.settled(bound))?;
                    let scope = Scope::of("", columns.clone(), None)?;
                    let order = binder.in_level(scope, Clause::Plain("ORDER BY"), |binder| {
                        binder.order(order, &columns)
                    })?;
                    binder.sorted(plan, columns, order)?
                }
            };
            binder.limited(bound, query)
        })
    }

    pub(super) fn query_body(&mut self, body: &SetExpr) -> Result<Bound> {
        match body {
            SetExpr::Select(select) => self.select(select, &[]),
            SetExpr::Query(query) => self.query(query),
            SetExpr::SetOperation {
                left,
                op,
                set_quantifier,
                right,
            } => self.nested(QUERY_DEPTH, |binder| {
                binder.set_operation(left, *op, *set_quantifier, right)
            }),
            SetExpr::Values(values) => {
                let row = |binder: &mut Self, row: &[ast::Expr]| -> Result<Vec<Typed>> {
                    let values = row.iter().map(|item| binder.spread(item));
                    Ok(values
                        .collect::<Result<Vec<_>>>()?
                        .into_iter()
                        .flatten()
                        .collect())
                };
                let rows = self.in_level(Scope::default(), Clause::Plain("VALUES"), |binder| {
                    values.rows.iter().map(|r| row(binder, r)).collect()
                })?;
                self.values(rows)
            }
            SetExpr::Table(_) => Err(unsupported_syntax(body)),
            _ => Err(Error::unsupported(
                "INSERT, UPDATE or DELETE within a query",
            )),
        }
    }

    /// A query whose rows another reads. `string_agg` or a plain SELECT over a sorted subquery keeps
    /// its order in PostgreSQL.
    pub(super) fn inner_query(&mut self, query: &ast::Query) -> Result<Bound> {
        let mut bound = self.query(query)?;
        if query.order_by.is_some() {
            self.findings.needs_order = true;
            if query.limit_clause.is_none() && query.fetch.is_none() {
                bound.plan = self.kept_in_order(bound.plan)?;
            }
        }
        self.settled(bound)
    }

    /// DataFusion drops a sort that nothing above asks for, unless it has a limit.
    pub(super) fn kept_in_order(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        const EVERY_ROW: usize = 1 << 40;
        self.findings.needs_order = true;
        limit(plan, 0, Some(EVERY_ROW))
    }

    fn limited(&mut self, bound: Bound, query: &ast::Query) -> Result<Bound> {
        let (count, offset) = match &query.limit_clause {
            Some(LimitClause::LimitOffset {
                limit,
                offset,
                limit_by,
            }) if limit_by.is_empty() => (limit.as_ref(), offset.as_ref()),
            Some(other) => return Err(unsupported_syntax(other)),
            None => (None, None),
        };
        let mut rows = |expr: &ast::Expr, clause: &'static str| {
            let value = self.in_level(Scope::default(), Clause::Plain(clause), |binder| {
                binder.expr(expr)
            })?;
            let value = self.coerce(value, &Type::Int8, Coercion::Assignment)?;
            match self.required_constant(&value, &format!("{clause} with a count"))? {
                Some(Datum::Int(..0)) => {
                    bail!(InvalidParameterValue, "{clause} must not be negative")
                }
                Some(Datum::Int(rows)) => Ok(Some(rows.min(1 << 40) as usize)),
                _ => Ok(None),
            }
        };
        if count.is_some() && query.fetch.is_some() {
            bail!(SyntaxError, "multiple LIMIT clauses not allowed");
        }
        let fetch = match (count, &query.fetch) {
            (Some(count), _)
            | (
                None,
                Some(ast::Fetch {
                    quantity: Some(count),
                    ..
                }),
            ) => rows(count, "LIMIT")?,
            (None, fetch) => fetch.as_ref().map(|_| 1),
        };
        let skip = offset
            .map(|offset| rows(&offset.value, "OFFSET"))
            .transpose()?
            .flatten()
            .unwrap_or(0);
        Ok(if skip == 0 && fetch.is_none() {
            bound
        } else {
            Bound {
                plan: limit(bound.plan, skip, fetch)?,
                ..bound
            }
        })
    }

    /// The columns are named `column1`, `column2` and so on.
    pub fn values(&mut self, rows: Vec<Vec<Typed>>) -> Result<Bound> {
        let width = rows.first().map_or(0, Vec::len);
        if rows.iter().any(|row| row.len() != width) {
            bail!(SyntaxError, "VALUES lists must all be the same length");
        }
        let mut unified = vec![Vec::new(); rows.len()];
        let mut rows: Vec<_> = rows.into_iter().map(Vec::into_iter).collect();
        for _ in 0..width {
            let column = self.unify(
                rows.iter_mut().filter_map(Iterator::next).collect(),
                "VALUES",
            )?;
            unified
                .iter_mut()
                .zip(column)
                .for_each(|(row, value)| row.push(value));
        }
        let named = |row: &[Typed]| -> Vec<_> {
            row.iter()
                .zip(1..)
                .map(|(value, n)| Column {
                    name: format!("column{n}"),
                    value: value.clone(),
                })
                .collect()
        };
        // Many rows are far cheaper as data than as expressions.
        if unified.len() > MAX_COMPUTED_ROWS {
            for value in unified.iter_mut().flatten() {
                *value = self.pinned(value.clone())?;
            }
        }
        let first = named(unified.first().map_or(&[], Vec::as_slice));
        if unified.len() == 1 {
            return self.project(one_row(), first);
        }
        if unified
            .iter()
            .flatten()
            .all(|value| value.expr.as_literal().is_some())
        {
            let row = |row: &Vec<Typed>| {
                row.iter()
                    .map(|value| constant(&value.expr))
                    .collect::<Result<Datum>>()
            };
            return self.scan(
                "VALUES",
                Memory::new(unified.iter().map(row).collect::<Result<_>>()?),
                first,
            );
        }
        let records = unified
            .iter()
            .map(|row| self.record(named(row)))
            .collect::<Result<Vec<_>>>()?;
        let (name, ty) = (
            self.fresh_name(),
            records
                .first()
                .map_or(Type::Void, |record| record.ty.clone()),
        );
        let plan = unnest(
            one_row(),
            vec![(self.array(records)?.expr, name.clone())],
            NullHandling::Drop,
        )?;
        let columns = self.fields(&Typed::new(ident(name), ty))?;
        self.project(plan, columns)
    }

    /// Binds something in which the queries of a WITH are visible.
    pub fn with<T>(
        &mut self,
        with: Option<&ast::With>,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (outer, queries) = (
            self.with_queries.len(),
            with.map_or(&[][..], |with| &with.cte_tables),
        );
        let outer_later = self.later_queries.len();
        if with.is_some_and(|with| with.recursive) {
            self.later_queries
                .extend(queries.iter().rev().map(|query| folded(&query.alias.name)));
        }
        let result = self.nested(QUERY_DEPTH + 2 * queries.len(), |binder| {
            for query in queries {
                let (name, weight) = (folded(&query.alias.name), binder.weight);
                if binder.with_queries[outer..]
                    .iter()
                    .any(|known| known.name == name)
                {
                    bail!(
                        DuplicateAlias,
                        "WITH query name \"{name}\" specified more than once"
                    );
                }
                let recursive = with
                    .filter(|with| with.recursive)
                    .and_then(|_| binder.recursive_query(query).transpose());
                let mut bound = recursive.unwrap_or_else(|| binder.inner_query(&query.query))?;
                rename(&mut bound.columns, &query.alias)?;
                let bound = binder.evaluated_once(bound)?;
                binder.later_queries.truncate(
                    binder
                        .later_queries
                        .len()
                        .saturating_sub(1)
                        .max(outer_later),
                );
                binder.with_queries.push(WithQuery {
                    name,
                    bound,
                    weight: binder.weight - weight,
                    uses: 0,
                });
            }
            bind(binder)
        });
        self.with_queries.truncate(outer);
        self.later_queries.truncate(outer_later);
        result
    }

    /// Every use of a WITH query must see the same rows, even if they are random.
    fn evaluated_once(&mut self, bound: Bound) -> Result<Bound> {
        let is_volatile = run::has_volatile_calls(&bound.plan)?;
        if !is_volatile || !self.will_run() || !outer_references(&bound.plan)?.is_empty() {
            return Ok(bound);
        }
        let mut rows = Vec::new();
        self.context.observe();
        // The rows are computed before the statement as a whole is authorized.
        self.authorize_so_far()?;
        for batch in Query::serial(bound.plan, &self.slot).start(&self.context)? {
            rows.extend(run::rows_of(&batch?)?.into_iter().map(Datum::from));
            run::check_row_count(rows.len())?;
        }
        self.scan("WITH", Memory::new(rows), bound.columns)
    }

    pub(super) fn with_query_named(&mut self, name: &ast::Ident) -> Result<Option<Bound>> {
        let Some(&found) =
            find_named(self.with_queries.iter().map(|query| &*query.name), name).last()
        else {
            let is_later = self.open_views.is_empty() && self.later_queries.contains(&folded(name));
            refuse(&[(
                is_later,
                "in WITH RECURSIVE, a reference to a later query, or to itself other than after UNION,",
            )])?;
            return Ok(None);
        };
        let query = &mut self.with_queries[found];
        query.uses += 1;
        let (bound, weight) = (query.bound.clone(), query.weight);
        // Planning a query costs far more than planning an expression.
        self.add_weight(weight + 100)?;
        self.settled(bound).map(Some)
    }
}

fn limit(plan: LogicalPlan, skip: usize, fetch: Option<usize>) -> Result<LogicalPlan> {
    LogicalPlanBuilder::new(plan)
        .limit(skip, fetch)
        .and_then(LogicalPlanBuilder::build)
        .ours()
}
