//! Which casts exist.

use crate::{Field, Kind, LogicalType};

const OTHER_COST: u32 = 110;

/// How much a function's overload is marked down for taking a `from` where it asks for a `to`, or
/// `None` if it does not take one. Only widening is allowed, and nothing nested is read as its
/// text. The figures are Kùzu's, because they
/// decide which overload runs, and so the type of the result.
pub fn cost(from: Kind, to: Kind) -> Option<u32> {
    use Kind::*;
    match (from, to) {
        _ if from == to => return Some(0),
        (Int64, Serial) | (Serial, Int64) => return Some(0),
        (Any, _) | (_, Any) => return Some(1),
        _ => {}
    }
    widens(from, to).then_some(match to {
        Serial | Int16 => 100,
        Int64 => 101,
        Int32 => 102,
        Int128 => 103,
        Decimal => 104,
        Double => 105,
        // Of the two types of timestamp, neither is chosen to lose nanoseconds or range needlessly.
        TimestampNs if from == Timestamp => 119,
        Timestamp => 120,
        TimestampNs => 121,
        String => 149,
        List | Array => 160,
        _ => OTHER_COST,
    })
}

fn widens(from: Kind, to: Kind) -> bool {
    use Kind::*;
    match (from, to) {
        (Blob | InternalId | Node | Rel | Path, _) => false,
        (List | Array | Map | Struct, String) => false,
        (_, String) | (List, Array) | (Array, List) => true,
        (Date | TimestampSec | TimestampMs | TimestampNs | TimestampTz, Timestamp) => true,
        (Date | TimestampSec | TimestampMs | TimestampTz | Timestamp, TimestampNs) => true,
        (Float | Decimal, Double) => true,
        (_, Float) => integer_shape(from).is_some_and(|from| from.bits < f32::MANTISSA_DIGITS),
        (_, Double | Decimal) => integer_shape(from).is_some(),
        _ => match (integer_shape(from), integer_shape(to)) {
            (Some(from), Some(to)) => from.bits < to.bits && (to.is_signed || !from.is_signed),
            _ => false,
        },
    }
}

pub(super) struct IntegerShape {
    pub bits: u32,
    pub is_signed: bool,
}

pub(super) fn integer_shape(kind: Kind) -> Option<IntegerShape> {
    use Kind::*;
    let bits = match kind {
        Int8 | UInt8 => 8,
        Int16 | UInt16 => 16,
        Int32 | UInt32 => 32,
        Int64 | UInt64 | Serial => 64,
        Int128 | UInt128 => 128,
        _ => return None,
    };
    Some(IntegerShape {
        bits,
        is_signed: matches!(kind, Int8 | Int16 | Int32 | Int64 | Int128 | Serial),
    })
}

/// Whether a `from` may be stored or used as a `to` without `CAST`. Any number may become any
/// other, and fails at run time if it does not fit. A STRING becomes nothing but a UNION.
pub fn is_implicit(from: &LogicalType, to: &LogicalType) -> bool {
    by_structure(from, to, is_implicit).unwrap_or_else(|| {
        from.is_numeric() && to.is_numeric() || cost(from.kind(), to.kind()).is_some()
    })
}

/// Whether `CAST` takes a `from` to a `to`.
pub fn is_explicit(from: &LogicalType, to: &LogicalType) -> bool {
    use LogicalType as T;
    let is_time = |ty: &T| ty.is_timestamp() || *ty == T::Date;
    match (from, to) {
        (T::String, T::Any | T::InternalId | T::Node(_) | T::Rel(_) | T::Path(_)) => false,
        (T::String, _) | (_, T::String) => true,
        (T::Struct(_), T::Union(_)) if is_flattened_union(from, to) => true,
        _ => by_structure(from, to, is_explicit)
            .unwrap_or(from.is_numeric() && to.is_numeric() || is_time(from) && is_time(to)),
    }
}

/// The rules that both sorts of cast share, or `None` if they say nothing of these types.
fn by_structure(
    from: &LogicalType,
    to: &LogicalType,
    casts: fn(&LogicalType, &LogicalType) -> bool,
) -> Option<bool> {
    use LogicalType as T;
    let member_casts = |member: &Field| to.field(&member.name).map(|(_, ty)| casts(&member.ty, ty));
    Some(match (from, to) {
        _ if from == to => true,
        (T::Any, _) => true,
        (_, T::Any) => false,
        (T::Array(_, length), T::Array(_, wanted)) if length != wanted => false,
        (T::List(from) | T::Array(from, _), T::List(to) | T::Array(to, _)) => casts(from, to),
        (T::Map(from_key, from), T::Map(to_key, to)) => casts(from_key, to_key) && casts(from, to),
        (T::Struct(fields), T::Struct(wanted)) => {
            shown(fields).count() == shown(wanted).count()
                && shown(fields).all(|field| member_casts(field) == Some(true))
        }
        (T::Union(members), T::Union(_)) => members
            .iter()
            .all(|member| member_casts(member) == Some(true)),
        (_, T::Union(members)) => member_for(from, members).is_some(),
        (T::Node(_), T::Node(_)) | (T::Rel(_), T::Rel(_)) | (T::Path(_), T::Path(_)) => true,
        _ => return None,
    })
}

pub(super) fn shown(fields: &[Field]) -> impl Iterator<Item = &Field> {
    fields.iter().filter(|field| !field.is_presence())
}

fn same_names(left: &[Field], right: &[Field]) -> bool {
    left.len() == right.len()
        && left
            .iter()
            .zip(right)
            .all(|(left, right)| left.name.eq_ignore_ascii_case(&right.name))
}

/// The position of the member of a union that is the cheapest to hold a `from` in.
pub(super) fn member_for(from: &LogicalType, members: &[Field]) -> Option<u16> {
    let candidates = (0..=u16::MAX)
        .zip(members)
        .filter(|(_, member)| is_implicit(from, &member.ty));
    let costs = candidates.filter_map(|(tag, member)| {
        // A FLOAT is no function's argument for a wide number, but it is a place to store one.
        let as_float =
            (member.ty == LogicalType::Float && *from != LogicalType::Double).then_some(OTHER_COST);
        let cost = cost(from.kind(), member.ty.kind()).or(as_float)?;
        Some((cost, member.ty != *from, tag))
    });
    costs.min().map(|(_, _, tag)| tag)
}

/// Whether `from` is how a Parquet file holds the union `to`: a tag, and then every member.
pub(super) fn is_flattened_union(from: &LogicalType, to: &LogicalType) -> bool {
    let (LogicalType::Struct(fields), LogicalType::Union(members)) = (from, to) else {
        return false;
    };
    fields.split_first().is_some_and(|(tag, rest)| {
        tag.ty.is_integer()
            && ["tag", LogicalType::UNION_TAG].contains(&tag.name.as_str())
            && same_names(rest, members)
    })
}
