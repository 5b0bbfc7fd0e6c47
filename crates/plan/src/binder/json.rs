//! Values that come from a JSON parameter.
//!
//! Their own types decide what an operator does with them. But JSON has no form for a date, a MAP
//! or a UNION, so a string or an object gives way to the type that it meets.

use std::sync::Arc;

use arrow::array::NullArray;
use pergola_exec::Expr;
use pergola_functions::{Argument, BoundFunction};
use pergola_pgcodec::cast_through_json;
use pergola_types::{LogicalType as T, Result};

use super::Binder;
use super::coercion::has_holes;
use super::needs::holds_entity;
use crate::build;

/// The type to read JSON of the type `own` as, if its use as a `wanted` says more than JSON can. A
/// list is taken for its text only by CAST, or where it is the whole parameter.
pub(super) fn refined(own: &T, wanted: &T, is_cast: bool, is_whole: bool) -> Option<T> {
    match (own, wanted) {
        _ if own == wanted || *own == T::Any || has_holes(wanted) => None,
        (T::List(own), T::List(item) | T::Array(item, _)) => {
            refined(own, item, is_cast, false).map(T::list)
        }
        (_, T::Union(_)) | (T::Struct(_) | T::Map(..), T::Map(..) | T::String) => {
            Some(wanted.clone())
        }
        (T::Union(kinds), T::String) if kinds.iter().any(|kind| kind.ty.is_nested()) => {
            Some(T::String)
        }
        (T::Struct(_), T::Node(_) | T::Rel(_) | T::Path(_)) => Some(wanted.clone()),
        (T::Map(_, value), T::Struct(_)) if **value == T::Any => Some(wanted.clone()),
        (T::List(_), T::String) if is_cast || is_whole => Some(T::String),
        (T::Struct(_), T::Struct(_)) if is_cast || has_every_key(wanted, own) => {
            Some(wanted.clone())
        }
        _ => None,
    }
}

fn has_every_key(wanted: &T, own: &T) -> bool {
    match (wanted.innermost_item(), own.innermost_item()) {
        (wanted @ T::Struct(_), T::Struct(fields)) => fields.iter().all(|field| {
            (wanted.field(&field.name)).is_some_and(|(_, wanted)| has_every_key(wanted, &field.ty))
        }),
        _ => true,
    }
}

/// Whether JSON values of this type may stand for those of another.
pub(super) fn is_pliant(ty: &T) -> bool {
    let item = ty.innermost_item();
    *item == T::String || item.is_nested()
}

fn is_written_as_string(ty: &T) -> bool {
    ty.is_timestamp() || matches!(ty, T::Date | T::Interval | T::Uuid | T::Blob)
}

fn with_untyped_items(ty: &T) -> T {
    ty.item()
        .map_or(T::Any, |item| T::list(with_untyped_items(item)))
}

/// An untyped null that still reads the operands, so that their subqueries and aggregates keep
/// their places.
pub(super) fn null_of(name: &str, operands: impl Iterator<Item = Expr>) -> Expr {
    let operands: Vec<_> = operands.collect();
    let types: Vec<_> = operands.iter().map(|operand| operand.ty.clone()).collect();
    let null = BoundFunction::new(types, T::Any, |call| {
        Ok(Arc::new(NullArray::new(call.rows)))
    });
    build::invoke(&format!("null {name}"), null, operands)
}

impl Binder<'_> {
    pub(super) fn is_json(&self, value: &Expr) -> bool {
        value.ty != T::Any && self.parameters.json_place_of(value).is_some()
    }

    /// An empty batch, or a member that is null throughout, shows no type.
    pub(super) fn is_null_json(&self, value: &Expr) -> bool {
        value.ty == T::Any
            && self.parameters.has_json()
            && self.parameters.open_place_of(value).is_none()
    }

    pub(super) fn overload(
        &self,
        name: &str,
        values: &[&Expr],
        arguments: &[Argument],
    ) -> Result<BoundFunction> {
        let by_own_types = || pergola_functions::bind(name, arguments);
        let (json, others): (Vec<&Expr>, Vec<&Expr>) =
            values.iter().partition(|value| self.is_json(value));
        if json.is_empty() {
            return by_own_types();
        }
        // A comparison would otherwise cast the other side, a whole column perhaps.
        let gives_way = |value: &&Expr| {
            others.iter().any(|other| match value.ty.innermost_item() {
                T::String => is_written_as_string(other.ty.innermost_item()),
                _ => *other.ty.innermost_item() == T::String && other.as_literal().is_none(),
            })
        };
        let adapted = || {
            let masks: [fn(&T) -> T; 2] = [with_untyped_items, |_| T::Any];
            (masks.into_iter()).find_map(|mask| self.adapted(name, values, arguments, mask))
        };
        match json.iter().any(gives_way).then(adapted).flatten() {
            Some(function) => Ok(function),
            None => by_own_types().or_else(|error| adapted().ok_or(error)),
        }
    }

    /// The overload that the other arguments choose, if the JSON can be read as what it takes.
    fn adapted(
        &self,
        name: &str,
        values: &[&Expr],
        arguments: &[Argument],
        mask: fn(&T) -> T,
    ) -> Option<BoundFunction> {
        let mut masked = arguments.to_vec();
        let (mut has_other, mut has_text) = (false, false);
        for (argument, value) in masked.iter_mut().zip(values) {
            if self.is_json(value) {
                argument.ty = mask(&value.ty);
            } else {
                has_other |= value.ty != T::Any;
                has_text |= *value.ty.innermost_item() == T::String;
            }
        }
        if !has_other && pergola_functions::is_undecided(name, &masked) {
            return None;
        }
        let function = pergola_functions::bind(name, &masked).ok()?;
        let can_be_read = |(value, wanted): (&&Expr, &T)| {
            let (own, item) = (value.ty.innermost_item(), wanted.innermost_item());
            let is_alike = value.ty.item().is_some() == wanted.item().is_some();
            match item {
                _ if !self.is_json(value) || value.ty == *wanted => true,
                T::String => has_text,
                _ if has_holes(wanted) => false,
                _ => is_alike && (is_pliant(own) || own.is_numeric() && item.is_numeric()),
            }
        };
        let fits = values
            .iter()
            .zip(&function.parameter_types)
            .all(can_be_read);
        fits.then_some(function)
    }

    /// Whether a cast of the value reads or writes it in the forms that clients use: between a
    /// string and another type, from 0 and 1 to BOOL, or from values of several kinds.
    pub(super) fn is_read_through_json(&self, value: &Expr, ty: &T) -> bool {
        let changes_form = match (value.ty.innermost_item(), ty.innermost_item()) {
            (T::Union(_), _) | (T::Int64, T::Bool) => true,
            (own, _) if own.is_nested() || *own == T::Any => false,
            (T::String, wanted) => *wanted != T::String,
            (_, wanted) => *wanted == T::String && value.ty.item().is_some() == ty.item().is_some(),
        };
        // Privileges are checked for a node that the client sends only if a parameter's type shows it.
        changes_form && !holds_entity(ty) && self.is_json(value)
    }

    pub(super) fn cast_of_json(&self, value: &Expr, ty: &T) -> Option<Expr> {
        if !self.is_read_through_json(value, ty) {
            return None;
        }
        let style = self.style.clone();
        let function = BoundFunction::new([value.ty.clone()], ty.clone(), move |call| {
            let (values, own) = (call.operands[0].array(), &call.parameter_types[0]);
            cast_through_json(values, own, call.return_type, &style)
        });
        Some(build::invoke("cast", function, [value.clone()]))
    }
}
