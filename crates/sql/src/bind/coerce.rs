//! Brings values to types, and builds and takes apart records and arrays.

use arrow::array::{Array, AsArray};
use arrow::compute::{is_null, nullif};
use datafusion::logical_expr::{self as df, Expr};
use pergola_pgcodec::DateOrder;
use pergola_types::{Error, Result, bail, error};

use super::{Binder, Column, Typed};
use crate::run::{Call, Operands};
use crate::types::cast::{self, Coercion, common_type};
use crate::types::{Datum, NO_MODIFIER, Type, text};

impl Binder<'_> {
    /// `None` if there is no such cast, or none that `coercion` permits.
    pub fn try_coerce(
        &mut self,
        value: Typed,
        to: &Type,
        coercion: Coercion,
    ) -> Result<Option<Typed>> {
        let from = value.ty.clone();
        if from == *to {
            return Ok(Some(value));
        }
        if let (Type::Unknown, Expr::Placeholder(parameter)) = (&from, &value.expr) {
            let number: usize = parameter.id[1..].parse().map_err(Error::internal)?;
            self.parameters[number - 1].get_or_insert_with(|| Type::from_pg(to.pg()));
            let typed = self.parameter(&parameter.id)?;
            return self.try_coerce(typed, to, coercion);
        }
        if cast::coercion(&from, to).is_none_or(|needed| needed > coercion) {
            return Ok(None);
        }
        if [&from, to]
            .iter()
            .any(|ty| matches!(ty.item().unwrap_or(ty), Type::RegRole))
        {
            self.fetch_details()?;
        }
        if from == Type::Unknown {
            let text = self.constant(&value.expr)?.unwrap_or_default();
            let value = match &text {
                // A view's text means the same in every session.
                Datum::Text(text) if !self.open_views.is_empty() && !to.is_string() => {
                    let style = self
                        .context
                        .session
                        .style
                        .exact()
                        .with_date_order(Some(DateOrder::MonthFirst));
                    text::parse_in(text, to, &style, &self.context)?
                }
                _ => cast::cast(&text, &from, to, &self.context)?,
            };
            return Typed::literal(value, to.clone()).map(Some);
        }
        if cast::is_relabelling(&from, to) {
            return Ok(Some(Typed::new(value.expr, to.clone())));
        }
        let widens = from.is_number()
            && to.is_number()
            && cast::is_implicit(&from, to)
            && ![&from, to].contains(&&Type::Numeric);
        if widens && value.expr.as_literal().is_none() {
            return Ok(Some(Typed::new(
                df::cast(value.expr, to.arrow()),
                to.clone(),
            )));
        }
        let (name, target) = (format!("{from}::{to}"), to.clone());
        let convert =
            move |values: &[Datum], context: &_| cast::cast(&values[0], &from, &target, context);
        Ok(Some(self.kernel(
            name,
            vec![value.expr],
            to.clone(),
            convert,
        )))
    }

    pub fn coerce(&mut self, value: Typed, to: &Type, coercion: Coercion) -> Result<Typed> {
        let from = value.ty.clone();
        self.try_coerce(value, to, coercion)?
            .ok_or_else(|| error!(CannotCoerce, "cannot cast type {from} to {to}"))
    }

    pub fn implicitly(&mut self, value: Typed, to: &Type) -> Result<Typed> {
        self.coerce(value, to, Coercion::Implicit)
    }

    /// Makes text of a value of unknown type.
    pub fn known(&mut self, value: Typed) -> Result<Typed> {
        if value.ty == Type::Unknown {
            self.implicitly(value, &Type::Text)
        } else {
            Ok(value)
        }
    }

    pub fn fitted(&mut self, value: Typed, modifier: i32, coercion: Coercion) -> Typed {
        if modifier == NO_MODIFIER || modifier == value.modifier {
            return Typed { modifier, ..value };
        }
        let (name, ty) = (
            format!("{coercion:?} {}", value.ty.with_modifier(modifier)),
            value.ty.clone(),
        );
        let fit = move |values: &[Datum], _: &_| cast::fit(&values[0], &ty, modifier, coercion);
        Typed {
            modifier,
            ..self.kernel(name, vec![value.expr], value.ty, fit)
        }
    }

    /// `place` names the construct in an error.
    pub(super) fn condition(&mut self, value: Typed, place: &str) -> Result<Expr> {
        let ty = value.ty.clone();
        match self.try_coerce(value, &Type::Bool, Coercion::Implicit)? {
            Some(condition) => Ok(condition.expr),
            None => bail!(
                DatatypeMismatch,
                "argument of {place} must be type boolean, not type {ty}"
            ),
        }
    }

    /// Brings the values to one type and modifier.
    pub(super) fn unify(&mut self, values: Vec<Typed>, place: &str) -> Result<Vec<Typed>> {
        let mut common = Type::Unknown;
        for value in &values {
            common = common_type(&common, &value.ty).ok_or_else(|| {
                error!(
                    DatatypeMismatch,
                    "{place} types {common} and {} cannot be matched", value.ty
                )
            })?;
        }
        if common == Type::Unknown {
            common = Type::Text;
        }
        let agree = values
            .iter()
            .all(|value| value.ty == common && value.modifier == values[0].modifier);
        let modifier = values
            .first()
            .filter(|_| agree)
            .map_or(NO_MODIFIER, |first| first.modifier);
        values
            .into_iter()
            .map(|value| {
                Ok(Typed {
                    modifier,
                    ..self.implicitly(value, &common)?
                })
            })
            .collect()
    }

    pub(super) fn record(&mut self, fields: Vec<Column>) -> Result<Typed> {
        let (mut types, mut exprs) = (Vec::new(), Vec::new());
        for field in fields {
            let value = self.known(field.value)?;
            types.push((field.name, value.ty));
            exprs.push(value.expr);
        }
        Ok(
            self.kernel("row", exprs, Type::Record(types.into()), |values, _| {
                Ok(values.to_vec().into())
            }),
        )
    }

    pub(super) fn row(&mut self, values: Vec<Typed>) -> Result<Typed> {
        self.record(
            values
                .into_iter()
                .zip(1..)
                .map(|(value, n)| Column {
                    name: format!("f{n}"),
                    value,
                })
                .collect(),
        )
    }

    pub(super) fn fields(&mut self, record: &Typed) -> Result<Vec<Column>> {
        let Some(fields) = record.ty.fields() else {
            bail!(
                WrongObjectType,
                "column notation applied to type {}, which is not a composite type",
                record.ty
            );
        };
        let field = |(i, (name, ty)): (usize, &(String, Type))| {
            let take = move |operands: &Operands| {
                let records = operands.arrays[0].as_struct();
                let field = records.column(i);
                Ok(if records.null_count() == 0 {
                    field.clone()
                } else {
                    nullif(field, &is_null(records)?)?
                })
            };
            let record = self.reused(record)?.expr;
            let expr = Call::new(format!("field {i}"), ty, &self.slot, Box::new(take))
                .folded(vec![record]);
            Ok(Column {
                name: name.clone(),
                value: Typed::new(expr, ty.clone()),
            })
        };
        fields.iter().enumerate().map(field).collect()
    }

    pub(super) fn array(&mut self, items: Vec<Typed>) -> Result<Typed> {
        let items = self.unify(items, "ARRAY")?;
        let ty = array_of(items.first().map_or(&Type::Text, |item| &item.ty))?;
        let exprs = items.into_iter().map(|item| item.expr).collect();
        Ok(self.kernel("array", exprs, ty, |values, _| Ok(values.to_vec().into())))
    }
}

pub fn array_of(item: &Type) -> Result<Type> {
    match item {
        Type::Array(_) => Err(Error::unsupported("an array of more than one dimension")),
        _ => Ok(item.clone().array()),
    }
}
