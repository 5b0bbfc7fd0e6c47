//! PostgreSQL's `numeric`: exact decimal text, and its binary form in base 10,000.

use pergola_types::{Result, bail, error};

const NEGATIVE: u16 = 0x4000;
const NAN: u16 = 0xC000;
const INFINITY: u16 = 0xD000;
const NEGATIVE_INFINITY: u16 = 0xF000;

pub fn write_text(negative: bool, magnitude: u128, scale: u8, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let (digits, scale) = (buffer.format(magnitude).as_bytes(), usize::from(scale));
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
    if negative {
        out.push(b'-');
    }
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    if scale > 0 {
        out.push(b'.');
        out.resize(out.len() + scale - fraction.len(), b'0');
        out.extend_from_slice(fraction);
    }
}

/// Replaces the number that ends `out`, from `start` on, with its binary form. The number is
/// `[-]digits[.digits]`, `NaN` or `[-]Infinity`.
pub fn text_to_binary(out: &mut Vec<u8>, start: usize) -> Result<()> {
    let end = out.len();
    let text = &out[start..];
    let sign = match text {
        b"NaN" => NAN,
        b"Infinity" => INFINITY,
        b"-Infinity" => NEGATIVE_INFINITY,
        [b'-', ..] => NEGATIVE,
        _ => 0,
    };
    let first = match sign {
        0 => start,
        NEGATIVE => start + 1,
        _ => end,
    };
    let point = (first..end).find(|&at| out[at] == b'.').unwrap_or(end);
    let is_plain = (first..end).all(|at| at == point || out[at].is_ascii_digit());
    let scale = end.saturating_sub(point + 1);
    if !is_plain || end - first > usize::from(NEGATIVE) {
        bail!(InvalidTextRepresentation, "the value is not a numeric");
    }

    out.extend_from_slice(&[0; 8]);
    let whole_groups = (point - first).div_ceil(4);
    let mut weight = whole_groups as i16 - 1;
    // Zeros pad the digits on both sides, so that groups of four meet at the point.
    let padding = whole_groups * 4 - (point - first);
    for group in 0..whole_groups + scale.div_ceil(4) {
        let value = (group * 4..group * 4 + 4).fold(0, |value, place| {
            let at = place.checked_sub(padding).map(|place| first + place);
            let at = at.map(|at| at + usize::from(at >= point));
            let digit = at.filter(|at| *at < end).map_or(0, |at| out[at] - b'0');
            value * 10 + u16::from(digit)
        });
        if value == 0 && out.len() == end + 8 {
            weight -= 1;
        } else {
            out.extend_from_slice(&value.to_be_bytes());
        }
    }
    while out.len() > end + 8 && out.ends_with(&[0, 0]) {
        out.truncate(out.len() - 2);
    }
    let groups = (out.len() - end - 8) / 2;
    let weight = if groups == 0 { 0 } else { weight };
    let header = [groups as u16, weight as u16, sign, scale as u16];
    out[end..end + 8].copy_from_slice(header.map(u16::to_be_bytes).as_flattened());
    out.drain(start..end);
    Ok(())
}

pub fn binary_to_text(bytes: &[u8]) -> Result<String> {
    let malformed = || error!(InvalidBinaryRepresentation, "invalid binary numeric");
    let (words, rest) = bytes.as_chunks::<2>();
    let words: Vec<u16> = words.iter().map(|word| u16::from_be_bytes(*word)).collect();
    let [count, weight, sign, scale, ref groups @ ..] = words[..] else {
        return Err(malformed());
    };
    if !rest.is_empty() || groups.len() != usize::from(count) || groups.iter().any(|g| *g > 9999) {
        return Err(malformed());
    }
    let sign = match sign {
        0 => "",
        NEGATIVE => "-",
        NAN => return Ok("NaN".into()),
        INFINITY => return Ok("Infinity".into()),
        NEGATIVE_INFINITY => return Ok("-Infinity".into()),
        _ => return Err(malformed()),
    };
    // An exponent keeps the text as short as the input, whatever weight and scale it claims.
    const MOST_PADDING: i32 = 40;
    let mut digits: String = groups.iter().map(|group| format!("{group:04}")).collect();
    let mut exponent = (i32::from(weight as i16) + 1 - i32::from(count)) * 4;
    let shown = -i32::from(scale);
    while exponent < shown && digits.ends_with('0') {
        digits.pop();
        exponent += 1;
    }
    if (0..=MOST_PADDING).contains(&(exponent - shown)) {
        digits.extend((shown..exponent).map(|_| '0'));
        exponent = shown;
    }
    let digits = digits.trim_start_matches('0');
    Ok(match usize::try_from(-exponent) {
        Ok(0) => format!("{sign}{digits:0>1}"),
        Ok(scale) if scale <= digits.len() + MOST_PADDING as usize => {
            let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
            format!("{sign}{whole:0>1}.{fraction:0>scale$}")
        }
        _ => format!("{sign}{digits:0>1}e{exponent}"),
    })
}

/// The text of a finite number, taken apart: the value is `whole.fraction` times ten to `exponent`.
pub struct Digits<'a> {
    pub negative: bool,
    whole: &'a str,
    fraction: &'a str,
    exponent: i64,
}

impl<'a> Digits<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all_digits = whole
            .bytes()
            .chain(fraction.bytes())
            .all(|c| c.is_ascii_digit());
        (all_digits && whole.len() + fraction.len() > 0).then_some(Self {
            negative: text.starts_with('-'),
            whole,
            fraction,
            exponent: exponent.parse::<i32>().ok()?.into(),
        })
    }

    fn digits(&self) -> impl Iterator<Item = u8> {
        let text = self.whole.bytes().chain(self.fraction.bytes());
        text.map(|c| c - b'0')
    }

    /// The digits without the zeros before and after them.
    pub fn significant(&self) -> Vec<u8> {
        let mut digits: Vec<_> = self.digits().skip_while(|digit| *digit == 0).collect();
        while digits.pop_if(|digit| *digit == 0).is_some() {}
        digits
    }

    /// How many digits follow the point, as written.
    pub fn scale(&self) -> i64 {
        (self.fraction.len() as i64 - self.exponent).max(0)
    }

    /// How many digits come before the point, without leading zeros.
    pub fn whole_digits(&self) -> i64 {
        let zeros = self.digits().take_while(|digit| *digit == 0).count();
        (self.whole.len() as i64 - zeros as i64 + self.exponent).max(0)
    }

    pub fn is_whole(&self) -> bool {
        let point = (self.whole.len() as i64 + self.exponent).max(0);
        self.digits().skip(point as usize).all(|digit| digit == 0)
    }

    /// The magnitude times ten to `scale`, rounded half away from zero. `None` if it overflows.
    pub fn scaled(&self, scale: u8) -> Option<u128> {
        let Ok(kept) = usize::try_from(self.whole.len() as i64 + self.exponent + i64::from(scale))
        else {
            return Some(0);
        };
        let (mut digits, mut magnitude) = (self.digits(), 0u128);
        for _ in 0..kept {
            let digit = match digits.next() {
                None if magnitude == 0 => break,
                digit => digit.unwrap_or(0),
            };
            magnitude = magnitude.checked_mul(10)?.checked_add(digit.into())?;
        }
        magnitude.checked_add(u128::from(digits.next().is_some_and(|digit| digit >= 5)))
    }
}
