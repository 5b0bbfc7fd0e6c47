//! Digests, and the hash that Kùzu gives a value. People store both, so neither may change.

use md5::Md5;
use pergola_types::{Kind, LogicalType as T, Value, graph_field};
use sha2::{Digest, Sha256};

use crate::kernel::{by_nullable_value, unary};
use crate::{BoundFunction, Function};

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new("md5", "The MD5 digest, in hexadecimal.").overload(
            [T::String],
            T::String,
            |call| unary(call, |text: &str| Ok(format!("{:x}", Md5::digest(text)))),
        ),
        Function::new("sha256", "The SHA-256 digest, in hexadecimal.").overload(
            [T::String],
            T::String,
            |call| unary(call, |text: &str| Ok(format!("{:x}", Sha256::digest(text)))),
        ),
        Function::new(
            "hash",
            "A 64-bit hash of any value, null included. It is not cryptographic.",
        )
        .generic([Kind::Any], Kind::UInt64, |arguments| {
            Ok(BoundFunction::new(
                [arguments[0].ty.clone()],
                T::UInt64,
                |call| {
                    by_nullable_value(call, |values| {
                        Ok(Value::Int(
                            hash(&values[0], &call.parameter_types[0]).into(),
                        ))
                    })
                },
            ))
        }),
    ]
}

const NULL_HASH: u64 = u64::MAX;

fn hash(value: &Value, ty: &T) -> u64 {
    let wide = |number: u128| mix(number as u64) ^ mix((number >> 64) as u64);
    let fields = ty.fields().unwrap_or_default();
    match value {
        Value::Null => NULL_HASH,
        Value::Bool(truth) => mix(u64::from(*truth)),
        Value::Int(number) | Value::Decimal(number) => match ty {
            T::Int128
            | T::Decimal {
                precision: 19.., ..
            } => wide(*number as u128),
            _ => mix(*number as u64),
        },
        Value::UInt128(number) => wide(*number),
        // Adding zero turns -0.0 into 0.0, which it equals.
        Value::Float(number) => mix((number + 0.0).to_bits().into()),
        Value::Double(number) => mix((number + 0.0).to_bits()),
        Value::String(text) => hash_bytes(text.as_bytes()),
        Value::Blob(bytes) => hash_bytes(bytes),
        Value::Uuid(id) => wide(id ^ (1 << 127)),
        Value::Date(days) => mix(*days as u64),
        Value::Timestamp(time) => mix(*time as u64),
        Value::Interval(span) => combine(
            mix(span.months as u64),
            combine(mix(span.days as u64), mix(span.micros as u64)),
        ),
        Value::InternalId(id) => mix(id.offset()) ^ mix(id.table().0.into()),
        Value::List(items) => {
            let item_type = ty.stored_item().unwrap_or(T::Any);
            items.iter().fold(NULL_HASH, |so_far, item| {
                combine(so_far, hash(item, &item_type))
            })
        }
        Value::Struct(members) => {
            let mut hashes = members
                .iter()
                .zip(fields)
                .map(|(member, field)| (hash(member, &field.ty), field));
            match ty {
                T::Node(_) | T::Rel(_) => hashes
                    .find(|(_, field)| field.name == graph_field::ID)
                    .map(|(hash, _)| hash),
                _ => hashes
                    .map(|(hash, _)| hash)
                    .reduce(|so_far, next| combine(next, so_far)),
            }
            .unwrap_or(NULL_HASH)
        }
        Value::Union(tag, active) => combine(
            hash(active, &fields[usize::from(*tag)].ty),
            mix((*tag).into()),
        ),
    }
}

fn hash_bytes(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<8>();
    // Kùzu widens the last bytes with their sign.
    let last = rest.iter().enumerate().fold(0, |word, (index, &byte)| {
        word | (byte as i8 as u64) << (8 * index)
    });
    let words = words
        .iter()
        .map(|word| u64::from_le_bytes(*word))
        .chain([last]);
    words.fold(0, |so_far, word| combine(so_far, mix(word)))
}

fn mix(word: u64) -> u64 {
    let fold = |word: u64| word ^ (word >> 32);
    let round = |word: u64| fold(word).wrapping_mul(0xd6e8_feb8_6659_fd93);
    fold(round(round(word)))
}

fn combine(first: u64, second: u64) -> u64 {
    first.wrapping_mul(0xbf58_476d_1ce4_e5b9) ^ second
}
