//! Arrays as vectors: products, distances and similarity.

use std::iter::Sum;
use std::ops::{Add, Mul, Range, Sub};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::ArrowNativeType;
use pergola_types::{Kind, LogicalType as T, Result, Value, bail, error, primitive_values};

use crate::arithmetic::overflow;
use crate::kernel::{Output, by_value, generate};
use crate::list::{Lists, item_type, pack, shared_type, shared_type_of};
use crate::{Argument, BoundFunction, Call, Function};

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new("array_value", "An ARRAY of the arguments.").variadic(
            [Kind::Any],
            Kind::Array,
            |arguments| {
                let item = shared_type_of("an array", arguments)?;
                let array = T::Array(Arc::new(item.clone()), arguments.len() as u32);
                Ok(BoundFunction::new(vec![item; arguments.len()], array, pack))
            },
        ),
        measure(
            "array_distance",
            "The Euclidean distance.",
            Measure::Distance,
        ),
        measure(
            "array_squared_distance",
            "The square of the Euclidean distance.",
            Measure::SquaredDistance,
        ),
        measure(
            "array_inner_product",
            "The sum of the products of the items.",
            Measure::InnerProduct,
        )
        .aliases(&["array_dot_product"]),
        measure(
            "array_cosine_similarity",
            "The cosine of the angle between two vectors.",
            Measure::Cosine,
        ),
        Function::new(
            "array_cross_product",
            "The cross product of two vectors of three numbers.",
        )
        .generic([Kind::List, Kind::List], Kind::Array, bind_cross_product),
    ]
}

#[derive(Clone, Copy)]
enum Measure {
    Distance,
    SquaredDistance,
    InnerProduct,
    Cosine,
}

fn measure(name: &'static str, summary: &'static str, measure: Measure) -> Function {
    Function::new(name, summary).generic([Kind::List, Kind::List], Kind::Any, move |arguments| {
        let (a, b) = (&arguments[0].ty, &arguments[1].ty);
        if let (T::Array(_, a), T::Array(_, b)) = (a, b)
            && a != b
        {
            bail!(
                DatatypeMismatch,
                "function {name} takes arrays of one size, not of {a} and {b}"
            );
        }
        let ty = precision(&arguments[0], &arguments[1]).ok_or_else(|| {
            error!(
                DatatypeMismatch,
                "function {name} takes arrays of FLOAT or DOUBLE, not {a} and {b}"
            )
        })?;
        let list = T::list(ty.clone());
        Ok(BoundFunction::new(
            [list.clone(), list],
            ty,
            move |call| match call.return_type {
                T::Float => measure_rows::<f32>(call, measure),
                _ => measure_rows::<f64>(call, measure),
            },
        ))
    })
}

/// The type to compute in. An ARRAY decides before a LIST, so that a stored vector is not converted
/// to suit a literal or a parameter.
fn precision(a: &Argument, b: &Argument) -> Option<T> {
    let items = match (&a.ty, &b.ty) {
        (T::List(_), T::Array(..)) => [item_type(b), item_type(a)],
        _ => [item_type(a), item_type(b)],
    };
    if items == [T::Any, T::Any] {
        return Some(T::Double);
    }
    let are_numbers = items
        .iter()
        .all(|item| item.is_numeric() || *item == T::Any);
    items
        .into_iter()
        .find(|item| are_numbers && matches!(item, T::Float | T::Double))
}

trait Real:
    ArrowNativeType
    + Output
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Sum
    + Into<f64>
{
    fn nearest(value: f64) -> Self;
}

impl Real for f32 {
    fn nearest(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    fn nearest(value: f64) -> Self {
        value
    }
}

/// A vector with a null in it gives null.
fn measure_rows<R: Real>(call: &Call, measure: Measure) -> Result<ArrayRef> {
    let (left, right) = (Lists::new(&call.operands[0]), Lists::new(&call.operands[1]));
    let (left_items, right_items) = (
        primitive_values::<R>(&left.items),
        primitive_values::<R>(&right.items),
    );
    let has_null = |lists: &Lists, mut range: Range<usize>| {
        lists.items.null_count() > 0 && range.any(|index| lists.items.is_null(index))
    };
    generate(call, |row| {
        let (a, b) = (&left_items[left.range(row)], &right_items[right.range(row)]);
        if a.len() != b.len() {
            bail!(
                InvalidParameterValue,
                "the vectors differ in size: {} and {}",
                a.len(),
                b.len()
            );
        }
        if has_null(&left, left.range(row)) || has_null(&right, right.range(row)) {
            return Ok(None);
        }
        let dot = |a, b| sum_over(a, b, |x: R, y| x * y);
        let squared_distance = || sum_over(a, b, |x, y| (x - y) * (x - y));
        Ok(Some(R::nearest(match measure {
            Measure::Distance => squared_distance().sqrt(),
            Measure::SquaredDistance => squared_distance(),
            Measure::InnerProduct => dot(a, b),
            Measure::Cosine => cosine(dot(a, b), dot(a, a), dot(b, b)),
        })))
    })
}

/// As in Kùzu, a zero vector is like another zero vector and unlike all the rest.
fn cosine(dot: f64, a_squared: f64, b_squared: f64) -> f64 {
    match (a_squared == 0.0, b_squared == 0.0) {
        (true, true) => 1.0,
        (false, false) => (dot / (a_squared.sqrt() * b_squared.sqrt())).clamp(-1.0, 1.0),
        _ => 0.0,
    }
}

/// Keeps several sums side by side, because the compiler may not reorder one into vector lanes.
fn sum_over<R: Real>(a: &[R], b: &[R], term: impl Fn(R, R) -> R) -> f64 {
    const LANES: usize = 8;
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [R::default(); LANES];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        sums = std::array::from_fn(|lane| sums[lane] + term(a[lane], b[lane]));
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&x, &y)| term(x, y));
    sums.into_iter().chain(rest).sum::<R>().into()
}

fn bind_cross_product(arguments: &[Argument]) -> Result<BoundFunction> {
    let item = match shared_type(
        "array_cross_product",
        &[item_type(&arguments[0]), item_type(&arguments[1])],
    )? {
        T::Any => T::Double,
        item => item,
    };
    if !item.is_numeric() || item.is_unsigned() || matches!(item, T::Decimal { .. }) {
        bail!(
            DatatypeMismatch,
            "function array_cross_product takes signed integers, FLOAT or DOUBLE, not {item}"
        );
    }
    let (list, vector) = (T::list(item.clone()), T::Array(Arc::new(item), 3));
    Ok(BoundFunction::new(
        [list.clone(), list],
        vector,
        move |call| {
            by_value(call, |vectors| {
                let (Some(a @ [_, _, _]), Some(b @ [_, _, _])) =
                    (vectors[0].as_slice(), vectors[1].as_slice())
                else {
                    bail!(
                        InvalidParameterValue,
                        "function array_cross_product takes vectors of size 3"
                    );
                };
                let item = call.return_type.innermost_item();
                let components = [(1, 2), (2, 0), (0, 1)].into_iter().map(|(i, j)| {
                    let component = determinant([&a[i], &a[j], &b[i], &b[j]]);
                    (component.filter(|component| component.fits(item)))
                        .ok_or_else(|| overflow("array_cross_product", item))
                });
                components.collect::<Result<_>>().map(Value::List)
            })
        },
    ))
}

/// Of a two by two matrix. `None` if it overflows.
fn determinant(matrix: [&Value; 4]) -> Option<Value> {
    use Value::{Double, Float, Int};
    Some(match matrix {
        [Int(a), Int(b), Int(c), Int(d)] => {
            Int(a.checked_mul(*d)?.checked_sub(b.checked_mul(*c)?)?)
        }
        [Float(a), Float(b), Float(c), Float(d)] => Float(a * d - b * c),
        [Double(a), Double(b), Double(c), Double(d)] => Double(a * d - b * c),
        _ => Value::Null,
    })
}
