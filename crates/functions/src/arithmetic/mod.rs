//! Arithmetic operators. Integers and decimals fail rather than overflow; floats follow IEEE 754.

mod decimal;
mod primitive;

use std::fmt::Display;

use pergola_types::{Error, Kind, LogicalType as T, Result, bail, error};

use crate::kernel::binary;
use crate::temporal::arithmetic as temporal;
use crate::{BoundFunction, Function, bind};

pub(crate) fn functions() -> Vec<Function> {
    let bits = |name, aliases, summary, operation: fn(i64, i64) -> Result<i64>| {
        let function = Function::new(name, summary).aliases(aliases);
        function.overload([T::Int64, T::Int64], T::Int64, move |call| {
            binary(call, operation)
        })
    };
    vec![
        temporal::with_additions(
            Operator::Add.function("The sum. It joins two strings or two lists."),
        )
        .generic([Kind::List, Kind::List], Kind::List, |arguments| {
            bind("list_concat", arguments)
        })
        .generic([Kind::String, Kind::String], Kind::String, |arguments| {
            bind("concat", arguments)
        })
        .strings_only(),
        temporal::with_subtractions(Operator::Subtract.function("The difference.")),
        Operator::Multiply.function("The product."),
        temporal::with_division(
            Operator::Divide.function("The quotient. That of integers is cut towards zero."),
        ),
        Operator::Remainder.function("The remainder, with the sign of the dividend."),
        Function::new("^", "The first number to the power of the second.")
            .aliases(&["pow"])
            .overload([T::Double, T::Double], T::Double, |call| {
                binary(call, |x: f64, y: f64| Ok(x.powf(y)))
            }),
        Unary::Negate.function("negate", "The number with the opposite sign."),
        Unary::Absolute.function("abs", "The number without its sign."),
        Unary::Floor.function("floor", "The nearest whole number that is not greater."),
        Unary::Ceiling
            .function("ceil", "The nearest whole number that is not smaller.")
            .aliases(&["ceiling"]),
        bits(
            "&",
            &["bitwise_and"],
            "The bits set in both integers.",
            |a, b| Ok(a & b),
        ),
        bits(
            "|",
            &["bitwise_or"],
            "The bits set in either integer.",
            |a, b| Ok(a | b),
        ),
        bits(
            "bitwise_xor",
            &[],
            "The bits set in exactly one of two integers.",
            |a, b| Ok(a ^ b),
        ),
        bits(
            "<<",
            &["bitshift_left"],
            "The bits moved left by 0 to 63 places.",
            |a, b| Ok(a << shift(b)?),
        ),
        bits(
            ">>",
            &["bitshift_right"],
            "The bits moved right by 0 to 63 places, keeping the sign.",
            |a, b| Ok(a >> shift(b)?),
        ),
    ]
}

fn shift(places: i64) -> Result<i64> {
    if !(0..64).contains(&places) {
        bail!(
            NumericValueOutOfRange,
            "a shift must be by 0 to 63 places, not {places}"
        );
    }
    Ok(places)
}

/// INT64 is first, and so is what an untyped parameter becomes.
const PRIMITIVE_NUMBERS: [T; 12] = [
    T::Int64,
    T::Int32,
    T::Int16,
    T::Int8,
    T::Int128,
    T::UInt64,
    T::UInt32,
    T::UInt16,
    T::UInt8,
    T::UInt128,
    T::Double,
    T::Float,
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Operator {
    fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
        }
    }

    fn function(self, summary: &'static str) -> Function {
        let function = PRIMITIVE_NUMBERS.into_iter().fold(
            Function::new(self.symbol(), summary),
            |function, ty| {
                function.overload([ty.clone(), ty.clone()], ty, move |call| {
                    primitive::apply(self, call)
                })
            },
        );
        match self {
            // Decimals are divided as DOUBLEs.
            Self::Divide => function,
            _ => function.generic(
                [Kind::Decimal, Kind::Decimal],
                Kind::Decimal,
                move |arguments| decimal::bind(self, &arguments[0].ty, &arguments[1].ty),
            ),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Unary {
    Negate,
    Absolute,
    Floor,
    Ceiling,
}

impl Unary {
    fn function(self, name: &'static str, summary: &'static str) -> Function {
        let function =
            PRIMITIVE_NUMBERS
                .into_iter()
                .fold(Function::new(name, summary), |function, given| {
                    let ty = match self {
                        Self::Negate => signed(&given),
                        _ => given.clone(),
                    };
                    let bound = BoundFunction::new([ty.clone()], ty.clone(), move |call| {
                        primitive::apply_unary(self, call)
                    });
                    function.generic([given.kind()], ty.kind(), move |_| Ok(bound.clone()))
                });
        function.generic([Kind::Decimal], Kind::Decimal, move |arguments| {
            Ok(decimal::bind_unary(self, &arguments[0].ty))
        })
    }
}

/// The type that holds the opposite of a `ty`.
fn signed(ty: &T) -> T {
    match ty {
        T::UInt8 => T::Int16,
        T::UInt16 => T::Int32,
        T::UInt32 => T::Int64,
        T::UInt64 | T::UInt128 => T::Int128,
        other => other.clone(),
    }
}

pub(crate) fn division_by_zero() -> Error {
    error!(DivisionByZero, "division by zero")
}

pub(crate) fn overflow(operation: impl Display, ty: &T) -> Error {
    error!(
        NumericValueOutOfRange,
        "overflow: the result of {operation} is not within {ty} range"
    )
}
