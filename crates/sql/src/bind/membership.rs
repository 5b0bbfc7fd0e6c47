//! IN, ANY and ALL over lists and arrays.

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch, new_null_array};
use arrow::datatypes::{Field, Schema};
use datafusion::logical_expr::{Expr, Operator};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{Column, InListExpr};
use pergola_types::{Error, Result, bail};
use sqlparser::ast;

use super::compare::{comparison, comparison_type, holds};
use super::expr::{boolean, combined, negated_if, without_parentheses};
use super::{Binder, Typed};
use crate::context::Memo;
use crate::run::{Call, Meaning, Operands, Ours, constant, fixed_array, is_fixed};
use crate::types::cast::common_type;
use crate::types::{Datum, Type};

impl Binder<'_> {
    pub(super) fn in_list(&mut self, needle: &ast::Expr, list: &[ast::Expr]) -> Result<Typed> {
        if super::row::is_row_constructor(needle) {
            let tests = list
                .iter()
                .map(|item| Ok(self.binary(needle, "=", item)?.expr));
            return Ok(boolean(combined(
                tests.collect::<Result<_>>()?,
                Operator::Or,
            )));
        }
        let (needle, list) = (self.expr(needle)?, self.exprs(list)?);
        self.is_one_of(needle, list)
    }

    fn is_one_of(&mut self, needle: Typed, list: Vec<Typed>) -> Result<Typed> {
        let mut ty = needle.ty.clone();
        for item in list.iter().filter(|item| item.ty != Type::Unknown) {
            // As in PostgreSQL, a real is not widened for a list of several values.
            let common = common_type(&ty, &item.ty)
                .filter(|common| *common == Type::Float4 && list.len() > 1);
            ty = common.map_or_else(|| comparison_type(&ty, Operator::Eq, &item.ty), Ok)?;
        }
        let is_open = |item: &Typed| item.expr.as_literal().is_none();
        if is_own_key(&ty)
            && list.iter().any(is_open)
            && list.iter().all(|item| is_fixed(&item.expr))
        {
            let items = list.into_iter().map(|item| self.implicitly(item, &ty));
            let items = items.collect::<Result<_>>()?;
            let (needle, array) = (self.implicitly(needle, &ty)?, self.array(items)?);
            return Ok(self.is_in_array(needle.expr, array.expr));
        }
        let list = list
            .into_iter()
            .map(|item| self.pinned(item))
            .collect::<Result<Vec<_>>>()?;
        let mut key = |value| {
            self.implicitly(value, &ty)
                .and_then(|value| self.key(value))
        };
        let (needle, list) = (
            key(needle)?,
            list.into_iter().map(key).collect::<Result<Vec<_>>>()?,
        );
        // A set tells zero from minus zero.
        let needle = if ty.is_float() {
            self.order_key(needle)?
        } else {
            needle
        };
        let list = match ty.is_float() {
            true => list
                .into_iter()
                .map(|item| self.order_key(item))
                .collect::<Result<_>>()?,
            false => list,
        };
        let is_plain = ty.item().is_none() && ty.fields().is_none() && !list.is_empty();
        if is_plain && list.iter().all(|item| item.expr.as_literal().is_some()) {
            return Ok(boolean(
                needle
                    .expr
                    .in_list(list.into_iter().map(|item| item.expr).collect(), false),
            ));
        }
        let tests = list.into_iter().map(|item| {
            self.reused(&needle)
                .and_then(|needle| self.compare(needle, Operator::Eq, item))
        });
        Ok(boolean(combined(
            tests.collect::<Result<_>>()?,
            Operator::Or,
        )))
    }

    /// `array` is the same for all rows, so each run makes a set of it once.
    fn is_in_array(&self, needle: Expr, array: Expr) -> Typed {
        let (name, meaning) = (format!("in {array}"), Meaning::OneOf(array.clone()));
        let memo = Memo::<OnceLock<Result<Set>>>::new();
        let kernel = move |operands: &Operands| {
            let set = memo.of(&operands.context);
            let set = set.get_or_init(|| Set::new(&fixed_array(&array)?));
            set.as_ref()
                .map_err(Clone::clone)?
                .contains(&operands.arrays[0])
        };
        let call = Call::new(name, &Type::Bool, &self.slot, Box::new(kernel));
        boolean(call.meaning(meaning).deferred(vec![needle]))
    }

    /// `left op ANY (right)`, or ALL.
    pub(super) fn quantified(
        &mut self,
        left: &ast::Expr,
        name: &str,
        right: &ast::Expr,
        is_any: bool,
    ) -> Result<Typed> {
        let is_membership = name == if is_any { "=" } else { "<>" };
        let mut array = match without_parentheses(right) {
            ast::Expr::Subquery(query) if is_membership => {
                return Ok(negated_if(!is_any, self.in_subquery(left, query)?));
            }
            ast::Expr::Subquery(query) => self.sublink(query, crate::run::SubqueryKind::Array)?,
            _ => self.expr(right)?,
        };
        let mut left = self.expr(left)?;
        if array.ty == Type::Unknown {
            left = self.known(left)?;
            array = self.implicitly(array, &super::coerce::array_of(&left.ty)?)?;
        }
        let Some(item) = array.ty.item().cloned() else {
            bail!(
                WrongObjectType,
                "op ANY/ALL (array) requires array on right side"
            );
        };
        if is_membership
            && array.expr.as_literal().is_none()
            && is_fixed(&array.expr)
            && let ty = comparison_type(&left.ty, Operator::Eq, &item)?
            && is_own_key(&ty)
        {
            let (left, array) = (
                self.implicitly(left, &ty)?,
                self.implicitly(array, &ty.array())?,
            );
            return Ok(negated_if(!is_any, self.is_in_array(left.expr, array.expr)));
        }
        let array = self.pinned(array)?;
        if array.expr.as_literal().is_some()
            && let Some(Datum::List(items)) = constant(&array.expr)?
        {
            let items = items
                .iter()
                .map(|value| Typed::literal(value.clone(), item.clone()))
                .collect::<Result<_>>()?;
            if is_membership {
                return Ok(negated_if(!is_any, self.is_one_of(left, items)?));
            }
            let test = |item| {
                Ok(self
                    .reused(&left)
                    .and_then(|left| self.operator(left, name, item))?
                    .expr)
            };
            let tests = Vec::into_iter(items).map(test).collect::<Result<_>>()?;
            return Ok(boolean(combined(
                tests,
                if is_any { Operator::Or } else { Operator::And },
            )));
        }
        let operator = match comparison(name) {
            Some(operator) => operator,
            // The array is made of parameters, and will be a constant when the statement runs.
            None if !array.expr.any_column_refs() && !self.will_run() => Operator::Eq,
            None => {
                return Err(Error::unsupported(format!(
                    "{name} with ANY or ALL of an array that is not constant"
                )));
            }
        };
        let ty = comparison_type(&left.ty, operator, &item)?;
        let arguments = vec![
            self.implicitly(left, &ty)?.expr,
            self.implicitly(array, &ty.array())?.expr,
        ];
        Ok(self.kernel(
            format!("{name} any={is_any}"),
            arguments,
            Type::Bool,
            move |values, _| {
                let outcomes = || {
                    values[1]
                        .list()
                        .iter()
                        .map(|item| holds(operator, &values[0], item))
                };
                let is_open = || values[1].is_null() || outcomes().any(|outcome| outcome.is_none());
                Ok(if outcomes().any(|outcome| outcome == Some(is_any)) {
                    Some(is_any)
                } else {
                    (!is_open()).then_some(!is_any)
                }
                .into())
            },
        ))
    }
}

/// Whether two values of the type are equal just when their bytes are.
fn is_own_key(ty: &Type) -> bool {
    use Type::*;
    ty.is_integer()
        || matches!(
            ty,
            Text | Varchar | Bytea | Uuid | Date | Timestamp | TimestampTz
        )
}

enum Set {
    Null,
    Empty,
    Of(InListExpr, Arc<Schema>),
}

impl Set {
    /// `array` has one list.
    fn new(array: &ArrayRef) -> Result<Self> {
        if array.is_null(0) {
            return Ok(Self::Null);
        }
        let items = array.as_list::<i32>().value(0);
        if items.is_empty() {
            return Ok(Self::Empty);
        }
        let schema = Schema::new(vec![Field::new("needle", items.data_type().clone(), true)]);
        let needle = Arc::new(Column::new("needle", 0));
        let test = InListExpr::try_new_from_array(needle, items, false, &schema).ours()?;
        Ok(Self::Of(test, Arc::new(schema)))
    }

    fn contains(&self, needles: &ArrayRef) -> Result<ArrayRef> {
        match self {
            Self::Null => Ok(new_null_array(&Type::Bool.arrow(), needles.len())),
            Self::Empty => Ok(Arc::new(BooleanArray::from(vec![false; needles.len()]))),
            Self::Of(test, schema) => {
                let batch = RecordBatch::try_new(schema.clone(), vec![needles.clone()])?;
                test.evaluate(&batch)
                    .and_then(|found| found.into_array(needles.len()))
                    .ours()
            }
        }
    }
}
