//! Deciding whether columns that have names are taken by name or by position.

use pergola_types::{Error, Result, bail, error};

use super::{Places, Purpose, Role, Target, simplified};
use crate::batch::shortened;
use crate::options::MatchBy;
use crate::reader::Request;

/// Where each wanted column is, and what a NOTICE should say of that.
type Arrangement = (Places, Vec<String>);

const REORDERED: &str = "columns in another order, matched by name";
const BY_POSITION: &str = "column names in another order, but the columns are taken by position";

impl Target {
    /// Lines named columns up with the wanted ones. `could_hold(place, index)` says whether the
    /// input's values at a place would do for a wanted column. If they would not, a name that
    /// says otherwise is a coincidence.
    pub(crate) fn arrange(
        &self,
        names: &[String],
        could_hold: &dyn Fn(usize, usize) -> bool,
        request: Request<'_>,
    ) -> Result<Arrangement> {
        let options = request.options;
        let must_name = options.match_by == Some(MatchBy::Name);
        let leaves_out = must_name || self.purpose == Purpose::Table && options.detects();
        let named = (self.by_name(names, leaves_out))
            .filter(|_| options.match_by != Some(MatchBy::Position));
        let Some(in_order) = self.by_position(names.len()).filter(|_| !must_name) else {
            let places = named.ok_or_else(|| self.mismatch(names.len(), names))?;
            return self.describe(places, names);
        };
        if options.match_by == Some(MatchBy::Position) {
            return Ok((in_order, Vec::new()));
        }

        let mut found = self.find(names);
        let is_misplaced = |found: &Places, index: usize| {
            found[index].is_some() && found[index] != in_order[index]
        };
        let first_misplaced = (0..found.len()).find(|index| is_misplaced(&found, *index));
        if self.is_listed {
            // A list that places a rel's ends may well turn them round on purpose.
            let places_ends = self.ends().is_some_and(|ends| ends != [0, 1]);
            let stands = named.is_none() || places_ends || request.is_stream || !options.detects();
            return match first_misplaced {
                None => Ok((in_order, Vec::new())),
                Some(_) if stands => Ok((in_order, vec![BY_POSITION.to_owned()])),
                Some(index) => Err(self.conflict(index, found[index], &in_order, names)),
            };
        }
        if let Some(places) = named.filter(|_| first_misplaced.is_some()) {
            return self.describe(places, names);
        }

        // Words such as `start` and `source` name ends only in pairs.
        let is_possible = |found: &Places, index: usize| {
            found[index]
                .is_some_and(|place| !is_misplaced(found, index) || could_hold(place, index))
        };
        let ends = self.ends();
        if let Some([from, to]) =
            ends.filter(|ends| !ends.iter().all(|end| is_possible(&found, *end)))
        {
            (found[from], found[to]) = (None, None);
        }
        let misplaced = (0..found.len())
            .find(|index| is_misplaced(&found, *index) && is_possible(&found, *index));
        // Name and position agree on a column without a name if no other has taken its place.
        let completed = found.iter().zip(&in_order).map(|pair| match pair {
            (None, own @ Some(_)) => (!found.contains(own)).then_some(*own),
            (place, _) => Some(*place),
        });
        let places = match (misplaced, completed.collect::<Option<Places>>()) {
            (None, _) => in_order.clone(),
            (Some(_), Some(places)) => places,
            (Some(index), None) => {
                return Err(self.conflict(index, found[index], &in_order, names));
            }
        };
        if let Some((index, place)) = self.resembled(&found, &places, names, could_hold) {
            return Err(self.conflict(index, Some(place), &in_order, names));
        }
        self.describe(places, names)
    }

    /// A property such as `lat` that is to be read from `longitude`, and the place of `latitude`.
    fn resembled(
        &self,
        found: &Places,
        places: &Places,
        names: &[String],
        could_hold: &dyn Fn(usize, usize) -> bool,
    ) -> Option<(usize, usize)> {
        const SHORTEST: usize = 3;
        let unnamed: Vec<_> = (0..found.len())
            .filter(|index| found[*index].is_none() && self.roles[*index] == Role::Property)
            .filter_map(|index| {
                let place = places[index]?;
                Some((index, place, simplified(&names[place])))
            })
            .collect();
        let mut elsewhere = Vec::new();
        for (index, _, own) in &unnamed {
            let wanted = simplified(&self.columns[*index].name);
            let is_like = |name: &str| {
                name.len().min(wanted.len()) >= SHORTEST
                    && (name.contains(&wanted) || wanted.contains(name))
            };
            let other = unnamed
                .iter()
                .find(|(_, place, name)| is_like(name) && could_hold(*place, *index));
            if let Some((_, place, name)) = other.filter(|_| !is_like(own)) {
                elsewhere.push((*index, *place));
                if elsewhere.len() > 1 || name.starts_with(&wanted) || wanted.starts_with(name) {
                    return elsewhere.pop();
                }
            }
        }
        None
    }

    fn describe(&self, places: Places, names: &[String]) -> Result<Arrangement> {
        let mut remarks = Vec::new();
        if !places.iter().flatten().is_sorted() {
            remarks.push(REORDERED.to_owned());
        }
        let unused: Vec<_> = (0..names.len())
            .filter(|at| !places.contains(&Some(*at)))
            .map(|at| names[at].as_str())
            .collect();
        if unused.is_empty() {
            return Ok((places, remarks));
        }
        let simple: Vec<_> = unused.iter().map(|name| simplified(name)).collect();
        for (column, place) in self.columns.iter().zip(&places) {
            let Some(name) = place.map(|place| names[place].as_str()) else {
                continue;
            };
            let is_rivalled = *name != column.name && simple.contains(&simplified(name));
            if is_rivalled || unused.contains(&name) {
                bail!(
                    BadCopyFileFormat,
                    "more than one column has a name that stands for \"{}\"",
                    column.name
                );
            }
        }
        let unused: Vec<_> = unused.iter().map(|name| format!("\"{name}\"")).collect();
        remarks.push(format!(
            "columns that name no property and are left out: {}",
            shortened(&unused.join(", "), 400)
        ));
        Ok((places, remarks))
    }

    /// The error for a wanted column that has one place by its name, and another by its position.
    fn conflict(
        &self,
        index: usize,
        place: Option<usize>,
        in_order: &Places,
        names: &[String],
    ) -> Error {
        let wanted = (self.columns.iter().zip(in_order)).filter(|(_, place)| place.is_some());
        let wanted: Vec<_> = wanted.map(|(column, _)| column.name.as_str()).collect();
        let error = error!(
            BadCopyFileFormat,
            "the order of the columns is ambiguous: the header ({}) has \"{}\" in another place \
             than ({}) has \"{}\"",
            shortened(&names.join(", "), 400),
            shortened(place.map_or("", |place| &names[place]), 100),
            shortened(&wanted.join(", "), 400),
            self.columns[index].name
        );
        error.with_hint(match (self.is_listed, self.purpose) {
            (true, _) => "Give MATCH_BY='name' or MATCH_BY='position'.",
            (_, Purpose::Table) => {
                "List the columns in the file's order, as in COPY t(b, a) FROM …, with _from and \
                 _to for a rel's ends. MATCH_BY='position' disregards the names."
            }
            _ => "MATCH_BY='position' disregards the names.",
        })
    }

    /// The error for an input of `width` columns, which have `names` if it has a header.
    pub fn mismatch(&self, width: usize, names: &[String]) -> Error {
        let places = self.find(names);
        let required = |index: &usize| self.roles[*index] != Role::Optional;
        let list = |indices: &mut dyn Iterator<Item = usize>| {
            indices
                .map(|index| self.columns[index].name.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let mut message = format!(
            "expected {} columns ({}) but found {width}",
            self.required(),
            list(&mut (0..places.len()).filter(required))
        );
        if places.iter().any(Option::is_some) {
            let missing = list(
                &mut (0..places.len())
                    .filter(required)
                    .filter(|at| places[*at].is_none()),
            );
            let unknown = (0..names.len()).filter(|at| !places.contains(&Some(*at)));
            let unknown: Vec<_> = unknown.take(20).map(|at| names[at].as_str()).collect();
            for (label, names) in [("missing", missing), ("not known", unknown.join(", "))] {
                if !names.is_empty() {
                    message += &format!("; {label}: {}", shortened(&names, 400));
                }
            }
        }
        error!(BadCopyFileFormat, "{message}").with_hint(if width == self.required() {
            "COPY t(a, b) FROM … names the columns of a file, in the file's order."
        } else if width < self.required() {
            "COPY t(a, b) FROM … loads some properties and gives the others their defaults."
        } else {
            "COPY t FROM (LOAD FROM … RETURN a, b) leaves columns of a file out."
        })
    }
}
