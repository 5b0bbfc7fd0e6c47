//! The file operations that storage uses, behind a trait so that tests can crash between any two.

use std::fmt::Debug;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::{fs, io};

/// A change to a directory's entries may be lost in a crash until that directory is synced.
///
/// What is created is no more open to other users than the directory that it is in.
pub trait FileSystem: Debug + Send + Sync {
    /// Makes the directory and its missing parents, durably.
    fn create_directory(&self, path: &Path) -> io::Result<()>;
    /// The same, but only this process's user may enter it. One that exists is left as it is.
    fn create_private_directory(&self, path: &Path) -> io::Result<()> {
        self.create_directory(path)
    }
    fn sync_directory(&self, path: &Path) -> io::Result<()>;
    fn list(&self, path: &Path) -> io::Result<Vec<String>>;
    /// Opens an empty file for writing, in place of any that had the name.
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>>;
    /// The same, but only this process's user may read it.
    fn create_private(&self, path: &Path) -> io::Result<Box<dyn File>> {
        self.create(path)
    }
    fn open_to_read(&self, path: &Path) -> io::Result<Box<dyn File>>;
    fn open_to_write(&self, path: &Path) -> io::Result<Box<dyn File>>;
    /// Atomic: after a crash `to` is the old file or the new one.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// With all that is in it. A failure or a crash may leave any part.
    fn remove_directory(&self, path: &Path) -> io::Result<()>;
    /// Holds a lock until the file is dropped or the process ends. `WouldBlock` if it is taken.
    fn lock(&self, path: &Path) -> io::Result<Box<dyn File>>;
}

/// Any part of a write may be lost in a crash until `sync` has succeeded.
pub trait File: Send + Sync {
    fn size(&self) -> io::Result<u64>;
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

#[derive(Debug, Clone, Copy, Default)]
pub struct LocalFileSystem;

const PRIVATE: u32 = 0o700;
const OF_FILES: u32 = 0o666;

fn parent_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| *parent != Path::new(""));
    parent.unwrap_or(Path::new("."))
}

/// The permissions of what is created in a directory, before the umask.
fn mode_within(directory: &Path) -> io::Result<u32> {
    Ok(fs::metadata(directory)?.mode() & 0o777 | PRIVATE)
}

fn create_file(path: &Path, mode: u32) -> io::Result<Box<dyn File>> {
    let mut options = fs::File::options();
    options.write(true).create(true).truncate(true);
    Ok(Box::new(options.mode(mode & OF_FILES).open(path)?))
}

impl LocalFileSystem {
    fn make_directory(&self, path: &Path, most: u32) -> io::Result<()> {
        if path.is_dir() {
            return Ok(());
        }
        let parent = parent_of(path);
        if parent != path {
            self.create_directory(parent)?;
        }
        let mode = mode_within(parent)? & most;
        (fs::DirBuilder::new().recursive(true).mode(mode)).create(path)?;
        self.sync_directory(parent)
    }
}

impl FileSystem for LocalFileSystem {
    fn create_directory(&self, path: &Path) -> io::Result<()> {
        self.make_directory(path, 0o777)
    }

    fn create_private_directory(&self, path: &Path) -> io::Result<()> {
        self.make_directory(path, PRIVATE)
    }

    fn sync_directory(&self, path: &Path) -> io::Result<()> {
        fs::File::open(path)?.sync_all()
    }

    fn list(&self, path: &Path) -> io::Result<Vec<String>> {
        fs::read_dir(path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        create_file(path, mode_within(parent_of(path))?)
    }

    fn create_private(&self, path: &Path) -> io::Result<Box<dyn File>> {
        create_file(path, PRIVATE)
    }

    fn open_to_read(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(fs::File::open(path)?))
    }

    fn open_to_write(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(fs::File::options().write(true).open(path)?))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn remove_directory(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir_all(path)
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn File>> {
        // Whoever can read the file can take the lock.
        let mut options = fs::File::options();
        let options = options.append(true).create(true).mode(PRIVATE & OF_FILES);
        let file = options.open(path)?;
        file.try_lock()?;
        Ok(Box::new(file))
    }
}

impl File for fs::File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(into, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
