//! The catalogs that describe the server: graphs, settings and connections.

use chrono::{Offset, TimeZone};
use chrono_tz::OffsetComponents;
use pergola_catalog::RoleId;
use pergola_types::{Interval, Result};

use super::{Row, Rows, access};
use crate::context::Context;
use crate::host::{Activity, Graph, Setting};

/// The owner of the system's own objects.
pub const ROLES: i64 = RoleId::FIRST_ADMIN.0 as i64;
/// The first oid of the databases, which are numbered by position.
pub const DATABASES: i64 = 1 << 27;
const DEFAULT_TABLESPACE: i64 = 1663;
const UTF8: i32 = 6;

pub(super) const ROWS: &[(&str, Rows)] = &[
    ("pg_database", |context| {
        let details = context.details()?;
        let database = |(oid, graph): (i64, &Graph)| {
            row![
                oid = oid,
                datname = &graph.name,
                datdba = access::oid(details.owner(graph.creator)),
                encoding = UTF8,
                datlocprovider = "c",
                datallowconn = true,
                datconnlimit = -1,
                dattablespace = DEFAULT_TABLESPACE,
                datcollate = "C",
                datctype = "C.UTF-8",
                datacl = details.graph_access_list(graph)
            ]
        };
        Ok((DATABASES..).zip(&details.graphs).map(database).collect())
    }),
    ("pg_tablespace", |_| {
        Ok(vec![row![
            oid = DEFAULT_TABLESPACE,
            spcname = "pg_default",
            spcowner = ROLES
        ]])
    }),
    ("pg_settings", |context| {
        Ok(context
            .details()?
            .settings
            .iter()
            .map(pg_settings)
            .collect())
    }),
    ("pg_stat_activity", |context| {
        Ok(context
            .details()?
            .activity
            .iter()
            .map(|activity| pg_stat_activity(activity, context))
            .collect())
    }),
    ("pg_stat_progress_copy", |context| {
        let copies = context
            .details()?
            .activity
            .iter()
            .filter_map(|activity| Some((activity, activity.copy.as_ref()?)));
        let rows = copies.map(|(activity, copy)| {
            row![
                pid = activity.process_id,
                datid = database_oid(&activity.graph, context),
                datname = &activity.graph,
                relid = copy.table.map_or(0, super::table_oid),
                command = if copy.is_from { "COPY FROM" } else { "COPY TO" },
                r#type = if copy.is_file { "FILE" } else { "PIPE" },
                bytes_processed = copy.bytes_processed as i64,
                bytes_total = copy.bytes_total as i64,
                tuples_processed = copy.rows as i64,
                tuples_excluded = 0,
                tuples_skipped = copy.rows_skipped as i64
            ]
        });
        Ok(rows.collect())
    }),
    ("pg_stat_gssapi", |context| {
        let connection = |activity: &Activity| {
            row![
                pid = activity.process_id,
                gss_authenticated = false,
                encrypted = false
            ]
        };
        Ok(context.details()?.activity.iter().map(connection).collect())
    }),
    ("pg_timezone_names", pg_timezone_names),
];

pub fn role_oid(name: &str, context: &Context) -> Option<i64> {
    Some(access::oid(context.details.get()?.roles.find(name)?.id))
}

fn database_oid(name: &str, context: &Context) -> Option<i64> {
    Some(
        DATABASES
            + context
                .details
                .get()?
                .graphs
                .iter()
                .position(|graph| graph.name == name)? as i64,
    )
}

fn pg_settings(setting: &Setting) -> Row {
    let choices = setting
        .choices
        .iter()
        .copied()
        .collect::<crate::types::Datum>();
    row![
        name = setting.name,
        setting = &setting.value,
        category = "Pergola",
        short_desc = setting.description,
        context = if setting.is_read_only {
            "internal"
        } else {
            "user"
        },
        vartype = setting.value_type,
        source = if setting.value == setting.default {
            "default"
        } else {
            "session"
        },
        enumvals = (!setting.choices.is_empty()).then_some(choices),
        boot_val = setting.default,
        reset_val = setting.default,
        pending_restart = false
    ]
}

fn pg_stat_activity(activity: &Activity, context: &Context) -> Row {
    row![
        datid = database_oid(&activity.graph, context),
        datname = &activity.graph,
        pid = activity.process_id,
        usesysid = role_oid(&activity.user, context),
        usename = &activity.user,
        application_name = &activity.application_name,
        backend_start = activity.start_micros,
        xact_start = activity.transaction_start_micros,
        query_start = activity.query_start_micros,
        state = activity.state,
        query = &activity.query,
        backend_type = "client backend"
    ]
}

fn pg_timezone_names(context: &Context) -> Result<Vec<Row>> {
    let now = crate::functions::calendar::civil(context.start_micros())?;
    let zone = |zone: &chrono_tz::Tz| {
        let offset = zone.offset_from_utc_datetime(&now);
        let utc_offset = Interval {
            micros: i64::from(offset.fix().local_minus_utc()) * 1_000_000,
            ..Interval::default()
        };
        row![
            name = zone.name(),
            abbrev = offset.to_string(),
            utc_offset = utc_offset,
            is_dst = !offset.dst_offset().is_zero()
        ]
    };
    Ok(chrono_tz::TZ_VARIANTS.iter().map(zone).collect())
}
