//! `COPY`, `LOAD FROM`, and moving a whole graph in and out.

use std::sync::Arc;

use pergola_cypher::ast::{CopyFrom, CopyTo, LoadFrom, Name, NamedOption};
use pergola_plan::RowSource;
use pergola_storage::Snapshot;
use pergola_types::{Error, Field, Result};

use crate::outcome::Batches;
use crate::prepared::Arguments;
use crate::{Client, Connection, Outcome, Statement};

impl Connection {
    pub(crate) fn copy_from(
        &mut self,
        _statement: &Statement,
        _copy: &CopyFrom,
        _arguments: Arguments<'_>,
        _client: &mut dyn Client,
    ) -> Result<Outcome> {
        Err(Error::unsupported("COPY FROM"))
    }

    pub(crate) fn copy_to(
        &mut self,
        _statement: &Statement,
        _copy: &CopyTo,
        _arguments: Arguments<'_>,
        _client: &mut dyn Client,
    ) -> Result<Outcome> {
        Err(Error::unsupported("COPY TO"))
    }

    pub(crate) fn export_database(
        &mut self,
        _path: &str,
        _options: &[NamedOption],
        _client: &mut dyn Client,
    ) -> Result<Outcome> {
        Err(Error::unsupported("EXPORT DATABASE"))
    }

    pub(crate) fn import_database(
        &mut self,
        _path: &str,
        _client: &mut dyn Client,
    ) -> Result<Outcome> {
        Err(Error::unsupported("IMPORT DATABASE"))
    }

    /// Loads rows as `COPY table FROM (query)` would, and returns their number.
    pub(crate) fn load_rows(
        &mut self,
        _table: &Name,
        _columns: Vec<Field>,
        _batches: Batches,
        _client: &mut dyn Client,
    ) -> Result<u64> {
        Err(Error::unsupported("filling a table from a query"))
    }

    pub(crate) fn load_source(
        &self,
        _load: &LoadFrom,
        _snapshot: &Snapshot,
    ) -> Result<Arc<dyn RowSource>> {
        Err(Error::unsupported("LOAD FROM"))
    }
}
