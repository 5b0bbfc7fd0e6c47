//! Temporary tables: rows in persistent maps, so that a savepoint is a cheap copy.

use std::sync::Arc;

use pergola_types::{Result, bail};
use sqlparser::ast;

use super::Attribute;
use crate::run::{Chunks, Request, Source, chunks_of_rows};
use crate::types::Datum;

const MAX_ROWS: usize = 20_000_000;

/// One connection's temporary tables. A clone is a snapshot of them.
#[derive(Clone, Default)]
pub struct TempTables {
    /// By name in lower case.
    tables: imbl::OrdMap<String, TempTable>,
}

pub struct TempDefinition {
    pub name: String,
    pub attributes: Vec<Attribute>,
    pub defaults: Vec<Option<ast::Expr>>,
    pub key: Vec<usize>,
}

#[derive(Clone)]
pub struct TempTable {
    pub definition: Arc<TempDefinition>,
    pub number: u32,
    /// Each row ends with its number.
    rows: imbl::OrdMap<i64, Datum>,
    by_key: imbl::HashMap<Vec<Datum>, i64>,
}

impl TempTables {
    pub fn contains(&self, name: &str) -> bool {
        !self.is_empty() && self.get(name).is_some()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.tables.is_empty()
    }

    /// Returns whether there was such a table.
    pub fn remove(&mut self, name: &str) -> bool {
        self.tables.remove(&name.to_lowercase()).is_some()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&TempTable> {
        self.tables.get(&name.to_lowercase())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &TempTable> {
        self.tables.values()
    }

    pub(crate) fn new_table(&self, definition: TempDefinition) -> TempTable {
        let number = self.iter().map(|table| table.number + 1).max().unwrap_or(0);
        TempTable {
            definition: Arc::new(definition),
            number,
            rows: Default::default(),
            by_key: Default::default(),
        }
    }

    pub(crate) fn store(&mut self, table: TempTable) {
        self.tables
            .insert(table.definition.name.to_lowercase(), table);
    }
}

impl TempTable {
    pub fn key_of(&self, row: &[Datum]) -> Vec<Datum> {
        self.definition
            .key
            .iter()
            .map(|&position| row[position].clone())
            .collect()
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The row with a key, followed by its number.
    pub fn find(&self, key: &[Datum]) -> Option<&Datum> {
        self.rows.get(self.by_key.get(key)?)
    }

    pub fn insert(&mut self, values: &[Datum]) -> Result<()> {
        self.put(self.rows.get_max().map_or(0, |last| last.0 + 1), values)
    }

    pub fn put(&mut self, number: i64, values: &[Datum]) -> Result<()> {
        let TempDefinition {
            name, attributes, ..
        } = &*self.definition;
        if let Some((attribute, _)) = attributes
            .iter()
            .zip(values)
            .find(|(attribute, value)| attribute.not_null && value.is_null())
        {
            bail!(
                NotNullViolation,
                "null value in column \"{}\" of relation \"{name}\" violates not-null constraint",
                attribute.name
            );
        }
        let key = self.key_of(values);
        if !key.is_empty() && self.by_key.insert(key, number).is_some() {
            bail!(
                UniqueViolation,
                "duplicate key value violates unique constraint \"{name}_pkey\""
            );
        }
        if self.rows.len() >= MAX_ROWS {
            bail!(
                ProgramLimitExceeded,
                "a temporary table holds at most {MAX_ROWS} rows"
            );
        }
        self.rows.insert(
            number,
            values.iter().cloned().chain([number.into()]).collect(),
        );
        Ok(())
    }

    pub fn delete(&mut self, number: i64) {
        if let Some(row) = self.rows.remove(&number) {
            self.by_key.remove(&self.key_of(row.list()));
        }
    }
}

impl Source for TempTable {
    fn estimated_rows(&self) -> usize {
        self.rows.len()
    }

    fn key_column(&self) -> Option<usize> {
        match self.definition.key[..] {
            [column] => Some(column),
            _ => None,
        }
    }

    fn open(&self, request: Request) -> Result<Chunks> {
        if let Some(keys) = &request.keys {
            let numbers = keys.chunks(1).filter_map(|key| self.by_key.get(key));
            let numbers: std::collections::BTreeSet<_> = numbers.collect();
            let rows = numbers
                .into_iter()
                .filter_map(|number| self.rows.get(number).cloned());
            let rows: Vec<_> = rows.collect();
            return Ok(chunks_of_rows(Box::new(rows.into_iter()), request));
        }
        Ok(chunks_of_rows(
            Box::new(self.rows.clone().into_iter().map(|(_, row)| row)),
            request,
        ))
    }
}
