//! The formats that `to_char` and `to_number` take for numbers.

use pergola_types::{Result, bail};

use super::Arguments;
use super::template::{Piece, pieces};

/// Each before any other that starts it.
const CODES: &str = ", . 0 9 B C D EEEE FM G L MI PL PR RN SG SP S TH V";

/// Where the sign goes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Sign {
    /// A minus or a space before the digits.
    #[default]
    Plain,
    Before,
    After,
    Brackets,
    /// Where `MI` or `SG` stands.
    Placed,
}

#[derive(Default)]
pub struct Template<'a> {
    pub pieces: Vec<Piece<'a>>,
    /// The places for digits before the point, after it, and after `V`.
    pub whole: usize,
    pub fraction: usize,
    pub shift: usize,
    /// The positions among the digits of the first `0` before the point, and after the last `0`.
    pub first_zero: Option<usize>,
    pub zeros_end: usize,
    pub sign: Sign,
    pub currency: &'static str,
}

impl<'a> Template<'a> {
    /// From the second argument.
    pub fn of(a: &'a Arguments) -> Result<Self> {
        let pieces = pieces(a.text(1), CODES, false);
        let (mut template, mut seen, mut digits_before_sign) = (Self::default(), Vec::new(), None);
        for code in pieces.iter().filter_map(Piece::code) {
            let has = |codes: &[&str]| seen.iter().any(|seen| codes.contains(seen));
            let excluded: &[&str] = match code {
                "0" | "9" => &["PR"],
                "." | "D" => &[".", "D", "V"],
                "V" => &[".", "D"],
                "S" => &["S", "MI", "PL", "SG", "PR"],
                "MI" | "PL" | "SG" => &["S"],
                "PR" => &["S", "MI", "PL", "SG"],
                "EEEE" => &["B", "FM", "S", "MI", "PL", "SG", "PR", "RN", "V"],
                _ => &[],
            };
            let mut earlier = seen.iter();
            if let Some(other) = earlier.find(|seen| **seen == "EEEE" || excluded.contains(seen)) {
                bail!(
                    SyntaxError,
                    "\"{code}\" cannot follow \"{other}\" in the format of a number"
                );
            }
            let has_point = has(&[".", "D"]);
            match code {
                "9" if has(&["V"]) => template.shift += 1,
                "0" | "9" if has_point => template.fraction += 1,
                "0" | "9" => template.whole += 1,
                "S" if has_point => template.sign = Sign::After,
                "S" => (template.sign, digits_before_sign) = (Sign::Before, Some(template.whole)),
                "PR" => template.sign = Sign::Brackets,
                "MI" | "SG" => template.sign = Sign::Placed,
                "L" => template.currency = a.options().locales.currency()?,
                _ => {}
            }
            if matches!(code, "D" | "G") {
                a.options().locales.check_numbers()?;
            }
            if code == "0" {
                template.zeros_end = template.whole + template.fraction;
                if !has_point {
                    template.first_zero.get_or_insert(template.whole - 1);
                }
            }
            if !seen.contains(&code) {
                seen.push(code);
            }
        }
        if digits_before_sign == Some(template.whole + template.shift) {
            template.sign = Sign::After;
        }
        Ok(Self { pieces, ..template })
    }

    pub fn has(&self, codes: &[&str]) -> bool {
        let mut own = self.pieces.iter().filter_map(Piece::code);
        own.any(|code| codes.contains(&code))
    }
}
