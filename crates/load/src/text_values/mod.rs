//! From the text of fields to values: the standard forms at full speed, and the other ways in
//! which people and spreadsheets spell numbers and dates.

mod column;
mod dates;
mod infer;
mod nanoseconds;
mod numbers;

use pergola_types::LogicalType;

pub(crate) use column::{ColumnReader, Forms, INFERRED_HINT, JSON_PREFIX};
pub(crate) use dates::DateOrder;
pub(crate) use infer::{infer_column, infer_value, is_too_wide, with_room, without_any};
pub(crate) use nanoseconds::{nanoseconds_as_text, with_nanoseconds_as_text};
pub(crate) use numbers::DecimalMark;

use crate::Options;

/// How a column writes numbers and dates, as far as its sample or an option tells.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Spelling {
    pub mark: Option<DecimalMark>,
    pub order: Option<DateOrder>,
}

/// Whether a word can be a value of the type.
pub(crate) fn takes_words(ty: &LogicalType) -> bool {
    matches!(
        ty,
        LogicalType::String | LogicalType::Blob | LogicalType::Union(_)
    )
}

fn is_moment(ty: &LogicalType) -> bool {
    *ty == LogicalType::Date || ty.is_timestamp()
}

impl Spelling {
    /// What the values of one column show. `commas_group` says that a comma before three digits is
    /// no fraction in a column of whole numbers.
    pub fn shown_by<'a>(
        values: impl Iterator<Item = &'a str> + Clone,
        ty: &LogicalType,
        commas_group: bool,
    ) -> Self {
        Self {
            mark: ty
                .is_numeric()
                .then(|| numbers::mark_shown(values.clone(), commas_group && ty.is_integer()))
                .flatten(),
            order: is_moment(ty).then(|| dates::order_shown(values)).flatten(),
        }
    }

    /// Options win. A column that shows nothing follows the others, if they agree.
    pub fn settle(columns: &mut [Self], options: &Options) {
        fn unanimous<T: PartialEq>(mut shown: impl Iterator<Item = T>) -> Option<T> {
            shown
                .next()
                .filter(|first| shown.all(|other| other == *first))
        }
        let mark = unanimous(columns.iter().filter_map(|column| column.mark));
        let order = unanimous(columns.iter().filter_map(|column| column.order));
        for column in columns {
            column.mark = options.decimal_mark.or(column.mark).or(mark);
            column.order = options.date_order.or(column.order).or(order);
        }
    }

    /// For a NOTICE: what in these values is not spelt the standard way.
    pub fn remark<'a>(
        self,
        mut values: impl Iterator<Item = &'a str>,
        ty: &LogicalType,
        options: &Options,
    ) -> Option<&'static str> {
        if ty.is_numeric() && options.decimal_mark.is_none() {
            match self.mark {
                Some(DecimalMark::Comma) => values
                    .any(|text| text.contains([',', '.']))
                    .then_some("decimal commas"),
                _ => values
                    .any(numbers::is_grouped)
                    .then_some("thousands separators"),
            }
        } else if is_moment(ty) && options.date_order.is_none() {
            let order = self
                .order
                .filter(|_| values.any(|text| !dates::starts_with_year(text)))?;
            Some(match order {
                DateOrder::DayFirst => "dates with the day first",
                DateOrder::MonthFirst => "dates with the month first",
            })
        } else {
            None
        }
    }
}

/// The side with more votes, if one has more.
fn majority<T: Copy + PartialEq>(
    votes: impl Iterator<Item = T>,
    [one, other]: [T; 2],
) -> Option<T> {
    let lead: i64 = votes.map(|vote| if vote == one { 1 } else { -1 }).sum();
    (lead != 0).then_some(if lead > 0 { one } else { other })
}
