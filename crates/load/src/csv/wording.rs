//! Telling a header from data where both are text: by its words, and by how unlike the rest it is.

use super::sample::Row;
use crate::names::words;
use crate::reader::Request;

const JUDGED_ROWS: usize = 200;
const YEARS: std::ops::Range<u32> = 1800..2200;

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

    /// `user1` above `user2` and `user3`.
    fn starts_a_series(&self) -> bool {
        let stem = |text: &'a str| {
            let stem = text.trim_end_matches(|c: char| c.is_ascii_digit());
            (stem.len() < text.len()).then_some(stem)
        };
        let own = stem(self.name);
        own.is_some()
            && !self.values.is_empty()
            && self.values.iter().all(|value| stem(value) == own)
    }

    /// `Book` above `Pen` may be one more thing. `Student` above `Ann Lee` is not.
    fn may_be_a_thing(&self) -> bool {
        let are_longer = self.values.iter().all(|value| value.contains(' '));
        words::is_thing(self.name) && !self.stands_out() && !are_longer
    }

    /// The year that stands above values that are no years.
    fn year_label(&self) -> Option<u32> {
        let year = |text: &str| text.parse().ok().filter(|year| YEARS.contains(year));
        year(self.name).filter(|_| {
            !self.values.is_empty() && self.values.iter().all(|value| year(value).is_none())
        })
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

pub(super) fn is_year_label(row: Row<'_>, below: &[Row<'_>], position: usize) -> bool {
    Column::at(position, row, below).year_label().is_some()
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
    // As in `Ann,old`: one plain word after what looks like the other rows.
    let (alike, others): (Vec<_>, Vec<_>) = columns.iter().partition(|column| blends_in(column));
    let is_plain = |word: &str| word.len() > 2 && word.chars().all(char::is_lowercase);
    let may_be_bad_row = matches!(others[..], [only] if only.position > 0 && is_plain(only.name))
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
        return if labels_years(row, &below) {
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
    let verdict = if columns[0].starts_a_series() && !columns.iter().any(is_named) {
        Verdict::Data
    } else if are_all_common {
        let are_codes = !telling.is_empty() && columns.iter().all(Column::is_code);
        let is_doubted = recurs || are_codes || columns.iter().all(Column::is_of_names);
        match (is_doubted, telling.is_empty()) {
            // As in `user,User`.
            (false, true) if !has_one_style(&columns) => Verdict::Unclear,
            (false, true) if columns.iter().all(Column::may_be_a_thing) => Verdict::Unclear,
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

/// `country, 2022, 2023`, or with other steps `country, 2010, 2020`.
pub(super) fn labels_years(row: Row<'_>, below: &[Row<'_>]) -> bool {
    const LONGEST_STEP: u32 = 10;
    let columns = Column::all(row, below);
    let names = columns
        .iter()
        .take_while(|column| words::is_common(column.name) && !column.is_of_names());
    let (names, labels) = columns.split_at(names.count());
    let year = |column: &Column<'_>| column.name.parse().ok().filter(|year| YEARS.contains(year));
    let years: Option<Vec<u32>> = labels.iter().map(year).collect();
    let Some(years) = years.filter(|years| !years.is_empty() && !names.is_empty()) else {
        return false;
    };
    let mut steps = years.windows(2);
    let are_consecutive = years.len() > 1 && steps.clone().all(|pair| pair[0] + 1 == pair[1]);
    let are_close = steps.all(|pair| (1..=LONGEST_STEP).contains(&pair[0].abs_diff(pair[1])));
    let head_other_values = labels.iter().all(|column| column.year_label().is_some());
    // `Book,2000` may well give a price.
    let is_surely_a_name = |column: &Column<'_>| {
        !words::is_thing(column.name)
            && (years.len() > 1 || column.stands_out() || words::is_telling(column.name))
    };
    !names.iter().any(Column::starts_a_series)
        && (are_consecutive || are_close && head_other_values && names.iter().all(is_surely_a_name))
}
