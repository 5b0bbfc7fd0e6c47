//! Names of objects as text: quoting them, and the `reg*` types that stand for them.

use pergola_catalog::RoleId;
use pergola_types::{Error, Result, error};

use super::objects::{NAMESPACES, namespace_oid};
use super::role_oid;
use super::types::{PSEUDO_TYPES, procedures, type_with_oid};
use crate::context::Context;
use crate::parse::parse_type;
use crate::types::Type;

/// The words that cannot be every kind of name, each with its category in `pg_get_keywords`.
pub fn keywords() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("keywords.txt")
        .split("\n\n")
        .flat_map(|group| {
            group[1..]
                .split_whitespace()
                .map(|word| (word, &group[..1]))
        })
}

pub fn quote_identifier(name: &str) -> String {
    let is_plain = name.starts_with(|c: char| !c.is_ascii_digit())
        && name
            .chars()
            .all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_'));
    if is_plain && !keywords().any(|(word, _)| word == name) {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

pub fn quote_literal(text: &str) -> String {
    format!(
        "{}'{}'",
        if text.contains('\\') { "E" } else { "" },
        text.replace('\\', "\\\\").replace('\'', "''")
    )
}

/// The schema, if there is one, and the last part of a dotted name.
pub fn split_name(text: &str) -> (Option<String>, String) {
    let (mut schema, mut name, mut is_quoted, mut chars) =
        (None, String::new(), false, text.trim().chars().peekable());
    while let Some(c) = chars.next() {
        match c {
            '"' if is_quoted && chars.next_if_eq(&'"').is_some() => name.push('"'),
            '"' => is_quoted = !is_quoted,
            '.' if !is_quoted => schema = Some(std::mem::take(&mut name)),
            _ if c.is_whitespace() && !is_quoted => {}
            _ => name.push(if is_quoted { c } else { c.to_ascii_lowercase() }),
        }
    }
    (schema, name)
}

pub fn type_name(oid: i64, modifier: i32) -> Option<String> {
    let pseudo = || {
        PSEUDO_TYPES
            .iter()
            .find(|pseudo| pseudo.0 == oid)
            .map(|pseudo| pseudo.1.to_owned())
    };
    type_with_oid(oid)
        .map(|ty| ty.with_modifier(modifier))
        .or_else(pseudo)
}

pub fn role_name(oid: i64, context: &Context) -> Option<&str> {
    let id = RoleId(u32::try_from(oid).ok()?);
    Some(&context.details.get()?.roles.get(id)?.name)
}

/// An oid that names nothing is shown as its number.
pub fn of_object(oid: i64, ty: &Type, context: &Context) -> Result<String> {
    let name = match ty {
        _ if oid == 0 => Some("-".to_owned()),
        Type::RegClass => {
            context
                .objects()
                .class(oid)
                .map(|class| match quote_identifier(&class.name) {
                    name if context.objects().is_visible(class) => name,
                    name => format!("{}.{name}", class.schema),
                })
        }
        Type::RegType => type_name(oid, -1),
        Type::RegProc => procedures()
            .iter()
            .find(|procedure| procedure.oid == oid)
            .map(|procedure| procedure.name.clone()),
        Type::RegNamespace => NAMESPACES
            .iter()
            .find(|namespace| namespace.0 == oid)
            .map(|namespace| namespace.1.to_owned()),
        _ => role_name(oid, context).map(quote_identifier),
    };
    Ok(name.unwrap_or_else(|| oid.to_string()))
}

pub fn to_object(text: &str, ty: &Type, context: &Context) -> Result<i64> {
    if let Ok(oid) = if text == "-" {
        Ok(0)
    } else {
        text.parse::<u32>()
    } {
        return Ok(oid.into());
    }
    let (schema, name) = split_name(text);
    let missing =
        |kind: &str| -> Error { error!(UndefinedObject, "{kind} \"{name}\" does not exist") };
    match ty {
        Type::RegClass => {
            let class = context.objects().class_named(schema.as_deref(), &name);
            class
                .map(|class| class.oid)
                .ok_or_else(|| error!(UndefinedTable, "relation \"{name}\" does not exist"))
        }
        Type::RegType => match PSEUDO_TYPES.iter().find(|pseudo| pseudo.1 == name) {
            Some(pseudo) => Ok(pseudo.0),
            None => Ok(
                crate::bind::type_of(&parse_type(text).ok_or_else(|| missing("type"))?)?
                    .0
                    .oid(),
            ),
        },
        Type::RegProc => {
            let found = procedures()
                .iter()
                .find(|procedure| Some(&*procedure.name) == name.split('(').next());
            found
                .map(|procedure| procedure.oid)
                .ok_or_else(|| error!(UndefinedFunction, "function \"{name}\" does not exist"))
        }
        Type::RegNamespace => namespace_oid(&name)
            .ok_or_else(|| error!(InvalidSchemaName, "schema \"{name}\" does not exist")),
        _ => role_oid(&name, context).ok_or_else(|| missing("role")),
    }
}
