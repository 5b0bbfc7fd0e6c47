//! SASLprep (RFC 4013) as libpq and PostgreSQL do it. Unlike the RFC, they look for forbidden
//! characters before normalizing, and take a password that has one as it is.

use std::borrow::Cow;

use stringprep::tables;
use unicode_normalization::UnicodeNormalization;

const FORBIDDEN: [fn(char) -> bool; 9] = [
    tables::ascii_control_character,
    tables::non_ascii_control_character,
    tables::private_use,
    tables::non_character_code_point,
    tables::inappropriate_for_plain_text,
    tables::inappropriate_for_canonical_representation,
    tables::change_display_properties_or_deprecated,
    tables::tagging_character,
    tables::unassigned_code_point,
];

pub(super) fn prepare(password: &str) -> Cow<'_, str> {
    let map = |character| match tables::non_ascii_space_character(character) {
        true => Some(' '),
        false => (!tables::commonly_mapped_to_nothing(character)).then_some(character),
    };
    let mapped: String = password.chars().filter_map(map).collect();
    let is_forbidden = |character| FORBIDDEN.iter().any(|has| has(character));
    match mapped.is_empty() || mapped.contains(is_forbidden) || mixes_directions(&mapped) {
        true => password.into(),
        false => mapped.nfkc().collect::<String>().into(),
    }
}

fn mixes_directions(text: &str) -> bool {
    let is_right_to_left = tables::bidi_r_or_al;
    let is_enclosed = text.starts_with(is_right_to_left) && text.ends_with(is_right_to_left);
    text.contains(is_right_to_left) && (!is_enclosed || text.contains(is_left_to_right))
}

/// In Unicode 3.2, which the RFC fixes. The crate goes by the latest version.
fn is_left_to_right(character: char) -> bool {
    match u32::from(character) {
        0x17B4 | 0x17B5 | 0x1885 | 0x1886 | 0x1D6A8..=0x1D7C9 => true,
        0xCBF | 0xCC6 | 0x1734 | 0x2132 | 0x2800..=0x28FF | 0x302E | 0x302F => false,
        _ => tables::bidi_l(character),
    }
}
