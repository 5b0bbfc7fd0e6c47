//! Session settings, which `SET` and Kùzu's `CALL name = value` both change.

mod definitions;
mod role;
mod style;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use pergola_catalog::{Role, RoleId};
use pergola_cypher::ast::{Expr, Isolation, Name, PathMode, TransactionModes};
use pergola_pgcodec::{ClientEncoding, DateOrder, Style};
use pergola_plan::PlanSettings;
use pergola_sql::SearchPath;
use pergola_types::{Error, Notice, Result, SqlState, error, text};

use self::definitions::{DEFINITIONS, LEVELS, parse_milliseconds};
pub(crate) use self::definitions::{Definition, Kind, on_or_off};
use crate::database::Shared;
use crate::transaction::check_isolation;
use crate::{Connection, Outcome};

/// In the order of `LEVELS`.
const ISOLATIONS: [Isolation; 4] = [
    Isolation::ReadUncommitted,
    Isolation::ReadCommitted,
    Isolation::RepeatableRead,
    Isolation::Serializable,
];

pub(crate) fn isolation_name(level: Isolation) -> &'static str {
    let position = ISOLATIONS.iter().position(|known| *known == level);
    LEVELS[position.unwrap_or_default()]
}

fn isolation_named(name: &str) -> Isolation {
    ISOLATIONS[LEVELS
        .iter()
        .position(|known| *known == name)
        .unwrap_or_default()]
}

/// Every value as text, and those that statements consult in the form that they need.
#[derive(Clone)]
pub(crate) struct Settings {
    /// In the order of `DEFINITIONS`.
    values: Vec<Cow<'static, str>>,
    /// Names with a dot, which applications use for values of their own.
    custom: BTreeMap<String, String>,
    server_threads: usize,
    pub standard_conforming_strings: bool,
    pub application_name: String,
    pub client_encoding: ClientEncoding,
    pub style: Style,
    pub sql: Arc<pergola_sql::Options>,
    pub statement_timeout: Option<Duration>,
    pub idle_in_transaction_timeout: Option<Duration>,
    /// By `SET ROLE`.
    pub role: Option<RoleId>,
    pub default_read_only: bool,
    pub default_isolation: Isolation,
    pub plan: PlanSettings,
    pub warning_limit: u64,
}

fn position(name: &str) -> Result<usize> {
    let is_alias = name.eq_ignore_ascii_case("timeout");
    let name = if is_alias { "statement_timeout" } else { name };
    let mut definitions = DEFINITIONS.iter();
    let found = definitions.position(|known| known.name.eq_ignore_ascii_case(name));
    found.ok_or_else(|| {
        error!(
            UndefinedObject,
            "unrecognized configuration parameter \"{name}\""
        )
        .suggesting(name, DEFINITIONS.iter().map(|known| known.name))
    })
}

fn timeout(value: &str) -> Option<Duration> {
    let millis = parse_milliseconds(value).filter(|millis| *millis > 0);
    millis.map(Duration::from_millis)
}

impl Settings {
    pub fn initial(database: &Shared, user: &Role, startup: &[(String, String)]) -> Result<Self> {
        let mut settings = Self {
            values: DEFINITIONS
                .iter()
                .map(|known| known.default.into())
                .collect(),
            custom: BTreeMap::new(),
            server_threads: database.threads,
            standard_conforming_strings: true,
            application_name: String::new(),
            client_encoding: ClientEncoding::UTF8,
            style: Style::default().with_date_order(Some(DateOrder::MonthFirst)),
            sql: Arc::default(),
            statement_timeout: None,
            idle_in_transaction_timeout: None,
            role: None,
            default_read_only: false,
            default_isolation: Isolation::RepeatableRead,
            plan: PlanSettings {
                max_path_length: 30,
                path_semantic: PathMode::Walk,
                threads: database.threads,
            },
            warning_limit: 8192,
        };
        settings.values[position("session_authorization")?] = user.name.clone().into();
        settings.set("threads", &database.threads.to_string())?;
        let read_only = on_or_off(database.config.read_only);
        settings.set("default_transaction_read_only", read_only)?;
        for (name, limit) in role::time_limits(&database.config) {
            settings.set(
                name,
                &limit.as_millis().clamp(1, i32::MAX as u128).to_string(),
            )?;
        }
        let (roles, _) = database.graphs.live_roles().get();
        let session = role::Setter {
            config: &database.config,
            roles: &roles,
            login: user.id,
        };
        session.set(&mut settings, "role", "none")?;
        for (name, value) in startup {
            session.set(&mut settings, name, value)?;
        }
        Ok(settings)
    }

    fn get(&self, name: &str) -> Result<&str> {
        match self.custom.get(&name.to_ascii_lowercase()) {
            Some(value) => Ok(value),
            None => Ok(&self.values[position(name)?]),
        }
    }

    fn set(&mut self, name: &str, text: &str) -> Result<()> {
        if name.contains('.') {
            self.custom
                .insert(name.to_ascii_lowercase(), text.to_owned());
            return Ok(());
        }
        let position = position(name)?;
        let definition = &DEFINITIONS[position];
        let value = definition.normalize(text, &self.values[position])?;
        let number = || value.parse::<u64>().map_err(Error::internal);
        match definition.name {
            "standard_conforming_strings" => self.standard_conforming_strings = value == "on",
            "application_name" => self.application_name.clone_from(&value),
            "client_encoding" => self.client_encoding = ClientEncoding::parse(text)?,
            "search_path" => Arc::make_mut(&mut self.sql).search_path = SearchPath::parse(text)?,
            "transform_null_equals" => {
                Arc::make_mut(&mut self.sql).transforms_null_equals = value == "on"
            }
            "lc_monetary" => Arc::make_mut(&mut self.sql)
                .locales
                .monetary
                .clone_from(&value),
            "lc_numeric" => Arc::make_mut(&mut self.sql)
                .locales
                .numeric
                .clone_from(&value),
            "lc_time" => Arc::make_mut(&mut self.sql).locales.time.clone_from(&value),
            "statement_timeout" => self.statement_timeout = timeout(&value),
            "idle_in_transaction_session_timeout" => {
                self.idle_in_transaction_timeout = timeout(&value)
            }
            "default_transaction_read_only" => self.default_read_only = value == "on",
            "default_transaction_isolation" => {
                self.default_isolation = isolation_named(&value);
                check_isolation(self.default_isolation)?;
            }
            "var_length_extend_max_depth" => self.plan.max_path_length = number()? as u32,
            "recursive_pattern_semantic" => {
                self.plan.path_semantic = match value.as_str() {
                    "TRAIL" => PathMode::Trail,
                    "ACYCLIC" => PathMode::Acyclic,
                    _ => PathMode::Walk,
                };
            }
            "threads" => {
                self.plan.threads = match number()? as usize {
                    0 => self.server_threads,
                    asked => asked.min(self.server_threads),
                };
            }
            "warning_limit" => self.warning_limit = number()?,
            name => style::apply(&mut self.style, name, &value)?,
        }
        self.values[position] = value.into();
        Ok(())
    }

    pub fn custom(&self) -> Vec<(String, String)> {
        self.custom.clone().into_iter().collect()
    }

    /// What `SHOW` would give after a change. `None` is a change back to `initial`.
    pub fn spelling(&self, name: &str, value: Option<&str>, initial: &Self) -> Result<String> {
        let value = value.unwrap_or_else(|| initial.get(name).unwrap_or_default());
        match position(name) {
            Ok(known) if !matches!(DEFINITIONS[known].kind, Kind::DefaultOnly) => {
                DEFINITIONS[known].normalize(value, &self.values[known])
            }
            _ => Ok(value.to_owned()),
        }
    }

    /// Those under which to check a view. It is stored as text and always read with the month first,
    /// so in a session with another order it must not depend on the order.
    pub fn for_view(&self) -> Arc<Self> {
        let order = self
            .style
            .date_order
            .filter(|order| *order == DateOrder::MonthFirst);
        Arc::new(Self {
            style: self.style.exact().with_date_order(order),
            sql: Arc::default(),
            ..self.clone()
        })
    }

    pub fn reported_since(&self, old: Option<&Self>) -> Vec<(&'static str, String)> {
        let is_news = |&index: &usize| {
            DEFINITIONS[index].is_reported
                && old.is_none_or(|old| old.values[index] != self.values[index])
        };
        let news = (0..DEFINITIONS.len()).filter(is_news);
        news.map(|index| (DEFINITIONS[index].name, self.values[index].to_string()))
            .collect()
    }

    pub fn wants(&self, notice: &Notice) -> bool {
        match self.get("client_min_messages") {
            Ok("error") => false,
            Ok("warning") => notice.state != SqlState::SuccessfulCompletion,
            _ => true,
        }
    }
}

impl Connection {
    /// A setting's name as it is spelled in listings, and its value.
    pub(crate) fn setting(&self, name: &str) -> Result<(String, String)> {
        let (settings, block) = (&self.session.settings, self.block.as_ref());
        let spelled = position(name).map_or(name, |position| DEFINITIONS[position].name);
        let value = match spelled {
            "transaction_isolation" => {
                isolation_name(block.map_or(settings.default_isolation, |block| block.isolation))
            }
            "transaction_read_only" => on_or_off(
                self.database.config.read_only
                    || block.map_or(settings.default_read_only, |block| block.read_only),
            ),
            "is_superuser" => on_or_off(self.is_admin()),
            _ => settings.get(name)?,
        };
        Ok((spelled.to_owned(), value.to_owned()))
    }

    /// A value as Kùzu's `current_setting` spells it.
    pub(crate) fn setting_for_cypher(&self, name: &str) -> Result<String> {
        if name.eq_ignore_ascii_case("timeout") {
            let timeout = self.session.settings.statement_timeout;
            return Ok(timeout.unwrap_or_default().as_millis().to_string());
        }
        let (_, value) = self.setting(name)?;
        let kind = position(name).map(|position| DEFINITIONS[position].kind);
        Ok(match (kind, value.as_str()) {
            (Ok(Kind::Bool | Kind::DefaultOnly), "on") => "True".to_owned(),
            (Ok(Kind::Bool | Kind::DefaultOnly), "off") => "False".to_owned(),
            _ => value,
        })
    }

    /// Every setting with its value, in order of name.
    pub(crate) fn all_settings(&self) -> Result<Vec<(&'static Definition, String)>> {
        let with_value = |known: &'static Definition| Ok((known, self.setting(known.name)?.1));
        let mut all: Vec<_> = DEFINITIONS.iter().map(with_value).collect::<Result<_>>()?;
        all.sort_by_cached_key(|(known, _)| known.name.to_ascii_lowercase());
        Ok(all)
    }

    /// `None` goes back to the session's default. A `local` value ends with the transaction.
    pub(crate) fn set_setting(
        &mut self,
        name: &str,
        value: Option<&str>,
        local: bool,
    ) -> Result<()> {
        let initial = self.initial_settings.clone();
        let value = value.unwrap_or_else(|| initial.get(name).unwrap_or_default());
        if let Ok(position) = position(name) {
            let definition = &DEFINITIONS[position];
            let mut modes = TransactionModes::default();
            let normal = || definition.normalize(value, "");
            match definition.name {
                "transaction_isolation" => modes.isolation = Some(isolation_named(&normal()?)),
                "transaction_read_only" => modes.read_only = Some(normal()? == "on"),
                _ => {}
            }
            if modes != TransactionModes::default() {
                return self.set_modes(modes);
            }
        }
        // The block keeps the settings from before, so that a failure restores them.
        self.open_block();
        let roles = self.roles()?;
        let session = role::Setter {
            config: &self.database.config,
            roles: &roles,
            login: self.activity.role,
        };
        session.set(Arc::make_mut(&mut self.session.settings), name, value)?;
        if !local {
            session.set(
                Arc::make_mut(&mut self.session.lasting_settings),
                name,
                value,
            )?;
        }
        Ok(())
    }

    pub(crate) fn run_set(
        &mut self,
        name: &Name,
        values: &[String],
        local: bool,
    ) -> Result<Outcome> {
        if local && self.block.is_none() {
            let message = "SET LOCAL can only be used in transaction blocks";
            self.warn(SqlState::NoActiveTransaction, message);
        }
        let spelt = |value: &String| match name.text == "search_path"
            && (value.is_empty() || value == "$user")
        {
            true => format!("\"{value}\""),
            false => value.clone(),
        };
        let value =
            (!values.is_empty()).then(|| values.iter().map(spelt).collect::<Vec<_>>().join(", "));
        self.set_setting(&name.text, value.as_deref(), local)?;
        Outcome::done("SET")
    }

    pub(crate) fn call_setting(&mut self, name: &Name, value: &Expr) -> Result<Outcome> {
        let (value, ty) = self.evaluate(value)?;
        self.set_setting(&name.text, Some(&text::format(&value, &ty)), false)
            .map_err(|error| error.at(name.span.start))?;
        Outcome::done("SET")
    }

    pub(crate) fn run_reset(&mut self, name: Option<&Name>) -> Result<Outcome> {
        match name {
            Some(name) => self.set_setting(&name.text, None, false)?,
            None => {
                self.open_block();
                let (initial, session) = (&self.initial_settings, &mut self.session);
                session.settings = role::with_role_of(initial, &session.settings)?;
                session.lasting_settings = role::with_role_of(initial, &session.lasting_settings)?;
            }
        }
        Outcome::done("RESET")
    }
}
