//! PostgreSQL's regular expressions. A match is the longest at the leftmost place, or the shortest
//! if the pattern's first quantifier is not greedy. It is then divided among the parts of the
//! pattern, each taking in turn as much or as little as it prefers and the rest allows.
//!
//! Perl's rules, which the regex crates follow, agree only on where a match starts. So they are
//! asked just that, and how far a part of the pattern can reach from a given place.

mod syntax;

use std::collections::HashSet;
use std::ops::Range;
use std::sync::OnceLock;

use pergola_types::{Error, Interrupt, Result, error};
use regex_automata::meta::Regex;
use regex_automata::util::syntax::Config;
use regex_automata::{Anchored, Input, MatchKind};

pub struct Pattern {
    search: Regex,
    whole: Part,
    pub groups: usize,
    ignores_case: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Preference {
    Longest,
    Shortest,
}

#[derive(Default)]
struct Part {
    /// In the syntax of the regex crates, without groups that capture.
    source: String,
    /// `None` if all its matches have one length.
    preference: Option<Preference>,
    /// Something within it has the other preference.
    is_mixed: bool,
    /// `None` if it has no group that captures.
    shape: Option<Shape>,
    compiled: OnceLock<Regex>,
}

enum Shape {
    Group(usize, Box<Part>),
    /// Each part, with what follows it.
    Sequence(Vec<(Part, OnceLock<Part>)>),
    Choice(Vec<Part>),
    /// Any number of times up to a limit, of which the last is captured.
    Repeat(Box<Part>, usize),
}

impl Part {
    fn plain(source: String) -> Self {
        Self {
            source,
            ..Self::default()
        }
    }
}

fn compile(source: &str, kind: MatchKind, ignores_case: bool) -> Result<Regex> {
    Interrupt::check_current()?;
    Regex::builder()
        .configure(Regex::config().match_kind(kind))
        .syntax(Config::new().case_insensitive(ignores_case))
        .build(source)
        .map_err(|_| invalid("it is too complex"))
}

fn invalid(cause: &str) -> Error {
    error!(
        InvalidRegularExpression,
        "invalid regular expression: {cause}"
    )
}

impl Pattern {
    pub fn new(pattern: &str, flags: &str) -> Result<Self> {
        let (whole, groups, ignores_case) = syntax::parse(pattern, flags)?;
        Ok(Self {
            search: compile(&whole.source, MatchKind::LeftmostFirst, ignores_case)?,
            whole,
            groups,
            ignores_case,
        })
    }

    pub fn is_match(&self, text: &str) -> bool {
        self.search.is_match(text)
    }

    /// Each search starts where the last match ended, or a character later if that was empty.
    pub fn matches<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Result<Range<usize>>> {
        let (subject, mut next) = (self.subject(text), Some(0));
        std::iter::from_fn(move || {
            let found = self
                .search
                .search(&Input::new(text).range(next.take()?..))?;
            let start = found.start();
            let end = match self.whole.preference {
                None => Ok(Some(found.end())),
                Some(preference) => subject.reach(&self.whole, start..text.len(), preference),
            };
            Some(end.map(|end| {
                let end = end.unwrap_or(found.end());
                next = if end > start {
                    Some(end)
                } else {
                    subject.after(end)
                };
                start..end
            }))
        })
    }

    /// What each group has captured in a match.
    pub fn captures<'t>(&self, text: &'t str, found: Range<usize>) -> Result<Vec<Option<&'t str>>> {
        let mut captures = vec![None; self.groups];
        self.subject(text)
            .divide(&self.whole, found, &mut captures)?;
        Ok(captures)
    }

    fn subject<'t>(&self, text: &'t str) -> Subject<'t> {
        Subject {
            text,
            ignores_case: self.ignores_case,
        }
    }
}

struct Subject<'t> {
    text: &'t str,
    ignores_case: bool,
}

impl<'t> Subject<'t> {
    fn after(&self, at: usize) -> Option<usize> {
        Some(at + self.text[at..].chars().next()?.len_utf8())
    }

    /// The end of the longest or shortest match that starts the span and lies within it.
    fn reach(&self, part: &Part, span: Range<usize>, how: Preference) -> Result<Option<usize>> {
        Interrupt::check_current()?;
        let compiled = match part.compiled.get() {
            Some(compiled) => compiled,
            None => {
                let compiled = compile(&part.source, MatchKind::All, self.ignores_case)?;
                part.compiled.get_or_init(|| compiled)
            }
        };
        let input = Input::new(self.text).span(span).anchored(Anchored::Yes);
        let input = input.earliest(how == Preference::Shortest);
        Ok(compiled.search_half(&input).map(|end| end.offset()))
    }

    fn fills(&self, part: &Part, span: Range<usize>) -> Result<bool> {
        let end = span.end;
        Ok(self.reach(part, span, Preference::Longest)? == Some(end))
    }

    /// The part's most preferred end within the span that comes after `tried` and that `suits`.
    fn next_end(
        &self,
        part: &Part,
        span: Range<usize>,
        mut tried: Option<usize>,
        suits: impl Fn(usize) -> Result<bool>,
    ) -> Result<Option<usize>> {
        let is_lazy = part.preference == Some(Preference::Shortest);
        loop {
            tried = match tried {
                None if is_lazy => self.reach(part, span.clone(), Preference::Shortest)?,
                None => self.reach(part, span.clone(), Preference::Longest)?,
                Some(end) if is_lazy => self.after(end).filter(|end| *end <= span.end),
                Some(end) if end == span.start => None,
                Some(end) => {
                    let shorter = span.start..self.text.floor_char_boundary(end - 1);
                    self.reach(part, shorter, Preference::Longest)?
                }
            };
            let Some(end) = tried else { return Ok(None) };
            if suits(end)? && (!is_lazy || self.fills(part, span.start..end)?) {
                return Ok(tried);
            }
        }
    }

    /// The part is known to fill the span.
    fn divide(
        &self,
        part: &Part,
        mut span: Range<usize>,
        captures: &mut [Option<&'t str>],
    ) -> Result<()> {
        match &part.shape {
            None => {}
            Some(Shape::Group(position, inner)) => {
                captures[*position] = Some(&self.text[span.clone()]);
                self.divide(inner, span, captures)?;
            }
            Some(Shape::Choice(branches)) => {
                for branch in branches {
                    if self.fills(branch, span.clone())? {
                        return self.divide(branch, span, captures);
                    }
                }
            }
            Some(Shape::Sequence(parts)) => {
                for (position, (part, rest)) in parts.iter().enumerate() {
                    let later = &parts[position + 1..];
                    if later.is_empty() {
                        return self.divide(part, span, captures);
                    }
                    let rest = rest.get_or_init(|| {
                        Part::plain(later.iter().map(|part| &*part.0.source).collect())
                    });
                    let leaves_rest = |end| self.fills(rest, end..span.end);
                    let end = self.next_end(part, span.clone(), None, leaves_rest)?;
                    let end = end.ok_or_else(|| Error::internal("a match cannot be divided"))?;
                    self.divide(part, span.start..end, captures)?;
                    span.start = end;
                }
            }
            Some(Shape::Repeat(inner, most)) => {
                if let Some(last) = self.last_round(inner, *most, span)? {
                    self.divide(inner, last, captures)?;
                }
            }
        }
        Ok(())
    }

    /// Finds rounds that fill the span, going back on the latest whenever it is stuck.
    fn last_round(
        &self,
        part: &Part,
        most: usize,
        span: Range<usize>,
    ) -> Result<Option<Range<usize>>> {
        if span.is_empty() {
            let is_lazy = part.preference == Some(Preference::Shortest);
            return Ok((!is_lazy && self.fills(part, span.clone())?).then_some(span));
        }
        let (mut starts, mut tried, mut dead_ends) = (vec![span.start], None, HashSet::new());
        while let Some(&start) = starts.last() {
            let rounds = starts.len();
            // Without a limit, it does not matter in how many rounds a place was reached.
            let state =
                |at: usize, rounds: usize| (at, if most == usize::MAX { 0 } else { rounds });
            let suits = |end: usize| {
                let may_go_on = rounds < most && !dead_ends.contains(&state(end, rounds + 1));
                Ok(end == span.end || end > start && may_go_on)
            };
            match self.next_end(part, start..span.end, tried.take(), suits)? {
                Some(end) if end == span.end => return Ok(Some(start..end)),
                Some(end) => starts.push(end),
                None => {
                    dead_ends.insert(state(start, rounds));
                    tried = starts.pop();
                }
            }
        }
        Ok(None)
    }
}
