//! Telling a header from data where both are text: by its words, and by how unlike the rest it is.

use super::sample::Row;
use crate::names::words;
use crate::reader::Request;

const JUDGED_ROWS: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Header,
    Data,
    Unclear,
}

/// What the values of one column tend to share.
#[derive(PartialEq, Eq)]
struct Shape {
    is_capitalised: bool,
    has_digit: bool,
    is_address: bool,
}

impl Shape {
    fn of(text: &str) -> Self {
        Self {
            is_capitalised: text.starts_with(char::is_uppercase),
            has_digit: text.contains(char::is_numeric),
            is_address: words::is_address(text),
        }
    }
}

/// A field of the row in question, and those below it. None is empty.
struct Column<'a> {
    position: usize,
    name: &'a str,
    values: Vec<&'a str>,
}

impl<'a> Column<'a> {
    fn at(position: usize, row: Row<'a>, below: &[Row<'a>]) -> Self {
        let values = below
            .iter()
            .take(JUDGED_ROWS)
            .map(|row| row.field(position).trim());
        Self {
            position,
            name: row.field(position).trim(),
            values: values.filter(|value| !value.is_empty()).collect(),
        }
    }

    fn all(row: Row<'a>, below: &[Row<'a>]) -> Vec<Self> {
        let columns = (0..row.width()).map(|position| Self::at(position, row, below));
        columns.filter(|column| !column.name.is_empty()).collect()
    }

    fn stands_out(&self) -> bool {
        let own = Shape::of(self.name);
        !self.values.is_empty() && self.values.iter().all(|value| Shape::of(value) != own)
    }

    /// `ID` above `FR` and `NZ` is Indonesia.
    fn is_code(&self) -> bool {
        let is_code = |text: &&str| {
            text.len() == self.name.len()
                && (text.bytes().all(|byte| byte.is_ascii_uppercase())
                    || text.bytes().all(|byte| byte.is_ascii_lowercase()))
        };
        self.name.len() <= 3
            && !self.values.is_empty()
            && !self.stands_out()
            && self.values.iter().chain([&self.name]).all(is_code)
    }

    /// The values are words such as `name` and `city` too.
    fn is_of_names(&self) -> bool {
        let names = self.values.iter().filter(|value| words::is_common(value));
        2 * names.count() > self.values.len() && !self.stands_out()
    }
}

pub(super) fn is_one_of_the_codes(row: Row<'_>, below: &[Row<'_>], position: usize) -> bool {
    Column::at(position, row, below).is_code()
}

fn has_one_style(columns: &[Column<'_>]) -> bool {
    let mut styles = columns
        .iter()
        .map(|column| Shape::of(column.name).is_capitalised);
    styles
        .next()
        .is_none_or(|first| styles.all(|style| style == first))
}

/// For a row with words above numbers or dates, which may also be a row with a bad value.
pub(super) fn above_values(row: Row<'_>, below: &[Row<'_>]) -> Verdict {
    let columns = Column::all(row, below);
    let blends_in = |column: &Column<'_>| {
        let own = Shape::of(column.name);
        let is_alike = |value: &&str| words::could_be_name(value) && Shape::of(value) == own;
        !column.values.is_empty() && column.values.iter().all(is_alike)
    };
    // As in `Ann,old`: one plain word beside what looks like the other rows.
    let (alike, others): (Vec<_>, Vec<_>) = columns.iter().partition(|column| blends_in(column));
    let is_plain = |word: &str| word.len() > 2 && word.chars().all(char::is_lowercase);
    let may_be_bad_row = matches!(others[..], [only] if is_plain(only.name))
        && alike
            .iter()
            .any(|column| Shape::of(column.name).is_capitalised);
    let is_known = |name: &str| words::is_common(name) || words::is_reserved(name);
    if columns
        .iter()
        .any(|column| words::is_address(column.name) && !column.stands_out())
    {
        Verdict::Data
    } else if columns.iter().any(|column| is_known(column.name)) {
        Verdict::Header
    } else if may_be_bad_row {
        Verdict::Unclear
    } else {
        Verdict::Header
    }
}

/// For a row in which no type gives a header away.
pub(super) fn judge(row: Row<'_>, below: &[Row<'_>], request: Request<'_>) -> Verdict {
    // Files that were joined repeat their header.
    let below: Vec<_> = (below.iter().copied())
        .filter(|other| other.text != row.text || row.width() == 1)
        .collect();
    let columns = Column::all(row, &below);
    if columns
        .iter()
        .any(|column| words::is_reserved(column.name) && !column.is_of_names())
    {
        return Verdict::Header;
    } else if columns.is_empty()
        || !columns
            .iter()
            .all(|column| words::could_be_name(column.name))
    {
        return if labels_years(&columns) {
            Verdict::Header
        } else {
            Verdict::Data
        };
    }
    let found = request.target.map(|target| target.find(&row.names()));
    let is_named = |column: &Column<'_>| {
        found
            .iter()
            .flatten()
            .any(|at| *at == Some(column.position))
    };
    let is_common = |column: &Column<'_>| is_named(column) || words::is_common(column.name);
    let telling: Vec<_> = (columns.iter())
        .filter(|column| is_named(column) || words::is_telling(column.name))
        .collect();
    let recurs = columns
        .iter()
        .any(|column| column.values.contains(&column.name));
    let are_all_common =
        columns.iter().all(is_common) && (columns.len() > 1 || !telling.is_empty());

    // These keys are of no nodes, so as data the row would fail.
    let is_no_rel = request.context.has_node.is_some();
    if is_no_rel {
        let is_header = are_all_common || columns.iter().any(is_named);
        return if is_header {
            Verdict::Header
        } else {
            Verdict::Data
        };
    }
    let verdict = if are_all_common {
        let are_codes = !telling.is_empty() && columns.iter().all(Column::is_code);
        let is_doubted = recurs || are_codes || columns.iter().all(Column::is_of_names);
        match (is_doubted, telling.is_empty()) {
            // As in `user,User`.
            (false, true) if !has_one_style(&columns) => Verdict::Unclear,
            (false, _) => Verdict::Header,
            (true, false) => Verdict::Unclear,
            (true, true) => Verdict::Data,
        }
    } else if recurs || request.is_stream {
        Verdict::Data
    } else if !telling.is_empty() {
        by_some_names(&telling, &columns)
    } else if columns.len() > 1 && below.len() > 1 && columns.iter().all(Column::stands_out)
        || has_one_style(&columns)
            && columns
                .iter()
                .any(|column| is_common(column) && column.stands_out())
    {
        Verdict::Unclear
    } else {
        Verdict::Data
    };
    // PostgreSQL would load the row.
    if request.is_stream && verdict == Verdict::Unclear {
        Verdict::Data
    } else {
        verdict
    }
}

/// The `telling` columns have names such as `id`, and the others words that say nothing.
fn by_some_names(telling: &[&Column<'_>], all: &[Column<'_>]) -> Verdict {
    let common = all.iter().filter(|column| words::is_common(column.name));
    let is_likely = 2 * common.count() > all.len()
        || telling.iter().any(|column| words::identifies(column.name));
    if telling
        .iter()
        .all(|column| column.is_code() || column.is_of_names())
    {
        Verdict::Data
    } else if telling.len() > 1
        || telling.iter().any(|column| column.stands_out())
        || has_one_style(all) && is_likely
    {
        Verdict::Header
    } else {
        Verdict::Unclear
    }
}

/// `country, 2022, 2023`
fn labels_years(columns: &[Column<'_>]) -> bool {
    let names = columns
        .iter()
        .take_while(|column| words::is_common(column.name) && !column.is_of_names());
    let (names, years) = columns.split_at(names.count());
    let year = |column: &Column<'_>| {
        column
            .name
            .parse()
            .ok()
            .filter(|year| (1800..2200).contains(year))
    };
    let years: Option<Vec<u32>> = years.iter().map(year).collect();
    !names.is_empty()
        && years.is_some_and(|years| {
            years.len() > 1 && years.windows(2).all(|pair| pair[0] + 1 == pair[1])
        })
}
