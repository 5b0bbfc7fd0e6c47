//! The catalogs of what is built in: types, functions, collations and the like.

use std::sync::LazyLock;

use pergola_pgcodec::PgType;
use pergola_types::Result;

use super::{ROLES, Row, Rows};
use crate::context::Context;
use crate::functions::{Overload, overloads};
use crate::types::{Datum, Type};

const CATALOG: i64 = 11;
const INTERNAL_LANGUAGE: i64 = 12;
const DEFAULT_COLLATION: i64 = 100;
const C_COLLATION: i64 = 950;
pub const HEAP: i64 = 2;
pub const HASH: i64 = 405;
pub const PSEUDO_TYPES: [(i64, &str); 6] = [
    (2249, "record"),
    (2276, "any"),
    (2277, "anyarray"),
    (2279, "trigger"),
    (2283, "anyelement"),
    (2776, "anynonarray"),
];

pub(super) const ROWS: &[(&str, Rows)] = &[
    ("pg_type", pg_type),
    ("pg_proc", |_| {
        Ok(procedures().iter().map(pg_proc).collect())
    }),
    ("pg_am", |_| {
        Ok(vec![
            row![oid = HEAP, amname = "heap", amtype = "t"],
            row![oid = HASH, amname = "hash", amtype = "i"],
        ])
    }),
    ("pg_language", |_| {
        Ok(vec![row![
            oid = INTERNAL_LANGUAGE,
            lanname = "internal",
            lanowner = ROLES
        ]])
    }),
    ("pg_opclass", |_| {
        let class = |pg: PgType| {
            row![
                oid = operator_class(&Type::from_pg(pg)),
                opcmethod = HASH,
                opcname = format!("{}_ops", pg.name()),
                opcnamespace = CATALOG,
                opcowner = ROLES,
                opcintype = i64::from(pg.oid()),
                opcdefault = true
            ]
        };
        Ok(PgType::all().filter(|pg| !pg.is_array).map(class).collect())
    }),
    ("pg_collation", |_| {
        let collation = |(oid, name, provider): (i64, &str, &str)| {
            row![
                oid = oid,
                collname = name,
                collnamespace = CATALOG,
                collowner = ROLES,
                collprovider = provider,
                collisdeterministic = true,
                collencoding = -1,
                collcollate = (provider == "c").then_some(name),
                collctype = (provider == "c").then_some(name)
            ]
        };
        Ok([
            (DEFAULT_COLLATION, "default", "d"),
            (C_COLLATION, "C", "c"),
            (951, "POSIX", "c"),
        ]
        .map(collation)
        .into())
    }),
];

pub fn type_with_oid(oid: i64) -> Option<Type> {
    PgType::from_oid(oid.try_into().ok()?).map(Type::from_pg)
}

pub fn operator_class(ty: &Type) -> i64 {
    7000 + ty.oid()
}

/// What `pg_type` and `pg_attribute` both say of a type.
pub struct Layout {
    pub length: i64,
    pub is_by_value: bool,
    pub alignment: &'static str,
    pub storage: &'static str,
    pub collation: i64,
}

impl Layout {
    pub fn of(ty: &Type) -> Self {
        let length = i64::from(ty.pg().length());
        Self {
            length,
            is_by_value: (1..=8).contains(&length),
            alignment: match (length, ty) {
                (8, _) | (_, Type::Interval) => "d",
                (1 | 16 | 64, _) => "c",
                (2, _) => "s",
                _ => "i",
            },
            storage: match ty {
                Type::Numeric => "m",
                _ if length == -1 => "x",
                _ => "p",
            },
            collation: match ty.item().unwrap_or(ty) {
                Type::Name => C_COLLATION,
                item if item.is_string() => DEFAULT_COLLATION,
                _ => 0,
            },
        }
    }
}

pub struct Procedure {
    pub oid: i64,
    pub name: String,
    /// `None` for the functions that read and write a type. They cannot be called, but drivers
    /// recognise a type's wire format by their names.
    pub overload: Option<&'static Overload>,
}

const CODECS: [&str; 4] = ["in", "out", "recv", "send"];

fn codec_name(pg: PgType, codec: &str) -> String {
    let has_underscore =
        "date time timestamp timestamptz interval numeric uuid json jsonb void pg_node_tree";
    match pg.name() {
        _ if pg.is_array => format!("array_{codec}"),
        name if has_underscore.split(' ').any(|known| known == name) => format!("{name}_{codec}"),
        name => format!("{name}{codec}"),
    }
}

pub fn procedures() -> &'static [Procedure] {
    static PROCEDURES: LazyLock<Vec<Procedure>> = LazyLock::new(|| {
        const FIRST_OID: i64 = 5000;
        let codecs: std::collections::BTreeSet<_> = PgType::all()
            .flat_map(|pg| CODECS.map(|codec| codec_name(pg, codec)))
            .collect();
        let named = overloads()
            .iter()
            .filter(|(name, _)| name.starts_with(char::is_alphabetic));
        let functions = named.flat_map(|(name, overloads)| {
            overloads
                .iter()
                .map(|overload| (name.to_string(), Some(overload)))
        });
        let all = codecs.into_iter().map(|name| (name, None)).chain(functions);
        (FIRST_OID..)
            .zip(all)
            .map(|(oid, (name, overload))| Procedure {
                oid,
                name,
                overload,
            })
            .collect()
    });
    &PROCEDURES
}

fn oid_of_type_named(name: &str) -> i64 {
    let pseudo = PSEUDO_TYPES
        .iter()
        .find(|pseudo| pseudo.1 == name.trim_matches('"'))
        .map(|pseudo| pseudo.0);
    pseudo
        .or_else(|| Some(Type::named(name)?.oid()))
        .unwrap_or(0)
}

fn pg_proc(procedure: &Procedure) -> Row {
    let parameters = procedure
        .overload
        .map(Overload::parameter_names)
        .unwrap_or_default();
    let function = procedure.overload.map(|overload| overload.function);
    row![
        oid = procedure.oid,
        proname = &procedure.name,
        pronamespace = CATALOG,
        proowner = ROLES,
        prolang = INTERNAL_LANGUAGE,
        procost = 1.0,
        prokind = "f",
        proparallel = "s",
        prosrc = &procedure.name,
        pronargs = parameters.len(),
        proisstrict = function.is_none_or(|function| function.is_strict),
        proretset = function.is_some_and(|function| function.returns_set()),
        provolatile = if function.is_some_and(|function| function.is_volatile) {
            "v"
        } else {
            "s"
        },
        prorettype = procedure
            .overload
            .map_or(0, |overload| oid_of_type_named(&overload.return_name())),
        proargtypes = parameters
            .iter()
            .map(|name| oid_of_type_named(name))
            .collect::<Datum>()
    ]
}

fn pg_type(_: &Context) -> Result<Vec<Row>> {
    let real = |pg: PgType| {
        let ty = Type::from_pg(pg);
        let (layout, is_pseudo) = (Layout::of(&ty), matches!(ty, Type::Unknown | Type::Void));
        let codec = |codec| {
            let name = codec_name(pg, codec);
            procedures()
                .iter()
                .find(|procedure| procedure.name == name)
                .map_or(0, |procedure| procedure.oid)
        };
        let category = match ty {
            Type::Bool => "B",
            Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz => "D",
            Type::Interval => "T",
            Type::Char | Type::PgNodeTree => "Z",
            Type::Unknown => "X",
            Type::Void => "P",
            _ if ty.item().is_some() => "A",
            _ if ty.is_number() || ty.is_oid() => "N",
            _ if ty.is_string() => "S",
            _ => "U",
        };
        row![
            oid = ty.oid(),
            typname = pg.name(),
            typlen = layout.length,
            typbyval = layout.is_by_value,
            typtype = if is_pseudo { "p" } else { "b" },
            typcategory = category,
            typispreferred = matches!(
                ty,
                Type::Bool
                    | Type::Text
                    | Type::Oid
                    | Type::Float8
                    | Type::TimestampTz
                    | Type::Interval
            ),
            typelem = ty.item().map_or(0, Type::oid),
            typarray = if pg.is_array {
                0
            } else {
                ty.clone().array().oid()
            },
            typinput = codec("in"),
            typoutput = codec("out"),
            typreceive = codec("recv"),
            typsend = codec("send"),
            typalign = layout.alignment,
            typstorage = layout.storage,
            typcollation = layout.collation
        ]
    };
    let pseudo = |(oid, name): (i64, &str)| {
        row![
            oid = oid,
            typname = name,
            typlen = -1,
            typtype = "p",
            typcategory = "P",
            typalign = "d",
            typstorage = "x"
        ]
    };
    let common = row![
        typnamespace = CATALOG,
        typowner = ROLES,
        typisdefined = true,
        typdelim = ",",
        typtypmod = -1
    ];
    Ok(PgType::all()
        .map(real)
        .chain(PSEUDO_TYPES.map(pseudo))
        .map(|row| [row, common.clone()].concat())
        .collect())
}
