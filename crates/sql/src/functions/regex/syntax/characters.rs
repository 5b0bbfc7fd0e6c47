//! Escapes and bracket expressions.

use pergola_types::{Error, Result};

use super::{Reader, invalid};

const WORD: &str = r"\p{Alphabetic}\p{Nd}_";
const SPACE: &str = r"[\s--[\x{85}\x{A0}\x{2007}\x{202F}]]";

/// Each class as it may stand between brackets.
const CLASSES: [(&str, &str); 14] = [
    ("alnum", r"\p{Alphabetic}\p{Nd}"),
    ("alpha", r"\p{Alphabetic}[\p{Nd}--0-9]"),
    ("ascii", r"\x00-\x7F"),
    ("blank", r"\x20\t"),
    ("cntrl", r"\p{Cc}"),
    ("digit", "0-9"),
    ("graph", r"[^\s\p{Cc}\p{Cn}]"),
    ("lower", r"\p{Lowercase}"),
    ("print", r"[^\p{Cc}\p{Cn}\p{Zl}\p{Zp}]"),
    ("punct", r"[^\s\p{Cc}\p{Cn}\p{Alphabetic}\p{Nd}]"),
    ("space", SPACE),
    ("upper", r"\p{Uppercase}"),
    ("word", WORD),
    ("xdigit", "0-9A-Fa-f"),
];

pub enum Item {
    Character(char),
    Class(String),
}

pub fn literal(c: char) -> String {
    match c.is_ascii_alphanumeric() {
        true => c.to_string(),
        false => format!(r"\x{{{:X}}}", u32::from(c)),
    }
}

impl Reader<'_> {
    pub(super) fn escape(&mut self) -> Result<Item> {
        let bad = || invalid(r"invalid escape \ sequence");
        if let [first @ b'0'..=b'9', ..] = self.rest.as_bytes() {
            let start = self.rest;
            let number = self.number(10, 1, 9).unwrap_or_default() as usize;
            let is_short = start.len() - self.rest.len() == 1;
            if *first != b'0' && (is_short || number <= self.groups) {
                return Err(Error::unsupported(
                    "a back-reference in a regular expression",
                ));
            }
            self.rest = start;
            let code = self.number(8, 1, if *first > b'3' { 2 } else { 3 });
            return code
                .and_then(char::from_u32)
                .map(Item::Character)
                .ok_or_else(bad);
        }
        let code = match self.next_char().ok_or_else(bad)? {
            'd' => return Ok(Item::Class("0-9".to_owned())),
            's' => return Ok(Item::Class(SPACE.to_owned())),
            'w' => return Ok(Item::Class(WORD.to_owned())),
            'D' => return Ok(Item::Class("[^0-9]".to_owned())),
            'S' => return Ok(Item::Class(format!("[^{SPACE}]"))),
            'W' => return Ok(Item::Class(format!("[^{WORD}]"))),
            'a' => Some(7),
            'b' => Some(8),
            't' => Some(9),
            'n' => Some(10),
            'v' => Some(11),
            'f' => Some(12),
            'r' => Some(13),
            'e' => Some(27),
            'B' => Some('\\'.into()),
            'c' => self.next_char().map(|c| u32::from(c) & 0x1f),
            'u' => self.number(16, 4, 4),
            'U' => self.number(16, 8, 8),
            'x' => self.number(16, 1, 255),
            c => (!c.is_ascii_alphanumeric()).then_some(c.into()),
        };
        code.and_then(char::from_u32)
            .map(Item::Character)
            .ok_or_else(bad)
    }

    pub(super) fn brackets(&mut self) -> Result<String> {
        let (is_negated, mut members) = (self.eat("^"), String::new());
        while members.is_empty() || !self.eat("]") {
            let item = self.bracket_item()?;
            let is_range = !self.rest.starts_with("-]") && self.eat("-");
            members += &match (item, is_range.then(|| self.bracket_item()).transpose()?) {
                (Item::Character(c), None) => literal(c),
                (Item::Class(class), None) => class,
                (Item::Character(first), Some(Item::Character(last))) if first <= last => {
                    format!("{}-{}", literal(first), literal(last))
                }
                _ => return Err(invalid("invalid character range")),
            };
        }
        Ok(match is_negated {
            true if self.stops_at_lines => format!(r"[^\n{members}]"),
            true => format!("[^{members}]"),
            false => format!("[{members}]"),
        })
    }

    fn bracket_item(&mut self) -> Result<Item> {
        let unbalanced = || invalid("brackets [] not balanced");
        for (open, close) in [("[:", ":]"), ("[.", ".]"), ("[=", "=]")] {
            if !self.eat(open) {
                continue;
            }
            let (name, rest) = self.rest.split_once(close).ok_or_else(unbalanced)?;
            self.rest = rest;
            if open != "[:" {
                let named =
                    |_| Error::unsupported("the name of a character in a regular expression");
                return name.parse().map(Item::Character).map_err(named);
            }
            let class = CLASSES.iter().find(|class| class.0 == name);
            let class = class.ok_or_else(|| invalid("invalid character class"))?;
            return Ok(Item::Class(class.1.to_owned()));
        }
        match self.next_char().ok_or_else(unbalanced)? {
            '\\' => self.escape(),
            c => Ok(Item::Character(c)),
        }
    }
}
