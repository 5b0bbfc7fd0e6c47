//! The type that JSON values have by themselves.

use foldhash::HashMap;
use pergola_types::{Field, LogicalType as T, Result, bail};

use super::Json;
use crate::numeric::Digits;

const MOST_MEMBERS: usize = 1600;

/// Each key that an object lacks takes memory as a null.
const MOST_ABSENT_MEMBERS: usize = 1 << 22;

impl Json<'_> {
    /// The narrowest type that holds this document without loss. The objects in one place share a
    /// STRUCT that has all their members, or a MAP if they have none or too many. Values of several
    /// kinds in one place are a UNION.
    pub fn own_type(&self) -> T {
        type_of(vec![self])
    }

    /// As [`own_type`](Self::own_type), for a value that stands for others not yet seen: a number
    /// with a fraction is a DOUBLE, and a place with several kinds of value is an error.
    pub fn infer_type(&self) -> Result<T> {
        as_sample(&self.own_type())
    }
}

fn as_sample(ty: &T) -> Result<T> {
    Ok(match ty {
        T::Decimal { .. } => T::Double,
        T::List(item) => T::list(as_sample(item)?),
        T::Struct(fields) => {
            let member = |field: &Field| Ok(Field::new(&field.name, as_sample(&field.ty)?));
            T::Struct(fields.iter().map(member).collect::<Result<_>>()?)
        }
        T::Map(_, value) if **value == T::Any => T::Struct([].into()),
        T::Map(..) => bail!(
            ProgramLimitExceeded,
            "the JSON objects of one place have too many keys"
        ),
        T::Union(_) => bail!(
            DatatypeMismatch,
            "a JSON list has values of several types: {ty}"
        ),
        other => other.clone(),
    })
}

type Members<'j, 'a> = &'j [(std::borrow::Cow<'a, str>, Json<'a>)];

/// The type of the values that stand in one place of a document.
fn type_of(values: Vec<&Json>) -> T {
    let (mut has_boolean, mut has_string, mut has_list) = (false, false, false);
    let (mut numbers, mut items, mut objects) = (Vec::new(), Vec::new(), Vec::new());
    for value in values {
        match value {
            Json::Null => {}
            Json::Bool(_) => has_boolean = true,
            Json::String(_) => has_string = true,
            Json::Number(text) => numbers.push(&**text),
            Json::Array(more) => {
                has_list = true;
                items.extend(more);
            }
            Json::Object(members) => objects.push(&members[..]),
        }
    }
    let kinds = [
        ("boolean", has_boolean.then_some(T::Bool)),
        (
            "number",
            (!numbers.is_empty()).then(|| number_type(&numbers)),
        ),
        ("string", has_string.then_some(T::String)),
        ("array", has_list.then(|| T::list(type_of(items)))),
        (
            "object",
            (!objects.is_empty()).then(|| object_type(&objects)),
        ),
    ];
    let kinds = kinds.into_iter();
    let mut kinds: Vec<_> = (kinds.filter_map(|(name, ty)| Some(Field::new(name, ty?)))).collect();
    match kinds.len() {
        0 | 1 => kinds.pop().map_or(T::Any, |only| only.ty),
        _ => T::Union(kinds.into()),
    }
}

/// Keys that differ only in case are one member, as property names are, unless one object has both.
fn object_type(objects: &[Members]) -> T {
    let mut columns: Vec<(&str, Vec<&Json>)> = Vec::new();
    let (mut by_key, mut by_lower_case) = (HashMap::default(), HashMap::default());
    let as_map = || {
        let values = objects.iter().flat_map(|members| members.iter());
        T::map(T::String, type_of(values.map(|(_, value)| value).collect()))
    };
    for members in objects {
        for (position, (key, value)) in members.iter().enumerate() {
            let key: &str = key;
            let known = match columns.get(position) {
                Some((name, _)) if *name == key => Some(position),
                _ => by_key.get(key).copied().or_else(|| {
                    let place: usize = *by_lower_case.get(&key.to_ascii_lowercase())?;
                    let has_both = members.iter().any(|(key, _)| key == columns[place].0);
                    (!has_both).then_some(place)
                }),
            };
            let place = known.unwrap_or(columns.len());
            if place == MOST_MEMBERS {
                return as_map();
            } else if known.is_none() {
                by_key.insert(key, place);
                (by_lower_case.entry(key.to_ascii_lowercase())).or_insert(place);
                columns.push((key, Vec::new()));
            }
            columns[place].1.push(value);
        }
    }
    let present: usize = columns.iter().map(|(_, values)| values.len()).sum();
    // A STRUCT has at least one member.
    if columns.is_empty() || objects.len() * columns.len() > present + MOST_ABSENT_MEMBERS {
        return as_map();
    }
    let fields = columns.into_iter();
    T::Struct((fields.map(|(name, values)| Field::new(name, type_of(values)))).collect())
}

/// An integer type if none has a point or an exponent. Otherwise DOUBLE, unless that would drop
/// digits which a DECIMAL keeps.
fn number_type(numbers: &[&str]) -> T {
    if numbers.iter().all(|text| text.parse::<i64>().is_ok()) {
        return T::Int64;
    }
    let is_integer = |text: &&str| !text.contains(['.', 'e', 'E']);
    if !numbers.iter().all(is_integer) && numbers.iter().all(|text| is_a_double(text)) {
        return T::Double;
    }
    let is_finite = |text: &&str| text.parse().is_ok_and(f64::is_finite);
    match numeric_type(numbers.iter().copied()) {
        // No type holds them. As one kind among others, each is read where it is given a type.
        T::Double if numbers.iter().all(is_integer) || !numbers.iter().all(is_finite) => {
            T::Union([Field::new("digits", T::String)].into())
        }
        ty => ty,
    }
}

/// Whether the DOUBLE nearest to a number is written with the same digits.
fn is_a_double(text: &str) -> bool {
    if text.len() <= f64::DIGITS as usize && !text.contains(['e', 'E']) {
        return true;
    }
    let (Ok(number), Some(written)) = (text.parse::<f64>(), Digits::parse(text)) else {
        return false;
    };
    let mut buffer = ryu::Buffer::new();
    Digits::parse(buffer.format(number))
        .is_some_and(|shortest| shortest.significant() == written.significant())
}

/// The exact type of some `numeric`s: a DECIMAL if one holds them all, or else the nearest there is.
pub(super) fn numeric_type<'a>(numbers: impl Iterator<Item = &'a str>) -> T {
    const MOST_DIGITS: i64 = 38;
    let (mut whole, mut scale, mut exceeds_signed) = (1, 0, false);
    for text in numbers {
        let Some(digits) = Digits::parse(text.trim_ascii()) else {
            return T::Double;
        };
        whole = whole.max(digits.whole_digits());
        scale = scale.max(digits.scale());
        exceeds_signed |= !digits.negative && digits.scaled(0) > Some(i128::MAX as u128);
    }
    match scale {
        0 if whole <= 18 => T::Int64,
        0 if whole <= MOST_DIGITS + 1 && exceeds_signed => T::UInt128,
        0 if whole <= MOST_DIGITS + 1 => T::Int128,
        // The precision is one of two, so that a statement is not planned anew for each value.
        _ if whole + scale <= MOST_DIGITS || (whole, scale) == (1, MOST_DIGITS) => T::Decimal {
            precision: if whole + scale <= 18 {
                18
            } else {
                MOST_DIGITS as u8
            },
            scale: scale as u8,
        },
        _ => T::Double,
    }
}
