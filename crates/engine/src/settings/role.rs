//! The settings whose values depend on who sets them.

use std::sync::Arc;
use std::time::Duration;

use pergola_catalog::{RoleId, Roles};
use pergola_types::{Result, bail};

use super::{DEFINITIONS, Settings, on_or_off, position, timeout};
use crate::Config;
use crate::access::{Identity, choose_role};

/// The settings to which the server gives a default that only an admin may exceed.
pub(super) fn time_limits(config: &Config) -> impl Iterator<Item = (&'static str, Duration)> {
    let limits = [
        ("statement_timeout", config.statement_timeout),
        (
            "idle_in_transaction_session_timeout",
            config.idle_in_transaction_timeout,
        ),
    ];
    limits
        .into_iter()
        .filter_map(|(name, limit)| Some((name, limit.filter(|limit| !limit.is_zero())?)))
}

/// Every value that a client gives goes through here: at start-up, by `SET`, `CALL` or `set_config`.
pub(super) struct Setter<'a> {
    pub config: &'a Config,
    pub roles: &'a Roles,
    pub login: RoleId,
}

impl Setter<'_> {
    pub fn set(&self, settings: &mut Settings, name: &str, value: &str) -> Result<()> {
        let Ok(known) = position(name) else {
            return settings.set(name, value);
        };
        let name = DEFINITIONS[known].name;
        let (login, chosen) = (self.login, settings.role);
        let is_admin = Identity { login, chosen }.is_admin(self.roles);
        if let Some((_, limit)) = time_limits(self.config).find(|(limited, _)| *limited == name) {
            let asked = timeout(&DEFINITIONS[known].normalize(value, "")?);
            if !is_admin && asked.is_none_or(|asked| asked.as_millis() > limit.as_millis().max(1)) {
                bail!(
                    InsufficientPrivilege,
                    "permission denied to set \"{name}\" above the server's limit of {limit:?}"
                );
            }
        }
        match name {
            "role" => self.set_role(settings, value),
            "session_authorization" if value == settings.values[known] => {
                self.set_role(settings, "none")
            }
            "session_authorization" if !self.roles.is_admin(login) => {
                bail!(
                    InsufficientPrivilege,
                    "permission denied to set session authorization"
                )
            }
            _ => settings.set(name, value),
        }
    }

    fn set_role(&self, settings: &mut Settings, name: &str) -> Result<()> {
        let (login, chosen) = (self.login, choose_role(self.roles, self.login, name)?);
        let is_admin = Identity { login, chosen }.is_admin(self.roles);
        settings.role = chosen;
        settings.values[position("role")?] = chosen.map_or("none", |_| name).to_owned().into();
        settings.values[position("is_superuser")?] = on_or_off(is_admin).into();
        Ok(())
    }
}

/// As in PostgreSQL, `RESET ALL` leaves the role as it is.
pub(super) fn with_role_of(settings: &Arc<Settings>, other: &Settings) -> Result<Arc<Settings>> {
    if settings.role == other.role {
        return Ok(settings.clone());
    }
    let mut changed = Settings::clone(settings);
    changed.role = other.role;
    for known in [position("role")?, position("is_superuser")?] {
        changed.values[known] = other.values[known].clone();
    }
    Ok(Arc::new(changed))
}
