//! The tables and columns that a name may refer to.

use datafusion::logical_expr::Expr;
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{Ident, TableAlias};

use super::{Binder, Typed, folded};
use crate::run::outer_reference;
use crate::types::Type;

#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub value: Typed,
}

impl Column {
    /// A column of a scan that is yet to be made.
    pub fn declared(name: impl Into<String>, ty: Type, modifier: i32) -> Self {
        Self {
            name: name.into(),
            value: Typed {
                expr: Expr::default(),
                ty,
                modifier,
            },
        }
    }
}

#[derive(Clone)]
pub struct Relation {
    pub name: String,
    pub columns: Vec<Column>,
    /// Columns that `*` leaves out.
    pub hidden: Vec<Column>,
    /// Grouping by it makes every other column usable.
    pub key: Option<Expr>,
    /// Its name stands for its one column, not for a row.
    pub is_scalar: bool,
    /// Null in the rows that an outer join has padded.
    pub presence: Option<Column>,
}

#[derive(Clone, Default)]
pub struct Scope {
    pub relations: Vec<Relation>,
    /// What `*` and unqualified names see: the columns of USING appear once.
    pub columns: Vec<Column>,
}

/// The positions of the names that match best: as PostgreSQL would, else as written, else
/// whatever the case, since a graph's names are case-insensitive.
pub fn find_named<'n>(names: impl Iterator<Item = &'n str>, wanted: &Ident) -> Vec<usize> {
    let (exact, lower) = (folded(wanted), wanted.value.to_lowercase());
    let similar: Vec<_> = names
        .enumerate()
        .filter(|(_, name)| {
            name.eq_ignore_ascii_case(&exact) || !name.is_ascii() && name.to_lowercase() == lower
        })
        .collect();
    let spelling = [&exact, &wanted.value]
        .into_iter()
        .find(|spelling| similar.iter().any(|found| found.1 == *spelling));
    similar
        .iter()
        .filter(|found| spelling.is_none_or(|spelling| found.1 == spelling))
        .map(|found| found.0)
        .collect()
}

pub fn find_column<'c>(columns: &'c [Column], name: &Ident) -> Result<Option<&'c Column>> {
    match find_named(columns.iter().map(|column| &*column.name), name)[..] {
        [] => Ok(None),
        [one] => Ok(Some(&columns[one])),
        _ => bail!(
            AmbiguousColumn,
            "column reference \"{}\" is ambiguous",
            folded(name)
        ),
    }
}

/// Gives the first columns the names in an alias's list.
pub fn rename(columns: &mut [Column], alias: &TableAlias) -> Result<()> {
    if alias.columns.len() > columns.len() {
        let (name, available, given) = (folded(&alias.name), columns.len(), alias.columns.len());
        bail!(
            InvalidColumnReference,
            "table \"{name}\" has {available} columns available but {given} columns specified"
        );
    }
    columns
        .iter_mut()
        .zip(&alias.columns)
        .for_each(|(column, new)| column.name = folded(&new.name));
    Ok(())
}

impl Scope {
    pub fn of(name: &str, mut columns: Vec<Column>, alias: Option<&TableAlias>) -> Result<Self> {
        alias.map(|alias| rename(&mut columns, alias)).transpose()?;
        let name = alias.map_or_else(|| name.to_owned(), |alias| folded(&alias.name));
        let relation = Relation {
            name,
            columns: columns.clone(),
            hidden: Vec::new(),
            key: None,
            is_scalar: false,
            presence: None,
        };
        Ok(Self {
            relations: vec![relation],
            columns,
        })
    }

    pub fn joined(mut self, other: Self) -> Result<Self> {
        let is_taken = |new: &&Relation| {
            !new.name.is_empty() && self.relations.iter().any(|old| old.name == new.name)
        };
        if let Some(repeated) = other.relations.iter().find(is_taken) {
            bail!(
                DuplicateAlias,
                "table name \"{}\" specified more than once",
                repeated.name
            );
        }
        self.relations.extend(other.relations);
        self.columns.extend(other.columns);
        Ok(self)
    }

    fn relation(&self, name: &Ident) -> Option<&Relation> {
        find_named(self.relations.iter().map(|relation| &*relation.name), name)
            .first()
            .map(|&i| &self.relations[i])
    }

    /// The name in SQL of a column of the plan.
    pub fn describe(&self, expr: &Expr) -> Option<String> {
        let qualified = self.relations.iter().find_map(|relation| {
            let column = relation
                .columns
                .iter()
                .find(|column| column.value.expr == *expr)?;
            Some(format!("{}.{}", relation.name, column.name))
        });
        qualified.or_else(|| {
            Some(
                self.columns
                    .iter()
                    .find(|column| column.value.expr == *expr)?
                    .name
                    .clone(),
            )
        })
    }
}

impl Binder<'_> {
    /// A column of some level as the innermost level sees it.
    fn seen_from_here(&self, level: usize, column: &Column) -> Column {
        let mut column = column.clone();
        if let (Expr::Column(plain), true) = (&column.value.expr, level + 1 < self.levels.len()) {
            column.value.expr = outer_reference(level, &plain.name, &column.value.ty);
        }
        column
    }

    fn relation_named(&self, name: &Ident) -> Option<(usize, &Relation)> {
        self.levels
            .iter()
            .enumerate()
            .rev()
            .find_map(|(i, level)| Some((i, level.scope.relation(name)?)))
    }

    fn missing_relation(&self, name: &Ident) -> Error {
        let known = self
            .levels
            .iter()
            .flat_map(|level| &level.scope.relations)
            .map(|relation| &relation.name);
        let error = error!(
            UndefinedTable,
            "missing FROM-clause entry for table \"{}\"",
            folded(name)
        );
        self.at(error.suggesting(&name.value, known), name)
    }

    pub(super) fn columns_of(&self, relation: &Ident) -> Result<Vec<Column>> {
        let (level, found) = self
            .relation_named(relation)
            .ok_or_else(|| self.missing_relation(relation))?;
        Ok(found
            .columns
            .iter()
            .map(|column| self.seen_from_here(level, column))
            .collect())
    }

    pub(super) fn whole_row(&mut self, relation: &Ident) -> Result<Typed> {
        let record = self
            .columns_of(relation)
            .and_then(|columns| self.record(columns))?;
        let presence = self
            .relation_named(relation)
            .and_then(|(level, found)| Some(self.seen_from_here(level, found.presence.as_ref()?)));
        Ok(match presence {
            Some(presence) => Typed::new(
                super::choice::case_when(presence.value.expr, record.expr, None),
                record.ty,
            ),
            None => record,
        })
    }

    pub(super) fn is_relation(&self, name: &Ident) -> bool {
        self.relation_named(name).is_some()
    }

    /// `column`, `table.column` or `schema.table.column`, or a table's name for its whole row.
    pub(super) fn column(&mut self, parts: &[Ident]) -> Result<Column> {
        let unknown = |name: &Ident, shown: String, known: &[Column]| {
            let error = error!(UndefinedColumn, "column {shown} does not exist");
            error.suggesting(&name.value, known.iter().map(|column| &column.name))
        };
        match parts {
            [.., table, name] => {
                let (level, relation) = self
                    .relation_named(table)
                    .ok_or_else(|| self.missing_relation(table))?;
                match find_column(&relation.columns, name)?.or(find_column(&relation.hidden, name)?)
                {
                    Some(column) => Ok(self.seen_from_here(level, column)),
                    None => Err(unknown(
                        name,
                        format!("{}.{}", folded(table), folded(name)),
                        &relation.columns,
                    )),
                }
            }
            [name] => {
                for (i, level) in self.levels.iter().enumerate().rev() {
                    if let Some(column) = find_column(&level.scope.columns, name)? {
                        return Ok(self.seen_from_here(i, column));
                    }
                }
                let Some((_, relation)) = self.relation_named(name) else {
                    let known = self
                        .levels
                        .last()
                        .map_or(&[][..], |level| &level.scope.columns);
                    return Err(unknown(name, format!("\"{}\"", folded(name)), known));
                };
                let value = match (relation.is_scalar, self.columns_of(name)?) {
                    (true, mut columns) if columns.len() == 1 => columns.remove(0).value,
                    _ => self.whole_row(name)?,
                };
                Ok(Column {
                    name: folded(name),
                    value,
                })
            }
            [] => Err(Error::internal("an empty name")),
        }
    }
}
