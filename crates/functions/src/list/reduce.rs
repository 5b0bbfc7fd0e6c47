//! Folds a list into one value. Null items are left out.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{ArrowNativeTypeOp, Decimal128Type, DecimalType, i256};
use pergola_types::{Kind, LogicalType as T, Result, bail, cast, error, primitive_values};

use super::{Lists, item_type};
use crate::kernel::{Output, Reader, generate};
use crate::limit::Budget;
use crate::{Argument, BoundFunction, Call, Function};

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new("list_sum", "The sum of the items, or 0.").generic(
            [Kind::List],
            Kind::Any,
            |arguments| bind_fold(Fold::Sum, &arguments[0]),
        ),
        Function::new("list_product", "The product of the items, or 1.").generic(
            [Kind::List],
            Kind::Any,
            |arguments| bind_fold(Fold::Product, &arguments[0]),
        ),
        Function::new(
            "list_to_string",
            "The items as text, with the first argument between them.",
        )
        .generic([Kind::String, Kind::List], Kind::String, |arguments| {
            let item = item_type(&arguments[1]);
            Ok(BoundFunction::new(
                [T::String, arguments[1].ty.clone()],
                T::String,
                move |call| join(call, &item),
            ))
        }),
    ]
}

#[derive(Clone, Copy)]
enum Fold {
    Sum,
    Product,
}

impl Fold {
    fn name(self) -> &'static str {
        match self {
            Self::Sum => "list_sum",
            Self::Product => "list_product",
        }
    }
}

fn bind_fold(fold: Fold, list: &Argument) -> Result<BoundFunction> {
    const DIGITS: u8 = Decimal128Type::MAX_PRECISION;
    let ty = match (item_type(list), fold) {
        // Drivers send small integers in the narrowest type that holds each, but not their sum.
        (
            T::Any | T::Serial | T::Int8 | T::Int16 | T::Int32 | T::UInt8 | T::UInt16 | T::UInt32,
            _,
        ) => T::Int64,
        (T::Decimal { scale, .. }, Fold::Sum) => T::Decimal {
            precision: DIGITS,
            scale,
        },
        // The scale of a product depends on the length of the list, so no DECIMAL holds it.
        (T::Decimal { .. }, Fold::Product) => T::Double,
        (ty, _) if ty.is_numeric() => ty,
        _ => bail!(
            DatatypeMismatch,
            "function {} takes a list of numbers, not {}",
            fold.name(),
            list.ty
        ),
    };
    Ok(BoundFunction::new(
        [T::list(ty.clone())],
        ty,
        move |call| match call.return_type {
            T::UInt64 => fold_items(call, fold, |_: u64| true),
            T::Float => fold_items(call, fold, |_: f32| true),
            T::Double => fold_items(call, fold, |_: f64| true),
            T::Int128 => fold_items(call, fold, |n: i256| n.to_i128().is_some()),
            T::UInt128 => fold_items(call, fold, |n: i256| n.to_parts().1 == 0),
            T::Decimal { .. } => fold_items(call, fold, |n| {
                Decimal128Type::is_valid_decimal_precision(n, DIGITS)
            }),
            _ => fold_items(call, fold, |_: i64| true),
        },
    ))
}

/// `fits` is for the types whose range is narrower than that of the integer that holds them.
fn fold_items<N: ArrowNativeTypeOp + Output>(
    call: &Call,
    fold: Fold,
    fits: fn(N) -> bool,
) -> Result<ArrayRef> {
    let lists = Lists::new(&call.operands[0]);
    let (numbers, is_valid) = (primitive_values::<N>(&lists.items), lists.validity());
    generate(call, |row| {
        let mut items = lists
            .range(row)
            .filter(&is_valid)
            .map(|index| numbers[index]);
        let result = match fold {
            Fold::Sum => items.try_fold(N::ZERO, N::add_checked),
            Fold::Product => items.try_fold(N::ONE, N::mul_checked),
        };
        result.ok().filter(|result| fits(*result)).ok_or_else(|| {
            error!(
                NumericValueOutOfRange,
                "the result of {} is not within {} range",
                fold.name(),
                call.return_type
            )
        })
    })
}

fn join(call: &Call, item: &T) -> Result<ArrayRef> {
    let (separators, lists) = (
        Reader::<&str>::new(&call.operands[0]),
        Lists::new(&call.operands[1]),
    );
    let texts = cast::array(&lists.items, item, &T::String)?;
    let (texts, is_valid) = (texts.as_string::<i32>(), lists.validity());
    let (mut parts, mut budget) = (Vec::new(), Budget::default());
    generate(call, |row| {
        parts.clear();
        parts.extend(
            lists
                .range(row)
                .filter(&is_valid)
                .map(|index| texts.value(index)),
        );
        budget.spend(parts.len(), separators.get(row).len())?;
        budget.spend(1, parts.iter().map(|part| part.len()).sum())?;
        Ok(parts.join(separators.get(row)))
    })
}
