//! What a subquery gave, kept for the rows that ask again.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use pergola_types::{Result, bail};

use super::Query;
use crate::context::Context;
use crate::types::Datum;

const MAX_ROWS: usize = 20_000_000;

/// The values of the one column of a result.
#[derive(Default)]
pub struct Answer {
    pub values: Arc<[Datum]>,
    /// All of them, and those that are null or hold a null.
    index: OnceLock<(HashSet<Datum>, Vec<Datum>)>,
}

pub fn check_row_count(rows: usize) -> Result<()> {
    if rows > MAX_ROWS {
        bail!(
            ProgramLimitExceeded,
            "a subquery that is kept in memory returned more than {MAX_ROWS} rows"
        );
    }
    Ok(())
}

/// Tells apart values that are equal but can give different answers, such as 1.0 and 1.00.
pub fn identities(values: &[Datum]) -> Vec<Datum> {
    let identity = |value: &Datum| match value {
        Datum::Numeric(number) => Datum::Bytes(number.0.to_le_bytes().into()),
        Datum::Float(number) => Datum::Int(number.to_bits() as i64),
        Datum::Interval(span) => [span.months.into(), span.days.into(), span.micros]
            .into_iter()
            .collect(),
        Datum::List(items) => identities(items).into(),
        other => other.clone(),
    };
    values.iter().map(identity).collect()
}

impl Answer {
    pub fn new(values: Vec<Datum>) -> Arc<Self> {
        Arc::new(Self {
            values: values.into(),
            ..Self::default()
        })
    }

    pub fn of(query: &Query, context: &Arc<Context>) -> Result<Arc<Self>> {
        let mut values = Vec::new();
        for batch in query.start(context)? {
            values.extend(Datum::read_all(batch?.column(0))?);
            check_row_count(values.len())?;
        }
        Ok(Self::new(values))
    }

    /// `None` if nulls leave it open.
    pub fn contains(&self, needle: &Datum, compares_rows: bool) -> Option<bool> {
        let has_null = |value: &Datum| {
            value.is_null() || compares_rows && value.list().iter().any(Datum::is_null)
        };
        let may_equal = |value: &Datum| {
            let mut pairs = needle.list().iter().zip(value.list());
            !compares_rows || pairs.all(|(a, b)| a.is_null() || b.is_null() || a == b)
        };
        let (all, with_nulls) = self.index.get_or_init(|| {
            (
                self.values.iter().cloned().collect(),
                self.values
                    .iter()
                    .filter(|v| has_null(v))
                    .cloned()
                    .collect(),
            )
        });
        let undecided: &[Datum] = match has_null(needle) {
            true => &self.values,
            false if all.contains(needle) => return Some(true),
            false => with_nulls,
        };
        (!undecided.iter().any(may_equal)).then_some(false)
    }
}
