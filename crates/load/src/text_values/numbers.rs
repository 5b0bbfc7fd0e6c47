//! Numbers with decimal commas and thousands separators.

use pergola_types::{Error, error};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// These group digits whichever mark is in use.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

/// The standard spelling of `text`, if it is a number with this decimal mark. Groups must be of
/// three digits, so that `1,5` is never fifteen.
pub(super) fn respell(text: &str, mark: DecimalMark) -> Option<String> {
    let (point, grouper) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let text = text.trim();
    let (sign, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (digits, exponent) = text.split_at(text.find(['e', 'E']).unwrap_or(text.len()));
    let (whole, fraction) = digits.split_once(point).unwrap_or((digits, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.split(|c| c == grouper || SPACERS.contains(&c));
    let first = groups.next().filter(|first| is_digits(first))?;
    let mut number = format!("{sign}{first}");
    for group in groups {
        let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
        if !leads || group.len() != 3 || !is_digits(group) {
            return None;
        }
        number.push_str(group);
    }
    let has_exponent = exponent
        .get(1..)
        .is_some_and(|power| power.parse::<i16>().is_ok());
    if !is_digits(fraction)
        || first.len() + fraction.len() == 0
        || has_exponent == exponent.is_empty()
    {
        return None;
    }
    if !fraction.is_empty() {
        number.push('.');
        number.push_str(fraction);
    }
    Some(number + exponent)
}

pub(super) fn is_grouped(text: &str) -> bool {
    let has_grouper = text.trim().contains(|c| c == ',' || SPACERS.contains(&c));
    has_grouper && respell(text, DecimalMark::Point).is_some()
}

/// `1,234`: a thousand and more, or one and a bit.
pub(super) fn is_ambiguous(text: &str) -> bool {
    text.contains(',')
        && respell(text, DecimalMark::Point).is_some()
        && respell(text, DecimalMark::Comma).is_some()
}

pub(super) fn mark_shown<'a>(
    values: impl Iterator<Item = &'a str>,
    commas_group: bool,
) -> Option<DecimalMark> {
    let vote = |text: &str| match (
        respell(text, DecimalMark::Point),
        respell(text, DecimalMark::Comma),
    ) {
        (Some(_), None) => Some(DecimalMark::Point),
        (None, Some(_)) => Some(DecimalMark::Comma),
        (Some(_), Some(_))
            if commas_group && text.contains(',') && !text.trim_end().ends_with(",000") =>
        {
            Some(DecimalMark::Point)
        }
        _ => None,
    };
    let marked = values.filter(|text| text.bytes().any(|byte| byte == b'.' || byte == b','));
    super::majority(
        marked.filter_map(vote).take(1000),
        [DecimalMark::Point, DecimalMark::Comma],
    )
}

pub(super) fn ambiguous(text: &str) -> Error {
    let text = text.trim();
    error!(
        InvalidTextRepresentation,
        "\"{text}\" is ambiguous: its comma may separate thousands (DECIMAL_SEPARATOR='.') or start the fraction (DECIMAL_SEPARATOR=',')"
    )
}
