//! The settings that change what SQL means, besides those that change the text of values.

use pergola_types::{Error, Result, bail};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    pub search_path: SearchPath,
    /// `x = NULL` means `x IS NULL`.
    pub transforms_null_equals: bool,
    pub locales: Locales,
}

/// The schemas of `search_path` that exist.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SearchPath(Vec<&'static str>);

impl Default for SearchPath {
    fn default() -> Self {
        Self(vec!["public"])
    }
}

impl SearchPath {
    /// Reads names between commas. As everywhere, their case does not matter.
    pub fn parse(text: &str) -> Result<Self> {
        if !text.matches('"').count().is_multiple_of(2) {
            bail!(
                InvalidParameterValue,
                "invalid value for parameter \"search_path\": \"{text}\""
            );
        }
        let (mut schemas, mut is_quoted) = (Vec::new(), false);
        let ends_name = |c| {
            is_quoted ^= c == '"';
            c == ',' && !is_quoted
        };
        for name in text
            .split(ends_name)
            .map(|name| name.trim().trim_matches('"'))
        {
            let mut known = ["public", "pg_catalog", "information_schema", "pg_temp"].into_iter();
            let schema =
                known.find(|known| known.eq_ignore_ascii_case(name) && !schemas.contains(known));
            schemas.extend(schema);
        }
        Ok(Self(schemas))
    }

    pub(crate) fn listed(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().copied()
    }

    /// Temporary tables and the catalog come first, unless the path gives them a place.
    pub(crate) fn searched(&self) -> impl Iterator<Item = &'static str> {
        let implicit = ["pg_temp", "pg_catalog"].into_iter();
        implicit
            .filter(|schema| !self.0.contains(schema))
            .chain(self.listed())
    }
}

/// Scripts set these as a matter of course, and only a few format codes read them. So any locale
/// is accepted, and those codes refuse one whose conventions are not known.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Locales {
    pub monetary: String,
    pub numeric: String,
    pub time: String,
}

impl Locales {
    pub(crate) fn currency(&self) -> Result<&'static str> {
        known_currency("lc_monetary", &self.monetary)
    }

    /// All the known ones have a decimal point, and commas between groups.
    pub(crate) fn check_numbers(&self) -> Result<()> {
        known_currency("lc_numeric", &self.numeric).map(drop)
    }

    /// All the known ones name months and days in English.
    pub(crate) fn check_names(&self) -> Result<()> {
        known_currency("lc_time", &self.time).map(drop)
    }
}

fn known_currency(setting: &str, locale: &str) -> Result<&'static str> {
    match locale.split('.').next().unwrap_or_default() {
        "" | "C" | "POSIX" => Ok(" "),
        "en_US" | "en-US" | "English_United States" => Ok("$"),
        "en_GB" | "en-GB" | "English_United Kingdom" => Ok("£"),
        _ => Err(Error::unsupported(format!(
            "a format that depends on {setting} = '{locale}'"
        ))),
    }
}
