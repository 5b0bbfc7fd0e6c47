//! Copying a snapshot into a directory, as a store of its own.
//!
//! The copy is what a checkpoint of the snapshot would be. The store that it comes from is only
//! read, so its writers and checkpoints go on.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pergola_types::{Interrupt, Result, bail};

use crate::checkpoint::Compactor;
use crate::directory::Directory;
use crate::file::Files;
use crate::log::LogFile;
use crate::manifest::Manifest;
use crate::recovery::START;
use crate::{Cache, Snapshot};

impl Snapshot {
    /// `directory` is empty or missing. All is synced on return, and until then it has no manifest.
    pub fn back_up(&self, directory: impl AsRef<Path>, interrupt: &Interrupt) -> Result<()> {
        let source = &self.files;
        let root = Directory::create(&source.directory.fs, directory.as_ref())?;
        if !root.list()?.is_empty() {
            let path = root.path.display();
            bail!(DuplicateFile, "backup directory \"{path}\" is not empty");
        }
        let files = &Arc::new(Files {
            directory: Directory::create(&root.fs, &root.path_of(Files::DIRECTORY))?,
            // No query will read these files, so they must not displace those that queries do read.
            cache: Cache::new(0),
            next_number: source.next_number.load(Relaxed).into(),
            is_discarded: false.into(),
            ..**source
        });
        let compactor = Compactor {
            files,
            parallel: false,
            interrupt,
        };
        let state = compactor.compact(&self.state)?;
        for file in state.files() {
            if Arc::ptr_eq(&file.files, files) {
                file.set_named(true);
            } else {
                file.copy_to(&files.directory, interrupt)?;
            }
        }
        files.directory.sync()?;
        LogFile::create(&root, START.file)?;
        Manifest::describe(&state, files, START).write(&root)
    }
}
