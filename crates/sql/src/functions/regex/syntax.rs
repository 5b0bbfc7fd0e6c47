//! Reads PostgreSQL's "advanced" regular expressions.

use std::sync::OnceLock;

use pergola_types::{Error, Result, bail};

use super::{Part, Preference, Shape, invalid};

const MAX_NESTING: usize = 100;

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

#[derive(Default)]
struct Reader<'a> {
    rest: &'a str,
    groups: usize,
    depth: usize,
    ignores_case: bool,
    is_literal: bool,
    skips_spaces: bool,
    /// `.` and `[^…]` do not match a line break.
    stops_at_lines: bool,
    /// `^` and `$` match at a line break.
    anchors_at_lines: bool,
}

enum Item {
    Character(char),
    Class(String),
}

/// The pattern, its number of groups, and whether it ignores case.
pub(super) fn parse(pattern: &str, flags: &str) -> Result<(Part, usize, bool)> {
    let mut reader = Reader {
        rest: pattern,
        ..Reader::default()
    };
    for flag in flags.chars().filter(|flag| *flag != 'g') {
        if !reader.set_option(flag)? {
            bail!(
                InvalidParameterValue,
                "invalid regular expression option: \"{flag}\""
            );
        }
    }
    reader.options_in_pattern()?;
    let whole = match reader.is_literal {
        true => Part::plain(
            std::mem::take(&mut reader.rest)
                .chars()
                .map(literal)
                .collect(),
        ),
        false => reader.choice()?,
    };
    if !reader.rest.is_empty() {
        return Err(invalid("parentheses () not balanced"));
    }
    Ok((whole, reader.groups, reader.ignores_case))
}

fn literal(c: char) -> String {
    match c.is_ascii_alphanumeric() {
        true => c.to_string(),
        false => format!(r"\x{{{:X}}}", u32::from(c)),
    }
}

fn clash(a: Option<Preference>, b: Option<Preference>) -> bool {
    a.zip(b).is_some_and(|(a, b)| a != b)
}

impl Part {
    /// Takes in the text and the preference of what follows.
    fn extend(&mut self, next: &Self) {
        self.source += &next.source;
        self.is_mixed |= next.is_mixed || clash(self.preference, next.preference);
        self.preference = self.preference.or(next.preference);
    }

    /// `preference` is the quantifier's, which `{n}` lacks.
    fn repeated(self, least: usize, most: Option<usize>, preference: Option<Preference>) -> Self {
        let times = |least: usize, most: Option<usize>| {
            let most = most.map_or_else(String::new, |most| most.to_string());
            Self {
                source: format!("(?:{}){{{least},{most}}}", self.source),
                preference: preference.or(self.preference),
                is_mixed: self.is_mixed || clash(preference, self.preference),
                ..Self::default()
            }
        };
        let all = times(least, most);
        let shape = match (least, most) {
            (_, Some(0)) => return Self::default(),
            _ if self.shape.is_none() => None,
            (0, _) => Some(Shape::Repeat(Box::new(self), most.unwrap_or(usize::MAX))),
            // Only the last round captures, and the earlier ones choose first.
            _ => {
                let earlier = times(least - 1, most.map(|most| most - 1));
                Some(sequence(vec![earlier, self]))
            }
        };
        Self { shape, ..all }
    }
}

fn sequence(parts: Vec<Part>) -> Shape {
    Shape::Sequence(
        parts
            .into_iter()
            .map(|part| (part, OnceLock::new()))
            .collect(),
    )
}

impl Reader<'_> {
    fn eat(&mut self, start: &str) -> bool {
        let after = self.rest.strip_prefix(start);
        after.map(|after| self.rest = after).is_some()
    }

    fn next_char(&mut self) -> Option<char> {
        let next = self.rest.chars().next()?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    /// Takes from `least` to `most` digits, or nothing.
    fn number(&mut self, radix: u32, least: usize, most: usize) -> Option<u32> {
        let digits = self.rest.chars().take(most);
        let (digits, rest) = self
            .rest
            .split_at(digits.take_while(|c| c.is_digit(radix)).count());
        let number = u32::from_str_radix(digits, radix)
            .ok()
            .filter(|_| digits.len() >= least)?;
        self.rest = rest;
        Some(number)
    }

    /// False if there is no such option.
    fn set_option(&mut self, option: char) -> Result<bool> {
        match option {
            'i' | 'c' => self.ignores_case = option == 'i',
            'x' | 't' => self.skips_spaces = option == 'x',
            'q' => self.is_literal = true,
            'n' | 'm' | 'p' | 'w' | 's' => {
                self.stops_at_lines = matches!(option, 'n' | 'm' | 'p');
                self.anchors_at_lines = matches!(option, 'n' | 'm' | 'w');
            }
            'b' | 'e' => {
                return Err(Error::unsupported(format!(
                    "the regular expression option \"{option}\""
                )));
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn options_in_pattern(&mut self) -> Result<()> {
        self.is_literal = self.is_literal || self.eat("***=");
        if self.is_literal {
            return Ok(());
        }
        self.eat("***:");
        let options = self.rest.strip_prefix("(?");
        if let Some(options) = options.filter(|rest| rest.starts_with(char::is_alphabetic)) {
            self.rest = options;
            while !self.eat(")") {
                if !self
                    .next_char()
                    .map_or(Ok(false), |option| self.set_option(option))?
                {
                    return Err(invalid("invalid embedded option"));
                }
            }
        }
        Ok(())
    }

    fn skip_comments(&mut self) {
        loop {
            if self.skips_spaces {
                self.rest = self.rest.trim_start();
            }
            let end = if self.eat("(?#") {
                ')'
            } else if self.skips_spaces && self.eat("#") {
                '\n'
            } else {
                return;
            };
            self.rest = self.rest.split_once(end).map_or("", |split| split.1);
        }
    }

    fn choice(&mut self) -> Result<Part> {
        let mut branches = vec![self.branch()?];
        while self.eat("|") {
            branches.push(self.branch()?);
        }
        if branches.len() == 1 {
            return Ok(branches.remove(0));
        }
        let sources: Vec<_> = branches.iter().map(|branch| &*branch.source).collect();
        let is_lazy = |part: &Part| part.is_mixed || part.preference == Some(Preference::Shortest);
        let captures = branches.iter().any(|branch| branch.shape.is_some());
        Ok(Part {
            source: format!("(?:{})", sources.join("|")),
            preference: Some(Preference::Longest),
            is_mixed: branches.iter().any(is_lazy),
            shape: captures.then_some(Shape::Choice(branches)),
            ..Part::default()
        })
    }

    /// Neighbours that capture nothing and agree in their preference choose their length as one.
    fn branch(&mut self) -> Result<Part> {
        let (mut whole, mut parts, mut run) = (Part::default(), Vec::new(), Part::default());
        loop {
            self.skip_comments();
            if self.rest.is_empty() || self.rest.starts_with(['|', ')']) {
                break;
            }
            let piece = self.piece()?;
            whole.extend(&piece);
            if piece.shape.is_some() || piece.is_mixed || clash(run.preference, piece.preference) {
                parts.extend([std::mem::take(&mut run), piece]);
            } else {
                run.extend(&piece);
            }
        }
        parts.push(run);
        parts.retain(|part| !part.source.is_empty() || part.shape.is_some());
        whole.shape = parts
            .iter()
            .any(|part| part.shape.is_some())
            .then(|| sequence(parts));
        Ok(whole)
    }

    fn piece(&mut self) -> Result<Part> {
        if let Some(constraint) = self.constraint() {
            return Ok(Part::plain(constraint.to_owned()));
        }
        let atom = self.atom()?;
        self.skip_comments();
        let (least, most, is_range) = if self.eat("*") {
            (0, None, true)
        } else if self.eat("+") {
            (1, None, true)
        } else if self.eat("?") {
            (0, Some(1), true)
        } else if self.is_at_bound() {
            self.bound()
                .ok_or_else(|| invalid("invalid repetition count(s)"))?
        } else {
            return Ok(atom);
        };
        let preference = if self.eat("?") {
            Preference::Shortest
        } else {
            Preference::Longest
        };
        Ok(atom.repeated(least, most, is_range.then_some(preference)))
    }

    fn is_at_bound(&self) -> bool {
        matches!(self.rest.as_bytes(), [b'{', b'0'..=b'9', ..])
    }

    fn bound(&mut self) -> Option<(usize, Option<usize>, bool)> {
        self.eat("{");
        let (least, is_range) = (self.number(10, 1, 6)?, self.eat(","));
        let most = if is_range {
            self.number(10, 1, 6)
        } else {
            Some(least)
        };
        (self.eat("}") && most.is_none_or(|most| least <= most))
            .then(|| (least as usize, most.map(|most| most as usize), is_range))
    }

    fn constraint(&mut self) -> Option<&'static str> {
        let (start, end) = match self.anchors_at_lines {
            true => ("(?m:^)", "(?m:$)"),
            false => (r"\A", r"\z"),
        };
        let constraints = [
            ("^", start),
            ("$", end),
            (r"\A", r"\A"),
            (r"\Z", r"\z"),
            (r"\m", r"\b{start}"),
            (r"\M", r"\b{end}"),
            (r"\y", r"\b"),
            (r"\Y", r"\B"),
            ("[[:<:]]", r"\b{start}"),
            ("[[:>:]]", r"\b{end}"),
        ];
        let found = constraints.into_iter().find(|known| self.eat(known.0));
        found.map(|known| known.1)
    }

    fn atom(&mut self) -> Result<Part> {
        if self.is_at_bound() {
            return Err(invalid("quantifier operand invalid"));
        }
        Ok(Part::plain(match self.next_char() {
            None | Some('*' | '+' | '?') => return Err(invalid("quantifier operand invalid")),
            Some('(') => return self.group(),
            Some('[') => self.brackets()?,
            Some('.') if self.stops_at_lines => r"[^\n]".to_owned(),
            Some('.') => "(?s:.)".to_owned(),
            Some('\\') => match self.escape()? {
                Item::Character(c) => literal(c),
                Item::Class(class) => format!("[{class}]"),
            },
            Some(c) => literal(c),
        }))
    }

    fn group(&mut self) -> Result<Part> {
        if ["?=", "?!", "?<=", "?<!"]
            .iter()
            .any(|start| self.rest.starts_with(start))
        {
            return Err(Error::unsupported("look-around in a regular expression"));
        }
        let position = (!self.eat("?:")).then_some(self.groups);
        self.groups += usize::from(position.is_some());
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(invalid("it is too complex"));
        }
        let inner = self.choice()?;
        self.depth -= 1;
        if !self.eat(")") {
            return Err(invalid("parentheses () not balanced"));
        }
        let Some(position) = position else {
            return Ok(inner);
        };
        let mut group = Part::default();
        group.extend(&inner);
        group.shape = Some(Shape::Group(position, Box::new(inner)));
        Ok(group)
    }

    fn escape(&mut self) -> Result<Item> {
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

    fn brackets(&mut self) -> Result<String> {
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
