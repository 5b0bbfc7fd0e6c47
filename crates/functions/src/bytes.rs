//! Blobs and UUIDs.

use std::sync::Arc;

use arrow::array::{AsArray, BinaryArray};
use pergola_types::{LogicalType as T, Value, error};

use crate::Function;
use crate::kernel::{by_value, unary};

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new("encode", "The UTF-8 bytes of a string.").overload(
            [T::String],
            T::Blob,
            |call| {
                Ok(Arc::new(BinaryArray::from(
                    call.operands[0].array().as_string::<i32>().clone(),
                )))
            },
        ),
        Function::new("decode", "The string that has these UTF-8 bytes.").overload(
            [T::Blob],
            T::String,
            |call| {
                unary(call, |bytes: &[u8]| {
                    str::from_utf8(bytes).map_err(|cause| {
                        let position = cause.valid_up_to() + 1;
                        error!(
                            CharacterNotInRepertoire,
                            "cannot decode the BLOB: byte {position} is not valid UTF-8"
                        )
                    })
                })
            },
        ),
        Function::new("octet_length", "The number of bytes.").overload(
            [T::Blob],
            T::Int64,
            |call| unary(call, |bytes: &[u8]| Ok(bytes.len() as i64)),
        ),
        Function::new("gen_random_uuid", "A random UUID of version 4.")
            .volatile()
            .overload([], T::Uuid, |call| {
                by_value(call, |_| Ok(Value::Uuid(uuid::Uuid::new_v4().as_u128())))
            }),
    ]
}
