//! Matching the columns that an input has with those that a statement wants.

mod arrange;
mod ends;
pub(crate) mod words;

use pergola_types::Field;

/// The columns that a statement wants, in its order.
#[derive(Debug, Clone, Default)]
pub struct Target {
    pub columns: Vec<Field>,
    /// One for each column.
    pub roles: Vec<Role>,
    pub purpose: Purpose,
    /// The statement lists the columns, and so says in which order the input has them.
    pub is_listed: bool,
    /// A row without any value would have no key.
    pub needs_a_value: bool,
    /// The name of a node table's primary key.
    pub key: Option<String>,
    /// The names of a rel's FROM and TO tables, each with that of its key.
    pub end_tables: Vec<(String, String)>,
}

/// Why the columns are wanted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Purpose {
    /// They describe the whole input, as in `LOAD WITH HEADERS`.
    #[default]
    Declared,
    /// They fill a table, and the input may have others.
    Table,
    /// They are those of the first file. Nobody chose their types, so no value is rounded to fit.
    Inferred,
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

/// `First Name`, `first_name` and `firstName:STRING` are one name.
pub(crate) fn simplified(name: &str) -> String {
    let name = match name.split_once(':') {
        Some((_, "IGNORE")) => "",
        Some(("", neo4j_role)) => neo4j_role.split('(').next().unwrap_or_default(),
        Some((name, _type)) => name,
        None => name,
    };
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// Simplified, and without a variable that all have, as in `p.id, p.name`.
fn unqualified(names: &[String]) -> Vec<String> {
    let variable = names
        .first()
        .and_then(|name| name.split_inclusive('.').next());
    let shared = variable
        .filter(|start| start.ends_with('.') && names.iter().all(|name| name.starts_with(*start)));
    let length = shared.map_or(0, str::len);
    names
        .iter()
        .map(|name| simplified(&name[length..]))
        .collect()
}

/// neo4j-admin's `personId:ID(Person)`.
fn marks_the_key(name: &str) -> bool {
    name.split_once(':')
        .is_some_and(|(_, role)| role == "ID" || role.starts_with("ID("))
}

impl Target {
    /// Plain columns, all of which the input must have.
    pub fn of(columns: Vec<Field>, is_listed: bool) -> Self {
        let roles = vec![Role::Property; columns.len()];
        Self {
            columns,
            roles,
            is_listed,
            ..Self::default()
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

    /// The positions of a rel's FROM and TO among the columns.
    pub(crate) fn ends(&self) -> Option<[usize; 2]> {
        let position = |end| self.roles.iter().position(|role| *role == end);
        Some([position(Role::From)?, position(Role::To)?])
    }

    /// Where `names` has each column. Exact names are matched first, and no name is used twice.
    pub(crate) fn find(&self, names: &[String]) -> Places {
        let simple: Vec<_> = names.iter().map(|name| simplified(name)).collect();
        let bare = unqualified(names);
        let mut places: Places = vec![None; self.columns.len()];
        let mut is_used = vec![false; names.len()];
        for pass in 0..4 {
            for (index, (column, role)) in self.columns.iter().zip(&self.roles).enumerate() {
                let wanted = simplified(&column.name);
                let matches = |at: usize| match (pass, role) {
                    (0, _) => names[at] == column.name,
                    (_, Role::From | Role::To) => false,
                    (1, _) => !wanted.is_empty() && simple[at] == wanted,
                    (2, _) => !wanted.is_empty() && bare[at] == wanted,
                    _ => self.key.as_ref() == Some(&column.name) && marks_the_key(&names[at]),
                };
                if places[index].is_none()
                    && let Some(at) = (0..names.len()).find(|at| !is_used[*at] && matches(*at))
                {
                    (places[index], is_used[at]) = (Some(at), true);
                }
            }
        }
        if let Some(own) = self.ends() {
            let found = ends::find(names, &is_used, own, &self.end_tables);
            for (index, found) in own.into_iter().zip(found) {
                places[index] = places[index].or(found);
            }
        }
        places
    }

    /// By name if every property is named. The names left over are a rel's two ends, or else, if
    /// `leaves_out`, are not read.
    pub(crate) fn by_name(&self, names: &[String], leaves_out: bool) -> Option<Places> {
        let mut places = self.find(names);
        let unused: Vec<_> = (0..names.len())
            .filter(|at| !places.contains(&Some(*at)))
            .collect();
        let mut may_leave_out = leaves_out && unused.len() < names.len();
        let mut unused = unused.into_iter();
        for (place, role) in places.iter_mut().zip(&self.roles) {
            match (&place, role) {
                (None, Role::Property) => return None,
                (None, Role::From | Role::To) => {
                    (*place, may_leave_out) = (Some(unused.next()?), false);
                }
                _ => {}
            }
        }
        (may_leave_out || unused.next().is_none()).then_some(places)
    }

    /// Without the columns at these positions.
    pub(crate) fn without(&self, positions: &[usize]) -> Self {
        let kept = (0..self.columns.len()).filter(|index| !positions.contains(index));
        let (columns, roles) = kept
            .map(|index| (self.columns[index].clone(), self.roles[index]))
            .unzip();
        Self {
            columns,
            roles,
            ..self.clone()
        }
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
