//! Finding the delimiter, quote and escape under which the sample makes the best table.

use super::sample::{Row, Sample, most_common};
use super::syntax::{Dialect, Flaw, Quoting};
use crate::reader::Request;

const JUDGED_RECORDS: usize = 1024;

/// Compared field by field.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    /// Rows as wide as the wanted columns.
    fitting: usize,
    is_table: bool,
    /// Rows of the most common width.
    regular: usize,
    uses_quotes: bool,
    /// `1;2,5` is two numbers with semicolons, and one with commas.
    numbers: usize,
    width: usize,
}

struct Trial {
    dialect: Dialect,
    merit: Merit,
    rows: usize,
    quoted_fields: usize,
    has_text_after_quote: bool,
}

/// The dialect of the options alone.
pub(super) fn declared(delimiter: u8, request: Request<'_>) -> Dialect {
    let quote = request.options.quote.unwrap_or(Some(b'"'));
    with_quotes(delimiter, quote, request.options.escape, request)
}

fn with_quotes(
    delimiter: u8,
    quote: Option<u8>,
    escape: Option<u8>,
    request: Request<'_>,
) -> Dialect {
    let quoting = quote
        .filter(|quote| *quote != delimiter)
        .map_or(Quoting::None, |quote| Quoting::Quotes {
            quote,
            escape: escape.unwrap_or(quote),
            is_strict: !request.is_stream,
        });
    Dialect {
        delimiter,
        quoting,
        skips_spaces: false,
    }
}

/// `usual` is the delimiter that wins when nothing speaks against it, and the only one if `is_known`.
pub(super) fn detect(
    text: &str,
    is_whole: bool,
    usual: u8,
    is_known: bool,
    request: Request<'_>,
) -> Dialect {
    let options = request.options;
    // In a single column, any other delimiter is just text.
    let is_known = is_known || request.target.is_some_and(|target| target.required() <= 1);
    let occurs = |byte: &u8| memchr::memchr(*byte, text.as_bytes()).is_some();
    let others = b",;\t|"
        .iter()
        .copied()
        .filter(|other| !is_known && *other != usual && occurs(other));
    let backslash =
        Some(b'\\').filter(|byte| options.escape.is_none() && !request.is_stream && occurs(byte));

    let mut trials = Vec::new();
    for delimiter in std::iter::once(usual).chain(others) {
        let attempt = |quote: Option<u8>| {
            let plain = with_quotes(delimiter, quote, options.escape, request);
            let escaped =
                backslash.map(|escape| with_quotes(delimiter, quote, Some(escape), request));
            let dialects = std::iter::once(plain).chain(escaped);
            best(dialects.map(|dialect| try_with_spaces(text, is_whole, dialect, request)))
        };
        let Some(first) = attempt(options.quote.unwrap_or(Some(b'"'))) else {
            continue;
        };
        let (is_unused, is_misused) = (first.quoted_fields == 0, first.has_text_after_quote);
        trials.push(first);
        if options.quote.is_some() || request.is_stream {
            continue;
        }
        // A different quote must not become a way to overlook broken quoting.
        let apostrophes = occurs(&b'\'').then(|| attempt(Some(b'\''))).flatten();
        if let Some(mut trial) = apostrophes.filter(|trial| trial.quoted_fields > 0) {
            trial.merit.uses_quotes = trial.quoted_fields + 1 >= trial.rows;
            trials.extend((is_unused || trial.merit.uses_quotes).then_some(trial));
        }
        if is_unused && is_misused {
            trials.extend(attempt(None));
        }
    }
    best(trials.into_iter()).map_or(declared(usual, request), |trial| trial.dialect)
}

/// The first of the best.
fn best(trials: impl Iterator<Item = Trial>) -> Option<Trial> {
    trials.reduce(|best, trial| {
        if trial.merit > best.merit {
            trial
        } else {
            best
        }
    })
}

/// Spaces after delimiters are layout only if every row has them, and a row of names too.
fn try_with_spaces(text: &str, is_whole: bool, dialect: Dialect, request: Request<'_>) -> Trial {
    let pair = [dialect.delimiter, b' '];
    let first_line = text.lines().next().unwrap_or_default();
    let fields = || first_line.split(char::from(dialect.delimiter));
    let may_be_spaced = fields().count() > 1
        && fields().skip(1).all(|field| field.starts_with(' '))
        && !fields().any(|field| is_number(field.trim()));
    if may_be_spaced && dialect.delimiter != b' ' && !request.is_stream {
        let spaced = Dialect {
            skips_spaces: true,
            ..dialect
        };
        let sample = Sample::new(text, is_whole, spaced, JUDGED_RECORDS);
        let mut start = 0;
        let is_spaced = sample.rows().iter().all(|row| {
            let line = &text.as_bytes()[std::mem::replace(&mut start, row.end)..row.end];
            line.windows(2).filter(|bytes| *bytes == pair).count() + 1 >= row.trimmed_width()
        });
        if is_spaced {
            return judge(&sample, spaced, request);
        }
    }
    judge(
        &Sample::new(text, is_whole, dialect, JUDGED_RECORDS),
        dialect,
        request,
    )
}

pub(super) fn is_number(field: &str) -> bool {
    field.bytes().any(|byte| byte.is_ascii_digit())
        && field.bytes().all(|byte| b"0123456789.,-".contains(&byte))
}

fn judge(sample: &Sample<'_>, dialect: Dialect, request: Request<'_>) -> Trial {
    let rows: Vec<Row<'_>> = sample
        .rows()
        .into_iter()
        .filter(|row| !row.is_empty())
        .collect();
    let sound = || rows.iter().filter(|row| row.flaw.is_none());
    let (width, regular) = most_common(sound().map(|row| row.width()));
    let quoted_fields = sound()
        .flat_map(|row| row.spans)
        .filter(|span| span.is_quoted())
        .count();
    let fitting = request.target.map_or(0, |target| {
        let fits = |row: &&Row<'_>| row.fits(target.required()) || row.fits(target.columns.len());
        rows.iter().filter(fits).count()
    });
    let merit = Merit {
        // A few rows may fit by chance.
        fitting: if 2 * fitting >= rows.len() {
            fitting
        } else {
            0
        },
        is_table: width > 1
            && (2 * regular > rows.len() || regular > 1 && 3 * regular >= rows.len()),
        regular,
        uses_quotes: quoted_fields > 0,
        numbers: sound()
            .flat_map(|row| row.fields())
            .filter(|field| is_number(field))
            .count(),
        width,
    };
    let has_text_after_quote = rows
        .iter()
        .any(|row| row.flaw == Some(Flaw::TextAfterQuote));
    Trial {
        dialect,
        merit,
        rows: rows.len(),
        quoted_fields,
        has_text_after_quote,
    }
}

/// For a NOTICE: how `found` differs from what the options alone would have given.
pub(super) fn remarks(found: Dialect, declared: Dialect) -> Vec<String> {
    let mut remarks = Vec::new();
    if found.delimiter != declared.delimiter {
        remarks.push(format!("delimiter {:?}", char::from(found.delimiter)));
    }
    match (found.quoting, declared.quoting) {
        (
            Quoting::Quotes { quote, escape, .. },
            Quoting::Quotes {
                quote: usual,
                escape: usual_escape,
                ..
            },
        ) => {
            remarks.extend((quote != usual).then(|| format!("quote {}", char::from(quote))));
            remarks.extend(
                (escape != quote && escape != usual_escape)
                    .then(|| format!("escape {}", char::from(escape))),
            );
        }
        (Quoting::None, Quoting::Quotes { .. }) => {
            remarks.push("quotes that are plain text".to_owned())
        }
        _ => {}
    }
    remarks.extend(
        found
            .skips_spaces
            .then(|| "spaces after delimiters".to_owned()),
    );
    remarks
}
