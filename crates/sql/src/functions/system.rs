//! Functions of the session, the server and the catalog.

use std::time::{Duration, Instant};

use pergola_catalog::Sequence;
use pergola_types::{Result, bail};

use super::{Arguments, Function, Needs, nullable, ok, rows_of, set, strict};
use crate::host::SettingChange;
use crate::system::names::{self, quote_identifier};
use crate::system::types::procedures;
use crate::system::{Class, DATABASES, Kind};
use crate::types::{Datum, NO_MODIFIER, Type, text};

pub const FUNCTIONS: &[Function] = &[
    strict("version() text", |a| ok(&a.context().details()?.version)).needing(Needs::Details),
    strict("current_database current_catalog() name", |a| {
        ok(&a.context().this_run().graph)
    }),
    strict("current_user current_role user() name", |a| {
        ok(&a.context().this_run().user)
    }),
    strict("current_schema() name", |a| {
        ok(schemas(a, a.options().search_path.listed()).next())
    }),
    strict("current_schemas(bool) name[]", |a| {
        let path = &a.options().search_path;
        Ok(match a.bool(0) {
            true => schemas(a, path.searched()).collect(),
            false => schemas(a, path.listed()).collect(),
        })
    }),
    strict("pg_backend_pid() int4", |a| {
        ok(a.context().this_run().process_id)
    }),
    strict("pg_postmaster_start_time() timestamptz", |a| {
        ok(a.context().details()?.start_micros)
    })
    .needing(Needs::Details),
    strict("pg_is_in_recovery() bool", |_| ok(false)),
    strict("getdatabaseencoding() name", |_| ok("UTF8")),
    strict("pg_encoding_to_char(int4) name", |a| {
        ok(if a.int(0) == 6 { "UTF8" } else { "" })
    }),
    strict("pg_char_to_encoding(name) int4", |a| {
        ok(if a.text(0).eq_ignore_ascii_case("UTF8") {
            6
        } else {
            -1
        })
    }),
    strict("pg_client_encoding() name", |a| {
        setting(a, "client_encoding", false)
    })
    .needing(Needs::Details),
    strict("current_setting(text, bool?) text", |a| {
        setting(a, a.text(0), a.bool(1))
    })
    .needing(Needs::Details),
    nullable("set_config(text, text, bool) text", |a| {
        let (name, value) = (a.text(0).to_owned(), a.given(1).map(Datum::text));
        let value = (a.context().details()?.spell_setting)(&name, value)?;
        let change = SettingChange {
            name,
            value: value.clone(),
            is_local: a.bool(2),
        };
        a.context().setting_changes.lock().push(change);
        ok(value)
    })
    .volatile()
    .needing(Needs::Completion),
    strict("pg_sleep(float8) void", sleep).volatile(),
    // No advisory lock can be taken, so none is held. Connection pools call this.
    strict("pg_advisory_unlock_all() void", |_| ok("")),
    strict("nextval(regclass) int8", |a| {
        ok(a.context()
            .session
            .snapshot
            .next_values(sequence(a)?.id, 1)?
            .pop())
    })
    .volatile()
    .needing(Needs::Transaction),
    strict("currval(regclass) int8", |a| {
        ok(a.context()
            .session
            .snapshot
            .current_value(sequence(a)?.id)?)
    })
    .volatile(),
    strict("pg_get_serial_sequence(text, text) text", |a| {
        let table =
            a.context()
                .objects()
                .class(names::to_object(a.text(0), &Type::RegClass, a.context())?);
        let column = table.and_then(|table| {
            table
                .attributes(a.context())
                .find(|(_, column)| column.name.eq_ignore_ascii_case(a.text(1)))
        });
        let sequence = column.and_then(|(_, column)| {
            a.context()
                .session
                .snapshot
                .catalog()
                .sequence_by_id(column.sequence?)
        });
        ok(sequence.map(|sequence| format!("public.{}", quote_identifier(&sequence.name))))
    }),
    strict("to_regclass(text) regclass", object_or_null),
    strict("to_regtype(text) regtype", object_or_null),
    strict("to_regproc(text) regproc", object_or_null),
    strict("to_regnamespace(text) regnamespace", object_or_null),
    strict("to_regrole(text) regrole", object_or_null).needing(Needs::Details),
    nullable("format_type(oid, int4) text", |a| {
        let modifier = a
            .given(1)
            .map_or(NO_MODIFIER, |modifier| modifier.int().max(-1) as i32);
        let unknown = || if a.int(0) == 0 { "-" } else { "???" }.to_owned();
        ok(a.given(0)
            .map(|oid| names::type_name(oid.int(), modifier).unwrap_or_else(unknown)))
    }),
    strict("pg_get_userbyid(oid) name", |a| {
        ok(names::role_name(a.int(0), a.context())
            .map_or_else(|| format!("unknown (OID={})", a.int(0)), str::to_owned))
    })
    .needing(Needs::Details),
    // A default is stored as its text.
    strict("pg_get_expr(pg_node_tree, oid, bool?) text", |a| {
        ok(a.text(0))
    }),
    strict("pg_get_constraintdef(oid, bool?) text", |a| {
        let objects = a.context().objects();
        ok(objects
            .constraints
            .iter()
            .find(|found| found.oid == a.int(0))
            .and_then(|found| objects.constraint_definition(found)))
    }),
    strict("pg_get_indexdef(oid, int4?, bool?) text", |a| {
        match a.int(1) {
            0 => ok(class(a).and_then(|index| a.context().objects().index_definition(index))),
            column => ok(class(a).map(|index| index.column_list(&[column]))),
        }
    }),
    strict("pg_get_viewdef(oid, any?) text", |a| {
        view_definition(class(a))
    }),
    strict("pg_get_viewdef(text, bool?) text", |a| {
        view_definition(a.context().objects().class(names::to_object(
            a.text(0),
            &Type::RegClass,
            a.context(),
        )?))
    }),
    strict("pg_get_function_result(oid) text", |a| {
        let with_set = |overload: &super::Overload| {
            [
                if overload.function.returns_set() {
                    "SETOF "
                } else {
                    ""
                },
                &overload.return_name(),
            ]
            .concat()
        };
        ok(overload(a).map(with_set))
    }),
    strict(
        "pg_get_function_arguments pg_get_function_identity_arguments(oid) text",
        |a| ok(overload(a).map(|overload| overload.parameter_names().join(", "))),
    ),
    // PostgreSQL gives null, or no rows, for an oid that is not of such an object. Here none is.
    strict("pg_get_triggerdef pg_get_ruledef(oid, bool?) text", |_| {
        Ok(Datum::Null)
    }),
    strict(
        "pg_get_partkeydef pg_get_statisticsobjdef pg_get_statisticsobjdef_columns \
         pg_get_function_sqlbody(oid) text",
        |_| Ok(Datum::Null),
    ),
    strict("shobj_description(oid, name) text", |_| Ok(Datum::Null)),
    set(
        "pg_partition_ancestors(regclass) record(relid regclass)",
        |_| rows_of(Vec::<Datum>::new()),
    ),
    strict("pg_relation_is_publishable(regclass) bool", |a| {
        ok(class(a).map(|_| false))
    }),
    strict("pg_tablespace_location(oid) text", |_| ok("")),
    strict("obj_description(oid, name?) text", |a| {
        ok(class(a)
            .filter(|_| {
                a.given(1)
                    .is_none_or(|catalog| catalog.text() == "pg_class")
            })
            .and_then(|class| class.comment.as_ref()))
    }),
    strict("col_description(oid, int4) text", |a| {
        ok(class(a).and_then(|class| class.attribute(a.int(1))?.comment.as_ref()))
    }),
    strict("pg_table_is_visible(oid) bool", |a| {
        ok(class(a).map(|class| a.context().objects().is_visible(class)))
    }),
    // All of these are in pg_catalog, which is always searched.
    strict(
        "pg_type_is_visible pg_function_is_visible pg_collation_is_visible \
         pg_operator_is_visible pg_opclass_is_visible pg_opfamily_is_visible \
         pg_conversion_is_visible pg_statistics_obj_is_visible(oid) bool",
        |_| ok(true),
    ),
    strict("pg_my_temp_schema() oid", |a| {
        let has_tables = a.context().this_run().temp_tables.iter().next().is_some();
        ok(if has_tables {
            names::to_object("pg_temp_1", &Type::RegNamespace, a.context())?
        } else {
            0
        })
    }),
    // A connection sees no other's temporary tables.
    strict("pg_is_other_temp_schema(oid) bool", |_| ok(false)),
    strict(
        "pg_relation_size pg_table_size pg_total_relation_size(regclass) int8",
        |a| ok(class(a).map(stored_bytes)),
    ),
    // Scans are not counted.
    strict("pg_stat_get_numscans(oid) int8", |_| Ok(Datum::Null)),
    // Key indexes are built in memory.
    strict(
        "pg_indexes_size(regclass) int8",
        |a| ok(class(a).map(|_| 0)),
    ),
    strict("pg_database_size(name) int8", |a| {
        database_size(a, a.text(0))
    })
    .needing(Needs::Details),
    strict("pg_database_size(oid) int8", |a| {
        let graph = usize::try_from(a.int(0) - DATABASES)
            .ok()
            .and_then(|position| a.context().details.get()?.graphs.get(position));
        graph.map_or(Ok(Datum::Null), |graph| database_size(a, &graph.name))
    })
    .needing(Needs::Details),
    strict("pg_tablespace_size(oid) int8", |a| {
        ok(a.context()
            .details()?
            .graphs
            .iter()
            .map(|graph| (graph.stored_bytes)() as i64)
            .sum::<i64>())
    })
    .needing(Needs::Details),
    strict("pg_size_pretty(int8) text", |a| {
        ok(pretty_size(a.int(0).into()))
    }),
    strict("pg_size_pretty(numeric) text", |a| {
        ok(a.numeric(0).to_integer().map(pretty_size))
    }),
    set(
        "pg_get_keywords() record(word text, catcode char, catdesc text)",
        |_| {
            let description = |category| match category {
                "R" => "reserved",
                "T" => "reserved (can be function or type name)",
                _ => "unreserved (cannot be function or type name)",
            };
            rows_of(names::keywords().map(|(word, category)| {
                [word, category, description(category)]
                    .into_iter()
                    .collect::<Datum>()
            }))
        },
    ),
    set(
        "pg_options_to_table(text[]) record(option_name text, option_value text)",
        |a| {
            let options = a.list(0).iter().map(|option| option.text().splitn(2, '='));
            rows_of(
                options
                    .map(|mut parts| [parts.next(), parts.next()].into_iter().collect::<Datum>()),
            )
        },
    ),
];

fn class<'a>(a: &'a Arguments) -> Option<&'a Class> {
    a.context().objects().class(a.int(0))
}

fn overload(a: &Arguments) -> Option<&'static super::Overload> {
    procedures()
        .iter()
        .find(|procedure| procedure.oid == a.int(0))?
        .overload
}

fn sequence<'a>(a: &'a Arguments) -> Result<&'a Sequence> {
    match class(a).map(|class| &class.kind) {
        Some(Kind::Sequence(sequence)) => Ok(sequence),
        _ => bail!(
            WrongObjectType,
            "{} is not a sequence",
            text::format(a.get(0), a.ty(0), a.context())?
        ),
    }
}

fn object_or_null(a: &Arguments) -> Result<Datum> {
    ok(names::to_object(a.text(0), &a.site.returns, a.context()).ok())
}

fn view_definition(class: Option<&Class>) -> Result<Datum> {
    match class.map(|class| &class.kind) {
        Some(Kind::View(query)) => ok(query.as_ref()),
        _ => Ok(Datum::Null),
    }
}

/// The schema of temporary tables exists only while there are some.
fn schemas<'a>(
    a: &'a Arguments,
    path: impl Iterator<Item = &'static str> + 'a,
) -> impl Iterator<Item = &'static str> + 'a {
    path.filter_map(|schema| match schema {
        "pg_temp" => (!a.context().this_run().temp_tables.is_empty()).then_some("pg_temp_1"),
        _ => Some(schema),
    })
}

fn setting(a: &Arguments, name: &str, may_be_missing: bool) -> Result<Datum> {
    let (details, changes) = (a.context().details()?, a.context().setting_changes.lock());
    let mut values = (changes
        .iter()
        .rev()
        .map(|change| (&*change.name, &change.value)))
    .chain(
        details
            .settings
            .iter()
            .map(|setting| (setting.name, &setting.value)),
    )
    .chain(
        details
            .custom_settings
            .iter()
            .map(|(name, value)| (&**name, value)),
    );
    match values.find(|known| known.0.eq_ignore_ascii_case(name)) {
        None if !may_be_missing => bail!(
            UndefinedObject,
            "unrecognized configuration parameter \"{name}\""
        ),
        found => ok(found.map(|known| known.1)),
    }
}

fn stored_bytes(class: &Class) -> i64 {
    match class.kind {
        Kind::Table { bytes, .. } => bytes as i64,
        _ => 0,
    }
}

fn database_size(a: &Arguments, name: &str) -> Result<Datum> {
    let details = a.context().details()?;
    match details
        .graphs
        .iter()
        .find(|graph| graph.name.eq_ignore_ascii_case(name))
    {
        Some(graph) => ok((graph.stored_bytes)() as i64),
        None => bail!(InvalidCatalogName, "database \"{name}\" does not exist"),
    }
}

fn pretty_size(bytes: i128) -> String {
    if bytes.unsigned_abs() < 10 * 1024 {
        return format!("{bytes} bytes");
    }
    // In half units, so that the last step can round.
    let mut halves = bytes / 512;
    for unit in ["kB", "MB", "GB", "TB"] {
        if halves.abs() < 20 * 1024 - 1 {
            return format!("{} {unit}", (halves + halves.signum()) / 2);
        }
        halves /= 1024;
    }
    format!("{} PB", (halves + halves.signum()) / 2)
}

fn sleep(a: &Arguments) -> Result<Datum> {
    let (start, step) = (Instant::now(), Duration::from_millis(5));
    while start.elapsed().as_secs_f64() < a.float(0) {
        a.context().check_interrupt()?;
        std::thread::sleep(step);
    }
    ok("")
}
