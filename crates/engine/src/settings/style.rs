//! The settings that change how values are written and read.

use pergola_pgcodec::{DateFormat, DateOrder, IntervalFormat, Style, TimeZone};
use pergola_types::{Error, Result};

pub(super) const INTERVAL_STYLES: [&str; 4] =
    ["postgres", "postgres_verbose", "sql_standard", "iso_8601"];

/// The value as `SHOW` spells it. Either half, format or order, may be left as it is in `current`.
pub(super) fn date_style(text: &str, current: &str) -> Option<String> {
    let (mut format, mut order) = (None, None);
    let (mut usual_format, mut usual_order) = current.split_once(", ")?;
    for word in text.split([',', ' ']).filter(|word| !word.is_empty()) {
        let (half, value) = match word.trim_matches('"').to_ascii_uppercase().as_str() {
            "ISO" => (&mut format, "ISO"),
            "SQL" => (&mut format, "SQL"),
            "POSTGRES" | "POSTGRESQL" => (&mut format, "Postgres"),
            "GERMAN" => {
                usual_order = "DMY";
                (&mut format, "German")
            }
            "MDY" | "US" | "NONEURO" | "NONEUROPEAN" => (&mut order, "MDY"),
            "DMY" | "EURO" | "EUROPEAN" => (&mut order, "DMY"),
            "YMD" => (&mut order, "YMD"),
            "DEFAULT" => {
                (usual_format, usual_order) = ("ISO", "MDY");
                continue;
            }
            _ => return None,
        };
        if half.replace(value).is_some_and(|earlier| earlier != value) {
            return None;
        }
    }
    Some(format!(
        "{}, {}",
        format.unwrap_or(usual_format),
        order.unwrap_or(usual_order)
    ))
}

/// `value` is spelt as `SHOW` spells it. Any other setting leaves the style as it is.
pub(super) fn apply(style: &mut Style, name: &str, value: &str) -> Result<()> {
    match name {
        "TimeZone" => style.time_zone = TimeZone::parse(value)?,
        "DateStyle" => {
            let (format, order) = value.split_once(", ").unwrap_or_default();
            style.date_format = match format {
                "SQL" => DateFormat::Sql,
                "Postgres" => DateFormat::Postgres,
                "German" => DateFormat::German,
                _ => DateFormat::Iso,
            };
            style.date_order = Some(match order {
                "DMY" => DateOrder::DayFirst,
                "YMD" => DateOrder::YearFirst,
                _ => DateOrder::MonthFirst,
            });
        }
        "IntervalStyle" => {
            style.interval_format = match value {
                "postgres_verbose" => IntervalFormat::Verbose,
                "sql_standard" => IntervalFormat::SqlStandard,
                "iso_8601" => IntervalFormat::Iso8601,
                _ => IntervalFormat::Postgres,
            };
        }
        "extra_float_digits" => {
            let extra: i8 = value.parse().map_err(Error::internal)?;
            style.dropped_float_digits = (extra <= 0).then(|| extra.unsigned_abs());
        }
        "bytea_output" => style.escapes_bytes = value == "escape",
        "array_nulls" => style.is_null_a_word = value == "off",
        _ => {}
    }
    Ok(())
}
