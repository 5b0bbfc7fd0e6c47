//! The options of COPY and LOAD FROM, in Kùzu's and PostgreSQL's spellings.

mod setting;

use encoding_rs::Encoding;
use pergola_pgcodec::ClientEncoding;
use pergola_types::{Error, Result, Value, bail, error};

use self::setting::Setting;
use crate::text_values::{DateOrder, DecimalMark};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Csv,
    /// PostgreSQL's text format.
    Text,
    /// PostgreSQL's binary format.
    Binary,
    /// JSON Lines; when reading, also an array of objects.
    Json,
    Parquet,
    Arrow,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None,
    Gzip,
    Zstd,
    Snappy,
    Lz4,
    Brotli,
}

/// How columns that have names are lined up with the wanted ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MatchBy {
    Name,
    Position,
}

/// What a statement said. What it left unsaid is `None`, and is detected or takes a default.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub format: Option<Format>,
    pub header: Option<bool>,
    pub ignore_errors: bool,
    pub(crate) compression: Option<Compression>,
    pub(crate) encoding: Option<&'static Encoding>,
    /// The same, if PostgreSQL has it. Its LATIN1 has control characters where Windows-1252 adds signs.
    pub(crate) postgres_encoding: Option<ClientEncoding>,
    /// PostgreSQL's `HEADER MATCH`.
    pub(crate) header_must_match: bool,
    pub(crate) delimiter: Option<u8>,
    /// `Some(None)`: nothing is quoted.
    pub(crate) quote: Option<Option<u8>>,
    pub(crate) escape: Option<u8>,
    /// `Some(None)`: no line is a comment.
    pub(crate) comment: Option<Option<u8>>,
    pub(crate) match_by: Option<MatchBy>,
    pub(crate) skip: usize,
    pub(crate) sample_size: Option<usize>,
    pub(crate) auto_detect: Option<bool>,
    /// PostgreSQL's `NULL`, which quotes turn into plain text.
    pub(crate) null: Option<String>,
    /// Kùzu's `NULL_STRINGS`, which are null with or without quotes.
    pub(crate) null_strings: Option<Vec<String>>,
    pub(crate) force_null: ColumnNames,
    pub(crate) force_not_null: ColumnNames,
    pub(crate) force_quote: ColumnNames,
    pub(crate) list_unbraced: bool,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal_mark: Option<DecimalMark>,
    pub(crate) escape_formulas: bool,
    /// An option was given that only CSV has.
    pub(crate) implies_csv: bool,
}

/// Column names, or `*`.
#[derive(Debug, Clone, Default)]
pub(crate) struct ColumnNames(Vec<String>);

impl ColumnNames {
    pub fn has(&self, column: &str) -> bool {
        self.0
            .iter()
            .any(|name| name == "*" || name.eq_ignore_ascii_case(column))
    }

    pub fn check<'a>(&self, columns: impl Iterator<Item = &'a str> + Clone) -> Result<()> {
        let known =
            |name: &str| name == "*" || columns.clone().any(|c| c.eq_ignore_ascii_case(name));
        match self.0.iter().find(|name| !known(name)) {
            Some(name) => bail!(InvalidColumnReference, "the COPY has no column \"{name}\""),
            None => Ok(()),
        }
    }
}

const SHARED: &[&str] = &[
    "format",
    "file_format",
    "compression",
    "encoding",
    "header",
    "delimiter",
    "delim",
    "sep",
    "quote",
    "escape",
    "null",
    "parallel",
];
const READING: &[&str] = &[
    "skip",
    "comment",
    "match_by",
    "sample_size",
    "auto_detect",
    "autodetect",
    "null_strings",
    "force_null",
    "force_not_null",
    "ignore_errors",
    "on_error",
    "list_unbraced",
    "date_order",
    "decimal_separator",
    "freeze",
];
const WRITING: &[&str] = &["force_quote", "escape_formulas"];

impl Format {
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Binary | Self::Parquet | Self::Arrow)
    }

    /// For the names of files.
    pub fn ending(self) -> &'static str {
        FORMATS
            .iter()
            .find(|(_, format)| *format == self)
            .map_or("", |(name, _)| name)
    }
}

impl Options {
    pub(crate) fn names_latin1(&self) -> bool {
        (self.postgres_encoding).is_some_and(|encoding| encoding.name() == "LATIN1")
    }

    pub fn for_reading(options: &[(String, Value)]) -> Result<Self> {
        Self::parse(options, READING)
    }

    pub fn for_writing(options: &[(String, Value)]) -> Result<Self> {
        Self::parse(options, WRITING)
    }

    /// What `NULL` and `NULL_STRINGS` give.
    pub(crate) fn nulls(&self) -> impl Iterator<Item = &String> {
        self.null.iter().chain(self.null_strings.iter().flatten())
    }

    pub(crate) fn detects(&self) -> bool {
        self.auto_detect.unwrap_or(true)
    }

    /// Refuses an option that asks for other rows or columns than a format would give. `None`
    /// stands for the rows of a query.
    pub fn check_against(&self, format: Option<Format>) -> Result<()> {
        let option = match format {
            Some(Format::Csv) => return Ok(()),
            _ if self.comment.flatten().is_some() => "COMMENT",
            Some(Format::Text) => return Ok(()),
            _ if self.skip > 0 => "SKIP",
            Some(Format::Json) if self.match_by == Some(MatchBy::Position) => "MATCH_BY='position'",
            Some(Format::Binary) | None if self.match_by == Some(MatchBy::Name) => {
                "MATCH_BY='name'"
            }
            _ => return Ok(()),
        };
        Err(Error::unsupported(match format {
            Some(format) => format!("{option} with the format {}", format.ending()),
            None => format!("{option} with the rows of a query"),
        }))
    }

    /// The format of a client's stream: PostgreSQL's text, unless the options say otherwise.
    pub fn stream_format(&self) -> Format {
        self.format.unwrap_or(if self.implies_csv {
            Format::Csv
        } else {
            Format::Text
        })
    }

    fn parse(given: &[(String, Value)], own: &[&str]) -> Result<Self> {
        let mut options = Self::default();
        for (index, (spelt, value)) in given.iter().enumerate() {
            let name = spelt.to_ascii_lowercase();
            let known = || SHARED.iter().chain(own);
            if !known().any(|known| *known == name) {
                let error = error!(
                    InvalidParameterValue,
                    "option \"{spelt}\" is not known here"
                );
                return Err(error.suggesting(&name, known()));
            }
            if given[..index]
                .iter()
                .any(|(other, _)| other.eq_ignore_ascii_case(&name))
            {
                bail!(InvalidParameterValue, "option \"{spelt}\" is given twice");
            }
            options.set(&Setting { name: &name, value })?;
        }
        let quoting = [options.quote.flatten(), options.escape];
        if options.delimiter.is_some() && quoting.contains(&options.delimiter) {
            bail!(
                InvalidParameterValue,
                "the delimiter must differ from the quote and the escape"
            );
        }
        if let Some(Some(comment)) = options.comment
            && [
                options.delimiter.unwrap_or(b','),
                quoting[0].unwrap_or(b'"'),
            ]
            .contains(&comment)
        {
            bail!(
                InvalidParameterValue,
                "COMMENT must differ from the delimiter and the quote"
            );
        }
        Ok(options)
    }

    fn set(&mut self, option: &Setting<'_>) -> Result<()> {
        match option.name {
            "format" | "file_format" => {
                self.format = Some(option.choice(FORMATS)?);
                if option.is("tsv") {
                    self.delimiter.get_or_insert(b'\t');
                }
            }
            "compression" => self.compression = Some(option.choice(COMPRESSIONS)?),
            "encoding" => {
                self.encoding = Some(option.encoding()?);
                self.postgres_encoding = ClientEncoding::parse(option.text()?).ok();
            }
            "header" => {
                self.header_must_match = option.is("match");
                self.header = Some(self.header_must_match || option.boolean()?);
            }
            "delimiter" | "delim" | "sep" => self.delimiter = Some(option.character()?),
            "quote" if option.is("") => self.quote = Some(None),
            "quote" => self.quote = Some(Some(option.character()?)),
            "escape" => self.escape = Some(option.character()?),
            "comment" if option.is("") => self.comment = Some(None),
            "comment" => self.comment = Some(Some(option.character()?)),
            "match_by" => {
                let ways = [("name", MatchBy::Name), ("position", MatchBy::Position)];
                self.match_by = Some(option.choice(&ways)?);
            }
            "skip" => self.skip = option.count()?,
            "sample_size" => self.sample_size = Some(option.count()?),
            "auto_detect" | "autodetect" => self.auto_detect = Some(option.boolean()?),
            "null" => self.null = Some(option.text()?.to_owned()),
            "null_strings" => self.null_strings = Some(option.texts()?),
            "force_null" => self.force_null = ColumnNames(option.texts()?),
            "force_not_null" => self.force_not_null = ColumnNames(option.texts()?),
            "force_quote" => self.force_quote = ColumnNames(option.texts()?),
            "ignore_errors" => self.ignore_errors = option.boolean()?,
            "on_error" => {
                self.ignore_errors = option.choice(&[("stop", false), ("ignore", true)])?
            }
            "list_unbraced" => self.list_unbraced = option.boolean()?,
            "escape_formulas" => self.escape_formulas = option.boolean()?,
            "date_order" => {
                let orders = [("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)];
                self.date_order = Some(option.choice(&orders)?);
            }
            "decimal_separator" => {
                let marks = [(".", DecimalMark::Point), (",", DecimalMark::Comma)];
                self.decimal_mark = Some(option.choice(&marks)?);
            }
            // PARALLEL and FREEZE steer Kùzu's and PostgreSQL's loaders, and change no result.
            _ => _ = option.boolean()?,
        }
        self.implies_csv |= matches!(
            option.name,
            "delim" | "sep" | "quote" | "escape" | "auto_detect" | "autodetect" | "null_strings"
        ) || option.name.starts_with("force_")
            || option.name == "comment";
        Ok(())
    }
}

const FORMATS: &[(&str, Format)] = &[
    ("csv", Format::Csv),
    ("tsv", Format::Csv),
    ("text", Format::Text),
    ("binary", Format::Binary),
    ("json", Format::Json),
    ("jsonl", Format::Json),
    ("ndjson", Format::Json),
    ("parquet", Format::Parquet),
    ("arrow", Format::Arrow),
    ("feather", Format::Arrow),
    ("ipc", Format::Arrow),
];

const COMPRESSIONS: &[(&str, Compression)] = &[
    ("none", Compression::None),
    ("uncompressed", Compression::None),
    ("gzip", Compression::Gzip),
    ("zstd", Compression::Zstd),
    ("snappy", Compression::Snappy),
    ("lz4_raw", Compression::Lz4),
    ("brotli", Compression::Brotli),
];

/// What the endings of a name such as `people.tsv.gz` say.
pub(crate) struct Endings {
    pub format: Option<Format>,
    pub compression: Compression,
    pub has_tabs: bool,
    pub is_arrow_stream: bool,
}

impl Endings {
    pub fn of(name: &str) -> Self {
        let name = name.to_ascii_lowercase();
        let (stem, compression) = match name.rsplit_once('.') {
            Some((stem, "gz" | "gzip")) => (stem, Compression::Gzip),
            Some((stem, "zst" | "zstd")) => (stem, Compression::Zstd),
            _ => (name.as_str(), Compression::None),
        };
        let ending = stem.rsplit_once('.').map_or("", |(_, ending)| ending);
        let format = match ending {
            "text" | "binary" => None,
            "arrows" => Some(Format::Arrow),
            _ => FORMATS
                .iter()
                .find(|(name, _)| *name == ending)
                .map(|(_, format)| *format),
        };
        Self {
            format,
            compression,
            has_tabs: ending == "tsv",
            is_arrow_stream: ending == "arrows",
        }
    }
}
