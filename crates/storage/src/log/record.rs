//! One commit as bytes: a version, and then its entries in postcard's encoding.

use std::path::Path;
use std::sync::Arc;

use pergola_catalog::{Catalog, CatalogChange};
use pergola_types::{Error, Result, TableId, error};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::counters::Schema;
use crate::directory::damaged;
use crate::file::Files;
use crate::manifest::{FORMAT_VERSION, check_version, checked_id_limit};
use crate::node::{KeyLayer, NodeFile, NodeFileInfo};
use crate::op::{Change, Op};
use crate::rel::{Run, RunInfo};

/// Of a commit that has a `CatalogChange`, so that an older server calls it newer, and not damaged.
const VERSION_WITH_CATALOG_CHANGE: u32 = 2;

/// What the manifest also holds is JSON here too, so that it may gain fields in one way only.
///
/// Add variants at the end, and change none.
#[derive(Serialize, Deserialize)]
enum Entry<C> {
    Change(C),
    /// Only in logs from before `CatalogChange`.
    Catalog(String),
    NodeFiles {
        table: TableId,
        files: String,
    },
    Runs {
        child: TableId,
        forward: String,
        backward: String,
        id_limit: u64,
    },
    CatalogChange(String),
}

/// `base` is the catalog that the operations were made on.
pub(crate) fn encode(ops: &[Arc<Op>], base: &Catalog) -> Result<Vec<u8>> {
    // Applying a change needs no catalog, so only the last one matters.
    let last_schema = ops.iter().rposition(|op| matches!(**op, Op::Schema(_)));
    let runs = |runs: &[Arc<Run>]| json(&runs.iter().map(|run| run.info()).collect::<Vec<_>>());
    let mut entries = Vec::with_capacity(ops.len());
    for (index, op) in ops.iter().enumerate() {
        entries.push(match &**op {
            Op::Change(change) => Entry::Change(change),
            Op::Schema(_) if Some(index) != last_schema => continue,
            Op::Schema(schema) => match schema.catalog.change_since(base) {
                Some(change) => Entry::CatalogChange(change_json(&change)?),
                None => continue,
            },
            Op::LoadNodes { table, layer } => Entry::NodeFiles {
                table: *table,
                files: json(&Vec::from_iter(layer.files.iter().map(|file| file.info())))?,
            },
            Op::LoadRels {
                child,
                forward,
                backward,
                id_limit,
            } => Entry::Runs {
                child: *child,
                forward: runs(forward)?,
                backward: runs(backward)?,
                id_limit: *id_limit,
            },
        });
    }
    let version = last_schema.map_or(FORMAT_VERSION, |_| VERSION_WITH_CATALOG_CHANGE);
    postcard::to_stdvec(&(version, entries)).map_err(Error::internal)
}

fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

/// Refuses a change that could be written but not read again. Its objects are nested as deeply as
/// in a manifest.
fn change_json(change: &CatalogChange) -> Result<String> {
    let text = json(change)?;
    match serde_json::from_str::<CatalogChange>(&text) {
        Ok(_) => Ok(text),
        Err(cause) => Err(error!(
            ProgramLimitExceeded,
            "a type or a default value is nested too deeply to be stored ({cause})"
        )),
    }
}

/// The operations of all the commits in one frame of the file at `path`, which follow `schema`.
pub(crate) fn decode(
    mut records: &[u8],
    mut schema: Arc<Schema>,
    files: &Arc<Files>,
    path: &Path,
) -> Result<Vec<Op>> {
    fn parse<T: DeserializeOwned>(text: &str, path: &Path) -> Result<T> {
        serde_json::from_str(text).map_err(|error| damaged(path, error))
    }
    let runs = |text: &str| -> Result<Vec<_>> {
        let infos = parse::<Vec<RunInfo>>(text, path)?.into_iter();
        infos.map(|info| Run::existing(files, info, path)).collect()
    };
    let malformed = |error: postcard::Error| damaged(path, error);
    let mut ops = Vec::new();
    while !records.is_empty() {
        let (version, rest) = postcard::take_from_bytes::<u32>(records).map_err(malformed)?;
        if version != VERSION_WITH_CATALOG_CHANGE {
            check_version(version.into(), path)?;
        }
        let entries: Vec<Entry<Change>>;
        (entries, records) = postcard::take_from_bytes(rest).map_err(malformed)?;
        for entry in entries {
            ops.push(match entry {
                Entry::Change(change) if change.is_well_formed(files.layout) => Op::Change(change),
                Entry::Change(_) => return Err(damaged(path, "a change is out of range")),
                Entry::Catalog(text) => {
                    schema = Schema::new(parse(&text, path)?, |_| Arc::default());
                    Op::Schema(schema.clone())
                }
                Entry::CatalogChange(text) => {
                    let catalog = schema.catalog.with_change(parse(&text, path)?);
                    schema = schema.changed(Arc::new(catalog));
                    Op::Schema(schema.clone())
                }
                Entry::NodeFiles { table, files: text } => {
                    let infos = parse::<Vec<NodeFileInfo>>(&text, path)?.into_iter();
                    let loaded = infos.map(|info| NodeFile::existing(files, info, path));
                    let layer = KeyLayer::new(loaded.collect::<Result<_>>()?);
                    Op::LoadNodes { table, layer }
                }
                Entry::Runs {
                    child,
                    forward,
                    backward,
                    id_limit,
                } => Op::LoadRels {
                    child,
                    forward: runs(&forward)?,
                    backward: runs(&backward)?,
                    id_limit: checked_id_limit(id_limit, path)?,
                },
            });
        }
    }
    Ok(ops)
}
