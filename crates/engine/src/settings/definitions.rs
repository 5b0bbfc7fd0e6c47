//! Every setting: its name, default, and the values that it takes.

use pergola_pgcodec::{ClientEncoding, TimeZone};
use pergola_types::{Error, Result, error};

use self::Kind::*;
use super::style::{INTERVAL_STYLES, date_style};

pub(crate) struct Definition {
    pub name: &'static str,
    pub default: &'static str,
    pub kind: Kind,
    pub description: &'static str,
    /// Sent to the client at start-up and whenever it changes.
    pub is_reported: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Bool,
    Integer(i64, i64),
    /// Takes PostgreSQL's units, and is shown in the largest that fits.
    Milliseconds,
    OneOf(&'static [&'static str]),
    Text,
    Zone,
    Encoding,
    DateStyle,
    /// Clients set these as a matter of course, but only the default is implemented.
    DefaultOnly,
    ReadOnly,
}

const INT_MAX: i64 = i32::MAX as i64;
const COUNT: Kind = Integer(0, i64::MAX);
pub(super) const LEVELS: [&str; 4] = [
    "read uncommitted",
    "read committed",
    "repeatable read",
    "serializable",
];
const MESSAGE_LEVELS: &[&str] = &[
    "debug5", "debug4", "debug3", "debug2", "debug1", "log", "notice", "warning", "error",
];
const NO_EFFECT: &str = "Accepted for compatibility; it has no effect.";

const fn setting(
    name: &'static str,
    default: &'static str,
    kind: Kind,
    description: &'static str,
) -> Definition {
    Definition {
        name,
        default,
        kind,
        description,
        is_reported: false,
    }
}

const fn reported(
    name: &'static str,
    default: &'static str,
    kind: Kind,
    description: &'static str,
) -> Definition {
    Definition {
        is_reported: true,
        ..setting(name, default, kind, description)
    }
}

#[rustfmt::skip]
pub(super) static DEFINITIONS: &[Definition] = &[
    reported("application_name", "", Text, "The name by which the client is listed."),
    reported("client_encoding", "UTF8", Encoding, "The encoding of the client's text."),
    reported("DateStyle", "ISO, MDY", DateStyle, "How dates are written, and the order in which their fields are read."),
    reported("default_transaction_read_only", "off", Bool, "Whether new transactions are read-only."),
    reported("in_hot_standby", "off", ReadOnly, "Whether the server is a standby."),
    reported("integer_datetimes", "on", ReadOnly, "Whether times are integers."),
    reported("IntervalStyle", "postgres", OneOf(&INTERVAL_STYLES), "How intervals are written."),
    reported("is_superuser", "on", ReadOnly, "Whether the role is an admin."),
    reported("server_encoding", "UTF8", ReadOnly, "The encoding of stored text."),
    reported("server_version", "16.0", ReadOnly, "The PostgreSQL version whose protocol is spoken."),
    reported("session_authorization", "", DefaultOnly, "The role that connected."),
    reported("standard_conforming_strings", "on", Bool, "Whether a backslash in '…' is a plain character."),
    reported("TimeZone", "UTC", Zone, "The zone in which times with a zone are written and read."),

    setting("array_nulls", "on", Bool, "Whether NULL in an array literal is a null."),
    setting("backslash_quote", "safe_encoding", OneOf(&["safe_encoding", "on", "off"]), NO_EFFECT),
    setting("block_size", "8192", ReadOnly, "The page size that PostgreSQL's size functions assume."),
    setting("bytea_output", "hex", OneOf(&["escape", "hex"]), "How BLOBs are written."),
    setting("check_function_bodies", "on", Bool, NO_EFFECT),
    setting("client_min_messages", "notice", OneOf(MESSAGE_LEVELS), "The least severe message that is sent."),
    setting("default_table_access_method", "heap", Text, NO_EFFECT),
    setting("default_tablespace", "", Text, NO_EFFECT),
    setting("default_transaction_deferrable", "off", Bool, NO_EFFECT),
    setting("default_transaction_isolation", "repeatable read", OneOf(&LEVELS), "The level that new transactions ask for."),
    setting("enable_seqscan", "on", Bool, NO_EFFECT),
    setting("escape_string_warning", "on", Bool, NO_EFFECT),
    setting("extra_float_digits", "1", Integer(-15, 3), "Above 0, floats are written exactly; otherwise they are rounded."),
    setting("geqo", "on", Bool, NO_EFFECT),
    setting("idle_in_transaction_session_timeout", "0", Milliseconds, "How long a transaction may be idle; 0 is no limit."),
    setting("idle_session_timeout", "0", DefaultOnly, "How long a session may be idle."),
    setting("jit", "off", Bool, NO_EFFECT),
    setting("lc_collate", "C", ReadOnly, "The order of text."),
    setting("lc_ctype", "C.UTF-8", ReadOnly, "The classes of characters."),
    setting("lc_messages", "C", Text, NO_EFFECT),
    setting("lc_monetary", "C", Text, "The currency in to_char."),
    setting("lc_numeric", "C", Text, "The decimal and group marks in to_char."),
    setting("lc_time", "C", Text, "The language of the TM codes of to_char."),
    setting("lock_timeout", "0", Milliseconds, "No statement waits for a lock, so this has no effect."),
    setting("max_identifier_length", "63", ReadOnly, "The length of name that clients may rely on."),
    setting("max_index_keys", "32", ReadOnly, "The most columns in a key that clients should expect."),
    setting("password_encryption", "scram-sha-256", DefaultOnly, "How passwords are stored."),
    setting("role", "none", DefaultOnly, "The role whose privileges apply."),
    setting("row_security", "on", Bool, NO_EFFECT),
    setting("scram_iterations", "4096", DefaultOnly, "The iterations in the verifier of a new password."),
    setting("search_path", "\"$user\", public", Text, "The schemas in which SQL looks for a table."),
    setting("server_version_num", "160000", ReadOnly, "The PostgreSQL version, as a number."),
    setting("statement_timeout", "0", Milliseconds, "How long a statement may run; 0 is no limit."),
    setting("synchronize_seqscans", "on", Bool, NO_EFFECT),
    setting("synchronous_commit", "on", OneOf(&["on", "off", "local", "remote_write", "remote_apply"]), "Commits are always synced; this has no effect."),
    setting("transaction_deferrable", "off", Bool, NO_EFFECT),
    setting("transaction_isolation", "repeatable read", OneOf(&LEVELS), "The level that this transaction asked for."),
    setting("transaction_read_only", "off", Bool, "Whether this transaction is read-only."),
    setting("transform_null_equals", "off", Bool, "Whether x = NULL in SQL means x IS NULL."),
    setting("work_mem", "4MB", Text, NO_EFFECT),
    setting("xmloption", "content", OneOf(&["content", "document"]), NO_EFFECT),

    // Kùzu's. Its `timeout` is another name for `statement_timeout`.
    setting("recursive_pattern_semantic", "WALK", OneOf(&["WALK", "TRAIL", "ACYCLIC"]), "What a variable-length pattern may repeat, unless it says."),
    setting("threads", "0", Integer(0, INT_MAX), "The most threads that a query uses; 0 is all."),
    setting("var_length_extend_max_depth", "30", Integer(0, INT_MAX), "The upper bound of a variable-length pattern."),
    setting("warning_limit", "8192", COUNT, "How many skipped rows show_warnings() keeps."),
    setting("disable_map_key_check", "on", DefaultOnly, "Whether map() takes null and repeated keys."),
    setting("file_search_path", "", DefaultOnly, "Files are found under the server's file roots."),
    setting("home_directory", "", DefaultOnly, "Files are found under the server's file roots."),
    setting("auto_checkpoint", "on", Bool, NO_EFFECT),
    setting("checkpoint_threshold", "16777216", COUNT, NO_EFFECT),
    setting("enable_plan_optimizer", "on", Bool, NO_EFFECT),
    setting("enable_semi_mask", "on", Bool, NO_EFFECT),
    setting("enable_zone_map", "on", Bool, NO_EFFECT),
    setting("force_checkpoint_on_close", "on", Bool, NO_EFFECT),
    setting("progress_bar", "off", Bool, NO_EFFECT),
    setting("progress_bar_time", "1000", COUNT, NO_EFFECT),
    setting("recursive_pattern_factor", "100", COUNT, NO_EFFECT),
    setting("sparse_frontier_threshold", "1000", COUNT, NO_EFFECT),
    setting("spill_to_disk", "on", Bool, NO_EFFECT),
];

const UNITS: [(&str, u64); 5] = [
    ("d", 86_400_000),
    ("h", 3_600_000),
    ("min", 60_000),
    ("s", 1000),
    ("ms", 1),
];

pub(crate) fn on_or_off(value: bool) -> &'static str {
    if value { "on" } else { "off" }
}

fn parse_bool(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "on" | "true" | "t" | "yes" | "y" | "1" => Some(true),
        "off" | "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

pub(super) fn parse_milliseconds(text: &str) -> Option<u64> {
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == ' ');
    let scale = match text[number.len()..].trim() {
        "" => 1.0,
        "us" => 1e-3,
        unit => UNITS.iter().find(|(name, _)| *name == unit)?.1 as f64,
    };
    let millis = (number.trim().parse::<f64>().ok()? * scale).round();
    (0.0..=INT_MAX as f64)
        .contains(&millis)
        .then_some(millis as u64)
}

fn show_milliseconds(millis: u64) -> String {
    match UNITS
        .iter()
        .find(|(_, size)| millis > 0 && millis.is_multiple_of(*size))
    {
        Some((unit, size)) => format!("{}{unit}", millis / size),
        None => "0".to_owned(),
    }
}

impl Definition {
    /// Checks `text`, and returns it as `SHOW` spells it.
    pub(super) fn normalize(&self, text: &str, current: &str) -> Result<String> {
        let name = self.name;
        let invalid = || {
            error!(
                InvalidParameterValue,
                "invalid value for parameter \"{name}\": \"{text}\""
            )
        };
        let expected = |what: String| invalid().with_hint(format!("It takes {what}."));
        match self.kind {
            Bool => parse_bool(text)
                .map(|value| on_or_off(value).to_owned())
                .ok_or_else(|| expected("on or off".to_owned())),
            Integer(min, max) => match text.trim().parse::<i64>() {
                Ok(number) if (min..=max).contains(&number) => Ok(number.to_string()),
                _ => Err(expected(format!("a whole number from {min} to {max}"))),
            },
            Milliseconds => parse_milliseconds(text)
                .map(show_milliseconds)
                .ok_or_else(|| expected("milliseconds, or a time such as '30s'".to_owned())),
            OneOf(words) => match words.iter().find(|word| word.eq_ignore_ascii_case(text)) {
                Some(word) => Ok((*word).to_owned()),
                None => Err(expected(format!("one of: {}", words.join(", ")))),
            },
            Text => Ok(text.to_owned()),
            Zone => Ok(TimeZone::parse(text)?.name().to_owned()),
            Encoding => Ok(ClientEncoding::parse(text)?.name().to_owned()),
            DateStyle => date_style(text, current).ok_or_else(invalid),
            DefaultOnly => {
                let is_same = current.eq_ignore_ascii_case(text)
                    || parse_bool(text).is_some_and(|value| on_or_off(value) == current);
                match is_same {
                    true => Ok(current.to_owned()),
                    false => Err(Error::unsupported(format!(
                        "a value of \"{name}\" other than \"{current}\""
                    ))),
                }
            }
            ReadOnly => Err(error!(
                CantChangeRuntimeParameter,
                "parameter \"{name}\" cannot be changed"
            )),
        }
    }
}
