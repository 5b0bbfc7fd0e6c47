//! Reads PostgreSQL's "advanced" regular expressions.

mod characters;

use std::sync::OnceLock;

use pergola_types::{Error, Result, bail};

use self::characters::{Item, literal};
use super::{Part, Preference, Shape, invalid};

const MAX_NESTING: usize = 100;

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
}
