//! The data directory: `lock`, the listing, and each graph in `graphs/<id>/`.

use std::fs::{self, TryLockError};
use std::io;
use std::path::Path;
use std::sync::Arc;

use pergola_catalog::GraphId;
use pergola_storage::{Directory, File, FileSystem, LocalFileSystem, failed};
use pergola_types::{Error, Result, bail, error};

use super::listing::{DRAFT, LISTING, Listing};

const LOCK: &str = "lock";
const GRAPHS: &str = "graphs";
/// The first file of a backup to be made, and the last to go.
const UNFINISHED_BACKUP: &str = "backup.unfinished";
/// What an empty file system has.
const LOST_AND_FOUND: &str = "lost+found";

pub(super) struct DataDirectory {
    pub root: Directory,
    _lock: Option<Box<dyn File>>,
}

fn local(path: &Path) -> Directory {
    Directory::existing(&(Arc::new(LocalFileSystem) as _), path)
}

fn names_in(directory: &Directory) -> Result<Vec<String>> {
    match directory.fs.list(&directory.path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        names => names.map_err(failed("list", &directory.path)),
    }
}

/// `holder` says who has the lock on `directory` if it is taken.
fn not_locked(cause: io::Error, directory: &Path, holder: &str) -> Error {
    let shown = directory.display();
    match cause.kind() {
        io::ErrorKind::WouldBlock => error!(ObjectInUse, "{shown} is locked: {holder} is using it"),
        _ => failed("lock", directory)(cause),
    }
}

fn open_locked(
    path: &Path,
    lock: fn(&fs::File) -> Result<(), TryLockError>,
) -> io::Result<Box<dyn File>> {
    let file = fs::File::open(path)?;
    lock(&file)?;
    Ok(Box::new(file))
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

impl DataDirectory {
    pub fn open(fs: &Arc<dyn FileSystem>, path: &Path) -> Result<(Self, Listing)> {
        let names = names_in(&Directory::existing(fs, path))?;
        let is_new = |names: &[String]| names.iter().all(|name| name != LISTING);
        let is_harmless = |name: &String| [LOCK, DRAFT, LOST_AND_FOUND].contains(&name.as_str());
        check_whole(path, &names)?;
        if is_new(&names) && !names.iter().all(is_harmless) {
            bail!(
                ObjectNotInPrerequisiteState,
                "{} is neither empty nor a Pergola data directory",
                path.display()
            );
        }
        let root = Directory::create_private(fs, path)?;
        let lock = fs.lock(&root.path_of(LOCK));
        let lock = lock.map_err(|cause| not_locked(cause, path, "another server or a check"))?;
        if is_new(&root.list()?) {
            Directory::existing(fs, &path.join("..")).sync()?;
            Listing::default().write(&root)?;
        }
        let listing = Listing::read(&root)?;
        // The last server may have died between renaming the listing and syncing the directory.
        root.sync()?;
        let directory = Self {
            root,
            _lock: Some(lock),
        };
        directory.match_to(&listing)?;
        Ok((directory, listing))
    }

    /// Opens it only to read, and keeps servers out meanwhile.
    pub fn inspect(path: &Path) -> Result<(Self, Listing)> {
        let root = local(path);
        let (shown, names) = (path.display(), names_in(&root)?);
        check_whole(path, &names)?;
        if !path.exists() {
            bail!(UndefinedFile, "{shown} does not exist");
        } else if !names.iter().any(|name| name == LISTING) {
            bail!(
                ObjectNotInPrerequisiteState,
                "{shown} is not a Pergola data directory"
            );
        }
        let lock = match open_locked(&root.path_of(LOCK), fs::File::try_lock_shared) {
            // No server has opened it yet.
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => None,
            lock => Some(lock.map_err(|cause| not_locked(cause, path, "a server"))?),
        };
        let listing = Listing::read(&root)?;
        Ok((Self { root, _lock: lock }, listing))
    }

    /// Takes a directory that is missing or empty, and marks it so that it does not open.
    pub fn begin_backup(path: &Path) -> Result<Self> {
        let shown = path.display();
        if path.exists() && !path.is_dir() {
            bail!(WrongObjectType, "{shown} is not a directory");
        }
        let root = Directory::create_private(&local(path).fs, path)?;
        let lock = open_locked(path, fs::File::try_lock);
        let lock = lock.map_err(|cause| not_locked(cause, path, "another backup"))?;
        let is_harmless = |name: &String| [UNFINISHED_BACKUP, LOST_AND_FOUND].contains(&&**name);
        if !root.list()?.iter().all(is_harmless) {
            let error = error!(DuplicateFile, "directory {shown} is not empty");
            return Err(error.with_hint("A backup replaces nothing. Name a new directory."));
        }
        let directory = Self {
            root,
            _lock: Some(lock),
        };
        directory.mark_unfinished()?;
        Ok(directory)
    }

    fn mark_unfinished(&self) -> Result<()> {
        let mark = self.root.path_of(UNFINISHED_BACKUP);
        // Unlike `create`, this never writes through a link.
        match fs::File::create_new(&mark) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
            created => drop(created.map_err(failed("create", &mark))?),
        }
        self.root.sync()
    }

    pub fn finish_backup(&self, listing: &Listing) -> Result<()> {
        listing.write(&self.root)?;
        let mark = self.root.path_of(UNFINISHED_BACKUP);
        (self.root.fs.remove(&mark)).map_err(failed("remove", &mark))?;
        self.root.sync()
    }

    /// Gives the space back. The mark stays, because an empty directory would open as a new database.
    pub fn abandon_backup(&self) {
        let marked = self.mark_unfinished();
        for name in [LISTING, DRAFT] {
            self.root.discard(name);
        }
        if let Err(error) = self.graphs().remove().and(marked) {
            tracing::warn!(%error, "a backup that failed was not cleared away");
        }
    }

    fn graphs(&self) -> Directory {
        Directory::existing(&self.root.fs, &self.root.path_of(GRAPHS))
    }

    pub fn graph(&self, id: GraphId) -> Directory {
        Directory::existing(&self.root.fs, &self.graphs().path_of(&id.to_string()))
    }

    /// Graphs are private even where the directory above them was made by someone else.
    pub fn make_room_for_graphs(&self) -> Result<()> {
        Directory::create_private(&self.root.fs, &self.graphs().path).map(drop)
    }

    /// Removes graphs whose creation or removal a crash cut short. A listed graph that is missing
    /// must not start again as an empty one.
    fn match_to(&self, listing: &Listing) -> Result<()> {
        for graph in &listing.graphs {
            let directory = self.graph(graph.id);
            if names_in(&directory)?.is_empty() {
                let (name, path) = (&graph.name, directory.path.display());
                bail!(
                    DataCorrupted,
                    "the files of graph {name} are missing from {path}"
                );
            }
        }
        let names = names_in(&self.graphs())?;
        let ids = names
            .iter()
            .filter_map(|name| name.parse().ok().map(GraphId));
        ids.filter(|id| listing.graphs.iter().all(|graph| graph.id != *id))
            .try_for_each(|id| self.graph(id).remove())
    }
}
