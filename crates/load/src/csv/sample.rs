//! The start of a text, cut into records, from which its layout is judged.

use std::ops::Range;

use super::scanner::{Scanner, Span};
use super::syntax::{Dialect, Flaw};

pub(super) struct Sample<'a> {
    text: &'a str,
    unescaped: String,
    spans: Vec<Span>,
    records: Vec<SampleRecord>,
    /// The input has more records than these.
    pub is_partial: bool,
}

struct SampleRecord {
    spans: Range<usize>,
    bytes: Range<usize>,
    /// Where the next record starts.
    end: usize,
    flaw: Option<Flaw>,
}

#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    sample: &'a Sample<'a>,
    pub spans: &'a [Span],
    /// Without the line break.
    pub text: &'a str,
    pub end: usize,
    pub flaw: Option<Flaw>,
}

impl<'a> Sample<'a> {
    /// `is_whole` says that `text` is all the input; otherwise its last record may be cut short.
    pub fn new(text: &'a str, is_whole: bool, dialect: Dialect, most_records: usize) -> Self {
        let mut scanner = Scanner::new(text, dialect, "");
        let (mut spans, mut records) = (Vec::new(), Vec::new());
        while records.len() < most_records {
            let first = spans.len();
            let Some(record) = scanner.next_record(&mut spans) else {
                break;
            };
            if !is_whole
                && (scanner.position == text.len() || record.flaw == Some(Flaw::UnclosedQuote))
            {
                break;
            }
            if record.is_comment {
                continue;
            }
            records.push(SampleRecord {
                bytes: record.bytes,
                spans: first..spans.len(),
                end: scanner.position,
                flaw: record.flaw,
            });
        }
        let is_partial = !is_whole || scanner.position < text.len();
        Self {
            text,
            unescaped: scanner.unescaped,
            spans,
            records,
            is_partial,
        }
    }

    pub fn rows(&self) -> Vec<Row<'_>> {
        let row = |record: &SampleRecord| Row {
            sample: self,
            spans: &self.spans[record.spans.clone()],
            text: &self.text[record.bytes.clone()],
            end: record.end,
            flaw: record.flaw,
        };
        self.records.iter().map(row).collect()
    }
}

impl<'a> Row<'a> {
    pub fn width(self) -> usize {
        self.spans.len()
    }

    /// Empty past the row's end.
    pub fn field(self, index: usize) -> &'a str {
        self.spans.get(index).map_or("", |span| {
            span.text(self.sample.text, &self.sample.unescaped)
        })
    }

    pub fn fields(self) -> impl Iterator<Item = &'a str> {
        (0..self.width()).map(move |index| self.field(index))
    }

    pub fn names(self) -> Vec<String> {
        self.fields().map(|name| name.trim().to_owned()).collect()
    }

    pub fn filled(self) -> usize {
        self.fields()
            .filter(|field| !field.trim().is_empty())
            .count()
    }

    pub fn is_empty(self) -> bool {
        self.flaw.is_none() && self.filled() == 0
    }

    /// Without the empty fields that trailing separators make.
    pub fn trimmed_width(self) -> usize {
        (0..self.width())
            .rfind(|index| !self.field(*index).trim().is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn fits(self, width: usize) -> bool {
        self.flaw.is_none() && (self.trimmed_width()..=self.width()).contains(&width)
    }
}

/// The most frequent of `widths`, the earliest of equals, and how often it occurs.
pub(super) fn most_common(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts: Vec<(usize, usize)> = Vec::new();
    for width in widths {
        match counts.iter_mut().find(|(known, _)| *known == width) {
            Some((_, count)) => *count += 1,
            None => counts.push((width, 1)),
        }
    }
    counts
        .into_iter()
        .rev()
        .max_by_key(|(_, count)| *count)
        .unwrap_or((0, 0))
}
