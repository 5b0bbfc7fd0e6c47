//! FROM and its joins.

use std::sync::Arc;

use datafusion::common::{JoinConstraint, JoinType, NullEquality};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Operator};
use pergola_types::{Result, bail, error};
use sqlparser::ast::{self, JoinOperator, TableFactor};

use super::expr::combined;
use super::lateral::Lateral;
use super::scope::find_column;
use super::{
    Binder, Clause, Column, Keep, Scope, Typed, folded, one_row, refuse, unqualified,
    unsupported_syntax,
};
use crate::run::Ours;
use crate::types::Type;

/// Tables that have been joined, and the names that they bring.
pub struct Tables {
    pub plan: LogicalPlan,
    pub scope: Scope,
}

pub enum Item {
    Plain(Box<Tables>),
    /// It reads columns of the tables to its left.
    Lateral(Box<Lateral>),
}

impl From<Tables> for Item {
    fn from(tables: Tables) -> Self {
        Self::Plain(Box::new(tables))
    }
}

impl Binder<'_> {
    /// Joins the items to `first`, and makes them the scope of the level.
    pub fn joined_tables(
        &mut self,
        first: Option<(LogicalPlan, Scope)>,
        items: &[ast::TableWithJoins],
    ) -> Result<LogicalPlan> {
        let mut all = first.map(|(plan, scope)| Tables { plan, scope });
        let joins = items.iter().map(|item| 1 + item.joins.len()).sum::<usize>();
        self.nested(2 * joins, |binder| {
            for item in items {
                let visible = all
                    .as_ref()
                    .map(|all| all.scope.clone())
                    .unwrap_or_default();
                let first = binder.item(&item.relation, visible)?;
                all = Some(binder.listed_item(all.take(), first, &item.joins)?);
            }
            Ok(())
        })?;
        let (plan, scope) = all.map_or_else(
            || (one_row(), Scope::default()),
            |all| (all.plan, all.scope),
        );
        self.set_scope(scope);
        Ok(plan)
    }

    /// One item of the list, with the joins that belong to it, beside the items before it.
    fn listed_item(
        &mut self,
        earlier: Option<Tables>,
        first: Item,
        joins: &[ast::Join],
    ) -> Result<Tables> {
        let may_read_earlier = |join: &ast::Join| {
            !matches!(
                join.relation,
                TableFactor::Table { args: None, .. }
                    | TableFactor::Derived { lateral: false, .. }
                    | TableFactor::NestedJoin { .. }
            )
        };
        let pads_left = |join: &ast::Join| {
            matches!(
                join.join_operator,
                JoinOperator::Right(_) | JoinOperator::RightOuter(_) | JoinOperator::FullOuter(_)
            )
        };
        let (is_lateral, pads) = (
            joins.iter().any(may_read_earlier),
            joins.iter().any(pads_left),
        );
        let (nothing, cross) = (Scope::default(), &ast::JoinConstraint::None);
        let (earlier, first) = match (earlier, first) {
            (None, Item::Plain(first)) => return self.join_all(&nothing, *first, joins),
            (Some(earlier), Item::Plain(first)) if pads || !is_lateral => {
                let right = self.join_all(&nothing, *first, joins)?;
                return self.join(&nothing, earlier, right.into(), JoinType::Inner, cross);
            }
            (earlier, first) => (earlier, first),
        };
        // What reads the earlier items has to be joined to their rows, but without their names.
        refuse(&[(pads, "RIGHT or FULL JOIN after a LATERAL item")])?;
        let (plan, beside) = earlier.map_or_else(
            || (one_row(), Scope::default()),
            |earlier| (earlier.plan, earlier.scope),
        );
        let first = self.join(
            &beside,
            Tables {
                plan,
                scope: nothing,
            },
            first,
            JoinType::Inner,
            cross,
        )?;
        let Tables { plan, scope } = self.join_all(&beside, first, joins)?;
        Ok(Tables {
            plan,
            scope: beside.joined(scope)?,
        })
    }

    /// `beside` names other columns of the left plan, which only a lateral item may read.
    fn join_all(
        &mut self,
        beside: &Scope,
        mut left: Tables,
        joins: &[ast::Join],
    ) -> Result<Tables> {
        for join in joins {
            let (kind, constraint) = match &join.join_operator {
                JoinOperator::CrossJoin(on) => (JoinType::Inner, on),
                JoinOperator::Join(on) | JoinOperator::Inner(on) => (JoinType::Inner, on),
                JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (JoinType::Left, on),
                JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (JoinType::Right, on),
                JoinOperator::FullOuter(on) => (JoinType::Full, on),
                _ => return Err(unsupported_syntax(join)),
            };
            if (*constraint == ast::JoinConstraint::None)
                != matches!(join.join_operator, JoinOperator::CrossJoin(_))
            {
                bail!(
                    SyntaxError,
                    "syntax error: a JOIN needs ON or USING, and a CROSS JOIN takes neither"
                );
            }
            let right = self.item(&join.relation, beside.clone().joined(left.scope.clone())?)?;
            left = self.join(beside, left, right, kind, constraint)?;
        }
        Ok(left)
    }

    /// `visible` is what a lateral item may read.
    fn item(&mut self, factor: &TableFactor, visible: Scope) -> Result<Item> {
        self.set_scope(
            if matches!(factor, TableFactor::Derived { lateral: false, .. }) {
                Scope::default()
            } else {
                visible
            },
        );
        match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                sample,
                with_hints,
                with_ordinality,
                ..
            } => {
                refuse(&[
                    (sample.is_some(), "TABLESAMPLE"),
                    (
                        !with_hints.is_empty() || *with_ordinality,
                        "WITH after the name of a table",
                    ),
                ])?;
                Ok(self.relation(name, alias.as_ref())?.into())
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(ast::TableFunctionArgs { args, .. }),
                sample: None,
                with_ordinality,
                ..
            }
            | TableFactor::Function {
                name,
                alias,
                args,
                with_ordinality,
                ..
            } => {
                let (function, name) = (super::call::function_name(name)?, unqualified(name)?.1);
                let values = self.arguments(args)?;
                self.function_item(&function, values, *with_ordinality, alias.as_ref())
                    .map_err(|error| self.at(error, name))
            }
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_offset: false,
                with_ordinality,
                ..
            } => {
                let values = self.exprs(array_exprs)?;
                self.function_item("unnest", values, *with_ordinality, alias.as_ref())
            }
            TableFactor::Derived {
                subquery,
                alias,
                sample: None,
                lateral,
            } => {
                let bound = if *lateral {
                    self.query(subquery).and_then(|bound| self.settled(bound))
                } else {
                    self.inner_query(subquery)
                };
                self.subquery_item(bound?, alias.as_ref())
            }
            TableFactor::NestedJoin {
                table_with_joins,
                alias,
            } => {
                let plan = self.joined_tables(None, std::slice::from_ref(table_with_joins))?;
                let scope = std::mem::take(&mut self.level().scope);
                let scope = if alias.is_some() {
                    Scope::of("", scope.columns, alias.as_ref())?
                } else {
                    scope
                };
                Ok(Tables { plan, scope }.into())
            }
            other => Err(unsupported_syntax(other)),
        }
    }

    fn mark_presence(&mut self, tables: &mut Tables) -> Result<()> {
        let mut value = Typed::literal(true, Type::Bool)?;
        tables.plan = self.compute(
            std::mem::take(&mut tables.plan),
            Keep::Input,
            [&mut value.expr],
        )?;
        for relation in &mut tables.scope.relations {
            relation.presence.get_or_insert_with(|| Column {
                name: String::new(),
                value: value.clone(),
            });
        }
        Ok(())
    }

    fn join(
        &mut self,
        beside: &Scope,
        mut left: Tables,
        mut right: Item,
        kind: JoinType,
        constraint: &ast::JoinConstraint,
    ) -> Result<Tables> {
        if matches!(kind, JoinType::Right | JoinType::Full) {
            self.mark_presence(&mut left)?;
        }
        match (kind, &mut right) {
            (JoinType::Left | JoinType::Full, Item::Plain(right)) => self.mark_presence(right)?,
            (JoinType::Left, Item::Lateral(right)) => right.mark_presence(self.fresh_name()),
            _ => {}
        }
        let right_scope = match &right {
            Item::Plain(tables) => tables.scope.clone(),
            Item::Lateral(lateral) => lateral.scope.clone(),
        };
        let shared = shared_columns(&left.scope, &right_scope, constraint)?;
        let mut scope = left.scope.clone().joined(right_scope)?;
        self.set_scope(scope.clone());
        let mut conditions = Vec::new();
        if let ast::JoinConstraint::On(condition) = constraint {
            conditions.push(self.in_clause(Clause::Plain("JOIN conditions"), |binder| {
                binder.predicate(condition, "JOIN/ON")
            })?);
        }
        let mut merged = Vec::new();
        for (a, b) in shared {
            conditions.push(self.compare(a.value.clone(), Operator::Eq, b.value.clone())?);
            scope.columns.retain(|column| {
                column.value.expr != a.value.expr && column.value.expr != b.value.expr
            });
            let mut both = self.unify(vec![a.value, b.value], "JOIN/USING")?;
            let value = match kind {
                JoinType::Full => self.coalesce(both)?,
                _ => both.remove(usize::from(kind == JoinType::Right)),
            };
            merged.push(Column {
                name: a.name,
                value,
            });
        }
        conditions.retain(|condition| *condition != datafusion::logical_expr::lit(true));
        let condition = (!conditions.is_empty()).then(|| combined(conditions, Operator::And));
        let mut plan = match right {
            Item::Lateral(lateral) => {
                left.scope = beside.clone().joined(left.scope)?;
                self.join_lateral(left, *lateral, kind, condition)?
            }
            Item::Plain(right) => {
                let condition = condition
                    .or((kind != JoinType::Inner).then(|| datafusion::logical_expr::lit(true)));
                let (left, right) = (Arc::new(left.plan), Arc::new(right.plan));
                let join = Join::try_new(
                    left,
                    right,
                    Vec::new(),
                    condition,
                    kind,
                    JoinConstraint::On,
                    NullEquality::NullEqualsNothing,
                    false,
                );
                LogicalPlan::Join(join.ours()?)
            }
        };
        let computed: Vec<_> = merged
            .iter_mut()
            .map(|column| &mut column.value.expr)
            .filter(|expr| !matches!(expr, Expr::Column(_)))
            .collect();
        if !computed.is_empty() {
            plan = self.compute(plan, Keep::Input, computed)?;
        }
        scope.columns.splice(0..0, merged);
        Ok(Tables { plan, scope })
    }
}

/// The pairs of columns that USING or NATURAL equates.
fn shared_columns(
    left: &Scope,
    right: &Scope,
    constraint: &ast::JoinConstraint,
) -> Result<Vec<(Column, Column)>> {
    let names: Vec<ast::Ident> = match constraint {
        ast::JoinConstraint::Using(names) => names
            .iter()
            .map(|name| Ok(unqualified(name)?.1.clone()))
            .collect::<Result<_>>()?,
        ast::JoinConstraint::Natural => {
            let names = left
                .columns
                .iter()
                .map(|column| ast::Ident::with_quote('"', &column.name));
            names
                .filter(|name| !matches!(find_column(&right.columns, name), Ok(None)))
                .collect()
        }
        _ => Vec::new(),
    };
    let find = |scope: &Scope, name: &ast::Ident, side: &str| {
        let missing = || {
            error!(
                UndefinedColumn,
                "column \"{}\" specified in USING clause does not exist in {side} table",
                folded(name)
            )
        };
        find_column(&scope.columns, name)?
            .cloned()
            .ok_or_else(missing)
    };
    names
        .iter()
        .map(|name| Ok((find(left, name, "left")?, find(right, name, "right")?)))
        .collect()
}
