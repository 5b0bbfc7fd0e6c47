//! The fields of one column to an array.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, NullBufferBuilder, StringBuilder};
use arrow::datatypes::ArrowNativeType;
use pergola_pgcodec::{Json, Style};
use pergola_types::calendar::convert_timestamp;
use pergola_types::{Error, Field, LogicalType as T, Result, Value, bail, primitive_array, text};

use super::{DecimalMark, Spelling, dates, is_moment, numbers};
use crate::batch::{in_column, shortened};
use crate::names::words::is_placeholder;

/// Starts a nested value that Kùzu's text form cannot hold, such as a list of strings with commas.
pub(crate) const JSON_PREFIX: &str = "json:";

pub(crate) const INFERRED_HINT: &str = "The columns were inferred from the start of the first file. \
    LOAD WITH HEADERS declares them, and SAMPLE_SIZE says how many rows of CSV or JSON to look at.";

/// Whose text forms come first. They differ for BLOBs, nested values and time zones.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Forms {
    Kuzu,
    Postgres,
}

#[derive(Debug, Clone)]
pub(crate) struct ColumnReader {
    pub field: Field,
    pub forms: Forms,
    /// Takes the other forms and other spellings too.
    pub is_lenient: bool,
    /// Nobody chose the type, so a value that would lose something in it is refused.
    pub is_inferred: bool,
    /// A timestamp with a zone is turned to UTC, as in Kùzu. PostgreSQL drops the zone.
    pub applies_zones: bool,
    pub spelling: Spelling,
    /// The strings that are null inside a nested value.
    pub nested_nulls: Vec<String>,
    /// A list is `1;2;3`.
    pub list_unbraced: bool,
    pub style: Style,
}

pub(crate) type Faults = Vec<(usize, Error)>;

impl ColumnReader {
    pub fn new(field: Field, forms: Forms, style: &Style) -> Self {
        Self {
            field,
            forms,
            is_lenient: true,
            is_inferred: false,
            applies_zones: forms == Forms::Kuzu,
            spelling: Spelling::default(),
            nested_nulls: vec![String::new()],
            list_unbraced: false,
            style: style.clone(),
        }
    }

    /// A field that is not a value becomes a null and a fault.
    pub fn array<'a>(
        &self,
        fields: impl ExactSizeIterator<Item = Option<&'a str>>,
        faults: &mut Faults,
    ) -> Result<ArrayRef> {
        let ty = &self.field.ty;
        let is_inferred = self.is_inferred;
        let is_plain = |text: &str| !(is_inferred && is_padded(text));
        macro_rules! integers {
            ($native:ty) => {{
                let fast = |text: &str| {
                    <$native>::try_from(short_integer(text).filter(|_| is_plain(text))?).ok()
                };
                self.primitives(fields, faults, fast, |value| {
                    value.as_int()?.try_into().ok()
                })
            }};
        }
        macro_rules! primitives {
            ($variant:ident, $fast:expr) => {
                self.primitives(fields, faults, $fast, |value| match value {
                    Value::$variant(native) => Some(native),
                    _ => None,
                })
            };
        }
        let has_points = self.spelling.mark != Some(DecimalMark::Comma);
        let is_kuzu = self.forms == Forms::Kuzu;
        match ty {
            T::Int8 => integers!(i8),
            T::Int16 => integers!(i16),
            T::Int32 => integers!(i32),
            T::Int64 | T::Serial => integers!(i64),
            T::UInt8 => integers!(u8),
            T::UInt16 => integers!(u16),
            T::UInt32 => integers!(u32),
            T::UInt64 => integers!(u64),
            T::Float => primitives!(Float, |text| text
                .parse()
                .ok()
                .filter(|n: &f32| has_points && n.is_finite())),
            T::Double => primitives!(Double, |text| text
                .parse()
                .ok()
                .filter(|n: &f64| has_points && n.is_finite() && is_plain(text))),
            T::Decimal { precision, scale } => {
                primitives!(Decimal, |text| text::parse_decimal(
                    text, *precision, *scale
                )
                .filter(|_| has_points && !(is_inferred && self.would_lose(text))))
            }
            T::Date => primitives!(Date, |text| text::parse_date(text)
                .filter(|_| dates::starts_with_year(text))),
            _ if ty.is_timestamp() => {
                primitives!(Timestamp, |text| (is_kuzu && dates::starts_with_year(text))
                    .then(|| text::parse_timestamp(text, ty))?)
            }
            T::String => {
                let mut strings = StringBuilder::with_capacity(fields.len(), fields.len() * 8);
                fields.for_each(|field| strings.append_option(field));
                Ok(Arc::new(strings.finish()))
            }
            T::Bool => {
                let truth = |(row, field): (usize, Option<&str>)| {
                    text::parse_bool(field?)
                        .or_else(|| self.or_fault(self.value(field?), row, faults).as_bool())
                };
                Ok(Arc::new(
                    fields.enumerate().map(truth).collect::<BooleanArray>(),
                ))
            }
            _ => self.values(
                fields.map(|field| field.map_or(Ok(Value::Null), |text| self.value(text))),
                faults,
            ),
        }
    }

    pub fn values(
        &self,
        values: impl Iterator<Item = Result<Value>>,
        faults: &mut Faults,
    ) -> Result<ArrayRef> {
        let values: Vec<_> = values
            .enumerate()
            .map(|(row, value)| self.or_fault(value, row, faults))
            .collect();
        Value::collect_array(&values, &self.field.ty)
    }

    fn or_fault(&self, value: Result<Value>, row: usize, faults: &mut Faults) -> Value {
        value.unwrap_or_else(|error| {
            faults.push((row, in_column(&error, &self.field.name)));
            Value::Null
        })
    }

    /// `fast` reads the usual spelling, and leaves everything else to [`value`](Self::value).
    fn primitives<'a, N: ArrowNativeType>(
        &self,
        fields: impl ExactSizeIterator<Item = Option<&'a str>>,
        faults: &mut Faults,
        fast: impl Fn(&str) -> Option<N>,
        native: impl Fn(Value) -> Option<N>,
    ) -> Result<ArrayRef> {
        let mut values = Vec::with_capacity(fields.len());
        let mut nulls = NullBufferBuilder::new(fields.len());
        for (row, field) in fields.enumerate() {
            let value = field.and_then(|text| {
                fast(text).or_else(|| native(self.or_fault(self.value(text), row, faults)))
            });
            nulls.append(value.is_some());
            values.push(value.unwrap_or_default());
        }
        primitive_array(values, nulls.finish(), &self.field.ty)
    }

    pub fn value(&self, text: &str) -> Result<Value> {
        let ty = &self.field.ty;
        let value = self.read(text).and_then(|value| {
            if self.is_inferred && self.would_lose(text) {
                let text = shortened(text, 200);
                bail!(
                    InvalidTextRepresentation,
                    "{ty} would lose a part of \"{text}\""
                );
            }
            Ok(value)
        });
        value.map_err(|error| match (is_placeholder(text), self.is_inferred) {
            (true, _) => error.with_hint(format!(
                "If it stands for null, give NULL_STRINGS=['{text}']."
            )),
            (_, true) => error.with_hint(INFERRED_HINT),
            _ => error,
        })
    }

    /// The zeros of `007`, places after the point, or the time of day.
    fn would_lose(&self, text: &str) -> bool {
        let text = text.trim_ascii();
        let has_digits = |text: &str| text.contains(|c| matches!(c, '1'..='9'));
        match &self.field.ty {
            ty if ty.is_numeric() && is_padded(text) => true,
            T::Decimal { scale, .. } => {
                let has_commas = self.spelling.mark == Some(DecimalMark::Comma);
                let fraction = text.split_once(if has_commas { ',' } else { '.' });
                let rest = fraction.and_then(|(_, fraction)| fraction.get(usize::from(*scale)..));
                rest.is_some_and(has_digits)
            }
            T::Date => text.find(':').is_some_and(|colon| {
                let time = text.get(colon.saturating_sub(2)..).unwrap_or_default();
                has_digits(time)
            }),
            _ => false,
        }
    }

    fn read(&self, text: &str) -> Result<Value> {
        let ty = &self.field.ty;
        let is_exact = self.forms == Forms::Postgres && !self.is_lenient;
        if is_exact {
            return pergola_pgcodec::parse_text(text, ty, &self.style);
        }
        if !matches!(ty, T::String | T::Blob) && text::spells_null(text) {
            return Ok(Value::Null);
        }
        if ty.is_numeric() {
            self.number(text)
        } else if is_moment(ty) {
            self.moment(text)
        } else if let Some(json) = text
            .strip_prefix(JSON_PREFIX)
            .filter(|_| ty.is_nested())
            .and_then(|json| Json::parse(json).ok())
        {
            pergola_pgcodec::from_json(&json, ty, &self.style)
        } else if self.list_unbraced && ty.item().is_some() && !text.trim_start().starts_with('[') {
            self.unbraced_list(text)
        } else {
            self.in_either_form(text)
        }
    }

    fn in_either_form(&self, text: &str) -> Result<Value> {
        let ty = &self.field.ty;
        if ty.is_timestamp() && self.applies_zones {
            return self.timestamp(text);
        }
        let postgres = || pergola_pgcodec::parse_text(text, ty, &self.style);
        let kuzu = |text: &str| match ty.is_nested() {
            true => text::parse_field(text, ty, &self.nested_nulls),
            false => text::parse(text, ty),
        };
        match (self.forms, ty) {
            (Forms::Postgres, _) => postgres().or_else(|error| kuzu(text).map_err(|_| error)),
            // Where the escape is a backslash and no quote needed it, only BLOBs give it away.
            (Forms::Kuzu, T::Blob) => {
                kuzu(text).or_else(|error| kuzu(&text.replace(r"\\", r"\")).map_err(|_| error))
            }
            (Forms::Kuzu, _) if self.is_lenient => {
                kuzu(text).or_else(|error| postgres().map_err(|_| error))
            }
            (Forms::Kuzu, _) => kuzu(text),
        }
    }

    /// However its zone is spelt, a timestamp is the same moment.
    fn timestamp(&self, text: &str) -> Result<Value> {
        let ty = &self.field.ty;
        let kuzu = || text::parse_timestamp(text, ty);
        let postgres = || {
            let in_utc = Style::default();
            let style = if self.forms == Forms::Postgres {
                &self.style
            } else {
                &in_utc
            };
            let ticks = |ty: &T, style| match pergola_pgcodec::parse_text(text, ty, style) {
                Ok(Value::Timestamp(ticks)) => Some(ticks),
                _ => None,
            };
            if *ty == T::TimestampTz {
                return ticks(ty, style);
            }
            let offset =
                ticks(&T::Timestamp, &in_utc)?.checked_sub(ticks(&T::TimestampTz, &in_utc)?)?;
            let offset = convert_timestamp(offset, &T::Timestamp, ty).ok()?;
            ticks(ty, &in_utc)?.checked_sub(offset)
        };
        let ticks = match self.forms {
            Forms::Postgres => postgres().or_else(kuzu),
            Forms::Kuzu => kuzu().or_else(|| self.is_lenient.then(postgres)?),
        };
        ticks
            .map(Value::Timestamp)
            .ok_or_else(|| text::invalid(text, ty))
    }

    fn number(&self, text: &str) -> Result<Value> {
        let mark = self.spelling.mark;
        if mark.is_none() && self.is_lenient && numbers::is_ambiguous(text) {
            return Err(numbers::ambiguous(text));
        }
        let respelt = (self.is_lenient || mark.is_some())
            .then(|| numbers::respell(text, mark.unwrap_or(DecimalMark::Point)));
        let Some(number) = respelt.flatten() else {
            let refusal = |hint| Err(text::invalid(text, &self.field.ty).with_hint(hint));
            return match mark {
                Some(DecimalMark::Comma) if text.contains('.') => refusal(
                    "The column is read with decimal commas. DECIMAL_SEPARATOR='.' changes that.",
                ),
                _ if text.contains(',') && numbers::respell(text, DecimalMark::Comma).is_some() => {
                    refusal("If the comma starts the fraction, give DECIMAL_SEPARATOR=','.")
                }
                _ => self.in_either_form(text),
            };
        };
        // A column with gaps comes out of many tools as 1.0, 2.0. But 1.000 may be a thousand.
        let whole = number.split_once('.').filter(|(_, fraction)| {
            self.field.ty.is_integer()
                && fraction.bytes().all(|digit| digit == b'0')
                && (mark.is_some() || fraction.len() != 3)
        });
        let number = whole.map_or(number.as_str(), |(whole, _)| whole);
        self.in_either_form(number)
            .map_err(|_| text::invalid(text, &self.field.ty))
    }

    fn moment(&self, text: &str) -> Result<Value> {
        let respells = self.is_lenient || self.spelling.order.is_some();
        if !respells {
            return self.in_either_form(text);
        }
        if dates::starts_with_year(text)
            && let Ok(value) = self.in_either_form(text)
        {
            return Ok(value);
        }
        let respelt = dates::respell(text, self.spelling.order);
        if respelt.is_err() && self.style.date_order.is_some() {
            return pergola_pgcodec::parse_text(text, &self.field.ty, &self.style);
        }
        let Some(respelt) = respelt? else {
            return self.in_either_form(text);
        };
        // A spreadsheet shows a date with the time of midnight.
        let midnight = respelt.strip_suffix(" 00:00:00").unwrap_or(&respelt);
        self.in_either_form(midnight)
            .map_err(|_| text::invalid(text, &self.field.ty))
    }

    fn unbraced_list(&self, text: &str) -> Result<Value> {
        let ty = &self.field.ty;
        let item = ty.item().unwrap_or(ty);
        let items = text
            .split(';')
            .map(|text| text::parse_field(text.trim_ascii(), item, &self.nested_nulls));
        let list = Value::List(items.collect::<Result<_>>()?);
        pergola_types::cast::value(&list, &T::list(item.clone()), ty)
    }
}

/// `007` and `+1` are inferred to be text.
#[inline]
fn is_padded(text: &str) -> bool {
    matches!(text.as_bytes(), [b'+', ..] | [b'0', b'0'..=b'9', ..])
}

/// Up to 18 digits, which cannot overflow.
#[inline]
fn short_integer(text: &str) -> Option<i64> {
    let (is_negative, digits) = match text.as_bytes() {
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if digits.is_empty() || digits.len() > 18 {
        return None;
    }
    let mut number = 0;
    for byte in digits {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        number = number * 10 + i64::from(digit);
    }
    Some(if is_negative { -number } else { number })
}
