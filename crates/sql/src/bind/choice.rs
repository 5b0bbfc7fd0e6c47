//! The expressions that choose between values: CASE, COALESCE and NULLIF.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt32Array};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{is_not_null, take};
use datafusion::logical_expr::{Case, Expr, Operator};
use pergola_types::{Result, bail};
use sqlparser::ast;

use super::compare::comparison_type;
use super::{Binder, Typed};
use crate::run::{Call, Operands};
use crate::types::{Datum, Type, key};

pub fn case_when(condition: Expr, then: Expr, otherwise: Option<Expr>) -> Expr {
    Expr::Case(Case::new(
        None,
        vec![(Box::new(condition), Box::new(then))],
        otherwise.map(Box::new),
    ))
}

impl Binder<'_> {
    pub(super) fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Typed> {
        let tested = arms.iter().map(|arm| &arm.condition);
        let (operand, tests) = match operand {
            None => (
                None,
                tested
                    .map(|test| self.predicate(test, "CASE/WHEN"))
                    .collect::<Result<_>>()?,
            ),
            Some(operand) => {
                let (operand, values) = (self.expr(operand)?, self.exprs(tested)?);
                self.case_tests(operand, values)?
            }
        };
        let otherwise = otherwise.map_or_else(
            || Typed::literal(Datum::Null, Type::Unknown),
            |expr| self.expr(expr),
        )?;
        let results = [
            vec![otherwise],
            self.exprs(arms.iter().map(|arm| &arm.result))?,
        ]
        .concat();
        let mut results = self.unify(results, "CASE")?;
        // Its rows would be made whichever arm is taken.
        let has_sets = results.iter().any(|result| self.uses_sets(&result.expr));
        super::refuse(&[(has_sets, "a set-returning function in an arm of CASE")])?;
        let otherwise = results.remove(0);
        let arms = Vec::into_iter(tests)
            .zip(results)
            .map(|(test, result)| (Box::new(test), Box::new(result.expr)));
        Ok(otherwise.with_expr(Expr::Case(Case::new(
            operand,
            arms.collect(),
            Some(Box::new(otherwise.expr.clone())),
        ))))
    }

    /// Each value is compared with the operand in a type of its own. Where those agree, the operand
    /// is computed only once.
    fn case_tests(
        &mut self,
        operand: Typed,
        values: Vec<Typed>,
    ) -> Result<(Option<Box<Expr>>, Vec<Expr>)> {
        let types = values
            .iter()
            .map(|value| comparison_type(&operand.ty, Operator::Eq, &value.ty));
        let mut types = types.collect::<Result<Vec<_>>>()?;
        types.dedup();
        if types.len() > 1 && operand.ty != Type::Unknown && !operand.expr.is_volatile() {
            let test = |value| {
                self.reused(&operand)
                    .and_then(|operand| self.compare(operand, Operator::Eq, value))
            };
            return Ok((None, values.into_iter().map(test).collect::<Result<_>>()?));
        }
        let mut values = [vec![operand], values].concat();
        if let [ty] = &types[..] {
            values = values
                .into_iter()
                .map(|value| self.implicitly(value, ty))
                .collect::<Result<_>>()?;
        }
        let keys = self
            .unify(values, "CASE/WHEN")?
            .into_iter()
            .map(|value| Ok(self.key(value)?.expr));
        let mut keys = keys.collect::<Result<Vec<_>>>()?;
        Ok((Some(Box::new(keys.remove(0))), keys))
    }

    pub(super) fn coalesce(&mut self, values: Vec<Typed>) -> Result<Typed> {
        let mut values = self.unify(values, "COALESCE")?;
        let Some(last) = values.pop() else {
            bail!(UndefinedFunction, "function coalesce() does not exist");
        };
        let is_free = |value: &Typed| matches!(value.expr, Expr::Column(_) | Expr::Literal(..));
        if is_free(&last) && values.iter().skip(1).all(is_free)
            || values.iter().any(|value| value.expr.is_volatile())
        {
            let arguments = values
                .into_iter()
                .map(|value| value.expr)
                .chain([last.expr.clone()])
                .collect();
            return Ok(last.with_expr(
                Call::new(
                    "coalesce".into(),
                    &last.ty,
                    &self.slot,
                    Box::new(first_present),
                )
                .folded(arguments),
            ));
        }
        let arm = |value: Typed| {
            Ok((
                Box::new(self.reused(&value)?.expr.is_not_null()),
                Box::new(value.expr),
            ))
        };
        let arms = values.into_iter().map(arm).collect::<Result<Vec<_>>>()?;
        Ok(if arms.is_empty() {
            last
        } else {
            last.with_expr(Expr::Case(Case::new(
                None,
                arms,
                Some(Box::new(last.expr.clone())),
            )))
        })
    }

    pub(super) fn null_if(&mut self, value: Typed, other: Typed) -> Result<Typed> {
        let ty = comparison_type(&value.ty, Operator::Eq, &other.ty)?;
        let is_kept = value.ty.is_float() || value.ty.is_string() && value.ty != Type::Bpchar;
        let value = if value.ty.is_integer() && other.ty.is_integer() || is_kept {
            value
        } else {
            self.implicitly(value, &ty)?
        };
        let other = self.implicitly(other, &ty)?;
        let null_if = move |values: &[Datum], _: &_| {
            Ok(key::compare(&values[0], &values[1], &ty)
                .is_ne()
                .then(|| values[0].clone())
                .into())
        };
        Ok(Typed {
            modifier: value.modifier,
            ..self.kernel("nullif", vec![value.expr, other.expr], value.ty, null_if)
        })
    }
}

fn first_present(operands: &Operands) -> Result<ArrayRef> {
    let full = |i: usize| match operands.is_constant(i) {
        true => take(
            &operands.arrays[i],
            &UInt32Array::from_value(0, operands.rows),
            None,
        ),
        false => Ok(Arc::clone(&operands.arrays[i])),
    };
    (1..operands.arrays.len()).try_fold(full(0)?, |first, next| {
        let is_present: BooleanArray = is_not_null(&first)?;
        Ok(zip(&is_present, &first, &full(next)?)?)
    })
}
