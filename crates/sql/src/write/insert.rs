//! Binds INSERT.

use pergola_catalog::Privileges;
use pergola_types::{Result, bail};
use sqlparser::ast::{self, OnInsert, SetExpr};

use super::target::{assigned_name, attribute_position};
use super::{Action, Write};
use crate::bind::{Binder, Bound, Clause, Column, Scope, Typed, folded, unsupported_syntax};
use crate::run::Query;
use crate::tables::Table;

impl Binder<'_> {
    pub fn insert(&mut self, insert: &ast::Insert) -> Result<Write> {
        let (ast::TableObject::TableName(name), None, false) = (
            &insert.table,
            &insert.or,
            insert.overwrite
                || insert.replace_into
                || insert.ignore
                || insert.partitioned.is_some()
                || !insert.assignments.is_empty()
                || !insert.after_columns.is_empty(),
        ) else {
            return Err(unsupported_syntax(insert));
        };
        let table = self.target(name)?;
        self.require(&table, Privileges::INSERT);
        if insert.returning.is_some() {
            self.require(&table, Privileges::SELECT);
        }
        let mut positions = Vec::new();
        for column in &insert.columns {
            let column = assigned_name(&table, column)?;
            let position =
                attribute_position(&table, column).map_err(|error| self.at(error, column))?;
            if positions.contains(&position) {
                bail!(
                    DuplicateColumn,
                    "column \"{}\" specified more than once",
                    folded(column)
                );
            }
            positions.push(position);
        }
        let rows = self.rows_to_insert(&table, positions, insert.source.as_deref())?;
        let alias = insert
            .table_alias
            .as_ref()
            .map_or_else(|| table.name().to_owned(), |alias| folded(&alias.alias));
        let on_conflict = match &insert.on {
            Some(OnInsert::OnConflict(clause)) => {
                self.on_conflict(&table, &alias, clause)?.map(Box::new)
            }
            Some(other) => return Err(unsupported_syntax(other)),
            None => None,
        };
        let scope = Scope::of(&alias, rows.columns.clone(), None)?;
        let returning = insert
            .returning
            .as_ref()
            .map(|items| self.returning(scope, rows.columns, items))
            .transpose()?;
        Ok(Write {
            table,
            rows: Query::serial(rows.plan, &self.slot),
            action: Action::Insert(on_conflict),
            returning,
        })
    }

    /// `positions` are those of the columns that the statement lists, if it lists any.
    fn rows_to_insert(
        &mut self,
        table: &Table,
        mut positions: Vec<usize>,
        source: Option<&ast::Query>,
    ) -> Result<Bound> {
        let attributes = table.attributes();
        let mut settle_positions = |given: usize| {
            if positions.is_empty() {
                positions.extend(0..given.min(attributes.len()));
            }
            match given.cmp(&positions.len()) {
                std::cmp::Ordering::Greater => bail!(
                    SyntaxError,
                    "INSERT has more expressions than target columns"
                ),
                std::cmp::Ordering::Less => bail!(
                    SyntaxError,
                    "INSERT has more target columns than expressions"
                ),
                std::cmp::Ordering::Equal => Ok(positions.clone()),
            }
        };
        let is_bare = |query: &ast::Query| {
            query.with.is_none()
                && query.order_by.is_none()
                && query.limit_clause.is_none()
                && query.fetch.is_none()
        };
        let given = match source.map(|query| (query, &*query.body)) {
            None => self.values(vec![Vec::new()])?,
            Some((query, SetExpr::Values(values))) if is_bare(query) => {
                let mut row = |binder: &mut Self, row: &[ast::Expr]| -> Result<Vec<Typed>> {
                    row.iter()
                        .zip(settle_positions(row.len())?)
                        .map(|(expr, position)| binder.value_for(table, position, expr))
                        .collect()
                };
                let rows = self.in_level(Scope::default(), Clause::Plain("VALUES"), |binder| {
                    values.rows.iter().map(|r| row(binder, r)).collect()
                })?;
                self.values(rows)?
            }
            Some((query, _)) => self.query(query)?,
        };
        let positions = settle_positions(given.columns.len())?;
        let mut columns = Vec::new();
        for (position, attribute) in attributes.iter().enumerate() {
            let value = match positions.iter().position(|listed| *listed == position) {
                Some(listed) => self.assigned(attribute, given.columns[listed].value.clone())?,
                None => self.default_value(table, position)?,
            };
            columns.push(Column {
                name: attribute.name.clone(),
                value: Typed {
                    modifier: attribute.modifier,
                    ..value
                },
            });
        }
        self.project(given.plan, columns)
    }
}
