//! What to compare, sort and group by in the place of a value.

use datafusion::logical_expr::Expr;
use pergola_types::Result;

use super::{Binder, Typed};
use crate::run::{Call, Operands};
use crate::types::{Datum, Type, key};

/// Whether Arrow can find two values of the type unequal where PostgreSQL does not.
fn has_equal_forms(ty: &Type) -> bool {
    use Type::*;
    match ty {
        Numeric | Interval | Bpchar | Jsonb | Float4 | Float8 => true,
        Array(item) => has_equal_forms(item),
        Record(fields) => fields.iter().any(|field| has_equal_forms(&field.1)),
        _ => false,
    }
}

const COPY: &str = "copy ";

/// The argument of [`Binder::disguised`].
pub fn undisguised(expr: &Expr) -> Option<&Expr> {
    match expr {
        Expr::ScalarFunction(call) if call.name().starts_with(COPY) => call.args.first(),
        _ => None,
    }
}

impl Binder<'_> {
    /// For grouping, and for comparing scalars: equal values such as 1.0 and 1.00 have one key.
    pub(super) fn key(&mut self, value: Typed) -> Result<Typed> {
        match &value.ty {
            Type::Numeric | Type::Interval | Type::Bpchar | Type::Jsonb => {
                self.call("__key", vec![value])
            }
            Type::Array(_) | Type::Record(_) if has_equal_forms(&value.ty) => self.order_key(value),
            _ => self.known(value),
        }
    }

    /// For sorting, where Arrow also tells zero from minus zero, and moves the nulls within arrays.
    pub(super) fn order_key(&mut self, value: Typed) -> Result<Typed> {
        let ty = value.ty.clone();
        if ty.is_float() {
            let canonical =
                |operands: &Operands| Ok(key::map_floats(&operands.arrays[0], key::canonical));
            let call = Call::new("key".into(), &ty, &self.slot, Box::new(canonical));
            return Ok(Typed::new(call.folded(vec![value.expr]), ty));
        }
        if ty.item().is_none() && ty.fields().is_none() {
            return self.key(value);
        }
        Ok(
            self.kernel("key", vec![value.expr], Type::Bytea, move |values, _| {
                Ok(values[0]
                    .non_null()
                    .map(|value| Datum::Bytes(key::bytes(value, &ty)))
                    .into())
            }),
        )
    }

    /// The same value, as an expression that is known to equal no other.
    pub(super) fn disguised(&mut self, expr: Expr, layout: arrow::datatypes::DataType) -> Expr {
        let (name, same) = (self.fresh_name(), |operands: &Operands| {
            Ok(operands.arrays[0].clone())
        });
        Call::laid_out(format!("{COPY}{name}"), layout, &self.slot, Box::new(same))
            .deferred(vec![expr])
    }
}
