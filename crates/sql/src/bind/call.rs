//! Calls of functions.

use datafusion::logical_expr::{Expr, ident};
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments,
};

use super::{Binder, Clause, Typed, folded, refuse, unqualified, unsupported_syntax};
use crate::functions::{self, CallSite, Needs, Resolved};
use crate::run::{Call, Operands, SubqueryKind};
use crate::types::Type;
use crate::types::cast::Coercion;

const INTERVAL_PARTS: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];

/// What is between the parentheses of a call.
#[derive(Default)]
pub struct CallArguments<'e> {
    pub values: &'e [FunctionArg],
    pub is_distinct: bool,
    pub order: &'e [ast::OrderByExpr],
}

impl<'e> CallArguments<'e> {
    fn of(call: &'e ast::Function) -> Result<Self> {
        refuse(&[(call.null_treatment.is_some(), "IGNORE NULLS")])?;
        let FunctionArguments::List(list) = &call.args else {
            return Ok(Self::default());
        };
        let order = match &list.clauses[..] {
            [] => &[][..],
            [FunctionArgumentClause::OrderBy(order)] => order,
            _ => return Err(unsupported_syntax(list)),
        };
        Ok(Self {
            values: &list.args,
            is_distinct: list.duplicate_treatment == Some(DuplicateTreatment::Distinct),
            order,
        })
    }
}

pub fn function_name(written: &ast::ObjectName) -> Result<String> {
    let (schema, name) = unqualified(written)?;
    let name = folded(name);
    let is_at_home = |schema: String| match &*schema {
        "public" | "ag_catalog" => name == "cypher",
        other => matches!(other, "pg_catalog" | "information_schema"),
    };
    if name.starts_with("__") || !schema.is_none_or(is_at_home) {
        bail!(UndefinedFunction, "function {written} does not exist");
    }
    Ok(name)
}

/// Gives a call a column of its own, or the one that the same call already has.
pub fn registered(calls: &mut Vec<(Expr, String)>, call: Expr, name: String) -> Expr {
    if let Some((_, known)) = calls.iter().find(|(known, _)| *known == call) {
        return ident(known);
    }
    calls.push((call, name.clone()));
    ident(name)
}

impl Binder<'_> {
    pub(super) fn function(&mut self, call: &ast::Function) -> Result<Typed> {
        let name = function_name(&call.name)?;
        if let FunctionArguments::Subquery(query) = &call.args {
            refuse(&[(
                name != "array",
                "a subquery as an argument without parentheses of its own",
            )])?;
            return self.sublink(query, SubqueryKind::Array);
        }
        let arguments = CallArguments::of(call)?;
        if call.over.is_some() || super::aggregate::is_aggregate(&name) {
            return self.aggregate_or_window(&name, call, &arguments);
        }
        if super::window::is_window_function(&name) {
            bail!(
                WrongObjectType,
                "window function {name} requires an OVER clause"
            );
        }
        if arguments.is_distinct
            || !arguments.order.is_empty()
            || call.filter.is_some()
            || !call.within_group.is_empty()
        {
            bail!(WrongObjectType, "{name} is not an aggregate function");
        }
        let values = match &*name {
            "make_interval" => self.named_arguments(arguments.values, &INTERVAL_PARTS)?,
            "row" => self.row_arguments(arguments.values)?,
            _ => self.arguments(arguments.values)?,
        };
        self.plain_function(&name, values)
    }

    pub(super) fn plain_function(&mut self, name: &str, values: Vec<Typed>) -> Result<Typed> {
        match (name, &values[..]) {
            ("coalesce", _) => self.coalesce(values),
            ("nullif", [value, other]) => self.null_if(value.clone(), other.clone()),
            ("greatest" | "least", [_, ..]) => {
                let values = self.unify(values, &name.to_uppercase())?;
                self.call(&format!("__{name}"), values)
            }
            ("current_timestamp" | "localtimestamp" | "localtime", [digits]) => {
                let digits = self.implicitly(digits.clone(), &Type::Int4)?;
                let digits = self
                    .required_constant(&digits, "a precision")?
                    .map_or(6, |digits| digits.int().clamp(0, 6));
                let now = self.call(name, Vec::new())?;
                Ok(self.fitted(now, digits as i32, Coercion::Explicit))
            }
            ("row", _) => self.row(values),
            ("grouping", [_, ..]) => self.grouping(values),
            ("pg_typeof", [value]) if value.ty.fields().is_some() => {
                self.implicitly(Typed::literal("record", Type::Unknown)?, &Type::RegType)
            }
            ("pg_typeof", [value]) => Typed::literal(value.ty.oid(), Type::RegType),
            (_, [value])
                if !functions::overloads().contains_key(name) && Type::named(name).is_some() =>
            {
                self.coerce(
                    value.clone(),
                    &Type::named(name).unwrap_or(Type::Text),
                    Coercion::Explicit,
                )
            }
            _ => self.call(name, values),
        }
    }

    pub(super) fn arguments(&mut self, arguments: &[FunctionArg]) -> Result<Vec<Typed>> {
        let argument = |argument: &FunctionArg| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => self.expr(expr),
            FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) => {
                self.whole_row(unqualified(table)?.1)
            }
            other => Err(unsupported_syntax(other)),
        };
        arguments.iter().map(argument).collect()
    }

    /// For a function whose arguments all default to zero.
    fn named_arguments(&mut self, arguments: &[FunctionArg], names: &[&str]) -> Result<Vec<Typed>> {
        let mut values = vec![Typed::literal(0, Type::Int4)?; names.len().max(arguments.len())];
        for (position, argument) in arguments.iter().enumerate() {
            match argument {
                FunctionArg::Named {
                    name,
                    arg: FunctionArgExpr::Expr(expr),
                    ..
                } => {
                    let position = names.iter().position(|known| *known == folded(name));
                    let unknown = || {
                        error!(
                            UndefinedFunction,
                            "the function has no parameter \"{name}\""
                        )
                    };
                    values[position.ok_or_else(unknown)?] = self.expr(expr)?;
                }
                _ => values[position] = self.arguments(std::slice::from_ref(argument))?.remove(0),
            }
        }
        Ok(values)
    }

    /// Chooses the overload, and casts the arguments to it.
    pub(super) fn resolve(
        &mut self,
        name: &str,
        values: Vec<Typed>,
    ) -> Result<(Resolved, Vec<Expr>)> {
        let types: Vec<_> = values.iter().map(|value| value.ty.clone()).collect();
        let resolved = functions::resolve(name, &types)?;
        match resolved.function.needs {
            Needs::Nothing => {}
            Needs::Details => self.fetch_details()?,
            Needs::Transaction => (self.findings.writes, self.findings.needs_order) = (true, true),
            Needs::Completion => {
                self.fetch_details()?;
                self.findings.changes_settings = true;
            }
        }
        let arguments = values
            .into_iter()
            .zip(&resolved.parameters)
            .map(|(value, ty)| Ok(self.implicitly(value, ty)?.expr));
        let arguments = arguments.collect::<Result<_>>()?;
        Ok((resolved, arguments))
    }

    /// A set comes back as an array.
    pub(super) fn invocation(
        &mut self,
        name: &str,
        resolved: Resolved,
        arguments: Vec<Expr>,
    ) -> Typed {
        let function = resolved.function;
        let returns = if function.returns_set() {
            resolved.returns.clone().array()
        } else {
            resolved.returns.clone()
        };
        let types: Vec<_> = resolved
            .parameters
            .iter()
            .take(8)
            .map(Type::to_string)
            .collect();
        let site = CallSite::new(resolved);
        let kernel = Box::new(move |operands: &Operands| site.evaluate(operands));
        let call = Call::new(
            format!("{name}[{}]", types.join(",")),
            &returns,
            &self.slot,
            kernel,
        );
        let expr = match (function.is_volatile, function.returns_set()) {
            (true, _) => call.volatile().deferred(arguments),
            (_, true) => call.deferred(arguments),
            // It may read a setting that a call before it changes.
            _ if self.findings.changes_settings && function.needs == Needs::Details => {
                call.deferred(arguments)
            }
            _ => call.folded(arguments),
        };
        Typed::new(expr, returns)
    }

    pub(super) fn call(&mut self, name: &str, values: Vec<Typed>) -> Result<Typed> {
        let (resolved, arguments) = self.resolve(name, values)?;
        if !resolved.function.returns_set() {
            return Ok(self.invocation(name, resolved, arguments));
        }
        if !matches!(self.level().clause, Clause::Select | Clause::GroupBy) {
            bail!(
                FeatureNotSupported,
                "set-returning functions are allowed only in FROM and in the select list"
            );
        }
        if arguments.iter().any(|argument| self.uses_sets(argument)) {
            return Err(Error::unsupported(
                "a set-returning function in the argument of another",
            ));
        }
        let (ty, column) = (resolved.returns.clone(), self.fresh_name());
        let array = self.invocation(name, resolved, arguments).expr;
        let item = Typed::new(registered(&mut self.level().sets, array, column), ty);
        match item.ty.fields() {
            Some([_]) => Ok(self.fields(&item)?.remove(0).value),
            _ => Ok(item),
        }
    }

    pub(super) fn uses_sets(&mut self, expr: &Expr) -> bool {
        super::select::reads(expr, &self.level().sets)
    }
}
