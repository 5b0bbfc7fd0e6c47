//! `to_number`.

use bigdecimal::RoundingMode;
use pergola_types::{Error, Result};

use super::number_template::{Sign, Template};
use super::{Arguments, Function, ok, strict};
use crate::types::{Datum, Numeric};

pub const FUNCTIONS: &[Function] = &[strict("to_number(text, text) numeric", read_number)];

struct Reader<'a> {
    template: &'a Template<'a>,
    has_point: bool,
    has_placed_sign: bool,
    rest: &'a str,
    whole: String,
    fraction: Option<String>,
    is_negative: Option<bool>,
}

fn read_number(a: &Arguments) -> Result<Datum> {
    if a.text(1).is_empty() {
        return Ok(Datum::Null);
    }
    let template = Template::of(a)?;
    if template.has(&["RN", "EEEE"]) {
        return Err(Error::unsupported("RN or EEEE in to_number"));
    }
    let mut reader = Reader {
        template: &template,
        has_point: template.has(&[".", "D"]),
        has_placed_sign: template.has(&["MI", "PL", "SG"]),
        rest: a.text(0),
        whole: String::new(),
        fraction: None,
        is_negative: None,
    };
    let is_trimmed = template.has(&["FM"]);
    for piece in &template.pieces {
        match piece.code() {
            Some("0" | "9") => reader.place(true),
            Some("." | "D") => reader.place(false),
            Some("," | "G") if !is_trimmed => {
                reader.rest = reader.rest.strip_prefix(',').unwrap_or(reader.rest)
            }
            Some("L") => reader.skip_text(1),
            Some("TH") if !reader.has_point => reader.skip_text(2),
            Some("MI") if !reader.sign(&['-']) => reader.skip_text(1),
            Some("PL") if !reader.sign(&['+']) => reader.skip_text(1),
            Some("SG") if !reader.sign(&['-', '+']) => reader.skip_text(1),
            Some(_) => {}
            None => reader.skip(),
        }
    }
    // PostgreSQL would drop them, and give a number that is wrong by powers of ten.
    let more = reader.rest.trim_start_matches(',');
    let is_cut = reader.fraction.is_none() && more.starts_with(|c: char| c.is_ascii_digit());
    if is_cut || reader.whole.trim_start_matches('0').len() > template.whole + template.shift {
        return Err(Error::unsupported(
            "to_number of text with more digits than its format",
        ));
    }
    let sign = if reader.is_negative == Some(true) {
        "-"
    } else {
        ""
    };
    let fraction = reader.fraction.filter(|digits| !digits.is_empty());
    let fraction = fraction.map_or_else(String::new, |digits| format!(".{digits}"));
    let number = Numeric::parse(&format!("{sign}{}{fraction}", reader.whole))?;
    if !template.has(&["V"]) {
        return ok(number);
    }
    let factor = Numeric::parse(&format!("1e-{}", template.shift))?;
    ok(number.times(factor.round(16, RoundingMode::HalfUp)?)?)
}

impl Reader<'_> {
    fn skip(&mut self) {
        self.rest = self.rest.strip_prefix(|_: char| true).unwrap_or_default();
    }

    /// Passes over characters that are no part of a number.
    fn skip_text(&mut self, count: usize) {
        for _ in 0..count {
            if !self.rest.starts_with(|c| "0123456789.,+-".contains(c)) {
                self.skip();
            }
        }
    }

    fn sign(&mut self, marks: &[char]) -> bool {
        let is_found = self.rest.starts_with(marks);
        if is_found {
            self.is_negative = Some(!self.rest.starts_with('+'));
            self.skip();
        }
        is_found
    }

    fn has_digits(&self) -> bool {
        !self.whole.is_empty()
            || self
                .fraction
                .as_ref()
                .is_some_and(|digits| !digits.is_empty())
    }

    /// A place takes one character of any kind, after a space and with a sign on either side.
    fn place(&mut self, is_for_digit: bool) {
        self.rest = self.rest.strip_prefix(' ').unwrap_or(self.rest);
        let sign = self.template.sign;
        if is_for_digit && self.is_negative.is_none() && !self.has_digits() {
            self.sign(if sign == Sign::Brackets {
                &['-', '+', '<']
            } else {
                &['-', '+']
            });
        }
        let is_read = match (self.rest.chars().next(), &mut self.fraction) {
            (Some('0'..='9'), Some(digits)) if digits.len() == self.template.fraction => {
                return self.skip();
            }
            (Some(digit @ '0'..='9'), digits) => {
                digits.as_mut().unwrap_or(&mut self.whole).push(digit);
                true
            }
            (Some('.'), digits @ None) if self.has_point => {
                *digits = Some(String::new());
                true
            }
            _ => false,
        };
        let may_end = self.is_negative.is_none() && self.has_digits();
        if may_end && !is_read && self.has_placed_sign && self.sign(&['-', '+']) {
            return;
        }
        self.skip();
        if may_end && is_read && matches!(sign, Sign::Before | Sign::After) {
            self.sign(&['-', '+']);
        }
    }
}
