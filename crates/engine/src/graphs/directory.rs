//! The data directory: `lock`, the listing in `pergola.json`, and each graph in `graphs/<id>/`.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use pergola_catalog::{GraphId, GraphType, RoleId, Roles};
use pergola_storage::{FileSystem, LocalFileSystem};
use pergola_types::{Error, Result, SqlState, bail, error};
use serde::{Deserialize, Serialize};

/// A listing without roles is still written as version 1. One with roles is not, so that a server
/// which knows nothing of them refuses it and does not let everyone in.
const FORMAT_VERSION: u64 = 2;
const VERSION_WITHOUT_ROLES: u64 = 1;
const LOCK: &str = "lock";
const LISTING: &str = "pergola.json";
const NEW_LISTING: &str = "pergola.json.new";
const GRAPHS: &str = "graphs";
/// The first file of a backup to be made, and the last to go.
const UNFINISHED_BACKUP: &str = "backup.unfinished";
/// What an empty file system has.
const LOST_AND_FOUND: &str = "lost+found";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Listing {
    /// Zero until the first graph has been made.
    pub next_graph: u64,
    pub graphs: Vec<ListedGraph>,
    pub graph_types: Vec<Arc<GraphType>>,
    /// `None` while the roles are those of a new server.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub access: Option<Access>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Access {
    pub roles: Arc<Roles>,
    /// Gives users that do not exist their salts.
    pub secret: [u8; 32],
    /// The graph whose commit decides whether a draft counts, and the mark that it then has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commits_with: Option<(GraphId, u64)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ListedGraph {
    pub id: GraphId,
    pub name: String,
    pub graph_type: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub creator: Option<RoleId>,
}

pub(super) struct Directory {
    path: PathBuf,
    /// The draft could not be renamed. It may be the only copy of a commit, so no other may replace it.
    owes_rename: AtomicBool,
    _lock: Option<File>,
}

fn failed<'a>(action: &'a str, path: &'a Path) -> impl Fn(io::Error) -> Error + 'a {
    move |cause| {
        let state = match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => SqlState::DiskFull,
            _ => SqlState::IoError,
        };
        let path = path.display();
        Error::new(state, format!("could not {action} {path}: {cause}"))
    }
}

fn sync_directory(path: &Path) -> Result<()> {
    let synced = File::open(path).and_then(|directory| directory.sync_all());
    synced.map_err(failed("sync", path))
}

fn names_in(path: &Path) -> Result<Vec<String>> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into());
    match fs::read_dir(path).and_then(|entries| entries.map(name).collect()) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        names => names.map_err(failed("list", path)),
    }
}

pub(super) fn remove(path: &Path) -> Result<()> {
    match fs::remove_dir_all(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.map_err(failed("remove", path)),
    }
}

/// `holder` says who has the lock on `directory` if it is taken.
fn locked(attempt: Result<(), TryLockError>, directory: &Path, holder: &str) -> Result<()> {
    attempt.map_err(|refusal| match refusal {
        TryLockError::WouldBlock => {
            let shown = directory.display();
            error!(ObjectInUse, "{shown} is locked: {holder} is using it")
        }
        TryLockError::Error(cause) => failed("lock", directory)(cause),
    })
}

/// Refuses what is left of a data directory or a backup that is not whole.
fn check_whole(path: &Path, names: &[String]) -> Result<()> {
    let (shown, has) = (path.display(), |name| names.iter().any(|own| own == name));
    if has(UNFINISHED_BACKUP) {
        bail!(DataCorrupted, "{shown} is a backup that was not finished");
    }
    if !has(LISTING) && has(GRAPHS) {
        bail!(
            DataCorrupted,
            "{shown} holds graphs, but its {LISTING} is missing"
        );
    }
    Ok(())
}

/// Over the compact form, so that it does not depend on white space.
fn checksum(listing: &serde_json::Value) -> u32 {
    crc32c::crc32c(listing.to_string().as_bytes())
}

impl Directory {
    fn new(path: &Path, lock: Option<File>) -> Self {
        Self {
            path: path.to_owned(),
            owes_rename: AtomicBool::new(false),
            _lock: lock,
        }
    }

    pub fn open(path: &Path) -> Result<(Self, Listing)> {
        let shown = path.display();
        let names = names_in(path)?;
        let has = |name: &str| names.iter().any(|other| other == name);
        let is_harmless =
            |name: &String| [LOCK, NEW_LISTING, LOST_AND_FOUND].contains(&name.as_str());
        check_whole(path, &names)?;
        if !has(LISTING) && !names.iter().all(is_harmless) {
            bail!(
                ObjectNotInPrerequisiteState,
                "{shown} is neither empty nor a Pergola data directory"
            );
        }
        fs::create_dir_all(path).map_err(failed("create", path))?;
        let lock_path = path.join(LOCK);
        let lock = File::create(&lock_path).map_err(failed("open", &lock_path))?;
        locked(lock.try_lock(), path, "another server or a check")?;
        let directory = Self::new(path, Some(lock));
        if !path.join(LISTING).exists() {
            directory.write(&Listing::default())?;
            sync_directory(&path.join(".."))?;
        }
        let listing = directory.read(LISTING)?;
        directory.match_to(&listing)?;
        Ok((directory, listing))
    }

    /// Opens it only to read, and keeps servers out meanwhile.
    pub fn inspect(path: &Path) -> Result<(Self, Listing)> {
        let (shown, names) = (path.display(), names_in(path)?);
        check_whole(path, &names)?;
        if !path.exists() {
            bail!(UndefinedFile, "{shown} does not exist");
        } else if !names.iter().any(|name| name == LISTING) {
            bail!(
                ObjectNotInPrerequisiteState,
                "{shown} is not a Pergola data directory"
            );
        }
        let lock = match File::open(path.join(LOCK)) {
            // No server has opened it yet.
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => None,
            lock => Some(lock.map_err(failed("lock", path))?),
        };
        (lock.iter()).try_for_each(|lock| locked(lock.try_lock_shared(), path, "a server"))?;
        let directory = Self::new(path, lock);
        let listing = directory.read(LISTING)?;
        Ok((directory, listing))
    }

    /// Takes a directory that is missing or empty, and marks it so that it does not open.
    pub fn begin_backup(path: &Path) -> Result<Self> {
        let shown = path.display();
        if !path.exists() {
            let created = LocalFileSystem.create_directory(path);
            // It will hold what privileges protect.
            (created.and_then(|()| fs::set_permissions(path, Permissions::from_mode(0o700))))
                .map_err(failed("create", path))?;
        } else if !path.is_dir() {
            bail!(WrongObjectType, "{shown} is not a directory");
        }
        let lock = File::open(path).map_err(failed("open", path))?;
        locked(lock.try_lock(), path, "another backup")?;
        let is_harmless = |name: &String| [UNFINISHED_BACKUP, LOST_AND_FOUND].contains(&&**name);
        if !names_in(path)?.iter().all(is_harmless) {
            let error = error!(DuplicateFile, "directory {shown} is not empty");
            return Err(error.with_hint("A backup replaces nothing. Name a new directory."));
        }
        let directory = Self::new(path, Some(lock));
        directory.mark_unfinished()?;
        Ok(directory)
    }

    fn mark_unfinished(&self) -> Result<()> {
        let mark = self.path.join(UNFINISHED_BACKUP);
        // Unlike `create`, this never writes through a link.
        match File::create_new(&mark) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
            created => drop(created.map_err(failed("create", &mark))?),
        }
        sync_directory(&self.path)
    }

    pub fn finish_backup(&self, listing: &Listing) -> Result<()> {
        self.write(listing)?;
        let mark = self.path.join(UNFINISHED_BACKUP);
        fs::remove_file(&mark).map_err(failed("remove", &mark))?;
        sync_directory(&self.path)
    }

    /// Gives the space back. The mark stays, because an empty directory would open as a new database.
    pub fn abandon_backup(&self) {
        let marked = self.mark_unfinished();
        for name in [LISTING, NEW_LISTING] {
            _ = fs::remove_file(self.path.join(name));
        }
        if let Err(error) = remove(&self.path.join(GRAPHS)).and(marked) {
            tracing::warn!(%error, "a backup that failed was not cleared away");
        }
    }

    pub fn graph_path(&self, id: GraphId) -> PathBuf {
        self.path.join(GRAPHS).join(id.to_string())
    }

    pub fn make_graph_directory(&self, id: GraphId) -> Result<()> {
        let path = self.graph_path(id);
        fs::create_dir_all(&path).map_err(failed("create", &path))?;
        sync_directory(&self.path.join(GRAPHS))
    }

    fn read(&self, name: &str) -> Result<Listing> {
        let path = self.path.join(name);
        let damaged = |cause: &dyn std::fmt::Display| {
            error!(DataCorrupted, "{} is damaged: {cause}", path.display())
        };
        let bytes = fs::read(&path).map_err(failed("read", &path))?;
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

    /// Replaces the listing atomically and durably.
    pub fn write(&self, listing: &Listing) -> Result<()> {
        self.write_draft(listing)?;
        self.adopt_draft()
    }

    fn write_draft(&self, listing: &Listing) -> Result<()> {
        if self.owes_rename.load(Relaxed) {
            self.adopt_draft()?;
        }
        let version = match listing.access {
            Some(_) => FORMAT_VERSION,
            None => VERSION_WITHOUT_ROLES,
        };
        let listing = serde_json::to_value(listing).map_err(Error::internal)?;
        let contents = serde_json::json!({
            "format_version": version,
            "crc32c": checksum(&listing),
            "listing": listing,
        });
        let draft = self.path.join(NEW_LISTING);
        let write = || {
            // Only the server's user may read it, because it holds verifiers.
            let mut options = File::options();
            let mut file = options
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o600)
                .open(&draft)?;
            file.write_all(format!("{contents:#}\n").as_bytes())?;
            file.sync_all()
        };
        write().map_err(failed("write", &draft))
    }

    /// Writes the next listing beside the current one, so that it is still there after a crash.
    pub fn write_lasting_draft(&self, listing: &Listing) -> Result<()> {
        self.write_draft(listing)?;
        sync_directory(&self.path)
    }

    /// `None` too if a crash cut it short.
    pub fn draft(&self) -> Option<Listing> {
        self.read(NEW_LISTING).ok()
    }

    pub fn adopt_draft(&self) -> Result<()> {
        let draft = self.path.join(NEW_LISTING);
        let renamed = fs::rename(&draft, self.path.join(LISTING));
        self.owes_rename
            .store(renamed.is_err() && draft.exists(), Relaxed);
        renamed.map_err(failed("rename", &draft))?;
        sync_directory(&self.path)
    }

    /// Removes graphs whose creation or removal a crash cut short. A listed graph that is missing
    /// must not start again as an empty one.
    fn match_to(&self, listing: &Listing) -> Result<()> {
        for graph in &listing.graphs {
            let path = self.graph_path(graph.id);
            if names_in(&path)?.is_empty() {
                let (name, path) = (&graph.name, path.display());
                bail!(
                    DataCorrupted,
                    "the files of graph {name} are missing from {path}"
                );
            }
        }
        let names = names_in(&self.path.join(GRAPHS))?;
        let ids = names
            .iter()
            .filter_map(|name| name.parse().ok().map(GraphId));
        ids.filter(|id| listing.graphs.iter().all(|graph| graph.id != *id))
            .try_for_each(|id| remove(&self.graph_path(id)))
    }
}
