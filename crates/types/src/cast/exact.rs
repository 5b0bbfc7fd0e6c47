//! Casts that fail rather than round.

use arrow::array::ArrayRef;

use super::values::{item_types, member_sources};
use crate::{LogicalType, Pace, Result, Value, error, text};

/// The types that a number must fit without being rounded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exact {
    /// Whoever declares a FLOAT or a DECIMAL's scale has asked for rounding. An integer's owner has
    /// not.
    Integers,
    IntegersAndDecimals,
}

impl Exact {
    /// Whether a `from` has a number, at any depth, that may be rounded in a `to`.
    pub fn is_at_risk(self, from: &LogicalType, to: &LogicalType) -> bool {
        if from == to {
            return false;
        }
        if let (Some(from), Some(to)) = (from.stored_item(), to.stored_item()) {
            return self.is_at_risk(&from, &to);
        }
        if let (LogicalType::Struct(fields), LogicalType::Struct(_)) = (from, to) {
            return fields.iter().any(|field| {
                (to.field(&field.name)).is_some_and(|(_, to)| self.is_at_risk(&field.ty, to))
            });
        }
        let is_guarded = to.is_integer() || self == Self::IntegersAndDecimals;
        let places = to.digits().filter(|_| is_guarded && from.is_numeric());
        places.is_some_and(|(_, places)| from.digits().is_none_or(|(_, own)| own > places))
    }

    /// As [`array`](super::array), but 22003 for a number that would be rounded.
    pub fn array(self, input: &ArrayRef, from: &LogicalType, to: &LogicalType) -> Result<ArrayRef> {
        if self.is_at_risk(from, to) {
            let mut pace = Pace::default();
            for row in 0..input.len() {
                pace.step(1)?;
                self.check(&Value::from_array(input, row, from), from, to)?;
            }
        }
        super::array(input, from, to)
    }

    fn check(self, value: &Value, from: &LogicalType, to: &LogicalType) -> Result<()> {
        match value {
            _ if value.is_null() || !self.is_at_risk(from, to) => Ok(()),
            Value::List(items) => {
                let (from, to) = item_types(from, to)?;
                (items.iter()).try_for_each(|item| self.check(item, &from, &to))
            }
            Value::Struct(members) => member_sources(from, to)?
                .filter_map(|(source, to)| Some((source?, to)))
                .try_for_each(|((position, from), to)| self.check(&members[position], from, to)),
            _ if super::value(&super::value(value, from, to)?, to, from)? == *value => Ok(()),
            _ => Err(error!(
                NumericValueOutOfRange,
                "value {} would lose digits as {to}",
                text::exact(value, from)
            )
            .with_hint(format!("To round it, write CAST(… AS {to})."))),
        }
    }
}

/// Whether the number `value` is the same number as a `to`.
pub fn holds_exactly(value: &Value, from: &LogicalType, to: &LogicalType) -> bool {
    let is_same = || -> Result<bool> {
        let held = super::value(value, from, to)?;
        // A DECIMAL rounds the FLOAT nearest to 19.99 back to that, which a DOUBLE does not.
        let as_double = |value, ty| super::value(value, ty, &LogicalType::Double);
        Ok(super::value(&held, to, from)? == *value
            && as_double(&held, to)? == as_double(value, from)?)
    };
    from.is_numeric() && to.is_numeric() && is_same().unwrap_or(false)
}
