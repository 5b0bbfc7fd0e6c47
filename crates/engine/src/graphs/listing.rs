//! `pergola.json`, which lists the graphs and holds the graph types and roles. It is replaced whole,
//! and keeps agreeing with the server's memory whichever file operation fails.

use std::sync::Arc;

use pergola_catalog::{GraphId, GraphType, RoleId, Roles};
use pergola_storage::{Directory, IN_DOUBT, failed};
use pergola_types::{Error, Result, SqlState, bail, error};
use serde::{Deserialize, Serialize};

use super::Graph;

/// A listing without roles is still written as version 1. One with roles is not, so that a server
/// which knows nothing of them refuses it and does not let everyone in.
const FORMAT_VERSION: u64 = 2;
const VERSION_WITHOUT_ROLES: u64 = 1;
pub(super) const LISTING: &str = "pergola.json";
pub(super) const DRAFT: &str = "pergola.json.new";

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Listing {
    /// Zero until the first graph has been made.
    pub next_graph: u64,
    pub graphs: Vec<ListedGraph>,
    pub graph_types: Vec<Arc<GraphType>>,
    /// `None` while the roles are those of a new server.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub access: Option<Access>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Access {
    pub roles: Arc<Roles>,
    /// Gives users that do not exist their salts.
    pub secret: [u8; 32],
    /// The graph whose commit decides whether a draft counts, and the mark that it then has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commits_with: Option<(GraphId, u64)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ListedGraph {
    pub id: GraphId,
    pub name: String,
    pub graph_type: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
}

/// Over the compact form, so that it does not depend on white space.
fn checksum(listing: &serde_json::Value) -> u32 {
    crc32c::crc32c(listing.to_string().as_bytes())
}

impl Listing {
    pub fn read(root: &Directory) -> Result<Self> {
        Self::read_from(root, LISTING)
    }

    /// `None` if there is none, or if a crash cut it short.
    pub fn read_draft(root: &Directory) -> Result<Option<Self>> {
        match Self::read_from(root, DRAFT) {
            Err(error) if error.state() == SqlState::IoError => Err(error),
            draft => Ok(draft.ok()),
        }
    }

    fn read_from(root: &Directory, name: &str) -> Result<Self> {
        let (bytes, path) = (root.read(name)?, root.path_of(name));
        let damaged = |cause: &dyn std::fmt::Display| {
            error!(DataCorrupted, "{} is damaged: {cause}", path.display())
        };
        let file: serde_json::Value = serde_json::from_slice(&bytes).map_err(|e| damaged(&e))?;
        match file["format_version"].as_u64() {
            // The checksum does not cover the version.
            Some(FORMAT_VERSION) if file["listing"]["access"].is_null() => bail!(
                DataCorrupted,
                "{} has format version {FORMAT_VERSION}, but lacks the roles of one",
                path.display()
            ),
            Some(VERSION_WITHOUT_ROLES..=FORMAT_VERSION) => {}
            Some(newer) if newer > FORMAT_VERSION => bail!(
                FeatureNotSupported,
                "{} has format version {newer}, and this Pergola reads up to {FORMAT_VERSION}",
                path.display()
            ),
            _ => return Err(damaged(&"it has no format version")),
        }
        if file["crc32c"].as_u64() != Some(checksum(&file["listing"]).into()) {
            return Err(damaged(&"its checksum does not match"));
        }
        Listing::deserialize(&file["listing"]).map_err(|cause| damaged(&cause))
    }

    /// After a crash or an error, the directory has the old listing or this one.
    pub fn write(&self, root: &Directory) -> Result<()> {
        self.write_draft(root)?;
        rename_draft(root)?;
        root.sync()
    }

    fn write_draft(&self, root: &Directory) -> Result<()> {
        let version = match self.access {
            Some(_) => FORMAT_VERSION,
            None => VERSION_WITHOUT_ROLES,
        };
        let listing = serde_json::to_value(self).map_err(Error::internal)?;
        let contents = serde_json::json!({
            "format_version": version,
            "crc32c": checksum(&listing),
            "listing": listing,
        });
        let draft = root.path_of(DRAFT);
        let write = || {
            // It holds verifiers.
            let file = root.fs.create_private(&draft)?;
            file.write(0, format!("{contents:#}\n").as_bytes())?;
            file.sync()
        };
        write().map_err(failed("write", &draft))
    }

    /// Written again, a listing must not pass for the draft of a commit.
    fn unmarked(mut self) -> Self {
        if let Some(access) = &mut self.access {
            access.commits_with = None;
        }
        self
    }
}

fn rename_draft(root: &Directory) -> Result<()> {
    let draft = root.path_of(DRAFT);
    let renamed = root.fs.rename(&draft, &root.path_of(LISTING));
    renamed.map_err(failed("rename", &draft))
}

/// The listing of a running server.
pub(super) struct ListingFile {
    root: Directory,
    committed: Listing,
    debt: Option<Debt>,
}

/// What has to be done before another draft may be written.
enum Debt {
    /// The file may hold a change that was reported as failed.
    Restore,
    /// The draft is the only copy of a commit.
    Rename,
    /// After a crash, the draft could again be the only copy of a commit.
    Sync,
    /// The draft belongs to a commit that failed, but that this graph's log may hold.
    Settle(Arc<Graph>),
}

impl ListingFile {
    pub fn new(root: Directory, committed: Listing) -> Self {
        Self {
            root,
            committed: committed.unmarked(),
            debt: None,
        }
    }

    /// Whether a restart could find a change that was reported as failed.
    pub fn is_in_doubt(&self) -> bool {
        matches!(self.debt, Some(Debt::Restore))
    }

    pub fn settle(&mut self) -> Result<()> {
        while let Some(debt) = &self.debt {
            self.debt = match debt {
                Debt::Restore => self.committed.write(&self.root).map(|()| None),
                Debt::Rename => rename_draft(&self.root).map(|()| Some(Debt::Sync)),
                Debt::Sync => self.root.sync().map(|()| None),
                Debt::Settle(graph) => graph.store().settle().map(|()| None),
            }?;
        }
        Ok(())
    }

    /// After an error the old listing stands, unless it [is in doubt](Self::is_in_doubt).
    pub fn replace(&mut self, next: Listing) -> Result<()> {
        self.settle()?;
        next.write_draft(&self.root)?;
        if let Err(error) = rename_draft(&self.root).and_then(|()| self.root.sync()) {
            self.debt = Some(Debt::Restore);
            return Err(match self.settle() {
                Ok(()) => error,
                Err(_) => error.with_hint(IN_DOUBT),
            });
        }
        self.committed = next;
        Ok(())
    }

    /// Replaces the listing if and only if `commit`, which gives `graph` its mark, succeeds.
    pub fn replace_with(
        &mut self,
        next: Listing,
        graph: &Arc<Graph>,
        commit: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.settle()?;
        next.write_draft(&self.root)?;
        self.root.sync()?;
        self.debt = Some(Debt::Settle(graph.clone()));
        commit()?;
        if let Err(error) = self.adopt_draft(next) {
            tracing::warn!(%error, "the new roles stay in their draft for now");
        }
        Ok(())
    }

    /// For a draft whose graph has its mark.
    pub fn adopt_draft(&mut self, draft: Listing) -> Result<()> {
        (self.committed, self.debt) = (draft.unmarked(), Some(Debt::Rename));
        self.settle()
    }
}
