//! Expressions: the dispatch, literals, casts and subscripts.

use datafusion::logical_expr::{Expr, Operator};
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{
    self, AccessExpr, BinaryOperator, CastKind, Spanned, Subscript, UnaryOperator,
};

use super::scope::find_column;
use super::{Binder, Typed, folded, type_of, unqualified, unsupported_syntax};
use crate::run::SubqueryKind;
use crate::types::cast::Coercion;
use crate::types::{Datum, NO_MODIFIER, Numeric, Type};

/// Functions that are written without parentheses and that sqlparser takes for names.
const BARE_FUNCTIONS: [&str; 2] = ["current_schema", "current_role"];

pub fn boolean(expr: Expr) -> Typed {
    Typed::new(expr, Type::Bool)
}

pub fn negated_if(negated: bool, value: Typed) -> Typed {
    if negated { boolean(!value.expr) } else { value }
}

pub fn without_parentheses(mut expr: &ast::Expr) -> &ast::Expr {
    while let ast::Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// Joins conditions in a balanced tree, so that a long chain is not a deep one.
pub fn combined(mut conditions: Vec<Expr>, operator: Operator) -> Expr {
    if conditions.len() < 2 {
        return conditions
            .pop()
            .unwrap_or_else(|| datafusion::logical_expr::lit(operator == Operator::And));
    }
    let right = conditions.split_off(conditions.len() / 2);
    datafusion::logical_expr::binary_expr(
        combined(conditions, operator),
        operator,
        combined(right, operator),
    )
}

impl Binder<'_> {
    pub fn expr(&mut self, expr: &ast::Expr) -> Result<Typed> {
        self.nested(1, |binder| binder.any_expr(expr))
            .map_err(|error| self.at_expr(error, expr))
    }

    pub fn at_expr(&self, error: Error, expr: &ast::Expr) -> Error {
        // Finding the span walks the whole expression, which may be what is past a limit.
        let is_settled = error.position().is_some() || error.state().code().starts_with('5');
        if is_settled {
            error
        } else {
            self.text.locate(error, start_of(expr))
        }
    }

    pub(super) fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Vec<Typed>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    pub fn predicate(&mut self, expr: &ast::Expr, place: &str) -> Result<Expr> {
        let value = self.expr(expr)?;
        self.condition(value, place)
            .map_err(|error| self.at_expr(error, expr))
    }

    fn any_expr(&mut self, expr: &ast::Expr) -> Result<Typed> {
        use ast::Expr as E;
        match expr {
            E::Identifier(name)
                if name.quote_style.is_none() && BARE_FUNCTIONS.contains(&&*folded(name)) =>
            {
                self.call(&folded(name), Vec::new())
            }
            E::Identifier(name) => Ok(self.column(std::slice::from_ref(name))?.value),
            E::CompoundIdentifier(parts) => Ok(self.column(parts)?.value),
            E::CompoundFieldAccess { root, access_chain } => {
                self.nested(access_chain.len(), |b| b.access(root, access_chain))
            }
            E::Value(value) => self.literal(&value.value),
            E::Nested(inner) => self.expr(inner),
            E::Collate { expr, collation } => match &*folded(unqualified(collation)?.1) {
                "default" | "C" | "POSIX" | "ucs_basic" => self.expr(expr),
                other => Err(Error::unsupported(format!("the collation \"{other}\""))),
            },
            E::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr,
                data_type,
                array,
                format: None,
            } => {
                let (ty, modifier) = type_of(data_type)?;
                self.cast(expr, &if *array { ty.array() } else { ty }, modifier)
            }
            E::TypedString(typed) => {
                let (ty, modifier) = type_of(&typed.data_type)?;
                self.cast(
                    &E::Value(typed.value.clone()),
                    &ty,
                    if ty == Type::Bpchar {
                        NO_MODIFIER
                    } else {
                        modifier
                    },
                )
            }
            E::Interval(interval) => self.interval(interval),
            E::UnaryOp { op, expr } => self.unary(op, expr),
            E::BinaryOp {
                op: op @ (BinaryOperator::And | BinaryOperator::Or),
                ..
            } => self.chain(expr, op),
            E::BinaryOp {
                left,
                op: BinaryOperator::Eq,
                right,
            } => self.equality(left, right),
            E::BinaryOp { left, op, right } => self.binary(left, &operator_name(op), right),
            E::Function(call) => self.function(call),
            E::Case {
                operand,
                conditions,
                else_result,
                ..
            } => self.case(operand.as_deref(), conditions, else_result.as_deref()),
            E::Tuple(_) => self.members(expr).and_then(|values| self.row(values)),
            E::Array(array) => self.exprs(&array.elem).and_then(|items| self.array(items)),
            E::Subquery(query) => self.sublink(query, SubqueryKind::Scalar),
            E::Exists { subquery, negated } => Ok(negated_if(
                *negated,
                self.sublink(subquery, SubqueryKind::Exists)?,
            )),
            E::QualifiedWildcard(name, _) => self.whole_row(unqualified(name)?.1),
            _ => match self.test(expr)? {
                Some(test) => Ok(test),
                None => self.standard_form(expr),
            },
        }
    }

    fn literal(&mut self, value: &ast::Value) -> Result<Typed> {
        use ast::Value as V;
        match value {
            V::Number(digits, _) => number(digits),
            V::Boolean(value) => Typed::literal(*value, Type::Bool),
            V::Null => Typed::literal(Datum::Null, Type::Unknown),
            V::Placeholder(name) => self.parameter(name),
            V::DollarQuotedString(ast::DollarQuotedString { value: text, .. })
            | V::SingleQuotedString(text)
            | V::EscapedStringLiteral(text)
            | V::UnicodeStringLiteral(text)
            | V::NationalStringLiteral(text) => Typed::literal(text, Type::Unknown),
            other => Err(unsupported_syntax(other)),
        }
    }

    fn cast(&mut self, expr: &ast::Expr, to: &Type, modifier: i32) -> Result<Typed> {
        let value = match (without_parentheses(expr), to) {
            (ast::Expr::Array(array), Type::Array(item)) => {
                let items = array
                    .elem
                    .iter()
                    .map(|expr| self.nested(1, |binder| binder.cast(expr, item, NO_MODIFIER)));
                let items = items.collect::<Result<_>>()?;
                self.array(items)?
            }
            _ => self.expr(expr)?,
        };
        let value = self.coerce(value, to, Coercion::Explicit)?;
        Ok(self.fitted(value, modifier, Coercion::Explicit))
    }

    fn interval(&mut self, interval: &ast::Interval) -> Result<Typed> {
        let (Some(unit), ast::Expr::Value(value)) = (&interval.leading_field, &*interval.value)
        else {
            return self.cast(&interval.value, &Type::Interval, NO_MODIFIER);
        };
        let text = value.value.clone().into_string().unwrap_or_default();
        if interval.last_field.is_some() || text.trim().parse::<i64>().is_err() {
            return Err(unsupported_syntax(interval));
        }
        self.implicitly(
            Typed::literal(format!("{text} {unit}"), Type::Unknown)?,
            &Type::Interval,
        )
    }

    fn unary(&mut self, operator: &UnaryOperator, operand: &ast::Expr) -> Result<Typed> {
        match (operator, operand) {
            (UnaryOperator::Not, _) => Ok(boolean(!self.predicate(operand, "NOT")?)),
            (
                UnaryOperator::Minus,
                ast::Expr::Value(ast::ValueWithSpan {
                    value: ast::Value::Number(digits, _),
                    ..
                }),
            ) => number(&format!("-{digits}")),
            _ => self
                .expr(operand)
                .and_then(|value| self.call(&operator.to_string(), vec![value])),
        }
    }

    /// A run of ANDs or of ORs, taken without recursion.
    fn chain(&mut self, mut expr: &ast::Expr, operator: &BinaryOperator) -> Result<Typed> {
        let mut operands = Vec::new();
        while let ast::Expr::BinaryOp { left, op, right } = expr
            && op == operator
        {
            operands.push(&**right);
            expr = left;
        }
        operands.push(expr);
        let place = operator.to_string();
        let conditions = operands
            .into_iter()
            .rev()
            .map(|operand| self.predicate(operand, &place));
        let operator = if *operator == BinaryOperator::And {
            Operator::And
        } else {
            Operator::Or
        };
        Ok(boolean(combined(
            conditions.collect::<Result<_>>()?,
            operator,
        )))
    }

    pub(super) fn access(&mut self, root: &ast::Expr, mut chain: &[AccessExpr]) -> Result<Typed> {
        let mut value = match (root, chain) {
            (
                ast::Expr::Identifier(table),
                [AccessExpr::Dot(ast::Expr::Identifier(name)), rest @ ..],
            ) if self.is_relation(table) => {
                chain = rest;
                self.column(&[table.clone(), name.clone()])?.value
            }
            _ => self.expr(root)?,
        };
        let is_slice =
            |access: &AccessExpr| matches!(access, AccessExpr::Subscript(Subscript::Slice { .. }));
        let has_dimensions = chain
            .windows(2)
            .any(|pair| is_slice(&pair[0]) && matches!(pair[1], AccessExpr::Subscript(_)));
        super::refuse(&[(has_dimensions, "a subscript for a second dimension")])?;
        for access in chain {
            value = match access {
                AccessExpr::Dot(ast::Expr::Identifier(name)) => {
                    let fields = self.fields(&value)?;
                    let missing = || {
                        error!(
                            UndefinedColumn,
                            "could not identify column \"{}\" in record data type",
                            folded(name)
                        )
                    };
                    find_column(&fields, name)?
                        .ok_or_else(missing)?
                        .value
                        .clone()
                }
                AccessExpr::Dot(other) => return Err(unsupported_syntax(other)),
                AccessExpr::Subscript(subscript) => self.subscript(value, subscript)?,
            };
        }
        Ok(value)
    }

    fn subscript(&mut self, value: Typed, subscript: &Subscript) -> Result<Typed> {
        let mut bound = |expr: Option<&ast::Expr>, default: i64| match expr {
            Some(expr) => self
                .expr(expr)
                .and_then(|index| self.coerce(index, &Type::Int8, Coercion::Assignment)),
            None => Typed::literal(default, Type::Int8),
        };
        let (name, arguments) = match subscript {
            Subscript::Index { index } if value.ty == Type::Jsonb => {
                let step = self.expr(index)?;
                let step = self.coerce(step, &Type::Text, Coercion::Assignment)?;
                ("#>", vec![value, self.array(vec![step])?])
            }
            _ if value.ty.item().is_none() => {
                bail!(
                    DatatypeMismatch,
                    "cannot subscript type {} because it does not support subscripting",
                    value.ty
                )
            }
            Subscript::Index { index } => ("__item", vec![value, bound(Some(index), 0)?]),
            Subscript::Slice {
                lower_bound,
                upper_bound,
                stride: None,
            } => (
                "__slice",
                vec![
                    value,
                    bound(lower_bound.as_ref(), i64::MIN)?,
                    bound(upper_bound.as_ref(), i64::MAX)?,
                ],
            ),
            other => return Err(unsupported_syntax(other)),
        };
        self.call(name, arguments)
    }
}

fn start_of(mut expr: &ast::Expr) -> sqlparser::tokenizer::Location {
    while let ast::Expr::BinaryOp { left, .. } = expr {
        expr = left;
    }
    expr.span().start
}

pub fn operator_name(operator: &BinaryOperator) -> String {
    match operator {
        BinaryOperator::PGCustomBinaryOperator(parts) => parts
            .last()
            .map_or_else(String::new, |name| name.replace("!=", "<>")),
        other => other.to_string(),
    }
}

fn number(digits: &str) -> Result<Typed> {
    let digits = digits.replace('_', "");
    match digits.parse::<i64>() {
        Ok(integer) => Typed::literal(
            integer,
            if i32::try_from(integer).is_ok() {
                Type::Int4
            } else {
                Type::Int8
            },
        ),
        Err(_) => {
            // A literal that a numeric cannot hold, such as 1e300 or 1.5e-32, is still of use as a float.
            let (float, number) = (
                digits.parse::<f64>().unwrap_or(0.0),
                Numeric::parse_significant(&digits),
            );
            let is_lost = match &number {
                Ok(number) => number.scale() == Numeric::MAX_SCALE && number.to_float() != float,
                Err(_) => digits.contains(['e', 'E']) || float.abs() < 1.0,
            };
            match is_lost && float.is_finite() && float != 0.0 {
                true => Typed::literal(float, Type::Float8),
                false => Typed::literal(number?, Type::Numeric),
            }
        }
    }
}
