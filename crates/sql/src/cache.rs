//! Keeps a statement's plans and descriptions for as long as what they were made from holds.

use std::sync::Arc;

use arrow::array::ArrayRef;
use parking_lot::Mutex;
use pergola_catalog::{Catalog, Column};
use pergola_pgcodec::{PgType, Style};
use pergola_storage::Snapshot;
use pergola_types::{Field, ParameterType, Result, TableId};

use crate::Options;
use crate::context::Context;
use crate::host::Host;

/// About the number of connections that run one statement at the same instant.
const CAPACITY: usize = 32;

/// Below this many rows, a table's size makes no difference to a plan.
const SMALL_TABLE: u64 = 64;

/// What binding has relied on, besides the catalog and the settings.
#[derive(Default)]
pub struct Reliance {
    /// Of the graph's tables and views. A temporary table would hide one.
    pub names: Vec<String>,
    pub sizes: Vec<(Counted, u64)>,
    /// The parameters whose values went into the plan, as a LIMIT's does.
    pub pinned: Vec<(usize, ArrayRef)>,
    pub cypher_queries: Vec<CypherLoan>,
    pub defaults: Vec<Column>,
}

#[derive(Clone, Copy)]
pub enum Counted {
    Nodes(TableId),
    Rels(TableId),
}

/// A Cypher query is asked of the connection for each run, which has its own plans for it.
pub struct CypherLoan {
    pub text: String,
    pub standard_conforming_strings: bool,
    pub declared: Vec<ParameterType>,
    pub columns: Vec<Field>,
}

pub struct Assumptions {
    catalog: Arc<Catalog>,
    style: Style,
    options: Arc<Options>,
    standard_conforming_strings: bool,
    parameters: Vec<Option<PgType>>,
    reliance: Reliance,
}

impl Counted {
    pub fn id(self) -> TableId {
        let (Self::Nodes(id) | Self::Rels(id)) = self;
        id
    }

    pub fn rows(self, snapshot: &Snapshot) -> Result<u64> {
        Ok(match self {
            Self::Nodes(table) => snapshot.nodes(table)?.count(),
            Self::Rels(child) => snapshot.rels(child)?.count(),
        })
    }
}

impl Assumptions {
    /// `None` if what was bound is good for this run only.
    pub fn new(
        context: &Context,
        parameters: Vec<Option<PgType>>,
        reliance: Reliance,
    ) -> Option<Self> {
        let session = &context.session;
        (!context.is_observed()).then(|| Self {
            catalog: session.snapshot.catalog().clone(),
            style: session.style.clone(),
            options: session.options.clone(),
            standard_conforming_strings: session.standard_conforming_strings,
            parameters,
            reliance,
        })
    }

    pub fn hold(
        &self,
        context: &Context,
        parameters: impl Iterator<Item = Option<PgType>>,
    ) -> bool {
        let (session, Reliance { names, pinned, .. }) = (&context.session, &self.reliance);
        Arc::ptr_eq(&self.catalog, session.snapshot.catalog())
            && self.style == session.style
            && self.options == session.options
            && self.standard_conforming_strings == session.standard_conforming_strings
            && parameters.eq(self.parameters.iter().copied())
            && (pinned.iter())
                .all(|(position, value)| context.arguments.get(*position) == Some(value))
            && !names.iter().any(|name| session.temp_tables.contains(name))
    }

    pub fn has_loans(&self) -> bool {
        !self.reliance.cypher_queries.is_empty()
    }

    /// Gives a run what the plan borrows from its connection. False if the plan has to be made
    /// again, because a table has doubled or halved or a Cypher query has changed its columns.
    pub fn equip(&self, context: &Context, host: &dyn Host) -> Result<bool> {
        for &(table, then) in &self.reliance.sizes {
            let now = table.rows(&context.session.snapshot)?;
            if then.max(now) > 2 * then.min(now).max(SMALL_TABLE) {
                return Ok(false);
            }
        }
        let mut queries = Vec::new();
        for loan in &self.reliance.cypher_queries {
            // Binding again reports the error, with its context.
            match host.plan_cypher(&loan.text, loan.standard_conforming_strings, &loan.declared) {
                Ok(query) if query.columns == loan.columns => queries.push(query),
                _ => return Ok(false),
            }
        }
        let defaults = self
            .reliance
            .defaults
            .iter()
            .map(|column| host.default_values(column));
        *context.defaults.lock() = defaults.collect::<Result<_>>()?;
        *context.cypher_queries.lock() = queries;
        Ok(true)
    }
}

/// Oldest first.
pub struct Cache<T>(Mutex<Vec<T>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Cache<T> {
    pub fn read<R>(&self, read: impl FnMut(&T) -> Option<R>) -> Option<R> {
        self.0.lock().iter().rev().find_map(read)
    }

    pub fn take(&self, fits: impl FnMut(&T) -> bool) -> Option<T> {
        let mut entries = self.0.lock();
        let position = entries.iter().rposition(fits)?;
        Some(entries.remove(position))
    }

    pub fn put(&self, entry: T) {
        let mut entries = self.0.lock();
        entries.push(entry);
        let evicted = (entries.len() > CAPACITY).then(|| entries.remove(0));
        drop(entries);
        drop(evicted);
    }
}
