//! The functions that take a lambda.

use std::sync::Arc;

use pergola_cypher::ast::{self, ExprKind};
use pergola_exec::{Expr, Lambda, LambdaKind, Op, Variable};
use pergola_types::cast::Exact;
use pergola_types::{LogicalType, Result, bail, error};

use super::Binder;
use super::parameters::Within;
use super::term::Term;
use crate::build;

const FUNCTIONS: [(&str, LambdaKind); 7] = [
    ("list_transform", LambdaKind::Transform),
    ("list_filter", LambdaKind::Filter),
    ("list_reduce", LambdaKind::Reduce),
    ("all", LambdaKind::All),
    ("any", LambdaKind::Any),
    ("none", LambdaKind::None),
    ("single", LambdaKind::Single),
];

/// Whether a call of this name is taken before any macro's.
pub fn is_built_in(name: &str) -> bool {
    pergola_functions::is_function(name)
        || pergola_functions::is_aggregate(name)
        || FUNCTIONS
            .iter()
            .any(|(known, _)| known.eq_ignore_ascii_case(name))
}

/// A volatile value that an expression reads in several places, and the variable that stands for it.
pub(super) struct Drawn(Option<(Variable, Expr)>);

impl Drawn {
    /// `body`, with the value computed once for each row.
    pub fn around(self, body: Expr) -> Result<Expr> {
        let Some((variable, value)) = self.0 else {
            return Ok(body);
        };
        let results = build::transform(build::call("list_creation", [value])?, variable, body);
        build::call("list_extract", [results, build::integer(1)?])
    }
}

impl Binder<'_> {
    /// Puts a variable in the place of `term`, if that is volatile.
    pub(super) fn draw_once(&mut self, term: Option<&mut Term>) -> Drawn {
        Drawn(match term {
            Some(Term::Value(value)) if value.is_volatile() => {
                let variable = self.variable("", value.ty.clone());
                let value = std::mem::replace(value, Expr::from(&variable));
                Some((variable, value))
            }
            _ => None,
        })
    }

    /// `None` if `name` is not one of them.
    pub(super) fn lambda_call(&mut self, name: &str, call: &ast::Call) -> Result<Option<Expr>> {
        let Some(&(_, kind)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            return Ok(None);
        };
        let arity = if kind == LambdaKind::Reduce { 2 } else { 1 };
        let (list, names, body) = match &call.arguments[..] {
            [
                list,
                ast::Argument {
                    value:
                        ast::Expr {
                            kind: ExprKind::Lambda(names, body),
                            ..
                        },
                    ..
                },
            ] if names.len() == arity => (&list.value, names, body),
            _ => bail!(
                DatatypeMismatch,
                "{name} takes a list and a lambda of {arity} parameter(s)"
            ),
        };
        let list = self.expression(list)?;
        let is_parameter = self.parameters.place_of(&list).is_some() || self.parameters.has_json();
        if list.ty == LogicalType::Any && !is_parameter {
            bail!(DatatypeMismatch, "{name} takes a list, not a bare NULL");
        }
        let list = self.as_list(list)?;
        self.apply(kind, list, names, body).map(Some)
    }

    fn apply(
        &mut self,
        kind: LambdaKind,
        list: Expr,
        names: &[ast::Name],
        written: &ast::Expr,
    ) -> Result<Expr> {
        let mut scope = self.scope.clone();
        let mut parameters = Vec::new();
        for name in names {
            let parameter = self.item_of(&list, &name.text);
            scope.set(&name.text, Term::Value(Expr::from(&parameter)));
            parameters.push(parameter);
        }
        let item = parameters[0].ty().clone();
        let mut body = self.apart("a lambda", scope, |binder| match kind {
            LambdaKind::Transform | LambdaKind::Reduce => binder.expression(written),
            _ => binder.condition(written),
        })?;
        if kind == LambdaKind::Reduce {
            if let Some(wider) = running_type(&item, &body.ty) {
                let list = self.convert(list, &LogicalType::list(wider))?;
                return self.apply(kind, list, names, written);
            }
            let exact = Exact::IntegersAndDecimals;
            body = self.conditionally(|binder| match &item {
                LogicalType::Any => Ok(build::cast(body, &item)),
                _ if exact.is_at_risk(&body.ty, &item) => binder.cast_exactly(body, &item, exact),
                _ => (binder.coerce(body, &item)).map_err(|error| error.at(written.span.start)),
            })?;
        }
        let ty = match kind {
            LambdaKind::Transform => LogicalType::list(body.ty.clone()),
            LambdaKind::Filter => LogicalType::list(item),
            LambdaKind::Reduce => item,
            _ => LogicalType::Bool,
        };
        let lambda = Arc::new(Lambda { kind, parameters });
        Ok(Expr::new(Op::Lambda(lambda), [list, body], ty))
    }

    /// An expression that has to be a LIST or an ARRAY. NULL becomes a null list.
    pub(super) fn as_list(&mut self, list: Expr) -> Result<Expr> {
        match &list.ty {
            LogicalType::Any => {
                let place = self.parameters.open_place_of(&list);
                let list = self.convert(list, &LogicalType::list(LogicalType::Any))?;
                if place.is_none() {
                    return Ok(list);
                }
                // This pass is thrown away, now that more is known about the parameter.
                let stand_in = self.variable("", list.ty);
                self.parameters.locate(&stand_in, place);
                Ok(Expr::from(&stand_in))
            }
            ty if ty.item().is_some() => Ok(list),
            ty => Err(error!(
                DatatypeMismatch,
                "{} has data type {ty} but LIST was expected.",
                build::short_text(&list)
            )),
        }
    }

    /// A variable for each item of `list`.
    pub(super) fn item_of(&mut self, list: &Expr, name: &str) -> Variable {
        let item = self.variable(name, list.ty.item().cloned().unwrap_or(LogicalType::Any));
        let place = self
            .parameters
            .place_of(list)
            .map(|list| list.then(Within::Item));
        self.parameters.locate(&item, place);
        item
    }
}

/// The type that `list_reduce` has to work in, if the items' own would round each step's result.
fn running_type(item: &LogicalType, result: &LogicalType) -> Option<LogicalType> {
    let is_float = matches!(result, LogicalType::Float | LogicalType::Double);
    match (item, result) {
        (LogicalType::Double, _) | (LogicalType::Float, LogicalType::Float) => None,
        _ if item.is_numeric() && is_float => Some(LogicalType::Double),
        (_, LogicalType::Decimal { .. }) if item.is_integer() => Some(result.clone()),
        _ => None,
    }
}
