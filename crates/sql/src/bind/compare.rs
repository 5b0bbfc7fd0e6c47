//! Comparisons, the tests built on them, and the expressions that choose between values.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt32Array};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{is_not_null, take};
use datafusion::logical_expr::{Case, Expr, Like, Operator, binary_expr};
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast;

use super::expr::{boolean, combined, negated_if, operator_name, without_parentheses};
use super::{Binder, Typed};
use crate::run::{Call, Operands, constant};
use crate::types::cast::common_type;
use crate::types::{Datum, Type};

fn comparison(name: &str) -> Option<Operator> {
    Some(match name {
        "=" => Operator::Eq,
        "<>" => Operator::NotEq,
        "<" => Operator::Lt,
        "<=" => Operator::LtEq,
        ">" => Operator::Gt,
        ">=" => Operator::GtEq,
        _ => return None,
    })
}

fn holds(operator: Operator, left: &Datum, right: &Datum) -> Option<bool> {
    let order = left.cmp(right);
    Some(match operator {
        Operator::IsDistinctFrom => order.is_ne(),
        _ if left.is_null() || right.is_null() => return None,
        Operator::Eq => order.is_eq(),
        Operator::NotEq => order.is_ne(),
        Operator::Lt | Operator::LtEq if order == Ordering::Less => true,
        Operator::Gt | Operator::GtEq if order == Ordering::Greater => true,
        _ => order.is_eq() && matches!(operator, Operator::LtEq | Operator::GtEq),
    })
}

/// The type in which two values are compared.
pub fn comparison_type(left: &Type, operator: Operator, right: &Type) -> Result<Type> {
    match common_type(left, right) {
        Some(Type::Unknown) => Ok(Type::Text),
        Some(Type::Float4) if left != right && ![left, right].contains(&&Type::Unknown) => {
            Ok(Type::Float8)
        }
        Some(Type::Varchar) if ![left, right].contains(&&Type::Bpchar) => Ok(Type::Text),
        Some(ty) => Ok(ty),
        None => Err(error!(
            UndefinedFunction,
            "operator does not exist: {left} {operator} {right}"
        )
        .with_hint("You might need to add explicit type casts.")),
    }
}

pub fn case_when(condition: Expr, then: Expr, otherwise: Option<Expr>) -> Expr {
    Expr::Case(Case::new(
        None,
        vec![(Box::new(condition), Box::new(then))],
        otherwise.map(Box::new),
    ))
}

impl Binder<'_> {
    pub(super) fn binary(
        &mut self,
        left: &ast::Expr,
        name: &str,
        right: &ast::Expr,
    ) -> Result<Typed> {
        if let (ast::Expr::Tuple(left), Some(operator), ast::Expr::Tuple(right)) =
            (left, comparison(name), right)
        {
            return self
                .nested(2 * left.len(), |binder| {
                    binder.compare_rows(left, operator, right)
                })
                .map(boolean);
        }
        let (left, right) = (self.expr(left)?, self.expr(right)?);
        self.operator(left, name, right)
    }

    pub(super) fn operator(&mut self, left: Typed, name: &str, right: Typed) -> Result<Typed> {
        match (comparison(name), name.trim_start_matches('!')) {
            (Some(operator), _) => self.compare(left, operator, right).map(boolean),
            (_, like @ ("~~" | "~~*")) => Ok(negated_if(
                like != name,
                self.like(left, right, like == "~~*")?,
            )),
            _ => self.call(name, vec![left, right]),
        }
    }

    pub fn compare(&mut self, left: Typed, operator: Operator, right: Typed) -> Result<Expr> {
        let ty = comparison_type(&left.ty, operator, &right.ty)?;
        let (left, right) = (self.implicitly(left, &ty)?, self.implicitly(right, &ty)?);
        if ty.item().is_some() || ty.fields().is_some() {
            let compare =
                move |values: &[Datum], _: &_| Ok(holds(operator, &values[0], &values[1]).into());
            return Ok(self
                .kernel(
                    operator.to_string(),
                    vec![left.expr, right.expr],
                    Type::Bool,
                    compare,
                )
                .expr);
        }
        Ok(binary_expr(
            self.key(left)?.expr,
            operator,
            self.key(right)?.expr,
        ))
    }

    fn compare_rows(
        &mut self,
        left: &[ast::Expr],
        operator: Operator,
        right: &[ast::Expr],
    ) -> Result<Expr> {
        if left.len() != right.len() {
            bail!(
                DatatypeMismatch,
                "unequal number of entries in row expressions"
            );
        }
        let mut rest = None;
        for (left, right) in self.exprs(left)?.into_iter().zip(self.exprs(right)?).rev() {
            let (left_again, right_again) = (self.reused(&left)?, self.reused(&right)?);
            rest = Some(match (rest, operator) {
                (None, _) => self.compare(left, operator, right)?,
                (Some(rest), Operator::Eq) => self.compare(left, operator, right)?.and(rest),
                (Some(rest), Operator::NotEq) => self.compare(left, operator, right)?.or(rest),
                (Some(rest), _) => {
                    let strict = if matches!(operator, Operator::Lt | Operator::LtEq) {
                        Operator::Lt
                    } else {
                        Operator::Gt
                    };
                    self.compare(left, strict, right)?.or(self
                        .compare(left_again, Operator::Eq, right_again)?
                        .and(rest))
                }
            });
        }
        rest.ok_or_else(|| Error::unsupported("comparing rows of zero length"))
    }

    /// `None` if the expression is not one of the tests that are spelt with keywords.
    pub(super) fn test(&mut self, expr: &ast::Expr) -> Result<Option<Typed>> {
        use ast::Expr as E;
        Ok(Some(match expr {
            E::IsNull(operand) => boolean(self.null_test(operand, Expr::is_null)?),
            E::IsNotNull(operand) => boolean(self.null_test(operand, Expr::is_not_null)?),
            E::IsTrue(operand) => boolean(self.predicate(operand, "IS TRUE")?.is_true()),
            E::IsNotTrue(operand) => boolean(self.predicate(operand, "IS NOT TRUE")?.is_not_true()),
            E::IsFalse(operand) => boolean(self.predicate(operand, "IS FALSE")?.is_false()),
            E::IsNotFalse(operand) => {
                boolean(self.predicate(operand, "IS NOT FALSE")?.is_not_false())
            }
            E::IsUnknown(operand) => boolean(self.predicate(operand, "IS UNKNOWN")?.is_null()),
            E::IsNotUnknown(operand) => {
                boolean(self.predicate(operand, "IS NOT UNKNOWN")?.is_not_null())
            }
            E::IsDistinctFrom(left, right) | E::IsNotDistinctFrom(left, right) => {
                let (left, right) = (self.expr(left)?, self.expr(right)?);
                negated_if(
                    matches!(expr, E::IsNotDistinctFrom(..)),
                    boolean(self.compare(left, Operator::IsDistinctFrom, right)?),
                )
            }
            E::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let within = self
                    .binary(expr, ">=", low)?
                    .expr
                    .and(self.binary(expr, "<=", high)?.expr);
                negated_if(*negated, boolean(within))
            }
            E::InList {
                expr,
                list,
                negated,
            } => negated_if(*negated, self.in_list(expr, list)?),
            E::InSubquery {
                expr,
                subquery,
                negated,
            } => negated_if(*negated, self.in_subquery(expr, subquery)?),
            E::AnyOp {
                left,
                compare_op,
                right,
                ..
            } => self.quantified(left, &operator_name(compare_op), right, true)?,
            E::AllOp {
                left,
                compare_op,
                right,
            } => self.quantified(left, &operator_name(compare_op), right, false)?,
            E::Like {
                negated,
                any,
                expr: text,
                pattern,
                escape_char,
            }
            | E::ILike {
                negated,
                any,
                expr: text,
                pattern,
                escape_char,
            } => {
                let name = [
                    if *negated { "!" } else { "" },
                    "~~",
                    if matches!(expr, E::ILike { .. }) {
                        "*"
                    } else {
                        ""
                    },
                ]
                .concat();
                if let Some(patterns) = if *any {
                    Some(&**pattern)
                } else {
                    argument_of_all(pattern)
                } {
                    return self.quantified(text, &name, patterns, *any).map(Some);
                }
                let (text, mut pattern) = (self.expr(text)?, self.expr(pattern)?);
                if let Some(escape) = escape_char {
                    let escape = self.expr(&E::Value(escape.clone()))?;
                    pattern = self.call("like_escape", vec![pattern, escape])?;
                }
                self.operator(text, &name, pattern)?
            }
            E::SimilarTo {
                negated,
                expr,
                pattern,
                escape_char,
            } => {
                let (text, escape) = (self.expr(expr)?, escape_char.clone().map(E::Value));
                let arguments = self.exprs([&**pattern].into_iter().chain(&escape))?;
                let regex = self.call("similar_to_escape", arguments)?;
                self.call(if *negated { "!~" } else { "~" }, vec![text, regex])?
            }
            _ => return Ok(None),
        }))
    }

    /// A row passes if every field does.
    fn null_test(&mut self, operand: &ast::Expr, test: fn(Expr) -> Expr) -> Result<Expr> {
        let value = self.expr(operand)?;
        if value.ty.fields().is_none() {
            return Ok(test(value.expr));
        }
        Ok(combined(
            self.fields(&value)?
                .into_iter()
                .map(|field| test(field.value.expr))
                .collect(),
            Operator::And,
        ))
    }

    fn like(&mut self, text: Typed, pattern: Typed, ignores_case: bool) -> Result<Typed> {
        if [&text.ty, &pattern.ty]
            .iter()
            .any(|ty| !crate::types::cast::is_implicit(ty, &Type::Text))
        {
            bail!(
                UndefinedFunction,
                "operator does not exist: {} ~~ {}",
                text.ty,
                pattern.ty
            );
        }
        // As with `~`, a graph's names match whatever their case.
        let ignores_case = ignores_case || text.ty == Type::Name;
        let (text, pattern) = (
            self.implicitly(text, &Type::Text)?.expr,
            self.implicitly(pattern, &Type::Text)?.expr,
        );
        Ok(boolean(Expr::Like(Like::new(
            false,
            Box::new(text),
            Box::new(pattern),
            None,
            ignores_case,
        ))))
    }

    fn in_list(&mut self, needle: &ast::Expr, list: &[ast::Expr]) -> Result<Typed> {
        if matches!(needle, ast::Expr::Tuple(_)) {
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
        let mut key = |value| {
            self.implicitly(value, &ty)
                .and_then(|value| self.key(value))
        };
        let (needle, list) = (
            key(needle)?,
            list.into_iter().map(key).collect::<Result<Vec<_>>>()?,
        );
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

    /// `left op ANY (right)`, or ALL.
    fn quantified(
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
            // The array is a parameter, and will be a constant when the statement runs.
            None if matches!(&array.expr, Expr::Placeholder(_)) && !self.will_run => Operator::Eq,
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
                let values = self.exprs([operand].into_iter().chain(tested))?;
                let keys = self
                    .unify(values, "CASE/WHEN")?
                    .into_iter()
                    .map(|value| Ok(self.key(value)?.expr));
                let mut keys = keys.collect::<Result<Vec<_>>>()?;
                (Some(Box::new(keys.remove(0))), keys)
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
                    &self.context,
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
        let value = if value.ty.is_integer() && other.ty.is_integer() || value.ty.is_string() {
            value
        } else {
            self.implicitly(value, &ty)?
        };
        let other = self.implicitly(other, &ty)?;
        let null_if = |values: &[Datum], _: &_| {
            Ok((values[0] != values[1]).then(|| values[0].clone()).into())
        };
        Ok(Typed {
            modifier: value.modifier,
            ..self.kernel("nullif", vec![value.expr, other.expr], value.ty, null_if)
        })
    }
}

/// sqlparser reads the `ALL (…)` after LIKE as a call.
fn argument_of_all(pattern: &ast::Expr) -> Option<&ast::Expr> {
    let ast::Expr::Function(ast::Function {
        name,
        args: ast::FunctionArguments::List(list),
        ..
    }) = pattern
    else {
        return None;
    };
    match &list.args[..] {
        [ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(patterns))]
            if name.to_string().eq_ignore_ascii_case("all") =>
        {
            Some(patterns)
        }
        _ => None,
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
