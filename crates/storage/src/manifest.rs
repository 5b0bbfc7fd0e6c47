//! The manifest: the catalog and the files of the last checkpoint, as JSON with a checksum.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pergola_catalog::Catalog;
use pergola_types::{Direction, Error, InternalId, Result, SequenceId, TableId, error};
use serde::{Deserialize, Serialize};

use crate::directory::{Directory, damaged};
use crate::file::Files;
use crate::log::LogPosition;
use crate::node::{KeyLayer, NodeFile, NodeFileInfo};
use crate::rel::{Run, RunInfo};
use crate::segments::Layout;
use crate::state::State;

/// The newest format that this build reads, and the one that it writes.
pub const FORMAT_VERSION: u32 = 1;

/// Of a data file, a log file or a frame. Counting on from it cannot overflow.
pub(crate) const HIGHEST_NUMBER: u64 = u64::MAX / 2;

/// The file ends with this, eight hexadecimal digits, and `AFTER_CHECKSUM`.
const BEFORE_CHECKSUM: &str = ",\n  \"crc32c\": \"";
const AFTER_CHECKSUM: &str = "\"\n}\n";

/// A field is never renamed, and a new one needs `#[serde(default)]`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    format_version: u32,
    pub segment_rows: u32,
    pub log: LogPosition,
    pub next_file: u64,
    catalog: Arc<Catalog>,
    sequences: BTreeMap<SequenceId, u64>,
    nodes: Vec<NodeTableFiles>,
    rels: Vec<ChildTableFiles>,
}

#[derive(Serialize, Deserialize)]
struct NodeTableFiles {
    table: TableId,
    row_limit: u32,
    files: Vec<NodeFileInfo>,
}

#[derive(Serialize, Deserialize)]
struct ChildTableFiles {
    child: TableId,
    id_limit: u64,
    forward: Vec<RunInfo>,
    backward: Vec<RunInfo>,
}

pub(crate) fn check_version(version: u64, path: &Path) -> Result<()> {
    let file = path.display();
    match version {
        0 => Err(damaged(path, "its format version is 0")),
        _ if version <= FORMAT_VERSION.into() => Ok(()),
        _ => Err(error!(
            FeatureNotSupported,
            "file \"{file}\" has format version {version}, and this Pergola reads up to format \
             version {FORMAT_VERSION}"
        )
        .with_hint("Open it with the newer Pergola that wrote it.")),
    }
}

pub(crate) fn checked_id_limit(id_limit: u64, path: &Path) -> Result<u64> {
    match id_limit <= InternalId::MAX_OFFSET {
        true => Ok(id_limit),
        false => Err(damaged(path, "the ids of a table's rels are out of range")),
    }
}

impl Manifest {
    pub const NAME: &str = "manifest.json";

    pub fn empty(layout: Layout, log: LogPosition) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            segment_rows: layout.segment_rows(),
            log,
            next_file: 1,
            catalog: Arc::default(),
            sequences: BTreeMap::new(),
            nodes: Vec::new(),
            rels: Vec::new(),
        }
    }

    /// `state` has no deltas.
    pub fn describe(state: &State, files: &Files, log: LogPosition) -> Self {
        let nodes = state.nodes.iter().map(|(table, data)| NodeTableFiles {
            table: *table,
            row_limit: data.row_limit,
            files: data.files().map(|file| file.info()).collect(),
        });
        let rels = state.rels.iter().map(|(child, data)| {
            let runs = |direction| data.runs(direction).map(|run| run.info()).collect();
            ChildTableFiles {
                child: *child,
                id_limit: data.id_limit,
                forward: runs(Direction::Forward),
                backward: runs(Direction::Backward),
            }
        });
        Self {
            next_file: files.next_number.load(Relaxed),
            catalog: state.schema.catalog.clone(),
            sequences: state.sequences.clone().into_iter().collect(),
            nodes: nodes.collect(),
            rels: rels.collect(),
            ..Self::empty(files.layout, log)
        }
    }

    pub fn into_state(self, files: &Arc<Files>, path: &Path) -> Result<State> {
        let mut state = State::new(self.catalog);
        state.sequences = self.sequences.into_iter().collect();
        for table in self.nodes {
            let found = table.files.into_iter();
            let found = found.map(|info| NodeFile::existing(files, info, path));
            let data = state.nodes_mut(table.table);
            data.row_limit = table.row_limit;
            data.add_files(files.layout, &KeyLayer::new(found.collect::<Result<_>>()?));
        }
        for child in self.rels {
            let id_limit = checked_id_limit(child.id_limit, path)?;
            let runs = [child.forward, child.backward];
            for (direction, runs) in Direction::BOTH.into_iter().zip(runs) {
                let runs = runs
                    .into_iter()
                    .map(|info| Run::existing(files, info, path));
                let runs = runs.collect::<Result<Vec<_>>>()?;
                (state.rels_mut(child.child)).add_runs(direction, &runs, id_limit);
            }
        }
        Ok(state)
    }

    pub fn write(&self, directory: &Directory) -> Result<()> {
        let json = serde_json::to_string_pretty(self).map_err(Error::internal)?;
        let open_ended = json.strip_suffix("\n}").unwrap_or(&json);
        let covered = format!("{open_ended}{BEFORE_CHECKSUM}");
        let text = format!("{covered}{}", ending(covered.as_bytes()));
        directory.replace(Self::NAME, text.as_bytes())
    }

    pub fn read(directory: &Directory) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u64,
        }
        let (bytes, path) = (directory.read(Self::NAME)?, directory.path_of(Self::NAME));
        let malformed = |error| damaged(&path, error);
        // The version comes first: a later one may be checksummed in another way.
        let versioned: Versioned = serde_json::from_slice(&bytes).map_err(malformed)?;
        check_version(versioned.format_version, &path)?;
        let (covered, end) = bytes.split_at(bytes.len().saturating_sub(8 + AFTER_CHECKSUM.len()));
        if end != ending(covered).as_bytes() {
            return Err(damaged(&path, "it does not match its checksum"));
        }
        let manifest: Self = serde_json::from_slice(&bytes).map_err(malformed)?;
        match manifest.is_in_range() {
            true => Ok(manifest),
            false => Err(damaged(&path, "one of its numbers is out of range")),
        }
    }

    fn is_in_range(&self) -> bool {
        let layout = Layout::new(self.segment_rows);
        let numbers = [self.log.file, self.log.frame, self.next_file];
        layout.segment_rows() == self.segment_rows
            && numbers.iter().all(|number| *number <= HIGHEST_NUMBER)
            && (self.nodes.iter()).all(|table| table.row_limit <= layout.row_limit())
    }
}

fn ending(covered: &[u8]) -> String {
    format!("{:08x}{AFTER_CHECKSUM}", crc32c::crc32c(covered))
}
