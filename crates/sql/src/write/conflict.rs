//! ON CONFLICT.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use pergola_catalog::Privileges;
use pergola_types::{Error, Result, bail};
use sqlparser::ast::{self, ConflictTarget, OnConflictAction};

use super::Row;
use super::store::Store;
use super::target::attribute_position;
use crate::bind::{Binder, Bound, Clause, Scope, declared_row, unqualified};
use crate::run::{self, Memory, Query};
use crate::tables::Table;
use crate::types::Datum;

pub struct OnConflict {
    key: Vec<usize>,
    /// `None` for DO NOTHING.
    update: Option<ConflictUpdate>,
}

struct ConflictUpdate {
    /// Each existing row, followed by the row that was proposed.
    pairs: Arc<Memory>,
    rows: Query,
    changed: Vec<usize>,
}

impl Binder<'_> {
    /// `name` is what the statement calls the table.
    pub(super) fn on_conflict(
        &mut self,
        table: &Table,
        name: &str,
        clause: &ast::OnConflict,
    ) -> Result<Option<OnConflict>> {
        let key = table.key();
        let is_key = match &clause.conflict_target {
            Some(ConflictTarget::Columns(names)) => {
                let positions = names
                    .iter()
                    .map(|name| attribute_position(table, name))
                    .collect::<Result<HashSet<_>>>()?;
                positions == key.iter().copied().collect()
            }
            Some(ConflictTarget::OnConstraint(name)) => {
                !key.is_empty()
                    && unqualified(name)?
                        .1
                        .value
                        .eq_ignore_ascii_case(&format!("{}_pkey", table.name()))
            }
            None => clause.action == OnConflictAction::DoNothing,
        };
        if !is_key {
            bail!(
                InvalidColumnReference,
                "there is no unique or exclusion constraint matching the ON CONFLICT specification"
            );
        }
        let update = match (&clause.action, table) {
            (_, Table::Rels(rels))
                if rels.table.multiplicity != pergola_catalog::Multiplicity::ManyMany =>
            {
                return Err(Error::unsupported(
                    "ON CONFLICT for a rel table with a ONE side",
                ));
            }
            _ if key.is_empty() => return Ok(None),
            (OnConflictAction::DoNothing, _) => None,
            (OnConflictAction::DoUpdate(update), _) => {
                self.require(table, Privileges::SELECT);
                self.require(table, Privileges::UPDATE);
                Some(self.conflict_update(table, name, update)?)
            }
        };
        Ok(Some(OnConflict { key, update }))
    }

    fn conflict_update(
        &mut self,
        table: &Table,
        name: &str,
        update: &ast::DoUpdate,
    ) -> Result<ConflictUpdate> {
        let (pairs, existing, width) = (
            Arc::<Memory>::default(),
            declared_row(table),
            table.attributes().len(),
        );
        let Bound { plan, columns } = self.scan(
            "conflicts",
            pairs.clone(),
            [&existing[..], &existing[..width]].concat(),
        )?;
        let (old, proposed) = columns.split_at(existing.len());
        let mut scope = Scope::of(name, old[..width].to_vec(), None)?;
        scope = scope.joined(Scope::of("excluded", proposed.to_vec(), None)?)?;
        self.in_level(scope, Clause::Plain("UPDATE"), |binder| {
            let plan = binder.filtered(plan, update.selection.as_ref())?;
            let (row, changed) = binder.assignments(table, old.to_vec(), &update.assignments)?;
            Ok(ConflictUpdate {
                pairs,
                rows: Query::serial(binder.project(plan, row)?.plan, &binder.slot),
                changed,
            })
        })
    }
}

impl OnConflict {
    /// Inserts or updates, and returns the rows written. `touched` has the keys of earlier ones.
    pub fn apply(
        &self,
        proposed: Vec<Row>,
        store: &mut Store,
        touched: &mut HashSet<Vec<Datum>>,
    ) -> Result<Vec<Row>> {
        let key_of = |row: &Row| -> Vec<Datum> {
            self.key
                .iter()
                .map(|&position| row[position].clone())
                .collect()
        };
        let existing = store.rows_like(&proposed)?;
        let existing: HashMap<_, _> = existing
            .into_iter()
            .map(|row| (key_of(&row), row))
            .collect();
        let (mut new, mut pairs, mut order) = (Vec::new(), Vec::new(), HashMap::new());
        for row in proposed {
            let key = key_of(&row);
            match (touched.insert(key.clone()), existing.get(&key)) {
                (false, _) if self.update.is_some() => bail!(
                    CardinalityViolation,
                    "ON CONFLICT DO UPDATE command cannot affect row a second time"
                ),
                (false, _) => continue,
                (true, Some(old)) => pairs.push([&old[..], &row[..]].concat().into()),
                (true, None) => new.push(row),
            }
            order.insert(key, order.len());
        }
        store.insert(&new)?;
        if let Some(update) = self.update.as_ref().filter(|_| !pairs.is_empty()) {
            let updated = || {
                update
                    .rows
                    .start(store.context)?
                    .collect::<Result<Vec<_>>>()
            };
            for batch in update.pairs.lend(pairs, updated)? {
                let rows = run::rows_of(&batch)?;
                store.update(&rows, &update.changed)?;
                new.extend(rows);
            }
            new.sort_by_cached_key(|row| order.get(&key_of(row)).copied());
        }
        Ok(new)
    }
}
