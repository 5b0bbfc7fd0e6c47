//! Matching the columns that an input has with those that a statement wants.

use pergola_types::{Error, Field, Result, error};

/// The columns that a statement wants, in its order.
#[derive(Debug, Clone, Default)]
pub struct Target {
    pub columns: Vec<Field>,
    /// One for each column.
    pub roles: Vec<Role>,
    /// The statement lists the columns, so their order stands whatever a header says.
    pub is_listed: bool,
    /// A row without any value would have no key.
    pub needs_a_value: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Property,
    /// A SERIAL: read if the input has it, and otherwise left to the table.
    Optional,
    /// The key of the node that a rel leaves.
    From,
    /// The key of the node that a rel reaches.
    To,
}

/// For each wanted column, its position in the input.
pub(crate) type Places = Vec<Option<usize>>;

const FROM_NAMES: &[&str] = &[
    "from", "fromid", "src", "srcid", "source", "sourceid", "start", "startid",
];
const TO_NAMES: &[&str] = &[
    "to", "toid", "dst", "dstid", "target", "targetid", "end", "endid",
];

/// `First Name`, `first_name` and `firstName:STRING` are one name.
fn simplified(name: &str) -> String {
    let name = match name.split_once(':') {
        Some(("", neo4j_role)) => neo4j_role.split('(').next().unwrap_or_default(),
        Some((name, _type)) => name,
        None => name,
    };
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl Target {
    /// Plain columns, all of which the input must have.
    pub fn of(columns: Vec<Field>, is_listed: bool) -> Self {
        let roles = vec![Role::Property; columns.len()];
        Self {
            columns,
            roles,
            is_listed,
            needs_a_value: false,
        }
    }

    /// How many columns an input must have.
    pub fn required(&self) -> usize {
        self.roles
            .iter()
            .filter(|role| **role != Role::Optional)
            .count()
    }

    /// The columns in order, with or without the optional ones, if either way makes `width`.
    pub fn by_position(&self, width: usize) -> Option<Vec<Option<usize>>> {
        let has_optional = width == self.columns.len();
        let mut positions = 0..;
        let place =
            |role: &Role| (has_optional || *role != Role::Optional).then(|| positions.next())?;
        (has_optional || width == self.required()).then(|| self.roles.iter().map(place).collect())
    }

    /// Where `names` has each column. Exact names are matched first, and no name is used twice.
    pub(crate) fn find(&self, names: &[String]) -> Places {
        let simple: Vec<_> = names.iter().map(|name| simplified(name)).collect();
        let mut places: Places = vec![None; self.columns.len()];
        let mut is_used = vec![false; names.len()];
        for pass in 0..3 {
            for (index, (column, role)) in self.columns.iter().zip(&self.roles).enumerate() {
                let wanted = simplified(&column.name);
                let matches = |at: usize| match (pass, role) {
                    (0, _) => names[at] == column.name,
                    (1, Role::Property | Role::Optional) => {
                        !wanted.is_empty() && simple[at] == wanted
                    }
                    (2, Role::From) => FROM_NAMES.contains(&simple[at].as_str()),
                    (2, Role::To) => TO_NAMES.contains(&simple[at].as_str()),
                    _ => false,
                };
                if places[index].is_none()
                    && let Some(at) = (0..names.len()).find(|at| !is_used[*at] && matches(*at))
                {
                    (places[index], is_used[at]) = (Some(at), true);
                }
            }
        }
        places
    }

    /// By name if every property is named, when the names left over are a rel's two ends.
    pub(crate) fn by_name(&self, names: &[String]) -> Option<Places> {
        let mut places = self.find(names);
        let unused: Vec<_> = (0..names.len())
            .filter(|at| !places.contains(&Some(*at)))
            .collect();
        let mut unused = unused.into_iter();
        for (place, role) in places.iter_mut().zip(&self.roles) {
            match (&place, role) {
                (None, Role::Property) => return None,
                (None, Role::From | Role::To) => *place = Some(unused.next()?),
                _ => {}
            }
        }
        unused.next().is_none().then_some(places)
    }

    /// Lines named columns up with the wanted ones, and says so if that took more than their order.
    pub(crate) fn arrange(&self, names: &[String]) -> Result<(Places, Option<&'static str>)> {
        let in_order = self.by_position(names.len());
        match self.by_name(names).filter(|_| !self.is_listed) {
            Some(places) if Some(&places) == in_order.as_ref() => Ok((places, None)),
            Some(places) => Ok((places, Some("columns in another order, matched by name"))),
            None => {
                let places = in_order.ok_or_else(|| self.mismatch(names.len(), names))?;
                let found = self.find(names);
                let disagree = found
                    .iter()
                    .zip(&places)
                    .any(|(found, place)| found.is_some() && found != place);
                let remark = "column names in another order, but the columns are taken by position";
                Ok((places, disagree.then_some(remark)))
            }
        }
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
                    message += &format!("; {label}: {}", crate::batch::shortened(&names, 400));
                }
            }
        }
        error!(BadCopyFileFormat, "{message}").with_hint(if width < self.required() {
            "COPY t(a, b) FROM … loads some properties and gives the others their defaults."
        } else {
            "COPY t FROM (LOAD FROM … RETURN a, b) leaves columns of a file out."
        })
    }
}

/// Later columns of one name become `a_1`, `a_2`, as in Kùzu.
pub(crate) fn make_distinct(columns: &mut [Field]) {
    let mut uses = std::collections::HashMap::<String, usize>::new();
    for column in columns {
        while let Some(count) = uses.get_mut(&column.name.to_lowercase()) {
            *count += 1;
            column.name = format!("{}_{count}", column.name);
        }
        uses.insert(column.name.to_lowercase(), 0);
    }
}
