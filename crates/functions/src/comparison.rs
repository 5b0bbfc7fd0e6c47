//! Comparison operators, and the logical ones that need no short circuit.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp;
use arrow::datatypes::ArrowNativeType;
use pergola_types::{Kind, LogicalType as T, Result, Value, cast, error, primitive_values};

use crate::kernel::{generate, nulls_of};
use crate::order::{comparator, key_array};
use crate::{Argument, BoundFunction, Call, Function, Operand};

pub(crate) fn functions() -> Vec<Function> {
    use Comparison::*;
    let operator = |name, aliases, summary, comparison: Comparison| {
        let function = Function::new(name, summary).aliases(aliases);
        function.generic([Kind::Any, Kind::Any], Kind::Bool, move |arguments| {
            comparison.bind(&arguments[0], &arguments[1])
        })
    };
    vec![
        operator("=", &["equals"], "Whether two values are equal.", Equal),
        operator(
            "<>",
            &["not_equals"],
            "Whether two values differ.",
            NotEqual,
        ),
        operator(
            "<",
            &["less_than"],
            "Whether the first value is the smaller.",
            Less,
        ),
        operator(
            "<=",
            &["less_than_equals"],
            "Whether the first value is not the greater.",
            LessOrEqual,
        ),
        operator(
            ">",
            &["greater_than"],
            "Whether the first value is the greater.",
            Greater,
        ),
        operator(
            ">=",
            &["greater_than_equals"],
            "Whether the first value is not the smaller.",
            GreaterOrEqual,
        ),
        Function::new("not", "The opposite truth value.").overload([T::Bool], T::Bool, |call| {
            Ok(Arc::new(arrow::compute::not(
                call.operands[0].array().as_boolean(),
            )?))
        }),
        Function::new("xor", "Whether exactly one of two values is true.").overload(
            [T::Bool, T::Bool],
            T::Bool,
            |call| NotEqual.by_arrow(&call.operands[0], &call.operands[1]),
        ),
    ]
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    fn bind(self, left: &Argument, right: &Argument) -> Result<BoundFunction> {
        let own_types = [left.ty.clone(), right.ty.clone()];
        match &own_types {
            // Only their ids are read, so their properties need no common type.
            [T::Node(_), T::Node(_)] | [T::Rel(_), T::Rel(_)] => {
                return Ok(BoundFunction::new(own_types, T::Bool, move |call| {
                    self.by_key(call)
                }));
            }
            [T::Struct(a), T::Struct(b)]
                if self.is_equality()
                    && a.len() == b.len()
                    && a.iter().any(|field| right.ty.field(&field.name).is_none()) =>
            {
                return Ok(BoundFunction::new(own_types, T::Bool, move |call| {
                    generate(call, |_| Ok(self == Self::NotEqual))
                }));
            }
            _ => {}
        }
        let ty = compared_type(left, right).ok_or_else(|| {
            error!(
                DatatypeMismatch,
                "cannot compare {} with {}", left.ty, right.ty
            )
        })?;
        let kernel: fn(Self, &Call) -> Result<ArrayRef> = match ty {
            T::Double => Self::floats::<f64>,
            T::Float => Self::floats::<f32>,
            _ if ty.is_nested() => Self::nested,
            _ => Self::by_key,
        };
        Ok(BoundFunction::new([ty.clone(), ty], T::Bool, move |call| {
            kernel(self, call)
        }))
    }

    fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    fn holds_for(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }

    fn by_key(self, call: &Call) -> Result<ArrayRef> {
        let keys = |side: usize| {
            call.operands[side].map(|array| key_array(array, &call.parameter_types[side]))
        };
        self.by_arrow(&keys(0)?, &keys(1)?)
    }

    fn by_arrow(self, left: &Operand, right: &Operand) -> Result<ArrayRef> {
        let kernel = match self {
            Self::Equal => cmp::eq,
            Self::NotEqual => cmp::neq,
            Self::Less => cmp::lt,
            Self::LessOrEqual => cmp::lt_eq,
            Self::Greater => cmp::gt,
            Self::GreaterOrEqual => cmp::gt_eq,
        };
        Ok(Arc::new(kernel(left, right)?))
    }

    fn nested(self, call: &Call) -> Result<ArrayRef> {
        let (left, right) = (&call.operands[0], &call.operands[1]);
        let compare = comparator(left.array(), right.array(), &call.parameter_types[0])?;
        generate(call, |row| {
            Ok(self.holds_for(compare(left.index(row), right.index(row))))
        })
    }

    /// Arrow tells the two zeros apart and takes NaN to equal itself. Kùzu has IEEE's `=`, `>` and
    /// `>=`, and the other three are their opposites.
    fn floats<F: ArrowNativeType>(self, call: &Call) -> Result<ArrayRef> {
        let truths = match self {
            Self::Equal | Self::NotEqual => pairwise(call, |a: F, b| a == b),
            Self::Greater | Self::LessOrEqual => pairwise(call, |a: F, b| a > b),
            Self::GreaterOrEqual | Self::Less => pairwise(call, |a: F, b| a >= b),
        };
        let is_opposite = matches!(self, Self::NotEqual | Self::LessOrEqual | Self::Less);
        let truths = if is_opposite { !&truths } else { truths };
        Ok(Arc::new(BooleanArray::new(
            truths,
            nulls_of(call.operands, call.rows),
        )))
    }
}

fn pairwise<F: ArrowNativeType>(call: &Call, test: impl Fn(F, F) -> bool) -> BooleanBuffer {
    let (left, right) = (&call.operands[0], &call.operands[1]);
    let (a, b) = (
        primitive_values::<F>(left.array()),
        primitive_values::<F>(right.array()),
    );
    match (left, right) {
        (Operand::Array(_), Operand::Scalar(_)) => {
            let constant = b[0];
            BooleanBuffer::collect_bool(a.len(), |row| test(a[row], constant))
        }
        _ => BooleanBuffer::collect_bool(call.rows, |row| {
            test(a[left.index(row)], b[right.index(row)])
        }),
    }
}

/// The type in which a constant is compared with a `ty`, if that is not their common type.
fn type_for_constant(constant: &Argument, ty: &T) -> Option<T> {
    match (constant.constant.as_ref()?, ty) {
        // So that no column is cast.
        _ if (ty.is_integer() || *ty == T::Float) && constant.is_integer_within(ty) => {
            Some(ty.clone())
        }
        // The common type cannot hold these, and no rounding brings the other side near them.
        (Value::Int(..0), T::UInt128) => Some(T::Double),
        (time @ (Value::Date(_) | Value::Timestamp(_)), T::TimestampNs) => {
            let is_too_far = cast::value(time, &constant.ty, ty).is_err();
            is_too_far.then_some(T::Timestamp)
        }
        (number @ Value::Int(_), T::Decimal { .. }) => {
            let common = cast::common_type(&constant.ty, ty)?;
            (!cast::holds_exactly(number, &constant.ty, &common)).then_some(T::Double)
        }
        // The other side may be beyond the years that nanoseconds reach.
        (Value::Timestamp(nanos), T::Date | T::Timestamp | T::TimestampTz)
            if constant.ty == T::TimestampNs && nanos % 1000 == 0 =>
        {
            Some(T::Timestamp)
        }
        // Text keeps the digits that the other side has no room for.
        (Value::String(text), T::Decimal { .. }) => {
            let places = text.trim_ascii().split_once('.')?.1.len();
            let precision = T::MAX_DECIMAL_PRECISION;
            let scale = u8::try_from(places)
                .ok()
                .filter(|scale| *scale < precision)?;
            (scale > ty.digits()?.1).then_some(T::Decimal { precision, scale })
        }
        (Value::String(text), T::TimestampSec | T::TimestampMs) => {
            text.contains('.').then_some(T::Timestamp)
        }
        _ => None,
    }
}

fn compared_type(left: &Argument, right: &Argument) -> Option<T> {
    if (&left.ty, &right.ty) == (&T::Any, &T::Any) {
        return Some(T::String);
    }
    let for_constant =
        type_for_constant(right, &left.ty).or_else(|| type_for_constant(left, &right.ty));
    for_constant.or_else(|| {
        cast::common_type(&left.ty, &right.ty)
            .filter(|ty| cast::is_explicit(&left.ty, ty) && cast::is_explicit(&right.ty, ty))
    })
}
