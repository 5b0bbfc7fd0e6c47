//! Cuts the format of `to_char`, `to_number` or `to_timestamp` into codes and plain text.

pub enum Piece<'a> {
    /// A space or a mark. In input it stands for any such character.
    Separator(char),
    /// Any other character, and all within quotes.
    Plain(char),
    Code(Code<'a>),
}

pub struct Code<'a> {
    /// In upper case.
    pub name: &'static str,
    pub written: &'a str,
    /// `FM` or `TM`, in upper case.
    pub prefix: Option<&'static str>,
    /// `TH` or `th`.
    pub ordinal: Option<&'a str>,
}

impl Piece<'_> {
    pub fn code(&self) -> Option<&'static str> {
        match self {
            Self::Code(code) => Some(code.name),
            _ => None,
        }
    }
}

/// Takes a code, which is all in one case unless it is for a name such as `Month`.
fn take<'a>(rest: &mut &'a str, code: &str) -> Option<&'a str> {
    let (written, after) = rest.split_at_checked(code.len())?;
    let is_code = written.eq_ignore_ascii_case(code)
        && (written == code
            || !written.contains(char::is_uppercase)
            || ["Day", "Dy", "Month", "Mon"].contains(&written));
    is_code.then(|| {
        *rest = after;
        written
    })
}

/// `codes` lists each before any other that starts it. Those of times can have modifiers.
pub fn pieces<'a>(mut rest: &'a str, codes: &'static str, has_modifiers: bool) -> Vec<Piece<'a>> {
    let (mut pieces, codes) = (Vec::new(), codes.split_whitespace().collect::<Vec<_>>());
    loop {
        let mut prefixes = ["FM", "TM"].into_iter().filter(|_| has_modifiers);
        let prefix = prefixes.find(|prefix| take(&mut rest, prefix).is_some());
        let found = codes
            .iter()
            .find_map(|name| Some((*name, take(&mut rest, name)?)));
        if let Some((name, written)) = found {
            let ordinal = has_modifiers.then(|| take(&mut rest, "TH")).flatten();
            // PostgreSQL reads the suffix for spelling out, and does nothing with it.
            if has_modifiers && ordinal.is_none() {
                rest = rest.strip_prefix("SP").unwrap_or(rest);
            }
            pieces.push(Piece::Code(Code {
                name,
                written,
                prefix,
                ordinal,
            }));
            continue;
        }
        let mut characters = rest.chars();
        match characters.next() {
            None => return pieces,
            Some('"') => {
                while let Some(c) = characters.next().filter(|c| *c != '"') {
                    let escaped = if c == '\\' { characters.next() } else { None };
                    pieces.push(Piece::Plain(escaped.unwrap_or(c)));
                }
            }
            Some('\\') if rest.starts_with("\\\"") => {
                pieces.extend(characters.next().map(Piece::Separator));
            }
            Some(c) if is_separator(c) => pieces.push(Piece::Separator(c)),
            Some(c) => pieces.push(Piece::Plain(c)),
        }
        rest = characters.as_str();
    }
}

pub fn is_separator(c: char) -> bool {
    c.is_ascii_punctuation() || c.is_ascii_whitespace()
}

/// `st`, `nd`, `rd` or `th` for a number's text, in the case of `written`.
pub fn ordinal_suffix(number: &str, written: &str) -> String {
    let suffix = match number.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    };
    in_case_of(written, suffix)
}

/// A word in upper or lower case as the code is, or else as it is.
pub fn in_case_of(written: &str, word: &str) -> String {
    match written {
        _ if !written.contains(char::is_lowercase) => word.to_uppercase(),
        _ if !written.contains(char::is_uppercase) => word.to_lowercase(),
        _ => word.to_owned(),
    }
}

pub fn roman(mut number: usize) -> String {
    let letters = "M CM D CD C XC L XL X IX V IV I".split(' ');
    let values = [1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1];
    let mut text = String::new();
    for (letters, value) in letters.zip(values) {
        text += &letters.repeat(number / value);
        number %= value;
    }
    text
}
