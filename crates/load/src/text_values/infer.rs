//! The type of a column that nobody declared, by Kùzu's rules: `007` and `+1` are text, and `1.50`
//! is a DECIMAL.

use pergola_types::{Field, LogicalType as T, cast, text};

use super::{DecimalMark, Spelling, dates, numbers};
use crate::Options;

const DEEPEST: usize = 32;
const MOST_FIELDS: usize = 1000;

/// The type of the values, and their spelling. `commas_may_be_decimal` is false where `"1,5"` is
/// more likely a list than a number.
pub(crate) fn infer_column<'a>(
    values: impl Iterator<Item = &'a str> + Clone,
    options: &Options,
    commas_may_be_decimal: bool,
) -> (T, Spelling) {
    let plain = covering(values.clone().map(infer_value));
    // Together they may have more digits than any DECIMAL.
    if matches!(
        plain,
        T::Decimal {
            precision: T::MAX_DECIMAL_PRECISION,
            ..
        }
    ) && options.decimal_mark != Some(DecimalMark::Comma)
        && values
            .clone()
            .any(|text| text::parse_field(text, &plain, &[]).is_err())
    {
        return (T::Double, Spelling::default());
    }
    let has_nanoseconds = |text| text::past_microseconds(text) > 0;
    let fits_nanoseconds = |text| text::parse_field(text, &T::TimestampNs, &[]).is_ok();
    if plain == T::Timestamp
        && values.clone().any(has_nanoseconds)
        && values.clone().all(fits_nanoseconds)
    {
        return (T::TimestampNs, Spelling::default());
    }
    if plain != T::String && options.decimal_mark != Some(DecimalMark::Comma) {
        return (plain, Spelling::default());
    }
    let values = values.filter(|text| !text::spells_null(text));
    let has_minus_sign = values.clone().any(|text| text.starts_with('\u{2212}'));
    let shown = || {
        numbers::mark_shown(values.clone(), false).or(has_minus_sign.then_some(DecimalMark::Point))
    };
    let mark = options
        .decimal_mark
        .or_else(|| shown().filter(|mark| commas_may_be_decimal || *mark == DecimalMark::Point));
    if let Some(mark) = mark {
        let respelt = |text: &str| {
            numbers::respell(text, mark).filter(|_| !text.trim_start().starts_with('+'))
        };
        let ty = covering(
            values
                .clone()
                .map(|text| respelt(text).map_or(T::String, |text| infer_value(&text))),
        );
        // Addresses such as 192.168.100.200 are not numbers.
        let has_comma =
            options.decimal_mark.is_some() || values.clone().any(|text| text.contains(','));
        if ty.is_numeric() && (has_comma || has_minus_sign) {
            return (
                ty,
                Spelling {
                    mark: Some(mark),
                    order: None,
                },
            );
        }
    }
    let order = options
        .date_order
        .or_else(|| dates::order_shown(values.clone()));
    let respelt = |text: &str| {
        dates::respell(text, order)
            .ok()?
            .filter(|_| !text.bytes().all(|b| b.is_ascii_digit()))
    };
    let ty =
        covering(values.map(|text| respelt(text).map_or(T::String, |text| infer_value(&text))));
    match plain == T::String && super::is_moment(&ty) {
        true => (ty, Spelling { mark: None, order }),
        false => (plain, Spelling::default()),
    }
}

fn covering(types: impl Iterator<Item = T>) -> T {
    let mut all = T::Any;
    for ty in types {
        all = cast::covering_type(&all, &ty);
        if all == T::String || is_too_wide(&all) {
            return T::String;
        }
    }
    all
}

/// Objects with so many keys are maps, and no STRUCT should grow to hold them.
pub(crate) fn is_too_wide(ty: &T) -> bool {
    field_count(ty) > MOST_FIELDS
}

fn field_count(ty: &T) -> usize {
    match ty {
        T::List(item) => field_count(item),
        T::Map(key, value) => field_count(key) + field_count(value),
        _ => ty
            .fields()
            .unwrap_or_default()
            .iter()
            .map(|field| 1 + field_count(&field.ty))
            .sum(),
    }
}

pub(crate) fn infer_value(text: &str) -> T {
    infer(text, 0)
}

fn infer(text: &str, depth: usize) -> T {
    let text = text.trim_ascii();
    let is_one_of =
        |text: &str, words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let inner = |text| infer(text, depth + 1);
    match text.as_bytes() {
        _ if is_one_of(text, &["", "null"]) => T::Any,
        _ if is_one_of(text, &["true", "false", "t", "f"]) => T::Bool,
        _ if is_one_of(text, &["nan", "inf", "-inf", "infinity", "-infinity"]) => T::Double,
        [b'[', ..] if depth < DEEPEST => text::split_list(text).map_or(T::String, |items| {
            T::list(covering(items.into_iter().map(inner)))
        }),
        [b'{', ..] if depth < DEEPEST => {
            if let Some(pairs) = text::split_map(text) {
                let keys = covering(pairs.iter().map(|(key, _)| inner(key)));
                return T::map(keys, covering(pairs.iter().map(|(_, value)| inner(value))));
            }
            match text::split_struct(text).filter(|members| members.len() <= MOST_FIELDS) {
                Some(members) => {
                    let fields: Vec<_> = members
                        .into_iter()
                        .map(|(name, value)| Field::new(name, inner(value)))
                        .collect();
                    // This merges the members of one name.
                    cast::covering_type(&T::Struct([].into()), &T::Struct(fields.into()))
                }
                None => T::String,
            }
        }
        _ => number(text).or_else(|| moment(text)).unwrap_or(T::String),
    }
}

fn number(text: &str) -> Option<T> {
    if let Some(number) = text::parse_integer::<i128>(text) {
        return Some(if i64::try_from(number).is_ok() {
            T::Int64
        } else {
            T::Int128
        });
    }
    let (whole, fraction) = text.strip_prefix('-').unwrap_or(text).split_once('.')?;
    text::parse_float::<f64>(text)?;
    let precision = u8::try_from(whole.len() + fraction.len()).ok();
    Some(
        match precision.filter(|digits| *digits <= T::MAX_DECIMAL_PRECISION) {
            Some(precision) if !fraction.contains(['e', 'E']) => T::Decimal {
                precision,
                scale: fraction.len() as u8,
            },
            _ => T::Double,
        },
    )
}

/// The parsers take more than is safe to guess from, such as `1-2-3` and `5m`.
fn moment(text: &str) -> Option<T> {
    let has_year = text.bytes().take_while(u8::is_ascii_digit).count() == 4;
    if has_year && text::parse_date(text).is_some() {
        Some(T::Date)
    } else if has_year && text::parse_timestamp(text, &T::Timestamp).is_some() {
        Some(T::Timestamp)
    } else if text.split('-').map(str::len).eq([8, 4, 4, 4, 12]) && text::parse_uuid(text).is_some()
    {
        Some(T::Uuid)
    } else {
        let has_units = text.contains(' ') && text.contains(char::is_alphabetic)
            || text.matches(':').count() == 2;
        (has_units && text::parse_interval(text).is_some()).then_some(T::Interval)
    }
}

/// What held only nulls becomes STRING. Where `is_partial`, later rows may have more digits than
/// the sample showed, so a DECIMAL becomes DOUBLE rather than round or refuse them.
pub(crate) fn without_any(ty: &T, is_partial: bool) -> T {
    let inner = |ty| without_any(ty, is_partial);
    match ty {
        T::Any => T::String,
        T::Decimal { .. } if is_partial => T::Double,
        T::List(item) => T::list(inner(item)),
        T::Map(key, value) => T::map(inner(key), inner(value)),
        T::Struct(fields) => T::Struct(
            fields
                .iter()
                .map(|field| Field::new(&field.name, inner(&field.ty)))
                .collect(),
        ),
        _ => ty.clone(),
    }
}

/// A sum of DECIMALs has no more whole digits than they have, so a column gets some to spare.
pub(crate) fn with_room(ty: T) -> T {
    const SPARE_DIGITS: u8 = 2;
    match ty {
        T::Decimal { precision, scale } => T::Decimal {
            precision: (precision + SPARE_DIGITS).min(T::MAX_DECIMAL_PRECISION),
            scale,
        },
        other => other,
    }
}
