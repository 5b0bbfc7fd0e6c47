//! UNION, INTERSECT and EXCEPT.

use datafusion::common::NullHandling;
use datafusion::functions_aggregate::count::count;
use datafusion::logical_expr::{ident, lit};
use pergola_types::{Result, bail};
use sqlparser::ast::{SetExpr, SetOperator, SetQuantifier};

use super::group::union;
use super::select::unnest;
use super::{Binder, Bound, Column, Typed, filter, projection, refuse};
use crate::types::{Datum, Type};

impl Binder<'_> {
    pub(super) fn set_operation(
        &mut self,
        mut first: &SetExpr,
        operator: SetOperator,
        quantifier: SetQuantifier,
        last: &SetExpr,
    ) -> Result<Bound> {
        let is_standard = matches!(
            quantifier,
            SetQuantifier::All | SetQuantifier::Distinct | SetQuantifier::None
        );
        refuse(&[
            (!is_standard, "BY NAME"),
            (operator == SetOperator::Minus, "MINUS"),
        ])?;
        let mut terms = vec![last];
        while let SetExpr::SetOperation {
            left,
            op: SetOperator::Union,
            set_quantifier,
            right,
        } = first
            && (operator, quantifier) == (SetOperator::Union, *set_quantifier)
        {
            terms.push(right);
            first = left;
        }
        terms.push(first);
        let terms = terms
            .into_iter()
            .rev()
            .map(|term| self.query_body(term))
            .collect::<Result<_>>()?;
        let keeps_repeats = quantifier == SetQuantifier::All;
        match operator {
            SetOperator::Union if keeps_repeats => self.union_all(terms, "UNION"),
            SetOperator::Union => self
                .union_all(terms, "UNION")
                .and_then(|all| self.distinct(all)),
            _ => self.by_counts(terms, operator, keeps_repeats),
        }
    }

    pub(super) fn union_all(&mut self, mut terms: Vec<Bound>, place: &str) -> Result<Bound> {
        let width = terms.first().map_or(0, |term| term.columns.len());
        if terms.iter().any(|term| term.columns.len() != width) {
            bail!(
                SyntaxError,
                "each {place} query must have the same number of columns"
            );
        }
        let (mut columns, mut exprs) = (Vec::new(), vec![Vec::new(); terms.len()]);
        for i in 0..width {
            let (values, name) = (
                self.unify(
                    terms
                        .iter()
                        .map(|term| term.columns[i].value.clone())
                        .collect(),
                    place,
                )?,
                self.fresh_name(),
            );
            columns.push(Column {
                name: std::mem::take(&mut terms[0].columns[i].name),
                value: values[0].with_expr(ident(&name)),
            });
            exprs
                .iter_mut()
                .zip(values)
                .for_each(|(exprs, value)| exprs.push(value.expr.alias(&name)));
        }
        let plans = terms
            .into_iter()
            .zip(exprs)
            .map(|(term, exprs)| projection(term.plan, exprs));
        Ok(Bound {
            plan: union(plans.collect::<Result<_>>()?)?,
            columns,
        })
    }

    /// Counts how often each row is on each side, and gives it as often as the operator says.
    fn by_counts(
        &mut self,
        mut sides: Vec<Bound>,
        operator: SetOperator,
        keeps_repeats: bool,
    ) -> Result<Bound> {
        for (side, is_left) in sides.iter_mut().zip([Datum::Bool(true), Datum::Null]) {
            side.columns.push(Column {
                name: String::new(),
                value: Typed::literal(is_left, Type::Bool)?,
            });
        }
        let Bound { plan, mut columns } = self.union_all(sides, &operator.to_string())?;
        let is_left = columns
            .pop()
            .map(|column| column.value.expr)
            .unwrap_or_default();
        let (left, total) = (self.fresh_name(), self.fresh_name());
        let mut values: Vec<_> = columns.iter().map(|column| column.value.clone()).collect();
        let plan = self.group_by(
            plan,
            &mut values,
            vec![count(is_left).alias(&left), count(lit(1i64)).alias(&total)],
        )?;
        columns
            .iter_mut()
            .zip(values)
            .for_each(|(column, value)| column.value = value);
        let repeats = self.kernel(
            format!("{operator} {keeps_repeats}"),
            vec![ident(left), ident(total)],
            Type::Int8,
            move |counts, _| {
                let (left, right) = (counts[0].int(), counts[1].int() - counts[0].int());
                Ok(Datum::Int(match operator {
                    SetOperator::Intersect => left.min(right),
                    _ if keeps_repeats => left - right,
                    _ => i64::from(right == 0) * left,
                }))
            },
        );
        if !keeps_repeats {
            return self.project(filter(plan, repeats.expr.gt(lit(0i64)))?, columns);
        }
        let (series, arguments) = self.resolve(
            "generate_series",
            vec![Typed::literal(1, Type::Int8)?, repeats],
        )?;
        let copies = (
            self.invocation("generate_series", series, arguments).expr,
            self.fresh_name(),
        );
        self.project(unnest(plan, vec![copies], NullHandling::Drop)?, columns)
    }
}
