//! The server around a connection, as SQL's catalogs show it.

use std::sync::Arc;

use pergola_catalog::{RoleId, Roles};
use pergola_sql::{Activity, Details, Graph, Setting, Signal};
use pergola_types::{Result, bail, error};

use crate::activity::Activities;
use crate::settings::{Definition, Kind};
use crate::{CancelHandle, Connection, TransactionStatus, mask_passwords};

/// The role that looks at the other connections.
#[derive(Clone)]
struct Observer {
    roles: Arc<Roles>,
    role: Option<RoleId>,
    process_id: i32,
}

impl Observer {
    fn may_see(&self, activity: &crate::activity::Activity) -> bool {
        activity.process_id == self.process_id
            || self
                .role
                .is_some_and(|role| self.roles.has_role(role, activity.role))
    }

    /// Returns whether there is such a connection.
    fn signal(&self, activities: &Activities, process_id: i32, signal: Signal) -> Result<bool> {
        let Some(target) = activities.find(process_id) else {
            return Ok(false);
        };
        let is_admin = self.role.is_some_and(|role| self.roles.is_admin(role));
        if !is_admin && (self.roles.is_admin(target.role) || !self.may_see(&target)) {
            bail!(
                InsufficientPrivilege,
                "permission denied to stop a connection of another role"
            );
        }
        let target = CancelHandle(target);
        match signal {
            Signal::Cancel => target.cancel(error!(
                QueryCanceled,
                "canceling statement due to user request"
            )),
            Signal::Terminate => target.terminate(),
        }
        Ok(true)
    }

    fn activity(&self, activity: &crate::activity::Activity) -> Activity {
        let (state, is_visible) = (activity.state.lock(), self.may_see(activity));
        let role = self.roles.get(activity.role);
        Activity {
            process_id: activity.process_id,
            user: role.map_or(&activity.user, |role| &role.name).clone(),
            graph: state.graph.clone(),
            application_name: state.application_name.clone(),
            state: match state.status {
                _ if state.running.is_some() => "active",
                TransactionStatus::Idle => "idle",
                TransactionStatus::InTransaction => "idle in transaction",
                TransactionStatus::Failed => "idle in transaction (aborted)",
            },
            query: match &state.statement {
                _ if !is_visible => "<insufficient privilege>".to_owned(),
                Some(statement) => mask_passwords(statement.text()).into_owned(),
                None => String::new(),
            },
            start_micros: activity.connected_micros,
            transaction_start_micros: state.transaction_micros,
            query_start_micros: state.statement.as_ref().map(|_| state.statement_micros),
            copy: state.copy.clone().filter(|_| is_visible),
        }
    }
}

impl Connection {
    pub(super) fn details(&self) -> Result<Details> {
        let (_, protocol_version) = self.setting("server_version")?;
        let (architecture, system) = (std::env::consts::ARCH, std::env::consts::OS);
        let (roles, activities) = (self.roles()?, self.database.activities.clone());
        let observer = Observer {
            role: self.identity().role(&roles),
            roles: roles.clone(),
            process_id: self.process_id(),
        };
        let (settings, initial) = (self.session.settings.clone(), self.initial_settings.clone());
        Ok(Details {
            version: format!(
                "PostgreSQL {protocol_version} (Pergola {}) on {architecture}-{system}",
                env!("CARGO_PKG_VERSION")
            ),
            start_micros: self.database.started_micros,
            graphs: self.registry().graphs.iter().map(graph).collect(),
            graph: graph(&self.session.graph),
            roles,
            login: self.activity.role,
            role: observer.role,
            settings: self.all_settings()?.into_iter().map(setting).collect(),
            custom_settings: settings.custom(),
            spell_setting: Box::new(move |name, value| settings.spelling(name, value, &initial)),
            activity: activities
                .all()
                .iter()
                .map(|one| observer.activity(one))
                .collect(),
            signal: Box::new(move |process_id, signal| {
                observer.signal(&activities, process_id, signal)
            }),
        })
    }
}

fn graph(graph: &Arc<crate::graphs::Graph>) -> Graph {
    let (id, name, creator) = (graph.id, graph.name.clone(), graph.creator);
    let graph = graph.clone();
    let stored_bytes = Box::new(move || {
        let snapshot = graph.store().snapshot();
        let nodes = snapshot.catalog().node_tables().map(|table| table.id);
        nodes
            .chain(snapshot.catalog().children().map(|(_, child)| child.id))
            .map(|id| snapshot.stored_bytes(id))
            .sum()
    });
    Graph {
        id,
        name,
        creator,
        stored_bytes,
    }
}

fn setting((definition, value): (&'static Definition, String)) -> Setting {
    let (value_type, choices) = match definition.kind {
        Kind::Bool => ("bool", &[][..]),
        Kind::Integer(..) | Kind::Milliseconds => ("integer", &[][..]),
        Kind::OneOf(choices) => ("enum", choices),
        _ => ("string", &[][..]),
    };
    let Definition {
        name,
        default,
        description,
        ..
    } = *definition;
    Setting {
        name,
        value,
        default,
        description,
        value_type,
        choices,
        is_read_only: matches!(definition.kind, Kind::ReadOnly),
    }
}
