//! Expressions, apart from calls.

use pergola_cypher::ast::{self, ExprKind, Literal, Name};
use pergola_exec::{Expr, Op};
use pergola_pgcodec::{Json, Style, from_json};
use pergola_types::{LogicalType, Result, Value, bail, error};

use super::Binder;
use super::parameters::Within;
use super::term::Term;
use crate::build;

/// The parser limits one text's depth, but macros nest texts.
pub(super) const MAX_DEPTH: usize = 1000;

/// Limits what macros and CASE copy, which can double with each level of nesting.
const MAX_COPIED_PARTS: usize = 2_000_000;

/// `WITH {a: x, b: x} AS x` doubles a type with each clause.
const MAX_TYPE_PARTS: usize = 20_000;

impl Binder<'_> {
    pub fn expression(&mut self, expr: &ast::Expr) -> Result<Expr> {
        let term = self.term(expr)?;
        let mut value = self.value(term)?;
        if value.written.is_none() {
            build::note_written(&mut value, expr.span.of(self.text));
        }
        Ok(value)
    }

    pub(super) fn condition(&mut self, expr: &ast::Expr) -> Result<Expr> {
        self.expression_as(expr, &LogicalType::Bool)
    }

    pub(super) fn value(&mut self, term: Term) -> Result<Expr> {
        match term {
            Term::Value(value) => Ok(value),
            Term::Entity(entity) => self.entity_value(&entity, None),
            Term::Chain(chain) => self.chain_value(&chain),
            Term::Path(elements) => self.path_value(elements),
        }
    }

    pub(super) fn term(&mut self, expr: &ast::Expr) -> Result<Term> {
        self.environment.interrupt.check()?;
        if self.depth >= MAX_DEPTH {
            bail!(
                StatementTooComplex,
                "expressions and macros nest more than {MAX_DEPTH} deep"
            );
        }
        self.depth += 1;
        let mut term = self.term_of(expr);
        self.depth -= 1;
        if let Ok(Term::Value(value)) = &mut term {
            build::note_written(value, expr.span.of(self.text));
        }
        let checked = term.and_then(|term| match &term {
            Term::Value(value) if !is_within_limits(&value.ty, 0, &mut { MAX_TYPE_PARTS }) => {
                bail!(StatementTooComplex, "a type has more than {MAX_TYPE_PARTS} parts, or nests more than {MAX_DEPTH} deep")
            }
            _ => Ok(term),
        });
        checked.map_err(|error| error.at(expr.span.start))
    }

    fn term_of(&mut self, expr: &ast::Expr) -> Result<Term> {
        let value = match &expr.kind {
            ExprKind::Variable(name) => return self.copy(self.scope.require(name)?.clone()),
            ExprKind::Call(call) => return self.call(call),
            ExprKind::Literal(Literal::UInt128(value)) => {
                return Err(
                    error!(NumericValueOutOfRange, "{value} is not within INT128 range")
                        .with_hint("Write CAST(… AS UINT128)."),
                );
            }
            ExprKind::Literal(literal) => literal_value(literal)?,
            ExprKind::Parameter(parameter) => self.parameters.reference(parameter)?,
            ExprKind::Property(owner, name) => {
                let owner = self.term(owner)?;
                self.property(owner, name)
                    .map_err(|error| error.at(name.span.start))?
            }
            ExprKind::List(items) => {
                let items = items.iter().map(|item| Ok((None, self.expression(item)?)));
                let items = items.collect::<Result<_>>()?;
                self.function("list_creation", items)?
            }
            ExprKind::Struct(members) => {
                let members = members
                    .iter()
                    .map(|(name, value)| Ok((Some(name.text.clone()), self.expression(value)?)));
                let members = members.collect::<Result<_>>()?;
                self.function("struct_pack", members)?
            }
            ExprKind::CountStar => self.count_rows()?,
            ExprKind::And(operands) => self.junction(Op::And, operands)?,
            ExprKind::Or(operands) => self.junction(Op::Or, operands)?,
            ExprKind::IsNull { operand, negated } => {
                let presence = self.term(operand)?.presence().cloned();
                let is_null = self.fold(build::is_null(
                    presence.map_or_else(|| build::integer(0), Ok)?,
                ))?;
                if *negated {
                    self.operator("not", [is_null])?
                } else {
                    is_null
                }
            }
            ExprKind::Case(case) => self.case(case)?,
            ExprKind::Cast(operand, ty) => {
                let (operand, ty) = (self.cast_operand(operand)?, self.catalog.resolve_type(ty)?);
                self.explicit_cast(operand, &ty)?
            }
            ExprKind::HasLabel(operand, labels) => self.has_label(operand, labels)?,
            ExprKind::Subquery(subquery) => self.subquery_value(subquery)?,
            ExprKind::AllProperties(_) => {
                bail!(SemanticError, "`.*` can only be an item of RETURN or WITH")
            }
            ExprKind::Lambda(..) => bail!(DatatypeMismatch, "this function does not take a lambda"),
        };
        Ok(Term::Value(value))
    }

    /// Accounts for a term that is used once more.
    pub(super) fn copy(&mut self, mut term: Term) -> Result<Term> {
        fn size(expr: &Expr) -> usize {
            expr.arguments
                .iter()
                .map(|argument| 1 + size(argument))
                .sum()
        }
        self.copied_parts += term
            .parts()
            .into_iter()
            .map(|part| size(part))
            .sum::<usize>();
        if self.copied_parts > MAX_COPIED_PARTS {
            bail!(
                StatementTooComplex,
                "the query expands to more than {MAX_COPIED_PARTS} expressions"
            );
        }
        Ok(term)
    }

    /// An expression that is about to be given a type. Only there can a number be above INT128, or
    /// have more digits than a DOUBLE.
    pub(super) fn cast_operand(&mut self, operand: &ast::Expr) -> Result<Expr> {
        match &operand.kind {
            ExprKind::Literal(literal) => {
                let written = self.text.get(operand.span.start..operand.span.end);
                (written.and_then(|written| long_decimal(literal, written)))
                    .unwrap_or_else(|| literal_value(literal))
            }
            _ => self.expression(operand),
        }
    }

    pub(super) fn property(&mut self, owner: Term, name: &Name) -> Result<Expr> {
        let owner = match owner {
            Term::Value(value) => value,
            Term::Entity(entity) => return self.stored_property(&entity, &name.text),
            path => bail!(
                DatatypeMismatch,
                "a {} has no property {name}",
                path.type_name()
            ),
        };
        let fields = owner.ty.fields().unwrap_or_default();
        let index = owner.ty.field(&name.text).map(|(index, _)| index);
        let place = self.parameters.open_place_of(&owner);
        match (&owner.ty, index, place) {
            (LogicalType::Union(_), ..) => {
                self.operator("struct_extract", [owner, build::text(&name.text)?])
            }
            (_, Some(index), _) => self.member(owner, index),
            (LogicalType::Any | LogicalType::Struct(_), None, Some(place)) => {
                let place = place.then(Within::Member(name.text.clone()));
                self.parameters.change(&place, &LogicalType::clone);
                let stand_in = self.variable("", LogicalType::Any);
                self.parameters.locate(&stand_in, Some(place));
                Ok(Expr::from(&stand_in))
            }
            (LogicalType::Any, ..) => build::null(LogicalType::Any),
            (LogicalType::Struct(_), ..) if self.parameters.lacks_key(&owner, &name.text) => {
                build::null(LogicalType::Any)
            }
            (LogicalType::Map(key, _), _, place)
                if place.is_some()
                    || **key == LogicalType::String && self.parameters.has_json() =>
            {
                super::property_map::map_value(owner, &name.text)
            }
            (ty, ..) if ty.fields().is_some() => Err(error!(
                UndefinedColumn,
                "Cannot find property {name} for {}.",
                build::short_text(&owner)
            )
            .suggesting(&name.text, fields.iter().map(|field| &field.name))),
            (ty, ..) => bail!(
                DatatypeMismatch,
                "{} has data type {ty} but a NODE, REL or STRUCT was expected.",
                build::short_text(&owner)
            ),
        }
    }

    fn junction(&mut self, op: Op, operands: &[ast::Expr]) -> Result<Expr> {
        let mut bound = Vec::new();
        for operand in operands {
            bound.push(match bound.is_empty() {
                true => self.condition(operand)?,
                false => self.conditionally(|binder| binder.condition(operand))?,
            });
        }
        self.fold(Expr::new(op, bound, LogicalType::Bool))
    }
}

fn is_within_limits(ty: &LogicalType, depth: usize, parts_left: &mut usize) -> bool {
    let entry = match ty {
        LogicalType::Map(key, value) => Some([&**key, &**value]),
        _ => None,
    };
    let members = ty
        .fields()
        .unwrap_or_default()
        .iter()
        .map(|field| &field.ty);
    *parts_left = parts_left.saturating_sub(1);
    *parts_left > 0
        && depth <= MAX_DEPTH
        && members
            .chain(ty.item())
            .chain(entry.into_iter().flatten())
            .all(|inner| is_within_limits(inner, depth + 1, parts_left))
}

/// A number as a DECIMAL, if only that keeps its digits.
fn long_decimal(literal: &Literal, written: &str) -> Option<Result<Expr>> {
    // A macro's spans point into another text.
    let is_own_text = matches!(literal, Literal::Double(number) if written.parse() == Ok(*number));
    let json = Json::Number(written.into());
    let ty = is_own_text.then(|| json.own_type())?;
    let value = from_json(&json, &ty, &Style::default()).ok()?;
    matches!(ty, LogicalType::Decimal { .. }).then(|| Expr::literal(&value, ty))
}

fn literal_value(literal: &Literal) -> Result<Expr> {
    let (value, ty) = match literal {
        Literal::Null => (Value::Null, LogicalType::Any),
        Literal::Bool(value) => (Value::Bool(*value), LogicalType::Bool),
        Literal::Integer(value) if i64::try_from(*value).is_ok() => {
            (Value::Int(*value), LogicalType::Int64)
        }
        Literal::Integer(value) => (Value::Int(*value), LogicalType::Int128),
        Literal::UInt128(value) => (Value::UInt128(*value), LogicalType::UInt128),
        Literal::Double(value) => (Value::Double(*value), LogicalType::Double),
        Literal::String(value) => (value.as_str().into(), LogicalType::String),
    };
    Expr::literal(&value, ty)
}
