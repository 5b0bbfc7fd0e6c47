//! Regular expressions, in RE2's syntax.

mod patterns;
mod syntax;

use arrow::array::ArrayRef;
use pergola_types::{Interrupt, Kind, LogicalType as T, Result, bail, error};
use regex::{Captures, Regex};

use self::patterns::{Extent, PatternReader, Patterns};
use crate::kernel::{Reader, generate};
use crate::limit::Budget;
use crate::text::string_lists;
use crate::{BoundFunction, Call, Function};

/// A large pattern can take microseconds for each byte, and one search cannot be stopped.
const LONG_TEXT_BYTES: usize = 8 << 10;

pub(crate) fn functions() -> Vec<Function> {
    use Extent::{Part, Whole};
    let strings = || T::list(T::String);
    vec![
        Function::new("regexp_matches", "Whether the pattern matches a part of the string.")
            .matching(Part, &[], T::Bool, is_match),
        Function::new("regexp_full_match", "Whether the pattern matches the whole string, also written `a =~ b`.")
            .matching(Whole, &[], T::Bool, is_match),
        Function::new("regexp_extract", "The first match, or the numbered group of it, or `''`.")
            .matching(Part, &[], T::String, extract)
            .matching(Part, &[T::Int64], T::String, extract),
        Function::new("regexp_extract_all", "Every match, or the numbered group of each.")
            .matching(Part, &[], strings(), extract_all)
            .matching(Part, &[T::Int64], strings(), extract_all),
        Function::new(
            "regexp_replace",
            r"The string with the first match replaced, or every match with the option `'g'`. `\1` in the replacement is the first group.",
        )
        .matching(Part, &[T::String], T::String, replace)
        .matching(Part, &[T::String, T::String], T::String, replace),
        Function::new("regexp_split_to_array", "The parts between matches that are not empty.")
            .matching(Part, &[], strings(), split),
    ]
}

/// The first two operands of every function here.
struct Search<'a> {
    texts: Reader<'a, &'a str>,
    patterns: PatternReader<'a>,
}

impl Function {
    /// Adds an overload that takes a string, a pattern and `more`.
    fn matching(
        self,
        extent: Extent,
        more: &[T],
        returns: T,
        kernel: fn(&Call, Search) -> Result<ArrayRef>,
    ) -> Self {
        let parameters = [&[T::String, T::String], more].concat();
        let kinds: Vec<Kind> = parameters.iter().map(T::kind).collect();
        self.generic(kinds, returns.kind(), move |_| {
            let patterns = Patterns::new(extent);
            let function = BoundFunction::new(parameters.clone(), returns.clone(), move |call| {
                let texts = Reader::new(&call.operands[0]);
                kernel(
                    call,
                    Search {
                        texts,
                        patterns: patterns.reader(&call.operands[1]),
                    },
                )
            });
            Ok(BoundFunction {
                long_row_bytes: LONG_TEXT_BYTES,
                ..function
            })
        })
    }
}

fn is_match(call: &Call, mut search: Search) -> Result<ArrayRef> {
    generate(call, |row| {
        Ok(search.patterns.get(row)?.is_match(search.texts.get(row)))
    })
}

fn existing_group(regex: &Regex, group: i64) -> Result<usize> {
    let groups = regex.captures_len();
    usize::try_from(group)
        .ok()
        .filter(|group| *group < groups)
        .ok_or_else(|| {
            error!(
                InvalidParameterValue,
                "the regular expression has no group {group}: its last is {}",
                groups - 1
            )
        })
}

/// The first match from `start` on, and the text of one of its groups.
fn find_group<'a>(
    regex: &Regex,
    text: &'a str,
    start: usize,
    group: usize,
) -> Option<(regex::Match<'a>, &'a str)> {
    if group == 0 {
        return regex
            .find_at(text, start)
            .map(|found| (found, found.as_str()));
    }
    let captures = regex.captures_at(text, start)?;
    Some((captures.get_match(), group_text(&captures, group)))
}

fn group_text<'a>(captures: &Captures<'a>, group: usize) -> &'a str {
    captures.get(group).map_or("", |found| found.as_str())
}

fn extract(call: &Call, mut search: Search) -> Result<ArrayRef> {
    let groups = call.operands.get(2).map(Reader::<i64>::new);
    generate(call, |row| {
        let regex = search.patterns.get(row)?;
        let group = existing_group(regex, groups.as_ref().map_or(0, |groups| groups.get(row)))?;
        Ok(find_group(regex, search.texts.get(row), 0, group).map_or("", |(_, text)| text))
    })
}

fn extract_all(call: &Call, mut search: Search) -> Result<ArrayRef> {
    let groups = call.operands.get(2).map(Reader::<i64>::new);
    string_lists(call, |row, list| {
        let (text, regex) = (search.texts.get(row), search.patterns.get(row)?);
        let group = existing_group(regex, groups.as_ref().map_or(0, |groups| groups.get(row)))?;
        // Not `find_iter`, which skips an empty match right after another match.
        let mut start = 0;
        while let Some((found, group_text)) = find_group(regex, text, start, group) {
            // Each search may read to the end of the text, however short its match.
            Interrupt::check_current()?;
            list.push(group_text)?;
            start = match text[found.end()..].chars().next() {
                _ if !found.is_empty() => found.end(),
                Some(next) => found.end() + next.len_utf8(),
                None => break,
            };
        }
        Ok(())
    })
}

fn split(call: &Call, mut search: Search) -> Result<ArrayRef> {
    string_lists(call, |row, list| {
        let parts = search.patterns.get(row)?.split(search.texts.get(row));
        for part in parts {
            Interrupt::check_current()?;
            if !part.is_empty() {
                list.push(part)?;
            }
        }
        Ok(())
    })
}

enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

fn parse_replacement<'a>(mut replacement: &'a str, regex: &Regex) -> Result<Vec<Piece<'a>>> {
    let mut pieces = Vec::new();
    while let Some((before, after)) = replacement.split_once('\\') {
        pieces.push(Piece::Text(before));
        pieces.push(match after.bytes().next() {
            Some(b'\\') => Piece::Text(r"\"),
            Some(digit @ b'0'..=b'9') => {
                Piece::Group(existing_group(regex, (digit - b'0').into())?)
            }
            _ => bail!(
                InvalidRegularExpression,
                "a backslash in a replacement must come before a digit or another backslash"
            ),
        });
        replacement = &after[1..];
    }
    pieces.push(Piece::Text(replacement));
    Ok(pieces)
}

fn replace(call: &Call, mut search: Search) -> Result<ArrayRef> {
    let replacements = Reader::<&str>::new(&call.operands[2]);
    let options = call.operands.get(3).map(Reader::<&str>::new);
    let mut budget = Budget::default();
    generate(call, |row| {
        let most = match options.as_ref().map(|options| options.get(row)) {
            None => 1,
            Some("g") => usize::MAX,
            Some(other) => bail!(
                InvalidParameterValue,
                "the only option of regexp_replace is 'g', not '{other}'"
            ),
        };
        let (text, regex) = (search.texts.get(row), search.patterns.get(row)?);
        let pieces = parse_replacement(replacements.get(row), regex)?;
        let (mut result, mut copied) = (String::new(), 0);
        let mut append = |part: &str| budget.spend(1, part.len()).map(|()| result.push_str(part));
        for captures in regex.captures_iter(text).take(most) {
            Interrupt::check_current()?;
            append(&text[copied..captures.get_match().start()])?;
            for piece in &pieces {
                append(match piece {
                    Piece::Text(text) => text,
                    Piece::Group(group) => group_text(&captures, *group),
                })?;
            }
            copied = captures.get_match().end();
        }
        append(&text[copied..])?;
        Ok(result)
    })
}
