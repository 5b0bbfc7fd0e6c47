//! Characters as a reader sees them: an emoji, or a letter with its accents, counts as one.
//!
//! Like Kùzu, these take each byte of an ASCII string for a character, even in `\r\n`.

use std::ops::Range;

use unicode_segmentation::UnicodeSegmentation;

pub(crate) fn count(text: &str) -> usize {
    match text.is_ascii() {
        true => text.len(),
        false => text.graphemes(true).count(),
    }
}

/// Those of the characters in `range`, counted from 0, that exist.
pub(crate) fn slice(text: &str, range: Range<usize>) -> &str {
    if range.is_empty() {
        return "";
    }
    if text.is_ascii() {
        return &text[range.start.min(text.len())..range.end.min(text.len())];
    }
    let mut starts = text.grapheme_indices(true).map(|(start, _)| start);
    let start = starts.nth(range.start).unwrap_or(text.len());
    let end = starts.nth(range.len() - 1).unwrap_or(text.len());
    &text[start..end]
}

pub(super) fn reverse(text: &str) -> String {
    match text.is_ascii() {
        true => text.chars().rev().collect(),
        false => text.graphemes(true).rev().collect(),
    }
}

pub(super) fn lower(text: &str) -> String {
    match text.is_ascii() {
        true => text.to_ascii_lowercase(),
        false => text.chars().map(lower_letter).collect(),
    }
}

pub(super) fn upper(text: &str) -> String {
    match text.is_ascii() {
        true => text.to_ascii_uppercase(),
        false => text.chars().map(upper_letter).collect(),
    }
}

pub(super) fn capitalize(text: &str) -> String {
    let mut letters = text.chars();
    let first = letters.next().map(upper_letter);
    first.into_iter().chain(letters.map(lower_letter)).collect()
}

fn lower_letter(letter: char) -> char {
    letter.to_lowercase().next().unwrap_or(letter)
}

/// One letter for one, where Rust would turn `ß` into `SS`.
fn upper_letter(letter: char) -> char {
    let shifted = |distance| char::from_u32(u32::from(letter) + distance).unwrap_or(letter);
    let mut upper = letter.to_uppercase();
    match letter {
        _ if upper.len() == 1 => upper.next().unwrap_or(letter),
        'ß' => 'ẞ',
        // Greek vowels with an iota below.
        '\u{1F80}'..='\u{1F87}' | '\u{1F90}'..='\u{1F97}' | '\u{1FA0}'..='\u{1FA7}' => shifted(8),
        '\u{1FB3}' | '\u{1FC3}' | '\u{1FF3}' => shifted(9),
        _ => letter,
    }
}
