//! Functions and operators of `json` and `jsonb`.

use pergola_types::{Error, Result, bail, error};

use super::{Arguments, Function, nullable, ok, rows_of, set, strict};
use crate::types::json::{self, items, kind, members, unquoted};
use crate::types::{Datum, Numeric, Type, text};

pub const FUNCTIONS: &[Function] = &[
    strict("->(J, text) J", |a| ok(member(a.text(0), a.text(1)))),
    strict("->(J, int4) J", |a| ok(numbered(a))),
    strict("->>(J, text) text", |a| {
        ok(member(a.text(0), a.text(1)).and_then(unquoted))
    }),
    strict("->>(J, int4) text", |a| ok(numbered(a).and_then(unquoted))),
    strict("#>(J, text[]) J", |a| ok(at_path(a.text(0), a.list(1)))),
    strict("#>>(J, text[]) text", |a| {
        ok(at_path(a.text(0), a.list(1)).and_then(unquoted))
    }),
    strict("json_extract_path jsonb_extract_path(J, ...text) J", |a| {
        ok(at_path(a.text(0), &a.values[1..]))
    }),
    strict(
        "json_extract_path_text jsonb_extract_path_text(J, ...text) text",
        |a| ok(at_path(a.text(0), &a.values[1..]).and_then(unquoted)),
    ),
    strict("@>(jsonb, jsonb) bool", |a| {
        ok(contains_at_top(a.text(0), a.text(1)))
    }),
    strict("<@(jsonb, jsonb) bool", |a| {
        ok(contains_at_top(a.text(1), a.text(0)))
    }),
    strict("? jsonb_exists(jsonb, text) bool", |a| {
        ok(has_key(a.text(0), a.text(1)))
    }),
    strict("?|(jsonb, text[]) bool", |a| {
        ok(a.list(1)
            .iter()
            .filter_map(Datum::non_null)
            .any(|key| has_key(a.text(0), key.text())))
    }),
    strict("?&(jsonb, text[]) bool", |a| {
        ok(a.list(1)
            .iter()
            .filter_map(Datum::non_null)
            .all(|key| has_key(a.text(0), key.text())))
    }),
    strict("||(jsonb, jsonb) jsonb", |a| {
        match (members(a.text(0)), members(a.text(1))) {
            (Some(left), Some(right)) => {
                object(a, left.into_iter().chain(right).map(owned).collect())
            }
            _ => {
                let side = |i| items(a.text(i)).unwrap_or_else(|| vec![a.text(i)]);
                ok(format!("[{}]", [side(0), side(1)].concat().join(", ")))
            }
        }
    }),
    strict("-(jsonb, text) jsonb", |a| match members(a.text(0)) {
        Some(members) => object(
            a,
            members
                .into_iter()
                .filter(|(name, _)| name != a.text(1))
                .map(owned)
                .collect(),
        ),
        None => {
            let (mut items, key) = (array_items(a)?, json::quoted(a.text(1)));
            items.retain(|item| *item != key);
            ok(format!("[{}]", items.join(", ")))
        }
    }),
    strict("json_typeof jsonb_typeof(J) text", |a| ok(kind(a.text(0)))),
    strict("json_array_length jsonb_array_length(J) int4", |a| {
        ok(array_items(a)?.len())
    }),
    strict("to_json row_to_json array_to_json(any) json", |a| {
        finished(a, argument(a, 0)?)
    }),
    strict("to_jsonb(any) jsonb", |a| finished(a, argument(a, 0)?)),
    nullable("json_build_array(...any) json", build_array),
    nullable("jsonb_build_array(...any) jsonb", build_array),
    nullable("json_build_object(...any) json", build_object),
    nullable("jsonb_build_object(...any) jsonb", build_object),
    strict("__json_agg(any) json", aggregate_array),
    strict("__jsonb_agg(any) jsonb", aggregate_array),
    strict("__json_object_agg(any) json", aggregate_object),
    strict("__jsonb_object_agg(any) jsonb", aggregate_object),
    set(
        "json_array_elements jsonb_array_elements(J) record(value J)",
        |a| {
            rows_of(
                array_items(a)?
                    .into_iter()
                    .map(|item| vec![Datum::from(item)]),
            )
        },
    ),
    set(
        "json_array_elements_text jsonb_array_elements_text(J) record(value text)",
        |a| {
            rows_of(
                array_items(a)?
                    .into_iter()
                    .map(|item| vec![Datum::from(unquoted(item))]),
            )
        },
    ),
    set("json_object_keys jsonb_object_keys(J) text", |a| {
        rows_of(object_members(a)?.into_iter().map(|member| member.0))
    }),
    set("json_each jsonb_each(J) record(key text, value J)", |a| {
        rows_of(
            object_members(a)?
                .into_iter()
                .map(|(key, value)| vec![Datum::from(key), value.into()]),
        )
    }),
    set(
        "json_each_text jsonb_each_text(J) record(key text, value text)",
        |a| {
            rows_of(
                object_members(a)?
                    .into_iter()
                    .map(|(key, value)| vec![Datum::from(key), unquoted(value).into()]),
            )
        },
    ),
];

fn owned((name, value): (String, &str)) -> (String, String) {
    (name, value.to_owned())
}

fn member<'a>(json: &'a str, name: &str) -> Option<&'a str> {
    members(json)?
        .into_iter()
        .rfind(|member| member.0 == name)
        .map(|member| member.1)
}

fn item(json: &str, index: i64) -> Option<&str> {
    let items = items(json)?;
    items
        .get(
            usize::try_from(if index < 0 {
                index + items.len() as i64
            } else {
                index
            })
            .ok()?,
        )
        .copied()
}

/// A `jsonb` scalar counts as an array of itself.
fn numbered<'a>(a: &'a Arguments) -> Option<&'a str> {
    let is_scalar = *a.ty(0) == Type::Jsonb && !matches!(kind(a.text(0)), "array" | "object");
    match a.int(1) {
        0 | -1 if is_scalar => Some(a.text(0)),
        index => item(a.text(0), index),
    }
}

fn at_path<'a>(json: &'a str, path: &[Datum]) -> Option<&'a str> {
    path.iter().try_fold(json, |json, step| match kind(json) {
        "array" => item(json, step.text().trim_start().parse().ok()?),
        _ => member(json, step.non_null()?.text()),
    })
}

fn wrong_kind(json: &str, wanted: &str) -> Error {
    error!(
        InvalidParameterValue,
        "expected a JSON {wanted}, found a value of type {}",
        kind(json)
    )
}

fn array_items<'a>(a: &'a Arguments) -> Result<Vec<&'a str>> {
    items(a.text(0)).ok_or_else(|| wrong_kind(a.text(0), "array"))
}

fn object_members<'a>(a: &'a Arguments) -> Result<Vec<(String, &'a str)>> {
    members(a.text(0)).ok_or_else(|| wrong_kind(a.text(0), "object"))
}

fn has_key(json: &str, key: &str) -> bool {
    member(json, key).is_some()
        || items(json)
            .unwrap_or_else(|| vec![json])
            .contains(&json::quoted(key).as_str())
}

/// Only at the top does an array contain a bare scalar.
fn contains_at_top(whole: &str, part: &str) -> bool {
    match (kind(whole), kind(part)) {
        ("array", "string" | "number" | "boolean" | "null") => {
            contains(whole, &format!("[{part}]"))
        }
        _ => contains(whole, part),
    }
}

fn contains(whole: &str, part: &str) -> bool {
    if let (Some(whole), Some(part)) = (items(whole), items(part)) {
        return part
            .iter()
            .all(|part| whole.iter().any(|whole| contains(whole, part)));
    }
    match (kind(whole), members(part)) {
        ("object", Some(part)) => part
            .iter()
            .all(|(name, part)| member(whole, name).is_some_and(|whole| contains(whole, part))),
        ("number", _) => {
            let value = |json| Numeric::parse_significant(json).ok().map(Numeric::key);
            whole == part || value(whole).is_some_and(|whole| Some(whole) == value(part))
        }
        _ => whole == part,
    }
}

fn argument(a: &Arguments, i: usize) -> Result<String> {
    json::of(a.get(i), a.ty(i), a.context())
}

/// Checks the depth of built JSON, and brings it to the result's type.
fn finished(a: &Arguments, built: String) -> Result<Datum> {
    text::parse(&built, &a.site.returns, a.context())
}

fn object(a: &Arguments, members: Vec<(String, String)>) -> Result<Datum> {
    finished(a, json::object(&members, " : ", ", "))
}

fn build_array(a: &Arguments) -> Result<Datum> {
    let items = (0..a.values.len())
        .map(|i| argument(a, i))
        .collect::<Result<Vec<_>>>()?;
    finished(a, format!("[{}]", items.join(", ")))
}

fn pair(a: &Arguments, values: &[Datum], key: &Type, value: &Type) -> Result<(String, String)> {
    match values {
        [Datum::Null, _] => bail!(NullValueNotAllowed, "null value not allowed for object key"),
        [Datum::List(_), _] => bail!(
            InvalidParameterValue,
            "a key must be a scalar, not an array or a record"
        ),
        [name, member] => Ok((
            unquoted(&json::of(name, key, a.context())?).unwrap_or_default(),
            json::of(member, value, a.context())?,
        )),
        _ => bail!(
            InvalidParameterValue,
            "argument list must have even number of elements"
        ),
    }
}

fn build_object(a: &Arguments) -> Result<Datum> {
    let pairs = a
        .values
        .chunks(2)
        .enumerate()
        .map(|(i, values)| pair(a, values, a.ty(2 * i), a.ty(2 * i + 1)));
    object(a, pairs.collect::<Result<_>>()?)
}

fn aggregate_array(a: &Arguments) -> Result<Datum> {
    let ty = a.ty(0).item().unwrap_or(&Type::Text);
    let mut built = String::new();
    for item in a.list(0) {
        built += match item {
            _ if built.is_empty() => "",
            Datum::List(_) => ", \n ",
            _ => ", ",
        };
        built += &json::of(item, ty, a.context())?;
    }
    finished(a, format!("[{built}]"))
}

fn aggregate_object(a: &Arguments) -> Result<Datum> {
    let Some([(_, key), (_, value)]) = a.ty(0).item().and_then(Type::fields) else {
        return Err(Error::internal("an object is aggregated from pairs"));
    };
    let members = a
        .list(0)
        .iter()
        .map(|values| pair(a, values.list(), key, value))
        .collect::<Result<Vec<_>>>()?;
    let object = json::object(&members, " : ", ", ");
    finished(a, format!("{{ {} }}", &object[1..object.len() - 1]))
}
