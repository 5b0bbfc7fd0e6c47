//! A file system in memory that fails or dies at a chosen call, and in a power loss keeps any part
//! of what was not synced. It is for the tests of this crate and of `engine`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Error, ErrorKind, Result};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::{File, FileSystem};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// The process dies: no later call has any effect.
    Crash,
    /// This many calls fail in this way.
    Errors(ErrorKind, u32),
}

#[derive(Debug, Clone)]
pub struct SimulatedFs(Arc<Mutex<Disk>>);

#[derive(Debug)]
struct Disk {
    random: SmallRng,
    inodes: Vec<Inode>,
    names: BTreeMap<PathBuf, usize>,
    durable_names: BTreeMap<PathBuf, usize>,
    /// Each entry is one atomic change to a directory.
    unsynced_names: Vec<Vec<(PathBuf, Option<usize>)>>,
    locks: BTreeSet<PathBuf>,
    /// Strikes after this many more calls that change something.
    fault: Option<(u32, Fault)>,
    is_dead: bool,
    syncs: u64,
}

#[derive(Debug, Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Edit>,
}

#[derive(Debug)]
enum Edit {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

impl Edit {
    fn apply(&self, contents: &mut Vec<u8>) {
        match self {
            Self::Write(offset, bytes) => write_at(contents, *offset, bytes),
            Self::Truncate(size) => contents.resize(*size, 0),
        }
    }

    /// Applies all of the edit, none of it, or some pieces.
    fn apply_torn(&self, contents: &mut Vec<u8>, random: &mut SmallRng) {
        match (random.random_range(0..3), self) {
            (0, _) => self.apply(contents),
            (1, Self::Write(offset, bytes)) => {
                let mut start = 0;
                while start < bytes.len() {
                    let end = bytes.len().min(start + random.random_range(1..64 + start));
                    if random.random() {
                        write_at(contents, offset + start, &bytes[start..end]);
                    }
                    start = end;
                }
            }
            _ => {}
        }
    }
}

fn write_at(contents: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let missing = (offset + bytes.len()).saturating_sub(contents.len());
    contents.extend_from_slice(&vec![0; missing]);
    contents[offset..][..bytes.len()].copy_from_slice(bytes);
}

fn rename_in(names: &mut BTreeMap<PathBuf, usize>, change: &[(PathBuf, Option<usize>)]) {
    for (path, inode) in change {
        match inode {
            Some(inode) => names.insert(path.clone(), *inode),
            None => names.remove(path),
        };
    }
}

impl Disk {
    fn may_change(&mut self) -> Result<()> {
        match &mut self.fault {
            _ if self.is_dead => {}
            None => return Ok(()),
            Some((0, Fault::Crash)) => self.is_dead = true,
            Some((0, Fault::Errors(_, 0))) => return Ok(()),
            Some((0, Fault::Errors(kind, left))) => {
                *left -= 1;
                return Err((*kind).into());
            }
            Some((calls, _)) => {
                *calls -= 1;
                return Ok(());
            }
        }
        Err(Error::other("the process is dead"))
    }

    fn change_names(&mut self, change: Vec<(PathBuf, Option<usize>)>) {
        rename_in(&mut self.names, &change);
        self.unsynced_names.push(change);
    }

    fn inode(&self, path: &Path) -> Result<usize> {
        (self.names.get(path).copied()).ok_or(ErrorKind::NotFound.into())
    }

    fn edit(&mut self, inode: usize, edit: Edit) {
        edit.apply(&mut self.inodes[inode].cached);
        self.inodes[inode].unsynced.push(edit);
    }

    fn lose_unsynced(&mut self, inode: usize) {
        let inode = &mut self.inodes[inode];
        for edit in inode.unsynced.drain(..) {
            edit.apply_torn(&mut inode.durable, &mut self.random);
        }
    }
}

impl SimulatedFs {
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Disk {
            random: SmallRng::seed_from_u64(seed),
            inodes: Vec::new(),
            names: BTreeMap::new(),
            durable_names: BTreeMap::new(),
            unsynced_names: Vec::new(),
            locks: BTreeSet::new(),
            fault: None,
            is_dead: false,
            syncs: 0,
        })))
    }

    pub fn fail_after(&self, calls: u32, fault: Fault) {
        self.0.lock().fault = Some((calls, fault));
    }

    pub fn heal(&self) {
        self.0.lock().fault = None;
    }

    pub fn kill(&self) {
        self.0.lock().is_dead = true;
    }

    pub fn is_dead(&self) -> bool {
        self.0.lock().is_dead
    }

    pub fn syncs(&self) -> u64 {
        self.0.lock().syncs
    }

    /// Without `power_loss` only the process died, and the kernel still has what it wrote.
    pub fn restart(&self, power_loss: bool) {
        let disk = &mut *self.0.lock();
        (disk.is_dead, disk.fault) = (false, None);
        if !power_loss {
            return;
        }
        for change in std::mem::take(&mut disk.unsynced_names) {
            if disk.random.random() {
                rename_in(&mut disk.durable_names, &change);
            }
        }
        disk.names = disk.durable_names.clone();
        for inode in Vec::from_iter(disk.names.values().copied()) {
            disk.lose_unsynced(inode);
            disk.inodes[inode].cached = disk.inodes[inode].durable.clone();
        }
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.0.lock().names.keys().cloned().collect()
    }

    pub fn contents(&self, path: &Path) -> Vec<u8> {
        let disk = self.0.lock();
        disk.inodes[disk.names[path]].cached.clone()
    }

    pub fn overwrite(&self, path: &Path, contents: &[u8]) {
        let file = self.create(path).unwrap();
        file.write(0, contents).unwrap();
        file.sync().unwrap();
    }

    fn handle(&self, inode: usize, lock: Option<PathBuf>) -> Box<dyn File> {
        let fs = self.clone();
        Box::new(Handle { fs, inode, lock })
    }
}

impl FileSystem for SimulatedFs {
    /// A directory exists for as long as it has a file.
    fn create_directory(&self, _: &Path) -> Result<()> {
        Ok(())
    }

    fn sync_directory(&self, path: &Path) -> Result<()> {
        let disk = &mut *self.0.lock();
        disk.may_change()?;
        let is_within = |change: &mut Vec<(PathBuf, _)>| change[0].0.parent() == Some(path);
        for change in disk.unsynced_names.extract_if(.., is_within) {
            rename_in(&mut disk.durable_names, &change);
        }
        Ok(())
    }

    fn list(&self, path: &Path) -> Result<Vec<String>> {
        let entry = |file: &PathBuf| {
            let name = file.strip_prefix(path).ok()?.iter().next()?;
            Some(name.to_string_lossy().into_owned())
        };
        let mut names: Vec<_> = self.paths().iter().filter_map(entry).collect();
        names.dedup();
        Ok(names)
    }

    fn create(&self, path: &Path) -> Result<Box<dyn File>> {
        let disk = &mut *self.0.lock();
        disk.may_change()?;
        let inode = disk.inode(path).unwrap_or_else(|_| {
            disk.change_names(vec![(path.to_owned(), Some(disk.inodes.len()))]);
            disk.inodes.push(Inode::default());
            disk.inodes.len() - 1
        });
        disk.edit(inode, Edit::Truncate(0));
        Ok(self.handle(inode, None))
    }

    fn open_to_read(&self, path: &Path) -> Result<Box<dyn File>> {
        let inode = self.0.lock().inode(path)?;
        Ok(self.handle(inode, None))
    }

    fn open_to_write(&self, path: &Path) -> Result<Box<dyn File>> {
        self.0.lock().may_change()?;
        self.open_to_read(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let disk = &mut *self.0.lock();
        disk.may_change()?;
        let inode = disk.inode(from)?;
        disk.change_names(vec![(from.to_owned(), None), (to.to_owned(), Some(inode))]);
        Ok(())
    }

    fn remove(&self, path: &Path) -> Result<()> {
        let disk = &mut *self.0.lock();
        disk.may_change()?;
        disk.inode(path)?;
        disk.change_names(vec![(path.to_owned(), None)]);
        Ok(())
    }

    fn remove_directory(&self, path: &Path) -> Result<()> {
        let mut within = self
            .paths()
            .into_iter()
            .filter(|file| file.starts_with(path));
        within.try_for_each(|file| self.remove(&file))
    }

    fn lock(&self, path: &Path) -> Result<Box<dyn File>> {
        let is_free = self.0.lock().locks.insert(path.to_owned());
        match is_free {
            true => Ok(self.handle(usize::MAX, Some(path.to_owned()))),
            false => Err(ErrorKind::WouldBlock.into()),
        }
    }
}

struct Handle {
    fs: SimulatedFs,
    inode: usize,
    lock: Option<PathBuf>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        if let Some(path) = &self.lock {
            self.fs.0.lock().locks.remove(path);
        }
    }
}

impl File for Handle {
    fn size(&self) -> Result<u64> {
        Ok(self.fs.0.lock().inodes[self.inode].cached.len() as u64)
    }

    fn read(&self, offset: u64, into: &mut [u8]) -> Result<()> {
        let disk = self.fs.0.lock();
        let range = offset as usize..offset as usize + into.len();
        let found = disk.inodes[self.inode].cached.get(range);
        into.copy_from_slice(found.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    /// A write that fails may have written its start.
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let disk = &mut *self.fs.0.lock();
        let (was_dead, outcome) = (disk.is_dead, disk.may_change());
        let written = match outcome {
            Ok(()) => bytes.len(),
            Err(_) if was_dead => 0,
            Err(_) => disk.random.random_range(0..=bytes.len()),
        };
        if written > 0 {
            let edit = Edit::Write(offset as usize, bytes[..written].to_vec());
            disk.edit(self.inode, edit);
        }
        outcome
    }

    fn truncate(&self, size: u64) -> Result<()> {
        let disk = &mut *self.fs.0.lock();
        disk.may_change()?;
        disk.edit(self.inode, Edit::Truncate(size as usize));
        Ok(())
    }

    /// As on Linux, what a failed sync did not write stays readable but is never written later.
    fn sync(&self) -> Result<()> {
        // Lets other threads queue up, as they would behind a disk.
        std::thread::yield_now();
        let disk = &mut *self.fs.0.lock();
        if let Err(error) = disk.may_change() {
            if !disk.is_dead {
                disk.lose_unsynced(self.inode);
            }
            return Err(error);
        }
        let inode = &mut disk.inodes[self.inode];
        (inode.unsynced.drain(..)).for_each(|edit| edit.apply(&mut inode.durable));
        disk.syncs += 1;
        Ok(())
    }
}
