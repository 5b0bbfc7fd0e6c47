//! Comparisons, and the tests built on them.

use std::cmp::Ordering;

use datafusion::logical_expr::{Expr, Like, Operator, binary_expr};
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast;

use super::expr::{boolean, combined, negated_if, operator_name, without_parentheses};
use super::row::is_row_constructor;
use super::{Binder, Typed};
use crate::types::cast::common_type;
use crate::types::{Datum, Type};

pub fn comparison(name: &str) -> Option<Operator> {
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

pub fn holds(operator: Operator, left: &Datum, right: &Datum) -> Option<bool> {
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
        Some(Type::Varchar | Type::Bpchar) if [left, right].contains(&&Type::Text) => {
            Ok(Type::Text)
        }
        Some(Type::Varchar) if [left, right].contains(&&Type::Bpchar) => Ok(Type::Bpchar),
        Some(Type::Varchar) => Ok(Type::Text),
        Some(ty) => Ok(ty),
        None => Err(error!(
            UndefinedFunction,
            "operator does not exist: {left} {operator} {right}"
        )
        .with_hint("You might need to add explicit type casts.")),
    }
}

impl Binder<'_> {
    pub(super) fn binary(
        &mut self,
        left: &ast::Expr,
        name: &str,
        right: &ast::Expr,
    ) -> Result<Typed> {
        if let Some(operator) = comparison(name)
            && is_row_constructor(left)
            && is_row_constructor(right)
        {
            let (left, right) = (self.members(left)?, self.members(right)?);
            return self
                .nested(2 * left.len(), |binder| {
                    binder.compare_rows(left, operator, right)
                })
                .map(boolean);
        }
        let (left, right) = (self.expr(left)?, self.expr(right)?);
        self.operator(left, name, right)
    }

    /// `a = b` as it is written, which `transform_null_equals` may make a test for null.
    pub(super) fn equality(&mut self, left: &ast::Expr, right: &ast::Expr) -> Result<Typed> {
        let is_null = |expr: &ast::Expr| matches!(without_parentheses(expr), ast::Expr::Value(value) if value.value == ast::Value::Null);
        let transforms =
            self.context.session.options.transforms_null_equals && self.open_views.is_empty();
        match (is_null(left), is_null(right)) {
            (_, true) if transforms => self.null_test(left, Expr::is_null).map(boolean),
            (true, _) if transforms => self.null_test(right, Expr::is_null).map(boolean),
            _ => self.binary(left, "=", right),
        }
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
            return Ok(binary_expr(
                self.order_key(left)?.expr,
                operator,
                self.order_key(right)?.expr,
            ));
        }
        Ok(binary_expr(
            self.key(left)?.expr,
            operator,
            self.key(right)?.expr,
        ))
    }

    fn compare_rows(
        &mut self,
        left: Vec<Typed>,
        operator: Operator,
        right: Vec<Typed>,
    ) -> Result<Expr> {
        if left.len() != right.len() {
            bail!(
                DatatypeMismatch,
                "unequal number of entries in row expressions"
            );
        }
        let mut rest = None;
        for (left, right) in left.into_iter().zip(right).rev() {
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
                    super::refuse(&[(escape_char.is_some(), "ESCAPE with ANY or ALL")])?;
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
        // The padding of a `char(n)` counts here.
        let ty = if text.ty == Type::Bpchar {
            Type::Bpchar
        } else {
            Type::Text
        };
        let (text, pattern) = (
            self.implicitly(text, &ty)?.expr,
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
