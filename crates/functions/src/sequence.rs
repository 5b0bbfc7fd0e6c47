//! Sequences.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use pergola_types::{LogicalType as T, Result};

use crate::kernel::unary;
use crate::{Call, Function};

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new(
            "nextval",
            "Advances the sequence with this name, and gives its new value.",
        )
        .volatile()
        .overload([T::String], T::Int64, next_values),
        Function::new(
            "currval",
            "The value that the sequence with this name gave last.",
        )
        .volatile()
        .overload([T::String], T::Int64, |call| {
            unary(call, |name| call.context.current_value(name))
        }),
    ]
}

fn next_values(call: &Call) -> Result<ArrayRef> {
    let names = call.operands[0].array().as_string::<i32>();
    if call.operands[0].is_scalar() && names.is_valid(0) && call.rows > 0 {
        return Ok(Arc::new(Int64Array::from(
            call.context.next_values(names.value(0), call.rows)?,
        )));
    }
    unary(call, |name| Ok(call.context.next_values(name, 1)?.pop()))
}
