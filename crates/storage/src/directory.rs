//! A directory of a store or a server, with errors that name the file.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pergola_types::{Error, Result, SqlState, error};

use crate::FileSystem;

/// The ending of a file that is not yet renamed into place.
pub(crate) const UNFINISHED: &str = ".tmp";

/// The hint of a commit that failed, and whose traces could not be removed from the disk.
pub const IN_DOUBT: &str = "If the server stops before the disk recovers, this transaction may \
                            turn out to have committed.";

#[derive(Debug, Clone)]
pub struct Directory {
    pub fs: Arc<dyn FileSystem>,
    pub path: PathBuf,
}

impl Directory {
    pub fn create(fs: &Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        fs.create_directory(path).map_err(failed("create", path))?;
        Ok(Self::existing(fs, path))
    }

    pub fn create_private(fs: &Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        let created = fs.create_private_directory(path);
        created.map_err(failed("create", path))?;
        Ok(Self::existing(fs, path))
    }

    pub fn existing(fs: &Arc<dyn FileSystem>, path: &Path) -> Self {
        Self {
            fs: fs.clone(),
            path: path.to_owned(),
        }
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn list(&self) -> Result<Vec<String>> {
        self.fs.list(&self.path).map_err(failed("list", &self.path))
    }

    pub fn sync(&self) -> Result<()> {
        let synced = self.fs.sync_directory(&self.path);
        synced.map_err(failed("sync", &self.path))
    }

    /// The whole of a file that must exist.
    pub fn read(&self, name: &str) -> Result<Vec<u8>> {
        let path = self.path_of(name);
        let read = || {
            let file = self.fs.open_to_read(&path)?;
            let mut bytes = vec![0; file.size()? as usize];
            file.read(0, &mut bytes)?;
            Ok(bytes)
        };
        read().map_err(unreadable(&path))
    }

    /// The contents are durable on return, and the name once the directory is synced.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let path = self.path_of(name);
        let write = || {
            let file = self.fs.create(&path)?;
            file.write(0, bytes)?;
            file.sync()
        };
        write().map_err(failed("write", &path))
    }

    /// After a crash or an error the file has all of its old contents or all of the new.
    pub fn replace(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let unfinished = format!("{name}{UNFINISHED}");
        self.write(&unfinished, bytes)
            .inspect_err(|_| self.discard(&unfinished))?;
        let path = self.path_of(name);
        let renamed = self.fs.rename(&self.path_of(&unfinished), &path);
        renamed.map_err(failed("write", &path))?;
        self.sync()
    }

    /// With all that is in it. That it is missing is no error.
    pub fn remove(&self) -> Result<()> {
        match self.fs.remove_directory(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.map_err(failed("remove", &self.path)),
        }
    }

    /// Removes a file that nothing needs. If that fails, the next start does it.
    pub fn discard(&self, name: &str) {
        let path = self.path_of(name);
        if let Err(error) = self.fs.remove(&path)
            && error.kind() != ErrorKind::NotFound
        {
            tracing::warn!(file = %path.display(), %error, "could not remove an unused file");
        }
    }
}

/// The error of a file operation.
pub fn failed(action: &str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| {
        let state = match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                SqlState::DiskFull
            }
            _ => SqlState::IoError,
        };
        let path = path.display();
        Error::new(state, format!("could not {action} \"{path}\": {error}"))
    }
}

/// For a file that the store names, being absent or short is damage.
pub(crate) fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| match error.kind() {
        ErrorKind::NotFound => damaged(path, "it is missing"),
        ErrorKind::UnexpectedEof => damaged(path, "it is shorter than it was written"),
        _ => failed("read", path)(error),
    }
}

pub(crate) fn damaged(path: &Path, how: impl Display) -> Error {
    let path = path.display();
    error!(DataCorrupted, "file \"{path}\" is damaged: {how}")
        .with_hint("Restore the data directory from a backup.")
}
