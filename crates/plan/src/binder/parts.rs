//! Gives a type to each part of a list, a struct, a CASE or a `coalesce`, and not to the whole.
//!
//! The parts' common type may hold less than the one that is wanted. `SET n.id = CASE … THEN n.id
//! ELSE 0.0 END` would otherwise pass a large `id` through a DOUBLE.

use pergola_exec::{Expr, Op};
use pergola_types::{LogicalType as T, Result};

use super::Binder;
use crate::build;

fn name_of(expr: &Expr) -> &str {
    match &expr.op {
        Op::Call(callee) => &callee.name,
        Op::Case => "case",
        _ => "",
    }
}

fn is_made_of_parts(expr: &Expr) -> bool {
    ["case", "coalesce", "ifnull", "list_creation", "struct_pack"].contains(&name_of(expr))
}

/// The part as it was before it became a DOUBLE like the others.
fn unwidened(part: &Expr) -> &Expr {
    match (&part.op, &part.arguments[..]) {
        (Op::Cast, [exact]) if part.ty == T::Double && exact.ty.digits().is_some() => exact,
        _ => part,
    }
}

impl Binder<'_> {
    /// Whether a part has digits, or JSON's ways to be cast, that the whole has lost.
    fn has_finer_part(&self, whole: &Expr, ty: &T) -> bool {
        let keeps_digits = !matches!(ty.innermost_item(), T::Float | T::Double);
        is_made_of_parts(whole)
            && whole.arguments.iter().any(|part| {
                let own = unwidened(part);
                keeps_digits && own.ty != part.ty
                    || own.ty != T::Bool && self.is_json(own)
                    || self.has_finer_part(part, ty)
            })
    }

    /// `None` where the whole may as well be cast.
    pub(super) fn coerce_parts(&mut self, whole: &Expr, ty: &T) -> Result<Option<Expr>> {
        if whole.ty == *ty || whole.is_volatile() || !self.has_finer_part(whole, ty) {
            return Ok(None);
        }
        let parts = &whole.arguments;
        let mut coerce = |part: &Expr, ty: &T| {
            self.conditionally(|binder| binder.coerce(unwidened(part).clone(), ty))
        };
        let built = match (name_of(whole), ty) {
            ("case", _) => {
                let is_condition = |at: usize| at.is_multiple_of(2) && at + 1 < parts.len();
                let parts = parts
                    .iter()
                    .enumerate()
                    .map(|(at, part)| match is_condition(at) {
                        true => Ok(part.clone()),
                        false => coerce(part, ty),
                    });
                Expr::new(Op::Case, parts.collect::<Result<Vec<_>>>()?, ty.clone())
            }
            // As a CASE, so that a fallback which is not taken cannot fail.
            ("coalesce" | "ifnull", _) => {
                let mut branches = Vec::new();
                for part in parts {
                    let is_known = build::call("not", [build::is_null(part.clone())])?;
                    branches.extend([is_known, coerce(part, ty)?]);
                }
                branches.push(build::null(ty.clone())?);
                Expr::new(Op::Case, branches, ty.clone())
            }
            ("list_creation", T::List(item) | T::Array(item, _)) => {
                let items = parts.iter().map(|part| coerce(part, item));
                build::call("list_creation", items.collect::<Result<Vec<_>>>()?)?
            }
            ("struct_pack", T::Struct(wanted)) if wanted.len() == parts.len() => {
                let mut members = Vec::new();
                for field in wanted.iter() {
                    let Some((at, _)) = whole.ty.field(&field.name) else {
                        return Ok(None);
                    };
                    members.push(coerce(&parts[at], &field.ty)?);
                }
                build::pack(build::integer(0)?, members, ty.clone())
            }
            _ => return Ok(None),
        };
        Ok(Some(build::cast(built, ty)))
    }
}
