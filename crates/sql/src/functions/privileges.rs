//! Functions that ask what a role may do, and those that stop another connection.

use pergola_catalog::{Privileges, RoleId};
use pergola_types::{Result, bail, error};

use super::{Arguments, Function, Needs, ok, strict};
use crate::host::Signal;
use crate::system::{Access, DATABASES, names};
use crate::types::{Datum, Type};

pub const FUNCTIONS: &[Function] = &[
    strict("session_user() name", |a| {
        let details = a.context().details()?;
        ok(details.name_of(details.login))
    })
    .needing(Needs::Details),
    strict(
        "has_table_privilege has_any_column_privilege has_sequence_privilege(any, any, any?) bool",
        |a| on_class(&Question::of(a, 1)?),
    )
    .needing(Needs::Details),
    // No privilege is granted on a column alone.
    strict("has_column_privilege(any, any, any, any?) bool", |a| on_class(&Question::of(a, 2)?)).needing(Needs::Details),
    strict("has_database_privilege(any, any, any?) bool", |a| on_graph(&Question::of(a, 1)?)).needing(Needs::Details),
    strict("has_schema_privilege(any, any, any?) bool", |a| on_schema(&Question::of(a, 1)?)).needing(Needs::Details),
    strict(
        "has_function_privilege has_type_privilege has_language_privilege has_tablespace_privilege(any, any, any?) bool",
        |a| {
            let question = Question::of(a, 1)?;
            let is_admin = question.is_admin()?;
            question.answer(is_admin, |word| match word {
                "EXECUTE" | "USAGE" => Some(true),
                "CREATE" => Some(is_admin),
                _ => None,
            })
        },
    )
    .needing(Needs::Details),
    strict("pg_has_role(any, any, any?) bool", |a| {
        let (question, roles) = (Question::of(a, 1)?, &a.context().details()?.roles);
        let group = role_of(question.object, a)?;
        let has_it = question.role.is_some_and(|role| roles.has_role(role, group));
        question.answer(question.is_admin()?, |word| matches!(word, "MEMBER" | "USAGE" | "SET").then_some(has_it))
    })
    .needing(Needs::Details),
    strict("pg_cancel_backend(int4) bool", |a| signal(a, Signal::Cancel)).volatile().needing(Needs::Details),
    strict("pg_terminate_backend(int4, int8?) bool", |a| signal(a, Signal::Terminate)).volatile().needing(Needs::Details),
];

fn signal(a: &Arguments, signal: Signal) -> Result<Datum> {
    ok((a.context().details()?.signal)(a.int(0) as i32, signal)?)
}

/// The arguments `[role,] object, … privileges`. A role or an object is a name or an oid.
struct Question<'a> {
    arguments: &'a Arguments<'a>,
    role: Option<RoleId>,
    object: &'a Datum,
    column: Option<&'a Datum>,
    privileges: &'a str,
}

impl<'a> Question<'a> {
    /// `width` is the number of arguments that name the object.
    fn of(arguments: &'a Arguments<'a>, width: usize) -> Result<Self> {
        let count = arguments.values.len();
        let names_role = count > width + 1;
        Ok(Self {
            arguments,
            role: match names_role {
                true => Some(role_of(arguments.get(0), arguments)?),
                false => arguments.context().details()?.role,
            },
            object: arguments.get(usize::from(names_role)),
            column: (width > 1).then(|| arguments.get(count - 2)),
            privileges: arguments.text(count - 1),
        })
    }

    fn object_oid(&self, ty: &Type) -> Result<i64> {
        match self.object {
            Datum::Text(_) => names::to_object(self.object.text(), ty, self.arguments.context()),
            oid => Ok(oid.int()),
        }
    }

    fn is_admin(&self) -> Result<bool> {
        let roles = &self.arguments.context().details()?.roles;
        Ok(self.role.is_some_and(|role| roles.is_admin(role)))
    }

    /// Whether any of the privileges is held. `holds` gives `None` for a word that is none.
    fn answer(&self, may_grant: bool, holds: impl Fn(&str) -> Option<bool>) -> Result<Datum> {
        let mut has_any = false;
        for asked in self.privileges.split(',').map(str::trim) {
            let upper = asked.to_ascii_uppercase();
            let plain = upper
                .strip_suffix(" WITH GRANT OPTION")
                .or(upper.strip_suffix(" WITH ADMIN OPTION"));
            let Some(is_held) = holds(plain.unwrap_or(&upper)) else {
                bail!(
                    InvalidParameterValue,
                    "unrecognized privilege type: \"{asked}\""
                );
            };
            has_any |= is_held && (plain.is_none() || may_grant);
        }
        ok(has_any)
    }
}

fn role_of(role: &Datum, a: &Arguments) -> Result<RoleId> {
    match role {
        Datum::Text(_) if role.text() == "public" => Ok(RoleId::PUBLIC),
        Datum::Text(_) => Ok(a.context().details()?.roles.require(role.text())?.id),
        oid => Ok(RoleId(u32::try_from(oid.int()).unwrap_or(u32::MAX))),
    }
}

fn on_class(question: &Question) -> Result<Datum> {
    let context = question.arguments.context();
    let Some(class) = context
        .objects()
        .class(question.object_oid(&Type::RegClass)?)
    else {
        return Ok(Datum::Null);
    };
    if let Some(column @ Datum::Text(_)) = question.column
        && let (name, mut known) = (column.text(), class.attributes(context).peekable())
        // A view's columns are known only to a statement that lists them.
        && known.peek().is_some()
        && !known.any(|(_, known)| known.name.eq_ignore_ascii_case(name))
    {
        bail!(
            UndefinedColumn,
            "column \"{name}\" of relation \"{}\" does not exist",
            class.name
        );
    }
    let access = Access::of(question.role, context)?;
    let (held, owns) = (access.held(class), access.owns(class));
    question.answer(owns, |word| match word {
        "TRUNCATE" => Some(held.has_all(Privileges::DELETE)),
        "REFERENCES" | "TRIGGER" => Some(owns),
        _ => Privileges::named(word)
            .filter(|one| (Privileges::OF_TABLE | Privileges::OF_SEQUENCE).has_all(*one))
            .map(|one| held.has_all(one)),
    })
}

fn on_graph(question: &Question) -> Result<Datum> {
    let details = question.arguments.context().details()?;
    let graph =
        match question.object {
            name @ Datum::Text(_) => {
                let name = name.text();
                let found = details
                    .graphs
                    .iter()
                    .find(|graph| graph.name.eq_ignore_ascii_case(name));
                Some(found.ok_or_else(|| {
                    error!(InvalidCatalogName, "database \"{name}\" does not exist")
                })?)
            }
            oid => (DATABASES..)
                .zip(&details.graphs)
                .find(|(own, _)| *own == oid.int())
                .map(|(_, graph)| graph),
        };
    let Some(graph) = graph else {
        return Ok(Datum::Null);
    };
    let rights = details.rights(question.role, graph);
    question.answer(rights.owns_graph(), |word| match word {
        "TEMP" | "TEMPORARY" => Some(true),
        _ => Privileges::named(word)
            .filter(|one| Privileges::OF_GRAPH.has_all(*one))
            .map(|one| rights.on_graph().has_all(one)),
    })
}

fn on_schema(question: &Question) -> Result<Datum> {
    let context = question.arguments.context();
    let is_public = question.object_oid(&Type::RegNamespace)?
        == names::to_object("public", &Type::RegNamespace, context)?;
    let details = context.details()?;
    let (rights, is_admin) = (
        details.rights(question.role, &details.graph),
        question.is_admin()?,
    );
    question.answer(rights.owns_graph(), |word| match word {
        "USAGE" => Some(true),
        "CREATE" => Some(is_admin || is_public && rights.on_graph().has_all(Privileges::CREATE)),
        _ => None,
    })
}
