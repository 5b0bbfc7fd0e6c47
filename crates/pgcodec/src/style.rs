//! The session settings that change how a value is written or read.

use crate::TimeZone;

/// The default writes values in forms that read back exactly under any other.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Style {
    pub time_zone: TimeZone,
    pub date_format: DateFormat,
    /// `None` refuses a date whose order of fields, or whose century, would be a guess.
    pub date_order: Option<DateOrder>,
    pub interval_format: IntervalFormat,
    /// How many digits to drop from those that a float is sure to have. `None` writes it exactly.
    pub dropped_float_digits: Option<u8>,
    /// `bytea_output = escape`.
    pub escapes_bytes: bool,
    /// `array_nulls = off`.
    pub is_null_a_word: bool,
}

impl Style {
    /// For text that a program reads back, such as JSON: only the zone is kept.
    pub fn exact(&self) -> Self {
        Self {
            time_zone: self.time_zone.clone(),
            ..Self::default()
        }
    }

    pub fn with_date_order(&self, date_order: Option<DateOrder>) -> Self {
        Self {
            date_order,
            ..self.clone()
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum DateFormat {
    #[default]
    Iso,
    Sql,
    Postgres,
    German,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    MonthFirst,
    DayFirst,
    YearFirst,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum IntervalFormat {
    #[default]
    Postgres,
    Verbose,
    SqlStandard,
    Iso8601,
}
