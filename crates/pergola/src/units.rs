//! The values of flags: addresses, sizes and times.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::time::Duration;

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.to_socket_addrs().map_err(|cause| cause.to_string())?;
    let preferring_ipv4 = addresses.min_by_key(SocketAddr::is_ipv6);
    preferring_ipv4.ok_or_else(|| "the host has no address".into())
}

/// As in PostgreSQL's settings, each unit is 1024 of the one before.
pub fn size(text: &str) -> Result<usize, String> {
    let (count, unit) = count_and_unit(text);
    let shift = match unit.as_str() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => return Err("the units are B, kB, MB, GB and TB".into()),
    };
    let count = count
        .parse::<NonZeroUsize>()
        .map_err(|_| "write a whole number above zero and a unit, such as 512MB")?;
    count
        .get()
        .checked_mul(1 << shift)
        .ok_or_else(|| "the size is too large".into())
}

/// A bare number is seconds.
pub fn time(text: &str) -> Result<Duration, String> {
    let (count, unit) = count_and_unit(text);
    let unit = match unit.as_str() {
        "ms" => Duration::from_millis(1),
        "" | "s" => Duration::from_secs(1),
        "min" => Duration::from_mins(1),
        "h" => Duration::from_hours(1),
        "d" => Duration::from_hours(24),
        _ => return Err("the units are ms, s, min, h and d".into()),
    };
    let count = count
        .parse()
        .map_err(|_| "write a whole number and a unit, such as 30s")?;
    Ok(unit.saturating_mul(count))
}

pub fn time_above_zero(text: &str) -> Result<Duration, String> {
    match time(text)? {
        Duration::ZERO => Err("the time must be above zero".into()),
        time => Ok(time),
    }
}

/// A session's setting holds its milliseconds in 32 bits.
pub fn time_of_setting(text: &str) -> Result<Duration, String> {
    match time(text)? {
        time if time > Duration::from_hours(24 * 24) => Err("the longest time is 24d".into()),
        time => Ok(time),
    }
}

fn count_and_unit(text: &str) -> (&str, String) {
    let count = text.trim_end_matches(char::is_alphabetic);
    (count.trim(), text[count.len()..].to_ascii_lowercase())
}
