//! Finding the delimiter, quote and escape under which the sample makes the best table.

use super::layout::MOST_COLUMNS;
use super::sample::{Row, Sample, most_common};
use super::syntax::{Comment, Dialect, Flaw, Quoting};
use crate::reader::Request;
use crate::text_values::takes_words;
use crate::{Role, Target};

const JUDGED_RECORDS: usize = 1024;

/// Compared field by field.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    /// The first row names every wanted column.
    is_named: bool,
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
        comment: request.options.comment.flatten().map(|marker| Comment {
            marker,
            needs_a_gap: false,
        }),
    }
}

/// `usual` is the delimiter that wins when nothing speaks against it, and the only one if `is_known`.
/// `is_called_csv` says that the name or an option promises delimiters.
pub(super) fn detect(
    text: &str,
    is_whole: bool,
    usual: u8,
    is_known: bool,
    is_called_csv: bool,
    request: Request<'_>,
) -> Dialect {
    let options = request.options;
    // In a single column, any other delimiter is just text.
    let is_single = request.target.is_some_and(|target| target.required() <= 1);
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
    trials.retain(|trial| !is_single || trial.dialect.delimiter == usual || trial.merit.is_named);
    let Some(best) = best(trials.into_iter()) else {
        return declared(usual, request);
    };
    let is_settled =
        is_known || is_single || best.merit.is_named || best.merit.fitting == best.rows;
    let blanks = || with_blanks(text, is_whole, &best, is_called_csv, request);
    (!is_settled).then(blanks).flatten().unwrap_or(best.dialect)
}

/// Edge lists have spaces between their columns. So has any text between its words, so it takes
/// numbers, names or the keys of nodes to tell.
fn with_blanks(
    text: &str,
    is_whole: bool,
    best: &Trial,
    is_called_csv: bool,
    request: Request<'_>,
) -> Option<Dialect> {
    let dialect = Dialect {
        skips_spaces: true,
        ..declared(b' ', request)
    };
    let sample = Sample::new(text, is_whole, dialect, JUDGED_RECORDS);
    let Trial { merit, rows, .. } = judge(&sample, dialect, request);
    let is_integer = |field: &str| {
        matches!(field.as_bytes(), [b'0'] | [b'1'..=b'9', ..])
            && field.bytes().all(|byte| byte.is_ascii_digit())
    };
    let mut data = sample
        .rows()
        .into_iter()
        .filter(|row| !row.is_empty())
        .skip(usize::from(rows > 1));
    let is_numbered = data.all(|row| is_integer(row.field(0)) && is_integer(row.field(1)));
    // NetworkX's attributes have commas of their own.
    let has_attributes = is_numbered && sample.rows().iter().all(|row| row.text.ends_with('}'));
    let is_undivided = best.merit.width == 1 || has_attributes;
    let is_checked = |target: &Target| {
        target.ends().is_some() || target.columns.iter().any(|column| !takes_words(&column.ty))
    };
    let is_likely = match request.target {
        Some(_) if best.merit.fitting > 0 && merit.fitting <= best.merit.fitting => false,
        Some(target) if is_undivided => {
            is_numbered || merit.is_named || merit.fitting > 0 && is_checked(target)
        }
        Some(_) => best.dialect.delimiter == b'\t' && is_numbered && merit.fitting > 0,
        None => is_undivided && is_numbered && merit.regular == rows && !is_called_csv,
    };
    (merit.is_table && is_likely).then_some(dialect)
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

/// Spaces after delimiters are layout only if every row has them, and either a row of names has
/// them too or quotes come after them.
fn try_with_spaces(text: &str, is_whole: bool, dialect: Dialect, request: Request<'_>) -> Trial {
    let pair = [dialect.delimiter, b' '];
    let delimiter = char::from(dialect.delimiter);
    let first_line = text.lines().next().unwrap_or_default();
    let fields = || first_line.trim_end_matches(delimiter).split(delimiter);
    let has_spaced_names = fields().count() > 1
        && fields().skip(1).all(|field| field.starts_with(' '))
        && !fields().any(|field| is_number(field.trim()));
    let plain = Sample::new(text, is_whole, dialect, JUDGED_RECORDS);
    let is_late_quote = |field: &str| match dialect.quoting {
        Quoting::Quotes { quote: b'"', .. } => {
            field.starts_with(' ') && field.trim_start().starts_with('"')
        }
        _ => false,
    };
    let has_late_quotes = plain.rows().iter().any(|row| {
        let mut fields = row.spans.iter().zip(row.fields()).skip(1);
        fields.any(|(span, field)| !span.is_quoted() && is_late_quote(field))
    });
    let may_be_spaced = has_spaced_names || has_late_quotes;
    if may_be_spaced && dialect.delimiter != b' ' && !request.is_stream {
        let spaced = Dialect {
            skips_spaces: true,
            ..dialect
        };
        let sample = Sample::new(text, is_whole, spaced, JUDGED_RECORDS);
        let rows = sample.rows();
        let judged = &rows[usize::from(!has_spaced_names && rows.len() > 1)..];
        let is_spaced = judged.iter().all(|row| {
            let gaps = row
                .text
                .as_bytes()
                .windows(2)
                .filter(|bytes| *bytes == pair);
            gaps.count() + 1 >= row.trimmed_width() && (has_spaced_names || row.flaw.is_none())
        });
        if is_spaced {
            return judge(&sample, spaced, request);
        }
    }
    judge(&plain, dialect, request)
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
    let is_named = request
        .target
        .zip(rows.first())
        .is_some_and(|(target, row)| {
            let is_table = (2..=MOST_COLUMNS).contains(&row.width()) && row.fits(width);
            let is_found =
                |(place, role): (&Option<usize>, &Role)| place.is_some() || *role == Role::Optional;
            is_table
                && target.required() > 0
                && target
                    .find(&row.names())
                    .iter()
                    .zip(&target.roles)
                    .all(is_found)
        });
    let merit = Merit {
        is_named,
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
    if found.splits_at_blanks() {
        remarks.push("spaces between the columns".to_owned());
    } else if found.delimiter != declared.delimiter {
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
        (found.skips_spaces && !found.splits_at_blanks())
            .then(|| "spaces after delimiters".to_owned()),
    );
    remarks
}
