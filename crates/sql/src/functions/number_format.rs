//! `to_char` for numbers.

use bigdecimal::{BigDecimal, RoundingMode, Signed, Zero};
use pergola_types::Result;

use super::number_template::{Sign, Template};
use super::template::{Piece, in_case_of, ordinal_suffix, roman};
use super::{Arguments, Function, ok, strict};
use crate::types::{Datum, Type};

pub const FUNCTIONS: &[Function] = &[
    strict("to_char(numeric, text) text", format_number),
    strict("to_char(I, text) text", format_number),
    strict("to_char(F, text) text", format_number),
];

enum Number {
    Exact(BigDecimal),
    /// With the digits that it is sure to have.
    Float(f64, usize),
}

impl Number {
    /// The text of the number times ten to `shift`. A float gets no digits that it is not sure of.
    fn fixed(&self, shift: usize, fraction: usize) -> String {
        match *self {
            Self::Exact(ref number) => {
                let shifted = number * BigDecimal::new(1.into(), -(shift as i64));
                let rounded = shifted.with_scale_round(fraction as i64, RoundingMode::HalfUp);
                rounded.to_plain_string()
            }
            Self::Float(number, sure_digits) => {
                let number = number * 10f64.powf(shift as f64);
                let fraction =
                    fraction.min(sure_digits.saturating_sub(format!("{:.0}", number.abs()).len()));
                format!("{number:.fraction$}").replace("inf", "Infinity")
            }
        }
    }

    fn scientific(&self, template: &Template) -> String {
        let (fraction, is_negative) = (template.fraction, self.fixed(0, 0).starts_with('-'));
        let (mantissa, exponent) = match self {
            Self::Exact(number) => {
                let exponent = match number.is_zero() {
                    true => 0,
                    false => number.digits() as i64 - number.fractional_digit_count() - 1,
                };
                let mantissa = Self::Exact(number * BigDecimal::new(1.into(), exponent));
                let space = if number.is_negative() { "" } else { " " };
                (space.to_owned() + &mantissa.fixed(0, fraction), exponent)
            }
            Self::Float(number, _) if !number.is_finite() => {
                return format!(" {}.{}", "#".repeat(template.whole), "#".repeat(fraction));
            }
            Self::Float(number, _) => {
                const MOST_DIGITS: usize = 350;
                let text = format!("{number:.*e}", fraction.min(MOST_DIGITS));
                let (mantissa, exponent) = text.split_once('e').unwrap_or_default();
                let space = if is_negative { "" } else { " " };
                (space.to_owned() + mantissa, exponent.parse().unwrap_or(0))
            }
        };
        format!("{mantissa}e{exponent:+03}")
    }
}

fn format_number(a: &Arguments) -> Result<Datum> {
    let template = Template::of(a)?;
    let number = match a.ty(0) {
        Type::Numeric => Number::Exact(a.numeric(0).to_big()),
        Type::Float4 => Number::Float(a.float(0), f32::DIGITS as usize),
        Type::Float8 => Number::Float(a.float(0), f64::DIGITS as usize),
        _ => Number::Exact(a.int(0).into()),
    };
    if template.has(&["EEEE"]) {
        return ok(number.scientific(&template));
    }
    let (is_trimmed, is_roman) = (template.has(&["FM"]), template.has(&["RN"]));
    let text = number.fixed(template.shift, template.fraction);
    let mut digits = Digits::new(
        &template,
        text.trim_start_matches('-'),
        text.starts_with('-'),
    );
    let (blank, mut result) = (if is_trimmed { "" } else { " " }, String::new());
    let has_ordinal = !(is_roman
        || digits.is_negative
        || digits.text.starts_with('#')
        || template.has(&[".", "D"]));
    for piece in &template.pieces {
        let code = match piece {
            Piece::Code(code) => code,
            Piece::Plain(c) | Piece::Separator(c) => {
                result.push(*c);
                continue;
            }
        };
        match (code.name, digits.is_negative) {
            ("0" | "9" | "." | "D", _) if !is_roman => {
                digits.write_place(code.name == "0", &mut result)
            }
            ("," | "G", _) => result += if digits.follows_digit { "," } else { blank },
            ("L", _) => result += template.currency,
            ("MI" | "SG", true) => result.push('-'),
            ("PL" | "SG", false) => result.push('+'),
            ("MI" | "PL", _) => result += blank,
            ("TH", _) if has_ordinal => result += &ordinal_suffix(&digits.text, code.written),
            ("RN", _) => {
                let letters = match number.fixed(0, 0).parse() {
                    Ok(number @ 1..4000) => in_case_of(code.written, &roman(number)),
                    _ => "#".repeat(15),
                };
                result += &format!("{letters:>0$}", if is_trimmed { 0 } else { 15 });
            }
            _ => {}
        }
    }
    ok(result)
}

/// Deals the characters of a number out to the places of a format, with its sign.
struct Digits {
    text: String,
    is_negative: bool,
    is_trimmed: bool,
    sign: Sign,
    /// The places before the first character, and the first of them that shows a zero.
    padding: usize,
    first_zero: Option<usize>,
    /// With `FM`, the position in the text after which a `9` shows nothing.
    last_shown: Option<usize>,
    place: usize,
    is_sign_due: bool,
    follows_digit: bool,
}

impl Digits {
    fn new(template: &Template, text: &str, is_negative: bool) -> Self {
        let whole = template.whole + template.shift;
        let (text, padding) = match whole.checked_sub(text.find('.').unwrap_or(text.len())) {
            Some(padding) => (text.to_owned(), padding),
            None => {
                let point = if template.has(&[".", "D"]) { "." } else { "" };
                (
                    ["#".repeat(whole), "#".repeat(template.fraction)].join(point),
                    0,
                )
            }
        };
        let is_trimmed = template.has(&["FM"]);
        let last_shown = (is_trimmed && text.contains('.')).then(|| {
            let last_zero = template
                .zeros_end
                .saturating_sub(padding)
                .min(text.len() - 1);
            (text.trim_end_matches('0').len() - 1).max(last_zero)
        });
        Self {
            text,
            is_negative,
            is_trimmed,
            sign: template.sign,
            padding,
            first_zero: template.first_zero,
            last_shown,
            place: 0,
            is_sign_due: true,
            follows_digit: false,
        }
    }

    /// What goes before the digits, and what goes after them.
    fn signs(&self) -> (&'static str, &'static str) {
        let (mark, blank) = (
            if self.is_negative { "-" } else { "+" },
            if self.is_trimmed { "" } else { " " },
        );
        match (self.sign, self.is_negative) {
            (Sign::Placed, _) => ("", ""),
            (Sign::Before, _) | (Sign::Plain, true) => (mark, ""),
            (Sign::After, _) => ("", mark),
            (Sign::Plain, false) => (blank, ""),
            (Sign::Brackets, true) => ("<", ">"),
            (Sign::Brackets, false) => (blank, blank),
        }
    }

    fn write_place(&mut self, is_zero_place: bool, out: &mut String) {
        let (position, (before, after)) = (self.place.checked_sub(self.padding), self.signs());
        let is_zero_filled = self.first_zero.is_some_and(|first| first <= self.place);
        // The zero of 0.5 is left out, unless nothing else would be shown.
        let is_lone_zero =
            position == Some(0) && self.first_zero.is_none() && self.text.starts_with("0.");
        let is_left_out = is_lone_zero && self.last_shown != Some(1);
        if self.is_sign_due && (position.is_some() || is_zero_filled) && !is_left_out {
            self.is_sign_due = false;
            *out += before;
        }
        let character = match position.map(|at| (at, self.text.as_bytes().get(at))) {
            None if is_zero_filled => Some(b'0'),
            None => (!self.is_trimmed).then_some(b' '),
            _ if is_left_out => (!self.is_trimmed).then_some(b' '),
            Some((at, _)) if self.last_shown.is_some_and(|last| at > last) && !is_zero_place => {
                None
            }
            Some((_, character)) => character.copied(),
        };
        out.extend(character.map(char::from));
        self.follows_digit = !is_lone_zero && character.is_some_and(|c| c != b' ' && c != b'.');
        self.place += 1;
        if self.place == self.padding + self.text.len() {
            *out += after;
        }
    }
}
